"""One participant's power and phase locking, by MNE's Morlet wavelets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mne.time_frequency import tfr_array_morlet

from offline.cohort.participant import Participant
from offline.recipes.time_frequency.settings import TimeFrequencySettings
from p3core.arrays import BoolArray, FloatArray
from p3core.errors import P3labError

MEASURES = ("total_percent", "induced_percent", "ppc", "itc")
_STEP_MS = 20
_WAVELET_SDS = 5  # MNE's wavelets are this long to either side.
_ROOM_SDS = 4
_LARGEST_MARGIN = 2
_FEWEST_TRIALS = 3


@dataclass(frozen=True)
class Maps:
    values: FloatArray
    """(n_measures, n_conditions, n_channels, n_frequencies, n_times); NaN near an edge."""
    times_ms: FloatArray
    n_trials: list[int]


def maps_of(
    participant: Participant, settings: TimeFrequencySettings, channels: Sequence[int]
) -> Maps:
    """No measure but `itc` grows or shrinks with the number of trials."""
    trials_uv, all_ms, is_kept = _trials(participant, settings, channels)
    types = participant.trials()["trial_type"].to_numpy()[is_kept]
    sfreq, (first_ms, last_ms) = participant.layout.sfreq, settings.span_ms(participant.times_ms)
    step = max(round(_STEP_MS * sfreq / 1000), 1)
    is_on_grid = np.round(all_ms * sfreq / 1000) % step == 0
    points = np.flatnonzero(is_on_grid & (all_ms > first_ms - 1e-6) & (all_ms < last_ms + 1e-6))
    times_ms = all_ms[points]
    is_valid = settings.is_clear_of_edges(times_ms, (all_ms[0], all_ms[-1]))
    # MNE refuses a signal that is shorter than a wavelet, and takes it for zero past its ends.
    n_missing = round(2 * _WAVELET_SDS * settings.sds_ms.max() * sfreq / 1000) + 2 - len(all_ms)
    trials_uv = np.pad(trials_uv, ((0, 0), (0, 0), (0, max(n_missing, 0))))
    measures, counts = [], []
    for name in participant.conditions:
        if (n := int((types == name).sum())) < _FEWEST_TRIALS:
            raise P3labError(f"Power needs {_FEWEST_TRIALS} clean '{name}' trials, not {n}.")
        spectra = tfr_array_morlet(
            trials_uv[types == name],
            sfreq,
            settings.frequencies,
            settings.cycles,
            zero_mean=True,
            decim=slice(points[0], points[-1] + 1, step),
            verbose="error",
        )
        sizes = np.abs(spectra)
        itc = np.abs((spectra / np.maximum(sizes, 1e-300)).mean(axis=0))
        ppc = (n * itc**2 - 1) / (n - 1)
        measures.append([(sizes**2).mean(axis=0), spectra.var(axis=0, ddof=1), ppc, itc])
        counts.append(n)
    values = np.swapaxes(measures, 0, 1)
    is_base = is_valid & (times_ms > settings.baseline_ms[0] - 1e-6)
    is_base &= times_ms < settings.baseline_ms[1] + 1e-6
    # One baseline serves all conditions, or its noise would pass for a difference between them.
    with np.errstate(invalid="ignore", divide="ignore"):
        sums = np.average(values[:2] * is_base, axis=1, weights=counts).sum(axis=-1)
        baseline = (sums / is_base.sum(axis=-1))[:, np.newaxis, ..., np.newaxis]
        values[:2] = 100 * (values[:2] / baseline - 1)
    has_signal = (
        np.ptp(trials_uv, axis=(0, 2))[:, np.newaxis, np.newaxis] > 0
    )  # A reference has none.
    return Maps(np.where(is_valid & has_signal, values, np.nan), times_ms, counts)


def _trials(
    participant: Participant, settings: TimeFrequencySettings, channels: Sequence[int]
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return the trials with room for the wavelets, their times, and which accepted ones they are.

    The artifact rules have not seen that room, so a trial is left out if it holds a far larger
    swing than any accepted epoch does, or reaches past its run.
    """
    epochs_uv, stored = participant.epochs_uv(None, channels), participant.stored()
    if stored.continuous_uv is None:
        return epochs_uv, participant.times_ms, np.ones(len(epochs_uv), bool)
    data_uv, sfreq = participant.continuous_uv(channels), participant.layout.sfreq
    margins_ms = _ROOM_SDS * settings.sds_ms.max() * np.array([-1, 1])
    first, last = np.round((settings.span_ms(participant.times_ms) + margins_ms) * sfreq / 1000)
    offsets = np.arange(first, last + 1, dtype=int)
    samples = participant.events()[:, :1] + offsets
    runs = np.searchsorted([0, *stored.joins, data_uv.shape[1]], samples[:, [0, -1]], "right")
    trials_uv = data_uv.take(samples, axis=1, mode="clip").swapaxes(0, 1).astype(np.float64)
    trials_uv -= trials_uv.mean(axis=-1, keepdims=True)
    is_kept = runs[:, 0] == runs[:, 1]
    is_kept &= (
        np.ptp(trials_uv, axis=2).max(axis=1) <= _LARGEST_MARGIN * np.ptp(epochs_uv, axis=2).max()
    )
    return trials_uv[is_kept], offsets * 1000 / sfreq, is_kept
