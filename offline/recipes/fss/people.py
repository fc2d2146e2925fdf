"""Who counts, and in which subgroup: the d′ rule and the split by memory relative to IQ."""

from dataclasses import dataclass

import numpy as np
from pandas import DataFrame, Series

from offline.cohort.cohort import Cohort
from offline.cohort.design import numbers_in
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.recipes.fss.settings import FssSettings, SplitSettings
from p3core.errors import P3labError, listing, suggest
from p3core.text.tables import column_key

DECLINE = "memory_minus_iq_z"
IQ = "iq_z"
_USUAL_SPLIT_GROUPS = ("old", "older", "elderly")


@dataclass(frozen=True)
class People:
    table: DataFrame
    """By participant_id: group, subgroup (missing where a score is), then numbers."""
    covariates: list[str]
    split_group: str | None

    @property
    def subgroups(self) -> dict[str, list[str]]:
        """Ids, in the order of the groups, with high before low performers."""
        return {
            str(name): list(members.index)
            for _, group in self.table.groupby("group", sort=False)
            for name, members in group.groupby("subgroup")
        }


def exclude_by_d_prime(cohort: Cohort, min_d_prime: float, output: Output) -> None:
    if not min_d_prime:
        return
    unjudged = []
    for participant in cohort.participants:
        d_prime = participant.behaviour.d_prime if participant.behaviour else None
        if d_prime is None:
            unjudged.append(participant.id)
        elif d_prime < min_d_prime:
            reason = f"d′ is {d_prime:.2f}, below fss.min_d_prime ({min_d_prime:g})."
            cohort.leave_out(participant, "Task performance", reason)
    if unjudged:
        output.text(
            f"Kept without a d′, for lack of presses or of non-targets: {listing(unjudged)}."
        )
    if len(unjudged) < len(cohort.participants):
        output.methods(f"Participants with a d′ below {min_d_prime:g} were excluded.")


def describe_people(cohort: Cohort, settings: FssSettings, output: Output) -> People:
    known = cohort.participants[0].columns
    # The paper's columns are used where they exist; a user's own must exist.
    is_default = settings.covariates == FssSettings().covariates
    covariates = [
        name
        for name in dict.fromkeys(map(column_key, settings.covariates))
        if name in known or not is_default
    ]
    rows = list(map(_performance, cohort.participants))
    table = DataFrame(rows, [one.id for one in cohort.participants], dtype=float)
    for name in covariates:
        table[name] = numbers_in(cohort.participants, name, output.warn)
    table.insert(0, "group", [one.group for one in cohort.participants])
    table.insert(1, "subgroup", table["group"])
    group = _group_to_split(cohort, settings.split, output)
    if group is not None:
        _split(table, cohort, group, settings.split, output)
    return People(table.rename_axis("participant_id"), covariates, group)


def _performance(participant: Participant) -> dict[str, float | None]:
    if (done := participant.behaviour) is None:
        return {}
    return {
        "hits_percent": _ratio(100 * done.n_hits, done.n_hits + done.n_misses),
        "false_alarms_percent": _ratio(
            100 * done.n_false_alarms, done.n_false_alarms + done.n_correct_rejections
        ),
        "d_prime": done.d_prime,
        "rt_ms": done.mean_rt_ms,
        "rt_variability": _ratio(done.sd_rt_ms, done.mean_rt_ms),
    }


def _ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole else None


def _group_to_split(cohort: Cohort, split: SplitSettings, output: Output) -> str | None:
    if not split.memory_column:
        return None
    columns = {column_key(split.memory_column), column_key(split.iq_column)}
    if split == SplitSettings() and not columns <= set(cohort.participants[0].columns):
        output.text(
            "Nobody is split into high and low performers: that needs the columns "
            f"{split.memory_column} and {split.iq_column} in the participants table, or others "
            "named under [fss.split]."
        )
        return None
    groups = list(cohort.groups)
    wanted = (split.group.strip().casefold(),) if split.group else _USUAL_SPLIT_GROUPS
    if found := [name for name in groups if name.casefold() in wanted]:
        return found[0]
    if split.group:
        raise P3labError(
            f"fss.split.group: there is no group '{split.group}'. {suggest(split.group, groups)}"
        )
    if len(groups) == 1:
        return groups[0]
    output.warn(
        f"Nobody is split by performance. Set fss.split.group to one of: {listing(groups)}."
    )
    return None


def _split(
    table: DataFrame, cohort: Cohort, group: str, split: SplitSettings, output: Output
) -> None:
    is_member = table["group"] == group
    for name, column, norm in [
        ("memory_z", split.memory_column, split.memory_norm),
        (IQ, split.iq_column, split.iq_norm),
    ]:
        values = Series(numbers_in(cohort.participants, column, output.warn), table.index)
        persons = Series([one.person for one in cohort.participants], table.index)
        by_person = values[is_member].groupby(persons).mean()
        mean, sd = norm or (by_person.mean(), by_person.std())
        table[name] = (values - mean) / (sd if sd > 0 else np.nan)
    table[DECLINE] = table["memory_z"] - table[IQ]
    is_known = table[DECLINE].notna()
    labels = np.where(table[DECLINE] <= 1e-9 - split.gap_sd, "LP", "HP")
    prefix = f"{group} " if len(cohort.groups) > 1 else ""
    table.loc[is_member, "subgroup"] = (prefix + Series(labels, table.index)).where(is_known)
    if unknown := list(table.index[is_member & ~is_known]):
        output.warn(
            f"Without z scores for {split.memory_column} and {split.iq_column}, these are in no "
            f"subgroup and in no test between subgroups: {listing(unknown)}. Fill in their cells, "
            'or set fss.split.memory_column = "".'
        )
    output.text(
        f"HP and LP are the high and low performers in '{group}', by memory relative to IQ."
    )
    origin = "the tests' norms" if split.memory_norm else "that group's own means and SDs"
    output.methods(
        f"In the group '{group}', participants whose z score for {split.memory_column} lay "
        f"{split.gap_sd:g} SD or more below that for {split.iq_column} were low performers (LP), "
        f"and the others high performers (HP); z scores rested on {origin}."
    )
