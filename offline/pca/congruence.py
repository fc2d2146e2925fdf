"""Tucker's (1951) coefficient of congruence."""

import numpy as np

from p3core.arrays import FloatArray

EQUAL_FROM = 0.95
SIMILAR_FROM = 0.85


def congruence(first: FloatArray, second: FloatArray) -> FloatArray:
    """(n, j) and (n, k) loadings -> (j, k) cosines. A single factor may come as (n,)."""
    return (first / np.linalg.norm(first, axis=0)).T @ (second / np.linalg.norm(second, axis=0))


def verdict(coefficient: float) -> str:
    """Lorenzo-Seva and ten Berge's (2006) reading of a coefficient."""
    if coefficient >= EQUAL_FROM:
        return "equal"
    return "similar" if coefficient >= SIMILAR_FROM else "different"
