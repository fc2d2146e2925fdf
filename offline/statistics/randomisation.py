"""Many t tests between two groups, corrected by the largest statistic (Nichols and Holmes 2002)."""

import math
from dataclasses import dataclass

import numpy as np

from p3core.arrays import FloatArray

_BATCH = 500
_TESTS_AT_ONCE = 4000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class MaxTest:
    t: FloatArray
    """Student's, first minus second; 0 where everybody has the same value."""
    p: FloatArray
    """Two-sided, and corrected for the whole family."""
    null_maxima: FloatArray
    """The largest |t| of each random labelling, sorted."""

    def threshold(self, alpha: float) -> float:
        """Return the |t| above which p is at most `alpha`; infinite if no p can be so low."""
        n_allowed = math.floor(alpha * (len(self.null_maxima) + 1) + _ROUNDING)
        return float(self.null_maxima[-n_allowed]) if n_allowed else math.inf


def batches(n_permutations: int) -> list[range]:
    """Split the permutations into pieces of work that `null_maxima` does independently."""
    starts = range(0, n_permutations, _BATCH)
    return [range(start, min(start + _BATCH, n_permutations)) for start in starts]


def null_maxima(batch: range, first: FloatArray, second: FloatArray, seed: int) -> FloatArray:
    """Return the largest |t| under each of a batch's labellings. Participants are on axis 0."""
    scores, contrast = _standardised(first, second)
    rng = np.random.default_rng([seed, batch.start])
    shuffled = rng.permuted(np.tile(contrast, (len(batch), 1)), axis=1)
    largest = np.zeros(len(batch))
    for start in range(0, scores.shape[1], _TESTS_AT_ONCE):
        correlations = shuffled @ scores[:, start : start + _TESTS_AT_ONCE]
        largest = np.maximum(largest, np.abs(correlations, out=correlations).max(axis=1))
    return _t_of(largest, len(scores))


def max_test(first: FloatArray, second: FloatArray, maxima: FloatArray) -> MaxTest:
    """Test (n_first, ...) against (n_second, ...). The true labelling counts, so p is never 0."""
    scores, contrast = _standardised(first, second)
    t = _t_of(contrast @ scores, len(scores)).reshape(first.shape[1:])
    maxima = np.sort(maxima)
    n_as_large = len(maxima) - np.searchsorted(maxima, np.abs(t) * (1 - _ROUNDING))
    return MaxTest(t, (n_as_large + 1) / (len(maxima) + 1), maxima)


def _standardised(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return unit vectors whose products are the correlations of the values with the groups."""
    scores = np.concatenate([first, second], dtype=np.float64).reshape(len(first) + len(second), -1)
    sizes = np.abs(scores).max(axis=0)
    scores -= scores.mean(axis=0)
    lengths = np.linalg.norm(scores, axis=0)
    scores /= np.where(lengths > _ROUNDING * sizes, lengths, np.inf)
    contrast = np.repeat([1 / len(first), -1 / len(second)], [len(first), len(second)])
    return scores, contrast / np.linalg.norm(contrast)


def _t_of(correlations: FloatArray, n_participants: int) -> FloatArray:
    return correlations * np.sqrt((n_participants - 2) / np.maximum(1 - correlations**2, _ROUNDING))
