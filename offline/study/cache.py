"""Steps that run in parallel, and only once for the same input and settings."""

import errno
import logging
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import joblib
from pydantic import BaseModel
from rich.console import Console
from rich.progress import track

from p3core.errors import P3labError
from p3core.text_files import whole_file
from p3core.version import __version__

logger = logging.getLogger(__name__)

Key = TypeVar("Key")
Result = TypeVar("Result")


class Stored(Mapping[Key, Result]):
    """Results on disk. Each look-up loads one anew, so that memory stays flat."""

    def __init__(self, paths: dict[Key, Path]) -> None:
        self.paths = paths

    def __getitem__(self, key: Key) -> Result:
        return joblib.load(self.paths[key])

    def __contains__(self, key: object) -> bool:
        return key in self.paths

    def __iter__(self) -> Iterator[Key]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)


class Cache:
    def __init__(self, folder: Path, n_jobs: int = 1) -> None:
        self._folder = folder
        self._n_jobs = n_jobs

    def map(
        self,
        function: Callable[..., Result],
        items: Mapping[Key, Any],
        arguments: Sequence[Any],
        label: str,
    ) -> tuple[Stored[Key, Result], dict[Key, str]]:
        """Call `function(item, *arguments)`. Return the results, and why any item failed.

        A result is stored as soon as it is whole, so an interrupted run resumes. A failure is
        not stored: the next run tries again.
        """
        folder = self._folder / function.__name__
        folder.mkdir(parents=True, exist_ok=True)
        shared = joblib.hash([__version__, _source_of(function), _contents(arguments)])
        paths = {
            key: folder / f"{joblib.hash([shared, _contents(item)])}.pkl"
            for key, item in items.items()
        }
        missing = [key for key, path in paths.items() if not _is_whole(path)]
        n_cached = len(paths) - len(missing)
        logger.info("%s: %d to do, %d from the cache.", label, len(missing), n_cached)
        parallel = joblib.Parallel(max(min(self._n_jobs, len(missing)), 1), return_as="generator")
        calls = (
            joblib.delayed(_compute)(function, items[key], arguments, paths[key]) for key in missing
        )
        try:
            problems = list(_with_progress(parallel(calls), len(missing), label)) if missing else []
        except BrokenExecutor:
            raise P3labError(
                "A worker process died, most likely for lack of memory. Run again with --jobs 1; "
                "finished steps are kept."
            ) from None
        failures = {key: why for key, why in zip(missing, problems, strict=True) if why}
        return Stored({key: path for key, path in paths.items() if key not in failures}), failures


def _compute(
    function: Callable[..., Any], item: Any, arguments: Sequence[Any], path: Path
) -> str | None:
    try:
        result = function(item, *arguments)
    except P3labError as error:
        return str(error)
    except Exception as error:
        # Readers and solvers fail on bad data in ways of their own; the others must go on.
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        logger.debug("%s failed", function.__name__, exc_info=True)
        return f"{type(error).__name__}: {error}"
    with whole_file(path) as scratch:
        joblib.dump(result, scratch)
    return None


def _is_whole(path: Path) -> bool:
    """False also for an entry that a power cut truncated."""
    try:
        joblib.load(path, mmap_mode="r")
    except Exception:
        return False
    return True


def _with_progress(results: Iterator[Result], total: int, label: str) -> Iterator[Result]:
    console = Console(stderr=True)
    if console.is_terminal:
        yield from track(results, label, total, console=console, transient=True)
        return
    for done, result in enumerate(results, 1):
        if total > 1 and done * 4 // total > (done - 1) * 4 // total:
            logger.info("  %d of %d", done, total)
        yield result


def _source_of(function: Callable[..., Any]) -> tuple[str, bytes]:
    file = getattr(sys.modules[function.__module__], "__file__", None)
    return function.__qualname__, Path(file).read_bytes() if file else b""


def _contents(value: Any) -> Any:
    """Return what a value means, without where it is stored or how it was built."""
    if isinstance(value, BaseModel):
        return value.model_dump_json()
    if isinstance(value, Stored):
        return _contents(value.paths)
    if isinstance(value, Path):
        return value.name
    if is_dataclass(value) and not isinstance(value, type):
        return [_contents(getattr(value, field.name)) for field in fields(value) if field.compare]
    if isinstance(value, dict):
        return [(key, _contents(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    return value
