"""The template head: fsaverage's scalp and inner skull from MNE, and a skull between them."""

from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull

from offline.head.cache import cached_arrays
from offline.head.model import HeadModel, Surface, solution_arrays
from p3core.arrays import FloatArray, IntArray

FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429e-3],
        [0.0146, 1.0009, -0.0024, 1.5496e-3],
        [-0.0130, -0.0093, 0.9971, 1.1840e-3],
        [0, 0, 0, 1],
    ]
)
"""FreeSurfer's linear map between the two templates, in metres."""

_N_VERTICES = 642  # A FreeSurfer surface's first 642 vertices are its third icosahedral level.
_GAP_RANGE_M = (0.008, 0.03)  # From inner skull to scalp; the upper limit cuts off the neck.
_MAX_SKULL_M = 0.007
_SKULL_S_PER_M = 0.006
_SOFT_TISSUE_S_PER_M = 0.3


@cache
def template_head() -> HeadModel:
    arrays = cached_arrays("template-head", lambda: solution_arrays(template_bem()))
    head_to_mri = mne.read_trans(FSAVERAGE / "fsaverage-trans.fif", verbose="error")["trans"]
    return HeadModel(
        **arrays, head_to_mri=head_to_mri, mri_to_mni=MNI305_TO_MNI152, is_template=True
    )


def template_bem() -> mne.bem.ConductorModel:
    """Solve three nested surfaces that share their rays from the brain's centre."""
    scalp, inner_skull = (
        mne.read_bem_surfaces(FSAVERAGE / f"fsaverage-{name}.fif", verbose="error")[0]
        for name in ("head", "inner_skull-bem")
    )
    centre_m = inner_skull["rr"].mean(axis=0)
    outward_m = inner_skull["rr"][:_N_VERTICES] - centre_m
    inner_m = np.linalg.norm(outward_m, axis=1, keepdims=True)
    directions = outward_m / inner_m
    hits, weights = Surface(scalp["rr"], scalp["tris"], centre_m).cross(directions)
    on_scalp_m = np.einsum("rc,rck->rk", weights, scalp["rr"][hits]) - centre_m
    gap_m = np.clip(np.linalg.norm(on_scalp_m, axis=1, keepdims=True) - inner_m, *_GAP_RANGE_M)
    layers = (
        (FIFF.FIFFV_BEM_SURF_ID_HEAD, _SOFT_TISSUE_S_PER_M, gap_m),
        (FIFF.FIFFV_BEM_SURF_ID_SKULL, _SKULL_S_PER_M, np.minimum(gap_m / 2, _MAX_SKULL_M)),
        (FIFF.FIFFV_BEM_SURF_ID_BRAIN, _SOFT_TISSUE_S_PER_M, 0),
    )
    triangles = _outward_triangles(directions)
    surfaces = [
        {
            "id": kind,
            "sigma": conductivity,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": centre_m + directions * (inner_m + height_m),
            "np": _N_VERTICES,
            "tris": triangles,
            "ntri": len(triangles),
        }
        for kind, conductivity, height_m in layers
    ]
    for surface in surfaces:
        mne.surface.complete_surface_info(surface, copy=False, verbose="error")
    return mne.make_bem_solution(surfaces, verbose="error")


def _outward_triangles(directions: FloatArray) -> IntArray:
    triangles = ConvexHull(directions).simplices.astype(np.int64)
    faces_inward = np.linalg.det(directions[triangles]) < 0
    triangles[faces_inward] = triangles[faces_inward, ::-1]
    return triangles
