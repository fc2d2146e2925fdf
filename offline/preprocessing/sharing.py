"""Steps that several analyses of the same files have in common are made only once.

Outside `sharing_steps`, `once` simply makes the step. So one analysis and many run the same code.
"""

import tempfile
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

MOST_SIGNALS = 4
"""So many wait on disk at a time. In memory there is only the one that is in use."""
_MOST_RESULTS = 32

Result = TypeVar("Result")


@dataclass
class _Made:
    """Both dictionaries end with what was used last."""

    folder: Path
    results: dict[Hashable, Any] = field(default_factory=dict)
    signals: dict[Hashable, tuple[IO[bytes], Any]] = field(default_factory=dict)


_MADE: ContextVar[_Made | None] = ContextVar("made", default=None)


@contextmanager
def sharing_steps(folder: Path) -> Iterator[None]:
    """All analyses within this block must be of the same files, with the same decisions."""
    token = _MADE.set(made := _Made(folder))
    try:
        yield
    finally:
        _MADE.reset(token)
        for file, _ in made.signals.values():
            file.close()


def once(key: Hashable, make: Callable[[], Result]) -> Result:
    """`key` names the step and all else that it depends on. Nobody may change the result."""
    if (made := _MADE.get()) is None:
        return make()
    made.results[key] = result = made.results.pop(key) if key in made.results else make()
    if len(made.results) > _MOST_RESULTS:
        del made.results[next(iter(made.results))]
    return result


def fill_once(key: Hashable, data: np.ndarray, fill: Callable[[], Result]) -> Result:
    """Like `once`, for a step that fills the rows of `data`, which the caller may then change."""
    if (made := _MADE.get()) is None:
        return fill()
    if key in made.signals:
        made.signals[key] = file, result = made.signals.pop(key)
        file.seek(0)
        for row in data:
            file.readinto(row)  # type: ignore[attr-defined]
        return result
    result = fill()
    if len(made.signals) == MOST_SIGNALS:
        made.signals.pop(next(iter(made.signals)))[0].close()
    file = tempfile.TemporaryFile(dir=made.folder)  # noqa: SIM115 (`sharing_steps` closes it)
    made.signals[key] = file, result
    file.writelines(data)
    return result
