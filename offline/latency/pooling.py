"""What participants have in common: the P3's width, and how much jitter is usual."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

from offline.latency.model import JITTERS_MS, WIDTHS_MS
from p3core.arrays import BoolArray, FloatArray

_MEDIANS_MS = np.r_[5, 10, np.geomspace(15, 110, 12)]
_LOG_SD = 0.25
_N_DRAWS = 4000
_WIDTH_STEPS = 4
_LOUDEST_VOTE = 10.0


@dataclass(frozen=True)
class Shared:
    width_ms: float
    """The single-trial bump's SD."""
    in_cohort: FloatArray
    """How common each of `JITTERS_MS` is."""
    in_group: dict[str, FloatArray]
    group_widths_ms: dict[str, float]
    """What each group would have chosen alone."""


def shared_by(evidences: FloatArray, groups: Sequence[str]) -> Shared:
    """Take each participant's `evidence_of` and group. Jitters follow a mix of two log-normals."""
    priors = _priors()
    likelihoods = np.exp(_relative(evidences))
    logs = np.log(likelihoods @ priors.T + 1e-300)  # (n_participants, n_widths, n_priors)
    by_width = logsumexp(logs.sum(axis=0), axis=1)
    by_group = {name: logs[np.equal(groups, name)].sum(axis=0) for name in dict.fromkeys(groups)}

    def chances(own_logs: FloatArray) -> FloatArray:
        return softmax(by_width) @ softmax(own_logs, axis=1) @ priors

    return Shared(
        _best_width_ms(by_width),
        chances(logs.sum(axis=0)),
        {name: chances(own) for name, own in by_group.items()},
        {name: _best_width_ms(logsumexp(own, axis=1)) for name, own in by_group.items()},
    )


def jitter_intervals_ms(
    evidences: FloatArray, steady_evidences: FloatArray, is_counted: BoolArray
) -> FloatArray:
    """Return (n_participants + 1, 3): the 95 % interval and the floor; the last row is the mean's.

    `steady_evidences` are of the same averages and noise without any jitter. The floor is the most
    that those would read as. An interval that reaches down to it starts at 0.
    """
    own_ms, steady_ms = (
        np.column_stack([drawn_ms, drawn_ms[:, is_counted | ~is_counted.any()].mean(axis=1)])
        for drawn_ms in map(_draw_jitters_ms, (evidences, steady_evidences))
    )
    low_ms, high_ms = np.quantile(own_ms, (0.025, 0.975), axis=0)
    floor_ms = np.quantile(steady_ms, 0.975, axis=0)
    return np.column_stack([low_ms * (low_ms > floor_ms), high_ms, floor_ms])


def _draw_jitters_ms(evidences: FloatArray) -> FloatArray:
    """Return (n_draws, n_participants) from the jitters' posterior distribution.

    A wider P3 and more jitter look much alike, and one width serves all participants. So their
    errors go together, and only whole draws give the interval of the cohort's mean.
    """
    steps = np.linspace(0, len(WIDTHS_MS) - 1, _WIDTH_STEPS * (len(WIDTHS_MS) - 1) + 1)
    relative = np.maximum(_relative(evidences), -6 * _LOUDEST_VOTE)
    likelihoods = np.exp(CubicSpline(range(len(WIDTHS_MS)), relative, axis=1)(steps))
    rng, priors = np.random.default_rng(0), _priors()
    chances = softmax(np.log(likelihoods @ priors.T + 1e-300).sum(axis=0))
    drawn = rng.choice(chances.size, _N_DRAWS, p=chances.ravel())
    widths, mixes = np.unravel_index(drawn, chances.shape)
    totals = (likelihoods[:, widths] * priors[mixes]).cumsum(axis=-1)
    picked = (totals < rng.random((*totals.shape[:2], 1)) * totals[..., -1:]).sum(axis=-1).T
    return JITTERS_MS[picked] + (rng.random(picked.shape) - 0.5) * np.diff(JITTERS_MS)[0]


def _relative(evidences: FloatArray) -> FloatArray:
    """Set each participant's best to 0. Whoever is far from the others has no say in the width.

    A slow artifact in one average passes for a very wide P3, and would outvote a whole cohort.
    """
    relative = evidences - evidences.max(axis=(1, 2), keepdims=True)
    votes = relative.max(axis=2)
    usual = np.maximum(votes, -_LOUDEST_VOTE).sum(axis=0).argmax()
    is_odd = (votes[:, usual] < -_LOUDEST_VOTE) & (np.abs(votes.argmax(axis=1) - usual) > 1)
    relative[is_odd] -= votes[is_odd, :, np.newaxis]
    return relative


def _priors() -> FloatArray:
    """Return (n_priors, n_jitters)."""
    apart = np.log(JITTERS_MS / _MEDIANS_MS[:, np.newaxis]) / _LOG_SD
    single = softmax(-(apart**2) / 2 - np.log(JITTERS_MS), axis=1)
    return single[np.transpose(np.triu_indices(len(single)))].mean(axis=1)


def _best_width_ms(log_likelihoods: FloatArray) -> float:
    """Return where a parabola through the best width and its neighbours peaks."""
    best = int(log_likelihoods.argmax())
    if best in (0, len(WIDTHS_MS) - 1):
        return float(WIDTHS_MS[best])
    near = slice(best - 1, best + 2)
    curvature, slope, _ = np.polyfit(np.log(WIDTHS_MS[near]), log_likelihoods[near], 2)
    return float(np.exp(-slope / (2 * curvature)))
