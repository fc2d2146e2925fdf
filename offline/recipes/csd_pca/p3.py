"""Which temporal factor is the P3, which others are components too, and the P3's report."""

from typing import NamedTuple

import mne
import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.figures import draw_map, legend_above
from offline.cohort.output import Output
from offline.cohort.wording import span
from offline.naming import Naming
from offline.pca.p3 import factor_presence
from offline.recipes._figures import draw_means, panels
from offline.recipes.csd_pca.analysis import Solution
from offline.statistics.presence import Presence
from offline.statistics.stating import ALPHA
from p3core.arrays import FloatArray, window_slice
from p3core.settings import Interval
from p3core.text.report_page import plot_text

_USUAL_WINDOW_MS = (250, 500)
_LEAST_TESTED_PERCENT = 1
_MOST_OTHERS = 3
"""Each test weakens the correction of all the study's exploratory tests."""


class Reading(NamedTuple):
    """Where a temporal factor is read."""

    temporal: int
    channel: int
    """Among the solution's channels."""
    condition: int
    """Where it is largest."""


class Search(NamedTuple):
    p3_like: list[Reading]
    """Those that stand out come first, and then those that add most to the window's voltage."""
    presence: Presence
    """Of the first."""


def p3_window_ms(cohort: Cohort) -> Interval:
    scored_ms = cohort.settings.scoring.window
    return min(_USUAL_WINDOW_MS[0], scored_ms[0]), max(_USUAL_WINDOW_MS[1], scored_ms[1])


def seek_p3(solution: Solution, cohort: Cohort) -> Search:
    """Look in every condition, since one's P3a can share its factor with another's larger N2.

    Channel and rank rest on each person's average of all trials, plus the distance of their
    farthest condition from it, whether above or below. Neither says which condition is the
    higher one, so the choice does not bias their test, even if one has far fewer trials.
    """
    window = window_slice(cohort.times_ms, p3_window_ms(cohort))
    courses = solution.loadings / solution.loadings.max(axis=0)
    timely = [at for at in solution.steps if window.start <= courses[:, at].argmax() < window.stop]
    scalp, typed = solution.scalp, solution.namings
    sites = scalp.is_central.copy()
    sites[[solution.poles[at].channel for at, one in typed.items() if one.channel]] = True
    amplitudes = _by_person(solution, cohort, timely)
    presence = factor_presence(amplitudes[..., sites])
    p_values = presence.p_values.reshape(*amplitudes.shape[1:3], sites.sum()).min(axis=2)
    shares, ranked = _trial_shares(cohort), []
    for index, own, own_p in zip(timely, amplitudes.swapaxes(0, 1), p_values, strict=True):
        fields = own.mean(axis=0)
        is_like = np.array([scalp.pole(field, typed.get(index)).is_p3_like for field in fields])
        p = own_p[is_like].min(initial=1)
        if p <= ALPHA or solution.poles[index].is_p3_like:
            overall = (shares * own).sum(axis=1, keepdims=True)
            highest = (overall + np.abs(own - overall)).max(axis=1).mean(axis=0)
            if p > ALPHA:  # It is not tested, so its plain pole will do.
                highest = fields.max(axis=0)
            else:  # A large negativity elsewhere must not pass for the pole.
                highest *= fields[is_like].max(axis=0) > 0
            naming = typed.get(index, Naming()).model_copy(update={"sign": "positive"})
            channel = scalp.pole(highest, naming).channel
            reading = Reading(index, channel, int(fields[:, channel].argmax()))
            ranked.append((p > ALPHA, -highest[channel] * courses[window, index].sum(), p, reading))
    ranked.sort()
    p_of_first = np.array([ranked[0][2] if ranked else 1])
    first = Presence(p_of_first, np.zeros(1), np.zeros(1), presence.n_units)
    return Search([each[-1] for each in ranked], first)


def other_components(solution: Solution, cohort: Cohort, p3: Reading | None) -> list[Reading]:
    """Return the largest other factors that stand out from noise, with either sign.

    They are judged on the average of all trials, which is unrelated to the conditions' difference.
    """
    others = [index for index in sorted(solution.steps) if not p3 or index != p3.temporal]
    shares = _trial_shares(cohort)[:, np.newaxis]
    amplitudes = (shares * _by_person(solution, cohort, others)).sum(axis=2)
    p_values = factor_presence(np.stack([amplitudes, -amplitudes], axis=2)).p_values
    p_values = p_values.reshape(len(others), 2 * amplitudes.shape[2]).min(axis=1)
    return [
        Reading(index, solution.scalp.pole(field, solution.namings.get(index)).channel, 0)
        for index, field, p in zip(others, amplitudes.mean(axis=0), p_values, strict=True)
        if p <= ALPHA and solution.variance_percent[index] >= _LEAST_TESTED_PERCENT
    ][:_MOST_OTHERS]


def _trial_shares(cohort: Cohort) -> FloatArray:
    """(person, condition, 1). Averages that do not state their trials count equally."""
    members = cohort.participants
    counts = np.maximum(
        [[one.quality.n_accepted[at] for at in one.conditions] for one in members], 1
    )
    counts = design_of(cohort).person_means(counts.astype(float), [one.id for one in members])[0]
    return (counts / counts.sum(axis=1, keepdims=True))[..., np.newaxis]


def _by_person(solution: Solution, cohort: Cohort, factors: list[int]) -> FloatArray:
    """(person, factor, condition, channel)."""
    ids = [each.id for each in cohort.participants]
    shape = len(factors), len(ids), *solution.grand_averages.shape[:2]
    amplitudes = np.reshape([solution.amplitudes[index] for index in factors], shape)
    return design_of(cohort).person_means(amplitudes.swapaxes(0, 1), ids)[0]


def report_p3(
    solution: Solution, search: Search, cohort: Cohort, info: mne.Info, output: Output
) -> None:
    kind, name, presence = solution.kind, solution.kind.name.lower(), search.presence
    if not search.p3_like:
        if kind.transform is None:
            output.component("P3", presence)
        output.text(
            f"No selected {kind.name} factor is a central positivity that peaks from "
            f"{span(p3_window_ms(cohort))}. See csd-pca.{name}_window_ms and csd-pca.naming."
        )
        return
    p3, times_ms = search.p3_like[0], cohort.times_ms
    amplitudes = solution.amplitudes[p3.temporal][..., p3.channel]
    size = float(amplitudes[:, p3.condition].mean())
    peak_ms = float(times_ms[solution.loadings[:, p3.temporal].argmax()])
    channel, factor = info.ch_names[p3.channel], f"factor T{p3.temporal + 1}"
    if kind.transform is None:
        output.component("P3", presence, amplitude_uv=size, latency_ms=peak_ms)
    decimals = 1 if kind.transform is None else 3
    what = (
        f"The {kind.name}-PCA's P3 is {factor}"
        if presence.is_found
        else f"The {kind.name}-PCA names no P3. What comes nearest is {factor}, which may be noise"
    )
    output.text(
        f"{what}: {size:+.{decimals}f} {kind.unit} at {channel} and {peak_ms:.0f} ms for "
        f"'{cohort.conditions[p3.condition]}'."
    )
    output.figure(
        f"{name}-p3",
        _figure(solution, p3, amplitudes, cohort, info),
        f"Factor T{p3.temporal + 1}: its map at its peak, and its part of the average at "
        f"{channel}, ± 1 standard error.",
    )
    rows = [
        (member.id, member.group, condition, p3.temporal + 1, peak_ms, channel, amplitude)
        for member, own in zip(cohort.participants, amplitudes, strict=True)
        for condition, amplitude in zip(cohort.conditions, own, strict=True)
    ]
    columns = ["participant_id", "group", "condition", "temporal", "peak_ms", "channel"]
    table = DataFrame(rows, columns=[*columns, f"amplitude{kind.unit_suffix}"])
    output.table(f"{name}_p3", table.assign(found=presence.is_found))


def _figure(
    solution: Solution, p3: Reading, amplitudes: FloatArray, cohort: Cohort, info: mne.Info
) -> Figure:
    loadings, unit = solution.loadings[:, p3.temporal], solution.kind.unit
    groups, field = list(cohort.groups), solution.amplitudes[p3.temporal][:, p3.condition].mean(0)
    figure, grid = panels(
        1, 1 + len(groups), width_in=3, width_ratios=[2] + [3] * len(groups), gaps_in=(0.9, 0)
    )
    head, *others = grid[0]
    if image := draw_map(head, field, info):
        figure.colorbar(
            image, ax=head, shrink=0.7, label=unit, location="bottom", pad=0.02
        ).ax.tick_params(labelsize=8)
    head.set_title(plot_text(cohort.conditions[p3.condition]), fontsize=10)
    for axes, group in zip(others, groups, strict=True):
        axes.sharey(others[0])
        own = amplitudes[[member.group == group for member in cohort.participants]]
        waves = own.T[..., np.newaxis] * loadings / loadings.max()
        draw_means(axes, cohort.times_ms, dict(zip(cohort.conditions, waves, strict=True)))
        axes.set_title(plot_text(group) * (len(groups) > 1), fontsize=10)
        axes.set_xlabel("Time (ms)")
    others[0].set_ylabel(plot_text(f"{info.ch_names[p3.channel]} ({unit})"))
    legend_above(figure, others[0], cohort.conditions)
    return figure
