"""A table's file that people and other visits also save. Only the cells that are set change."""

import csv
import io
import itertools
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from offline.cohort.participants_table import ID_COLUMNS, id_key
from p3core.errors import P3labError
from p3core.text.tables import Table, read_rows
from p3core.text.text_files import read_bytes, whole_file
from p3core.text.tsv import MISSING

_MOST_BYTES = 20_000_000
_N_TRIES = 5
_PAUSE_S = 0.05
_LONGEST_TURN_S = 5.0


class _SavedMeanwhile(Exception):
    """Somebody has saved the file since it was read."""


class Sheet:
    """Every line of the file, with its title, comments, formulas and columns without a heading."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.lines, start = [[ID_COLUMNS[0]]], 0
        if content.strip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"):
            self.lines, start = read_rows(path, content, ID_COLUMNS)
        self._header = self.lines[start]
        self._id_at = self.column(*ID_COLUMNS) or 0
        self._people: dict[str, list[list[str]]] = {}
        for number, line in enumerate(self.lines[start + 1 :], start + 2):
            if any("\n" in cell and "\t" in cell for cell in line):
                raise P3labError(f"Line {number} opens a quotation mark too many. Remove it.")
            if any(line[self._id_at : self._id_at + 1]) and not line[0].startswith("# "):
                self._people.setdefault(id_key(line[self._id_at]), []).append(line)
        self._below_header = start + 1
        self.has_changed = False
        self.loses_text = False
        """Whether text that people saved has been replaced."""

    def column(self, *names: str) -> int | None:
        return Table(self._header, [], []).find_column(*names)

    def rows_of(self, participant_id: str) -> list[list[str]]:
        """A participant may have a row for each session or run."""
        return self._people.get(id_key(participant_id), [])

    def add_row(self, participant_id: str) -> None:
        above = (line[self._id_at : self._id_at + 1] for line in self.lines[: self._below_header])
        if id_key(participant_id) in map(id_key, itertools.chain(*above)):
            raise P3labError("Its header was sorted in among the rows. Move it back to the top.")
        row = [MISSING if heading else "" for heading in self._header]
        row[self._id_at] = participant_id
        while not any(self.lines[-1]):
            self.lines.pop()
        self.lines.append(row)
        self._people[id_key(participant_id)] = [row]
        self.has_changed = True

    def add_column(self, name: str) -> int:
        """It comes after everything that any row holds, also under no heading."""
        lines = self.lines[self._below_header - 1 :]
        at = max(n for line in lines for n, cell in enumerate(line, 1) if cell)
        self.put(self._header, at, name)
        for row in itertools.chain(*self._people.values()):
            self.put(row, at, MISSING)
        return at

    def put(self, row: list[str], at: int, text: str) -> None:
        row += [""] * (at + 1 - len(row))
        row[at], self.has_changed = text, True

    def as_text(self) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(self.lines)
        return text.getvalue()


def edit_table(path: Path, edit: Callable[[Sheet], list[str]]) -> list[str]:
    """Apply `edit` to the file as it is now, and return what `edit` has to say."""
    path = path.resolve()
    with _own_turn(path):
        for n_left in reversed(range(_N_TRIES)):
            content = _content(path)
            notes = edit(sheet := Sheet(path, content))
            try:
                if sheet.has_changed:
                    _replace(path, content, sheet)
                return notes
            except _SavedMeanwhile:
                pass
            except PermissionError:  # Windows replaces no file while another program reads it.
                if not n_left:
                    raise
            time.sleep(_PAUSE_S)
    raise P3labError("Another program keeps changing it.")


def _content(path: Path) -> bytes:
    return read_bytes(path, max_bytes=_MOST_BYTES) if path.exists() else b""


def _replace(path: Path, content: bytes, sheet: Sheet) -> None:
    text = sheet.as_text()
    is_utf8 = b"\0" not in content and content.decode(errors="ignore").encode() == content
    # Excel reads UTF-8 as such only after a byte-order mark.
    has_mark = content.startswith(b"\xef\xbb\xbf") or not (is_utf8 or text.isascii())
    with whole_file(path) as scratch:
        newline = "\r\n" if b"\r" in content else "\n"
        with scratch.open("w", encoding="utf-8-sig" if has_mark else "utf-8", newline=newline) as f:
            f.write(text)
            f.flush()
            os.fsync(f.fileno())
        has_other_separator = b"\t" not in content and any(one in content for one in b";,|")
        if sheet.loses_text or has_other_separator or not is_utf8:
            _keep_copy(path, content)
        if _content(path) != content:
            raise _SavedMeanwhile


def _keep_copy(path: Path, content: bytes) -> None:
    copies = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    copy = next(one for one in copies if not one.exists() or one.read_bytes() == content)
    copy.write_bytes(content)


@contextmanager
def _own_turn(path: Path) -> Iterator[None]:
    """Keep other visits out. Making a folder is atomic on network drives too, unlike locks.

    One that stays for too long was left by a crash. That is timed here, since the clocks of two
    computers may differ.
    """
    lock, seen, since_s = path.with_name(f".{path.name}.lock"), None, 0.0
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        with suppress(FileNotFoundError):
            if (made := lock.stat().st_mtime_ns) != seen:
                seen, since_s = made, time.monotonic()
        if time.monotonic() - since_s > _LONGEST_TURN_S and seen:
            break
        time.sleep(_PAUSE_S)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()
