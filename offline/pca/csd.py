"""Current source density by spherical splines (Perrin et al. 1989)."""

import mne
import numpy as np

from offline.sphere import fit_sphere
from p3core.arrays import FloatArray
from p3core.errors import P3labError

FEWEST_CHANNELS = 12
_CM2_PER_M2 = 1e4
_HEAD_RADII_M = (0.04, 0.14)


def csd_matrix(info: mne.Info, stiffness: float, smoothing: float, n_terms: int) -> FloatArray:
    """Return (n_channels, n_channels), which takes µV to µV/cm². Sources are positive.

    Every channel has a position. The sphere is the one that fits the electrodes best.
    """
    positions_m = np.array([channel["loc"][:3] for channel in info["chs"]])
    if len(positions_m) < FEWEST_CHANNELS:
        raise P3labError(
            f"CSD needs at least {FEWEST_CHANNELS} channels with positions; there are "
            f"{len(positions_m)}. If positions are missing, set reading.montage."
        )
    centre_m, radius_m = fit_sphere(positions_m)
    if not _HEAD_RADII_M[0] < radius_m < _HEAD_RADII_M[1]:
        raise P3labError(
            f"The electrodes do not lie on a head: a sphere through them has a radius of "
            f"{100 * radius_m:.3g} cm. Give their positions with reading.montage."
        )
    impulses = mne.EvokedArray(np.eye(len(positions_m)), info, verbose="error")
    transformed = mne.preprocessing.compute_current_source_density(
        impulses, (*centre_m, radius_m), smoothing, stiffness, n_terms, verbose="error"
    )
    return transformed.get_data() / _CM2_PER_M2
