"""The recipe's figures."""

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.figures import colour, draw_map
from offline.cohort.flags import Flag, flagged_rows
from offline.cohort.output import Output
from offline.recipes._figures import draw_means, panels
from offline.recipes.fss.extraction import Extracted, Plan
from p3core.arrays import FloatArray, window_slice
from p3core.signal.measures import subtract_baseline
from p3core.text.report_page import plot_text

_LABELS = {
    "peak_uv": "peak (µV)",
    "peak_latency_ms": "latency (ms)",
    "cv_peak_uv": "cross-validated peak (µV)",
}
_ALPHA = 0.05
_MOST_POINTS = 200


def discrepancy_check(
    cohort: Cohort, extracted: Extracted, groups: dict[str, list[str]], component: str, plan: Plan
) -> Figure:
    """A row per group: the ERP, the back-projection and their difference, each with a map."""
    times_ms, info = cohort.times_ms, cohort.info
    by_id = {participant.id: participant for participant in cohort.participants}
    condition = cohort.conditions.index(plan.conditions[component])
    peak_window = window_slice(times_ms, plan.source.peak_window_ms)
    step = -(-len(times_ms) // _MOST_POINTS)
    figure, grid = panels(
        len(groups), 6, height_in=1.7, width_ratios=[2, 1] * 3, gaps_in=(0.3, 0.6)
    )
    for row, (name, ids) in zip(grid, groups.items(), strict=True):
        erp_uv, projection_uv = np.zeros((2, len(cohort.channel_names), len(times_ms)))
        for one in ids:
            erp_uv += by_id[one].averages_uv()[condition] / len(ids)
            projection_uv += extracted[one][component].projection_uv / len(ids)
        erp_uv = subtract_baseline(erp_uv, times_ms, plan.source.baseline_ms)
        peak = peak_window.start + projection_uv[:, peak_window].max(axis=0).argmax()
        extreme_uv = np.abs(erp_uv[:, peak]).max()
        views = {
            "ERP": erp_uv,
            "back-projection": projection_uv,
            "discrepancy": erp_uv - projection_uv,
        }
        for axes, map_axes, (title, waves_uv) in zip(
            row[::2], row[1::2], views.items(), strict=True
        ):
            axes.sharey(grid[0, 0])
            axes.axvspan(*plan.source.window_of(component), color="0.92")
            axes.plot(times_ms[::step], waves_uv.T[::step], color=colour(1), linewidth=0.5)
            axes.set_xlim(times_ms[0], times_ms[-1])
            axes.set_title(title, fontsize=9)
            draw_map(map_axes, waves_uv[:, peak], info, (-extreme_uv, extreme_uv))
            map_axes.set_title(f"{times_ms[peak]:.0f} ms\n±{extreme_uv:.1f} µV", fontsize=7)
        row[0].set_ylabel(f"{plot_text(name)} (µV)", fontsize=9)
    for axes in grid[-1, ::2]:
        axes.set_xlabel("Time (ms)", fontsize=9)
    return figure


def fitted_against_held_out(
    scores: DataFrame, groups: dict[str, list[str]], plan: Plan, output: Output
) -> Figure:
    components = scores.groupby("component", sort=False)
    figure, grid = panels(1, len(components), height_in=2.8, sharex=True, sharey=True)
    for axes, (component, part) in zip(grid[0], components, strict=True):
        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.axline((0, 0), slope=1, color="0.8", linewidth=0.8)
        members = [part[part["participant_id"].isin(ids)] for ids in groups.values()]
        dots = [
            axes.scatter(one["fitted_peak_uv"], one["cv_peak_uv"], s=14, color=colour(index))
            for index, one in enumerate(members)
        ]
        doubtful = part[flagged_rows(part, _flags(output))]
        axes.plot(
            doubtful["fitted_peak_uv"], doubtful["cv_peak_uv"], "x", color="black", markersize=7
        )
        axes.set_title(plot_text(plan.title(str(component))), fontsize=10)
        axes.set_xlabel(f"Fitted {_LABELS['peak_uv']}", fontsize=9)
    grid[0, 0].set_ylabel("Cross-validated peak (µV)", fontsize=9)
    if len(groups) > 1:
        names = map(plot_text, groups)
        figure.legend(dots, names, loc="outside upper center", ncols=3, fontsize=8, frameon=False)
    return figure


def peak_boxes(
    scores: DataFrame, groups: dict[str, list[str]], measures: list[str], plan: Plan, output: Output
) -> Figure:
    components = scores.groupby("component", sort=False)
    figure, grid = panels(len(components), len(measures), height_in=2.1)
    for row, (component, part) in zip(grid, components, strict=True):
        doubtful_ids = part["participant_id"][flagged_rows(part, _flags(output))]
        for axes, measure in zip(row, measures, strict=True):
            values = [part.set_index("participant_id").loc[ids, measure] for ids in groups.values()]
            axes.boxplot(
                values,
                tick_labels=list(map(plot_text, groups)),
                widths=0.6,
                showfliers=False,
                medianprops={"color": "black"},
            )
            for index, one in enumerate(values):
                places = index + 1 + np.linspace(-0.2, 0.2, len(one))
                axes.scatter(places, one, s=12, color=colour(index), zorder=3)
                is_doubtful = one.index.isin(doubtful_ids)
                axes.plot(places[is_doubtful], one[is_doubtful], "x", color="black", zorder=4)
            title = plot_text(plan.title(str(component)))
            axes.set_title(f"{title} {_LABELS[measure]}", fontsize=9)
    return figure


def _flags(output: Output) -> list[Flag]:
    """Those of single participants; one of the whole source would cross out every dot."""
    return [flag for flag in output.flags if flag.participant_id and flag.holds_in("fss")]


def pointwise_waves(
    times_ms: FloatArray,
    waves_uv: dict[tuple[str, str], dict[str, FloatArray]],
    tests: DataFrame,
    plan: Plan,
) -> Figure:
    """`waves_uv` holds (n_members, n_times) by (component, signal) and group."""
    n_components = len({component for component, _ in waves_uv})
    n_signals = len(waves_uv) // n_components
    n_pairs = len(tests.groupby(["first", "second"]))
    heights_in = [1.5, 0.15 * n_pairs + 0.05]
    figure, grid = panels(
        2 * n_signals,
        n_components,
        height_in=sum(heights_in) / 2 + 0.2,
        width_in=4.7,
        height_ratios=heights_in * n_signals,
        sharex=True,
        gaps_in=(1.3, 0.25),
    )
    for axes, bars, ((component, signal), groups) in zip(
        grid[::2].T.ravel().tolist(), grid[1::2].T.ravel().tolist(), waves_uv.items(), strict=True
    ):
        draw_means(axes, times_ms, groups, legend=axes is grid[0, 0])
        axes.set_title(plot_text(f"{plan.title(component)}, {signal}"), fontsize=9)
        axes.set_ylabel("Voltage (µV)", fontsize=9)
        own = tests[(tests["component"] == component) & (tests["signal"] == signal)]
        pairs = own.groupby(["first", "second"], sort=False)
        for place, (_, pair) in enumerate(pairs):
            for column, shade in [("p", "0.75"), ("p_fdr", "black")]:
                marked_ms = pair.loc[pair[column] < _ALPHA, "time_ms"]
                bars.vlines(marked_ms, place - 0.3, place + 0.3, color=shade, linewidth=1.2)
        labels = [plot_text(f"{first} – {second}") for (first, second), _ in pairs]
        bars.set_yticks(range(n_pairs), labels, fontsize=7)
        bars.set_ylim(n_pairs - 0.5, -0.5)
    for axes in grid[-1]:
        axes.set_xlabel("Time (ms)", fontsize=9)
    return figure
