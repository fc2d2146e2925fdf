"""The first page's panel of prestimulus bands: level, map and course of each, and the gate."""

from dataclasses import replace

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from online.band_watch import BandWatch, Standing
from online.dashboard import style
from online.dashboard.head import ScalpMap
from online.dashboard.plot import Panel, View, translucent
from online.outputs.sentences import effects_verdict
from p3core.channels import Layout
from p3core.scalp import flat_positions
from p3core.trials.task_record import GateState

_LOOK_S = 0.5
_MOST_BANDS = 6
_MOST_POINTS = 40
_FEWEST_FOR_MAP = 4


class BandsNow(Panel):
    def __init__(self) -> None:
        super().__init__("Prestimulus bands: now, in own range, over the run")
        self.columns: dict[str, BandColumn] = {}
        self._watch = BandWatch()
        self._row = QHBoxLayout()
        self._row.setSpacing(14)
        self.column.addLayout(self._row, 1)

    def period_s(self) -> float:
        return _LOOK_S

    def redraw(self, view: View) -> None:
        analysis = view.analysis
        standings = dict(list(self._watch.look(analysis.engine).items())[:_MOST_BANDS])
        if list(standings) != list(self.columns):
            for column in self.columns.values():
                column.deleteLater()
            self.columns = {
                band: BandColumn(band, style.series_colour(at + 2))
                for at, band in enumerate(standings)
            }
            for column in self.columns.values():
                self._row.addWidget(column, 1)
        gate_band = analysis.announcement.gate_band if analysis.announcement else ""
        for band, standing in standings.items():
            gate = analysis.task.gate if band == gate_band else None
            shown = standing if view.is_live else replace(standing, now_uv=None, percentile=None)
            self.columns[band].show_standing(shown, analysis.engine.layout, gate)
        if gate_band:
            self.show_key([(_gate_text(gate_band, analysis.task.gate), style.AMBER)])
        elif analysis.answers.main_condition and standings:
            effects = analysis.answers.effects(may_lag=True)
            self.show_key([(effects_verdict(effects), style.TEXT)])
        else:
            self.show_key([] if standings else [("No bands are set", style.MUTED)])


def _gate_text(band: str, gate: GateState | None) -> str:
    if gate is None:
        return f"Gate on {band}: learning the range"
    states = {None: "idle", "control": "control trial"}
    state = states.get(gate.waits_for, f"waiting for {gate.waits_for}")
    return f"Gate on {band}: low < {gate.low_uv:.1f}, high > {gate.high_uv:.1f} µV · {state}"


class BandColumn(QWidget):
    def __init__(self, band: str, colour: str) -> None:
        super().__init__()
        self._band = band
        self.title = style.Line(band, "heading", colour)
        self.rank = style.Line(colour=style.MUTED)
        self.gauge, self.course, self.map = _Gauge(colour), _Course(colour), ScalpMap()
        self.map.setToolTip("The last 10 s: red is above the scalp's mean, blue below.")
        self.gauge.setToolTip("The participant's 5th to 95th percentile, in thirds.")
        self.course.setToolTip("The median and the middle half, from the start to now.")
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        for widget in (self.title, self.gauge, self.rank):
            column.addWidget(widget)
        column.addWidget(self.map, 5)
        column.addWidget(self.course, 3)

    def show_standing(self, standing: Standing, layout: Layout, gate: GateState | None) -> None:
        now = "–" if standing.now_uv is None else f"{standing.now_uv:.0f} µV"
        self.title.show_text(
            f"{self._band} {now}", style.MUTED if standing.now_uv is None else self.gauge.colour
        )
        self.rank.show_text(_rank_text(standing))
        for drawing in (self.gauge, self.course):
            drawing.standing, drawing.gate = standing, gate
            drawing.update()
        is_mapped = np.isfinite(standing.channels_uv + flat_positions(layout)[:, 0])
        self.map.setVisible(bool(is_mapped.sum() >= _FEWEST_FOR_MAP))
        if is_mapped.sum() >= _FEWEST_FOR_MAP:
            mean_uv = standing.channels_uv[is_mapped].mean()
            self.map.show_voltages(layout, standing.channels_uv - mean_uv)


def _rank_text(standing: Standing) -> str:
    if standing.limits_uv is None or standing.percentile is None:
        return "no range yet" if standing.limits_uv is None else "no signal"
    third = ("low", "middle", "high")[min(int(standing.percentile * 3 / 100), 2)]
    return f"{third} in {standing.limits_uv[0]:.0f}–{standing.limits_uv[-1]:.0f}"


class _Drawing(QWidget):
    def __init__(self, colour: str) -> None:
        super().__init__()
        self.colour = colour
        self.standing: Standing | None = None
        self.gate: GateState | None = None
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)

    def thresholds_uv(self) -> tuple[float, ...]:
        return (self.gate.low_uv, self.gate.high_uv) if self.gate else ()


class _Gauge(_Drawing):
    """A bar of the own range with a dot for now. A gate's thresholds are ticks on it."""

    def __init__(self, colour: str) -> None:
        super().__init__(colour)
        self.setFixedHeight(18)

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.standing is None or (limits_uv := self.standing.limits_uv) is None:
            return
        ends_uv = (
            min([limits_uv[0], *self.thresholds_uv()]),
            max([limits_uv[-1], *self.thresholds_uv()]),
        )

        def x_of(value_uv: float) -> float:
            return float(np.interp(value_uv, ends_uv, (7, self.width() - 7)))

        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for at, alpha in enumerate((50, 100, 170)):
                left, right = x_of(limits_uv[at]), x_of(limits_uv[at + 1])
                painter.fillRect(
                    QRectF(left, 5, right - left - 1, 8), translucent(self.colour, alpha)
                )
            painter.setPen(QPen(QColor(style.AMBER), 2))
            for x in map(x_of, self.thresholds_uv()):
                painter.drawLine(QPointF(x, 0), QPointF(x, 18))
            if self.standing.now_uv is not None:
                painter.setPen(QPen(QColor(style.CARD), 1.5))
                painter.setBrush(QColor(style.TEXT))
                painter.drawEllipse(QPointF(x_of(self.standing.now_uv), 9), 6, 6)


class _Course(_Drawing):
    """The run from its start, as the median and quartiles of successive groups of values."""

    def paintEvent(self, event: QPaintEvent) -> None:
        if self.standing is None or (limits_uv := self.standing.limits_uv) is None:
            return
        size = max(-(-len(self.standing.course_uv) // _MOST_POINTS), 4)
        first = len(self.standing.course_uv) % size
        groups_uv = self.standing.course_uv[first:].reshape(-1, size)
        times_s = self.standing.times_s[first:].reshape(-1, size).mean(axis=1)
        xs = np.interp(times_s, times_s[[0, -1]], (2, self.width() - 2))
        ends_uv, ends_px = limits_uv[[0, -1]], (self.height() - 3, 3)
        lows, middles, highs = np.interp(
            np.quantile(groups_uv, (0.25, 0.5, 0.75), 1), ends_uv, ends_px
        )
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(self.rect(), QColor(style.BACKGROUND))
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(translucent(self.colour, 55))
            painter.drawPolygon(_points(np.r_[xs, xs[::-1]], np.r_[lows, highs[::-1]]))
            painter.setPen(QPen(QColor(style.AMBER), 1, Qt.PenStyle.DashLine))
            for y in np.interp(self.thresholds_uv(), ends_uv, ends_px):
                painter.drawLine(QPointF(0, y), QPointF(self.width(), y))
            painter.setPen(QPen(QColor(self.colour), 1.6))
            painter.drawPolyline(_points(xs, middles))


def _points(xs: np.ndarray, ys: np.ndarray) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in zip(xs.tolist(), ys.tolist(), strict=True)])
