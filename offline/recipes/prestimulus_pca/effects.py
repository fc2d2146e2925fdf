"""The planned contrasts (De Blasio and Barry 2018, section 2.5)."""

from collections.abc import Iterator, Sequence

import numpy as np
from pandas import DataFrame, concat

from offline.recipes.prestimulus_pca.analysis import Analysis
from offline.statistics.contrasts import Contrasts, FTest, linear_trend, planned_contrasts
from offline.statistics.fdr import fdr_adjusted
from p3core.arrays import FloatArray, IntArray

LEVEL = "linear level"
_SAGITTAL = {"F − P": (1, 0, -1), "C − F/P": (-0.5, 1, -0.5)}
_LATERAL = {"L − R": (1, 0, -1), "M − L/R": (-0.5, 1, -0.5)}
_COLUMNS = [
    *("measure", "effect", "band", "estimate", "unit", "F", "df_effect", "df_error", "p"),
    *("partial_eta_squared", "p_fdr", "p_joint_fdr", "significant", "kind"),
]


def effect_table(analysis: Analysis, alpha: float) -> DataFrame:
    """Return a row per measure, effect and band. `kind` is 'band', 'level', 'group' or 'other'.

    Separate PCAs measure each group with a ruler of its own, and the rulers' errors are no part
    of the error term. So a difference between groups counts only if a joint PCA shows it too.
    """
    parts = [*_band_effects(analysis), *_component_effects(analysis), *_rt_effects(analysis)]
    table = concat(parts, ignore_index=True)
    families = table.groupby(["measure", "effect"], sort=False)
    table["p_fdr"] = families["p"].transform(fdr_adjusted)
    table["p_joint_fdr"] = families["p_joint"].transform(fdr_adjusted)
    table["significant"] = (table["p_fdr"] < alpha) & ~(table["p_joint_fdr"] >= alpha)
    order = np.argsort(families.ngroup().to_numpy(), kind="stable")
    return table.iloc[order][_COLUMNS].reset_index(drop=True)


def trial_count_effects(analysis: Analysis) -> DataFrame:
    """Do groups or stimuli differ in their trials per level?"""
    counts = analysis.stacked("n_accepted") // analysis.design.sorting.n_levels
    table = _tested(counts.astype(float), analysis.memberships, [_stimulus(analysis)])
    return table.drop(columns=["p_joint", "kind", "by_group"])


def _band_effects(analysis: Analysis) -> Iterator[DataFrame]:
    sites = analysis.design.sites
    for measure, name in (("band amplitude", "bands_uv"), ("band variability", "sd_bands_uv")):
        values_uv = analysis.stacked(name).mean(axis=1)[:, sites]
        for index, band in enumerate(analysis.design.sorting.bands):
            table = _tested(values_uv[..., index], analysis.memberships, _topography(sites))
            yield table.assign(measure=measure, band=band, unit="µV", kind="band")


def _component_effects(analysis: Analysis) -> Iterator[DataFrame]:
    components, design = analysis.components, analysis.design
    for label in components.labels:
        sites = design.sites_of(label)
        factors = [_stimulus(analysis), _level(analysis), *_topography(sites)]
        for band in design.sorting.bands:
            if label not in components.shared(band):
                continue
            values_uv = np.concatenate(components.amplitudes_uv(band, label))
            table = _tested(values_uv[..., sites], analysis.memberships, factors)
            if components.joint:
                joint_uv = components.joint_amplitudes_uv(band, label)[..., sites]
                joint = _tested(joint_uv, analysis.memberships, factors)
                table["p_joint"] = joint["p"].where(table["by_group"])
            yield table.assign(measure=label, band=band, unit="µV")


def _rt_effects(analysis: Analysis) -> Iterator[DataFrame]:
    sorting, groups = analysis.design.sorting, np.array(analysis.memberships)
    for measure, name in (("mean RT", "mean_rt_ms"), ("RT variability", "sd_rt_ms")):
        values_ms = analysis.stacked(name)
        for index, stimulus in enumerate(sorting.stimuli):
            is_whole = np.isfinite(values_ms[:, :, index]).all(axis=(1, 2))
            for band_index, band in enumerate(sorting.bands if is_whole.any() else ()):
                by_level_ms = values_ms[is_whole, band_index, index]
                table = _tested(by_level_ms, groups[is_whole].tolist(), [_level(analysis)])
                yield table.assign(measure=f"{stimulus} {measure}", band=band, unit="ms")


def _tested(values: FloatArray, groups: Sequence[str], factors: Sequence[Contrasts]) -> DataFrame:
    tests = planned_contrasts(values, groups, factors)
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
