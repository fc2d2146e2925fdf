"""Events in a trigger channel, whose idle level need not be zero."""

from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from p3core.arrays import IntArray

# Codes that are held until the next one must alternate, so none of them gets such a share.
_IDLE_SHARE = 0.75
_CODE_BYTE = 0xFF


class TriggerDecoder:
    """Finds changes of level in consecutive chunks; the result does not depend on their sizes."""

    def __init__(self, mask: int = -1) -> None:
        self._mask = mask
        self._dwell: Counter[int] = Counter()
        self._level: int | None = None
        self._level_start = self._n_seen = 0

    def expect(self, levels: IntArray) -> None:
        """Learn the idle level beforehand, where the whole channel is at hand."""
        self._dwell.update(dict(zip(*np.unique(levels, return_counts=True), strict=True)))
        self._level = self._idle_level()

    def levels(self, values: ArrayLike) -> IntArray:
        """Negative and missing values are how connectors say that nothing happened."""
        values = np.nan_to_num(np.asarray(values, dtype=np.float64), nan=0, posinf=0, neginf=0)
        return np.rint(np.clip(values, 0, 2**53)).astype(np.int64) & self._mask

    def decode(self, values: ArrayLike) -> list[tuple[int, str]]:
        """Return (sample, code) of each onset. Samples count from the first call."""
        levels = self.levels(values)
        if not len(levels):
            return []
        level = int(levels[0]) if self._level is None else self._level
        events = []
        for index in np.flatnonzero(np.diff(levels, prepend=level)).tolist():
            sample = self._n_seen + index
            self._dwell[level] += sample - self._level_start
            level, self._level_start = int(levels[index]), sample
            idle = self._idle_level()
            # Unconnected lines above the code's byte are often pulled up.
            if level != idle and (code := level & ~(idle & ~_CODE_BYTE)):
                events.append((sample, str(code)))
        self._level = level
        self._n_seen += len(levels)
        return events

    def _idle_level(self) -> int:
        level, n_samples = max(self._dwell.items(), key=lambda item: item[1], default=(0, 0))
        return int(level) if n_samples > _IDLE_SHARE * self._dwell.total() else 0


def trigger_events(values: ArrayLike, mask: int = -1) -> list[tuple[int, str]]:
    """Return (sample, code) for a whole trigger channel. `mask` selects the bits that count."""
    decoder = TriggerDecoder(mask)
    decoder.expect(decoder.levels(values))
    return decoder.decode(values)
