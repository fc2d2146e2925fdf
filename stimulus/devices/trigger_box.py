"""A serial trigger box: one byte at each onset, and a zero to end the pulse."""

import logging
import threading
import time
from queue import SimpleQueue

import serial
from pylsl import local_clock

from p3core.errors import P3labError

logger = logging.getLogger(__name__)

USUAL_BAUD = 115_200
PULSE_S = 0.010
_LATE_S = 0.002


class TriggerBox:
    """Writes from a thread of its own, because a sound's onset is known ahead of its time."""

    def __init__(self, port: str, baud: int | None = None) -> None:
        self.baud = baud or USUAL_BAUD
        try:
            self._port = serial.Serial(port, self.baud, write_timeout=0.1, exclusive=True)
            self._port.write(b"\0")
        except (OSError, ValueError) as error:
            raise P3labError(
                f"The trigger port '{port}' did not open at {self.baud} baud ({error}). Close "
                "other programs that use it, check --trigger-baud, or choose a --trigger-port "
                "from: p3lab present --list-devices"
            ) from None
        self.n_late = 0
        self.n_failed = 0
        self._queue: SimpleQueue[tuple[int, float] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="triggers", daemon=True)
        self._thread.start()

    def send(self, code: int, onset_s: float) -> None:
        self._queue.put((code, onset_s))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(5)
        self._port.close()

    def _run(self) -> None:
        for code, onset_s in iter(self._queue.get, None):
            while (left_s := onset_s - local_clock()) > 0:
                time.sleep(max(left_s - 0.001, 0))
            try:
                self._port.write(bytes([code]))
                self.n_late += local_clock() - onset_s > _LATE_S
                time.sleep(PULSE_S)
                self._port.write(b"\0")
            except OSError as error:
                if not self.n_failed:
                    logger.warning("The trigger box failed (%s). LSL markers go on.", error)
                self.n_failed += 1
