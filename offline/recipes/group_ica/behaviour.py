"""Component peaks against response times, and response times between groups."""

from collections.abc import Sequence

import numpy as np
from pandas import DataFrame, Series, concat

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of, numbers_in
from offline.cohort.output import Output
from offline.recipes.group_ica import figures
from offline.recipes.group_ica.contrast import Contrast
from offline.recipes.group_ica.decomposition import Decomposition, component_name
from offline.statistics.ranks import mann_whitney, spearman
from p3core.arrays import FloatArray, window_slice
from p3core.settings import Interval
from p3core.signal.measures import positive_peak

_OWN_TASK = "this task"
_HEADINGS = {"response_time": "Response times of"}


def response_times_ms(
    cohort: Cohort, columns: Sequence[str], output: Output
) -> dict[str, FloatArray]:
    """Return the mean RT of hits, if there are any, and the table's columns; NaN is missing."""
    people = cohort.participants
    own_ms = np.array([each.behaviour and each.behaviour.mean_rt_ms for each in people], float)
    return ({} if np.isnan(own_ms).all() else {_OWN_TASK: own_ms}) | {
        column: np.array(numbers_in(people, column, output.warn)) for column in columns
    }


def peak_table(
    cohort: Cohort, result: Decomposition, channel: int, window_ms: Interval
) -> DataFrame:
    who = {
        "participant_id": [each.id for each in cohort.participants],
        "group": [each.group for each in cohort.participants],
    }
    tables, window = [], window_slice(cohort.times_ms, window_ms)
    for component in range(result.courses.shape[2]):
        waves_uv = result.rare_uv(component)[:, channel]
        peak_uv, latency_ms = positive_peak(waves_uv, cohort.times_ms, window_ms)
        where = {"component": component_name(component), "channel": cohort.channel_names[channel]}
        at_edge = np.isin(latency_ms, cohort.times_ms[window][[0, -1]])
        found = {"peak_uv": peak_uv, "latency_ms": latency_ms, "peak_at_edge": at_edge}
        tables.append(
            DataFrame(who | where | found | {"mean_uv": waves_uv[:, window].mean(axis=1)})
        )
    return concat(tables)


def flag_edges(peaks: DataFrame, selected: Sequence[int], output: Output) -> None:
    is_used = peaks["component"].isin(map(component_name, selected))
    for row in peaks[is_used & peaks["peak_at_edge"]].to_dict("records"):
        reason = "The peak lies on an edge of group-ica.p3_window_ms."
        output.flag(reason, row["participant_id"], component=row["component"])


def report_behaviour(
    cohort: Cohort,
    peaks: DataFrame,
    selected: Sequence[int],
    rts_ms: dict[str, FloatArray],
    contrast: Contrast | None,
    output: Output,
) -> None:
    output.section("Group ICA: the paper’s tests of response times")
    parts = {name: peaks[peaks["component"] == name] for name in map(component_name, selected)}
    output.figure(
        "response-times",
        figures.peaks_against_rt(parts, rts_ms, output.is_flagged),
        f"Each participant's back-projected peak at {peaks['channel'].iloc[0]} "
        "(group-ica/peaks.tsv) against their response time. A cross is flagged.",
    )
    design, ids = design_of(cohort), [each.id for each in cohort.participants]

    def by_person(values: FloatArray) -> FloatArray:
        return design.person_means(values, ids)[0]

    rows = [
        (name, task, *spearman(by_person(part["peak_uv"].to_numpy()), by_person(values_ms)))
        for name, part in parts.items()
        for task, values_ms in rts_ms.items()
    ]
    table = DataFrame(rows, columns=["component", "response_time", "n", "rho", "p"])
    table["p_bonferroni"] = (table["p"] * table["p"].count()).clip(upper=1)
    caption = "Spearman's correlations, corrected for all in this table."
    output.table("correlations", table, caption, headings=_HEADINGS)
    sentence = "Components' peaks were related to response times by Spearman's correlation"
    if contrast:
        tests = [(task, *_compared(*contrast.split(values))) for task, values in rts_ms.items()]
        columns = ["response_time", "first_median_ms", "second_median_ms", "n", "u", "p"]
        caption = "Mann-Whitney tests of {} (first) against {}.".format(*contrast.names)
        output.table(
            "response_times", DataFrame(tests, columns=columns), caption, headings=_HEADINGS
        )
        sentence += ", and the groups' response times were compared by Mann-Whitney tests"
    output.methods(f"{sentence}.")


def _compared(first_ms: FloatArray, second_ms: FloatArray) -> tuple[float, ...]:
    medians_ms = (Series(values_ms).dropna().median() for values_ms in (first_ms, second_ms))
    return *medians_ms, *mann_whitney(first_ms, second_ms)
