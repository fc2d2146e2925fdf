"""Differences between subgroups: in the people, in the peaks, at each time point, and by SVM."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import combinations

import numpy as np
from pandas import DataFrame, Series, concat

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.fss.svm import classify
from offline.recipes.fss.extraction import FSS, Extracted, Plan
from offline.recipes.fss.figures import peak_boxes, pointwise_waves
from offline.recipes.fss.people import People
from offline.recipes.fss.settings import FssSettings
from offline.recipes.fss.tables import report_table
from offline.statistics.fdr import fdr_adjusted
from offline.statistics.groups import anova, t_test
from offline.statistics.permutation import pointwise_test
from p3core.arrays import FloatArray, window_slice
from p3core.errors import listing

Groups = dict[str, list[str]]

_FEWEST_MEMBERS = 3
_MOST_GROUPS = 6
_FEATURES = ["peak_uv", "peak_latency_ms"]
_MEASURES = [*_FEATURES, "cv_peak_uv"]
_POINTWISE_MS = (0, 1000)


def compare_groups(
    cohort: Cohort,
    people: People,
    extracted: Extracted,
    scores: DataFrame,
    plan: Plan,
    settings: FssSettings,
    output: Output,
) -> None:
    everybody = people.subgroups
    groups = {name: ids for name, ids in everybody.items() if len(ids) >= _FEWEST_MEMBERS}
    output.section("FSS: the paper’s tests of groups")
    if small := [name for name in everybody if name not in groups]:
        output.text(f"Too small for tests, with under {_FEWEST_MEMBERS} members: {listing(small)}.")
    if not 2 <= len(groups) <= _MOST_GROUPS:
        output.text(f"Tests need 2 to {_MOST_GROUPS} groups, and there are {len(groups)}.")
        return
    _compare_people(people, groups, output)
    _compare_peaks(scores, groups, plan, output)
    _compare_waves(cohort, extracted, groups, plan, settings.n_permutations, output)
    if settings.n_svm_permutations:
        _classify_pairs(cohort, scores, groups, settings.n_svm_permutations, output)


def _t_tests(values: Series, groups: Groups) -> Iterator[dict[str, object]]:
    for first, second in combinations(groups, 2):
        samples = values.loc[groups[first]], values.loc[groups[second]]
        row: dict[str, object] = {"first": first, "second": second}
        for place, sample in enumerate(samples, 1):
            row |= {
                f"n_{place}": sample.count(),
                f"mean_{place}": round(sample.mean(), 12) + 0.0,  # A mean z score is 0, not 1e-16.
                f"sd_{place}": sample.std(),
            }
        yield row | asdict(t_test(*samples))


def _compare_people(people: People, subgroups: Groups, output: Output) -> None:
    """The paper's tables 1 and 2: the groups as given, and high against low performers."""
    table = people.table
    given = {str(name): list(part.index) for name, part in table.groupby("group", sort=False)}
    performers = {
        name: ids
        for name, ids in subgroups.items()
        if table.loc[ids[0], "group"] == people.split_group
    }
    rows = [
        {"measure": measure, **row}
        for groups in (given, performers)
        for measure, values in table.iloc[:, 2:].items()
        for row in _t_tests(values, groups)
        if row["test"] != "none"
    ]
    if rows:
        tests = DataFrame(rows)
        shown = tests.drop(columns=["n_1", "n_2", "sd_1", "sd_2", "levene_p"])
        report_table(output, "group_description", tests, "Who the groups are.", shown)


def _compare_peaks(scores: DataFrame, groups: Groups, plan: Plan, output: Output) -> None:
    anovas, post_hoc, t_tests = [], [], []
    for (component, signal), part in scores.groupby(["component", "signal"], sort=False):
        for measure in _MEASURES:
            values = part.set_index("participant_id")[measure]
            result = anova({name: values.loc[ids] for name, ids in groups.items()})
            if result is not None:
                key = {"component": component, "signal": signal, "measure": measure}
                anovas.append(key | asdict(result))
                post_hoc += [key | pair for pair in anovas[-1].pop("post_hoc")]
                t_tests += [key | row for row in _t_tests(values, groups)]
    if not anovas:
        output.warn("The scores do not vary within the groups. Are the recordings copies?")
        return
    output.figure(
        "peaks",
        peak_boxes(scores[scores["signal"] == FSS], groups, _MEASURES, plan, output),
        "The FSS peaks: quartiles, and each participant. A cross is flagged.",
    )
    output.text(
        "These tests assume equal variances. A wave's highest value grows with noise, so a noisier "
        "group has a higher peak without any response. Rely on the cross-validated peak."
    )
    with output.folded("All ANOVAs and post-hoc tests"):
        report_table(output, "anova", DataFrame(anovas), "One-way ANOVAs over the groups.")
        caption = "Post-hoc tests, corrected within each ANOVA."
        report_table(output, "post_hoc", DataFrame(post_hoc), caption)
    tests = DataFrame(t_tests)
    is_shown = (tests["component"] == "P3b") & (tests["measure"] != "peak_latency_ms")
    shown = tests.loc[is_shown, ["first", "second", "signal", "measure", *tests.columns[-7:-1]]]
    report_table(
        output,
        "t_tests",
        tests,
        f"{plan.title('P3b')} amplitude: is FSS more sensitive than one channel? A BF₁₀ above 3 "
        "speaks for a difference, "
        "one below 1/3 against it; p is uncorrected. The file has all measures.",
        shown.sort_values(["first", "second"], kind="stable"),
    )
    output.methods(
        "Peak amplitudes and latencies were compared by one-way ANOVA, with post-hoc t tests on "
        "its error term. Pairs of groups were also compared by Student's t test, or by Welch's "
        "where Levene's test was significant, with Cohen's d and JZS Bayes factors (r = 0.707)."
    )


def _compare_waves(
    cohort: Cohort,
    extracted: Extracted,
    groups: Groups,
    plan: Plan,
    n_permutations: int,
    output: Output,
) -> None:
    times_ms, parts = cohort.times_ms, []
    tested = window_slice(times_ms, _POINTWISE_MS)
    waves_uv: dict[tuple[str, str], dict[str, FloatArray]] = {}
    for component in plan.conditions:
        own_uv = np.array([each[component].waves_uv for each in extracted.values()])
        means_uv, people = design_of(cohort).person_means(own_uv, list(extracted))
        rows = {name: row for row, each in enumerate(people) for name in each.recordings.values()}
        for index, signal in enumerate(plan.signals):
            waves_uv[component, signal] = waves = {
                name: means_uv[[rows[one] for one in ids], index] for name, ids in groups.items()
            }
            for first, second in combinations(groups, 2):
                samples = waves[first][:, tested], waves[second][:, tested]
                result = pointwise_test(*samples, n_permutations, cohort.settings.seed)
                key = {"component": component, "signal": signal, "first": first, "second": second}
                parts.append(DataFrame(key | {"time_ms": times_ms[tested]} | asdict(result)))
    table = concat(parts, ignore_index=True)
    output.table("pointwise", table)
    output.figure(
        "pointwise",
        pointwise_waves(times_ms, waves_uv, table, plan),
        "Group means with their standard errors. The bars below mark where two groups differ: "
        "grey at p < .05, black at a false discovery rate of 5 % (fss/pointwise.tsv).",
    )
    output.methods(
        f"Waveforms were compared at each sample from {times_ms[tested][0]:.0f} to "
        f"{times_ms[tested][-1]:.0f} ms by Welch's t with up to {n_permutations} sign flips, "
        "with the false discovery rate controlled over samples."
    )


def _classify_pairs(
    cohort: Cohort, scores: DataFrame, groups: Groups, n_permutations: int, output: Output
) -> None:
    keys, pairs = [], []
    for names in combinations(groups, 2):
        for (component, signal), part in scores.groupby(["component", "signal"], sort=False):
            features = part.set_index("participant_id")[_FEATURES]
            keys.append((*names, component, signal))
            pairs.append(tuple(features.loc[groups[name]].to_numpy() for name in names))
    results = cohort.map_items(
        classify, pairs, n_permutations, cohort.settings.seed, label="Classifying"
    )
    table = DataFrame(keys, columns=["first", "second", "component", "signal"]).join(
        DataFrame(map(asdict, results.values()))
    )
    table.insert(len(table.columns) - 1, "p_fdr", fdr_adjusted(table["p"]))
    output.section("FSS: classification")
    output.table(
        "classification",
        table,
        "A linear SVM on peak amplitude and latency, tested on one left-out participant at a "
        "time. Sensitivity is the share of the first group that was recognised, specificity that "
        "of the second. With unequal groups, guessing the larger one already beats 0.5.",
    )
    if len(groups) > 2:
        means = table.groupby(["component", "signal"], sort=False, as_index=False)[
            "accuracy"
        ].mean()
        output.show(means, "The mean over all pairs of groups.")
    output.methods(
        "Linear support vector machines (C = 1) classified participants from standardised peak "
        "amplitude and latency, leaving one participant out at a time. Their p values rested on "
        f"up to {n_permutations} permutations of the labels, and were corrected for the false "
        "discovery rate over all classifiers."
    )
