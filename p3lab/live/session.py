"""A participant's run, from checks to report."""

import logging
import secrets
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from acquisition.lsl.client import FoundStream, choose_eeg
from acquisition.lsl.recorder import check_disk_space
from acquisition.read_options import ReadOptions
from p3core import protocol
from p3core.announcement import Announcement
from p3core.errors import P3labError
from p3core.system.network import Network
from p3lab.live import results, resuming, start, stored
from p3lab.live.checks import check_signal
from p3lab.live.claims import own_claim
from p3lab.live.counterbalancing import orders_of_run
from p3lab.live.plan import HOLD_AFTER_S, Plan
from p3lab.live.runs import RUN_FILE, RunFile, read_summary, run_number
from p3lab.options import Orders
from stimulus.design.paradigm import Paradigm, load_paradigm
from stimulus.devices.choice import has_display

logger = logging.getLogger(__name__)

_LONGEST_HOLD_AFTER_S = 3.0


@dataclass(frozen=True)
class Session:
    paradigm: str
    """A preset's name, or a file."""
    subject: str
    network: Network
    reading: ReadOptions
    analysis: dict[str, Any] = field(default_factory=dict)
    """The `AnalysisSettings` that the user gave."""
    presenter: dict[str, Any] = field(default_factory=dict)
    """Flags of `p3lab present`, by their names in Python."""
    has_window: bool = False
    wait_s: float = 8
    ignores_faults: bool = False
    console_prefix: str = protocol.CONSOLE_PREFIX
    starts_by_itself: bool = False
    shows_ending: bool = True


def run_session(session: Session, folder: Path, on_start: Callable[[], None] | None = None) -> None:
    """Record a new run. `on_start` is called when the checks have passed and the folder exists."""
    flags = {"seed": secrets.randbelow(1_000_000)} | session.presenter
    flags["orders"] = orders_of_run(session.paradigm, session.subject, flags, folder)
    run = RunFile(
        run_id=uuid.uuid4().hex,
        subject=session.subject,
        presenter=flags,
        analysis=session.analysis,
        reading=session.reading.model_dump(exclude_defaults=True),
    )
    _record_part(session, folder, run, resuming.Remainder(), on_start)


def resume_session(session: Session, folder: Path, *, is_asked_for: bool = False) -> None:
    """Present what a run still lacks, as a further part of it."""
    run = resuming.continued(folder, session.presenter, session.analysis, session.reading)
    remainder = resuming.remainder_of(folder)
    if remainder.is_empty:
        if is_asked_for and (read_summary(folder) or {}).get("complete"):
            raise P3labError(f"{folder} is complete. Leave out --resume to start another run.")
        plan = _plan(session, load_paradigm(session.paradigm), folder, run, remainder)
        logger.info("Every trial is recorded, so only the results are written.")
        print(results.as_text(results.write_anew(plan, logger.warning)))
        return
    logger.info(f"Resuming {folder}: {remainder}.")
    _record_part(session, folder, run, remainder, None)


def _record_part(
    session: Session,
    folder: Path,
    run: RunFile,
    remainder: resuming.Remainder,
    on_start: Callable[[], None] | None,
) -> None:
    paradigm = load_paradigm(session.paradigm, has_old_orders=run.presenter["orders"] == Orders.OLD)
    remainder.check_schedule(paradigm, run)
    _check_devices(paradigm, run.presenter)
    plan = _plan(session, paradigm, folder, run, remainder)
    eeg, found = choose_eeg(plan.reading.eeg, session.wait_s, plan.network.where())
    remainder.check_layout(start.layout_of(plan, eeg))
    plan = _checked(plan, paradigm, eeg, found, session.ignores_faults)

    def claim() -> None:
        stored.save(run.model_copy(update={"claim": own_claim()}), folder / RUN_FILE)
        if on_start:
            on_start()

    start.record(_wired(plan), eeg, found, claim)


def _check_devices(paradigm: Paradigm, flags: dict[str, Any]) -> None:
    if paradigm.needs_screen and "no_devices" not in flags and not has_display():
        raise P3labError(
            f"{paradigm.name} needs a display. Use one, or rehearse with --no-devices."
        )
    if paradigm.needs_sound and "no_devices" not in flags:
        from stimulus.devices.sound import check_sound_device

        logger.info(f"Sound: {check_sound_device(flags.get('sound_device'))}.")
    if "trigger_port" in flags:
        from stimulus.devices.trigger_box import TriggerBox

        TriggerBox(flags["trigger_port"], flags.get("trigger_baud")).close()


def _plan(
    session: Session, paradigm: Paradigm, folder: Path, run: RunFile, remainder: resuming.Remainder
) -> Plan:
    flags = run.presenter | {"subject": run.subject, "run_id": run.run_id} | remainder.flags()
    # The presenter scores presses too, and must time them as the analysis does.
    if "stimulus_delay_ms" in run.analysis:
        flags["stimulus_delay_ms"] = run.analysis["stimulus_delay_ms"]
    if "response_window_ms" in run.analysis:
        flags["response_window_ms"] = ",".join(map(str, run.analysis["response_window_ms"]))
    arguments = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in flags.items()
    ]
    number = run_number(folder)
    return Plan(
        folder,
        f"{run.subject}: {paradigm.name}, run {number}",
        session.network,
        ReadOptions(**run.reading),
        run.analysis,
        session.has_window,
        console_prefix=session.console_prefix,
        about={"subject": run.subject, "task": paradigm.name, "run": number},
        presenter_arguments=(*arguments, "--", session.paradigm),
        waits_for_start=session.has_window and not session.starts_by_itself,
        run_id=run.run_id,
        part=remainder.part,
        participants_screen=run.presenter.get("screen"),
        shows_ending=session.shows_ending,
    )


def _checked(
    plan: Plan, paradigm: Paradigm, eeg: FoundStream, found: list[FoundStream], ignores_faults: bool
) -> Plan:
    engine = start.check_settings(plan, eeg, Announcement(analysis=paradigm.analysis))
    start.check_marker_sources(plan, eeg, found)
    check_disk_space(plan.folder, eeg.description, None)
    check = check_signal(plan, eeg, engine)
    will_stop = check.faults and not ignores_faults
    # What the operator mends on the head map before Start does not belong in the report.
    for doubt in check.doubts if plan.waits_for_start or will_stop else ():
        logger.warning(doubt)
    if will_stop:
        raise P3labError(f"{' '.join(check.faults)} To record regardless, pass --ignore-checks.")
    return replace(
        plan,
        warnings=(*check.faults, *(() if plan.waits_for_start else check.doubts)),
        # Some programs send only one packet a second.
        hold_after_s=min(max(HOLD_AFTER_S, 1.5 * check.longest_silence_s), _LONGEST_HOLD_AFTER_S),
    )


def _wired(plan: Plan) -> Plan:
    """Join the presenter to this console and this recorder."""
    # On a shared network, names of its own keep another room's session apart.
    if plan.console_prefix == protocol.CONSOLE_PREFIX and (plan.network.lab or plan.network.peers):
        plan = replace(plan, console_prefix=f"{plan.console_prefix}-{uuid.uuid4().hex[:6]}")
    reading = plan.reading
    if reading.markers:
        reading = reading.model_copy(update={"markers": (*reading.markers, plan.marker_stream)})
    wiring = (
        f"--out={plan.part_folder}",
        f"--console={plan.console_prefix}",
        f"--name={plan.marker_stream}",
        "--wait-for-start",
    )
    arguments = (*wiring, *plan.network.flags(), *plan.presenter_arguments)
    return replace(plan, reading=reading, presenter_arguments=arguments)
