"""The prestimulus bands, and how the P3 depends on them."""

from collections.abc import Mapping
from typing import cast

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QGridLayout

from online.answers import Level
from online.answers.prestimulus import fit_slope
from online.dashboard import style
from online.dashboard.plot import Panel, Plot, View, WavePanel, fill_between, translucent
from online.outputs import sentences
from p3core.signal.controls import Estimate, controlled_slope

_MOST_DOTS = 300
_MOST_SLOPES = 12
_CONTROL_PERIOD_S = 5
_LEVEL_COLOURS = {"low": style.BLUE, "middle": "#c9d1d9", "high": style.ORANGE}
_GATE_COLOURS = {"high": style.ORANGE, "control": "#c9d1d9", "low": style.BLUE}


class BandLevels(WavePanel):
    def __init__(self) -> None:
        super().__init__("Averages by prestimulus level")

    def redraw(self, view: View) -> None:
        answers = view.analysis.answers
        levels = answers.levels(view.band)
        if levels is None:
            self.show_key([(_lack(view), style.MUTED)])
            self.show_waves(view.analysis, {})
            return
        thirds = list(zip(_LEVEL_COLOURS.items(), levels, strict=True))
        self.caption.show_text(
            f"{_p3_site(view)} · {answers.main_condition} by {view.band}, uncontrolled"
        )
        self.show_key((f"{name} {level.n}", colour) for (name, colour), level in thirds)
        waves = {name: (colour, level.waveform_uv, None) for (name, colour), level in thirds}
        self.show_waves(view.analysis, dict(waves))


class BandScatter(Panel):
    def __init__(self) -> None:
        super().__init__("P3 by band amplitude")
        self.plot = Plot()
        self.column.addWidget(self.plot, 1)
        self.plot.add_zero_line(0)
        self.dots = pg.ScatterPlotItem(size=6, pen=None, brush=translucent(style.ORANGE, 170))
        self.plot.addItem(self.dots)
        self.line = self.plot.add_curve(style.MUTED, 1)
        self.controlled_line = self.plot.add_curve(style.GREEN)

    def period_s(self) -> float:
        return _CONTROL_PERIOD_S

    def redraw(self, view: View) -> None:
        answers = view.analysis.answers
        slope = answers.slope(view.band)
        self.controlled_line.setData([], [])
        if slope is None:
            self.dots.clear()
            self.line.setData([], [])
            self.show_key([(_lack(view), style.MUTED)])
            return
        trials = answers.trials_with(view.band)[-_MOST_DOTS:]
        band_uv, p3_uv = np.array([(one.bands_uv[view.band], one.p3_uv) for one in trials]).T
        ends_uv = np.array([band_uv.min(), band_uv.max()])
        self.dots.setData(band_uv, p3_uv)
        self.line.setData(ends_uv, slope.intercept_uv + slope.slope * ends_uv)
        if controlled := answers.effect(view.band, may_lag=True).controlled:
            rises_uv = controlled.value * (ends_uv - band_uv.mean())
            self.controlled_line.setData(ends_uv, p3_uv.mean() + rises_uv)
        self.plot.setXRange(*ends_uv, padding=0.05)
        self.plot.fit_y([p3_uv])
        self.caption.show_text(f"{_p3_site(view)} · P3 by {view.band}, µV")
        self.show_key([(f"{slope.n} {slope.condition} trials", style.ORANGE)])


class RunningSlope(Panel):
    """Both slopes after each number of trials, with the controlled one's interval."""

    def __init__(self) -> None:
        super().__init__("Slope of P3 on band")
        self.plot = Plot()
        self.column.addWidget(self.plot, 1)
        self.plot.add_zero_line(0)
        self.uncontrolled = self.plot.add_curve(style.MUTED, 1)
        self.curve = self.plot.add_curve(style.GREEN)
        self._area = self.plot.add_area(style.GREEN)

    def period_s(self) -> float:
        return _CONTROL_PERIOD_S

    def redraw(self, view: View) -> None:
        trials = view.analysis.answers.trials_with(view.band)
        slopes = filter(None, (fit_slope(trials[:n], view.band) for n in _counts(len(trials))))
        plain = np.reshape([(one.n, one.slope) for one in slopes], (-1, 2)).T
        course = np.reshape([(n, e.value, *e.interval) for n, e in _so_far(view)], (-1, 4)).T
        self.uncontrolled.setData(*plain)
        self.curve.setData(course[0], course[1])
        fill_between(self._area, course[0], course[2], course[3])
        if not plain.size:
            self.show_key([(_lack(view), style.MUTED)])
            return
        self.plot.setXRange(plain[0, 0], max(plain[0, -1], 10), padding=0.02)
        # The first intervals are so wide that they would hide the rest.
        self.plot.fit_y([one[1:, one.shape[1] // 3 :] for one in (plain, course)], least=0.01)
        self.caption.show_text(f"Slope on {view.band} by trials, µV/µV")
        self.show_key([("controlled, 95 %", style.GREEN), ("uncontrolled", style.MUTED)])


class _Verdict(Panel):
    """A sentence over a table of controlled and uncontrolled estimates."""

    def __init__(self, caption: str) -> None:
        super().__init__(caption)
        self.key.hide()
        self.sentence = style.plain_label(wraps=True)
        self.sentence.setStyleSheet("font-weight: bold")
        self.rows = QGridLayout()
        self.rows.setVerticalSpacing(2)
        self.column.addWidget(self.sentence)
        self.column.addSpacing(6)
        self.column.addLayout(self.rows)
        self.column.addStretch(1)

    def show_rows(self, rows: Mapping[str, tuple[Estimate | None, Estimate | None]]) -> None:
        cells = [[("", style.MUTED), ("controlled", style.GREEN), ("uncontrolled", style.MUTED)]]
        for name, (controlled, plain) in rows.items():
            colour = style.GREEN if controlled and controlled.excludes_zero else style.TEXT
            cells.append(
                [(name, style.TEXT), (_cell(controlled), colour), (_cell(plain), style.MUTED)]
            )
        for row, texts in enumerate(cells):
            for column, (text, colour) in enumerate(texts):
                if (item := self.rows.itemAtPosition(row, column)) is None:
                    self.rows.addWidget(line := style.Line(), row, column)
                    self.rows.setColumnStretch(column, 5 if column else 4)
                else:
                    line = cast(style.Line, item.widget())
                line.show_text(text, colour)


class BandEffects(_Verdict):
    def __init__(self) -> None:
        super().__init__("Does the P3 depend on a band? µV/µV, for one look")

    def period_s(self) -> float:
        return _CONTROL_PERIOD_S

    def redraw(self, view: View) -> None:
        effects = view.analysis.answers.effects(may_lag=True)
        self.sentence.setText(sentences.effects_sentence(effects))
        self.show_rows({e.band: (e.controlled, e.uncontrolled_estimate) for e in effects})


class GateWaves(WavePanel):
    """A closed loop's averages by level: of its trials, or of its moments without a stimulus."""

    def __init__(self, *, shows_blanks: bool) -> None:
        super().__init__("Gated, no stimulus" if shows_blanks else "Gated trials")
        self._shows_blanks = shows_blanks

    def period_s(self) -> float:
        return _CONTROL_PERIOD_S

    def redraw(self, view: View) -> None:
        loop = view.analysis.closed_loop()
        levels: dict[str, Level] = {}
        span_uv = []
        if loop:
            levels = loop.blanks if self._shows_blanks else loop.trials
            span_uv = [one.waveform_uv for one in (*loop.trials.values(), *loop.blanks.values())]
            what = "no stimulus" if self._shows_blanks else loop.condition
            self.caption.show_text(f"{_p3_site(view)} · {what}, by gate")
        key = [(f"{name} {level.n}", _GATE_COLOURS[name]) for name, level in levels.items()]
        self.show_key(key or [("None yet", style.MUTED)])
        waves = {name: (_GATE_COLOURS[name], one.waveform_uv, None) for name, one in levels.items()}
        self.show_waves(view.analysis, dict(waves), span_uv)


class GateContrasts(_Verdict):
    def __init__(self) -> None:
        super().__init__("Does the gate change the P3? µV, for one look")

    def period_s(self) -> float:
        return _CONTROL_PERIOD_S

    def redraw(self, view: View) -> None:
        loop = view.analysis.closed_loop()
        self.sentence.setText(sentences.closed_loop_sentence(loop) if loop else "No trials yet.")
        contrasts = loop.contrasts if loop else []
        self.show_rows({" − ".join(c.levels): (c.controlled, c.uncontrolled) for c in contrasts})


def _cell(estimate: Estimate | None) -> str:
    if estimate is None:
        return "–"
    return f"{estimate.value:+.2f} ± {estimate.interval[1] - estimate.value:.2f}"


def _counts(n_trials: int) -> list[int]:
    return np.unique(np.linspace(0, n_trials, _MOST_SLOPES).round().astype(int))[1:].tolist()


def _so_far(view: View) -> list[tuple[int, Estimate]]:
    control = view.analysis.answers.control(may_lag=True)
    if control is None or view.band not in control.trials:
        return []
    trials, pseudo = control.trials[view.band], control.pseudo_trials[view.band]
    course = []
    for n in _counts(len(trials.time_s)):
        until_s = trials.time_s[n] if n < len(trials.time_s) else np.inf
        if estimate := controlled_slope(trials[:n], pseudo[pseudo.time_s < until_s]):
            course.append((n, estimate))
    return course


def _p3_site(view: View) -> str:
    engine = view.analysis.engine
    return "" if engine.plan.p3_channel is None else engine.layout.names[engine.plan.p3_channel]


def _lack(view: View) -> str:
    if not view.band:
        return "No bands are set"
    return "Too few trials yet" if _p3_site(view) else "No P3 channel"
