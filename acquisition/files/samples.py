"""Where a file's samples are, so that a long recording can be read a piece at a time."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from p3core.errors import P3labError

logger = logging.getLogger(__name__)

MAX_WHOLE_FILE_BYTES = 2_000_000_000
"""For formats that can only be read at once."""
MAX_HEADER_BYTES = 20_000_000
VALUES_PER_PIECE = 2_000_000


class Samples(Protocol):
    @property
    def n_times(self) -> int: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return (n_channels, stop - start) values as they are stored."""


@dataclass(frozen=True)
class ArraySamples:
    values: np.ndarray

    @property
    def n_times(self) -> int:
        return self.values.shape[1]

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.values[:, start:stop]


@dataclass(frozen=True)
class BinarySamples:
    """Blocks, each with `block_length` samples of every stored channel in turn."""

    path: Path
    dtype: str
    n_stored: int
    n_times: int
    first_byte: int = 0
    block_length: int = 1
    n_used: int | None = None
    """The leading channels that count; by default all."""

    def read(self, start: int, stop: int) -> np.ndarray:
        length = self.block_length
        shape = (self.n_times // length, self.n_stored, length)
        blocks = np.memmap(self.path, self.dtype, "r", self.first_byte, shape)
        first = start // length
        wanted = blocks[first : -(-stop // length), : self.n_used].transpose(1, 0, 2)
        rows = wanted.reshape(len(wanted), -1)
        return np.array(rows[:, start - first * length : stop - first * length])


def pieces(start: int, stop: int, n_channels: int) -> Iterator[tuple[int, int]]:
    """Split a span of samples into spans that are small in memory."""
    step = max(1, VALUES_PER_PIECE // n_channels)
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def whole_samples(path: Path, n_bytes: int, bytes_per_sample: int, n_declared: int = 0) -> int:
    """Return how many samples to read, and warn if the header promised another number."""
    n_found, n_spare_bytes = divmod(max(n_bytes, 0), bytes_per_sample)
    if n_declared > n_found:
        logger.warning(
            f"{path.name} is cut short: it holds {n_found} of its {n_declared} samples. "
            "Copy it again if you can."
        )
    elif 0 < n_declared < n_found:
        logger.warning(
            f"{path.name} has room for {n_found} samples, but its header declares {n_declared}. "
            "Only those are read."
        )
        return n_declared
    elif n_spare_bytes:
        logger.warning(
            f"{path.name} ends inside a sample: it is cut short, or its header is not its own."
        )
    return n_found


def check_file_size(path: Path, max_bytes: int = MAX_WHOLE_FILE_BYTES) -> None:
    """Refuse a file, or a folder of files, that is too large for its reader."""
    files = path.iterdir() if path.is_dir() else [path]
    if sum(file.stat().st_size for file in files) > max_bytes:
        raise P3labError(
            f"{path} is larger than the {max_bytes / 1e9:g} GB that p3lab reads in this format. "
            "Save it in parts, or as binary BrainVision or EDF."
        )
