"""The thesis's figures."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.figure import Figure

from offline.cohort.figures import colour, draw_map
from offline.pca.figures import draw_loadings
from offline.recipes._figures import draw_means, panels
from offline.recipes.csd_pca.analysis import Solution
from p3core.arrays import FloatArray
from p3core.text.report_page import plot_text

_FACTORS_PER_ROW = 3


def grand_averages(
    solutions: Sequence[Solution], conditions: Sequence[str], times_ms: FloatArray
) -> Figure:
    figure, grid = panels(len(solutions), len(conditions), height_in=2.1, sharex=True, sharey="row")
    for row, solution in zip(grid, solutions, strict=True):
        row[0].set_ylabel(f"{solution.kind.name} ({solution.kind.unit})")
        for axes, waves in zip(row, solution.grand_averages, strict=True):
            axes.plot(times_ms, waves.T, color=colour(1), linewidth=0.5, alpha=0.6)
            axes.set_xlim(times_ms[0], times_ms[-1])
    for top, bottom, condition in zip(grid[0], grid[-1], conditions, strict=True):
        top.set_title(plot_text(condition))
        bottom.set_xlabel("Time (ms)")
    return figure


def loadings(solutions: Sequence[Solution], times_ms: FloatArray) -> Figure:
    figure, grid = panels(
        len(solutions), 1, height_in=2.6, width_in=7.5, gaps_in=(0, 0.3), sharex=True
    )
    for axes, solution in zip(grid[:, 0], solutions, strict=True):
        marked = {
            index: (temporal_name(solution, index, times_ms), colour(place))
            for place, index in enumerate(solution.steps)
        }
        draw_loadings(axes, times_ms, solution.loadings, marked)
        axes.set_ylabel(f"{solution.kind.name} loading ({solution.kind.unit})")
    grid[-1, 0].set_xlabel("Time (ms)")
    return figure


def temporal_name(solution: Solution, index: int, times_ms: FloatArray) -> str:
    return f"T{index + 1}, {times_ms[solution.loadings[:, index].argmax()]:.0f} ms"


def reconstructions(
    solution: Solution,
    pairs: Sequence[tuple[int, int]],
    conditions: Sequence[str],
    info: mne.Info,
    times_ms: FloatArray,
) -> Figure:
    """Draw each (temporal, spatial) pair's map, and its waveform at its peak channel."""
    n_columns = min(len(pairs), _FACTORS_PER_ROW)
    figure, grid = panels(
        -(-len(pairs) // n_columns),
        2 * n_columns,
        height_in=1.5,
        width_in=1.7,
        width_ratios=[1, 2] * n_columns,
        gaps_in=(0.35, 0.55),
    )
    cells = grid.reshape(-1, 2)
    for (head, axes), (temporal, spatial) in zip(cells, pairs, strict=False):
        step = solution.steps[temporal]
        peak = int(step.channels[spatial])
        amplitudes = step.amplitudes[:, spatial].reshape(-1, len(conditions))
        waves = amplitudes.T[..., np.newaxis] * step.time_course / step.time_course.max()
        scores = step.scores[:, spatial].reshape(-1, len(conditions)).mean(axis=0)
        draw_map(head, step.maps[:, spatial] * scores[np.abs(scores).argmax()], info)
        head.set_position(head.get_position().translated(-0.015, 0))  # Clear of the ticks' labels.
        draw_means(axes, times_ms, dict(zip(conditions, waves, strict=True)))
        title = f"T{temporal + 1}-S{spatial + 1} at {info.ch_names[peak]} ({solution.kind.unit})"
        axes.set_title(plot_text(title), fontsize=9)
    for axes in cells[len(pairs) :].ravel().tolist():
        axes.set_axis_off()
    for axes in cells[max(len(pairs) - n_columns, 0) : len(pairs), 1]:
        axes.set_xlabel("Time (ms)", fontsize=9)
    figure.legend(
        cells[0, 1].lines[-len(conditions) :],
        map(plot_text, conditions),
        loc="upper center",
        ncols=6,
        fontsize=8,
        frameon=False,
    )
    return figure
