"""`p3lab demo`: a whole session with a simulated participant."""

from pathlib import Path
from typing import Annotated

import typer

from p3lab.options import HeadlessOption, Scope, out_option, use_network


def demo(
    headless: HeadlessOption = False,
    duration: Annotated[
        float, typer.Option(metavar="S", min=1, max=3600, help="The task's length.")
    ] = 60,
    out: Annotated[Path | None, out_option("By default a new folder, p3lab-demo.")] = None,
) -> None:
    """Run an auditory oddball session with a simulated participant, over real LSL."""
    network = use_network(Scope.LOCAL, None)
    from p3lab.live.demo import run_demo

    run_demo(network, out, duration, is_headless=headless)
