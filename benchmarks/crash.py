"""What `kill -9` costs: p3lab and LabRecorder record the same streams, and die together."""

import logging
import random
import sys
import time
from pathlib import Path

import numpy as np
import pylsl
import pyxdf

from benchmarks import source
from benchmarks.harness import P3LAB, SCRATCH, keep_lsl_local, print_table
from tests.support import Background


def last_stamp_s(path):
    """Return the last EEG stamp that pyxdf gets from the file; NaN if it does not open."""
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    try:
        streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
        return next(s["time_stamps"][-1] for s in streams if s["info"]["name"] == [source.NAME])
    except Exception:
        return np.nan


def losses_s(folder, wait_s):
    ours = Background(*P3LAB, "record", "--headless", "--wait=60", "--event=a=1", "--out", folder)
    theirs_path = folder.with_suffix(".xdf")
    theirs = Background(
        sys.executable, "-m", "tests.labrecorder", theirs_path, source.NAME, source.MARKERS
    )
    killed_s = []
    try:
        ours.wait_for("Recording")
        theirs.wait_for("recording")
        time.sleep(wait_s)
    finally:
        for recorder in (ours, theirs):
            recorder.process.kill()
            killed_s.append(pylsl.local_clock())
        for recorder in (ours, theirs):
            recorder.kill_all()
    paths = (folder / "recording.xdf", theirs_path)
    return [max(at_s - last_stamp_s(path), 0) for at_s, path in zip(killed_s, paths, strict=True)]


def main():
    keep_lsl_local()
    n_kills, chance = 2 if "--quick" in sys.argv else 10, random.Random(0)
    amplifier = Background(sys.executable, "-m", "benchmarks.source", 32, 1000, 600, 1)
    try:
        folders = [Path(SCRATCH.name) / str(number) for number in range(n_kills)]
        lost_s = np.array([losses_s(folder, chance.uniform(3, 5)) for folder in folders]).T
    finally:
        amplifier.kill_all()
    rows = [
        (name, f"{np.nanmedian(row):.3f}", f"{np.nanmax(row):.3f}", np.isnan(row).sum())
        for name, row in zip(("p3lab", "LabRecorder"), lost_s, strict=True)
    ]
    columns = ("Recorder", "Median loss (s)", "Worst loss (s)", "Files that pyxdf cannot open")
    print_table(f"{n_kills} kills at 32 × 1000 Hz", columns, rows)


if __name__ == "__main__":
    main()
