"""A P3 that comes at another time on each trial.

Each trial holds a Gaussian bump of a known width, a wave that is the same on all trials, and
stationary noise. The bump's latency is normal over trials. It is summed over and never picked, so
noise is not aligned into a peak. Two things tell of the jitter: how much wider the average is than
the bump, and how the trials depart from the average.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from offline.latency.noise import whitener
from p3core.arrays import FloatArray, window_slice
from p3core.settings import Interval

WIDTHS_MS = np.array([30, 36, 43, 52, 62, 75, 90, 108, 130.0])
"""The bump's SDs among which a cohort chooses."""

JITTERS_MS = np.arange(5, 150, 10.0)
MARGIN_MS = 50.0
"""How far outside the window the mean latency may lie."""

_STEP_MS = 10.0
_EARLIEST_MS = 100.0
_SIZES = np.geomspace(0.5, 3.5, 14)
"""The bump's height, in multiples of the average's."""
# A trial's own height varies by 30 %; three points stand for that normal distribution.
_GAINS, _GAIN_CHANCES = 1 + 0.3 * np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
_EARLY_UNTIL_MS = 230.0
_EARLY_MS = 25.0
_MISFIT_SHARE = 0.15
_MISFIT_MS = 60.0
_NEGLIGIBLE = 12.0
_LARGEST_NOISE = 1.3
_LARGEST_SNR = 8.0
_N_FOLDS = 5


@dataclass(frozen=True)
class Trials:
    """One participant's trials of one condition. Waves are (n_trials, n_bins)."""

    times_ms: FloatArray
    filtered_uv: FloatArray
    """Through the spatial filter, for latencies."""
    filtered_noise: FloatArray
    """From `noise_covariance`."""
    channel_uv: FloatArray
    """At the P3 channel, for the amplitude."""
    channel_noise: FloatArray
    window_ms: Interval
    """About where the average peaks."""


@dataclass(frozen=True)
class Jitter:
    amplitude_uv: float
    """The single-trial bump's mean height at the P3 channel. Noise alone gives zero on average."""
    latency_ms: float
    jitter_ms: float
    """The SD of the latency over trials."""
    jitter_sd_ms: float
    """How uncertain that is."""
    latencies_ms: FloatArray
    """Each trial's expected latency, which its noise draws towards the mean."""
    latency_sds_ms: FloatArray


def evidence_of(trials: Trials) -> FloatArray:
    """Return the log likelihood of each width and jitter, as (n_widths, n_jitters)."""
    everything = np.ones(len(trials.filtered_uv), bool)
    grids = (_Model(trials, width_ms).log_likelihood(everything)[0] for width_ms in WIDTHS_MS)
    return np.array(
        [logsumexp(np.reshape(g, (len(_SIZES), len(JITTERS_MS), -1)), (0, 2)) for g in grids]
    )


def fit_jitter(
    trials: Trials, width_ms: float, in_cohort: FloatArray, in_group: FloatArray
) -> Jitter:
    """The last two say how common each of `JITTERS_MS` is.

    The jitter is estimated blind to the group, so that groups can be tested on it. That draws
    groups together, so the amplitude is corrected with what is known of the group.
    """
    model = _Model(trials, width_ms)
    log_prior, own_log_prior = (
        np.log(np.interp(model.jitters_ms, JITTERS_MS, chances) + 1e-300)
        for chances in (in_cohort, in_group)
    )
    log_likelihood, sizes_uv = model.log_likelihood(np.ones(len(trials.filtered_uv), bool))
    posterior = softmax(log_likelihood + log_prior)
    jitter_ms = posterior.sum(axis=0) @ model.jitters_ms
    spread = posterior.sum(axis=0) @ (model.jitters_ms - jitter_ms) ** 2
    chances = model.latency_chances(posterior, sizes_uv)
    latencies_ms = chances @ model.latencies_ms
    return Jitter(
        _amplitude_uv(trials, model, own_log_prior),
        float(posterior.sum(axis=0) @ model.means_ms),
        float(jitter_ms),
        float(np.sqrt(spread + np.diff(JITTERS_MS)[0] ** 2 / 12)),  # The grid is coarse.
        latencies_ms,
        np.sqrt(np.maximum(chances @ model.latencies_ms**2 - latencies_ms**2, 0)),
    )


def _amplitude_uv(trials: Trials, model: "_Model", log_prior: FloatArray) -> float:
    """Regress each fifth of the trials on the smeared bump that the other trials predict."""
    whitening = _whitening(trials.channel_uv, trials.channel_noise, trials)
    folds, total_uv = np.arange(len(trials.channel_uv)) % _N_FOLDS, 0.0
    for fold in np.unique(folds):
        posterior = softmax(model.log_likelihood(folds != fold)[0] + log_prior).sum(axis=0)
        smeared = posterior @ model.chances @ model.bumps @ whitening
        others_uv = trials.channel_uv[folds != fold]
        height_uv = _height_uv(others_uv, trials.channel_noise, trials)
        covariance = _covariance(whitening, len(folds), height_uv, trials.times_ms)
        weights = np.linalg.solve(covariance, smeared)
        held_uv = trials.channel_uv[folds == fold].sum(axis=0) @ whitening
        total_uv += held_uv @ weights / (smeared @ weights)
    return float(total_uv / len(folds))


def _whitening(waves_uv: FloatArray, noise: FloatArray, trials: Trials) -> FloatArray:
    """Cleaner trials than any EEG's are taken as noisier, or their likelihood would underflow."""
    whitening = whitener(noise)
    usual = np.exp(
        -(((trials.times_ms - np.mean(trials.window_ms)) / np.median(WIDTHS_MS)) ** 2) / 2
    )
    snr = _height_uv(waves_uv, noise, trials) * np.linalg.norm(usual @ whitening)
    return whitening / max(float(snr) / _LARGEST_SNR, 1)


def _height_uv(waves_uv: FloatArray, noise: FloatArray, trials: Trials) -> float:
    """The average's peak, or its noise if that is larger. It sets the scale of the search."""
    inside_uv = waves_uv.mean(axis=0)[window_slice(trials.times_ms, trials.window_ms)]
    return float(max(inside_uv.max(), np.sqrt(np.trace(noise) / waves_uv.size), 1e-6))


def _covariance(
    whitening: FloatArray, n_trials: int, height_uv: float, times_ms: FloatArray
) -> FloatArray:
    """Of what a whitened average holds beside the bump: noise, early components and misfit."""
    apart_ms = np.subtract.outer(times_ms, times_ms)
    early = (times_ms > 0) * expit((_EARLY_UNTIL_MS - times_ms) / 20)
    others = sum(
        np.outer(sizes, sizes) * np.exp(-((apart_ms / length_ms) ** 2) / 2)
        for sizes, length_ms in ((early, _EARLY_MS), (_MISFIT_SHARE * (times_ms > 0), _MISFIT_MS))
    )
    whitened = height_uv**2 * whitening.T @ others @ whitening
    return np.eye(len(whitened)) / n_trials + whitened


class _Model:
    """The likelihood on a grid of the bump's size, and of its latency's mean and SD."""

    def __init__(self, trials: Trials, width_ms: float) -> None:
        self._trials, times_ms = trials, trials.times_ms
        self.latencies_ms = np.arange(_EARLIEST_MS, times_ms[-1] + width_ms, _STEP_MS)
        first_ms, last_ms = trials.window_ms
        means_ms = np.arange(first_ms - MARGIN_MS, last_ms + MARGIN_MS + 1, _STEP_MS)
        self.means_ms, self.jitters_ms = (g.ravel() for g in np.meshgrid(means_ms, JITTERS_MS))
        apart = (self.latencies_ms - self.means_ms[:, np.newaxis]) / self.jitters_ms[:, np.newaxis]
        self.chances = softmax(-(apart**2) / 2, axis=1)
        """(n_grid, n_latencies)."""
        self.bumps = np.exp(-(((times_ms - self.latencies_ms[:, np.newaxis]) / width_ms) ** 2) / 2)
        self._whitening = _whitening(trials.filtered_uv, trials.filtered_noise, trials)
        self._smeared = self.chances @ self.bumps @ self._whitening
        self._shapes = np.kron(_GAINS[:, np.newaxis], self.bumps @ self._whitening)
        self._log_chances = np.log(np.kron(_GAIN_CHANCES, self.chances) + 1e-300)
        self._squared_distances = (
            (self._smeared**2).sum(axis=1, keepdims=True)
            - 2 * self._smeared @ self._shapes.T
            + (self._shapes**2).sum(axis=1)
        )

    def log_likelihood(self, is_used: np.ndarray) -> tuple[FloatArray, FloatArray]:
        """Return (n_sizes, n_grid), and the sizes in µV."""
        waves_uv, times_ms = self._trials.filtered_uv[is_used], self._trials.times_ms
        mean_uv, n_trials = waves_uv.mean(axis=0), len(waves_uv)
        height_uv = _height_uv(waves_uv, self._trials.filtered_noise, self._trials)
        sizes_uv = height_uv * _SIZES
        covariance = _covariance(self._whitening, n_trials, height_uv, times_ms)
        weighted = self._smeared @ np.linalg.inv(covariance)
        found = np.outer(sizes_uv, weighted @ (mean_uv @ self._whitening))
        found -= np.outer(sizes_uv**2, (weighted * self._smeared).sum(axis=1)) / 2
        matches = self._matches(waves_uv)
        is_possible = found > found.max() - _NEGLIGIBLE
        for row, size_uv, is_kept in zip(found, sizes_uv, is_possible, strict=True):
            if is_kept.any():
                by_trial, by_grid, scale = self._factors(matches, size_uv, is_kept)
                row[is_kept] += np.log(by_trial @ by_grid.T + 1e-300).sum(axis=0) + scale
        return np.where(is_possible, found, -np.inf), sizes_uv

    def latency_chances(self, posterior: FloatArray, sizes_uv: FloatArray) -> FloatArray:
        """Return (n_trials, n_latencies), summed over the grid."""
        matches = self._matches(self._trials.filtered_uv)
        chances = np.zeros(matches.shape)
        for weights, size_uv in zip(posterior, sizes_uv, strict=True):
            if (is_kept := weights > 1e-6).any():
                by_trial, by_grid, _ = self._factors(matches, size_uv, is_kept)
                shares = weights[is_kept] / (by_trial @ by_grid.T + 1e-300)
                chances += by_trial * (shares @ by_grid)
        chances = chances.reshape(len(chances), len(_GAINS), -1).sum(axis=1)
        return chances / chances.sum(axis=1, keepdims=True)

    def _matches(self, waves_uv: FloatArray) -> FloatArray:
        """Each trial's departure from the average, against each shape. Noisy ones count less."""
        white = (waves_uv - waves_uv.mean(axis=0)) @ self._whitening
        sizes = np.linalg.norm(white, axis=1, keepdims=True)
        white /= np.maximum(sizes / (_LARGEST_NOISE * np.median(sizes) + 1e-12), 1)
        return (
            (white - white.mean(axis=0)) @ self._shapes.T * np.sqrt(len(white) / (len(white) - 1))
        )

    def _factors(
        self, matches: FloatArray, size_uv: float, is_kept: np.ndarray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Split the likelihood of a trial and a shape, so that a matrix product sums the shapes.

        The last value is the log of the scale that was taken out, summed over trials.
        """
        own = size_uv * matches - size_uv**2 / 2 * (self._shapes**2).sum(axis=1)
        shared = self._log_chances[is_kept] - size_uv**2 / 2 * (
            self._squared_distances[is_kept] - (self._shapes**2).sum(axis=1)
        )
        own_top, shared_top = own.max(axis=1, keepdims=True), shared.max(axis=1, keepdims=True)
        scale = own_top.sum() + len(own) * shared_top[:, 0]
        return np.exp(own - own_top), np.exp(shared - shared_top), scale
