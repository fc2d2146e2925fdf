"""A trial's outcome, and the scores that follow from all outcomes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean, stdev
from typing import Literal

from p3core import protocol

Outcome = Literal["hit", "miss", "false_alarm", "correct_rejection", "wrong_key"]
ERRORS: tuple[Outcome, ...] = ("miss", "false_alarm", "wrong_key")


@dataclass(frozen=True)
class Behaviour:
    """Response times are those of hits. A value is None where it is undefined."""

    n_hits: int
    n_misses: int
    n_false_alarms: int
    n_correct_rejections: int
    d_prime: float | None
    mean_rt_ms: float | None
    sd_rt_ms: float | None
    n_wrong_keys: int = 0
    """Presses of another key than the trial's correct one."""


def outcome_of(
    asks_for_press: bool, was_pressed: bool, correct_key: str | None = None, key: str | None = None
) -> Outcome:
    """A trial's own `correct_key` overrules its condition. A press with no name is never wrong."""
    if correct_key:
        asks_for_press = correct_key != protocol.NO_KEY
        names = (key, protocol.SIDED_KEYS.get(key or ""), protocol.ANY_KEY)
        if asks_for_press and key and correct_key not in names:
            return "wrong_key"
    if asks_for_press:
        return "hit" if was_pressed else "miss"
    return "false_alarm" if was_pressed else "correct_rejection"


def score_behaviour(trials: Sequence[tuple[Outcome, float | None]]) -> Behaviour:
    """Score (outcome, response time in s) pairs.

    d′ adds 0.5 to each count (the log-linear rule), so that perfect scores stay finite.
    """
    counts = Counter(outcome for outcome, _ in trials)
    rts_ms = [1000 * rt_s for outcome, rt_s in trials if outcome == "hit" and rt_s is not None]
    n_signal = counts["hit"] + counts["miss"] + counts["wrong_key"]
    n_noise = counts["false_alarm"] + counts["correct_rejection"]
    d_prime = None
    if n_signal and n_noise:
        z_of = NormalDist().inv_cdf
        d_prime = z_of((counts["hit"] + 0.5) / (n_signal + 1)) - z_of(
            (counts["false_alarm"] + 0.5) / (n_noise + 1)
        )
    return Behaviour(
        counts["hit"],
        counts["miss"],
        counts["false_alarm"],
        counts["correct_rejection"],
        d_prime,
        fmean(rts_ms) if rts_ms else None,
        stdev(rts_ms) if len(rts_ms) > 1 else None,
        counts["wrong_key"],
    )
