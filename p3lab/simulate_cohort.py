"""`p3lab simulate cohort`."""

import logging
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

logger = logging.getLogger(__name__)


class Task(StrEnum):
    BATTERY = "battery"
    GO_NOGO = "go-nogo"
    ODDBALL = "oddball"
    THREE_STIMULUS = "three-stimulus"


def cohort(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    n_per_group: Annotated[int, typer.Option(metavar="N", help="Participants in each group.")] = 12,
    task: Annotated[
        Task,
        typer.Option(case_sensitive=False, help="The battery is go-nogo, then three-stimulus."),
    ] = Task.BATTERY,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Stimuli in each task. [default: 300; go-nogo 600]"),
    ] = None,
    cap: Annotated[str, typer.Option("--cap", metavar="CAP", help="A cap's name.")] = "synamps-19",
    sfreq: Annotated[float, typer.Option(metavar="HZ", help="The sampling rate.")] = 250,
    no_effects: Annotated[
        bool, typer.Option("--no-effects", help="Plant no effect of age, memory or delta.")
    ] = False,
    spread_ratios: Annotated[
        bool, typer.Option("--spread-ratios", help="Spread P3a/P3b ratios from 0.3 to 4.8.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the cohort.")] = 0,
) -> None:
    """Write recordings of young and older participants, with planted effects."""
    from rich.console import Console
    from rich.progress import track

    from acquisition.simulator.cohort import simulate_cohort

    table = simulate_cohort(
        out,
        n_per_group=n_per_group,
        task=task.value,
        n_trials=trials,
        cap=cap,
        sfreq=sfreq,
        has_effects=not no_effects,
        has_spread_ratios=spread_ratios,
        seed=seed,
        progress=partial(track, description="Simulating", console=Console(stderr=True)),
    )
    logger.info("Wrote %d recordings, listed in %s.", 2 * n_per_group, table)
