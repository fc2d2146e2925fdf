"""A reduction to what is locked to the stimulus, in place of the two PCA steps on single trials.

Those steps seek time courses that subjects share. But a subject's largest components are noise, no
two subjects share their noise, and the response is about a hundredth of a trial's variance. So
chance correlations between subjects outrank it. Here the time courses come from the mean of the
subjects' averages, weighted by each one's noise. Everybody keeps maps of their own.
"""

from dataclasses import dataclass

import numpy as np

from offline.group_ica.infomax import ROUGH_TOLERANCE, infomax, random_start
from offline.group_ica.reduction import Reduction, principal_axes
from offline.head.probes import precision
from p3core.arrays import FloatArray, IntArray
from p3core.errors import P3labError

_LEAST_NOISE_SHARE = 0.25  # Of the median, so that no quiet subject outweighs all the others.


def averages_and_noise(conditions: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
    """From each condition's (n_trials, n_channels, n_times): the averages, and the trials' scatter.

    The scatter is their (n_channels, n_channels) covariance around their own condition's average.
    """
    averages = np.array([trials.mean(axis=0) for trials in conditions])
    deviations = (trials - average for trials, average in zip(conditions, averages, strict=True))
    scatter = sum((each @ each.mT).sum(axis=0) for each in deviations)
    n_free = max(sum(map(len, conditions)) - len(conditions), 1)
    return averages, np.asarray(scatter) / n_free / averages.shape[2]


@dataclass(frozen=True)
class Averages:
    waves: FloatArray
    """(n_subjects, n_conditions, n_channels, n_times)."""
    noises: FloatArray
    """(n_subjects, n_channels, n_channels): the covariance of a single trial's noise."""
    n_trials: IntArray
    """(n_subjects,): in the first condition's average."""

    def joined(self) -> FloatArray:
        """(n_subjects, n_channels, n_conditions * n_times)."""
        return np.concatenate(list(self.waves.swapaxes(0, 1)), axis=2)

    def precisions(self) -> FloatArray:
        """Of each subject's average. Without any scatter, all channels count the same."""
        sizes = np.trace(self.noises, axis1=1, axis2=2)
        lacking = np.maximum(_LEAST_NOISE_SHARE * (np.median(sizes) or 1) - sizes, 0)
        n_channels = self.noises.shape[1]
        noises = self.noises + np.multiply.outer(lacking, np.eye(n_channels) / n_channels)
        return precision(noises / self.n_trials[:, np.newaxis, np.newaxis])

    def shares(self) -> FloatArray:
        """Like `joined`. The subjects' mean is the weighted grand average, with white noise."""
        precisions = self.precisions()
        values, vectors = np.linalg.eigh(precisions.mean(axis=0))
        return (vectors / np.sqrt(values)).T @ precisions @ self.joined()


def reduce_averages(averages: Averages, n_components: int) -> tuple[Reduction, FloatArray]:
    """Also return each subject's (k, n_samples) share of the components, which is their mean."""
    shares, joined = averages.shares(), averages.joined()
    grand, n_samples = shares.mean(axis=0), shares.shape[2]
    values, vectors = principal_axes(grand @ grand.T / n_samples)
    if len(values) < n_components:
        raise P3labError(
            f"n_components is {n_components}, but the averages have only {len(values)} dimensions. "
            "Ask for fewer components."
        )
    own = (vectors / np.sqrt(values)).T[:n_components] @ shares
    whitened, whiteners = (
        own.mean(axis=0),
        np.linalg.cholesky(averages.precisions()).mT.astype(float),
    )
    reduction = Reduction(
        whitened.reshape(n_components, averages.waves.shape[1], -1),
        whiteners @ joined @ whitened.T / n_samples,
        whiteners,
        np.linalg.eigvalsh(averages.noises + joined @ joined.mT / n_samples)[:, ::-1],
    )
    return reduction, own


def resampled_subjects_run(run: int, own: FloatArray, seed: int) -> FloatArray:
    """(n_subjects, k, n_samples) -> (k, k): Infomax on the mean of a bootstrap of the subjects.

    The time courses that it finds are expressed in all subjects' mean, where runs can be compared.
    """
    rng = np.random.default_rng([seed, run])
    start, drawn = random_start(own.shape[1], rng), own[rng.integers(len(own), size=len(own))]
    sources = infomax(drawn.mean(axis=0), start, ROUGH_TOLERANCE) @ drawn.mean(axis=0)
    return sources @ np.linalg.pinv(own.mean(axis=0))
