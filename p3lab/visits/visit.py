"""One participant's visit: where it stands, and the changes that an operator can make to it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from p3core.errors import P3labError, suggest
from p3core.run_parts import REHEARSAL_FOLDER, set_aside
from p3core.text.tables import column_key
from p3core.text.text_files import prepare_folder
from p3lab.live import stored
from p3lab.live.claims import is_held_by_another, own_claim
from p3lab.live.counterbalancing import old_orders_warning, one_number_warning, orders_in_force
from p3lab.live.runs import subject_folder
from p3lab.options import Orders
from p3lab.visits.participants import update_table
from p3lab.visits.protocols import Protocol, Step, balanced_orders
from p3lab.visits.report import write_visit_report
from p3lab.visits.state import Attempt, StepState, Verdict, VisitFile, stored_visits
from stimulus.design.numbering import participant_number

logger = logging.getLogger(__name__)


class Visit:
    """Creating one writes nothing. Each change is saved at once, with the visit's report."""

    def __init__(
        self,
        protocol: Protocol,
        subject: str,
        out: Path,
        is_simulated: bool,
        *,
        counterbalance: int | None = None,
        orders: Orders | None = None,
    ) -> None:
        self.protocol = protocol
        self.out = folder_for_visits(out, is_simulated)
        self.folder = subject_folder(self.out, subject := subject.strip())
        self.path = self.folder / f"visit-{protocol.name}.json"
        self.report = self.path.with_suffix(".html")
        self.order_warning = self._said = ""
        if not self.path.exists():
            self.state = self._new_state(subject, counterbalance, orders)
            self.state.is_simulated = is_simulated
        if self.order_warning:
            logger.warning(self.order_warning)
        self.reload()
        number, own_orders = self.state.order_number, self.state.orders
        if counterbalance not in (None, number) or orders not in (None, own_orders):
            raise P3labError(
                f"This visit has begun as number {number} with the {own_orders} orders, and keeps "
                "them. Leave out --counterbalance and --orders."
            )

    def reload(self) -> None:
        """Take up what another process did, and what was edited in the protocol."""
        if self.path.exists():
            self.state = stored.load(VisitFile, self.path)
        self.steps = self._ordered(self.state.order_number, self.state.orders)
        known = {one.name: one for one in self.state.steps}
        planned = [known.pop(s.name, StepState(name=s.name, kind=s.kind)) for s in self.steps]
        dropped = [one for one in known.values() if one.attempts or one.status == "skipped"]
        for one in dropped:
            if one.is_open:
                one.status, one.skipped_because = "skipped", "It was taken out of the protocol."
        self.state.steps = planned + dropped

    @property
    def is_busy(self) -> bool:
        return is_held_by_another(self.state.claim)

    def step_named(self, name: str) -> Step:
        """A step's number in this participant's order will do too."""
        for number, step in enumerate(self.steps, 1):
            if name.strip().casefold() in (step.name.casefold(), str(number)):
                return step
        raise P3labError(
            f"There is no step '{name}'. {suggest(name, (s.name for s in self.steps))}"
        )

    def state_of(self, step: Step) -> StepState:
        return next(one for one in self.state.steps if one.name == step.name)

    def next_step(self) -> Step | None:
        return next((step for step in self.steps if self.state_of(step).is_open), None)

    def eog_weights(self) -> dict[str, dict[str, float]]:
        """Return those of the latest usable calibration."""
        attempts = filter(None, (one.attempt for one in self.state.steps))
        usable = sorted((a for a in attempts if a.eog_weights), key=lambda a: a.started)
        return usable[-1].eog_weights if usable else {}

    def checked_details(self, typed: Mapping[str, str]) -> dict[str, str]:
        """Return the saved details with the typed ones, refusing any that does not fit."""
        names = {column_key(name): name for name in self.protocol.details}
        answers = dict(self.state.details)
        for name, text in typed.items():
            if column_key(name) not in names:
                raise P3labError(
                    f"The protocol has no detail '{name}'. {suggest(name, names.values())}"
                )
            answers[names[column_key(name)]] = text
        details = self.protocol.details.items()
        return {name: detail.checked(name, answers.get(name, "")) for name, detail in details}

    def give_details(self, step: Step, typed: Mapping[str, str]) -> None:
        details = self.checked_details(typed)
        with self.changing():
            self.state.take_answers(details, self._task_order(self.state))
            text = ", ".join(f"{name} {text}" for name, text in details.items() if text)
            self._finish(step, text or "Nothing was asked.")

    def end_break(self, step: Step, lasted_s: float) -> None:
        with self.changing():
            self._finish(step, f"{lasted_s:.0f} s")

    def skip(self, step: Step, reason: str) -> None:
        """What an incomplete step has recorded stays, for a study too."""
        reason = _needed(reason, "skipped")
        with self.changing():
            if not (one := self.state_of(step)).is_open:
                raise P3labError(f"{step.name} is {one.status} already, so it cannot be skipped.")
            one.status, one.skipped_because = "skipped", reason

    def repeat(self, step: Step, reason: str) -> None:
        """Open a step again. Its recording is kept, but set aside, so that no study counts it."""
        reason = _needed(reason, "repeated")
        with self.changing():
            if (one := self.state_of(step)).status == "to do":
                raise P3labError(f"{step.name} has not been run, so there is nothing to repeat.")
            if attempt := one.attempt:
                attempt.repeated_because = reason
                if attempt.folder and (self.folder / attempt.folder).is_dir():
                    set_aside(self.folder / attempt.folder, reason)
            one.status, one.skipped_because, one.repeated_because = "to do", "", reason

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Keep others from changing the visit meanwhile."""
        self.reload()
        if self.is_busy:
            raise P3labError(f"A step of {self.path} is running. Finish it in its window first.")
        self.state.claim = own_claim()
        try:
            yield
        except BaseException:
            self.state.claim = ""
            if self.path.exists():
                self._save_with_table()
            raise
        self._save_with_table()

    def save(self) -> None:
        prepare_folder(self.folder, ())
        stored.save(self.state, self.path)
        with suppress(PermissionError):  # A viewer holds it open; the next change writes it.
            write_visit_report(self.report, self.state, self.protocol.description)

    def catch_up(self) -> None:
        """Give participants.tsv what it lacks of any visit, without beginning this one."""
        if self.path.exists() and not self.is_busy:
            with self.changing():
                pass
        elif others := self._others():
            self._say(update_table(self.out, None, others)[1])

    def _new_state(self, subject: str, number: int | None, orders: Orders | None) -> VisitFile:
        earlier = [v for path, v in stored_visits(self.out).items() if path.name == self.path.name]
        in_force = orders or orders_in_force([visit.orders for visit in earlier])
        numbers = {
            rule: participant_number(subject, has_old_orders=rule == Orders.OLD) for rule in Orders
        }
        of_id = numbers[in_force]
        if number is None and of_id is None and in_force == Orders.NEW:
            number = len(earlier) + 1
        state = VisitFile(
            protocol=self.protocol.name,
            subject=subject,
            order_number=len(earlier) + 1 if of_id is None else of_id % 10**9,
            orders=in_force,
            chosen_orders=orders,
            counterbalance=number,
        )
        if number is not None:
            state.order_number = number
        elif n_movable := sum(step.counterbalance for step in self.protocol.steps):
            first = min([state.order_number, *(visit.order_number for visit in earlier)])
            is_off = len(set(numbers.values())) > 1 or (first - 1) % len(balanced_orders(n_movable))
            if in_force == Orders.NEW:
                self.order_warning = one_number_warning(subject, self.out)
            elif is_off and not orders:
                self.order_warning = old_orders_warning(self.protocol.name)
        return state

    def _ordered(self, number: int, orders: Orders) -> list[Step]:
        return self.protocol.ordered(number, has_old_orders=orders == Orders.OLD)

    def _task_order(self, visit: VisitFile) -> str:
        movable = {step.name for step in self.protocol.steps if step.counterbalance}
        return ", ".join(one.name for one in visit.steps[: len(self.steps)] if one.name in movable)

    def _others(self) -> list[VisitFile]:
        others = [visit for path, visit in stored_visits(self.out).items() if path != self.path]
        for visit in others:
            if visit.task_order is None and visit.protocol == self.protocol.name:
                visit.task_order = self._task_order(visit)
        return others

    def _save_with_table(self) -> None:
        """The visit's file comes first: from it, any visit can make up for what follows."""
        self.state.take_answers(self.state.details, self._task_order(self.state))
        prepare_folder(self.folder, ())
        stored.save(self.state, self.path)
        is_written, note = update_table(self.out, self.state, self._others())
        self.state.is_in_table |= is_written
        self._say(note)
        self.state.claim = ""
        self.save()

    def _say(self, note: str) -> None:
        if note and note != self._said:
            logger.warning(note)
        self.state.table_note = self._said = note

    def _finish(self, step: Step, text: str) -> None:
        one = self.state_of(step)
        one.attempts.append(Attempt(verdict=Verdict(tone="good", text=text)))
        one.status = "done"


def _needed(reason: str, what: str) -> str:
    if not (reason := " ".join(reason.split())):
        raise P3labError(f"Say why the step is {what}; the reason goes into the visit's report.")
    return reason


def study_folder(out: Path) -> Path:
    return out.parent if out.name == REHEARSAL_FOLDER else out


def folder_for_visits(out: Path, is_simulated: bool) -> Path:
    """Simulated and real participants never share a folder."""
    if is_simulated and out.name == REHEARSAL_FOLDER:
        return out
    out = study_folder(out)
    # Release 0.2.0 rehearsed in the folder that it was given.
    holds_rehearsals = any(visit.is_simulated for visit in stored_visits(out).values())
    if holds_rehearsals and not is_simulated:
        raise P3labError(f"{out} holds simulated participants. Record real ones in another folder.")
    return out / REHEARSAL_FOLDER if is_simulated and not holds_rehearsals else out
