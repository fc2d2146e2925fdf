"""Varimax rotation with Kaiser normalisation.

Kayser and Tenke's Varimax4M turns one pair of factors at a time, which is slow for a hundred
factors. Here three matrix products give the slope and curvature for every pair at once, and
L-BFGS turns all pairs together. The criterion is the same.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p3core.arrays import FloatArray

_FIRST_STAGE = 96
_CLASSIC_STEPS = 5
_FIRST_TOLERANCE = 1e-7
_LATER_TOLERANCE = 1e-5
_PATIENCE = 3
_MAX_STEPS = 2000
_MAX_HALVINGS = 20
_MEMORY = 7
_LEAST_CURVATURE = 1e-2


class _Step(NamedTuple):
    angles: FloatArray
    slope_lost: FloatArray
    weight: float


def varimax(loadings: FloatArray) -> FloatArray:
    """Return the orthogonal (k, k) matrix that rotates (n_variables, k) loadings.

    The columns are principal components, largest first.
    """
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    rows = loadings / np.where(lengths > 0, lengths, 1)
    n_factors = rows.shape[1]
    first, *later = _stages(n_factors)
    rotated = rows.copy()
    rotated[:, :first] = _climb(_classic_steps(rows[:, :first]), _FIRST_TOLERANCE)
    for n_turned in later:
        rotated[:, :n_turned] = _climb(rotated[:, :n_turned], _LATER_TOLERANCE)
    # Principal components are orthogonal, so the rotation is read off without an inverse.
    return loadings.T @ (rotated * lengths) / (loadings**2).sum(axis=0)[:, np.newaxis]


def _stages(n_factors: int) -> list[int]:
    """Small factors hardly move the large ones, so they join once those have settled."""
    sizes = [_FIRST_STAGE]
    while 4 * sizes[-1] < 3 * n_factors:
        sizes.append(2 * sizes[-1])
    return [*sizes[:-1], n_factors]


def _criterion(rows: FloatArray) -> float:
    squares = rows * rows
    sums = squares.sum(axis=0)
    return float(np.vdot(squares, squares) - sums @ sums / len(rows))


def _pull(rows: FloatArray, squares: FloatArray) -> FloatArray:
    return rows.T @ (rows * (squares - squares.mean(axis=0)))


def _classic_steps(rows: FloatArray) -> FloatArray:
    """Start as the usual SVD iteration does, and so head for the same local optimum."""
    for _ in range(_CLASSIC_STEPS):
        left, _, right = np.linalg.svd(_pull(rows, rows * rows))
        rows = rows @ (left @ right)
    return rows


def _pair_terms(rows: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Turning a pair by θ gives a criterion of (sine × sin 4θ + cosine × cos 4θ) / 4 + constant."""
    squares = rows * rows
    pull, sums = _pull(rows, squares), squares.sum(axis=0)
    fourth, products = squares.T @ squares, rows.T @ rows
    own = np.diag(fourth)
    means = ((sums[:, np.newaxis] - sums) ** 2 - 4 * products**2) / len(rows)
    cosine = own[:, np.newaxis] + own - 6 * fourth - means
    np.fill_diagonal(cosine, 0)
    return 4 * (pull - pull.T), cosine


def _climb(rows: FloatArray, tolerance: float) -> FloatArray:
    """Rotate until the last few steps, and any one pair, gain under `tolerance` (relative)."""
    heights = [_criterion(rows)]
    history: deque[_Step] = deque(maxlen=_MEMORY)
    sine, cosine = _pair_terms(rows)
    for _ in range(_MAX_STEPS):
        least_gain = tolerance * max(heights[-1], 1)
        is_slow = len(heights) > _PATIENCE and heights[-1] - heights[-1 - _PATIENCE] < least_gain
        reach = np.sqrt(sine**2 + cosine**2)
        step = None if is_slow else _step_up(rows, _direction(sine, reach, history), heights[-1])
        if step is None:
            # A pair at its worst angle has no slope either, as with two mirrored components.
            gains = (reach - cosine) / 4
            if gains.max() <= least_gain:
                break
            rows = _turn_pair(rows, sine, cosine, int(gains.argmax()))
            history.clear()
            sine, cosine = _pair_terms(rows)
        else:
            (rows, angles), earlier_sine = step, sine
            sine, cosine = _pair_terms(rows)
            slope_lost = earlier_sine - sine
            if (curvature := float(np.vdot(angles, slope_lost))) > 0:
                history.append(_Step(angles, slope_lost, 1 / curvature))
            else:
                history.clear()
        heights.append(_criterion(rows))
    return rows


def _direction(slope: FloatArray, reach: FloatArray, history: Sequence[_Step]) -> FloatArray:
    """L-BFGS's two loops, around each pair's own curvature at its best angle."""
    angles, shares = slope.copy(), []
    for step in reversed(history):
        shares.append(step.weight * np.vdot(step.angles, angles))
        angles -= shares[-1] * step.slope_lost
    angles /= 4 * reach + _LEAST_CURVATURE
    for step, share in zip(history, reversed(shares), strict=True):
        angles += (share - step.weight * np.vdot(step.slope_lost, angles)) * step.angles
    return angles


def _step_up(
    rows: FloatArray, angles: FloatArray, height: float
) -> tuple[FloatArray, FloatArray] | None:
    identity = np.eye(len(angles))
    for _ in range(_MAX_HALVINGS):
        # Cayley's transform makes a rotation of any antisymmetric matrix.
        turned = rows @ np.linalg.solve(identity - angles / 2, identity + angles / 2)
        if _criterion(turned) > height:
            return turned, angles
        angles = angles / 2
    return None


def _turn_pair(rows: FloatArray, sine: FloatArray, cosine: FloatArray, pair: int) -> FloatArray:
    second, first = divmod(pair, len(sine))
    angle = np.arctan2(sine[second, first], cosine[second, first]) / 4
    plane = (rows[:, first] + 1j * rows[:, second]) * np.exp(-1j * angle)
    turned = rows.copy()
    turned[:, first], turned[:, second] = plane.real, plane.imag
    return turned
