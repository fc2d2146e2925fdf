"""How well components repeat over ICA runs (ICASSO; Himberg, Hyvärinen and Esposito 2004)."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import squareform

from p3core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Clusters:
    centrotypes: FloatArray
    """(k, k): each cluster's most central unmixing vector."""
    stability: FloatArray
    """(k,): the index Iq; NaN for a cluster of one."""
    sizes: IntArray


def cluster_runs(unmixings: FloatArray) -> Clusters:
    """Cluster the rows of (n_runs, k, k) unmixing matrices of the same whitened data."""
    n_components = unmixings.shape[1]
    estimates = unmixings.reshape(-1, n_components)
    alike = similarity(estimates, estimates)
    labels = np.zeros(len(estimates), dtype=int)
    if n_components > 1:
        tree = linkage(squareform(1 - alike, checks=False), "average")
        labels = cut_tree(tree, n_components)[:, 0]
    centrotypes, stability = [], []
    for is_member in labels == np.arange(n_components)[:, np.newaxis]:
        size = is_member.sum()
        within, between = alike[is_member][:, is_member], alike[is_member][:, ~is_member]
        centrotypes.append(estimates[is_member][within.sum(axis=1).argmax()])
        mean_within = (within.sum() - size) / (size * (size - 1)) if size > 1 else np.nan
        stability.append(mean_within - (between.mean() if between.size else 0))
    return Clusters(np.array(centrotypes), np.array(stability), np.bincount(labels))


def similarity(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the absolute correlations of the sources that the rows take from white data."""
    lengths = np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
    return np.minimum(np.abs(first @ second.T) / lengths, 1)


def match(unmixing: FloatArray, clusters: Clusters) -> tuple[IntArray, float]:
    """Return each row's cluster, one to one, and the summed similarity to the centrotypes."""
    alike = similarity(unmixing, clusters.centrotypes)
    rows, columns = linear_sum_assignment(alike, maximize=True)
    return columns, float(alike[rows, columns].sum())
