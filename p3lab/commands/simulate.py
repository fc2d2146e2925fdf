"""`p3lab simulate`: a participant or a cohort with known truth."""

import contextlib
import logging
import os
import threading
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from p3core.errors import P3labError
from p3core.system.stop_signals import stop_on_signals
from p3lab.options import Amplifier, NetworkOption, PeerOption, Scope, use_network

logger = logging.getLogger(__name__)

simulate = typer.Typer(help="Simulate an amplifier with a participant, or a cohort.")


LifelikeOption = Annotated[
    bool,
    typer.Option(
        "--lifelike",
        help="Add slow waves, expectancy, a motor potential and a skewed, waxing background.",
    ),
]
SlopeOption = Annotated[
    float | None,
    typer.Option(
        metavar="UV",
        min=-5,
        max=5,
        help="Let the P3 grow by this much per µV of prestimulus delta, and in no other way. "
        "0 is a true null.",
    ),
]
TraitOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Set a trait, such as latency_jitter_ms=80."),
]


def _traits(lifelike: bool, slope: float | None, typed: list[str] | None) -> dict[str, float]:
    from acquisition.simulator.traits import LIFELIKE, NO_PRESTIMULUS_EFFECT, parse_traits

    planted = {} if slope is None else NO_PRESTIMULUS_EFFECT | {"p3_slope": slope}
    return (LIFELIKE if lifelike else {}) | planted | parse_traits(typed or (), "--trait")


class Task(StrEnum):
    BATTERY = "battery"
    GO_NOGO = "go-nogo"
    ODDBALL = "oddball"
    THREE_STIMULUS = "three-stimulus"


@simulate.command()
def amplifier(
    amplifier: Annotated[
        Amplifier | None,
        typer.Option(case_sensitive=False, help="Stream as this amplifier's connector does."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="By default p3lab-simulator, or the vendor's."),
    ] = None,
    markers: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The marker stream to answer; by default all."),
    ] = None,
    cap: Annotated[
        str | None,
        typer.Option("--cap", metavar="CAP", help="A cap's name; by default the amplifier's."),
    ] = None,
    sfreq: Annotated[float, typer.Option(metavar="HZ", help="The sampling rate.")] = 500,
    p3: Annotated[
        float, typer.Option(metavar="UV", min=0, max=100, help="The targets' P3b peak at Pz.")
    ] = 10,
    lifelike: LifelikeOption = False,
    slope: SlopeOption = None,
    trait: TraitOption = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the participant.")] = 0,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after this long; by default on Ctrl-C.")
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep what was planted in each trial in this JSON file."),
    ] = None,
    network: NetworkOption = Scope.LOCAL,
    peer: PeerOption = None,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Stream a simulated participant, who answers the markers of any presenter."""
    stop = stop_on_signals()
    use_network(network, peer)
    from acquisition.simulator.live import LiveOptions, LiveSimulator
    from acquisition.simulator.traits import Traits

    traits = Traits(**{"p3b_uv": p3} | _traits(lifelike, slope, trait))
    simulator = LiveSimulator(
        LiveOptions(amplifier, name, markers, cap, sfreq, seed, duration, truth, traits)
    )
    # Only now: on Windows, loading a library can hang while a thread reads standard input.
    if with_parent:
        threading.Thread(target=_stop_at_end_of_input, args=(stop,), daemon=True).start()
    simulator.run(stop.is_set)


def _stop_at_end_of_input(stop: threading.Event) -> None:
    # sys.stdin would hold a lock that the interpreter needs when it exits.
    with contextlib.suppress(OSError):
        while os.read(0, 1024):
            pass
    stop.set()


@simulate.command()
def cohort(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    n_per_group: Annotated[int, typer.Option(metavar="N", help="Participants in each group.")] = 12,
    n_older: Annotated[
        int | None, typer.Option(metavar="N", help="Another size for the older group.")
    ] = None,
    background: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Lay the responses into the real recordings in this folder, one for each "
            "participant, with their channels and rate. By default, as many trials as fit.",
        ),
    ] = None,
    task: Annotated[
        Task,
        typer.Option(case_sensitive=False, help="The battery is go-nogo, then three-stimulus."),
    ] = Task.BATTERY,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", help="Stimuli in each task. [default: 300; go-nogo 600]"),
    ] = None,
    cap: Annotated[
        str | None,
        typer.Option("--cap", metavar="CAP", help="A cap's name. [default: synamps-19]"),
    ] = None,
    sfreq: Annotated[
        float | None, typer.Option(metavar="HZ", help="The sampling rate. [default: 250]")
    ] = None,
    no_effects: Annotated[
        bool, typer.Option("--no-effects", help="Plant no effect of age, memory or delta.")
    ] = False,
    spread_ratios: Annotated[
        bool, typer.Option("--spread-ratios", help="Spread P3a/P3b ratios from 0.3 to 4.8.")
    ] = False,
    lifelike: LifelikeOption = False,
    slope: SlopeOption = None,
    trait: TraitOption = None,
    older_trait: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Set a trait in the older group only."),
    ] = None,
    target_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of the stimuli. [default: 0.2; three-stimulus 0.1]"),
    ] = None,
    soa: Annotated[
        float | None,
        typer.Option(metavar="MS", help="From stimulus to stimulus. [default: 1500; go-nogo 1100]"),
    ] = None,
    soa_jitter: Annotated[
        float, typer.Option(metavar="MS", help="Vary the intervals by up to this much either way.")
    ] = 0,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Seeds the cohort.")] = 0,
) -> None:
    """Write recordings of young and older participants, with planted effects."""
    from rich.console import Console
    from rich.progress import track

    from acquisition.simulator.cohort import simulate_cohort
    from acquisition.simulator.traits import parse_traits

    table = simulate_cohort(
        out,
        n_per_group=n_per_group,
        n_older=n_older,
        background=_recordings_in(background) if background else (),
        task=task.value,
        n_trials=trials,
        cap=cap,
        sfreq=sfreq,
        has_effects=not no_effects,
        has_spread_ratios=spread_ratios,
        traits=_traits(lifelike, slope, trait),
        older_traits=parse_traits(older_trait or (), "--older-trait"),
        soa_ms=soa,
        soa_jitter_ms=soa_jitter,
        target_share=target_share,
        seed=seed,
        progress=partial(track, description="Simulating", console=Console(stderr=True)),
    )
    logger.info("Wrote %d recordings, listed in %s.", n_per_group + (n_older or n_per_group), table)


def _recordings_in(folder: Path) -> list[Path]:
    from acquisition.files.formats import RECORDING_SUFFIXES
    from offline.study.recordings import find_recordings

    if not (found := find_recordings(folder, RECORDING_SUFFIXES)):
        raise P3labError(
            f"--background: {folder} is no folder with EEG recordings. Give a folder with one "
            "continuous recording for each participant, such as resting EEG."
        )
    return found
