"""Detrending, baseline and artifact rules for single trials, and their averages."""

from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
from pandas import DataFrame

from offline.preprocessing.channels import ChannelPlan
from offline.preprocessing.result import StoredArray
from offline.preprocessing.settings import PreprocessingSettings
from p3core.arrays import FloatArray, window_slice
from p3core.artifacts import rejection_reason, rule_of
from p3core.errors import P3labError, listing
from p3core.measures import subtract_baseline


def dc_detrend(epochs_uv: FloatArray, times_ms: FloatArray, length_ms: float) -> FloatArray:
    """Subtract the line through the means of the first and of the last `length_ms`."""
    head = window_slice(times_ms, (times_ms[0], times_ms[0] + length_ms))
    tail = window_slice(times_ms, (times_ms[-1] - length_ms, times_ms[-1]))
    start_uv, end_uv = (epochs_uv[..., part].mean(axis=-1, keepdims=True) for part in (head, tail))
    start_ms, end_ms = times_ms[head].mean(), times_ms[tail].mean()
    return epochs_uv - start_uv - (end_uv - start_uv) * (times_ms - start_ms) / (end_ms - start_ms)


def level(
    epochs_uv: FloatArray, times_ms: FloatArray, settings: PreprocessingSettings
) -> FloatArray:
    """Detrend and subtract the baseline, as far as the settings ask."""
    if settings.detrend_ms:
        epochs_uv = dc_detrend(epochs_uv, times_ms, settings.detrend_ms)
    if settings.baseline_ms:
        epochs_uv = subtract_baseline(epochs_uv, times_ms, settings.baseline_ms)
    return epochs_uv


def keep_clean(
    trials: DataFrame,
    epochs_uv: Iterable[np.ndarray],
    times_ms: FloatArray,
    plan: ChannelPlan,
    settings: PreprocessingSettings,
) -> StoredArray:
    """Return the clean epochs, levelled, and complete the table's `reason` and `accepted`.

    `epochs_uv` yields (n_eeg, n_times) for each trial that has no reason yet.
    """
    reasons, names = trials["reason"].tolist(), [plan.eeg.names[row] for row in plan.checked]
    candidates = [index for index, reason in enumerate(reasons) if not reason]
    clean_uv = np.empty((len(candidates), len(plan.to_eeg), len(times_ms)), np.float32)
    n_clean = 0
    for index, epoch_uv in zip(candidates, epochs_uv, strict=True):
        epoch_uv = level(np.asarray(epoch_uv, dtype=np.float64), times_ms, settings)
        reason = rejection_reason(epoch_uv[plan.checked], times_ms, names, settings.reject)
        reasons[index] = reason or ("" if np.isfinite(epoch_uv).all() else "missing values")
        if not reasons[index]:
            clean_uv[n_clean] = epoch_uv
            n_clean += 1
    trials["reason"] = reasons
    trials["accepted"] = trials["reason"] == ""
    return clean_uv[:n_clean]


def count_trials(
    trials: DataFrame, conditions: Collection[str], min_trials: int
) -> tuple[dict[str, int], dict[str, int], dict[str, int]]:
    """Return the presented and accepted trials by condition, and the rejections by rule."""
    presented = Counter(trials["trial_type"])
    accepted = Counter(trials["trial_type"][trials["accepted"]])
    for name in conditions:
        if accepted[name] < min_trials:
            lost = trials[(trials["trial_type"] == name) & ~trials["accepted"]]["reason"]
            rules = Counter(map(rule_of, lost)).most_common()
            why = (
                f" Rejected: {listing(f'{rule} {count}' for rule, count in rules)}."
                if rules
                else ""
            )
            raise P3labError(
                f"Only {accepted[name]} of {presented[name]} '{name}' trials are accepted, and "
                f"trials.min_trials is {min_trials}.{why}"
            )
    return (
        {name: presented[name] for name in conditions},
        {name: accepted[name] for name in conditions},
        dict(Counter(map(rule_of, trials["reason"][~trials["accepted"]])).most_common()),
    )


def average(
    trials: DataFrame, clean_uv: StoredArray, conditions: Iterable[str]
) -> dict[str, FloatArray]:
    kinds = trials["trial_type"][trials["accepted"]].to_numpy()
    return {
        name: clean_uv.mean(axis=0, dtype=np.float64, where=(kinds == name)[:, None, None])
        for name in conditions
    }
