"""What a recording, live or stored, hands to the analysis."""

from dataclasses import dataclass

from p3core.arrays import FloatArray
from p3core.events import Marker

LATEST_MARKER_S = 30
"""How long after its data a marker still gets its epoch."""


@dataclass(frozen=True)
class Gap:
    """The next sample does not follow the last one."""


@dataclass(frozen=True)
class BadStretch:
    """Samples that a file marks as bad, from `first` to `last`."""

    label: str
    first: float
    last: float


FeedItem = FloatArray | Gap | Marker
"""Samples are (n_channels, n_times) in µV."""


@dataclass
class StreamHealth:
    name: str
    nominal_sfreq: float
    amplifier: str = ""
    measured_sfreq: float | None = None
    """From the timestamps; None for a file without them."""
    jitter_ms: float | None = None
    """Scatter of the timestamps around their fitted line."""
    n_samples: int = 0
    n_gaps: int = 0
    lost_s: float = 0.0
