"""A linear support vector machine, judged on participants whom it has not seen.

A permutation test needs thousands of tiny fits, and scikit-learn spends most of each on checking
its input. So LIBSVM's algorithm (Fan, Chen and Lin 2005) runs here on many labellings at once.
"""

from dataclasses import dataclass

import numpy as np

from p3core.arrays import BoolArray, FloatArray

# Besag and Clifford's (1991) rule: by then p is known to a tenth of itself.
_ENOUGH_AS_GOOD = 100
_LABELLINGS_AT_ONCE = 250
_TOLERANCE = 1e-3
_MAX_STEPS_PER_CASE = 200


@dataclass(frozen=True)
class Classification:
    accuracy: float
    sensitivity: float
    """The share of the first group that was recognised."""
    specificity: float
    p: float
    n_permutations: int
    """Fewer than were asked for, if a hundred of them had already done as well."""


def classify(
    groups: tuple[FloatArray, FloatArray], n_permutations: int, seed: int
) -> Classification:
    """Tell two (n_cases, n_features) apart, leaving one case out at a time.

    Each group needs two cases. Features are standardised without regard to the groups; C is 1.
    """
    features = np.concatenate(groups)
    sds = features.std(axis=0)
    features = (features - features.mean(axis=0)) / np.where(sds > 0, sds, 1)
    products, is_first = features @ features.T, np.arange(len(features)) < len(groups[0])
    is_wrong = _errors(products, is_first[np.newaxis], len(features))[0]
    n_wrong, rng = int(is_wrong.sum()), np.random.default_rng(seed)
    is_as_good: list[bool] = []
    while len(is_as_good) < n_permutations and sum(is_as_good) < _ENOUGH_AS_GOOD:
        count = min(_LABELLINGS_AT_ONCE, n_permutations - len(is_as_good))
        labels = np.array([rng.permutation(is_first) for _ in range(count)])
        labels, places = np.unique(labels, axis=0, return_inverse=True)  # Small groups have few.
        is_as_good += (_errors(products, labels, n_wrong).sum(axis=1) <= n_wrong)[places].tolist()
    n_done = min(int(np.cumsum(is_as_good).searchsorted(_ENOUGH_AS_GOOD)) + 1, n_permutations)
    n_as_good = sum(is_as_good[:n_done])
    return Classification(
        1 - n_wrong / len(features),
        1 - float(is_wrong[is_first].mean()),
        1 - float(is_wrong[~is_first].mean()),
        n_as_good / n_done if n_done < n_permutations else (n_as_good + 1) / (n_done + 1),
        n_done,
    )


def _errors(products: FloatArray, labels: BoolArray, most: int) -> BoolArray:
    """Mark, in each row of labels, the cases that are misclassified when left out.

    A row is given up once it has more than `most`. Leaving a case out cannot help it, and changes
    nothing unless it is a support vector. So only the support vectors that the full fit gets right
    need a fit of their own.
    """
    margins, is_support = _fit(products, labels, np.ones_like(labels))
    is_wrong = margins <= 0
    is_open = is_support & ~is_wrong
    while len(rows := np.flatnonzero(is_open.any(axis=1) & (is_wrong.sum(axis=1) <= most))):
        cases = np.where(is_open, margins, np.inf)[rows].argmin(axis=1)
        others = np.arange(labels.shape[1]) != cases[:, np.newaxis]
        is_wrong[rows, cases] = _fit(products, labels[rows], others)[0][~others] <= 0
        is_open[rows, cases] = False
    return is_wrong


def _fit(
    products: FloatArray, labels: BoolArray, is_trained_on: BoolArray
) -> tuple[FloatArray, BoolArray]:
    """Return every case's margin, and whether it is a support vector; each (n_rows, n_cases)."""
    signs = np.where(labels, 1.0, -1.0)
    lows, highs = (limit(signs, 0) * is_trained_on for limit in (np.minimum, np.maximum))
    distances = np.maximum(products.diagonal() + products.diagonal()[:, None] - 2 * products, 1e-12)
    weights, residuals, intercepts = np.zeros_like(signs), signs.copy(), np.zeros(len(signs))
    rows = np.arange(len(signs))
    for _ in range(_MAX_STEPS_PER_CASE * len(products)):
        rising = np.where(weights[rows] < highs[rows], residuals[rows], -np.inf)
        falling = np.where(weights[rows] > lows[rows], residuals[rows], np.inf)
        top, bottom = rising.max(axis=1), falling.min(axis=1)
        intercepts[rows] = (top + bottom) / 2
        if not (is_open := top - bottom >= _TOLERANCE).any():
            break
        rows, up = rows[is_open], rising[is_open].argmax(axis=1)
        gaps = np.maximum(top[is_open, np.newaxis] - falling[is_open], 0)
        down = (gaps**2 / distances[up]).argmax(axis=1)
        room = np.minimum(
            highs[rows, up] - weights[rows, up], weights[rows, down] - lows[rows, down]
        )
        steps = np.minimum(gaps[np.arange(len(rows)), down] / distances[up, down], room)
        weights[rows, up] += steps
        weights[rows, down] -= steps
        residuals[rows] -= steps[:, np.newaxis] * (products[up] - products[down])
    return signs * (signs - residuals + intercepts[:, np.newaxis]), weights != 0
