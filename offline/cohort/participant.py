"""One preprocessed participant. The data stay on disk until a method asks for them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import joblib
import mne
import numpy as np
from pandas import DataFrame

from offline.cohort.participants_table import MISSING_CELLS
from offline.preprocessing.result import Preprocessed, Quality, StoredArray
from p3core.arrays import FloatArray, IntArray
from p3core.channels import Layout, channel_key
from p3core.errors import P3labError, suggest
from p3core.positions import layout_to_info
from p3core.text.tables import column_key, parse_number
from p3core.trials.behaviour import Behaviour
from p3core.units import UV_PER_VOLT

_info_of = lru_cache(maxsize=2)(layout_to_info)


def seed_for(study_seed: int, participant_id: str) -> int:
    digest = hashlib.sha256(f"{study_seed} {participant_id}".encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


@dataclass(frozen=True)
class Participant:
    """Small enough to send to a worker. All of a cohort have the same channels and times."""

    id: str
    group: str
    """'all' where the study has no groups."""
    columns: dict[str, str]
    """The participant's row of the participants table, by `p3core.text.tables.column_key`."""
    conditions: tuple[str, ...]
    layout: Layout
    """The EEG channels, with positions, and the rate after resampling."""
    quality: Quality
    behaviour: Behaviour | None
    """Hits, d′ and RT over all presented trials; None where nobody was to press."""
    study_seed: int
    path: Path
    session: str = ""
    """Set where a study holds several sessions of each person; `id` then names both."""
    person_id: str = ""
    variant: str = ""
    """The recipe with whose own filters the data were made; '' for the study's."""

    @property
    def person(self) -> str:
        """The id that all of one person's sessions share."""
        return self.person_id or self.id

    @property
    def seed(self) -> int:
        """Depends on the study's seed and this participant's id, and on nobody else."""
        return seed_for(self.study_seed, self.id)

    @property
    def info(self) -> mne.Info:
        return _info_of(self.layout).copy()

    @property
    def times_ms(self) -> FloatArray:
        return np.array(self.stored().times_ms)

    def number(self, column: str) -> float | None:
        """Return a number from the participants table; None where the cell is empty."""
        if column_key(column) not in self.columns:
            raise P3labError(
                f"The participants table has no column '{column}'. {suggest(column, self.columns)}"
            )
        cell = self.columns[column_key(column)]
        number = parse_number(cell)
        if number is None and cell.casefold() not in MISSING_CELLS:
            raise P3labError(f"{self.id} has '{cell}' in the column '{column}'. Give a number.")
        return number

    def averages_uv(self) -> FloatArray:
        """(n_conditions, n_channels, n_times), in the order of `conditions`."""
        stored = self.stored()
        return np.array([stored.averages_uv[name] for name in self.conditions])[
            :, self._picks(stored)
        ]

    def averages(self) -> dict[str, mne.Evoked]:
        info, start_s = self.info, self.times_ms[0] / 1000
        return {
            name: mne.EvokedArray(
                average_uv / UV_PER_VOLT,
                info,
                start_s,
                comment=name,
                nave=self.quality.n_accepted[name],
                verbose="error",
            )
            for name, average_uv in zip(self.conditions, self.averages_uv(), strict=True)
        }

    def trials(self, *, accepted_only: bool = True) -> DataFrame:
        """Return a row per trial, in the order presented. Accepted rows match `epochs_uv`.

        Columns: run (from 1), onset (s in its run), trial_type, outcome ('hit', 'miss',
        'false_alarm', 'correct_rejection' or ''), response_time (s, or NaN), accepted, reason,
        and sample (the onset's index in `continuous`).
        """
        trials = self.stored().trials
        if trials is None:
            raise P3labError(f"{self.id} has averages only, and this step needs single trials.")
        return (trials[trials["accepted"]] if accepted_only else trials).reset_index(drop=True)

    def epochs_uv(
        self, condition: str | None = None, channels: Sequence[int] | None = None
    ) -> FloatArray:
        """(n_trials, n_channels, n_times): the accepted trials, or those of one condition."""
        return self._of_trials("epochs_uv", condition, channels)

    def cases_uv(self, condition: str) -> tuple[FloatArray, IntArray]:
        """Return the finest that there is of a condition, and how many trials each case holds.

        The cases are (n, n_channels, n_times): the accepted trials, or else the files' averages.
        """
        stored = self.stored()
        if stored.epochs_uv is not None:
            epochs_uv = self.epochs_uv(condition)
            return epochs_uv, np.ones(len(epochs_uv), np.int64)
        whole = stored.averages_uv[condition][np.newaxis], [self.quality.n_accepted[condition]]
        cases_uv, counts = stored.unpooled.get(condition, whole)
        return np.array(cases_uv[:, self._picks(stored)], np.float64), np.array(counts, np.int64)

    def prestimulus_uv(
        self, condition: str | None = None, channels: Sequence[int] | None = None
    ) -> FloatArray:
        """The unfiltered 500 ms before each accepted trial, at `quality.recorded_sfreq`."""
        return self._of_trials("prestimulus_uv", condition, channels)

    def epochs(self) -> mne.Epochs:
        """The accepted trials, with `trials()` as metadata."""
        trials = self.trials()
        codes = {name: code for code, name in enumerate(self.conditions, 1)}
        events, volts = self.events(), self.epochs_uv()
        volts *= 1 / UV_PER_VOLT
        # MNE refuses two events on one sample, so the later of them moves on by one.
        steps = np.arange(len(events))
        if len(np.unique(events[:, 0])) < len(events):
            events[:, 0] = np.maximum.accumulate(events[:, 0] - steps) + steps
        return mne.EpochsArray(
            volts,
            self.info,
            events,
            self.times_ms[0] / 1000,
            codes,
            metadata=trials,
            verbose="error",
        )

    def events(self, condition: str | None = None) -> IntArray:
        """MNE events of the accepted trials; a code is the place in `conditions`, from 1."""
        trials = self.trials()
        if condition is not None:
            trials = trials[trials["trial_type"] == condition]
        events = np.zeros((len(trials), 3), dtype=np.int64)
        events[:, 0] = trials["sample"]
        events[:, 2] = [self.conditions.index(name) + 1 for name in trials["trial_type"]]
        return events

    def continuous_uv(self, channels: Sequence[int] | None = None) -> StoredArray:
        """(n_channels, n_samples) of `continuous`, in single precision."""
        stored = self.stored()
        return np.asarray(self._kept(stored, "continuous_uv")[self._picks(stored, channels)])

    def continuous(self) -> mne.io.RawArray:
        """The filtered and corrected runs, end to end, with 'BAD boundary' at each join."""
        stored = self.stored()
        data_uv = self._kept(stored, "continuous_uv")[self._picks(stored)]
        volts = np.divide(data_uv, UV_PER_VOLT, dtype=np.float64)
        raw = mne.io.RawArray(volts, self.info, verbose="error")
        joins_s = np.array(stored.joins) / self.layout.sfreq
        return raw.set_annotations(mne.Annotations(joins_s, 0, "BAD boundary"), verbose="error")

    def stored(self) -> Preprocessed:
        """Mapped from disk. Its channels may be more than `layout`'s, or in another order."""
        stored = joblib.load(self.path, mmap_mode="r")
        return stored.variants[self.variant] if self.variant else stored

    def filtered_as(self, variant: str) -> "Participant":
        if variant == self.variant:
            return self
        other = replace(self, variant=variant)
        return replace(other, quality=other.stored().quality)

    def _picks(self, stored: Preprocessed, channels: Sequence[int] | None = None) -> list[int]:
        picks = list(range(len(self.layout.names)))
        if stored.layout.names != self.layout.names:
            keys = [channel_key(name) for name in stored.layout.names]
            picks = [keys.index(channel_key(name)) for name in self.layout.names]
        return picks if channels is None else [picks[at] for at in channels]

    def _kept(self, stored: Preprocessed, name: str) -> StoredArray:
        if getattr(stored, name) is None:
            raise P3labError(
                f"This step needs {name.removesuffix('_uv')} data, but the files of {self.id} "
                f"hold {self.quality.level}, or the recipe does not list that need."
            )
        return getattr(stored, name)

    def _of_trials(
        self, name: str, condition: str | None, channels: Sequence[int] | None
    ) -> FloatArray:
        stored = self.stored()
        data_uv = self._kept(stored, name)
        picks = self._picks(stored, channels)
        if stored.epoch_channels is not None:
            picks = list(map(stored.epoch_channels.index, picks))
        if picks != list(range(data_uv.shape[1])):
            data_uv = data_uv.take(picks, axis=1)
        if condition is not None:
            assert stored.trials is not None
            types = stored.trials["trial_type"].to_numpy()[stored.trials["accepted"].to_numpy()]
            data_uv = data_uv[types == condition]
        return np.array(data_uv, dtype=np.float64, order="C")
