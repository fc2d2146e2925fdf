"""A solved three-layer boundary-element head, and its lead field at any place in the brain."""

from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from scipy.spatial import KDTree

from p3core.arrays import FloatArray, IntArray

_SKULL_CLEARANCE_M = 0.005  # The boundary-element solution is inexact nearer to the skull.
_POSITIONS_AT_ONCE = 64


@dataclass(frozen=True)
class HeadModel:
    """Positions are in the MRI's surface coordinates, in metres."""

    scalp_m: FloatArray
    scalp_triangles: IntArray
    inner_skull_m: FloatArray
    vertices_m: FloatArray
    """(n_vertices, 3): those of all three surfaces."""
    transfer: FloatArray
    """(n_scalp_vertices, n_vertices): scalp potentials from those in an infinite medium."""
    head_to_mri: FloatArray
    mri_to_mni: FloatArray
    """(4, 4) like `head_to_mri`, to MNI152 coordinates in metres."""
    is_template: bool

    def to_mni_mm(self, positions_m: FloatArray) -> FloatArray:
        return 1000 * mne.transforms.apply_trans(self.mri_to_mni, positions_m)

    def from_mni_mm(self, positions_mm: FloatArray) -> FloatArray:
        return mne.transforms.apply_trans(np.linalg.inv(self.mri_to_mni), positions_mm / 1000)

    @cached_property
    def centre_m(self) -> FloatArray:
        return self.inner_skull_m.mean(axis=0)

    @cached_property
    def scalp(self) -> "Surface":
        return Surface(self.scalp_m, self.scalp_triangles, self.centre_m)

    @cached_property
    def _skull_rays(self) -> tuple[KDTree, FloatArray]:
        outward_m = self.inner_skull_m - self.centre_m
        radii_m = np.linalg.norm(outward_m, axis=1)
        return KDTree(outward_m / radii_m[:, np.newaxis]), radii_m

    def pull_inside(self, positions_m: FloatArray) -> FloatArray:
        """Move (n, 3) positions towards the centre until they are clear of the skull."""
        outward_m = positions_m - self.centre_m
        distances_m = np.maximum(np.linalg.norm(outward_m, axis=1, keepdims=True), 1e-9)
        directions, radii_m = self._skull_rays
        gaps, nearest = directions.query(outward_m / distances_m, k=4)
        # The fourth vertex gets no weight, which keeps the limit continuous for an optimiser.
        weights = gaps[:, -1:] - gaps + 1e-12
        limits_m = (radii_m[nearest] * weights).sum(axis=1) / weights.sum(
            axis=1
        ) - _SKULL_CLEARANCE_M
        return self.centre_m + outward_m * np.minimum(1, limits_m[:, np.newaxis] / distances_m)


class LeadField:
    """The average-referenced potentials that dipoles cause at a set of electrodes."""

    def __init__(self, head: HeadModel, electrodes_m: FloatArray) -> None:
        """`electrodes_m` is (n_channels, 3) in MRI coordinates; each is moved onto the scalp."""
        self.head = head
        hits, weights = head.scalp.cross(electrodes_m - head.centre_m)
        self.electrodes_m = np.einsum("ec,eck->ek", weights, head.scalp_m[hits])
        transfer = np.einsum("ec,ecv->ev", weights, head.transfer[hits])
        self._transfer = transfer - transfer.mean(axis=0)
        self._vertices_m = np.ascontiguousarray(head.vertices_m.T)

    def gains(self, positions_m: FloatArray) -> FloatArray:
        """(n_dipoles, 3) -> (n_channels, n_dipoles, 3), in V per A·m."""
        gains = np.empty((len(self._transfer), len(positions_m), 3))
        for start in range(0, len(positions_m), _POSITIONS_AT_ONCE):
            part = slice(start, start + _POSITIONS_AT_ONCE)
            offsets_m = self._vertices_m - positions_m[part, :, np.newaxis]
            squares = np.einsum("dkv,dkv->dv", offsets_m, offsets_m)
            offsets_m /= (squares * np.sqrt(squares))[:, np.newaxis]
            potentials = self._transfer @ offsets_m.reshape(-1, offsets_m.shape[-1]).T
            gains[:, part] = potentials.reshape(len(gains), -1, 3)
        return gains


def solution_arrays(bem: mne.bem.ConductorModel) -> dict[str, np.ndarray]:
    """Return the geometry fields of a `HeadModel`, from MNE's three-layer solution."""
    surfaces = bem["surfs"]
    scalp, _, inner_skull = surfaces
    by_vertex = np.repeat(bem["source_mult"], [len(surface["rr"]) for surface in surfaces])
    return {
        "scalp_m": scalp["rr"].astype(float),
        "scalp_triangles": scalp["tris"].astype(np.int64),
        "inner_skull_m": inner_skull["rr"].astype(float),
        "vertices_m": np.concatenate([surface["rr"] for surface in surfaces], dtype=float),
        "transfer": bem["solution"][: len(scalp["rr"])] * by_vertex / (4 * np.pi),
    }


class Surface:
    """A closed surface, as seen from a point within."""

    def __init__(self, vertices_m: FloatArray, triangles: IntArray, origin_m: FloatArray) -> None:
        self._triangles = triangles
        self._to_weights = np.linalg.pinv((vertices_m[triangles] - origin_m).mT).reshape(-1, 3)

    def cross(self, directions: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return where rays first leave it: three vertices and their weights per ray."""
        weights = (self._to_weights @ directions.T).reshape(len(self._triangles), 3, -1)
        nearness = weights.sum(axis=1)
        is_hit = weights.min(axis=1) >= -1e-9 * np.abs(nearness)
        first = np.where(is_hit, nearness, -np.inf).argmax(axis=0)
        found = weights[first, :, np.arange(len(directions))]
        return self._triangles[first], found / found.sum(axis=1, keepdims=True)
