"""The prestimulus bands, and how the P3 depends on them."""

import numpy as np
import pyqtgraph as pg

from online import readout
from online.answers import Slope
from online.answers.prestimulus import fit_slope
from online.dashboard import style
from online.dashboard.plot import Panel, Plot, View, WavePanel, fill_between, translucent

_MOST_TRIALS = 100
_MOST_DOTS = 300
_MOST_SLOPES = 30
_LEVEL_COLOURS = {"low": style.BLUE, "middle": "#c9d1d9", "high": style.ORANGE}


class BandCourse(Panel):
    """Every band before each of the newest trials; a rejected trial leaves a hole."""

    def __init__(self) -> None:
        super().__init__("Prestimulus bands, µV by trial")
        self.plot = Plot()
        self.column.addWidget(self.plot, 1)
        self.curves: dict[str, pg.PlotCurveItem] = {}

    def redraw(self, view: View) -> None:
        engine = view.analysis.engine
        colours = {
            band: style.series_colour(at + 2) for at, band in enumerate(engine.settings.bands_hz)
        }
        if list(colours) != list(self.curves):
            self.plot.clear()
            self.curves = {band: self.plot.add_curve(colour, 1) for band, colour in colours.items()}
        trials = engine.trials()
        numbers = np.arange(1, len(trials) + 1)[-_MOST_TRIALS:]
        shown = [trial.bands_uv if trial.accepted else {} for trial in trials[-_MOST_TRIALS:]]
        courses_uv = [np.array([one.get(band, np.nan) for one in shown]) for band in colours]
        for (band, curve), course_uv in zip(self.curves.items(), courses_uv, strict=True):
            curve.setPen(colours[band], width=2 if band == view.band else 1)
            curve.setData(numbers, course_uv)
        last = max(len(trials), 10)
        self.plot.setXRange(max(last - _MOST_TRIALS, 0) + 1, last, padding=0.02)
        self.plot.fit_y(courses_uv)
        self.show_key(colours.items())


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
        self.caption.show_text(f"{_p3_site(view)} · {answers.main_condition} by {view.band} level")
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
        self.line = self.plot.add_curve(style.TEXT)

    def redraw(self, view: View) -> None:
        answers = view.analysis.answers
        slope = answers.slope(view.band)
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
        self.plot.setXRange(*ends_uv, padding=0.05)
        self.plot.fit_y([p3_uv])
        self.caption.show_text(f"{_p3_site(view)} · P3 by {view.band}, µV")
        self.show_key([(f"{slope.n} {slope.condition} trials", style.ORANGE)])


class RunningSlope(Panel):
    """The slope and its interval as they stood after each number of trials."""

    def __init__(self) -> None:
        super().__init__("Slope of P3 on band")
        self.plot = Plot()
        self.column.addWidget(self.plot, 1)
        self.plot.add_zero_line(0)
        self.curve = self.plot.add_curve(style.TEXT)
        self._area = self.plot.add_area(style.TEXT)

    def redraw(self, view: View) -> None:
        slopes = _slopes_so_far(view)
        course = np.reshape([(one.n, one.slope, *one.interval) for one in slopes], (-1, 4)).T
        self.curve.setData(course[0], course[1])
        fill_between(self._area, course[0], course[2], course[3])
        if not slopes:
            self.show_key([(_lack(view), style.MUTED)])
            return
        self.plot.setXRange(slopes[0].n, max(slopes[-1].n, 10), padding=0.02)
        # The first intervals are so wide that they would hide the rest.
        self.plot.fit_y([course[1:, len(slopes) // 4 :]], least=0.01)
        self.caption.show_text(f"Slope on {view.band} by trials, 95 % interval")
        self.show_key([(readout.slope_text(slopes[-1]), style.TEXT)])


def _slopes_so_far(view: View) -> list[Slope]:
    trials = view.analysis.answers.trials_with(view.band)
    counts = np.unique(np.linspace(0, len(trials), _MOST_SLOPES).round().astype(int))
    return list(filter(None, (fit_slope(trials[:n], view.band) for n in counts)))


def _p3_site(view: View) -> str:
    engine = view.analysis.engine
    return "" if engine.plan.p3_channel is None else engine.layout.names[engine.plan.p3_channel]


def _lack(view: View) -> str:
    if not view.band:
        return "No bands are set"
    return "Too few trials yet" if _p3_site(view) else "No P3 channel"
