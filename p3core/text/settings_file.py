"""Settings from TOML files and flags, with one readable message for a mistake."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from p3core.errors import P3labError
from p3core.limits import MAX_SETTINGS_BYTES
from p3core.text.setting_mistakes import explain
from p3core.text.text_files import read_text

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path, *, newest_format: int) -> dict[str, Any]:
    """Read a TOML file of ours, refusing one whose `format` is from a later release."""
    text = read_text(path, max_bytes=MAX_SETTINGS_BYTES)
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise P3labError(f"{path} is not valid TOML: {_explained(str(error), text)}") from None
    version = values.get("format")
    if isinstance(version, int) and version > newest_format:
        raise P3labError(
            f"{path} has format {version}; this p3lab reads up to {newest_format}. Update p3lab."
        )
    return values


def read_json(model: type[Model], path: Path, *, max_bytes: int, damage: str) -> Model:
    """Read a JSON file that p3lab wrote in format 1. `damage` ends the message if it is not."""
    try:
        values = json.loads(read_text(path, max_bytes=max_bytes))
        if values["format"] > 1:
            raise P3labError(
                f"{path} has format {values['format']}; this p3lab reads up to 1. Update p3lab."
            )
        return model.model_validate(values)
    except (json.JSONDecodeError, ValidationError, KeyError, TypeError, RecursionError):
        raise P3labError(f"{path} {damage}") from None


def validate(model: type[Model], values: Mapping[str, Any], source: str) -> Model:
    """Build `model` from `values`; `source` says in an error where they came from."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        raise P3labError(": ".join(filter(None, (source, explain(error, values))))) from None


def _explained(problem: str, text: str) -> str:
    """Put the line at fault and the likeliest remedy in place of the parser's message."""
    place = re.search(r"at line (\d+)", problem)
    line = text.rstrip().split("\n")[-1] if place is None else text.split("\n")[int(place[1]) - 1]
    if problem.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        remedy = "The file has this name twice. Keep one."
    elif re.search(r'"[^"]*\\', line):
        remedy = "Put a Windows path in single quotes, or use forward slashes."
    elif re.search(r"[^\S \t]", line):
        remedy = "The line holds a special space, as pasted text may. Type it anew."
    elif re.match(r"\s*\[?[\w.]*[^\x00-\x7f]", line):
        remedy = 'Put a name with accents in quotes, as in [stimuli."häufig"].'
    elif place is None:
        remedy = "Close any bracket or quote that is open."
    else:
        remedy = "Text needs straight quotes, numbers a decimal point, true and false lower case."
    where = "it breaks off at its end" if place is None else f"line {place[1]} cannot be read"
    shown = "".join(char if char.isprintable() else " " for char in line.strip()[:100])
    return f"{where}.\n    {shown}\n{remedy}"
