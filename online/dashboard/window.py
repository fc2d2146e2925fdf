"""The dashboard's window, and the loop that draws it."""

import gc
import importlib
import logging
import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from PySide6.QtCore import QEvent, QEventLoop, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QResizeEvent
from PySide6.QtWidgets import QApplication, QHBoxLayout, QLayout, QVBoxLayout, QWidget

from online import readout
from online.analysis import Analysis, ConsoleState
from online.dashboard import style
from online.dashboard.banners import AlarmBanner, StopQuestion, WarningBanner
from online.dashboard.controls import Header, Notes
from online.dashboard.results import Results
from online.dashboard.tiles import ChannelsCard, KeyFigures
from online.dashboard.traces import TracesCard
from p3core import protocol
from p3core.positions import template_positions

_FRAME_MS = 28
_log = logging.getLogger(__name__)

_Job = Callable[[Analysis], object]


class Dashboard(QWidget):
    """Each frame paints the traces and does one other job, so that none takes long."""

    def __init__(self, title: str, send: Callable[[str], None], *, controls_task: bool) -> None:
        super().__init__()
        self.setObjectName("window")
        self.setWindowTitle(title)
        self._send = send
        self._analysis: Analysis | None = None
        self._n_samples_seen = 0
        self._scale = 1.0
        self._panel_is_next = self.may_close = False
        self.header = Header(title, send, controls_task)
        self.alarms, self.warnings, self.question = AlarmBanner(), WarningBanner(), StopQuestion()
        self.figures, self.eeg, self.channels = KeyFigures(), TracesCard(), ChannelsCard()
        self.notes = Notes(send)
        self.results = Results(self.notes)
        self._periods_s: dict[_Job, float] = {
            self._show_status: 0.5,
            self._show_quality: 1,
            self.figures.show_trials: 0.5,
            self.figures.show_answers: 1,
            self.figures.show_classifier: readout.CLASSIFIER_PERIOD_S,
        }
        self._due_s = dict.fromkeys(self._periods_s, -math.inf)
        self._arrange()
        self.header.stop.clicked.connect(self.question.show)
        self.question.confirm.clicked.connect(self._stop)
        self.channels.map.channel_clicked.connect(self._toggle_bad)
        self.eeg.traces.channel_clicked.connect(self._toggle_bad)

    def show_frame(self, state: ConsoleState, now_s: float) -> bool:
        """Draw one frame, and say whether the traces were painted."""
        self.header.show_light(state)
        self.alarms.show_alarms(state.alarms, now_s)
        if (analysis := state.analysis) is None:
            return False
        if analysis is not self._analysis:
            self._take(analysis)
        self.warnings.show_warnings(analysis.warnings)
        self._n_samples_seen = max(self._n_samples_seen, analysis.engine.n_samples)
        if analysis.engine.n_samples < self._n_samples_seen:
            # A new analysis is going through the past, which must not pass for the present.
            share = analysis.engine.n_samples / self._n_samples_seen
            self.header.status.show_text(f"Recomputing · {share:.0%}", style.AMBER)
        else:
            self.header.follow_task(analysis)
            self._do_one_job(analysis, now_s)
        n_painted = self.eeg.traces.n_painted
        self.eeg.traces.repaint()
        return self.eeg.traces.n_painted > n_painted

    def closeEvent(self, event: QCloseEvent) -> None:
        event.setAccepted(self.may_close)
        if not self.may_close:
            self.setWindowState(self.windowState() & ~Qt.WindowState.WindowMinimized)
            self.question.show()

    def resizeEvent(self, event: QResizeEvent) -> None:
        if (scale := style.scale_for(event.size())) != self._scale:
            self._scale = scale
            self.setStyleSheet(style.style_sheet(scale))

    def _arrange(self) -> None:
        self.setStyleSheet(style.style_sheet(self._scale))
        live = QHBoxLayout()
        live.addWidget(self.eeg, 9)
        live.addWidget(self.channels, 5)
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 8, 8, 8)
        # Neither larger type nor a banner may push the window beyond the screen.
        column.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)
        self.setMinimumSize(960, 560)
        for widget in (self.header, self.alarms, self.question, self.warnings, self.figures):
            column.addWidget(widget)
        column.addLayout(live, 1)
        column.addWidget(self.results, 1)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocus()
        self.resize(1366, 730)

    def _take(self, analysis: Analysis) -> None:
        self._analysis = self.eeg.traces.analysis = analysis
        self._due_s = dict.fromkeys(self._periods_s, -math.inf)
        # A channel shows as bad at once, while the new analysis still catches up.
        if len(qualities := self.eeg.traces.qualities) == len(analysis.engine.layout.channels):
            self.channels.show_quality(analysis, qualities)

    def _do_one_job(self, analysis: Analysis, now_s: float) -> None:
        job = min(self._due_s, key=self._due_s.__getitem__)
        is_due = self._due_s[job] <= now_s
        # Panels and overdue jobs take turns, so that a slow computer starves neither.
        self._panel_is_next = not self._panel_is_next
        if (self._panel_is_next or not is_due) and self.results.redraw_one(analysis):
            return
        if is_due:
            self._due_s[job] = now_s + self._periods_s[job]
            job(analysis)

    def _show_status(self, analysis: Analysis) -> None:
        self.header.show_progress(analysis)
        self.notes.show_saved(analysis)
        self.eeg.turn_page(0)

    def _show_quality(self, analysis: Analysis) -> None:
        if qualities := readout.current_quality(analysis):
            self.eeg.traces.qualities = qualities
            self.channels.show_quality(analysis, qualities)

    def _toggle_bad(self, channel: int) -> None:
        if self._analysis:
            engine = self._analysis.engine
            word = protocol.CHANNEL_GOOD if channel in engine.plan.bad else protocol.CHANNEL_BAD
            self._send(word + engine.layout.names[channel])

    def _stop(self) -> None:
        self.notes.submit()
        self.header.send_stop()


def run_dashboard(
    title: str,
    poll: Callable[[], ConsoleState],
    send: Callable[[str], None],
    *,
    controls_task: bool,
    on_frame: Callable[[], None] | None = None,
) -> None:
    """Show the dashboard until `poll` says that the session is over.

    `poll` is called once a frame, and `on_frame` after each frame that painted the traces. What
    they raise closes the window and is raised here. A fault in drawing only becomes a warning.
    """
    if QApplication.instance() is None:
        QApplication([]).setStyle("Fusion")
    # Loading these in the middle of the task would freeze the window.
    for module in ("sklearn.discriminant_analysis", "sklearn.metrics"):
        importlib.import_module(module)
    template_positions(["Pz"])
    window = Dashboard(title, send, controls_task=controls_task)
    loop, timer = QEventLoop(), QTimer(interval=_FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
    errors: list[BaseException] = []
    faults: set[str] = set()

    def end(*raised: BaseException) -> None:
        errors.extend(raised)
        timer.stop()
        loop.quit()

    def draw(state: ConsoleState) -> bool:
        try:
            return window.show_frame(state, monotonic())
        except Exception as error:
            message = f"Part of the dashboard failed ({type(error).__name__}). Recording goes on."
            if message not in faults:
                faults.add(message)
                _log.exception(message)
                window.warnings.show_warnings([message])
            return False

    def frame() -> None:
        try:
            if errors or (state := poll()).is_over:
                end()
            elif draw(state) and on_frame:
                on_frame()
        except BaseException as error:
            end(error)

    timer.timeout.connect(frame)
    window.setGeometry(window.screen().availableGeometry())
    window.showMaximized()
    # Searching all that is loaded for garbage would stall a frame for a tenth of a second.
    gc.freeze()
    timer.start()
    try:
        with _noting_interrupt(errors):
            loop.exec()
    finally:
        gc.unfreeze()
        if unsaved := window.notes.entry.text().strip():
            _log.warning("The session ended before this note was saved: %s", unsaved)
        timer.timeout.disconnect()
        window.may_close = True
        window.close()
        window.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    if errors:
        raise errors[0]


@contextmanager
def _noting_interrupt(errors: list[BaseException]) -> Iterator[None]:
    """Qt would swallow the KeyboardInterrupt of a Ctrl+C. A caller's own handler is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: errors.append(KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
