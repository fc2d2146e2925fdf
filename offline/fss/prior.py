"""What the other participants say about where one participant's source lies.

Forty trials are too few to fit a weight for every channel: the filter follows their noise.
"""

from collections.abc import Sequence

import numpy as np

from offline.group_ica.reduction import principal_axes
from p3core.arrays import BoolArray, FloatArray

_MOST_AXES = 20


def group_maps(
    trials: Sequence[FloatArray], people: Sequence[str], is_central: BoolArray
) -> FloatArray:
    """Return for each recording the map that the other people share: (n_recordings, n_channels).

    `trials` holds each recording's (n_trials, n_channels) means in the window. The map has a usual
    person's size, and is positive where it is largest among the central channels. It stays the
    same if anybody's sign is reversed, so it cannot make a response of noise. With nobody else,
    it is zero.
    """
    means, n_channels = np.array([each.mean(axis=0) for each in trials]), len(is_central)
    sds = np.array([each.std(axis=0).mean() for each in trials]) + 1e-12
    noise = np.zeros((n_channels, n_channels))
    for each, sd in zip(trials, sds, strict=True):
        noise += np.cov(each.T / sd, ddof=0)
    values, vectors = principal_axes(noise)
    values, vectors = values[:_MOST_AXES], vectors[:, :_MOST_AXES]
    whitened = means @ (vectors / np.sqrt(values))
    # A noisy recording, or one with few trials, counts for less.
    precisions = np.sqrt(list(map(len, trials))) / sds
    maps = np.zeros_like(means)
    for index, person in enumerate(people):
        if len(values) and (is_other := np.not_equal(people, person)).any():
            weighted = whitened[is_other] * precisions[is_other, np.newaxis]
            direction = np.linalg.eigh(weighted.T @ weighted)[1][:, -1]
            size = np.median(np.abs(whitened[is_other] @ direction))
            field = size * (vectors * np.sqrt(values)) @ direction
            maps[index] = field * np.sign(field[np.abs(field * is_central).argmax()])
    return maps
