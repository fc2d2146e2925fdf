"""What a reader hands over, and a participant's runs laid end to end."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from offline.preprocessing.result import Overview, StoredArray
from p3core.arrays import BoolArray, FloatArray, IntArray
from p3core.channels import Channel, Layout, channel_key, locate_channel
from p3core.errors import P3labError, listing
from p3core.limits import check_signal_size
from p3core.positions import info_to_layout, with_positions
from p3core.trials.markers import Marker

VALUES_PER_BLOCK = 1_000_000


@dataclass(frozen=True)
class Opened:
    """One file. Markers and breaks belong to continuous data."""

    name: str
    content: mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]
    markers: Sequence[Marker] = ()
    breaks: Sequence[int] = ()
    warnings: Sequence[str] = ()
    own_codes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Those that the participants table gives this file, by the `column_key` of a condition."""
    log: Path | None = None
    """The stimulus program's table for this file."""
    run_label: str = ""
    """The run that its name or its session's folder gives, if any."""

    @property
    def info(self) -> mne.Info:
        return (self.content[0] if isinstance(self.content, list) else self.content).info

    @property
    def raw(self) -> mne.io.BaseRaw:
        assert isinstance(self.content, mne.io.BaseRaw)
        return self.content

    @property
    def level(self) -> str:
        if isinstance(self.content, list):
            return "averages"
        return "continuous" if isinstance(self.content, mne.io.BaseRaw) else "epochs"


@dataclass(frozen=True)
class Signal:
    """EEG, EOG and ECG in µV. Single precision halves the memory that a long recording takes.

    It holds chosen stretches of the participant's files. A *position* counts the samples of those
    files laid end to end, and a *sample* those of `data_uv`.
    """

    layout: Layout
    data_uv: StoredArray
    spans: IntArray
    """(n_stretches, 2): each unbroken stretch's first position, and the one after its last."""
    ratio: Fraction = Fraction(1)
    """Samples per position; below 1 after resampling."""
    history: tuple[Hashable, ...] = ()
    """The steps that made these samples from the files, by which a shared step is known."""

    @cached_property
    def edges(self) -> IntArray:
        """Stretches run from one edge to the next; the first is 0, the last n_samples."""
        lengths = -(-np.diff(self.spans)[:, 0] * self.ratio.numerator // self.ratio.denominator)
        return np.concatenate([[0], np.cumsum(lengths)])

    def stretches(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.edges))

    def is_unbroken(self, first: IntArray, last: IntArray) -> BoolArray:
        """Whether the samples from `first` to `last` all lie in one stretch."""
        begins, ends = (np.searchsorted(self.edges, at, side="right") for at in (first, last))
        return (begins == ends) & (first >= 0) & (last < self.edges[-1])

    def samples_at(self, positions: ArrayLike) -> IntArray:
        """Return the nearest samples; -1 for a position that is NaN or in no stretch."""
        positions = np.nan_to_num(np.asarray(positions, dtype=np.float64), nan=-1)
        stretch = np.searchsorted(self.spans[:, 0], positions + 0.5, side="right") - 1
        samples = np.floor((positions - self.spans[stretch, 0]) * float(self.ratio) + 0.5)
        samples = np.minimum(self.edges[stretch] + samples, self.edges[stretch + 1] - 1)
        is_held = (stretch >= 0) & (positions + 0.5 < self.spans[stretch, 1])
        return np.where(is_held, samples, -1).astype(np.int64)

    def positions_of(self, sample_spans: IntArray) -> IntArray:
        """Turn (n, 2) samples into positions. Each span must lie in one stretch."""
        stretch = np.searchsorted(self.edges, sample_spans[:, :1], side="right") - 1
        return self.spans[stretch, 0] + sample_spans - self.edges[stretch]

    def covered_by(self, spans: np.ndarray) -> BoolArray:
        """Mark the samples that (n, 2) positions cover."""
        starts, stops = self.spans.T
        stretch = np.maximum(np.searchsorted(starts, spans, side="right") - 1, 0)
        inside = (np.clip(spans, starts[stretch], stops[stretch]) - starts[stretch]) * float(
            self.ratio
        )
        is_covered = np.zeros(self.edges[-1], dtype=bool)
        for start, stop in self.edges[stretch] + inside:
            is_covered[int(start) : math.ceil(stop)] = True
        return is_covered


@dataclass(frozen=True)
class Grid:
    """Where a trial lies in a file's epoch, in samples from its position, and the new times."""

    whole: tuple[int, int]
    used: tuple[int, int]
    times_ms: FloatArray
    to_times: Callable[[FloatArray], FloatArray]
    """Brings the whole epoch to `times_ms`."""


@dataclass(frozen=True)
class Source:
    """A participant's task as it was recorded, in continuous files or as epochs."""

    recorded: Signal
    offsets_uv: FloatArray
    """What was taken off each channel of the first file."""
    missing: dict[int, IntArray]
    """By channel, (n, 2) positions that held no number and were bridged."""
    grid: Grid | None = None
    """Of epochs only. The cues and overviews are of continuous files only."""
    marked_bad: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    cues: dict[str, FloatArray] = field(default_factory=dict)
    """The positions of the EOG calibration's cues."""
    overviews: tuple[Overview, ...] = ()


def shared_layout(
    files: Sequence[Opened], dropped: Sequence[str], sites: Sequence[Channel] = ()
) -> Layout:
    """Return the first file's channels that are used, and after them the `sites` that it lacks."""
    recorded = with_positions(info_to_layout(files[0].info))
    check_signal_size(files[0].name, len(recorded.channels), recorded.sfreq)
    unwanted = {locate_channel(recorded.names, name) for name in dropped}
    used = [index for index in recorded.indices("eeg", "eog", "ecg") if index not in unwanted]
    layout = replace(recorded, channels=tuple(recorded.channels[index] for index in used))
    if not layout.indices("eeg"):
        raise P3labError(
            f"None of the channels of {files[0].name} ({listing(recorded.names)}) is EEG. "
            "Give their labels and types with reading.montage."
        )
    for file in files[1:]:
        if file.level != files[0].level or abs(file.info["sfreq"] / layout.sfreq - 1) > 1e-4:
            raise P3labError(
                f"{file.name} ({file.level}, {file.info['sfreq']:g} Hz) cannot be joined to "
                f"{files[0].name} ({files[0].level}, {layout.sfreq:g} Hz). Name the files that "
                "belong together in the participants table's file column."
            )
    eeg = {channel_key(layout.names[at]) for at in layout.indices("eeg")}
    added = [site for site in sites if channel_key(site.name) not in eeg]
    held = set(map(channel_key, recorded.names))
    if mistyped := [site.name for site in added if channel_key(site.name) in held]:
        raise P3labError(
            f"{listing(mistyped)} is EEG for most others, but not in {files[0].name}. Correct its "
            "type there, or list it in preprocessing.drop_channels."
        )
    return replace(layout, channels=(*layout.channels, *added))


def picks_of(file: Opened, layout: Layout) -> dict[int, int]:
    """Map the layout's channels to the file's; those that it lacks have no entry."""
    names = file.info["ch_names"]
    by_key = {channel_key(name): index for index, name in enumerate(names)}
    return {
        row: names.index(name) if name in names else by_key[channel_key(name)]
        for row, name in enumerate(layout.names)
        if channel_key(name) in by_key
    }


def absent_from(files: Sequence[Opened], layout: Layout) -> list[int]:
    """Return the layout's channels that any of the files lacks."""
    held = [picks_of(file, layout) for file in files]
    return [row for row in range(len(layout.channels)) if any(row not in own for own in held)]


def getter(file: Opened, layout: Layout) -> Callable[..., FloatArray]:
    """Return a `get_data` for the layout's channels, with NaN for those that the file lacks."""
    picks = picks_of(file, layout)

    def get_data(content: Any, *span: int) -> FloatArray:
        options = {} if isinstance(content, mne.Evoked) else {"verbose": "error"}
        held = content.get_data(list(picks.values()), *span, **options)
        if len(picks) == len(layout.channels):
            return held
        whole = np.full((*held.shape[:-2], len(layout.channels), held.shape[-1]), np.nan)
        whole[..., list(picks), :] = held
        return whole

    return get_data


def origins_of(files: Sequence[Opened]) -> IntArray:
    """Return each continuous file's first position, and the one after the last file's end."""
    return np.cumsum([0, *(file.raw.n_times for file in files)])


def names_of(files: Sequence[Opened]) -> str:
    return listing((file.name for file in files), most=3)


def spans_of(is_marked: BoolArray) -> IntArray:
    """(n_spans, 2): the first sample of each marked span, and the one after its last."""
    return np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).reshape(-1, 2)


def touches(spans: np.ndarray, first: np.ndarray, last: np.ndarray) -> BoolArray:
    """Whether each interval from `first` to `last` meets any of the (n, 2) starts and stops."""
    n_begun = np.searchsorted(np.sort(spans[:, 0]), last, side="right")
    return n_begun > np.searchsorted(np.sort(spans[:, 1]), first, side="right")


def blocks(data_uv: StoredArray) -> Iterator[slice]:
    step = VALUES_PER_BLOCK // len(data_uv)
    return (slice(start, start + step) for start in range(0, data_uv.shape[1], step))


def cut(data_uv: np.ndarray, onsets: IntArray, first: int, last: int) -> np.ndarray:
    """Return the samples from `first` to `last` around each onset: (n, n_channels, n_times)."""
    windows = np.empty((len(onsets), len(data_uv), last - first + 1), data_uv.dtype)
    for window, onset in zip(windows, onsets, strict=True):
        window[:] = data_uv[:, onset + first : onset + last + 1]
    return windows


def bridge_missing(signal: Signal) -> dict[int, IntArray]:
    """Fill in what is no number, and return where: one NaN would spread through a filter."""
    missing = {}
    for channel, row in enumerate(signal.data_uv):
        if not (is_number := np.isfinite(row)).all():
            holes, known = np.flatnonzero(~is_number), np.flatnonzero(is_number)
            row[holes] = np.interp(holes, known, row[known]) if len(known) else 0
            parts = zip(signal.spans[:, 0], signal.stretches(), strict=True)
            missing[channel] = np.vstack([at + spans_of(~is_number[part]) for at, part in parts])
    return missing
