"""What a reader hands over, and a participant's runs laid end to end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import mne
import numpy as np

from offline.preprocessing.result import StoredArray
from p3core.arrays import IntArray
from p3core.channels import Layout, channel_key, locate_channel
from p3core.errors import P3labError, listing
from p3core.events import Marker
from p3core.limits import check_signal_size
from p3core.positions import info_to_layout, with_positions
from p3core.units import UV_PER_VOLT

VALUES_PER_BLOCK = 1_000_000


@dataclass(frozen=True)
class Opened:
    """One file. Markers and breaks belong to continuous data."""

    name: str
    content: mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]
    markers: Sequence[Marker] = ()
    breaks: Sequence[int] = ()
    warnings: Sequence[str] = ()

    @property
    def info(self) -> mne.Info:
        return (self.content[0] if isinstance(self.content, list) else self.content).info

    @property
    def level(self) -> str:
        if isinstance(self.content, list):
            return "averages"
        return "continuous" if isinstance(self.content, mne.io.BaseRaw) else "epochs"


@dataclass(frozen=True)
class Signal:
    """EEG, EOG and ECG in µV. Single precision halves the memory that a long recording takes."""

    layout: Layout
    data_uv: StoredArray
    edges: IntArray
    """Unbroken stretches run from one edge to the next; the first is 0, the last n_samples."""
    missing: dict[int, IntArray] = field(default_factory=dict)
    """By channel, the samples that held no number and were bridged."""

    def stretches(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.edges))

    def is_unbroken(self, first: IntArray, last: IntArray) -> np.ndarray:
        """Whether the samples from `first` to `last` all lie in one stretch."""
        begins, ends = (np.searchsorted(self.edges, at, side="right") for at in (first, last))
        return (begins == ends) & (first >= 0) & (last < self.edges[-1])


def shared_layout(files: Sequence[Opened], dropped: Sequence[str]) -> Layout:
    """Return the channels that are used, which every file must hold at the same rate."""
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
    return layout


def picks_of(file: Opened, layout: Layout) -> list[int]:
    names = file.info["ch_names"]
    by_key = {channel_key(name): index for index, name in enumerate(names)}
    if absent := [name for name in layout.names if channel_key(name) not in by_key]:
        raise P3labError(
            f"{file.name} lacks {listing(absent)}, which the participant's first file has. "
            "List them in preprocessing.drop_channels."
        )
    return [
        names.index(name) if name in names else by_key[channel_key(name)] for name in layout.names
    ]


def join_runs(runs: Sequence[Opened], layout: Layout, *, keeps_offset: bool) -> Signal:
    raws = [run.content for run in runs if isinstance(run.content, mne.io.BaseRaw)]
    data_uv = np.empty((len(layout.channels), sum(raw.n_times for raw in raws)), np.float32)
    step = VALUES_PER_BLOCK // len(layout.channels)
    edges = [0]
    for run, raw in zip(runs, raws, strict=True):
        picks, origin = picks_of(run, layout), edges[-1]
        # A DC amplifier's offset of some 100 mV would use up the digits of single precision.
        offsets = 0 if keeps_offset else np.nan_to_num(raw.get_data(picks, 0, 1, verbose="error"))
        for start in range(0, raw.n_times, step):
            block = raw.get_data(picks, start, min(start + step, raw.n_times), verbose="error")
            at = origin + start
            data_uv[:, at : at + block.shape[1]] = (block - offsets) * UV_PER_VOLT
        edges += [origin + at for at in (*run.breaks, raw.n_times)]
    return Signal(layout, data_uv, np.unique(edges), _bridge_missing(data_uv))


def blocks(data_uv: StoredArray) -> Iterator[slice]:
    step = VALUES_PER_BLOCK // len(data_uv)
    return (slice(start, start + step) for start in range(0, data_uv.shape[1], step))


def cut(data_uv: np.ndarray, onsets: IntArray, first: int, last: int) -> np.ndarray:
    """Return the samples from `first` to `last` around each onset: (n, n_channels, n_times)."""
    windows = np.empty((len(onsets), len(data_uv), last - first + 1), data_uv.dtype)
    for window, onset in zip(windows, onsets, strict=True):
        window[:] = data_uv[:, onset + first : onset + last + 1]
    return windows


def _bridge_missing(data_uv: StoredArray) -> dict[int, IntArray]:
    """One NaN would spread through a filter to the whole recording."""
    missing = {}
    for channel, row in enumerate(data_uv):
        if not (is_number := np.isfinite(row)).all():
            missing[channel], known = np.flatnonzero(~is_number), np.flatnonzero(is_number)
            row[~is_number] = np.interp(missing[channel], known, row[known]) if len(known) else 0
    return missing
