"""What was found: the start of the report, and results.txt. Both say what findings.tsv says."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from markupsafe import Markup

from offline.cohort.cohort import Cohort
from offline.cohort.flags import MARK
from offline.cohort.output import Output
from offline.cohort.wording import counted, in_words
from offline.scoring.sites import main_sites
from offline.statistics import stating
from offline.statistics.design import Design
from offline.statistics.findings import CONVENTIONAL, Finding, level_name
from offline.statistics.inference import arranged_scores, levels_of
from offline.statistics.scores import Scores
from offline.statistics.units import unit_of
from offline.study.report.attention import bullets
from offline.study.report.conclusions import Conclusions
from offline.study.report.figures import opening_figure
from offline.study.report.sample import head_count
from p3core.errors import listing

_MOST_OPEN = 3
_NO_TESTS = (
    "Nothing was tested: tests need two people in one group, and two conditions, sessions or "
    "groups, or a covariate."
)


def report_findings(
    cohort: Cohort, conclusions: Conclusions, own_recipes: Mapping[str, Output], page: Output
) -> None:
    """`own_recipes` are a lab's. What they state in their own words is shown as such."""
    page.section("What was found")
    page.text(_design_sentences(cohort, conclusions.design))
    if scores := next(iter(conclusions.primary_scores), None):
        sites = main_sites(cohort)
        site = next((s for s in sites if s.measure == scores.cells.get("measure")), sites[0])
        figure = opening_figure(cohort, conclusions.design, site, scores, page.is_flagged)
        caption = "The window is shaded. A dot is a person, a cross is flagged, a bar is a mean."
        page.figure("findings", figure, caption)
    if primary := [each for each in conclusions.findings if each.is_primary]:
        page.html(
            Markup('<h3>Primary tests</h3><div class="finding">{}</div>').format(_list(primary))
        )
        page.html(Markup('<p class="legend">{}</p>').format(_primary_note(cohort, conclusions)))
    if family := [each for each in conclusions.findings if not each.is_primary]:
        claimed = _claimed(family)
        page.html(Markup("<h3>Exploratory tests</h3>"))
        page.text(_family_sentence(family))
        page.html(_list(claimed[:_MOST_OPEN]))
        if rest := claimed[_MOST_OPEN:]:
            with page.folded(f"{len(rest)} more"):
                page.html(_list(rest))
    if not conclusions.findings:
        page.text(_NO_TESTS)
    if conclusions.components:
        page.html(Markup("<h3>Components</h3>") + bullets(conclusions.components))
    for name, output in own_recipes.items():
        if lines := [f"{MARK} " * bool(output.doubts) + each for each in output.findings]:
            title = Markup("<h3>{}, in its own words, which p3lab has not checked</h3>")
            page.html(title.format(name) + bullets(lines))
    if flagged := [each.id for each in cohort.participants if page.is_flagged(each.id)]:
        page.text(f"{MARK} These results include flagged participants: {listing(flagged)}.")


def results_text(cohort: Cohort, conclusions: Conclusions) -> str:
    """Return a Results section in APA style, as plain text."""
    paragraphs = [_design_sentences(cohort, conclusions.design)]
    for scores in conclusions.primary_scores:
        own = [f for f in conclusions.findings if f.is_primary and f.title == scores.title]
        if own:
            means = f"{scores.title}: {'; '.join(_means(conclusions.design, scores))}."
            tests = (_capital(each.sentence.removeprefix(f"{scores.title}: ")) for each in own)
            paragraphs.append(" ".join([means, *tests]))
    if len(paragraphs) > 1:
        paragraphs.append(_primary_note(cohort, conclusions))
    if family := [each for each in conclusions.findings if not each.is_primary]:
        paragraphs.append("\n".join([_family_sentence(family), *map(_line, _claimed(family))]))
    paragraphs += ["\n".join(conclusions.components)] * bool(conclusions.components)
    paragraphs += [_NO_TESTS] * (not conclusions.findings)
    return "\n\n".join(paragraphs).replace(stating.NBSP, " ") + "\n"


def _design_sentences(cohort: Cohort, design: Design) -> str:
    text = f"Participants: {head_count(cohort)}."
    if 0 < design.n_tested < len(design.people):
        text += (
            f" The scores of {design.n_tested} were tested, without those who lack a session or "
            "are alone in their group."
        )
    text += f" Conditions: {listing(cohort.conditions)}."
    if cohort.contrast:
        text += " The contrast is {} minus {}.".format(*cohort.contrast)
    return text + " All times count from the response." * (
        cohort.settings.trials.lock_to == "response"
    )


def _primary_note(cohort: Cohort, conclusions: Conclusions) -> str:
    n_tests = sum(f.is_primary and bool(np.isfinite(f.result.p)) for f in conclusions.findings)
    text = (
        f"All primary tests are stated, whatever their result. They are not corrected for their "
        f"number ({n_tests}), so each has a 5 % chance of showing an effect that is not there."
    )
    if len(conclusions.design.conditions) > 2:
        whose = (
            "a planned contrast" if cohort.settings.trials.contrast else "a pair that p3lab chose"
        )
        text += f" The p of the conditions is for {whose}, and not corrected for other pairs."
    return text


def _family_sentence(family: Sequence[Finding]) -> str:
    sources = in_words(
        dict.fromkeys(
            each.source.replace(CONVENTIONAL, "the conventional scores") for each in family
        )
    )
    n_claimed = sum(each.is_claimed for each in family)
    text = (
        f"Of {counted(len(family), 'exploratory test')} in {sources}, {n_claimed or 'none'} "
        f"{'are' if n_claimed > 1 else 'is'} claimed after Holm's correction over all of them."
    )
    if n_doubted := sum(bool(f.doubt) and f.p_adjusted < stating.ALPHA for f in family):
        text += f" A doubt holds back {n_doubted} more; findings.tsv gives the reasons."
    return text


def _claimed(family: Sequence[Finding]) -> list[Finding]:
    """A P3 shows its effect of condition in most scores, so other effects come first."""
    claimed = (each for each in family if each.is_claimed)
    return sorted(claimed, key=lambda f: (f.effect in ("condition", "trial_type"), f.result.p))


def _line(finding: Finding) -> str:
    return f"{finding.source}: " * (finding.source != CONVENTIONAL) + finding.sentence


def _list(findings: Sequence[Finding]) -> Markup:
    """Show a score's name once, above its sentences, and mark the claims."""
    items, previous = [], ""
    for each in findings:
        source, title, rest = _line(each).partition(f"{each.title}:")
        name = Markup('<span class="{}">{}</span>').format(
            "again" if source + title == previous else "score", source + title
        )
        item = Markup('<li>{}<span class="{}" data-effect="{}">{}</span></li>')
        items.append(
            item.format(name, "claim" if each.is_claimed else "no-claim", each.effect, rest)
        )
        previous = source + title
    return Markup('<ul class="findings">{}</ul>').format(Markup().join(items))


def _means(design: Design, scores: Scores) -> Iterator[str]:
    levels, unit = levels_of(design, scores), unit_of(scores.score)
    digits, groups = 0 if unit == "ms" else 2, design.groups
    for group, values in arranged_scores(design, scores.values, [[n] for n in levels]).items():
        for level, session in np.ndindex(values.shape[1:]):
            own = values[:, level, session]
            if len(own := own[np.isfinite(own)]) > 1:
                cell = (
                    level_name("group", group) * (len(groups) > 1),
                    level_name("session", design.sessions[session]),
                    level_name(scores.within, levels[level]),
                )
                mean, sd = (stating.number(each, digits) for each in (own.mean(), own.std(ddof=1)))
                size = f"M = {mean} {unit}".strip()
                yield ", ".join(filter(None, (*cell, size, f"SD = {sd}", f"n = {len(own)}")))


def _capital(sentence: str) -> str:
    """A name of a condition or a group keeps its spelling."""
    is_ours = sentence.startswith(("in ", "on ", "the ", "averaged ", "within ", "there ", "no "))
    return sentence[0].upper() + sentence[1:] if is_ours else f"The difference {sentence}"
