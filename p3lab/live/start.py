"""From a plan to a running recording: what can be refused is refused before it starts."""

import logging
import shutil
import socket
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from acquisition.amplifiers.profiles import SignalDecoder, is_marker_stream
from acquisition.channels.sensor import sensor_row
from acquisition.lsl.client import FoundStream
from acquisition.lsl.recorder import check_disk_space
from online.analysis import Analysis
from online.dashboard.availability import window_problem
from online.engine import Engine
from online.outputs import OUTPUT_FILES as ANALYSIS_FILES
from p3core.announcement import Announcement, RecordingHeader
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.feed import StreamHealth
from p3core.run_parts import RECORDING_FILE
from p3core.settings_merge import settings_in_force
from p3core.system.run_log import logging_to
from p3core.text.text_files import prepare_folder
from p3lab.live.plan import Plan
from p3lab.live.supervisor import Supervisor

logger = logging.getLogger(__name__)

OUTPUT_FILES = (RECORDING_FILE, *ANALYSIS_FILES)
MONTAGE_STEM = "recording-montage"


def can_open_window(is_headless: bool) -> bool:
    if not is_headless and (problem := window_problem()):
        logger.warning(f"Running without a window. {problem}")
        return False
    return not is_headless


def layout_of(plan: Plan, eeg: FoundStream) -> Layout:
    return SignalDecoder(eeg.as_eeg(), plan.reading).layout


def check_settings(plan: Plan, eeg: FoundStream, task: Announcement | None = None) -> Engine:
    """Refuse settings that do not fit the stream, such as a channel that it lacks."""
    layout, settings = layout_of(plan, eeg), settings_in_force(task, plan.analysis, [])
    if (sensor := plan.reading.onset_channel) and sensor_row(layout.names, sensor) is None:
        logger.warning(
            f"There is no channel '{sensor}' for --onset-channel, so it is taken as the code of "
            "a sensor's markers. Trials without such a marker are rejected live."
        )
    subject = str(plan.about.get("subject", ""))
    if settings.template and (warning := settings.template.training_warning([subject])):
        logger.warning(warning)
    return Analysis(layout, settings, StreamHealth(eeg.description.name, layout.sfreq)).engine


def check_marker_sources(plan: Plan, eeg: FoundStream, found: list[FoundStream]) -> None:
    """Refuse to guess between the markers of two computers: one may be another room's."""
    markers = [stream for stream in found if is_marker_stream(stream.description)]
    hosts = {stream.description.hostname for stream in markers} - {eeg.description.hostname}
    if plan.presenter_arguments:
        hosts.add(socket.gethostname())
    if len(hosts) > 1 and not plan.reading.markers:
        raise P3labError(
            "Marker streams come from several computers. Name this participant's with --markers:"
            + "".join(f"\n  {stream}" for stream in markers)
        )


def record(
    plan: Plan,
    eeg: FoundStream,
    found: list[FoundStream],
    on_start: Callable[[], None] = lambda: None,
) -> None:
    """`on_start` is called once the folder exists, before anything is recorded."""
    prepare_folder(plan.part_folder, OUTPUT_FILES)
    with logging_to(plan.folder):
        logger.debug("EEG: %s. Streams found: %s.", eeg, "; ".join(map(str, found)))
        logger.debug("%s", plan)
        if warning := check_disk_space(plan.folder, eeg.description, plan.duration_s):
            plan = replace(plan, warnings=(*plan.warnings, warning))
        reading = plan.reading.model_dump(exclude_defaults=True, exclude={"eeg"})
        if plan.reading.montage and (table := Path(plan.reading.montage)).is_file():
            # The recording must stay readable wherever the folder goes.
            reading["montage"] = f"{MONTAGE_STEM}{table.suffix}"
            shutil.copyfile(table, plan.part_folder / reading["montage"])
        header = RecordingHeader(
            about=plan.about, analysis=plan.analysis, reading=reading, run_id=plan.run_id
        )
        on_start()
        supervisor = Supervisor(plan, header)
        supervisor.run(eeg, found)
        if supervisor.is_interrupted and not plan.shows_ending:
            raise KeyboardInterrupt  # It was meant for the whole visit.
        if supervisor.has_presenter_failed:
            raise P3labError(
                "The task did not run to its end; see above. What was recorded is saved, and the "
                "run can be resumed."
            )
