"""A template: what a target adds to the EEG in a lab's earlier participants, and their noise.

It holds the pattern and the noise, not the weights. So the weights can be found for whichever of
its channels a later recording has.
"""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from p3core.arrays import FloatArray, Interval
from p3core.errors import P3labError
from p3core.limits import MAX_EPOCH_MS
from p3core.text.settings_file import read_json

TEMPLATE_FILE = "template.json"
MOST_CHANNELS = 128
_MOST_BYTES = 5_000_000
_SHRINKAGE = 0.2  # Of the mean variance. It keeps the weights steady with few people.
_LARGEST_VALUE = 1e6
_REMEDY = f"Give the {TEMPLATE_FILE} that a study with the recipe 'template' wrote."

Matrix = tuple[tuple[float, ...], ...]


class Template(BaseModel):
    """Amplitudes are means over time bins, less the baseline's."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1]
    conditions: tuple[str, str]
    """The target's and the standard's names in the study."""
    n_people: int = Field(ge=1)
    people: tuple[str, ...]
    """The `person_key` of their ids, file names and stimulus times, so that it can be passed on."""
    channels: tuple[str, ...] = Field(min_length=1, max_length=MOST_CHANNELS)
    reference: tuple[str, ...]
    """As a study's setting."""
    recorded_reference: str = ""
    """The electrode against which the EEG was recorded, if the files said so."""
    highpass_hz: float = Field(ge=0)
    lowpass_hz: float = Field(ge=0)
    baseline_ms: Interval
    bin_edges_ms: tuple[float, ...] = Field(min_length=2, max_length=41)
    pattern_uv: Matrix
    """Target minus standard, (n_channels, n_bins)."""
    standard_uv: Matrix
    spatial_noise: Matrix
    """The noise's covariance is the Kronecker product of this and `temporal_noise`."""
    temporal_noise: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        n_channels, n_bins = len(self.channels), len(self.bin_edges_ms) - 1
        waves = np.array([self.pattern_uv, self.standard_uv])
        noises = [np.array(self.spatial_noise), np.array(self.temporal_noise)]
        start_ms, end_ms = self.epoch_ms
        is_sound = (
            waves.shape == (2, n_channels, n_bins)
            and [noise.shape for noise in noises] == [(n_channels,) * 2, (n_bins,) * 2]
            and all(np.abs(values).max() < _LARGEST_VALUE for values in (waves, *noises))
            and all(np.diag(one).min() >= 0 < np.trace(one) for one in noises)
            and all(np.linalg.eigvalsh(one)[0] > -1e-3 * np.trace(one) for one in noises)
            and np.diff([self.baseline_ms, self.bin_edges_ms[:2]]).min() >= 20
            and np.diff(self.bin_edges_ms).min() >= 20
            and -MAX_EPOCH_MS / 2 <= start_ms <= 0 <= self.bin_edges_ms[0]
            and self.baseline_ms[1] <= self.bin_edges_ms[0] < end_ms <= MAX_EPOCH_MS / 2
            and waves[0].any()
        )
        if not is_sound:
            raise ValueError(f"the template's numbers do not fit together. {_REMEDY}")
        return self

    @property
    def epoch_ms(self) -> Interval:
        return self.baseline_ms[0], self.bin_edges_ms[-1]

    def weights(self, rows: Sequence[int]) -> tuple[FloatArray, float]:
        """Return the LDA for some of the channels: weights (n_rows, n_bins), and an offset.

        The earlier participants' mean standard scores 0, and their mean target 1.
        """
        pattern_uv = np.array(self.pattern_uv)[list(rows)]
        in_space, space = np.linalg.eigh(np.array(self.spatial_noise)[np.ix_(rows, rows)])
        in_time, time = np.linalg.eigh(np.array(self.temporal_noise))
        variances = np.outer(in_space.clip(0), in_time.clip(0))
        variances += _SHRINKAGE * variances.mean() or 1
        weights = space @ (space.T @ pattern_uv @ time / variances) @ time.T
        weights /= np.vdot(weights, pattern_uv) or 1
        return weights, -float(np.vdot(weights, np.array(self.standard_uv)[list(rows)]))

    def training_warning(self, names: Iterable[str], onsets_s: Iterable[float] = ()) -> str | None:
        """Say so if an id, a file's name or the stimuli's times are known from the training."""
        known = next((f"'{name}'" for name in names if _keys_of(name) & set(self.people)), None)
        if not known and (timing := timing_name(onsets_s)) and person_key(timing) in self.people:
            known = "A recording with exactly these stimulus times"
        return known and (
            f"{known} was in the template's own training. If this is the same person, the "
            "answers look better than they are, and their 5 % limit does not hold. Use a template "
            "that was learned without this person."
        )


def binning(times_ms: FloatArray, baseline_ms: Interval, edges_ms: Sequence[float]) -> FloatArray:
    """Return (n_times, n_bins), which takes an epoch to its bin means less the baseline.

    A sample counts by how much of it lies in a bin, so that all rates give the same means.
    """
    half_ms = (times_ms[1] - times_ms[0]) / 2
    starts_ms, ends_ms = [baseline_ms[0], *edges_ms[:-1]], [baseline_ms[1], *edges_ms[1:]]
    column_ms = times_ms[:, np.newaxis]
    shares = np.minimum(column_ms + half_ms, ends_ms) - np.maximum(column_ms - half_ms, starts_ms)
    means = shares.clip(0) / shares.clip(0).sum(axis=0)
    return means[:, 1:] - means[:, :1]


def person_key(name: str) -> str:
    """Return what 'sub-07', 'Sub_07' and '07' share, as a short digest."""
    plain = re.sub(r"[\W_]+", "", re.sub(r"^sub[-_]", "", name.strip().casefold()))
    return hashlib.sha256(plain.encode(errors="replace")).hexdigest()[:12]


def timing_name(onsets_s: Iterable[float]) -> str:
    """Return what tells a recording from others, whatever its file is called."""
    return "x".join(f"{1000 * onset_s:.0f}" for onset_s in onsets_s)


def _keys_of(name: str) -> set[str]:
    """Return a name's keys with any number of leading zeros, since 7 may have been typed as 07."""
    if number := re.fullmatch(r"(\D*)0*(\d+)", name.strip()):
        spellings = [number[1] + "0" * n_zeros + number[2] for n_zeros in range(4)]
        return set(map(person_key, [name, *spellings]))
    return {person_key(name)} if name else set()


def read_template(path: Path) -> Template:
    """`path` may also be a study's folder of results, or the recipe's folder in it."""
    inside = (path / TEMPLATE_FILE, path / "template" / TEMPLATE_FILE)
    path = next((file for file in inside if file.is_file()), path)
    if not path.is_file():
        raise P3labError(f"There is no template at {path}. {_REMEDY}")
    damage = f"is no template, or is damaged. {_REMEDY}"
    return read_json(Template, path, max_bytes=_MOST_BYTES, damage=damage)


def as_template(value: Any) -> Any:
    """Read a setting that names a file."""
    if not isinstance(value, str | Path):
        return value
    try:
        return read_template(Path(value)) if value else None
    except P3labError as error:
        raise ValueError(str(error)) from None


def with_template_read(analysis: dict[str, Any]) -> dict[str, Any]:
    """Put the template in its path's place, so that a recording keeps what it was started with."""
    if not (isinstance(path := analysis.get("template"), str) and path):
        return analysis
    return analysis | {"template": read_template(Path(path)).model_dump(mode="json")}


def with_template_beside(analysis: Any, folder: Path) -> Any:
    """Let a template's path in a table of settings start at the folder of the table's file."""
    if not isinstance(analysis, dict):
        return analysis
    return {
        name: str(folder / value.replace("\\", "/"))
        if name.strip().casefold() == "template" and value and isinstance(value, str)
        else value
        for name, value in analysis.items()
    }
