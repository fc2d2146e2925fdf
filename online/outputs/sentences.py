"""Results in plain words."""

import math
from collections import Counter
from collections.abc import Sequence

from online.analysis import Analysis
from online.answers import Choice, Classification, ClosedLoop, Effect, Enough, Evidence
from online.answers.enough import FEWEST_FOR_SME_GOAL
from online.answers.evidence import E_THRESHOLD
from online.answers.prestimulus import surviving
from online.engine import Trial
from online.outputs.rest_report import rest_sentences, rest_summary
from p3core.errors import listing
from p3core.signal.controls import Estimate
from p3core.trials.behaviour import ERRORS

MAY_BE_ARTIFACT = "blinks could fake it"
_CONTROL_OFF = (
    "The prestimulus bands are not tested: their control needs epochs that are locked to the "
    "stimulus."
)
_ERROR_NAMES = {
    "miss": ("miss", "misses"),
    "false_alarm": ("false alarm", "false alarms"),
    "wrong_key": ("wrong key", "wrong keys"),
}


def headline_lines(analysis: Analysis) -> list[str]:
    engine = analysis.engine
    completeness = analysis.completeness()
    lines = [completeness.sentence] * (completeness.is_complete is False)
    lines += rest_sentences(rest_summary(analysis))
    if not engine.averages:
        return (
            lines
            if analysis.task.rests
            else [*lines, "No conditions are named, so nothing is averaged."]
        )
    channel = engine.plan.p3_channel
    start_ms, end_ms = engine.settings.window_ms
    window = f"{start_ms:g}{' to ' if start_ms < 0 else '-'}{end_ms:g} ms"
    window += " from the response" * (engine.settings.lock_to == "response")
    trials = engine.trials()
    for name, average in engine.averages.items():
        line = f"{name}: {average.n_accepted} of {average.n_presented} trials accepted"
        if channel is not None and math.isfinite(mean_uv := average.amplitude.mean[channel]):
            label = engine.layout.names[channel]
            line += f"; {mean_uv:+.2f} µV at {label}, {window}"
            if math.isfinite(sme_uv := average.amplitude.standard_error[channel]):
                line += f" (SME {sme_uv:.2f} µV)"
        errors = errors_text([trial for trial in trials if trial.condition == name])
        lines.append(f"{line}; {errors}" if errors else line)
    if evidence := analysis.answers.evidence():
        lines.append(evidence_sentence(evidence))
    if choice := analysis.answers.choice():
        lines.append(choice_sentence(choice))
    if (enough := analysis.answers.enough()) and enough.is_met is not None:
        lines.append(enough_sentence(enough))
    if loop := analysis.closed_loop():
        lines.append(closed_loop_sentence(loop))
    effects = analysis.answers.effects()
    if any(effect.controlled for effect in effects):
        lines.append(effects_sentence(effects))
    return lines


def errors_text(trials: Sequence[Trial]) -> str:
    """Say how many of one condition's averaged trials were answered wrongly, if that is scored."""
    outcomes = {trial.outcome for trial in trials}
    counts = Counter(trial.outcome for trial in trials if trial.accepted)
    named = [one for one in ERRORS if counts[one] or (one == "miss" and outcomes & {"hit", one})]
    texts = [f"{counts[one]} {_ERROR_NAMES[one][counts[one] != 1]}" for one in named]
    return f"{' and '.join(texts)} in the average" if texts else ""


def estimate_text(estimate: Estimate, unit: str, digits: int = 2) -> str:
    value, low, high = (f"{one:+.{digits}f}" for one in (estimate.value, *estimate.interval))
    return " ".join(filter(None, (value, unit, f"({low} to {high})")))


def effect_sentence(effect: Effect) -> str:
    """Say whether one band's effect survives the control."""
    if effect.is_control_off:
        return _CONTROL_OFF
    if effect.controlled is None:
        return f"There are too few clean trials to test {effect.band} against its control."
    if effect.survives:
        size = "larger" if effect.controlled.value > 0 else "smaller"
        return f"The P3 is {size} after high {effect.band}, and this survives the control."
    if effect.is_only_apparent:
        return f"The apparent effect of {effect.band} on the P3 does not survive the control."
    return f"No effect of {effect.band} on the P3 is shown, with or without the control."


def effects_sentence(effects: Sequence[Effect]) -> str:
    """The same for all bands, corrected for their number."""
    if any(effect.is_control_off for effect in effects):
        return _CONTROL_OFF
    if not (n_tested := sum(effect.controlled is not None for effect in effects)):
        return "There are too few clean trials to test the prestimulus bands against their control."
    found = surviving(effects)
    hurdles = "the control" + f" and the correction for {n_tested} bands" * (n_tested > 1)
    sizes = [
        f"{'larger' if effect.controlled.value > 0 else 'smaller'} after high {effect.band}"
        for effect in found
        if effect.controlled
    ]
    text = f"No effect of a prestimulus band on the P3 survives {hurdles}."
    if found:
        text = f"The P3 is {' and '.join(sizes)}, and this survives {hurdles}."
    if alone := [effect.band for effect in effects if effect.survives and effect not in found]:
        text += f" Without the correction, {listing(alone)} would show an effect."
    if apparent := [effect.band for effect in effects if effect.is_only_apparent]:
        text += f" Without the control, {listing(apparent)} would show an effect."
    return text


def effects_verdict(effects: Sequence[Effect]) -> str:
    """The same in a line."""
    if any(effect.is_control_off for effect in effects):
        return "Effect on the P3: not tested around the response"
    if not any(effect.controlled for effect in effects):
        return "Effect on the P3: too few trials yet"
    if bands := [effect.band for effect in surviving(effects)]:
        return f"Survives control and correction at this look: the P3 on {listing(bands)}"
    return "No effect on the P3 survives control and correction so far"


def closed_loop_sentence(loop: ClosedLoop) -> str:
    contrast = loop.contrasts[0]
    if contrast.uncontrolled is None:
        return "Too few trials are accepted to compare the gate's high and low level."
    if contrast.controlled is None:
        return (
            f"The P3 after high minus low is {estimate_text(contrast.uncontrolled, 'µV', 1)}, "
            "which is uncontrolled: too few gated moments had no stimulus."
        )
    difference = estimate_text(contrast.controlled, "µV", 1)
    if contrast.controlled.excludes_zero:
        size = "larger" if contrast.controlled.value > 0 else "smaller"
        return (
            f"The P3 is {size} after the high gate than after the low one, and this survives the "
            f"control: {difference}."
        )
    return f"No difference between the high and the low gate survives the control: {difference}."


def evidence_caveat(evidence: Evidence) -> str:
    """Explain, in a tile's few words, a 'Yes' that the figures beside it seem to contradict."""
    if evidence.is_withheld:
        return "blocks: drift could fake it"
    if not evidence.is_significant:
        return ""
    if evidence.may_be_artifact:
        return MAY_BE_ARTIFACT
    if evidence.e_value < E_THRESHOLD:
        return f"Yes stands since n = {evidence.n_at_crossing}; weaker now"
    if evidence.interval_uv and evidence.interval_uv[0] <= 0:
        return (
            "by the template, not the µV"
            if evidence.uses_template
            else "sign is shown, size is not yet"
        )
    return ""


def evidence_sentence(evidence: Evidence) -> str:
    first, second = evidence.conditions
    e_value = f"{evidence.e_value:.3g}" if evidence.e_value < 1000 else "over 1000"
    finding = f"{first} is more positive than {second}"
    if evidence.uses_template:
        finding = f"{first} scores higher on the template than {second}"
    if evidence.is_withheld:
        return (
            f"Whether {finding} is not answered: the two come in blocks, so that a slow change in "
            "the EEG would pass for a difference."
        )
    if evidence.is_significant:
        text = (
            f"There is evidence that {finding}: the e-value reached {E_THRESHOLD:g} after "
            f"{evidence.n_at_crossing} trials, and is {e_value} at the end."
        )
        if evidence.e_value < E_THRESHOLD:
            text += " Reaching it once is the test, but the later trials did not add to it."
        return text
    return (
        f"It is not shown that {finding}: the e-value is {e_value}, and never reached "
        f"{E_THRESHOLD:g}. That does not show that there is no P3."
    )


def difference_sentence(evidence: Evidence, channel: str | None) -> str:
    if evidence.difference_uv is None:
        return ""
    where = f" at {channel}" * evidence.uses_template
    text = f"The difference{where} is {evidence.difference_uv:+.2f} µV"
    if evidence.interval_uv is None:
        return text + (
            "." if evidence.is_withheld else "; there are too few trials for an interval."
        )
    low_uv, high_uv = evidence.interval_uv
    text = f"{text} (95 % confidence sequence: {low_uv:+.1f} to {high_uv:+.1f} µV)."
    if evidence.is_significant and low_uv <= 0 and evidence.uses_template:
        text += " That interval can hold zero, since the template uses more channels and times."
    elif evidence.is_significant and low_uv <= 0:
        text += (
            " That interval is two-sided and rests on means, so it can hold zero although the "
            "one-sided test on ranks says yes: the sign is shown, the size is not."
        )
    return text


def percent(probability: float) -> str:
    """No model of EEG is good enough to say 100 %."""
    if not 0.01 <= probability <= 0.99:
        return "over 99 %" if probability > 0.5 else "under 1 %"
    return f"{100 * probability:.0f} %"


def choice_sentence(choice: Choice) -> str:
    if not any(choice.n_trials.values()):
        return "No candidate is chosen: none has a usable trial."
    if choice.is_withheld:
        return (
            "No candidate is chosen: they come in blocks, so that a slow change in the EEG would "
            "pass for a response."
        )
    probability = percent(choice.probabilities[choice.likeliest])
    if choice.best is not None:
        return (
            f"The target was {choice.best}: that was sure enough after {choice.n_at_choice} "
            f"trials, and its probability is {probability} at the end."
        )
    text = (
        f"No candidate is sure enough. The likeliest is {choice.likeliest}, with a probability of "
        f"{probability}; that none was a target has {percent(choice.probability_of_none)}."
    )
    if choice.probabilities[choice.likeliest] > 0.9:
        text += " A choice needs more, so that chance gives one in at most 5 % of sessions."
    return text


def enough_sentence(enough: Enough) -> str:
    state = f"{enough.condition} has {enough.n_accepted} accepted trials"
    if enough.sme_uv is not None:
        state += f" and an SME of {enough.sme_uv:.2f} µV"
    if enough.is_met is None:
        return f"No goal was set; {state}."
    goal = enough.goal
    parts = [f"an SME of {goal.sme_uv:g} µV"] if goal.sme_uv else []
    if n_wanted := max(goal.n_accepted, FEWEST_FOR_SME_GOAL if goal.sme_uv else 0):
        parts.append(f"at least {n_wanted} trials")
    text = f"The goal of {' on '.join(parts)} is {'met' if enough.is_met else 'not met'}: {state}."
    if enough.trials_needed:
        text += f" It needs about {enough.trials_needed} more"
        text += f", or {enough.minutes_needed:.1f} minutes." if enough.minutes_needed else "."
    return text


def classification_sentence(result: Classification, channel: str | None) -> str:
    first, second = result.conditions
    start = "started from the template and " * result.uses_template
    text = (
        f"A classifier that {start}learned during the recording told {first} from {second} with "
        f"an AUC of {result.auc:.2f} (0.5 is chance, 1 is perfect), on {result.n_tested} trials "
        f"that it had not yet seen, {result.n_first_tested} of them {first}."
    )
    if result.amplitude_auc is not None:
        text += f" The mean amplitude at {channel} alone gave {result.amplitude_auc:.2f}."
    return text
