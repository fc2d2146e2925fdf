"""`p3lab session`: one participant, from checks to report."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from p3lab.commands.present import present
from p3lab.flag_groups import analysis_flags, reading_flags, with_flags
from p3lab.live_flags import (
    IgnoreChecksOption,
    ScopeOption,
    SetupOption,
    setup_in_force,
)
from p3lab.options import ConsoleOption, HeadlessOption, PeerOption, WaitOption, out_option

if TYPE_CHECKING:
    from acquisition.read_options import ReadOptions

_DEVICE_FLAGS = (
    "sound_device sound_latency_ms screen screen_width_cm distance_cm photodiode trigger_port "
    "trigger_baud"
)
_ORDER_FLAGS = "counterbalance orders"


def _flags_of_present(names: str) -> Callable[..., dict[str, Any]]:
    """With the presenter's own limits, a slip is refused here and not once the recording runs."""

    def given(**flags: Any) -> dict[str, Any]:
        return {name: one for name, one in flags.items() if one is not None and one is not False}

    flags = inspect.signature(present).parameters
    given.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [flag for name, flag in flags.items() if name in names.split()]
    )
    return given


device_flags = _flags_of_present(_DEVICE_FLAGS)
order_flags = _flags_of_present(_ORDER_FLAGS)
presenter_flags = _flags_of_present(
    f"seed duration no_devices windowed {_ORDER_FLAGS} {_DEVICE_FLAGS}"
)


@with_flags(presenter=presenter_flags, reading=reading_flags, changes=analysis_flags)
def session(
    paradigm: Annotated[
        str, typer.Argument(metavar="PARADIGM", help="A preset's name, or a TOML file.")
    ],
    *,
    subject: Annotated[str, typer.Option(metavar="ID", help="The participant.")],
    out: Annotated[Path, out_option("The study's folder.")],
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Continue the last run of this task, with its schedule and settings."
        ),
    ] = False,
    headless: HeadlessOption = False,
    ignore_checks: IgnoreChecksOption = False,
    setup: SetupOption = None,
    presenter: dict[str, Any],
    reading: "ReadOptions",
    changes: dict[str, Any],
    wait: WaitOption = 8,
    console: ConsoleOption = "p3lab",
    network: ScopeOption = None,
    peer: PeerOption = None,
) -> None:
    """Check the set-up, then record, present, analyse live and report."""
    lab = setup_in_force(setup, network, peer)
    lab.lsl_network().apply()
    from p3lab.live.runs import last_run, next_run
    from p3lab.live.session import Session, resume_session, run_session
    from p3lab.live.start import can_open_window
    from stimulus.design.paradigm import load_paradigm

    task = load_paradigm(paradigm)
    folder = (last_run if resume else next_run)(out, subject, task.name)
    if not resume:  # A resumed run has its own, which may have overridden the set-up.
        reading, presenter = lab.reading(reading), lab.devices() | presenter
        if "stimulus_delay_ms" not in changes:
            changes |= lab.delay(has_sounds=task.needs_sound, has_pictures=task.needs_screen)
    wanted = Session(
        paradigm,
        subject,
        lab.lsl_network(),
        reading,
        changes,
        presenter,
        can_open_window(headless),
        wait,
        ignore_checks,
        console,
    )
    if resume:
        resume_session(wanted, folder, is_asked_for=True)
    else:
        run_session(wanted, folder)
