"""Settings from TOML files and flags, with one readable message for a mistake."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from p3core.errors import P3labError
from p3core.limits import MAX_SETTINGS_BYTES
from p3core.text_files import read_text

Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path, *, newest_format: int) -> dict[str, Any]:
    """Read a TOML file of ours, refusing one whose `format` is from a later release."""
    try:
        values = tomllib.loads(read_text(path, max_bytes=MAX_SETTINGS_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise P3labError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and a Windows path single quotes or forward slashes."
        ) from None
    version = values.get("format")
    if isinstance(version, int) and version > newest_format:
        raise P3labError(
            f"{path} has format {version}; this p3lab reads up to {newest_format}. Update p3lab."
        )
    return values


def validate(model: type[Model], values: Mapping[str, Any], source: str) -> Model:
    """Build `model` from `values`; `source` says in an error where they came from."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as error:
        problem = error.errors()[0]
    place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        message = "this setting is required. Add it."
    else:
        message = f"{problem['msg']}, but it is {str(problem['input'])[:60]!r}. Correct it."
    raise P3labError(": ".join(filter(None, (source, place, message))))
