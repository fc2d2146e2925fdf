"""Have we got enough trials, and how long will the rest take?"""

import math
from dataclasses import dataclass

import numpy as np

from online.engine import Engine, Trial
from p3core.settings import Goal

FEWEST_FOR_SME_GOAL = 20
"""The SD of fewer trials is too often small by luck."""
_FEWEST_FOR_FORECAST = 5
_BREAK_FACTOR = 5  # An interval this many times the median is a break.


@dataclass(frozen=True)
class Enough:
    condition: str
    n_accepted: int
    sme_uv: float | None
    """At the P3 channel."""
    goal: Goal
    is_met: bool | None
    """None without a goal."""
    trials_needed: int | None
    """Further accepted trials of this condition; None without a goal or a forecast."""
    minutes_needed: float | None
    """Of stimulation without breaks, at the rates of stimuli and acceptance so far."""


def assess_enough(engine: Engine, condition: str) -> Enough:
    goal, average = engine.settings.goal, engine.averages[condition]
    n_accepted, channel = average.n_accepted, engine.plan.p3_channel
    error_uv = math.nan if channel is None else float(average.amplitude.standard_error[channel])
    sme_uv = error_uv if math.isfinite(error_uv) else None
    if not goal.sme_uv and not goal.n_accepted:
        return Enough(condition, n_accepted, sme_uv, goal, None, None, None)
    n_needed = _trials_needed(goal, n_accepted, sme_uv)
    minutes = _minutes_needed(engine.trials(), n_accepted, n_needed)
    return Enough(condition, n_accepted, sme_uv, goal, n_needed == 0, n_needed, minutes)


def _trials_needed(goal: Goal, n_accepted: int, sme_uv: float | None) -> int | None:
    n_total = goal.n_accepted
    if goal.sme_uv:
        # An SME of zero comes from a dead channel or the reference, never from EEG.
        if not sme_uv or n_accepted < _FEWEST_FOR_FORECAST:
            return None
        n_for_sme = math.ceil(n_accepted * min(sme_uv / goal.sme_uv, 1e6) ** 2)
        n_total = max(n_total, n_for_sme, FEWEST_FOR_SME_GOAL)
    return max(n_total - n_accepted, 0)


def _minutes_needed(trials: list[Trial], n_accepted: int, n_needed: int | None) -> float | None:
    if n_needed == 0:
        return 0.0
    if n_needed is None or not n_accepted or len(trials) < 2:
        return None
    intervals_s = np.diff([trial.onset_s for trial in trials])
    interval_s = intervals_s[intervals_s <= _BREAK_FACTOR * np.median(intervals_s)].mean()
    return float(n_needed * len(trials) / n_accepted * interval_s / 60)
