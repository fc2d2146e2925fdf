"""What an interrupted run still lacks, and whether it may be continued as things are now."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.read_options import ReadOptions
from p3core.announcement import Announcement
from p3core.channels import Layout
from p3core.errors import P3labError, listing
from p3core.run_parts import RECORDING_FILE, part_number, parts_of, why_set_aside
from p3lab.file_analysis import analyze_recording, settings_for
from p3lab.live import stored
from p3lab.live.claims import is_held_by_another
from p3lab.live.follower import earlier_parts
from p3lab.live.runs import RUN_FILE, RunFile
from p3lab.live.start import MONTAGE_STEM
from p3lab.options import Orders
from stimulus.design.paradigm import Paradigm
from stimulus.design.schedule import Schedule

logger = logging.getLogger(__name__)

_SCHEDULE_FLAGS = ("seed", "duration", "counterbalance", "orders")


@dataclass(frozen=True)
class Remainder:
    """By default, a whole run."""

    part: int = 1
    first_trial: int = 1
    again: tuple[int, ...] = ()
    """Earlier trials that were lost."""
    is_empty: bool = False
    announcement: Announcement | None = None
    layout: Layout | None = None

    def __str__(self) -> str:
        lost = f", and again {listing(map(str, self.again), most=10)}" if self.again else ""
        return f"part {self.part}, from trial {self.first_trial}{lost}"

    def flags(self) -> dict[str, Any]:
        """Return those that make the presenter go on."""
        if self.part == 1:
            return {}
        again = {"again": ",".join(map(str, self.again))} if self.again else {}
        return {"part": self.part, "start_at": self.first_trial, **again}

    def check_schedule(self, paradigm: Paradigm, run: RunFile) -> None:
        if self.announcement is None:
            return
        seed, number = run.presenter["seed"], run.presenter.get("counterbalance")
        schedule = Schedule(paradigm, seed, run.subject, self.announcement.duration_s, number)
        if schedule.digest != self.announcement.schedule_digest:
            raise P3labError(
                f"{paradigm.name} was edited since this run began, and no longer gives its "
                "schedule. Undo the edit, or start a new run."
            )

    def check_layout(self, layout: Layout) -> None:
        if self.layout and (layout.names, layout.sfreq) != (self.layout.names, self.layout.sfreq):
            raise P3labError(
                f"The run began with {_described(self.layout)}, but the stream now has "
                f"{_described(layout)}. Set the amplifier as it was, or start a new run."
            )


def continued(
    folder: Path, presenter: dict[str, Any], analysis: dict[str, Any], reading: ReadOptions
) -> RunFile:
    """Return how the run was started, with the devices and streams that are named now."""
    if not (folder / RUN_FILE).is_file():
        raise P3labError(
            f"{folder} has no {RUN_FILE}, so its schedule is unknown. Start a new run."
        )
    run = stored.load(RunFile, folder / RUN_FILE)
    if is_held_by_another(run.claim):
        raise P3labError(f"{folder} is still being recorded. Stop that session first.")
    if reason := why_set_aside(folder):
        raise P3labError(f"{folder} was set aside ({reason}). Start a new run.")
    flags = {"orders": Orders.OLD} | run.presenter  # Release 0.2.0 stored no orders.
    for flag in _SCHEDULE_FLAGS:
        if presenter.get(flag, flags.get(flag)) != flags.get(flag):
            raise P3labError(f"A resumed run keeps its schedule. Leave out --{flag}.")
    plain = RunFile.model_validate_json(
        run.model_copy(update={"analysis": analysis}).model_dump_json()
    )
    if changed := [name for name, one in plain.analysis.items() if one != run.analysis.get(name)]:
        logger.warning(
            f"A resumed run keeps its analysis, so the new {listing(changed)} is not used. "
            "p3lab analyze can apply it afterwards."
        )
    # A restarted amplifier may have another name, but its channels must be read as before.
    reads = run.reading | reading.model_dump(include={"eeg", "markers"}, exclude_defaults=True)
    if copy := next(folder.glob(f"{MONTAGE_STEM}*"), None):
        reads["montage"] = str(copy)
    return run.model_copy(update={"presenter": flags | presenter, "reading": reads})


def remainder_of(folder: Path) -> Remainder:
    first = folder / RECORDING_FILE
    if not first.exists():
        return Remainder()
    part = max(part_number(path.parent) for path in parts_of(first)) + 1
    recording = earlier_parts(first, part)
    if recording is None:
        return Remainder(part)
    if recording.announcement is None:
        return Remainder(part, layout=recording.layout)
    completeness = analyze_recording(recording, settings_for(recording, {})).completeness()
    last = max(completeness.done, default=0)
    again = tuple(number for number in range(1, last) if number not in completeness.done)
    is_empty = bool(completeness.is_complete)
    return Remainder(part, last + 1, again, is_empty, recording.announcement, recording.layout)


def _described(layout: Layout) -> str:
    return (
        f"{len(layout.channels)} channels ({listing(layout.names, most=4)}) at {layout.sfreq:g} Hz"
    )
