"""Recipes: what a study does with a cohort once it is preprocessed.

The recipe `group-ica` is the module or package `offline.recipes.group_ica`. It is imported when
a study names it, and defines `RECIPE`. A module whose name starts with `_` is no recipe.

    class PeakSettings(Settings):            # the [peak] table of study.toml
        window_ms: Interval = (300, 500)
        '''Where the peak is sought.'''      # `study init` writes this as the comment

    def highest_uv(participant: Participant, settings: PeakSettings) -> float:
        ...                                  # participant.epochs(), .averages(), .trials()

    def run(cohort: Cohort, settings: PeakSettings, output: Output) -> None:
        peaks_uv = cohort.map(highest_uv, settings, label="Finding peaks")
        output.section("Peaks")
        output.table("peaks", DataFrame(...), "Each participant's peak.")
        output.methods("Peaks were sought from ...")

    RECIPE = Recipe("The highest voltage.", PeakSettings, run,
                    defaults={"preprocessing": {"reference": "average"}})

`offline.study.cohort.Cohort`, `offline.study.participant.Participant` and
`offline.study.output.Output` describe what a recipe gets. A recipe that cannot go on raises
`P3labError`: the report says so, and the study's other recipes still run.
"""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from p3core.errors import P3labError, suggest
from p3core.settings import Settings

if TYPE_CHECKING:
    from offline.study.cohort import Cohort
    from offline.study.output import Output

Need = Literal["trials", "continuous", "prestimulus"]


@dataclass(frozen=True)
class Recipe:
    summary: str
    """One sentence, with the paper. It heads the recipe's table in study.toml."""
    settings: type[Settings]
    """Every field has a default and a docstring; the commented template is made from them."""
    run: Callable[["Cohort", Any, "Output"], None]
    """Called with the cohort, an instance of `settings` and the recipe's own output."""
    defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The paper's values for the tables 'trials', 'preprocessing' and 'scoring'.

    The recipes of one study share their preprocessing; the first one's defaults apply.
    """
    needs: tuple[Need, ...] = ()
    """What must be kept beyond averages. Without 'trials', a cohort of averages will do."""


def recipe_names() -> list[str]:
    modules = pkgutil.iter_modules(__path__)
    return sorted(module.name.replace("_", "-") for module in modules if module.name[0] != "_")


def recipe_name(typed: str) -> str:
    """Return a recipe's name as it is spelled here."""
    name = typed.strip().casefold().replace("_", "-")
    if name not in recipe_names():
        raise P3labError(f"There is no recipe '{typed}'. {suggest(typed, recipe_names())}")
    return name


def load_recipe(name: str) -> Recipe:
    return import_module(f"{__name__}.{recipe_name(name).replace('-', '_')}").RECIPE
