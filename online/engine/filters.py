"""Zero-phase filters that need no sample beyond the epoch's end.

Both have the response of MNE's default FIR filters, whose frequencies are pass-band edges. A
causal filter would shrink and delay the P3, and waiting for the future that a zero-phase filter
needs would take 16 s at 0.1 Hz. So the future is predicted instead.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from online.engine.history import Stretch
from p3core.arrays import FloatArray
from p3core.errors import P3labError

_HAMMING_LENGTH = 3.3  # Kernel length in s, times the transition's width in Hz.
_LONGEST_BLOCK_S = 0.25
_SHORTEST_TREND_S = 1.0


def _lowpass_kernel(cutoff_hz: float, transition_hz: float, sfreq: float) -> FloatArray:
    n_half = math.ceil(_HAMMING_LENGTH / transition_hz * sfreq / 2)
    kernel = np.sinc(2 * cutoff_hz / sfreq * np.arange(-n_half, n_half + 1))
    kernel *= np.hamming(len(kernel))
    return kernel / kernel.sum()


class HighPass:
    """Subtracts the slow part of the signal, which is found from block means.

    Beyond the epoch's end, and before the stretch's start, the signal is taken to follow the
    straight line through the blocks before the stimulus. Offset and drift so vanish from the
    first trial on, and the response does not bend its own trend line.
    """

    def __init__(self, highpass_hz: float, sfreq: float) -> None:
        block_s = min(1 / (40 * highpass_hz), _LONGEST_BLOCK_S) if highpass_hz else _LONGEST_BLOCK_S
        self.block_size = max(round(block_s * sfreq), 1)
        self._block_rate = sfreq / self.block_size
        self._kernel = (
            _lowpass_kernel(highpass_hz / 2, highpass_hz, self._block_rate)
            if highpass_hz
            else np.zeros(0)
        )
        self.n_older_blocks = len(self._kernel) // 2 + 2

    def slow_part(self, stretch: Stretch, start: int, onset: int, stop: int) -> FloatArray | None:
        """Return what to subtract from samples `start` to `stop`; None if there is nothing."""
        n_before = (min(onset, stop) - stretch.start) // self.block_size
        if not len(self._kernel) or n_before < 1:
            return None
        n_half = len(self._kernel) // 2
        in_blocks = (np.arange(start, stop) - stretch.start + 0.5) / self.block_size - 0.5
        knots = np.arange(math.floor(in_blocks[0]), math.floor(in_blocks[-1]) + 2)
        needed = np.arange(knots[0] - n_half, knots[-1] + n_half + 1)
        first, end = max(int(needed[0]), 0), (stop - stretch.start) // self.block_size
        means_uv = _without_missing(stretch.blocks(first, end))
        extended_uv = self._trend(means_uv[: n_before - first], needed - first)
        extended_uv[first - needed[0] : end - needed[0]] = means_uv
        windows = np.lib.stride_tricks.sliding_window_view(extended_uv, len(self._kernel), axis=0)
        interpolation = np.maximum(1 - np.abs(in_blocks - knots[:, np.newaxis]), 0)
        return (windows @ self._kernel).T @ interpolation

    def _trend(self, means_uv: FloatArray, at: np.ndarray) -> FloatArray:
        """Evaluate at block numbers `at` the line through (n_blocks, n_channels)."""
        n_blocks = len(means_uv)
        # Recent blocks count most, so that the line follows a drift that curves.
        weights = np.exp((np.arange(n_blocks) - n_blocks) / (len(self._kernel) / 8))
        weights /= weights.sum()
        centre = weights @ np.arange(n_blocks)
        level_uv = weights @ means_uv
        if n_blocks < _SHORTEST_TREND_S * self._block_rate:
            return np.tile(level_uv, (len(at), 1))
        centred = np.arange(n_blocks) - centre
        slope_uv = (weights * centred) @ (means_uv - level_uv) / (weights @ centred**2)
        return level_uv + np.outer(at - centre, slope_uv)


def _without_missing(means_uv: FloatArray) -> FloatArray:
    """Bridge blocks that held NaN, so that they spoil only their own epoch."""
    is_known = np.isfinite(means_uv)
    for channel in np.flatnonzero(~is_known.all(axis=0)):
        known = np.flatnonzero(is_known[:, channel])
        means_uv[:, channel] = (
            np.interp(np.arange(len(means_uv)), known, means_uv[known, channel])
            if len(known)
            else 0
        )
    return means_uv


class LowPass:
    """Filters with real samples before the epoch, and the epoch's mirror image after it."""

    def __init__(self, lowpass_hz: float, sfreq: float) -> None:
        if lowpass_hz > 0.48 * sfreq:
            raise P3labError(
                f"A low-pass of {lowpass_hz:g} Hz is too high for a sampling rate of {sfreq:g} Hz. "
                f"Pass --lowpass with at most {0.48 * sfreq:g}, or 0 for none."
            )
        transition_hz = min(max(lowpass_hz / 4, 2), sfreq / 2 - lowpass_hz)
        self._design = (lowpass_hz + transition_hz / 2, transition_hz, sfreq)
        self._n_half = len(_lowpass_kernel(*self._design)) // 2 if lowpass_hz else 0

    def n_leading(self, n_times: int) -> int:
        """How many samples before an epoch of `n_times` the filter should be given."""
        if not self._n_half:
            return 0
        return fft.next_fast_len(n_times + self._n_half, real=True) - n_times

    def apply(self, data_uv: FloatArray) -> FloatArray:
        """Filter (n_channels, n_times), whose memory may be reused."""
        if not self._n_half:
            return data_uv
        # Scaling cosine coefficients convolves the mirrored signal, with no padding to compute.
        coefficients = fft.dct(data_uv, overwrite_x=True)
        coefficients *= _cosine_gains(self._design, data_uv.shape[1])
        return fft.idct(coefficients, overwrite_x=True)


@lru_cache(maxsize=8)
def _cosine_gains(design: tuple[float, float, float], n_times: int) -> FloatArray:
    kernel = _lowpass_kernel(*design)
    centred = np.zeros(2 * n_times)
    np.add.at(centred, (np.arange(len(kernel)) - len(kernel) // 2) % len(centred), kernel)
    return fft.rfft(centred).real[:n_times]
