"""Whether a finding holds in the other variants, why not, and the sentence that says so.

A verdict rests on what each variant claims, and in which direction. It never rests on the size of
an estimate, which another reference rescales.
"""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from offline.cohort.wording import counted, in_words
from offline.statistics import stating
from offline.statistics.design import Design
from offline.statistics.findings import Finding, level_name
from offline.study.robustness.analysis import Answer, Question, Result
from offline.study.robustness.variants import Variant

ROBUST, MOSTLY_ROBUST, FRAGILE = "robust", "mostly robust", "fragile"
NOT_ESTABLISHED, UNDECIDED = "not established", "undecided"
_MOSTLY = 0.9
_CLEAR_CAUSE = 0.5
_EXTREME_SHIFT = 0.9
_STANDS_OUT = 1.25
_MOST_NAMED = 3
_MOST_VALUES = 6


@dataclass(frozen=True)
class Case:
    """One finding in a variant that could test it."""

    variant: Variant
    result: Result
    answer: Answer
    sign: int
    """-1 where it subtracts the other way round than the declared analysis."""

    @property
    def finding(self) -> Finding:
        return self.answer.finding

    @property
    def estimate(self) -> float:
        return self.sign * self.finding.result.estimate

    @property
    def effect_size(self) -> float:
        """It has the estimate's sign, if there is one."""
        size = self.finding.result.effect_size
        return math.copysign(size, self.estimate) if math.isfinite(self.estimate) else size

    @property
    def scale(self) -> tuple[object, ...]:
        return self.result.reference, self.finding.score, self.finding.cells.get("channel")

    def reverses(self, declared: "Case") -> bool:
        return self.estimate * declared.estimate < 0

    def agrees(self, declared: "Case") -> bool:
        is_claimed = self.finding.is_claimed
        is_reversed = is_claimed and self.reverses(declared)
        return is_claimed == declared.finding.is_claimed and not is_reversed


@dataclass(frozen=True)
class Cases:
    choices: list[Case]
    """The declared analysis comes first."""
    omissions: list[Case]
    n_choices: int
    n_omissions: int
    """These two also count the variants that could not test the finding."""

    @property
    def declared(self) -> Case:
        return self.choices[0]


class Verdict(NamedTuple):
    word: str
    reason: str

    @property
    def sentence(self) -> str:
        return f"{self.word.capitalize()}: {self.reason}."


class Influence(NamedTuple):
    """How far a setting moves a finding while all other settings stay the same."""

    setting: str
    estimate: float
    effect_size: float
    rescales: bool


def cases_of(
    question: Question, variants: Sequence[Variant], results: Mapping[str, Result], design: Design
) -> Cases:
    """`design` and the first variant are the declared analysis'."""
    declared, cases = results[variants[0].name].answers[question].finding, []
    for variant in variants:
        result = results.get(variant.name)
        answer = result.answers.get(question) if result else None
        if result and answer and (variant is variants[0] or _is_tested(answer.finding)):
            cases.append(Case(variant, result, answer, _sign(answer.finding, declared, design)))
    n_omissions = sum(bool(each.without) for each in variants)
    return Cases(
        [case for case in cases if not case.variant.without],
        [case for case in cases if case.variant.without],
        len(variants) - n_omissions,
        n_omissions,
    )


def _is_tested(finding: Finding) -> bool:
    return math.isfinite(finding.result.p)


def _sign(finding: Finding, declared: Finding, design: Design) -> int:
    """Groups and sessions go in the order of their first member, who may be the one left out."""
    own, usual = (f"{each.scope}; {each.compared}" for each in (finding, declared))
    factors = {
        "group": [*design.groups],
        "session": design.sessions,
        "condition": design.conditions,
    }
    pairs = ([level_name(f, level) for level in levels[:2]] for f, levels in factors.items())
    texts = {(" minus ".join(pair), " minus ".join(pair[::-1])) for pair in pairs}
    n_turned = sum(ahead in usual and ahead not in own and back in own for ahead, back in texts)
    return -1 if n_turned % 2 else 1


def judge(cases: Cases) -> Verdict:
    declared, finding = cases.declared, cases.declared.finding
    if not _is_tested(finding):
        return Verdict(UNDECIDED, "the declared analysis could not test it")
    if not finding.is_claimed:
        return _unclaimed(cases)
    lost = [case for case in cases.choices if not case.agrees(declared)]
    needed = [case for case in cases.omissions if not case.agrees(declared)]
    n_tested, n_reversed = len(cases.choices), sum(case.reverses(declared) for case in lost)
    word = MOSTLY_ROBUST if lost else ROBUST
    settings = f"it holds in all {n_tested} variants of the settings".replace("all 2 ", "both ")
    if lost:
        settings = f"it is lost in {len(lost)} of the {n_tested} variants of the settings"
        if math.isfinite(declared.estimate):
            settings += f" ({n_reversed or 'none'} with the opposite sign)"
        settings += _cause(cases.choices, lost)
        if (n_most := max(case.finding.n for case in lost)) < finding.n:
            settings += f"; those keep at most {n_most} of the {finding.n} participants"
    elif all(case.finding.result.p == finding.result.p for case in cases.choices):
        word, settings = UNDECIDED, "no variant of the settings gives another result"
    if needed or n_reversed or n_tested - len(lost) < _MOSTLY * n_tested:
        word = FRAGILE
    elif 2 * (n_tested - 1) < cases.n_choices - 1 or 2 * len(cases.omissions) < cases.n_omissions:
        word = UNDECIDED
    parts = [settings]
    if needed:
        parts.insert(bool(lost), f"it is lost {_without(needed, cases)}")
    elif len(cases.omissions) == cases.n_omissions:
        parts.append("it holds whichever participant is left out")
    elif cases.omissions:
        whom = f"{len(cases.omissions)} of the {cases.n_omissions} participants"
        parts.append(f"it holds without any one of {whom}")
    return Verdict(word, "; ".join([*parts, *_untested(cases)]))


def _unclaimed(cases: Cases) -> Verdict:
    """No number of variants makes a finding of what the declared analysis does not claim."""
    declared, finding = cases.declared, cases.declared.finding
    start = f"the declared analysis does not claim it ({_p(declared)})"
    if finding.result.p < stating.ALPHA:
        start += f", since {finding.doubt[0].lower()}{finding.doubt[1:].rstrip('.')}"
        if needed := [
            case
            for case in cases.omissions
            if case.finding.result.p >= stating.ALPHA or case.reverses(declared)
        ]:
            parts = [f"it is lost {_without(needed, cases)}", start, *_untested(cases)]
            return Verdict(FRAGILE, "; ".join(parts))
    parts, n_tested = [start], len(cases.choices)
    if claiming := [case for case in cases.choices if case.finding.is_claimed]:
        cause = _cause(cases.choices, claiming)
        parts.append(f"{len(claiming)} of the {n_tested} variants of the settings would{cause}")
    if showing := [case for case in cases.omissions if case.finding.is_claimed]:
        parts.append(f"it would be claimed {_without(showing, cases)}")
    if len(parts) == 1 and (n_others := n_tested - 1 + len(cases.omissions)):
        parts.append(f"nor does any other variant ({n_others} tested)")
    parts += _makers(cases)
    return Verdict(NOT_ESTABLISHED, "; ".join([*parts, *_untested(cases)]))


def _makers(cases: Cases) -> Iterator[str]:
    """One extreme person makes a large estimate, but widens its interval as much."""
    estimate, t = cases.declared.estimate, cases.declared.finding.result.t
    for case in cases.omissions if estimate else ():
        # The shift is `share * t` standard errors, and a lone extreme person's is one.
        if (share := 1 - case.estimate / estimate) > 0.5 and share * abs(t) > _EXTREME_SHIFT:
            yield f"most of its estimate comes from {case.variant.without[0]}"


def _p(case: Case) -> str:
    return stating.p_clause(case.finding.result.p)


def _untested(cases: Cases) -> Iterator[str]:
    n_tested = len(cases.choices) + len(cases.omissions)
    if n_untested := cases.n_choices + cases.n_omissions - n_tested:
        yield f"{counted(n_untested, 'further variant')} could not test it"


def _without(odd: Sequence[Case], cases: Cases) -> str:
    """If it takes only any one of many to turn the result, no single person is its cause."""

    def named(case: Case) -> str:
        is_doubted = case.finding.doubt and case.finding.result.p < stating.ALPHA
        return f"{case.variant.without[0]} ({_p(case)}{', but flagged' * bool(is_doubted)})"

    def shift(case: Case) -> float:
        if math.isfinite(moved := abs(case.estimate - cases.declared.estimate)):
            return moved
        return abs(case.effect_size - cases.declared.effect_size)

    n_all = len(cases.omissions)
    if len(odd) == 1 or (len(odd) <= _MOST_NAMED and 2 * len(odd) <= n_all):
        return f"without {in_words(map(named, odd), 'or')}"
    *_, second, first = sorted(odd, key=shift)
    whom = f"without any one of {len(odd)} of the {n_all} participants"
    if shift(first) > _STANDS_OUT * shift(second):
        return f"{whom}, of whom {named(first)} weighs most"
    return f"{whom}, none of whom stands out"


def _cause(choices: Sequence[Case], odd: Sequence[Case]) -> str:
    """Name the setting whose values best tell the odd variants from the others."""
    names, best, decisive = {case.variant.name for case in odd}, (0.0, ""), []
    for setting in choices[0].variant.labels:
        by_value: dict[str, list[bool]] = {}
        for case in choices:
            by_value.setdefault(case.variant.labels[setting], []).append(case.variant.name in names)
        usual = len(odd) / len(choices)
        values = [value for value, own in by_value.items() if sum(own) / len(own) > usual]
        if not (inside := [is_odd for value in values for is_odd in by_value[value]]):
            continue
        n_outside, n_elsewhere = len(choices) - len(inside), len(odd) - sum(inside)
        gap = sum(inside) / len(inside) - n_elsewhere / n_outside
        shown = in_words(values, "or") if len(values) <= _MOST_VALUES else f"{len(values)} values"
        text = (
            f", {'mainly ' * (gap < 1)}because of {setting} ({sum(inside)} of the {len(inside)} "
            f"with {shown}, and {n_elsewhere} of the other {n_outside})"
        )
        decisive += [setting] * (gap == 1)
        best = max(best, (gap, text), key=lambda pair: pair[0])
    if len(decisive) > 1:  # As where the table lacks the declared values of them all.
        return f", because of {in_words(decisive, 'or')}"
    if best[0] >= _CLEAR_CAUSE:
        return best[1]
    if len(odd) == len(choices) - 1:
        return ", which is all but the declared analysis"
    if common := _common(choices, odd):
        return f", always with {in_words(common)}"
    if common := _common(choices, [c for c in choices if c.variant.name not in names]):
        return f", while the rest all have {in_words(common)}"
    return ", with no single setting as the cause"


def _common(choices: Sequence[Case], some: Sequence[Case]) -> list[str]:
    """Return the values that these variants share, and some others lack."""
    return [
        f"{setting} = {value}"
        for setting, value in some[0].variant.labels.items()
        if all(case.variant.labels[setting] == value for case in some)
        and any(case.variant.labels[setting] != value for case in choices)
    ]


def influences(cases: Cases) -> list[Influence]:
    """Return them with the largest first: by estimate, or for an F test by effect size."""
    found = []
    for setting in cases.declared.variant.labels:
        alike: dict[tuple[str, ...], list[Case]] = {}
        for case in cases.choices:
            rest = tuple(value for name, value in case.variant.labels.items() if name != setting)
            alike.setdefault(rest, []).append(case)
        if sets := [own for own in alike.values() if len(own) > 1]:
            estimate = _mean_range([[case.estimate for case in own] for own in sets])
            size = _mean_range([[case.effect_size for case in own] for own in sets])
            rescales = any(len({case.scale for case in own}) > 1 for own in sets)
            found.append(Influence(setting, estimate, size, rescales))
    has_estimate = math.isfinite(cases.declared.estimate)
    return sorted(found, key=lambda each: -(each.estimate if has_estimate else each.effect_size))


def _mean_range(sets: Sequence[Sequence[float]]) -> float:
    known = ([value for value in own if math.isfinite(value)] for own in sets)
    return statistics.fmean([max(own) - min(own) for own in known if len(own) > 1] or [math.nan])
