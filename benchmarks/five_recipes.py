"""Five recipes on 16 three-minute recordings, beside release 0.2.0, with one job.

    python -m benchmarks.five_recipes

Each release runs the study that its own `study init` writes. The peer comes from git's history.
"""

import io
import os
import subprocess
import sys
import time
import zipfile
from pathlib import Path

from benchmarks.harness import P3LAB, SCRATCH, print_table
from benchmarks.real_noise import RESTING, write_cohort
from benchmarks.recipes_validity import RECIPES

RELEASE = "b266a26"


def seconds_of(source: Path, folder: Path, name: str, *flags: str) -> float:
    """The head model is built once for each computer, so it is built beforehand."""
    own = {"PYTHONPATH": str(source), "P3LAB_CACHE": str(folder / f"{source.name}-heads")}
    options = {"cwd": folder, "env": os.environ | own, "check": True, "capture_output": True}
    head = "from offline.head.choice import HeadChoice; HeadChoice().load()"
    subprocess.run([sys.executable, "-c", head], **options)
    subprocess.run([*P3LAB, "study", "init", *RECIPES, "--out", f"{name}.toml", *flags], **options)
    started_s = time.perf_counter()
    subprocess.run([*P3LAB, "study", "run", f"{name}.toml", "--jobs=1"], **options)
    return time.perf_counter() - started_s


def main() -> None:
    folder, here = Path(SCRATCH.name), Path(__file__).parents[1]
    archive = subprocess.run(
        ["git", "archive", "--format=zip", RELEASE], cwd=here, capture_output=True
    )
    if archive.returncode or not RESTING:
        return print("This benchmark needs git's history and the public resting recordings.")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder / "release")
    write_cohort(folder / "data", seed=1000)
    seconds = {
        "0.2.0": seconds_of(folder / "release", folder, "release"),
        "now": seconds_of(here, folder, "now"),
        "now, --as-published": seconds_of(here, folder, "published", "--as-published"),
    }
    rows = [(name, f"{own:.0f}", f"{own / seconds['0.2.0']:.2f}") for name, own in seconds.items()]
    return print_table("Five recipes", ["Release", "Time, s", "Ratio"], rows)


if __name__ == "__main__":
    main()
