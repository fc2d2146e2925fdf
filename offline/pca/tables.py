"""Tidy tables of factors."""

from collections.abc import Mapping, Sequence

import numpy as np
from pandas import DataFrame, MultiIndex

from p3core.arrays import FloatArray


def tidy(axes: Mapping[str, Sequence[object]], values: Mapping[str, np.ndarray]) -> DataFrame:
    """Return a row per cell of equally shaped arrays, whose axes have the given labels."""
    labels = [list(labels) for labels in axes.values()]
    table = MultiIndex.from_product(labels, names=list(axes)).to_frame(index=False)
    return table.assign(**{name: np.ravel(array) for name, array in values.items()})


def factor_table(
    loadings: FloatArray, variance_percent: FloatArray, times_ms: FloatArray, unit_suffix: str
) -> DataFrame:
    return DataFrame(
        {
            "factor": np.arange(1, len(variance_percent) + 1),
            "peak_ms": times_ms[loadings.argmax(axis=0)],
            f"peak_loading{unit_suffix}": loadings.max(axis=0),
            "variance_percent": variance_percent,
        }
    )


def loading_table(loadings: FloatArray, times_ms: FloatArray, unit_suffix: str) -> DataFrame:
    axes = {"factor": range(1, loadings.shape[1] + 1), "time_ms": times_ms.tolist()}
    return tidy(axes, {f"loading{unit_suffix}": loadings.T})
