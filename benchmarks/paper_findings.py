"""Whether each recipe recovers its paper's own finding: python -m benchmarks.paper_findings

Each module in `benchmarks/papers` plants one finding in real resting EEG, and says what counts.
"""

import argparse
import importlib

from benchmarks.harness import print_table
from benchmarks.many_studies import in_scratch_folders, share
from benchmarks.real_noise import RESTING

PAPERS = ("prestimulus_pca", "csd_pca", "group_ica", "fss", "dipoles")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", default=PAPERS, help=", ".join(PAPERS))
    parser.add_argument("--cohorts", type=int, default=5, help="of each size")
    parser.add_argument("--seed", type=int, default=1000, help="of the first cohort")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    seeds, rows = range(options.seed, options.seed + (1 if options.quick else options.cohorts)), []
    for name in options.papers if RESTING else ():
        paper = importlib.import_module(f"benchmarks.papers.{name}")
        for size in paper.SIZES[: 1 if options.quick else None]:
            cases = [(seed, *size) for seed in seeds]
            rows.append(
                (name, *size, share(in_scratch_folders(paper.recovers, cases, options.jobs)))
            )
    print_table(
        "The papers' findings in real noise", ["Recipe", "People", "Trials", "Recovered"], rows
    )


if __name__ == "__main__":
    main()
