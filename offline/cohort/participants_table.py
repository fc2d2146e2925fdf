"""The participants table, as a spreadsheet saves it."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath, PureWindowsPath

from p3core.errors import P3labError, suggest
from p3core.text.tables import Table, column_key, parse_number, read_table
from p3core.text.text_files import safe_name

NO_GROUP = "all"
MISSING_CELLS = ("", "n/a", "na", "nan", "-", ".", "#n/a")
MAX_PARTICIPANTS = 5000
_MAX_BYTES = 20_000_000
_SUFFIXES = (".tsv", ".csv", ".xlsx", ".txt")
ID_COLUMNS = ("participant_id", "participantid", "participant", "subject_id", "subject", "id")
_FILE_COLUMNS = ("file", "files", "filename", "file_name")
DECISION_COLUMNS = (
    "exclude", "bad_channels", "good_channels", "remove_components", "keep_components",
)  # fmt: skip
_YES = ("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai", "sí", "si", "verdadero")
_NO = ("no", "n", "false", "0", "nein", "falsch", "non", "faux", "falso", "nee")
_LABEL = re.compile(r"(?:EEG +)?[^,;\s]+", re.IGNORECASE)


@dataclass
class Row:
    """What the table says of one participant, whose runs may take several lines."""

    id: str
    group: str = NO_GROUP
    columns: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    bad_channels: list[str] = field(default_factory=list)
    good_channels: list[str] = field(default_factory=list)
    remove_components: list[int] = field(default_factory=list)
    keep_components: list[int] = field(default_factory=list)
    excluded_because: str = ""
    session: str = ""
    """Set where the table has a line for each of a participant's sessions."""
    may_be_remark: bool = False
    """The line holds a few words and nothing else. It is a participant's if a file is theirs."""
    further: list["Row"] = field(default_factory=list)
    """The participant's later lines, which are for further files or runs."""

    def for_run(self, typed_file: str, run: str) -> "Row":
        """Return the first line, with the cells that the line of this file or run has filled."""
        for line in self.further:
            own_run = label_key(_cell(line.columns, "run"))
            own_file = _cell(line.columns, *_FILE_COLUMNS)
            if own_file == typed_file and (own_file or own_run == label_key(run)):
                filled = {key: cell for key in line.columns if (cell := _cell(line.columns, key))}
                return replace(self, columns=self.columns | filled)
        return self

    @property
    def codes(self) -> dict[str, list[str]]:
        """The participant's own marker codes, from columns such as codes_target."""
        return {
            key.removeprefix("codes_"): self.codes_in(key)
            for key in self.columns
            if key.startswith("codes_") and _cell(self.columns, key)
        }

    def codes_in(self, column: str) -> list[str]:
        cell = unicodedata.normalize("NFKC", _cell(self.columns, column_key(column)))
        if re.fullmatch(r"\d+(?:[.,]0+|(?:[.,]\d+)?E\+\d\d)", cell):  # A spreadsheet's number.
            return [f"{parse_number(cell):.0f}"]
        return re.split(r"\s*[,;]\s*", cell.strip(",; ")) if cell else []


def file_stem(path: PurePath) -> str:
    return re.sub(r"[_-](?:raw|eeg|epo|ave)$", "", PurePath(path.name.removesuffix(".gz")).stem)


def label_key(label: str) -> str:
    """Return what 'ses-01', '01' and 1 share, and likewise for tasks."""
    plain = re.sub(r"[\W_]", "", re.sub(r"^(?:ses|task|run)-", "", label.casefold()))
    return plain.lstrip("0") or plain[:1]


def id_key(participant_id: str) -> str:
    """Return what 'sub-007', 'Sub_7', '007' and the 7 that Excel makes of it share."""
    key = safe_name(re.sub(r"^(\d+)[.,]0+$", r"\1", participant_id)).casefold()
    key = re.sub(r"^sub(?:-|(?=\d))", "", key)
    return re.sub(r"^0+(?=\d+$)", "", key) or participant_id


def find_table(folder: Path) -> Path | None:
    names = [f"participants{suffix}" for suffix in _SUFFIXES]
    found = sorted(path for path in folder.iterdir() if path.name.casefold() in names)
    if len(found) > 1:
        raise P3labError(
            f"{folder} holds both {found[0].name} and {found[1].name}. "
            "Name the one to use in the study's setting participants."
        )
    return found[0] if found else None


def other_tables(folder: Path) -> Iterator[tuple[Path, list[Row]]]:
    """Yield the small tables in a folder that list participants or their files."""
    for path in sorted(folder.iterdir()):
        if path.suffix.casefold() in _SUFFIXES and path.name[0] not in ".~" and path.is_file():
            with suppress(P3labError):
                if path.stat().st_size < _MAX_BYTES / 100:
                    yield path, read_participants(path, "group")


def read_participants(path: Path, group_column: str, *, by_session: bool = False) -> list[Row]:
    """With `by_session`, lines that differ in the column 'session' stay apart."""
    table = read_table(path, key_columns=(*ID_COLUMNS, *_FILE_COLUMNS), max_bytes=_MAX_BYTES)
    keys = [column_key(name) for name in table.columns]
    if twice := next((key for key in keys if key and keys.count(key) > 1), None):
        raise P3labError(f"{path} has two columns named '{twice}'. Rename one.")
    group_at = _group_index(table, group_column, path)
    id_at = table.find_column(*ID_COLUMNS, *_FILE_COLUMNS)
    assert id_at is not None
    lines: list[tuple[str, Row]] = []
    groups: dict[str, str] = {}
    for number, cells in zip(table.line_numbers, table.rows, strict=True):
        place, name = f"Line {number} of {path}", cells[id_at]
        if not name:
            raise P3labError(f"{place} has no {table.columns[id_at]}. Add it, or remove the line.")
        is_bare = sum(map(bool, cells)) == 1 < len(cells) and " " in name
        if keys[id_at] in _FILE_COLUMNS:
            name = file_stem(PureWindowsPath(name))
        group = NO_GROUP if group_at is None else " ".join(cells[group_at].split())
        group = groups.setdefault(_plain(group).casefold(), group)
        row = Row(name, group, dict(zip(keys, cells, strict=True)), may_be_remark=is_bare)
        lines.append((place, row))
    # A line with nothing but an id that another has too adds nothing.
    fullest = {id_key(r.id): r for _, r in sorted(lines, key=lambda one: not one[1].may_be_remark)}
    lines = [
        (at, row) for at, row in lines if not row.may_be_remark or fullest[id_key(row.id)] is row
    ]
    sessions = {(id_key(row.id), label_key(_cell(row.columns, "session"))) for _, row in lines}
    by_session &= len(sessions) > len({person for person, _ in sessions})
    rows: dict[tuple[str, str], Row] = {}
    group_of: dict[str, str] = {}
    for place, row in lines:
        row.session = _plain(_cell(row.columns, "session")) * by_session
        if group_of.setdefault(id_key(row.id), row.group) != row.group:
            raise P3labError(f"{place} repeats '{row.id}' with another group. Correct it.")
        first = rows.setdefault((id_key(row.id), label_key(row.session)), row)
        _add_line(first, row, place)
        if row.group.casefold() in MISSING_CELLS and not first.excluded_because:
            first.excluded_because = f"The table's column '{group_column}' is empty."
    if not 1 <= len(rows) <= MAX_PARTICIPANTS:
        raise P3labError(f"{path} lists {len(rows)} participants. List 1 to {MAX_PARTICIPANTS}.")
    return _without_empty_groups(list(rows.values()))


def _add_line(first: Row, row: Row, place: str) -> None:
    columns = row.columns
    file = _cell(columns, *_FILE_COLUMNS)
    runs = [label_key(_cell(line.columns, "run")) for line in (first, *first.further)]
    run = label_key(_cell(columns, "run"))
    is_other_run = not (file or first.files) and all(runs) and run and run not in runs
    if first is not row and (not file or file in first.files) and not is_other_run:
        hint = ' If they are sessions, set session = "all".' * ("session" in columns)
        raise P3labError(
            f"{place} repeats the participant '{first.id}'. Remove it; further lines of one "
            f"participant must each name another file or run.{hint}"
        )
    first.further += [row] * (first is not row)
    first.files += [file] if file else []
    first.bad_channels += _LABEL.findall(_cell(columns, "bad_channels"))
    first.good_channels += _LABEL.findall(_cell(columns, "good_channels"))
    first.remove_components += _numbers(columns, "remove_components", place)
    first.keep_components += _numbers(columns, "keep_components", place)
    first.excluded_because = first.excluded_because or _exclusion(_cell(columns, "exclude"))


def _numbers(columns: dict[str, str], key: str, place: str) -> list[int]:
    """A spreadsheet may have made 1.1 of '1,10', or a date of '1-3', so neither is guessed at."""
    cell = _cell(columns, key)
    words = re.findall(r"[^,;\s]+", re.sub(r"(?i)ICA?|[.,]0+$", "", cell))
    if not all(re.fullmatch(r"0*[1-9][0-9]{0,3}", word) for word in words):
        raise P3labError(
            f"{place} has '{cell}' in {key}. Give the components' numbers as the participant's "
            "page shows them, with spaces between: 1 4."
        )
    return [int(word) for word in words]


def misspelt_columns(keys: Collection[str], group_column: str) -> Iterator[str]:
    """Any column is allowed, so one named 'excluded' would otherwise do nothing, unnoticed."""
    meant = {key: f"codes_{key[5:]}" for key in keys if key.startswith("code_")}
    others = [key for key in keys if key not in DECISION_COLUMNS]
    names = [name for name in (column_key(group_column), *DECISION_COLUMNS) if name]
    for key in others:
        if nearest := difflib.get_close_matches(key, names, n=1, cutoff=0.75):
            meant[key] = nearest[0]
    for key, name in meant.items():
        if name not in keys:
            yield f"The table's column '{key}' has no effect. If it means '{name}', rename it."


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).rstrip(".")


def _without_empty_groups(rows: list[Row]) -> list[Row]:
    """A column that is empty for everybody, as in a BIDS template, means that there are none."""
    if all(row.group.casefold() in MISSING_CELLS for row in rows):
        for row in rows:
            row.group, row.excluded_because = NO_GROUP, _exclusion(_cell(row.columns, "exclude"))
    return rows


def _group_index(table: Table, group_column: str, path: Path) -> int | None:
    index = table.find_column(group_column) if group_column else None
    if index is None and group_column not in ("", "group"):
        raise P3labError(
            f"{path} has no column '{group_column}' for group_column. "
            f"{suggest(group_column, table.columns)}"
        )
    return index


def _cell(columns: dict[str, str], *keys: str) -> str:
    cell = next((columns[key] for key in keys if key in columns), "")
    return "" if cell.casefold() in MISSING_CELLS else cell


def _exclusion(cell: str) -> str:
    word = re.sub(r"[.,]0+$", "", cell.casefold())
    if not word or word in _NO:
        return ""
    return "Excluded in the table." if word in _YES else f"Excluded in the table: {cell}"
