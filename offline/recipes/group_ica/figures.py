"""The group ICA recipe's figures."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from offline.cohort.figures import colour, draw_map, draw_means, legend_above
from offline.group_ica.model import GroupICA
from offline.head.images import draw_slices
from offline.recipes._figures import panels
from offline.recipes.group_ica.decomposition import STABLE_IQ
from p3core.arrays import FloatArray
from p3core.text.report_page import plot_text

_COLUMNS = 5


class WaveRow(NamedTuple):
    name: str
    waves_uv: dict[str, FloatArray]
    """(n_participants, n_columns, n_times) by group."""
    shaded: list[slice]


def stability(models: Mapping[int, GroupICA]) -> Figure:
    figure, grid = panels(1, 1, height_in=2.3, width_in=6)
    axes = grid[0, 0]
    axes.axhline(STABLE_IQ, color="0.7", linewidth=0.8, linestyle="--")
    for index, (order, model) in enumerate(models.items()):
        ranked = -np.sort(-np.nan_to_num(model.stability))
        axes.plot(
            range(1, order + 1),
            ranked,
            "o-",
            color=colour(index),
            ms=4,
            label=f"{order} components",
        )
    axes.set(xlabel="Components, from the most stable", ylabel="Stability (Iq)", ylim=(0, 1.03))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(fontsize=8, frameon=False, loc="upper center", ncols=6)
    return figure


def components(
    titles: Sequence[str],
    maps_uv: FloatArray,
    waves_uv: Mapping[str, FloatArray],
    info: mne.Info,
    times_ms: FloatArray,
) -> Figure:
    """Draw (k, n_channels) maps, and their (k, n_participants, n_times) waves by condition."""
    n_columns = min(_COLUMNS, len(titles))
    n_rows = -(-len(titles) // n_columns)
    figure, grid = panels(2 * n_rows, n_columns, height_in=1.5, width_in=2.6, gaps_in=(0.45, 0.35))
    pairs = list(zip(grid[::2].ravel(), grid[1::2].ravel(), strict=True))
    for index, (title, (above, below)) in enumerate(zip(titles, pairs, strict=False)):
        draw_map(above, maps_uv[index], info)
        above.set_title(plot_text(title), fontsize=9)
        draw_means(below, times_ms, {name: waves[index] for name, waves in waves_uv.items()})
        below.set_xlabel("Time (ms)" * (index >= len(titles) - n_columns), fontsize=9)
    for above, below in pairs[len(titles) :]:
        above.set_axis_off()
        below.set_axis_off()
    for axes in grid[1::2, 0]:
        axes.set_ylabel("Voltage (µV)", fontsize=9)
    legend_above(figure, grid[1, 0], list(waves_uv))
    return figure


def group_waves(rows: Sequence[WaveRow], titles: Sequence[str], times_ms: FloatArray) -> Figure:
    figure, grid = panels(
        len(rows), len(titles), height_in=1.9, sharex=True, sharey="row", gaps_in=(0.35, 0.2)
    )
    half_step_ms = (times_ms[1] - times_ms[0]) / 2
    for row, line in zip(rows, grid, strict=True):
        for column, axes in enumerate(line):
            draw_means(
                axes, times_ms, {name: wave[:, column] for name, wave in row.waves_uv.items()}
            )
            for stretch in row.shaded:
                start_ms, end_ms = times_ms[stretch][[0, -1]]
                axes.axvspan(start_ms - half_step_ms, end_ms + half_step_ms, color="0.88", lw=0)
        line[0].set_ylabel(f"{row.name} (µV)", fontsize=9)
    for title, top, bottom in zip(titles, grid[0], grid[-1], strict=True):
        top.set_title(plot_text(title), fontsize=10)
        bottom.set_xlabel("Time (ms)", fontsize=9)
    legend_above(figure, grid[0, 0], list(rows[0].waves_uv))
    return figure


def brain_rows(images: Mapping[str, FloatArray], unit: str, *, is_signed: bool = False) -> Figure:
    figure, grid = panels(
        len(images),
        3,
        height_in=2.1,
        width_in=2.5,
        width_ratios=(1.25, 1, 0.86),
        gaps_in=(0.1, 0.3),
    )
    for row, (title, values) in zip(grid, images.items(), strict=True):
        image = draw_slices(row, values, is_signed)
        row[0].text(-0.1, 0.5, title, transform=row[0].transAxes, ha="right", va="center")
        scale = row[-1].inset_axes((1.1, 0.1, 0.07, 0.8))
        figure.colorbar(image, cax=scale, label=unit).ax.tick_params(labelsize=8)
    return figure


def peaks_against_rt(
    peaks: Mapping[str, DataFrame],
    rts_ms: Mapping[str, FloatArray],
    is_flagged: Callable[[str], bool],
) -> Figure:
    figure, grid = panels(len(rts_ms), len(peaks), width_in=2.8, sharey="row")
    for row, (task, values_ms) in zip(grid, rts_ms.items(), strict=True):
        for axes, (name, table) in zip(row, peaks.items(), strict=True):
            groups = table.assign(rt_ms=values_ms).groupby("group", sort=False)
            is_doubtful = (
                table["peak_at_edge"] | table["participant_id"].map(is_flagged)
            ).to_numpy()
            doubtful = table["peak_uv"][is_doubtful], values_ms[is_doubtful]
            axes.plot(*doubtful, "x", color="black", markersize=7, zorder=3)
            for index, (_, part) in enumerate(groups):
                axes.plot(part["peak_uv"], part["rt_ms"], "o", color=colour(index), markersize=4)
            axes.set_xlabel(f"{name} peak (µV)", fontsize=9)
        row[0].set_ylabel(plot_text(f"RT, {task} (ms)"), fontsize=9)
    legend_above(figure, grid[0, 0], [str(group) for group, _ in groups])
    return figure
