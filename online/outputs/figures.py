"""The report's waveforms, scatter plots and scalp maps."""

from collections.abc import Sequence

import numpy as np

from online.answers import Answers, ClosedLoop
from online.engine import Engine
from p3core.arrays import FloatArray
from p3core.channels import MIDLINE, locate_channel
from p3core.scalp import projected
from p3core.text.drawing import INK, WIDTH_PX, Axes, Drawing, Line, label
from p3core.text.report_page import COLOURS

_OTHERS = "#b4bcc6"
_THIRDS = {"low third": "#56B4E9", "middle third": "#7F7F7F", "high third": "#6A1B6A"}
_GATES = dict(zip(("low", "control", "high"), _THIRDS.values(), strict=True))


def shown_conditions(answers: Answers) -> list[str]:
    """Return the conditions that have an average, the contrast's first, while colours last."""
    averages, names = answers.engine.averages, answers.conditions
    if answers.engine.settings.has_only_candidates:
        names = list(filter(None, [answers.main_condition]))
    return [name for name in names if averages[name].n_accepted][: len(COLOURS)]


def shown_channels(engine: Engine) -> list[int]:
    """Return Fz, Cz, Pz and the P3 channel; if these are missing, other good channels."""
    plan = engine.plan
    wanted = [*(locate_channel(engine.layout.names, name) for name in MIDLINE), plan.p3_channel]
    found = [at for at in dict.fromkeys(wanted) if at is not None and at not in plan.bad]
    if len(plan.good_eeg) <= 4:
        return sorted({*plan.good_eeg, *found})
    return found or plan.good_eeg[:3]


def averages_figure(answers: Answers) -> Drawing:
    """Each condition's average, and under it the difference wave if there is one."""
    engine = answers.engine
    channels, conditions = shown_channels(engine), shown_conditions(answers)
    contrast = answers.contrast or ()
    difference = engine.difference_uv() if contrast and {*contrast} <= {*conditions} else None
    legend = []
    waves: list[tuple] = []
    for name, colour in zip(conditions, COLOURS, strict=False):
        average = engine.averages[name]
        legend.append((f"{label(name)} ({average.n_accepted})", colour, "solid"))
        waves.append((colour, average.waveform.mean, average.waveform.standard_error))
    if engine.settings.has_only_candidates:
        others = (one for name, one in engine.averages.items() if name not in conditions)
        means_uv = [one.waveform.mean for one in others if one.n_accepted]
        waves[:0] = [(_OTHERS, mean_uv, [None] * len(mean_uv)) for mean_uv in means_uv]
        legend.append(("the others", _OTHERS, "solid"))
    legend += [(" − ".join(map(label, contrast)), INK, "solid")] * bool(difference)

    def axes(at: int, title: str, x_label: str, shown: list) -> Axes:
        lines = [Line(engine.times_ms, uv[at], colour, error=se[at]) for colour, uv, se in shown]
        return Axes(title, x_label, lines, engine.settings.window_ms)

    drawing, names = _drawing(len(channels)), engine.layout.names
    drawing.add_legend(legend)
    x_label = "" if difference else _time_label(engine)
    drawing.add_row([axes(at, label(names[at]), x_label, waves) for at in channels], "Average (µV)")
    if difference:
        row = [axes(at, "", _time_label(engine), [(INK, *difference)]) for at in channels]
        drawing.add_row(row, "Difference (µV)", height_px=160)
    return drawing


def scalp_figure(
    engine: Engine, maps: Sequence[tuple[str, FloatArray]], *, is_signed: bool = True
) -> Drawing | None:
    """Draw titled (n_channels,) µV values on one scale; None if no placed channel has a value."""
    positions = projected(engine.layout)
    is_shown = np.isfinite(np.vstack([positions.T, *(uv for _, uv in maps)])).all(axis=0)
    if not maps or not is_shown.any():
        return None
    drawing = Drawing(min(250 * len(maps) + 100, WIDTH_PX))
    drawing.add_heads(
        positions[is_shown], [(title, uv[is_shown]) for title, uv in maps], is_signed=is_signed
    )
    return drawing


def prestimulus_figure(answers: Answers, bands: Sequence[str]) -> Drawing:
    """The main condition's P3 against each band, and under it the averages by thirds."""
    engine, drawing = answers.engine, _drawing(len(bands))
    drawing.add_legend([("controlled", INK, "solid"), ("uncontrolled", INK, "dashed")])
    drawing.add_row([_scatter(answers, band) for band in bands], "Single-trial P3 (µV)", 180)
    row = []
    for band in bands:
        thirds = zip(answers.levels(band) or (), _THIRDS.values(), strict=False)
        lines = [Line(engine.times_ms, level.waveform_uv, colour) for level, colour in thirds]
        row.append(Axes("", _time_label(engine), lines, engine.settings.window_ms))
    drawing.add_row(row, "Average (µV)", 180)
    drawing.add_legend([(text, colour, "solid") for text, colour in _THIRDS.items()])
    return drawing


def closed_loop_figure(engine: Engine, loop: ClosedLoop) -> Drawing:
    """Each gate level's average, and beside it that of the moments without a stimulus."""
    row = []
    for title, levels in ((label(loop.condition), loop.trials), ("No stimulus", loop.blanks)):
        lines = [
            Line(engine.times_ms, one.waveform_uv, _GATES[gate]) for gate, one in levels.items()
        ]
        row += [Axes(title, _time_label(engine), lines, engine.settings.window_ms)] * bool(lines)
    drawing = _drawing(len(row))
    drawing.add_legend([(gate, colour, "solid") for gate, colour in _GATES.items()])
    drawing.add_row(row, "Average (µV)")
    return drawing


def _scatter(answers: Answers, band: str) -> Axes:
    trials, effect = answers.trials_with(band), answers.effect(band)
    band_uv, p3_uv = np.array([(one.bands_uv[band], one.p3_uv) for one in trials]).T
    lines = [Line(band_uv, p3_uv, COLOURS[0], "dots")]
    ends_uv = np.array([band_uv.min(), band_uv.max()])
    for slope, style in ((effect.controlled, "solid"), (effect.uncontrolled_estimate, "dashed")):
        if slope:
            rises_uv = slope.value * (ends_uv - band_uv.mean())
            lines.append(Line(ends_uv, p3_uv.mean() + rises_uv, INK, style))
    title = "{}, {:g}–{:g} Hz".format(label(band), *answers.engine.settings.bands_hz[band])
    return Axes(title, "Prestimulus amplitude (µV)", lines)


def _drawing(n_columns: int) -> Drawing:
    return Drawing(min(550 * n_columns, WIDTH_PX))


def _time_label(engine: Engine) -> str:
    return "Time from the response (ms)" if engine.settings.lock_to == "response" else "Time (ms)"
