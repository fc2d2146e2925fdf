"""The one rule by which any recipe may call something a P3, a P3a or a P3b.

Every method finds some peak in noise. So a method's best positive peak is compared with the best
that it finds once the response is taken away. Reversing the sign of random people, or of random
trials, does that: it keeps the noise as it is, and cancels whatever is locked to the stimulus.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from offline.statistics.permutation import SignFlips, corrected_p
from offline.statistics.stating import ALPHA, NBSP, number, p_clause
from p3core.arrays import FloatArray
from p3core.settings import Interval

FEWEST_UNITS = 5
"""With fewer people or trials, no peak can stand out."""

_SMOOTHING_SD_MS = 20
_STEP_MS = 10
_N_FLIPS = 499


@dataclass(frozen=True)
class Presence:
    """Each array has a value for each candidate."""

    p_values: FloatArray
    """Of its most consistent peak, corrected for the search over candidates and times."""
    latencies_ms: FloatArray
    """Of its highest peak that stands out, or else of that one; NaN if it has no positive peak."""
    heights: FloatArray
    """Of that peak, in the unit of the waves."""
    n_units: int

    @property
    def is_found(self) -> bool:
        return self.p <= ALPHA

    @property
    def p(self) -> float:
        return float(self.p_values.min(initial=1))

    @property
    def candidate(self) -> int:
        """The highest of the candidates that stand out, or else the one that comes nearest."""
        return int(np.argmax(np.where(self.p_values <= max(ALPHA, self.p), self.heights, -1)))

    @property
    def latency_ms(self) -> float:
        return float(self.latencies_ms[self.candidate])


@dataclass(frozen=True)
class Component:
    """What a recipe sought in a cohort. The sizes mean nothing unless it was found."""

    name: str
    presence: Presence
    amplitude_uv: float
    latency_ms: float

    @property
    def sentence(self) -> str:
        if self.presence.n_units < FEWEST_UNITS:
            return (
                f"No {self.name} is named: it takes {FEWEST_UNITS} people to tell one from noise."
            )
        p = p_clause(self.presence.p)
        if not self.presence.is_found:
            return f"No {self.name} stands out from what this method finds in noise ({p})."
        size = f" of {number(self.amplitude_uv, 1)}{NBSP}µV" * math.isfinite(self.amplitude_uv)
        time = f" at {number(self.latency_ms, 0)}{NBSP}ms" * math.isfinite(self.latency_ms)
        return f"A {self.name}{size}{time} stands out from what this method finds in noise ({p})."


def seek_positivity(waves: FloatArray, times_ms: FloatArray, window_ms: Interval) -> Presence:
    """Test whether any candidate has a positive peak in the window that noise does not explain.

    `waves` is (n_units, n_candidates, n_times), and units are people or one person's trials. The
    test holds only if the candidates and their polarity would be the same with any unit's sign
    reversed, or if they were fitted to other data than the unit's own. Units with NaN are left out.
    """
    waves = waves[np.isfinite(waves).all(axis=(1, 2))]
    n_units, n_candidates, _ = waves.shape
    sample_ms = times_ms[1] - times_ms[0]
    step = max(int(_STEP_MS / sample_ms), 1)
    # A peak on the window's edge is known by its neighbours outside.
    reach_ms = step * sample_ms + 1e-6
    is_near = (times_ms >= window_ms[0] - reach_ms) & (times_ms <= window_ms[1] + reach_ms)
    points = np.flatnonzero(is_near)[::step]
    if n_units < 2 or len(points) < 3 or not n_candidates:
        nothing = np.zeros(n_candidates)
        return Presence(nothing + 1, nothing + np.nan, nothing, n_units)
    smooth = gaussian_filter1d(waves, _SMOOTHING_SD_MS / sample_ms, output=float)[..., points]
    flips = SignFlips([smooth])
    signs = np.vstack([flips.unflipped, flips.signs(_N_FLIPS, seed=0)])
    signs = np.vstack([signs, -signs])
    means, errors = (each.reshape(len(signs), n_candidates, -1) for each in flips.moments(signs))
    inner = means[..., 1:-1]
    is_peak = (inner > 0) & (inner > means[..., :-2]) & (inner >= means[..., 2:])
    t = is_peak * inner / np.sqrt(errors[..., 1:-1])
    p = corrected_p(t[0], t[1:].max(axis=(1, 2)))
    p_values, heights = p.min(axis=1), is_peak[0] * inner[0]
    best = (heights * (p <= np.maximum(p_values, ALPHA)[:, np.newaxis])).argmax(axis=1)
    latencies_ms = np.where(heights.any(axis=1), times_ms[points[best + 1]], np.nan)
    return Presence(p_values, latencies_ms, heights[np.arange(n_candidates), best], n_units)
