"""The Varimax criterion as Kaiser (1958) defines it, written apart from the rotation."""

import numpy as np


def varimax_criterion(loadings):
    """The summed variances of each factor's squared, row-normalised loadings."""
    return np.var(loadings**2 / (loadings**2).sum(axis=1, keepdims=True), axis=0).sum()
