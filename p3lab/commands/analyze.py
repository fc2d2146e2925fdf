"""`p3lab analyze`: one recording to trials, averages and a report."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from p3core.errors import P3labError
from p3lab.flag_groups import analysis_flags, reading_flags, task_flags, with_flags
from p3lab.options import FileArgument, out_option

if TYPE_CHECKING:
    from acquisition.read_options import ReadOptions

logger = logging.getLogger(__name__)


@with_flags(task=task_flags, changes=analysis_flags, reading=reading_flags)
def analyze(
    file: FileArgument,
    out: Annotated[Path, out_option("Where the results go.")],
    task: dict[str, Any],
    changes: dict[str, Any],
    reading: "ReadOptions",
) -> None:
    """Analyse one recording trial by trial, and write a report."""
    from online.outputs import OUTPUT_FILES, headline, write_outputs
    from p3core.settings_merge import overlay
    from p3core.text.text_files import refuse_existing
    from p3core.trials.doubts import unmatched_codes
    from p3core.trials.logs import table_with_log
    from p3lab.file_analysis import (
        analyze_recording,
        given_log,
        open_recording,
        rules_for,
        settings_for,
    )

    refuse_existing(out, OUTPUT_FILES)
    recording = open_recording(file, reading, joins_parts=True)
    settings = settings_for(recording, overlay(task, changes))
    rules = rules_for(settings, recording.announcement, recording.run)
    path = given_log(changes, settings)
    sfreq = recording.layout.sfreq
    table, log = table_with_log(rules, sfreq, recording.markers, path, settings.log_columns)
    has_trials = any(row.condition for row in table.rows())
    is_asked = task or changes.keys() & {"after", "candidates"}
    # Our own recordings are reported even when the task never began.
    is_unreportable = not has_trials and (is_asked or not settings.conditions)
    is_log_due = settings.log and not log and table.has_begun
    if is_unreportable and not is_log_due and (problem := unmatched_codes(table)):
        raise P3labError(problem)
    analysis = analyze_recording(recording, settings, log)
    if log and not log.is_doubtful:
        logger.info(log.report)
    for warning in analysis.warnings:
        logger.warning(warning)
    extra = {"source": file.name, **recording.header.about}
    write_outputs(out, analysis, title=file.name, extra=extra)
    print(f"{headline(analysis)}\nReport: {out / 'report.html'}")
