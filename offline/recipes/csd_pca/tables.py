"""The tidy tables of one two-step PCA. Factors are numbered from 1."""

from pandas import DataFrame, concat

from offline.cohort.cohort import Cohort
from offline.pca.congruence import congruence, verdict
from offline.pca.tables import factor_table, tidy
from offline.recipes.csd_pca.analysis import Solution
from offline.recipes.csd_pca.p3 import Search


def temporal_factors(solution: Solution, search: Search, cohort: Cohort) -> DataFrame:
    table = factor_table(
        solution.loadings, solution.variance_percent, cohort.times_ms, solution.kind.unit_suffix
    )
    indices, names = table["factor"] - 1, _channels(solution, cohort)
    p3_like = {one.temporal: one for one in search.p3_like}
    return table.assign(
        selected=indices.isin(list(solution.steps)),
        channel=indices.map(
            {at: names[one.channel] for at, one in (solution.poles | p3_like).items()}
        ),
        is_p3_like=indices.isin(list(p3_like)),
    )


def temporal_amplitudes(solution: Solution, cohort: Cohort) -> DataFrame:
    tables = [
        tidy(
            {**_cases(cohort), "temporal": [index + 1], "channel": _channels(solution, cohort)},
            {f"amplitude{solution.kind.unit_suffix}": amplitudes},
        )
        for index, amplitudes in solution.amplitudes.items()
    ]
    return _with_groups(concat(tables, ignore_index=True), cohort)


def spatial_loadings(solution: Solution, cohort: Cohort, n_kept: int) -> DataFrame:
    tables = []
    for index, step in solution.steps.items():
        maps = step.maps[:, :n_kept].T
        axes = {
            "temporal": [index + 1],
            "spatial": range(1, len(maps) + 1),
            "channel": _channels(solution, cohort),
        }
        shares = step.variance_percent[:n_kept].repeat(maps.shape[1])
        tables.append(tidy(axes, {"loading": maps, "variance_percent": shares}))
    return concat(tables, ignore_index=True)


def scores(solution: Solution, cohort: Cohort, n_kept: int) -> DataFrame:
    tables = []
    for index, step in solution.steps.items():
        kept = step.scores[:, :n_kept]
        numbers = list(range(1, kept.shape[1] + 1))
        values = {
            "score": kept,
            f"amplitude{solution.kind.unit_suffix}": step.amplitudes[:, :n_kept],
        }
        tables.append(tidy({**_cases(cohort), "temporal": [index + 1], "spatial": numbers}, values))
    return _with_groups(concat(tables, ignore_index=True), cohort)


def correspondence(erp: Solution, csd: Solution, cohort: Cohort) -> DataFrame:
    """The CSD factor whose time course is most like each selected ERP factor's."""
    coefficients, times_ms, rows = congruence(erp.loadings, csd.loadings), cohort.times_ms, []
    for index in erp.steps:
        match = int(coefficients[index].argmax())
        best = float(coefficients[index, match])
        peaks_ms = times_ms[[erp.loadings[:, index].argmax(), csd.loadings[:, match].argmax()]]
        rows.append((index + 1, peaks_ms[0], match + 1, peaks_ms[1], best, verdict(best)))
    names = ["erp_factor", "erp_peak_ms", "csd_factor", "csd_peak_ms", "congruence", "verdict"]
    return DataFrame(rows, columns=names)


def _cases(cohort: Cohort) -> dict[str, list[str]]:
    return {
        "participant_id": [member.id for member in cohort.participants],
        "condition": list(cohort.conditions),
    }


def _channels(solution: Solution, cohort: Cohort) -> list[str]:
    names = cohort.channel_names
    return [names[index] for index in solution.kind.channels]


def _with_groups(table: DataFrame, cohort: Cohort) -> DataFrame:
    groups = {member.id: member.group for member in cohort.participants}
    table.insert(1, "group", table["participant_id"].map(groups))
    return table
