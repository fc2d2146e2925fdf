"""One participant's conventional scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas import DataFrame

from offline.cohort.participant import Participant
from offline.cohort.scoring_settings import ScoringSettings, column_of
from offline.scoring import measures
from offline.scoring.sites import Site
from offline.statistics.scores import MATCHED
from p3core.arrays import FloatArray, window_slice
from p3core.channels import MIDLINE, locate_channel
from p3core.signal.measures import mean_amplitude, positive_peak

Rows = list[dict[str, Any]]
PEAK_SCORES = ("peak_amplitude_uv", "peak_latency_ms", "area_latency_ms")
_BOOTSTRAPPED = ("peak_amplitude_sme_uv", "peak_latency_sme_ms", "area_latency_sme_ms")
_N_SUBSETS = 50


@dataclass(frozen=True)
class Scores:
    by_site: Rows
    field_power: Rows
    peaks: Rows
    """Empty unless Fz, Cz and Pz are all there."""


def waves_of(
    conditions: Sequence[str], contrast: tuple[str, str] | None
) -> dict[str, tuple[str, ...]]:
    """Name each scored wave: a condition, or the first of the contrast minus the second."""
    waves: dict[str, tuple[str, ...]] = {name: (name,) for name in conditions}
    return waves | ({" minus ".join(contrast): contrast} if contrast else {})


def wave_from(parts: Sequence[str], by_condition: Mapping[str, FloatArray]) -> FloatArray:
    return by_condition[parts[0]] - (by_condition[parts[1]] if len(parts) > 1 else 0)


def score_participant(
    participant: Participant,
    contrast: tuple[str, str] | None,
    sites: Sequence[Site],
    settings: ScoringSettings,
) -> Scores:
    times_ms, names = participant.times_ms, participant.layout.names
    averages_uv = dict(zip(participant.conditions, participant.averages_uv(), strict=True))
    waves = waves_of(participant.conditions, contrast)
    from_trials = _from_trials(participant, waves, sites, settings)
    midline = [at for site in MIDLINE if (at := locate_channel(names, site)) is not None]
    scores = Scores([], [], [])
    for name, parts in waves.items():
        wave_uv = wave_from(parts, averages_uv)
        who = {"participant_id": participant.id, "group": participant.group, "condition": name}
        if participant.session:
            who |= {"person": participant.person, "session": participant.session}
        n_misses = sum(participant.quality.n_misses_averaged.get(part, 0) for part in parts)
        n_trials = min(participant.quality.n_accepted[part] for part in parts)
        for site in sites:
            own_uv = wave_uv[list(site.channels)].mean(axis=0)
            peaks = list(map(float, _peak_scores(own_uv, times_ms, site, settings)))
            inside_ms = times_ms[window_slice(times_ms, site.window_ms)]
            scores.by_site.append(
                who
                | {"channel": site.label, "n_trials": n_trials}
                | {"mean_amplitude_uv": mean_amplitude(own_uv, times_ms, site.window_ms)}
                | dict(zip(PEAK_SCORES, peaks, strict=True))
                | dict.fromkeys(("sme_uv", *_BOOTSTRAPPED), np.nan)
                | {"measure": site.measure, "is_peak_on_edge": peaks[1] in inside_ms[[0, -1]]}
                | dict.fromkeys((MATCHED + score for score in PEAK_SCORES), np.nan)
                | {"n_misses": n_misses}
                | from_trials.get((name, site), {})
            )
        power_uv = measures.global_field_power(wave_uv)
        peak_uv, peak_ms = positive_peak(power_uv, times_ms, settings.window)
        scores.field_power.append(
            who
            | {
                "mean_gfp_uv": mean_amplitude(power_uv, times_ms, settings.window),
                "peak_gfp_uv": float(peak_uv),
                "peak_latency_ms": float(peak_ms),
            }
        )
        if len(midline) == len(MIDLINE):
            trials_uv = _trials_of(participant, parts, midline)
            scores.peaks.append(who | _p3_columns(wave_uv[midline], trials_uv, times_ms, settings))
    return scores


def scored_trials(participant: Participant, sites: Sequence[Site]) -> DataFrame:
    """Return all presented trials, with each site's mean amplitude in the accepted ones."""
    trials, times_ms = participant.trials(accepted_only=False), participant.times_ms
    for site in sites:
        epochs_uv = participant.epochs_uv(channels=site.channels).mean(axis=1)
        means_uv = np.full(len(trials), np.nan)
        means_uv[trials["accepted"].to_numpy()] = mean_amplitude(
            epochs_uv, times_ms, site.window_ms
        )
        column = column_of(site.measure)
        trials = trials.rename(columns={column: f"event_{column}"}).assign(**{column: means_uv})
    return trials


def _peak_scores(
    waves_uv: FloatArray, times_ms: FloatArray, site: Site, settings: ScoringSettings
) -> tuple[FloatArray, FloatArray, FloatArray]:
    upright_uv, fraction = site.sign * waves_uv, settings.area_fraction
    peak_uv, peak_ms = positive_peak(upright_uv, times_ms, site.window_ms)
    area_ms = measures.fractional_area_latency(upright_uv, times_ms, site.window_ms, fraction)
    return site.sign * peak_uv, peak_ms, area_ms


def _trials_of(
    participant: Participant, parts: Sequence[str], channels: Sequence[int]
) -> FloatArray | None:
    if participant.quality.level == "averages":
        return None
    first_uv, *others_uv = (participant.epochs_uv(part, channels) for part in parts)
    return measures.paired_differences(first_uv, *others_uv) if others_uv else first_uv


def _p3_columns(
    midline_uv: FloatArray,
    trials_uv: FloatArray | None,
    times_ms: FloatArray,
    settings: ScoringSettings,
) -> dict[str, Any]:
    p3a, p3b = measures.p3_peaks(midline_uv, times_ms, settings.bifurcation_window_ms, trials_uv)
    columns: dict[str, Any] = {"is_bifurcated": p3a is not None}
    for name, peak in (("p3a", p3a), ("p3b", p3b)):
        columns[f"{name}_channel"] = MIDLINE[peak.channel] if peak else None
        columns[f"{name}_latency_ms"] = peak.latency_ms if peak else np.nan
        columns[f"{name}_amplitude_uv"] = peak.amplitude_uv if peak else np.nan
    return columns


def _from_trials(
    participant: Participant,
    waves: Mapping[str, Sequence[str]],
    sites: Sequence[Site],
    settings: ScoringSettings,
) -> dict[tuple[str, Site], dict[str, float]]:
    """Return the measurement errors and the matched scores, by wave and site."""
    if participant.quality.level == "averages":
        return {}
    times_ms, kinds = participant.times_ms, participant.trials()["trial_type"].to_numpy()
    channels = sorted({at for site in sites for at in site.channels})
    epochs_uv, found = participant.epochs_uv(channels=channels), {}
    for site in sites:
        window, rng = (
            window_slice(times_ms, site.window_ms),
            np.random.default_rng(participant.seed),
        )
        site_uv = epochs_uv[:, list(map(channels.index, site.channels)), window].mean(axis=1)
        is_clean = ~np.isnan(site_uv[:, 0])
        own_uv = {name: site_uv[is_clean & (kinds == name)] for name in participant.conditions}
        resampled_uv = {
            name: measures.bootstrap_averages(trials_uv, settings.n_bootstraps, rng)
            for name, trials_uv in own_uv.items()
            if settings.n_bootstraps and len(trials_uv) > 1
        }
        fewest = min(map(len, own_uv.values()))
        for name, parts in waves.items():
            means_uv = [own_uv[part].mean(axis=-1) for part in parts]
            row = {
                "n_trials": min(map(len, means_uv)),
                "sme_uv": float(measures.analytic_sme(means_uv)),
            }
            if set(parts) <= set(resampled_uv):
                peaks = _peak_scores(
                    wave_from(parts, resampled_uv), times_ms[window], site, settings
                )
                row |= zip(_BOOTSTRAPPED, map(_sd, peaks), strict=True)
            if len(parts) == 1 and fewest:
                subsets_uv = measures.subset_averages(own_uv[name], fewest, _N_SUBSETS, rng)
                peaks = _peak_scores(subsets_uv, times_ms[window], site, settings)
                row |= {
                    MATCHED + s: _mean(each) for s, each in zip(PEAK_SCORES, peaks, strict=True)
                }
            found[name, site] = row
    return found


def _sd(scores: FloatArray) -> float:
    defined = scores[np.isfinite(scores)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else np.nan


def _mean(scores: FloatArray) -> float:
    defined = scores[np.isfinite(scores)]
    return float(defined.mean()) if len(defined) else np.nan
