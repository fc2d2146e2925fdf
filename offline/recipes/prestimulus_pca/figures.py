"""The paper's figures."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import make_interp_spline

from offline.cohort.figures import (
    colour,
    legend_above,
    standard_error,
)
from offline.pca.figures import draw_loadings
from offline.recipes._figures import draw_means, map_grid, panels
from offline.recipes.prestimulus_pca.analysis import Analysis
from offline.recipes.prestimulus_pca.levels import frequencies_hz
from p3core.arrays import FloatArray
from p3core.text.report_page import plot_text

_OUTER_SHARE = 0.3


def level_ranges(n_levels: int) -> dict[str, slice]:
    """Low, middle and high: of 10 levels, 1 to 3, 4 to 7 and 8 to 10."""
    outer = round(_OUTER_SHARE * n_levels)
    edges = (0, outer, n_levels - outer, n_levels)
    return {name: slice(*edges[at : at + 2]) for at, name in enumerate(("low", "middle", "high"))}


def spectra(analysis: Analysis) -> Figure:
    midline, bins_hz = analysis.design.midline, frequencies_hz(analysis.design.sorting)
    figure, grid = panels(1, len(midline), sharey=True)
    for name, style, suffix in (("spectra_uv", "-", ""), ("locked_spectra_uv", "--", ", locked")):
        groups_uv = _by_group(analysis, analysis.stacked(name).mean(axis=1))
        for axes, channel in zip(grid[0], midline, strict=True):
            for index, (group, cases_uv) in enumerate(groups_uv.items()):
                mean_uv, error_uv = (
                    cases_uv[:, channel].mean(0),
                    standard_error(cases_uv[:, channel]),
                )
                band_uv = mean_uv - error_uv, mean_uv + error_uv
                axes.fill_between(bins_hz, *band_uv, color=colour(index), alpha=0.2, linewidth=0)
                look = {"color": colour(index), "label": plot_text(group) + suffix}
                axes.plot(bins_hz, mean_uv, style, **look)
            axes.set(
                title=plot_text(analysis.design.info.ch_names[channel]), xlabel="Frequency (Hz)"
            )
    grid[0, 0].set(ylabel="Amplitude (µV)", ylim=(0, None))
    grid[0, -1].legend(fontsize=8, frameon=False)
    return figure


def band_maps(analysis: Analysis) -> Figure:
    bands = analysis.design.sorting.bands
    fields = [analysis.group_means(name).mean(axis=1) for name in ("bands_uv", "sd_bands_uv")]
    values_uv = np.concatenate(fields, axis=-1).transpose(0, 2, 1)
    columns = [f"{band}, {kind}" for kind in ("mean", "SD") for band in bands]
    rows, values_uv = _with_difference(list(analysis.groups), values_uv)
    return map_grid(values_uv, analysis.design.info, rows, columns)


def level_amplitudes(analysis: Analysis) -> Figure:
    bands = analysis.design.sorting.bands
    means_uv = analysis.group_means("level_bands_uv").mean(axis=2)
    figure, grid = panels(1, len(bands), width_in=4.2, sharey=True)
    for sort, axes in enumerate(grid[0]):
        levels = np.arange(1, means_uv.shape[2] + 1)
        for index, group in enumerate(analysis.groups):
            for measured, band in enumerate(bands):
                look = {"color": colour(index), "label": plot_text(f"{group}, {band}")}
                style = "o-" if measured == sort else ":"
                axes.plot(levels, means_uv[index, sort, :, measured], style, markersize=3, **look)
        axes.set(title=plot_text(f"sorted by {bands[sort]}"), xlabel="Level", xticks=levels)
        axes.legend(fontsize=7, frameon=False)
    grid[0, 0].set_ylabel("Band amplitude (µV)")
    return figure


def stimulus_erps(analysis: Analysis) -> Figure:
    design = analysis.design
    erps_uv = analysis.stacked("plain_erps_uv")[:, :, design.midline]
    figure = _midline_erps(analysis, erps_uv, design.times_ms, design.sorting.stimuli)
    rts_ms = np.array([analysis.stacked(name) for name in ("mean_rt_ms", "sd_rt_ms")])
    rts_ms = rts_ms[:, :, 0].mean(axis=-1)
    for parietal, group in zip(figure.axes[2::3], analysis.groups, strict=True):
        for index, own_ms in enumerate(rts_ms[:, np.array(analysis.memberships) == group].T):
            if (is_whole := np.isfinite(own_ms).all(axis=1)).any():
                mean_ms, sd_ms = own_ms[is_whole].mean(axis=0)
                parietal.axvline(mean_ms, color=colour(index), linestyle="--", linewidth=0.8)
                parietal.axvspan(mean_ms - sd_ms, mean_ms + sd_ms, color=colour(index), alpha=0.1)
    return figure


def level_erps(analysis: Analysis, band: int) -> Figure:
    ranges, midline = level_ranges(analysis.design.sorting.n_levels), analysis.design.midline
    erps_uv = np.array(
        [analysis.controlled[one].erps_uv[band][:, :, midline] for one in analysis.ids]
    )
    means_uv = np.stack([erps_uv[:, :, part].mean(axis=(1, 2)) for part in ranges.values()], axis=1)
    times_ms = analysis.stacked_controlled("times_ms")[0]
    return _midline_erps(analysis, means_uv, times_ms, list(ranges))


def level_differences(analysis: Analysis) -> Figure:
    """High minus low levels: by the paper's method, in pseudo-trials, and controlled."""
    design, parietal = analysis.design, analysis.design.midline[-1]
    low, _, high = level_ranges(design.sorting.n_levels).values()
    times_ms, cases_uv = analysis.stacked_controlled("times_ms")[0], []
    for member in analysis.ids:
        controlled, papers_uv = analysis.controlled[member], analysis.levels[member].erps_uv
        papers_uv = make_interp_spline(design.times_ms, papers_uv[..., parietal, :], 1, axis=-1)
        ours_uv = controlled.pseudo_uv[..., parietal, :], controlled.erps_uv[..., parietal, :]
        erps_uv = np.array([papers_uv(times_ms), *ours_uv]).mean(axis=2)
        cases_uv.append(erps_uv[:, :, high].mean(axis=2) - erps_uv[:, :, low].mean(axis=2))
    names, bands = ("paper's method", "pseudo-trials", "controlled"), design.sorting.bands
    n_columns = min(len(bands), 4)
    figure, grid = panels(-(-len(bands) // n_columns), n_columns, width_in=4.2, sharey=True)
    for axes, band, waves_uv in zip(
        grid.ravel().tolist(), bands, np.transpose(cases_uv, (2, 1, 0, 3)), strict=False
    ):
        draw_means(axes, times_ms, dict(zip(names, waves_uv, strict=True)))
        axes.set(title=plot_text(f"Sorted by {band}"), xlabel="Time (ms)")
    for axes in grid.ravel().tolist()[len(bands) :]:
        axes.set_axis_off()
    grid[0, 0].set_ylabel(plot_text(f"High − low at {design.info.ch_names[parietal]} (µV)"))
    legend_above(figure, grid[0, 0], names)
    return figure


def loadings(analysis: Analysis) -> Figure:
    components, bands = analysis.components, analysis.design.sorting.bands
    colours = {label: colour(index) for index, label in enumerate(components.labels)}
    figure, grid = panels(
        len(bands),
        len(analysis.groups),
        height_in=2.6,
        width_in=5,
        sharex=True,
        sharey=True,
        gaps_in=(1.1, 0.4),
    )
    cells = grid.T.ravel().tolist()
    for axes, ((group, band), solution) in zip(cells, components.sorted.items(), strict=True):
        marked = {
            index: (f"{label} ({index + 1})", colours[label])
            for label, index in solution.labels.items()
        }
        draw_loadings(axes, analysis.design.times_ms, solution.loadings_uv, marked)
        axes.set_title(plot_text(f"{group}, {band}"), fontsize=10)
    for axes in grid[-1]:
        axes.set_xlabel("Time (ms)")
    for axes in grid[:, 0]:
        axes.set_ylabel("Loading (µV)")
    return figure


def component_maps(analysis: Analysis, band: str) -> Figure:
    labels, stimuli = analysis.components.shared(band), analysis.design.sorting.stimuli
    means_uv = [
        [part.mean(axis=(0, 2)) for part in analysis.components.amplitudes_uv(band, label)]
        for label in labels
    ]
    groups, maps_uv = _with_difference(list(analysis.groups), np.moveaxis(np.array(means_uv), 0, 2))
    rows = [f"{group}\n{stimulus}" for group in groups for stimulus in stimuli]
    return map_grid(np.concatenate(maps_uv), analysis.design.info, rows, labels)


def level_maps(analysis: Analysis, band: str) -> Figure:
    labels = analysis.components.shared(band)
    ranges = level_ranges(analysis.design.sorting.n_levels)
    solutions = [analysis.components.sorted[group, band] for group in analysis.groups]
    parts = [(one.labels, analysis.controlled_amplitudes_uv(one, band)) for one in solutions]
    pooled_uv = [np.concatenate([uv[..., own[name]] for own, uv in parts]) for name in labels]
    maps_uv = [
        [amplitudes_uv[:, :, part].mean(axis=(0, 1, 2)) for amplitudes_uv in pooled_uv]
        for part in ranges.values()
    ]
    return map_grid(np.array(maps_uv), analysis.design.info, list(ranges), labels)


def response_times(analysis: Analysis) -> Figure | None:
    """None if nobody has hits at every level."""
    sorting, groups = analysis.design.sorting, np.array(analysis.memberships)
    measures = {
        "Mean RT": analysis.stacked_controlled("mean_rt_ms"),
        "RT SD": analysis.stacked_controlled("sd_rt_ms"),
    }
    is_whole = np.isnan(measures["RT SD"]).sum(axis=(1, 3)) == 0
    if not is_whole.any():
        return None
    levels = np.arange(1, sorting.n_levels + 1)
    lines = [
        (f"{group}, {stimulus}", (groups == group) & is_whole[:, index], index)
        for group in analysis.groups
        for index, stimulus in enumerate(sorting.stimuli)
        if is_whole[groups == group, index].any()
    ]
    figure, grid = panels(2, len(sorting.bands), height_in=1.9, width_in=4.2, sharey="row")
    for row, (name, values_ms) in zip(grid, measures.items(), strict=True):
        row[0].set_ylabel(f"{name} (ms)")
        for band, axes in enumerate(row):
            for index, (title, members, stimulus) in enumerate(lines):
                look = {"color": colour(index), "label": plot_text(title), "markersize": 3}
                cases_ms = values_ms[members, band, stimulus]
                errors_ms = np.nan_to_num(standard_error(cases_ms))
                axes.errorbar(levels, cases_ms.mean(axis=0), errors_ms, fmt="o-", **look)
            axes.set_xticks(levels)
    for axes, title in zip(grid[1], sorting.bands, strict=True):
        axes.set_xlabel(plot_text(f"{title} level"))
    grid[0, 0].legend(fontsize=8, frameon=False)
    return figure


def _with_difference(groups: list[str], values: FloatArray) -> tuple[list[str], FloatArray]:
    if len(groups) != 2:
        return groups, values
    return [*groups, " − ".join(groups)], np.array([*values, values[0] - values[1]])


def _by_group(analysis: Analysis, values: FloatArray) -> dict[str, FloatArray]:
    return {group: values[np.array(analysis.memberships) == group] for group in analysis.groups}


def _midline_erps(
    analysis: Analysis, erps_uv: FloatArray, times_ms: FloatArray, names: Sequence[str]
) -> Figure:
    """`erps_uv` is (participant, name, midline site, time)."""
    figure, grid = panels(len(analysis.groups), 3, height_in=1.9, sharex=True, sharey=True)
    for row, (group, cases_uv) in zip(grid, _by_group(analysis, erps_uv).items(), strict=True):
        row[0].set_ylabel(plot_text(f"{group if len(grid) > 1 else 'Voltage'} (µV)"))
        for axes, waves_uv in zip(row, cases_uv.swapaxes(0, 2), strict=True):
            draw_means(axes, times_ms, dict(zip(names, waves_uv, strict=True)))
    for top, bottom, channel in zip(grid[0], grid[-1], analysis.design.midline, strict=True):
        top.set_title(plot_text(analysis.design.info.ch_names[channel]))
        bottom.set_xlabel("Time (ms)")
    legend_above(figure, grid[0, 0], names)
    return figure
