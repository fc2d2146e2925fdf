"""A run's folder: the parts that `--resume` adds, and the note that sets a run aside."""

import json
import re
from pathlib import Path

from p3core.text.text_files import whole_file

RECORDING_FILE = "recording.xdf"
REHEARSAL_FOLDER = "p3lab-rehearsal"
"""Within a study's folder, for simulated visits."""
SET_ASIDE_FILE = "set-aside.json"
_PART_FOLDER = re.compile(r"part-(\d{2,})")


def part_folder(run: Path, number: int) -> Path:
    """The first part lies in the run's folder itself."""
    return run if number == 1 else run / f"part-{number:02d}"


def part_number(folder: Path) -> int:
    match = _PART_FOLDER.fullmatch(folder.name)
    return int(match[1]) if match else 1


def parts_of(recording: Path) -> list[Path]:
    """Return a recording and those that continue it, in order. Any may hold no sample."""
    if recording.name != RECORDING_FILE:
        return [recording]
    later = filter(is_later_part, recording.parent.glob(f"part-*/{RECORDING_FILE}"))
    return [recording, *sorted(later, key=lambda path: part_number(path.parent))]


def is_later_part(recording: Path) -> bool:
    first = recording.absolute().parent.parent / RECORDING_FILE
    is_numbered = part_number(recording.absolute().parent) > 1
    return recording.name == RECORDING_FILE and is_numbered and first.is_file()


def run_of(recording: Path, default: str = "1") -> str:
    """Return the run that a recording's name or a session's folder gives."""
    name = recording.name
    if name == RECORDING_FILE:
        name = recording.absolute().parents[int(is_later_part(recording))].name
    named = re.search(r"(?:^|_)run-([^_.]+)", name, re.IGNORECASE)
    return named[1] if named else default


def set_aside(run: Path, reason: str) -> None:
    """Keep a run out of studies. Deleting the note takes it back in."""
    with whole_file(run / SET_ASIDE_FILE) as scratch:
        note = json.dumps({"format": 1, "reason": reason}, ensure_ascii=False)
        scratch.write_text(note + "\n", encoding="utf-8")


def why_set_aside(run: Path) -> str | None:
    if not (path := run / SET_ASIDE_FILE).is_file():
        return None
    try:
        return str(json.loads(path.read_text(encoding="utf-8-sig"))["reason"]) or "no reason given"
    except (OSError, ValueError, KeyError, TypeError):
        return "no reason given"
