"""The one step that tests all scores, corrects the tests, and writes their tables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of, untested_people
from offline.cohort.output import Output
from offline.cohort.wording import in_words
from offline.scoring.sites import main_sites
from offline.statistics import stating
from offline.statistics.design import Design
from offline.statistics.effects import Effect
from offline.statistics.fdr import fdr_adjusted
from offline.statistics.findings import CONVENTIONAL, Finding, corrected, findings_of
from offline.statistics.inference import Row, tests_of
from offline.statistics.primary import parse_primary
from offline.statistics.scores import Scores
from offline.study.report.figures import covariate_figure
from p3core.errors import listing

_NOISE_DOUBT = "Noise raises this score, and the noise in the averages shows the same effect."
_UNFINISHED_DOUBT = "The recipe did not finish, so its checks may not have been made."
_TEST_COLUMNS = ("score", "kind", "effect", "levels", "within", "n", *vars(Effect()), "p_holm")
_FINDING_COLUMNS = (
    *("source", "role", "effect", "score", "estimate", "ci_low", "ci_high", "p", "p_adjusted"),
    *("claimed", "sentence", "measure", "channel", "n", "doubt"),
)


@dataclass(frozen=True)
class Conclusions:
    design: Design
    findings: list[Finding]
    """The primary ones come first."""
    primary_scores: list[Scores]
    components: list[str]
    """For each recipe that sought a P3, whether it found one."""


def draw_conclusions(
    cohort: Cohort, outputs: Mapping[str, Output], unfinished: Collection[str]
) -> Conclusions:
    """`outputs` are by recipe; that of the steps which every study has is under ''."""
    design, shared = design_of(cohort), outputs[""]
    primary = list(dict.fromkeys(_primary_scores(cohort, outputs)))
    effects_on_noise = _effects_on_noise(cohort, design)
    found: list[Finding] = []
    follow_ups: dict[str, list[Row]] = {name: [] for name in outputs}
    for name, output in outputs.items():
        flagged_ids = [each.id for each in cohort.participants if output.is_flagged(each.id)]
        own = list(output.tests)
        rows: dict[str, list[Row]] = {"tests": []} if output is shared else {}
        for scores in output.scores:
            tests = tests_of(design, scores)
            for each in findings_of(design, scores, tests, flagged_ids, scores in primary):
                is_suspect = scores.grows_with_noise and each.effect in effects_on_noise
                own.append(replace(each, doubt=each.doubt or _NOISE_DOUBT * is_suspect))
            labels = _labels(scores) | {"score": scores.score}
            rows.setdefault(scores.file, []).extend(labels | row for row in tests.rows)
            later = (row for row in tests.rows if row["kind"] in ("pair", "simple"))
            follow_ups[name] += [row | {"title": scores.title} for row in later]
        _write_tests(rows, output)
        _warn_of_strangers(cohort, output)
        if name in unfinished:
            own = [replace(each, doubt=each.doubt or _UNFINISHED_DOUBT) for each in own]
        found += [
            replace(f, source=name or CONVENTIONAL, doubt=f.doubt or output.doubt_about(f.cells))
            for f in own
        ]
    findings = corrected(found)
    shared.table("findings", DataFrame(map(_finding_row, findings), columns=list(_FINDING_COLUMNS)))
    shared.table("components", _components(outputs))
    for name, output in outputs.items():
        own = [each for each in findings if each.source == (name or CONVENTIONAL)]
        _show(design, own, follow_ups[name], primary, output)
    for note in untested_people(design):
        shared.warn(note)
    conclusions = Conclusions(
        design,
        findings,
        primary,
        [
            f"{name}: {' '.join(each.sentence for each in output.components)}"
            for name, output in outputs.items()
            if output.components
        ],
    )
    if findings:
        shared.methods(_methods(conclusions))
    return conclusions


def _components(outputs: Mapping[str, Output]) -> DataFrame:
    rows = [
        (name or CONVENTIONAL, each.name, each.presence.is_found)
        + ((each.amplitude_uv, each.latency_ms) if each.presence.is_found else (np.nan, np.nan))
        + (each.presence.p,)
        for name, output in outputs.items()
        for each in output.components
    ]
    columns = ["source", "component", "found", "amplitude_uv", "latency_ms", "p"]
    return DataFrame(rows, columns=columns)


def _primary_scores(cohort: Cohort, outputs: Mapping[str, Output]) -> Iterator[Scores]:
    has_scores = bool(outputs[""].scores)  # If scoring has failed, the report says why.
    sites = [(site.measure, site.label) for site in main_sites(cohort)] if has_scores else []
    for text in cohort.settings.statistics.primary:
        entry = parse_primary(text)
        named = [
            scores
            for name, output in outputs.items()
            for scores in output.scores
            if entry.names(name or CONVENTIONAL, scores, sites)
        ]
        if has_scores and not named:
            outputs[""].warn(
                f"statistics.primary names '{text}', but this study has no such score. Take the "
                "source, measure and score from findings.tsv."
            )
        yield from named


def _labels(scores: Scores) -> dict[str, object]:
    """A recipe's column must not take the name of one that every table of tests has."""
    return {"own_" * (name in _TEST_COLUMNS) + name: cell for name, cell in scores.cells.items()}


def _effects_on_noise(cohort: Cohort, design: Design) -> set[str]:
    """Return the effects, such as 'group', that the noise in the averages shows as well."""
    is_before, row = cohort.times_ms <= 0, cohort.conditions.index(design.conditions[0])
    if is_before.sum() < 2:
        return set()
    noise_uv = {
        each.id: each.averages_uv()[row][:, is_before].std(axis=1).mean()
        for each in cohort.participants
    }
    logs = np.log(DataFrame({"": noise_uv}).clip(lower=1e-9))
    tests = tests_of(design, Scores("noise", "", {}, DataFrame(logs)))
    return {row["effect"] for row in tests.leading + tests.further if row["p"] < stating.ALPHA}


def _write_tests(rows: Mapping[str, Sequence[Row]], output: Output) -> None:
    for file, own in rows.items():
        labels = dict.fromkeys(name for s in output.scores if s.file == file for name in _labels(s))
        table = DataFrame(own, columns=[*labels, *_TEST_COLUMNS, "p_fdr", "trials"])
        table["p_fdr"] = fdr_adjusted(table["p"].where(table["kind"] == "main"))
        is_taken = output.file(f"{file}.tsv").exists()  # A lab's recipe may write its own.
        output.table("p3lab-" * is_taken + file, table)


def _warn_of_strangers(cohort: Cohort, output: Output) -> None:
    known = {each.id for each in cohort.participants}
    ids = dict.fromkeys(name for scores in output.scores for name in scores.values.index)
    if strangers := [str(name) for name in ids if name not in known]:
        output.warn(
            f"The scores of {listing(strangers, most=4)} are in no test, since no participant has "
            f"such an id. Give test_scores each participant's id, such as '{min(known)}'."
        )


def _finding_row(finding: Finding) -> tuple[object, ...]:
    result, role = finding.result, "primary" if finding.is_primary else "exploratory"
    return (
        *(finding.source, role, finding.effect, finding.score),
        *(result.estimate, result.ci_low, result.ci_high, result.p, finding.p_adjusted),
        *(finding.is_claimed, finding.sentence, finding.measure, finding.cells.get("channel")),
        *(finding.n, finding.doubt),
    )


def _show(
    design: Design,
    findings: Sequence[Finding],
    follow_ups: Sequence[Row],
    primary: Sequence[Scores],
    output: Output,
) -> None:
    if not findings:
        return
    output.section("Tests")
    output.text(
        "The first page draws on these tests alone. An exploratory p value is corrected for all "
        "exploratory tests of the study. Groups count equally, and need not have equal sizes or "
        "variances. A Bayes factor (BF₁₀) above 3 favours an effect, and one below ⅓ its absence."
    )
    for is_primary, caption in ((True, "Primary tests"), (False, "Exploratory tests")):
        if own := [each for each in findings if each.is_primary == is_primary]:
            shown = DataFrame(map(_shown, own))
            output.show(shown.loc[:, (shown != "–").any()], f"{caption} (findings.tsv)")
    if follow_ups:
        with output.folded("Follow-up tests: pairs, and effects within one level"):
            output.show(
                stating.shown_tests(follow_ups),
                "They describe an effect that a test above has found, and claim nothing alone.",
            )
    first = sorted(output.scores, key=lambda scores: scores not in primary)
    if figure := covariate_figure(design, first, output.is_flagged):
        caption = "Scores against the covariates. A dot is a person, and a cross is flagged."
        output.figure("covariates", figure, caption)


def _shown(finding: Finding) -> dict[str, object]:
    row = vars(finding.result)
    verdict = "no, flagged" if finding.doubt else "yes" if finding.is_claimed else "no"
    return {
        "Score": finding.title,
        "Effect": f"{finding.effect}: {finding.compared}".removeprefix(f"{finding.compared}: ")
        + f" ({finding.scope})" * bool(finding.scope),
        **stating.shown_result(row),
        "p, corrected": "–" if finding.is_primary else stating.p_value(finding.p_adjusted),
        "Claimed": verdict,
    }


def _methods(conclusions: Conclusions) -> str:
    design, findings = conclusions.design, conclusions.findings
    sentences = [
        "Scores were compared by tests that count people and assume neither equal variances nor "
        "sphericity: paired or Welch's t tests, Welch's ANOVA, or Hotelling's T² as approximated "
        "by Zhang (2012). Bayes factors used the JZS prior, with a scale of 0.707 for differences."
    ]
    if any(scores.matched is not None for scores in conclusions.primary_scores):
        sentences.append(
            "To compare conditions in peaks and latencies, these were averaged over random "
            "subsets of equally many trials."
        )
    if design.covariates:
        sentences.append(
            f"Scores were regressed on {in_words(design.covariates)} (centred, one at a time), "
            "with HC3 standard errors and Satterthwaite's degrees of freedom."
        )
    if titles := dict.fromkeys(each.title for each in findings if each.is_primary):
        sentences.append(f"The primary scores ({'; '.join(titles)}) were tested at α = .05.")
    if n_exploratory := sum(not each.is_primary for each in findings):
        sentences.append(
            f"The {n_exploratory} other tests were exploratory, and were corrected together by "
            "Holm's method."
        )
    return " ".join(sentences)
