import math

import numpy as np
import pingouin
import pytest

from offline.statistics.ranks import mann_whitney, shapiro_wilk, spearman, wilcoxon

FIRST, SECOND = np.random.default_rng(0).normal([[0], [0.6]], 1, (2, 20))


def test_results_are_pingouins_with_missing_values_left_out():
    first, second = np.append(FIRST, np.nan), np.append(SECOND, np.nan)
    u, p = pingouin.mwu(FIRST, SECOND).iloc[0, [0, 2]]
    assert mann_whitney(first, second) == pytest.approx((40, min(u, 400 - u), p))
    assert wilcoxon(first, second)[1:] == pytest.approx(
        tuple(pingouin.wilcoxon(FIRST, SECOND).iloc[0, [0, 2]])
    )
    assert spearman(first, second) == pytest.approx(
        tuple(pingouin.corr(FIRST, SECOND, method="spearman").iloc[0, [0, 1, 3]])
    )


def test_shapiro_and_wilks_own_example():
    weights = [148, 154, 158, 160, 161, 162, 166, 170, 182, 195, 236]
    n, w, p = shapiro_wilk([*weights, np.nan])
    assert (n, round(w, 2)) == (11, 0.79)
    assert p < 0.01


def test_a_perfect_order_of_four_is_not_significant():
    assert spearman([1, 2, 3, 4], [2, 4, 8, 16]) == pytest.approx((4, 1, 2 / 24))


@pytest.mark.parametrize("values", [[], [np.nan] * 3, [5.0] * 4])
def test_what_cannot_be_tested_is_nan(values):
    paired = (test(values, values) for test in (mann_whitney, spearman, wilcoxon))
    assert all(math.isnan(result.p) for result in (shapiro_wilk(values), *paired))
