"""`p3lab study`: a cohort from files to report."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from p3core.errors import P3labError, listing

logger = logging.getLogger(__name__)

study = typer.Typer(help="Analyse a cohort by a recipe.", no_args_is_help=True)

_MOST_DEFAULT_JOBS = 3  # Each holds a recording, and an ordinary laptop must bear them all.

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Processes; by default one a core, up to 3.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]


@study.command()
def init(
    recipes: Annotated[
        list[str],
        typer.Argument(
            metavar="RECIPE...",
            help="One or more recipes, 'none' for conventional scores alone, or the .py file of "
            "a recipe of your own. A wrong name lists them.",
        ),
    ],
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The recordings' folder; by default data, beside FILE."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "study.toml"
    ),
    task: Annotated[
        str,
        typer.Option(metavar="LABEL", help="The task to analyse, if the folder holds several."),
    ] = "",
    as_published: Annotated[
        bool,
        typer.Option(
            "--as-published",
            help="Keep the paper's settings, also where others find more in an ordinary cohort.",
        ),
    ] = False,
) -> None:
    """Look at the data, and write a commented study file that fits them.

    It starts from the recipe's paper, and a comment explains each departure from it.
    """
    from offline.study.drafting import draft_study
    from offline.study.recipe_loading import is_own_recipe
    from offline.study.template import refuse_existing, write_study
    from p3lab.study_files import READER

    out = out / "study.toml" if out.is_dir() or not out.suffix else out
    refuse_existing(out)
    named = [
        _seen_from(out.parent, Path(name)).as_posix() if is_own_recipe(name) else name
        for name in recipes
    ]
    folder = _seen_from(out.parent, data).as_posix() if data else "data"
    draft = draft_study(out.absolute(), named, folder, task, READER, is_as_published=as_published)
    write_study(draft.study, draft.comments)
    for line in draft.summary():
        print(line)
    argument = f'"{out}"' if " " in str(out) else out
    print(f"Wrote {out}. Read its settings, then: p3lab study check {argument}")
    for doubt in draft.to_do:
        logger.warning("%s", doubt)


def _seen_from(folder: Path, path: Path) -> Path:
    try:
        return path if path.is_absolute() else Path(os.path.relpath(path, folder))
    except ValueError:  # On another drive.
        return path.absolute()


@study.command()
def check(file: StudyFile) -> None:
    """List all mistakes, whose files are whose, and everybody's trials. Nothing is written."""
    from offline.study.check_text import describe
    from offline.study.checking import check_study
    from offline.study.study_file import numbered, read_study
    from offline.study.unlisted import people_among
    from p3lab.study_files import READER

    found = check_study(read_study(file), READER)
    print("\n".join(describe(found)), flush=True)
    if found.mistakes:
        raise P3labError(numbered(found.mistakes))
    assert found.inputs
    n_all = len(found.inputs.entries) + len(people_among(found.inputs.left_out))
    n_fit = len(found.inputs.entries) - len(found.unfit)
    print(f"\nThe study can run, with {n_fit} of {n_all} participants.")


@study.command()
def run(file: StudyFile, jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Check, clean, score and analyse a cohort. Finished steps are not repeated."""
    from offline.study.study_file import read_study

    loaded = read_study(file)

    from offline.study.names import REPORT_FILE
    from offline.study.report.sample import head_count
    from offline.study.runner import run_study
    from p3lab.study_files import READER

    with _resumable(jobs) as n_jobs:
        outcome = run_study(loaded, READER, n_jobs=n_jobs, scheduler=scheduler, keeps_log=True)
    left_out = dict.fromkeys(left.participant_id for left in outcome.left_out)
    print(f"Participants analysed: {head_count(outcome.cohort)}.")
    if left_out:
        print(f"Left out of some or all steps: {listing(left_out)}.")
    print(f"Report: {outcome.folder / REPORT_FILE}")
    if outcome.failures:
        raise P3labError(f"{listing(outcome.failures)} did not finish; the reason is given above.")


@study.command()
def robustness(file: StudyFile, jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Repeat the primary findings under other settings, and without each participant in turn.

    The study file's table of the same name lists the alternatives. Without it, about 48
    combinations are chosen to fit the data. The study's own results stay as they are.
    """
    from offline.study.study_file import read_study

    loaded = read_study(file)

    from offline.study.robustness.command import run_robustness
    from offline.study.robustness.page import subject_of
    from offline.study.robustness.verdicts import judge
    from p3lab.study_files import READER

    with _resumable(jobs) as n_jobs:
        page, found = run_robustness(
            loaded, READER, n_jobs=n_jobs, scheduler=scheduler, keeps_log=True
        )
    for cases in found.cases.values():
        print(f"{subject_of(cases.declared.finding)}\n  {judge(cases).sentence}")
    print(f"Page: {page}")


@contextmanager
def _resumable(jobs: int | None) -> Iterator[int]:
    """Yield the number of processes."""
    from joblib import cpu_count

    try:
        yield jobs or min(cpu_count(only_physical_cores=True), _MOST_DEFAULT_JOBS)
    except KeyboardInterrupt:
        logger.info("Stopped. Finished steps are kept, so the same command goes on from here.")
        raise
