"""Finding a recipe by its name, or a lab's own by its file."""

import pkgutil
import re
import traceback
from importlib import import_module
from pathlib import Path

from offline import recipes
from offline.cohort.recipe import Recipe
from offline.cohort.settings import StudySettings
from offline.study.own_recipes import import_file
from p3core.errors import P3labError, suggest
from p3core.settings import Settings

_RESULT_FOLDERS = ("averages", "cache", "earlier", "epochs", "figures", "participants")
_YOUNGER_THAN_OWN_RECIPES = ("template", "time-frequency")  # A lab's file may have had the name.


def recipe_names() -> list[str]:
    modules = pkgutil.iter_modules(recipes.__path__)
    return sorted(module.name.replace("_", "-") for module in modules if module.name[0] != "_")


def recipe_name(typed: str) -> str:
    """Return a recipe's name as it is spelled here."""
    name = typed.strip().casefold().replace("_", "-")
    if name not in recipe_names():
        raise P3labError(
            f"There is no recipe '{typed}'. {suggest(typed, recipe_names())} A recipe of your "
            "own is named by its file, which ends in .py."
        )
    return name


def load_recipe(name: str) -> Recipe:
    return import_module(f"{recipes.__name__}.{recipe_name(name).replace('-', '_')}").RECIPE


def is_own_recipe(typed: str) -> bool:
    return typed.strip().casefold().endswith(".py")


def own_recipe_name(path: Path) -> str:
    """Return the name of the recipe's table and of its folder of results."""
    name = re.sub(r"[^a-z0-9]+", "-", path.stem.casefold()).strip("-")
    older = set(recipe_names()) - set(_YOUNGER_THAN_OWN_RECIPES)
    taken = ("", "none", *older, *_RESULT_FOLDERS, *StudySettings.model_fields)
    if name in taken or name.replace("-", "_") in taken:
        raise P3labError(
            f"A recipe cannot be named {path.name}. Rename the file, such as to my_recipe.py."
        )
    return name


def load_own_recipe(path: Path) -> Recipe:
    if not path.is_file():
        raise P3labError(f"There is no file {path}. Correct the setting recipe.")
    try:
        module = import_file(path)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename) == path.absolute()]
        place = f"Line {lines[-1]} of {path}" if lines else path
        raise P3labError(f"{place} fails: {type(error).__name__}: {error}. Mend it.") from error
    recipe = getattr(module, "RECIPE", None)
    if not isinstance(recipe, Recipe):
        raise P3labError(f"{path} is no recipe. Add: RECIPE = p3lab.Recipe(summary, settings, run)")
    if not (isinstance(recipe.settings, type) and issubclass(recipe.settings, Settings)):
        raise P3labError(f"{path}: derive the recipe's settings from p3lab.RecipeSettings.")
    return recipe
