"""The statistics that compare the dipoles with conventional scoring, and the groups."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from pandas import DataFrame, Series

from offline.recipes.dipoles.scores import COMBINED, CONVENTIONAL
from offline.statistics.groups import levene
from offline.statistics.ranks import Test, mann_whitney, shapiro_wilk, spearman, wilcoxon
from offline.statistics.regression import regress
from p3core.errors import P3labError

_LATENCIES = ("conventional_latency_ms", "p3b_latency_ms")
_MEASURES = ("p3a_latency_ms", "p3b_latency_ms", "p3a_amplitude_nam", "p3b_amplitude_nam", "ratio")


def summary(components: DataFrame) -> DataFrame:
    """How often each method identifies each component, and what it measures then."""
    rows = []
    for keys, part in components.groupby(["group", "component", "method"], sort=False):
        found = part[part["is_identified"]]
        unit, amplitudes = "nAm", found["amplitude_nam"]
        if keys[2] == CONVENTIONAL:
            unit, amplitudes = "µV", found["amplitude_uv"]
        rows.append(
            dict(zip(("group", "component", "method"), keys, strict=True))
            | {
                "identified_percent": 100 * len(found) / len(part),
                "latency_ms": found["latency_ms"].mean(),
                "latency_sd_ms": found["latency_ms"].std(),
                "amplitude": amplitudes.mean(),
                "amplitude_sd": amplitudes.std(),
                "unit": unit,
                "residual_percent": part["residual_percent"].mean(),
            }
        )
    table = DataFrame(rows)
    order = np.lexsort([table["component"], table["group"].factorize()[0]])
    return table.iloc[order]


def normality(components: DataFrame) -> DataFrame:
    rows = []
    compared = components[components["method"].isin([CONVENTIONAL, COMBINED])]
    for (group, method, name), part in compared.groupby(
        ["group", "method", "component"], sort=False
    ):
        for measure in (
            "latency_ms",
            "amplitude_uv" if method == CONVENTIONAL else "amplitude_nam",
        ):
            rows.append((group, method, name, measure, *shapiro_wilk(part[measure])))
    return DataFrame(rows, columns=["group", "method", "component", "measure", "n", "w", "p"])


def method_tests(people: DataFrame) -> DataFrame:
    """Compare the two P3b latencies within each group, since groups may differ in latency."""
    rows = []
    for group, part in people.groupby("group", sort=False):
        both = [part[name] for name in _LATENCIES]
        tests = {
            "Levene (W)": Test(sum(values.count() for values in both), *levene(both)),
            "Mann-Whitney (U)": mann_whitney(*both),
            "Wilcoxon, paired (W)": wilcoxon(*both),
        }
        rows += [(group, name, *test) for name, test in tests.items()]
    return DataFrame(rows, columns=["group", "test", *Test._fields])


def ratio_regressions(people: DataFrame) -> DataFrame:
    rows = []
    for group, part in people.groupby("group", sort=False):
        for latency in _LATENCIES:
            n_complete = len(part[[latency, "ratio"]].dropna())
            rows.append({"group": group, "outcome": latency, "n": n_complete})
            try:
                fit = regress(part[latency], part[["ratio"]])
            except P3labError:  # Too few participants have both components.
                continue
            slope_ms = fit.coefficients["b"].iloc[0]
            rows[-1] |= {"slope_ms": slope_ms, "r_squared": fit.r_squared, "f": fit.f, "p": fit.p}
    columns = ["group", "outcome", "n", "slope_ms", "r_squared", "f", "p"]
    return DataFrame(rows).reindex(columns=columns)


def age_correlations(people: DataFrame, ages: Series) -> DataFrame:
    rows = [(latency, *spearman(ages, people[latency])) for latency in _LATENCIES]
    return DataFrame(rows, columns=["measure", "n", "rho", "p"])


def group_tests(people: DataFrame) -> DataFrame:
    columns = ["first", "second", "measure", "first_median", "second_median", "n", "u", "p"]
    return DataFrame(_group_rows(people), columns=columns)


def _group_rows(people: DataFrame) -> Iterator[tuple[object, ...]]:
    for (first, one), (second, other) in combinations(people.groupby("group", sort=False), 2):
        for measure in (*_MEASURES, _LATENCIES[0]):
            values = one[measure].dropna(), other[measure].dropna()
            yield (
                first,
                second,
                measure,
                *(each.median() for each in values),
                *mann_whitney(*values),
            )
