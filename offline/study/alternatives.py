"""The table [robustness] of study.toml: settings, each with its alternatives."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import Any, NamedTuple

from pydantic import BaseModel, create_model
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from p3core.errors import P3labError, listing, suggest
from p3core.settings import Settings
from p3core.text.settings_file import validate

TABLE = "robustness"
MAX_VARIANTS = 10_000
_FIXED = ("format", "output", "save_epochs")

Alternatives = dict[str, list[Any]]
"""By a setting's full name, such as 'preprocessing.reject.amplitude_uv'."""


class Setting(NamedTuple):
    value: Any
    field: FieldInfo | None
    """None where the user chose the name, as of a condition."""


def flattened(table: BaseModel | Mapping[str, Any], prefix: str = "") -> dict[str, Setting]:
    """Return every setting and every table within, by its full name."""
    fields = type(table).model_fields if isinstance(table, BaseModel) else {}
    found = {}
    for key, value in dict(table).items():
        plain = to_jsonable_python(value)
        if isinstance(value, BaseModel):
            plain = value.model_dump(mode="json", exclude_defaults=True)
        found[prefix + key] = Setting(plain, fields.get(key))
        if isinstance(value, BaseModel | dict):
            found |= flattened(value, f"{prefix}{key}.")
    return found


def read_alternatives(table: Any, known: Mapping[str, Setting], source: str) -> Alternatives:
    """Check each value by itself. One that does not suit other settings fails as a variant."""
    if not isinstance(table, dict):
        raise P3labError(f"{source} must be a table of settings, each with its alternatives.")
    lists = list(_lists(table, "", source))
    if (count := math.prod(len(values) for _, values in lists)) > MAX_VARIANTS:
        shown = f"{count:,}" if count < 1e12 else "countless"
        raise P3labError(
            f"{source} gives {shown} combinations, and the limit is {MAX_VARIANTS:,}. "
            "Remove some settings or values."
        )
    names = [_full_name(typed, known, source) for typed, _ in lists]
    for one, other in permutations(names, 2):
        if f"{one}.".startswith(f"{other}."):
            raise P3labError(f"{source}: {one} is given twice. Remove one.")
    return {
        name: _checked(name, values, known[name].field, source)
        for name, (_, values) in zip(names, lists, strict=True)
    }


def with_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study file's values as if the changes were typed into it."""
    changed = dict(values)
    for name, value in changes.items():
        first, _, rest = name.partition(".")
        typed = next((key for key in changed if _key(key) == _key(first)), first)
        changed[typed] = with_changes(changed.get(typed, {}), {rest: value}) if rest else value
    return changed


def _key(name: str) -> str:
    return name.strip().casefold().replace("-", "_")


def _lists(table: Mapping[str, Any], prefix: str, source: str) -> Iterator[tuple[str, list[Any]]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _lists(value, f"{prefix}{key.strip()}.", source)
        elif isinstance(value, list | tuple) and value:
            yield prefix + key.strip(), list(value)
        else:
            raise P3labError(
                f"{source}: {prefix}{key} needs a list of alternatives, as in "
                "preprocessing.highpass_hz = [0.05, 0.1, 0.2]."
            )


def _full_name(typed: str, known: Mapping[str, Setting], source: str) -> str:
    """The tables may be left off where only one setting has that name."""
    names = [name for name in known if _key(name) == _key(typed)]
    names = names or [name for name in known if _key(name).endswith(f".{_key(typed)}")]
    if not names:
        choices = known if "." in typed else [name.rpartition(".")[2] for name in known]
        raise P3labError(f"{source}: there is no setting '{typed}'. {suggest(typed, choices)}")
    if len(names) > 1:
        raise P3labError(f"{source}: '{typed}' may be {listing(names)}. Write one in full.")
    if names[0] in _FIXED:
        raise P3labError(f"{source}: {names[0]} changes no finding. Remove it.")
    return names[0]


def _checked(name: str, values: list[Any], field: FieldInfo | None, source: str) -> list[Any]:
    """Return each value once, in the form in which the settings hold it."""
    if field is not None:
        key = name.rpartition(".")[2]
        fields: dict[str, Any] = {key: (field.annotation, field)}
        model = create_model("Alternative", __base__=Settings, **fields)
        place = f"{source}, in an alternative for {name}"
        checked = (validate(model, {key: value}, place) for value in values)
        values = [each.model_dump(mode="json", exclude_unset=True)[key] for each in checked]
    return list({json.dumps(value, default=str): value for value in values}.values())
