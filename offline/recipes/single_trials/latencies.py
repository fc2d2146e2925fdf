"""One participant's trials, made ready for `offline.latency` and passed through it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from offline.cohort.participant import Participant
from offline.latency import model
from offline.latency.noise import noise_covariance, spatial_filter
from offline.latency.pooling import Shared
from offline.scoring.measures import binned
from offline.statistics.presence import Presence, seek_positivity
from p3core.arrays import FloatArray
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.signal.measures import positive_peak

FEWEST_TRIALS = 8
_BIN_MS = 20
_SPAN_MS = (-200, 1000)
_FEWEST_OTHER_TRIALS = 30


class Task(NamedTuple):
    condition: str
    channel: int
    window_ms: Interval
    pattern: FloatArray
    """(n_channels,): the cohort's P3."""

    @property
    def search_ms(self) -> Interval:
        return self.window_ms[0] - model.MARGIN_MS, self.window_ms[1] + model.MARGIN_MS


@dataclass(frozen=True)
class Latencies:
    fit: model.Jitter
    peak_uv: float
    """Of the plain average."""
    presence: Presence
    """Of a peak in the plain average. No trial's latency enters this test."""
    times_ms: FloatArray
    channel_uv: FloatArray
    """(n_trials, n_bins), for the ERP image."""

    @property
    def has_p3(self) -> bool:
        return self.presence.is_found and self.fit.amplitude_uv > 0


def weigh_widths(participant: Participant, task: Task) -> FloatArray:
    """Return `evidence_of` the trials, and then of the same average with no jitter at all."""
    trials, noise_uv = _trials(participant, task)
    rng, (n_trials, n_bins) = np.random.default_rng(participant.seed), trials.filtered_uv.shape
    if len(noise_uv) >= n_trials:
        noise_uv = rng.permutation(noise_uv)[:n_trials]
    else:
        variances, axes = np.linalg.eigh(trials.filtered_noise)
        noise_uv = rng.normal(size=(n_trials, n_bins)) * np.sqrt(np.abs(variances)) @ axes.T
    steady_uv = trials.filtered_uv.mean(axis=0) + noise_uv - noise_uv.mean(axis=0)
    steady = replace(trials, filtered_uv=steady_uv)
    return np.array([model.evidence_of(each) for each in (trials, steady)])


def estimate_latencies(participant: Participant, task: Task, shared: Shared) -> Latencies:
    trials, times_ms = _trials(participant, task)[0], participant.times_ms
    epochs_uv = participant.epochs_uv(task.condition, [task.channel])[:, 0]
    return Latencies(
        model.fit_jitter(
            trials, shared.width_ms, shared.in_cohort, shared.in_group[participant.group]
        ),
        float(positive_peak(epochs_uv.mean(axis=0), times_ms, task.window_ms)[0]),
        seek_positivity(epochs_uv[:, np.newaxis], times_ms, task.search_ms),
        trials.times_ms,
        trials.channel_uv,
    )


def _trials(participant: Participant, task: Task) -> tuple[model.Trials, FloatArray]:
    """Return the trials, and the other conditions' noise after the spatial filter.

    Noise is measured in the other conditions, where the P3's own jitter is not in it.
    """
    n_trials = participant.quality.n_accepted[task.condition]
    if n_trials < FEWEST_TRIALS:
        raise P3labError(f"Jitter needs {FEWEST_TRIALS} '{task.condition}' trials, not {n_trials}.")
    own_ms = participant.times_ms
    is_used = own_ms <= max(_SPAN_MS[1], task.window_ms[1] + 200)
    waves_uv, residuals_uv = {}, {}
    for name in participant.conditions:
        epochs_uv = participant.epochs_uv(name)[..., : is_used.sum()]
        waves_uv[name], times_ms = binned(epochs_uv, own_ms[is_used], _BIN_MS, _SPAN_MS[0])
        if (count := len(epochs_uv)) > 1:
            residuals_uv[name] = (waves_uv[name] - waves_uv[name].mean(axis=0)) / np.sqrt(
                1 - 1 / count
            )
    weights = spatial_filter(np.concatenate(list(residuals_uv.values())), task.pattern)
    others_uv = [uv for name, uv in residuals_uv.items() if name != task.condition]
    if (n_others := sum(map(len, others_uv))) < _FEWEST_OTHER_TRIALS:
        others_uv.append(residuals_uv[task.condition])
    noise_uv, own_uv = np.concatenate(others_uv), waves_uv[task.condition]
    trials = model.Trials(
        times_ms,
        weights @ own_uv,
        noise_covariance(weights @ noise_uv),
        own_uv[:, task.channel],
        noise_covariance(noise_uv[:, task.channel]),
        task.window_ms,
    )
    return trials, weights @ noise_uv[:n_others]
