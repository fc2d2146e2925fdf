"""Every number of an analysis, as plain data."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from online.analysis import Analysis
from online.answers import Answers
from online.engine import Engine, Trial
from p3core.arrays import FloatArray, window_slice
from p3core.artifacts import rule_of
from p3core.behaviour import score_behaviour
from p3core.errors import listing
from p3core.measures import mean_amplitude, positive_peak
from p3core.text_files import whole_file
from p3core.version import __version__

Summary = dict[str, Any]


def summarize(analysis: Analysis, extra: Mapping[str, object]) -> Summary:
    """Return what summary.json holds; undefined values are None."""
    engine, announcement = analysis.engine, analysis.announcement
    names, plan, trials = engine.layout.names, engine.plan, engine.trials()
    outcomes = [(trial.outcome, trial.response_time_s) for trial in trials if trial.outcome]
    stamp = {"format": 1, "version": __version__}
    task = {
        "paradigm": (announcement.paradigm or None) if announcement else None,
        "seed": announcement.seed if announcement else None,
    }
    with np.errstate(invalid="ignore", over="ignore"):
        results = {
            "warnings": [*analysis.warnings, *_result_warnings(analysis)],
            "p3_channel": None if plan.p3_channel is None else names[plan.p3_channel],
            "region": [names[at] for at in plan.region],
            "reference": [names[at] for at in plan.reference],
            "bad_channels": [names[at] for at in plan.bad],
            "conditions": {name: _condition(engine, name, trials) for name in engine.averages},
            "difference": _difference(engine, analysis.answers.contrast),
            "behaviour": score_behaviour(outcomes) if outcomes else None,
            "answers": _answers(analysis.answers),
            "notes": [{"time_s": time_s, "text": text} for time_s, text in analysis.notes()],
            "stream_health": asdict(analysis.health),
            "settings": engine.settings,
        }
    return _plain(stamp | task | dict(extra) | stamp | results)


def write_summary(path: Path, summary: Summary) -> None:
    text = json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False)
    with whole_file(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def _result_warnings(analysis: Analysis) -> list[str]:
    warnings = []
    if not analysis.engine.averages:
        warnings.append(
            "No conditions are named, so nothing is averaged. Name them with --event NAME=CODE. "
            f"Markers in the recording: {listing(analysis.marker_counts())}."
        )
    for name, average in analysis.engine.averages.items():
        n_rejected = average.n_presented - average.n_accepted
        if not average.n_presented:
            codes = listing(analysis.engine.settings.conditions[name])
            warnings.append(f"No stimulus of '{name}' was found. Check its codes: {codes}.")
        elif n_rejected > average.n_accepted:
            warnings.append(
                f"{n_rejected} of {average.n_presented} trials of '{name}' are rejected. "
                "trials.tsv gives the reasons; --bad leaves a faulty channel out."
            )
    return warnings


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
        "rejections": dict(Counter(rule_of(trial.reason) for trial in trials if trial.reason)),
        **_p3_measures(engine, average.waveform.mean, average.amplitude.standard_error),
        "prestimulus_uv": {
            band: _by_channel(engine, values_uv)
            for band, values_uv in zip(bands, bands_uv.T, strict=True)
        },
    }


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


def _answers(answers: Answers) -> Summary:
    bands = answers.engine.settings.bands_hz
    return {
        "enough": answers.enough(),
        "evidence": answers.evidence(),
        "classification": answers.classification(),
        "slopes": {band: answers.slope(band) for band in bands},
        "levels": {band: _levels(answers, band) for band in bands},
    }


def _levels(answers: Answers, band: str) -> Summary | None:
    if (levels := answers.levels(band)) is None:
        return None
    return {
        name: {"n": level.n, "band_uv": level.band_uv, "p3_uv": level.p3_uv}
        for name, level in levels._asdict().items()
    }


def _plain(value: Any) -> Any:
    """Reduce a value to what JSON can hold."""
    if isinstance(value, np.generic):
        value = value.item()
    elif isinstance(value, BaseModel):
        value = value.model_dump()
    elif is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
