"""Results in plain words."""

import math

from online.analysis import Analysis
from online.answers import Classification, Enough, Evidence
from online.answers.enough import FEWEST_FOR_SME_GOAL
from online.answers.evidence import E_THRESHOLD


def headline_lines(analysis: Analysis) -> list[str]:
    engine = analysis.engine
    if not engine.averages:
        return ["No conditions are named, so nothing is averaged."]
    channel = engine.plan.p3_channel
    start_ms, end_ms = engine.settings.window_ms
    lines = []
    for name, average in engine.averages.items():
        line = f"{name}: {average.n_accepted} of {average.n_presented} trials accepted"
        if channel is not None and math.isfinite(mean_uv := average.amplitude.mean[channel]):
            label = engine.layout.names[channel]
            line += f"; {mean_uv:+.2f} µV at {label}, {start_ms:g}-{end_ms:g} ms"
            if math.isfinite(sme_uv := average.amplitude.standard_error[channel]):
                line += f" (SME {sme_uv:.2f} µV)"
        lines.append(line)
    if evidence := analysis.answers.evidence():
        lines.append(evidence_sentence(evidence))
    if (enough := analysis.answers.enough()) and enough.is_met is not None:
        lines.append(enough_sentence(enough))
    return lines


def evidence_sentence(evidence: Evidence) -> str:
    first, second = evidence.conditions
    e_value = f"{evidence.e_value:.3g}" if evidence.e_value < 1000 else "over 1000"
    finding = f"{first} is more positive than {second}"
    if evidence.is_significant:
        return (
            f"There is evidence that {finding}: the e-value reached {E_THRESHOLD:g} after "
            f"{evidence.n_at_crossing} trials, and is {e_value} at the end."
        )
    return (
        f"It is not shown that {finding}: the e-value is {e_value}, and never reached "
        f"{E_THRESHOLD:g}. That does not show that there is no P3."
    )


def difference_sentence(evidence: Evidence) -> str:
    text = f"The difference is {evidence.difference_uv:+.2f} µV"
    if evidence.interval_uv is None:
        return f"{text}; there are too few trials for an interval."
    low_uv, high_uv = evidence.interval_uv
    return f"{text} (95 % confidence sequence: {low_uv:+.1f} to {high_uv:+.1f} µV)."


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
    text = (
        f"A classifier that learned during the recording told {first} from {second} with an AUC "
        f"of {result.auc:.2f} (0.5 is chance, 1 is perfect), on {result.n_tested} trials that it "
        f"had not yet seen, {result.n_first_tested} of them {first}."
    )
    if result.amplitude_auc is not None:
        text += f" The mean amplitude at {channel} alone gave {result.amplitude_auc:.2f}."
    return text
