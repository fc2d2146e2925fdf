"""The spatial step and the CSD."""

import mne
import numpy as np
import pytest

from offline.pca import temporal_pca
from offline.pca.congruence import congruence
from offline.pca.csd import csd_matrix
from offline.pca.two_step import spatial_pca
from p3core.errors import P3labError

# Without overlap, simple structure is the truth, and rotation can find it.
COURSES = np.kron(np.eye(2), np.hanning(44)[2:-2])
MAPS = np.kron(np.eye(3), np.hanning(12)[2:-2])


@pytest.fixture(scope="module")
def parts_uv():
    """(source, case, channel, time). The first two sources share one time course."""
    amplitudes_uv = np.random.default_rng(0).normal([8, -5, 3], [4, 3, 2], (400, 3))
    return np.einsum("ns,sc,st->snct", amplitudes_uv, MAPS, COURSES[[0, 0, 1]])


@pytest.mark.parametrize(("is_pooled", "n_factors"), [(True, 3), (False, 2)])
def test_the_spatial_step_splits_sources_with_one_time_course(parts_uv, is_pooled, n_factors):
    noise_uv = 0.05 * np.random.default_rng(1).standard_normal(parts_uv.shape[1:])
    temporal = temporal_pca((parts_uv.sum(axis=0) + noise_uv).reshape(-1, 80), "promax", 2)
    steps = spatial_pca(temporal, [0, 1], 24, "promax", n_factors, is_pooled=is_pooled)
    for part_uv, planted_map, step in zip(parts_uv, MAPS, map(steps.get, [0, 0, 1]), strict=True):
        likeness = congruence(planted_map, step.maps)
        spatial = likeness.argmax()
        assert likeness[spatial] > 0.99
        assert np.linalg.norm(step.reconstruct(spatial) - part_uv) < 0.1 * np.linalg.norm(part_uv)
        peak_uv = part_uv[:, planted_map.argmax(), step.time_course.argmax()]
        assert step.amplitudes[:, spatial].mean() == pytest.approx(peak_uv.mean(), rel=0.05)


@pytest.mark.parametrize("rotation", ["varimax", "promax"])
@pytest.mark.parametrize("is_pooled", [True, False])
def test_all_temporospatial_factors_add_up_to_the_data(rotation, is_pooled):
    data_uv = np.random.default_rng(0).normal(3, 2, (30, 5, 4)).cumsum(axis=-1)
    temporal = temporal_pca(data_uv.reshape(-1, 4), rotation)
    steps = spatial_pca(temporal, range(4), 5, rotation, None, is_pooled=is_pooled)
    total_uv = sum(step.reconstruct(index) for step in steps.values() for index in range(5))
    assert np.allclose(total_uv, data_uv)


def cap(positions_m):
    names = [f"E{index}" for index in range(len(positions_m))]
    montage = mne.channels.make_dig_montage(
        dict(zip(names, positions_m, strict=True)), coord_frame="head"
    )
    return mne.create_info(names, 250, "eeg").set_montage(montage)


def directions(count):
    height, turn = 1 - (np.arange(count) + 0.5) * 2 / count, 2.399963 * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_csd_of_a_spherical_harmonic_is_its_laplacian_in_uv_per_cm2(degree):
    unit = directions(128)
    matrix = csd_matrix(cap(0.09 * unit + [0, 0.01, 0.04]), 4, 1e-7, 50)
    potential_uv = 10 * np.polynomial.Legendre.basis(degree)(unit[:, 2])
    expected = degree * (degree + 1) / 9**2 * potential_uv
    assert matrix @ potential_uv == pytest.approx(expected, abs=0.01 * expected.max())
    assert matrix @ (potential_uv - 50) == pytest.approx(matrix @ potential_uv, abs=1e-6)


@pytest.mark.parametrize(
    ("positions_m", "message"),
    [(0.09 * directions(8), "at least 12"), (0.2 * directions(20), "radius of 20 cm")],
)
def test_csd_refuses_what_is_no_cap(positions_m, message):
    with mne.use_log_level("error"), pytest.raises(P3labError, match=message):
        csd_matrix(cap(positions_m), 4, 1e-5, 50)
