"""What the sources show in trials to which they were not fitted, and what may be tested on them."""

from dataclasses import replace

import numpy as np
from pandas import DataFrame, Series, concat

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.naming import Scalp
from offline.recipes.fss.extraction import FSS, Extracted, Plan
from offline.statistics.presence import FEWEST_UNITS, Presence, seek_positivity
from offline.statistics.scores import doubting_edges
from p3core.arrays import window_slice
from p3core.signal.measures import mean_amplitude

_LARGEST_FACTOR = 2


def as_held_out(cohort: Cohort, extracted: Extracted, plan: Plan, output: Output) -> Extracted:
    """Put each source's held-out wave in place of its fitted one, at its size on the scalp.

    A filter with errors passes only part of a new trial's response. One factor for everybody
    restores the size, and changes no test. Noise has no size to restore.
    """
    scaled = {name: dict(own) for name, own in extracted.items()}
    for name in plan.conditions:
        sources = [own[name] for own in extracted.values()]
        pole = cohort.channel_names.index(Series([one.scores["pole"] for one in sources]).mode()[0])
        waves_uv = [(one.average_uv[pole], one.held_out_uv[0]) for one in sources]
        scalp_uv, passed_uv = mean_amplitude(
            np.mean(waves_uv, axis=0), cohort.times_ms, plan.source.window_of(name)
        )
        is_scaled = passed_uv > 0 and _seek(cohort, extracted, plan, name)[0].is_found
        factor = float(np.clip(scalp_uv / passed_uv, 1, _LARGEST_FACTOR)) if is_scaled else 1.0
        for own, one in zip(scaled.values(), sources, strict=True):
            own[name] = replace(
                one,
                waves_uv=np.vstack([factor * one.held_out_uv[0], one.waves_uv[1:]]),
                held_out_uv=factor * one.held_out_uv,
                held_out_peak_uv=factor * one.held_out_peak_uv,
                scores=one.scores | {"scale_factor": factor},
            )
        scaling = (
            f", and multiplied by {factor:.2f} for everybody, towards the cohort's mean at "
            f"{cohort.channel_names[pole]}"
        )
        output.methods(
            f"The source of '{plan.conditions[name]}' was scored on held-out trials alone"
            f"{scaling * (factor > 1)}."
        )
    return scaled


def name_sources(cohort: Cohort, extracted: Extracted, plan: Plan, output: Output) -> list[str]:
    """Return the components that stand out from noise."""
    found = []
    for name in plan.conditions:
        presence, amplitude_uv = _seek(cohort, extracted, plan, name)
        output.component(name, presence, amplitude_uv=amplitude_uv, latency_ms=presence.latency_ms)
        if presence.is_found:
            found.append(name)
        elif is_noise(presence):
            reason = "The source shows no more of a P3 than FSS finds in noise."
            output.flag(reason, component=name, signal=FSS)
    return found


def _seek(cohort: Cohort, extracted: Extracted, plan: Plan, name: str) -> tuple[Presence, float]:
    """Return whether a source's held-out wave stands out, and the height of its peak in µV."""
    times_ms, scalp = cohort.times_ms, Scalp.of(cohort.participants[0].layout)
    sources = [own[name] for own in extracted.values()]
    waves_uv = np.array([one.held_out_uv[:1] for one in sources])
    waves_uv = design_of(cohort).person_means(waves_uv, list(extracted))[0]
    # Any field has a positive side, so the source of a central negativity has a positive pole.
    window = window_slice(times_ms, plan.source.window_of(name))
    field_uv = np.mean([one.projection_uv[:, window] for one in sources], axis=(0, 2))
    is_p3_like = scalp.pole(field_uv, plan.source.naming.get(name)).is_p3_like
    presence = seek_positivity(waves_uv * is_p3_like, times_ms, plan.source.peak_window_ms)
    return presence, float(np.interp(presence.latency_ms, times_ms, waves_uv.mean(axis=0)[0]))


def is_noise(presence: Presence) -> bool:
    """Of too few people, that cannot be said."""
    return not presence.is_found and presence.n_units >= FEWEST_UNITS


def hand_over(
    cohort: Cohort, extracted: Extracted, own: DataFrame, plan: Plan, output: Output
) -> None:
    """Have the rows `own` of the scores tested. The fitted peak grows with noise, and is not."""
    by, tables = ("component", "signal"), []
    for name, rows in own.groupby("component", sort=False):
        window_ms = plan.source.window_of(str(name))
        waves_uv = np.array([extracted[one][str(name)].held_out_uv for one in rows.participant_id])
        means_uv = mean_amplitude(waves_uv, cohort.times_ms, window_ms).T
        tables += [
            rows.assign(condition=condition, cv_mean_uv=mean_uv)
            for condition, mean_uv in zip(plan.compared(str(name)), means_uv, strict=True)
        ]
    if tables:
        title = "The {component} source's "
        output.test_scores(concat(tables), {"cv_mean_uv": title + "cross-validated mean"}, by=by)
        peaks = {"cv_peak_uv": "cross-validated peak", "peak_latency_ms": "peak latency"}
        output.test_scores(own, {score: title + what for score, what in peaks.items()}, by=by)
        output.scores = [doubting_edges(each, own) for each in output.scores]
