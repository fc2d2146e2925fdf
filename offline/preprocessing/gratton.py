"""Ocular correction after Gratton, Coles and Donchin (1983)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offline.preprocessing.eog import Lead, spans_of
from offline.preprocessing.recording import Signal, blocks
from p3core.arrays import BoolArray, FloatArray, IntArray
from p3core.errors import P3labError

_FEWEST_BLINKS = 3
_GROSS_RATIO = 10


@dataclass(frozen=True)
class Factors:
    """How much of each lead reaches each channel: (n_channels, n_leads)."""

    saccade: FloatArray
    blink: FloatArray
    n_blinks: int
    """In the trials. With too few, the blink factors are the saccade factors."""


def fit_gratton(
    signal: Signal,
    leads: Sequence[Lead],
    is_blink: BoolArray,
    onsets: Sequence[IntArray],
    offsets: tuple[int, int],
) -> Factors:
    """Regress each channel on the EOG, apart for blinks and for all other samples.

    `onsets` holds each condition's trials. Their average is removed from EEG and EOG first, so
    that the ERP does not count as an eye movement.
    """
    weights = np.array([lead.weights for lead in leads])
    products = np.zeros((2, len(signal.data_uv), len(signal.data_uv)))
    n_blinks = 0
    for of_condition in onsets:
        windows = [slice(at + offsets[0], at + offsets[1] + 1) for at in of_condition]
        windows = _without_gross_artifacts(signal, windows)
        if len(windows) < 2:
            continue
        average_uv = sum(signal.data_uv[:, at].astype(np.float64) for at in windows) / len(windows)
        for window in windows:
            residual_uv = signal.data_uv[:, window] - average_uv
            n_blinks += len(spans_of(is_blink[window]))
            for kind, samples in enumerate((~is_blink[window], is_blink[window])):
                if samples.any():
                    part_uv = residual_uv[:, samples]
                    part_uv = part_uv - part_uv.mean(axis=1, keepdims=True)
                    products[kind] += part_uv @ part_uv.T
    if not products.any():
        raise P3labError("There are too few whole trials for the Gratton correction.")

    def regress(product: FloatArray) -> FloatArray:
        return product @ weights.T @ np.linalg.pinv(weights @ product @ weights.T)

    if n_blinks < _FEWEST_BLINKS:
        return Factors(regress(products.sum(axis=0)), regress(products.sum(axis=0)), n_blinks)
    return Factors(regress(products[0]), regress(products[1]), n_blinks)


def apply_gratton(
    data_uv: np.ndarray, leads: Sequence[Lead], is_blink: BoolArray, factors: Factors
) -> None:
    """Correct (n_channels, n_times) in place.

    The blink factors apply to a blink's height above the line between its ends. Switching
    factors for the EOG's whole level would leave a step at each end.
    """
    weights = np.array([lead.weights for lead in leads])
    eog_uv = np.array([lead.of(data_uv) for lead in leads]) if is_blink.any() else np.empty(0)
    for block in blocks(data_uv):
        data_uv[:, block] -= factors.saccade @ (weights @ data_uv[:, block])
    for start, stop in spans_of(is_blink):
        line_uv = np.linspace(eog_uv[:, start], eog_uv[:, stop - 1], stop - start, axis=1)
        height_uv = eog_uv[:, start:stop] - line_uv
        data_uv[:, start:stop] -= (factors.blink - factors.saccade) @ height_uv


def _without_gross_artifacts(signal: Signal, windows: list[slice]) -> list[slice]:
    """An electrode that came loose in one trial would outweigh all the others."""
    if not windows:
        return windows
    ranges_uv = np.array([np.ptp(signal.data_uv[:, window], axis=1) for window in windows])
    limits_uv = np.maximum(_GROSS_RATIO * np.median(ranges_uv, axis=0), 1000)
    return [
        at for at, fits in zip(windows, (ranges_uv < limits_uv).all(axis=1), strict=True) if fits
    ]
