"""How a study's time and memory grow with ten times the participants, or the recording."""

import argparse
import shutil
from pathlib import Path

from benchmarks.harness import SCRATCH, print_table
from benchmarks.study_runs import run_study
from tests.offline.planted import CAP, planted_cohort

STUDY = 'recipe = []\ndata = "data"\n[preprocessing]\nreference = "ears"\n'
SFREQ = 250.0
TRIALS_PER_MINUTE = 30


def cost_of(n_participants, minutes):
    folder = Path(SCRATCH.name) / "study"
    n_trials = round(minutes * TRIALS_PER_MINUTE)
    planted_cohort(
        folder / "data", [10] * n_participants, names=CAP, sfreq=SFREQ, n_trials=n_trials
    )
    (folder / "study.toml").write_text(STUDY)
    cost = run_study(folder / "study.toml", n_jobs=1)
    shutil.rmtree(folder)
    return cost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_participants, minutes = (2, 2) if parser.parse_args().quick else (40, 20)
    rows = []
    for sizes in (
        [(n_participants, 1), (10 * n_participants, 1)],
        [(1, minutes), (1, 10 * minutes)],
    ):
        costs = [cost_of(*size) for size in sizes]
        for (count, length), cost in zip(sizes, costs, strict=True):
            samples_mb = 4 * len(CAP) * SFREQ * 60 * length / 1e6
            rows.append(
                [
                    f"{count} × {length} min",
                    f"{samples_mb:.0f}",
                    f"{cost.seconds:.1f}",
                    f"{cost.seconds / costs[0].seconds:.1f}",
                    f"{cost.peak_mb:.0f}",
                    f"{cost.peak_mb / costs[0].peak_mb:.2f}",
                ]
            )
    print_table(
        f"Scaling of a study ({len(CAP)} channels, {SFREQ:g} Hz, one process; linear is 10)",
        ["Cohort", "One file, MB", "Time, s", "Time ratio", "Peak memory, MB", "Memory ratio"],
        rows,
    )


if __name__ == "__main__":
    main()
