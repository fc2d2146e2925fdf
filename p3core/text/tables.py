"""Tables as people type them and spreadsheets save them."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from p3core.errors import P3labError, listing
from p3core.text.text_files import decode_text, read_bytes

_SEPARATORS = ("\t", ";", ",", "|")
_HEADER_SEARCH_ROWS = 30
# A spreadsheet's #N/A or #DIV/0!, or the participant #12, is no comment.
_COMMENT = re.compile(r"#(?!\d|N/A$|NV$|[A-Z/0]+[!?]$)")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")


@dataclass(frozen=True)
class Table:
    """Trimmed text cells under a header. Every row is as long as the header."""

    columns: list[str]
    rows: list[list[str]]
    line_numbers: list[int]

    def find_column(self, *names: str) -> int | None:
        """Return the index of the first of `names` in the header, however it is spelled."""
        keys = [_joined_key(column) for column in self.columns]
        return next((keys.index(key) for key in map(_joined_key, names) if key in keys), None)

    def by_line(self, *names: str) -> dict[int, dict[str, str]]:
        """Return each line's cells under these headings; '' where there is no such column."""
        columns = {name: self.find_column(name) for name in names}
        return {
            line: {name: "" if at is None else row[at] for name, at in columns.items()}
            for line, row in zip(self.line_numbers, self.rows, strict=True)
        }


def column_key(name: str) -> str:
    """Return what spellings of a header share: 'Participant ID' gives 'participant_id'."""
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def _joined_key(name: str) -> str:
    """'Trial Type' and 'trialType' are one heading."""
    return column_key(name).replace("_", "")


def parse_number(cell: str) -> float | None:
    """Read a number with a decimal point or comma; None if the cell is not one."""
    cell = cell.strip().replace("\u2212", "-")
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def read_table(
    path: Path,
    *,
    key_columns: Collection[str],
    max_bytes: int,
    is_data: bool = False,
    unheaded: str = "",
) -> Table:
    """Read CSV, TSV or xlsx. The header is the first row that holds one of `key_columns`.

    Without any, it is the first row that is about as wide as the table.
    With `is_data`, a row that starts with # is a comment only if it has no other cell. `unheaded`
    names the column after the last heading, if it holds anything.
    """
    rows, start = read_rows(path, read_bytes(path, max_bytes=max_bytes), key_columns)
    after = max(index for index, name in enumerate(rows[start]) if name) + 1
    if unheaded and any(any(row[after : after + 1]) for row in rows[start + 1 :]):
        rows[start][after : after + 1] = [unheaded]
    used = [index for index, name in enumerate(rows[start]) if name]
    table = Table([rows[start][index] for index in used], [], [])
    width = len(rows[start])
    for line_number, row in enumerate(rows[start + 1 :], start + 2):
        is_comment = any(row) and _COMMENT.match(row[0]) and not (is_data and any(row[1:]))
        if not any(row) or is_comment or row == rows[start]:
            continue
        if any(row[width:]):
            raise P3labError(
                f"Line {line_number} of {path} has more cells than the header. Put text or "
                "numbers that hold the separator in quotes."
            )
        row += [""] * (width - len(row))
        table.rows.append([row[index] for index in used])
        table.line_numbers.append(line_number)
    return table


def read_rows(
    path: Path, content: bytes, key_columns: Collection[str]
) -> tuple[list[list[str]], int]:
    """Return every line of a table's file, and the index of its header."""
    keys = {_joined_key(name) for name in key_columns}
    if content.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(path, content, keys)
    else:
        rows = _text_rows(path, decode_text(content, path), keys)
    start = _header_index(rows, keys)
    if start is None:
        named = f" with a column named {listing(key_columns)}" if key_columns else ""
        raise P3labError(
            f"{path} has no header row{named}. Add one, and save the table as CSV, TSV or xlsx."
        )
    return rows, start


def _header_index(rows: list[list[str]], keys: set[str]) -> int | None:
    if not keys:
        head = rows[:_HEADER_SEARCH_ROWS]
        widths = [sum(map(bool, row)) for row in head]
        wide = (at for at, width in enumerate(widths) if 4 * width > 3 * max(widths))
        first = next(wide, None)
        is_data = first is None or all(parse_number(c) is not None for c in head[first] if c)
        return None if is_data else first
    candidates = [
        index
        for index, row in enumerate(rows[:_HEADER_SEARCH_ROWS])
        if keys & set(map(_joined_key, row))
    ]
    # A title may consist of a key word alone; the header is wider.
    return max(candidates, key=lambda index: sum(map(bool, rows[index])) > 1, default=None)


def _text_rows(path: Path, text: str, keys: set[str]) -> list[list[str]]:
    def split(part: str, separator: str) -> list[list[str]]:
        reader = csv.reader(io.StringIO(part), delimiter=separator, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in reader]

    def header_width(separator: str) -> int:
        rows = split(head, separator)
        start = _header_index(rows, keys)
        if start is None:
            return 0
        # With no heading to go by, a separator counts only if it also parts the rows below.
        below = [len(row) for row in rows[start + 1 :] if any(row) and not keys]
        return min(len(rows[start]), max(below, default=len(rows[start])))

    head = "\n".join(text.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS])
    try:
        return split(text.replace("\0", ""), max(_SEPARATORS, key=header_width))
    except csv.Error as error:
        raise P3labError(f"{path} is not a table ({error}). Save it as CSV or xlsx.") from None


def _workbook_rows(path: Path, content: bytes, keys: set[str]) -> list[list[str]]:
    """Return the first sheet that has a header."""
    import openpyxl

    try:
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (KeyError, OSError, ValueError, zipfile.BadZipFile):
        raise P3labError(f"{path} is not a readable workbook. Save it as xlsx or CSV.") from None
    for sheet in workbook.worksheets:
        rows = [
            [
                unicodedata.normalize("NFC", "" if cell is None else str(cell).strip())
                for cell in row
            ]
            for row in sheet.iter_rows(values_only=True)
        ]
        if _header_index(rows, keys) is not None:
            return rows
    return []
