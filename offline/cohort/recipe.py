"""Recipes: what a study does with a cohort once it is preprocessed.

A recipe is a module that defines `RECIPE`:

    class PeakSettings(Settings):            # the [peak] table of study.toml
        window_ms: Interval = (300, 500)
        '''Where the peak is sought.'''      # `study init` writes this as the comment

    def highest_uv(participant: Participant, settings: PeakSettings) -> float:
        ...                                  # participant.epochs(), .averages(), .trials()

    def run(cohort: Cohort, settings: PeakSettings, output: Output) -> None:
        peaks_uv = cohort.map(highest_uv, settings, label="Finding peaks")
        output.section("Peaks")
        output.table("peaks", DataFrame(...), "Each participant's peak.")
        output.test_scores(DataFrame(...), {"peak_uv": "The highest voltage"})
        output.methods("Peaks were sought from ...")

    RECIPE = Recipe("The highest voltage.", PeakSettings, run,
                    defaults={"preprocessing": {"reference": "average"}})

`offline.cohort.cohort.Cohort`, `offline.cohort.participant.Participant` and
`offline.cohort.output.Output` describe what a recipe gets. A recipe that cannot go on raises
`P3labError`: the report says so, and the study's other recipes still run.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from p3core.settings import Settings

Need = Literal["trials", "continuous", "prestimulus", "unfiltered"]


@dataclass(frozen=True)
class DataFacts:
    """What the files hold, as far as that is known before any preprocessing."""

    level: str
    """'continuous', 'epochs' or 'averages'."""
    channels: tuple[str, ...]
    """The EEG channels that most participants have."""
    n_placed: int
    """How many of them have a position."""
    sfreq: float
    """After resampling."""
    epoch_ms: tuple[float, float]
    """The part of preprocessing.epoch_ms that the files hold."""
    conditions: tuple[str, ...]
    """Empty while the study does not say which code is which condition."""
    n_participants: int
    groups: dict[str, int]
    """Each group's size; {'all': n} where there are none."""
    columns: tuple[str, ...]
    """Those of the participants table, by `p3core.text.tables.column_key`."""
    n_trials: int = 0
    """The usual number of trials in a participant's rarest condition; 0 for averages."""


class Departure(NamedTuple):
    """A value that `study init` writes in place of the default, so as to fit the data."""

    setting: str
    """Dotted: within the recipe's own table, or else such as 'preprocessing.reference'."""
    value: Any
    why: str
    """A sentence. It becomes a comment in study.toml."""


@dataclass(frozen=True)
class Recipe:
    summary: str
    """One sentence, with the paper. It heads the recipe's table in study.toml."""
    settings: type[Settings]
    """Every field has a default and a docstring; the commented template is made from them."""
    run: Callable[[Cohort, Any, Output], None]
    """Called with the cohort, an instance of `settings` and the recipe's own output."""
    defaults: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The paper's values for the tables 'trials', 'preprocessing' and 'scoring'.

    The recipes of one study share their preprocessing; the first one's defaults apply.
    """
    needs: tuple[Need, ...] = ()
    """What must be kept beyond averages. Without 'trials', a cohort of averages will do."""
    wants: Callable[[Any], Iterable[Need]] = lambda settings: ()
    """Like `needs`, by the recipe's settings, but no reason to refuse files that lack it."""
    filters: Mapping[str, float] = field(default_factory=dict)
    """The paper's filters, where they would bend a P3: `highpass_hz`, `lowpass_hz` and their
    `_db_per_octave`. They serve this recipe alone, whose cohort is preprocessed with them. Users
    change them in the table [RECIPE.filters]."""
    borrows: tuple[str, ...] = ()
    """Recipes under whose own filters this one also needs the data; see `Cohort.filtered_as`."""
    fit: Callable[[DataFacts], Iterable[Departure]] = lambda facts: ()
    """For `study init`: what must change in the recipe's table for it to run on these data."""
    check: Callable[[Any, DataFacts], Iterable[str]] = lambda settings, facts: ()
    """For `study check` and `study run`: each reason why it cannot run, with the remedy."""
    remedies: Callable[[DataFacts], Iterable[Departure]] = lambda facts: ()
    """For `study init`, unless it is given --as-published: what works better than the paper's
    settings in an ordinary cohort."""
    cautions: Callable[[Any, DataFacts], Iterable[str]] = lambda settings, facts: ()
    """For `study check` and the report: each reason why it may find little in these data."""
