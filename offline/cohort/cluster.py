"""A Dask cluster whose workers share the study's folders with this computer."""

import logging
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from offline.cohort.processes import Step
from offline.cohort.provenance import versions
from p3core.errors import P3labError

logger = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def n_workers(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def run(
        self, steps: Sequence[Step], arguments: Sequence[Any], folder: Path
    ) -> Iterator[str | None]:
        """Yield each step's outcome in order. `folder` is where the steps store their results."""
        # Large arguments reach the workers over the shared disk, and not through the scheduler.
        parcel = folder.parent / f"arguments-{uuid.uuid4().hex}.pkl"
        try:
            joblib.dump(arguments, parcel)
            yield from self._submit(steps, parcel)
        finally:
            parcel.unlink(missing_ok=True)
        list(folder.iterdir())  # Makes a network disk show what other computers wrote.

    def _submit(self, steps: Sequence[Step], parcel: Path) -> Iterator[str | None]:
        """The scheduler repeats a step whose worker dies."""
        from distributed import KilledWorker

        futures = [
            self._client.submit(partial(_on_worker, step, parcel, versions()), pure=False)
            for step in steps
        ]
        try:
            for future in futures:
                try:
                    yield future.result()
                except KilledWorker:
                    yield "Every worker that took this on died, most likely for lack of memory."
                except ImportError as error:
                    raise P3labError(
                        f"A worker lacks '{error.name}'. Install p3lab there."
                    ) from None
                except P3labError:
                    raise
                except Exception as error:
                    raise P3labError(
                        f"The cluster failed ({type(error).__name__}: {error}). Check the "
                        "scheduler and run again; finished steps are kept."
                    ) from None
        finally:
            if self._client.status == "running":
                self._client.cancel(futures)


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise P3labError('--scheduler needs Dask: pip install "p3lab[cluster]"') from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise P3labError(
            f"No Dask scheduler answers at {address}. Give its address as tcp://HOST:PORT, or "
            "leave out --scheduler to run on this computer."
        ) from None
    with client:
        n_workers = len(client.nthreads())
        logger.info("The scheduler has %d workers%s.", n_workers, "" if n_workers else "; waiting")
        yield Cluster(client)


def _on_worker(step: Step, parcel: Path, wanted: dict[str, str]) -> str | None:
    """Workers come and go, so each step checks its own."""
    # A network disk may remember that a file was absent; listing its folder refreshes that.
    if not (parcel.parent.is_dir() and parcel in parcel.parent.iterdir()):
        raise P3labError(
            f"A worker cannot see {parcel.parent}. Keep the data and the output on a disk that "
            "all computers share under the same path."
        )
    for name, version in versions().items():
        if version != wanted[name] and name != "python":
            raise P3labError(
                f"A worker has {name} {version}, and this computer {wanted[name]}. Install the "
                "same versions on all, so that the results do not depend on the worker."
            )
    return step(joblib.load(parcel))
