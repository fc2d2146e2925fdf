"""Paradigms: validated TOML files, of which the presets are packaged ones."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from p3core import protocol
from p3core.errors import P3labError, listing, suggest
from p3core.settings import AnalysisSettings
from p3core.template import with_template_beside
from p3core.text.settings_file import read_toml, validate
from p3core.text.tables import column_key
from p3core.trials.codes import code_key
from p3core.trials.rules import TrialRules
from stimulus.design.checks import check_design, silence_warnings
from stimulus.design.items import Item
from stimulus.design.plans import BlockPlan, TrialPlan, listed_rows, plan_blocks, row_groupings
from stimulus.design.settings import NEWEST_FORMAT, ParadigmSettings

PRESET_FOLDER = Path(__file__).parent / "presets"
_HIGHEST_TRIGGER = 255


class Paradigm(ParadigmSettings):
    """A paradigm file with its pools and its trial list read."""

    _folder: Path = PrivateAttr(Path())
    _plans: list[BlockPlan] = PrivateAttr(default_factory=list)
    _has_old_orders: bool = PrivateAttr(False)
    _guesses: tuple[str, ...] = PrivateAttr(())

    @property
    def has_old_orders(self) -> bool:
        """Whether blocks are ordered and people counterbalanced as by release 0.2.0."""
        return self._has_old_orders

    @property
    def folder(self) -> Path:
        """Where the paths of sounds and images start."""
        return self._folder

    @property
    def plans(self) -> list[BlockPlan]:
        """One for each block that differs."""
        return self._plans

    @property
    def needs_sound(self) -> bool:
        return any(item.is_sound for item in self._examples())

    @property
    def needs_screen(self) -> bool:
        return not all(item.is_sound for item in self._examples())

    @property
    def counts(self) -> dict[str, int]:
        """Each condition's trials in one of each block."""
        return dict(sum((Counter(plan.counts) for plan in self._plans), Counter()))

    @property
    def triggers(self) -> dict[str, int | None]:
        """A condition beyond the 255th has a byte only if the file gives it one."""
        places = enumerate(dict.fromkeys([*self.stimuli, *self.counts]), 1)
        usual = {name: place if place <= _HIGHEST_TRIGGER else None for place, name in places}
        return usual | {name: own.trigger for name, own in self.stimuli.items() if own.trigger}

    @property
    def warnings(self) -> list[str]:
        return [*self._guesses, *silence_warnings(self._plans, self._folder)]

    @property
    def trigger_warnings(self) -> list[str]:
        """Say so if another list of the same experiment could give a condition another byte."""
        loose = [name for name in self.counts if name not in self.stimuli]
        if len(loose) + bool(self.stimuli.keys() - self.counts.keys()) < 2 or not loose:
            return []
        triggers = self.triggers
        lines = (f"stimuli.{_toml_key(n)}.trigger = {triggers[n]}" for n in loose if triggers[n])
        has_column = "trigger" in map(column_key, next(self._trials()).columns)
        return [
            "The bytes for a trigger box follow the order of the trial list's rows, so another "
            "list can give a condition another byte."
            + " The list's column 'trigger' is not sent."
            * has_column
            + " Give the paradigms of all lists the same lines. For this list's bytes, "
            f"these are: {listing(lines)}."
        ]

    @property
    def is_counterbalanced(self) -> bool:
        has_swap = any(plan.order.swap for plan in self._plans)
        return has_swap or bool(self.swap_keys) or self.block_order == "rotated"

    @property
    def correct_keys(self) -> set[str]:
        keys = {trial.key for trial in self._trials() if trial.key} | set(self.swap_keys or ())
        return keys - {protocol.ANY_KEY}

    @property
    def trial_rules(self) -> TrialRules:
        """How the presenter scores its own trials, each kind of stimulus being a condition."""
        return TrialRules(
            {name: (name,) for name in self.counts},
            respond_to=self.conditions_to("press"),
            response_window_ms=self.analysis.response_window_ms,
            stimulus_delay_ms=self.analysis.stimulus_delay_ms,
        )

    @property
    def untold_keys(self) -> dict[str, str]:
        """`ANY_KEY` or `NO_KEY` for each stimulus whose task the analysis's settings do not tell.

        That is so where its conditions mix stimuli, leave one out, or pick trials by their fields.
        """
        pressed, told = self.conditions_to("press"), self.analysis.trial_rules(self.analysis)
        return {
            name: protocol.ANY_KEY if name in pressed else protocol.NO_KEY
            for name in self.counts
            if pressed and told.asks_by_code.get(code_key(name)) != (name in pressed)
        }

    def with_analysis(self, **changes: Any) -> "Paradigm":
        analysis = validate(AnalysisSettings, dict(self.analysis) | changes, "")
        return self.model_copy(update={"analysis": analysis})

    def conditions_to(self, task: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(one.condition for one in self._trials() if one.task == task))

    def _trials(self) -> Iterator[TrialPlan]:
        return (trial for plan in self._plans for trial in plan.trials)

    def _examples(self) -> Iterator[Item]:
        yield from (
            item for t in self._trials() for part in t.parts for item in part.pool.items[:1]
        )
        yield from (p.rest.end_tone for p in self._plans if p.rest and p.rest.end_tone)


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESET_FOLDER.glob("*.toml"))


def paradigm_path(name_or_path: str) -> Path:
    """Return the file of a preset's name, or the path itself."""
    if (name := name_or_path.strip().casefold()) in preset_names():
        return PRESET_FOLDER / f"{name}.toml"
    if not Path(name_or_path).is_file():
        raise P3labError(
            f"'{name_or_path}' is neither a preset nor a file. {suggest(name, preset_names())}"
        )
    return Path(name_or_path)


def copy_paradigm(name_or_path: str, target: Path) -> None:
    """Save a paradigm's file for editing. A shell's redirection may change the encoding."""
    content = paradigm_path(name_or_path).read_bytes()
    if target.exists():
        raise P3labError(f"{target} exists already. Give --copy-to a new name.")
    target.write_bytes(content)


def load_paradigm(name_or_path: str, *, has_old_orders: bool = False) -> Paradigm:
    """Read and check a preset or a TOML file, and fill in the analysis that it implies."""
    path = paradigm_path(name_or_path)
    values = read_toml(path, newest_format=NEWEST_FORMAT)
    for name in (name for name in values if name.strip().casefold() == "analysis"):
        values[name] = with_template_beside(values[name], path.parent)
    paradigm = validate(Paradigm, values, str(path))
    paradigm._folder, paradigm._has_old_orders = path.parent.resolve(), has_old_orders
    try:
        n_blocks = _plan(paradigm)
        _check_triggers(paradigm)
    except ValueError as error:
        raise P3labError(f"{path}: {error}") from None
    analysis = validate(AnalysisSettings, _implied_analysis(paradigm), f"{path}: analysis")
    implied = {"name": paradigm.name or path.stem, "blocks": n_blocks, "analysis": analysis}
    return paradigm.model_copy(update=implied)


def _plan(paradigm: Paradigm) -> int:
    """Give the paradigm its plans, and return its number of blocks."""
    rows = listed_rows(paradigm, paradigm.folder)
    groupings = row_groupings(rows, paradigm.trial_list, paradigm.has_old_orders)
    errors = []
    for groups in groupings:
        try:
            paradigm._plans = plans = plan_blocks(paradigm, groups, paradigm.folder)
            n_blocks = paradigm.blocks if "blocks" in paradigm.model_fields_set else len(plans)
            check_design(paradigm, plans, n_blocks)
        except ValueError as error:
            errors.append(error)
            continue
        if len(groupings) > 1:
            labels = listing((group[0].block for group in groups), most=8)
            paradigm._guesses = (
                f"A block's label comes again in the trial list, and the blocks are taken to be: "
                f"{labels}. Set trial_list.gather_blocks to true for one block of each label, or "
                "to false for the list's own order.",
            )
        return n_blocks
    raise errors[0]


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _check_triggers(paradigm: Paradigm) -> None:
    triggers = list(paradigm.triggers.values())
    if len(set(triggers)) < len(triggers) <= _HIGHEST_TRIGGER:
        raise ValueError("two stimuli have the same trigger. Give each its own.")
    if any("trigger" in c.model_fields_set for b in paradigm.block for c in b.stimuli.values()):
        raise ValueError("a trigger holds for the whole task. Give it under [stimuli].")


def _implied_analysis(paradigm: Paradigm) -> dict[str, Any]:
    counts = {n: c for n, c in paradigm.counts.items() if not n.startswith(protocol.CALIBRATION)}
    names = list(counts)
    if paradigm.trial_list:  # Which row comes first says nothing about the conditions.
        names = list(dict.fromkeys([*paradigm.stimuli, *sorted(counts, key=counts.__getitem__)]))
    given = paradigm.analysis.model_dump(exclude_unset=True)
    conditions = given.get("conditions", {name: [name] for name in names if name in counts})
    pressed = {code_key(name) for name in paradigm.conditions_to("press")}
    respond_to = [name for name, codes in conditions.items() if pressed & set(map(code_key, codes))]
    implied = {"conditions": conditions, "respond_to": respond_to}
    by_name = None if "conditions" in given else AnalysisSettings(**implied).contrasted()
    if by_name and counts[by_name[0]] > counts[by_name[1]]:  # The P3 belongs to the rare one.
        implied["contrast"] = [pick(counts, key=counts.__getitem__) for pick in (min, max)]
    return implied | given
