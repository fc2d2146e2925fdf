"""The methods that fit a source to each participant, anew for each half of the trials."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.dipoles.fit import fit_average
from offline.dipoles.rules import Rules
from offline.fss.separation import at_positive_pole
from offline.head.choice import HeadChoice
from offline.recipes._heads import cohort_heads
from offline.recipes.compare.parts import LATENCY_UNIT, PARTS, Estimate, Question, split
from offline.recipes.dipoles.settings import DipoleSettings
from offline.recipes.fss.extraction import priors_of, separator_of, within_epoch
from offline.recipes.fss.settings import FssSettings, SourceSettings
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError
from p3core.signal.measures import positive_peak, subtract_baseline
from p3core.units import UV_PER_VOLT

Scores = tuple[FloatArray, str]
"""(n_parts, n_measures), and why the first row is NaN, if it is."""


def fss(cohort: Cohort, question: Question, output: Output) -> list[Estimate]:
    own = cohort.filtered_as("fss")
    source = within_epoch(cohort.recipe_settings.get("fss", FssSettings()).source, own, output)
    measures = {"peak": "µV", "cross-validated peak": "µV", "peak latency": LATENCY_UNIT}
    if source.is_held_out:
        output.text(
            "FSS's scores here are not those of the recipe fss. Here the peak and its latency are "
            "the fitted ones, and the cross-validated peak is not multiplied by that recipe's "
            "scale factor, so it is too small. The factor would not change its reliability."
        )
    priors = [priors_of(own, [question.condition], source, "P3b", part) for part in PARTS.values()]
    *amplitudes, latency = _estimates(
        own, "FSS", measures, fss_of_parts, question.condition, source, priors
    )
    inside_ms = cohort.times_ms[window_slice(cohort.times_ms, source.peak_window_ms)]
    return [*amplitudes, replace(latency, edges_ms=tuple(inside_ms[[0, -1]]))]


def fss_of_parts(
    participant: Participant,
    condition: str,
    settings: SourceSettings,
    priors: list[dict[str, FloatArray]],
) -> Scores:
    separator, times_ms = separator_of(participant, settings, "P3b"), participant.times_ms
    trials_uv = subtract_baseline(participant.epochs_uv(condition), times_ms, settings.baseline_ms)
    peak_window, rows = window_slice(times_ms, settings.peak_window_ms), []
    for part_uv, of_part in zip(split(trials_uv), priors, strict=True):
        average_uv, prior = part_uv.mean(axis=0), of_part.get(participant.id)
        wave_uv = at_positive_pole(separator.fit(average_uv, participant.seed, prior), average_uv)
        peak_uv, latency_ms = positive_peak(wave_uv, times_ms, settings.peak_window_ms)
        held_out = separator.cross_validate(
            part_uv, peak_window, settings.n_folds, participant.seed, prior
        )
        rows.append([peak_uv, held_out.peaks.mean(), latency_ms])
    return np.array(rows), ""


def dipoles(cohort: Cohort, question: Question, output: Output) -> list[Estimate]:
    settings = cohort.recipe_settings.get("dipoles", DipoleSettings())
    measures = {"P3b moment": "nAm", "P3b latency": LATENCY_UNIT}
    arguments = (
        question.condition,
        settings.rules(cohort),
        cohort_heads(cohort, settings.head_model),
    )
    return _estimates(cohort, "Dipoles", measures, dipoles_of_parts, *arguments)


def dipoles_of_parts(
    participant: Participant, condition: str, rules: Rules, heads: dict[str, HeadChoice]
) -> Scores:
    head = heads[participant.id].load()
    info, start_s, fits = participant.info, participant.times_ms[0] / 1000, []
    for part_v in split(participant.epochs_uv(condition) / UV_PER_VOLT):
        evoked = mne.EvokedArray(part_v.mean(axis=0), info, start_s, verbose="error")
        fits.append(fit_average(evoked, head, rules, part_v).combined)
    rows = [
        [p3b.amplitude_nam, p3b.latency_ms] if p3b else [np.nan, np.nan]
        for p3b in (fit.components.get("P3b") for fit in fits)
    ]
    return np.array(rows), fits[0].reasons.get("P3b", "")


def _estimates(
    cohort: Cohort,
    method: str,
    measures: dict[str, str],
    function: Callable[..., Scores],
    *arguments: Any,
) -> list[Estimate]:
    """Unlike `Cohort.map`, keep a participant for whom this one method fails."""
    by_id = {participant.id: participant for participant in cohort.participants}
    results, reasons = cohort.cache.map(function, by_id, arguments, method)
    if not results:
        raise P3labError(next(iter(reasons.values())))
    values = np.full((len(by_id), len(PARTS), len(measures)), np.nan)
    for row, participant_id in enumerate(by_id):
        if participant_id in results:
            values[row], reasons[participant_id] = results[participant_id]
    return [
        Estimate(method, measure, unit, values[..., index], reasons)
        for index, (measure, unit) in enumerate(measures.items())
    ]
