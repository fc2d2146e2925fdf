import math

import numpy as np
import pingouin
import pytest
from pandas import DataFrame
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.multitest import multipletests

from offline.statistics.groups import anova, levene, t_test


def sample(mean, sd, size):
    """Exactly that mean and SD."""
    return mean + sd * stats.zscore(stats.norm.ppf(np.linspace(0.03, 0.97, size)), ddof=1)


def test_student_row_of_the_papers_table_2():
    result = t_test(sample(68.5, 3.737, 14), sample(71.235, 4.25, 17))
    assert result.test == "Student"
    assert (result.t, result.df, result.p, result.cohen_d, result.bf10) == pytest.approx(
        (-1.881, 29, 0.07, -0.679, 1.263), abs=1e-3
    )


def test_welch_row_of_the_papers_table_2():
    result = t_test(sample(27.429, 2.174, 14), sample(28.471, 1.068, 17))
    assert result.test == "Welch"
    assert result.df == pytest.approx(18.1, abs=0.05)
    assert (result.t, result.p, result.cohen_d, result.bf10) == pytest.approx(
        (-1.638, 0.119, -0.608, 1.054), abs=2e-3
    )


@pytest.mark.parametrize(("sd", "test"), [(1, "Student"), (5, "Welch")])
def test_t_test_agrees_with_scipy(sd, test):
    rng = np.random.default_rng(1)
    first, second = rng.normal(1, 1, 12), rng.normal(0, sd, 20)
    result = t_test([*first, math.nan], second)
    expected = stats.ttest_ind(first, second, equal_var=test == "Student")
    assert result.test == test
    assert (result.t, result.df, result.p) == pytest.approx(
        (expected.statistic, expected.df, expected.pvalue)
    )


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # Raised by pandas within pingouin.
def test_anova_and_post_hoc_agree_with_pingouin_and_statsmodels():
    rng = np.random.default_rng(2)
    table = DataFrame({"group": np.repeat(list("abcd"), [8, 11, 14, 5])})
    table["value"] = rng.standard_normal(len(table)) + 1.2 * (table["group"] == "b")
    result = anova(dict(list(table.groupby("group")["value"])))

    expected = pingouin.anova(table, dv="value", between="group").iloc[0].tolist()[1:]
    assert [result.df_between, result.df_within, result.f, result.p, result.eta_squared] == (
        pytest.approx(expected)
    )
    spreads = pingouin.homoscedasticity(table, "value", "group", center="mean")
    assert result.levene_p == pytest.approx(spreads["pval"].iloc[0])
    pairs = ols("value ~ group", table).fit().t_test_pairwise("group").result_frame
    assert [f"{one.second}-{one.first}" for one in result.post_hoc] == list(pairs.index)
    assert [-one.t for one in result.post_hoc] == pytest.approx(pairs["t"].tolist())
    for name, method in [("p_fdr", "fdr_bh"), ("p_holm", "holm")]:
        assert [getattr(one, name) for one in result.post_hoc] == pytest.approx(
            multipletests(pairs["P>|t|"], method=method)[1]
        )


def test_the_papers_post_hoc_p_values_are_holms_on_the_pooled_error():
    """P3b latency: means are placed to give the first two t values, and all else follows."""
    young_hp, young_lp = 2.764 * math.hypot(15**-0.5, 17**-0.5), 3.522 * math.sqrt(1 / 15 + 1 / 14)
    result = anova(
        {"Y": sample(0, 1, 15), "HP": sample(young_hp, 1, 17), "LP": sample(young_lp, 1, 14)}
    )
    assert (result.f, result.eta_squared) == pytest.approx((6.849, 0.242), abs=2e-3)
    assert result.post_hoc[2].t == pytest.approx(-0.914, abs=1e-3)
    assert [one.p_holm for one in result.post_hoc] == pytest.approx([0.017, 0.003, 0.366], abs=5e-4)


@pytest.mark.parametrize("first", [[], [math.nan, 1], [0.1, 0.1, 0.1]])
def test_what_cannot_be_tested_is_undefined(first):
    second = [0.3, 0.3, 0.3]
    assert t_test(first, second).test == "none"
    assert anova({"a": first, "b": second}) is None
    assert math.isnan(levene([first, second])[1])


def test_levene_is_undefined_for_pairs():
    assert math.isnan(levene([[0.1, 0.7], [2.2, 9.1]])[1])
    assert t_test([0.1, 0.7], [2.2, 9.1]).test == "Student"
