"""Butterworth filters named by their slope, the notch, and resampling."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np
from scipy import signal as dsp
from scipy.fft import dct, idct

from offline.preprocessing.recording import Signal
from offline.preprocessing.settings import FILTER_KEYS, PreprocessingSettings
from offline.preprocessing.sharing import fill_once
from p3core.arrays import FloatArray
from p3core.settings import Interval
from p3core.signal.filter_loss import FilterLoss, filter_loss

NOTCH_WIDTH_HZ = 2.0
_SETTLING_PERIODS = 3
_RATE_OVER_FILTERS = 8


def butterworth(
    data: np.ndarray, sfreq: float, kind: str, cutoff_hz: float, db_per_octave: int
) -> FloatArray:
    """Filter along the last axis, with 3 dB loss at the cut-off. `kind` is 'highpass' or 'lowpass'.

    The slope is that of the whole filter: half of it forward and half backward, except for
    6 dB per octave, which runs forward only.
    """
    sections, n_pad = _design(sfreq, kind, cutoff_hz, db_per_octave), _n_settling(sfreq, cutoff_hz)
    if kind == "highpass" and db_per_octave > 6:
        return _mirrored(data, sections, n_pad)
    data, n_pad = np.asarray(data, dtype=np.float64), min(n_pad, data.shape[-1] - 1)
    if db_per_octave > 6:
        return dsp.sosfiltfilt(sections, data, padlen=n_pad)
    start = data[..., : n_pad // 20 + 1].mean(axis=-1, keepdims=True)
    return dsp.sosfilt(sections, data - start) + start * (kind == "lowpass")


def notch(data: np.ndarray, sfreq: float, notch_hz: float) -> FloatArray:
    """A zero-phase notch whose 3 dB points are `NOTCH_WIDTH_HZ` apart."""
    one_pass_width_hz = NOTCH_WIDTH_HZ * np.sqrt(np.sqrt(2) - 1)
    numerator, denominator = dsp.iirnotch(notch_hz, notch_hz / one_pass_width_hz, fs=sfreq)
    return dsp.filtfilt(numerator, denominator, data, padlen=min(round(sfreq), data.shape[-1] - 1))


def apply_filters(data: np.ndarray, sfreq: float, settings: PreprocessingSettings) -> FloatArray:
    """Apply the study's filters. One at or above half the rate has nothing to remove."""
    if 0 < settings.notch_hz < sfreq / 2:
        data = notch(np.asarray(data, dtype=np.float64), sfreq, settings.notch_hz)
    high = ("highpass", settings.highpass_hz, settings.highpass_db_per_octave)
    low = ("lowpass", settings.lowpass_hz, settings.lowpass_db_per_octave)
    used = [each for each in (high, low) if 0 < each[1] < sfreq / 2]
    if len(used) == 2 and min(high[2], low[2]) > 6:  # One pass through both takes half the time.
        sections = np.vstack([_design(sfreq, *each) for each in used])
        return _mirrored(data, sections, _n_settling(sfreq, settings.highpass_hz))
    for each in used:
        data = butterworth(data, sfreq, *each)
    return np.asarray(data, dtype=np.float64)


def without_filters(settings: PreprocessingSettings) -> PreprocessingSettings:
    return settings.model_copy(update={"highpass_hz": 0, "lowpass_hz": 0, "notch_hz": 0})


def p3_loss(
    settings: PreprocessingSettings, sfreq: float, window_ms: Interval = (300, 500)
) -> FilterLoss:
    """Pass a model P3 through the study's filters."""
    filtered = partial(apply_filters, sfreq=sfreq, settings=settings)
    return filter_loss(filtered, sfreq, window_ms, settings.baseline_ms or (-200, 0))


def new_rate(sfreq: float, settings: PreprocessingSettings) -> float:
    return min(settings.resample_hz or sfreq, sfreq)


def resampling_ratio(sfreq: float, settings: PreprocessingSettings) -> Fraction:
    return Fraction(new_rate(sfreq, settings) / sfreq).limit_denominator(5000)


def may_resample_first(sfreq: float, settings: PreprocessingSettings) -> bool:
    """Filters far below the new rate act alike on either side of resampling, and faster after."""
    highest_hz = max(settings.highpass_hz, settings.lowpass_hz, settings.notch_hz)
    return highest_hz * _RATE_OVER_FILTERS <= new_rate(sfreq, settings) < sfreq


def filter_and_resample(
    signal: Signal, settings: PreprocessingSettings, *, in_place: bool = False
) -> Signal:
    """Treat each unbroken stretch alone. `in_place` uses up the old array, to save memory."""
    sfreq = signal.layout.sfreq
    layout = replace(signal.layout, sfreq=new_rate(sfreq, settings))
    ratio = resampling_ratio(sfreq, settings)
    history = (*signal.history, ("filter", ratio, *(getattr(settings, key) for key in FILTER_KEYS)))
    result = replace(signal, layout=layout, ratio=signal.ratio * ratio, history=history)
    room_uv = signal.data_uv[:, : result.edges[-1]]
    result = replace(result, data_uv=room_uv if in_place else np.empty_like(room_uv))

    def fill() -> None:
        for old, new in zip(signal.stretches(), result.stretches(), strict=True):
            n_rows = max(200_000 // (old.stop - old.start), 1)
            for first in range(0, len(signal.data_uv), n_rows):
                rows = slice(first, first + n_rows)
                filtered_uv = apply_filters(signal.data_uv[rows, old], sfreq, settings)
                result.data_uv[rows, new] = _resample(filtered_uv, ratio)

    fill_once(history, result.data_uv, fill)
    return result


@lru_cache(maxsize=64)
def _design(sfreq: float, kind: str, cutoff_hz: float, db_per_octave: int) -> FloatArray:
    if db_per_octave == 6:
        return dsp.butter(1, cutoff_hz, kind, fs=sfreq, output="sos")
    order = db_per_octave // 12
    # Two passes lose 6 dB at the design frequency, so it is moved into the stop band.
    shift = (np.sqrt(2) - 1) ** ((1 if kind == "highpass" else -1) / (2 * order))
    design_hz = np.arctan(np.tan(np.pi * cutoff_hz / sfreq) * shift) * sfreq / np.pi
    return dsp.butter(order, design_hz, kind, fs=sfreq, output="sos")


def _n_settling(sfreq: float, cutoff_hz: float) -> int:
    return round(_SETTLING_PERIODS * sfreq / cutoff_hz)


def _mirrored(data: np.ndarray, sections: FloatArray, n_pad: int) -> FloatArray:
    """Run a high-pass forward and backward over the signal, continued by its mirror images."""
    n_times = data.shape[-1]
    if n_times <= n_pad:  # The cosine transform mirrors without end.
        gains = np.abs(dsp.sosfreqz(sections, np.arange(n_times) * np.pi / n_times)[1]) ** 2
        return idct(dct(np.asarray(data, dtype=np.float64)) * gains)
    distances = np.arange(1.0, n_pad + 1)
    centred = distances - distances.mean()

    def continued(inward: np.ndarray) -> FloatArray:
        """A drift goes on as it went: mirrored, it would leave a kink in the first trial."""
        slopes = (inward @ centred)[..., np.newaxis] / max(centred @ centred, 1)
        return inward - 2 * slopes * distances

    before = continued(data[..., 1 : n_pad + 1])[..., ::-1]
    padded = np.concatenate([before, data, continued(data[..., -2 : -n_pad - 2 : -1])], axis=-1)
    at_rest = dsp.sosfilt_zi(sections).reshape(len(sections), *[1] * (data.ndim - 1), 2)
    for _ in range(2):
        padded = dsp.sosfilt(sections, padded, zi=at_rest * padded[..., :1])[0][..., ::-1]
    return padded[..., n_pad:-n_pad]


def _resample(data: FloatArray, ratio: Fraction) -> FloatArray:
    if ratio == 1 or data.shape[-1] < 2:
        return data
    level = data.mean(axis=-1, keepdims=True)
    up, down = ratio.numerator, ratio.denominator
    return level + dsp.resample_poly(data - level, up, down, -1, ("kaiser", 8), padtype="edge")
