"""Latency jitter, the amplitude that is free of it, and latency against response time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm, rankdata, zscore

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.latency.model import WIDTHS_MS
from offline.latency.pooling import Shared, jitter_intervals_ms, shared_by
from offline.recipes.single_trials import erp_image
from offline.recipes.single_trials.latencies import (
    Latencies,
    Task,
    estimate_latencies,
    weigh_widths,
)
from offline.recipes.single_trials.settings import SingleTrialSettings
from offline.scoring.scores import Rows
from offline.scoring.sites import p3_channel
from offline.scoring.trial_table import write_trials
from offline.statistics import stating
from offline.statistics.effects import Effect
from offline.statistics.findings import Finding
from offline.statistics.presence import FEWEST_UNITS, seek_positivity
from offline.statistics.scores import split_scores
from p3core.arrays import FloatArray
from p3core.signal.measures import mean_amplitude

_N_SHUFFLES = 2000
_FEWEST_RESPONSES = 10
_POOR_WIDTH = "The P3's width lies at the end of its range, so one bump describes it poorly."
_SCORES = {
    "peak_amplitude_uv": "Peak of the average, µV",
    "corrected_amplitude_uv": "Amplitude free of jitter, µV",
    "latency_ms": "Latency, ms",
    "jitter_ms": "Jitter (SD), ms",
}


def report_jitter(cohort: Cohort, settings: SingleTrialSettings, output: Output) -> None:
    usual = (cohort.contrast or cohort.conditions)[:1]
    rows: Rows = []
    trials: list[pd.DataFrame] = []
    for index, condition in enumerate(map(cohort.condition, settings.jitter_conditions or usual)):
        task = _task(cohort, condition)
        weighed = cohort.map(weigh_widths, task, label="Finding the P3's width")
        shared = shared_by(
            np.array(list(weighed.values()))[:, 0], [p.group for p in cohort.participants]
        )
        found = dict(cohort.map(estimate_latencies, task, shared, label="Estimating latencies"))
        evidences = np.stack([weighed[name] for name in found], axis=1)
        is_clear = np.array([each.has_p3 for each in found.values()])
        *intervals_ms, mean_interval_ms = jitter_intervals_ms(evidences[0], evidences[1], is_clear)
        tables = {each.id: _trials(each, condition, found[each.id]) for each in cohort.participants}
        own, correlation = _rows(cohort, condition, found, tables, shared, intervals_ms)
        has_p3 = _state(cohort, task, pd.DataFrame(own), mean_interval_ms, not index, output)
        _hand_over(pd.DataFrame(own), has_p3, shared, output)
        if has_p3:
            _say_shared(shared, output)
            if correlation:
                _say_correlation(condition, correlation, output)
        erp_image.draw(
            cohort, task, found, tables, f"erp-image-{index + 1}".removesuffix("-1"), output
        )
        rows, trials = rows + own, [*trials, *tables.values()]
    table = pd.DataFrame(rows)
    output.table("jitter", table)
    write_trials(pd.concat(trials), output, "latencies")
    output.show(
        _summary(table),
        "Group means (SD) of jitter.tsv. Latency and jitter are given only for those with a P3, "
        "for which noise alone passes in about one person of twenty. "
        "Each person's jitter is estimated blind to their group, so that it can be tested. That "
        "draws the groups' means together. Each trial's latency is in latencies.tsv.",
    )
    output.methods(
        "Each trial was modelled as a Gaussian bump at a normally distributed latency, beside a "
        "fixed wave and stationary noise, after a spatial filter that passed the cohort's P3 "
        "topography. The likelihood was integrated over latencies, with one width for all "
        f"participants. The amplitude at {cohort.channel_names[task.channel]} was cross-validated "
        "over five folds. Latencies were reported for participants whose average had a peak that "
        "stood out from averages with the trials' signs flipped at random (p ≤ .05)."
    )


def _task(cohort: Cohort, condition: str) -> Task:
    """The median over participants keeps one faulty recording out of the topography."""
    channel, window_ms = p3_channel(cohort), cohort.settings.scoring.window
    row, times_ms = cohort.conditions.index(condition), cohort.times_ms
    maps_uv = [
        mean_amplitude(p.averages_uv()[row], times_ms, window_ms) for p in cohort.participants
    ]
    pattern = np.median(maps_uv, axis=0)
    if not pattern[channel] > 0.1 * np.abs(pattern).max():
        pattern = 1.0 * (np.arange(len(pattern)) == channel)
    return Task(condition, channel, window_ms, pattern / pattern[channel])


def _trials(participant: Participant, condition: str, found: Latencies) -> pd.DataFrame:
    trials = participant.trials()
    columns = [
        c for c in ("run", "onset", "position", "trial_type", "response_time") if c in trials
    ]
    table = trials.loc[trials["trial_type"] == condition, columns].assign(
        latency_ms=found.fit.latencies_ms if found.has_p3 else np.nan,
        latency_sd_ms=found.fit.latency_sds_ms if found.has_p3 else np.nan,
    )
    table.insert(0, "group", participant.group)
    table.insert(0, "participant_id", participant.id)
    return table


def _rows(
    cohort: Cohort,
    condition: str,
    found: Mapping[str, Latencies],
    tables: Mapping[str, pd.DataFrame],
    shared: Shared,
    intervals_ms: Sequence[FloatArray],
) -> tuple[Rows, list[FloatArray]]:
    """Return a row per participant, and the results of `_rank_correlations` that exist."""
    rows: Rows = []
    correlations = []
    for each, (low_ms, high_ms, floor_ms) in zip(cohort.participants, intervals_ms, strict=True):
        own, fit = found[each.id], found[each.id].fit
        timing = {
            "latency_ms": fit.latency_ms,
            "jitter_ms": fit.jitter_ms,
            "jitter_se_ms": fit.jitter_sd_ms,
        }
        bounds = {
            "jitter_low_ms": min(low_ms, fit.jitter_ms),
            "jitter_high_ms": max(high_ms, fit.jitter_ms),
            "jitter_floor_ms": floor_ms,
        }
        rho = _rank_correlations(tables[each.id], each.seed)
        correlations += [rho] * bool(np.isfinite(rho[0]))
        rows.append(
            {"participant_id": each.id, "group": each.group, "condition": condition}
            | {"n_trials": len(own.channel_uv), "has_p3": own.has_p3, "p3_p": own.presence.p}
            | {"peak_amplitude_uv": own.peak_uv, "corrected_amplitude_uv": fit.amplitude_uv}
            | (timing if own.has_p3 else dict.fromkeys(timing, np.nan))
            | {"width_ms": shared.width_ms}
            | _against_shuffles(rho)
            | (bounds if own.has_p3 else dict.fromkeys(bounds, np.nan))
        )
    return rows, correlations


def _say_correlation(condition: str, correlations: list[FloatArray], output: Output) -> None:
    means = np.mean(correlations, axis=0)
    mean, low, high, _ = _against_shuffles(means).values()
    # Counting shuffles gives no p small enough to survive the correction over a whole study.
    p = float(2 * norm.sf(abs(mean) / means[1:].std()))
    output.text(
        f"In '{condition}', latency and response time have ρ = {stating.number(mean)} "
        f"within participants, against {stating.number(low)} to {stating.number(high)} in 95 % of "
        f"shuffles ({stating.p_clause(p)})."
    )
    effect = Effect("shuffles", p=p, effect_size_name="ρ", effect_size=mean)
    title, name = f"Single-trial latency in {condition}", "response time"
    output.tests.append(Finding(name, "latency_ms", title, name, effect, len(correlations)))


def _rank_correlations(trials: pd.DataFrame, seed: int) -> FloatArray:
    """Return Spearman's ρ of latency and response time, and then that of each shuffle."""
    both = trials[["latency_ms", "response_time"]].dropna().round(9)  # Equal times must tie.
    if len(both) < _FEWEST_RESPONSES or both.nunique().min() < 2:
        return np.full(1 + _N_SHUFFLES, np.nan)
    latencies, responses = zscore(rankdata(both, axis=0)).T
    shuffled = np.random.default_rng(seed).permuted(np.tile(responses, (_N_SHUFFLES, 1)), axis=1)
    return np.vstack([responses, shuffled]) @ latencies / len(both)


def _against_shuffles(rho: FloatArray) -> dict[str, Any]:
    low, high = np.quantile(rho[1:], (0.025, 0.975))
    p = np.mean(np.abs(rho) >= abs(rho[0])) if np.isfinite(rho[0]) else np.nan
    return {"rt_rho": rho[0], "shuffled_rho_low": low, "shuffled_rho_high": high, "rt_p": p}


def _hand_over(table: pd.DataFrame, has_p3: bool, shared: Shared, output: Output) -> None:
    titles = {
        "peak_amplitude_uv": "The peak of the {condition} average",
        "corrected_amplitude_uv": "The jitter-free amplitude in {condition}",
        "latency_ms": "The single-trial latency in {condition}",
        "jitter_ms": "The latency jitter in {condition}",
    }
    doubt = _POOR_WIDTH * bool(shared.width_ms in WIDTHS_MS[[0, -1]])
    doubt = doubt if has_p3 else "The single trials show no P3."
    for scores in split_scores(table, titles, ("condition",), "condition"):
        is_shrunken = scores.score == "jitter_ms"
        output.scores.append(
            replace(scores, file="jitter_tests", doubt=doubt, is_shrunken=is_shrunken)
        )


def _state(
    cohort: Cohort,
    task: Task,
    table: pd.DataFrame,
    interval_ms: FloatArray,
    is_first: bool,
    output: Output,
) -> bool:
    """Say what was found, and return whether there is a P3."""
    where, ids = (
        f"'{task.condition}' at {cohort.channel_names[task.channel]}",
        table["participant_id"],
    )
    amplitudes_uv = table["corrected_amplitude_uv"].to_numpy()
    amplitude_uv = design_of(cohort).person_means(amplitudes_uv, list(ids))[0].mean()
    waves_uv = [each.epochs_uv(task.condition, [task.channel]) for each in cohort.participants]
    if len(waves_uv) >= 2 * FEWEST_UNITS:  # In a smaller cohort, the trials are the units.
        waves_uv = [each.mean(axis=0, keepdims=True) for each in waves_uv]
    presence = seek_positivity(np.concatenate(waves_uv), cohort.times_ms, task.search_ms)
    if is_first:
        latency_ms = table["latency_ms"].mean() if table["has_p3"].any() else presence.latency_ms
        output.component("P3", presence, amplitude_uv=amplitude_uv, latency_ms=latency_ms)
    if not presence.is_found:
        output.text(
            f"Single trials of {where} show no P3 that peaks between {task.search_ms[0]:g} and "
            f"{task.search_ms[1]:g} ms."
        )
        return False
    peak_uv = table["peak_amplitude_uv"].mean()
    output.text(
        f"Free of jitter, the P3 of {where} is {stating.number(amplitude_uv, 1)} µV, where "
        f"plain averages peak at {stating.number(peak_uv, 1)} µV."
        + " The plain peak is higher because it includes noise and faster waves."
        * bool(peak_uv > amplitude_uv)
    )
    if n_with := table["has_p3"].sum():
        mean_ms, (low_ms, high_ms, floor_ms) = table["jitter_ms"].mean(), interval_ms
        low_ms, high_ms = min(low_ms, mean_ms), max(high_ms, mean_ms)
        whose = f" in the {n_with} of {len(table)} with a clear P3" * bool(n_with < len(table))
        output.text(
            (
                f"Its latency varies over trials by {mean_ms:.0f} ms (SD){whose}, with a 95 % "
                f"interval from {low_ms:.0f} to {high_ms:.0f} ms."
                if low_ms
                else f"Its jitter is at most {high_ms:.0f} ms (SD){whose}, and may be none."
            )
            + f" The floor is {floor_ms:.0f} ms: the same averages and noise without any jitter "
            "could read as that much."
        )
    return True


def _say_shared(shared: Shared, output: Output) -> None:
    """A group whose single trials are truly wider would be given more jitter and amplitude."""
    widths_ms = shared.group_widths_ms
    own = ", ".join(f"{group} {width_ms:.0f}" for group, width_ms in widths_ms.items())
    output.text(
        f"The single-trial P3 is taken to have one width in everybody: an SD of "
        f"{shared.width_ms:.0f} ms"
        + f" (fitted apart: {own} ms)" * (len(widths_ms) > 1)
        + ". A P3 that is truly wider on each trial passes in part for jitter."
    )
    if shared.width_ms in WIDTHS_MS[[0, -1]]:
        output.flag(_POOR_WIDTH, width_ms=shared.width_ms)


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        {
            "Condition": condition,
            "Group": group,
            "With a P3": f"{own['has_p3'].sum()} of {len(own)}",
        }
        | {
            title: stating.mean_and_sd(own[score].to_numpy(), int(score.endswith("uv")))
            for score, title in _SCORES.items()
        }
        for (condition, group), own in table.groupby(["condition", "group"], sort=False)
    ]
    return pd.DataFrame(rows)
