"""The model on bumps in plain noise, with no simulator."""

import numpy as np
import pytest
from scipy.signal import lfilter

from offline.latency import model
from offline.latency.noise import noise_covariance, spatial_filter, whitener
from offline.latency.pooling import jitter_intervals_ms, shared_by

TIMES_MS = np.arange(-190.0, 800, 20)
EVEN = np.full(len(model.JITTERS_MS), 1 / len(model.JITTERS_MS))


def noise_uv(rng, n_trials):
    return lfilter([3], [1, -0.8], rng.normal(size=(n_trials, 80)))[:, -len(TIMES_MS) :]


def planted(rng, size_uv, latencies_ms, width_ms=50):
    bumps = np.exp(-(((TIMES_MS - latencies_ms[:, np.newaxis]) / width_ms) ** 2) / 2)
    waves_uv = (
        size_uv * bumps + noise_uv(rng, len(bumps)) - 6 * np.exp(-(((TIMES_MS - 110) / 30) ** 2))
    )
    noise = noise_covariance(noise_uv(rng, 300))
    return model.Trials(TIMES_MS, waves_uv, noise, waves_uv, noise, (300, 500))


def test_width_latencies_jitter_and_amplitude_are_recovered():
    rng = np.random.default_rng(0)
    latencies_ms = rng.normal(420, 70, 150)
    trials = planted(rng, 20, latencies_ms)
    shared = shared_by(model.evidence_of(trials)[np.newaxis], ["all"])
    fit = model.fit_jitter(trials, shared.width_ms, shared.in_cohort, shared.in_group["all"])
    assert trials.channel_uv.mean(axis=0).max() < 13
    assert (shared.width_ms, fit.amplitude_uv) == pytest.approx((50, 20), rel=0.1)
    assert (fit.latency_ms, fit.jitter_ms) == pytest.approx(
        (latencies_ms.mean(), latencies_ms.std()), abs=6
    )
    assert np.corrcoef(fit.latencies_ms, latencies_ms)[0, 1] > 0.9
    errors = (fit.latencies_ms - latencies_ms) / fit.latency_sds_ms
    assert errors.std() == pytest.approx(1, abs=0.25)


def test_one_average_with_a_slow_artifact_does_not_set_everybodys_width():
    rng = np.random.default_rng(1)
    cohort = [planted(rng, 6, np.full(40, 400.0)) for _ in range(5)]
    cohort.append(planted(rng, 60, rng.normal(450, 5, 40), width_ms=200))
    shared = shared_by(np.array([model.evidence_of(each) for each in cohort]), ["all"] * 6)
    assert shared.width_ms == pytest.approx(50, rel=0.25)


@pytest.mark.parametrize("jitter_ms", [0, 50])
def test_the_interval_holds_the_jitter_even_if_there_is_none(jitter_ms):
    rng = np.random.default_rng(2)
    own, steady = (
        np.array([model.evidence_of(planted(rng, 12, rng.normal(400, sd, 60))) for _ in range(4)])
        for sd in (jitter_ms, 0)
    )
    low_ms, high_ms, floor_ms = jitter_intervals_ms(own, steady, np.ones(4, bool))[-1]
    assert low_ms <= jitter_ms <= high_ms < jitter_ms + 25
    assert (low_ms > floor_ms) == bool(jitter_ms)


def test_trials_without_noise_are_fitted_too():
    rng = np.random.default_rng(4)
    latencies_ms = rng.normal(420, 50, 40)
    fit = model.fit_jitter(planted(rng, 1e5, latencies_ms), 50, EVEN, EVEN)
    assert fit.amplitude_uv == pytest.approx(1e5, rel=0.1)
    assert np.abs(fit.latencies_ms - latencies_ms).mean() < 5


@pytest.mark.slow
def test_noise_is_not_aligned_into_a_peak():
    from benchmarks.single_trials_validity import woody_uv

    rng = np.random.default_rng(1)
    people = [planted(rng, 0, np.zeros(30)) for _ in range(30)]
    ours_uv = np.array([model.fit_jitter(each, 50, EVEN, EVEN).amplitude_uv for each in people])
    assert abs(ours_uv.mean()) < 2.5 * ours_uv.std() / np.sqrt(30) < 1.2
    assert np.mean([woody_uv(each.channel_uv, TIMES_MS) for each in people]) > 2


def test_whitened_noise_is_white_whatever_its_baseline():
    rng = np.random.default_rng(2)
    waves_uv = noise_uv(rng, 3000)
    waves_uv -= waves_uv[:, :10].mean(axis=1, keepdims=True)
    variances = np.linalg.eigvalsh(np.cov((waves_uv @ whitener(noise_covariance(waves_uv))).T))
    assert variances[0] == pytest.approx(0, abs=1e-9)
    assert 0.7 < variances[1] < variances[-1] < 1.35


def test_the_spatial_filter_passes_the_p3_and_stops_a_stronger_source():
    rng, pattern, other = np.random.default_rng(3), np.array([0.2, 0.6, 1]), np.array([1, 0.8, 0.5])
    residuals_uv = other[:, np.newaxis] * rng.normal(0, 20, (50, 1, 40)) + rng.normal(
        size=(50, 3, 40)
    )
    weights = spatial_filter(residuals_uv, pattern)
    assert weights @ np.c_[pattern, other] == pytest.approx([1, 0], abs=0.03)
