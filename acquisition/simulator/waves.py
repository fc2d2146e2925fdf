"""Brief events (ERP components, blinks, saccades, heartbeats) as functions of time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from p3core.arrays import FloatArray

_REACH_SD = 5


@dataclass(frozen=True)
class Wave:
    """A Gaussian bump in one source, or with `is_step` a smooth step that stays."""

    source: int
    centre_s: float
    sd_s: float
    size: float
    is_step: bool = False
    not_before_s: float = -np.inf

    @property
    def start_s(self) -> float:
        return max(self.centre_s - _REACH_SD * self.sd_s, self.not_before_s)

    @property
    def end_s(self) -> float:
        return max(self.centre_s + _REACH_SD * self.sd_s, self.not_before_s)


def render(waves: Iterable[Wave], n_sources: int, times_s: FloatArray) -> FloatArray:
    """Return the sources' time courses, (n_sources, n_times), at rising times."""
    courses = np.zeros((n_sources, len(times_s)))
    for wave in waves:
        start, stop = np.searchsorted(times_s, (wave.start_s, wave.end_s))
        z = (times_s[start:stop] - wave.centre_s) / wave.sd_s
        shape = ndtr(z) if wave.is_step else np.exp(-(z**2) / 2)
        courses[wave.source, start:stop] += wave.size * shape
        if wave.is_step:
            courses[wave.source, stop:] += wave.size
    return courses


class Track:
    """The waves still to come in a set of sources, and the gains that take them to the leads."""

    def __init__(self, gains: FloatArray) -> None:
        self.gains = gains
        self.waves: list[Wave] = []
        self._level = np.zeros((gains.shape[1], 1))

    def read(self, times_s: FloatArray) -> FloatArray:
        """Return (n_leads, n_times) in µV, and forget the waves that are over."""
        courses = self._level + render(self.waves, len(self._level), times_s)
        for wave in self.waves:
            if wave.is_step and wave.end_s <= times_s[-1]:
                self._level[wave.source] += wave.size
        self.waves = [wave for wave in self.waves if wave.end_s > times_s[-1]]
        return self.gains @ courses
