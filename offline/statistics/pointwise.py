"""Permutation t tests between two groups, at every point of a waveform."""

from dataclasses import dataclass

import numpy as np

from offline.statistics.fdr import fdr_adjusted
from p3core.arrays import FloatArray

_PERMUTATIONS_AT_ONCE = 1000


@dataclass(frozen=True)
class PointwiseTest:
    """Each (n_times,); NaN where nobody differs from their group."""

    t: FloatArray
    p: FloatArray
    p_fdr: FloatArray


def pointwise_test(
    first: FloatArray, second: FloatArray, n_permutations: int, seed: int
) -> PointwiseTest:
    """Test (n_first, n_times) against (n_second, n_times), two-sided.

    The observed labelling counts as one permutation, so p is never 0.
    """
    pooled = np.concatenate([first, second])
    pooled = pooled - pooled.mean(axis=0)
    weights = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])
    difference = weights @ pooled
    # Relabelling keeps the total sum of squares, so |t| ranks as the mean difference does.
    threshold = np.abs(difference) * (1 - 1e-9)
    rng = np.random.default_rng(seed)
    n_as_large = np.zeros(pooled.shape[1])
    for done in range(0, n_permutations, _PERMUTATIONS_AT_ONCE):
        count = min(_PERMUTATIONS_AT_ONCE, n_permutations - done)
        shuffled = rng.permuted(np.tile(weights, (count, 1)), axis=1)
        n_as_large += (np.abs(shuffled @ pooled) >= threshold).sum(axis=0)
    variance = (len(first) * first.var(axis=0) + len(second) * second.var(axis=0)) / (
        len(pooled) - 2
    )
    t = difference / np.sqrt(np.where(variance > 0, variance, np.nan) * (weights @ weights))
    p = np.where(np.isnan(t), np.nan, (n_as_large + 1) / (n_permutations + 1))
    return PointwiseTest(t, p, fdr_adjusted(p))
