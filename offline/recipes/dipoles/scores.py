"""P3a and P3b of one average, by dipoles and by conventional scoring."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import mne
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.participant import Participant
from offline.dipoles.fit import Models, fit_average
from offline.dipoles.rules import COMPONENTS, Model, Rules
from offline.head.choice import HeadChoice
from offline.recipes.dipoles.conventional import conventional_peaks
from offline.scoring.measures import Peak
from p3core.arrays import FloatArray
from p3core.channels import MIDLINE
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.signal.reference import reference_indices
from p3core.units import UV_PER_VOLT

CONVENTIONAL, COMBINED = "conventional", "combined"
_DIPOLE_METHODS = ("one dipole", "two dipoles", COMBINED)


@dataclass(frozen=True)
class Plan:
    condition: str
    rules: Rules
    midline: list[int]
    reference: list[int]
    """For conventional scoring; none if the study's own reference has to serve."""
    conventional_window_ms: Interval
    prior: Model | None
    """The cohort's dipoles, if they guide each participant's."""


@dataclass(frozen=True)
class Scored:
    dipoles: Models
    conventional: tuple[Peak | None, Peak | None, str]
    """The P3a and the P3b, and why there is no P3b if there is none."""


def make_plan(cohort: Cohort, condition: str, rules: Rules, prior: Model | None) -> Plan:
    reference: list[int] = []
    for pair in ("ears", "mastoids"):
        with contextlib.suppress(P3labError):
            reference = reference or reference_indices(cohort.participants[0].layout, [pair])
    start_ms, end_ms = cohort.settings.scoring.bifurcation_window_ms
    return Plan(
        condition,
        rules,
        cohort.channel_indices(MIDLINE, "conventional P3 scoring"),
        reference,
        (start_ms, max(end_ms, rules.window_ms[1])),
        prior,
    )


def score_participant(
    participant: Participant, plan: Plan, heads: Mapping[str, HeadChoice]
) -> Scored:
    trials_v = None
    if participant.quality.level != "averages":
        trials_v = participant.epochs_uv(plan.condition) / UV_PER_VOLT
    average = participant.averages()[plan.condition]
    return score_average(average, plan, heads[participant.id], trials_v)


def score_average(
    average: mne.Evoked, plan: Plan, head: HeadChoice, trials_v: FloatArray | None = None
) -> Scored:
    midline_uv = referenced(average.data, plan) * UV_PER_VOLT
    trials_uv = None if trials_v is None else referenced(trials_v, plan) * UV_PER_VOLT
    times_ms = (1000 * average.times).round(6)
    return Scored(
        fit_average(average, head.load(), plan.rules, trials_v, plan.prior),
        conventional_peaks(midline_uv, times_ms, plan.conventional_window_ms, trials_uv),
    )


def referenced(average: FloatArray, plan: Plan) -> FloatArray:
    """(..., n_channels, n_times) -> Fz, Cz and Pz against the linked ears or mastoids."""
    ears = average[..., plan.reference, :].mean(axis=-2, keepdims=True) if plan.reference else 0
    return average[..., plan.midline, :] - ears


def component_rows(scored: Scored) -> list[dict[str, object]]:
    """Return a row per method and component."""
    rows: list[dict[str, object]] = []
    p3a, p3b, fault = scored.conventional
    faults = ("the wave is not bifurcated", fault)
    for name, peak, reason in zip(COMPONENTS, (p3a, p3b), faults, strict=True):
        rows.append({"method": CONVENTIONAL, "component": name, "is_identified": bool(peak)})
        if peak:
            rows[-1] |= {"latency_ms": peak.latency_ms, "amplitude_uv": peak.amplitude_uv}
            rows[-1]["site"] = MIDLINE[peak.channel]
        else:
            rows[-1]["reason"] = reason
    for method, model in zip(_DIPOLE_METHODS, scored.dipoles[:3], strict=True):
        rows += [{"method": method} | row for row in _dipole_rows(model)]
    return rows


def _dipole_rows(model: Model) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for name in COMPONENTS:
        found = model.components.get(name)
        rows.append({"component": name, "is_identified": bool(found)})
        rows[-1]["residual_percent"] = 100 * model.residual_variance
        if found:
            rows[-1] |= {
                "latency_ms": found.latency_ms,
                "amplitude_nam": found.amplitude_nam,
                "amplitude_uv": found.amplitude_uv,
                "site": found.pole,
                "snr": found.snr,
                **dict(zip(("x_mm", "y_mm", "z_mm"), found.mni_mm, strict=True)),
            }
        else:
            rows[-1]["reason"] = model.reasons[name]
    return rows


def component_table(cohort: Cohort, results: Mapping[str, Scored]) -> DataFrame:
    rows = [
        {"participant_id": each.id, "group": each.group} | row
        for each in cohort.participants
        for row in component_rows(results[each.id])
    ]
    who = ["participant_id", "group", "method", "component", "is_identified"]
    sizes = ["latency_ms", "amplitude_uv", "amplitude_nam", "residual_percent", "snr"]
    return DataFrame(rows).reindex(columns=[*who, *sizes, "site", "x_mm", "y_mm", "z_mm", "reason"])


def participant_table(
    cohort: Cohort, results: Mapping[str, Scored], components: DataFrame
) -> DataFrame:
    """A row per participant: the accepted dipole model beside conventional scoring."""

    def column(method: str, component: str, measure: str) -> FloatArray:
        is_wanted = (components["method"] == method) & (components["component"] == component)
        return components.loc[is_wanted, measure].to_numpy(float)

    fits = [results[each.id].dipoles.combined for each in cohort.participants]
    return DataFrame(
        {
            "participant_id": [each.id for each in cohort.participants],
            "group": [each.group for each in cohort.participants],
            "n_dipoles": [fit.n_accepted_dipoles for fit in fits],
            "residual_percent": column(COMBINED, "P3b", "residual_percent"),
            **{
                f"{name.lower()}_{measure}": column(COMBINED, name, measure)
                for name in COMPONENTS
                for measure in ("latency_ms", "amplitude_nam")
            },
            "ratio": column(COMBINED, "P3a", "amplitude_nam")
            / column(COMBINED, "P3b", "amplitude_nam"),
            "conventional_latency_ms": column(CONVENTIONAL, "P3b", "latency_ms"),
            "conventional_amplitude_uv": column(CONVENTIONAL, "P3b", "amplitude_uv"),
            **{
                f"{name.lower()}_amplitude_uv": column(COMBINED, name, "amplitude_uv")
                for name in COMPONENTS
            },
        }
    )
