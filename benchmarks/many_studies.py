"""Runs many studies through the real commands, for benchmarks that count what they find."""

import contextlib
import io
import logging
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import binomtest

from offline.study.template import toml_value
from p3lab.cli import app


def analyse(folder: Path, recipes: Sequence[str], changes: Mapping | None = None) -> Path:
    """Run `study init` and `study run` on the folder 'data', and return the results' folder.

    `changes` replace what `study init` wrote. Without recipes, they are the whole study file.
    To save time, the commands run in this process, and write no figures or participants' pages.
    """
    study, values = folder / "study.toml", {"recipe": [], "data": "data"}
    if recipes or not changes:
        _command("init", *recipes or ["none"], "--out", study)
        values = tomllib.loads(study.read_text(encoding="utf-8"))
    values = _merged(values, {"save_epochs": False, **(changes or {})})
    lines = (f"{name} = {toml_value(value)}\n" for name, value in values.items())
    study.write_text("".join(lines), encoding="utf-8")
    with (
        patch("offline.cohort.output.Output.figure"),
        patch("offline.study.runner.write_participant_files"),
    ):
        _command("run", study, "--jobs=1")
    return folder / "results"


def table(results: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(results / f"{name}.tsv", sep="\t")


def in_scratch_folders(function: Callable, cases: Iterable[tuple], n_jobs: int) -> list:
    """Return `function(an empty folder, *case)` for each case."""
    return Parallel(n_jobs)(delayed(_in_scratch)(function, case) for case in cases)


def share(is_counted: Iterable[bool]) -> str:
    """Count, with Wilson's 95 % interval."""
    count, n = sum(map(bool, values := list(is_counted))), len(values)
    if not n:
        return "–"
    low, high = binomtest(count, n).proportion_ci(method="wilson")
    return f"{count} of {n}: {100 * count / n:.1f} % [{100 * low:.1f}, {100 * high:.1f}]"


def _in_scratch(function: Callable, case: tuple):
    with tempfile.TemporaryDirectory() as scratch:
        return function(Path(scratch), *case)


def _command(*arguments: object) -> None:
    logging.disable(logging.WARNING)
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(log := io.StringIO()),
    ):
        code = app(["study", *map(str, arguments)], standalone_mode=False)
    if code:
        raise RuntimeError(f"p3lab study {arguments[0]} failed:\n{log.getvalue()}")


def _merged(values: dict, changes: Mapping) -> dict:
    return values | {
        name: _merged(values.get(name, {}), new) if isinstance(new, Mapping) else new
        for name, new in changes.items()
    }
