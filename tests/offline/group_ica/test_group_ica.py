import mne
import numpy as np
import pytest

from offline.group_ica import group_ica
from offline.group_ica.icasso import cluster_runs, similarity
from offline.group_ica.infomax import infomax
from offline.group_ica.reduction import reduce_group
from p3core.errors import P3labError
from tests.offline.group_ica import shared_sources as planted

SOURCES = planted.courses(4, 80, 100)
MAPS = planted.maps(12, 26, 4)
SUBJECTS = list(planted.subjects(MAPS, SOURCES))


@pytest.fixture(scope="module")
def ica():
    return group_ica(SUBJECTS, 4, 20)


def test_sources_and_each_subjects_maps_are_recovered(ica):
    source_r, map_r, _ = planted.recovery(ica, SOURCES, MAPS)
    assert source_r.min() >= 0.95
    assert map_r.min() >= 0.95
    assert ica.stability.min() > 0.9


def test_stability_falls_with_too_many_components(ica):
    larger = group_ica(SUBJECTS, 9, 20)
    *_, real = planted.recovery(larger, SOURCES, MAPS)
    spare = np.delete(larger.stability, real)
    assert larger.stability.mean() < ica.stability.mean() - 0.1
    assert spare.mean() < 0.8
    assert spare.max() < 0.9 < larger.stability[real].min()


def test_a_back_projection_is_in_the_datas_unit_even_with_too_many_components():
    larger = group_ica(SUBJECTS, 9, 2)
    *_, found = planted.recovery(larger, SOURCES, MAPS)
    for subject, component in enumerate(found):
        course = larger.filters[subject, component] @ SUBJECTS[subject]
        ours = larger.patterns[subject, :, component, None] * course[:, None]
        true = MAPS[subject, :, subject, None] * SOURCES[:, None, subject]
        assert (ours * true).sum() / (true**2).sum() == pytest.approx(1, abs=0.1)
        assert np.corrcoef(ours.ravel(), true.ravel())[0, 1] > 0.9


@pytest.mark.parametrize("use_bias", [False, True])
def test_infomax_reaches_mnes_solution(use_bias):
    whitened = reduce_group(SUBJECTS, 4).whitened.reshape(4, -1)
    theirs = mne.preprocessing.infomax(
        whitened.T, extended=False, use_bias=use_bias, rng=0, verbose="error"
    )
    assert similarity(infomax(whitened, np.eye(4)), theirs).max(axis=1).min() > 0.999


def test_iq_is_the_similarity_within_less_that_between():
    angles = np.radians([[0, 90], [100, 190]])
    clusters = cluster_runs(np.stack([np.cos(angles), np.sin(angles)], axis=-1))
    expected = np.cos(np.radians(10)) - np.sin(np.radians(10)) / 2
    assert clusters.stability == pytest.approx([expected] * 2)
    assert clusters.sizes.tolist() == [2, 2]


def test_the_result_depends_on_neither_unit_nor_container(ica):
    again = group_ica((1e-6 * subject for subject in SUBJECTS), 4, 20)
    np.testing.assert_allclose(1e6 * again.patterns, ica.patterns, atol=1e-3)
    np.testing.assert_array_equal(group_ica(SUBJECTS, 4, 20).patterns, ica.patterns)
    assert (np.diff(ica.variance_percent) <= 0).all()


def test_a_subject_of_lower_rank_and_a_single_run_are_accepted():
    subjects = [subject[:, :5] - subject[:, :5].mean(axis=1, keepdims=True) for subject in SUBJECTS]
    model = group_ica(subjects, 5, 1)
    assert np.isfinite(model.patterns).all()
    assert np.isfinite(model.filters).all()
    assert np.isnan(model.stability).all()


def test_swapped_axes_and_too_few_trials_are_logged(caplog):
    group_ica(SUBJECTS[:2], 2, 1)
    assert not caplog.text
    group_ica([subject[:2].mT for subject in SUBJECTS[:2]], 2, 1)
    assert "Check the axes' order" in caplog.text
    assert "Too few trials (2)" in caplog.text


@pytest.mark.parametrize(
    ("subjects", "options", "message"),
    [
        ([], {}, "no subjects"),
        (None, {}, "list of arrays"),
        ([mne.EpochsArray(SUBJECTS[0], mne.create_info(26, 100), verbose="error")], {}, "get_data"),
        ([[SUBJECTS[0][0], SUBJECTS[0][1, :, 1:]]], {}, "trials differ in size"),
        ([np.ones((2, 2000, 26))], {}, "2000 channels"),
        ([SUBJECTS[0] * np.r_[np.full(25, 1e-5), 1][:, None]], {}, "index 25.*trigger channel"),
        (SUBJECTS[0], {}, "shape"),
        ([SUBJECTS[0], SUBJECTS[1][1:]], {}, "same numbers of trials"),
        ([SUBJECTS[0], SUBJECTS[1] * np.nan], {}, "Subject 2 holds NaN"),
        ([SUBJECTS[0], SUBJECTS[1] * 0], {}, "Subject 2 is flat"),
        (list(planted.subjects(MAPS, SOURCES, noise=0)), {}, "only 4 dimensions"),
        (SUBJECTS, {"n_components": 27}, "26 channels"),
        (SUBJECTS, {"n_components": 0}, "n_components"),
        (SUBJECTS, {"n_runs": 10**6}, "n_runs"),
        (SUBJECTS, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused(subjects, options, message):
    with pytest.raises(P3labError, match=message):
        group_ica(subjects, **options)
