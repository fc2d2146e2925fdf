"""Averages, the difference wave, its scalp map and the single trials."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF

from online.analysis import Analysis
from online.dashboard import style
from online.dashboard.head import ScalpMap, voltage_pixels
from online.dashboard.plot import Panel, Plot, View, WavePanel, thinned
from p3core.arrays import FloatArray
from p3core.channels import MIDLINE, locate_channel
from p3core.signal.measures import positive_peak

_MOST_IMAGE_ROWS = 200
_FEWEST_IMAGE_ROWS = 12


def _channel_name(view: View, channel: int) -> str:
    engine = view.analysis.engine
    return engine.layout.names[channel] + (" (marked bad)" if channel in engine.plan.bad else "")


class Averages(WavePanel):
    """At the chosen channel, or at one midline site on a scale that the three share."""

    def __init__(self, site: str = "") -> None:
        super().__init__(site or "Averages")
        self._site = site

    def redraw(self, view: View) -> None:
        engine = view.analysis.engine
        names = engine.layout.names
        channel = locate_channel(names, self._site) if self._site else view.channel
        if channel is None:
            self.caption.show_text(f"{self._site} is not recorded")
            self.show_key([])
            self.show_waves(view.analysis, {})
            return
        sites = [locate_channel(names, site) for site in MIDLINE] if self._site else []
        rows = [channel, *(at for at in sites if at is not None)]
        waves: dict[str, tuple[str, FloatArray, FloatArray | None]] = {}
        span_uv, key = [], []
        condition = view.analysis.answers.main_condition
        conditions = view.analysis.answers.conditions
        if engine.settings.has_only_candidates and condition:
            for name in (name for name in conditions if name != condition):
                waves[name] = (style.FAINT, engine.averages[name].waveform.mean[channel], None)
                span_uv.append(engine.averages[name].waveform.mean[rows])
            conditions = [condition]
        for index, name in enumerate(conditions):
            average = engine.averages[name]
            means_uv, errors_uv = average.waveform.mean[rows], average.waveform.standard_error[rows]
            waves[name] = (style.series_colour(index), means_uv[0], errors_uv[0])
            span_uv += [means_uv, means_uv - errors_uv, means_uv + errors_uv]
            key.append((f"{name} {average.n_accepted}", style.series_colour(index)))
        self.caption.show_text(f"{_channel_name(view, channel)} · average ± SE, µV by ms")
        if engine.settings.has_only_candidates:
            key = [(f"likeliest: {condition}", key[0][1]), ("the others", style.MUTED)]
        self.show_key(key)
        self.show_waves(view.analysis, waves, span_uv)
        _mark_peak(self, view, waves[condition][1] if condition else None)


class Difference(WavePanel):
    def __init__(self) -> None:
        super().__init__("Difference")

    def applies_to(self, analysis: Analysis) -> bool:
        return analysis.answers.contrast is not None

    def redraw(self, view: View) -> None:
        contrast = view.analysis.answers.contrast
        if not contrast or not (difference := view.analysis.engine.difference_uv()):
            self.show_key([("Needs two conditions", style.MUTED)])
            self.show_waves(view.analysis, {})
            self.peak.clear()
            return
        mean_uv, error_uv = (values_uv[view.channel] for values_uv in difference)
        self.caption.show_text(f"{_channel_name(view, view.channel)} · {' − '.join(contrast)}")
        self.show_waves(view.analysis, {"difference": (style.TEXT, mean_uv, error_uv)})
        self.show_key([(_mark_peak(self, view, mean_uv), style.TEXT)])


def _mark_peak(panel: WavePanel, view: View, wave_uv: FloatArray | None) -> str:
    engine = view.analysis.engine
    if wave_uv is None or not np.isfinite(wave_uv).all():
        panel.peak.clear()
        return ""
    peak_uv, latency_ms = positive_peak(wave_uv, engine.times_ms, engine.settings.window_ms)
    panel.peak.setData([float(latency_ms)], [float(peak_uv)])
    return f"peak {peak_uv:.1f} µV at {latency_ms:.0f} ms"


class Scalp(Panel):
    """The window's mean amplitude: of the difference wave, or of the only condition."""

    def __init__(self) -> None:
        super().__init__("Scalp")
        self.map = ScalpMap()
        self.column.addWidget(self.map, 1)

    def redraw(self, view: View) -> None:
        engine, answers = view.analysis.engine, view.analysis.answers
        names = answers.contrast or tuple(filter(None, [answers.main_condition]))
        self.show_key([])
        if not names or not all(engine.averages[name].n_accepted for name in names):
            self.map.show_message("No trials yet")
            return
        means_uv = [engine.averages[name].amplitude.mean for name in names]
        values_uv = np.full(len(engine.layout.channels), np.nan)
        values_uv[engine.plan.good_eeg] = (means_uv[0] - sum(means_uv[1:]))[engine.plan.good_eeg]
        self.map.show_voltages(engine.layout, values_uv)
        what = "Difference" if answers.contrast else names[0]
        self.caption.show_text("{} · {:g}–{:g} ms".format(what, *engine.settings.window_ms))
        if self.map.grid_uv is not None:
            self.show_key(_voltage_key(self.map.limit_uv))


class TrialImage(Panel):
    """The main condition's newest accepted trials at the P3 channel, the first at the bottom."""

    def __init__(self) -> None:
        super().__init__("Single trials")
        self.plot = Plot()
        self.column.addWidget(self.plot, 1)
        self.image = pg.ImageItem(axisOrder="row-major")
        self.plot.addItem(self.image)
        self.plot.add_zero_line(90)
        self.plot.setRange(xRange=(-200, 800), yRange=(0, 20))

    def redraw(self, view: View) -> None:
        engine, condition = view.analysis.engine, view.analysis.answers.main_condition
        waves_uv = [
            trial.waveform_uv
            for trial in engine.trials()
            if trial.condition == condition and trial.accepted and trial.waveform_uv is not None
        ]
        if not waves_uv or engine.plan.p3_channel is None:
            self.image.clear()
            reason = "No P3 channel" if engine.plan.p3_channel is None else "No trials yet"
            self.show_key([(reason, style.MUTED)])
            return
        rows_uv = np.nan_to_num(thinned(np.array(waves_uv[-_MOST_IMAGE_ROWS:])))
        limit_uv = max(5 * np.ceil(np.quantile(np.abs(rows_uv), 0.97) / 5), 5)
        self.image.setImage(voltage_pixels(rows_uv, limit_uv), levels=None, autoLevels=False)
        start_ms, end_ms = engine.times_ms[[0, -1]]
        extent = QRectF(
            start_ms, len(waves_uv) - len(rows_uv) + 0.5, end_ms - start_ms, len(rows_uv)
        )
        self.image.setRect(extent)
        top = max(extent.bottom(), _FEWEST_IMAGE_ROWS) + 0.03 * len(rows_uv)
        self.plot.setRange(xRange=(start_ms, end_ms), yRange=(extent.top(), top), padding=0)
        self.caption.show_text(
            f"{engine.layout.names[engine.plan.p3_channel]} · {condition} trials"
        )
        self.show_key(_voltage_key(limit_uv))


def _voltage_key(limit_uv: float) -> list[tuple[str, str]]:
    return [
        (f"■ −{round(limit_uv, 1):.3g}", "#6fa8d6"),
        ("■ 0", style.TEXT),
        (f"■ +{round(limit_uv, 1):.3g} µV", style.RED),
    ]
