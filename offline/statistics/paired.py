"""The paired t test."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from p3core.arrays import FloatArray

_ROUNDING = 1e-12


class PairedTest(NamedTuple):
    difference: float
    ci_low: float
    """Of the difference, at 95 %."""
    ci_high: float
    t: float
    df: int
    p: float
    """Two-tailed."""
    d_z: float
    """The mean difference over the SD of the differences."""


def paired_test(first: FloatArray, second: FloatArray) -> PairedTest:
    """Test first − second, each (n_participants,). What cannot be tested is NaN."""
    differences = first - second
    mean, df = float(differences.mean()), len(differences) - 1
    sd = float(differences.std(ddof=1)) if df else 0.0
    if not sd > _ROUNDING * np.abs([first, second]).max():
        return PairedTest(mean, np.nan, np.nan, np.nan, df, np.nan, np.nan)
    error = sd / len(differences) ** 0.5
    t, radius = mean / error, float(stdtrit(df, 0.975)) * error
    p = float(2 * stdtr(df, -abs(t)))
    return PairedTest(mean, mean - radius, mean + radius, t, df, p, mean / sd)
