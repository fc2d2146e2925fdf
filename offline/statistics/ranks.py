"""Rank and normality tests. A NaN is left out, and what cannot be tested is NaN."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from p3core.arrays import FloatArray

_MOST_FOR_EXACT_P = 7


class Test(NamedTuple):
    n: int
    statistic: float = math.nan
    p: float = math.nan
    """Two-sided, where there are sides."""


def shapiro_wilk(values: ArrayLike) -> Test:
    """W."""
    (sample,) = _complete(values)
    if len(sample) < 3 or not np.ptp(sample):
        return Test(len(sample))
    return Test(len(sample), *map(float, stats.shapiro(stats.zscore(sample))))


def mann_whitney(first: ArrayLike, second: ArrayLike) -> Test:
    """U, as the smaller of its two values."""
    (one,), (other,) = _complete(first), _complete(second)
    if not len(one) or not len(other) or not np.ptp(np.concatenate([one, other])):
        return Test(len(one) + len(other))
    u, p = stats.mannwhitneyu(one, other)
    return Test(len(one) + len(other), float(min(u, len(one) * len(other) - u)), float(p))


def wilcoxon(first: ArrayLike, second: ArrayLike) -> Test:
    """The signed-rank W of paired values, as the smaller sum; equal pairs do not count."""
    one, other = _complete(first, second)
    differences = np.round(one - other, 9)
    if not differences.any():
        return Test(len(one))
    return Test(len(one), *map(float, stats.wilcoxon(differences)))


def spearman(first: ArrayLike, second: ArrayLike) -> Test:
    """Rho. With few pairs p is exact: the usual approximation would give a perfect order p = 0."""
    one, other = _complete(first, second)
    if len(one) < 3 or not np.ptp(one) or not np.ptp(other):
        return Test(len(one))
    method = stats.PermutationMethod(math.inf) if len(one) <= _MOST_FOR_EXACT_P else None
    rho, p = stats.pearsonr(stats.rankdata(one), stats.rankdata(other), method=method)
    return Test(len(one), float(rho), float(p))


def _complete(*columns: ArrayLike) -> FloatArray:
    table = np.array(columns, dtype=np.float64)
    return table[:, ~np.isnan(table).any(axis=0)]
