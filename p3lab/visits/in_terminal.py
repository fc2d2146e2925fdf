"""A visit without a window."""

import logging
import time
from collections.abc import Mapping

from p3core.errors import P3labError
from p3core.text.tables import column_key
from p3lab.live.keyboard import has_operator, was_enter_pressed
from p3lab.visits.options import VisitOptions
from p3lab.visits.protocols import Step
from p3lab.visits.report import outcome_of
from p3lab.visits.visit import Visit

logger = logging.getLogger(__name__)


def describe(visit: Visit) -> str:
    lines = [f"{visit.state.subject}, visit {visit.protocol.name}: {visit.state.progress()}."]
    if any(step.counterbalance for step in visit.steps):
        lines[0] += f" Counterbalanced as number {visit.state.order_number}."
    for number, step in enumerate(visit.steps, 1):
        state = visit.state_of(step)
        lines.append(f"{number:3} {step.name:24} {state.status:11} {outcome_of(state)}".rstrip())
    return "\n".join(lines)


def run_steps(visit: Visit, options: VisitOptions, details: Mapping[str, str]) -> None:
    """Go through the open steps, and stop at the first that does not come to its end."""
    try:
        while step := visit.next_step():
            run_step(visit, step, options, details)
    except KeyboardInterrupt:
        logger.info("Stopped. The same command resumes the visit.")
        raise
    finally:
        if visit.path.exists():
            print(f"{describe(visit)}\nVisit report: {visit.report}")


def run_step(visit: Visit, step: Step, options: VisitOptions, details: Mapping[str, str]) -> None:
    logger.info(
        f"Step {visit.steps.index(step) + 1} of {len(visit.steps)}: {step.name}. {step.text}"
    )
    is_attended = options.is_headless and has_operator() and not options.starts_by_itself
    if step.kind == "details":
        visit.give_details(step, _asked(visit, details) if is_attended else details)
    elif step.kind == "break":
        visit.end_break(step, _take_break(options.shortened(step.duration_s) or 0, is_attended))
    else:
        from p3lab.visits.recorded_steps import record_step

        if is_attended:
            _wait_for_enter("Press Enter to begin it, or Ctrl-C to stop the visit for now.")
        record_step(visit, step, options)
    state = visit.state_of(step)
    if state.is_open:
        raise P3labError(f"{step.name} did not come to its end. The same command resumes it.")
    is_good = not state.verdict or state.verdict.tone == "good"
    logger.log(logging.INFO if is_good else logging.WARNING, f"{step.name}: {outcome_of(state)}")


def _asked(visit: Visit, given: Mapping[str, str]) -> dict[str, str]:
    answers = dict(given)
    for name, detail in visit.protocol.details.items():
        choices = f" ({', '.join(detail.choices)})" if detail.choices else ""
        while column_key(name) not in map(column_key, answers):
            print(f"{detail.label or name}{choices}: ", end="", flush=True)
            try:
                answers[name] = detail.checked(name, input())
            except P3labError as error:
                logger.warning(str(error))
    return answers


def _take_break(duration_s: float, is_attended: bool) -> float:
    """Return how long it lasted."""
    started_s = time.monotonic()
    if is_attended:
        planned = f" of about {duration_s:g} s" if duration_s else ""
        _wait_for_enter(f"A break{planned}. Press Enter to end it.")
    else:
        time.sleep(duration_s)
    return time.monotonic() - started_s


def _wait_for_enter(message: str) -> None:
    was_enter_pressed()
    logger.info(message)
    while not was_enter_pressed():
        time.sleep(0.05)
