"""Stretches in which the recorded signal is railed, or too large to be EEG."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_propagation

from offline.preprocessing.recording import Signal, spans_of
from p3core.arrays import BoolArray, FloatArray, IntArray

_BLOCK_S = 0.25
_RAIL_FROM_UV = 150
_ABSURD_RATIO = 10
_RECOVERY_SHARE = 0.1
_RECOVERY_RATIO = 3
_SAME_STRETCH = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]], dtype=bool)


@dataclass(frozen=True)
class Blocks:
    """Every quarter second of a signal, judged in each channel: (n_channels, n_blocks)."""

    edges: IntArray
    range_uv: FloatArray
    is_stuck: BoolArray
    """Constant, at whatever level."""
    is_railed: BoolArray
    is_junk: BoolArray
    """Railed or absurd, or still recovering from that."""
    leap_uv: float
    """How far the signal moves where junk begins."""


@dataclass(frozen=True)
class Junk:
    spans: IntArray
    """(n, 2) positions."""
    reasons: list[str]
    """Such as 'railed: Cz'."""


def judge_blocks(signal: Signal, absurd_uv: float) -> Blocks:
    edges, highest_uv, lowest_uv = _extremes(signal)
    range_uv = highest_uv - lowest_uv
    is_stuck = range_uv == 0
    if not absurd_uv or is_stuck[signal.layout.indices("eeg")].all():
        nowhere = np.zeros_like(is_stuck)
        return Blocks(edges, range_uv, is_stuck, nowhere, nowhere, np.inf)
    level_uv, usual_uv = np.zeros((2, len(range_uv), 1))
    level_uv[:] = highest_uv[:, :1]
    for row in np.flatnonzero(~is_stuck.all(axis=1)):
        own_uv = range_uv[row, ~is_stuck[row]]
        usual_uv[row] = np.quantile(own_uv, 0.1)
        level_uv[row] = np.median(highest_uv[row, ~is_stuck[row]][own_uv <= usual_uv[row]])
    is_railed = is_stuck & (np.abs(highest_uv - level_uv) > _RAIL_FROM_UV)
    # A step may fall between two blocks.
    inner = np.flatnonzero(~np.isin(edges[:-1], signal.edges))
    steps_uv = np.abs(signal.data_uv[:, edges[inner]] - signal.data_uv[:, edges[inner] - 1])
    range_uv[:, inner] = np.maximum(range_uv[:, inner], steps_uv)
    # Hum that all channels share, or a wrong unit, raises the limit: neither is a stretch's fault.
    cap_uv = float(np.median(usual_uv[signal.layout.indices("eeg")]))
    limit_uv = max(absurd_uv, _ABSURD_RATIO * cap_uv)
    is_junk = is_railed | (range_uv > limit_uv)
    leap_uv = max(_RECOVERY_SHARE * limit_uv, _RECOVERY_RATIO * cap_uv)
    if is_junk.any():
        is_restless = range_uv > np.maximum(leap_uv, _RECOVERY_RATIO * usual_uv)
        is_junk = binary_propagation(is_junk, _SAME_STRETCH, is_junk | is_restless)
    return Blocks(edges, range_uv, is_stuck, is_railed, is_junk, leap_uv)


def find_junk(signal: Signal, blocks: Blocks, rows: Sequence[int]) -> Junk:
    """Return where any of these channels is junk."""
    is_junk, spans, reasons = blocks.is_junk[list(rows)], [], []
    is_any, firsts = np.asarray(is_junk.any(axis=0)), np.searchsorted(blocks.edges, signal.edges)
    for stretch, first, end in zip(signal.stretches(), firsts, firsts[1:], strict=False):
        for begin, stop in first + spans_of(is_any[first:end]):
            worst = rows[is_junk[:, begin:stop].sum(axis=1).argmax()]
            kind = "railed" if blocks.is_railed[worst, begin:stop].any() else "absurd"
            reasons.append(f"{kind}: {signal.layout.names[worst]}")
            start, second, last, after = blocks.edges[[begin, begin + 1, stop - 1, stop]]
            if start > stretch.start:
                start += _n_calm(signal.data_uv[rows, start - 1 : second], blocks.leap_uv)
            if after < stretch.stop:
                inward_uv = signal.data_uv[rows, last : after + 1][:, ::-1]
                after -= _n_calm(inward_uv, blocks.leap_uv)
            # A clean step leaves no sample over, but must still part the stretch.
            spans.append((min(start, after - 1), after))
    return Junk(signal.positions_of(np.array(spans, np.int64).reshape(-1, 2)), reasons)


def without_junk(signal: Signal, junk: Junk, n_fewest: int) -> Signal:
    """Cut it out, with what is then shorter than `n_fewest`. This uses up the old signal."""
    is_kept, spans, n_kept = ~signal.covered_by(junk.spans), [], 0
    for origin, stretch in zip(signal.spans[:, 0], signal.stretches(), strict=True):
        for first, end in spans_of(is_kept[stretch]):
            if end - first < n_fewest:
                continue
            if n_kept < stretch.start + first:
                for row in signal.data_uv:
                    row[n_kept : n_kept + end - first] = row[stretch][first:end]
            spans.append((origin + first, origin + end))
            n_kept += end - first
    kept = np.array(spans, np.int64).reshape(-1, 2)
    history = (*signal.history, ("cut", kept.tobytes()))
    return replace(signal, data_uv=signal.data_uv[:, :n_kept], spans=kept, history=history)


def _extremes(signal: Signal) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return the blocks' edges, and their highest and lowest voltages."""
    size = max(round(_BLOCK_S * signal.layout.sfreq), 2)
    # A stretch's last block takes the remainder, so that none is too short to judge.
    starts = np.concatenate(
        [np.arange(at.start, max(at.stop - size, at.start) + 1, size) for at in signal.stretches()]
    )
    highest_uv, lowest_uv = (
        extreme.reduceat(signal.data_uv, starts, axis=1).astype(np.float64)
        for extreme in (np.maximum, np.minimum)
    )
    return np.append(starts, signal.edges[-1]), highest_uv, lowest_uv


def _n_calm(data_uv: np.ndarray, leap_uv: float) -> int:
    """Count the samples after the first that come before any channel leaps from it."""
    return int((np.abs(data_uv[:, 1:] - data_uv[:, :1]) > leap_uv).any(axis=0).argmax())
