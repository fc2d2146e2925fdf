"""Split-half reliability."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from p3core.arrays import FloatArray

FEWEST_CASES = 5


@dataclass(frozen=True)
class Reliability:
    """NaN with too few cases, or if a half does not vary."""

    n_cases: int
    r_halves: float = math.nan
    reliability: float = math.nan
    """Of the score from all trials, by Spearman and Brown's formula; a negative one counts as 0."""
    low: float = math.nan
    high: float = math.nan
    """The 95 % interval, from Fisher's z."""


def split_half(first: FloatArray, second: FloatArray) -> Reliability:
    """Take each case's score from two halves of its trials. Cases with a NaN are left out."""
    halves = np.array([first, second])
    halves = halves[:, ~np.isnan(halves).any(axis=0)]
    n_cases = halves.shape[1]
    if n_cases < FEWEST_CASES or (np.ptp(halves, axis=1) <= 1e-9 * np.abs(halves).max()).any():
        return Reliability(n_cases)
    result = stats.pearsonr(*halves)
    r = np.clip([result.statistic, *result.confidence_interval()], 0, 1)
    return Reliability(n_cases, float(result.statistic), *(2 * r / (1 + r)).tolist())
