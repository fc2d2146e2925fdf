"""`window_ms = "auto"`: a window that lies on the P3, and does not bias its tests.

A window on the largest difference between the conditions would favour that difference. So the
difference wave chooses it only if the difference is beyond doubt, which noise achieves in well
under 1 % of studies. Otherwise a wave chooses it that stays the same if anybody's two conditions
are swapped, and so knows nothing of the contrast's direction.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.scoring_settings import ScoringSettings
from offline.scoring.measures import is_of_usual_size
from offline.scoring.sites import p3_channel
from offline.statistics.paired import paired_test
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError
from p3core.settings import Interval

SEARCH_MS = (250, 750)
_SMOOTHING_SD_MS = 20
_REACH_MS = (50, 200)
_BEYOND_DOUBT_P = 0.001
_WORTH_A_WARNING_P = 0.01
_EARLIEST_MS = 220
_LATE_MS = 280
_STEP_MS = 10
_FREQUENT_RATIO = 1.5


class FoundScoring(ScoringSettings):
    """The settings with "auto" resolved."""

    peak_ms: float | None = None
    """Of the average that gave the window; None if it has no peak, and the default stands."""
    origin: str = ""
    """That average, in words."""


def with_found_window(cohort: Cohort) -> Cohort:
    """Return the cohort with an interval in `scoring.window_ms`."""
    scoring = cohort.settings.scoring
    if scoring.window_ms != "auto":
        return cohort
    times_ms = cohort.times_ms
    try:
        waves_uv, groups = _waves_uv(cohort)
        found, origin = choose_window(waves_uv, groups, times_ms)
    except P3labError:  # A missing channel, which scoring reports in its turn.
        found, origin = None, ""
    usual_ms = np.clip(ScoringSettings().window, times_ms[0], times_ms[-1]).tolist()
    peak_ms, window_ms = found or (None, (usual_ms[0], usual_ms[1]))
    first_ms, last_ms = scoring.bifurcation_window_ms
    values = dict(scoring) | {
        "window_ms": window_ms,
        "bifurcation_window_ms": (first_ms, max(last_ms, window_ms[1])),
        "peak_ms": peak_ms,
        "origin": origin,
    }
    update = {"scoring": FoundScoring.model_construct(**values)}
    return replace(cohort, settings=cohort.settings.model_copy(update=update))


def choose_window(
    waves_uv: FloatArray, groups: Sequence[str], times_ms: FloatArray
) -> tuple[tuple[float, Interval] | None, str]:
    """Return the peak's latency with the window, and which wave gave them.

    `waves_uv` is (n_people, 2, n_times): the average of all trials, and the difference wave.
    """
    collapsed_uv, differences_uv = waves_uv.swapaxes(0, 1)
    if found := _clear_effect(differences_uv, groups, times_ms, _BEYOND_DOUBT_P):
        return found, "the difference wave"
    is_searched = (times_ms >= SEARCH_MS[0]) & (times_ms <= SEARCH_MS[1])
    upright_uv = differences_uv * np.sign(differences_uv @ is_searched)[:, np.newaxis]
    origin = "the average of all trials"
    origin += " plus each person's difference wave, turned positive," * bool(upright_uv.any())
    return find_window(_pooled_uv(collapsed_uv + upright_uv, groups), times_ms), origin


def effect_outside(cohort: Cohort) -> Interval | None:
    """Return where a clear difference between the conditions lies, if the window misses most."""
    if cohort.settings.trials.lock_to == "response":
        return None
    (waves_uv, groups), times_ms = _waves_uv(cohort), cohort.times_ms
    if not (found := _clear_effect(waves_uv[:, 1], groups, times_ms, _WORTH_A_WARNING_P)):
        return None
    effect_uv, effect = _pooled_uv(waves_uv[:, 1], groups), window_slice(times_ms, found[1])
    start_ms, end_ms = cohort.settings.scoring.window
    is_inside = (times_ms[effect] >= start_ms) & (times_ms[effect] <= end_ms)
    return found[1] if effect_uv[effect] @ is_inside < effect_uv[effect].sum() / 2 else None


def find_window(wave_uv: FloatArray, times_ms: FloatArray) -> tuple[float, Interval] | None:
    """Return the latency of the highest peak in `SEARCH_MS`, and where it is above half height."""
    smooth_uv = gaussian_filter1d(wave_uv, _SMOOTHING_SD_MS / (times_ms[1] - times_ms[0]))
    peaks = find_peaks(smooth_uv, height=0)[0]
    peaks = peaks[(times_ms[peaks] >= SEARCH_MS[0]) & (times_ms[peaks] <= SEARCH_MS[1])]
    if not len(peaks):
        return None
    peak = peaks[smooth_uv[peaks].argmax()]
    lags_ms = (times_ms - times_ms[peak])[smooth_uv < smooth_uv[peak] / 2]
    before_ms, after_ms = (
        np.clip(np.abs(side).min(initial=np.inf), *_REACH_MS)
        for side in (lags_ms[lags_ms < 0], lags_ms[lags_ms > 0])
    )
    edges_ms = _STEP_MS * np.round((times_ms[peak] + np.array([-before_ms, after_ms])) / _STEP_MS)
    limits_ms = max(_EARLIEST_MS, np.ceil(times_ms[0])), np.floor(times_ms[-1])
    first_ms, last_ms = np.clip(edges_ms, *limits_ms).tolist()
    return float(times_ms[peak]), (first_ms, last_ms)


def _clear_effect(
    differences_uv: FloatArray, groups: Sequence[str], times_ms: FloatArray, most_p: float
) -> tuple[float, Interval] | None:
    if not (found := find_window(_pooled_uv(differences_uv, groups), times_ms)):
        return None
    means_uv = differences_uv[:, window_slice(times_ms, found[1])].mean(axis=1)
    test = paired_test(means_uv, np.zeros(len(means_uv)))
    return found if test.p < most_p and test.difference > 0 else None


def _pooled_uv(waves_uv: FloatArray, groups: Sequence[str]) -> FloatArray:
    """Weight each group by its precision, or a noisy group's noise would choose the window."""
    variances = np.ones(len(waves_uv))
    members = [np.equal(groups, name) for name in set(groups)]
    if min(each.sum() for each in members) > 2:
        for is_member in members:
            variances[is_member] = waves_uv[is_member].var(axis=0, ddof=1).mean() + 1e-12
    return np.average(waves_uv, axis=0, weights=1 / variances)


def _waves_uv(cohort: Cohort) -> tuple[FloatArray, list[str]]:
    """Return the arguments of `choose_window`, without anyone whose wave dwarfs the others'."""
    channel, waves = p3_channel(cohort), []
    contrast = np.zeros(len(cohort.conditions))
    for name, sign in zip(cohort.contrast or (), (1, -1), strict=False):
        contrast[cohort.conditions.index(name)] = sign
    for each in cohort.participants:
        # Weighted by their trials, the conditions' mean is unrelated to their difference.
        counts = np.array([max(each.quality.n_accepted[name], 1) for name in each.conditions])
        waves.append([counts / counts.sum(), contrast] @ each.averages_uv()[:, channel])
    ids = [each.id for each in cohort.participants]
    waves_uv, people = design_of(cohort).person_means(np.array(waves), ids)
    is_usual = is_of_usual_size(waves_uv.std(axis=(1, 2)))
    waves_uv = waves_uv[is_usual]
    if _is_reversed(cohort, *waves_uv.mean(axis=0)):
        waves_uv[:, 1] *= -1
    return waves_uv, [each.group for each, ok in zip(people, is_usual, strict=True) if ok]


def _is_reversed(cohort: Cohort, collapsed_uv: FloatArray, difference_uv: FloatArray) -> bool:
    """In frequent minus rare the P3 is negative, and the positive peak is the N2."""
    if not cohort.contrast:
        return False
    first, second = (
        np.median([each.quality.n_accepted[name] for each in cohort.participants])
        for name in cohort.contrast
    )
    is_searched = (cohort.times_ms >= SEARCH_MS[0]) & (cohort.times_ms <= SEARCH_MS[1])
    if difference_uv @ is_searched >= 0:
        return False
    if max(first, second) > _FREQUENT_RATIO * min(first, second):
        return bool(first > second)
    # The counts do not tell, so the P3 is in the condition whose own late wave is higher.
    is_late = is_searched & (cohort.times_ms >= _LATE_MS)
    first_uv, second_uv = ((collapsed_uv + half * difference_uv)[is_late] for half in (0.5, -0.5))
    return bool(second_uv.max(initial=0) > first_uv.max(initial=0))
