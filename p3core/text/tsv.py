"""BIDS-style TSV output in which text stays text when a spreadsheet opens it."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from p3core.text.text_files import whole_file

MISSING = "n/a"
_FORMULA_STARTS = ("=", "+", "-", "@")
_PLAIN_NUMBER = re.compile(r"[+-]?\d+(?:\.\d+)?")


def tsv_cell(value: object) -> str:
    # Tables have millions of cells, and the abstract types of numbers are slow to check.
    if isinstance(value, str):
        return _text_cell(str(value))
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else MISSING
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int | Integral):
        return str(value)
    return tsv_cell(
        float(value) if isinstance(value, Real) else "" if value is None else str(value)
    )


@lru_cache(maxsize=1024)
def _text_cell(text: str) -> str:
    text = tsv_text(text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def tsv_text(text: str) -> str:
    """Return a cell's text before quoting: one line, not empty, and no formula."""
    text = re.sub(r"[\t\r\n]+", " ", text).strip()
    if text.startswith(_FORMULA_STARTS) and not _PLAIN_NUMBER.fullmatch(text):
        text = "'" + text
    return text or MISSING


def text_of_cell(cell: str) -> str:
    """Undo the apostrophe with which `tsv_cell` keeps text from being a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def tsv_line(values: Iterable[object]) -> str:
    return "\t".join(map(tsv_cell, values)) + "\n"


def write_tsv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with whole_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(tsv_line(columns))
        file.writelines(map(tsv_line, rows))
