"""robustness.tsv, and the page with each finding's sentence and specification curve."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from pandas import DataFrame

from offline.cohort.output import Output
from offline.cohort.wording import counted, span
from offline.statistics import stating
from offline.statistics.findings import CONVENTIONAL, Finding
from offline.statistics.units import unit_of
from offline.study.alternatives import Alternatives
from offline.study.names import ROBUSTNESS_PAGE
from offline.study.robustness.analysis import Question, Result
from offline.study.robustness.curve import curve_figure
from offline.study.robustness.variants import DECLARED, Variant, label
from offline.study.robustness.verdicts import Case, Cases, influences, judge
from p3core.errors import listing
from p3core.signal.filter_loss import MOST_LOSS_PERCENT
from p3core.text.report_page import paragraph_html, write_page
from p3core.text.tsv import write_tsv

_NAMING = ("source", "role", "effect", "score", "measure", "channel")
_WHY_DECLARED = (
    "The declared analysis stays the result, and nothing here replaces it. Among many analyses of "
    "the same data, some reach p < .05 by chance, so the p value of a variant that is picked "
    "afterwards no longer means what it says. The variants are no replications either: they share "
    "their participants and their noise. Report the declared analysis, and this page beside it."
)
_NUMBERED = (
    "This component is known by its number, which another variant may give to another component. "
    "A verdict on it says little. Prefer a component with a name, such as P3b."
)
_WORDS = (
    "A finding holds in a variant that claims it too, in the same direction. Robust: it holds in "
    "every variant. Mostly robust: it holds without each participant and in at least 90 % of the "
    "variants of the settings, and never changes its sign. Fragile: it holds in fewer. Not "
    "established: the declared analysis does not claim it, which is no evidence that there is no "
    "effect. Undecided: too few variants put it to the test."
)


@dataclass(frozen=True)
class Multiverse:
    variants: list[Variant]
    """The declared analysis comes first."""
    results: Mapping[str, Result]
    failures: Mapping[str, str]
    """Like `results`, by the variant's name."""
    cases: dict[Question, Cases]
    alternatives: Alternatives
    explanations: Mapping[str, str]
    """By setting, why p3lab chose its alternatives; empty if the user chose them."""

    def lost_by(self, variant: Variant) -> list[str]:
        """Return the people of the declared analysis whom the variant's settings cost."""
        kept = self.results[variant.name].people
        return sorted(self.results[DECLARED].people - kept - set(variant.without))

    def why_untested(self, variant: Variant) -> str:
        if variant.name in self.failures:
            return " ".join(self.failures[variant.name].split())
        unfinished = self.results[variant.name].unfinished.items()
        reasons = " ".join(f"{name} did not finish: {why}" for name, why in unfinished)
        return reasons or "This variant lacks the score, or the people or spread to test it."


def subject_of(finding: Finding) -> str:
    source = f"{finding.source}: " * (finding.source != CONVENTIONAL)
    return f"{source}{finding.title}; effect of {finding.effect}"


def write_results(multiverse: Multiverse, folder: Path, subtitle: str) -> None:
    rows = list(_rows(multiverse))
    write_tsv(folder / "robustness.tsv", list(rows[0]), (row.values() for row in rows))
    page, verdicts = Output(folder), []
    page.section("What holds")
    page.text(_WHY_DECLARED)
    for number, cases in enumerate(multiverse.cases.values(), 1):
        verdict, declared = judge(cases), cases.declared
        page.html(
            Markup('<p class="finding"><b><a href="#section-{}">{}</a></b><br>{}</p>').format(
                number + 2, subject_of(declared.finding), verdict.sentence
            )
        )
        named = (declared.answer.row[name] for name in _NAMING)
        verdicts.append([number, *named, verdict.word, verdict.sentence])
    columns = ["finding", *_NAMING, "verdict", "sentence"]
    write_tsv(folder / "robustness_verdicts.tsv", columns, verdicts)
    page.html(Markup('<p class="legend">{}</p>').format(_WORDS))
    _report_choices(multiverse, page)
    for number, cases in enumerate(multiverse.cases.values(), 1):
        _report_finding(multiverse, cases, number, page)
    write_page(folder / ROBUSTNESS_PAGE, "Robustness", subtitle, page.sections)


def _rows(multiverse: Multiverse) -> Iterator[dict[str, Any]]:
    """A variant has a row for each of its primary findings, and for each that it lacks."""
    numbers = {question: number for number, question in enumerate(multiverse.cases, 1)}
    tested = {
        (question, case.variant.name): case
        for question, cases in multiverse.cases.items()
        for case in (*cases.choices, *cases.omissions)
    }
    declared = multiverse.results[DECLARED].answers
    for variant in multiverse.variants:
        result = multiverse.results.get(variant.name)
        answers = result.answers if result else {}
        for question, usual in (answers | declared).items():
            answer, case = answers.get(question), tested.get((question, variant.name))
            blank = dict.fromkeys(usual.row) | {name: usual.row[name] for name in _NAMING}
            is_tested = answer and math.isfinite(answer.finding.result.p)
            yield {
                "variant": variant.name,
                **variant.labels,
                "left_out": next(iter(variant.without), None),
                "finding": numbers.get(question),
                **(answer.row if answer else blank),
                "agrees": case and case.agrees(multiverse.cases[question].declared),
                "order_reversed": case and case.sign < 0,
                "effect_size": answer and answer.finding.result.effect_size,
                "sme": answer and answer.sme,
                "n_lost": result and len(multiverse.lost_by(variant)),
                "lost": result and ", ".join(multiverse.lost_by(variant)),
                "failure": None if is_tested else multiverse.why_untested(variant),
            }


def _report_choices(multiverse: Multiverse, page: Output) -> None:
    declared, choices = multiverse.variants[0], [v for v in multiverse.variants if not v.without]
    page.section("The variants")
    page.text(
        f"The settings give {counted(len(choices), 'variant')}, the declared analysis among them. "
        f"Another {len(multiverse.variants) - len(choices)} repeat the declared analysis, each "
        "without one participant."
    )
    rows = [
        {
            "Setting": name,
            "Declared": declared.labels.get(name),
            "Values": listing(map(label, multiverse.alternatives.get(name, ["not varied"]))),
        }
        | ({"Why": multiverse.explanations[name]} if multiverse.explanations else {})
        for name in {**multiverse.alternatives, **multiverse.explanations}
    ]
    chosen = (
        "p3lab chose these to fit the data. A table [robustness] in the study file overrules it."
    )
    page.show(
        DataFrame(rows), chosen if multiverse.explanations else "From the table [robustness]."
    )
    losses = {
        each.name: loss
        for each in choices
        if (result := multiverse.results.get(each.name))
        and (loss := result.filter_loss_percent) > MOST_LOSS_PERCENT
    }
    if losses:
        page.warn(
            f"The filters of {counted(len(losses), 'variant')}"
            + ", the declared analysis among them," * (DECLARED in losses)
            + f" take up to {max(losses.values()):.0f} % off a model P3. Such filters can make an "
            "effect, and hide one."
        )
    by_reason: dict[str, list[str]] = {}
    for variant in multiverse.variants:
        result = multiverse.results.get(variant.name)
        if not result or result.unfinished or not result.answers:
            by_reason.setdefault(multiverse.why_untested(variant), []).append(variant.name)
    if by_reason:
        n_failed = sum(map(len, by_reason.values()))
        page.warn(f"{counted(n_failed, 'variant')} failed; the page lists the reasons.")
        failed = [{"Variants": listing(own, most=12), "Why": why} for why, own in by_reason.items()]
        page.show(DataFrame(failed), "The variants that failed")
    with page.folded("Each variant's settings, window and lost participants"):
        shown = DataFrame(_described(multiverse, each) for each in choices)
        page.show(shown, "Lost are those whom the declared analysis has, and the variant has not.")


def _described(multiverse: Multiverse, variant: Variant) -> dict[str, object]:
    row: dict[str, object] = {"Variant": variant.name, **variant.labels}
    if not (result := multiverse.results.get(variant.name)):
        return row | {"P3 window": "failed"}
    lost = listing(multiverse.lost_by(variant) or ["nobody"], most=6)
    return row | {"P3 window": span(result.window_ms), "Lost": lost}


def _report_finding(multiverse: Multiverse, cases: Cases, number: int, page: Output) -> None:
    declared, finding = cases.declared, cases.declared.finding
    page.section(f"{number}. {finding.effect}: {finding.title.partition(' at ')[0]}")
    page.text(f"Declared: {finding.sentence}")
    page.html(Markup('<p class="finding">{}</p>').format(judge(cases).sentence))
    if finding.source != CONVENTIONAL and any(word.isdigit() for word in finding.measure.split()):
        page.html(paragraph_html(_NUMBERED, is_warning=True))
    if not math.isfinite(finding.result.p):
        return
    page.text(" ".join(_sizes(cases)))
    n_lost = [len(multiverse.lost_by(case.variant)) for case in cases.choices]
    caption = (
        "The specification curve, with 95 % intervals. Blue is claimed, grey is not, and the "
        "orange diamond is the declared analysis. Below each variant are its measurement error "
        "(SME), the participants whom it loses, and its settings."
    )
    page.figure(f"robustness-{number}", curve_figure(cases, n_lost), caption)
    unit = f", {unit_of(finding.score)}".removesuffix(", ")
    if moved := influences(cases):
        table = DataFrame(
            {
                "Setting": each.setting + " (changes the scale)" * each.rescales,
                f"Moves the estimate by{unit}": each.estimate,
                "Moves the effect size by": each.effect_size,
            }
            for each in moved
        )
        page.show(table, "The mean range over a setting's values, with all other settings alike.")
    rows = (
        {
            "Variant": case.variant.name,
            **stating.shown_result(vars(case.finding.result)),
            "Compared": case.finding.compared,
            "Claimed": "no, flagged" if case.finding.doubt else case.finding.is_claimed,
            "Agrees": case.agrees(declared),
            f"SME{unit}": case.answer.sme,
            "People": case.finding.n,
        }
        for case in (*cases.choices, *cases.omissions)
    )
    page.show(DataFrame(rows).drop(columns=["Test", "BF₁₀"]), "Each variant (robustness.tsv)")


def _sizes(cases: Cases) -> Iterator[str]:
    """Say how far the estimate moves, and what moves it."""
    declared, result = cases.declared, cases.declared.finding.result
    moved = [each for each in influences(cases) if each.effect_size > 0]
    if not math.isfinite(declared.estimate):
        yield "This test has no single estimate, so the curve shows its effect size."
        yield from (f"{each.setting} moves that the most." for each in moved[:1])
        return
    digits, unit = (
        stating.digits_for(result.ci_high - result.ci_low),
        unit_of(declared.finding.score),
    )

    def ranging(own: Sequence[Case]) -> str:
        estimates = [case.estimate for case in own]
        low, high = (stating.number(edge(estimates), digits) for edge in (np.nanmin, np.nanmax))
        return f"from {low} to {high} {unit}".strip()

    alike = [case for case in cases.choices if case.scale == declared.scale]
    where = "With the declared reference, channel and score" if alike != cases.choices else ""
    yield f"{where or 'Over the settings'}, the estimate runs {ranging(alike)}."
    if omissions := [case for case in cases.omissions if math.isfinite(case.estimate)]:
        yield f"Without one participant it runs {ranging(omissions)}."
    if moved:
        yield f"The setting that moves it the most is {moved[0].setting}."
    if moved and moved[0].rescales:
        most = max(moved, key=lambda each: each.effect_size).setting
        if most == moved[0].setting:
            yield "It changes the scale, but it also moves the effect size the most."
        else:
            yield f"But that changes the scale. The effect size moves the most with {most}."
