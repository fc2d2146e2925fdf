"""Every number of an analysis, as plain data."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from online.analysis import Analysis
from online.answers import Answers, ClosedLoop
from online.answers.prestimulus import surviving
from online.engine import Engine, Trial
from online.outputs import sentences
from online.outputs.rest_report import rest_summary
from p3core import assumptions
from p3core.arrays import FloatArray, window_slice
from p3core.signal.artifacts import rule_of
from p3core.signal.controls import Estimate
from p3core.signal.measures import mean_amplitude, positive_peak
from p3core.text.text_files import whole_file
from p3core.version import __version__

Summary = dict[str, Any]

FORMAT = 1
_HEALTH_FIELDS = (
    "name amplifier nominal_sfreq measured_sfreq jitter_ms n_samples n_gaps lost_s "
    "refined_median_ms refined_most_ms impedances_kohm"
)
_LEVEL_FIELDS = "n band_uv p3_uv"


def summarize(analysis: Analysis, extra: Mapping[str, object]) -> Summary:
    """Return what summary.json holds; undefined values are None."""
    engine, announcement = analysis.engine, analysis.announcement
    names, plan, trials = engine.layout.names, engine.plan, engine.trials()
    trials = [trial for trial in trials if not trial.is_superseded]
    completeness = analysis.completeness()
    behaviour = engine.behaviour()
    with np.errstate(invalid="ignore", over="ignore"):
        results = {
            "format": FORMAT,
            "version": __version__,
            "complete": completeness.is_complete,
            **{name: getattr(completeness, name) for name in ("n_planned", "n_done", "n_lost")},
            "completeness": completeness.sentence,
            "start": analysis.health.start,
            **{name: extra.get(name) for name in ("source", "subject", "run")},
            "paradigm": (announcement and announcement.paradigm) or extra.get("task"),
            "seed": announcement and announcement.seed,
            "warnings": analysis.warnings,
            "assumptions": assumptions.as_json(analysis.warnings),
            "p3_channel": None if plan.p3_channel is None else names[plan.p3_channel],
            "region": [names[at] for at in plan.region],
            "reference": [names[at] for at in plan.reference],
            "bad_channels": [names[at] for at in plan.bad],
            "filter_loss": asdict(engine.filter_loss),
            "conditions": {name: _condition(engine, name, trials) for name in engine.averages},
            "difference": _difference(engine, analysis.answers.contrast),
            "behaviour": behaviour and asdict(behaviour),
            "log": analysis.log_report or None,
            "answers": _answers(analysis.answers)
            | {"closed_loop": _closed_loop(analysis.closed_loop())},
            "rest": rest_summary(analysis),
            "notes": [{"time_s": time_s, "text": text} for time_s, text in analysis.notes()],
            "stream_health": _fields(analysis.health, _HEALTH_FIELDS),
            "template": _template(engine),
            "settings": engine.settings.model_dump(exclude={"template"}),
        }
    return _plain(results)


def write_summary(path: Path, summary: Summary) -> None:
    text = json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False)
    with whole_file(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _condition(engine: Engine, name: str, all_trials: list[Trial]) -> Summary:
    average = engine.averages[name]
    trials = [trial for trial in all_trials if trial.condition == name]
    measured_uv = [
        trial.channel_bands_uv
        for trial in trials
        if trial.accepted and trial.channel_bands_uv is not None
    ]
    bands = engine.settings.bands_hz
    bands_uv = np.full((len(engine.layout.channels), len(bands)), np.nan)
    if measured_uv:
        stacked_uv = np.array(measured_uv)
        is_known = np.isfinite(stacked_uv)
        bands_uv = stacked_uv.sum(axis=0, where=is_known) / is_known.sum(axis=0)
    return {
        "n_presented": average.n_presented,
        "n_accepted": average.n_accepted,
        **_errors(trials),
        "rejections": dict(Counter(rule_of(trial.reason) for trial in trials if trial.reason)),
        **_p3_measures(engine, average.waveform.mean, average.amplitude.standard_error),
        "prestimulus_uv": {
            band: _by_channel(engine, values_uv)
            for band, values_uv in zip(bands, bands_uv.T, strict=True)
        },
    }


def _errors(trials: list[Trial]) -> Summary:
    """Count the wrongly answered trials that are in the average."""
    is_scored = any(trial.outcome for trial in trials)
    counts: Counter[str | None] = Counter(trial.outcome for trial in trials if trial.accepted)
    names = {"n_misses": "miss", "n_false_alarms": "false_alarm", "n_wrong_keys": "wrong_key"}
    return {name: counts[outcome] if is_scored else None for name, outcome in names.items()}


def _difference(engine: Engine, contrast: tuple[str, str] | None) -> Summary | None:
    if contrast is None or (difference := engine.difference_uv()) is None:
        return None
    sme_uv = np.hypot(*(engine.averages[name].amplitude.standard_error for name in contrast))
    return {"conditions": contrast, **_p3_measures(engine, difference[0], sme_uv)}


def _p3_measures(engine: Engine, erp_uv: FloatArray, sme_uv: FloatArray) -> Summary:
    times_ms, window_ms = engine.times_ms, engine.settings.window_ms
    peak_uv, latency_ms = positive_peak(erp_uv, times_ms, window_ms)
    edges_ms = times_ms[window_slice(times_ms, window_ms)][[0, -1]]
    latencies_ms = _by_channel(engine, latency_ms)
    return {
        "mean_amplitude_uv": _by_channel(engine, mean_amplitude(erp_uv, times_ms, window_ms)),
        "sme_uv": _by_channel(engine, sme_uv),
        "peak_amplitude_uv": _by_channel(engine, peak_uv),
        "peak_latency_ms": latencies_ms,
        "peak_is_at_edge": {
            name: None if at_ms is None else at_ms in edges_ms
            for name, at_ms in latencies_ms.items()
        },
    }


def _by_channel(engine: Engine, values: FloatArray) -> dict[str, float | None]:
    is_known = np.isfinite(values)
    is_known[engine.plan.bad] = False
    return {
        name: float(value) if known else None
        for name, value, known in zip(engine.layout.names, values, is_known, strict=True)
    }


def _template(engine: Engine) -> Summary | None:
    if not ((template := engine.settings.template) and engine.template):
        return None
    return {
        "digest": hashlib.sha256(template.model_dump_json().encode()).hexdigest()[:12],
        "conditions": template.conditions,
        "n_people": template.n_people,
        "channels": [engine.layout.names[at] for at in engine.template.channels],
        "end_ms": template.epoch_ms[1],
    }


def _answers(answers: Answers) -> Summary:
    return {
        "candidates": (choice := answers.choice()) and choice.as_dict(),
        "enough": _fields(answers.enough(), "condition is_met trials_needed minutes_needed"),
        "evidence": _fields(
            answers.evidence(), "e_value is_significant n_at_crossing interval_uv is_withheld"
        ),
        "classification": _fields(answers.classification(), "auc amplitude_auc n_tested"),
        "prestimulus": {band: _band(answers, band) for band in answers.engine.settings.bands_hz},
    }


def _band(answers: Answers, band: str) -> Summary | None:
    if (levels := answers.levels(band)) is None:
        return None
    effect = answers.effect(band)
    return {
        **_estimate("slope", effect.controlled),
        "survives_control": effect.survives,
        "survives_correction": effect.controlled and effect in surviving(answers.effects()),
        "sentence": sentences.effect_sentence(effect),
        "n_trials": effect.n_trials,
        "n_pseudo_trials": effect.n_pseudo_trials,
        "uncontrolled_slope": effect.uncontrolled and effect.uncontrolled.slope,
        "uncontrolled_slope_interval": effect.uncontrolled and effect.uncontrolled.interval,
        **_estimate("slope_minus_standard", effect.against_standards),
        **{name: _fields(level, _LEVEL_FIELDS) for name, level in levels._asdict().items()},
    }


def _closed_loop(loop: ClosedLoop | None) -> Summary | None:
    if loop is None:
        return None
    return {
        "condition": loop.condition,
        "sentence": sentences.closed_loop_sentence(loop),
        "n_timeouts": loop.n_timeouts,
        "trials": {name: _fields(level, _LEVEL_FIELDS) for name, level in loop.trials.items()},
        "blanks": {name: _fields(level, _LEVEL_FIELDS) for name, level in loop.blanks.items()},
        "contrasts": {
            "_minus_".join(contrast.levels): {
                **_estimate("difference", contrast.controlled, "_uv"),
                **_estimate("uncontrolled", contrast.uncontrolled, "_uv"),
                **_estimate("without_stimulus", contrast.without_stimulus, "_uv"),
            }
            for contrast in loop.contrasts
        },
    }


def _estimate(name: str, estimate: Estimate | None, unit: str = "") -> Summary:
    return {
        name + unit: estimate and estimate.value,
        f"{name}_interval{unit}": estimate and estimate.interval,
    }


def _fields(result: object, names: str) -> Summary | None:
    """Fields are named one by one, since each that is written is promised to later releases."""
    return None if result is None else {name: getattr(result, name) for name in names.split()}


def _plain(value: Any) -> Any:
    """Reduce a value to what JSON can hold."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value
