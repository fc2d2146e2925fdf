"""The specification curve of one finding (Simonsohn, Simmons and Nelson, 2020)."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from offline.cohort.figures import colour
from offline.statistics.units import unit_of
from offline.study.robustness.verdicts import Case, Cases
from p3core.text.report_page import plot_text

_UNCLAIMED = "0.62"
_MOST_ROWS = 8
_MOST_NAMES = 24
_LONGEST_LABEL = 26
_ROW_IN = 0.15


def curve_figure(cases: Cases, n_lost: Sequence[int]) -> Figure:
    """`n_lost` goes with `cases.choices`."""
    declared, has_estimate = cases.declared, math.isfinite(cases.declared.estimate)

    def interval(case: Case) -> list[float]:
        result = case.finding.result
        if has_estimate:
            return sorted(case.sign * at for at in (result.ci_low, result.estimate, result.ci_high))
        return [result.effect_size_low, result.effect_size, result.effect_size_high]

    order = np.argsort([interval(case)[1] for case in cases.choices], kind="stable")
    choices = [cases.choices[at] for at in order]
    omissions = sorted(cases.omissions, key=lambda case: interval(case)[1])
    values = {
        name: list(dict.fromkeys(case.variant.labels[name] for case in cases.choices))
        for name in declared.variant.labels
    }
    n_rows = sum(min(len(own), _MOST_ROWS) + 1 for own in values.values())
    heights_in = [2.3, 0.55, 0.45, _ROW_IN * n_rows + 0.1]
    figure = Figure(figsize=(10, sum(heights_in) + 0.7), layout="constrained")
    grid = figure.add_gridspec(4, 2, height_ratios=heights_in, width_ratios=(3, 1))
    top = figure.add_subplot(grid[0, 0])
    errors, lost, settings = (figure.add_subplot(grid[row, 0], sharex=top) for row in (1, 2, 3))
    people = figure.add_subplot(grid[0, 1], sharey=top)
    for axes, own, title in ((top, choices, "Settings"), (people, omissions, "Without one person")):
        low, middle, high = np.reshape([interval(case) for case in own], (-1, 3)).T
        axes.axhline(0, color="0.2", linewidth=0.8)
        axes.axhline(interval(declared)[1], color=colour(0), linewidth=0.8, linestyle=":")
        axes.vlines(range(len(own)), low, high, _colours(own), linewidth=1, alpha=0.55)
        axes.scatter(range(len(own)), middle, _dot_size(own), _colours(own), zorder=3)
        axes.set_title(title, fontsize=10)
        axes.set(xticks=[], xlim=(-1, max(len(own), 1)))
    at = order.tolist().index(0)
    top.plot(at, interval(declared)[1], "D", color=colour(0), markersize=7, zorder=4)
    settings.axvline(at, color=colour(0), linewidth=0.8, linestyle=":", zorder=0)
    unit = f", {unit_of(declared.finding.score)}".removesuffix(", ")
    name = f"Estimate{unit}" if has_estimate else declared.finding.result.effect_size_name
    top.set_ylabel(name, fontsize=9)
    if len(omissions) <= _MOST_NAMES:
        names = [_short(case.variant.without[0]) for case in omissions]
        people.set_xticks(range(len(names)), names, rotation=90)
        people.xaxis.set_in_layout(False)
    _draw_bars(errors, [case.answer.sme for case in choices], f"SME{unit}")
    _draw_bars(lost, [n_lost[at] for at in order], "People lost")
    lost.yaxis.set_major_locator(MaxNLocator(2, integer=True))
    _draw_settings(settings, choices, values)
    for axes in figure.axes:
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    people.tick_params(axis="x", labelsize=7)
    return figure


def _colours(cases: Sequence[Case]) -> list[str]:
    return [colour(1) if case.finding.is_claimed else _UNCLAIMED for case in cases]


def _dot_size(cases: Sequence[Case]) -> float:
    return float(np.clip(1200 / max(len(cases), 1), 2, 16))


def _short(text: str) -> str:
    return plot_text(text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…")


def _draw_bars(axes: Axes, heights: Sequence[float], name: str) -> None:
    known = np.nan_to_num(heights)
    axes.vlines(range(len(known)), 0, known, "0.45", linewidth=np.clip(250 / len(known), 0.5, 6))
    axes.set_ylim(0, 1.1 * known.max() or 1)
    axes.set_ylabel(name, fontsize=8, rotation=0, ha="right", va="center")
    if not known.any():
        note = "not known" if np.isnan(heights).all() else "none"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", va="center", fontsize=8)
        axes.tick_params(left=False, labelleft=False)


def _draw_settings(axes: Axes, choices: Sequence[Case], values: dict[str, list[str]]) -> None:
    """A setting with many values gets a few rows, of which only the first and last are named."""
    ticks: dict[float, str] = {}
    headings, row = [], 0
    for name, own in values.items():
        n_rows = min(len(own), _MOST_ROWS)
        places = dict(zip(own, np.linspace(row + 1, row + n_rows, len(own)).tolist(), strict=True))
        headings.append(len(ticks))
        ticks[row] = plot_text(name.removeprefix("preprocessing.").removeprefix("scoring."))
        ticks |= {places[v]: _short(v) for v in (own if len(own) == n_rows else (own[0], own[-1]))}
        rows = [places[case.variant.labels[name]] for case in choices]
        axes.scatter(range(len(rows)), rows, _dot_size(choices), _colours(choices), marker="s")
        axes.axhline(row, color="0.9", linewidth=0.8, zorder=0)
        row += n_rows + 1
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_ylim(max(row, 1) - 0.3, -0.7)
    axes.tick_params(left=False)
    for at in headings:
        axes.get_yticklabels()[at].set_fontweight("bold")
