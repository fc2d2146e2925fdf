"""What preprocessing leaves of one participant."""

import pickle
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from p3core.arrays import FloatArray, IntArray
from p3core.channels import Layout, locate_channel
from p3core.trials.behaviour import Behaviour

StoredArray = NDArray[np.float32]

_MAPPED = ("epochs_uv", "prestimulus_uv", "continuous_uv", "unfiltered_uv", "variants")


@dataclass(frozen=True)
class Quality:
    level: str
    """What the files held: 'continuous', 'epochs' or 'averages'."""
    recorded_sfreq: float
    n_presented: dict[str, int]
    n_accepted: dict[str, int]
    rejections: dict[str, int] = field(default_factory=dict)
    """Trials by the rule that rejected them."""
    interpolated: tuple[str, ...] = ()
    ocular: str = "none"
    """What was really done: 'none', 'reject', 'Gratton', 'RAAA', 'AAA', 'ICA' or 'ICLabel'."""
    ocular_detail: str = ""
    notes: tuple[str, ...] = ()
    """Warnings. One that concerns a single file starts with its name."""
    bad_channels: dict[str, str] = field(default_factory=dict)
    """Why each is bad."""
    n_misses_averaged: dict[str, int] = field(default_factory=dict)
    """By condition, the missed trials among the accepted."""
    filter_loss_percent: float = 0.0
    """What the filters take off a model P3."""
    typical_sd_uv: float | None = None
    """Of the recorded EEG within a second, as the median over the task and the channels."""
    junk_s: float = 0.0
    """How much of the task was cut out as railed or absurd."""
    unassigned: dict[str, int] = field(default_factory=dict)
    """Counts of the markers that are neither a condition's, nor presses, nor the presenter's."""
    skipped: tuple[str, ...] = ()
    """Settings of [preprocessing] that these files could not take."""
    log_reports: tuple[str, ...] = ()
    """What was matched and left over in each stimulus program's log."""


@dataclass(frozen=True)
class Overview:
    """One whole file, as recorded."""

    name: str
    names: tuple[str, ...]
    bin_s: float
    range_uv: StoredArray
    """(n_channels, n_bins): the highest minus the lowest voltage."""
    used_s: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    """(n, 2): the start and end of each stretch that was analysed."""
    junk_s: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    """(n, 2): those of each stretch of the task that was railed or absurd."""


@dataclass(frozen=True)
class Component:
    """An independent component. They are numbered from 1, the largest first."""

    number: int
    kind: str
    """'ocular', 'cardiac', another of ICLabel's classes, or ''."""
    is_removed: bool
    why: str
    variance_percent: float
    pattern: FloatArray
    """(n_eeg,): µV per SD of the component, before re-referencing."""
    wave: StoredArray
    """Its first seconds, in SDs."""
    wave_sfreq: float


@dataclass(frozen=True)
class Review:
    """What a person needs to check the cleaning."""

    overviews: tuple[Overview, ...] = ()
    components: tuple[Component, ...] = ()


@dataclass(frozen=True)
class Preprocessed:
    """EEG channels only, in µV. Single trials are the accepted ones, in the order presented."""

    layout: Layout
    times_ms: FloatArray
    averages_uv: dict[str, FloatArray]
    """(n_channels, n_times) by condition."""
    quality: Quality
    contrast: tuple[str, str] | None = None
    """As the recording announces it."""
    behaviour: Behaviour | None = None
    trials: DataFrame | None = None
    epochs_uv: StoredArray | None = None
    prestimulus_uv: StoredArray | None = None
    continuous_uv: StoredArray | None = None
    """The task alone: what lies outside it, or is railed or absurd, is cut out."""
    joins: tuple[int, ...] = ()
    """The samples of `continuous_uv` that do not follow the one before."""
    unfiltered_uv: StoredArray | None = None
    """Like `continuous_uv`, but only resampled. Each stretch has an offset of its own."""
    unusable: IntArray = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """(n, 2): start and stop in `continuous_uv` of what is marked bad, or held missing values."""
    press_samples: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    """Every press that lies in `continuous_uv`."""
    review: Review | None = None
    variants: dict[str, "Preprocessed"] = field(default_factory=dict)
    """The same recordings under each recipe's own filters, by its name."""
    failed_variants: dict[str, str] = field(default_factory=dict)
    """Why a recipe's own filters left too little, by its name."""
    blanks_uv: dict[str, StoredArray] = field(default_factory=dict)
    """By gate level, the clean epochs at a closed loop's moments with no stimulus."""
    unlisted_samples: dict[str, IntArray] = field(default_factory=dict)
    """By kind, the stimuli in no condition that lie in `continuous_uv`."""
    unpooled: dict[str, tuple[StoredArray, IntArray]] = field(default_factory=dict)
    """For a condition that pools several of the files' averages: those, and their trials."""
    epoch_channels: tuple[int, ...] | None = None
    """Which of the layout's channels `epochs_uv` holds, if not all."""

    def for_scoring(self, channels: Collection[str]) -> "Preprocessed":
        """Keep the averages, and the single trials of those `channels` that are there."""
        assert self.trials is not None
        assert self.epochs_uv is not None
        found = (locate_channel(self.layout.names, name) for name in channels)
        rows = sorted({at for at in found if at is not None})
        return Preprocessed(
            self.layout, self.times_ms, self.averages_uv, self.quality, self.contrast,
            self.behaviour, self.trials[["trial_type", "accepted"]], self.epochs_uv.take(rows, 1),
            epoch_channels=tuple(rows),
        )  # fmt: skip

    def stimulus_samples(self) -> dict[str, IntArray]:
        """Return where every stimulus lies: by condition, and then by kind for those in none."""
        assert self.trials is not None
        placed = self.trials[self.trials["sample"] >= 0]
        samples, kinds = placed["sample"].to_numpy(), placed["trial_type"].to_numpy()
        listed = {name: samples[kinds == name] for name in self.averages_uv}
        return listed | {kind: np.asarray(own) for kind, own in self.unlisted_samples.items()}

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        """Leave joblib only the arrays that it maps from disk: it is slow with the rest."""
        small = dict(vars(self))
        large = {name: small.pop(name) for name in _MAPPED}
        return pickle.dumps(small), large

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        vars(self).update(pickle.loads(state[0]), **state[1])
