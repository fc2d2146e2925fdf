"""The P3 as a function of a band's prestimulus amplitude."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from online.answers.evidence import ALPHA
from online.engine import Trial
from p3core.arrays import FloatArray
from p3core.settings import Interval
from p3core.signal.controls import Estimate, estimate

_FEWEST_FOR_SLOPE = 5


@dataclass(frozen=True)
class Slope:
    """The uncontrolled one, which is the paper's method."""

    band: str
    condition: str
    n: int
    slope: float
    """µV of P3 per µV of band amplitude."""
    interval: Interval
    """95 %, for one look."""
    intercept_uv: float
    p: float


@dataclass(frozen=True)
class Effect:
    """A band's effect on the P3, in µV/µV. An estimate is None with too few trials."""

    band: str
    uncontrolled: Slope | None
    controlled: Estimate | None
    """Trials minus pseudo-trials, both without the evoked part of the signal."""
    against_standards: Estimate | None
    """The same with the standards in the pseudo-trials' place; None unless the order is random."""
    n_trials: int
    n_pseudo_trials: int
    is_control_off: bool = False
    """Pseudo-trials have no press to lock an epoch to."""

    @property
    def uncontrolled_estimate(self) -> Estimate | None:
        plain = self.uncontrolled
        return None if plain is None else Estimate(plain.slope, plain.interval, plain.p)

    @property
    def is_only_apparent(self) -> bool:
        """Whether it shows without the control, and not with it."""
        plain = self.uncontrolled_estimate
        return self.survives is False and plain is not None and plain.excludes_zero

    @property
    def survives(self) -> bool | None:
        return None if self.controlled is None else self.controlled.excludes_zero


def surviving(effects: Sequence[Effect]) -> list[Effect]:
    """Return those that also survive Holm's correction for the number of bands that are tested."""
    tested = [(effect.controlled.p, at) for at, effect in enumerate(effects) if effect.controlled]
    passed = []
    for rank, (p, at) in enumerate(sorted(tested)):
        if not p * (len(tested) - rank) < ALPHA:
            break
        passed.append(at)
    return [effects[at] for at in sorted(passed)]


@dataclass(frozen=True, eq=False)
class Level:
    n: int
    band_uv: float
    """The mean prestimulus amplitude of these trials."""
    p3_uv: float
    waveform_uv: FloatArray = field(repr=False)
    """Their average at the P3 channel, (n_times,)."""


class Levels(NamedTuple):
    low: Level
    middle: Level
    high: Level


def fit_slope(trials: list[Trial], band: str) -> Slope | None:
    """Fit a least-squares line, with HC3 errors since large bands come with noisy P3s."""
    if len(trials) < _FEWEST_FOR_SLOPE:
        return None
    band_uv, p3_uv = _measures(trials, band)
    centred_uv = band_uv - band_uv.mean()
    spread = centred_uv @ centred_uv
    if not spread > 1e-12:
        return None
    leverage = 1 / len(trials) + centred_uv**2 / spread
    if leverage.max() > 1 - 1e-9:
        return None
    slope = float(centred_uv @ p3_uv / spread)
    residuals_uv = p3_uv - p3_uv.mean() - slope * centred_uv
    error = np.linalg.norm(centred_uv * residuals_uv / (1 - leverage)) / spread
    fit = estimate(slope, max(float(error), 1e-300), len(trials) - 2)
    intercept_uv = float(p3_uv.mean() - slope * band_uv.mean())
    return Slope(band, trials[0].condition, len(trials), slope, fit.interval, intercept_uv, fit.p)


def split_levels(trials: list[Trial], band: str) -> Levels | None:
    """Average by thirds. The low and the high third are always equally large."""
    if len(trials) < 3:
        return None
    band_uv, _ = _measures(trials, band)
    n_outer = round(len(trials) / 3)
    thirds = np.split(np.argsort(band_uv, kind="stable"), [n_outer, len(trials) - n_outer])
    return Levels(*(level_of([trials[at] for at in third], band) for third in thirds))


def level_of(trials: list[Trial], band: str) -> Level:
    bands_uv = [trial.bands_uv[band] for trial in trials if band in trial.bands_uv]
    return Level(
        len(trials),
        float(np.mean(bands_uv)) if bands_uv else np.nan,
        float(np.array([trial.p3_uv for trial in trials]).mean()),
        np.array([trial.waveform_uv for trial in trials]).mean(axis=0),
    )


def _measures(trials: list[Trial], band: str) -> tuple[FloatArray, FloatArray]:
    return (
        np.array([trial.bands_uv[band] for trial in trials]),
        np.array([trial.p3_uv for trial in trials], dtype=np.float64),
    )
