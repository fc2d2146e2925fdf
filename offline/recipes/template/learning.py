"""A template from people's trials or averages, and its test on those who are left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from offline.cohort.participant import Participant
from p3core.arrays import BoolArray, FloatArray
from p3core.errors import P3labError
from p3core.template import Matrix, Template

_RIDGE = 0.01  # Keeps a covariance invertible under an average reference.


class Noise(NamedTuple):
    """Both covariances have a mean variance of 1."""

    sd_uv: float
    spatial: FloatArray
    temporal: FloatArray


@dataclass(frozen=True, eq=False)
class Cases:
    """One participant's trials, or else the averages that the files hold."""

    bins_uv: FloatArray
    """(n_cases, n_channels, n_bins)."""
    is_target: BoolArray
    window_uv: FloatArray
    """The conventional P3 of each, for comparison."""
    standard_uv: FloatArray
    difference_uv: FloatArray
    noise: Noise | None
    """None with only one standard average."""


def cases_of(
    participant: Participant,
    conditions: tuple[str, str],
    channels: list[int],
    bins: FloatArray,
    window: tuple[int, slice],
) -> Cases:
    """`bins` is (n_times, n_bins); `window` has the conventional P3's channel and samples."""
    parts = [participant.cases_uv(name) for name in conditions]
    counts = [n_averaged for _, n_averaged in parts]
    targets_uv, standards_uv = (waves_uv[:, channels] @ bins for waves_uv, _ in parts)
    standard_uv = np.average(standards_uv, axis=0, weights=counts[1])
    difference_uv = np.average(targets_uv, axis=0, weights=counts[0]) - standard_uv
    if not np.abs(difference_uv).max() > 1e-9:
        raise P3labError("The template's channels are flat. Choose others with template.channels.")
    residuals_uv = (standards_uv - standard_uv) * np.sqrt(counts[1])[:, np.newaxis, np.newaxis]
    return Cases(
        np.concatenate([targets_uv, standards_uv]).astype(np.float32),
        np.repeat([True, False], [len(targets_uv), len(standards_uv)]),
        np.concatenate([waves_uv[:, window[0], window[1]].mean(axis=1) for waves_uv, _ in parts]),
        standard_uv,
        difference_uv,
        _noise_of(residuals_uv),
    )


def learn(people: Sequence[Cases], description: dict[str, Any]) -> Template:
    """`description` holds the template's fields that are not learned."""
    differences_uv = np.array([one.difference_uv for one in people])
    noises = [one.noise for one in people]
    if not all(noises):  # Then how people differ from each other must stand for the noise.
        deviations_uv = differences_uv - differences_uv.mean(axis=0)
        noises = [_noise_of(own_uv[np.newaxis]) for own_uv in deviations_uv]
    if len(known := [noise for noise in noises if noise]) < len(people):
        raise P3labError("The participants' averages are all the same. Check their files.")
    sds_uv = np.array([noise.sd_uv for noise in known])
    # A noisy person counts less, and a quiet one at most twice as much as is usual.
    weights = 1 / np.maximum(sds_uv, np.median(sds_uv) / 2)
    return Template(
        format=1,
        pattern_uv=_rounded(np.average(differences_uv, 0, weights)),
        standard_uv=_rounded(np.average([one.standard_uv for one in people], 0, weights)),
        spatial_noise=_rounded(np.mean([noise.spatial for noise in known], axis=0)),
        temporal_noise=_rounded(np.mean([noise.temporal for noise in known], axis=0)),
        **description,
    )


def held_out_scores(
    people: Sequence[Cases], folds: Sequence[int], description: dict[str, Any]
) -> list[FloatArray]:
    """Score each one's cases with a template that was learned from the other folds alone."""
    models = {}
    for fold in set(folds):
        others = [one for one, own in zip(people, folds, strict=True) if own != fold]
        template = learn(others, description)
        models[fold] = template.weights(range(len(template.channels)))
    return [
        np.einsum("nct,ct->n", one.bins_uv, models[fold][0]) + models[fold][1]
        for one, fold in zip(people, folds, strict=True)
    ]


def auc(scores: FloatArray, is_target: BoolArray) -> float:
    """Return how often a target scores above a standard."""
    n_targets = is_target.sum()
    return float((rankdata(scores)[is_target].mean() - (n_targets + 1) / 2) / (~is_target).sum())


def _noise_of(residuals_uv: FloatArray) -> Noise | None:
    if not (sd_uv := float(np.sqrt(np.mean(residuals_uv**2)))) > 1e-9:
        return None
    spatial = _to_unit_variance(np.tensordot(residuals_uv, residuals_uv, ((0, 2), (0, 2))))
    whitened = np.linalg.inv(spatial + _RIDGE * np.eye(len(spatial))) @ residuals_uv
    temporal = _to_unit_variance(np.tensordot(residuals_uv, whitened, ((0, 1), (0, 1))))
    return Noise(sd_uv, spatial, temporal)


def _to_unit_variance(covariance: np.ndarray) -> FloatArray:
    return covariance / np.diag(covariance).mean()


def _rounded(values: FloatArray) -> Matrix:
    return tuple(map(tuple, values.round(4).tolist()))
