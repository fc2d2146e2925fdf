"""Logistic Infomax, as in EEGLAB's runica but without its bias term.

The solver is Picard's (Ablin, Cardoso and Gramfort 2018): L-BFGS on the relative gradient, from an
approximate Hessian. ICASSO needs hundreds of runs, and python-picard has neither single precision
nor weights for a bootstrap's repeated trials, which together make a run several times faster.
"""

from collections import deque

import numpy as np

from p3core.arrays import FloatArray

_TOLERANCE = 1e-4
_MAX_ITERATIONS = 300
_COARSE_SAMPLES = 12_000
ROUGH_TOLERANCE = 1e-3  # Still below what resampling changes.
_MEMORY = 7
_LEAST_CURVATURE = 0.01
_N_HALVINGS = 10


def infomax(
    whitened: FloatArray,
    start: FloatArray,
    tolerance: float = _TOLERANCE,
    weights: FloatArray | None = None,
) -> FloatArray:
    """(k, n_samples) -> the unmixing matrix (k, k), climbed to from `start`."""
    weights = np.ones(whitened.shape[1]) if weights is None else weights
    # Neighbouring samples are alike, so a thinned copy finds the way and all samples finish it.
    stride = whitened.shape[1] // _COARSE_SAMPLES | 1
    if stride > 1:
        start = _solve(whitened[:, ::stride], weights[::stride], start, ROUGH_TOLERANCE)
    return _solve(whitened, weights, start, tolerance)


def random_start(n_components: int, rng: np.random.Generator) -> FloatArray:
    return np.linalg.qr(rng.standard_normal((n_components, n_components)))[0]


def resampled_run(run: int, whitened: FloatArray, seed: int) -> FloatArray:
    """(k, n_trials, n_times) -> (k, k): Infomax from a random start on a bootstrap of trials."""
    rng = np.random.default_rng([seed, run])
    n_components, n_trials, n_times = whitened.shape
    start = random_start(n_components, rng)
    trials, counts = np.unique(rng.integers(n_trials, size=n_trials), return_counts=True)
    drawn = whitened.take(trials, axis=1).reshape(n_components, -1)
    return infomax(drawn, start, ROUGH_TOLERANCE, np.repeat(1.0 * counts, n_times))


def _solve(
    whitened: FloatArray, weights: FloatArray, unmixing: FloatArray, tolerance: float
) -> FloatArray:
    """Gaussian components have no optimum to converge to; their low stability reports that."""
    data, shares = whitened.astype(np.float32), (weights / weights.sum()).astype(np.float32)
    identity = np.eye(len(data))

    def evaluate(matrix: FloatArray) -> tuple[float, np.ndarray, np.ndarray]:
        halves = (matrix / 2).astype(np.float32) @ data
        scores = np.tanh(halves)
        # log cosh u = |u| − log(1 + |tanh u|), which cannot overflow.
        terms = (np.abs(halves) - np.log(1 + np.abs(scores))) * shares
        loss = 2 * terms.sum(axis=0).sum(dtype=np.float64) - np.linalg.slogdet(matrix)[1]
        return loss, halves, scores

    loss, halves, scores = evaluate(unmixing)
    memory: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_MEMORY)
    before: tuple[FloatArray, FloatArray] | None = None
    for _ in range(_MAX_ITERATIONS):
        weighted = scores * shares
        gradient = 2 * (weighted @ halves.T) - identity
        if np.abs(gradient).max() < tolerance:
            break
        if before and np.vdot(before[0], gradient - before[1]) > 0:
            memory.append((before[0], gradient - before[1]))
        curvatures = 2.0 * ((shares - weighted * scores) @ (halves * halves).T).astype(np.float64)
        step = -_times_inverse_hessian(gradient, curvatures, memory)
        for _ in range(_N_HALVINGS):
            moved = unmixing + step @ unmixing
            if (found := evaluate(moved))[0] < loss:
                unmixing, (loss, halves, scores), before = moved, found, (step, gradient)
                break
            step = step / 2
        else:
            if not memory:  # Nothing is left to gain in single precision.
                break
            memory.clear()
            before = None
    return unmixing


def _times_inverse_hessian(
    gradient: FloatArray, curvatures: FloatArray, memory: deque[tuple[FloatArray, FloatArray]]
) -> FloatArray:
    """L-BFGS's two loops, around a Hessian that couples each entry with its transpose alone."""
    sizes = []
    for step, change in reversed(memory):
        sizes.append(np.vdot(step, gradient) / np.vdot(step, change))
        gradient = gradient - sizes[-1] * change
    lowest = (curvatures + curvatures.T - np.sqrt((curvatures - curvatures.T) ** 2 + 4)) / 2
    raised = curvatures + np.maximum(_LEAST_CURVATURE - lowest, 0)
    direction = (raised.T * gradient - gradient.T) / (raised * raised.T - 1)
    np.fill_diagonal(direction, gradient.diagonal() / (curvatures.diagonal() + 1))
    for (step, change), size in zip(memory, reversed(sizes), strict=True):
        direction += (size - np.vdot(change, direction) / np.vdot(step, change)) * step
    return direction
