"""The sphere on which spherical splines place the electrodes."""

import numpy as np

from p3core.arrays import FloatArray


def fit_sphere(positions_m: FloatArray) -> tuple[FloatArray, float]:
    """(n, 3) -> the best centre and radius. Points in one plane give an infinite radius."""
    # |x - c|² = r² is linear in c and in r² - |c|².
    design = np.column_stack([2 * positions_m, np.ones(len(positions_m))])
    solution, _, rank, _ = np.linalg.lstsq(design, (positions_m**2).sum(axis=1))
    centre_m = solution[:3]
    return centre_m, float(np.sqrt(solution[3] + centre_m @ centre_m)) if rank == 4 else np.inf
