"""FSS of a continuous MNE recording."""

from dataclasses import replace
from numbers import Integral, Real

import mne
import numpy as np
from numpy.typing import ArrayLike

from offline.fss.separation import DEFAULT_WEIGHT, SEARCHES, FunctionalSource, Method, Separator
from offline.intervals import interval_ms
from p3core.arrays import FloatArray, IntArray, epoch_offsets, window_slice
from p3core.errors import P3labError

__all__ = ["FunctionalSource", "fss"]


def fss(
    raw: mne.io.BaseRaw,
    events: ArrayLike,
    window: tuple[float, float] = (0.32, 0.48),
    *,
    baseline: tuple[float, float] = (-0.5, 0.0),
    weight: float = DEFAULT_WEIGHT,
    method: Method = "gradient",
    seed: int = 0,
) -> FunctionalSource:
    """Find the one source that responds most in a window after the events.

    It maximises F = J + λR. J is the source's excess kurtosis; R is its average's summed
    magnitude in the window, minus that in the baseline. FSS finds a peak in noise too, so judge
    the source on events that were not passed here.

    Parameters
    ----------
    raw : mne.io.Raw
        Filtered, referenced and free of large artifacts. Bad channels get zeros in the result;
        stretches that are NaN or annotated as bad, and events that touch them, are left out.
    events : (n_events, 3)
        An MNE events array. Every row is used, whatever its code.
    window, baseline : (start, end)
        In seconds after each event.
    weight : float
        λ.
    method : 'gradient' or 'annealing'
    seed : int
        The same seed gives the same result.

    Returns
    -------
    FunctionalSource
        `spatial_filter` (1/V) and `pattern` (V) have one entry per EEG channel.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise P3labError(f"raw must be an mne.io.Raw, but is a {type(raw).__name__}.")
    if method not in SEARCHES:
        raise P3labError(f"method must be 'gradient' or 'annealing', but is {method!r}.")
    if not isinstance(weight, Real) or not 0 < weight < np.inf:
        raise P3labError(f"weight must be a number above 0, but is {weight!r}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise P3labError(f"seed must be a whole number from 0 on, but is {seed!r}.")
    window_ms, baseline_ms = interval_ms(window, "window"), interval_ms(baseline, "baseline")
    if baseline_ms[1] >= window_ms[0]:
        raise P3labError(f"The baseline {baseline} must end before the window {window} starts.")
    eeg = mne.pick_types(raw.info, eeg=True, exclude=())
    is_good = np.array([raw.ch_names[index] not in raw.info["bads"] for index in eeg], dtype=bool)
    if is_good.sum() < 2:
        raise P3labError(f"FSS needs two good EEG channels, but there are {is_good.sum()}.")

    first, last = epoch_offsets((baseline_ms[0], window_ms[1]), raw.info["sfreq"])
    times_ms = np.arange(first, last + 1) * 1000 / raw.info["sfreq"]
    starts = _onset_samples(events) - raw.first_samp + first
    data = raw.get_data(eeg[is_good], reject_by_annotation="NaN", verbose="error")
    is_clean = np.isfinite(data).all(axis=0)
    average = _average(data, is_clean, starts, len(times_ms))
    separator = Separator(
        data if is_clean.all() else data[:, is_clean],
        window_slice(times_ms, window_ms),
        window_slice(times_ms, baseline_ms),
        method,
        weight,
    )
    source = separator.fit(average, seed)
    padded = np.zeros((2, len(eeg)))
    padded[:, is_good] = source.spatial_filter, source.pattern
    return replace(source, spatial_filter=padded[0], pattern=padded[1])


def _onset_samples(events: ArrayLike) -> IntArray:
    table = np.asarray(events)
    if table.ndim != 2 or table.shape[1] != 3 or table.dtype.kind not in "iu":
        raise P3labError(
            "events must be an MNE events array of whole numbers with the shape (n_events, 3), "
            f"but has the shape {table.shape} and the type {table.dtype}."
        )
    return table[:, 0].astype(np.int64)


def _average(data: FloatArray, is_clean: np.ndarray, starts: IntArray, n_times: int) -> FloatArray:
    usable = [
        slice(start, start + n_times)
        for start in starts
        if start >= 0 and is_clean[start : start + n_times].sum() == n_times
    ]
    if len(usable) < 2:
        raise P3labError(
            f"FSS needs two events with clean EEG from baseline to window, but {len(usable)} of "
            f"{len(starts)} have it. Check that the events belong to this recording and its rate."
        )
    return sum((data[:, epoch] for epoch in usable), np.zeros((len(data), n_times))) / len(usable)
