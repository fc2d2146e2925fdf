"""The commented study.toml, made from the settings' own descriptions."""

import json
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from offline.study.settings import build_study
from p3core.errors import P3labError

_HEAD = """\
# A p3lab study. Set `data`, then pass this file to: p3lab study run
# Times are in ms and voltages in µV. The values below are the recipe's defaults.
"""


def write_template(path: Path, recipes: Sequence[str], data: str) -> None:
    """Write a new study file; an existing one is never replaced."""
    output = "results" if path.stem == "study" else f"{path.stem}-results"
    study = build_study({"recipe": list(recipes), "data": data, "output": output}, path)
    lines = [_HEAD, *_table_lines(study.settings, "")]
    for name, recipe in study.recipes.items():
        lines += ["", *_comment(recipe.summary), f"[{name}]"]
        lines += _table_lines(study.recipe_settings[name], f"{name}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except FileExistsError:
        raise P3labError(
            f"{path} exists already, and p3lab never overwrites it. Choose another with --out."
        ) from None


def _table_lines(settings: BaseModel, prefix: str) -> list[str]:
    lines, tables = [], []
    plain = settings.model_dump(mode="json")
    for name, field in type(settings).model_fields.items():
        value, comment = getattr(settings, name), _comment(field.description or "")
        if isinstance(value, BaseModel):
            tables += ["", *comment, f"[{prefix}{name}]", *_table_lines(value, f"{prefix}{name}.")]
        elif value is None:
            lines += [*comment, f"# {name} ="]
        else:
            is_one_word = name in ("recipe", "reference") and len(value) == 1
            lines += [*comment, f"{name} = {_toml(value[0] if is_one_word else plain[name])}"]
    return lines + tables


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(" ".join(text.split()), 96)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [
            f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
            if item is not None
        ]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)
