"""What a study may claim, and the sentence that says it.

A primary test stands on its own p value. All other tests, of all recipes, form one exploratory
family with Holm's correction. A test with a doubt claims nothing, whatever its p value.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from offline.statistics import stating
from offline.statistics.design import Design
from offline.statistics.effects import Effect
from offline.statistics.fdr import holm_adjusted
from offline.statistics.inference import Row, Tests, tests_of
from offline.statistics.scores import CONDITION, Scores
from offline.statistics.units import unit_of

CONVENTIONAL = "conventional"


@dataclass(frozen=True)
class Finding:
    effect: str
    score: str
    title: str
    """What was measured, in words."""
    compared: str
    """Such as 'target minus standard', or the predictor of a slope."""
    result: Effect
    n: int
    scope: str = ""
    """Such as 'in target'."""
    is_slope: bool = False
    cells: Mapping[str, object] = field(default_factory=dict)
    """What flags know this result by, such as {'component': 'P3b'}."""
    doubt: str = ""
    """A sentence on why this result claims nothing."""
    remark: str = ""
    source: str = CONVENTIONAL
    is_primary: bool = False
    p_adjusted: float = math.nan
    n_lacking: int = 0
    """How many of the study's tested people lack this score or covariate."""

    @property
    def is_claimed(self) -> bool:
        return self.p_adjusted < stating.ALPHA and not self.doubt

    @property
    def measure(self) -> str:
        return " ".join(str(cell) for name, cell in self.cells.items() if name != "channel")

    @property
    def sentence(self) -> str:
        """Follow APA style. Nothing but the numbers and the doubt decides the wording."""
        start = f"{self.title}: {f'{self.scope}, ' * bool(self.scope)}"
        if math.isnan(self.result.p):
            return f"{start}{self.compared} could not be tested: too few scores, or no spread."
        test = stating.apa_test(vars(self.result))
        if not self.is_primary:
            test += f", corrected {stating.p_clause(self.p_adjusted)}"
        test += f", n = {self.n} of {self.n + self.n_lacking}" * bool(self.n_lacking)
        doubt = f"Nothing is claimed. {self.doubt}" if self.doubt else ""
        return " ".join(filter(None, (f"{start}{self._verdict()}, {test}.", self.remark, doubt)))

    def _verdict(self) -> str:
        result, is_clear = self.result, self.p_adjusted < stating.ALPHA
        if math.isnan(result.estimate):
            if self.is_claimed:
                return f"there is an effect of {self._listed()}"
            return f"no effect of {self._listed()} is {'claimed' if is_clear else 'established'}"
        digits = stating.digits_for(result.ci_high - result.ci_low)
        size = f"{stating.number(result.estimate, digits)} {unit_of(self.score)}".strip()
        subject = f"the slope per unit of {self.compared}" if self.is_slope else self.compared
        verdict = ""
        if result.p >= stating.ALPHA:
            verdict = ", which is not clearly different from zero"
        elif not is_clear:
            verdict = ", which does not survive correction"
        low, high = (stating.number(edge, digits) for edge in (result.ci_low, result.ci_high))
        return f"{subject} is {size}{verdict}, 95% CI [{low}, {high}]"

    def _listed(self) -> str:
        return self.effect if self.compared == self.effect else f"{self.effect} ({self.compared})"


def findings_of(
    design: Design, scores: Scores, tests: Tests, flagged_ids: Collection[str], is_primary: bool
) -> Iterator[Finding]:
    """Turn a score's tests into findings. Each must hold without the flagged participants too."""
    rest = design.without(flagged_ids)
    n_flagged = design.n_tested - rest.n_tested
    is_wanted = is_primary or any(r["p"] < stating.ALPHA for r in tests.leading + tests.further)
    again = tests_of(rest, scores) if n_flagged and is_wanted else Tests([], [], [])
    for rows, others, is_leading in (
        (tests.leading, again.leading, True),
        (tests.further, again.further, False),
    ):
        without = {row["effect"]: row for row in others}
        for row in rows:
            finding = replace(
                _finding(row, scores),
                is_primary=is_primary and is_leading,
                n_lacking=design.n_tested - row["n"],
            )
            if n_flagged and is_wanted:
                finding = checked_without_flagged(finding, without.get(row["effect"]), n_flagged)
            yield finding


def corrected(findings: Sequence[Finding]) -> list[Finding]:
    """Return the primary findings, and then the exploratory ones that could be tested."""
    primary = [replace(each, p_adjusted=each.result.p) for each in findings if each.is_primary]
    family = [each for each in findings if not each.is_primary and math.isfinite(each.result.p)]
    adjusted = holm_adjusted([each.result.p for each in family]).tolist()
    return primary + [replace(f, p_adjusted=p) for f, p in zip(family, adjusted, strict=True)]


def _finding(row: Row, scores: Scores) -> Finding:
    levels = _named_levels(row)
    *earlier, compared = levels.split("; ")
    result = Effect(**{name: row[name] for name in vars(Effect())})
    if math.isnan(result.estimate):
        earlier, compared = [], levels
    places = " and ".join(filter(None, (row["within"], *earlier)))
    # The means beside the sentence are those of all trials, and would not give its estimate.
    trials = "on equally many trials" * (row.get("trials") == "matched")
    # Or a difference of groups would pass for a difference in the effect of a recipe's levels.
    is_mean = scores.within not in (CONDITION, *row["factors"]) and scores.values.shape[1] > 1
    mean = f"averaged over every {scores.within}" * is_mean
    is_contrast = not set(row["factors"]) <= {"session", "group"} and row["kind"] == "main"
    is_contrast |= scores.within in row["factors"]
    return Finding(
        row["effect"],
        scores.score,
        scores.title,
        compared,
        result,
        row["n"],
        ", ".join(filter(None, (places and f"in {places}", row.get("over"), trials or mean))),
        row.get("is_slope", False),
        scores.cells,
        scores.doubt or scores.contrast_doubt * is_contrast,
    )


def level_name(factor: str, level: str) -> str:
    """'1 minus 2' would read as a sum, so a number gets its factor's name."""
    return f"{factor} {level}" if level.isdigit() else level


def _named_levels(row: Row) -> str:
    parts = row["levels"].split("; ")
    if len(parts) != len(row["factors"]):
        return str(row["levels"])
    return "; ".join(
        " minus ".join(level_name(factor, level) for level in part.split(" minus "))
        for factor, part in zip(row["factors"], parts, strict=True)
    )


def checked_without_flagged(finding: Finding, without: Row | None, n_flagged: int) -> Finding:
    """Add the result without the flagged participants, and doubt one that rests on them."""
    remark, holds = "", False
    if without and math.isfinite(without["p"]):
        size = ""
        # Three groups may have become two, whose difference the sentence does not name.
        if math.isfinite((estimate := without["estimate"]) + finding.result.estimate):
            digits = stating.digits_for(without["ci_high"] - without["ci_low"])
            size = f"{stating.number(estimate, digits)} {unit_of(finding.score)}".strip() + ", "
        whom = f"{n_flagged} flagged participant{'s' * (n_flagged > 1)}"
        remark = f"Without {whom}: {size}{stating.p_clause(without['p'])}."
        holds = without["p"] < stating.ALPHA and not estimate * finding.result.estimate < 0
    rests = finding.result.p < stating.ALPHA and not holds
    doubt = finding.doubt or "The result rests on flagged participants." * rests
    return replace(finding, remark=remark, doubt=doubt)
