"""The figure on the first page, and the scatter plots of scores against covariates."""

import textwrap
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from offline.cohort import figures
from offline.cohort.cohort import Cohort
from offline.scoring.measures import is_of_usual_size
from offline.scoring.sites import Site
from offline.statistics.design import Design, Person
from offline.statistics.inference import arranged_scores, covariate_scores, levels_of
from offline.statistics.scores import Scores
from offline.statistics.units import unit_of
from p3core.text.report_page import plot_text

IsFlagged = Callable[[str], bool]

_MOST_LEVELS = 4
_MOST_SCATTERED = 6
_MOST_COVARIATES = 3
_LINES = ("-", "--", ":", "-.")
_MARKERS = ("o", "^", "s", "D")


def opening_figure(
    cohort: Cohort, design: Design, site: Site, scores: Scores, is_flagged: IsFlagged
) -> Figure:
    """Draw the waves at `site`, each person's score, and that score against the first covariate."""
    has_scatter = bool(design.covariates and design.groups)
    n_panels = 1 + bool(design.groups) + has_scatter
    figure, grid = figures.panels(
        1, n_panels, height_in=2.7, width_in=4.6, width_ratios=[3, 2, 2][:n_panels]
    )
    _draw_waves(grid[0, 0], cohort, design, site)
    if design.groups:
        _draw_scores(grid[0, 1], design, scores, is_flagged, cohort.conditions)
    if has_scatter:
        _draw_scatter(grid[0, 2], design, scores, design.covariates[0], is_flagged)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=4, fontsize=9, frameon=False)
    return figure


def covariate_figure(
    design: Design, all_scores: Sequence[Scores], is_flagged: IsFlagged
) -> Figure | None:
    """Draw the first few scores against the first few covariates."""
    shown, covariates = all_scores[:_MOST_SCATTERED], design.covariates[:_MOST_COVARIATES]
    pairs = [(scores, name) for name in covariates for scores in shown]
    if not (pairs and design.groups):
        return None
    figure, grid = figures.panels(-(-len(pairs) // 3), min(len(pairs), 3))
    for axes, (scores, name) in zip(grid.ravel().tolist(), pairs, strict=False):
        _draw_scatter(axes, design, scores, name, is_flagged)
    for axes in grid.flat[len(pairs) :]:
        axes.set_axis_off()
    return figure


def _draw_waves(axes: Axes, cohort: Cohort, design: Design, site: Site) -> None:
    conditions = design.conditions[:_MOST_LEVELS]
    rows, members = list(map(cohort.conditions.index, conditions)), cohort.participants
    own_uv = np.array([p.averages_uv()[rows][:, list(site.channels)].mean(axis=1) for p in members])
    waves_uv, people = design.person_means(own_uv, [each.id for each in members])
    is_usual = is_of_usual_size(waves_uv.std(axis=(1, 2)))
    groups = np.array([each.group for each in people])
    names = list(dict.fromkeys(groups[is_usual]))
    figures.draw_waves(axes, cohort.times_ms, {})
    axes.axvspan(*site.window_ms, color="0.94", linewidth=0, zorder=0)
    for group, line in zip(names, _LINES, strict=False):
        for at, wave_uv in enumerate(waves_uv[is_usual & (groups == group)].mean(axis=0)):
            label = plot_text(f" {conditions[at]}" + f", {group}" * (len(names) > 1))
            style = {"color": figures.colour(rows[at]), "linewidth": 1.3, "label": label}
            axes.plot(cohort.times_ms, wave_uv, line, **style)  # type: ignore[arg-type]
    hidden = f", without {(~is_usual).sum()} of extreme size" * (not is_usual.all())
    _label(axes, f"Grand averages at {site.label}{hidden}", "Time, ms", "µV")


def _draw_scores(
    axes: Axes, design: Design, scores: Scores, is_flagged: IsFlagged, order: Sequence[str]
) -> None:
    """`order` is that of the cohort's conditions, which have the same colours on every page."""
    levels = levels_of(design, scores)[:_MOST_LEVELS]
    by_group = arranged_scores(design, scores.values, [[name] for name in levels])
    offsets = (np.arange(len(levels)) - (len(levels) - 1) / 2) * 0.8 / len(levels)
    ticks: list[str] = []
    for group, values in by_group.items():
        marked = _marked(design.groups[group], is_flagged)
        for session, own in zip(design.sessions, np.moveaxis(values, 2, 0), strict=True):
            places = len(ticks) + offsets
            axes.plot(places, own.T, color="0.85", linewidth=0.6, zorder=1)
            for at, (place, column) in enumerate(zip(places, own.T, strict=True)):
                colour = figures.colour(order.index(levels[at]) if levels[at] in order else at)
                _dots(axes, np.full(len(column), place), column, marked, colour)
                if len(known := column[np.isfinite(column)]):
                    axes.plot(place, known.mean(), "_", color="black", markersize=16)
            ticks.append("\n".join(filter(None, (group * (len(by_group) > 1), session))))
    axes.set_xticks(range(len(ticks)), map(plot_text, ticks))
    axes.set_xlim(-0.5, len(ticks) - 0.5)
    _label(axes, scores.title, "", unit_of(scores.score))


def _draw_scatter(
    axes: Axes, design: Design, scores: Scores, name: str, is_flagged: IsFlagged
) -> None:
    values, condition = covariate_scores(design, scores)
    sizes = np.cumsum(list(map(len, design.groups.values())))
    for at, (group, own) in enumerate(zip(design.groups, np.split(values, sizes), strict=False)):
        people, colour = design.groups[group], figures.colour(at + 2)
        covariate = np.array([each.covariates[name] for each in people])
        marker, label = _MARKERS[at % len(_MARKERS)], plot_text(f" {group}")
        _dots(axes, covariate, own, _marked(people, is_flagged), colour, marker, label)
        is_known = np.isfinite(covariate + own)
        if len(np.unique(known := covariate[is_known])) > 1:
            ends = np.array([known.min(), known.max()])
            axes.plot(ends, np.polyval(np.polyfit(known, own[is_known], 1), ends), color=colour)
    if len(design.groups) > 1:
        axes.legend(fontsize=7, handletextpad=0, framealpha=0.5, edgecolor="none")
    _label(axes, scores.title + f" ({condition})" * bool(condition), name, unit_of(scores.score))


def _marked(people: Sequence[Person], is_flagged: IsFlagged) -> np.ndarray:
    return np.array([any(map(is_flagged, each.recordings.values())) for each in people])


def _dots(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    is_marked: np.ndarray,
    colour: str,
    marker: str = "o",
    label: str = "",
) -> None:
    axes.plot(x[~is_marked], y[~is_marked], marker, color=colour, ms=3.5, alpha=0.7, label=label)
    axes.plot(x[is_marked], y[is_marked], "x", color=colour, ms=6)


def _label(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(plot_text(textwrap.fill(title, 34)), fontsize=9)
    axes.set_xlabel(plot_text(x_label), fontsize=9)
    axes.set_ylabel(plot_text(y_label), fontsize=9)
