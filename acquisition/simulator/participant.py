"""A participant: markers in, samples and button presses out. No clock, thread or LSL."""

from bisect import insort
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from acquisition.simulator.background import Interference, OngoingActivity, RecordedActivity
from acquisition.simulator.body import Eyes, Heart
from acquisition.simulator.components import (
    SHAPES,
    Role,
    place_components,
    role_of,
    usual_amplitudes_uv,
    usual_latencies_ms,
)
from acquisition.simulator.head import Head
from acquisition.simulator.slow_waves import SlowWaves
from acquisition.simulator.traits import Traits
from acquisition.simulator.waves import Track, Wave, render
from p3core import protocol
from p3core.arrays import FloatArray, epoch_offsets, nearest_sample
from p3core.channels import MIDLINE, Channel, locate_channel
from p3core.limits import check_signal_size
from p3core.settings import Interval
from p3core.signal.bands import band_amplitude, n_prestimulus_samples
from p3core.signal.measures import mean_amplitude, subtract_baseline
from p3core.trials.markers import is_response

P3_BASELINE_MS = (-200.0, 0.0)
P3_WINDOW_MS = (300.0, 500.0)

_DELTA_HZ = (0.5, 3.5)
_MEMORY_S = 4.0  # Also how long the noise filters run before the first sample.
_OVERLAP_S = 1.5
_LONGEST_PIECE = 10_000
_SENSORY = ("N1", "P2")
_SAME_TIME_S = 0.005
_CLOSED_ALPHA_FACTOR = 2.5
_FASTEST_RT_MS = 150
_RT_LATENCY_CORRELATION = 0.5


@dataclass(frozen=True)
class Trial:
    """What was planted for one stimulus. Amplitudes and latencies are by component."""

    onset_s: float
    condition: str
    amplitudes_uv: dict[str, float]
    latencies_ms: dict[str, float]
    delta_uv: float
    """Prestimulus delta of the brain's signal: mean of Fz, Cz and Pz against linked mastoids."""
    response_time_s: float | None
    p3_uv: float = 0.0
    """The noise-free, baseline-corrected mean from 300 to 500 ms at Pz as recorded."""


class Samples(NamedTuple):
    """Each is (n_channels, n_times); the last two are parts of the first."""

    recorded_uv: FloatArray
    erp_uv: FloatArray
    ocular_uv: FloatArray


class _Notice(NamedTuple):
    time_s: float
    marker: str
    respond_to: Collection[str] | None
    role: Role | None


def is_stimulus(marker: str) -> bool:
    """Whether a marker names a tone or a picture that evokes an ERP."""
    marker = marker.removeprefix(protocol.PRACTICE)
    is_other = marker.startswith((*protocol.RESERVED_PREFIXES, protocol.CALIBRATION))
    return bool(marker) and not is_other and not is_response(marker)


class Participant:
    """Sample i lies at i / sfreq seconds. The same seed gives the same samples in any chunks."""

    def __init__(
        self,
        channels: Sequence[Channel],
        sfreq: float,
        traits: Traits,
        seed: int,
        background_uv: FloatArray | None = None,
    ) -> None:
        """`background_uv` is real EEG, (n_channels, n_times), in place of simulated activity."""
        check_signal_size("The simulated amplifier", len(channels), sfreq)
        self.sfreq = sfreq
        self.n_samples = 0
        self.trials: list[Trial] = []
        head = Head(channels)
        anatomy, ongoing, room, eyes, heart, self._rng, slow = np.random.default_rng(seed).spawn(7)
        self.components, gains = place_components(head, traits, anatomy)
        self._slow_waves = SlowWaves(head, traits, len(SHAPES), slow)
        gains = np.hstack([gains, self._slow_waves.gains])
        self._traits = traits
        self._evoked = Track(gains)
        n_memory = round(_MEMORY_S * sfreq)
        self._ongoing = (
            OngoingActivity(head, traits, sfreq, ongoing)
            if background_uv is None
            else RecordedActivity(head, background_uv, sfreq, n_memory)
        )
        self._interference = Interference(head, traits, sfreq, room)
        self._eyes = Eyes(head, traits, eyes)
        self._heart = Heart(head, traits, heart)
        self._bands_hz = (_DELTA_HZ, (traits.slope_low_hz, traits.slope_high_hz))
        self._usual_uv = dict(
            zip(self._bands_hz, self._ongoing.usual_bands_uv(self._bands_hz), strict=True)
        )
        self.usual_delta_uv = self._usual_uv[_DELTA_HZ]
        self._n_channels = len(channels)
        self._midline = [head.landmark(name) for name in MIDLINE]
        pz = locate_channel([channel.name for channel in channels], "Pz")
        self._pz_gains = gains[head.landmark("Pz") if pz is None else pz]
        self._memory_uv = self._ongoing.read(n_memory)[self._midline]
        self._notices: list[_Notice] = []
        self._recent_waves: list[Wave] = []

    def notice(
        self,
        time_s: float,
        marker: str,
        respond_to: Collection[str] | None = None,
        role: Role | None = None,
    ) -> None:
        """Take a marker: a condition's name, or any word of `p3core.protocol`.

        `respond_to` lists the conditions that ask for a press; by default 'target' and 'go'.
        `role` says how the brain takes the stimulus; by default its name and the press tell.
        If the marker's time is past, what is left of the answer still comes at its true time.
        """
        if not marker.startswith(protocol.BOOKKEEPING_PREFIXES):
            notice = _Notice(time_s, marker, respond_to, role)
            insort(self._notices, notice, key=lambda item: item.time_s)

    def read(self, n_times: int) -> Samples:
        """Return the next samples. `trials` gains the stimuli that they reach."""
        samples = Samples(*np.empty((3, self._n_channels, n_times)))
        done = 0
        while done < n_times:
            while self._notices and self._samples_until(self._notices[0].time_s) <= 0:
                self._answer(self._notices.pop(0))
            n_piece = min(n_times - done, _LONGEST_PIECE)
            if self._notices:
                n_piece = min(n_piece, self._samples_until(self._notices[0].time_s))
            for whole_uv, piece_uv in zip(samples, self._generate(n_piece), strict=True):
                whole_uv[:, done : done + n_piece] = piece_uv
            done += n_piece
        return samples

    def _samples_until(self, time_s: float) -> int:
        return nearest_sample(time_s * self.sfreq) - self.n_samples

    def _generate(self, n_times: int) -> Samples:
        times_s = (self.n_samples + np.arange(n_times)) / self.sfreq
        self.n_samples += n_times
        erp_uv, ocular_uv = self._evoked.read(times_s), self._eyes.read(times_s)
        brain_uv = self._ongoing.read(n_times) + erp_uv
        self._memory_uv = np.hstack([self._memory_uv, brain_uv[self._midline]])[:, n_times:]
        channels = slice(self._n_channels)
        body_uv = (brain_uv + ocular_uv + self._heart.read(times_s))[channels]
        recorded_uv = body_uv + self._interference.read(times_s)
        return Samples(recorded_uv, erp_uv[channels], ocular_uv[channels])

    def _answer(self, notice: _Notice) -> None:
        onset_s, marker, respond_to, given_role = notice
        if marker.startswith((protocol.REST_START, protocol.REST_END)):
            are_closed = marker.startswith(protocol.REST_START) and "closed" in marker.casefold()
            self._eyes.are_closed = are_closed
            self._ongoing.alpha_factor = _CLOSED_ALPHA_FACTOR if are_closed else 1.0
        if marker.startswith(protocol.PART):
            self._see_part(onset_s)
        if not is_response(marker):
            is_cue = marker.startswith(protocol.CALIBRATION)
            self._eyes.follow(onset_s, marker.removeprefix(protocol.CALIBRATION) if is_cue else "")
        if not is_stimulus(marker):
            return
        condition = marker.removeprefix(protocol.PRACTICE)
        role = role_of(condition)
        asks_for_press = role == "target" if respond_to is None else condition in respond_to
        role = given_role or ("target" if asks_for_press else role)
        trial = self._draw_trial(onset_s, marker, role)
        press_chance = (
            1 - self._traits.miss_rate if asks_for_press else self._traits.false_alarm_rate
        )
        has_button = respond_to is None or len(respond_to) > 0
        if self._rng.random() >= press_chance or not has_button:
            trial = replace(trial, response_time_s=None)
        self._plant(trial, role)

    def _see_part(self, onset_s: float) -> None:
        """A cue or a mask evokes the sensory components alone, unless it is the stimulus."""
        stimuli_s = [trial.onset_s for trial in self.trials[-1:]]
        stimuli_s += [each.time_s for each in self._notices[:8] if is_stimulus(each.marker)]
        if all(abs(time_s - onset_s) > _SAME_TIME_S for time_s in stimuli_s):
            amplitudes_uv = usual_amplitudes_uv(self._traits, "standard")
            sensory_uv = {name: amplitudes_uv[name] for name in _SENSORY}
            waves = _component_waves(onset_s, sensory_uv, usual_latencies_ms(self._traits))
            self._send(waves, onset_s)

    def _draw_trial(self, onset_s: float, condition: str, role: Role) -> Trial:
        traits = self._traits
        delta_uv = self._band_before(onset_s, _DELTA_HZ)
        p3_gain = 1 + traits.p3_gain_per_delta_uv * (delta_uv - self.usual_delta_uv)
        amplitudes_uv, latencies_ms = usual_amplitudes_uv(traits, role), usual_latencies_ms(traits)
        sizes, delays = self._rng.standard_normal((2, len(SHAPES))).tolist()
        for (name, shape), size, delay in zip(SHAPES.items(), sizes, delays, strict=True):
            gain = p3_gain if name.startswith("P3") else 1
            amplitudes_uv[name] *= gain + traits.amplitude_jitter * size
            latencies_ms[name] += traits.latency_jitter_ms * shape.jitter_share * delay
        if traits.p3_slope:
            band_hz = self._bands_hz[1]
            excess_uv = self._band_before(onset_s, band_hz) - self._usual_uv[band_hz]
            amplitudes_uv["P3b"] += traits.p3_slope * excess_uv / _share_in_window(traits)
        rt_s = self._draw_rt_ms(p3b_delay=delays[-1]) / 1000
        return Trial(onset_s, condition, amplitudes_uv, latencies_ms, delta_uv, rt_s)

    def _draw_rt_ms(self, p3b_delay: float) -> float:
        """A shifted log-normal time, which is later when the P3b is."""
        own_share = np.sqrt(1 - _RT_LATENCY_CORRELATION**2)
        z = _RT_LATENCY_CORRELATION * p3b_delay + own_share * self._rng.standard_normal()
        mean_ms = max(self._traits.rt_ms - _FASTEST_RT_MS, 1)
        variance = np.log1p((self._traits.rt_sd_ms / mean_ms) ** 2)
        return float(_FASTEST_RT_MS + mean_ms * np.exp(np.sqrt(variance) * z - variance / 2))

    def _band_before(self, onset_s: float, band_hz: Interval) -> float:
        stop = self._memory_uv.shape[1] + self._samples_until(onset_s)
        start = stop - n_prestimulus_samples(self.sfreq)
        if start < 0:
            return self._usual_uv[band_hz]
        return float(band_amplitude(self._memory_uv[:, start:stop], self.sfreq, band_hz).mean())

    def _plant(self, trial: Trial, role: Role) -> None:
        since_s = trial.onset_s - _OVERLAP_S
        self._recent_waves = [wave for wave in self._recent_waves if wave.end_s > since_s]
        self.trials.append(replace(trial, p3_uv=self._p3_uv(self._recent_waves, trial.onset_s)))
        waves = _component_waves(trial.onset_s, trial.amplitudes_uv, trial.latencies_ms)
        waves += self._slow_waves.after(trial.onset_s, role, trial.response_time_s)
        self._send(waves, trial.onset_s)

    def _send(self, waves: list[Wave], onset_s: float) -> None:
        """Start the waves, and add them to the true scores."""
        unsent_s = max(onset_s, self.n_samples / self.sfreq)
        waves = [replace(wave, not_before_s=unsent_s) for wave in waves]
        self._evoked.waves += waves
        self._recent_waves += waves
        # At short intervals a response also reaches into the epochs of the stimuli before it.
        for index in reversed(range(len(self.trials))):
            earlier = self.trials[index]
            if earlier.onset_s < onset_s - _OVERLAP_S:
                break
            p3_uv = earlier.p3_uv + self._p3_uv(waves, earlier.onset_s)
            self.trials[index] = replace(earlier, p3_uv=p3_uv)

    def _p3_uv(self, waves: list[Wave], onset_s: float) -> float:
        first, last = epoch_offsets((P3_BASELINE_MS[0], P3_WINDOW_MS[1]), self.sfreq)
        offsets = np.arange(first, last + 1)
        times_s = (nearest_sample(onset_s * self.sfreq) + offsets) / self.sfreq
        times_ms = offsets * 1000 / self.sfreq
        pz_uv = self._pz_gains @ render(waves, len(self._pz_gains), times_s)
        corrected_uv = subtract_baseline(pz_uv, times_ms, P3_BASELINE_MS)
        return float(mean_amplitude(corrected_uv, times_ms, P3_WINDOW_MS))


def _component_waves(
    onset_s: float, amplitudes_uv: Mapping[str, float], latencies_ms: Mapping[str, float]
) -> list[Wave]:
    return [
        Wave(source, onset_s + latencies_ms[name] / 1000, shape.sd_ms / 1000, amplitudes_uv[name])
        for source, (name, shape) in enumerate(SHAPES.items())
        if name in amplitudes_uv
    ]


def _share_in_window(traits: Traits) -> float:
    """Return the P3b's mean in the scoring window, per µV of its peak."""
    own_sd_ms = SHAPES["P3b"].sd_ms
    edges = (np.array(P3_WINDOW_MS) - traits.p3b_ms) / np.hypot(own_sd_ms, traits.latency_jitter_ms)
    area_ms = own_sd_ms * np.sqrt(2 * np.pi) * np.diff(ndtr(edges))[0]
    return max(float(area_ms / np.ptp(P3_WINDOW_MS)), 0.05)
