"""One open output stream, on which sounds start on exact samples with known DAC times."""

import logging
import sys
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from statistics import median
from types import ModuleType
from typing import Any

from p3core.errors import P3labError, listing
from stimulus.waveforms import Waveform

logger = logging.getLogger(__name__)

LATENCY_MS = 100.0
"""Sounds are placed ahead of time, so a long buffer delays nothing, and outlasts stalls."""
CLOSED_LOOP_LATENCY_MS = 20.0
WATCH_S = 0.5
"""How long after its end a sound is watched: the clock's median shows a step only later."""
DEAD_DEVICE_S = 10.0
_SETTLING_S = 0.5
_N_CLOCK_READINGS = 31
# A step of this size between the samples and the clock means that the device ran dry.
_STEP_S = 0.002


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except OSError as error:
        raise P3labError(
            f"The sound library did not load ({error}). On Debian or Ubuntu install "
            "libportaudio2; elsewhere reinstall sounddevice."
        ) from None
    return sounddevice


def output_devices() -> dict[int, str]:
    """Return each output device's number, and its name with that of its driver."""
    sounddevice = _sounddevice()
    drivers = [api["name"] for api in sounddevice.query_hostapis()]
    return {
        device["index"]: f"{device['name']}, {drivers[device['hostapi']]}"
        for device in sounddevice.query_devices()
        if device["max_output_channels"]
    }


def check_sound_device(device: str | None) -> str:
    """Return the name of the device that would play, or say what to install or choose."""
    return output_devices()[_device_number(device)]


def _device_number(device: str | None) -> int:
    names = output_devices()
    if not names:
        raise P3labError(
            "This computer has no sound output. Connect headphones or a sound card, or run "
            "without sound with --no-devices."
        )
    # Windows lists each device under four drivers, and its default (MME) has no usable clock.
    preferred = "WASAPI" if sys.platform == "win32" else ""
    if device is None:
        sounddevice = _sounddevice()
        drivers = [api for api in sounddevice.query_hostapis() if preferred in api["name"]]
        defaults = [api["default_output_device"] for api in drivers]
        return next((number for number in defaults if number in names), next(iter(names)))
    wanted = device.strip().casefold()
    matches = [
        number
        for number, name in names.items()
        if wanted in (str(number), name.casefold(), name.rpartition(",")[0].casefold())
    ]
    if not matches and not wanted.isdigit():
        matches = [number for number, name in names.items() if wanted in name.casefold()]
    matches = [number for number in matches if preferred in names[number]] or matches
    if len(matches) != 1:
        choices = listing(f"{number} ({names[number]})" for number in matches or names)
        raise P3labError(
            f"'{device}' matches {len(matches) or 'no'} sound devices. "
            f"Give --sound-device one of these numbers: {choices}."
        )
    return matches[0]


@dataclass
class Playback:
    """One sound on its way out. Times are on the LSL clock."""

    waveform: Waveform
    due_s: float | None
    """None is as soon as possible."""
    has_started: threading.Event = field(default_factory=threading.Event)
    onset_s: float = 0.0
    first_frame: int | None = None
    has_played: bool = False
    is_over: bool = False
    had_underrun: bool = False


class Mixer:
    """What the device's callback does: keep the sample clock, and copy sounds into buffers."""

    def __init__(self, sfreq: int) -> None:
        self.sfreq = sfreq
        self.n_underruns = 0
        self.n_frames = 0
        self.latency_s = 0.0
        self._queue: deque[Playback] = deque()
        self._active: list[Playback] = []
        self._last: Playback | None = None
        self._origins_s: deque[float] = deque(maxlen=_N_CLOCK_READINGS)

    def play(self, waveform: Waveform, due_s: float | None) -> Playback:
        self._queue.append(playback := Playback(waveform, due_s))
        return playback

    def fill(self, buffer: Waveform, dac_s: float, now_s: float, ran_dry: bool) -> None:
        """Write the buffer whose first sample reaches the DAC at `dac_s`."""
        buffer.fill(0)
        self.latency_s = dac_s - now_s
        if ran_dry:
            self._origins_s.clear()
            self.n_underruns += 1
        # One reading of when frame 0 would have played; the median removes the driver's noise.
        self._origins_s.append(dac_s - self.n_frames / self.sfreq)
        while self._queue:
            self._active.append(self._queue.popleft())
        if self._active:
            origin_s = median(self._origins_s)
            for playback in self._active:
                self._advance(playback, buffer, origin_s, now_s, ran_dry)
            self._active = [playback for playback in self._active if not playback.is_over]
        self.n_frames += len(buffer)

    def _advance(
        self, playback: Playback, buffer: Waveform, origin_s: float, now_s: float, ran_dry: bool
    ) -> None:
        if playback.first_frame is None:
            frame = max(self._due_frame(playback, origin_s), self.n_frames)
            if frame >= self.n_frames + len(buffer):
                return
            playback.first_frame, playback.onset_s = frame, origin_s + frame / self.sfreq
            self._last = playback
            playback.has_started.set()
        if ran_dry and playback.has_played:
            playback.is_over = True
            return
        skipped = self.n_frames - playback.first_frame
        part = playback.waveform[max(skipped, 0) : skipped + len(buffer)]
        buffer[max(-skipped, 0) :][: len(part)] += part
        shift_s = origin_s + playback.first_frame / self.sfreq - playback.onset_s
        playback.had_underrun |= ran_dry or abs(shift_s) > _STEP_S
        end_s = playback.onset_s + len(playback.waveform) / self.sfreq
        playback.has_played = now_s > end_s and skipped >= len(playback.waveform)
        playback.is_over = playback.has_played and now_s > end_s + WATCH_S

    def _due_frame(self, playback: Playback, origin_s: float) -> int:
        if playback.due_s is None:
            return 0
        by_clock = round((playback.due_s - origin_s) * self.sfreq)
        if self._last is None or self._last.first_frame is None:
            return by_clock
        # Counting from the last sound makes the interval exact to the sample.
        counted = self._last.first_frame + round((playback.due_s - self._last.onset_s) * self.sfreq)
        return counted if abs(counted - by_clock) < _STEP_S * self.sfreq else by_clock


class Speaker:
    """The open stream. It plays silence between sounds, so the device never sleeps."""

    def __init__(self, device: str | None, latency_ms: float | None = None) -> None:
        from pylsl import local_clock

        sounddevice = _sounddevice()
        number = _device_number(device)
        details = sounddevice.query_devices(number)
        self.name = output_devices()[number]
        self.mixer = Mixer(round(details["default_samplerate"]))
        self.has_dac_times = True
        self._clock = local_clock
        self._clock_offsets_s: deque[float] = deque(maxlen=_N_CLOCK_READINGS)
        try:
            self._stream = sounddevice.OutputStream(
                samplerate=self.mixer.sfreq,
                device=number,
                channels=2,
                dtype="float32",
                latency=(latency_ms or LATENCY_MS) / 1000,
                callback=self._on_buffer,
            )
            self._stated_latency_s = self._stream.latency
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise P3labError(
                f"The sound device '{self.name}' did not open in stereo ({error}). Close other "
                "programs that use it, or choose another with --sound-device."
            ) from None
        self._settle()
        if not self.has_dac_times:
            logger.warning(
                "'%s' does not report when its sound plays, so markers may jitter by several ms. "
                "Choose another --sound-device, and check it with p3lab timing.",
                self.name,
            )

    def facts(self) -> dict[str, Any]:
        return {
            "device": self.name,
            "sfreq": self.mixer.sfreq,
            "latency_ms": 1000 * self._stated_latency_s,
            "has_dac_times": self.has_dac_times,
            "n_underruns": self.mixer.n_underruns,
        }

    def close(self) -> None:
        self._stream.close()

    def stopped_error(self) -> P3labError:
        return P3labError(f"The sound device '{self.name}' stopped. Reconnect it, and run again.")

    def _settle(self) -> None:
        """Wait until the device plays steadily: an idle one may take seconds to wake."""
        n_frames = (_SETTLING_S + self._stated_latency_s) * self.mixer.sfreq
        deadline_s = self._clock() + DEAD_DEVICE_S
        while self.mixer.n_frames < n_frames:
            if self._clock() > deadline_s:
                self.close()
                raise self.stopped_error()
            time.sleep(0.02)
        self.mixer.n_underruns = 0

    def _on_buffer(self, buffer: Waveform, _n_frames: int, times: Any, status: Any) -> None:
        now_s = self._clock()
        self.has_dac_times = bool(times.currentTime and times.outputBufferDacTime)
        if self.has_dac_times:
            # Waiting for the interpreter only ever adds to this difference of clocks.
            self._clock_offsets_s.append(now_s - times.currentTime)
            dac_s = times.outputBufferDacTime + min(self._clock_offsets_s)
        else:
            dac_s = now_s + self._stated_latency_s
        self.mixer.fill(buffer, dac_s, now_s, status.output_underflow)
