"""The report: a short first page, and a page each for the scores, the cleaning and every recipe."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup
from pandas import DataFrame

from offline.cohort.cohort import Cohort, LeftOut
from offline.cohort.design import cells_of
from offline.cohort.output import Output
from offline.cohort.provenance import PROVENANCE_FILE, versions
from offline.study.inputs import Inputs
from offline.study.names import RECIPE_SUMMARIES, REPORT_FILE
from offline.study.report import attention, opening, quality
from offline.study.report.conclusions import Conclusions
from offline.study.report.sample import describe_sample, more
from offline.study.settings import Study
from offline.study.unlisted import people_among
from p3core.assumptions import Assumption, once_for_all
from p3core.errors import listing
from p3core.text.report_page import Section, paragraph_html, write_page

logger = logging.getLogger(__name__)

_RECIPE_NOTES = (
    "No test on this page feeds the study’s first page, and any is corrected only as it says.",
    "Only the section Tests feeds the study’s first page. Any other test here follows the "
    "method’s paper or describes the data, and is corrected only as its caption says.",
)


def write_report(
    study: Study,
    inputs: Inputs,
    cohort: Cohort,
    conclusions: Conclusions,
    outputs: Mapping[str, Output],
    cleaning: Output,
    failures: Mapping[str, str],
    left_out: Sequence[LeftOut],
) -> None:
    """`outputs` are by recipe; that of the steps which every study has is under ''."""
    folder, flags = cleaning.file(REPORT_FILE).parent, cleaning.flags
    title, first = study.path.parent.name or "Study", Output(folder, "", flags)
    own_recipes = {name: outputs[name] for name in study.recipes if name not in RECIPE_SUMMARIES}
    opening.report_findings(cohort, conclusions, own_recipes, first)
    first.section("Needs attention")
    warnings = [each for each in inputs.warnings if not isinstance(each, Assumption)]
    first.html(attention.to_do(cohort, failures, left_out, warnings, outputs, cleaning))
    own_notes = (note for each in cohort.participants for note in each.quality.notes)
    if assumed := once_for_all([*inputs.warnings, *own_notes]):
        first.section("Assumptions")
        first.html(attention.bullets(assumed))
    for assumption in (each for each in assumed if each not in inputs.warnings):
        logger.warning(assumption)
    _report_people(cohort, left_out, first)
    first.file("results.txt").write_text(opening.results_text(cohort, conclusions), "utf-8")

    def add_page(file: str, name: str, about: str, sections: Sequence[Section]) -> None:
        back = "../" * file.count("/") + REPORT_FILE
        subtitle = Markup('{}. <a href="{}">Back to the first page</a>').format(title, back)
        write_page(first.file(file), name, subtitle, sections)
        first.html(
            Markup('<p class="page"><a href="{}">{}</a>: {}</p>').format(quote(file), name, about)
        )

    first.section("Further pages")
    about = "Waves, maps, scores, all their tests, and reliability."
    add_page("scores.html", "Conventional scores", about, outputs[""].sections)
    for name, recipe in study.recipes.items():
        sections = outputs[name].sections or [Section(name, [])]
        notes = (
            [paragraph_html(f"It did not finish: {failures[name]}", is_warning=True)]
            if name in failures
            else []
        )
        has_tests = any(section.title == "Tests" for section in sections)
        notes += [paragraph_html(_RECIPE_NOTES[has_tests])] * (name not in own_recipes)
        sections[0] = Section(sections[0].title, [*notes, *sections[0].parts])
        is_taken = (folder / name / REPORT_FILE).exists()  # A lab's recipe may write its own.
        add_page(f"{name}/{'p3lab-' * is_taken}{REPORT_FILE}", name, recipe.summary, sections)
        if name not in own_recipes:
            first.html(attention.bullets(outputs[name].findings))
    about = "Accepted trials, bad channels, responses, and a page for each participant."
    add_page("quality.html", "Data quality", about, cleaning.sections)
    about = "Text for a paper (methods.txt; the results are in results.txt), versions and files."
    add_page("methods.html", "Methods", about, _methods(cohort, inputs, outputs, folder).sections)
    subtitle = f"{study.path.name}: {listing(study.recipes or ['conventional scores'])}"
    write_page(folder / REPORT_FILE, title, subtitle, first.sections)


def _report_people(cohort: Cohort, left_out: Sequence[LeftOut], page: Output) -> None:
    page.section("Who was analysed")
    rows = []
    for cell, members in cells_of(cohort).items():
        row: dict[str, object] = {"Group": cell, "People": len(members)}
        row["Flagged"] = sum(page.is_flagged(each.id) for each in members)
        for name in cohort.conditions:
            counts = sorted(each.quality.n_accepted[name] for each in members)
            row[f"Trials: {name}"] = f"{counts[len(counts) // 2]} ({counts[0]} to {counts[-1]})"
        rows.append(row)
    analysed = {each.id for each in cohort.participants}
    n_out = len({each.participant_id for each in people_among(left_out)} - analysed)
    caption = "The median and range of the trials in each average."
    page.show(
        DataFrame(rows), caption + f" Left out: {more(cohort, n_out)} (left_out.tsv)." * bool(n_out)
    )


def _methods(cohort: Cohort, inputs: Inputs, outputs: Mapping[str, Output], folder: Path) -> Output:
    page = Output(folder)
    paragraphs = describe_sample(cohort)
    paragraphs += [" ".join(output.sentences) for output in outputs.values() if output.sentences]
    page.section("Methods")
    for paragraph in paragraphs:
        page.text(paragraph)
    page.file("methods.txt").write_text("\n\n".join(paragraphs) + "\n", encoding="utf-8")
    page.section("Provenance")
    page.text(
        f"Seed {cohort.settings.seed}; {listing(map(' '.join, versions().items()))}. "
        f"{PROVENANCE_FILE} holds every setting, and the SHA-256 hash of each input and result."
    )
    with page.folded("Whose files are whose"):
        quality.report_files(inputs, page)
    return page
