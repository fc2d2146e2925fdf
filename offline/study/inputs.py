"""Whose recordings a study's data folder holds."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from offline.cohort.cohort import LeftOut
from offline.cohort.participants_table import (
    MAX_PARTICIPANTS,
    NO_GROUP,
    Row,
    file_stem,
    find_table,
    id_key,
    label_key,
    misspelt_columns,
    other_tables,
    read_participants,
)
from offline.cohort.paths import locate, matches
from offline.cohort.settings import BIDS_ENTITIES
from offline.study.average_names import AverageFiles, are_conditions
from offline.study.recordings import (
    STEP,
    choose,
    choose_labels,
    entity,
    find_recordings,
    is_calibration,
    is_recording,
    main_files,
    not_pooled,
    own_name,
    owner,
)
from offline.study.settings import Study
from offline.study.unlisted import not_listed, unlisted_files
from p3core.channels import Channel
from p3core.errors import P3labError, listing, suggest
from p3core.run_parts import RECORDING_FILE, REHEARSAL_FOLDER, why_set_aside
from p3core.text.tables import column_key

_ONLY_REHEARSALS = "There is no real recording yet, so the simulated ones in {} are analysed."
_REMARK = "The table's line '{}' has no other cell and no file, and is taken for a remark."


@dataclass(frozen=True)
class Entry:
    row: Row
    runs: tuple[Path, ...]
    calibrations: tuple[Path, ...] = ()
    stack_index: int | None = None
    """Which epoch of each file is this participant's average."""
    session: str = ""
    """Set where the study compares sessions."""
    typed_files: Mapping[Path, str] = field(default_factory=dict)
    """The cell of the participants table that names each of the files, if it does."""
    logs: tuple[Path, ...] = ()
    """The stimulus program's table of each run."""
    sites: tuple[Channel, ...] = ()
    """The cohort's EEG channels, if this participant's are others."""
    conditions: Mapping[Path, str] = field(default_factory=dict)
    """The condition of each file that holds an average with no name of its own."""

    @property
    def id(self) -> str:
        return f"{self.row.id}_ses-{self.session}" if self.session else self.row.id


@dataclass
class Inputs:
    folder: Path
    table: Path | None
    entries: list[Entry] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sites: tuple[Channel, ...] = ()
    """The cohort's EEG channels. This and `unlike` are known once the files are checked."""
    unlike: dict[str, str] = field(default_factory=dict)
    """Why a participant cannot join the others."""
    unasked: dict[str, list[str]] = field(default_factory=dict)
    """The labels of each BIDS entity that the study leaves open; the first is used."""

    def name_of(self, path: Path) -> str:
        return (
            path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
        ).as_posix()


def find_inputs(
    study: Study,
    suffixes: Collection[str],
    n_stacked: Mapping[str, int] | None = None,
    stored_names: Callable[[Sequence[Path]], dict[Path, str]] = lambda paths: {},
) -> Inputs:
    """`n_stacked` is, by group, the number of epochs in the files of `stacked_averages`.

    `stored_names` gives the name of each file's average, if the files hold one each.
    """
    settings, folder = study.settings, data_folder(study)
    # Release 0.2.0 rehearsed into the folder itself, and scripts go on to analyse that.
    is_rehearsed = (folder / REHEARSAL_FOLDER).is_dir() and not find_recordings(folder, suffixes)
    folder = folder / REHEARSAL_FOLDER if is_rehearsed else folder
    table, rows = _read_table(study, folder)
    inputs = Inputs(folder, table)
    inputs.warnings += [_ONLY_REHEARSALS.format(folder)] * is_rehearsed
    inputs.warnings += misspelt_columns(rows[0].columns, settings.group_column) if rows else []
    strays: list[Path] = []
    if n_stacked:
        entries = list(_stacked_entries(study, rows, n_stacked, inputs))
    else:
        tables = {table}
        for start in (study.path.parent, folder) if settings.trials.log else ():
            tables.update(matches(start, _log_pattern(study)))
        if is_listed := any(row.files for row in rows):
            entries = [_listed_entry(row, suffixes, inputs) for row in rows]
            paths = [path for each in entries for path in each.typed_files]
            strays = [
                path for path in unlisted_files(folder, paths, suffixes) if path not in tables
            ]
        else:
            paths = [path for path in find_recordings(folder, suffixes) if path not in tables]
        averages = AverageFiles(study, folder, rows, paths, stored_names(paths))
        if not is_listed:
            entries, strays = _found_entries(rows, paths, averages.people, inputs)
        entries = _without_remarks(entries, inputs)
        entries = _of_task_and_sessions(study, entries, inputs, is_listed=is_listed)
        conditions, assumed = averages.conditions([(each.row.id, each.runs) for each in entries])
        inputs.warnings += assumed
        entries = _of_entities(study, [replace(e, conditions=conditions) for e in entries], inputs)
        for entry in entries:
            _refuse_copies(entry, inputs)
    for entry in entries:
        reason = entry.row.excluded_because or _what_is_missing(entry)
        if settings.trials.log and not reason:
            try:
                entry = replace(entry, logs=tuple(_logs(study, entry)))
            except P3labError as error:
                reason = str(error)
        if reason:
            inputs.left_out.append(LeftOut(entry.id, STEP, reason))
        else:
            inputs.entries.append(entry)
    inputs.left_out += not_listed(study, strays, rows, folder)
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
        problem = f"{folder} is a file" if folder.exists() else f"There is no folder {folder}"
        raise P3labError(f"{problem}. Set data in {study.path.name} to the recordings' folder.")
    return folder


def stacked_files(study: Study) -> dict[str, tuple[Path, ...]]:
    """Return each group's files, in the order of the conditions; the group is '' if none."""
    files: dict[str, tuple[Path, ...]] = {}
    for typed in study.settings.stacked_averages.values():
        for group, name in ({"": typed} if isinstance(typed, str) else typed).items():
            files[group] = (*files.get(group, ()), locate(data_folder(study), name))
    return files


def _read_table(study: Study, folder: Path) -> tuple[Path | None, list[Row]]:
    settings, columns = study.settings, study.code_columns
    table = study.locate(settings.participants) if settings.participants else find_table(folder)
    if columns and not table:
        fitting = [path for path, rows in other_tables(folder) if columns <= set(rows[0].columns)]
        table = fitting[0] if len(fitting) == 1 else None
    if not table:
        if columns or settings.group_column not in ("", "group"):
            needy = f"The code @{min(columns)}" if columns else "group_column"
            raise P3labError(f"{needy} needs a participants table. Name one in participants.")
        return None, []
    rows = read_participants(table, settings.group_column, by_session=bool(settings.session))
    if absent := sorted(columns - set(rows[0].columns)):
        raise P3labError(
            f"trials.conditions has @{absent[0]}, but {table.name} has no such column. "
            f"{suggest(absent[0], rows[0].columns)}"
        )
    return table, rows


def run_labels(entry: Entry, folder: Path) -> list[str]:
    """A run is called as its file is, such as '02' for run-02, and else by its place from 1."""
    return [entity(path, folder, "run") or str(at) for at, path in enumerate(entry.runs, 1)]


def _logs(study: Study, entry: Entry) -> Iterator[Path]:
    folder = data_folder(study)
    for path, run in zip(entry.runs, run_labels(entry, folder), strict=True):
        session = entry.session or entry.row.session or entity(path, folder, "ses")
        typed = _log_pattern(study, participant_id=entry.row.id, run=run, session=session)
        found = matches(study.path.parent, typed) or matches(folder, typed)
        if len(found) != 1:
            problem = f"fits {listing(each.name for each in found)}" if found else "does not exist"
            raise P3labError(
                f"The log {typed} {problem}. trials.log must name one file for each run."
            )
        yield found[0]


def _log_pattern(study: Study, **names: str) -> str:
    """Names that are not given stand for any text."""
    typed = study.settings.trials.log
    return re.sub(r"\{(participant_id|run|session)\}", lambda m: names.get(m[1], "*"), typed)


def _what_is_missing(entry: Entry) -> str:
    if absent := [path for path in (*entry.runs, *entry.calibrations) if not path.exists()]:
        return f"There is no file {absent[0]}."
    return "" if entry.runs else "No file is found."


def _stacked_entries(
    study: Study, rows: list[Row], counts: Mapping[str, int], inputs: Inputs
) -> Iterator[Entry]:
    if len(rows) != sum(counts.values()) or any(counts.keys()):
        inputs.warnings += [_REMARK.format(row.id) for row in rows if row.may_be_remark]
        rows = [row for row in rows if not row.may_be_remark]
    for group, files in stacked_files(study).items():
        count, whose = counts[group], f" for the group '{group}'" * bool(group)
        own = [row for row in rows if not group or column_key(row.group) == column_key(group)]
        if not rows:
            own = [Row(f"{group or 'sub'}-{at + 1:02d}", group or NO_GROUP) for at in range(count)]
        if len(own) != count:
            raise P3labError(
                f"The participants table has {len(own)} rows{whose}, but stacked_averages holds "
                f"{count} averages. Give one row for each, in the files' order."
            )
        yield from (Entry(row, files, stack_index=at) for at, row in enumerate(own))


def _listed_entry(row: Row, suffixes: Collection[str], inputs: Inputs) -> Entry:
    paths = {path: typed for typed in row.files for path in _listed_paths(typed, suffixes, inputs)}
    return replace(_entry(row, list(paths), inputs), typed_files=paths)


def _listed_paths(typed: str, suffixes: Collection[str], inputs: Inputs) -> list[Path]:
    """A wildcard or folder stands for recordings only, and not for their markers or data files."""
    assert inputs.table
    paths = matches(inputs.folder, typed) or matches(inputs.table.parent, typed)
    if "*" in typed:
        paths = main_files([path for path in paths if is_recording(path.name, suffixes)])
    elif paths and paths[0].is_dir() and not is_recording(paths[0].name, suffixes):
        return find_recordings(paths[0], suffixes)
    return paths or [locate(inputs.folder, typed)]


def _found_entries(
    rows: list[Row], paths: list[Path], people: Mapping[Path, str], inputs: Inputs
) -> tuple[list[Entry], list[Path]]:
    """Also return the files that are nobody's."""
    folder = inputs.folder
    if not paths:
        raise P3labError(f"{folder} holds no EEG file that p3lab reads. Check the setting data.")
    names = {id_key(row.id): row.id for row in rows}
    owned: dict[str, list[Path]] = {key: [] for key in names}
    unlisted = []
    for path in paths:
        name = people.get(path) or own_name(path, folder)
        key = owner(name, path.relative_to(folder), names) if rows else name
        if key is None:
            unlisted.append(path)
            continue
        names.setdefault(key, name)
        owned.setdefault(key, []).append(path)
    if len(names) > MAX_PARTICIPANTS:
        raise P3labError(f"{folder} holds over {MAX_PARTICIPANTS} participants. Check data.")
    for key, files in owned.items():
        labels = {(people.get(p) or entity(p, folder, "sub")).casefold() for p in files}
        if len(labels := {label.removeprefix("sub-") for label in labels} - {""}) > 1:
            raise P3labError(
                f"{listing(f'sub-{label}' for label in sorted(labels))} in {folder} all look like "
                f"{names[key]}. Rename one, or name the files in the participants table."
            )
    if not rows:
        return [_entry(Row(name), files, inputs) for name, files in owned.items()], []
    return [
        _entry(row, _of(row.session, "ses", owned[id_key(row.id)], folder), inputs) for row in rows
    ], unlisted


def _without_remarks(entries: list[Entry], inputs: Inputs) -> list[Entry]:
    remarks = [e for e in entries if e.row.may_be_remark and not any(map(Path.exists, e.runs))]
    if len(remarks) == len(entries):
        return entries
    inputs.warnings += [_REMARK.format(each.row.id) for each in remarks]
    return [each for each in entries if each not in remarks]


def _of_entities(study: Study, entries: list[Entry], inputs: Inputs) -> list[Entry]:
    """Files that the table lists one by one are pooled as asked; those of a wildcard are not."""
    for key in BIDS_ENTITIES:
        groups: dict[tuple[str, str, str], list[Path]] = {}
        for entry in entries:
            for path in entry.runs:
                cell, condition = entry.typed_files.get(path, ""), entry.conditions.get(path, "")
                groups.setdefault((entry.id, cell, condition), []).append(path)
        typed = study.settings.entities.get(key, ())
        unused, labels = choose_labels(key, list(groups.values()), typed, inputs.folder)
        if labels and are_conditions(labels, study.settings.trials.conditions):
            continue  # Such as desc-target and desc-standard.
        if labels:
            inputs.unasked[key] = labels
            inputs.warnings.append(not_pooled(key, labels))
        entries = [replace(e, runs=tuple(p for p in e.runs if p not in unused)) for e in entries]
    return entries


def _of_task_and_sessions(
    study: Study, entries: list[Entry], inputs: Inputs, *, is_listed: bool
) -> list[Entry]:
    """Whoever lists the files may mix tasks and sessions, unless a setting asks for one."""
    settings, folder = study.settings, inputs.folder
    if settings.session or not is_listed:
        labels = [
            each.row.session or entity(path, folder, "ses")
            for each in entries
            for path in each.runs
        ]
        if sessions := choose(labels, settings.session, "session", folder):
            entries = [own for each in entries for own in _by_session(each, sessions, folder)]
    elif any(len(each.runs) > 1 and "session" in each.row.columns for each in entries):
        inputs.warnings.append(
            'Files of one participant are pooled. To compare sessions, set session = "all".'
        )
    if settings.task or not is_listed:
        labels = [entity(path, folder, "task") for each in entries for path in each.runs]
        for task in choose(labels, [settings.task] * bool(settings.task), "task", folder):
            entries = [replace(each, runs=_of(task, "task", each.runs, folder)) for each in entries]
    return entries


def _by_session(entry: Entry, sessions: Sequence[str], folder: Path) -> Iterator[Entry]:
    row, is_factor = entry.row, len(sessions) > 1
    if is_factor and not row.session and (row.remove_components or row.keep_components):
        raise P3labError(
            f"Each session of {row.id} has components of its own. Give the participants table a "
            "column session, and a line for each."
        )
    for label in sessions:
        own = replace(entry, session=label * is_factor)
        if not row.session:
            runs, calibrations = (
                _of(label, "ses", each, folder) for each in (own.runs, own.calibrations)
            )
            yield replace(own, runs=runs, calibrations=calibrations)
        elif label_key(row.session) == label_key(label):
            yield own


def _of(label: str, key: str, paths: Sequence[Path], folder: Path) -> tuple[Path, ...]:
    """Return the paths of one task or session; for no label, all."""
    wanted = label_key(label)
    return tuple(
        each for each in paths if not label or label_key(entity(each, folder, key)) == wanted
    )


def _refuse_copies(entry: Entry, inputs: Inputs) -> None:
    """One recording in two formats or folders would count every trial twice."""
    seen: dict[tuple[str, ...], Path] = {}
    for path in (*entry.runs, *entry.calibrations):
        cell = entry.typed_files.get(path, "*")
        kind = str(path.parent) if path.name == RECORDING_FILE else entry.conditions.get(path, "")
        if "*" in cell and (other := seen.setdefault((cell, kind, file_stem(path)), path)) != path:
            raise P3labError(
                f"{inputs.name_of(other)} and {inputs.name_of(path)} both look like the "
                f"recording of {entry.id}. Move one away, or name the right files in the "
                "participants table's column 'file'."
            )


def _entry(row: Row, paths: Sequence[Path], inputs: Inputs) -> Entry:
    runs, calibrations = list[Path](), list[Path]()
    for path in paths:
        if path.name == RECORDING_FILE and (why := why_set_aside(path.parent)):
            note = f"{inputs.name_of(path.parent)} was set aside ({why}), and is not used."
            inputs.warnings += [note] * (note not in inputs.warnings)
        else:
            (calibrations if is_calibration(path, inputs.folder) else runs).append(path)
    return Entry(row, tuple(runs), tuple(calibrations))
