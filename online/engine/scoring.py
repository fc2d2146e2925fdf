"""From raw samples to one trial's epoch and measures."""

import math

import numpy as np

from online.engine.channel_plan import ChannelPlan
from online.engine.cleaning import Draft, EpochCleaner
from online.engine.history import History, Stretch
from online.engine.results import Trial
from online.engine.template_scoring import TemplateScorer
from p3core.arrays import FloatArray, as_rows, window_slice
from p3core.settings import AnalysisSettings
from p3core.signal.artifacts import prestimulus_reason, rejection_reason
from p3core.signal.bands import band_amplitudes, n_prestimulus_samples
from p3core.signal.measures import mean_amplitude


class Scorer:
    def __init__(self, plan: ChannelPlan, settings: AnalysisSettings) -> None:
        sfreq = plan.layout.sfreq
        self._plan = plan
        self._settings = settings
        self._checked = as_rows(plan.checked)
        self._unchecked = sorted(set(plan.good_eeg) - set(plan.checked))
        self._checked_names = [plan.layout.names[at] for at in plan.checked]
        self._cleaner = cleaner = EpochCleaner(plan, settings)
        self._drafts: dict[Trial, Draft] = {}
        self.first_offset, self.last_offset = cleaner.first_offset, cleaner.last_offset
        self.times_ms, self.highpass = cleaner.times_ms, cleaner.highpass
        self._n_prestimulus = n_prestimulus_samples(sfreq)
        self.ruled_offset = cleaner.ruled_offset
        self._prestimulus_ms = np.arange(-self._n_prestimulus, 0) * 1000 / sfreq
        self.n_before_onset = max(cleaner.n_leading - cleaner.ruled_offset, self._n_prestimulus)
        self.n_awaited = max(self.last_offset, 0)
        """The samples after a stimulus that its measures need."""
        self.template: TemplateScorer | None = None
        if settings.template:
            self.template = TemplateScorer(settings.template, plan, settings)
            self.n_awaited = max(self.n_awaited, self.template.last_offset)
            self.n_before_onset = max(self.n_before_onset, self.template.n_before_onset)
        # A window or band that this rate cannot serve is refused now, not at the first trial.
        window_slice(self.times_ms, settings.window_ms)
        window_slice(self.times_ms, settings.reject.amplitude_window_ms or settings.epoch_ms)
        self._bands(np.zeros((len(plan.picks), self._n_prestimulus)))

    def bands_before(self, history: History, stretch: Stretch, onset: int) -> FloatArray | None:
        """Return (n_channels, n_bands) in µV from unfiltered samples before `onset`."""
        start = onset - self._n_prestimulus
        if start < stretch.start or onset > stretch.stop:
            return None
        return self._bands(history.read(start, onset).astype(np.float64))

    def over_region(self, channel_bands_uv: FloatArray) -> dict[str, float]:
        if not self._plan.region:
            return {}
        means_uv = channel_bands_uv[self._plan.region].mean(axis=0).tolist()
        pairs = zip(self._settings.bands_hz, means_uv, strict=True)
        return {name: value_uv for name, value_uv in pairs if math.isfinite(value_uv)}

    def work_ahead(self, trial: Trial, onset: int, history: History) -> None:
        """Do what can be done while the epoch still runs, so that little is left at its end."""
        self._measure_bands(trial, onset, history)
        if self.template:
            self.template.work_ahead(trial, onset, history)
        stretch = history.stretch_at(onset)
        has_start = min(onset + self.first_offset, onset) >= stretch.start
        stop = self._stop(trial, onset)
        has_body = stop - self._cleaner.n_tail <= stretch.stop
        if has_start and has_body and trial not in self._drafts:
            with np.errstate(invalid="ignore", over="ignore"):
                self._drafts[trial] = self._cleaner.begin(history, stretch, onset, stop)

    def forget(self, trial: Trial) -> None:
        self._drafts.pop(trial, None)
        if self.template:
            self.template.forget(trial)

    def score(self, trial: Trial, onset: int, history: History) -> FloatArray | None:
        """Fill in the trial's measures and reason, and return its epoch if there is one."""
        stretch = history.stretch_at(onset)
        self.work_ahead(trial, onset, history)
        draft = self._drafts.pop(trial, None)
        if self.template:
            trial.template_score = self.template.score(trial, onset, history)
        start, stop = onset + self.first_offset, self._stop(trial, onset)
        if draft is None or stop > stretch.stop:
            is_at_edge = min(start, onset) < 0 or (stop > stretch.stop and not stretch.is_closed)
            trial.reason = (
                "incomplete: the epoch reaches beyond the recording"
                if is_at_edge
                else "gap: the epoch spans a break in the recording"
            )
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            ruled_uv = self._cleaner.finish(draft, history, stretch)
            epoch_uv = ruled_uv[:, -len(self.times_ms) :]
            trial.reason = self._artifact(epoch_uv) or self._artifact_before(ruled_uv, stop - onset)
            if self._plan.p3_channel is not None:
                trial.waveform_uv = epoch_uv[self._plan.p3_channel].copy()
                p3_uv = mean_amplitude(trial.waveform_uv, self.times_ms, self._settings.window_ms)
                trial.p3_uv = float(p3_uv) if np.isfinite(p3_uv) else None
        return epoch_uv

    def _stop(self, trial: Trial, onset: int) -> int:
        return onset + (trial.n_to_response or 0) + self.last_offset + 1

    def _measure_bands(self, trial: Trial, onset: int, history: History) -> None:
        """Fill in the trial's prestimulus amplitudes, unless that is done."""
        if trial.channel_bands_uv is None:
            trial.channel_bands_uv = self.bands_before(history, history.stretch_at(onset), onset)
            if trial.channel_bands_uv is not None:
                trial.bands_uv = self.over_region(trial.channel_bands_uv)

    def _bands(self, window_uv: FloatArray) -> FloatArray:
        bands_hz = list(self._settings.bands_hz.values())
        if not bands_hz:
            return np.zeros((len(window_uv), 0))
        with np.errstate(invalid="ignore", over="ignore"):
            return band_amplitudes(self._plan.derive(window_uv), self._plan.layout.sfreq, bands_hz)

    def _artifact(self, epoch_uv: FloatArray) -> str | None:
        if missing := [at for at in self._unchecked if not np.isfinite(epoch_uv[at].sum())]:
            return f"missing values: {self._plan.layout.names[missing[0]]}"
        return rejection_reason(
            epoch_uv[self._checked], self.times_ms, self._checked_names, self._settings.reject
        )

    def _artifact_before(self, ruled_uv: FloatArray, n_from_onset: int) -> str | None:
        onset = ruled_uv.shape[1] - n_from_onset
        is_ruled = self._settings.bands_hz and self._settings.reject_prestimulus
        if not is_ruled or not self._n_prestimulus <= onset <= ruled_uv.shape[1]:
            return None
        window_uv = ruled_uv[self._checked, onset - self._n_prestimulus : onset]
        rules = self._settings.reject
        return prestimulus_reason(window_uv, self._prestimulus_ms, self._checked_names, rules)
