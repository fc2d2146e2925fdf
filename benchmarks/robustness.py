"""48 variants of `study robustness` beside one `study run`, each from an empty cache."""

import argparse
import shutil
from pathlib import Path

from benchmarks.bids_pipeline import STUDY, make_dataset
from benchmarks.harness import SCRATCH, print_table
from benchmarks.study_runs import run_study

TARGET_RATIO = 10
TABLES = {
    "p3lab's choice: 16 cleanings × 3 windows": "",
    "48 cleanings": """\
[robustness]
reference = [["A1", "A2"], "average"]
highpass_hz = [0.1, 0.01, 0.05, 0.2]
lowpass_hz = [30, 20]
peak_to_peak_uv = [200, 150, 300]
""",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    folder, is_quick = Path(SCRATCH.name), parser.parse_args().quick
    title = make_dataset(folder, *((2, 40, 250) if is_quick else (8, 880, 250)))
    study, results, rows, plain = folder / "study.toml", folder / "results", [], None
    for name, table in {"study run": "", **TABLES}.items():
        study.write_text(STUDY + table, encoding="utf-8")
        cost = run_study(study, n_jobs=1, action="robustness" if plain else "run")
        n_variants = 1
        if plain:
            lines = (results / "robustness.tsv").read_text(encoding="utf-8").splitlines()[1:]
            n_variants = len({line.partition("\t")[0] for line in lines})
        plain = plain or cost
        disk_mb = sum(path.stat().st_size for path in results.rglob("*") if path.is_file()) / 1e6
        shutil.rmtree(results)
        times = [f"{cost.seconds:.1f}", f"{cost.seconds / plain.seconds:.1f}"]
        memory = [f"{cost.peak_mb:.0f}", f"{cost.peak_mb / plain.peak_mb:.2f}"]
        rows.append([name, n_variants, *times, *memory, f"{disk_mb:.0f}"])
    print_table(
        f"Robustness ({title}, one job; the target ratios are {TARGET_RATIO} and 1)",
        ["Run", "Analyses", "Time, s", "Time ratio", "Peak memory, MB", "Memory ratio", "Disk, MB"],
        rows,
    )


if __name__ == "__main__":
    main()
