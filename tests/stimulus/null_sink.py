"""A private PulseAudio server with a null sink, and a recorder of what reaches that sink."""

import os
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from pylsl import local_clock

from tests.support import wait_until

SFREQ = 44_100
"""PortAudio's default for this device. Resampling would smear the onsets."""
_SILENCE_S = 0.02
_NEARBY_S = 0.5


@contextmanager
def null_sink():
    """Yield an environment in which the sound device 'pulse' is the null sink."""
    with tempfile.TemporaryDirectory(prefix="p3lab-pulse-") as folder:
        socket = Path(folder) / "socket"
        environment = {
            **os.environ,
            **dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), folder),
            "PULSE_SERVER": f"unix:{socket}",
            "QT_QPA_PLATFORM": "offscreen",
        }
        server = subprocess.Popen(
            [
                *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1"),
                *("-L", f"module-native-protocol-unix socket={socket}"),
                *(
                    "-L",
                    f"module-null-sink sink_name=null rate={SFREQ} format=float32le norewinds=1",
                ),
            ],
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        try:
            probe = ["pactl", "get-sink-volume", "null"]
            wait_until(
                lambda: not subprocess.run(probe, env=environment, capture_output=True).returncode
            )
            yield environment
        finally:
            server.terminate()
            server.wait()


class Monitor:
    """Records the sink's monitor while it is entered.

    A sample's time comes from the earliest arrivals near it, since transport only ever adds
    delay and the sink's clock drifts slowly. A constant offset remains in `onsets_s`.
    """

    def __init__(self, environment):
        self._environment = environment
        self._chunks = []
        self._arrivals_s = []

    def __enter__(self):
        self._process = subprocess.Popen(
            [
                *("parec", "--device=null.monitor", "--format=float32le", "--channels=1"),
                *(f"--rate={SFREQ}", "--latency-msec=5", "--raw"),
            ],
            env=self._environment,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        self._thread = threading.Thread(target=self._read)
        self._thread.start()
        wait_until(lambda: len(self._chunks) > 20)
        return self

    def __exit__(self, *_):
        time.sleep(0.2)
        self._process.terminate()
        self._thread.join()
        self._process.communicate()

    def _read(self):
        while chunk := self._process.stdout.read(1 << 16):
            self._arrivals_s.append(local_clock())
            self._chunks.append(chunk)

    def samples(self):
        content = b"".join(self._chunks)
        return np.frombuffer(content, "<f4", count=len(content) // 4)

    def sounds(self):
        """Return the first and last sample of each stretch of sound."""
        loud = np.flatnonzero(np.abs(self.samples()) > 1e-4)
        breaks = np.flatnonzero(np.diff(loud) > _SILENCE_S * SFREQ)
        return list(zip(loud[np.r_[0, breaks + 1]], loud[np.r_[breaks, -1]], strict=True))

    def onsets_s(self):
        """Return when each sound began, on the LSL clock."""
        ends_s = np.cumsum([len(chunk) for chunk in self._chunks]) / 4 / SFREQ
        origins_s = np.array(self._arrivals_s) - ends_s
        firsts_s = np.array([first for first, _ in self.sounds()]) / SFREQ
        nearby = np.abs(np.subtract.outer(firsts_s, ends_s)) < _NEARBY_S
        return firsts_s + [origins_s[mask].min() for mask in nearby]
