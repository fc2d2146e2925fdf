"""The largest inputs that p3lab takes."""

from p3core.errors import P3labError

MAX_CHANNELS = 1024
MAX_SFREQ_HZ = 50_000
MIN_SFREQ_HZ = 50
MAX_EPOCH_MS = 10_000
MAX_EPOCH_VALUES = 20_000_000
MAX_RECORDING_BYTES = 100_000_000_000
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
            "Hz. Record at such a rate, or resample."
        )


def check_epoch_size(n_channels: int, sfreq: float, epoch_ms: tuple[float, float]) -> None:
    """Refuse epochs whose averages would fill the memory."""
    longest_ms = 1000 * MAX_EPOCH_VALUES / (n_channels * sfreq)
    if epoch_ms[1] - epoch_ms[0] > longest_ms:
        raise P3labError(
            f"With {n_channels} channels at {sfreq:g} Hz, an epoch may last {int(longest_ms)} ms "
            "at most. Choose a shorter --epoch, or a lower rate."
        )
