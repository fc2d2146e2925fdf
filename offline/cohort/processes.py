"""Steps in this computer's processes."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

import joblib

from p3core.errors import P3labError
from p3core.system import run_log
from p3core.system.children import children_ignore_ctrl_c, end_with_parent

Step = Callable[[Sequence[Any]], Any]
"""Takes the arguments that all steps share, and stores its results or else returns why not."""


def run_locally(steps: Sequence[Step], arguments: Sequence[Any], n_jobs: int) -> Iterator[Any]:
    """Yield each step's outcome in order."""
    if n_jobs == 1 or len(steps) < 2:
        yield from (step(arguments) for step in steps)
        return
    options = {"initializer": _start_worker, "initargs": (os.getpid(),), **_sharing_options()}
    parallel = joblib.Parallel(n_jobs, return_as="generator", **options)
    try:
        with children_ignore_ctrl_c():
            outcomes = parallel(joblib.delayed(step)(arguments) for step in steps)
        yield from outcomes
    except BrokenExecutor:
        raise P3labError(
            "A worker process died, most likely for lack of memory. Run again with --jobs 1; "
            "finished steps are kept."
        ) from None


def _sharing_options() -> dict[str, Any]:
    """joblib shares large arrays through a temporary folder, and fails unless its path is ASCII.

    On Windows that path holds the user's name. Arrays are then copied to the workers instead,
    and joblib is given a folder that it never writes to.
    """
    if os.environ.get("JOBLIB_TEMP_FOLDER", tempfile.gettempdir()).isascii():
        return {}
    return {"max_nbytes": None, "temp_folder": os.environ.get("SYSTEMDRIVE", "") + os.sep}


def _start_worker(parent_id: int) -> None:
    run_log.collect()
    end_with_parent(parent_id)
