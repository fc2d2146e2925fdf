"""Multiple regression, and the Bayesian comparison of all its sub-models."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from pandas import DataFrame, Series
from scipy.special import logsumexp, softmax
from statsmodels.regression.linear_model import OLS

from offline.statistics.bayes import from_log, log_bayes_factor
from p3core.errors import P3labError, listing

MAX_PREDICTORS = 12
INTERCEPT_ONLY = "(intercept only)"


@dataclass(frozen=True)
class Regression:
    n_cases: int
    r_squared: float
    f: float
    df_model: int
    df_error: int
    p: float
    coefficients: DataFrame
    """A row per predictor: predictor, b, se, beta (standardised), t, p, bf_inclusion."""
    models: DataFrame
    """A row per subset, best first: model, r_squared, bf10, posterior."""


def regress(outcome: Series, predictors: DataFrame) -> Regression:
    """Fit by least squares on the complete cases. All subsets are equally likely beforehand."""
    is_complete = outcome.notna() & predictors.notna().all(axis=1)
    y, x = outcome[is_complete].to_numpy(float), predictors[is_complete].to_numpy(float)
    names = np.array(predictors.columns, dtype=object)
    _check(y, x, names)
    x_sds, y_sd = x.std(axis=0), y.std()
    x, y = (x - x.mean(axis=0)) / x_sds, (y - y.mean()) / y_sd
    if np.linalg.matrix_rank(np.column_stack([x, y]), rtol=1e-7) <= len(names):
        raise P3labError(
            f"Of the outcome and {listing(names)}, one follows exactly from the others. "
            "Leave a predictor out."
        )
    fit = OLS(y, np.column_stack([np.ones(len(y)), x])).fit()

    subsets = np.array(list(product([False, True], repeat=len(names))))
    unexplained = [np.var(y - x[:, used] @ np.linalg.lstsq(x[:, used], y)[0]) for used in subsets]
    log_factors = np.array(
        [
            log_bayes_factor(share, len(y), used.sum()) if used.any() else 0.0
            for share, used in zip(unexplained, subsets, strict=True)
        ]
    )
    coefficients = {
        "predictor": names,
        "b": fit.params[1:] * y_sd / x_sds,
        "se": fit.bse[1:] * y_sd / x_sds,
        "beta": fit.params[1:],
        "t": fit.tvalues[1:],
        "p": fit.pvalues[1:],
        "bf_inclusion": [
            from_log(logsumexp(log_factors[has_it]) - logsumexp(log_factors[~has_it]))
            for has_it in subsets.T
        ],
    }
    models = {
        "model": [" + ".join(names[used]) or INTERCEPT_ONLY for used in subsets],
        "r_squared": np.round(1 - np.array(unexplained), 12) + 0.0,
        "bf10": list(map(from_log, log_factors)),
        "posterior": softmax(log_factors),
    }
    return Regression(
        len(y),
        float(fit.rsquared),
        float(fit.fvalue),
        len(names),
        int(fit.df_resid),
        float(fit.f_pvalue),
        DataFrame(coefficients),
        DataFrame(models).iloc[np.argsort(-log_factors, kind="stable")].reset_index(drop=True),
    )


def _check(y: np.ndarray, x: np.ndarray, names: np.ndarray) -> None:
    if not 1 <= len(names) <= MAX_PREDICTORS:
        raise P3labError(
            f"A regression takes 1 to {MAX_PREDICTORS} predictors, but got {len(names)}."
        )
    if len(y) < len(names) + 2:
        raise P3labError(
            f"A regression on {len(names)} predictors needs {len(names) + 2} participants with "
            f"all values, but {len(y)} have them. Use fewer predictors."
        )
    is_constant = np.ptp(np.column_stack([x, y]), axis=0) == 0
    if is_constant.any():
        constant = np.append(names, "the outcome")[is_constant]
        raise P3labError(f"Everybody has the same value for {listing(constant)}. Leave it out.")
