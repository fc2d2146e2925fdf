"""Whose recordings a study's data folder holds."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from offline.study.cohort import LeftOut
from offline.study.participants_table import (
    MAX_PARTICIPANTS,
    Row,
    find_table,
    id_key,
    read_participants,
)
from offline.study.provenance import folded
from offline.study.settings import Study
from p3core.errors import P3labError, listing, suggest

STEP = "Finding files"
RESULTS_MARK = ".p3lab-results"
"""A file by which a study's output folder is known."""
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "__macosx")
_SESSION_RECORDING = "recording.xdf"
_MAX_FILES = 500_000


@dataclass(frozen=True)
class Entry:
    row: Row
    runs: tuple[Path, ...]
    calibrations: tuple[Path, ...] = ()
    stack_index: int | None = None
    """Which epoch of each file is this participant's average."""


@dataclass
class Inputs:
    folder: Path
    table: Path | None
    entries: list[Entry] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def name_of(self, path: Path) -> str:
        return (
            path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
        ).as_posix()


def find_inputs(study: Study, suffixes: Collection[str], n_stacked: int | None = None) -> Inputs:
    """`n_stacked` is the number of epochs in the files of `stacked_averages`, if those are set."""
    settings, folder = study.settings, data_folder(study)
    table = study.locate(settings.participants) if settings.participants else find_table(folder)
    rows = read_participants(table, settings.group_column) if table else []
    if not table and settings.group_column not in ("", "group"):
        raise P3labError("group_column needs a participants table. Name one in participants.")
    inputs = Inputs(folder, table)
    if n_stacked is not None:
        entries = _stacked_entries(study, rows, n_stacked)
    elif any(row.files for row in rows):
        entries = [_listed_entry(row, inputs) for row in rows]
    else:
        paths = [path for path in _recordings(folder, suffixes) if path != table]
        entries = _found_entries(study, rows, paths, inputs)
    for entry in entries:
        absent = [path for path in (*entry.runs, *entry.calibrations) if not path.exists()]
        reason = entry.row.excluded_because or (
            f"There is no file {absent[0]}."
            if absent
            else ""
            if entry.runs
            else "No file is found."
        )
        if reason:
            inputs.left_out.append(LeftOut(entry.row.id, STEP, reason))
        else:
            inputs.entries.append(entry)
    if not inputs.entries:
        first = inputs.left_out[0]
        raise P3labError(
            f"Nobody is left to analyse. For {first.participant_id}: {first.reason} Check the "
            f"setting data ({folder}) and the participants table, whose column 'file' can name "
            "each recording."
        )
    return inputs


def data_folder(study: Study) -> Path:
    folder = study.locate(study.settings.data)
    if not folder.is_dir():
        raise P3labError(f"There is no folder {folder}. Set data in {study.path.name}.")
    return folder


def stacked_files(study: Study) -> tuple[Path, ...]:
    return tuple(
        _typed_path(data_folder(study), f) for f in study.settings.stacked_averages.values()
    )


def _stacked_entries(study: Study, rows: list[Row], count: int) -> list[Entry]:
    rows = rows or [Row(f"sub-{number:02d}") for number in range(1, count + 1)]
    if len(rows) != count:
        raise P3labError(
            f"The participants table has {len(rows)} rows, but stacked_averages holds {count} "
            "averages. Give one row for each, in the files' order."
        )
    return [Entry(row, stacked_files(study), stack_index=at) for at, row in enumerate(rows)]


def _listed_entry(row: Row, inputs: Inputs) -> Entry:
    paths: list[Path] = []
    for typed in row.files:
        path = _typed_path(inputs.folder, typed)
        if not path.exists() and inputs.table and _typed_path(inputs.table.parent, typed).exists():
            path = _typed_path(inputs.table.parent, typed)
        matches = _in_order(path.parent.glob(path.name)) if "*" in path.name else []
        paths += matches or [path]
    return _entry(row, paths, inputs.folder)


def _typed_path(folder: Path, typed: str) -> Path:
    """Find a path as Windows and macOS would: in any letter case, with either slash."""
    wanted = Path(typed.strip().replace("\\", "/")).expanduser()
    if (folder / wanted).exists() or wanted.is_absolute():
        return folder / wanted
    path = folder
    for part in wanted.parts:
        siblings = path.iterdir() if path.is_dir() else ()
        path = next((each for each in siblings if folded(each.name) == folded(part)), path / part)
    return path


def _recordings(folder: Path, suffixes: Collection[str]) -> list[Path]:
    found: list[Path] = []
    n_seen = 0
    for parent, folders, files in os.walk(folder):
        if (n_seen := n_seen + len(files) + len(folders)) > _MAX_FILES:
            raise P3labError(
                f"{folder} holds over {_MAX_FILES} files. Set data to the study's own."
            )
        if RESULTS_MARK in files:
            folders.clear()
            continue
        names = [name for name in (*files, *folders) if not name.startswith((".", "~$"))]
        ours = [name for name in names if name.casefold().endswith(tuple(suffixes))]
        folders[:] = set(folders) & set(names) - set(ours)
        folders[:] = [name for name in folders if name.casefold() not in _SKIPPED_FOLDERS]
        # A session's folder also holds the averages that were made from its recording.
        ours = [_SESSION_RECORDING] if _SESSION_RECORDING in ours else ours
        found += [
            Path(parent, name) for name in ours if not folded(name).startswith("participants.")
        ]
    signals = [path for path in found if path.suffix.casefold() != ".csv"]
    return _in_order(filter(_is_main_file, signals or found))


def _is_main_file(path: Path) -> bool:
    """False for the parts of a recording that another file leads to."""
    if split := re.fullmatch(r"(.+)-\d+(\.fif)", path.name):
        return not path.with_name("".join(split.groups())).exists()
    return not re.search(r"_split-0*(?:[2-9]|[1-9]\d+)_", path.name)


def _found_entries(study: Study, rows: list[Row], paths: list[Path], inputs: Inputs) -> list[Entry]:
    folder = inputs.folder
    if not paths:
        raise P3labError(f"{folder} holds no EEG file that p3lab reads. Check the setting data.")
    paths = _choose(paths, folder, "ses", "session", study.settings.session)
    calibrations = [path for path in paths if _is_calibration(path, folder)]
    runs = [path for path in paths if path not in calibrations]
    paths = _choose(runs, folder, "task", "task", study.settings.task) + calibrations
    by_key = {id_key(row.id): row for row in rows}
    owned: dict[str, list[Path]] = {key: [] for key in by_key}
    unlisted = []
    for path in paths:
        name = _own_name(path, folder)
        key = _owner(name, path.relative_to(folder), by_key) if rows else name
        if key is None:
            unlisted.append(path.relative_to(folder).as_posix())
            continue
        by_key.setdefault(key, Row(name))
        owned.setdefault(key, []).append(path)
    if len(by_key) > MAX_PARTICIPANTS:
        raise P3labError(f"{folder} holds over {MAX_PARTICIPANTS} participants. Check data.")
    if unlisted:
        inputs.warnings.append(f"Not in the participants table, so not used: {listing(unlisted)}.")
    for key, files in owned.items():
        _refuse_copies(by_key[key].id, files, folder)
    return [_entry(row, owned[key], folder) for key, row in by_key.items()]


def _refuse_copies(participant_id: str, files: Sequence[Path], folder: Path) -> None:
    """One recording in two formats or folders would count every trial twice."""
    if len(labels := {_entity(path, folder, "sub").casefold() for path in files} - {""}) > 1:
        raise P3labError(
            f"{listing(f'sub-{label}' for label in sorted(labels))} in {folder} all look like "
            f"{participant_id}. Rename one, or name the files in the participants table."
        )
    seen: dict[tuple[str, str], Path] = {}
    for path in files:
        session = str(path.parent) if path.name == _SESSION_RECORDING else ""
        stem = re.sub(r"[_-](?:raw|eeg|epo|ave)$", "", _stem(path))
        if (other := seen.setdefault((session, stem), path)) != path:
            raise P3labError(
                f"{other.relative_to(folder)} and {path.relative_to(folder)} both look like the "
                f"recording of {participant_id}. Move one away, or name the right files in the "
                "participants table's column 'file'."
            )


def _entry(row: Row, paths: Sequence[Path], folder: Path) -> Entry:
    calibrations = tuple(path for path in paths if _is_calibration(path, folder))
    return Entry(row, tuple(path for path in paths if path not in calibrations), calibrations)


def _is_calibration(path: Path, folder: Path) -> bool:
    name = _entity(path, folder, "task") or path.name
    return "eogcalibration" in re.sub(r"[\W_]", "", name.casefold())


def _entity(path: Path, folder: Path, key: str) -> str:
    """Return a BIDS-style label, such as '01' for 'sub', from a file's name or folders."""
    inside = path.relative_to(folder) if path.is_relative_to(folder) else Path(path.name)
    match = re.search(rf"(?:^|[/_]){key}-([^/_.]+)", inside.as_posix(), re.IGNORECASE)
    return match[1] if match else ""


def _choose(paths: list[Path], folder: Path, key: str, setting: str, wanted: str) -> list[Path]:
    labels = {path: _entity(path, folder, key) for path in paths}
    known = sorted(set(labels.values()) - {""})

    def plain(label: str) -> str:
        return re.sub(r"[\W_]", "", label.casefold().removeprefix(f"{key}-")).lstrip("0")

    if not wanted:
        if len(set(map(plain, known))) > 1:
            raise P3labError(
                f"{folder} holds several {setting}s: {listing(known)}. Choose one with the "
                f"setting {setting}."
            )
        return paths
    if plain(wanted) not in map(plain, known):
        raise P3labError(f"{folder} holds no {setting} '{wanted}'. {suggest(wanted, known)}")
    return [path for path, label in labels.items() if label and plain(label) == plain(wanted)]


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def _own_name(path: Path, folder: Path) -> str:
    if label := _entity(path, folder, "sub"):
        return f"sub-{re.sub('-(?:raw|epo|ave)$', '', label)}"
    if path.name == _SESSION_RECORDING:
        return path.parent.name
    return re.sub(r"[_-](?:raw|eeg|epo|ave)$", "", _stem(path))


def _owner(name: str, inside: Path, keys: Collection[str]) -> str | None:
    """Return the id that a file's own name is, or else the longest that its path starts with."""
    if id_key(name) in keys or name.startswith("sub-"):
        return id_key(name) if id_key(name) in keys else None
    words = re.split(r"([\W_]+)", name)
    starts = ["".join(words[:count]) for count in range(len(words) - 2, 0, -2)]
    return next((key for key in map(id_key, [*inside.parts[:-1], *starts]) if key in keys), None)


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """Sort so that run-2 comes before run-10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(12), path.as_posix()))
