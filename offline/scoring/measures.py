"""Scores beyond `p3core.signal.measures`. Time is the last axis; windows include both edges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from offline.statistics.presence import FEWEST_UNITS, seek_positivity
from p3core.arrays import BoolArray, FloatArray, IntArray, window_slice
from p3core.settings import Interval
from p3core.signal.measures import positive_peak

_PROMINENCE_UV = 1.0
_PROMINENCE_SHARE = 0.1
_PEAKS_APART_MS = 40
_DISTINCT_ERRORS = 2.5
_MOST_TIMES_USUAL = 5
_VALUES_PER_BATCH = 1_000_000


class Peak(NamedTuple):
    channel: int
    latency_ms: float
    amplitude_uv: float


def fractional_area_latency(
    waveforms_uv: FloatArray, times_ms: FloatArray, window_ms: Interval, fraction: float = 0.5
) -> FloatArray:
    """(..., n_times) -> (...): when `fraction` of the positive area has passed; NaN without any."""
    window = window_slice(times_ms, window_ms)
    inside_uv, inside_ms = np.maximum(waveforms_uv[..., window], 0), times_ms[window]
    if len(inside_ms) < 2:
        return np.where(inside_uv[..., 0] > 0, inside_ms[0], np.nan)
    strips = inside_uv[..., 1:] + inside_uv[..., :-1]
    wanted = fraction * strips.sum(axis=-1, keepdims=True)
    # The share of each strip that lies before the latency; their sum counts samples.
    still_wanted = wanted - (strips.cumsum(axis=-1) - strips)
    shares = np.divide(still_wanted, strips, out=1.0 * (still_wanted > 0), where=strips > 0)
    n_samples = shares.clip(0, 1).sum(axis=-1)
    latency_ms = inside_ms[0] + n_samples * (inside_ms[1] - inside_ms[0])
    return np.where(wanted[..., 0] > 0, latency_ms, np.nan)


def global_field_power(waveforms_uv: FloatArray) -> FloatArray:
    """(..., n_channels, n_times) -> (..., n_times): the SD over channels, in any reference."""
    return waveforms_uv.std(axis=-2)


def p3_peaks(
    midline_uv: FloatArray,
    times_ms: FloatArray,
    window_ms: Interval,
    trials_uv: FloatArray | None = None,
) -> tuple[Peak | None, Peak | None]:
    """Return the P3a and P3b of (Fz, Cz, Pz). There is a P3a only if the wave is bifurcated.

    That takes two distinct positive peaks in the three channels' mean: the earlier largest at Fz
    or Cz, the later at Cz or Pz. Otherwise the highest peak is the P3b.

    With the (n_trials, 3, n_times) behind the wave, there is neither unless a peak stands out from
    the noise, and two peaks are distinct only if the dip between them does too.
    """
    if trials_uv is not None:
        trials_uv = trials_uv[np.isfinite(trials_uv).all(axis=(1, 2))]
        if len(trials_uv) < FEWEST_UNITS:
            trials_uv = None
        elif not seek_positivity(trials_uv, times_ms, window_ms).is_found:
            return None, None
    window, mean_uv = window_slice(times_ms, window_ms), midline_uv.mean(axis=0)
    step_ms = times_ms[1] - times_ms[0]
    prominence_uv = max(_PROMINENCE_UV, _PROMINENCE_SHARE * mean_uv[window].max())
    found, _ = find_peaks(
        mean_uv, height=0, prominence=prominence_uv, distance=max(_PEAKS_APART_MS / step_ms, 1)
    )
    found = found[(found >= window.start) & (found < window.stop)]
    highest = found[np.argsort(-mean_uv[found])][:2]

    def measured(at: int) -> Peak:
        reach_ms = _PEAKS_APART_MS / 2
        near_ms = (
            max(times_ms[at] - reach_ms, window_ms[0]),
            min(times_ms[at] + reach_ms, window_ms[1]),
        )
        amplitudes_uv, latencies_ms = positive_peak(midline_uv, times_ms, near_ms)
        channel = int(amplitudes_uv.argmax())
        return Peak(channel, float(latencies_ms[channel]), float(amplitudes_uv[channel]))

    if len(highest) == 2 and (trials_uv is None or _are_distinct(trials_uv.mean(axis=1), highest)):
        earlier, later = map(measured, sorted(highest))
        if earlier.channel <= 1 <= later.channel:
            return earlier, later
    return None, measured(highest[0]) if len(highest) else None


def _are_distinct(trials_uv: FloatArray, peaks: IntArray) -> bool:
    """Whether both peaks of the (n_trials, n_times) rise clearly above zero and the dip between."""
    between_uv = trials_uv[:, peaks.min() : peaks.max()]
    dip_uv = between_uv[:, [between_uv.mean(axis=0).argmin()]]
    rises_uv = np.hstack([trials_uv[:, peaks], trials_uv[:, peaks] - dip_uv])
    return bool((rises_uv.mean(axis=0) >= _DISTINCT_ERRORS * analytic_sme([rises_uv])).all())


def paired_differences(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return independent samples of the difference of two conditions' (n_trials, ...)."""
    n_pairs = min(len(first), len(second))
    one, other = (
        np.array([part.mean(axis=0) for part in np.array_split(each, n_pairs)])
        for each in (first, second)
    )
    return one - other


def analytic_sme(means_uv: Sequence[FloatArray]) -> FloatArray:
    """The SME of a mean amplitude, from (n_trials, ...) of one condition or a difference's two.

    Live, `RunningMean` gives the same figure, since it cannot keep the trials.
    """
    if min(map(len, means_uv)) < 2:
        return np.full(means_uv[0].shape[1:], np.nan)
    return np.sqrt(sum(each.var(axis=0, ddof=1) / len(each) for each in means_uv))


def bootstrap_averages(
    epochs_uv: FloatArray, n_bootstraps: int, rng: np.random.Generator
) -> FloatArray:
    """(n_trials, n_times) -> (n_bootstraps, n_times): averages of trials drawn with replacement."""
    n_trials = len(epochs_uv)
    size = max(_VALUES_PER_BATCH // n_trials, 1)
    batches = (min(size, n_bootstraps - start) for start in range(0, n_bootstraps, size))

    def times_drawn(n_rows: int) -> FloatArray:
        starts = n_trials * np.arange(n_rows)[:, np.newaxis]
        cells = starts + rng.integers(n_trials, size=(n_rows, n_trials))
        return np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape) / n_trials

    return np.vstack([times_drawn(n_rows) @ epochs_uv for n_rows in batches])


def subset_averages(
    epochs_uv: FloatArray, n_trials: int, n_subsets: int, rng: np.random.Generator
) -> FloatArray:
    """(n_all, n_times) -> (n_subsets, n_times): averages of `n_trials` different trials each.

    Noise raises a peak and pulls a latency to the window's middle, so only averages of equally
    many trials can be compared on those.
    """
    weights = np.tile((np.arange(len(epochs_uv)) < n_trials) / n_trials, (n_subsets, 1))
    return rng.permuted(weights, axis=1) @ epochs_uv


def binned(
    waves_uv: FloatArray, times_ms: FloatArray, bin_ms: float, from_ms: float = -np.inf
) -> tuple[FloatArray, FloatArray]:
    """(..., n_times) -> (..., n_bins) of means over about `bin_ms`, and the bins' times."""
    first = int(np.searchsorted(times_ms, from_ms))
    size = int(np.clip(round(bin_ms / (times_ms[1] - times_ms[0])), 1, len(times_ms) - first))
    n_bins = (len(times_ms) - first) // size

    def means(values: FloatArray) -> FloatArray:
        whole = values[..., first : first + n_bins * size]
        return whole.reshape(*values.shape[:-1], n_bins, size).mean(axis=-1)

    return means(waves_uv), means(times_ms)


def is_of_usual_size(sizes_uv: FloatArray) -> BoolArray:
    """False for whoever would swamp an average of these participants."""
    return sizes_uv <= _MOST_TIMES_USUAL * np.quantile(sizes_uv, 0.5, method="lower")
