"""The template's page: its pattern, and how well it does on people whom it has not seen."""

import numpy as np
from pandas import DataFrame
from scipy.stats import binomtest, sem, t

from offline.cohort.cohort import Cohort
from offline.cohort.figures import colour, draw_waves, map_grid, panels, placed_channels
from offline.cohort.output import Output
from p3core.channels import MIDLINE, locate_channel
from p3core.template import TEMPLATE_FILE, Template
from p3core.text.report_page import plot_text

_N_MAPS = 5
_FEWEST_FOR_MAPS = 8


def show_pattern(cohort: Cohort, template: Template, rows: list[int], output: Output) -> None:
    """`rows` are the template's channels among the cohort's."""
    pattern_uv, edges_ms = np.array(template.pattern_uv), np.array(template.bin_edges_ms)
    found = (locate_channel(template.channels, name) for name in MIDLINE)
    shown = [at for at in found if at is not None]
    shown = shown or np.argsort(-np.abs(pattern_uv).max(axis=1))[:3].tolist()
    figure, grid = panels(1, 1, height_in=2.8, width_in=6)
    waves = {template.channels[at]: pattern_uv[at] for at in shown}
    draw_waves(grid[0, 0], (edges_ms[:-1] + edges_ms[1:]) / 2, waves, legend=True)
    grid[0, 0].set(xlim=edges_ms[[0, -1]], xlabel="Time (ms)", ylabel="Amplitude (µV)")
    output.figure(
        "pattern",
        figure,
        "The pattern that the template looks for: {} minus {}, in bins of {:g} ms. Noisy people "
        "count less. The weights are not shown: they also cancel noise, and so do not say where "
        "the response is.".format(*template.conditions, edges_ms[1] - edges_ms[0]),
    )
    info = cohort.info
    if len(rows) == len(info.ch_names) and len(placed_channels(info)) >= _FEWEST_FOR_MAPS:
        parts = np.array_split(np.arange(len(edges_ms) - 1), min(_N_MAPS, len(edges_ms) - 1))
        maps_uv = np.array([[pattern_uv[np.argsort(rows)][:, at].mean(axis=1) for at in parts]])
        titles = [f"{edges_ms[at[0]]:g}–{edges_ms[at[-1] + 1]:g} ms" for at in parts]
        caption = "The same on the scalp. Each map has a scale of its own."
        output.figure("maps", map_grid(maps_uv, info, [""], titles, "µV"), caption)
    output.text(
        f"To use it, pass --template with the file template/{TEMPLATE_FILE} to session, visit, "
        "record or analyze. It is for new people in the same task, with the same reference and "
        "filters."
    )


def show_test(table: DataFrame, conventional: str, is_of_trials: bool, output: Output) -> None:
    """`table` has a row for each participant. `conventional` says where that P3 is measured."""
    people = table.groupby("person")[["auc", "conventional_auc"]].mean()
    margin = t.ppf(0.975, len(people) - 1) * sem(people["auc"])
    low, high = (people["auc"].mean() + np.array([-margin, margin])).clip(0, 1)
    cases = "trial" if is_of_trials else "average"
    text = (
        f"In people who were left out of its training, the template put a target's {cases} above "
        f"a standard's in {100 * people['auc'].mean():.0f} % of pairs (95 % CI {100 * low:.0f} to "
        f"{100 * high:.0f}; 50 is chance). The mean amplitude at {conventional} did so in "
        f"{100 * people['conventional_auc'].mean():.0f} %."
    )
    if not is_of_trials and (table["n_targets"] == 1).all() and (table["n_standards"] > 1).all():
        n_hits, n_all = int((table["auc"] == 1).sum()), len(table)
        interval = binomtest(n_hits, n_all).proportion_ci()
        text += (
            f" The template picked the target from all of a person's averages in {n_hits} of "
            f"{n_all} ({100 * n_hits / n_all:.0f} %, 95 % CI {100 * interval.low:.0f} to "
            f"{100 * interval.high:.0f}; chance is "
            f"{100 * (1 / (table['n_standards'] + 1)).mean():.0f} %), and that amplitude in "
            f"{(table['conventional_auc'] == 1).sum()}."
        )
    output.finding(text)
    if not low > 0.5:
        output.warn(
            "The template is not shown to beat chance on new people. Check trials.contrast, or "
            "learn it from more people."
        )
    elif people["auc"].mean() < people["conventional_auc"].mean():
        output.warn(
            f"The template does worse on new people than the mean amplitude at {conventional}. "
            "Go without it, or learn it from more people."
        )
    figure, grid = panels(1, 1, height_in=2.8, width_in=6)
    shares = np.arange(1, len(people) + 1) / len(people)
    for index, (column, name) in enumerate(zip(people, ("template", conventional), strict=True)):
        ordered = np.sort(people[column])[::-1]
        grid[0, 0].step([0, *100 * shares], [ordered[0], *ordered], color=colour(index))
        grid[0, 0].lines[-1].set_label(plot_text(name))
    grid[0, 0].axhline(0.5, color="0.8", linewidth=0.8, zorder=0)
    grid[0, 0].set(xlim=(0, 100), ylim=(-0.02, 1.02), xlabel="People, best first (%)", ylabel="AUC")
    grid[0, 0].legend(fontsize=8, frameon=False, loc="lower left")
    output.figure(
        "left_out",
        figure,
        f"How well each person's target {cases}s are told from the standards. The AUC (area under "
        "the ROC curve) is the share of pairs in which the target scores higher.",
    )
    output.table(
        "left_out",
        table.drop(columns="person"),
        "Each participant, scored by a template that was learned from the other folds",
        headings={
            "n_targets": f"Target {cases}s",
            "n_standards": f"Standard {cases}s",
            "auc": "AUC",
            "conventional_auc": f"AUC at {conventional}",
        },
    )
