"""The user's say in how a stream or file is read."""

from p3core.settings import Settings


class ReadOptions(Settings):
    eeg: str | None = None
    """The EEG stream's name, where there are several."""
    markers: tuple[str, ...] = ()
    """The marker streams' names; by default all."""
    amplifier: str | None = None
    """'brainamp', 'nuamps' or 'egi'; by default recognised from the stream's description."""
    montage: str | None = None
    """A packaged cap's name, or the path of a table with labels and positions."""
    unit: str | None = None
    """The unit of the stored values, where the source names none or a wrong one."""
    filter_delay_ms: float | None = None
    """By how much a stream's EEG lags its stamps, in place of what its profile says."""
