"""The task's part of continuous recordings, laid end to end.

Recordings often run while the cap is put on or taken off. Nothing of that is analysed, so results
do not depend on when the recorder was started or stopped.
"""

import math
from collections.abc import Sequence

import numpy as np
from pandas import DataFrame

from offline.preprocessing.filters import resampling_ratio
from offline.preprocessing.raaa import CUE_SPAN_S, CUES
from offline.preprocessing.recording import (
    VALUES_PER_BLOCK,
    Opened,
    Signal,
    Source,
    bridge_missing,
    getter,
    names_of,
    origins_of,
)
from offline.preprocessing.result import Overview
from offline.preprocessing.settings import PreprocessingSettings
from offline.preprocessing.sharing import fill_once
from p3core import protocol
from p3core.arrays import FloatArray, IntArray
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.signal.bands import PRESTIMULUS_S
from p3core.trials.codes import code_key
from p3core.units import UV_PER_VOLT

_SETTLING_S = 0.1  # For the low-pass, beyond the first and the last epoch.
_SHORTEST_PAUSE_S = 15
_PAUSE_INTERVALS = 4
_OVERVIEW_BINS = 600
_LEVEL_PROBES = 15


def read_task(
    files: Sequence[Opened], layout: Layout, trials: DataFrame, settings: PreprocessingSettings
) -> Source:
    """Read what lies around the trials, and RAAA's calibration."""
    origins = origins_of(files)
    cues = {cue: _cues(files, cue) for cue in CUES} if settings.ocular == "raaa" else {}
    start_ms, end_ms = settings.epoch_ms
    around_s = (min(start_ms / 1000, -PRESTIMULUS_S), max(end_ms / 1000, 0))
    events = [
        (trials["at"].to_numpy(), around_s),
        (
            trials["stimulus_at"].to_numpy(),
            (min(around_s[0], *np.divide(settings.baseline_ms or [0], 1000)), 0),
        ),
        (np.concatenate([[], *cues.values()]), CUE_SPAN_S),
    ]
    by_file = [
        _task_spans(file, [(at - origin, span_s) for at, span_s in events], settings)
        for file, origin in zip(files, origins, strict=False)
    ]
    spans = np.vstack([own + origin for own, origin in zip(by_file, origins, strict=False)])
    if not len(spans):
        raise P3labError(f"{names_of(files)} holds no EEG at any stimulus. Check the recording.")
    data_uv = np.empty((len(layout.channels), np.diff(spans).sum()), np.float32)
    keeps_offset = not (settings.highpass_hz or settings.baseline_ms)
    step = ("read", *layout.names, spans.tobytes(), keeps_offset)
    recorded = Signal(layout, data_uv, spans, history=(step,))

    def read() -> tuple[FloatArray, dict[int, IntArray], tuple[Overview, ...]]:
        offsets_uv, overviews, n_filled = [], [], 0
        for file, own in zip(files, by_file, strict=True):
            # A DC amplifier's offset of some 100 mV would use up the digits of single precision.
            level_uv = _level_uv(file, layout, own[:0] if keeps_offset else own)
            offsets_uv += [level_uv] * bool(len(own))
            overviews.append(_read(file, layout, own, level_uv, data_uv[:, n_filled:]))
            n_filled += np.diff(own).sum()
        return offsets_uv[0], bridge_missing(recorded), tuple(overviews)

    offsets_uv, missing, overviews = fill_once(recorded.history, data_uv, read)
    return Source(recorded, offsets_uv, missing, None, _marked_bad(files), cues, overviews)


def _task_spans(
    file: Opened,
    events: Sequence[tuple[FloatArray, tuple[float, float]]],
    settings: PreprocessingSettings,
) -> IntArray:
    """Return (n, 2) samples: the runs of events without their pauses, parted at the breaks."""
    sfreq, n_times = file.info["sfreq"], file.raw.n_times
    # So that the first event stays on a sample after resampling.
    step = resampling_ratio(sfreq, settings).denominator
    step = step if step <= sfreq / 2 else 1
    is_task = np.zeros(n_times, dtype=bool)
    for positions, (start_s, end_s) in events:
        onsets = np.unique(np.floor(positions[positions > -0.5] + 0.5)).astype(np.int64)
        if not len(onsets := onsets[onsets < n_times]):
            continue
        intervals = np.diff(onsets)
        usual = np.median(intervals) if len(intervals) else 0
        is_pause = intervals > max(_SHORTEST_PAUSE_S * sfreq, _PAUSE_INTERVALS * usual)
        n_before = math.ceil(round((_SETTLING_S - start_s) * sfreq) / step) * step
        n_after = round((end_s + _SETTLING_S) * sfreq) + 1
        for block in np.split(onsets, np.flatnonzero(is_pause) + 1):
            is_task[max(block[0] - n_before, 0) : block[-1] + n_after] = True
    changes = np.flatnonzero(np.diff(is_task))
    edges = np.unique(np.concatenate([[0, n_times], changes + 1, file.breaks])).astype(np.int64)
    return np.column_stack([edges[:-1], edges[1:]])[is_task[edges[:-1]]]


def _level_uv(file: Opened, layout: Layout, spans: IntArray) -> FloatArray:
    """The median of a few samples, which a railed stretch does not move."""
    if not len(spans):
        return np.zeros(len(layout.channels))
    start, stop = spans[np.diff(spans).argmax()]
    get_data, probes = getter(file, layout), np.linspace(start, stop - 1, _LEVEL_PROBES, dtype=int)
    values_v = np.hstack([get_data(file.raw, at, at + 1) for at in probes])
    return np.median(np.where(np.isfinite(values_v), values_v, 0), axis=1) * UV_PER_VOLT


def _read(
    file: Opened, layout: Layout, spans: IntArray, level_uv: FloatArray, out_uv: np.ndarray
) -> Overview:
    """Copy the spans to the start of `out_uv`, and sum up the whole file on the way."""
    raw, get_data, n_filled = file.raw, getter(file, layout), 0
    most = max(VALUES_PER_BLOCK // len(level_uv), 1)
    n_per_bin = max(-(-raw.n_times // _OVERVIEW_BINS), 2)
    step, ranges_v = max(most // n_per_bin, 1) * n_per_bin, []
    level_v = level_uv[:, np.newaxis] / UV_PER_VOLT
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, raw.n_times, step):
            stop = min(start + step, raw.n_times)
            block_v = get_data(raw, start, stop)
            bins_v = block_v[:, : (stop - start) // n_per_bin * n_per_bin]
            bins_v = bins_v.reshape(len(level_uv), -1, n_per_bin)[..., :: n_per_bin // 200 + 1]
            ranges_v.append(np.ptp(bins_v, axis=2))
            for first, end in np.clip(spans[spans[:, 1] > start], start, stop) - start:
                if first == end:
                    break
                part_uv = out_uv[:, n_filled : n_filled + end - first]
                np.subtract(block_v[:, first:end], level_v, out=part_uv)
                part_uv *= np.float32(UV_PER_VOLT)
                n_filled += end - first
        range_uv = (np.hstack(ranges_v) * UV_PER_VOLT).astype(np.float32)
    return Overview(file.name, tuple(layout.names), n_per_bin / layout.sfreq, range_uv)


def _marked_bad(files: Sequence[Opened]) -> FloatArray:
    spans = []
    for file, origin in zip(files, origins_of(files), strict=False):
        raw, marks = file.raw, file.raw.annotations
        is_bad = np.array([code.casefold().startswith("bad") for code in marks.description], bool)
        is_bad &= marks.duration > 0
        starts_s = marks.onset[is_bad] - raw.first_time
        own = np.column_stack([starts_s, starts_s + marks.duration[is_bad]]) * raw.info["sfreq"]
        spans.append(origin + np.minimum(own, raw.n_times))
    return np.vstack(spans)


def _cues(files: Sequence[Opened], cue: str) -> FloatArray:
    return np.array(
        [
            origin + marker.position
            for file, origin in zip(files, origins_of(files), strict=False)
            for marker in file.markers
            if marker.position is not None and code_key(marker.code) == protocol.CALIBRATION + cue
        ]
    )
