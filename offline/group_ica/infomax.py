"""Logistic Infomax, as in EEGLAB's runica but without its bias term, solved by Picard."""

import warnings

import numpy as np
from picard import picard

from p3core.arrays import FloatArray

_TOLERANCE = 1e-4
_MAX_ITERATIONS = 300
_COARSE_SAMPLES = 12_000
_ROUGH_TOLERANCE = 1e-3  # Still below what resampling changes.


class _Logistic:
    """Picard's density interface. Single precision is several times faster, and ample."""

    def log_lik(self, sources: FloatArray) -> FloatArray:
        size = np.abs(sources, dtype=np.float32)
        return (size + 2 * np.log(1 + np.exp(-size))).astype(np.float64)

    def score_and_der(self, sources: FloatArray) -> tuple[FloatArray, FloatArray]:
        score = np.tanh(sources.astype(np.float32) / 2)
        return score.astype(np.float64), ((1 - score * score) / 2).astype(np.float64)


def infomax(whitened: FloatArray, start: FloatArray, tolerance: float = _TOLERANCE) -> FloatArray:
    """(k, n_samples) -> the unmixing matrix (k, k), climbed to from `start`."""
    # Neighbouring samples are alike, so a thinned copy finds the way and all samples finish it.
    stride = whitened.shape[1] // _COARSE_SAMPLES | 1
    if stride > 1:
        start = _solve(whitened[:, ::stride], start, _ROUGH_TOLERANCE)
    return _solve(whitened, start, tolerance)


def resampled_run(run: int, whitened: FloatArray, seed: int) -> FloatArray:
    """(k, n_trials, n_times) -> (k, k): Infomax from a random start on a bootstrap of trials."""
    rng = np.random.default_rng([seed, run])
    n_components, n_trials, _ = whitened.shape
    start = np.linalg.qr(rng.standard_normal((n_components, n_components)))[0]
    drawn = whitened.take(rng.integers(n_trials, size=n_trials), axis=1)
    return infomax(drawn.reshape(n_components, -1), start, _ROUGH_TOLERANCE)


def _solve(whitened: FloatArray, start: FloatArray, tolerance: float) -> FloatArray:
    with warnings.catch_warnings():
        # Gaussian components have no optimum to converge to; their low stability reports that.
        warnings.filterwarnings("ignore", "Picard did not converge")
        return picard(
            whitened,
            fun=_Logistic(),
            check_fun=False,
            ortho=False,
            extended=False,
            whiten=False,
            centering=False,
            w_init=start,
            tol=tolerance,
            max_iter=_MAX_ITERATIONS,
        )[1]
