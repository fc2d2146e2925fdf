"""`p3lab analyze`: one recording to trials, averages and a report."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from p3core.errors import P3labError
from p3lab.flag_groups import analysis_flags, reading_flags, task_flags, with_flags
from p3lab.options import FileArgument

if TYPE_CHECKING:
    from acquisition.read_options import ReadOptions

logger = logging.getLogger(__name__)


@with_flags(task=task_flags, changes=analysis_flags, reading=reading_flags)
def analyze(
    file: FileArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    task: dict[str, Any],
    changes: dict[str, Any],
    reading: "ReadOptions",
) -> None:
    """Analyse one recording trial by trial, and write a report."""
    from online.analysis import missing_conditions
    from online.outputs import OUTPUT_FILES, headline, write_outputs
    from p3core.settings_merge import overlay
    from p3core.text_files import prepare_folder, refuse_existing
    from p3lab.file_analysis import analyze_recording, open_recording, settings_for

    refuse_existing(out, OUTPUT_FILES)
    recording = open_recording(file, reading)
    settings = settings_for(recording, overlay(task, changes))
    missing, message = missing_conditions(settings, recording.markers)
    # Our own recordings are reported even when the task never began.
    if len(missing) == len(settings.conditions) and (task or not settings.conditions):
        raise P3labError(message)
    analysis = analyze_recording(recording, settings)
    for warning in analysis.warnings:
        logger.warning(warning)
    prepare_folder(out, OUTPUT_FILES)
    extra = {"source": file.name, **recording.header.about}
    write_outputs(out, analysis, title=file.name, extra=extra)
    print(f"{headline(analysis)}\nReport: {out / 'report.html'}")
