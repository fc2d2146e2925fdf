"""`p3lab session`: one participant, from checks to report."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from p3lab.flag_groups import analysis_flags, reading_flags, with_flags
from p3lab.options import (
    ConsoleOption,
    HeadlessOption,
    NetworkOption,
    PeerOption,
    Scope,
    WaitOption,
    use_network,
)

if TYPE_CHECKING:
    from acquisition.read_options import ReadOptions

logger = logging.getLogger(__name__)


def _as_for_present(metavar: str) -> Any:
    return typer.Option(metavar=metavar, help="As for p3lab present.")


def _switch(name: str) -> Any:
    return typer.Option(name, help="As for p3lab present.")


def _presenter_flags(
    seed: Annotated[int | None, _as_for_present("N")] = None,
    duration: Annotated[float | None, _as_for_present("S")] = None,
    no_devices: Annotated[bool, _switch("--no-devices")] = False,
    sound_device: Annotated[str | None, _as_for_present("NAME|N")] = None,
    sound_latency_ms: Annotated[float | None, _as_for_present("MS")] = None,
    screen: Annotated[int | None, _as_for_present("N")] = None,
    screen_width_cm: Annotated[float | None, _as_for_present("CM")] = None,
    distance_cm: Annotated[float | None, _as_for_present("CM")] = None,
    photodiode: Annotated[bool, _switch("--photodiode")] = False,
    trigger_port: Annotated[str | None, _as_for_present("PORT")] = None,
    windowed: Annotated[bool, _switch("--windowed")] = False,
) -> dict[str, Any]:
    flags = dict(locals())
    return {
        name: value for name, value in flags.items() if value is not None and value is not False
    }


@with_flags(presenter=_presenter_flags, reading=reading_flags, changes=analysis_flags)
def session(
    paradigm: Annotated[
        str, typer.Argument(metavar="PARADIGM", help="A preset's name, or a TOML file.")
    ],
    *,
    subject: Annotated[str, typer.Option(metavar="ID", help="The participant.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The study's folder.")],
    headless: HeadlessOption = False,
    ignore_checks: Annotated[
        bool, typer.Option("--ignore-checks", help="Record even if the signal fails a check.")
    ] = False,
    presenter: dict[str, Any],
    reading: "ReadOptions",
    changes: dict[str, Any],
    wait: WaitOption = 8,
    console: ConsoleOption = "p3lab",
    network: NetworkOption = Scope.LOCAL,
    peer: PeerOption = None,
) -> None:
    """Check the set-up, then record, present, analyse live and report."""
    lsl = use_network(network, peer)
    from p3lab.live.plan import Plan
    from p3lab.live.session import next_run, run_session
    from p3lab.live.start import can_open_window
    from stimulus.paradigm import load_paradigm

    task = load_paradigm(paradigm)
    folder, run = next_run(out, subject, task.name)
    if task.needs_sound and "no_devices" not in presenter:
        from stimulus.sound import check_sound_device

        logger.info(f"Sound: {check_sound_device(presenter.get('sound_device'))}.")
    arguments = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in (presenter | {"subject": subject}).items()
    ]
    has_window = can_open_window(headless)
    plan = Plan(
        folder,
        f"{subject}: {task.name}, run {run}",
        lsl,
        reading,
        changes,
        has_window,
        console_prefix=console,
        about={"subject": subject, "task": task.name, "run": run},
        presenter_arguments=(*arguments, "--", paradigm),
        waits_for_start=has_window,
    )
    run_session(plan, task, wait_s=wait, ignores_faults=ignore_checks)
