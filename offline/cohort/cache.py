"""Steps that run in parallel, and only once for the same input and settings."""

import errno
import logging
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import joblib
from pydantic import BaseModel
from rich.console import Console
from rich.markup import escape
from rich.progress import track
from threadpoolctl import ThreadpoolController

from offline.cohort.cluster import Cluster
from offline.cohort.processes import Step, run_locally
from offline.cohort.provenance import code_hash, versions
from p3core.errors import P3labError

logger = logging.getLogger(__name__)

_PROGRESS_EVERY_S = 10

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
    def __init__(
        self,
        folder: Path,
        n_jobs: int = 1,
        cluster: Cluster | None = None,
        *,
        is_quiet: bool = False,
    ) -> None:
        self.folder = folder
        self._n_jobs = n_jobs
        self._cluster = cluster
        self.log = logger.debug if is_quiet else logger.info

    @property
    def n_workers(self) -> int:
        return self._cluster.n_workers if self._cluster else self._n_jobs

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
        paths = self.paths_of(function, items, arguments)
        missing = {path: items[key] for key, path in paths.items() if not self.holds(path)}
        n_cached = sum(path not in missing for path in paths.values())
        self.log("%s: %d to do, %d from the cache.", label, len(paths) - n_cached, n_cached)
        problems = self._make(function, missing, arguments, label, is_lone=len(items) == 1)
        failures = {key: why for key, path in paths.items() if (why := problems.get(path))}
        return Stored({key: path for key, path in paths.items() if key not in failures}), failures

    def paths_of(
        self, function: Callable[..., Any], items: Mapping[Key, Any], arguments: Sequence[Any]
    ) -> dict[Key, Path]:
        """Return where `map` stores each result."""
        folder = self.folder / function.__name__
        folder.mkdir(parents=True, exist_ok=True)
        code = [versions(), code_hash(), function.__module__, function.__qualname__]
        shared = fingerprint([code, arguments])
        return {key: folder / f"{fingerprint([shared, item])}.pkl" for key, item in items.items()}

    def holds(self, path: Path) -> bool:
        return _is_whole(path)

    def run(
        self, steps: Sequence[Step], arguments: Sequence[Any], folder: Path, label: str
    ) -> Iterator[Any]:
        """Yield each step's outcome in order. The steps store their results in `folder`."""
        if self._cluster and steps:
            outcomes = self._cluster.run(steps, arguments, folder)
        else:
            outcomes = run_locally(steps, arguments, self._n_jobs)
        return _with_progress(outcomes, len(steps), label, self.log)

    def _make(
        self,
        function: Callable[..., Any],
        missing: Mapping[Path, Any],
        arguments: Sequence[Any],
        label: str,
        *,
        is_lone: bool,
    ) -> Mapping[Path, str | None]:
        """Store the result of each item at its path, or say why not."""
        # The last digits of a matrix product depend on the threads, and results must not depend
        # on --jobs or a cluster. So a lone call runs here with all threads, and others with one.
        if is_lone:
            return {at: store(function, item, at, None, arguments) for at, item in missing.items()}
        steps = [partial(store, function, item, path, 1) for path, item in missing.items()]
        reasons = self.run(steps, arguments, self.folder / function.__name__, label)
        return dict(zip(missing, reasons, strict=True))


def fingerprint(value: Any) -> str:
    return str(joblib.hash(_contents(value)))


def store(
    function: Callable[..., Any],
    item: Any,
    path: Path,
    n_threads: int | None,
    arguments: Sequence[Any],
) -> str | None:
    """Store `function(item, *arguments)`, or return why it failed."""
    try:
        with _thread_pools().limit(limits=n_threads):
            result = function(item, *arguments)
    except P3labError as error:
        return str(error)
    except MemoryError:
        return "There is not enough memory. Run with fewer --jobs."
    except Exception as error:
        # Readers and solvers fail on bad data in ways of their own; the others must go on.
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        logger.debug("%s failed", function.__name__, exc_info=True)
        return f"{type(error).__name__}: {error}"
    # Process numbers repeat across a cluster's computers, so they cannot name the scratch file.
    scratch = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        joblib.dump(result, scratch)
        scratch.replace(path)
    except PermissionError:
        # On Windows, where another worker has just stored the same result and is reading it.
        if not _is_whole(path):
            raise
    finally:
        scratch.unlink(missing_ok=True)
    return None


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (loads its BLAS, which the controller must find)

    return ThreadpoolController()


def _is_whole(path: Path) -> bool:
    """False also for an entry that a power cut truncated."""
    try:
        joblib.load(path, mmap_mode="r")
    except Exception:
        return False
    return True


def _with_progress(
    results: Iterator[Result], total: int, label: str, log: Callable[..., None]
) -> Iterator[Result]:
    console = Console(stderr=True)
    if console.is_terminal and total:
        yield from track(results, escape(label), total, console=console, transient=True)
        return
    told_s = time.monotonic()
    for done, result in enumerate(results, 1):
        if done < total and time.monotonic() - told_s > _PROGRESS_EVERY_S:
            log("  %d of %d", done, total)
            told_s = time.monotonic()
        yield result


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
