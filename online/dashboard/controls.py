"""The recording light, the task's buttons, and notes."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QProgressBar, QVBoxLayout, QWidget

from online import readout
from online.analysis import Analysis, ConsoleState
from online.dashboard import style
from p3core import protocol

_MOST_NOTE_CHARACTERS = 1000
_PHASES = {
    "waiting": "Not started",
    "running": "Running",
    "paused": "Paused",
    "ended": "Finished",
    "aborted": "Aborted",
}


class Header(QWidget):
    def __init__(self, title: str, send: Callable[[str], None], controls_task: bool) -> None:
        super().__init__()
        self._send, self._controls_task = send, controls_task
        self._phase = self._reported_phase = "waiting"
        self._has_eeg = self._is_stopping = False
        self._light_colour = ""
        self.light = style.plain_label("light")
        self.light.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.title, self.status = style.Line(title, "heading"), style.Line()
        self.stream, self.stream_details = (
            style.Line("", "heading"),
            style.Line("", "", style.MUTED),
        )
        self.bar = QProgressBar(textVisible=False, maximum=1000)
        self.bar.hide()
        self.start = style.button("Start", "go")
        self.pause = style.button("Pause", "command")
        self.stop = style.button("Stop", "stop")
        self.start.clicked.connect(self._start)
        self.pause.clicked.connect(self._pause_or_resume)
        task, standing, stream = QVBoxLayout(), QHBoxLayout(), QVBoxLayout()
        task.addWidget(self.title)
        task.addLayout(standing)
        standing.addWidget(self.status, 1)
        standing.addWidget(self.bar, 1)
        stream.addWidget(self.stream)
        stream.addWidget(self.stream_details)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.light)
        for column in (task, stream):
            column.setSpacing(0)
            column.setContentsMargins(10, 0, 10, 0)
            row.addLayout(column, 1)
        for command in (self.start, self.pause, self.stop):
            row.addWidget(command)
        self._enable()

    def show_light(self, state: ConsoleState) -> None:
        if state.analysis is None:
            text, colour = "WAITING FOR EEG", style.AMBER
        elif state.is_recording:
            text, colour = f"● REC {readout.clock(readout.recorded_s(state.analysis))}", style.GREEN
        else:
            text, colour = "NOT RECORDING", style.RED
        self.light.setText(text)
        if colour != self._light_colour:
            self._light_colour = colour
            self.light.setStyleSheet(f"background: {colour}; color: {style.BACKGROUND};")

    def follow_task(self, analysis: Analysis) -> None:
        if analysis.task_state != self._reported_phase or not self._has_eeg:
            self._phase = self._reported_phase = analysis.task_state
            self._has_eeg = True
            self._enable()

    def show_progress(self, analysis: Analysis) -> None:
        trials, share = readout.progress(analysis)
        is_foreign = self._phase == "waiting" and not self._controls_task
        phase = "Stopping" if self._is_stopping else _PHASES[self._phase]
        self.status.show_text(
            trials if is_foreign and not self._is_stopping else f"{phase} · {trials}",
            style.AMBER if self._phase in ("paused", "aborted") else style.TEXT,
        )
        self.bar.setVisible(share is not None)
        self.bar.setValue(round(1000 * (share or 0)))
        health = readout.stream(analysis.health)
        colour = style.TONES[health.tone] if self._light_colour == style.GREEN else style.MUTED
        self.stream.show_text(f"Stream: {health.value}", colour)
        self.stream_details.show_text(" · ".join(health.details))

    def send_stop(self) -> None:
        self._is_stopping = True
        self._enable()
        self._send(protocol.STOP)

    def _start(self) -> None:
        self._command(protocol.START, "running")

    def _pause_or_resume(self) -> None:
        if self._phase == "paused":
            self._command(protocol.RESUME, "running")
        else:
            self._command(protocol.PAUSE, "paused")

    def _command(self, word: str, phase: str) -> None:
        self._send(word)
        # A task that we control says itself when it has obeyed.
        if not self._controls_task:
            self._phase = phase
            self._enable()

    def _enable(self) -> None:
        startable = ("waiting",) if self._controls_task else ("waiting", "ended", "aborted")
        is_live = self._has_eeg and not self._is_stopping
        self.start.setEnabled(is_live and self._phase in startable)
        self.pause.setEnabled(is_live and self._phase in ("running", "paused"))
        self.pause.setText("Resume" if self._phase == "paused" else "Pause")


class Notes(QWidget):
    def __init__(self, send: Callable[[str], None]) -> None:
        super().__init__()
        self._send = send
        self.entry = QLineEdit(placeholderText="Type a note and press Enter")
        self.entry.setMaxLength(_MOST_NOTE_CHARACTERS)
        self.entry.returnPressed.connect(self.submit)
        self.last = style.Line(colour=style.MUTED)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.entry, 1)
        row.addWidget(self.last, 1)

    def submit(self) -> None:
        if text := " ".join(self.entry.text().split()):
            self._send(protocol.NOTE + text)
        self.entry.clear()

    def show_saved(self, analysis: Analysis) -> None:
        """Echo the last note that came back from the recording."""
        if notes := analysis.notes():
            self.last.show_text(f"Saved at {readout.clock(max(notes[-1][0], 0))}: {notes[-1][1]}")
