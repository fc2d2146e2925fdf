"""Runs a recipe as a user would."""

import subprocess
from pathlib import Path

import pandas as pd

from benchmarks.harness import P3LAB


def analysed(folder: Path, recipe: str, table: str) -> pd.DataFrame | None:
    """Run `study init` and `study run` on the folder 'data'; return one of the recipe's tables."""
    for arguments in (["init", recipe, "--data", "data"], ["run", "study.toml", "--jobs", "1"]):
        subprocess.run([*P3LAB, "study", *arguments], cwd=folder, capture_output=True, check=True)
    path = folder / "results" / recipe / f"{table}.tsv"
    return pd.read_csv(path, sep="\t") if path.exists() else None
