"""Runs `p3lab study run` from an empty cache, and watches all its processes."""

import contextlib
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness import P3LAB


class Cost(NamedTuple):
    seconds: float
    peak_mb: float
    """The largest sum of resident memory. Shared pages count once for each process."""


def run_study(study: Path, n_jobs: int, action: str = "run") -> Cost:
    command = [*P3LAB, "study", action, str(study), "--jobs", str(n_jobs)]
    started_s, peak_bytes = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+", encoding="utf-8") as log:
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                tree = (process, *process.children(recursive=True))
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in tree))
            time.sleep(0.02)
        seconds = time.perf_counter() - started_s
        log.seek(0)
        output = log.read()
    if process.returncode or "Left out" in output:
        raise SystemExit(f"The study did not analyse everybody:\n{output}")
    return Cost(seconds, peak_bytes / 1e6)
