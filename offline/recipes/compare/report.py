"""The estimates side by side."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from pandas import DataFrame, Series, concat

from offline.cohort.cohort import Cohort
from offline.cohort.flags import MARK
from offline.cohort.output import Output
from offline.recipes.compare.figures import agreement_grids, halves_grid, reliability_bars
from offline.recipes.compare.parts import LATENCY_UNIT, PARTS, Estimate
from offline.statistics.reliability import FEWEST_CASES, split_half

_LARGEST_UV = 100


def report_estimates(cohort: Cohort, estimates: Sequence[Estimate], output: Output) -> None:
    estimates = sorted(estimates, key=lambda one: one.unit == LATENCY_UNIT)
    who = DataFrame(
        [(one.id, one.group) for one in cohort.participants], columns=["participant_id", "group"]
    )
    # Two sessions of one person would pass for two people who agree.
    is_first = ~Series([one.person for one in cohort.participants]).duplicated()
    summary = DataFrame(_summary(one, who[is_first]) for one in estimates)
    _flag(estimates, who, output)
    amplitudes = summary[(summary["unit"] != LATENCY_UNIT) & summary["reliability"].notna()]
    if len(amplitudes):
        lowest, highest = amplitudes["reliability"].agg(["min", "max"])
        is_named = any(one.presence.is_found for one in output.components)
        what = "the P3's amplitude" if is_named else "the amplitudes, which may be those of noise,"
        output.text(
            f"Across the methods, the split-half reliability of {what} runs from "
            f"{lowest:.2f} to {highest:.2f}."
        )
    if summary["reliability"].notna().any():
        output.figure(
            "reliability",
            reliability_bars(summary[summary["n_found"] > 0]),
            "The correlation of odd with even trials over participants, stepped up to all trials, "
            "with 95 % intervals. By convention, group studies need 0.7 and diagnosis 0.9. "
            "Methods whose intervals overlap widely are not shown to differ.",
        )
    else:
        output.warn(f"Reliability needs at least {FEWEST_CASES} participants.")
    output.table(
        "reliability",
        summary,
        "Within groups, the groups' means are taken out first.",
        headings={
            "n_found": "Found in",
            "n_cases": "Found in both halves",
            "r_halves": "r of the halves",
            "low": "95 % from",
            "high": "to",
            "within_groups": "Within groups",
        },
    )
    output.text(
        "Reliable does not mean right: a bias repeats too. A noisy recording raises a peak, above "
        "all FSS's fitted one, in both halves. A method that finds nothing in some participants is "
        "judged on the easy ones only."
    )
    drawn = [one for one in estimates if np.isfinite(one.values).any()] or estimates
    output.figure(
        "halves",
        halves_grid(drawn, who["group"]),
        "Each participant's estimate from the odd trials (x) and from the even ones (y).",
    )
    wide = DataFrame({one.label: one.values[:, 0] for one in estimates})
    is_latency = np.array([one.unit == LATENCY_UNIT for one in estimates])
    agreements = [
        wide.loc[is_first, is_chosen].corr(min_periods=FEWEST_CASES)
        for is_chosen in np.array([~is_latency, is_latency]) & wide.notna().any().to_numpy()
        if is_chosen.sum() > 1
    ]
    if agreements and len(who) >= FEWEST_CASES:
        output.figure(
            "agreement",
            agreement_grids(agreements),
            "Do the methods measure the same? Pearson's r over participants, on all trials.",
        )
    output.table("estimates", concat(_rows(one, who) for one in estimates))
    wide.columns = [f"{one.label} ({one.unit})" for one in estimates]
    for estimate, column in zip(estimates, wide.columns, strict=True):
        if (at_edge := np.isin(estimate.values[:, 0], estimate.edges_ms)).any():
            marked = wide[column].map(f"{{:.0f}} {MARK}".format)
            wide[column] = wide[column].astype(object).mask(at_edge, marked)
    with output.folded("Each participant's estimates"):
        output.show(who.join(wide), "From all trials (compare/estimates.tsv).")


def _flag(estimates: Sequence[Estimate], who: DataFrame, output: Output) -> None:
    for one in estimates:
        where = {"method": one.method, "measure": one.measure}
        for name in who["participant_id"][np.isin(one.values[:, 0], one.edges_ms)]:
            output.flag("The peak lies on an edge of its window.", name, **where)
        if one.unit == "µV" and (is_huge := np.abs(one.values[:, 0]) > _LARGEST_UV).any():
            reason = f"An estimate beyond {_LARGEST_UV} µV is no P3, and inflates the reliability."
            output.flag(reason, "", **where)
            for name in who["participant_id"][is_huge]:
                output.flag(reason, name)


def _summary(estimate: Estimate, who: DataFrame) -> dict[str, object]:
    values = DataFrame(estimate.values, columns=list(PARTS)).loc[who.index]
    halves = values[["odd", "even"]].dropna()
    centred = halves - halves.groupby(who["group"]).transform("mean")
    return {
        "method": estimate.method,
        "measure": estimate.measure,
        "unit": estimate.unit,
        "n_found": values["all"].count(),
        "mean": values["all"].mean(),
        "sd": values["all"].std(),
        **asdict(split_half(*halves.to_numpy().T)),
        "within_groups": split_half(*centred.to_numpy().T).reliability,
    }


def _rows(estimate: Estimate, who: DataFrame) -> DataFrame:
    return who.assign(
        method=estimate.method,
        measure=estimate.measure,
        unit=estimate.unit,
        **dict(zip(PARTS, estimate.values.T, strict=True)),
        reason=[estimate.reasons.get(one, "") for one in who["participant_id"]],
    )
