"""The one page that tells how a visit went."""

from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup

from p3core.text.report_page import Section, paragraph_html, table_html, write_page
from p3lab.visits.state import Attempt, StepState, VisitFile


def write_visit_report(path: Path, visit: VisitFile, description: str) -> None:
    sections = [Section("The visit", _overview(visit))]
    for step in visit.steps:
        if any(attempt.folder or attempt.repeated_because for attempt in step.attempts):
            parts = [part for attempt in step.attempts for part in _attempt(attempt, path.parent)]
            sections.append(Section(step.name, parts))
    subtitle = " · ".join(filter(None, (description, f"begun {visit.started[:16]}")))
    write_page(path, f"{visit.subject}: visit {visit.protocol}", subtitle, sections)


def outcome_of(step: StepState) -> str:
    """Return a step's result in a line."""
    skipped = f"Skipped: {step.skipped_because}" if step.status == "skipped" else ""
    verdict = step.verdict.text if step.verdict else ""
    if step.status == "incomplete" and not verdict:
        verdict = "It was interrupted."
    return " ".join(filter(None, (skipped, verdict)))


def _overview(visit: VisitFile) -> list[Markup]:
    needs_look = [
        step.status != "done" or bool(step.verdict and step.verdict.tone != "good")
        for step in visit.steps
    ]
    rows = [
        (
            number,
            step.name,
            step.status,
            step.attempt and step.attempt.started[:16],
            outcome_of(step),
        )
        for number, step in enumerate(visit.steps, 1)
    ]
    parts = [paragraph_html(f"{visit.progress()}.", is_warning=any(needs_look))]
    if visit.is_simulated:
        parts.append(paragraph_html("A rehearsal: the EEG is simulated.", is_warning=True))
    parts.append(table_html(("", "step", "state", "begun", "result"), rows, flagged=needs_look))
    if visit.table_note:
        parts.append(paragraph_html(visit.table_note, is_warning=True))
    if visit.bad_channels:
        parts.append(paragraph_html(f"Marked bad: {', '.join(visit.bad_channels)}."))
    return parts


def _attempt(attempt: Attempt, folder: Path) -> list[Markup]:
    verdict, heading = attempt.verdict, " ".join((attempt.started[:16], attempt.folder))
    parts = [Markup("<h3>{}</h3>").format(heading)]
    if attempt.repeated_because:
        text = f"Set aside, and to be repeated: {attempt.repeated_because}"
        parts.append(paragraph_html(text, is_warning=True))
    if verdict:
        parts.append(paragraph_html(verdict.text, is_warning=verdict.tone != "good"))
        parts += map(paragraph_html, verdict.details)
    if attempt.impedances_kohm:
        rows = sorted(attempt.impedances_kohm.items(), key=lambda row: -row[1])
        parts.append(table_html(("electrode", "kΩ"), rows, folded_as="Impedances, highest first"))
    if attempt.folder and (folder / attempt.folder / "report.html").is_file():
        link = Markup('<p><a href="{}/report.html">The report of this run</a></p>')
        parts.append(link.format(quote(attempt.folder)))
    return parts
