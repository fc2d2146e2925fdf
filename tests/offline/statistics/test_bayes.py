import math

import pingouin
import pytest

from offline.statistics.bayes import log_bayes_factor, t_test_bayes_factor


@pytest.mark.parametrize(
    ("t", "n_first", "n_second", "published"),
    [
        (4.379, 17, 14, 156.2),
        (2.149, 17, 14, 1.848),
        (1.537, 17, 14, 0.826),
        (1.23, 17, 14, 0.604),
        (-7.178, 17, 14, 138051.179),
        (2.207, 15, 31, 2.03),
    ],
)
def test_bayes_factors_of_porcaro_et_al(t, n_first, n_second, published):
    # The paper rounds t to three decimals.
    assert t_test_bayes_factor(t, n_first, n_second) == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize("t", [0, -0.7, 2.5, 6])
@pytest.mark.parametrize("sizes", [(2, 2), (5, 40), (300, 200)])
def test_t_test_agrees_with_pingouin(t, sizes):
    expected = pingouin.bayesfactor_ttest(float(t), *sizes, r=math.sqrt(0.5))
    assert t_test_bayes_factor(t, *sizes) == pytest.approx(expected, rel=1e-5)


def test_overwhelming_evidence_stays_finite():
    assert t_test_bayes_factor(500, 500, 500) == pytest.approx(1e300)


@pytest.mark.parametrize(
    ("r_squared", "n_predictors", "published"), [(0.6813142, 1, 417938.6), (0.7080152, 2, 207271.9)]
)
def test_regression_agrees_with_the_bayesfactor_package(r_squared, n_predictors, published):
    """Its manual's two best models of R's `attitude` data, which has 30 cases."""
    log_factor = log_bayes_factor(1 - r_squared, 30, n_predictors)
    assert math.exp(log_factor) == pytest.approx(published, rel=1e-5)
