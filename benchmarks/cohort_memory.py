"""Peak memory of the prestimulus paper's cohort, from files to report."""

import argparse
from pathlib import Path

from acquisition.simulator.cohort import simulate_cohort
from benchmarks.harness import SCRATCH, print_table
from benchmarks.study_runs import run_study

TARGET_MB = 2000
N_TRIALS = 600


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    folder, n_per_group = Path(SCRATCH.name), 2 if arguments.quick else 20
    simulate_cohort(
        folder / "data", n_per_group=n_per_group, task="go-nogo", n_trials=N_TRIALS, sfreq=1000.0
    )
    (folder / "study.toml").write_text('recipe = "prestimulus-pca"\ndata = "data"\n')
    files_gb = sum(path.stat().st_size for path in (folder / "data").iterdir()) / 1e9
    cost = run_study(folder / "study.toml", arguments.jobs)
    print_table(
        f"prestimulus-pca: {2 * n_per_group} participants × {N_TRIALS} trials × 19 sites, 1 kHz",
        ["Files, GB", "Jobs", "Time, s", "Peak memory of all processes, MB", "Target, MB"],
        [
            [
                f"{files_gb:.1f}",
                arguments.jobs,
                f"{cost.seconds:.0f}",
                f"{cost.peak_mb:.0f}",
                TARGET_MB,
            ]
        ],
    )


if __name__ == "__main__":
    main()
