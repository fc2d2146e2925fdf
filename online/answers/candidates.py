"""Which of several stimuli was the target, if any?"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from online.answers.evidence import E_THRESHOLD, RankEvidence, bayes_factor
from online.engine import Trial
from p3core.trials.codes import matches, typed_key

_STOPPING_MARGIN = 1.25  # The finished recording's markers, and so its scores, differ a little.


@dataclass(frozen=True)
class Choice:
    best: str | None
    """The candidate that is sure enough, if one is. Where none is a target, at most 5 % of
    sessions ever name one."""
    likeliest: str
    probabilities: dict[str, float]
    """By candidate. What they leave of 1 is `probability_of_none`."""
    probability_of_none: float
    n_trials: dict[str, int]
    n_at_choice: int | None
    """The trials of all candidates when `best` was first sure enough."""
    overtaken: list[str]
    """Those that were sure enough once, but that another candidate or 'none' has passed."""
    is_withheld: bool
    """The candidates come in blocks, so that a slow change would pass for a response."""
    may_stop: bool

    def as_dict(self) -> dict[str, Any]:
        """Return what users are handed; each of these names is promised to later releases."""
        return {name: value for name, value in asdict(self).items() if name != "may_stop"}


class Chooser:
    """Each candidate has an e-value against all others, which may be watched after every trial.

    One is chosen once its e-value is 20 times the number of candidates, which keeps the 5 % over
    all of them, and 19 times the sum of the others', which makes it 95 % probable. The choice
    stands while that candidate is likelier than each other one, and than 'none'.
    """

    def __init__(self, candidates: Sequence[str]) -> None:
        self._candidates = candidates
        self._indices: dict[tuple[str, str], int | None] = {}
        self._choice: Choice | None
        self._start()

    def index_of(self, trial: Trial) -> int | None:
        """A candidate is a condition's name, or else a marker's code."""
        if (key := (trial.condition, trial.code)) not in self._indices:
            fits = [typed_key(one) == typed_key(trial.condition) for one in self._candidates]
            fits = fits if any(fits) else [matches(one, trial.code) for one in self._candidates]
            self._indices[key] = fits.index(True) if any(fits) else None
        return self._indices[key]

    def choose(self, values: dict[Trial, float]) -> Choice:
        """`values` are those of the usable trials, by onset."""
        pairs = [(at, v) for trial, v in values.items() if (at := self.index_of(trial)) is not None]
        if pairs[: len(self._pairs)] != self._pairs:  # A marker or a flag came late.
            self._start()
        if self._choice is None or len(pairs) > len(self._pairs):
            for index, value in pairs[len(self._pairs) :]:
                self._add(index, value)
            self._choice = self._summary()
        return self._choice

    def _start(self) -> None:
        self._pairs: list[tuple[int, float]] = []
        self._evidence = [RankEvidence() for _ in self._candidates]
        self._n_when_sure: dict[int, int] = {}
        self._settled: set[int] = set()
        self._choice = None

    def _add(self, index: int, value: float) -> None:
        self._pairs.append((index, value))
        for at, evidence in enumerate(self._evidence):
            evidence.add(value, at == index)
        e_values = [evidence.e_value for evidence in self._evidence]
        first = e_values.index(max(e_values))
        largest = e_values.pop(first)
        needed = max(E_THRESHOLD * len(self._candidates), (E_THRESHOLD - 1) * sum(e_values))
        if largest >= needed and not self._evidence[first].is_blocked:
            self._n_when_sure.setdefault(first, len(self._pairs))
            if largest >= _STOPPING_MARGIN * needed:
                self._settled.add(first)

    def _summary(self) -> Choice:
        """Beforehand, 'none' is as probable as each candidate."""
        indices = np.array([index for index, _ in self._pairs], dtype=np.intp)
        values = np.array([value for _, value in self._pairs])
        n_all, n_candidates = len(values), len(self._candidates)
        counts = np.bincount(indices, minlength=n_candidates)
        # In hindsight every trial is ranked among all, which makes full use of the first ones.
        ranks = sum(np.searchsorted(np.sort(values), values, side) for side in ("left", "right"))
        sums = np.bincount(indices, ndtri(ranks / max(2 * n_all, 1)), n_candidates)
        information = counts * (1 - counts / max(n_all, 1))
        odds = np.array([*map(bayes_factor, sums, information), 1.0])
        first = int(odds[:-1].argmax())
        is_withheld = self._evidence[first].is_blocked and first not in self._n_when_sure
        best = first if first in self._n_when_sure and odds[first] >= odds[-1] else None
        odds = np.ones_like(odds) if is_withheld else odds / odds.max()
        *probabilities, of_none = (odds / odds.sum()).tolist()
        return Choice(
            best=None if best is None else self._candidates[best],
            likeliest=self._candidates[first],
            probabilities=dict(zip(self._candidates, probabilities, strict=True)),
            probability_of_none=of_none,
            n_trials=dict(zip(self._candidates, counts.tolist(), strict=True)),
            n_at_choice=None if best is None else self._n_when_sure[best],
            overtaken=[self._candidates[at] for at in self._n_when_sure if at != best],
            is_withheld=is_withheld,
            may_stop=best in self._settled,
        )
