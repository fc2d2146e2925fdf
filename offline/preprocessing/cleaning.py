"""From the screened signal to clean epochs. What is fitted once serves every set of filters."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from pandas import DataFrame

from offline.preprocessing import epochs, ica, prestimulus
from offline.preprocessing.filters import (
    filter_and_resample,
    may_resample_first,
    new_rate,
    without_filters,
)
from offline.preprocessing.ocular import Correction, fit_components, fit_regression
from offline.preprocessing.optional import apply_autoreject
from offline.preprocessing.raaa import CUES
from offline.preprocessing.recording import Signal, Source, spans_of
from offline.preprocessing.result import Preprocessed, Review, StoredArray
from offline.preprocessing.screening import Screened, reject_broken
from offline.preprocessing.settings import (
    FILTER_KEYS,
    Decisions,
    PreprocessingSettings,
    TrialSettings,
)
from offline.preprocessing.sharing import once
from offline.preprocessing.trials import TrialList, behaviour_of, reject, reject_by_behaviour
from p3core.arrays import FloatArray, epoch_offsets, window_slice
from p3core.errors import P3labError
from p3core.settings import AnalysisSettings
from p3core.signal.bands import PRESTIMULUS_S, n_prestimulus_samples

_NOT_FOR_CORRECTION = {
    *("reference", "max_bad_percent", "epoch_ms", "baseline_ms", "detrend_ms", "reject"),
    *("reject_by_channel", "ceiling_uv", "autoreject", "band_channels", *FILTER_KEYS),
}
"""These reach an ocular correction, if at all, through its signal, trials and bad channels."""


class Cleaner:
    """Call `cut_windows`, `resample_first` and `fit` once, then `clean` for each set of filters."""

    def __init__(
        self,
        source: Source,
        screened: Screened,
        listed: TrialList,
        trial_settings: TrialSettings,
        settings: PreprocessingSettings,
        seed: int,
    ) -> None:
        self._source, self._screened, self._listed, self._seed = source, screened, listed, seed
        self._trial_settings, self._settings = trial_settings, settings
        self._trials, self._judge = listed.trials, epochs.Judge(screened.plan, settings)
        recorded, grid = screened.recorded, source.grid
        sfreq, new_sfreq = recorded.layout.sfreq, new_rate(recorded.layout.sfreq, settings)
        as_recorded = grid.used if grid else epoch_offsets(settings.epoch_ms, sfreq)
        self._offsets = grid.used if grid else epoch_offsets(settings.epoch_ms, new_sfreq)
        first, last = self._offsets
        self._times_ms = grid.times_ms if grid else np.arange(first, last + 1) * 1000 / new_sfreq
        reject_broken(self._trials, source, screened, as_recorded)
        self._is_locked = trial_settings.lock_to == "response"
        if self._is_locked and settings.baseline_ms:
            baseline = epoch_offsets(settings.baseline_ms, sfreq)
            reject_broken(self._trials, source, screened, baseline, "stimulus_at")
        self._unfiltered, self._quality = recorded, screened.quality
        self._flat, flat_ms = self._judge.find_flat(recorded, self._trials, as_recorded)
        if flat_ms > settings.reject.flat_ms:
            self._note(
                f"Sound EEG is nearly flat for {settings.reject.flat_ms:g} ms in this recording, "
                f"so flatness is judged over {flat_ms:g} ms. See preprocessing.reject.flat_ms."
            )
        before = self._trials[["stimulus_at", "reason"]].copy()
        reject_broken(before, source, screened, (-n_prestimulus_samples(sfreq), 0), "stimulus_at")
        self._window_faults = before["reason"].tolist()
        self._correction = Correction("none")
        self._bands: dict[str, FloatArray] = {}

    def cut_windows(self, own: AnalysisSettings, *, are_kept: bool, are_used: bool) -> None:
        """Copy the prestimulus windows, which must be done before filtering in place."""
        plan, settings = self._screened.plan, self._settings
        self._bands_hz = own.bands_hz
        self._region = prestimulus.band_region(plan.eeg, settings.band_channels, own)
        is_whole = are_kept or settings.ocular not in ("none", "reject")
        self._windows = prestimulus.cut_windows(
            self._screened.recorded,
            self._trials,
            self._window_faults if are_used else ["not used"] * len(self._trials),
            None if is_whole else plan.to_eeg[self._region],
        )

    def resample_first(self, versions: Iterable[PreprocessingSettings]) -> None:
        """Resample once for all filters, if they allow it."""
        sfreq, settings = self._unfiltered.layout.sfreq, self._settings
        if not self._source.grid and all(may_resample_first(sfreq, each) for each in versions):
            in_place = settings.ocular != "iclabel"
            self._unfiltered = self.filtered(without_filters(settings), in_place=in_place)

    def filtered(self, settings: PreprocessingSettings, *, in_place: bool = False) -> Signal:
        if self._source.grid:  # Epochs are brought to their new times one by one.
            settings = settings.model_copy(update={"resample_hz": 0})
        return filter_and_resample(self._unfiltered, settings, in_place=in_place)

    def fit(self, signal: Signal, decisions: Decisions, *, may_skip: bool) -> None:
        """Fit the ocular correction. With `may_skip`, one that cannot be fitted is left out."""
        trials = self._trials
        trials["sample"] = onsets = signal.samples_at(trials["at"])
        is_whole = signal.is_unbroken(onsets + self._offsets[0], onsets + self._offsets[1])
        reject(trials, ~is_whole, "incomplete")
        try:
            self._correction = self._fit_correction(signal, decisions)
        except P3labError as error:
            if not may_skip:
                raise
            self._note(f"The eyes' activity is not corrected in these epochs: {error}")
            self._quality = replace(self._quality, skipped=(*self._quality.skipped, "ocular"))
        self._note_decisions(decisions)
        reject_by_behaviour(trials, self._trial_settings)
        plan, windows, region = self._screened.plan, self._windows, self._region
        if windows.is_region:
            region = list(range(len(region)))
        else:
            windows = prestimulus.derive_windows(windows, trials, signal, self._correction, plan)
        self._windows, sfreq = windows, plan.layout.sfreq
        self._bands = prestimulus.measure_bands(windows, len(trials), sfreq, region, self._bands_hz)

    def clean(self, signal: Signal, keep: Collection[str], n_positions: int) -> Preprocessed:
        """This uses the signal up. The first `n_positions` are the runs', without calibrations."""
        plan, listed, correction = self._screened.plan, self._listed, self._correction
        eeg_uv = correction.derive(signal.data_uv, plan.to_eeg)
        trials = self._trials.copy()
        keeps_windows = "prestimulus" in keep and len(self._windows.trials) > 0
        clean_uv = self._judge_trials(trials, eeg_uv, signal, keeps_windows)
        is_blank = trials["trial_type"] == ""
        gates = trials["gate"][is_blank & trials["accepted"]].to_numpy()
        clean_uv, blanks_uv = np.split(clean_uv, [len(clean_uv) - len(gates)])
        trials = trials[~is_blank].drop(columns=["at", "stimulus_at"])

        quality = replace(self._quality, ocular=correction.name, ocular_detail=correction.detail)
        min_trials, conditions = self._trial_settings.min_trials, list(listed.conditions)
        quality = epochs.with_counts(quality, trials, conditions, min_trials)
        kinds = trials["trial_type"][trials["accepted"]].to_numpy()
        averages_uv, counts = epochs.average(clean_uv, kinds, conditions)
        if self._settings.reject_by_channel:
            scarce = np.flatnonzero(counts < min_trials).tolist()
            averages_uv, quality = epochs.mend_scarce(
                averages_uv, scarce, plan, self._settings, quality
            )
            clean_uv[:, scarce] = np.nan
        result = Preprocessed(
            replace(plan.eeg, sfreq=new_rate(plan.layout.sfreq, self._settings)),
            self._times_ms,
            dict(zip(conditions, averages_uv, strict=True)),
            quality,
            listed.contrast,
            behaviour_of(trials),
            trials,
            clean_uv,
            review=Review(self._screened.overviews, correction.components),
            blanks_uv={gate: blanks_uv[gates == gate] for gate in dict.fromkeys(gates)},
        )
        if keeps_windows:
            is_kept = np.isin(self._windows.trials, np.flatnonzero(trials["accepted"]))
            result = replace(result, prestimulus_uv=self._windows.data_uv[is_kept])
        if "continuous" in keep and not self._source.grid:
            result = self._with_continuous(result, signal, eeg_uv, n_positions)
        return result

    def unfiltered_uv(self, n_samples: int) -> StoredArray:
        """This uses the recorded signal up."""
        signal = self.filtered(without_filters(self._settings), in_place=True)
        to_eeg = self._screened.plan.to_eeg
        return self._correction.derive(signal.data_uv, to_eeg)[:, :n_samples]

    def _note(self, text: str) -> None:
        notes = (*self._quality.notes, f"{self._screened.name}: {text}")
        self._quality = replace(self._quality, notes=notes)

    def _note_decisions(self, decisions: Decisions) -> None:
        """A number in the table may outlive the decomposition that it was taken from."""
        names = self._screened.plan.eeg.names
        if chosen := [
            f"{each.number} ({each.variance_percent:.0f} % of the variance, largest at "
            f"{names[each.pattern.argmax()]})"
            for each in self._correction.components
            if each.number in (*decisions.remove_components, *decisions.keep_components)
        ]:
            self._note(
                f"The table decides on the components {', '.join(chosen)}. Their numbers change "
                "with channels and settings: check remove_components and keep_components then."
            )

    def _fit_correction(self, signal: Signal, decisions: Decisions) -> Correction:
        settings, screened, bad = self._settings, self._screened, self._screened.plan.bad
        if settings.ocular == "none":
            return Correction("none")
        step = ("ocular", *bad, settings.model_dump_json(exclude=_NOT_FOR_CORRECTION))
        if settings.ocular not in ("ica", "iclabel"):
            trials, offsets = self._trials, self._offsets
            cues = self._source.cues or dict.fromkeys(CUES, np.empty(0))
            fit = partial(fit_regression, signal, trials, offsets, cues, bad, settings)
            if settings.ocular == "reject":  # It writes into the table of trials.
                return fit()
            used = (tuple(trials[name].tolist()) for name in ("sample", "trial_type", "reason"))
            return once((step, signal.history, offsets, *used), fit)
        band = (40, 100)
        if settings.ocular == "iclabel":  # It tells muscle by what lies above the study's low-pass.
            signal, band = screened.recorded, (100, 250)

        def unmix() -> Correction:
            training = ica.training_data(signal, ~signal.covered_by(screened.unusable), *band)
            return fit_components(training, bad, settings, decisions, self._seed)

        return once((step, signal.history, screened.unusable.tobytes()), unmix)

    def _judge_trials(
        self, trials: DataFrame, eeg_uv: np.ndarray, signal: Signal, keeps_windows: bool
    ) -> StoredArray:
        """Complete the table, and return the accepted epochs."""
        times_ms, settings, sfreq = self._times_ms, self._settings, signal.layout.sfreq
        stimuli = signal.samples_at(trials["stimulus_at"])
        candidates = np.flatnonzero(trials["reason"] == "")
        onsets, reasons = trials["sample"].to_numpy(), trials["reason"].tolist()
        faults = list(self._window_faults)
        clean_uv = np.empty((len(candidates), len(eeg_uv), len(times_ms)), np.float32)
        n_before = int(PRESTIMULUS_S * sfreq)
        before_ms = np.arange(-n_before, 0) * 1000 / sfreq
        is_judged_anyway = times_ms[0] <= before_ms[0] and not settings.reject.amplitude_window_ms
        is_judged_anyway &= not self._is_locked
        first = self._offsets[0]
        if self._is_locked and settings.baseline_ms:  # It may begin before the epoch would.
            first = epoch_offsets(settings.baseline_ms, sfreq)[0]
        axis_ms = np.arange(first, 1) * 1000 / sfreq if self._is_locked else times_ms
        baseline = window_slice(axis_ms, settings.baseline_ms) if settings.baseline_ms else None
        cuts_uv = self._cut(eeg_uv, onsets[candidates])
        for index, cut_uv, epoch_uv in zip(candidates, cuts_uv, clean_uv, strict=True):
            level_uv = np.zeros((len(cut_uv), 1), np.float32)
            if baseline:
                own_uv = cut_uv[:, baseline]
                if self._is_locked:
                    start = stimuli[index] + first
                    own_uv = eeg_uv[:, start + baseline.start : start + baseline.stop]
                level_uv[:] = own_uv.mean(axis=1, keepdims=True, dtype=np.float64)
            if settings.detrend_ms:
                epoch_uv[:] = epochs.level(cut_uv.astype(np.float64), times_ms, settings)
            else:
                np.subtract(cut_uv, level_uv, out=epoch_uv)
            if not faults[index] and (settings.reject_by_channel or not is_judged_anyway):
                window_uv = eeg_uv[:, stimuli[index] - n_before : stimuli[index]] - level_uv
                faults[index] = self._judge.of_prestimulus(window_uv, before_ms)
        if settings.autoreject:
            plan = self._screened.plan
            new_sfreq = new_rate(plan.layout.sfreq, settings)
            for index in candidates[apply_autoreject(clean_uv, new_sfreq, plan, self._seed)]:
                reasons[index] = "autoreject"
        n_clean = 0
        for index, epoch_uv in zip(candidates.tolist(), clean_uv, strict=True):
            reason = reasons[index] or self._judge.of_epoch(
                epoch_uv, times_ms, self._flat.get(index)
            )
            reasons[index] = reason or faults[index] * keeps_windows
            if not reasons[index]:
                clean_uv[n_clean] = epoch_uv
                n_clean += 1
        trials["reason"], trials["accepted"] = reasons, np.equal(reasons, "")
        has_bands = trials["accepted"] & np.equal(faults, "")
        place = trials.columns.get_loc("marker_source")
        assert isinstance(place, int)
        for name, amplitudes_uv in reversed(self._bands.items()):
            if name in trials:
                trials[f"event_{name}"] = trials.pop(name)
            trials.insert(place, name, np.where(has_bands, amplitudes_uv, np.nan))
        return clean_uv[:n_clean]

    def _cut(self, eeg_uv: np.ndarray, onsets: np.ndarray) -> Iterator[np.ndarray]:
        grid = self._source.grid
        first, last = grid.whole if grid else self._offsets
        for onset in onsets:
            cut_uv = eeg_uv[:, onset + first : onset + last + 1]
            yield grid.to_times(cut_uv.astype(np.float64)) if grid else cut_uv

    def _with_continuous(
        self, result: Preprocessed, signal: Signal, eeg_uv: StoredArray, n_positions: int
    ) -> Preprocessed:
        edges = signal.edges[: np.count_nonzero(signal.spans[:, 0] < n_positions) + 1].tolist()
        presses = signal.samples_at(self._listed.presses)
        unlisted = {kind: signal.samples_at(at) for kind, at in self._listed.unlisted.items()}
        return replace(
            result,
            continuous_uv=eeg_uv[:, : edges[-1]],
            joins=tuple(edges[1:-1]),
            unusable=spans_of(signal.covered_by(self._screened.unusable)[: edges[-1]]),
            press_samples=presses[presses >= 0],
            unlisted_samples={kind: own[own >= 0] for kind, own in unlisted.items()},
        )
