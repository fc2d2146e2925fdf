"""The same number of trials from everybody, with the conditions' averages equally noisy."""

from collections.abc import Mapping
from statistics import median_low

import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.statistics.paired import paired_test
from p3core.arrays import FloatArray, IntArray
from p3core.errors import P3labError, listing

Counts = dict[str, int]
"""Trials by condition, the rare one first."""

_NOISE_ALPHA = 0.05


def drawn_trials_uv(participant: Participant, counts: Counts) -> list[FloatArray]:
    """Each condition's (n_trials, n_channels, n_times) in the order presented, up to its count."""
    kinds, drawn_uv = participant.trials()["trial_type"].to_numpy(), []
    trials_uv = participant.epochs_uv()
    for condition, count in counts.items():
        own = np.flatnonzero(kinds == condition)
        drawn_uv.append(trials_uv[own[np.sort(_draw(participant, len(own))[:count])]])
    return drawn_uv


def baseline_noise_uv(participant: Participant, conditions: list[str]) -> dict[str, FloatArray]:
    """Return the prestimulus RMS of the average of the first 1, 2, ... trials that are drawn."""
    noise_uv, kinds = {}, participant.trials()["trial_type"].to_numpy()
    before_uv = participant.epochs_uv()[..., : (participant.times_ms <= 0).sum()]
    for condition in conditions:
        own = np.flatnonzero(kinds == condition)
        sums_uv = before_uv[own[_draw(participant, len(own))]].cumsum(axis=0)
        noise_uv[condition] = np.sqrt((sums_uv**2).mean(axis=(1, 2))) / np.arange(
            1, len(sums_uv) + 1
        )
    return noise_uv


def matched_count(rare_uv: FloatArray, frequent_uv: FloatArray) -> int:
    """Return the most frequent trials whose noise does not differ from that of the rare ones.

    `rare_uv` is (n_participants,), and `frequent_uv` (n_participants, n_trials) as it falls.
    """
    tests = [paired_test(column_uv, rare_uv) for column_uv in frequent_uv.T]
    alike = [count for count, test in enumerate(tests, 1) if test.p > _NOISE_ALPHA]
    return max(alike, default=int(np.argmin([abs(test.difference) for test in tests])) + 1)


def choose_counts(
    cohort: Cohort, wanted: Mapping[str, int], may_differ: bool, output: Output
) -> Counts:
    counts = {cohort.condition(name): count for name, count in wanted.items()}
    if cohort.contrast:  # A TOML table has no order, so the order typed must not pick the rare one.
        places = {cohort.contrast[0]: -1, cohort.contrast[1]: 1}
        counts = dict(sorted(counts.items(), key=lambda item: places.get(item[0], 0)))
    _leave_out_short(cohort, counts)
    conditions = list(counts or cohort.contrast or cohort.conditions)
    if not counts and len(conditions) > 1 and not cohort.contrast:
        raise P3labError(f"Set trials.contrast to two of: {listing(conditions)}.")
    if may_differ and not counts:
        # Noise raises field power, so the group with the fewest trials sets the limit.
        for name in conditions:
            groups = (
                [each.quality.n_accepted[name] for each in own] for own in cohort.groups.values()
            )
            counts[name] = min(map(median_low, groups))
        output.text(
            f"Each participant gives up to {describe_counts(counts)} trials, drawn at random."
        )
        return counts
    noise = None
    if cohort.times_ms[0] < 0:
        noise = dict(cohort.map(baseline_noise_uv, conditions, label="Measuring baseline noise"))
    if not counts:
        counts = {name: min(_accepted(cohort, name)) for name in conditions}
        _warn_of_loss(cohort, conditions[0], output)
        if len(counts) == 2:
            (rare, n_rare), (frequent, n_frequent) = counts.items()
            counts[frequent] = min(n_rare, n_frequent)
            if noise:
                counts[frequent] = matched_count(
                    np.array([each[rare][n_rare - 1] for each in noise.values()]),
                    np.array([each[frequent][:n_frequent] for each in noise.values()]),
                )
    text = f"Each participant gives {describe_counts(counts)} trials, drawn at random."
    if noise:
        levels_uv = [
            np.array([each[name][count - 1] for each in noise.values()])
            for name, count in counts.items()
        ]
        means = " and ".join(f"{level_uv.mean():.2f}" for level_uv in levels_uv)
        text += f" The averages' baseline RMS is {means} µV"
        p = paired_test(*levels_uv).p if len(levels_uv) == 2 else np.nan
        text += "." if np.isnan(p) else f" (paired t test, p = {p:.2g})."
    output.text(text)
    return counts


def describe_counts(counts: Counts) -> str:
    return " and ".join(f"{count} '{name}'" for name, count in counts.items())


def _draw(participant: Participant, n_trials: int) -> IntArray:
    return np.random.default_rng(participant.seed).permutation(n_trials)


def _accepted(cohort: Cohort, condition: str) -> list[int]:
    return [each.quality.n_accepted[condition] for each in cohort.participants]


def _leave_out_short(cohort: Cohort, counts: Counts) -> None:
    for condition, count in counts.items():
        available = _accepted(cohort, condition)
        if count > max(available):
            raise P3labError(
                f"group-ica.n_trials asks for {count} '{condition}' trials, but nobody has more "
                f"than {max(available)}. Everybody has {min(available)}."
            )
        for participant, n_accepted in zip(cohort.participants, available, strict=True):
            if n_accepted < count:
                reason = f"Only {n_accepted} of the {count} '{condition}' trials in n_trials."
                cohort.leave_out(participant, "Drawing trials", reason)


def _warn_of_loss(cohort: Cohort, condition: str, output: Output) -> None:
    available = _accepted(cohort, condition)
    if min(available) < np.median(available) / 2:
        output.warn(
            f"{cohort.participants[np.argmin(available)].id} has only {min(available)} "
            f"'{condition}' trials (the median is {np.median(available):g}), and so limits "
            "everybody. Set group-ica.n_trials to leave such participants out."
        )
