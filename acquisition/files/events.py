"""A `Raw`'s annotations as markers and breaks."""

import mne
import numpy as np

from p3core.arrays import FloatArray
from p3core.events import Marker

BOUNDARY = ("BAD boundary", "EDGE boundary")
"""The pair of annotations at which MNE neither epochs nor filters across."""


def annotation_positions(raw: mne.io.BaseRaw) -> FloatArray:
    """Return each annotation's fractional index among the samples."""
    return np.asarray((raw.annotations.onset - raw.first_time) * raw.info["sfreq"])


def raw_markers(raw: mne.io.BaseRaw) -> list[Marker]:
    """Return the annotations other than boundaries, in order of time."""
    sfreq = raw.info["sfreq"]
    return [
        Marker(str(code), position / sfreq, position)
        for position, code in zip(
            annotation_positions(raw).tolist(), raw.annotations.description, strict=True
        )
        if code not in BOUNDARY
    ]


def raw_breaks(raw: mne.io.BaseRaw) -> list[int]:
    """Return the indices of the samples that do not follow the one before."""
    is_boundary = np.isin(raw.annotations.description.tolist(), BOUNDARY)
    indices = {round(position) for position in annotation_positions(raw)[is_boundary].tolist()}
    return sorted(index for index in indices if 0 < index < raw.n_times)
