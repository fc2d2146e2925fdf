"""The group ICA of a cohort at several model orders, and what it gives each participant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.flags import MARK
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.group_ica.averages import (
    Averages,
    averages_and_noise,
    reduce_averages,
    resampled_subjects_run,
)
from offline.group_ica.infomax import resampled_run
from offline.group_ica.model import MAX_COMPONENTS, GroupICA, combine_runs
from offline.group_ica.reduction import Reduction, reduce_subjects
from offline.recipes.group_ica.settings import GroupIcaSettings
from offline.recipes.group_ica.trials import Counts, drawn_trials_uv
from p3core.arrays import FloatArray, IntArray
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.signal.measures import subtract_baseline

STABLE_IQ = 0.8
_SAMPLES_PER_CYCLE = 2.5
_RUNS_AT_ONCE = 10

Run = Callable[[int, FloatArray, int], FloatArray]


@dataclass(frozen=True)
class Decomposition:
    """Participants are in the cohort's order. A back-projection is pattern times course."""

    ica: GroupICA
    cluster_sizes: IntArray
    counts: Counts
    averages_uv: FloatArray
    """(n_participants, n_conditions, n_channels, n_times), of the drawn trials."""
    courses: FloatArray
    """(n_participants, n_conditions, k, n_times): each participant's own time courses."""
    group_courses: FloatArray
    """(n_conditions, k, n_times). Unlike `courses`, they hold nothing of other components."""
    noises_uv2: FloatArray | None
    """(n_participants, n_channels, n_channels), if the components are the grand average's."""

    @property
    def rare(self) -> str:
        return next(iter(self.counts))

    def rare_uv(self, component: int | None = None) -> FloatArray:
        """(n_participants, n_channels, n_times): the rare average, or one component's part."""
        if component is None:
            return self.averages_uv[:, 0]
        return self.ica.patterns[..., component, None] * self.courses[:, 0, None, component]


def component_name(index: int) -> str:
    return f"IC{index + 1}"


def marked_name(index: int, output: Output) -> str:
    """For figures: the name, with the mark if the component is flagged."""
    where = {"component": component_name(index)}
    is_flagged = any(
        flag.where == where and not flag.participant_id and flag.holds_in("group-ica")
        for flag in output.flags
    )
    return f"{component_name(index)} {MARK}" if is_flagged else component_name(index)


def decompose(
    cohort: Cohort, counts: Counts, settings: GroupIcaSettings, output: Output
) -> tuple[Decomposition, dict[int, GroupICA], DataFrame]:
    """Return the chosen model's result, all models by their order, and a table of them."""
    own = cohort.map_items(drawn_averages_uv, cohort.participants, counts, label="Averaging")
    waves_uv, noises_uv2 = map(np.array, zip(*own.values(), strict=True))
    rare, most = next(iter(counts.items()))
    n_trials = np.minimum([each.quality.n_accepted[rare] for each in cohort.participants], most)
    averages = Averages(waves_uv, noises_uv2, n_trials)
    chosen, reach = settings.n_components, settings.order_range
    is_averaged = settings.reduction == "averages"
    orders = range(max(chosen - reach, 1), min(chosen + reach, MAX_COMPONENTS) + 1)
    # ICASSO's runs need no more samples than the low-pass leaves independent; the last fit has all.
    lowpass_hz = cohort.settings.preprocessing.lowpass_hz or np.inf
    step = max(int(cohort.info["sfreq"] / lowpass_hz / _SAMPLES_PER_CYCLE), 1)
    if not is_averaged:
        reductions = cohort.cached(reduce_cohort, cohort.participants, counts, orders, label="PCA")
    models, sizes, rows = {}, {}, []
    for order in sorted(orders, key=lambda order: order != chosen):
        try:
            if is_averaged:
                reduction, shares = reduce_averages(averages, order)
                runs = _runs(cohort, resampled_subjects_run, shares[..., ::step], settings.n_runs)
            elif isinstance(found := reductions[order], str):
                raise P3labError(found)
            else:
                reduction = found
                runs = _runs(cohort, resampled_run, found.whitened[..., ::step], settings.n_runs)
        except P3labError as error:
            if order == chosen:
                raise
            output.text(f"There is no model with {order} components. {error}")
            continue
        models[order], sizes[order] = cohort.cached(combine_runs, reduction, runs, label="ICASSO")
        variances = reduction.variances
        kept = variances[:, : reduction.whiteners.shape[1]].sum(axis=1) / variances.sum(axis=1)
        stability = np.nan_to_num(models[order].stability)
        n_stable = (stability >= STABLE_IQ).sum()
        rows.append((order, 100 * kept.mean(), stability.mean(), stability.min(), n_stable))
    columns = ["n_components", "kept_percent", "mean_iq", "lowest_iq", "n_stable"]
    baseline = cohort.times_ms, cohort.settings.preprocessing.baseline_ms
    result = back_reconstruct(models[chosen], sizes[chosen], counts, averages, settings, *baseline)
    return result, dict(sorted(models.items())), DataFrame(sorted(rows), columns=columns)


def back_reconstruct(
    ica: GroupICA,
    cluster_sizes: IntArray,
    counts: Counts,
    averages: Averages,
    settings: GroupIcaSettings,
    times_ms: FloatArray,
    baseline_ms: Interval | tuple[()] | None,
) -> Decomposition:
    is_exact = settings.back_reconstruction == "exact"
    filters = np.linalg.pinv(ica.patterns, rtol=1e-8) if is_exact else ica.filters
    group_courses, noises_uv2 = ica.sources, None
    if settings.reduction == "averages":
        noises_uv2 = averages.noises
    else:
        parts = np.split(ica.sources, np.cumsum(list(counts.values()))[:-1])
        group_courses = np.array([part.mean(axis=0) for part in parts])
    if baseline_ms:
        group_courses = subtract_baseline(group_courses, times_ms, baseline_ms)
    courses = filters[:, None] @ averages.waves
    return Decomposition(
        ica, cluster_sizes, counts, averages.waves, courses, group_courses, noises_uv2
    )


def drawn_averages_uv(participant: Participant, counts: Counts) -> tuple[FloatArray, FloatArray]:
    return averages_and_noise(drawn_trials_uv(participant, counts))


def reduce_cohort(
    participants: list[Participant], counts: Counts, orders: range
) -> dict[int, Reduction | str]:
    """Return each order's reduction, or why there is none."""
    most = min(max(orders), len(participants[0].layout.names))
    subjects = reduce_subjects(
        (np.concatenate(drawn_trials_uv(each, counts)) for each in participants), most
    )
    reductions: dict[int, Reduction | str] = {}
    for order in orders:
        try:
            reductions[order] = subjects.group(order)
        except P3labError as error:
            reductions[order] = str(error)
    return reductions


def ica_runs(runs: range, run: Run, data: FloatArray, seed: int) -> FloatArray:
    return np.array([run(number, data, seed) for number in runs])


def _runs(cohort: Cohort, run: Run, data: FloatArray, n_runs: int) -> FloatArray:
    batches = [range(n_runs)[at : at + _RUNS_AT_ONCE] for at in range(0, n_runs, _RUNS_AT_ONCE)]
    parts = cohort.map_items(ica_runs, batches, run, data, cohort.settings.seed, label="ICA")
    return np.concatenate(list(parts.values()))
