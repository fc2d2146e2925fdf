"""Butterworth filters named by their slope, the notch, and resampling."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import signal as dsp

from offline.preprocessing.recording import Signal
from offline.preprocessing.settings import PreprocessingSettings
from p3core.arrays import FloatArray, IntArray

NOTCH_WIDTH_HZ = 2.0
_SETTLING_PERIODS = 3


def butterworth(
    data: np.ndarray, sfreq: float, kind: str, cutoff_hz: float, db_per_octave: int
) -> FloatArray:
    """Filter along the last axis, with 3 dB loss at the cut-off. `kind` is 'highpass' or 'lowpass'.

    The slope is that of the whole filter: half of it forward and half backward, except for
    6 dB per octave, which runs forward only.
    """
    data = np.asarray(data, dtype=np.float64)
    n_pad = min(round(_SETTLING_PERIODS * sfreq / cutoff_hz), data.shape[-1] - 1)
    if db_per_octave == 6:
        sections = dsp.butter(1, cutoff_hz, kind, fs=sfreq, output="sos")
        start = data[..., : n_pad // 20 + 1].mean(axis=-1, keepdims=True)
        return dsp.sosfilt(sections, data - start) + start * (kind == "lowpass")
    order = db_per_octave // 12
    # Two passes lose 6 dB at the design frequency, so it is moved into the stop band.
    shift = (np.sqrt(2) - 1) ** ((1 if kind == "highpass" else -1) / (2 * order))
    design_hz = np.arctan(np.tan(np.pi * cutoff_hz / sfreq) * shift) * sfreq / np.pi
    sections = dsp.butter(order, design_hz, kind, fs=sfreq, output="sos")
    padding = "even" if kind == "highpass" else "odd"
    return dsp.sosfiltfilt(sections, data, padtype=padding, padlen=n_pad)


def notch(data: np.ndarray, sfreq: float, notch_hz: float) -> FloatArray:
    """A zero-phase notch whose 3 dB points are `NOTCH_WIDTH_HZ` apart."""
    one_pass_width_hz = NOTCH_WIDTH_HZ * np.sqrt(np.sqrt(2) - 1)
    numerator, denominator = dsp.iirnotch(notch_hz, notch_hz / one_pass_width_hz, fs=sfreq)
    return dsp.filtfilt(numerator, denominator, data, padlen=min(round(sfreq), data.shape[-1] - 1))


def apply_filters(data: np.ndarray, sfreq: float, settings: PreprocessingSettings) -> FloatArray:
    """Apply the study's filters. One at or above half the rate has nothing to remove."""
    data = np.asarray(data, dtype=np.float64)
    if settings.highpass_hz:
        slope = settings.highpass_db_per_octave
        data = butterworth(data, sfreq, "highpass", settings.highpass_hz, slope)
    if 0 < settings.notch_hz < sfreq / 2:
        data = notch(data, sfreq, settings.notch_hz)
    if 0 < settings.lowpass_hz < sfreq / 2:
        slope = settings.lowpass_db_per_octave
        data = butterworth(data, sfreq, "lowpass", settings.lowpass_hz, slope)
    return data


def new_rate(sfreq: float, settings: PreprocessingSettings) -> float:
    return min(settings.resample_hz or sfreq, sfreq)


def filter_and_resample(signal: Signal, settings: PreprocessingSettings) -> Signal:
    """Treat each unbroken stretch alone. The old signal's array is used up, to save memory."""
    sfreq = signal.layout.sfreq
    ratio = _ratio(sfreq, new_rate(sfreq, settings))
    lengths = -(-np.diff(signal.edges) * ratio.numerator // ratio.denominator)
    edges = np.concatenate([[0], np.cumsum(lengths)])
    result = Signal(
        replace(signal.layout, sfreq=new_rate(sfreq, settings)),
        signal.data_uv[:, : edges[-1]],
        edges,
    )
    for old, new in zip(signal.stretches(), result.stretches(), strict=True):
        n_rows = max(200_000 // (old.stop - old.start), 1)
        for first in range(0, len(signal.data_uv), n_rows):
            rows = slice(first, first + n_rows)
            filtered_uv = apply_filters(signal.data_uv[rows, old], sfreq, settings)
            result.data_uv[rows, new] = _resample(filtered_uv, ratio)
    return result


def moved_positions(positions: FloatArray, old: Signal, new: Signal) -> FloatArray:
    """Return where (fractional) samples of `old` lie in its resampled form."""
    stretch: IntArray = np.searchsorted(old.edges[1:-1], positions + 0.5, side="right")
    ratio = float(_ratio(old.layout.sfreq, new.layout.sfreq))
    return new.edges[stretch] + (positions - old.edges[stretch]) * ratio


def _ratio(old_sfreq: float, new_sfreq: float) -> Fraction:
    return Fraction(new_sfreq / old_sfreq).limit_denominator(5000)


def _resample(data: FloatArray, ratio: Fraction) -> FloatArray:
    if ratio == 1 or data.shape[-1] < 2:
        return data
    level = data.mean(axis=-1, keepdims=True)
    up, down = ratio.numerator, ratio.denominator
    return level + dsp.resample_poly(data - level, up, down, -1, ("kaiser", 8), padtype="edge")
