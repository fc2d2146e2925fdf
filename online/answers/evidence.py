"""Evidence for a difference between two conditions that may be watched after every trial."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from statistics import NormalDist

from p3core.arrays import FloatArray
from p3core.settings import Interval
from p3core.signal.controls import is_blocked

ALPHA = 0.05
E_THRESHOLD = 1 / ALPHA
_PRIOR_PRECISION = 2.0  # Of the standardized effect: an SD of 0.71. It affects power alone.
_LARGEST_LOG = 690.0  # Keeps the e-value a finite float.
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Evidence:
    conditions: tuple[str, str]
    n_first: int
    n_second: int
    e_value: float
    """Against 'no difference', for 'the first is more positive'. It starts at 1."""
    is_significant: bool
    """Whether the e-value has ever reached 20, which chance does in at most 5 % of sessions."""
    n_at_crossing: int | None
    """The trials of both conditions when it first did."""
    difference_uv: float | None
    """Between the accepted trials at the P3 channel, if there are any."""
    interval_uv: Interval | None
    """A two-sided 95 % confidence sequence for the difference; None while it is unbounded."""
    is_withheld: bool = False
    """The conditions come in blocks, so that a slow change would pass for a difference."""
    uses_template: bool = False
    """The e-value is that of the template's score, not of the P3 channel."""
    may_be_artifact: bool = False
    """It ranks rejected trials, and the first condition has more than its share of them."""


class RankEvidence:
    """A test supermartingale on sequential ranks.

    If all trials come from one distribution, whatever its shape, each trial's rank among the
    trials so far is uniform and independent of the earlier ranks. A rank is scored as the mean
    z of the slice of the standard normal that it stands for, so exp(t z - t² / 2) has a mean of
    at most 1 for any t (Jensen's inequality). We take t = effect × weight, multiply over the
    trials, and average over a half-normal prior on the effect. By Ville's inequality the result
    ever reaches 1 / ALPHA with a probability of at most ALPHA.

    Two cases lie outside that proof. A more variable condition has the more extreme ranks, so the
    scores' observed variance is used where it exceeds 1, which can only lower the e-value. And
    while the conditions come in blocks, no answer is given.
    """

    def __init__(self) -> None:
        self.e_value = 1.0
        self.n_at_crossing: int | None = None
        self._sorted_uv: list[float] = []
        self._n_first = 0
        self._score = 0.0
        self._sums = {True: [0.0, 0.0, 0.0], False: [0.0, 0.0, 0.0]}
        """By condition, over squared weights: of 1, the rank's z, and its square."""
        self._n_switches = 0
        self._was_first: bool | None = None

    @property
    def is_blocked(self) -> bool:
        return is_blocked(self._n_first, len(self._sorted_uv) - self._n_first, self._n_switches)

    def add(self, value_uv: float, is_first: bool) -> None:
        n_before = len(self._sorted_uv)
        # Centred weights cancel what both conditions share, such as drift or growing noise.
        weight = is_first - self._n_first / n_before if n_before else 0.0
        n_below = bisect_left(self._sorted_uv, value_uv)
        n_up_to = bisect_right(self._sorted_uv, value_uv) + 1
        self._sorted_uv.insert(n_below, value_uv)
        self._n_first += is_first
        self._n_switches += self._was_first not in (None, is_first)
        self._was_first = is_first
        rank_z = _mean_z(n_below / (n_before + 1), n_up_to / (n_before + 1))
        self._score += weight * rank_z
        for power in range(3):
            self._sums[is_first][power] += weight**2 * rank_z**power
        sums = [one for one in self._sums.values() if one[0]]
        # Squares about the mean would run low just when chance looks like an effect; squares about
        # zero would count a true effect against itself. Halfway between them holds 5 %.
        observed = sum(squares - total**2 / count / 2 for count, total, squares in sums)
        self.e_value = bayes_factor(self._score, max(sum(one[0] for one in sums), observed))
        if self.n_at_crossing is None and self.e_value >= E_THRESHOLD and not self.is_blocked:
            self.n_at_crossing = n_before + 1


def bayes_factor(score: float, information: float) -> float:
    """Return the odds for a positive effect, from a normal score of that variance without one."""
    precision = _PRIOR_PRECISION + information
    # Far below zero, the two factors would under- and overflow; the result is tiny there.
    z = min(max(score / math.sqrt(precision), -30), math.sqrt(2 * _LARGEST_LOG))
    shrinkage = math.sqrt(_PRIOR_PRECISION / precision)
    return shrinkage * math.exp(z**2 / 2) * math.erfc(-z / math.sqrt(2))


def _mean_z(low: float, high: float) -> float:
    """Return the standard normal's mean between two quantiles."""
    densities = [_NORMAL.pdf(_NORMAL.inv_cdf(p)) if 0 < p < 1 else 0.0 for p in (low, high)]
    return (densities[0] - densities[1]) / (high - low)


def difference_interval(first_uv: FloatArray, second_uv: FloatArray) -> Interval | None:
    """Return the differences of means that a two-sided sequential t-test does not reject.

    The test is the Bayes factor with a normal prior on the standardized effect. It is exact for
    normal trials of equal variance; Welch's error and degrees of freedom stand in for the pooled
    ones, since the rare condition is usually the more variable.
    """
    n_first, n_second = len(first_uv), len(second_uv)
    if min(n_first, n_second) < 2:
        return None
    first_var, second_var = first_uv.var(ddof=1) / n_first, second_uv.var(ddof=1) / n_second
    variance = first_var + second_var
    if not variance > 1e-18:
        return None
    df = variance**2 / (first_var**2 / (n_first - 1) + second_var**2 / (n_second - 1))
    prior_share = _PRIOR_PRECISION / (_PRIOR_PRECISION + 1 / (1 / n_first + 1 / n_second))
    limit = (ALPHA**2 * prior_share) ** (1 / (df + 1))
    if limit <= prior_share:
        return None
    radius_uv = math.sqrt(variance * df * (1 - limit) / (limit - prior_share))
    difference_uv = float(first_uv.mean() - second_uv.mean())
    return difference_uv - radius_uv, difference_uv + radius_uv
