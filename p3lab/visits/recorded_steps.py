"""The steps that record: cap check, rest, calibration and tasks."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition.lsl.client import choose_eeg
from acquisition.read_options import ReadOptions
from p3core.errors import P3labError
from p3core.run_parts import RECORDING_FILE
from p3core.template import with_template_read
from p3lab.file_analysis import eog_weights_from, open_recording
from p3lab.live import start
from p3lab.live.demo import simulated_amplifier
from p3lab.live.plan import Plan
from p3lab.live.runs import next_folder, next_run, read_summary
from p3lab.live.session import Session, resume_session, run_session
from p3lab.visits.calibration import judge_calibration
from p3lab.visits.cap_check import judge_cap
from p3lab.visits.options import VisitOptions
from p3lab.visits.protocols import Step
from p3lab.visits.run_verdict import judge_run
from p3lab.visits.state import Attempt, Verdict
from p3lab.visits.visit import Visit
from stimulus.design.paradigm import load_paradigm

logger = logging.getLogger(__name__)

_UNWATCHED_CAP_CHECK_S = 6
_KEPT_ON_RESUMING = ("duration", "distance_cm", "screen_width_cm", "counterbalance", "orders")


def record_step(visit: Visit, step: Step, options: VisitOptions) -> None:
    """Run or resume a step. However it ends, the visit's file says how far it came."""
    with visit.changing():
        if not (state := visit.state_of(step)).is_open:
            raise P3labError(
                f"{step.name} is {state.status}. To run it, pass --repeat and --reason."
            )
        if visit.path.exists():
            visit.save()
        with _session(visit, step, options) as session:
            if step.kind == "cap-check":
                _check_cap(visit, step, session)
                return
            try:
                _run_paradigm(visit, step, _with_paradigm(session, visit, step, options))
            finally:
                _judge_paradigm(visit, step)


@contextmanager
def _session(visit: Visit, step: Step, options: VisitOptions) -> Iterator[Session]:
    setup, bad = options.setup, visit.state.bad_channels
    session = Session(
        step.paradigm,
        visit.state.subject,
        setup.lsl_network(),
        setup.reading(),
        {"bad_channels": bad} if bad else {},
        setup.devices() if options.has_devices else {"no_devices": True},
        start.can_open_window(options.is_headless),
        options.wait_s,
        options.ignores_faults,
        starts_by_itself=options.starts_by_itself,
        shows_ending=False,
    )
    if not options.is_simulated:
        yield session
        return
    name = f"p3lab-rehearsal-{uuid.uuid4().hex[:6]}"
    reading = ReadOptions(eeg=name, markers=(f"{name}-responses",))
    with simulated_amplifier(name, f"--seed={visit.state.order_number}"):
        yield replace(session, reading=reading, console_prefix=name, ignores_faults=True)


def _begin(visit: Visit, step: Step, folder: Path) -> None:
    state = visit.state_of(step)
    state.attempts.append(Attempt(folder=folder.name))
    state.status = "incomplete"
    visit.save()


def _check_cap(visit: Visit, step: Step, session: Session) -> None:
    is_watched = session.has_window and not session.starts_by_itself
    plan = Plan(
        next_folder(visit.folder, "cap-check"),
        f"{session.subject}: cap check",
        session.network,
        session.reading,
        session.analysis,
        session.has_window,
        None if is_watched else _UNWATCHED_CAP_CHECK_S,
        session.console_prefix,
        about={"subject": session.subject},
        participants_screen=session.presenter.get("screen"),
        is_cap_check=True,
        shows_ending=False,
        impedance_limit_kohm=step.impedance_kohm,
    )
    advice = "If it is measuring impedances, let it show the EEG once. " + plan.network.where()
    eeg, found = choose_eeg(plan.reading.eeg, session.wait_s, advice)
    start.check_settings(plan, eeg)
    start.record(plan, eeg, found, lambda: _begin(visit, step, plan.folder))
    state = visit.state_of(step)
    visit.state.bad_channels = judge_cap(
        plan.recording, state.attempts[-1], visit.state.bad_channels, step.impedance_kohm
    )
    state.status = "done"


def _with_paradigm(session: Session, visit: Visit, step: Step, options: VisitOptions) -> Session:
    paradigm = load_paradigm(step.paradigm)
    analysis: dict[str, Any] = {}
    if not options.is_simulated:
        analysis |= options.setup.delay(
            has_sounds=paradigm.needs_sound, has_pictures=paradigm.needs_screen
        )
    if step.kind != "eog-calibration" and (weights := visit.eog_weights()):
        logger.info("The EOG is corrected by this visit's calibration.")
        analysis |= {"eog_fit_s": 0, "eog_weights": weights}
    if step.kind == "task":
        own = paradigm.analysis
        analysis |= {name: one for name, one in options.analysis.items() if not getattr(own, name)}
    analysis = with_template_read(analysis | step.analysis)
    if bad := visit.state.bad_channels:
        known = paradigm.analysis.model_validate({"bad_channels": analysis.get("bad_channels", ())})
        planned = known.bad_channels or paradigm.analysis.bad_channels
        analysis["bad_channels"] = list(dict.fromkeys([*planned, *bad]))
    flags = {
        "duration": options.shortened(step.duration_s),
        "counterbalance": visit.state.counterbalance,
        "orders": options.orders or visit.state.chosen_orders,
    }
    presenter = session.presenter | {name: one for name, one in flags.items() if one is not None}
    return replace(session, analysis=analysis, presenter=presenter)


def _run_paradigm(visit: Visit, step: Step, session: Session) -> None:
    attempt = visit.state_of(step).attempt
    if attempt and (visit.folder / attempt.folder).is_dir():
        devices = {
            name: one for name, one in session.presenter.items() if name not in _KEPT_ON_RESUMING
        }
        resumed = replace(session, analysis={}, presenter=devices)
        resume_session(resumed, visit.folder / attempt.folder)
    else:
        folder = next_run(visit.out, session.subject, load_paradigm(step.paradigm).name)
        run_session(session, folder, lambda: _begin(visit, step, folder))


def _judge_paradigm(visit: Visit, step: Step) -> None:
    state = visit.state_of(step)
    if (attempt := state.attempt) is None:
        return
    folder = visit.folder / attempt.folder
    attempt.verdict = judge_run(summary := read_summary(folder))
    if summary is None:
        return
    visit.state.bad_channels = summary["bad_channels"]
    if summary["complete"]:
        state.status = "done"
        if step.kind == "eog-calibration":
            _judge_calibration(attempt, folder / RECORDING_FILE)


def _judge_calibration(attempt: Attempt, path: Path) -> None:
    try:
        attempt.verdict = judge_calibration(open_recording(path, ReadOptions()))
        if attempt.verdict.tone == "good":
            attempt.eog_weights = eog_weights_from(path)
    except P3labError as error:
        attempt.verdict = Verdict(tone="bad", text=f"Not usable. {error}")
