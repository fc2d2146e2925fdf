"""Brings a file's electrode positions, whatever their origin and unit, into head coordinates."""

import numpy as np
from scipy.spatial.transform import Rotation

from p3core.arrays import FloatArray
from p3core.positions import template_positions

_HEAD_RADIUS_M = 0.095
_CENTRE_M = np.array([0.0, 0.0, 0.04])
"""Of the sphere that fits the scalp, which lies above the plane of ears and nasion."""
_FEWEST_TO_FIT = 5
_WORST_FIT_M = 0.025
_SPHERE_TOLERANCE = 0.01


def to_head_coordinates(positions: dict[str, FloatArray]) -> dict[str, FloatArray]:
    """Turn, shift and scale the cap as a whole until its known sites lie on the template's."""
    names, points = list(positions), np.array(list(positions.values()))
    templates = template_positions(names)
    is_known = np.array([position is not None for position in templates])
    known, targets = points[is_known], np.array([at for at in templates if at is not None])
    radii = np.linalg.norm(points, axis=1)
    if is_known.all() and len(names) < _FEWEST_TO_FIT:
        return dict(zip(names, targets, strict=True))
    if len(known) >= _FEWEST_TO_FIT and np.linalg.matrix_rank(known - known.mean(axis=0)) > 1:
        source, target = known - known.mean(axis=0), targets - targets.mean(axis=0)
        rotation, _ = Rotation.align_vectors(target, source)
        scale = np.linalg.norm(target) / np.linalg.norm(source)
        fitted = scale * rotation.apply(points - known.mean(axis=0)) + targets.mean(axis=0)
        # BioSemi's A1 or C3, say, are not the 10-20 sites of those names.
        if np.linalg.norm(fitted[is_known] - targets, axis=1).mean() < _WORST_FIT_M:
            if np.ptp(radii) < _SPHERE_TOLERANCE * radii.max():  # Nothing here was measured.
                fitted[is_known] = targets
            return dict(zip(names, fitted, strict=True))
    return dict(zip(names, points * _HEAD_RADIUS_M / np.median(radii) + _CENTRE_M, strict=True))
