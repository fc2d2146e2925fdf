"""Dipoles that stay in one place, and are free in direction and strength at every sample."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from offline.head.model import LeadField
from offline.head.probes import average_referenced, precision
from p3core.arrays import FloatArray

_RIDGE = 0.001
_STEP_M = 0.01
_NUDGE = 1e-7  # Of a step.
_PENALTY_PER_M = 3.0  # Outside the brain the fit is flat, so this leads a dipole back in.


@dataclass(frozen=True)
class RotatingDipoles:
    """From front to back. Vectors are in the head model's MRI coordinates."""

    positions_m: FloatArray
    """(n_dipoles, 3)."""
    gains: FloatArray
    """(n_channels, n_dipoles, 3), in V per A·m."""
    filters: FloatArray
    """(n_dipoles, 3, n_channels): from potentials (V) to moments (A·m)."""
    residual_variance: float
    are_given: bool = False
    """Whether places and directions come from a cohort's model, which has passed the rules."""


def fit_rotating(
    field: LeadField, potentials_v: FloatArray, starts_m: FloatArray, pull_per_m: float = 0
) -> RotatingDipoles:
    """Fit all of the average-referenced (n_channels, n_times) jointly, by least squares.

    A dipole that moves d from its start adds (`pull_per_m` * d)² to the residual variance.
    """
    # The fit depends on the data through their covariance alone, which fewer columns can hold.
    axes, sizes, _ = np.linalg.svd(potentials_v / np.linalg.norm(potentials_v), full_matrices=False)
    data = (axes * sizes)[:, sizes > 1e-3]

    n_dipoles, starts_m = len(starts_m), field.head.pull_inside(starts_m)
    # Row 0 is the place itself; each other row nudges one dipole along one axis.
    nudges_m = _NUDGE * _STEP_M * np.eye(4, 3, -1)[:, np.newaxis]
    rows = np.vstack([np.zeros(n_dipoles), np.kron(np.eye(n_dipoles), [[1], [2], [3]])])
    variants = rows.astype(int), np.arange(n_dipoles)

    @lru_cache(maxsize=1)
    def misfits(*steps: float) -> FloatArray:
        """The slopes cost little more than the misfit, if they are computed along with it."""
        asked_m = starts_m + _STEP_M * np.reshape(steps, (-1, 3)) + nudges_m
        positions_m = field.head.pull_inside(asked_m.reshape(-1, 3))
        nudged = _scaled(field.gains(positions_m))[0].reshape(len(data), 4, n_dipoles, 3)
        gains = nudged[:, *variants].swapaxes(0, 1).reshape(len(rows), len(data), -1)
        moments = _ridge_inverse(gains) @ data
        outside_m = (asked_m - positions_m.reshape(asked_m.shape))[variants]
        pulls = pull_per_m * (asked_m - starts_m)[variants]
        parts = data - gains @ moments, _RIDGE**0.5 * moments, _PENALTY_PER_M * outside_m, pulls
        return np.hstack([part.reshape(len(rows), -1) for part in parts])

    steps = least_squares(
        lambda steps: misfits(*steps)[0],
        np.zeros(starts_m.size),
        lambda steps: (misfits(*steps)[1:] - misfits(*steps)[0]).T / _NUDGE,
        ftol=1e-5,
        max_nfev=200,
    ).x
    positions_m = field.head.pull_inside(starts_m + _STEP_M * steps.reshape(-1, 3))
    positions_m = positions_m[np.argsort(-positions_m[:, 1])]
    gains = field.gains(positions_m)
    scaled, scales = _scaled(gains)
    inverse = _ridge_inverse(scaled)
    residual_v = potentials_v - scaled @ (inverse @ potentials_v)
    return RotatingDipoles(
        positions_m,
        gains,
        inverse.reshape(len(positions_m), 3, -1) / scales[:, np.newaxis, np.newaxis],
        float((residual_v**2).sum() / (potentials_v**2).sum()),
    )


def given_dipoles(
    field: LeadField,
    potentials_v: FloatArray,
    noise_v2: FloatArray,
    positions_m: FloatArray,
    orientations: FloatArray,
    n_wanted: int,
) -> RotatingDipoles:
    """Leave only the strengths free, and estimate them by least squares weighted by the noise.

    The dipoles after the first `n_wanted` only take up other activity, and are not returned.
    """
    gains = field.gains(positions_m)
    fields = np.einsum("cdk,dk->dc", gains, orientations)
    weighted = fields @ precision(average_referenced(noise_v2))
    filters = np.linalg.solve(weighted @ fields.T, weighted)
    filters = orientations[..., np.newaxis] * filters[:, np.newaxis]
    residual_v = potentials_v - np.linalg.pinv(fields) @ (fields @ potentials_v)
    residual_variance = float((residual_v**2).sum() / (potentials_v**2).sum())
    wanted = positions_m[:n_wanted], gains[:, :n_wanted], filters[:n_wanted]
    return RotatingDipoles(*wanted, residual_variance, are_given=True)


def _scaled(gains: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give deep and shallow dipoles the same size, so that the ridge favours neither."""
    scales = np.sqrt((gains**2).sum(axis=(0, 2)) / 3)
    return (gains / scales[:, np.newaxis]).reshape(len(gains), -1), scales


def _ridge_inverse(gains: FloatArray) -> FloatArray:
    # Without the ridge, two dipoles close in on each other with huge moments that cancel.
    return np.linalg.inv(gains.mT @ gains + _RIDGE * np.eye(gains.shape[-1])) @ gains.mT
