"""Exact low-resolution tomography (eLORETA; Pascual-Marqui 2007)."""

import numpy as np

from offline.head.cortex import cortex
from offline.head.model import LeadField
from p3core.arrays import FloatArray

_MAX_ITERATIONS = 50
_TOLERANCE = 1e-5


def cortex_kernel(field: LeadField, regularisation: float) -> FloatArray:
    """Return the eLORETA kernel for the voxels of `cortex()`."""
    positions_m = field.head.pull_inside(field.head.from_mni_mm(cortex().mni_mm))
    return eloreta_kernel(field.gains(positions_m), regularisation)


def eloreta_kernel(gains: FloatArray, regularisation: float) -> FloatArray:
    """Return the linear map from potentials (V, any reference) to currents (A·m).

    Parameters
    ----------
    gains : (n_channels, n_voxels, 3)
        Average-referenced, in V per A·m.
    regularisation : float
        As a share of the model covariance's mean eigenvalue; MNE's lambda2.

    Returns
    -------
    kernel : (n_voxels, 3, n_channels)
    """
    n_channels = len(gains)
    by_voxel = np.ascontiguousarray(gains.transpose(1, 2, 0))
    flat = by_voxel.reshape(-1, n_channels)
    centring = np.eye(n_channels) - 1 / n_channels
    priors = np.tile(np.eye(3), (len(by_voxel), 1, 1))
    for _ in range(_MAX_ITERATIONS):
        covariance = flat.T @ (priors @ by_voxel).reshape(flat.shape)
        scale = np.trace(covariance) / (n_channels - 1)
        priors /= scale
        precision = np.linalg.pinv(
            covariance / scale + regularisation * centring, rtol=1e-10, hermitian=True
        )
        whitened = (flat @ precision).reshape(by_voxel.shape)
        kernel = priors @ whitened
        values, vectors = np.linalg.eigh(whitened @ by_voxel.mT)
        updated = (vectors / np.sqrt(values)[:, np.newaxis]) @ vectors.mT
        change = updated / np.linalg.norm(updated) - priors / np.linalg.norm(priors)
        if np.linalg.norm(change) < _TOLERANCE:
            break
        priors = updated
    return kernel
