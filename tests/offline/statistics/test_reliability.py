import math

import numpy as np
import pytest

from offline.statistics.reliability import split_half


def halves(rng, n_cases):
    """True variance 3, and error variance 2 in a half, so 1 in the whole: reliability 0.75."""
    return rng.normal(0, math.sqrt(3), n_cases) + rng.normal(0, math.sqrt(2), (2, n_cases))


def test_finds_the_planted_reliability():
    assert split_half(*halves(np.random.default_rng(0), 20_000)).reliability == pytest.approx(
        0.75, abs=0.01
    )


def test_the_interval_covers_it_19_times_in_20():
    rng = np.random.default_rng(1)
    results = [split_half(*halves(rng, 24)) for _ in range(600)]
    assert np.mean([one.low < 0.75 < one.high for one in results]) == pytest.approx(0.95, abs=0.025)


def test_missing_cases_are_left_out_and_opposite_halves_give_zero():
    first = np.array([1, 2, 3, 4, 5, math.nan])
    result = split_half(first, -first)
    assert (result.n_cases, result.r_halves, result.reliability) == pytest.approx((5, -1, 0))


@pytest.mark.parametrize("first", [[1, 2, 3, 4, math.nan], [7] * 5, [math.nan] * 5])
def test_too_few_or_constant_scores_have_none(first):
    assert math.isnan(split_half(np.array(first), np.arange(5.0)).reliability)
