"""One visit: its steps, the result of the last, and what to do next."""

import time
from collections.abc import Callable, Mapping

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QLineEdit, QVBoxLayout, QWidget

from online.dashboard import style
from online.readout import clock
from p3core.text.tables import column_key
from p3lab.app import widgets
from p3lab.app.job import Job
from p3lab.app.widgets import Table, Text, button, card, choice, form, row
from p3lab.live.lab_setup import LabSetup
from p3lab.visits.options import VisitOptions
from p3lab.visits.overview import report_of, tone_of
from p3lab.visits.protocols import Detail, Step
from p3lab.visits.report import outcome_of
from p3lab.visits.visit import Visit

_ABOUT = {
    "details": "",
    "cap-check": "The head map opens. Mend what is not green, and press Done there.",
    "rest": "The dashboard opens. Press Start there when the participant is ready.",
    "eog-calibration": "The eyes follow a square, and blink on cue. Press Start in the dashboard.",
    "task": "The dashboard opens. Press Start there when the participant is ready.",
    "break": "",
}
_MOST_DETAILS = 4


class VisitPanel(QWidget):
    busy_changed = Signal(bool)

    def __init__(
        self, visit: Visit, protocol: str, options: VisitOptions, details: Mapping[str, str] = {}
    ) -> None:
        """`protocol` is the preset's name or the path that `visit.protocol` came from."""
        super().__init__()
        self.visit, self._protocol, self._options = visit, protocol, options
        self._break_since_s: float | None = None
        self._was_busy = False
        self.read_setup: Callable[[], LabSetup] | None = None
        """Where the set-up can be mended between two steps."""
        self.standing = style.Line("", "heading")
        self.steps, self.job = (
            Table("", "Step", "State", "Result"),
            Job("Messages of a running step appear here."),
        )
        self.result, self.result_details = Text(role="notice"), Text(tone="idle")
        self.heading, self.about, self.message = style.Line("", "heading"), Text(), Text()
        typed = {
            column_key(name): text for name, text in (visit.state.details | dict(details)).items()
        }
        asked = visit.protocol.details
        self.fields = {
            name: _field(one, typed.get(column_key(name), "")) for name, one in asked.items()
        }
        self._form = QWidget()
        self._form.setLayout(form((_label(name, asked[name]), self.fields[name]) for name in asked))
        self.reason = QLineEdit(placeholderText="The reason, for the visit's report")
        self.ignore_checks = QCheckBox("Record even if the signal fails a check")
        self.ignore_checks.setChecked(options.ignores_faults)
        self.go = button("", self._go, self.message, "go")
        self.skip = button("Skip it", lambda: self._change(visit.skip), self.message)
        self.repeat = button("Repeat it", lambda: self._change(visit.repeat), self.message)
        self.run_report = button("Open this step's report", self._open_run_report, self.message)
        self.report = button(
            "Open the visit's report", lambda: widgets.open_file(visit.report), self.message
        )
        self._arrange()
        self.steps.currentItemChanged.connect(self._show_selected)
        self.job.ended.connect(self._end_step)
        self._timer = QTimer(self, interval=1000)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self._show_visit()

    @property
    def is_busy(self) -> bool:
        return self.job.is_running or self.visit.is_busy

    @property
    def step(self) -> Step:
        return self.visit.steps[max(self.steps.currentIndex().row(), 0)]

    def _arrange(self) -> None:
        self._last = card("", self.result, self.result_details)
        actions = row(self.go, self.run_report, None)
        changes = row(self.reason, self.skip, self.repeat, grows=self.reason)
        current = card(
            "", self.heading, self.about, self._form, self.message, actions, self.ignore_checks
        )
        current.column.addStretch()
        current.column.addLayout(changes)
        left, right, both = QVBoxLayout(), QVBoxLayout(), QHBoxLayout()
        left.addWidget(self.steps, 3)
        left.addWidget(self.job, 1)
        right.addWidget(self._last)
        right.addWidget(current, 1)
        both.addLayout(left, 1)
        both.addLayout(right, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(row(self.standing, self.report, grows=self.standing))
        column.addLayout(both, 1)

    def _show_visit(self, last: Step | None = None, selected: Step | None = None) -> None:
        """Show how `last` went, and select the next step."""
        visit = self.visit
        rehearsal = " · rehearsal" * visit.state.is_simulated
        self.standing.show_text(
            f"{visit.state.subject} · {visit.protocol.name}{rehearsal} · {visit.state.progress()}"
        )
        self.steps.blockSignals(True)
        self.steps.clear()
        for number, step in enumerate(visit.steps, 1):
            state = visit.state_of(step)
            self.steps.add_row(
                (str(number), step.name, state.status, outcome_of(state)), None, {2: tone_of(state)}
            )
        self.steps.blockSignals(False)
        selected = selected or visit.next_step() or visit.steps[-1]
        self.steps.setCurrentItem(self.steps.rows()[visit.steps.index(selected)])
        self.report.setEnabled(visit.report.is_file())
        self._show_result(last)
        if note := f"{visit.order_warning} {visit.state.table_note}".strip():
            self.message.say(note, "warn")

    def _show_result(self, step: Step | None) -> None:
        lines, details, tone = [], [], "good"
        if step and outcome_of(state := self.visit.state_of(step)):
            lines, tone = [f"{step.name}: {outcome_of(state)}"], tone_of(state)
            details = state.verdict.details if state.verdict else []
        if self.visit.next_step() is None:
            lines.append("The visit is over. Next: open its report.")
        more = ["The reports say more."] * (len(details) > _MOST_DETAILS)
        self.result.say("\n".join(lines), tone)
        self.result_details.say(
            "\n".join([*(line[:200] for line in details[:_MOST_DETAILS]), *more]), "idle"
        )
        self._last.setVisible(bool(lines))

    def _show_selected(self) -> None:
        step, is_busy = self.step, self.is_busy
        state = self.visit.state_of(step)
        is_next = step == self.visit.next_step()
        lead = (
            "Running"
            if is_busy and state.is_open
            else "Next"
            if is_next
            else state.status.capitalize()
        )
        self.heading.show_text(f"{lead}: {step.name}")
        if state.is_open:
            self.about.say("\n".join(filter(None, (step.text, self._about(step)))))
        else:
            self.about.say(outcome_of(state))
        is_recorded = step.kind not in ("details", "break")
        self._form.setVisible(step.kind == "details" and state.is_open)
        self.go.setText(self._action(step, state.status))
        self.go.setVisible(state.is_open)
        self.ignore_checks.setVisible(
            state.is_open and step.has_paradigm and not self._options.is_simulated
        )
        self.run_report.setVisible(is_recorded and report_of(state, self.visit.folder) is not None)
        self.go.setEnabled(not is_busy)
        self.steps.setEnabled(not self.job.is_running)
        self.skip.setEnabled(state.is_open and not is_busy)
        self.repeat.setEnabled(state.status != "to do" and not is_busy)
        if is_busy != self._was_busy:
            self._was_busy = is_busy
            self.busy_changed.emit(is_busy)

    def _about(self, step: Step) -> str:
        if step.kind != "break":
            return (
                "Loading, and checking the signal. Then go on in the dashboard."
                if self.is_busy
                else _ABOUT[step.kind]
            )
        self._break_since_s = self._break_since_s or time.monotonic()
        planned = f" of {clock(step.duration_s)}" if step.duration_s else ""
        return f"The break has lasted {clock(time.monotonic() - self._break_since_s)}{planned}."

    def _action(self, step: Step, status: str) -> str:
        if step.kind in ("details", "break"):
            return "Save the details" if step.kind == "details" else "End the break"
        return "Resume" if status == "incomplete" and step.has_paradigm else "Begin"

    def _go(self) -> None:
        step, visit = self.step, self.visit
        if step.kind == "details":
            visit.give_details(step, {name: _text(field) for name, field in self.fields.items()})
        elif step.kind == "break":
            visit.end_break(step, time.monotonic() - (self._break_since_s or time.monotonic()))
        else:
            changes: dict[str, object] = {"ignores_faults": self.ignore_checks.isChecked()}
            if self.read_setup:
                changes["setup"] = self.read_setup()
            options = self._options.model_copy(update=changes)
            self._running = step
            self.job.run(
                *("visit", f"--subject={visit.state.subject}", f"--out={visit.out}"),
                *(
                    f"--step={step.name}",
                    f"--options={options.model_dump_json()}",
                    "--",
                    self._protocol,
                ),
                may_outlive=True,  # A fault of this window must not end a recording.
            )
            self._last.hide()
            self._show_selected()
            return
        self._break_since_s = None
        self._show_visit(step)

    def _end_step(self, has_succeeded: bool) -> None:
        step, self._break_since_s = self._running, None
        self.ignore_checks.setChecked(self._options.ignores_faults)
        with self.message.showing_errors():
            self.visit.reload()
        state = self.visit.state_of(step)
        # An unusable calibration stays selected, beside the button that repeats it.
        self._show_visit(step, step if state.is_open or tone_of(state) == "bad" else None)
        if not has_succeeded and not (
            state.verdict and "did not come to its end" in self.job.error
        ):
            self.message.say(self.job.error, "bad")
        self.window().raise_()

    def _change(self, change: Callable[[Step, str], None]) -> None:
        step = self.step
        change(step, self.reason.text())
        self.reason.clear()
        self._break_since_s = None
        self._show_visit(step, step if self.visit.state_of(step).is_open else None)

    def _open_run_report(self) -> None:
        if report := report_of(self.visit.state_of(self.step), self.visit.folder):
            widgets.open_file(report)

    def _tick(self) -> None:
        if self._was_busy and not self.job.is_running:  # Another window began the step.
            with self.message.showing_errors():
                self.visit.reload()
            if not self.is_busy:
                self._show_visit()
        elif self.step.kind == "break":
            self._show_selected()


def _label(name: str, detail: Detail) -> str:
    return (detail.label or name.replace("_", " ").capitalize()) + (
        "" if detail.required else " (optional)"
    )


def _field(detail: Detail, text: str) -> QComboBox | QLineEdit:
    if not detail.choices:
        return QLineEdit(text)
    field = choice(["", *detail.choices])
    field.setCurrentText(text)
    return field


def _text(field: QComboBox | QLineEdit) -> str:
    return field.currentText() if isinstance(field, QComboBox) else field.text()
