"""Values on the cortical grid as pictures and as files."""

from collections.abc import Sequence
from pathlib import Path

import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from offline.head.cortex import GRID_MM, cortex
from p3core.arrays import FloatArray

_VIEWS = ((0, "P", "A"), (1, "L", "R"), (2, "L", "R"))
"""The axis that is looked along, and what lies at the picture's left and right."""


def draw_projections(row: Sequence[Axes], values: FloatArray, is_signed: bool) -> AxesImage:
    """Draw the extreme of (n_voxels,) along each axis. NaN leaves the grey outline visible."""
    volume, corner_mm = _volume(values)
    is_cortex = _volume(np.ones(len(values)))[0] == 1
    limit = float(np.nanmax(np.abs(values)))
    low_mm = corner_mm - GRID_MM / 2
    high_mm = low_mm + GRID_MM * np.array(volume.shape)
    peak_mm = cortex().mni_mm[np.nanargmax(np.abs(values))]
    for axes, (along, left, right) in zip(row, _VIEWS, strict=True):
        across, up = (axis for axis in range(3) if axis != along)
        extent = (low_mm[across], high_mm[across], low_mm[up], high_mm[up])
        extremes = np.nan_to_num(np.abs(volume), nan=-1).argmax(axis=along, keepdims=True)
        seen = np.take_along_axis(volume, extremes, along).squeeze(along)
        axes.imshow(is_cortex.any(along).T, "Greys", vmin=0, vmax=5, origin="lower", extent=extent)
        image = axes.imshow(
            seen.T,
            "RdBu_r" if is_signed else "YlOrRd",
            vmin=-limit * is_signed,
            vmax=limit,
            origin="lower",
            extent=extent,
        )
        axes.plot(peak_mm[across], peak_mm[up], "o", mfc="white", mec="black", markersize=4)
        for x, letter in ((0.06, left), (0.94, right)):
            axes.text(x, 1, letter, transform=axes.transAxes, fontsize=8, ha="center", va="top")
        axes.set_axis_off()
    return image


def write_nifti(path: Path, values: FloatArray) -> None:
    """Save (n_voxels,) or (n_voxels, n_volumes) in MNI152 space, with 0 outside the cortex."""
    volume, corner_mm = _volume(values)
    affine = nibabel.affines.from_matvec(GRID_MM * np.eye(3), corner_mm)
    image = nibabel.Nifti1Image(np.nan_to_num(volume).astype(np.float32), affine)
    image.set_sform(affine, code="mni")
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)


def _volume(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    corner_mm = cortex().mni_mm.min(axis=0)
    indices = np.rint((cortex().mni_mm - corner_mm) / GRID_MM).astype(int)
    volume = np.full((*(indices.max(axis=0) + 1), *values.shape[1:]), np.nan)
    volume[tuple(indices.T)] = values
    return volume, corner_mm
