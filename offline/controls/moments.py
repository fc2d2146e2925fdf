"""One participant's trials and pseudo-trials, cut from the EEG that no event explains.

Two things make a prestimulus band go with the P3 although no response changes. The window holds
the end of the last response and the expectancy of the next, so sorting on it selects noise of that
shape, which lies in the baseline. And skewed, drifting EEG predicts its own future. The first is
removed with the evoked part. The second is measured in pseudo-trials, and subtracted.

Trials and pseudo-trials go through the same code, and must pass the same artifact rules, since
rejection also selects on noise. Both are reduced to about 100 Hz.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pandas import DataFrame

from offline.cohort.participant import Participant
from offline.preprocessing.settings import PreprocessingSettings
from p3core.arrays import BoolArray, FloatArray, IntArray, window_slice
from p3core.channels import locate_channel, require_channel
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.signal.artifacts import rejection_reason, rule_of
from p3core.signal.bands import band_amplitudes, n_prestimulus_samples
from p3core.signal.controls import pseudo_onsets
from p3core.signal.evoked import evoked_part
from p3core.signal.measures import mean_amplitude

_LEAST_SFREQ_HZ = 100
_SAMPLES_PER_CYCLE = 4
_MOMENTS_AT_ONCE = 64
_CLEAN_EEG = (
    "",
    "miss",
    "false alarm",
    "wrong key",
    "response time",
    "response unseen",
    "flagged",
    "presented again",
)
_NOT_REPEATABLE = ("blink", "autoreject", "step", "flat")
"""Rules that are not run on pseudo-trials, which keep clear of what these rejected instead."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Accepted trials in the order presented, and then pseudo-trials."""

    trial: IntArray
    """The row of `Participant.trials()`; for a pseudo-trial, that of the nearest trial."""
    is_pseudo: BoolArray
    time_s: FloatArray
    """In `Participant.continuous()`."""
    bands_uv: FloatArray
    """(n, n_bands), in the region, of the unfiltered 500 ms before."""
    epochs_uv: np.ndarray
    """(n, n_channels, n_times): what no event explains, detrended and baselined as a trial is."""
    averages_uv: FloatArray
    """(n_conditions, n_channels, n_times): the participant's averages at these times."""
    times_ms: FloatArray


def cut_moments(
    participant: Participant,
    bands_hz: Sequence[Interval],
    region: Sequence[int],
    channels: Sequence[int],
    settings: PreprocessingSettings,
) -> Moments:
    """The recipe needs 'trials', 'prestimulus' and 'continuous'. Indices are the cohort's."""
    highest_hz = max(high_hz for _, high_hz in bands_hz)
    step = int(participant.layout.sfreq // max(_LEAST_SFREQ_HZ, _SAMPLES_PER_CYCLE * highest_hz))
    step = max(step, 1)
    sfreq, own_ms = participant.layout.sfreq / step, participant.times_ms
    lags = np.arange(
        np.ceil(own_ms[0] * sfreq / 1000 - 1e-6), np.floor(own_ms[-1] * sfreq / 1000 + 1e-6) + 1
    ).astype(np.int64)
    times_ms, n_before = lags * 1000 / sfreq, n_prestimulus_samples(sfreq)
    first, last = min(int(lags[0]), -n_before), max(int(lags[-1]), 0)

    presented = participant.trials(accepted_only=False).query("sample >= 0")
    left_uv, is_usable = _unexplained(participant, presented, region, step, (first, last))
    filtered_uv, unfiltered_uv = np.split(left_uv, [len(participant.layout.names)])

    trials = participant.trials()
    onsets = trials["sample"].to_numpy() // step
    stimuli = np.concatenate(list(participant.stored().stimulus_samples().values()))
    pseudo = pseudo_onsets(onsets, stimuli // step, sfreq)
    samples = np.r_[onsets, pseudo]
    rows = np.r_[np.arange(len(onsets)), np.searchsorted((onsets[1:] + onsets[:-1]) / 2, pseudo)]
    n_unusable = np.r_[0, np.cumsum(~is_usable)]
    starts, stops = (samples + first).clip(0), (samples + last + 1).clip(max=len(is_usable))
    is_whole = stops - starts == last - first + 1
    candidates = np.flatnonzero(
        is_whole & (n_unusable[stops] == n_unusable[starts.clip(max=stops)])
    )
    if not len(candidates):
        raise P3labError("No trial has unbroken EEG from 500 ms before it to the epoch's end.")

    averages_uv = np.apply_along_axis(
        lambda wave_uv: np.interp(times_ms, own_ms, wave_uv), -1, participant.averages_uv()
    )
    averages_uv = np.pad(averages_uv, [(0, 0), (0, 0), (lags[0] - first, last - lags[-1])])
    kinds = np.array([participant.conditions.index(name) for name in trials["trial_type"]])
    span_ms = np.arange(first, last + 1) * 1000 / sfreq
    # There are ten pseudo-trials a second, and copying them takes most of the time.
    filtered_uv, single_uv = filtered_uv.astype(np.float32), averages_uv.astype(np.float32)
    spans_uv = sliding_window_view(filtered_uv, len(span_ms), axis=1).swapaxes(0, 1)
    epoch, kept = slice(lags[0] - first, lags[-1] - first + 1), []
    epochs_uv, n_kept = np.empty((len(candidates), len(channels), len(lags)), np.float32), 0
    for part in np.array_split(candidates, -(-len(candidates) // _MOMENTS_AT_ONCE)):
        cut_uv = _levelled(spans_uv[samples[part] + first], span_ms, times_ms, settings)
        as_trials_uv = cut_uv + single_uv[kinds[rows[part]]]
        is_clean = _are_clean(as_trials_uv, span_ms, participant.layout.names, settings)
        kept.append(part[is_clean])
        epochs_uv[n_kept : n_kept + is_clean.sum()] = cut_uv[is_clean, :, epoch][:, channels]
        n_kept += is_clean.sum()
    chosen = np.concatenate(kept)
    windows_uv = sliding_window_view(unfiltered_uv, n_before, axis=1)[:, samples[chosen] - n_before]
    return Moments(
        rows[chosen],
        chosen >= len(onsets),
        samples[chosen] / sfreq,
        band_amplitudes(windows_uv, sfreq, bands_hz).mean(axis=0),
        epochs_uv[:n_kept],
        averages_uv[:, channels][..., epoch],
        times_ms,
    )


def controlled_trials(
    participant: Participant,
    bands_hz: Mapping[str, Interval],
    region: Sequence[int],
    channels: Sequence[int],
    window_ms: Interval,
    settings: PreprocessingSettings,
) -> DataFrame:
    """Return `cut_moments` as a table, with the P3 as the mean over `channels` and `window_ms`.

    Columns: trial, trial_type, is_pseudo, time_s, BAND_uv and p3_uv, which includes the average
    of the trial's condition. The controlled effect is the trials' slope minus the pseudo-trials'.
    Those lie 100 ms apart and share most samples: take errors from participants or blocks of time.
    """
    moments = cut_moments(participant, list(bands_hz.values()), region, channels, settings)
    names = participant.trials()["trial_type"].to_numpy()[moments.trial]
    averages_uv = moments.averages_uv.mean(axis=1)[list(map(participant.conditions.index, names))]
    waves_uv = moments.epochs_uv.mean(axis=1) + averages_uv
    return DataFrame(
        {
            "trial": moments.trial,
            "trial_type": names,
            "is_pseudo": moments.is_pseudo,
            "time_s": moments.time_s,
            **{f"{band}_uv": moments.bands_uv[:, at] for at, band in enumerate(bands_hz)},
            "p3_uv": mean_amplitude(waves_uv, moments.times_ms, window_ms),
        }
    )


def _unexplained(
    participant: Participant,
    presented: DataFrame,
    region: Sequence[int],
    step: int,
    span: tuple[int, int],
) -> tuple[FloatArray, BoolArray]:
    """Return the filtered channels and the unfiltered region, without their evoked part.

    Also return which samples a trial or pseudo-trial may hold.
    """
    stored = participant.stored()
    if stored.unfiltered_uv is None:
        raise P3labError("The controls need continuous recordings, and their unfiltered signal.")
    names = participant.layout.names
    rows = [require_channel(stored.layout.names, names[at], "the band") for at in region]
    signals = participant.continuous_uv(), stored.unfiltered_uv[rows]
    data_uv = np.concatenate([_block_means(signal_uv, step) for signal_uv in signals])
    is_usable = np.isfinite(data_uv).all(axis=0)
    for start, stop in [*stored.unusable, *((join, join + 1) for join in stored.joins)]:
        is_usable[start // step : -(-stop // step)] = False
    onsets, rules = presented["sample"].to_numpy() // step, presented["reason"].map(rule_of)

    def outside(is_spoilt: BoolArray) -> BoolArray:
        is_clear = is_usable.copy()
        for onset in onsets[is_spoilt]:
            is_clear[max(onset + span[0], 0) : onset + span[1] + 1] = False
        return is_clear

    data_uv -= evoked_part(
        data_uv,
        participant.layout.sfreq / step,
        [samples // step for samples in stored.stimulus_samples().values()],
        np.asarray(stored.press_samples) // step,
        outside(~rules.isin(_CLEAN_EEG).to_numpy()),
    )
    is_clear = outside(rules.isin(_NOT_REPEATABLE).to_numpy())
    for onset in onsets[presented["accepted"]]:  # What an accepted neighbour covers is clean.
        covered = slice(max(onset + span[0], 0), onset + span[1] + 1)
        is_clear[covered] = is_usable[covered]
    return data_uv, is_clear


def _block_means(data_uv: np.ndarray, step: int) -> FloatArray:
    """Unlike a resampling filter, this lets nothing after a stimulus into the window before it."""
    n_samples = data_uv.shape[1] // step * step
    total_uv = np.zeros((len(data_uv), n_samples // step))
    for offset in range(step):
        total_uv += data_uv[:, offset:n_samples:step]
    return total_uv / step


def _levelled(
    cut_uv: FloatArray, span_ms: FloatArray, epoch_ms: FloatArray, settings: PreprocessingSettings
) -> FloatArray:
    """Detrend and subtract the baseline as for the epoch, which may start after the span."""
    if length_ms := settings.detrend_ms:
        ends_ms = (epoch_ms[0], epoch_ms[0] + length_ms), (epoch_ms[-1] - length_ms, epoch_ms[-1])
        start_uv, end_uv = (mean_amplitude(cut_uv, span_ms, end)[..., None] for end in ends_ms)
        start_ms, end_ms = (span_ms[window_slice(span_ms, end)].mean() for end in ends_ms)
        cut_uv -= start_uv + (end_uv - start_uv) * (span_ms - start_ms) / (end_ms - start_ms)
    if settings.baseline_ms:
        start_ms, end_ms = settings.baseline_ms
        start_ms = min(start_ms, end_ms - (span_ms[1] - span_ms[0]))
        cut_uv -= mean_amplitude(cut_uv, span_ms, (start_ms, end_ms))[..., np.newaxis]
    return cut_uv


def _are_clean(
    cut_uv: FloatArray, times_ms: FloatArray, names: list[str], settings: PreprocessingSettings
) -> BoolArray:
    rules = settings.reject.model_copy(update={"step_uv": 0, "flat_uv": 0})
    extremes_uv = np.abs(cut_uv).max(axis=2)
    is_clean = extremes_uv.max(axis=1) <= (settings.ceiling_uv or np.inf)
    found = [locate_channel(names, name) for name in rules.channels or names]
    checked = [at for at in found if at is not None]
    labels = [names[at] for at in checked]
    limits_uv = [limit for limit in (rules.amplitude_uv, rules.peak_to_peak_uv / 2) if limit]
    is_large = extremes_uv[:, checked].max(axis=1, initial=0) > min(limits_uv, default=np.inf)
    for at in np.flatnonzero(is_clean & is_large):
        is_clean[at] = not rejection_reason(cut_uv[at, checked], times_ms, labels, rules)
    return is_clean
