import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.svm import SVC

from offline.fss.svm import classify


def groups(seed, shift, sizes=(17, 14)):
    rng = np.random.default_rng(seed)
    return rng.normal([8 + shift, 400], [1, 40], (sizes[0], 2)), rng.normal(
        [8, 400], [1, 40], (sizes[1], 2)
    )


def plain_hits(features, labels):
    machine, scaled = SVC(kernel="linear"), stats.zscore(features)
    return cross_val_predict(machine, scaled, labels, cv=LeaveOneOut()) == labels


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shift", [0, 1, 3])
def test_the_shortcut_equals_a_fit_for_every_case(seed, shift):
    first, second = groups(seed, shift)
    hits = plain_hits(np.r_[first, second], np.arange(31) < 17)
    result = classify((first, second), 1, seed=0)
    assert (result.accuracy, result.sensitivity, result.specificity) == pytest.approx(
        (hits.mean(), hits[:17].mean(), hits[17:].mean())
    )


def test_p_equals_that_of_plain_permutations():
    first, second = groups(0, 1, sizes=(6, 5))
    features, labels, rng = np.r_[first, second], np.arange(11) < 6, np.random.default_rng(5)
    observed = plain_hits(features, labels).sum()
    n_as_good = sum(
        plain_hits(features, rng.permutation(labels)).sum() >= observed for _ in range(39)
    )
    assert 0 < n_as_good < 39
    assert classify((first, second), 39, seed=5).p == pytest.approx((n_as_good + 1) / 40)


def test_separate_groups_get_the_least_p():
    result = classify(groups(0, 8), 199, seed=0)
    assert (result.accuracy, result.p) == (1, 1 / 200)


def test_equal_groups_stop_early():
    first = groups(0, 0, sizes=(4, 4))[0]
    result = classify((first, first), 1000, seed=0)
    assert result.p > 0.5
    assert result.p == 100 / result.n_permutations
