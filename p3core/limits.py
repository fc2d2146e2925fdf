"""The largest inputs that p3lab takes."""

from p3core.errors import P3labError

MAX_CHANNELS = 1024
MAX_SFREQ_HZ = 50_000
MIN_SFREQ_HZ = 50
MAX_EPOCH_MS = 10_000
MAX_SETTINGS_BYTES = 1_000_000


def check_signal_size(source: str, n_channels: int, sfreq: float) -> None:
    """Refuse a signal with too many channels, or a rate that no ERP study uses."""
    if not 1 <= n_channels <= MAX_CHANNELS:
        raise P3labError(
            f"{source} has {n_channels} channels; p3lab takes 1 to {MAX_CHANNELS}. "
            "Select fewer channels at the source."
        )
    if not MIN_SFREQ_HZ <= sfreq <= MAX_SFREQ_HZ:
        raise P3labError(
            f"{source} is sampled at {sfreq:g} Hz; p3lab takes {MIN_SFREQ_HZ} to {MAX_SFREQ_HZ} "
            "Hz. Set such a rate at the source."
        )
