"""From raw samples to one trial's epoch and measures."""

import math

import numpy as np

from online.engine.channel_plan import ChannelPlan
from online.engine.filters import HighPass, LowPass
from online.engine.history import History, Stretch
from online.engine.results import Trial
from p3core.arrays import FloatArray, as_rows, epoch_offsets, window_slice
from p3core.artifacts import rejection_reason
from p3core.bands import band_amplitudes, n_prestimulus_samples
from p3core.measures import mean_amplitude
from p3core.settings import AnalysisSettings


class Scorer:
    def __init__(self, plan: ChannelPlan, settings: AnalysisSettings) -> None:
        sfreq = plan.layout.sfreq
        self._plan = plan
        self._settings = settings
        self._checked = as_rows(plan.checked)
        self._checked_names = [plan.layout.names[at] for at in plan.checked]
        self.first_offset, self.last_offset = epoch_offsets(settings.epoch_ms, sfreq)
        self.times_ms = np.arange(self.first_offset, self.last_offset + 1) * 1000 / sfreq
        self.highpass = HighPass(settings.highpass_hz, sfreq)
        self._lowpass = LowPass(settings.lowpass_hz, sfreq)
        self._n_leading = self._lowpass.n_leading(len(self.times_ms))
        self._n_prestimulus = n_prestimulus_samples(sfreq)
        self.n_before_onset = max(self._n_leading - self.first_offset, self._n_prestimulus)
        # A window or band that this rate cannot serve is refused now, not at the first trial.
        self._baseline = window_slice(self.times_ms, settings.baseline_ms)
        window_slice(self.times_ms, settings.window_ms)
        window_slice(self.times_ms, settings.reject.amplitude_window_ms or settings.epoch_ms)
        self._bands(np.zeros((len(plan.picks), self._n_prestimulus)))

    def bands_before(self, history: History, stretch: Stretch, onset: int) -> FloatArray | None:
        """Return (n_channels, n_bands) in µV from unfiltered samples before `onset`."""
        start = onset - self._n_prestimulus
        if start < stretch.start or onset > stretch.stop:
            return None
        return self._bands(history.read(start, onset).copy())

    def over_region(self, channel_bands_uv: FloatArray) -> dict[str, float]:
        if not self._plan.region:
            return {}
        means_uv = channel_bands_uv[self._plan.region].mean(axis=0).tolist()
        pairs = zip(self._settings.bands_hz, means_uv, strict=True)
        return {name: value_uv for name, value_uv in pairs if math.isfinite(value_uv)}

    def measure_bands(self, trial: Trial, onset: int, history: History) -> None:
        """Fill in the trial's prestimulus amplitudes, unless that is done."""
        if trial.channel_bands_uv is None:
            trial.channel_bands_uv = self.bands_before(history, history.stretch_at(onset), onset)
            if trial.channel_bands_uv is not None:
                trial.bands_uv = self.over_region(trial.channel_bands_uv)

    def score(self, trial: Trial, onset: int, history: History) -> FloatArray | None:
        """Fill in the trial's measures and reason, and return its epoch if there is one."""
        stretch = history.stretch_at(onset)
        self.measure_bands(trial, onset, history)
        start, stop = onset + self.first_offset, onset + self.last_offset + 1
        if min(start, onset) < stretch.start or stop > stretch.stop:
            is_at_edge = min(start, onset) < 0 or (stop > stretch.stop and not stretch.is_closed)
            trial.reason = (
                "incomplete: the epoch reaches beyond the recording"
                if is_at_edge
                else "gap: the epoch spans a break in the recording"
            )
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            epoch_uv = self._clean_epoch(history, stretch, start, onset, stop)
            trial.reason = self._artifact(epoch_uv)
            if self._plan.p3_channel is not None:
                trial.waveform_uv = epoch_uv[self._plan.p3_channel].copy()
                p3_uv = mean_amplitude(trial.waveform_uv, self.times_ms, self._settings.window_ms)
                trial.p3_uv = float(p3_uv) if np.isfinite(p3_uv) else None
        return epoch_uv

    def _bands(self, window_uv: FloatArray) -> FloatArray:
        bands_hz = list(self._settings.bands_hz.values())
        if not bands_hz:
            return np.zeros((len(window_uv), 0))
        with np.errstate(invalid="ignore", over="ignore"):
            return band_amplitudes(self._plan.derive(window_uv), self._plan.layout.sfreq, bands_hz)

    def _clean_epoch(
        self, history: History, stretch: Stretch, start: int, onset: int, stop: int
    ) -> FloatArray:
        padded_start = max(start - self._n_leading, stretch.start)
        raw_uv = history.read(padded_start, stop)
        # A DC amplifier's offset goes first, and in full precision.
        data_uv = np.subtract(
            raw_uv, raw_uv[:, :1], out=np.empty(raw_uv.shape, self._lowpass.dtype)
        )
        self.highpass.apply(data_uv, stretch, padded_start, onset)
        epoch_uv = self._plan.derive(self._lowpass.apply(data_uv)[:, start - padded_start :])
        return epoch_uv - epoch_uv[:, self._baseline].mean(axis=1, keepdims=True, dtype=np.float64)

    def _artifact(self, epoch_uv: FloatArray) -> str | None:
        is_whole = np.isfinite(epoch_uv @ np.ones(epoch_uv.shape[1]))
        if missing := [at for at in self._plan.good_eeg if not is_whole[at]]:
            return f"missing values: {self._plan.layout.names[missing[0]]}"
        return rejection_reason(
            epoch_uv[self._checked], self.times_ms, self._checked_names, self._settings.reject
        )
