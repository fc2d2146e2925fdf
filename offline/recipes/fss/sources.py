"""The report's account of the sources themselves."""

import numpy as np
from pandas import DataFrame, concat
from scipy.ndimage import gaussian_filter1d

from offline.cohort.cohort import Cohort
from offline.cohort.flags import MARK
from offline.cohort.output import Output
from offline.naming import Scalp
from offline.recipes.fss.extraction import FSS, Extracted, Plan
from offline.recipes.fss.figures import discrepancy_check, fitted_against_held_out
from offline.recipes.fss.held_out import is_noise
from offline.recipes.fss.people import People
from offline.recipes.fss.tables import HEADINGS
from p3core.signal.measures import positive_peak

_MOST_DRAWN_GROUPS = 6
_LARGEST_UV = 100
_SMOOTHING_SD_MS = 25
_LEEWAY_MS = 10
_SEARCHES = {"gradient": "gradient ascent with restarts", "annealing": "simulated annealing"}


def report_sources(
    cohort: Cohort,
    people: People,
    extracted: Extracted,
    scores: DataFrame,
    plan: Plan,
    output: Output,
) -> None:
    own = scores[scores["signal"] == FSS]
    groups = people.subgroups
    if not 1 <= len(groups) <= _MOST_DRAWN_GROUPS:
        groups = {"all": list(extracted)}
    _flag(scores, output)
    # The fitted peak is not scaled, and so neither is what is set against it.
    unscaled = own.assign(cv_peak_uv=own["cv_peak_uv"] / own.get("scale_factor", 1))
    in_noise = [one.name for one in output.components if is_noise(one.presence)]
    for component in plan.conditions:
        part = unscaled[own["component"] == component]
        is_missed = component not in in_noise and _misses_the_peak(cohort, component, plan, output)
        output.text(
            f"The source that was sought as the {component} has a fitted peak of "
            f"{part['fitted_peak_uv'].mean():.1f} µV, and {part['cv_peak_uv'].mean():.1f} µV at "
            "that time in trials that the fit has not seen." + f" {MARK}" * is_missed
        )
        if component not in plan.found:
            output.text(
                f"This source may be noise. In the tables, its label {component} says only what "
                f"was sought. The figures call it {plan.title(component)}, after its trials."
            )
        elif plan.source.is_held_out and (factor := part["scale_factor"].iloc[0]) > 1:
            output.text(
                "Elsewhere, except for the fitted peak, its scores in µV are multiplied by "
                f"{factor:.2f} for everybody, towards the cohort's mean on the scalp. So their "
                "agreement with a channel's size is no evidence for FSS. No test is changed."
            )
    output.show(_means(own, groups), "Group means of the FSS scores.", headings=HEADINGS)
    for component, condition in plan.conditions.items():
        output.figure(
            f"discrepancy_{component.lower()}",
            discrepancy_check(cohort, extracted, groups, component, plan),
            f"The source of '{condition}'{f' ({component})' * (component in plan.found)}, at all "
            "channels. If it holds the whole response, little discrepancy is left in the grey "
            "window.",
        )
    output.figure(
        "cross_validation",
        fitted_against_held_out(unscaled, groups, plan, output),
        "FSS finds a peak even in noise. The cross-validated peak is measured on trials that the "
        "fit never saw: it is zero on average where there is no P3. Where there is one it is too "
        "small, since the peak's time comes from other trials too. Distrust a point far "
        "below the diagonal. Neither axis is scaled. A cross is flagged.",
    )
    output.table("scores", scores)
    with output.folded("Each participant's FSS scores"):
        output.show(
            own.drop(
                columns=["group", "peak_at_edge", "contrast", "scale_factor"], errors="ignore"
            ),
            "The file also has the channels' (fss/scores.tsv).",
            headings=HEADINGS,
        )
    output.table("participants", people.table.reset_index())
    _write_sources(cohort, extracted, output)
    output.methods(_methods(plan))


def _flag(scores: DataFrame, output: Output) -> None:
    """Flagged scores remain in the tests: leaving out the small ones would bias them."""
    for is_doubtful, reason in [
        (scores["cv_peak_uv"] <= 0, "No positive peak of the source is left in unseen trials."),
        (scores["peak_at_edge"], "The peak lies on an edge of fss.source.peak_window_ms."),
        (scores["is_p3_like"].eq(False), "The source's map is not a central positivity."),
        (scores["peak_uv"].abs() > _LARGEST_UV, f"A peak beyond {_LARGEST_UV} µV is no P3."),
        (scores["discrepancy_percent"] > 100, "The source leaves more of the ERP than there was."),
    ]:
        for row in scores[is_doubtful].to_dict("records"):
            where = {name: row[name] for name in ("component", "signal")}
            output.flag(reason, row["participant_id"], **where)


def _misses_the_peak(cohort: Cohort, component: str, plan: Plan, output: Output) -> bool:
    """FSS extracts whatever lies in its window, and would call that by the component's name."""
    index = cohort.conditions.index(plan.conditions[component])
    summed_uv = np.sum([one.averages_uv()[index] for one in cohort.participants], axis=0)
    sample_ms = 1000 / cohort.participants[0].layout.sfreq
    summed_uv = gaussian_filter1d(summed_uv, _SMOOTHING_SD_MS / sample_ms)  # Or alpha decides.
    highest_uv = summed_uv[Scalp.of(cohort.participants[0].layout).is_central].max(axis=0)
    latency_ms = positive_peak(highest_uv, cohort.times_ms, plan.source.peak_window_ms)[1]
    start_ms, end_ms = plan.source.window_of(component)
    if is_missed := not start_ms - _LEEWAY_MS <= latency_ms <= end_ms + _LEEWAY_MS:
        setting = "p3a_window_ms" if component == "P3a" else "window_ms"
        output.warn(
            f"The grand average of '{plan.conditions[component]}' peaks at {latency_ms:.0f} ms, "
            f"outside FSS's window of {start_ms:g} to {end_ms:g} ms, so the source may not be the "
            f"{component}. See the discrepancy check, and fss.source.{setting}."
            + ' That may be "auto".'
            * (component == "P3b")
        )
        reason = "The grand average peaks outside the window in which the source was sought."
        output.flag(reason, component=component, signal=FSS)
    return is_missed


def _means(scores: DataFrame, groups: dict[str, list[str]]) -> DataFrame:
    measures = ["peak_uv", "cv_peak_uv", "peak_latency_ms", "discrepancy_percent"]
    return DataFrame(
        {"component": component, "signal": FSS, "group": name, "n": len(ids)}
        | part.loc[ids, measures].mean().to_dict()
        for component, part in scores.set_index("participant_id").groupby("component")
        for name, ids in groups.items()
    )


def _write_sources(cohort: Cohort, extracted: Extracted, output: Output) -> None:
    maps, waves = [], []
    channel_names, times_ms = cohort.channel_names, cohort.times_ms
    for participant_id, components in extracted.items():
        for name, one in components.items():
            key = {"participant_id": participant_id, "component": name}
            weights = {"filter_per_uv": one.spatial_filter, "pattern_uv": one.pattern_uv}
            maps.append(DataFrame(key | {"channel": channel_names} | weights))
            wave = {"source": one.source_wave, "pole_uv": one.waves_uv[0]}
            waves.append(DataFrame(key | {"time_ms": times_ms} | wave))
    output.table("patterns", concat(maps))
    output.table("waveforms", concat(waves))


def _methods(plan: Plan) -> str:
    source = plan.source
    origins = " and ".join(f"a {name} in '{one}'" for name, one in plan.conditions.items())
    sharing = ", with one source for both" * (source.is_shared and len(plan.conditions) > 1)
    window, p3a_window, baseline, peak_window = (
        f"from {start_ms:g} to {end_ms:g} ms".replace("-", "−")
        for start_ms, end_ms in (
            source.window_of("P3b"),
            source.window_of("P3a"),
            source.baseline_ms,
            source.peak_window_ms,
        )
    )
    if p3a_window != window and "P3a" in plan.conditions:
        window += f" (P3a: {p3a_window})"
    return (
        f"Functional source separation (Porcaro et al., 2019) sought {origins} trials{sharing}. "
        "Whitening and kurtosis rested on the epochs of all accepted trials. "
        f"FSS maximised kurtosis plus {source.weight:g} times the average's summed magnitude "
        f"{window} less that {baseline}, by {_SEARCHES[source.method]}. Peaks were sought "
        f"{peak_window} in the back-projection at its most positive central electrode. Amplitudes "
        f"were also cross-validated over trials, in {source.n_folds} folds."
    ) + (
        f" Unlike in the paper, {source.regularisation:g} of the mean variance was added before "
        "whitening, and the map that the other participants shared in the window joined each "
        f"average with a weight of {source.group_prior:g}."
    ) * bool(source.regularisation or source.group_prior)
