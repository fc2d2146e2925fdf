"""What the engine's process and the window's process do."""

import contextlib
import os
import time

from online.analysis import Analysis, ConsoleState
from p3core import protocol
from p3core.errors import P3labError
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

    follower, publisher = Follower(plan.recording), Publisher(plan.console_prefix)
    status, due_s, n_warnings = link.status(), 0.0, 0
    with contextlib.nullcontext() if plan.has_window else TerminalView(plan.title) as view:
        while not (status.is_over and follower.is_caught_up):
            if follower.is_caught_up:
                link.new_data.acquire(timeout=_HOUSEKEEPING_S)
            publisher.publish_trials(follower.advance(_ENGINE_BUDGET_S), follower.feed)
            if follower.analysis and follower.is_caught_up:
                publisher.publish_bands(follower.analysis.engine, follower.feed)
            if time.monotonic() > due_s:
                due_s = time.monotonic() + _HOUSEKEEPING_S
                link.beat()
                status = link.status()
                state = _state(follower, status)
                n_warnings = _report(link, follower, n_warnings)
                if view and not status.is_over:
                    view.show(state)
    link.beat(_FINISHING_S)
    try:
        link.send("done", write_results(plan, follower.finish(), link))
    except P3labError as error:
        link.send("refused", str(error))


def run_window(link: Link, plan: Plan) -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # Stimuli, recorder and engine come first.
    from online.dashboard.window import run_dashboard

    follower = Follower(plan.recording)

    def poll() -> ConsoleState:
        link.beat()
        follower.advance(_WINDOW_BUDGET_S)
        return _state(follower, link.status())

    def send(word: str) -> None:
        link.send("command", word)

    run_dashboard(plan.title, poll, send, controls_task=bool(plan.presenter_arguments))
    follower.feed.close()


def write_results(plan: Plan, analysis: Analysis, link: Link | None = None) -> str:
    """Write the output files, and return the lines for the terminal."""
    from online.outputs import headline, write_outputs

    if link:
        for warning in analysis.warnings:
            link.send("warning", warning)
    extra = {"source": plan.recording.name, **plan.about}
    write_outputs(plan.folder, analysis, title=plan.title, extra=extra)
    return headline(analysis)


def _state(follower: Follower, status: RecorderStatus) -> ConsoleState:
    follower.refresh()
    alarms = [*status.alarms, *filter(None, [follower.problem])]
    return ConsoleState(follower.analysis, status.is_recording, alarms, status.is_over)


def _report(link: Link, follower: Follower, n_warnings_sent: int) -> int:
    """Tell the recorder the goal's state, and the warnings if there are new ones."""
    warnings = [*filter(None, [follower.problem])]
    if follower.analysis and follower.is_caught_up:
        warnings += follower.analysis.warnings
        enough = follower.analysis.answers.enough()
        if enough and enough.is_met is not None:
            link.send("goal", protocol.GOAL_MET if enough.is_met else protocol.GOAL_UNMET)
    if len(warnings) != n_warnings_sent:
        for warning in warnings:
            link.send("warning", warning)
    return len(warnings)
