"""A session's key figures in words, the same for the window and the terminal."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from online.analysis import Analysis
from online.answers import Classification, Slope
from online.completeness import is_lost
from online.console_state import ConsoleState
from online.engine import Trial
from online.outputs.sentences import (
    MAY_BE_ARTIFACT,
    errors_text,
    estimate_text,
    evidence_caveat,
    percent,
)
from online.quality import JUDGED_S, Quality, channel_quality, faulty_channels
from p3core import protocol
from p3core.errors import listing
from p3core.feed import StreamHealth
from p3core.signal.artifacts import rule_of
from p3core.signal.measures import positive_peak
from p3core.trials.behaviour import score_behaviour

Tone = Literal["plain", "idle", "good", "warn", "bad"]

NOTHING = "–"
CLASSIFIER_PERIOD_S = 5
_RECENT_TRIALS = 20
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Figure:
    value: str = NOTHING
    details: tuple[str, ...] = ()
    tone: Tone = "idle"


NO_EEG = Figure("No EEG", tone="bad")


def clock(duration_s: float) -> str:
    minutes, seconds = divmod(int(duration_s), 60)
    return f"{minutes}:{seconds:02}"


def recorded_s(analysis: Analysis) -> float:
    return max(analysis.health.n_samples, analysis.engine.n_samples) / analysis.engine.layout.sfreq


def progress(analysis: Analysis) -> tuple[str, float | None]:
    """Return the trials done in words, and as a share of the plan if there is one."""
    completeness = analysis.completeness()
    n_done, n_planned = completeness.n_done, completeness.n_planned
    has_only_rests = analysis.announcement and analysis.announcement.rest_s
    unit = "steps" if has_only_rests and not analysis.engine.averages else "trials"
    if not n_planned:
        return f"{n_done} {unit}", None
    if n_done > n_planned:
        return f"{n_planned} planned {unit} + {n_done - n_planned} extra", 1.0
    return f"{n_done} of {n_planned} {unit}", n_done / n_planned


def waiting_for(state: ConsoleState, how_to_resume: str) -> str:
    """Say what the task waits for; nothing while its trials run."""
    if state.waiting_for:
        return state.waiting_for
    if state.is_held:
        return f"Held. The EEG is back. {how_to_resume} to present the lost trials again."
    if state.analysis is None:
        return "Waiting for EEG." if not state.is_recording else "Reading the recording…"
    task = state.analysis.task
    return task.waiting_for or (protocol.WAITS["resume"] if task.state == "paused" else "")


def stream(health: StreamHealth, *, is_live: bool = True) -> Figure:
    rate = f"{health.nominal_sfreq:g} Hz"
    is_off_rate = False
    if health.measured_sfreq:
        rate += f" (measured {health.measured_sfreq:.1f})"
        is_off_rate = abs(health.measured_sfreq / health.nominal_sfreq - 1) > _RATE_TOLERANCE
    jitter = () if health.jitter_ms is None else (f"jitter {health.jitter_ms:.1f} ms",)
    gaps = f"{health.n_gaps} gap{'s' * (health.n_gaps > 1)}, {health.lost_s:.2f} s lost"
    faults = [gaps] * (health.n_gaps > 0) + ["wrong rate"] * is_off_rate
    if not is_live:
        return Figure(", ".join(["stopped", *faults]), (health.name,), "bad")
    details = (rate, *jitter, health.name)
    return Figure(", ".join(faults) or "no gaps", details, "warn" if faults else "good")


def current_quality(analysis: Analysis) -> list[Quality]:
    """Judge the analysed channels; nothing in the first second, or during an impedance test."""
    engine = analysis.engine
    judged_from = engine.n_samples - JUDGED_S * engine.layout.sfreq
    is_test_signal = any(bad.last > judged_from for bad in engine.bad_stretches)
    if engine.n_samples < engine.layout.sfreq or is_test_signal:
        return []
    return channel_quality(engine.latest_uv(JUDGED_S), engine.layout)


def open_faults(analysis: Analysis, qualities: Sequence[Quality]) -> dict[Quality, list[str]]:
    """A channel that is marked bad no longer counts as a fault."""
    bad = analysis.engine.plan.bad
    unmarked: list[Quality] = ["good" if at in bad else one for at, one in enumerate(qualities)]
    return faulty_channels(analysis.engine.layout.names, unmarked)


def channel_faults(analysis: Analysis, qualities: Sequence[Quality]) -> Figure:
    if not qualities:
        return Figure()
    names, bad = analysis.engine.layout.names, analysis.engine.plan.bad
    faults = open_faults(analysis, qualities)
    details = [f"{quality}: {listing(labels, most=5)}" for quality, labels in faults.items()]
    if bad:
        details.append(f"marked bad: {listing((names[at] for at in bad), most=5)}")
    if n_faulty := sum(map(len, faults.values())):
        return Figure(f"{n_faulty} to check", tuple(details), "warn")
    return Figure(f"{len(names) - len(set(bad))} good", tuple(details), "good")


def _counted(trials: Sequence[Trial]) -> list[Trial]:
    """A showing that is lost, or made up for, says nothing about the participant."""
    return [trial for trial in trials if not (trial.is_superseded or is_lost(trial))]


def accepted(analysis: Analysis, trials: Sequence[Trial]) -> Figure:
    averages = analysis.engine.averages
    trials = _counted(trials)
    counts = tuple(
        f"{name} {averages[name].n_accepted} / {averages[name].n_presented}"
        for name in analysis.answers.conditions
    )
    if analysis.engine.settings.has_only_candidates:
        each = [average.n_accepted for average in averages.values()]
        counts = (f"{min(each)} to {max(each)} of each",)
    if not trials:
        return Figure("0", counts)
    n_lately = sum(not trial.accepted for trial in trials[-_RECENT_TRIALS:])
    tone: Tone = "bad" if n_lately >= 10 else "warn" if n_lately >= 5 else "plain"
    return Figure(f"{sum(trial.accepted for trial in trials)} / {len(trials)}", counts, tone)


def rejected(trials: Sequence[Trial]) -> Figure:
    trials = _counted(trials)
    reasons = [trial.reason for trial in trials if trial.reason]
    if not reasons:
        return Figure("0", tone="plain" if trials else "idle")
    rules = ", ".join(f"{rule} {n}" for rule, n in Counter(map(rule_of, reasons)).most_common())
    value = f"{len(reasons)} ({len(reasons) / len(trials):.0%})"
    return Figure(value, (rules, f"last: {reasons[-1]}"), "plain")


def p3(analysis: Analysis) -> Figure:
    engine, condition = analysis.engine, analysis.answers.main_condition
    channel = engine.plan.p3_channel
    if channel is None:
        return Figure(details=("No P3 channel.", "Choose one with --channel."))
    if condition is None or not engine.averages[condition].n_accepted:
        return Figure()
    average, window_ms = engine.averages[condition], engine.settings.window_ms
    peak_uv, latency_ms = positive_peak(average.waveform.mean[channel], engine.times_ms, window_ms)
    if not math.isfinite(peak_uv):
        return Figure()
    where = f"{condition} at {engine.layout.names[channel]}, {window_ms[0]:g}–{window_ms[1]:g} ms"
    peak = f"peak {peak_uv:.1f} µV at {latency_ms:.0f} ms"
    errors = errors_text([trial for trial in engine.trials() if trial.condition == condition])
    details = (where, peak, *[errors] * any(digit in errors for digit in "123456789"))
    return Figure(f"{average.amplitude.mean[channel]:+.1f} µV", details, "plain")


def enough(analysis: Analysis) -> Figure:
    if (answer := analysis.answers.enough()) is None:
        return Figure()
    goal = answer.goal
    sme = NOTHING if answer.sme_uv is None else f"{answer.sme_uv:.2f} µV"
    count = f"{answer.n_accepted} {answer.condition} trials"
    if answer.is_met is None:
        return Figure(f"SME {sme}", (count, "no goal is set"), "plain" if answer.sme_uv else "idle")
    standing = f"SME {sme}" + (f", goal {goal.sme_uv:g}" if goal.sme_uv else "")
    count += f", goal {goal.n_accepted}" if goal.n_accepted else ""
    if answer.is_met:
        return Figure("Yes", (standing, count), "good")
    if answer.trials_needed is None:
        return Figure("Not yet", (standing, count), "plain")
    rest = f"{answer.trials_needed} more {answer.condition} trials"
    minutes = answer.minutes_needed
    value = "Not yet" if minutes is None else f"In {math.ceil(minutes)} min"
    return Figure(value, (standing, rest), "plain")


def evidence(analysis: Analysis) -> Figure:
    if (answer := analysis.answers.evidence()) is None:
        needs = () if analysis.answers.contrast else ("Needs two conditions.",)
        return Figure(details=needs)
    difference = "" if answer.difference_uv is None else f"{answer.difference_uv:+.1f} µV"
    if answer.interval_uv:
        difference += f" ({answer.interval_uv[0]:.1f} to {answer.interval_uv[1]:.1f})"
    e_value = "> 999" if answer.e_value > 999 else f"= {answer.e_value:.1f}"
    e_value = "template: " * answer.uses_template + f"e {e_value}"
    if answer.is_withheld:
        return Figure("Not testable", (difference, evidence_caveat(answer)), "plain")
    if answer.is_significant:
        since = evidence_caveat(answer) or f"{e_value}, hit 20 at n = {answer.n_at_crossing}"
        return Figure("Yes", (difference, since), "warn" if answer.may_be_artifact else "good")
    return Figure("Not shown", (difference, f"{e_value}, 20 needed"), "plain")


def choice(analysis: Analysis) -> Figure:
    answer = analysis.answers.choice()
    if answer is None or not any(answer.n_trials.values()):
        return Figure()
    if answer.is_withheld:
        return Figure("Not testable", ("blocks: drift could fake it",), "plain")
    ranked = sorted(answer.probabilities.items(), key=lambda pair: -pair[1])
    first, second = (f"{code}: {percent(probability)}" for code, probability in ranked[:2])
    if answer.best is not None:
        is_doubtful = analysis.answers.may_choice_be_artifact()
        note = MAY_BE_ARTIFACT if is_doubtful else f"sure since n = {answer.n_at_choice}"
        return Figure(answer.best, (first, note), "warn" if is_doubtful else "good")
    none = f"none: {percent(answer.probability_of_none)}"
    return Figure("Not sure", (f"likeliest {first}", second, none), "plain")


def single_trials(answer: Classification | None) -> Figure:
    if answer is None:
        return Figure()
    details = [f"{answer.n_tested} unseen, {answer.n_first_tested} {answer.conditions[0]}"]
    if answer.amplitude_auc is not None:
        details.append(f"amplitude alone {answer.amplitude_auc:.2f}")
    return Figure(f"AUC {answer.auc:.2f}", tuple(details), "plain")


def responses(trials: Sequence[Trial]) -> Figure:
    outcomes = [(one.outcome, one.response_time_s) for one in _counted(trials) if one.outcome]
    if not outcomes:
        return Figure()
    scores = score_behaviour(outcomes)
    speed = [] if scores.mean_rt_ms is None else [f"RT {scores.mean_rt_ms:.0f} ms"]
    speed += [] if scores.d_prime is None else [f"d′ {scores.d_prime:.1f}"]
    wrong = f", wrong keys {scores.n_wrong_keys}" * bool(scores.n_wrong_keys)
    return Figure(
        f"{scores.n_hits} / {scores.n_hits + scores.n_misses + scores.n_wrong_keys}",
        (f"false alarms {scores.n_false_alarms}{wrong}", ", ".join(speed)),
        "plain",
    )


def band_effects(analysis: Analysis) -> Figure:
    """Only controlled slopes: an uncontrolled one arises without any effect."""
    effects = analysis.answers.effects(may_lag=True)
    details = tuple(
        f"{effect.band} {estimate_text(effect.controlled, 'µV/µV')}"
        for effect in effects
        if effect.controlled
    )
    return Figure("controlled slope", details, "plain") if details else Figure()


def slope_text(slope: Slope) -> str:
    return f"{slope.slope:+.2f} µV/µV ({slope.interval[0]:.2f} to {slope.interval[1]:.2f})"
