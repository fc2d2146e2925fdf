"""The report's sections on the prestimulus bands and on a closed loop."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from online.analysis import Analysis
from online.answers import Answers, Effect, Levels
from online.answers.prestimulus import surviving
from online.outputs import figures, sentences
from online.outputs.summary import Summary
from p3core.errors import listing
from p3core.signal.controls import Estimate
from p3core.signal.gated import GATE_LEVELS
from p3core.text.report_page import paragraph_html, table_html

_BANDS_PER_FIGURE = 4
_CONTROL = (
    "EEG predicts its own future, so a band goes with the voltage 400 ms later even where no "
    "stimulus came. The controlled slope is that of the trials minus that of pseudo-trials between "
    "the stimuli, after the evoked waves were taken out of the signal. The uncontrolled slope is "
    "the usual method, and is often not zero when nothing is there. Intervals are 95 %, each for "
    "one look at one band: of four bands, one passes by chance in up to a fifth of recordings. "
    "So the sentence above and the column 'Survives' are corrected for the number of bands (Holm)."
)
_STANDARDS = (
    " The order is random, so {} can stand in for the pseudo-trials; that slope leaves out "
    "whatever the band does to both conditions."
)


def prestimulus_section(answers: Answers, summary: Summary) -> Iterator[Markup]:
    region, channel = summary["region"], summary["p3_channel"]
    bands = list(answers.engine.settings.bands_hz)
    if not bands or not any(score["n_accepted"] for score in summary["conditions"].values()):
        return
    tested = [band for band in bands if summary["answers"]["prestimulus"][band]]
    if tested:
        yield from _slopes(answers, [answers.effect(band) for band in tested])
    for start in range(0, len(tested), _BANDS_PER_FIGURE):
        yield figures.prestimulus_figure(answers, tested[start : start + _BANDS_PER_FIGURE]).html(
            f"Trials of {answers.main_condition} at {channel}. Above: each trial's P3 against its "
            "prestimulus amplitude, with both slopes. Below: averages of the trials with low, "
            "middle and high prestimulus amplitude, which are uncontrolled."
        )
    yield paragraph_html(
        f"Amplitudes in the 500 ms before each accepted stimulus, averaged over {listing(region)}:"
    )
    yield table_html(
        ("Condition", *(f"{band} (µV)" for band in bands)),
        (
            (name, *(_mean_over(score["prestimulus_uv"][band], region) for band in bands))
            for name, score in summary["conditions"].items()
        ),
    )
    if tested:
        by_band = summary["answers"]["prestimulus"]
        yield table_html(
            ("Band", *(f"P3, {third} third (µV)" for third in Levels._fields)),
            ((b, *(by_band[b][third]["p3_uv"] for third in Levels._fields)) for b in tested),
            folded_as="The uncontrolled P3 by thirds",
        )


def closed_loop_section(analysis: Analysis) -> Iterator[Markup]:
    if (loop := analysis.closed_loop()) is None:
        return
    yield _finding(sentences.closed_loop_sentence(loop))
    if not loop.trials:
        return
    yield figures.closed_loop_figure(analysis.engine, loop).html(
        "Averages at the P3 channel by the gate's level. Without a stimulus, they show what the "
        "selected EEG does by itself."
    )
    yield table_html(
        ("Difference (µV)", "Controlled", "Uncontrolled", "Without a stimulus"),
        (
            (
                " − ".join(one.levels),
                *(
                    _cell(part, 1)
                    for part in (one.controlled, one.uncontrolled, one.without_stimulus)
                ),
            )
            for one in loop.contrasts
        ),
    )
    groups = ((loop.condition, loop.trials), ("no stimulus", loop.blanks))
    yield table_html(
        ("Gate", "Trials of", "Accepted", "Gated band (µV)", "P3 (µV)"),
        (
            (name, kind, levels[name].n, levels[name].band_uv, levels[name].p3_uv)
            for kind, levels in groups
            for name in GATE_LEVELS
            if name in levels
        ),
    )
    yield paragraph_html(
        "The controlled difference is that of the trials minus that of the gated moments without a "
        f"stimulus; intervals are 95 %. {loop.n_timeouts} trials whose gate timed out are left out."
    )


def _slopes(answers: Answers, effects: list[Effect]) -> Iterator[Markup]:
    yield _finding(sentences.effects_sentence(effects))
    columns = ["Band", "Trials", "Controlled slope (µV/µV)", "Survives", "Uncontrolled slope"]
    rows: list[list[object]] = []
    found = surviving(effects)
    for effect in effects:
        controlled = (_cell(effect.controlled), effect.controlled and effect in found)
        rows.append(
            [effect.band, effect.n_trials, *controlled, _cell(effect.uncontrolled_estimate)]
        )
    text = _CONTROL
    if answers.contrast and any(effect.against_standards for effect in effects):
        columns.append(" − ".join(answers.contrast))
        text += _STANDARDS.format(answers.contrast[1])
        for row, effect in zip(rows, effects, strict=True):
            row.append(_cell(effect.against_standards))
    yield table_html(columns, rows)
    yield paragraph_html(text)


def _finding(text: str) -> Markup:
    return Markup('<p class="finding">{}</p>').format(text)


def _cell(estimate: Estimate | None, digits: int = 2) -> str | None:
    return None if estimate is None else sentences.estimate_text(estimate, "", digits)


def _mean_over(values_uv: dict[str, float | None], channels: list[str]) -> float | None:
    chosen_uv = np.array([values_uv[name] for name in channels], dtype=float)
    return float(chosen_uv.mean()) if channels else None
