"""Each participant's P3 as temporal PCA estimates it, for comparison with other methods."""

from dataclasses import dataclass

import numpy as np

from offline.pca.factors import temporal_pca
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError
from p3core.settings import Interval


@dataclass(frozen=True, eq=False)
class P3Factor:
    amplitudes_uv: FloatArray
    """(..., n_channels): the factor's voltage at its peak."""
    latency_ms: float
    """All participants share the time course, and so the latency."""


def p3_factor(
    averages_uv: FloatArray, times_ms: FloatArray, window_ms: Interval, channel: int
) -> P3Factor:
    """Run one unrestricted Varimax PCA over a cohort, and return its P3.

    `averages_uv` is (..., n_channels, n_times), such as (n_participants, n_conditions, ...).
    The P3 is the factor that adds most to the mean voltage in `window_ms` at the channel with
    the index `channel`, among those that peak in the window.
    """
    factors = temporal_pca(averages_uv.reshape(-1, len(times_ms)))
    window = window_slice(times_ms, window_ms)
    amplitudes_uv = factors.amplitudes.reshape(*averages_uv.shape[:-1], -1)
    courses = factors.loadings / factors.loadings.max(axis=0)
    at_channel_uv = amplitudes_uv[..., channel, :].reshape(-1, courses.shape[1]).mean(axis=0)
    peaks = courses.argmax(axis=0)
    is_candidate = (window.start <= peaks) & (peaks < window.stop)
    added_uv = np.where(is_candidate & (at_channel_uv > 0), at_channel_uv, 0)
    added_uv *= courses[window].mean(axis=0)
    best = int(added_uv.argmax())
    if added_uv[best] <= 0:
        raise P3labError(
            f"No positive PCA factor peaks between {window_ms[0]:g} and {window_ms[1]:g} ms. "
            "Widen the window."
        )
    return P3Factor(amplitudes_uv[..., best], float(times_ms[peaks[best]]))
