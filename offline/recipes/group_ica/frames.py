"""Group differences in global field power, frame by frame."""

from collections.abc import Sequence

import numpy as np
from pandas import DataFrame, concat

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.wording import in_words
from offline.recipes.group_ica import figures
from offline.recipes.group_ica.contrast import Contrast, is_member, stretches
from offline.recipes.group_ica.decomposition import Decomposition, component_name, marked_name
from offline.scoring.measures import global_field_power
from p3core.arrays import BoolArray, window_slice
from p3core.channels import MIDLINE, locate_channel

_WHOLE = "ERP"


def compare_frames(
    cohort: Cohort,
    result: Decomposition,
    selected: Sequence[int],
    contrast: Contrast | None,
    output: Output,
) -> dict[int, BoolArray]:
    """Report the ERP and its components by group. Return where each component's groups differ."""
    output.section("Group ICA: time courses")
    times_ms = cohort.times_ms
    after = window_slice(times_ms, (0, times_ms[-1]))
    located = (locate_channel(cohort.channel_names, site) for site in MIDLINE)
    midline = [index for index in located if index is not None]
    rows, frames, intervals, differing = [], [], [], {}
    for component in (None, *selected):
        name = _WHOLE if component is None else component_name(component)
        waves_uv = result.rare_uv(component)
        power_uv = global_field_power(waves_uv)
        differs = np.zeros(len(times_ms), dtype=bool)
        if contrast:
            test = contrast.test(power_uv[:, after], f"Testing frames of {name}")
            differs[after] = test.p <= contrast.alpha
            first_uv, second_uv = (each.mean(axis=0) for each in contrast.split(power_uv[:, after]))
            columns = {"first_gfp_uv": first_uv, "second_gfp_uv": second_uv, "t": test.t}
            frames.append(
                DataFrame({"signal": name, "time_ms": times_ms[after], **columns, "p": test.p})
            )
            for stretch in stretches(differs[after]):
                part = frames[-1][stretch]
                peak = part.loc[part["t"].abs().idxmax()]
                edges_ms = part["time_ms"].iloc[[0, -1]]
                threshold = test.threshold(contrast.alpha)
                intervals.append((name, *edges_ms, peak["t"], peak["p"], threshold))
        if component is not None:
            differing[component] = differs
        shown_uv = np.concatenate([waves_uv[:, midline], power_uv[:, np.newaxis]], axis=1)
        by_group = {group: shown_uv[is_member(cohort, group)] for group in cohort.groups}
        title = name if component is None else marked_name(component, output)
        rows.append(figures.WaveRow(title, by_group, stretches(differs)))
    titles = [*(cohort.channel_names[index] for index in midline), "Global field power"]
    output.figure(
        "time-courses",
        figures.group_waves(rows, titles, times_ms),
        f"The average of '{result.rare}' by group, whole and back-projected from each "
        "component; ± 1 standard error."
        + " Grey marks where the groups differ in field power."
        * bool(contrast),
    )
    if contrast:
        output.table("frames", concat(frames))
        headings = ["signal", "start_ms", "end_ms", "peak_t", "p", "threshold_t"]
        level = f"p ≤ {contrast.alpha:g}, corrected for each signal's frames"
        caption = f"Where field power differs, {contrast.title} ({level})."
        table = DataFrame(intervals, columns=headings)
        table["component"] = table["signal"].mask(table["signal"] == _WHOLE)  # For the flags.
        output.table("intervals", table, caption * bool(intervals))
        names = dict.fromkeys(row[0].replace(_WHOLE, "the whole ERP") for row in intervals)
        output.text(
            f"By the paper's test, the groups' field power differs in {in_words(names)} ({level}). "
            "Noise raises field power, so a noisier group differs in it too."
            if names
            else f"The paper's test finds no difference in the groups' field power ({level})."
        )
    return differing
