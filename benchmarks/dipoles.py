"""The dipole paper's claim on simulated cohorts, and how often an absent component is found."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.harness import SCRATCH, print_table
from tests.offline.dipoles.ratio_cohort import (
    N_TARGETS,
    PAPER_SIZE,
    latency_errors_ms,
    run_recipe,
    write_group,
)

CAP = "10-5-128"
GROUPS = {
    "paper": ("both, the paper's size", 32, PAPER_SIZE, {}),
    "half": ("both, half that size", 32, PAPER_SIZE / 2, {}),
    "p3a": ("P3a only", 12, PAPER_SIZE, {"has_p3b": False}),
    "p3b": ("P3b only", 12, PAPER_SIZE, {"has_p3a": False}),
    "none": ("neither", 12, PAPER_SIZE, {"has_p3a": False, "has_p3b": False}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    is_quick, folder = parser.parse_args().quick, Path(SCRATCH.name)
    truth = pd.concat(
        write_group(folder / "data", group, 2 if is_quick else n, size, CAP, **absent)
        for group, (_, n, size, absent) in GROUPS.items()
    )
    _, people = run_recipe(folder, folder / "data", truth, n_jobs=1 if is_quick else 2)
    rows = []
    for group, part in people.groupby("group", sort=False):
        planted, *_, absent = GROUPS[group]
        shares = part[["p3a_latency_ms", "p3b_latency_ms", "ratio"]].notna().mean()
        rows.append([planted, len(part), *(f"{100 * share:.0f}" for share in shares), *[""] * 4])
        if not absent:
            errors_ms = latency_errors_ms(part)
            holds = shares["ratio"] >= 0.88 and errors_ms[0] <= min(errors_ms[1:]) / 2
            rows[-1][-4:] = *(f"{each:.1f}" for each in errors_ms), "yes" if holds else "NO"
    print_table(
        f"Dipoles: {N_TARGETS} targets before rejection, 128 channels, P3a/P3b from 0.3 to 4.8",
        [
            "planted",
            "participants",
            "P3a found (%)",
            "P3b found (%)",
            "both (%)",
            "P3b latency error (ms)",
            "conventional error (ms)",
            "error of Pz's peak (ms)",
            "88 % and half the error",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
