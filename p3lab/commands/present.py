"""`p3lab present`: run a paradigm."""

import logging
import math
import secrets
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from p3core.errors import P3labError
from p3lab.options import NetworkOption, Orders, PeerOption, Scope, use_network

logger = logging.getLogger(__name__)

ABORTED_EXIT_CODE = 130


def _finite(value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise typer.BadParameter("it must be a number.")
    return value


def _stream_name(name: str | None) -> str | None:
    if name is not None and (not name.strip() or "'" in name or not name.isprintable()):
        raise typer.BadParameter("an LSL name cannot be empty or hold an apostrophe.")
    return name


def _trial_numbers(typed: str) -> tuple[int, ...]:
    words = typed.replace(",", " ").split()
    if not all(word.isdecimal() and len(word) < 10 and int(word) for word in words):
        raise P3labError(f"--again is '{typed}'. Give trials' numbers from 1, such as 12,13.")
    return tuple(map(int, words))


def _number(name: str, metavar: str, low: float, high: float, text: str) -> Any:
    return typer.Option(name, metavar=metavar, min=low, max=high, callback=_finite, help=text)


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def present(
    paradigm: Annotated[
        str | None, typer.Argument(metavar="PARADIGM", help="A preset's name, or a TOML file.")
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=2**63 - 1, help="Fixes the order; by default random."),
    ] = None,
    dry_run: Annotated[bool, _flag("--dry-run", "Print the schedule as TSV.")] = False,
    preview: Annotated[
        bool,
        _flag("--preview", "Write NAME-preview.html (into --out) to check the design, and end."),
    ] = False,
    subject: Annotated[
        str, typer.Option(metavar="ID", help="The participant; its number counterbalances.")
    ] = "",
    counterbalance: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=10**9, help="Counterbalance by this, not by the ID."),
    ] = None,
    orders: Annotated[
        Orders | None,
        typer.Option(
            case_sensitive=False,
            help="'old' keeps the orders of a study that began with release 0.2.0. A session or "
            "visit tells this from the study's folder.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where events.tsv goes; by default new.")
    ] = None,
    name: Annotated[
        str, typer.Option(metavar="STREAM", callback=_stream_name, help="The marker stream.")
    ] = "p3lab-markers",
    duration: Annotated[
        float | None, _number("--duration", "S", 0.1, 1e6, "Shorten the task to about this.")
    ] = None,
    no_devices: Annotated[bool, _flag("--no-devices", "Send only the markers.")] = False,
    no_wait: Annotated[bool, _flag("--no-wait", "Start even if no recorder listens.")] = False,
    console: Annotated[
        str | None, typer.Option(metavar="PREFIX", callback=_stream_name, help="Obey this console.")
    ] = None,
    wait_for_start: Annotated[
        bool, _flag("--wait-for-start", "Hold until the console starts the task.")
    ] = False,
    start_at: Annotated[
        int, typer.Option(metavar="TRIAL", min=1, help="Go on at this trial; needs the run's seed.")
    ] = 1,
    again: Annotated[
        str, typer.Option(metavar="N,N", help="Earlier trials to present before --start-at.")
    ] = "",
    run_id: Annotated[
        str, typer.Option(metavar="ID", help="What the parts of one run share; by default new.")
    ] = "",
    part: Annotated[
        int, typer.Option(metavar="N", min=1, help="Which part of a resumed run this is.")
    ] = 1,
    schedule_digest: Annotated[
        str, typer.Option(metavar="DIGEST", help="Refuse any schedule but this, from events.json.")
    ] = "",
    stimulus_delay_ms: Annotated[
        float | None,
        _number("--stimulus-delay-ms", "MS", -1000, 1000, "From marker to stimulus, as measured."),
    ] = None,
    response_window_ms: Annotated[
        str, typer.Option(metavar="MS,MS", help="When a press counts; by default the paradigm's.")
    ] = "",
    sound_device: Annotated[
        str | None, typer.Option(metavar="NAME|N", help="The sound output.")
    ] = None,
    sound_latency_ms: Annotated[
        float | None, _number("--sound-latency-ms", "MS", 1, 500, "The sound buffer's length.")
    ] = None,
    screen: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, help="The monitor; 1 is the main one, which is left to a --console."
        ),
    ] = None,
    screen_width_cm: Annotated[
        float | None, _number("--screen-width-cm", "CM", 5, 1000, "The picture's measured width.")
    ] = None,
    distance_cm: Annotated[
        float | None, _number("--distance-cm", "CM", 5, 2000, "From the eyes to the screen.")
    ] = None,
    photodiode: Annotated[
        bool, _flag("--photodiode", "Light the top left corner with each picture.")
    ] = False,
    trigger_port: Annotated[
        str | None, typer.Option(metavar="PORT", help="A serial trigger box, such as COM3.")
    ] = None,
    trigger_baud: Annotated[
        int | None,
        typer.Option(metavar="N", min=300, max=4_000_000, help="Its baud rate; by default 115200."),
    ] = None,
    windowed: Annotated[bool, _flag("--windowed", "Do not fill the screen.")] = False,
    list_devices: Annotated[
        bool, _flag("--list-devices", "List sound devices, screens and serial ports.")
    ] = False,
    calibrate: Annotated[
        bool, _flag("--calibrate", "Hold each sound for 10 s (or --duration) to set dB SPL.")
    ] = False,
    copy_to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the paradigm's TOML file to edit.")
    ] = None,
    network: NetworkOption = Scope.LOCAL,
    peer: PeerOption = None,
) -> None:
    """Present an oddball or Go/NoGo paradigm, and send its markers over LSL."""
    from stimulus.design.paradigm import copy_paradigm, load_paradigm, preset_names
    from stimulus.design.schedule import Schedule
    from stimulus.devices.choice import DeviceOptions

    if list_devices:
        from stimulus.devices.inventory import describe_devices

        print(describe_devices())
        return
    if paradigm is None:
        raise P3labError(f"Name a TOML file, or a preset: {', '.join(preset_names())}.")
    if copy_to:
        copy_paradigm(paradigm, copy_to)
        return
    chosen_seed = secrets.randbelow(1_000_000) if seed is None else seed
    timing = {
        "stimulus_delay_ms": stimulus_delay_ms,
        "response_window_ms": response_window_ms.split(",") if response_window_ms else None,
    }
    changes = {name: value for name, value in timing.items() if value is not None}

    def planned(has_old_orders: bool) -> Schedule:
        task = load_paradigm(paradigm, has_old_orders=has_old_orders).with_analysis(**changes)
        return Schedule(task, chosen_seed, subject, duration, counterbalance)

    schedule = planned(orders == Orders.OLD)
    if seed is None and (start_at > 1 or again):
        raise P3labError("To go on with a run, give its --seed too. events.json has it.")
    goes_on = start_at > 1 or again or schedule_digest
    if goes_on and not orders and schedule_digest != schedule.digest:
        if (old := planned(True)).digest == schedule_digest:
            schedule = old
        elif old.digest != schedule.digest and not schedule_digest:
            logger.warning(
                "Release 0.2.0 gave this participant another schedule. If the run began with "
                "that release, stop now and pass --orders old."
            )
    if dry_run or preview:
        if seed is None:
            print(f"Seed {chosen_seed}.", file=sys.stderr)
        for warning in (*schedule.paradigm.warnings, *schedule.paradigm.trigger_warnings):
            logger.warning(warning)
        if dry_run:
            sys.stdout.write("".join(schedule.tsv_lines()))
        if preview:
            from stimulus.running.preview import write_preview

            page = write_preview(schedule, out or Path(), screen_width_cm, distance_cm)
            logger.info("Open %s in a browser.", page)
        return
    if no_devices and (trigger_port or calibrate):
        raise P3labError("--no-devices uses no sound or trigger box. Remove one of the flags.")
    lsl_network = use_network(network, peer)
    devices = DeviceOptions(
        sound_device=sound_device,
        sound_latency_ms=sound_latency_ms,
        screen=screen,
        screen_width_cm=screen_width_cm,
        distance_cm=distance_cm,
        photodiode=photodiode,
        trigger_port=trigger_port,
        trigger_baud=trigger_baud,
        windowed=windowed,
        leaves_main_screen=console is not None,
    )
    if calibrate:
        from stimulus.running.sound_level import play_calibration

        play_calibration(schedule, devices, duration)
        return
    from stimulus.running.agenda import Resumption
    from stimulus.running.setup import RunOptions, run_paradigm

    options = RunOptions(
        devices=None if no_devices else devices,
        network=lsl_network,
        out=out,
        stream_name=name,
        console_prefix=console,
        waits_for_recorder=not no_wait,
        waits_for_start=wait_for_start,
        resumption=Resumption(run_id, part, start_at, _trial_numbers(again), schedule_digest),
    )
    if run_paradigm(schedule, options) == "aborted":
        raise typer.Exit(ABORTED_EXIT_CODE)
