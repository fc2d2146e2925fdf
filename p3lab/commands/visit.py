"""`p3lab visit`: one participant's steps, by a protocol."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from p3core.errors import P3labError
from p3lab.commands.session import device_flags, order_flags
from p3lab.flag_groups import answer_flags, reading_flags, with_flags
from p3lab.live_flags import (
    IgnoreChecksOption,
    ScopeOption,
    SetupOption,
    setup_in_force,
)
from p3lab.options import HeadlessOption, PeerOption, WaitOption, out_option

if TYPE_CHECKING:
    from acquisition.read_options import ReadOptions
    from p3lab.visits.visit import Visit

logger = logging.getLogger(__name__)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def _value(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


@with_flags(reading=reading_flags, devices=device_flags, answers=answer_flags, ordering=order_flags)
def visit(
    protocol: Annotated[
        str, typer.Argument(metavar="PROTOCOL", help="group-ica, prestimulus, or a TOML file.")
    ],
    *,
    subject: Annotated[str, _value("--subject", "ID", "The participant.")] = "",
    out: Annotated[Path | None, out_option("The study's folder.")] = None,
    detail: Annotated[
        list[str] | None, _value("--detail", "NAME=VALUE", "A participant's detail. Repeatable.")
    ] = None,
    skip: Annotated[
        list[str] | None, _value("--skip", "STEP", "Skip a step, with --reason. Repeatable.")
    ] = None,
    repeat: Annotated[
        list[str] | None, _value("--repeat", "STEP", "Repeat a step, with --reason. Repeatable.")
    ] = None,
    reason: Annotated[str, _value("--reason", "TEXT", "Why, for the visit's report.")] = "",
    step: Annotated[str | None, _value("--step", "STEP", "Run only this step.")] = None,
    resume: Annotated[
        bool, _switch("--resume", "Insist that the visit was begun. It resumes without this too.")
    ] = False,
    dry_run: Annotated[
        bool, _switch("--dry-run", "List this participant's steps, and how they stand.")
    ] = False,
    copy_to: Annotated[
        Path | None, _value("--copy-to", "FILE", "Save the protocol's TOML file to edit.")
    ] = None,
    headless: HeadlessOption = False,
    auto_start: Annotated[
        bool, _switch("--auto-start", "Go through all steps without waiting for the operator.")
    ] = False,
    simulate: Annotated[
        bool, _switch("--simulate", "Rehearse with simulated EEG, in --out's p3lab-rehearsal.")
    ] = False,
    no_devices: Annotated[bool, _switch("--no-devices", "Send only the markers.")] = False,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", min=1, max=1e6, help="Shorten each step to about this."),
    ] = None,
    ordering: dict[str, Any],
    ignore_checks: IgnoreChecksOption = False,
    setup: SetupOption = None,
    reading: "ReadOptions",
    devices: dict[str, Any],
    answers: dict[str, Any],
    wait: WaitOption = 8,
    network: ScopeOption = None,
    peer: PeerOption = None,
    as_json: Annotated[str | None, typer.Option("--options", hidden=True)] = None,
) -> None:
    """Run a participant's visit: details, cap check, rest, calibration, tasks and breaks."""
    from p3lab.visits import in_terminal
    from p3lab.visits.options import VisitOptions
    from p3lab.visits.protocols import copy_protocol, load_protocol
    from p3lab.visits.visit import Visit

    if copy_to:
        copy_protocol(protocol, copy_to)
        return
    if not (subject.strip() and out):
        raise P3labError("Name the participant with --subject, and the study's folder with --out.")
    if as_json:  # The window runs each step so, in a process that it cannot take down with it.
        options = VisitOptions.model_validate_json(as_json)
    else:
        lab = setup_in_force(setup, network, peer)
        options = VisitOptions(
            setup=lab.changed(reading.model_dump(exclude_defaults=True) | devices),
            is_headless=headless,
            is_simulated=simulate,
            starts_by_itself=auto_start,
            has_devices=not no_devices,
            ignores_faults=ignore_checks,
            duration_s=duration,
            wait_s=wait,
            analysis=answers,
            **ordering,
        )
    options.check_analysis()
    chosen = options.model_dump(include={"counterbalance", "orders"})
    current = Visit(load_protocol(protocol), subject, out, options.is_simulated, **chosen)
    if current.out != out:
        kind = "rehearsal" if options.is_simulated else "real visit"
        logger.info(f"Rehearsals and real visits are kept apart. This {kind} is in {current.out}.")
    if resume and not current.path.exists():
        raise P3labError(f"There is no {current.path} to resume. Check --subject and --out.")
    if dry_run:
        print(in_terminal.describe(current))
        return
    details = _details(detail or [])
    _change(current, skip or [], repeat or [], reason, is_whole_visit=not step)
    _check_details(current, details)
    if not as_json:
        current.catch_up()
    options.setup.lsl_network().apply()
    if step:
        in_terminal.run_step(current, current.step_named(step), options, details)
        return
    from p3lab.live.start import can_open_window

    has_window = can_open_window(options.is_headless)
    if has_window and not options.starts_by_itself:
        from p3lab.app.window import run_visit_window

        run_visit_window(current, protocol, options, details)
    else:
        options = options.model_copy(update={"is_headless": not has_window})
        in_terminal.run_steps(current, options, details)


def _details(assignments: list[str]) -> dict[str, str]:
    for text in assignments:
        if "=" not in text:
            raise P3labError(f"--detail '{text}' lacks a value. Write it like age=23.")
    return {name.strip(): value for name, value in (text.split("=", 1) for text in assignments)}


def _change(
    current: "Visit", skip: list[str], repeat: list[str], reason: str, *, is_whole_visit: bool
) -> None:
    """The command that resumes a visit may still hold the changes that it has made already."""
    reason = " ".join(reason.split())
    skipped, repeated = (list(map(current.step_named, names)) for names in (skip, repeat))
    if (skipped or repeated) and not reason:
        raise P3labError("Say why with --reason; it goes into the visit's report.")
    is_resumed = is_whole_visit and current.next_step() is not None
    for step in repeated:
        state = current.state_of(step)
        if state.repeated_because == reason and (state.is_open or is_resumed):
            logger.warning(
                f"{step.name} has been opened again for this reason already, so the visit goes "
                "on. To repeat it once more, give another --reason."
            )
        else:
            current.repeat(step, reason)
    for step in skipped:
        if current.state_of(step).skipped_because != reason:
            current.skip(step, reason)


def _check_details(current: "Visit", details: dict[str, str]) -> None:
    is_settled = all(not s.is_open for s in current.state.steps if s.kind == "details")
    if details and is_settled and current.checked_details(details) != current.state.details:
        raise P3labError(
            f"'{current.state.subject}' was entered with other details. For another participant, "
            "choose another ID; to correct them, pass --repeat details and --reason."
        )
