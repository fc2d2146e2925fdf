"""participants.tsv. The visits' files hold the answers, so whatever it has lost comes back."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from offline.cohort.participants_table import id_key
from p3core.errors import P3labError, listing
from p3core.text.tables import column_key, parse_number
from p3core.text.text_files import safe_name
from p3core.text.tsv import MISSING, text_of_cell, tsv_text
from p3lab.visits.shared_table import Sheet, edit_table
from p3lab.visits.state import ORDER_COLUMN, VisitFile

TABLE_FILE = "participants.tsv"
_FAILURE = f"{TABLE_FILE} could not be updated."
_CODE_PAGES = (*(f"cp{number}" for number in range(1250, 1258)), "mac-roman")
_TWO_NUMBERS = re.compile(r"(\d{1,2})[-./](\d{1,2})")
_MONTH = r"[^\W\d_]{3,4}\.?"
_MONTH_AND_NUMBER = re.compile(rf"(\d\d?)[-. ]+{_MONTH}|{_MONTH}[-. ]+(\d\d?)")
_WHOLE_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{1,4}")


@dataclass(frozen=True)
class _Answer:
    column: str
    text: str
    replaced: Sequence[str]
    """What the visit has given for it before."""


def update_table(out: Path, own: VisitFile | None, others: Sequence[VisitFile]) -> tuple[bool, str]:
    """Bring every visit's row up to date. Return whether that worked, and what to tell."""
    visits = sorted(filter(None, [own, *others]), key=lambda visit: (visit.started, visit.protocol))
    try:
        notes = edit_table(out / TABLE_FILE, lambda sheet: _fill(sheet, visits, own))
    except (P3labError, OSError) as error:
        cause = "Close it in the spreadsheet." if isinstance(error, PermissionError) else error
        return False, (
            f"{_FAILURE} {cause} The details are saved with the visit, "
            "and are added at the next step, or when any visit in this folder is opened."
        )
    return True, " ".join(notes)


def _fill(sheet: Sheet, visits: Sequence[VisitFile], own: VisitFile | None) -> list[str]:
    late, lost, mended, notes = [], [], [], []
    for visit, answers in _answers(visits):
        person = f"sub-{safe_name(visit.subject.removeprefix('sub-'))}"
        has_gained = not sheet.rows_of(person)
        if has_gained:
            sheet.add_row(person)
        rows = sheet.rows_of(person)
        for answer in answers:
            if (at := sheet.column(answer.column)) is None:
                if answer.column.startswith(ORDER_COLUMN) and not answer.text:
                    continue
                at = sheet.add_column(answer.column)
            cells = [text_of_cell("".join(row[at : at + 1])) for row in rows]
            theirs = [cell for cell in cells if cell not in ("", MISSING)]
            if any(_means(cell, answer.text) for cell in theirs) or not (theirs or answer.text):
                continue
            if theirs and all(_is_garbled(cell, answer.text) for cell in theirs):
                mended.append(f"{answer.column} of {person} ('{theirs[0]}' for '{answer.text}')")
                sheet.loses_text = True
            elif all(any(_means(cell, old) for old in answer.replaced) for cell in theirs):
                has_gained = True
            else:
                if visit is own and answer.text:
                    notes.append(
                        f"{TABLE_FILE} has '{theirs[0]}' as {answer.column} of {person}, and this "
                        f"visit has '{answer.text}'. The table is left as it is, and a study "
                        "uses it. Correct it there if it is wrong."
                    )
                continue
            for row in rows:
                sheet.put(row, at, tsv_text(answer.text))
        if has_gained and visit.is_in_table:
            lost.append(person)
        elif has_gained and (visit is not own or _FAILURE in visit.table_note):
            late.append(person)
    if late:
        notes.append(f"{TABLE_FILE} now has the details of {listing(dict.fromkeys(late))}.")
    if lost:
        notes.append(
            f"{TABLE_FILE} had lost details of {listing(dict.fromkeys(lost))}, as when an older "
            "copy is saved over it. They are back. To leave a person out of a study, write yes "
            "in a column 'exclude'; to leave a value out, write NA."
        )
    if mended:
        notes.append(
            f"A spreadsheet had changed {listing(mended, most=5)} in {TABLE_FILE}. This is undone."
        )
    return notes


def _answers(visits: Sequence[VisitFile]) -> Iterator[tuple[VisitFile, list[_Answer]]]:
    """A column holds the first of a participant's visits that asked for it.

    Where anybody was asked the same by several protocols, each of those has a column too.
    """
    keys = [
        {name: (id_key(visit.subject), column_key(name)) for name in visit.answers}
        for visit in visits
    ]
    asked = {(key, v.protocol) for v, own in zip(visits, keys, strict=True) for key in own.values()}
    n_protocols = Counter(key for key, _ in asked)
    shared = {(key[1], protocol) for key, protocol in asked if n_protocols[key] > 1}
    first: dict[tuple[str, str], str] = {}
    for visit, own in zip(visits, keys, strict=True):
        answers = []
        for name, text in visit.answers.items():
            columns = [name] * (first.setdefault(own[name], visit.protocol) == visit.protocol)
            if (column_key(name), visit.protocol) in shared:
                columns.append(f"{name}_{column_key(visit.protocol)}")
            answers += [_Answer(one, text, visit.replaced.get(name, ())) for one in columns]
        yield visit, answers


def _means(cell: str, text: str) -> bool:
    """Whether a cell is the answer, as a spreadsheet may write it with no loss."""
    if _WHOLE_DATE.fullmatch(cell) and _WHOLE_DATE.fullmatch(text):
        return _short_numbers(cell) == _short_numbers(text)
    number = parse_number(cell)
    is_same_number = number is not None and number == parse_number(text)
    return cell.casefold() == text.casefold() or (is_same_number and not _is_code(text))


def _is_code(text: str) -> bool:
    return bool(re.fullmatch(r"0\d+|\+\d+|\d+[eE]\d+", text))


def _is_garbled(cell: str, text: str) -> bool:
    """Whether a spreadsheet has dropped zeros or digits, made a date, or misread the encoding."""
    if (number := parse_number(cell)) is not None and (meant := parse_number(text)) is not None:
        return number == meant or ("E+" in cell and abs(number - meant) < 0.005 * meant)
    if _TWO_NUMBERS.fullmatch(text):
        if date := _MONTH_AND_NUMBER.fullmatch(cell):
            return int(date[1] or date[2]) in _short_numbers(text)
        return bool(_WHOLE_DATE.fullmatch(cell)) and _short_numbers(text) < _short_numbers(cell)
    for code_page in () if text.isascii() else _CODE_PAGES:
        with suppress(UnicodeError):
            if cell == text.encode(code_page, "replace").decode(code_page):
                return True
            if cell == text.encode().decode(code_page):
                return True
    return False


def _short_numbers(text: str) -> Counter[int]:
    return Counter(int(digits) % 100 for digits in re.findall(r"\d+", text))
