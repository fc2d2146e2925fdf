"""Write the reference pages for commands, settings and the API: python -m docs.generate"""

import dataclasses
import enum
import inspect
import json
import re
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

import p3lab
from offline.cohort.settings import StudySettings
from offline.study.recipe_loading import load_recipe, recipe_names
from online.engine import Trial
from p3core.template import Template
from p3lab.cli import app
from p3lab.live.lab_setup import LabSetup
from p3lab.visits.protocols import Protocol
from stimulus.design.settings import ParadigmSettings

FOLDER = Path(__file__).parent / "reference"
NOTICE = "<!-- Generated from the code by python -m docs.generate. Do not edit. -->"


def pages() -> dict[str, str]:
    parts = {"commands.md": _commands(), "settings.md": _settings(), "api.md": _api()}
    return {name: "\n\n".join((NOTICE, *blocks)) + "\n" for name, blocks in parts.items()}


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (columns, ["---"] * len(columns), *rows)
    cells = ((" ".join(cell.split()).replace("|", "&#124;") for cell in line) for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _code(text: object) -> str:
    return " or ".join(f"`{part.strip()}`" for part in str(text).split("|"))


def _inner(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _inner(argument)


def _choices(annotation: Any) -> str:
    found: list[object] = []
    for kind in _inner(annotation):
        if isinstance(kind, enum.EnumMeta):
            found += [member.value for member in kind]
        elif typing.get_origin(kind) is typing.Literal:
            found += typing.get_args(kind)
    return f" One of {', '.join(f'`{each}`' for each in found)}." if len(found) > 1 else ""


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield from _command("p3lab", typer.main.get_command(app))


def _command(name: str, command: Any) -> Iterator[str]:
    if hasattr(command, "commands"):
        for word, child in sorted(command.commands.items()):
            yield from _command(f"{name} {word}", child)
        return
    hints = typing.get_type_hints(command.callback)
    rows = []
    for each in command.params:
        if each.hidden:
            continue
        is_flag = each.opts[0].startswith("-")
        typed = f"{each.opts[0]} {each.metavar or ''}" if is_flag else each.metavar or each.name
        default = getattr(each.default, "value", each.default)
        shown = "" if default is None or default is False or default == "" else _code(default)
        meaning = (each.help or "") + _choices(hints.get(each.name))
        rows.append((_code(typed), "required" if each.required else shown, meaning))
    yield f"## {name}"
    yield inspect.cleandoc(command.help)
    yield from [_table(("Flag or argument", "Default", "Meaning"), rows)] * bool(rows)


def _settings() -> Iterator[str]:
    yield "# Settings"
    files = {
        "Paradigm": ParadigmSettings,
        "Visit protocol": Protocol,
        "Lab set-up": LabSetup,
        "Study": StudySettings,
    }
    for title, model in files.items():
        yield f"## {title}"
        yield from _model(model, "", {})
    for name in recipe_names():
        recipe = load_recipe(name)
        yield f"## Recipe {name}"
        yield recipe.summary
        if recipe.defaults:
            rows = [
                (f"`{table}.{key}`", _value(value))
                for table, values in recipe.defaults.items()
                for key, value in values.items()
            ]
            yield _table(("As the first recipe, it sets", "To"), rows)
        yield from _model(recipe.settings, name, {})


def _model(model: type[BaseModel], table: str, seen: dict[type, str]) -> Iterator[str]:
    rows, inner = [], []
    for name, field in model.model_fields.items():
        kinds = [kind for kind in _inner(field.annotation) if inspect.isclass(kind)]
        nested = [x for x in kinds if not typing.get_origin(x) and issubclass(x, BaseModel)]
        nested = [kind for kind in nested if kind is not Template]  # Users type its path.
        is_named = typing.get_origin(field.annotation) is dict
        place = f"{table}.{name}{'.NAME' * is_named}".lstrip(".")
        meaning = (field.description or "") + _choices(field.annotation)
        inner += [(kind, place) for kind in nested if kind not in seen]
        tables = [f"see `[{seen.setdefault(kind, place)}]`" for kind in nested]
        rows.append((f"`{name}`", ", ".join(tables) or _default(field), meaning))
    yield from [f"### `[{table}]`"] * bool(table)
    yield _table(("Setting", "Default", "Meaning"), rows)
    for kind, place in inner:
        yield from _model(kind, place, seen)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return _value(field.get_default(call_default_factory=True))


def _value(value: Any) -> str:
    plain = to_jsonable_python(value)
    if plain is None or plain in ("", [], {}):
        return ""
    text = re.sub(r"\.0\b", "", json.dumps(plain, ensure_ascii=False))
    return "`" + text.replace('": ', '" = ') + "`"


def _api() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These names stay compatible in later releases; every other name and package is internal. "
        "MNE objects hold volts and seconds, and arrays are in µV where their name ends in `_uv`."
    )
    for name in sorted(p3lab.__all__, key=lambda name: (name[0].isupper(), name)):
        member = getattr(p3lab, name)
        yield f"## {name}"
        if inspect.isclass(member):
            if not issubclass(member, Exception | BaseModel):
                yield _signature(f"p3lab.{name}", member)
            yield from _class(member)
            if member is p3lab.Engine:
                yield "A trial:"
                yield from _class(Trial)
            continue
        yield _signature(f"p3lab.{name}", member)
        yield _docstring(member)
        result = typing.get_type_hints(member).get("return")
        if dataclasses.is_dataclass(result) and result.__name__ not in p3lab.__all__:
            yield "The result:"
            yield from _class(result)


def _signature(name: str, function: Any) -> str:
    bare = [
        each.replace(annotation=each.empty, default=_shown(each.default))
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return f"`{name}{inspect.Signature(bare)}`".replace("Ellipsis", "...")


def _shown(default: Any) -> Any:
    """A function's own text holds its address, which differs from run to run."""
    return ... if default is not inspect.Parameter.empty and "<" in repr(default) else default


def _class(kind: Any) -> Iterator[str]:
    if not kind.__doc__.startswith(f"{kind.__name__}("):
        yield _docstring(kind)
    rows = [
        (f"`{name}`", text)
        for name, text in re.findall(
            r'^    ([a-z]\w*): .*\n(?:    """((?s:.*?))""")?', inspect.getsource(kind), re.M
        )
    ]
    for name, member in vars(kind).items():
        if name.startswith("_") or name in inspect.get_annotations(kind):
            continue
        if isinstance(member, property):
            rows.append((f"`{name}`", inspect.getdoc(member) or ""))
        elif inspect.isfunction(member):
            rows.append((_signature(name, member), _docstring(member)))
    yield from [_table(("Member", "Meaning"), rows)] * bool(rows)


def _docstring(member: Any) -> str:
    """Turn NumPy-style sections into Markdown lists."""
    text = re.sub(r"^(\w[\w ]*)\n-{3,}\n", r"**\1**\n\n", inspect.getdoc(member) or "", flags=re.M)
    return re.sub(r"^([\w*][^\n]*)\n    (?=\S)", r"- `\1`: ", text, flags=re.M).replace("``", "`")


if __name__ == "__main__":
    for file_name, page in pages().items():
        (FOLDER / file_name).write_text(page, encoding="utf-8", newline="\n")
