"""How many factors are rotated."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
from scipy.linalg import eigvalsh

from p3core.arrays import FloatArray
from p3core.errors import P3labError

Retention = int | float | Literal["parallel"] | None
"""A count, a share of the variance below 1, 'parallel', or None for all."""

_RANK_TOLERANCE = 1e-4
_ROUNDING = 1e-12
_N_RANDOM = 19


def check_retention(n_factors: object) -> None:
    is_count = isinstance(n_factors, Integral) and not isinstance(n_factors, bool)
    is_share = isinstance(n_factors, Real) and 0 < float(n_factors) < 1
    is_word = isinstance(n_factors, str) and n_factors == "parallel"
    if not (n_factors is None or is_word or is_share or (is_count and n_factors >= 1)):  # type: ignore[operator]
        raise P3labError(
            "n_factors must be a whole number from 1, a share of the variance such as 0.99, "
            f"'parallel' or None (all), but is {n_factors!r}."
        )


def count_factors(
    n_factors: Retention, covariance: FloatArray, variances: FloatArray, n_cases: int
) -> int:
    """`variances` are the covariance matrix's eigenvalues, largest first."""
    n_real = int((variances > _ROUNDING * variances[0]).sum())
    if n_factors is None:
        # Kayser and Tenke take the rank from the correlations, but factor the covariances.
        return min(int((_correlation_spectrum(covariance) > _RANK_TOLERANCE).sum()), n_real)
    if isinstance(n_factors, str):
        return min(_parallel_analysis(covariance, n_cases), n_real)
    if n_factors < 1:
        explained = np.cumsum(variances) / np.trace(covariance)
        return min(int(np.searchsorted(explained, n_factors)) + 1, n_real)
    if n_factors > n_real:
        raise P3labError(
            f"{n_factors} factors were asked for, but the data hold only {n_real}. Ask for fewer."
        )
    return int(n_factors)


def _correlation_spectrum(covariance: np.ndarray) -> FloatArray:
    sds = np.sqrt(np.diag(covariance))
    return eigvalsh(covariance / np.outer(sds, sds))[::-1].astype(np.float64)


def _parallel_analysis(covariance: FloatArray, n_cases: int) -> int:
    """Horn (1965): keep the leading eigenvalues that beat those of noise, and at least one.

    To beat the largest of 19 random draws is a test at the 5 % level.
    """
    rng = np.random.default_rng(0)
    draws = (rng.standard_normal((len(covariance), n_cases)) for _ in range(_N_RANDOM))
    # Single precision takes half the time.
    covariances = (np.atleast_2d(np.cov(x, dtype=np.float32)) for x in draws)
    chance = np.max([_correlation_spectrum(each) for each in covariances], axis=0)
    return max(int(np.cumprod(_correlation_spectrum(covariance) > chance).sum()), 1)
