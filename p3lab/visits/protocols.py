"""Protocol files: a visit's steps, the participant's details, and the counterbalanced order."""

import shutil
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from p3core.errors import P3labError, suggest
from p3core.settings import AnalysisSettings, Settings, TextList
from p3core.text.settings_file import read_toml, validate
from p3core.text.tables import column_key, parse_number
from p3core.text.text_files import prepare_folder, safe_name
from p3lab.visits.state import ORDER_COLUMN

PRESETS = Path(__file__).parent / "presets"
_USUAL_PARADIGMS = {"rest": "resting-state", "eog-calibration": "eog-calibration"}
_MOST_STEPS = 100
_MOST_CHARACTERS = 500

Kind = Literal["details", "cap-check", "rest", "eog-calibration", "task", "break"]
_Word = BeforeValidator(lambda text: safe_name(text).lower() if isinstance(text, str) else text)


class Detail(Settings):
    """One thing that is asked about the participant: a column of participants.tsv."""

    label: str = ""
    """The question on the form; by default the column's name."""
    type: Annotated[Literal["text", "number"], _Word] = "text"
    """A number may be typed with a decimal comma."""
    choices: TextList = ()
    """The only answers that are allowed."""
    min: float | None = None
    """The smallest number that is allowed."""
    max: float | None = None
    """The largest."""
    required: bool = True
    """Whether the visit needs an answer."""

    def checked(self, name: str, typed: str) -> str:
        """Return an answer as it is stored."""
        text = " ".join(typed.split())
        if not text:
            if self.required:
                raise P3labError(f"'{name}' is required. Give it.")
            return ""
        if len(text) > _MOST_CHARACTERS:
            raise P3labError(f"'{name}' is over {_MOST_CHARACTERS} characters long. Shorten it.")
        if self.choices:
            if choice := next((c for c in self.choices if c.casefold() == text.casefold()), None):
                return choice
            raise P3labError(f"'{name}' cannot be '{text}'. {suggest(text, self.choices)}")
        if self.type == "text" and self.min is None and self.max is None:
            return text
        if (number := parse_number(text)) is None:
            raise P3labError(f"'{name}' must be a number, but it is '{text}'. Correct it.")
        if self.min is not None and number < self.min:
            raise P3labError(f"'{name}' must be at least {self.min:g}, but it is {text}.")
        if self.max is not None and number > self.max:
            raise P3labError(f"'{name}' must be at most {self.max:g}, but it is {text}.")
        return f"{number:.15g}"


class Step(Settings):
    """One step of a visit."""

    kind: Annotated[Kind, _Word] = "task"
    """details, cap-check, rest, eog-calibration, task or break."""
    name: str = ""
    """What the step is called; by default its paradigm or kind, numbered if it comes twice."""
    paradigm: str = ""
    """A preset, or a file beside the protocol. A rest and a calibration have their own preset."""
    counterbalance: bool = False
    """The steps that have this trade places from one participant to the next."""
    duration_s: float | None = Field(None, ge=0.1, le=86_400)
    """A break's length, or the length to which a paradigm is shortened."""
    impedance_kohm: float | None = Field(None, gt=0, le=10_000)
    """In a cap check, the highest good impedance; by default 10, or 50 above 100 channels."""
    text: str = ""
    """A reminder for the operator."""
    analysis: dict[str, Any] = Field(default_factory=dict)
    """Changes to the paradigm's [analysis]."""

    @property
    def has_paradigm(self) -> bool:
        return self.kind in ("task", *_USUAL_PARADIGMS)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.kind == "task" and not self.paradigm:
            raise ValueError("a task needs a paradigm. Add one, or give the step another kind.")
        fits = {
            "paradigm": self.has_paradigm,
            "analysis": self.has_paradigm,
            "duration_s": self.has_paradigm or self.kind == "break",
            "impedance_kohm": self.kind == "cap-check",
            "counterbalance": self.kind in ("task", "rest"),
        }
        for name in (name for name, fit in fits.items() if getattr(self, name) and not fit):
            raise ValueError(f"a step of kind '{self.kind}' has no {name}. Remove it.")
        return self


class Protocol(Settings):
    """What happens in a visit."""

    format: Literal[1] = 1
    """The version of this kind of file."""
    name: str = ""
    """By default the file's. A participant has one visit by each name."""
    description: str = ""
    """One line for the app and the visit's report."""
    details: dict[str, Detail] = Field(default_factory=dict)
    """What is asked about the participant, by column."""
    steps: tuple[Step, ...]
    """In their order. With details but no step for them, they are asked first."""

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if not 0 < len(self.steps) <= _MOST_STEPS:
            raise ValueError(f"a protocol has 1 to {_MOST_STEPS} steps. Give each as [[steps]].")
        if sum(step.counterbalance for step in self.steps) == 1:
            raise ValueError("only one step has counterbalance. Give it to all that trade places.")
        keys = ["participant_id", ORDER_COLUMN, ""]
        for name in self.details:
            if column_key(name) in keys:
                raise ValueError(
                    f"'{name}' cannot be a detail's name, or is there twice. Rename it."
                )
            keys.append(column_key(name))
        return self

    def ordered(self, number: int, *, has_old_orders: bool = False) -> list[Step]:
        """Return the steps in the order for the participant who has this number, from 1."""
        movable = [step for step in self.steps if step.counterbalance]
        orders = balanced_orders(len(movable))
        n_rounds, place = divmod(number - 1, len(orders))
        # In every other round, neighbours trade their orders. Otherwise one order would always
        # go to odd numbers, by which paradigms counterbalance their keys and tones.
        place = place + n_rounds if has_old_orders else place ^ (n_rounds % 2)
        moved = (movable[at] for at in orders[place % len(orders)])
        return [next(moved) if step.counterbalance else step for step in self.steps]


def balanced_orders(n_steps: int) -> list[list[int]]:
    """Williams' design: each step is equally often in each place, and right after each other."""
    first = [(at + 1) // 2 if at % 2 else -(at // 2) for at in range(n_steps)]
    orders = [[(step + shift) % n_steps for step in first] for shift in range(n_steps)]
    return (orders + [order[::-1] for order in orders] if n_steps % 2 else orders) or [[]]


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def protocol_path(name_or_path: str) -> Path:
    if Path(name_or_path).is_file():
        return Path(name_or_path)
    if (name := name_or_path.casefold().removesuffix(".toml")) in preset_names():
        return PRESETS / f"{name}.toml"
    raise P3labError(
        f"'{name_or_path}' is neither a protocol file nor a preset. "
        f"{suggest(name_or_path, preset_names())}"
    )


def copy_protocol(name_or_path: str, target: Path) -> None:
    source = protocol_path(name_or_path)
    prepare_folder(target.parent, [target.name])
    shutil.copyfile(source, target)


def load_protocol(name_or_path: str) -> Protocol:
    """Read and check a protocol with all its paradigms, and give each step a name of its own."""
    path = protocol_path(name_or_path)
    protocol = validate(Protocol, read_toml(path, newest_format=1), str(path))
    steps = [_completed(step, path, number) for number, step in enumerate(protocol.steps, 1)]
    if protocol.details and all(step.kind != "details" for step in steps):
        steps.insert(0, Step(kind="details", name="details"))
    counts, seen = Counter(step.name.casefold() for step in steps), Counter[str]()
    for at, step in enumerate(steps):
        if counts[key := step.name.casefold()] > 1:
            seen[key] += 1
            steps[at] = step.model_copy(update={"name": f"{step.name}-{seen[key]}"})
    if len({step.name.casefold() for step in steps}) < len(steps):
        raise P3labError(f"{path}: two steps come to have the same name. Give each its own.")
    name = safe_name(protocol.name or path.stem) or "visit"
    return protocol.model_copy(update={"name": name, "steps": tuple(steps)})


def _completed(step: Step, path: Path, number: int) -> Step:
    from p3core.settings_merge import overlay
    from p3core.template import with_template_beside
    from stimulus.design.paradigm import load_paradigm

    if not step.has_paradigm:
        return step.model_copy(update={"name": step.name.strip() or step.kind})
    named = step.paradigm.replace("\\", "/") or _USUAL_PARADIGMS[step.kind]
    if (beside := path.parent / named).is_file():
        named = str(beside.absolute())
    try:
        paradigm = load_paradigm(named)
        analysis = {name.casefold(): value for name, value in step.analysis.items()}
        analysis = with_template_beside(analysis, path.parent.absolute())
        validate(AnalysisSettings, overlay(paradigm.analysis.model_dump(), analysis), "analysis")
    except P3labError as error:
        raise P3labError(f"{path}: step {number}: {error}") from None
    except (TypeError, ValueError, IndexError):
        raise P3labError(f"{path}: step {number}: analysis has a value of a wrong kind.") from None
    changes = {"name": step.name.strip() or paradigm.name, "paradigm": named, "analysis": analysis}
    return step.model_copy(update=changes)
