"""Temporal PCA against planted components, factor_analyzer and a published solution."""

import mne
import numpy as np
import pytest
from factor_analyzer import Rotator
from hypothesis import given
from hypothesis import strategies as st
from pymatreader import read_mat
from scipy.signal import butter, sosfiltfilt

import p3lab
from offline.pca import temporal_pca
from offline.pca.congruence import congruence, verdict
from offline.pca.p3 import p3_factor
from p3core.errors import P3labError
from tests.offline.pca.criterion import varimax_criterion

TIMES_MS = np.arange(-100, 700, 4.0)


def bumps(*peaks_and_widths_ms):
    return np.array([np.exp(-0.5 * ((TIMES_MS - at) / sd) ** 2) for at, sd in peaks_and_widths_ms])


COURSES = bumps((380, 50), (100, 16), (200, 22))


def planted(seed=0, n_cases=600, correlation=0.0, noise_uv=0.3):
    rng = np.random.default_rng(seed)
    covariance = np.full((3, 3), correlation) + (1 - correlation) * np.eye(3)
    amplitudes_uv = rng.multivariate_normal([0, 0, 0], covariance, n_cases) * [5, 4, 2] + [9, -6, 3]
    noise = noise_uv * rng.standard_normal((n_cases, len(TIMES_MS)))
    return amplitudes_uv @ COURSES + noise, amplitudes_uv


@pytest.fixture(scope="module")
def scharf_uv(data_folder):
    paths = [data_folder / "scharf_pca" / f"ad-{name}.set" for name in ("sta", "nov")]
    averages = [mne.read_epochs_eeglab(path, verbose="error").get_data() for path in paths]
    return 1e6 * np.reshape(averages, (1984, 500))


def test_real_averages_give_the_reference_peaks_and_variances(scharf_uv):
    pca = p3lab.temporal_pca(scharf_uv)
    assert (pca.loadings.shape, pca.scores.shape) == ((500, 102), (1984, 102))
    assert (2 * pca.loadings.argmax(axis=0)[:5] - 200).tolist() == [590, 302, 168, 108, 222]
    assert pca.variance_percent[:5].round(1).tolist() == [32.5, 23.4, 18.6, 7.7, 3.0]
    peer = Rotator().fit_transform(temporal_pca(scharf_uv, "none").loadings)
    assert varimax_criterion(pca.loadings) >= varimax_criterion(peer)
    assert np.abs(congruence(pca.loadings[:, :5], peer)).max(axis=1).min() > 0.999


def test_promax_agrees_with_the_authors_geomin_solution(scharf_uv, data_folder):
    theirs = read_mat(data_folder / "scharf_pca" / "rotfit_ad23_geomin0.01.mat")
    theirs_uv = theirs["loadings"] * theirs["varSD"][:, np.newaxis]
    peaks_ms = (2 * np.abs(theirs_uv).argmax(axis=0) - 200).tolist()
    p2_and_p3as_uv = theirs_uv[:, [peaks_ms.index(ms) for ms in (180, 222, 298)]]
    oblique, orthogonal = (
        np.abs(congruence(p2_and_p3as_uv, temporal_pca(scharf_uv, rotation, 23).loadings)).max(1)
        for rotation in ("promax", "varimax")
    )
    assert oblique.min() >= 0.95
    assert (oblique > orthogonal).all()


def test_planted_components_come_back_in_microvolts():
    waveforms_uv, amplitudes_uv = planted()
    pca = temporal_pca(waveforms_uv)
    assert np.diag(congruence(COURSES.T, pca.loadings[:, :3])).min() > 0.99
    assert pca.loadings.max(axis=0)[:3] == pytest.approx(amplitudes_uv.std(axis=0), rel=0.03)


def test_components_that_do_not_overlap_keep_their_voltage_and_polarity():
    courses, (_, amplitudes_uv) = COURSES * (COURSES > 0.1), planted()
    pca = temporal_pca(amplitudes_uv @ courses, "promax")
    assert np.abs(pca.amplitudes - amplitudes_uv).max() < 0.01
    assert np.abs(pca.reconstruct(1) - np.outer(amplitudes_uv[:, 1], courses[1])).max() < 0.01


def test_promax_recovers_correlated_components_better_than_varimax():
    waveforms_uv, _ = planted(correlation=0.5, noise_uv=0.05)
    oblique, orthogonal = (temporal_pca(waveforms_uv, name, 3) for name in ("promax", "varimax"))
    errors = [1 - np.diag(congruence(COURSES.T, pca.loadings)) for pca in (oblique, orthogonal)]
    assert errors[0].max() < 0.01 < errors[1].max()
    assert np.cov(oblique.scores.T)[np.triu_indices(3, 1)] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("n_factors", [2, 3, 6])
def test_varimax_equals_factor_analyzer_run_to_convergence(n_factors):
    waveforms_uv, _ = planted(correlation=0.3)
    peer = Rotator(tol=1e-14, max_iter=5000).fit_transform(
        temporal_pca(waveforms_uv, "none", n_factors).loadings
    )
    ours = temporal_pca(waveforms_uv, n_factors=n_factors).loadings
    assert np.abs(congruence(ours, peer)).max(axis=1) == pytest.approx(1, abs=1e-5)


def test_varimax_of_many_factors_is_as_good_as_factor_analyzers():
    rng = np.random.default_rng(1)
    noise = sosfiltfilt(butter(1, 0.1, output="sos"), rng.standard_normal((600, len(TIMES_MS))))
    waveforms_uv = planted(noise_uv=0.1)[0] + 3 * noise
    ours = temporal_pca(waveforms_uv)
    peer = Rotator().fit_transform(temporal_pca(waveforms_uv, "none").loadings)
    assert ours.loadings.shape == (200, 200)
    assert varimax_criterion(ours.loadings) >= varimax_criterion(peer)


def test_mirrored_components_are_separated_although_the_start_has_no_slope():
    courses = np.kron(np.eye(2), [1.0, 2.0, 1.0])
    amplitudes_uv = np.array([[2, 2], [-2, -2], [1, -1], [-1, 1]])
    loadings = temporal_pca(amplitudes_uv @ courses).loadings
    assert congruence(courses.T, loadings).max(axis=1).min() > 0.9


@given(
    seed=st.integers(0, 999),
    n_cases=st.integers(3, 40),
    n_times=st.integers(2, 12),
    rotation=st.sampled_from(["varimax", "promax", "none"]),
)
def test_any_rotation_restores_the_data(seed, n_cases, n_times, rotation):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((n_cases, n_times)).cumsum(axis=1) + 5
    pca = temporal_pca(data, rotation, min(n_cases - 1, n_times))
    assert np.allclose(pca.scores @ pca.loadings.T + data.mean(axis=0), data)
    assert np.allclose(pca.scores.var(axis=0, ddof=1), 1)
    if rotation != "promax":
        assert np.allclose(np.cov(pca.scores.T), np.eye(pca.scores.shape[1]))
    assert pca.variance_percent.sum() == pytest.approx(100)
    assert (np.diff(pca.variance_percent) <= 0).all()
    assert (pca.loadings.max(axis=0) == np.abs(pca.loadings).max(axis=0)).all()
    if n_cases > n_times:
        assert np.allclose(pca.reconstruct(range(n_times)), data)


@pytest.mark.parametrize("rotation", ["varimax", "promax"])
def test_volts_change_the_loadings_only(rotation):
    waveforms_uv, _ = planted()
    in_uv, in_volts = (temporal_pca(waveforms_uv * scale, rotation, 5) for scale in (1, 1e-6))
    assert np.allclose(in_uv.loadings, 1e6 * in_volts.loadings, atol=1e-6)
    assert np.allclose(in_uv.scores, in_volts.scores, atol=1e-6)


@pytest.mark.parametrize("rotation", ["varimax", "promax"])
def test_a_constant_time_point_is_set_aside(rotation):
    waveforms_uv, _ = planted()
    waveforms_uv += 0.1 - waveforms_uv[:, [25]]
    with_it = temporal_pca(waveforms_uv, rotation, 4)
    without = temporal_pca(np.delete(waveforms_uv, 25, axis=1), rotation, 4)
    assert not with_it.loadings[25].any()
    assert np.allclose(np.delete(with_it.loadings, 25, axis=0), without.loadings)


def test_factors_are_counted_by_rank_share_or_parallel_analysis():
    assert temporal_pca(planted(noise_uv=0)[0][:, 40:150]).loadings.shape[1] == 3
    waveforms_uv, _ = planted()
    assert temporal_pca(waveforms_uv, n_factors="parallel").loadings.shape[1] == 3
    shares = temporal_pca(waveforms_uv, "none", 0.99).variance_percent
    assert shares[:-1].sum() < 99 <= shares.sum()


@pytest.mark.parametrize(
    ("waveforms", "options", "message"),
    [
        (np.ones((3, 4, 5)), {}, "reshape"),
        (np.ones((1, 5)), {}, "at least 2"),
        (np.full((4, 5), 0.1), {}, "no variance"),
        ([[1, 2], [3, np.nan], [0, 1]], {}, "Case 1 "),
        (np.ma.masked_equal(np.eye(3), 1), {}, "Case 0 "),
        ([[1, 2], [3]], {}, "real numbers"),
        (np.eye(3) * 1j, {}, "real numbers"),
        (np.ones((2, 5000)), {}, "at most 4096"),
        (np.eye(3), {"rotation": "oblimin"}, "'varimax', 'promax'"),
        (np.eye(3), {"n_factors": 3}, "hold only 2"),
        *[(np.eye(3), {"n_factors": bad}, "whole number") for bad in (0, -1, 1.0, 2.5, True, "x")],
        *[(np.eye(3), {"kappa": bad}, "kappa") for bad in (1, None, "3")],
    ],
)
def test_bad_input_is_refused(waveforms, options, message):
    with pytest.raises(P3labError, match=message):
        temporal_pca(waveforms, **options)


@pytest.mark.parametrize("factors", [2, -1, [0, 2], [], 0.5, [True, False], "P3"])
def test_a_factor_that_does_not_exist_cannot_be_reconstructed(factors):
    with pytest.raises(P3labError, match="from 0 to 1"):
        temporal_pca(np.eye(3)).reconstruct(factors)


def test_a_factor_that_is_named_twice_counts_once():
    pca = temporal_pca(np.eye(3))
    assert np.array_equal(pca.reconstruct([1, 1]), pca.reconstruct(1))


def test_congruence_is_the_uncentred_cosine():
    assert congruence(np.array([1.0, 2, 2]), np.array([4.0, 2, 4])) == pytest.approx(16 / 18)
    assert [verdict(value) for value in (0.96, 0.9, 0.8)] == ["equal", "similar", "different"]


def test_the_p3_factor_gives_each_participants_planted_amplitude():
    waveforms_uv, amplitudes_uv = planted()
    p3 = p3_factor(waveforms_uv.reshape(30, 2, 10, -1), TIMES_MS, (300, 500), 4, condition=1)
    assert p3.latency_ms == pytest.approx(380, abs=8)
    assert np.abs(p3.amplitudes_uv - amplitudes_uv[:, 0].reshape(30, 2, 10)[:, 1, 4]).mean() < 0.5
    with pytest.raises(P3labError, match="No positive"):
        p3_factor(-planted(noise_uv=0)[0].reshape(30, 2, 10, -1), TIMES_MS, (300, 500), 4, 1)
