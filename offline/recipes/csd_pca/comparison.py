"""Tests of conditions and groups on the scores of the most active temporospatial factors."""

from collections.abc import Sequence

import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.pca.tables import tidy
from offline.pca.two_step import SpatialStep
from offline.recipes.csd_pca.analysis import Solution
from offline.recipes.csd_pca.p3 import Reading
from offline.recipes.csd_pca.settings import CsdPcaSettings
from offline.statistics.contrasts import Contrasts, planned_contrasts
from offline.statistics.fdr import fdr_adjusted
from offline.statistics.paired import PairedTest, paired_test
from p3core.arrays import FloatArray

Sides = tuple[tuple[str, ...], tuple[str, ...]]
EVERYBODY = "all participants"


def compared_conditions(cohort: Cohort, settings: CsdPcaSettings) -> Sides | None:
    if settings.first:
        first, second = settings.first, settings.second
        return tuple(map(cohort.condition, first)), tuple(map(cohort.condition, second))
    return None if cohort.contrast is None else (cohort.contrast[:1], cohort.contrast[1:])


def most_active(step: SpatialStep, settings: CsdPcaSettings) -> list[int]:
    """Return the spatial factors that carry most of a temporal factor, whatever the condition."""
    order = np.argsort(-step.activity[: settings.n_spatial_kept], kind="stable")
    return order[: settings.n_spatial_tested].tolist()


def by_side(values: FloatArray, conditions: Sequence[str], sides: Sides) -> FloatArray:
    """(n_cases,) -> (2, n_participants)."""
    by_condition = dict(zip(conditions, values.reshape(-1, len(conditions)).T, strict=True))
    return np.array([np.mean([by_condition[name] for name in side], axis=0) for side in sides])


def paired_tests(
    solution: Solution, cohort: Cohort, sides: Sides, settings: CsdPcaSettings
) -> DataFrame:
    """Test all participants and, if there are several groups, each. Each has its own FDR."""
    groups = np.array(_by_person(cohort, np.zeros(len(cohort.participants)))[1])
    samples = {name: groups == name for name in cohort.groups}
    if len(samples) > 1:
        samples = {EVERYBODY: np.ones(len(groups), dtype=bool), **samples}
    times_ms, channels, rows = cohort.times_ms, cohort.channel_names, []
    for sample, members in samples.items():
        for temporal, step in solution.steps.items():
            for spatial in most_active(step, settings):
                # Amplitudes are the scores times a constant, so t is that of the scores.
                both = by_side(step.amplitudes[:, spatial], cohort.conditions, sides)
                pair = _by_person(cohort, both.T)[0][members].T
                channel = channels[solution.kind.channels[step.channels[spatial]]]
                place = (temporal + 1, spatial + 1, times_ms[step.time_course.argmax()], channel)
                rows.append((sample, *place, *pair.mean(axis=1), *paired_test(*pair)))
    places = ["group", "temporal", "spatial", "peak_ms", "peak_channel"]
    table = DataFrame(rows, columns=[*places, "first", "second", *PairedTest._fields])
    table["p_fdr"] = table.groupby("group")["p"].transform(fdr_adjusted)
    table["significant"] = table["p_fdr"] < settings.alpha
    voltages = ("first", "second", "difference", "ci_low", "ci_high")
    return table.rename(columns={name: name + solution.kind.unit_suffix for name in voltages})


def group_tests(
    solution: Solution, cohort: Cohort, sides: Sides | None, settings: CsdPcaSettings
) -> DataFrame:
    """Welch's tests between the groups: of the amplitude, and of its difference between the sides.

    The PCA and the choice of factors know nothing of the groups. Each effect has its own FDR.
    """
    times_ms, rows = cohort.times_ms, []
    difference: Contrasts = {" − ".join(map("/".join, sides)): (1, -1)} if sides else {}
    for temporal, step in solution.steps.items():
        for spatial in most_active(step, settings):
            amplitudes = step.amplitudes[:, spatial]
            values = amplitudes.reshape(len(cohort.participants), -1)
            if sides:
                values = by_side(amplitudes, cohort.conditions, sides).T
            channel = cohort.channel_names[solution.kind.channels[step.channels[spatial]]]
            place = (temporal + 1, spatial + 1, times_ms[step.time_course.argmax()], channel)
            tests = planned_contrasts(
                *_by_person(cohort, values), [difference], pools_variances=False
            )
            rows += [(*place, *test[:7]) for test in tests if test.by_group]
    places = ["temporal", "spatial", "peak_ms", "peak_channel", "effect"]
    tested = [f"difference{solution.kind.unit_suffix}", "f", "df_effect", "df_error", "p"]
    table = DataFrame(rows, columns=[*places, *tested, "partial_eta_squared"])
    table["p_fdr"] = table.groupby("effect")["p"].transform(fdr_adjusted)
    return table.assign(significant=table["p_fdr"] < settings.alpha)


def factor_scores(
    solution: Solution, reading: Reading, name: str, cohort: Cohort, sides: Sides | None
) -> DataFrame:
    """Return everybody's amplitude on one temporal factor, by condition or by side.

    The spatial step shares a component out among several factors, each with part of its effects.
    """
    own = solution.amplitudes[reading.temporal][..., reading.channel]
    levels = ["/".join(side) for side in sides] if sides else cohort.conditions
    cases = {"participant_id": [each.id for each in cohort.participants], "condition": levels}
    values = by_side(own, cohort.conditions, sides).T if sides else own
    channel = cohort.channel_names[solution.kind.channels[reading.channel]]
    peak_ms = cohort.times_ms[solution.loadings[:, reading.temporal].argmax()]
    return tidy(cases, {f"amplitude{solution.kind.unit_suffix}": values}).assign(
        component=name,
        kind=solution.kind.name,
        temporal=reading.temporal + 1,
        place=f"{channel}, {peak_ms:.0f} ms",
    )


def _by_person(cohort: Cohort, values: FloatArray) -> tuple[FloatArray, list[str]]:
    """Average each person's sessions, and return their groups too."""
    means, people = design_of(cohort).person_means(values, [p.id for p in cohort.participants])
    return means, [each.group for each in people]
