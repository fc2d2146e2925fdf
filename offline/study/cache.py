"""Steps that run in parallel, and only once for the same input and settings."""

import errno
import logging
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import joblib
from pydantic import BaseModel
from rich.console import Console
from rich.progress import track
from threadpoolctl import ThreadpoolController

from offline.study.cluster import Cluster
from offline.study.provenance import versions
from p3core.errors import P3labError

logger = logging.getLogger(__name__)

Key = TypeVar("Key")
Result = TypeVar("Result")
_Step = Callable[[Sequence[Any]], str | None]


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
    def __init__(self, folder: Path, n_jobs: int = 1, cluster: Cluster | None = None) -> None:
        self._folder = folder
        self._n_jobs = n_jobs
        self._cluster = cluster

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
        shared = joblib.hash(_contents([versions(), _source_of(function), arguments]))
        paths = {
            key: folder / f"{joblib.hash([shared, _contents(item)])}.pkl"
            for key, item in items.items()
        }
        missing = {path: items[key] for key, path in paths.items() if not _is_whole(path)}
        n_cached = sum(path not in missing for path in paths.values())
        logger.info("%s: %d to do, %d from the cache.", label, len(paths) - n_cached, n_cached)
        # The last digits of a matrix product depend on the threads, and results must not.
        n_threads = 1 if len(items) > 1 else None
        steps = [
            partial(_compute, function, item, path, n_threads) for path, item in missing.items()
        ]
        reasons = _with_progress(self._run(steps, arguments), len(steps), label) if steps else ()
        problems = dict(zip(missing, reasons, strict=True))
        if self._cluster:
            list(folder.iterdir())  # Makes a network disk show what other computers wrote.
        failures = {key: why for key, path in paths.items() if (why := problems.get(path))}
        return Stored({key: path for key, path in paths.items() if key not in failures}), failures

    def _run(self, steps: Sequence[_Step], arguments: Sequence[Any]) -> Iterator[str | None]:
        if self._cluster:
            # Large arguments reach the workers once, over the shared disk.
            parcel = self._folder / f"arguments-{uuid.uuid4().hex}.pkl"
            try:
                joblib.dump(arguments, parcel)
                yield from self._cluster.run([partial(_unpack, step, parcel) for step in steps])
            finally:
                parcel.unlink(missing_ok=True)
            return
        parallel = joblib.Parallel(self._n_jobs if len(steps) > 1 else 1, return_as="generator")
        try:
            yield from parallel(joblib.delayed(step)(arguments) for step in steps)
        except BrokenExecutor:
            raise P3labError(
                "A worker process died, most likely for lack of memory. Run again with --jobs 1; "
                "finished steps are kept."
            ) from None


def _unpack(step: _Step, parcel: Path) -> str | None:
    return step(joblib.load(parcel))


def _compute(
    function: Callable[..., Any],
    item: Any,
    path: Path,
    n_threads: int | None,
    arguments: Sequence[Any],
) -> str | None:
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
