"""The [time-frequency] table of a study, and the wavelets that follow from it."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from offline.preprocessing.settings import check_interval
from p3core.arrays import BoolArray, FloatArray
from p3core.settings import Interval, Settings, TextList

_REACH_SDS = 2.5  # Under 1 % of a wavelet lies beyond, on either side.
_EARLIEST_MS = -5000


class Band(Settings):
    frequencies_hz: Interval
    window_ms: Interval


class TimeFrequencySettings(Settings):
    channels: TextList = Field((), max_length=32)
    """Where the bands are scored and clusters are sought; by default scoring's channels."""
    frequencies_hz: Interval = (2, 30)
    """The lowest and the highest wavelet."""
    n_frequencies: int = Field(16, ge=2, le=100)
    """How many wavelets there are. They are spaced by equal ratios."""
    n_cycles: Interval = (2, 7)
    """Of the lowest and of the highest wavelet. More cycles sharpen frequency and blur time."""
    baseline_ms: Interval = (-500, -200)
    """Power is given as the change from here, in percent. It should end before the stimulus,
    because a wavelet spreads the response backwards in time."""
    bands: dict[str, Band] = Field(
        {
            "delta": Band(frequencies_hz=(2, 4), window_ms=(240, 600)),
            "theta": Band(frequencies_hz=(4, 8), window_ms=(200, 500)),
            "alpha": Band(frequencies_hz=(8, 13), window_ms=(400, 700)),
        },
        max_length=12,
    )
    """What is scored. A band includes its lower edge and not its upper one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_interval("frequencies_hz", self.frequencies_hz)
        check_interval("baseline_ms", self.baseline_ms)
        if self.frequencies_hz[0] < 0.5 or not all(1 <= each <= 20 for each in self.n_cycles):
            raise ValueError(
                "frequencies_hz must start at 0.5 or more, and n_cycles lie in 1 to 20."
            )
        if max(map(abs, self.baseline_ms)) > -_EARLIEST_MS:
            raise ValueError(f"baseline_ms must lie within {-_EARLIEST_MS} ms of the stimulus.")
        for name, band in self.bands.items():
            check_interval(f"bands.{name}.window_ms", band.window_ms)
            if not self.is_in(band).any():
                raise ValueError(f"No wavelet lies in the band {name}. Widen it, or remove it.")
        return self

    @property
    def frequencies(self) -> FloatArray:
        return np.geomspace(*self.frequencies_hz, self.n_frequencies)

    @property
    def cycles(self) -> FloatArray:
        return np.geomspace(*self.n_cycles, self.n_frequencies)

    @property
    def sds_ms(self) -> FloatArray:
        return 1000 * self.cycles / (2 * np.pi * self.frequencies)

    @property
    def reach_ms(self) -> FloatArray:
        return _REACH_SDS * self.sds_ms

    def is_in(self, band: Band) -> BoolArray:
        low_hz, high_hz = np.array(band.frequencies_hz) - 1e-9
        return (self.frequencies >= low_hz) & (self.frequencies < high_hz)

    def span_ms(self, epoch_ms: FloatArray) -> FloatArray:
        """Return the first and last time of the maps: the epoch's, widened to hold the baseline."""
        return np.array(
            [min(self.baseline_ms[0], epoch_ms[0]), max(self.baseline_ms[1], epoch_ms[-1])]
        )

    def is_clear_of_edges(self, times_ms: FloatArray, held_ms: Interval) -> BoolArray:
        """Return (n_frequencies, n_times): whether a wavelet stays within the data."""
        room_ms = np.minimum(times_ms - held_ms[0], held_ms[1] - times_ms)
        return room_ms >= self.reach_ms[:, np.newaxis] - 1e-6
