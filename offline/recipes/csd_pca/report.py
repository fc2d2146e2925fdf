"""The recipe's part of the report, and its files."""

from collections.abc import Sequence

import mne
import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.figures import placed_channels
from offline.cohort.output import Output
from offline.pca.tables import loading_table
from offline.recipes._figures import maps
from offline.recipes.csd_pca import figures, tables
from offline.recipes.csd_pca.analysis import N_LEGENDRE_TERMS, Solution
from offline.recipes.csd_pca.comparison import (
    Sides,
    factor_scores,
    group_tests,
    most_active,
    paired_tests,
)
from offline.recipes.csd_pca.p3 import Search, other_components, report_p3, seek_p3
from offline.recipes.csd_pca.settings import CsdPcaSettings
from p3core.errors import listing
from p3core.units import UV_PER_VOLT

_LEAST_SHOWN_PERCENT = 1
_NOTABLE_PERCENT = 5
_MOST_DRAWN = 16
_PLACE = ["kind", "temporal", "spatial", "peak_channel", "peak_ms"]
_HEADINGS = {"d_z": "Cohen's dz", "df_effect": "df of effect", "df_error": "df of error"}
_MOST_RECONSTRUCTIONS = 12


def write_report(
    solutions: Sequence[Solution],
    cohort: Cohort,
    sides: Sides | None,
    settings: CsdPcaSettings,
    output: Output,
) -> None:
    times_ms = cohort.times_ms
    waves = figures.grand_averages(solutions, cohort.conditions, times_ms)
    output.figure("grand-averages", waves, "Grand averages at all channels.")
    caption = "Temporal loadings. Those in colour were selected for the spatial PCA."
    output.figure("temporal-loadings", figures.loadings(solutions, times_ms), caption)
    if len(solutions) == 2 and solutions[0].steps:
        matches = tables.correspondence(solutions[0], solutions[1], cohort)
        with output.folded("The CSD factor most like each selected ERP factor"):
            output.table("correspondence", matches, "By the congruence of their loadings")
    searches = [seek_p3(solution, cohort) for solution in solutions]
    if not searches[0].presence.is_found:  # Or the CSD would give noise a second chance.
        searches = [each._replace(presence=searches[0].presence) for each in searches]
    for solution, search in zip(solutions, searches, strict=True):
        output.section(f"{solution.kind.name}-PCA")
        report_p3(solution, search, cohort, _info(solution, cohort), output)
        _hand_over(solution, search, cohort, sides if settings.first else None, output)
        _temporal(solution, search, cohort, output)
        if solution.steps:
            _spatial(solution, cohort, settings, output)
            _tests(solution, cohort, sides, settings, output)
            if len(cohort.groups) > 1:
                _group_tests(solution, cohort, sides, settings, output)
    output.methods(_methods(solutions, cohort, sides, settings))


def _hand_over(
    solution: Solution, search: Search, cohort: Cohort, sides: Sides | None, output: Output
) -> None:
    p3 = search.p3_like[0] if search.presence.is_found else None
    readings = {"P3": p3} if p3 else {}
    if solution.kind.transform is None:
        readings |= {f"T{one.temporal + 1}": one for one in other_components(solution, cohort, p3)}
    for name, reading in readings.items():
        output.test_scores(
            factor_scores(solution, reading, name, cohort, sides),
            {f"amplitude{solution.kind.unit_suffix}": "The {kind} factor {component} ({place})"},
            by=("component", "kind", "temporal"),
        )


def _temporal(solution: Solution, search: Search, cohort: Cohort, output: Output) -> None:
    kind, times_ms, name = solution.kind, cohort.times_ms, solution.kind.name.lower()
    factors = tables.temporal_factors(solution, search, cohort)
    output.table(f"{name}_temporal_factors", factors)
    shown = factors[factors["selected"] | (factors["variance_percent"] >= _LEAST_SHOWN_PERCENT)]
    caption = f"Temporal factors that were selected or explain 1 % ({name}_temporal_factors.tsv)"
    with output.folded("The temporal factors"):
        shown = shown.assign(peak_ms=shown["peak_ms"].round().astype(int))
        output.show(shown, caption, headings={"is_p3_like": "P3-like"})
    for index in solution.steps:
        if solution.loadings[:, index].argmax() in (0, len(times_ms) - 1):
            where = {"temporal": index + 1, "kind": kind.name}
            output.flag("The factor peaks on an edge of the epoch.", "", **where)
    loadings = loading_table(solution.loadings, times_ms, kind.unit_suffix)
    output.table(f"{name}_temporal_loadings", loadings)
    if not solution.steps:
        output.warn(
            f"No temporal {kind.name} factor peaks from {kind.window_ms[0]:g} to "
            f"{kind.window_ms[1]:g} ms with a loading of {kind.min_loading:g} {kind.unit}, so "
            f"there is no spatial PCA. Change {name}_window_ms or "
            f"{name}_min_loading{kind.unit_suffix}."
        )
        return
    is_missed = ~factors["selected"] & factors["peak_ms"].between(*kind.window_ms)
    missed = factors["factor"][is_missed & (factors["variance_percent"] >= _NOTABLE_PERCENT)]
    if len(missed) and not kind.selected:
        names = (f"T{number}" for number in missed)
        output.warn(
            f"Large {kind.name} factors in the window ({listing(names)}) were not selected, since "
            f"their loadings stay under {kind.min_loading:g} {kind.unit}. Loadings depend on the "
            f"cap and the participants; to include these, lower "
            f"{name}_min_loading{kind.unit_suffix}."
        )
    output.table(f"{name}_temporal_amplitudes", tables.temporal_amplitudes(solution, cohort))
    titled, positive = {}, {one.temporal: one.condition for one in search.p3_like}
    for index in _largest(solution):
        means = solution.amplitudes[index].mean(axis=0)
        largest = positive.get(index, int((means**2).sum(axis=1).argmax()))
        title = figures.temporal_name(solution, index, times_ms)
        scale = f"±{np.abs(means[largest]).max():.2g} {kind.unit}"
        titled[f"{title}\n{cohort.conditions[largest]}\n{scale}"] = means[largest]
    if not placed_channels(cohort.info):
        return
    with output.folded("Maps of all selected temporal factors"):
        output.figure(
            f"{name}-temporal-maps",
            maps(titled, _info(solution, cohort)),
            "Mean amplitudes, each in the condition where it is largest; red is positive. If a map "
            f"looks like no ERP component, leave the factor out with the setting {name}_selected.",
        )


def _spatial(solution: Solution, cohort: Cohort, settings: CsdPcaSettings, output: Output) -> None:
    name, n_kept = solution.kind.name.lower(), settings.n_spatial_kept
    info = _info(solution, cohort)
    output.table(f"{name}_spatial_loadings", tables.spatial_loadings(solution, cohort, n_kept))
    output.table(f"{name}_scores", tables.scores(solution, cohort, n_kept))
    if settings.spatial_pca == "pooled":
        step = next(iter(solution.steps.values()))
        titled = {
            f"S{index + 1}, {percent:.1f} %": step.maps[:, index]
            for index, percent in enumerate(step.variance_percent[:n_kept])
        }
        caption = f"Loadings of the largest of {step.maps.shape[1]} spatial factors."
        with output.folded("The spatial factors"):
            output.figure(f"{name}-spatial-maps", maps(titled, info), caption)
    pairs = [
        (temporal, spatial)
        for temporal in sorted(solution.steps)
        for spatial in most_active(solution.steps[temporal], settings)
    ]
    shown = pairs[:_MOST_RECONSTRUCTIONS]
    output.figure(
        f"{name}-reconstructions",
        figures.reconstructions(solution, shown, cohort.conditions, info, cohort.times_ms),
        "The most active spatial factors of the largest selected temporal factors: each one's "
        "map, with red positive, and its part of the average at its pole, ± 1 standard error.",
    )
    if solution.kind.transform is None:
        _save_reconstructions(solution, pairs, cohort, output)


def _tests(
    solution: Solution,
    cohort: Cohort,
    sides: Sides | None,
    settings: CsdPcaSettings,
    output: Output,
) -> None:
    if sides is None:
        output.text("No conditions are compared. Name them with the settings first and second.")
        return
    kind = solution.kind
    tests = paired_tests(solution, cohort, sides, settings)
    tests["kind"] = kind.name
    output.table(f"{kind.name.lower()}_tests", tests)
    for group, own in tests.groupby("group", sort=False):
        found = own[own["significant"]]
        caption = (
            f"{_named(sides)}{f', {group}' * (len(cohort.groups) > 1)}: {len(found)} of the "
            f"paper's {len(own)} paired tests are significant, with amplitudes in {kind.unit} "
            f"({kind.name.lower()}_tests.tsv)."
        )
        if found.empty:
            output.text(caption)
        else:
            sizes = [name + kind.unit_suffix for name in ("first", "second", "difference")]
            columns = [*_PLACE, *sizes, "t", "df", "p", "p_fdr", "d_z"]
            output.show(_compact(found, columns), caption, headings=_HEADINGS)


def _group_tests(
    solution: Solution,
    cohort: Cohort,
    sides: Sides | None,
    settings: CsdPcaSettings,
    output: Output,
) -> None:
    kind, name = solution.kind, f"{solution.kind.name.lower()}_group_tests"
    tests = group_tests(solution, cohort, sides, settings).assign(kind=kind.name)
    output.table(name, tests)
    found = tests[tests["significant"]]
    output.text(
        f"Corrected within each effect alone, {len(found)} of {tests['p'].count()} tests of "
        f"{kind.name} factors between the groups are significant ({name}.tsv)."
    )
    if len(found):
        sizes = [f"difference{kind.unit_suffix}", "f", "df_effect", "df_error", "p", "p_fdr"]
        shown = _compact(found, [*_PLACE, "effect", *sizes]).dropna(axis=1, how="all")
        output.show(shown, f"Welch's tests between the groups ({name}.tsv).", headings=_HEADINGS)


def _compact(tests: DataFrame, columns: list[str]) -> DataFrame:
    return tests.assign(peak_ms=tests["peak_ms"].round().astype(int))[columns]


def _save_reconstructions(
    solution: Solution, pairs: Sequence[tuple[int, int]], cohort: Cohort, output: Output
) -> None:
    info, start_s, evokeds = cohort.info, cohort.times_ms[0] / 1000, []
    for temporal, spatial in pairs:
        parts_uv = solution.steps[temporal].reconstruct(spatial)
        means_uv = parts_uv.reshape(-1, *solution.grand_averages.shape).mean(axis=0)
        evokeds += [
            mne.EvokedArray(
                mean_uv / UV_PER_VOLT,
                info,
                start_s,
                comment=f"T{temporal + 1}-S{spatial + 1}/{condition}",
                nave=len(cohort.participants),
                verbose="error",
            )
            for condition, mean_uv in zip(cohort.conditions, means_uv, strict=True)
        ]
    mne.write_evokeds(output.file("erp_factors-ave.fif"), evokeds, overwrite=True, verbose="error")


def _largest(solution: Solution) -> list[int]:
    largest = sorted(solution.steps)[:_MOST_DRAWN]
    return [index for index in solution.steps if index in largest]


def _info(solution: Solution, cohort: Cohort) -> mne.Info:
    return mne.pick_info(cohort.info, solution.kind.channels, verbose="error")


def _named(sides: Sides) -> str:
    return " against ".join(" and ".join(side) for side in sides)


def _methods(
    solutions: Sequence[Solution], cohort: Cohort, sides: Sides | None, settings: CsdPcaSettings
) -> str:
    times_ms, sentences = cohort.times_ms, []
    if len(solutions) == 2:
        sentences.append(
            "Averages were also transformed to current source density (CSD) with spherical splines "
            f"(Perrin et al. 1989; m = {settings.spline_stiffness}, "
            f"λ = {settings.spline_smoothing:g}, {N_LEGENDRE_TERMS} Legendre terms)."
        )
    sentences.append(
        f"Following Pantsar (2008), the averages ({len(times_ms)} time points from "
        f"{times_ms[0]:g} to {times_ms[-1]:g} ms) entered a temporal PCA of the covariance matrix, "
        f"{_rotated(settings.temporal_factors, settings.temporal_rotation, settings.kappa)}."
    )
    for solution in solutions:
        kind = solution.kind
        rule = (
            "were selected individually"
            if kind.selected
            else f"peaked from {kind.window_ms[0]:g} to {kind.window_ms[1]:g} ms with a loading "
            f"of at least {kind.min_loading:g} {kind.unit}"
        )
        sentences.append(
            f"Of {solution.loadings.shape[1]} {kind.name} factors, {len(solution.steps)} {rule}."
        )
    how = (
        "one spatial PCA" if settings.spatial_pca == "pooled" else "a spatial PCA each (Dien 2010)"
    )
    sentences.append(
        f"Their scores entered {how}, "
        f"{_rotated(settings.spatial_factors, settings.spatial_rotation, settings.kappa)}."
    )
    if sides:
        sentences.append(
            f"For each temporal factor, scores on the {settings.n_spatial_tested} most active of "
            f"the first {settings.n_spatial_kept} spatial factors were compared with paired t "
            f"tests ({_named(sides)}), at a false discovery rate of {settings.alpha:g} (Benjamini "
            "and Hochberg 1995)."
        )
    if len(cohort.groups) > 1:
        sentences.append(
            "The groups were compared on those factors by Welch's tests, with the false discovery "
            "rate controlled over the factors."
        )
    return " ".join(sentences)


def _rotated(factors: int | float | str, rotation: str, kappa: float) -> str:
    if isinstance(factors, str):
        which = "all factors" if factors == "all" else "the factors that parallel analysis retained"
    elif factors < 1:
        which = f"the factors that explained {100 * factors:g} % of the variance"
    else:
        which = f"{factors} factors"
    name = "Varimax" if rotation == "varimax" else f"Promax (κ = {kappa:g})"
    return f"with Kaiser normalisation and {name} rotation of {which}"
