"""Cluster permutation tests over channels and time (Maris and Oostenveld 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy import sparse
from scipy.special import fdtrc, ndtri, stdtrit

from offline.statistics.permutation import SignFlips, corrected_p
from offline.statistics.welch import welch_test
from p3core.arrays import BoolArray, FloatArray, IntArray

_POINTS_AT_ONCE = 200_000
_MOST_ROUNDS = 10
_ENOUGH_AS_LARGE = 5


@dataclass(frozen=True)
class Cluster:
    points: BoolArray
    """(n_times, n_channels)."""
    mass: float
    p: float
    """Corrected for all channels, times and both signs."""


@dataclass(frozen=True)
class ClusterTest:
    statistic: FloatArray
    """(n_times, n_channels): t for one sample; for groups, Welch's p as a normal deviate."""
    clusters: tuple[Cluster, ...]
    """The heaviest first."""

    @property
    def p(self) -> float:
        return self.clusters[0].p if self.clusters else 1.0


def cluster_test(
    samples: Sequence[FloatArray],
    neighbours: BoolArray,
    point_p: float,
    n_permutations: int,
    seed: int,
) -> ClusterTest:
    """Test one (n_participants, n_times, n_channels) against zero, or several against each other.

    `neighbours` is (n_channels, n_channels).
    """
    flips, shape = SignFlips(samples), samples[0].shape[1:]
    one_sample_threshold = -stdtrit(len(samples[0]) - 1, point_p / 2)
    threshold = float(one_sample_threshold if len(samples) == 1 else -ndtri(point_p / 2))
    adjacency = mne.stats.combine_adjacency(shape[0], sparse.coo_array(neighbours))
    links = np.array(sparse.triu(adjacency, 1).nonzero())
    statistic = _statistic(flips, flips.unflipped)
    labels, masses = _clusters(statistic, threshold, links)
    signs, maxima = flips.signs(_MOST_ROUNDS * n_permutations, seed), np.empty(0)
    signs = np.random.default_rng(seed).permutation(signs)
    n_at_once = max(_POINTS_AT_ONCE // flips.n_points, 1)
    # A p that stops at 1 / n_permutations could never survive the correction over a large family,
    # so the flips go on until a few have reached the largest cluster (Besag and Clifford 1991).
    for start in range(0, len(signs), n_permutations):
        own = signs[start : start + n_permutations]
        for part in np.split(own, range(n_at_once, len(own), n_at_once)):
            null_labels, null_masses = _clusters(_statistic(flips, part), threshold, links)
            maxima = np.r_[maxima, np.abs(null_masses)[null_labels].max(axis=1)]
        if (maxima >= np.abs(masses).max()).sum() >= _ENOUGH_AS_LARGE:
            break
    p = corrected_p(masses, maxima)
    clusters = (
        Cluster((labels == at).reshape(shape), float(masses[at]), float(p[at]))
        for at in np.argsort(-np.abs(masses), kind="stable")[: np.count_nonzero(masses)]
    )
    return ClusterTest(statistic.reshape(shape), tuple(clusters))


def _statistic(flips: SignFlips, signs: FloatArray) -> FloatArray:
    if len(flips.sizes) == 1:
        return flips.t(signs)
    means, squared_errors = flips.moments(signs)
    f, df = welch_test(means, squared_errors, flips.sizes - 1)
    if len(means) > 2:
        return -ndtri(np.maximum(fdtrc(len(means) - 1, df, f), 1e-300) / 2)
    # Wallace's (1959) approximation, which is many times faster than the distribution itself.
    z = (8 * df + 1) / (8 * df + 3) * np.sqrt(df * np.log1p(f / df))
    return np.sign(means[0] - means[1]) * z


def _clusters(
    statistics: FloatArray, threshold: float, links: IntArray
) -> tuple[IntArray, FloatArray]:
    """Label the clusters in each row of (n_rows, n_points), and return each label's mass.

    A point below the threshold has a label of its own, with no mass.
    """
    sides = (np.sign(statistics) * (np.abs(statistics) > threshold)).astype(np.int8)
    rows, joined = np.nonzero(sides[:, links[0]] * sides[:, links[1]] > 0)
    ends = rows * statistics.shape[1] + links[:, joined]
    graph = sparse.coo_array((np.ones(len(rows)), tuple(ends)), shape=(statistics.size,) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    masses = np.bincount(labels, (statistics * np.abs(sides)).ravel())
    return labels.reshape(statistics.shape), masses.astype(np.float64)
