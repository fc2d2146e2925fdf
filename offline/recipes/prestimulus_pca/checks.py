"""Whether the sorting did what it should (the paper's Table 2, and sections S2 to S4)."""

from itertools import combinations, permutations, product

import numpy as np
from pandas import DataFrame
from scipy.stats import linregress

from offline.pca.congruence import congruence, verdict
from offline.recipes.prestimulus_pca.analysis import Analysis
from offline.recipes.prestimulus_pca.components import Solution
from p3core.arrays import FloatArray


def linearity(analysis: Analysis) -> DataFrame:
    """The straight line through each group's mean amplitudes of the sorting band."""
    sorting, means_uv = analysis.design.sorting, analysis.group_means("level_bands_uv")
    rows = []
    for (b, band), (g, group), (s, stimulus) in product(
        enumerate(sorting.bands), enumerate(analysis.groups), enumerate(sorting.stimuli)
    ):
        levels = np.arange(1, sorting.n_levels + 1)
        line = linregress(levels, means_uv[g, b, s, :, b], alternative="greater")
        rows.append((band, group, stimulus, line.slope, 100 * line.rvalue**2, *line[2:4]))
    columns = ["band", "group", "stimulus", "uv_per_level", "variance_percent", "r", "p_one_tailed"]
    return DataFrame(rows, columns=columns)


def covariation(analysis: Analysis) -> DataFrame:
    """How far another band rises with the sorting band, across the levels."""
    sorting, amplitudes_uv = analysis.design.sorting, analysis.stacked("level_bands_uv")
    centred_uv = amplitudes_uv - amplitudes_uv.mean(axis=3, keepdims=True)
    rows = []
    for ((b, band), (o, other)), group, (s, stimulus) in product(
        permutations(enumerate(sorting.bands), 2), analysis.groups, enumerate(sorting.stimuli)
    ):
        is_member = np.array(analysis.memberships) == group
        own_uv = centred_uv[is_member, b, s]
        covariances = (own_uv[..., b] * own_uv[..., o]).sum(axis=1) / (sorting.n_levels - 1)
        sd = covariances.std(ddof=1) if len(covariances) > 1 else np.nan
        means_uv = amplitudes_uv[is_member, b, s].mean(axis=0)
        line = linregress(means_uv[:, b], means_uv[:, o])
        rows.append((band, other, group, stimulus, covariances.mean(), sd, *line[:2]))
    names = ["band", "other_band", "group", "stimulus"]
    return DataFrame(
        rows, columns=[*names, "mean_covariance_uv2", "sd_covariance_uv2", "slope", "intercept_uv"]
    )


def phase_locked_overlap(analysis: Analysis) -> DataFrame:
    """How much smaller the average window's spectrum is than single trials', by site and bin."""
    spectra_uv = analysis.group_means("spectra_uv").mean(axis=1)
    locked_uv = analysis.group_means("locked_spectra_uv").mean(axis=1)
    # Averaging n windows of activity that is not phase-locked leaves 1 / √n of its amplitude.
    left = (analysis.stacked("n_accepted") ** -0.5).mean(axis=1)
    rows = []
    for group, single_uv, average_uv in zip(analysis.groups, spectra_uv, locked_uv, strict=True):
        is_live = single_uv > 0
        percent = 100 * (1 - average_uv[is_live] / single_uv[is_live])
        expected = 100 * (1 - left[np.array(analysis.memberships) == group].mean())
        rows.append((group, percent.mean(), percent.min(), percent.max(), expected))
    columns = ["mean_reduction_percent", "least_percent", "most_percent", "without_overlap_percent"]
    return DataFrame(rows, columns=["group", *columns])


def congruences(analysis: Analysis) -> DataFrame:
    """Each component against itself in the other groups and bands, and in the unsorted averages."""
    components, rows = analysis.components, []
    for label in components.labels:
        having = {key: part for key, part in components.sorted.items() if label in part.labels}
        for (one, first), (other, second) in combinations(having.items(), 2):
            if one[0] == other[0] or one[1] == other[1]:
                alike = _likeness(first, first.labels[label], second, second.labels[label])
                kind = "bands" if one[0] == other[0] else "groups"
                rows.append((label, kind, ", ".join(one), ", ".join(other), *alike))
        for (group, band), part in having.items():
            index, plain = part.labels[label], components.plain[group]
            alike = _likeness(part, index, plain, plain.most_like(part.loadings_uv[:, index]))
            rows.append((label, "sorting", f"{group}, {band}", f"{group}, unsorted", *alike))
    columns = ["component", "across", "first", "second", "congruence", "verdict", "topography_r"]
    return DataFrame(rows, columns=columns)


def _likeness(first: Solution, one: int, second: Solution, other: int) -> tuple[float, str, float]:
    coefficient = float(congruence(first.loadings_uv[:, one], second.loadings_uv[:, other]))
    maps_uv = first.topographies_uv[..., one], second.topographies_uv[..., other]
    return coefficient, verdict(coefficient), float(congruence(*map(_centred, maps_uv)))


def _centred(values: FloatArray) -> FloatArray:
    return values.ravel() - values.mean()
