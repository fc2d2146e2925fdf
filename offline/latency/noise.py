"""The background EEG's structure in space and time, and the filters that suppress it."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from p3core.arrays import FloatArray

_SHRINKAGE = 0.03
_SMOOTHING_BINS = 1.5
_LEAST_SHARE = 0.02


def spatial_filter(residuals_uv: FloatArray, pattern: FloatArray) -> FloatArray:
    """Return the (n_channels,) weights that pass `pattern` whole, with the least slow noise.

    `residuals_uv` is (n_trials, n_channels, n_bins): trials less their condition's average.
    """
    slow_uv = gaussian_filter1d(residuals_uv, _SMOOTHING_BINS)
    slow_uv -= slow_uv.mean(axis=-1, keepdims=True)
    covariance = np.tensordot(slow_uv, slow_uv, ((0, 2), (0, 2)))
    floor = _SHRINKAGE * np.trace(covariance) / len(pattern) + 1e-12
    weights = np.linalg.solve(covariance + floor * np.eye(len(pattern)), pattern)
    return weights / (weights @ pattern)


def noise_covariance(residuals_uv: FloatArray) -> FloatArray:
    """(n_trials, n_bins) -> (n_bins, n_bins) of stationary noise, less each trial's mean.

    It is built from differences between bins, which subtracting a baseline does not change.
    """
    n_bins = residuals_uv.shape[1]
    lags = range(1, n_bins)
    halves = [np.mean((residuals_uv[:, lag:] - residuals_uv[:, :-lag]) ** 2) / 2 for lag in lags]
    centring = np.eye(n_bins) - 1 / n_bins
    variances, axes = np.linalg.eigh(-centring @ toeplitz([0, *halves]) @ centring)
    # Beside strong alpha, that estimate can all but miss the slow noise, which then passes for
    # jitter. So no axis gets less than the variance that the trials have along it.
    seen = np.mean((residuals_uv @ centring @ axes) ** 2, axis=0)
    return axes * np.maximum(variances, seen) @ axes.T


def whitener(covariance: FloatArray) -> FloatArray:
    """Return (n_bins, n_bins), which gives that noise unit variance and ignores any offset."""
    variances, axes = np.linalg.eigh(covariance)
    least = max(_LEAST_SHARE * variances.mean(), 1e-12)
    whitening = axes / np.sqrt(np.maximum(np.abs(variances), least))
    return whitening - whitening.mean(axis=0)
