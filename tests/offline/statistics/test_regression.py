import numpy as np
import pingouin
import pytest
from pandas import DataFrame

from offline.statistics.regression import INTERCEPT_ONLY, regress
from p3core.errors import P3labError


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = DataFrame(rng.normal([70, 8, 400], [4, 3, 40], (40, 3)), columns=["age", "uv", "ms"])
    return table.assign(memory=0.3 * table["uv"] + rng.normal(0, 0.7, 40))


def test_incomplete_cases_are_left_out(table):
    table.loc[3, "age"] = table.loc[5, "memory"] = np.nan
    result = regress(table["memory"], table.iloc[:, :3])
    assert (result.n_cases, result.df_model, result.df_error) == (38, 3, 34)


def test_coefficients_agree_with_pingouin(table):
    result = regress(table["memory"], table.iloc[:, :3])
    expected = pingouin.linear_regression(table.iloc[:, :3], table["memory"]).iloc[1:]
    np.testing.assert_allclose(
        result.coefficients[["b", "se", "t", "p"]], expected[["coef", "se", "T", "pval"]]
    )
    assert result.r_squared == pytest.approx(expected["r2"].iloc[0])


def test_the_planted_model_wins(table):
    result = regress(table["memory"], table.iloc[:, :3])
    models = result.models.set_index("model")
    assert models.index[0] == "uv"
    assert models.loc["uv", "r_squared"] == pytest.approx(table["uv"].corr(table["memory"]) ** 2)
    assert models.loc[INTERCEPT_ONLY, "bf10"] == 1
    inclusion = result.coefficients.set_index("predictor")["bf_inclusion"]
    assert inclusion["uv"] > 100
    assert inclusion[["age", "ms"]].max() < 1
    posterior = models.loc[models.index.str.contains("age"), "posterior"].sum()
    assert inclusion["age"] == pytest.approx(posterior / (1 - posterior))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.head(4), "needs 5 participants"),
        (lambda table: table.assign(age=70), "same value for age"),
        (lambda table: table.assign(ms=2 * table["age"]), "follows exactly"),
    ],
)
def test_an_impossible_regression_is_refused(table, change, message):
    table = change(table)
    with pytest.raises(P3labError, match=message):
        regress(table["memory"], table.iloc[:, :3])
