"""The group's components, and their back-reconstruction for each subject."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from offline.group_ica.icasso import cluster_runs, match
from offline.group_ica.infomax import infomax, resampled_run
from offline.group_ica.reduction import Reduction, reduce_group
from p3core.arrays import FloatArray, IntArray
from p3core.errors import P3labError

logger = logging.getLogger(__name__)

MAX_COMPONENTS = 64
MAX_ESTIMATES = 10_000
"""Runs times components; clustering needs memory for the square of it."""
_FEWEST_TRIALS_TO_RESAMPLE = 5
_RIDGE = 0.1  # Of a subject's whitened variance, which is 1 in each direction.


@dataclass(frozen=True)
class GroupICA:
    """k components, by falling variance. Each one's mean map has a positive extreme."""

    patterns: FloatArray
    """(n_subjects, n_channels, k): each subject's maps, in the data's unit."""
    filters: FloatArray
    """(n_subjects, k, n_channels): `filters[i] @ trials` gives subject i's time courses.

    Each passes its own map unchanged, and cancels the strong ones among the others. The exact
    inverse, `pinv(patterns[i])`, cancels the weak ones too, at the price of far more noise.
    """
    sources: FloatArray
    """(n_trials, k, n_times): the group's time courses, each of variance 1."""
    stability: FloatArray
    """(k,): ICASSO's Iq, at most 1; NaN if no second run found the component."""
    variance_percent: FloatArray
    """(k,): the share of a subject's variance that the group's time course explains, averaged."""


def group_ica(
    subjects: Iterable[ArrayLike], n_components: int = 10, n_runs: int = 100, seed: int = 0
) -> GroupICA:
    """Find time courses that subjects share, and each subject's own maps of them.

    PCA per subject, PCA of the group, and Infomax (Eichele et al. 2011).

    Parameters
    ----------
    subjects : iterable of arrays, each (n_trials, n_channels, n_times)
        EEG channels only, in any unit. Trial j must be of the same condition for everyone. Each
        array is read once, so a generator that loads them keeps only one in memory.
    n_components : int
        Kept at all three steps.
    n_runs : int
        ICASSO's runs, each from a random start on a bootstrap sample of the trials.
    seed : int
        The same seed gives the same result.
    """
    check_sizes(n_components, n_runs)
    if not isinstance(seed, Integral) or seed < 0:
        raise P3labError(f"seed must be a whole number from 0 on, but is {seed!r}.")
    if not isinstance(subjects, Iterable):
        raise P3labError(f"subjects must be a list of arrays, but is {subjects!r}.")
    reduction = reduce_group(subjects, n_components)
    n_channels, (_, n_trials, n_times) = reduction.whiteners.shape[2], reduction.whitened.shape
    if n_channels > n_times:
        logger.warning(
            "Group ICA got %d trials of %d channels and only %d samples. Check the axes' order.",
            n_trials,
            n_channels,
            n_times,
        )
    if n_trials < _FEWEST_TRIALS_TO_RESAMPLE:
        logger.warning("Too few trials (%d) to resample, so stability is overrated.", n_trials)
    runs = [resampled_run(run, reduction.whitened, seed) for run in range(n_runs)]
    return combine_runs(reduction, np.array(runs))[0]


def check_sizes(n_components: int, n_runs: int) -> None:
    if not isinstance(n_components, Integral) or not 1 <= n_components <= MAX_COMPONENTS:
        raise P3labError(
            f"n_components must be a whole number from 1 to {MAX_COMPONENTS}, but is "
            f"{n_components!r}."
        )
    most = MAX_ESTIMATES // n_components
    if not isinstance(n_runs, Integral) or not 1 <= n_runs <= most:
        raise P3labError(
            f"n_runs must be a whole number from 1 to {most} for {n_components} components, but "
            f"is {n_runs!r}."
        )


def combine_runs(reduction: Reduction, unmixings: FloatArray) -> tuple[GroupICA, IntArray]:
    """Refit the most typical of the (n_runs, k, k) runs on all trials, and back-reconstruct.

    Also return how many estimates each component's Iq rests on: ideally one per run.
    """
    clusters = cluster_runs(unmixings)
    whitened = reduction.whitened.reshape(len(reduction.whitened), -1)
    unmixing = infomax(whitened, max(unmixings, key=lambda run: match(run, clusters)[1]))
    unmixing /= np.linalg.norm(unmixing, axis=1, keepdims=True)

    dewhiteners = np.linalg.pinv(reduction.whiteners)
    mixings = reduction.loadings @ np.linalg.inv(unmixing)
    patterns = dewhiteners @ mixings
    inverses = np.linalg.solve(mixings @ mixings.mT + _RIDGE * np.eye(mixings.shape[1]), mixings)
    filters = (inverses / (inverses * mixings).sum(axis=1, keepdims=True)).mT @ reduction.whiteners
    shares = ((patterns**2).sum(axis=1) / reduction.variances.sum(axis=1, keepdims=True)).mean(0)
    mean_maps = patterns.mean(axis=0)
    extremes = mean_maps[np.abs(mean_maps).argmax(axis=0), range(len(unmixing))]
    order = np.argsort(-shares)
    signs = np.where(extremes < 0, -1, 1)[order]
    unmixing = unmixing[order] * signs[:, np.newaxis]
    cluster_of = match(unmixing, clusters)[0]
    ica = GroupICA(
        patterns=patterns[..., order] * signs,
        filters=filters[:, order] * signs[:, np.newaxis],
        sources=unmixing @ reduction.whitened.transpose(1, 0, 2),
        stability=clusters.stability[cluster_of],
        variance_percent=100 * shares[order],
    )
    return ica, clusters.sizes[cluster_of]
