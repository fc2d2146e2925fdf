"""The planned contrasts (De Blasio and Barry 2018, section 2.5)."""

from collections.abc import Iterator, Sequence

import numpy as np
from pandas import DataFrame, concat

from offline.pca.p3 import factor_presence
from offline.pca.tables import tidy
from offline.recipes.prestimulus_pca.analysis import Analysis
from offline.recipes.prestimulus_pca.components import Solution
from offline.statistics.contrasts import Contrasts, FTest, linear_trend, planned_contrasts
from offline.statistics.fdr import fdr_adjusted
from offline.statistics.stating import ALPHA
from p3core.arrays import FloatArray, IntArray

LEVEL = "linear level"
_SAGITTAL = {"F − P": (1, 0, -1), "C − F/P": (-0.5, 1, -0.5)}
_LATERAL = {"L − R": (1, 0, -1), "M − L/R": (-0.5, 1, -0.5)}
_TESTED = ["estimate", "F", "df_error", "p", "partial_eta_squared", "p_fdr", "p_joint_fdr"]
_COLUMNS = [
    *("measure", "effect", "band", "estimate", "unit", "F", "df_effect", "df_error", "p"),
    *("partial_eta_squared", "p_fdr", "p_joint_fdr", "significant", "kind"),
]


def effect_table(analysis: Analysis, alpha: float) -> DataFrame:
    """Return a row per measure, effect and band. `kind` is 'band', 'level', 'group' or 'other'.

    The tests are Welch's, and effects of level are controlled. The columns that start with
    `paper_` hold the paper's method: pooled variances, and no control.
    """
    ours, papers = (_effects(analysis, alpha, is_papers) for is_papers in (False, True))
    beside = papers[["measure", "effect", "band", *_TESTED, "significant"]].rename(
        columns={name: f"paper_{name}" for name in [*_TESTED, "significant"]}
    )
    table = beside.merge(ours, how="left", on=["measure", "effect", "band"], sort=False)
    # A level without two hits has no RT, and the two sortings may differ in that.
    table["significant"] = table["significant"].eq(True)
    table[["unit", "kind"]] = papers[["unit", "kind"]]
    return table[[*_COLUMNS, *beside.columns[3:]]]


def _effects(analysis: Analysis, alpha: float, is_papers: bool) -> DataFrame:
    """Separate PCAs measure each group with a ruler of its own, whose errors are no part of the
    error term. So a difference between groups counts only if a joint PCA shows it too.
    """
    kinds = (_band_effects, _component_effects, _rt_effects)
    table = concat(
        [part for kind in kinds for part in kind(analysis, is_papers)], ignore_index=True
    )
    families = table.groupby(["measure", "effect"], sort=False)
    table["p_fdr"] = families["p"].transform(fdr_adjusted)
    table["p_joint_fdr"] = families["p_joint"].transform(fdr_adjusted)
    table["significant"] = (table["p_fdr"] < alpha) & ~(table["p_joint_fdr"] >= alpha)
    order = np.argsort(families.ngroup().to_numpy(), kind="stable")
    return table.iloc[order][_COLUMNS].reset_index(drop=True)


def level_scores(analysis: Analysis) -> Iterator[DataFrame]:
    """Yield each person's controlled linear trends, as their values at the two ends.

    With several groups, components come from the joint PCA, which measures everybody alike.
    Each test weakens the correction of all others, so those beside the P3 must stand out too.
    """
    components, design = analysis.components, analysis.design
    n_levels = design.sorting.n_levels
    ends = 1 / n_levels + np.outer(linear_trend(n_levels), [1, -1]) * (n_levels - 1) / 2
    cases = {"participant_id": analysis.ids, "level": ("highest level", "lowest level")}
    for index, band in enumerate(design.sorting.bands):
        own = components.sorted[analysis.memberships[0], band]
        solution = components.joint[band] if components.joint else own
        amplitudes_uv = analysis.controlled_amplitudes_uv(solution, band)
        means_uv = analysis.by_person(solution.amplitudes_uv.mean(axis=(1, 2)))[0]
        p_values = factor_presence(np.stack([means_uv, -means_uv], axis=1)).p_values
        p_by_factor = p_values.reshape(-1, means_uv.shape[-1]).min(axis=0)
        for label in components.shared(band):
            factor = components.joint_factor(band, label) if components.joint else own.labels[label]
            if label != "P3" and p_by_factor[factor] > ALPHA:
                continue
            by_level_uv = amplitudes_uv[..., design.sites_of(label).ravel(), factor].mean(
                axis=(1, 3)
            )
            yield tidy(cases, {"amplitude_uv": by_level_uv @ ends}).assign(outcome=label, band=band)
        for at, stimulus in enumerate(design.sorting.stimuli):
            by_level_ms = analysis.stacked_controlled("mean_rt_ms")[:, index, at]
            if np.isfinite(by_level_ms).any():
                table = tidy(cases, {"mean_rt_ms": by_level_ms @ ends})
                yield table.assign(outcome=f"{stimulus} response time", band=band)


def trial_count_effects(analysis: Analysis) -> DataFrame:
    """Do groups or stimuli differ in their trials per level?"""
    counts = analysis.stacked("n_accepted") // analysis.design.sorting.n_levels
    table = _tested(*analysis.by_person(counts.astype(float)), [_stimulus(analysis)], False)
    return table.drop(columns=["p_joint", "kind", "by_group"])


def _band_effects(analysis: Analysis, is_papers: bool) -> Iterator[DataFrame]:
    sites, by_person = analysis.design.sites, analysis.by_person
    for measure, name in (("band amplitude", "bands_uv"), ("band variability", "sd_bands_uv")):
        values_uv = analysis.stacked(name).mean(axis=1)[:, sites]
        for index, band in enumerate(analysis.design.sorting.bands):
            table = _tested(*by_person(values_uv[..., index]), _topography(sites), is_papers)
            yield table.assign(measure=measure, band=band, unit="µV", kind="band")


def _component_effects(analysis: Analysis, is_papers: bool) -> Iterator[DataFrame]:
    components, design, by_person = analysis.components, analysis.design, analysis.by_person

    def amplitudes_uv(solution: Solution, band: str) -> FloatArray:
        return (
            solution.amplitudes_uv
            if is_papers
            else analysis.controlled_amplitudes_uv(solution, band)
        )

    for label in components.labels:
        sites = design.sites_of(label)
        factors = [_stimulus(analysis), _level(analysis), *_topography(sites)]
        for band in design.sorting.bands:
            if label not in components.shared(band):
                continue
            solutions = [components.sorted[group, band] for group in analysis.groups]
            parts_uv = [amplitudes_uv(part, band)[..., part.labels[label]] for part in solutions]
            table = _tested(*by_person(np.concatenate(parts_uv)[..., sites]), factors, is_papers)
            if components.joint:
                joint_uv = amplitudes_uv(components.joint[band], band)
                joint_uv = joint_uv[..., components.joint_factor(band, label)][..., sites]
                joint = _tested(*by_person(joint_uv), factors, is_papers)
                table["p_joint"] = joint["p"].where(table["by_group"])
            yield table.assign(measure=label, band=band, unit="µV")


def _rt_effects(analysis: Analysis, is_papers: bool) -> Iterator[DataFrame]:
    """The control is the sorting without the evoked part; pseudo-trials have no response."""
    sorting = analysis.design.sorting
    for measure, name in (("mean RT", "mean_rt_ms"), ("RT variability", "sd_rt_ms")):
        values_ms = analysis.stacked(name) if is_papers else analysis.stacked_controlled(name)
        values_ms, groups = analysis.by_person(values_ms)
        for index, stimulus in enumerate(sorting.stimuli):
            is_whole = np.isfinite(values_ms[:, :, index]).all(axis=(1, 2))
            members = np.array(groups)[is_whole].tolist()
            for band_index, band in enumerate(sorting.bands if is_whole.any() else ()):
                by_level_ms = values_ms[is_whole, band_index, index]
                table = _tested(by_level_ms, members, [_level(analysis)], is_papers)
                yield table.assign(measure=f"{stimulus} {measure}", band=band, unit="ms")


def _tested(
    values: FloatArray, groups: Sequence[str], factors: Sequence[Contrasts], is_papers: bool
) -> DataFrame:
    tests = planned_contrasts(values, groups, factors, pools_variances=is_papers)
    table = DataFrame(tests, columns=list(FTest._fields)).rename(columns={"f": "F"})
    kinds = [
        "level" if LEVEL in test.within else "group" if test.by_group else "other" for test in tests
    ]
    return table.drop(columns="within").assign(p_joint=np.nan, kind=kinds)


def _topography(sites: IntArray) -> list[Contrasts]:
    return [_SAGITTAL, _LATERAL if sites.shape[1] == 3 else {}]


def _stimulus(analysis: Analysis) -> Contrasts:
    stimuli = analysis.design.sorting.stimuli
    return {" − ".join(stimuli): (1, -1)} if len(stimuli) == 2 else {}


def _level(analysis: Analysis) -> Contrasts:
    return {LEVEL: linear_trend(analysis.design.sorting.n_levels)}
