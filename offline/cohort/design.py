"""The design of a cohort, from its participants table and the [statistics] settings."""

import math
import statistics
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from offline.cohort.cohort import Cohort
from offline.cohort.participant import Participant
from offline.cohort.participants_table import MISSING_CELLS
from offline.cohort.scoring_settings import P3_MEASURE
from offline.cohort.settings import StudySettings
from offline.statistics.design import Design, Factors, Person, crossed_conditions
from offline.statistics.findings import CONVENTIONAL
from offline.statistics.primary import CONVENTIONAL_SCORES, parse_primary
from p3core.errors import listing, suggest
from p3core.text.tables import column_key, parse_number

Columns = Mapping[str, Mapping[str, str]]
"""Each participant's row of the participants table, by participant id."""


def design_of(cohort: Cohort) -> Design:
    stated, settings = cohort.conditions, cohort.settings.statistics
    differences = {f"{first} minus {second}" for first in stated for second in stated}
    conditions = [name for name in (*(cohort.contrast or ()), *stated) if name not in differences]
    covariates = tuple(dict.fromkeys(map(column_key, settings.covariates)))
    people = tuple(
        Person(
            name,
            own[0].group,
            {each.session: each.id for each in own},
            {key: mean_number(own, key) for key in covariates},
        )
        for name, own in recordings_by_person(cohort).items()
    )
    sessions = tuple(dict.fromkeys(each.session for each in cohort.participants))
    factors = _spelled(settings.factors, stated)
    return Design(people, tuple(dict.fromkeys(conditions)), sessions, factors, covariates)


def recordings_by_person(cohort: Cohort) -> dict[str, list[Participant]]:
    people: dict[str, list[Participant]] = {}
    for each in cohort.participants:
        people.setdefault(each.person, []).append(each)
    return people


def cells_of(cohort: Cohort) -> dict[str, list[Participant]]:
    """Return the groups; with several sessions, each group in each, named 'group/session'."""
    cells: dict[str, list[Participant]] = {}
    for group, members in cohort.groups.items():
        for each in members:
            cells.setdefault(f"{group}/{each.session}" if each.session else group, []).append(each)
    return cells


def mean_number(recordings: Sequence[Participant], key: str) -> float:
    """Return a person's number in a column, averaged over their sessions; NaN if there is none."""
    numbers = (parse_number(each.columns.get(key, "")) for each in recordings)
    return statistics.fmean([number for number in numbers if number is not None] or [math.nan])


def untested_people(design: Design) -> Iterator[str]:
    """Say who is in no test, and why."""
    n_sessions = len(design.sessions)
    if lacking := [each.id for each in design.people if len(each.recordings) < n_sessions]:
        yield f"Not in the tests, for lack of a session: {', '.join(lacking)}."
    groups = dict.fromkeys(each.group for each in design.people if each.id not in lacking)
    if len(groups) > 1 and (lone := [name for name in groups if name not in design.groups]):
        yield f"Not in the tests, as groups of one: {', '.join(lone)}."


def is_numeric(columns: Columns, key: str) -> bool:
    """Tell whether a column is meant to hold numbers: at least half of its filled cells do."""
    cells = [row.get(key, "") for row in columns.values()]
    filled = [cell for cell in cells if cell.casefold() not in MISSING_CELLS]
    return 2 * sum(parse_number(cell) is not None for cell in filled) >= max(len(filled), 1)


def unreadable_numbers(columns: Columns, keys: Collection[str]) -> Iterator[str]:
    """Warn of cells such as '89+' in columns of numbers."""
    for key in (key for key in map(column_key, keys) if is_numeric(columns, key)):
        cells = {name: row.get(key, "") for name, row in columns.items()}
        if odd := [
            f"'{cell}' for {name}"
            for name, cell in cells.items()
            if cell.casefold() not in MISSING_CELLS and parse_number(cell) is None
        ]:
            yield (
                f"The column {key} holds {listing(odd, most=6)}. Such a cell is not a number, so "
                f"that participant is left out of the tests of {key}. To include them, write a "
                "number in the participants table."
            )


def numbers_in(
    people: Sequence[Participant], column: str, warn: Callable[[str], None]
) -> list[float]:
    """Return everybody's number in a column. A cell such as '89+' gives NaN, and a warning."""
    key, columns = column_key(column), {each.id: each.columns for each in people}
    if not (warnings := list(unreadable_numbers(columns, [key]))):
        return [math.nan if (n := each.number(column)) is None else n for each in people]
    warn(warnings[0])
    return [mean_number([each], key) for each in people]


def design_mistakes(
    study: StudySettings, columns: Columns, conditions: Sequence[str]
) -> Iterator[str]:
    """Say what in [statistics] does not fit the measures, the table or the conditions."""
    settings, measures = study.statistics, [P3_MEASURE, *study.scoring.measures]
    starts = tuple(f"{name.casefold()} " for name in measures)
    for text in settings.primary:
        source, measure, score = parse_primary(text)
        is_known = score in CONVENTIONAL_SCORES and f"{measure} ".startswith(starts)
        if source == CONVENTIONAL and not is_known:
            yield (
                f"statistics.primary: there is no score '{text}'. Name a measure "
                f"({listing(measures)}) and then amplitude, latency or one of "
                f"{listing(CONVENTIONAL_SCORES)}."
            )
    known = list(dict.fromkeys(key for row in columns.values() for key in row))
    for name in settings.covariates:
        if column_key(name) not in known:
            hint = suggest(name, known) if known else "Add a participants table that has it."
            yield f"statistics.covariates: the participants table has no column '{name}'. {hint}"
        elif not is_numeric(columns, column_key(name)):
            yield (
                f"statistics.covariates: the column '{name}' does not hold numbers. Write it as "
                "numbers, such as 0 and 1, or make it the group_column."
            )
    if not (conditions and settings.factors):
        return
    factors = _spelled(settings.factors, conditions)
    named = [name for levels in factors.values() for own in levels.values() for name in own]
    if unknown := [name for name in dict.fromkeys(named) if name not in conditions]:
        hint = suggest(unknown[0], conditions)
        yield f"statistics.factors: there is no condition {listing(unknown)}. {hint}"
    elif empty := [" with ".join(at) for at, own in crossed_conditions(factors).items() if not own]:
        yield (
            f"statistics.factors: no condition is {listing(empty, most=4)}. Crossed factors need "
            "a condition for every combination of their levels. Add it, or remove a factor."
        )


def _spelled(factors: Factors, conditions: Sequence[str]) -> Factors:
    spellings = {name.casefold(): name for name in conditions}
    return {
        factor: {
            level: [
                name if name in conditions else spellings.get(name.casefold(), name) for name in own
            ]
            for level, own in levels.items()
        }
        for factor, levels in factors.items()
    }
