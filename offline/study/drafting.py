"""`study init`: the values and comments of a new study file, from a look at its data."""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pydantic import BaseModel

from offline.cohort.cache import Cache
from offline.cohort.participants_table import Row, file_stem, other_tables
from offline.cohort.recipe import DataFacts, Departure
from offline.cohort.settings import StudySettings
from offline.cohort.wording import counted
from offline.study.checking import data_facts, recipe_mistakes
from offline.study.fitting import departures
from offline.study.glance import Glance, glance_at_all
from offline.study.inputs import Inputs
from offline.study.jobs import Reader, inputs_of, reading_settings
from offline.study.recordings import POOL, ChoiceNeededError
from offline.study.settings import Study, build_study
from offline.study.template import starting_values, toml_value
from p3core.assumptions import assumptions_in
from p3core.errors import P3labError, listing
from p3core.trials.codes import code_key
from p3core.trials.overview import with_counts

_MOST_STACKED_FILES = 24
_LEAST_SHARED_VARIANCE = 0.2
_MOST_AVERAGE_SD_UV = 3
_MOST_CODES = 100
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_USUAL_TASKS = {"prestimulus-pca": "nogo"}


@dataclass
class Draft:
    path: Path
    values: dict[str, Any]
    comments: dict[str, list[str]] = field(default_factory=dict)
    """By dotted setting."""
    changes: dict[str, tuple[Any, Departure]] = field(default_factory=dict)
    """By dotted setting: its default, and the last departure from that."""
    to_do: list[str] = field(default_factory=list)
    """What only the user can fill in."""
    has_remedies: bool = False

    def __post_init__(self) -> None:
        self.study: Study = build_study(self.values, self.path)

    def depart(self, *changes: Departure) -> None:
        """Take several at once, since an epoch and its baseline are only valid together."""
        source = "paper" if self.study.recipes else "default"
        for setting, value, why in changes:
            *tables, key = setting.split(".")
            before = _value_of(self.study, setting)
            table = self.values
            for name in tables:
                table = table.setdefault(name, {})
            table[key] = value
            if why and toml_value(before) not in (toml_value(value), toml_value([value])):
                before = self.changes.pop(setting, (before,))[0]  # The data may overrule a remedy.
                was = toml_value(before[0] if setting.endswith(".reference") else before)
                is_choice = not tables or before is None
                lead = (
                    "Chosen for these data" if is_choice else f"Departs from the {source} ({was})"
                )
                kept = [one for one in self.comments.get(setting, []) if "Departs" not in one]
                self.comments[setting] = [*kept, f"{lead}: {why}"]
                self.changes[setting] = before, Departure(setting, value, why)
        self.study = build_study(deepcopy(self.values), self.path)

    def summary(self) -> Iterator[str]:
        yield from self.comments.get("data", [])[:1]
        by_reason: dict[str, list[str]] = {}
        for _, (setting, value, why) in self.changes.values():
            by_reason.setdefault(why, []).append(f"    {setting} = {toml_value(value)}")
        for why, lines in by_reason.items():
            yield from (why, *lines)


def draft_study(
    path: Path,
    recipes: Sequence[str],
    data: str,
    task: str,
    reader: Reader,
    *,
    is_as_published: bool = False,
) -> Draft:
    """If the data cannot be looked at, `to_do` says why, and the values are the recipe's."""
    draft = Draft(path, starting_values(path, recipes, data) | {"task": task})
    _widen_epoch(draft)
    try:
        _fit(draft, reader, is_as_published)
    except P3labError as error:
        if not is_as_published and not draft.has_remedies:
            _remedy(draft, _usual_facts(draft.study))
        draft.to_do.append(f"The settings are not fitted to the data. {error}")
    return draft


def _widen_epoch(draft: Draft) -> None:
    """The recipes share one epoch, which is the first one's unless the file says otherwise."""
    names = draft.study.settings.recipe
    if len(names) > 1:
        alone = [build_study(draft.values | {"recipe": [name]}, draft.path) for name in names]
        starts_ms, ends_ms = zip(
            *(one.settings.preprocessing.epoch_ms for one in alone), strict=True
        )
        why = "The recipes share one epoch, and this one covers what each of them needs."
        draft.depart(Departure("preprocessing.epoch_ms", (min(starts_ms), max(ends_ms)), why))


def _fit(draft: Draft, reader: Reader, is_as_published: bool) -> None:
    inputs = _choose_inputs(draft, reader)
    glances = _glances(draft.study, inputs, reader)
    if stacked := _stacked_averages(draft.study, inputs, glances, reader):
        why = (
            "Each epoch of these files looks like one participant's average. Rename the "
            "conditions as you like. If the epochs are single trials, set this to {}."
        )
        draft.depart(Departure("stacked_averages", stacked, why))
        inputs = inputs_of(draft.study, reader)
        glances = _glances(draft.study, inputs, reader)
    facts = data_facts(draft.study, inputs, glances)
    kind = facts.level.replace("continuous", "recordings")
    draft.comments["data"] = [
        f"Found: {counted(facts.n_participants, 'participant')}; {kind} of "
        f"{len(facts.channels)} EEG channels.",
        f"The channels: {listing(facts.channels, most=130)}.",
    ]
    draft.to_do += assumptions_in(inputs.warnings)
    _describe_codes(draft, inputs, list(glances.values()), facts.conditions)
    if not is_as_published:  # First, since the data may not allow all of them.
        _remedy(draft, facts)
    draft.depart(*departures(draft.study, glances, data_facts(draft.study, inputs, glances)))
    for name, recipe in draft.study.recipes.items():
        own = recipe.fit(data_facts(draft.study, inputs, glances))
        draft.depart(*(_in_table(name, each) for each in own))
    draft.to_do += recipe_mistakes(draft.study, data_facts(draft.study, inputs, glances), glances)


def _remedy(draft: Draft, facts: DataFacts) -> None:
    draft.has_remedies = True
    for name, recipe in draft.study.recipes.items():
        draft.depart(*(_in_table(name, each) for each in recipe.remedies(facts)))


def _usual_facts(study: Study) -> DataFacts:
    """Describe an ordinary cohort, for a study file that is written before its data exist."""
    channels = tuple(_TEN_TWENTY.split())
    epoch_ms, conditions = study.settings.preprocessing.epoch_ms, ("target", "standard")
    return DataFacts("continuous", channels, 19, 250, epoch_ms, conditions, 20, {"all": 20}, (), 40)


def _in_table(recipe: str, departure: Departure) -> Departure:
    is_shared = departure.setting.partition(".")[0] in ("trials", "preprocessing", "scoring")
    return departure if is_shared else departure._replace(setting=f"{recipe}.{departure.setting}")


def _choose_inputs(draft: Draft, reader: Reader) -> Inputs:
    while True:
        try:
            inputs = inputs_of(draft.study, reader)
            if not inputs.unasked:
                return inputs
            key, labels = next(iter(inputs.unasked.items()))
            found = listing(label or "none" for label in labels)
            why = f'The folder holds the {key} labels {found}. "{POOL}" joins them.'
            chosen = dict(draft.study.settings.entities) | {key: labels[0]}
            draft.depart(Departure("entities", chosen, why))
        except ChoiceNeededError as error:
            why = f"The folder holds the {error.setting}s {listing(error.labels)}."
            hints = [*filter(None, map(_USUAL_TASKS.get, draft.study.recipes)), "p3", "oddball"]
            fitting = (each for hint in hints for each in error.labels if hint in each.casefold())
            choice = "all" if error.setting == "session" else next(fitting, error.labels[0])
            draft.depart(Departure(error.setting, choice, why))


def _glances(study: Study, inputs: Inputs, reader: Reader) -> Mapping[str, Glance]:
    with tempfile.TemporaryDirectory(prefix="p3lab-init-", ignore_cleanup_errors=True) as scratch:
        cache = Cache(Path(scratch), is_quiet=True)
        glances, unread = glance_at_all(study, inputs, reader, cache, {})
    if not glances:
        raise P3labError(next(iter(unread.values())))
    return glances


def _stacked_averages(
    study: Study, inputs: Inputs, glances: Mapping[str, Glance], reader: Reader
) -> dict[str, Any]:
    """A few files of equally smooth epochs, whose names differ in words and not in numbers."""
    paths = [path for entry in inputs.entries for path in entry.runs]
    words = [re.split(r"[\W_]+", file_stem(path)) for path in paths]
    if (
        inputs.table
        or {each.level for each in glances.values()} != {"epochs"}
        or not 1 < len(paths) == len(glances) <= _MOST_STACKED_FILES
        or len({len(each) for each in words}) > 1
        or len({re.sub(r"\d", "", path.name) for path in paths}) < len(paths)
    ):
        return {}
    varying = [column for column in zip(*words, strict=True) if len(set(column)) > 1]
    contents = (reader.open(path, reading_settings(study)).content for path in paths)
    if not 0 < len(varying) <= 2 or not all(map(_holds_averages, contents)):
        return {}
    names, sizes = map(inputs.name_of, paths), [each.codes.total() for each in glances.values()]
    if len(varying) == 1:
        return dict(zip(varying[0], names, strict=True)) if len(set(sizes)) == 1 else {}
    # A group has as many participants in each of its files.
    groups, conditions = sorted(
        varying, key=lambda own: len(set(zip(own, sizes, strict=True))) / len(set(own))
    )
    stacked: dict[str, dict[str, str]] = {}
    for group, condition, name in zip(groups, conditions, names, strict=True):
        stacked.setdefault(condition, {})[group] = name
    return stacked if len(paths) == len(stacked) * len(set(groups)) else {}


def _holds_averages(epochs: Any) -> bool:
    """Single trials are larger, and have little in common."""
    assert isinstance(epochs, mne.BaseEpochs)
    data_uv = epochs.get_data("eeg", units="uV", verbose="error")
    data_uv = data_uv - data_uv.mean(axis=-1, keepdims=True)
    shared = np.var(data_uv.mean(axis=0)) / (np.var(data_uv) or 1) - 1 / len(data_uv)
    return bool(shared > _LEAST_SHARED_VARIANCE or data_uv.std() < _MOST_AVERAGE_SD_UV)


def _describe_codes(
    draft: Draft, inputs: Inputs, seen: Sequence[Glance], conditions: Sequence[str]
) -> None:
    codes = sum((each.codes for each in seen), Counter[str]())
    comments = draft.comments.setdefault("trials.conditions", [])
    if codes:
        comments.append(f"The files hold these codes (counts): {with_counts(codes, _MOST_CODES)}.")
    if conditions:
        comments.append(f"With {{}}, the conditions are {listing(conditions)}.")
        if contrast := next((each.contrast for each in seen if each.contrast), None):
            draft.comments["trials.contrast"] = ["Unless set, it is {} minus {}.".format(*contrast)]
        return
    draft.to_do.append(
        "Say in trials.conditions which code is which condition. The files hold "
        f"{with_counts(codes)}."
    )
    comments.append("TO DO: say which code is which condition. If it fits, use:")
    comments.append(f"conditions = {toml_value(_likely_conditions(inputs, codes))}")


def _likely_conditions(inputs: Inputs, codes: Counter[str]) -> dict[str, list[Any]]:
    keys = Counter[str]()
    for code, count in codes.items():
        keys[code_key(code)] += count
    usual = [key for key, count in keys.most_common() if count > 2 * len(inputs.entries)]
    typed: dict[str, Any] = {key: int(key) if key.isdecimal() else key for key in sorted(usual)}
    rows = [entry.row for entry in inputs.entries]
    tables = [rows] if inputs.table else (own for _, own in other_tables(inputs.folder))
    if column := next((each for own in tables for each in _code_columns(own, usual)), None):
        own = [] if column == "codes_target" else [f"@{column}"]
        return {"target": own, "standard": list(typed.values())}
    rare, frequent = usual[-1:] or ["1"], usual[:1] if len(usual) > 1 else ["2"]
    return {"target": [typed.get(rare[0], 1)], "standard": [typed.get(frequent[0], 2)]}


def _code_columns(rows: Sequence[Row], keys: Sequence[str]) -> Iterator[str]:
    """Yield the columns that give everybody one of the markers' codes."""
    for column in sorted(rows[0].columns, key=lambda name: name != "codes_target"):
        cells = [set(map(code_key, row.codes_in(column))) for row in rows]
        is_other = re.search(r"(?:^|_)(?:id|group|sex|gender|session|subject|participant)$", column)
        if not is_other and all(own and own <= set(keys) for own in cells):
            yield column


def _value_of(study: Study, setting: str) -> Any:
    first, *rest = setting.split(".")
    if first in StudySettings.model_fields:
        value = getattr(study.settings, first)
    elif rest[0] == "filters":
        return study.filters[first][rest[1]]
    else:
        value = study.recipe_settings[first]
    for key in rest:
        value = getattr(value, key) if isinstance(value, BaseModel) else value.get(key)
    return value
