"""One participant's levels once more, with both controls of `offline.controls.moments`."""

from dataclasses import dataclass

import numpy as np
from pandas import DataFrame, concat

from offline.cohort.participant import Participant
from offline.controls.moments import Moments, cut_moments
from offline.preprocessing.settings import PreprocessingSettings
from offline.recipes.prestimulus_pca.design import Sorting
from offline.recipes.prestimulus_pca.levels import level_rts_ms, sort_into_levels
from offline.statistics.contrasts import linear_trend
from p3core.arrays import FloatArray, IntArray, window_slice
from p3core.errors import P3labError

_NEAR_S = 4.0
_FEWEST_PER_LEVEL = 2


@dataclass(frozen=True, eq=False)
class Controlled:
    """The first three axes are (sorting band, stimulus, level)."""

    erps_uv: FloatArray
    """(..., channel, time): the trials' averages, less what pseudo-trials show at that level."""
    pseudo_uv: FloatArray
    """What was subtracted."""
    mean_rt_ms: FloatArray
    sd_rt_ms: FloatArray
    times_ms: FloatArray
    trials: DataFrame
    """A row per trial and band, with the amplitude and level that the controls give it."""
    n_pseudo_trials: int
    interval_s: float
    """A quarter of the trials follow the stimulus before them within this time."""


def control_levels(
    participant: Participant, sorting: Sorting, settings: PreprocessingSettings
) -> Controlled:
    region = [sorting.channels[at] for at in sorting.region]
    bands_hz = list(sorting.bands_hz.values())
    moments = cut_moments(participant, bands_hz, region, sorting.channels, settings)
    window = window_slice(moments.times_ms, tuple(participant.times_ms[sorting.window][[0, -1]]))
    trials = participant.trials()
    kinds = trials["trial_type"].to_numpy()[moments.trial]
    epochs_uv = np.ascontiguousarray(moments.epochs_uv[..., window])
    cells, rows = [], []
    for band, band_uv in zip(sorting.bands, moments.bands_uv.T, strict=True):
        for stimulus in sorting.stimuli:
            real = np.flatnonzero(~moments.is_pseudo & (kinds == stimulus))
            pseudo = _pseudo_trials_near(moments, real)
            _require_enough(len(real), len(pseudo), stimulus, sorting)
            real_levels, pseudo_levels = (
                part[sort_into_levels(band_uv[part], sorting.n_levels)] for part in (real, pseudo)
            )
            # Where the band spreads further among the trials, so does what follows from it.
            real_step_uv, pseudo_step_uv = (
                linear_trend(sorting.n_levels) @ band_uv[levels].mean(axis=1)
                for levels in (real_levels, pseudo_levels)
            )
            expected_uv = _level_means(epochs_uv, pseudo_levels)
            expected_uv -= expected_uv.mean(axis=0)
            expected_uv *= real_step_uv / pseudo_step_uv if pseudo_step_uv > 0 else 0
            erps_uv = _level_means(epochs_uv, real_levels) - expected_uv
            erps_uv += moments.averages_uv[participant.conditions.index(stimulus), :, window]
            cells.append((erps_uv, expected_uv, *level_rts_ms(trials, moments.trial[real_levels])))
            level_of = np.full(len(band_uv), np.nan)
            level_of[real_levels] = np.arange(1, sorting.n_levels + 1)[:, np.newaxis]
            place = trials.loc[moments.trial[real], ["run", "onset", "trial_type"]]
            rows.append(
                place.assign(
                    band=band,
                    controlled_amplitude_uv=band_uv[real],
                    controlled_level=level_of[real],
                )
            )
    shape = len(sorting.bands), len(sorting.stimuli)
    erps, expected, means, sds = (
        np.reshape(parts, (*shape, *parts[0].shape)) for parts in zip(*cells, strict=True)
    )
    table = concat(rows, ignore_index=True).astype(
        {"trial_type": "category", "band": "category", "controlled_level": "Int64"}
    )
    times_ms, n_pseudo = moments.times_ms[window], int(moments.is_pseudo.sum())
    return Controlled(
        erps, expected, means, sds, times_ms, table, n_pseudo, _interval_s(participant)
    )


def _interval_s(participant: Participant) -> float:
    presented = participant.trials(accepted_only=False)
    intervals_s = presented.groupby("run")["onset"].diff()[presented["accepted"]]
    return float(intervals_s.quantile(0.25))


def _pseudo_trials_near(moments: Moments, real: IntArray) -> IntArray:
    """Stimuli that come in blocks are thus compared with the EEG of their own blocks."""
    pseudo, times_s = np.flatnonzero(moments.is_pseudo), moments.time_s[real]
    at_s = moments.time_s[pseudo]
    is_near = np.searchsorted(times_s, at_s - _NEAR_S) < np.searchsorted(times_s, at_s + _NEAR_S)
    return pseudo[is_near]


def _level_means(epochs_uv: np.ndarray, levels: IntArray) -> FloatArray:
    shares = np.zeros((len(levels), len(epochs_uv)), np.float32)
    np.put_along_axis(shares, levels, 1 / levels.shape[1], axis=1)
    return np.tensordot(shares, epochs_uv, 1).astype(np.float64)


def _require_enough(n_real: int, n_pseudo: int, stimulus: str, sorting: Sorting) -> None:
    if min(n_real, n_pseudo) < _FEWEST_PER_LEVEL * sorting.n_levels:
        raise P3labError(
            f"The controls have {n_real} '{stimulus}' trials and {n_pseudo} pseudo-trials with "
            f"clean, unbroken EEG, too few for {sorting.n_levels} levels. Lower "
            "prestimulus-pca.n_levels, or see why trials are rejected."
        )
