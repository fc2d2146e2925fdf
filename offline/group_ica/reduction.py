"""The two PCA steps: one per subject, and one over all subjects' components."""

from collections.abc import Iterable
from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import ArrayLike

from p3core.arrays import FloatArray
from p3core.errors import P3labError
from p3core.limits import MAX_CHANNELS

# Re-referencing and interpolation leave eigenvalues at rounding level, also in float32 files.
_RANK_TOLERANCE = 1e-10
_GROUP_RANK_TOLERANCE = 1e-5
_MAX_SD_RATIO = 1000
_SAMPLES_AT_ONCE = 4096


@dataclass(frozen=True)
class Reduction:
    whitened: FloatArray
    """(k, n_trials, n_times): the group's principal components, each of variance 1."""
    loadings: FloatArray
    """(n_subjects, n_kept, k): each subject's whitened components, regressed on the group's."""
    whiteners: FloatArray
    """(n_subjects, n_kept, n_channels); rows beyond a subject's rank are zero."""
    variances: FloatArray
    """(n_subjects, n_channels): each subject's eigenvalues, largest first."""


@dataclass(frozen=True)
class SubjectComponents:
    """The first step. Its leading components serve any smaller model too."""

    courses: list[np.ndarray]
    """Each subject's (k, n_trials * n_times), whitened."""
    covariance: FloatArray
    """Of all of those."""
    whiteners: FloatArray
    variances: FloatArray
    n_trials: int

    def group(self, n_components: int) -> Reduction:
        is_kept = np.tile(np.arange(len(self.courses[0])) < n_components, len(self.courses))
        values, vectors = principal_axes(self.covariance[is_kept][:, is_kept])
        rank = min((values > _GROUP_RANK_TOLERANCE * values[0]).sum(), len(self.courses[0]))
        if rank < n_components:
            raise P3labError(
                f"n_components is {n_components}, but the data have only {rank} dimensions. "
                "Ask for fewer components."
            )
        sds = np.sqrt(values[:n_components])
        blocks = vectors[:, :n_components].reshape(-1, n_components, n_components)
        whitened = np.zeros((n_components, self.courses[0].shape[1]))
        for block, one in zip(blocks, self.courses, strict=True):
            whitened += (block / sds).T @ one[:n_components]
        trials = whitened.reshape(n_components, self.n_trials, -1)
        return Reduction(trials, blocks * sds, self.whiteners[:, :n_components], self.variances)


def principal_axes(covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the eigenvalues within the rank, largest first, and their vectors as columns."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > _RANK_TOLERANCE * max(values[-1], 0))[::-1]
    vectors = vectors[:, kept]
    # LAPACK builds differ in their signs, and a seeded result should not.
    return values[kept], vectors * np.sign(
        vectors[np.abs(vectors).argmax(axis=0), range(len(kept))]
    )


def reduce_group(subjects: Iterable[ArrayLike], n_components: int) -> Reduction:
    """Read each (n_trials, n_channels, n_times) array once, and keep only its components."""
    return reduce_subjects(subjects, n_components).group(n_components)


def reduce_subjects(subjects: Iterable[ArrayLike], n_components: int) -> SubjectComponents:
    reduced, whiteners, variances = [], [], []
    shape: tuple[int, ...] = ()
    for number, subject in enumerate(subjects, 1):
        data = _channels_first(subject, number, shape, n_components)
        shape = shape or (data.shape[1], data.shape[0], data.shape[2])
        data = data.reshape(len(data), -1)
        data -= data.mean(axis=1, keepdims=True)
        covariance = data @ data.T / data.shape[1]
        _check_channels(np.sqrt(covariance.diagonal()), number)
        values, vectors = principal_axes(covariance)
        whitener = (vectors / np.sqrt(values)).T[:n_components]
        whiteners.append(np.pad(whitener, ((0, n_components - len(whitener)), (0, 0))))
        variances.append(np.pad(values, (0, len(data) - len(values))))
        reduced.append((whiteners[-1] @ data).astype(np.float32))
    if not reduced:
        raise P3labError("Group ICA got no subjects. Give one array of trials per subject.")
    products = np.zeros((len(reduced) * n_components,) * 2)
    for start in range(0, reduced[0].shape[1], _SAMPLES_AT_ONCE):
        stack = np.concatenate([one[:, start : start + _SAMPLES_AT_ONCE] for one in reduced])
        products += stack @ stack.T
    covariance = products / reduced[0].shape[1]
    return SubjectComponents(
        reduced, covariance, np.array(whiteners), np.array(variances), shape[0]
    )


def _channels_first(
    subject: ArrayLike, number: int, shape: tuple[int, ...], n_components: int
) -> FloatArray:
    if isinstance(subject, mne.BaseEpochs):  # As an array it would keep bad and trigger channels.
        raise P3labError(
            f"Subject {number} must be an array, but is an mne.Epochs. Interpolate its bad "
            "channels, and give epochs.get_data('eeg')."
        )
    try:
        trials = np.asarray(subject)
    except ValueError:
        raise P3labError(f"Subject {number}'s trials differ in size. Cut them alike.") from None
    if trials.ndim != 3 or trials.dtype.kind not in "fiu" or not trials.size:
        raise P3labError(
            f"Subject {number} must be an array of numbers with the shape (n_trials, n_channels, "
            f"n_times), but has the shape {trials.shape} and the type {trials.dtype}."
        )
    if shape and trials.shape != shape:
        raise P3labError(
            f"Subject {number} has the shape {trials.shape}, but the first has {shape}. Group ICA "
            "needs the same numbers of trials, channels and samples from everyone."
        )
    if trials.shape[1] > MAX_CHANNELS:
        raise P3labError(
            f"Subject {number} has {trials.shape[1]} channels; p3lab takes {MAX_CHANNELS}. Check "
            "that its axes are (n_trials, n_channels, n_times)."
        )
    if n_components > trials.shape[1]:
        raise P3labError(
            f"n_components is {n_components}, but there are {trials.shape[1]} channels. "
            "Ask for fewer components."
        )
    if not np.isfinite(trials).all():
        raise P3labError(f"Subject {number} holds NaN or infinite values. Leave those trials out.")
    return np.array(trials.transpose(1, 0, 2), dtype=np.float64, order="C")


def _check_channels(sds: FloatArray, number: int) -> None:
    if not sds.any():
        raise P3labError(f"Subject {number} is flat in every channel. Leave it out.")
    ratio = sds.max() / np.median(sds[sds > 0])
    if ratio > _MAX_SD_RATIO:
        raise P3labError(
            f"Subject {number}'s channel at index {sds.argmax()} is {ratio:.0f} times as large as "
            "most, as a trigger channel would be. Give EEG channels only."
        )
