"""Runs a recipe as a user would."""

from pathlib import Path

import pandas as pd

from benchmarks.many_studies import analyse


def analysed(folder: Path, recipe: str, table: str) -> pd.DataFrame | None:
    """Run `study init` and `study run` on the folder 'data'; return one of the recipe's tables."""
    path = analyse(folder, [recipe]) / recipe / f"{table}.tsv"
    return pd.read_csv(path, sep="\t") if path.exists() else None
