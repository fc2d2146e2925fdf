"""Real recordings as the ongoing activity into which a cohort's responses are laid."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np

from acquisition.files.reading import read_recording
from p3core.arrays import FloatArray
from p3core.channels import Channel, Layout
from p3core.errors import P3labError
from p3core.positions import info_to_layout, with_positions
from p3core.units import UV_PER_VOLT

logger = logging.getLogger(__name__)

REAL_NOISE_ONLY = dict.fromkeys(
    ("sensor_noise_uv", "mains_uv", "blinks_per_minute", "saccades_per_minute", "ecg_uv"), 0.0
)
"""Traits for what a real recording brings along itself."""

_SHORTEST_S = 20
_FEWEST_STIMULI = 20
_END_S = 10
"""How far from a recording's end its padding is looked for."""


@dataclass(frozen=True)
class Background:
    """One real recording. Its own markers are not used."""

    path: Path
    raw: mne.io.BaseRaw
    layout: Layout
    """With the cohort's sampling rate."""
    duration_s: float

    @property
    def simulated_channels(self) -> list[Channel]:
        """No response can be computed for an EEG channel whose position is unknown."""
        return [
            each if each.position_m or each.kind != "eeg" else replace(each, kind="misc")
            for each in self.layout.channels
        ]

    def samples_uv(self, n_times: int, start_share: float) -> FloatArray:
        """Return (n_channels, n_times). Past its end, the recording goes on backwards."""
        raw = self.raw.copy().crop(tmax=self.duration_s, include_tmax=False)
        if raw.info["sfreq"] != self.layout.sfreq:
            raw.load_data(verbose="error").resample(self.layout.sfreq, verbose="error")
        data_uv = raw.get_data(self.layout.names) * UV_PER_VOLT
        start = round(start_share * data_uv.shape[1])
        n_missing = max(start + n_times - data_uv.shape[1], 0)
        return np.pad(data_uv, ((0, 0), (0, n_missing)), "reflect")[:, start : start + n_times]


def open_background(path: Path, cap: str | None, sfreq: float | None) -> Background:
    raw = read_recording(path, montage=cap)
    channels = with_positions(info_to_layout(raw.info)).channels
    if not any(each.position_m for each in channels):
        raise P3labError(
            f"No EEG channel of {path.name} has a known position, so no response can be laid "
            "into it. Name its cap, or a table of positions, with --cap."
        )
    # Many files are filled up to a whole block with a constant.
    start = max(raw.n_times - round(_END_S * raw.info["sfreq"]), 0)
    changes = np.flatnonzero(np.diff(raw.get_data("eeg", start)).any(axis=0))
    duration_s = (start + changes.max(initial=0)) / raw.info["sfreq"]
    if duration_s < _SHORTEST_S:
        raise P3labError(
            f"{path.name} holds {duration_s:.0f} s of EEG, and a background needs {_SHORTEST_S} s. "
            "Move the file out of the folder."
        )
    kept = tuple(each for each in channels if each.kind != "stim")
    return Background(path, raw, Layout(sfreq or raw.info["sfreq"], kept), duration_s)


def warn_of_own_stimuli(backgrounds: Sequence[Background]) -> None:
    if n_marked := sum(len(each.raw.annotations) >= _FEWEST_STIMULI for each in backgrounds):
        logger.warning(
            f"{n_marked} of the background recordings have markers, so they may hold responses to "
            "stimuli of their own. At a similar pace, those do not average out. Use resting EEG, "
            "or vary the pace with --soa-jitter 200."
        )


def warn_of_mixed_caps(backgrounds: Sequence[Background]) -> None:
    first = backgrounds[0]
    for other in backgrounds:
        if (set(other.layout.names), other.layout.sfreq) != (
            set(first.layout.names),
            first.layout.sfreq,
        ):
            logger.warning(
                f"{first.path.name} and {other.path.name} differ in their channels or rate, so "
                "the cohort's files do too. For one cap, keep only its recordings in the folder."
            )
            return


def warn_of_reuse(backgrounds: Sequence[Background], n_people: int, task_s: float) -> None:
    if n_people > len(backgrounds):
        logger.warning(
            f"The cohort has {n_people} people, and there are {len(backgrounds)} background "
            "recordings, so some are used again. Reused noise is not independent: the cohort can "
            "show more than that many real people would. Add recordings, or choose fewer people."
        )
    if n_short := sum(each.duration_s < task_s for each in backgrounds):
        logger.warning(
            f"The task takes {task_s:.0f} s, and {n_short} of the background recordings are "
            "shorter, so they are repeated backwards. Reused noise is not independent. Use longer "
            "recordings, or choose fewer --trials."
        )
