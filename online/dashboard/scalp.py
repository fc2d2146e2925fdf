"""The geometry of head maps."""

import numpy as np

from p3core.arrays import FloatArray
from p3core.channels import Layout

GRID_SIZE = 40
_SPHERE_CENTRE_M = np.array([0, 0.015, 0.04])
_SMOOTHING = 1e-3


def flat_positions(layout: Layout) -> FloatArray:
    """Project the EEG electrodes into the unit disc, nose at +y: (n_channels, 2), NaN if unknown.

    The distance from the middle is proportional to the angle from the vertex.
    """
    positions_m = [
        channel.position_m if channel.kind == "eeg" and channel.position_m else (np.nan,) * 3
        for channel in layout.channels
    ]
    x, y, z = (np.reshape(positions_m, (-1, 3)) - _SPHERE_CENTRE_M).T
    from_vertex, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    distance = from_vertex / np.nanmax(from_vertex, initial=np.pi / 2)
    return np.c_[distance * np.cos(azimuth), distance * np.sin(azimuth)]


def scalp_weights(flat: FloatArray) -> FloatArray:
    """Return (GRID_SIZE, GRID_SIZE, n_channels), which turns voltages into an image, nose up.

    The kernel is the plain distance, which, unlike a spline, levels off beyond the electrodes.
    """
    axis = (np.arange(GRID_SIZE) + 0.5) * 2 / GRID_SIZE - 1
    pixels = (axis - 1j * axis[:, np.newaxis]).ravel()
    sites = flat[:, 0] + 1j * flat[:, 1]
    system = np.ones((len(sites) + 1, len(sites) + 1))
    system[:-1, :-1] = np.abs(sites - sites[:, np.newaxis]) - _SMOOTHING * np.eye(len(sites))
    system[-1, -1] = 0
    at_pixels = np.c_[np.abs(pixels[:, np.newaxis] - sites), np.ones(len(pixels))]
    return (at_pixels @ np.linalg.inv(system)[:, :-1]).reshape(GRID_SIZE, GRID_SIZE, -1)
