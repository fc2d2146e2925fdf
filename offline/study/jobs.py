"""One participant's work: which files, read how, and with which of their own settings."""

import re
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import zip_longest
from pathlib import Path

import mne

from offline.cohort.participants_table import Row
from offline.cohort.settings import ReadingSettings
from offline.preprocessing.recording import Opened
from offline.preprocessing.segment_markers import average_name
from offline.preprocessing.settings import Decisions, TrialSettings
from offline.preprocessing.sharing import once
from offline.study.inputs import Entry, Inputs, data_folder, find_inputs, run_labels, stacked_files
from offline.study.settings import Study, is_column_code
from p3core.errors import P3labError
from p3core.text.settings_file import validate
from p3core.text.tables import column_key
from p3core.trials.codes import matches
from p3core.trials.segment_marks import MARKED_BAD

Hashes = Mapping[Path, Mapping[Path, str]]
"""For each recording and table, the hashes of its files."""

_HEADERS: dict[object, list[Opened]] = {}
"""From the check to the preprocessing, which would parse all markers again."""
_MOST_HEADERS = 32
_MAY_BE_AVERAGE = re.compile(r"\.(?:[av]hdr|avg|erp|mff)$|ave.*\.fif", re.IGNORECASE)


@dataclass(frozen=True)
class Reader:
    """How files are read. `open` stands at the top level of a module, so workers can call it."""

    open: Callable[[Path, ReadingSettings], Opened]
    suffixes: tuple[str, ...] = field(compare=False)


@dataclass(frozen=True)
class Job:
    """All that one participant's preprocessing depends on, beside the shared settings."""

    runs: tuple[Path, ...]
    calibrations: tuple[Path, ...]
    hashes: tuple[str, ...]
    decisions: Decisions
    codes: tuple[dict[str, list[str]], ...]
    """Each run's own, from the participants table."""
    logs: tuple[Path, ...]
    stack_index: int | None
    conditions: tuple[str, ...]
    """Of each run, where the study names its average; else ''."""
    seed: int
    reading: ReadingSettings

    def open(self, reader: Reader, *, is_needed_again: bool = False) -> list[Opened]:
        runs = once("open", lambda: self._read(reader, is_needed_again))
        files = zip_longest(runs, self.codes, self.logs)
        return [replace(file, own_codes=codes, log=log) for file, codes, log in files]

    def _read(self, reader: Reader, is_needed_again: bool) -> list[Opened]:
        if self.stack_index is None:
            key = (self.runs, self.hashes, self.reading)
            runs = _HEADERS.pop(key, None) or [reader.open(at, self.reading) for at in self.runs]
            is_on_disk = not any(getattr(run.content, "preload", True) for run in runs)
            if is_needed_again and is_on_disk and self.hashes and len(_HEADERS) < _MOST_HEADERS:
                _HEADERS[key] = runs
            return list(map(_renamed, runs, self.conditions))
        changed_ns = tuple(path.stat().st_mtime_ns for path in self.runs)
        stacks = _open_stacks(reader, self.runs, self.reading, (changed_ns, self.hashes))
        pairs = zip(stacks, self.conditions, strict=True)
        return [_unstacked(file, self.stack_index, condition) for file, condition in pairs]


def make_job(entry: Entry, study: Study, hashes: Hashes) -> Job:
    settings, reading, row = study.settings, reading_settings(study), entry.row
    cleaning = settings.preprocessing
    read = (*entry.runs, *entry.calibrations, *entry.logs, Path(reading.montage))
    digests = (digest for path in read for digest in hashes.get(path, {}).values())
    runs = zip(entry.runs, run_labels(entry, data_folder(study)), strict=True)
    lines = [row.for_run(entry.typed_files.get(path, ""), run) for path, run in runs]
    is_random = cleaning.ocular in ("ica", "iclabel") or cleaning.autoreject
    return Job(
        entry.runs,
        entry.calibrations,
        # A file that could not be hashed may have changed, so no cached result must fit.
        tuple(digest or uuid.uuid4().hex for digest in digests),
        Decisions(
            tuple(row.bad_channels),
            tuple(row.good_channels),
            tuple(row.remove_components),
            tuple(row.keep_components),
            entry.sites,
        ),
        tuple(_own_codes(line, settings.trials) for line in lines),
        entry.logs,
        entry.stack_index,
        tuple(settings.stacked_averages or (entry.conditions.get(p, "") for p in entry.runs)),
        settings.seed if is_random else 0,
        reading,
    )


def _own_codes(row: Row, trials: TrialSettings) -> dict[str, list[str]]:
    codes = row.codes
    for name, typed in trials.conditions.items():
        if any(map(is_column_code, typed)):
            own = (row.codes_in(code) if is_column_code(code) else [code] for code in typed)
            codes.setdefault(column_key(name), [code for each in own for code in each])
    return codes


def shared_trials(study: Study) -> TrialSettings:
    """Return [trials], without the codes that stand for a column of the participants table."""
    settings = study.settings
    conditions = {
        name: tuple(code for code in codes if not is_column_code(code))
        for name, codes in settings.trials.conditions.items()
    }
    stacked = settings.stacked_averages
    # The files are the conditions, unless the study pools them under other names.
    if stacked and not any(
        matches(code, name) for own in conditions.values() for code in own for name in stacked
    ):
        conditions = {name: (name,) for name in settings.stacked_averages}
    values = dict(settings.trials) | {"conditions": conditions}
    return validate(TrialSettings, values, f"{study.path}: trials")


def reading_settings(study: Study) -> ReadingSettings:
    """Return [reading], with a montage table's path resolved."""
    reading = study.settings.reading
    if reading.montage and study.locate(reading.montage).is_file():
        return reading.model_copy(update={"montage": str(study.locate(reading.montage))})
    return reading


def inputs_of(study: Study, reader: Reader) -> Inputs:
    names = partial(_stored_names, reader, reading_settings(study))
    return find_inputs(study, reader.suffixes, _count_stacked(study, reader), names)


def _stored_names(
    reader: Reader, reading: ReadingSettings, paths: Sequence[Path]
) -> dict[Path, str]:
    """Return the name of each file's only average, or ''; nothing for any other kind of files."""
    names = {}
    for path in paths:
        if not _MAY_BE_AVERAGE.search(path.name):
            return {}
        with suppress(P3labError):  # The check says so for its participant.
            content = reader.open(path, reading).content
            if not (isinstance(content, list) and len(content) == 1):
                return {}
            names[path] = "" if content[0].comment == path.stem else average_name(content[0])
    usual = next(iter(names.values()), "")
    return {path: names.get(path, usual) for path in paths if names}


def _renamed(file: Opened, condition: str) -> Opened:
    if condition and isinstance(file.content, list):
        file.content[0].comment = condition
    return file


def _count_stacked(study: Study, reader: Reader) -> dict[str, int]:
    """Return how many participants each group's files of `stacked_averages` hold."""
    counts: dict[str, int] = {}
    for group, paths in stacked_files(study).items():
        for path in paths:
            content = reader.open(path, reading_settings(study)).content
            if not isinstance(content, mne.BaseEpochs):
                raise P3labError(f"{path} holds no epochs, as a file in stacked_averages must.")
            if counts.setdefault(group, len(content)) != len(content):
                raise P3labError(
                    f"{paths[0].name} holds {counts[group]} participants, and {path.name} "
                    f"{len(content)}. If they are groups, write stacked_averages as "
                    '{ condition = { group = "file" } }.'
                )
    return counts


@lru_cache(maxsize=1)
def _open_stacks(
    reader: Reader, paths: tuple[Path, ...], reading: ReadingSettings, version: object
) -> list[Opened]:
    """All of a group share these files. `version` changes with them."""
    return [reader.open(path, reading) for path in paths]


def _unstacked(file: Opened, index: int, condition: str) -> Opened:
    assert isinstance(file.content, mne.BaseEpochs)
    table = file.content.metadata
    if table is not None and MARKED_BAD in table and (mark := table[MARKED_BAD].iloc[index]):
        raise P3labError(f"Epoch {index + 1} of {file.name} is marked bad: {mark}.")
    data = file.content.get_data(item=[index], verbose="error")[0]
    average = mne.EvokedArray(data, file.info, file.content.tmin, condition, verbose="error")
    return replace(file, content=[average])
