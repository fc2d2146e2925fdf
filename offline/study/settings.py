"""study.toml."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from offline.cohort.paths import locate
from offline.cohort.recipe import Recipe
from offline.cohort.settings import StudySettings
from offline.preprocessing.settings import FILTER_KEYS, PreprocessingSettings
from offline.study import recipe_loading
from offline.study.alternatives import TABLE, Alternatives, Setting, flattened, read_alternatives
from p3core.errors import P3labError, suggest
from p3core.settings import locks_to_response
from p3core.text.settings_file import read_toml, validate
from p3core.text.tables import column_key

_ALWAYS_APPLICABLE = {*FILTER_KEYS, "detrend_ms", "find_bad_channels"}
COLUMN_MARK = "@"
"""The code '@digit' stands for each participant's cell in the table's column digit."""


@dataclass(frozen=True)
class Study:
    path: Path
    settings: StudySettings
    recipes: dict[str, Recipe]
    recipe_settings: dict[str, Any]
    """Of the recipes, and of any other whose table is given: `compare` reads those."""
    filters: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By recipe, the filters of those that have their own."""
    typed: frozenset[str] = frozenset()
    """What the user asked for, and so epochs and averages must take or refuse."""
    mistakes: tuple[str, ...] = ()
    """What is wrong with the settings that were put aside to load the rest."""
    values: dict[str, Any] = field(default_factory=dict)
    """As they were typed, without the table [robustness]."""
    alternatives: Alternatives = field(default_factory=dict)
    """That table. Only `study robustness` acts on it."""

    def flat(self) -> dict[str, Setting]:
        """Return every setting by its full name, the recipes' too."""
        known = flattened(self.settings) | flattened(self.recipe_settings)
        for name, own in self.filters.items():
            filtered = self.settings.preprocessing.model_copy(update=own)
            known |= {f"{name}.filters.{key}": flattened(filtered)[key] for key in FILTER_KEYS}
        return known

    def locate(self, typed: str) -> Path:
        return locate(self.path.parent, typed)

    @property
    def code_columns(self) -> set[str]:
        codes = (code for own in self.settings.trials.conditions.values() for code in own)
        return {column_key(code) for code in codes if is_column_code(code)}

    @property
    def recipe_files(self) -> list[Path]:
        return [
            self.locate(each) for each in self.settings.recipe if recipe_loading.is_own_recipe(each)
        ]

    @property
    def variants(self) -> dict[str, PreprocessingSettings]:
        """The preprocessing of each recipe whose filters are not the study's."""
        shared = self.settings.preprocessing
        own = {name: shared.model_copy(update=each) for name, each in self.filters.items()}
        return {name: settings for name, settings in own.items() if settings != shared}


def is_column_code(code: str) -> bool:
    return code.startswith(COLUMN_MARK) and code[1:2].isalpha()


def load_study(path: Path) -> Study:
    return build_study(read_toml(path, newest_format=1), path)


def build_study(values: Mapping[str, Any], path: Path) -> Study:
    """Validate a study file's values. What they omit is the first recipe's paper's."""
    typed = _by_key(values).get("recipe")
    listed = list(_recipes(typed if isinstance(typed, list | tuple) else [typed or ""], path))
    named = dict(listed)
    for name, (spelling, _) in listed:
        if (spelling == name) != (named[name][0] == name):
            raise P3labError(f"{path}: your own recipe and p3lab's are both {name}. Rename yours.")
    recipes = {name: recipe for name, (_, recipe) in named.items()}
    # A lab's recipe may have that name, and then the table is its own.
    tables = [key for key in values if key.strip().casefold() == TABLE and TABLE not in recipes]
    alternatives = values[tables[0]] if tables else {}
    values = {key: value for key, value in values.items() if key not in tables[:1]}
    shared, own = _split_tables(values, path, [*recipe_loading.recipe_names(), *recipes])
    if "recipe" in shared:
        shared["recipe"] = [spelling for spelling, _ in named.values()]
    packaged = [
        name for name, (typed, _) in named.items() if not recipe_loading.is_own_recipe(typed)
    ]
    if packaged and isinstance(trials := shared.get("trials"), dict) and locks_to_response(trials):
        raise P3labError(
            f"{path}: {packaged[0]} is made for epochs that are locked to the stimulus. Set "
            "recipe = [] for the conventional scores and trials.tsv, or remove trials.lock_to."
        )
    defaults = next(iter(recipes.values())).defaults if recipes else {}
    settings = validate(StudySettings, _merged(defaults, shared), str(path))
    if settings.preprocessing.reject_by_channel and (
        needy := [name for name, recipe in recipes.items() if recipe.needs]
    ):
        raise P3labError(
            f"{path}: {needy[0]} needs whole single trials. Set preprocessing.reject_by_channel "
            "to false, or run that recipe in a study of its own."
        )
    recipe_settings, filters, asked = {}, {}, set[str]()
    typed_keys = _by_key(shared.get("preprocessing", {}))
    used = [*recipes, *(name for recipe in recipes.values() for name in recipe.borrows)]
    for name in dict.fromkeys([*used, *own]):
        recipe = recipes.get(name) or recipe_loading.load_recipe(name)
        table, source = _with_full_paths(own.get(name, {}), path), f"{path}: {name}"
        given = [table.pop(key) for key in list(table) if key.strip().casefold() == "filters"]
        recipe_settings[name] = validate(recipe.settings, table, source)
        if name in used and (recipe.filters or given):
            # A filter that is typed for the whole study goes before the paper's.
            paper = {key: value for key, value in recipe.filters.items() if key not in typed_keys}
            filters[name] = _own_filters(settings, paper, given[0] if given else {}, source)
            asked |= {f"{name}.filters.{key}" for key in _by_key(given[0] if given else {})}
    # A file from `study init` spells out every default, which is no request for it. But a filter
    # can be applied to anything, so one that is spelled out is.
    asked |= {*_changed(settings, defaults), *(typed_keys.keys() & _ALWAYS_APPLICABLE)}
    study = Study(path, settings, recipes, recipe_settings, filters, frozenset(asked), (), values)
    if not tables:
        return study
    source = f"{path}: {TABLE}"
    return replace(study, alternatives=read_alternatives(alternatives, study.flat(), source))


def _recipes(
    typed: list[Any] | tuple[Any, ...], path: Path
) -> Iterator[tuple[str, tuple[str, Recipe]]]:
    """Yield each recipe's name, with the spelling that finds it again, and the recipe."""
    for text in map(str, typed):
        if recipe_loading.is_own_recipe(text):
            file = locate(path.parent, text)
            yield recipe_loading.own_recipe_name(file), (text, recipe_loading.load_own_recipe(file))
        elif text.strip().casefold() not in ("", "none"):
            name = recipe_loading.recipe_name(text)
            yield name, (name, recipe_loading.load_recipe(name))


def _own_filters(
    settings: StudySettings, paper: Mapping[str, Any], given: Any, source: str
) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise P3labError(f"{source}: filters must be a table, such as {{ highpass_hz = 0.5 }}.")
    for key in _by_key(given):
        if key not in FILTER_KEYS:
            problem = f"there is no setting '{key}'. {suggest(key, FILTER_KEYS)}"
            raise P3labError(f"{source}.filters: {problem}")
    values = dict(settings.preprocessing) | dict(paper) | _by_key(given)
    own = validate(PreprocessingSettings, values, f"{source}.filters")
    return {key: getattr(own, key) for key in FILTER_KEYS}


def _changed(settings: StudySettings, defaults: Mapping[str, Any]) -> Iterator[str]:
    for table in ("trials", "preprocessing"):
        own = getattr(settings, table)
        usual = validate(type(own), defaults.get(table, {}), f"The recipe's defaults for {table}")
        yield from (key for key, value in own if value != getattr(usual, key))


def _by_key(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.strip().casefold(): value for key, value in table.items()}


def _split_tables(
    values: Mapping[str, Any], path: Path, recipes: list[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the settings that all recipes share, and each recipe's own table."""
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for typed, value in values.items():
        key = typed.strip().casefold()
        name = key.replace("_", "-")
        if key in shared or name in own or (key == TABLE and key not in recipes):
            raise P3labError(f"{path}: '{typed}' is given twice. Remove one.")
        if key in StudySettings.model_fields:
            shared[key] = value
        elif name in recipes and isinstance(value, dict):
            own[name] = value
        else:
            known = [*StudySettings.model_fields, TABLE, *recipes]
            raise P3labError(f"{path}: there is no setting '{typed}'. {suggest(typed, known)}")
    return shared, own


def _with_full_paths(table: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A recipe does not know where the study file lies, so its `head_model` is found here."""
    full = dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            full[key] = _with_full_paths(value, path)
        elif key.strip().casefold() == "head_model" and isinstance(value, str) and value.strip():
            full[key] = locate(path.absolute().parent, value).as_posix()
    return full


def _merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(given)
    spellings = {typed.strip().casefold(): typed for typed in given}
    for name, default in defaults.items():
        if name not in spellings:
            merged[name] = dict(default) if isinstance(default, Mapping) else default
        elif isinstance(default, Mapping):
            typed = spellings[name]
            if isinstance(given[typed], dict):
                merged[typed] = _merged(default, given[typed])
    return merged
