"""What preprocessing leaves of one participant."""

import pickle
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from p3core.arrays import FloatArray
from p3core.behaviour import Behaviour
from p3core.channels import Layout

StoredArray = NDArray[np.float32]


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
    """What was really done: 'none', 'reject', 'Gratton', 'RAAA', 'AAA' or 'ICA'."""
    ocular_detail: str = ""
    notes: tuple[str, ...] = ()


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
    joins: tuple[int, ...] = ()
    """The samples of `continuous_uv` at which a run starts, or a break ends."""

    def __getstate__(self) -> tuple[bytes, dict[str, StoredArray | None]]:
        """Leave joblib only the arrays that it maps from disk: it is slow with the rest."""
        small = dict(vars(self))
        large = {name: small.pop(name) for name in ("epochs_uv", "prestimulus_uv", "continuous_uv")}
        return pickle.dumps(small), large

    def __setstate__(self, state: tuple[bytes, dict[str, StoredArray | None]]) -> None:
        vars(self).update(pickle.loads(state[0]), **state[1])
