"""`p3lab simulate amplifier`."""

import contextlib
import os
import threading
from pathlib import Path
from typing import Annotated

import typer

from p3core.stop_signals import stop_on_signals
from p3lab.options import Amplifier, NetworkOption, PeerOption, Scope, use_network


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

    simulator = LiveSimulator(
        LiveOptions(amplifier, name, markers, cap, sfreq, seed, duration, truth, Traits(p3b_uv=p3))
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
