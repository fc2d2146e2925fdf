"""What the engine returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from p3core.arrays import FloatArray
from p3core.settings import Interval
from p3core.signal.measures import RunningMean, mean_amplitude
from p3core.trials.behaviour import Outcome
from p3core.trials.task_record import PRESENTED_AGAIN


@dataclass(eq=False)
class Trial:
    """One stimulus. Its measures are None where the EEG does not cover them."""

    condition: str
    code: str
    onset_s: float
    """Since the first sample, gaps included."""
    sample: int | None
    """Index among the recorded samples."""
    reason: str | None = None
    """Why the trial is rejected, as 'rule: detail'."""
    gate: str | None = None
    """In a closed loop: 'high', 'low', 'control' or 'timeout'."""
    response_time_s: float | None = None
    outcome: Outcome | None = None
    p3_uv: float | None = None
    """Mean amplitude in the P3 window at the P3 channel."""
    template_score: float | None = None
    """0 is the mean standard of the template's people, and 1 their mean target."""
    waveform_uv: FloatArray | None = field(default=None, repr=False)
    """The epoch at the P3 channel, (n_times,)."""
    bands_uv: dict[str, float] = field(default_factory=dict)
    """Prestimulus amplitude of each band over the region."""
    channel_bands_uv: FloatArray | None = field(default=None, repr=False)
    """The same at every channel, (n_channels, n_bands)."""
    source: str = ""
    """The stream, trigger channel or table that its marker came from."""
    uncertainty_ms: float | None = None
    """How far from the true sample the onset may be, where the source tells."""
    fields: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Further columns of its row in a table of events or a log."""
    number: int | None = None
    """Its place in our presenter's schedule, from 1."""
    correct_key: str | None = None
    n_to_response: int | None = None
    """In epochs that are locked to the response, the samples from `sample` to the press."""

    @property
    def accepted(self) -> bool:
        return self.reason is None

    @property
    def is_superseded(self) -> bool:
        """Whether the trial was presented again, so that this showing counts for nothing."""
        return self.reason == PRESENTED_AGAIN


@dataclass(frozen=True, eq=False)
class ScoredEpoch:
    """A finished trial with its clean epoch, (n_channels, n_times), which is not kept for long."""

    trial: Trial
    epoch_uv: FloatArray | None


class ConditionAverage:
    """Running statistics over a condition's accepted trials."""

    def __init__(self, n_channels: int, times_ms: FloatArray, window_ms: Interval) -> None:
        self.n_presented = 0
        self.waveform = RunningMean((n_channels, len(times_ms)))
        """Its `mean` is the ERP in µV."""
        self.amplitude = RunningMean((n_channels,))
        """Its `mean` is the P3's mean amplitude, and its `standard_error` the SME, in µV."""
        self._times_ms = times_ms
        self._window_ms = window_ms

    @property
    def n_accepted(self) -> int:
        return self.waveform.count

    def add(self, epoch_uv: FloatArray) -> None:
        self.waveform.add(epoch_uv)
        self.amplitude.add(mean_amplitude(epoch_uv, self._times_ms, self._window_ms))

    def remove(self, epoch_uv: FloatArray) -> None:
        self.waveform.remove(epoch_uv)
        self.amplitude.remove(mean_amplitude(epoch_uv, self._times_ms, self._window_ms))
