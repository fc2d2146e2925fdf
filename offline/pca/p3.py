"""The P3 among temporal factors."""

from dataclasses import dataclass

import numpy as np

from offline.pca.factors import temporal_pca
from offline.statistics.presence import Presence, seek_positivity
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError
from p3core.settings import Interval


@dataclass(frozen=True, eq=False)
class P3Factor:
    amplitudes_uv: FloatArray
    """(n_participants,): the factor's voltage at its peak."""
    latency_ms: float
    """All participants share the time course, and so the latency."""


def p3_factor(
    averages_uv: FloatArray, times_ms: FloatArray, window_ms: Interval, channel: int, condition: int
) -> P3Factor:
    """Run one unrestricted Varimax PCA over a cohort, and return its P3.

    `averages_uv` is (n_participants, n_conditions, n_channels, n_times). The P3 is the factor
    that adds most to the mean voltage in `window_ms` at that channel and in that condition, among
    those that peak in the window. Another condition may hold a larger N2 at the same time.
    """
    factors = temporal_pca(averages_uv.reshape(-1, len(times_ms)))
    window = window_slice(times_ms, window_ms)
    amplitudes_uv = factors.amplitudes.reshape(*averages_uv.shape[:-1], -1)
    courses = factors.loadings / factors.loadings.max(axis=0)
    at_channel_uv = amplitudes_uv[:, condition, channel].mean(axis=0)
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
    return P3Factor(amplitudes_uv[:, condition, channel, best], float(times_ms[peaks[best]]))


def factor_presence(amplitudes: FloatArray) -> Presence:
    """Test which of (n_people, ...) amplitudes are more positive than noise would make any.

    A factor has one time course for all, so a wave of three samples can stand for it.
    """
    waves = amplitudes.reshape(len(amplitudes), -1, 1) * np.array([0, 1, 0])
    return seek_positivity(waves, np.array([-100.0, 0, 100]), (0, 0))
