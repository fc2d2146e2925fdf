"""Time intervals as the public functions take them: in seconds, like MNE."""

import numpy as np

from p3core.errors import P3labError
from p3core.limits import MAX_EPOCH_MS
from p3core.settings import Interval


def interval_ms(interval_s: Interval, name: str) -> Interval:
    """Check the argument `name`, and convert it to milliseconds."""
    try:
        start_ms, end_ms = (1000 * np.asarray(interval_s, dtype=float).reshape(2)).tolist()
    except (TypeError, ValueError):
        start_ms = end_ms = np.nan
    if not -MAX_EPOCH_MS <= start_ms < end_ms <= MAX_EPOCH_MS:
        raise P3labError(
            f"{name} must be (start, end) in seconds, within {MAX_EPOCH_MS // 1000} s of the "
            f"event and with the start first, but is {interval_s!r}."
        )
    return start_ms, end_ms
