"""Promax rotation, as Dien (2010) applies it to ERPs."""

import numpy as np

from p3core.arrays import FloatArray


def promax(varimax_loadings: FloatArray, kappa: float) -> FloatArray:
    """Return the (k, k) matrix T for which `varimax_loadings @ T` is the oblique pattern.

    The loadings are standardised: each row is divided by its variable's SD. The factors'
    correlations are the inverse of T'T.
    """
    lengths = np.linalg.norm(varimax_loadings, axis=1, keepdims=True)
    sizes = np.abs(varimax_loadings) / np.where(lengths > 0, lengths, 1)
    target = np.sign(varimax_loadings) * (sizes / sizes.max(axis=0)) ** kappa
    transform = np.linalg.lstsq(varimax_loadings, target)[0]
    return transform * np.linalg.norm(np.linalg.inv(transform), axis=1)
