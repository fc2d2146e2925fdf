"""Cluster tests over all channels and times, and words that claim no more than they show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from pandas import DataFrame

from offline.cohort import figures
from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.cohort.scoring_settings import StatisticsSettings
from offline.cohort.wording import in_words
from offline.scoring.measures import binned
from offline.statistics import stating
from offline.statistics.clusters import ClusterTest, cluster_test
from offline.statistics.design import Design
from offline.statistics.effects import Effect
from offline.statistics.findings import Finding, checked_without_flagged
from p3core.arrays import BoolArray, FloatArray
from p3core.text.report_page import plot_text

FEWEST_PEOPLE = 6  # With five, even the most extreme of 2⁵ sign patterns has p = .06.
_FEWEST_PER_GROUP = 4
_BIN_MS = 20
_MOST_LISTED = 10
_MOST_LABELS = 32
_COLUMNS = (
    *("effect", "cluster", "mass", "p", "n_channels", "channels"),
    *("descriptive_start_ms", "descriptive_end_ms"),
)


class _Question(NamedTuple):
    factor: str
    effect: str
    samples_uv: list[FloatArray]


class _Tested(NamedTuple):
    factor: str
    effect: str
    n_people: int


class Grid(NamedTuple):
    """What a cluster can spread over: times, and rows such as channels."""

    times_ms: FloatArray
    rows: Sequence[str]
    neighbours: BoolArray
    """(n_rows, n_rows)."""
    row_kind: str = "channels"


def report_clusters(cohort: Cohort, output: Output) -> None:
    settings = cohort.settings.statistics
    if not settings.n_permutations or not (cohort.times_ms >= 0).any():
        return
    channels, neighbours = channel_neighbours(cohort.info)
    by_id = {
        each.id: binned(each.averages_uv()[:, channels], cohort.times_ms, _BIN_MS, 0)[0]
        for each in cohort.participants
    }
    times_ms = binned(cohort.times_ms, cohort.times_ms, _BIN_MS, 0)[1]
    grid = Grid(times_ms, [cohort.channel_names[at] for at in channels], neighbours)
    if report_cluster_tests(cohort, by_id, grid, output):
        output.methods(
            f"Cluster permutation tests (Maris and Oostenveld, 2007) covered {len(channels)} "
            f"channels and the time after the stimulus in bins of about {_BIN_MS} ms, with a "
            f"threshold of p = {settings.cluster_p:g}, cluster mass, and up to "
            f"{settings.n_permutations} random sign flips (for groups, of the departures from "
            "their common mean), or ten times as many where hardly any reached the largest cluster."
        )


def report_cluster_tests(
    cohort: Cohort, by_id: Mapping[str, FloatArray], grid: Grid, output: Output, measure: str = ""
) -> bool:
    """Test everybody's (n_conditions, n_rows, n_times). Return whether people were enough."""
    design, file = design_of(cohort), "-".join(["clusters", *measure.split()])
    order = [cohort.conditions.index(name) for name in design.conditions[:2]]
    by_id = {name: values[order].mT for name, values in by_id.items()}
    what = f"{f'of {measure} ' * bool(measure)}over {grid.row_kind} and time"
    if not (tests := _tests(cohort, design, by_id, grid)):
        output.table(file, DataFrame(columns=list(_COLUMNS)))
        output.text(f"Cluster tests {what} need {FEWEST_PEOPLE} participants.")
        return False
    output.section(f"Cluster tests {what}")
    rest = design.without([name for name in by_id if output.is_flagged(name)])
    n_flagged = design.n_tested - rest.n_tested
    n_flagged *= any(test.p < stating.ALPHA for test in tests.values())
    again = _tests(cohort, rest, by_id, grid) if n_flagged else {}
    without = {key.factor: {"p": test.p, "estimate": np.nan} for key, test in again.items()}
    for (factor, effect, n), test in tests.items():
        result = f"has {stating.p_clause(test.p)}" if test.clusters else "is missing: none formed"
        output.text(f"For {effect}, the largest cluster {result}.")
        cells = {"measure": measure} if measure else {}
        title, result_of_test = f"The cluster test {what}", Effect("cluster", p=test.p)
        finding = Finding(factor, "cluster_mass", title, effect, result_of_test, n, cells=cells)
        output.tests.append(
            checked_without_flagged(finding, without.get(factor), n_flagged)
            if n_flagged
            else finding
        )
    output.text(
        f"These p values are corrected for {grid.row_kind} and times, and findings.tsv corrects "
        "them for the other exploratory tests. The test does not show when or where a difference "
        "lies: a cluster's edges move with the noise, the threshold and the number of people, so "
        "they are not onsets or offsets, and no single channel or moment in it is significant."
    )
    by_effect, names = {key.effect: test for key, test in tests.items()}, np.array(grid.rows)
    output.table(file, DataFrame(_rows(by_effect, names, grid.times_ms), columns=list(_COLUMNS)))
    _draw(by_effect, names, grid.times_ms, file, output)
    return True


def _tests(
    cohort: Cohort, design: Design, by_id: Mapping[str, FloatArray], grid: Grid
) -> dict[_Tested, ClusterTest]:
    if not (questions := list(_questions(design, design.arranged(by_id)))):
        return {}
    arguments = (grid.neighbours, cohort.settings.statistics, cohort.settings.seed)
    results = cohort.map_items(_answer, questions, *arguments, label="Cluster tests")
    return {
        _Tested(each.factor, each.effect, sum(map(len, each.samples_uv))): results[at]
        for at, each in enumerate(questions)
    }


def _answer(
    question: _Question, neighbours: BoolArray, settings: StatisticsSettings, seed: int
) -> ClusterTest:
    return cluster_test(
        question.samples_uv, neighbours, settings.cluster_p, settings.n_permutations, seed
    )


def _questions(design: Design, waves_uv: Mapping[str, FloatArray]) -> Iterator[_Question]:
    """Each group's waves are (n_people, 1 or 2 conditions, sessions, times, channels)."""
    if design.n_tested < FEWEST_PEOPLE:
        return
    wave, has_two = " minus ".join(design.conditions[:2]), len(design.conditions) > 1
    own_uv = {name: uv[:, 0] - uv[:, 1] if has_two else uv[:, 0] for name, uv in waves_uv.items()}
    everyone_uv = np.concatenate(list(own_uv.values()))
    prefix = "condition × " * has_two
    if has_two:
        yield _Question("condition", wave, [everyone_uv.mean(axis=1)])
    if len(design.sessions) == 2:
        effect = f"{' minus '.join(design.sessions)}, in {wave}"
        yield _Question(f"{prefix}session", effect, [everyone_uv[:, 0] - everyone_uv[:, 1]])
    groups = [name for name, uv in own_uv.items() if len(uv) >= _FEWEST_PER_GROUP]
    if len(groups) > 1:
        levels = " minus ".join(groups) if len(groups) == 2 else in_words(groups)
        yield _Question(
            f"{prefix}group", f"{levels}, in {wave}", [own_uv[name].mean(axis=1) for name in groups]
        )


def channel_neighbours(info: mne.Info) -> tuple[list[int], BoolArray]:
    """Return the channels from front to back, and which touch. A mere few all do."""
    if placed := figures.placed_channels(info):
        placed.sort(key=lambda at: -info["chs"][at]["loc"][1])
        try:
            chosen = mne.pick_info(info, placed, verbose="error")
            with mne.use_log_level("error"):
                return placed, mne.channels.find_ch_adjacency(chosen, "eeg")[0].toarray() > 0
        except (RuntimeError, ValueError):  # Positions on one line, or on top of each other.
            pass
    return list(range(info["nchan"])), np.ones((info["nchan"], info["nchan"]), bool)


def _rows(
    tests: Mapping[str, ClusterTest], names: np.ndarray, times_ms: FloatArray
) -> Iterator[tuple[object, ...]]:
    for effect, test in tests.items():
        for number, cluster in enumerate(test.clusters[:_MOST_LISTED], 1):
            own, own_ms = names[cluster.points.any(axis=0)], times_ms[cluster.points.any(axis=1)]
            yield (
                effect,
                number,
                cluster.mass,
                cluster.p,
                len(own),
                ", ".join(own),
                *own_ms[[0, -1]],
            )


def _draw(
    tests: Mapping[str, ClusterTest],
    names: np.ndarray,
    times_ms: FloatArray,
    file: str,
    output: Output,
) -> None:
    step = -(-len(names) // _MOST_LABELS)
    height_in = 1.2 + 0.11 * len(names[::step])
    margins = {"left": 0.1, "right": 0.88, "wspace": 0.08}
    figure, grid = figures.panels(
        1, len(tests), height_in=height_in, width_in=4.2, gridspec_kw=margins
    )
    figure.set_layout_engine("none")  # Measuring every channel's label again and again is slow.
    half_ms = (times_ms[1] - times_ms[0]) / 2 if len(times_ms) > 1 else _BIN_MS / 2
    extent = (times_ms[0] - half_ms, times_ms[-1] + half_ms, len(names) - 0.5, -0.5)
    limit = max(4.0, *(np.quantile(np.abs(test.statistic), 0.98) for test in tests.values()))
    scale = ScalarMappable(Normalize(-limit, limit), "RdBu_r")
    for axes, (effect, test) in zip(grid[0], tests.items(), strict=True):
        opacity = np.full(test.statistic.shape, 0.3)
        for cluster in test.clusters:
            opacity[cluster.points] = 1 if cluster.p < stating.ALPHA else 0.3
        colours = scale.to_rgba(test.statistic.T)
        colours[..., 3] = opacity.T  # An SVG would ignore the argument alpha.
        axes.imshow(colours, aspect="auto", interpolation="none", extent=extent)
        axes.set_title(plot_text(effect), fontsize=9)
        axes.set_xlabel("Time, ms", fontsize=9)
        axes.set_yticks([])
        axes.locator_params("x", nbins=5)
    grid[0, 0].set_yticks(range(0, len(names), step), map(plot_text, names[::step]), fontsize=7)
    bar = figure.colorbar(scale, cax=grid[0, -1].inset_axes((1.03, 0, 0.03, 1)))
    bar.set_label("t, or z for groups", fontsize=8)
    bar.ax.tick_params(labelsize=8)
    output.figure(
        file,
        figure,
        "The statistic at each point. Clusters with p < .05 are in full colour; their extent "
        f"describes this sample and is no onset ({file}.tsv).",
    )
