"""What the engine's process and the window's process do."""

import contextlib
import json
import logging
import os
import time
from dataclasses import asdict

from pylsl import local_clock

from online.console_state import ConsoleState, Ending
from online.warm_up import warm_up
from p3core import protocol
from p3core.errors import P3labError
from p3core.system import run_log
from p3lab.live import results
from p3lab.live.follower import Follower
from p3lab.live.plan import Plan
from p3lab.live.worker import Link, RecorderStatus

_ENGINE_BUDGET_S = 0.2
_WINDOW_BUDGET_S = 0.015
_HOUSEKEEPING_S = 0.5
_FINISHING_S = 900


def run_engine(link: Link, plan: Plan) -> None:
    """Analyse and publish until the recording is closed, and then write the results."""
    plan.network.apply()
    from online.terminal import TerminalView
    from p3lab.live.publisher import Publisher

    warm_up(has_readout=not plan.has_window)
    follower, publisher = Follower(plan.recording), Publisher(plan.console_prefix)
    status, due_s, n_warnings = link.status(), 0.0, 0
    table = None if plan.has_window else TerminalView(plan.title, has_operator=plan.has_operator)
    with table or contextlib.nullcontext() as view:
        while not (status.is_over and follower.is_caught_up):
            if follower.is_caught_up:
                link.new_data.acquire(timeout=_HOUSEKEEPING_S)
            trials = follower.advance(_ENGINE_BUDGET_S)
            # A closed loop waits for the bands, so all else comes after them.
            if follower.analysis and follower.is_caught_up:
                publisher.publish_bands(follower.analysis.engine, follower)
            publisher.publish_trials(trials, follower)
            if time.monotonic() > due_s and follower.has_reached_present:
                due_s = time.monotonic() + _HOUSEKEEPING_S
                link.beat()
                status = link.status()
                state = _state(follower, status)
                n_warnings = _report(link, follower, n_warnings)
                if view and not status.is_over:
                    view.show(state)
    link.beat(_FINISHING_S)
    try:
        ending = results.write_results(plan, follower.finish(), lambda w: link.send("warning", w))
        last_words = "done", json.dumps(asdict(ending))
    except P3labError as error:
        last_words = "refused", str(error)
    run_log.flush()  # This process is ended as soon as it has spoken.
    link.send(*last_words)


def run_window(link: Link, plan: Plan) -> None:
    from online.dashboard.loop import run_dashboard
    from online.dashboard.window import Options

    warm_up(has_readout=True)
    follower = Follower(plan.recording)

    def poll() -> ConsoleState:
        link.beat()
        status = link.status()
        if not status.is_over:
            follower.advance(_WINDOW_BUDGET_S)
        return _state(follower, status, ends_when_saved=plan.is_cap_check)

    def send(word: str) -> None:
        link.send("command", word)

    options = Options(
        controls_task=bool(plan.presenter_arguments),
        is_cap_check=plan.is_cap_check,
        impedance_limit_kohm=plan.impedance_limit_kohm,
        participants_screen=plan.participants_screen,
    )
    if hasattr(os, "nice"):
        os.nice(5)  # From here on, stimuli, recorder and engine come first.
    handler = _ToRecording(link)
    logging.getLogger("online.dashboard").addHandler(handler)
    try:
        run_dashboard(plan.title, poll, send, options)
    finally:
        logging.getLogger("online.dashboard").removeHandler(handler)
        follower.feed.close()


class _ToRecording(logging.Handler):
    def __init__(self, link: Link) -> None:
        super().__init__(logging.WARNING)
        self._link = link

    def emit(self, record: logging.LogRecord) -> None:
        self._link.send("own warning", record.getMessage())


def _state(
    follower: Follower, status: RecorderStatus, *, ends_when_saved: bool = False
) -> ConsoleState:
    follower.refresh()
    feed = follower.feed
    return ConsoleState(
        follower.analysis if follower.has_reached_present else None,
        status.is_recording,
        [*status.alarms, *filter(None, [follower.problem])],
        is_over=status.is_over and ends_when_saved,
        waiting_for=status.waiting_for,
        is_held=status.is_held,
        is_saved=status.is_over,
        ending=Ending(**status.ending) if status.ending else None,
        impedances_kohm=feed.impedances_kohm,
        impedances_age_s=local_clock() - (feed.impedances_time_s or 0),
    )


def _report(link: Link, follower: Follower, n_warnings_sent: int) -> int:
    """Tell the recorder how the task and its goal stand, and the warnings if there are new ones."""
    warnings = [*filter(None, [follower.problem])]
    if (analysis := follower.analysis) and follower.is_caught_up:
        warnings += analysis.warnings
        link.send("task", analysis.task.state)
        if lost := follower.lost_trials():
            link.send("lost", json.dumps(lost))
        if (is_met := analysis.answers.is_goal_met()) is not None:
            link.send("goal", protocol.GOAL_MET if is_met else protocol.GOAL_UNMET)
    if len(warnings) != n_warnings_sent:
        for warning in warnings:
            link.send("warning", warning)
    return len(warnings)
