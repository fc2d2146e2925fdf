"""The dipole recipe's figures."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from pandas import DataFrame

from offline.cohort.figures import colour, draw_means, legend_above
from offline.dipoles.rules import COMPONENTS, Model
from offline.dipoles.topography import ComponentName
from offline.head.images import VIEWS, draw_anatomy
from offline.recipes._figures import panels
from offline.recipes.dipoles.scores import Plan, Scored
from p3core.arrays import FloatArray
from p3core.channels import MIDLINE
from p3core.text.report_page import plot_text

_COLUMNS = 6
_MARGIN_MS = 200


def grand_averages(
    results: Mapping[str, Scored],
    midline_uv: Mapping[str, FloatArray],
    times_ms: FloatArray,
    plan: Plan,
) -> Figure:
    """`midline_uv` is (n_participants, 3, n_times) by group."""
    figure, grid = panels(len(results), 3, sharex=True, gaps_in=(0.65, 0.4))
    for row, (group, scored) in zip(grid, results.items(), strict=True):
        by_site = dict(zip(MIDLINE, midline_uv[group].swapaxes(0, 1), strict=True))
        draw_means(row[0], times_ms, by_site)
        if row[0] is grid[0, 0]:
            legend_above(figure, row[0], MIDLINE)
        row[0].set_ylabel("Voltage (µV)")
        row[0].set_title(plot_text(group), fontsize=10)
        models = {
            "One dipole": scored.dipoles.one_dipole,
            "Two dipoles": scored.dipoles.two_dipoles,
        }
        for axes, (name, model) in zip(row[1:], models.items(), strict=True):
            _draw_activity(axes, model, times_ms, plan)
            axes.set_title(f"{name}: {100 * model.residual_variance:.1f} % left", fontsize=10)
            axes.set_ylabel("Moment (nA·m)")
        row[2].legend(fontsize=8, frameon=False)
    for axes in grid[-1]:
        axes.set_xlabel("Time (ms)")
    return figure


def individuals(results: Mapping[str, Scored], times_ms: FloatArray, plan: Plan) -> Figure:
    """All share one pair of axes, which is much faster. Each is scaled to its own maximum."""
    n_columns, (start_ms, end_ms) = min(_COLUMNS, len(results)), plan.rules.window_ms
    n_rows = -(-len(results) // n_columns)
    figure, grid = panels(1, 1, height_in=1.1 * n_rows + 0.6, width_in=1.6 * n_columns)
    axes, is_shown = (
        grid[0, 0],
        (times_ms >= start_ms - _MARGIN_MS) & (times_ms <= end_ms + _MARGIN_MS),
    )
    first_ms, last_ms = times_ms[is_shown][[0, -1]]
    width_ms = 1.1 * (last_ms - first_ms)
    for place, (name, scored) in enumerate(results.items()):
        model, x_ms, y = (
            scored.dipoles.combined,
            place % n_columns * width_ms,
            -1.5 * (place // n_columns),
        )
        shown_nam = model.activity_nam[:, is_shown]
        top_nam = shown_nam.max() or 1
        axes.add_artist(Rectangle((x_ms + start_ms, y), end_ms - start_ms, 1, color="0.93", lw=0))
        axes.plot([x_ms + first_ms, x_ms + last_ms], [y, y], color="0.7", linewidth=0.8)
        for activity_nam, (_, shade) in zip(shown_nam, _styles(model), strict=True):
            axes.plot(x_ms + times_ms[is_shown], y + activity_nam / top_nam, color=shade, lw=1.1)
        for component, found in model.components.items():
            _draw_peak(axes, component, x_ms + found.latency_ms, y + found.amplitude_nam / top_nam)
        title = plot_text(f"{name[-16:]}: {top_nam:.0f} nA·m")
        axes.text(x_ms + (first_ms + last_ms) / 2, y + 1.1, title, size=8, ha="center")
    axes.set_xticks([start_ms, end_ms])
    axes.set(yticks=[], xlim=(first_ms, first_ms + n_columns * width_ms), ylim=(y, 1.3))
    axes.spines["left"].set_visible(False)
    axes.spines["bottom"].set_bounds(first_ms, last_ms)
    axes.set_xlabel("Time (ms)", fontsize=9, x=0.46 / n_columns)
    return figure


def places(found: DataFrame, is_flagged: Callable[[str], bool]) -> Figure:
    figure, grid = panels(
        1, 3, height_in=2.3, width_in=2.6, width_ratios=(1.25, 1, 0.86), gaps_in=(0.1, 0)
    )
    mni_mm = found[["x_mm", "y_mm", "z_mm"]].to_numpy(float)
    is_doubtful = found["participant_id"].map(is_flagged).to_numpy(bool)
    draw_anatomy(grid[0], np.median(mni_mm, axis=0))
    for axes, view in zip(grid[0], VIEWS, strict=True):
        axes.plot(*mni_mm[is_doubtful][:, view].T, "x", color="black", markersize=8, zorder=3)
        for index, name in enumerate(COMPONENTS):
            own_mm = mni_mm[found["component"] == name][:, view]
            axes.plot(*own_mm.T, "o", color=colour(index), markeredgecolor="white", markersize=6)
    legend_above(figure, grid[0, 0], COMPONENTS)
    return figure


def latencies(people: DataFrame) -> Figure:
    figure, grid = panels(1, 2, height_in=3.2, width_in=4.2, sharey=True)
    by_method, by_ratio = grid[0]
    for index, (group, part) in enumerate(people.groupby("group", sort=False)):
        style = {"color": colour(index), "markersize": 4, "linewidth": 0.6, "alpha": 0.8}
        pairs_ms = part[["conventional_latency_ms", "p3b_latency_ms"]].to_numpy().T
        by_method.plot(np.array([0, 1]) + 0.03 * index, pairs_ms, "o-", **style)
        points = part[["ratio", "conventional_latency_ms"]].dropna().to_numpy().T
        by_ratio.plot(*points, "o", label=" " + plot_text(str(group)), **style)
        if len(set(points[0])) > 2:
            line = np.polynomial.Polynomial.fit(points[0], points[1], 1)
            by_ratio.plot(*line.linspace(2), color=colour(index))
    by_method.set_xticks([0, 1], ["conventional", "dipoles"])
    by_method.set(xlim=(-0.3, 1.3), ylabel="P3b latency (ms)")
    by_ratio.set(xlabel="P3a / P3b amplitude ratio", ylabel="Conventional latency (ms)")
    by_ratio.legend(fontsize=8, frameon=False)
    if people["ratio"].isna().all():
        by_ratio.set_xticks([])
        by_ratio.text(0.5, 0.5, "Nobody has both.", ha="center", transform=by_ratio.transAxes)
    return figure


def _draw_activity(axes: Axes, model: Model, times_ms: FloatArray, plan: Plan) -> None:
    axes.axvspan(*plan.rules.window_ms, color="0.93", linewidth=0)
    for activity_nam, (label, shade) in zip(model.activity_nam, _styles(model), strict=True):
        axes.plot(times_ms, activity_nam, color=shade, linewidth=1.1, label=label)
    for name, found in model.components.items():
        _draw_peak(axes, name, found.latency_ms, found.amplitude_nam)
    axes.set_ylim(0, 1.1 * model.activity_nam.max())


def _styles(model: Model) -> list[tuple[str, str]]:
    if len(model.activity_nam) == 1:
        return [("single", "0.3")]
    return [("frontal", colour(0)), ("posterior", colour(1))]


def _draw_peak(axes: Axes, name: ComponentName, x: float, y: float) -> None:
    axes.plot(x, y, "o", color=colour(COMPONENTS.index(name)), markeredgecolor="k", ms=5)
