"""The dipole recipe's sections of the report."""

from collections.abc import Mapping

import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of, numbers_in
from offline.cohort.output import Output
from offline.dipoles.fit import ADVISED_TRIALS
from offline.dipoles.rules import COMPONENTS
from offline.head.choice import HeadChoice
from offline.recipes._figures import map_grid
from offline.recipes.dipoles import comparison, figures
from offline.recipes.dipoles.scores import (
    COMBINED,
    CONVENTIONAL,
    Plan,
    Scored,
    component_rows,
    component_table,
    participant_table,
    referenced,
    score_average,
)
from offline.recipes.dipoles.whole_cohort import grand_average, people_uv
from p3core.errors import listing

_LARGEST_NAM = 1000
_HEADINGS = {"ratio": "P3a / P3b", "slope_ms": "Slope, ms", "amplitude_sd": "Amplitude SD"}
_N_MAPS = 6
_MOST_DRAWN = 60


def report_grand_averages(cohort: Cohort, plan: Plan, head: HeadChoice, output: Output) -> None:
    times_ms, averages_uv, midline_uv, results = cohort.times_ms, {}, {}, {}
    for group, members in cohort.groups.items():
        own_uv = people_uv(cohort, members, plan.condition)
        averages_uv[group], midline_uv[group] = own_uv.mean(axis=0), referenced(own_uv, plan)
        evoked, people_v = grand_average(cohort, own_uv)
        results[group] = score_average(evoked, plan, head, people_v)
    output.figure(
        "grand-averages",
        figures.grand_averages(results, midline_uv, times_ms, plan),
        f"The average of '{plan.condition}' ± 1 standard error, and the activity of one and of two "
        "dipoles fitted in the grey window. An orange dot is a P3a, a blue one a P3b.",
    )
    samples = np.abs(times_ms - np.linspace(*plan.rules.window_ms, _N_MAPS)[:, None]).argmin(axis=1)
    maps_uv = np.array(list(averages_uv.values()))[..., samples].mT
    titles = [f"{time_ms:.0f} ms" for time_ms in times_ms[samples]]
    output.figure(
        "maps",
        map_grid(maps_uv - maps_uv.mean(-1, keepdims=True), cohort.info, [*results], titles),
        "The fields that the dipoles are fitted to, against the average reference.",
    )
    rows = [
        {"group": group} | row
        for group, scored in results.items()
        for row in component_rows(scored)
    ]
    table = DataFrame(rows)
    output.table("grand_averages", table)
    shown = ["group", "component", "latency_ms", "amplitude_nam", "residual_percent", "reason"]
    output.show(
        table[table["method"] == COMBINED].reindex(columns=shown),
        "The accepted model of each grand average (dipoles/grand_averages.tsv).",
    )


def report_participants(
    cohort: Cohort, results: Mapping[str, Scored], plan: Plan, output: Output
) -> None:
    output.section("Dipoles: participants")
    components = component_table(cohort, results)
    people = participant_table(cohort, results, components)
    n_bifurcated = len(
        components.query(f"method == '{CONVENTIONAL}' and component == 'P3a' and is_identified")
    )
    counts = [
        f"the {name} in {len(own_ms)} of {len(people)} averages"
        + (f" (at a median of {own_ms.median():.0f} ms)" if len(own_ms) else "")
        for name in COMPONENTS
        for own_ms in [people[f"{name.lower()}_latency_ms"].dropna()]
    ]
    output.text(
        f"Dipoles identify {' and '.join(counts)}. They find both in {people['ratio'].count()}, "
        f"and conventional scoring in {n_bifurcated}."
        + " Noise alone passes for either in about one average of twenty."
        * _has_trials(cohort)
    )
    if plan.prior:
        output.text(
            "The accepted ('combined') model has the cohort's dipoles. Its residual variance is "
            "large where an average is noisy or its map is unusual, and excludes nobody. 'One "
            "dipole' and 'two dipoles' are fitted to each average alone, as in the paper."
        )
    _flag(components, plan, 1000 / cohort.info["sfreq"], output)
    _warn(cohort, people, plan, output)
    output.table("components", components)
    for name, table, caption in (
        ("summary", comparison.summary(components), "Means and SDs by method"),
        ("participants", people, "The accepted model, beside conventional scoring"),
    ):
        output.table(name, table)
        shown = table.drop(columns=["p3a_amplitude_uv", "p3b_amplitude_uv"], errors="ignore")
        output.show(shown, f"{caption} (dipoles/{name}.tsv).", headings=_HEADINGS)
    missing = components[(components["method"] == COMBINED) & ~components["is_identified"]]
    if plan.prior:
        missing = missing[missing["component"].isin(plan.prior.components)]
    if len(missing):
        with output.folded("What was not identified, and why"):
            output.show(
                missing[["participant_id", "component", "reason"]], "By the accepted model."
            )
    found = components[(components["method"] == COMBINED) & components["is_identified"]]
    if len(found):
        output.figure(
            "places",
            figures.places(found, output.is_flagged),
            ("The cohort's" if plan.prior else "Each participant's")
            + " dipoles, projected onto slices of the MNI152 brain through their median; a cross "
            "is flagged. A dipole sums up many generators, and need not be one.",
        )
    drawn = {output.label(name): results[name] for name in list(results)[:_MOST_DRAWN]}
    output.figure(
        "participants",
        figures.individuals(drawn, cohort.times_ms, plan),
        f"Dipole activity of {len(drawn)} of {len(results)} participants: frontal (orange), "
        "posterior (blue), or a single dipole (grey), each scaled to the maximum in its title. "
        "Dots mark the P3a and the P3b.",
    )
    _report_tests(cohort, components, people, output)


def describe(cohort: Cohort, plan: Plan, head: HeadChoice) -> str:
    rules, (start_ms, end_ms) = plan.rules, plan.rules.window_ms
    reference = "+".join(cohort.channel_names[index] for index in plan.reference)
    smoothing = f", smoothed with a Gaussian (SD {rules.smoothing_ms:g} ms)," * bool(
        rules.smoothing_ms
    )
    guided = (
        " The places and directions of the accepted dipoles were those of the cohort's average "
        "(two dipoles being loosely tethered under Fz and Pz), and each participant's time courses "
        "were estimated by noise-weighted least squares."
    )
    units = "trials" if _has_trials(cohort) else "participants (for grand averages only)"
    return (
        f"One and two rotating dipoles were fitted to each average-referenced '{plan.condition}' "
        f"average from {start_ms:g} to {end_ms:g} ms, in {head.describe()}. Models with more than "
        f"{100 * rules.max_residual_variance:g} % residual variance, and crossed or equal dipoles, "
        f"were not accepted. A peak of dipole activity{smoothing} counted as P3a if its field was "
        f"frontocentral and as P3b if centroparietal, provided that it reached {rules.min_snr:g} "
        "times the noise, that the P3a came first, and that a positivity of its kind exceeded what "
        f"random sign flips of the {units} gave (p ≤ .05). The accepted model with the lower "
        f"residual variance gave latency and amplitude.{guided * bool(plan.prior)} Conventional "
        "peaks, which had to pass the same test and of which a single one had to be larger at Pz "
        "than at Fz, were scored at Fz, Cz and Pz"
        f"{f' against {reference}' if reference else ''}. The methods' P3b latencies were compared "
        "by Levene's, Mann-Whitney and Wilcoxon tests after Shapiro-Wilk tests, and regressed on "
        "the ratio of the P3a's to the P3b's dipole moment."
    )


def _has_trials(cohort: Cohort) -> bool:
    return all(each.quality.level != "averages" for each in cohort.participants)


def _flag(components: DataFrame, plan: Plan, step_ms: float, output: Output) -> None:
    for row in components[components["is_identified"]].to_dict("records"):
        if row["method"] not in (CONVENTIONAL, COMBINED):
            continue
        is_dipole, name = row["method"] == COMBINED, row["participant_id"]
        window_ms = plan.rules.window_ms if is_dipole else plan.conventional_window_ms
        setting = "dipoles.window_ms" if is_dipole else "scoring.bifurcation_window_ms"
        if np.abs(np.subtract(window_ms, row["latency_ms"])).min() < step_ms:
            output.flag(f"A peak lies on an edge of {setting}.", name)
        if row["amplitude_nam"] > _LARGEST_NAM:
            output.flag(f"A dipole of over {_LARGEST_NAM} nA·m is too strong for a P3.", name)


def _warn(cohort: Cohort, people: DataFrame, plan: Plan, output: Output) -> None:
    if not plan.reference:
        output.warn(
            "There are no ear or mastoid channels, so conventional scoring keeps the study's "
            "reference. The dipoles do not depend on the reference."
        )
    few = [
        each.id
        for each in cohort.participants
        if each.quality.level != "averages"
        and each.quality.n_accepted[plan.condition] < ADVISED_TRIALS
    ]
    if few:
        output.warn(f"Fewer than {ADVISED_TRIALS} trials make the dipoles noisy: {listing(few)}.")
    end_ms = plan.rules.window_ms[1]
    if n_late := int((people["conventional_latency_ms"] > end_ms).sum()):
        output.warn(
            f"The conventional P3 of {n_late} of {len(people)} participants peaks after "
            f"{end_ms:g} ms, where the dipoles cannot find it. Give dipoles.window_ms a later end."
        )


def _report_tests(cohort: Cohort, components: DataFrame, people: DataFrame, output: Output) -> None:
    output.test_scores(
        components[components["method"] == COMBINED],
        {
            "latency_ms": "The {component} dipole's latency",
            "amplitude_nam": "The {component} dipole's strength",
        },
        by=("component",),
    )
    output.section("Dipoles: the paper’s statistics")
    design = design_of(cohort)
    components, people = (
        design.person_rows(components, ("method", "component")),
        design.person_rows(people),
    )
    if has_p3b := bool(people["p3b_latency_ms"].count()):
        output.figure(
            "latencies",
            figures.latencies(people),
            "Each participant's P3b latency by both methods, and how the conventional one depends "
            "on the share of the P3a.",
        )
    else:
        output.text("The paper compares latencies of the P3b, and the dipoles have found none.")
    caption = (
        "Conventional against dipole P3b latency. Levene's test compares their spread, which a "
        "narrower window also limits."
    )
    output.table("method_tests", comparison.method_tests(people), caption * has_p3b)
    output.table(
        "ratio_regression",
        comparison.ratio_regressions(people),
        "P3b latency regressed on the P3a/P3b ratio." * bool(people["ratio"].count()),
        headings=_HEADINGS,
    )
    with output.folded("Tests of normality"):
        output.table("normality", comparison.normality(components), "Shapiro-Wilk tests.")
    if len(cohort.groups) > 1:
        caption = "Mann-Whitney tests between groups, uncorrected."
        output.table("group_tests", comparison.group_tests(people), caption)
    if "age" in cohort.participants[0].columns:
        ids = [each.id for each in cohort.participants]
        by_id = dict(zip(ids, numbers_in(cohort.participants, "age", output.warn), strict=True))
        ages = people["participant_id"].map(by_id).astype(float)
        caption = "Rank correlations of P3b latency with age."
        output.table("age", comparison.age_correlations(people, ages), caption)
