"""The components in the report and as files, and the choice of those that are tested."""

from collections.abc import Mapping, Sequence
from copy import copy

import mne
import numpy as np
from pandas import DataFrame, MultiIndex

from offline.cohort.cohort import Cohort
from offline.cohort.figures import placed_channels
from offline.cohort.output import Output
from offline.cohort.wording import in_words, span
from offline.group_ica.model import GroupICA
from offline.recipes._figures import map_grid, maps
from offline.recipes.group_ica import figures
from offline.recipes.group_ica.contrast import group_means
from offline.recipes.group_ica.decomposition import (
    STABLE_IQ,
    Decomposition,
    component_name,
    marked_name,
)
from offline.recipes.group_ica.p3 import Verdict
from offline.scoring.thumbnails import thumbnails
from p3core.arrays import window_slice
from p3core.errors import listing
from p3core.settings import Interval
from p3core.units import UV_PER_VOLT

_N_MAPS = 6
_TRY_AVERAGES = 'Try group-ica.reduction = "averages".'
_HEADINGS = {
    "variance_percent": "Share of trials, %",
    "p3_percent": "Share of the P3's window, %",
    "iq": "Stability, Iq",
    "is_p3_like": "P3-like",
    "kept_percent": "Variance kept by a participant's PCA, %",
    "mean_iq": "Mean Iq",
    "lowest_iq": "Lowest Iq",
    "n_stable": "Stable components",
}


def report_orders(models: Mapping[int, GroupICA], table: DataFrame, output: Output) -> None:
    output.figure(
        "stability",
        figures.stability(models),
        f"ICASSO's index Iq for each model order. Above {STABLE_IQ:g}, a component is "
        "conventionally called stable.",
    )
    output.table("orders", table, "Model orders.", headings=_HEADINGS)


def report_components(
    cohort: Cohort, result: Decomposition, verdict: Verdict, window_ms: Interval, output: Output
) -> None:
    times_ms, ica, table = cohort.times_ms, result.ica, verdict.table
    for name in table["component"][table["is_p3_like"] & ~(table["iq"] >= STABLE_IQ)]:
        _flag_unstable(name, output)
    _state_p3(verdict, result.noises_uv2 is not None, output)
    indices, rows = table.index.to_numpy(), table.to_dict("records")
    channels = list(map(cohort.channel_names.index, table["channel"]))
    fields_uv = (ica.patterns.mean(axis=0) * result.group_courses[0, indices, verdict.peaks]).T
    cases_uv = np.einsum("sk,nkt->nkst", ica.patterns[:, channels, indices], result.group_courses)

    titles = np.array(
        [
            marked_name(at, output) + ": {channel}, {peak_ms:.0f} ms".format(**row)
            for at, row in enumerate(rows)
        ]
    )
    is_main = (table["is_p3_like"] | (table["p3_percent"] == table["p3_percent"].max())).to_numpy()
    by_condition = dict(zip(result.counts, cases_uv[:, is_main], strict=True))
    output.figure(
        "components",
        figures.components(
            titles[is_main].tolist(), fields_uv[is_main], by_condition, cohort.info, times_ms
        ),
        "The largest component in the P3's window, and any that is P3-like: its map at its peak, "
        "on its own scale with red positive, and its wave at its pole, ± 1 standard error.",
    )
    if others := {str(titles[at]): at for at in np.flatnonzero(~is_main)}:
        waves_uv = {title: cases_uv[:, at].mean(axis=1) for title, at in others.items()}
        maps_uv = {title.replace(": ", "\n"): fields_uv[at] for title, at in others.items()}
        with output.folded("The other components"):
            if placed_channels(cohort.info):
                output.figure(
                    "other-maps", maps(maps_uv, cohort.info), "Their maps at their peaks."
                )
            figure = thumbnails(waves_uv, times_ms, list(result.counts))
            output.figure("other-components", figure, "Their waves at their poles.")
    output.table(
        "components",
        table,
        "Each component's share of the single trials' variance, and of the grand average from "
        f"{span(window_ms)}.",
        headings=_HEADINGS,
    )


def _state_p3(verdict: Verdict, is_averaged: bool, output: Output) -> None:
    table, size_uv = verdict.table, verdict.amplitude_uv
    output.component("P3", verdict.presence, amplitude_uv=size_uv, latency_ms=verdict.latency_ms)
    if size_uv < verdict.whole_uv / 2:
        output.warn(
            f"Group ICA's P3 holds only {size_uv:.1f} µV of the grand average's "
            f"{verdict.whole_uv:.1f} µV, so its sizes and tests say little about the P3. "
            + ("Try fewer group-ica.n_components." if is_averaged else _TRY_AVERAGES)
        )
    found = table[table["is_p3_like"]].sort_values("p3_percent", ascending=False)
    if len(found):
        parts = [
            "{component} ({peak_uv:+.2g} µV at {channel} and {peak_ms:.0f} ms)".format(**row)
            for row in found.to_dict("records")
        ]
        unstable = list(found["component"][~(found["iq"] >= STABLE_IQ)])
        doubt = f" Unstable, and so not to be relied on: {in_words(unstable)}." if unstable else ""
        untested = " by shape alone, which noise can be too" * (not verdict.presence.is_found)
        output.text(f"P3-like{untested}: {in_words(parts)}.{doubt}")


def _flag_unstable(name: str, output: Output) -> None:
    reason = (
        f"The component is unstable (Iq below {STABLE_IQ:g}). Try fewer group-ica.n_components."
    )
    output.flag(reason, component=name)


def select(table: DataFrame, numbers: Sequence[int], output: Output) -> list[int]:
    selected = sorted({number - 1 for number in numbers}) or list(table.index[table["is_p3_like"]])
    if not selected:
        selected = [int(table["p3_percent"].argmax())]
        output.warn(
            "No component is P3-like; the largest in the P3's window stands in. See "
            "group-ica.p3_window_ms and group-ica.naming."
        )
        output.flag("The component is not P3-like.", component=component_name(selected[0]))
    output.text(
        f"Analysed further: {listing(map(component_name, selected))}. group-ica.components "
        "chooses others; the ICA is then not repeated."
    )
    for at in selected:
        if not table["iq"][at] >= STABLE_IQ:
            _flag_unstable(component_name(at), output)
    return selected


def report_maps(
    cohort: Cohort,
    result: Decomposition,
    selected: Sequence[int],
    window_ms: Interval,
    output: Output,
) -> None:
    if not placed_channels(cohort.info):
        return
    edges_ms = np.linspace(*window_ms, _N_MAPS)
    samples = np.abs(cohort.times_ms - edges_ms[:, np.newaxis]).argmin(axis=1)
    means_uv = group_means(cohort, result.rare_uv()[..., samples].mT)
    titles = [f"{time_ms:.0f} ms" for time_ms in cohort.times_ms[samples]]
    figure = map_grid(np.array(list(means_uv.values())), cohort.info, list(means_uv), titles)
    output.figure("maps", figure, f"The whole average of '{result.rare}' by group.")
    window = window_slice(cohort.times_ms, window_ms)
    parts_uv = np.stack([result.rare_uv(at)[..., window].mean(axis=2) for at in selected], axis=1)
    means_uv, titles = group_means(cohort, parts_uv), [marked_name(at, output) for at in selected]
    figure = map_grid(np.array(list(means_uv.values())), cohort.info, list(means_uv), titles)
    caption = "The components by group: their mean from {:g} to {:g} ms.".format(*window_ms)
    output.figure("component-maps", figure, caption)


def write_back_projections(
    cohort: Cohort, result: Decomposition, selected: Sequence[int], output: Output
) -> None:
    ids, patterns_uv = [each.id for each in cohort.participants], result.ica.patterns
    names = list(map(component_name, range(patterns_uv.shape[2])))
    index = MultiIndex.from_product(
        [ids, cohort.channel_names, names], names=["participant_id", "channel", "component"]
    )
    output.table("patterns", DataFrame({"weight_uv": patterns_uv.ravel()}, index).reset_index())
    zeros = np.zeros(result.averages_uv.shape[2:])
    blank = mne.EvokedArray(zeros, cohort.info, cohort.times_ms[0] / 1000, verbose="error")
    for at in selected:
        averages = []
        for one, pattern_uv, courses in zip(
            cohort.participants, patterns_uv, result.courses, strict=True
        ):
            for (condition, count), course in zip(result.counts.items(), courses, strict=True):
                averages.append(average := copy(blank))  # Copying the channels' info is slow.
                average.data = np.outer(pattern_uv[:, at], course[at]) / UV_PER_VOLT
                average.comment = f"{one.id}/{condition}"
                average.nave = min(count, one.quality.n_accepted[condition])
        mne.write_evokeds(output.file(f"{names[at]}-ave.fif"), averages, verbose="error")
