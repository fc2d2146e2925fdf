"""The report of one recording."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from markupsafe import Markup

from online.analysis import Analysis
from online.answers import Answers
from online.engine import Engine
from online.outputs import figures, sentences
from online.outputs.band_sections import closed_loop_section, prestimulus_section
from online.outputs.rest_report import rest_section
from online.outputs.summary import Summary
from p3core.assumptions import Assumption, assumptions_in
from p3core.errors import listing
from p3core.text.drawing import label
from p3core.text.report_page import Section, paragraph_html, table_html, write_page
from p3core.trials.doubts import event_counts
from p3core.trials.overview import overview_of

_P3_COLUMNS = ("Mean (µV)", "SME (µV)", "Peak (µV)", "Latency (ms)")
_RANKS_REJECTED = (
    " Its tests also rank the trials that broke a voltage limit ({}), since a limit removes the "
    "largest P3s. If targets made this person blink or move, pass --no-rank-rejected."
)
_NO_LIE_DETECTOR = (
    "Beforehand, each candidate and 'none' count as equally probable. A stimulus stands out for "
    "many reasons, and attention can hide one. This is for research, and is no lie detector."
)


def write_report(path: Path, analysis: Analysis, summary: Summary, title: str) -> None:
    answers, engine = analysis.answers, analysis.engine
    assumed = assumptions_in(analysis.warnings)
    warnings = [text for text in summary["warnings"] if text not in assumed]
    contents = {
        "This run": _completeness(summary),
        "Warnings": (paragraph_html(text, is_warning=True) for text in warnings),
        "Assumptions": map(_assumption, assumed),
        "Rest": rest_section(analysis, summary["rest"]),
        "Averages": _averages(answers, summary) if engine.averages or not summary["rest"] else (),
        "P3": _p3_tables(engine, summary),
        "Answers": _answers(answers, summary),
        "Closed loop": closed_loop_section(analysis),
        "Prestimulus bands": prestimulus_section(answers, summary),
        "Trials": _design(analysis),
        "Behaviour": _behaviour(summary),
        "Rejected trials": _rejections(engine, summary),
        "Recording": _recording(analysis),
        "Notes": _notes(summary),
        "Settings": _settings(engine, summary),
    }
    with np.errstate(invalid="ignore", over="ignore"):
        sections = [Section(heading, list(parts)) for heading, parts in contents.items()]
    write_page(path, title, _subtitle(engine, summary), [s for s in sections if s.parts])


def _assumption(one: Assumption) -> Markup:
    return Markup("<p><b>{}</b> {} {}</p>").format(one.assumed, one.evidence, one.overrule)


def _subtitle(engine: Engine, summary: Summary) -> str:
    keys = ("source", "subject", "paradigm", "run", "seed")
    facts = [f"{key} {summary[key]}" for key in keys if summary[key] is not None]
    facts += [f"recorded {summary['start']}"] * bool(summary["start"])
    facts.append(f"{len(engine.layout.indices('eeg'))} EEG channels at {engine.layout.sfreq:g} Hz")
    facts.append(f"{engine.n_samples / engine.layout.sfreq / 60:.1f} minutes")
    return " · ".join(facts)


def _completeness(summary: Summary) -> Iterator[Markup]:
    if summary["complete"] is not None:
        yield paragraph_html(summary["completeness"], is_warning=not summary["complete"])


def _window(engine: Engine) -> str:
    if engine.settings.lock_to == "response":
        return "{:g} to {:g} ms from the response".format(*engine.settings.window_ms)
    return "{:g}–{:g} ms".format(*engine.settings.window_ms)


def _design(analysis: Analysis) -> Iterator[Markup]:
    overview = overview_of(analysis.engine.table)
    if overview.is_scored:
        heading, *rows = overview.cells()
        yield table_html(heading, [[name, *map(int, counts)] for name, *counts in rows])
    if overview.outcomes:
        yield from map(paragraph_html, overview.remarks("--stimulus-codes"))
    if analysis.log_report:
        yield paragraph_html(analysis.log_report)


def _averages(answers: Answers, summary: Summary) -> Iterator[Markup]:
    engine = answers.engine
    conditions = figures.shown_conditions(answers)
    if not conditions or not figures.shown_channels(engine):
        yield paragraph_html("There is no accepted trial on a good channel, and so no average.")
        return
    caption = (
        "Averages with bands of ±1 standard error; positive is up. The legend counts accepted "
        f"trials. The P3 is measured in the grey window, {_window(engine)}."
    )
    if engine.settings.has_only_candidates:
        caption += " The likeliest candidate is in colour; being picked, it tends to look large."
    elif sum(average.n_accepted > 0 for average in engine.averages.values()) > len(conditions):
        caption += f" Only {len(conditions)} conditions are drawn; the tables hold all."
    yield figures.averages_figure(answers).html(caption)
    scores = [(label(name), summary["conditions"][name]) for name in conditions]
    if answers.contrast and {*answers.contrast} <= {*conditions}:
        scores.append((" − ".join(map(label, answers.contrast)), summary["difference"]))
    maps = [
        (title, np.array([score["mean_amplitude_uv"][n] for n in engine.layout.names], dtype=float))
        for title, score in scores
    ]
    if figure := figures.scalp_figure(engine, maps):
        yield figure.html(f"Mean amplitude at {_window(engine)}; the nose is up.")
    else:
        yield paragraph_html("There are no scalp maps, as no electrode's position is known.")


def _p3_tables(engine: Engine, summary: Summary) -> Iterator[Markup]:
    scores = [
        (name, f"{score['n_accepted']} of {score['n_presented']}", score)
        for name, score in summary["conditions"].items()
    ]
    if difference := summary["difference"]:
        scores.append((" − ".join(difference["conditions"]), "", difference))
    if not scores:
        return

    def rows(channels: list[str]) -> list[tuple[object, ...]]:
        return [
            (channel, name, counts, *_p3_cells(score, channel))
            for channel in channels
            for name, counts, score in scores
        ]

    columns = ("Channel", "Condition", "Accepted", *_P3_COLUMNS)
    names = engine.layout.names
    shown = [names[at] for at in figures.shown_channels(engine)]
    main = [summary["p3_channel"]] if summary["p3_channel"] else shown
    yield table_html(columns, rows(main))
    yield paragraph_html(
        f"Measured at {_window(engine)}. The SME (standardized measurement error) is the standard "
        "error of the mean amplitude. A latency marked 'edge' is no true peak: the highest "
        "voltage lies on the window's border."
    )
    trials = engine.trials()
    errors = {
        name: sentences.errors_text([trial for trial in trials if trial.condition == name])
        for name in engine.averages
    }
    if texts := [f"{name} has {text}" for name, text in errors.items() if text]:
        remedy = "" if engine.settings.correct_only else " --correct-only leaves errors out."
        yield paragraph_html(f"Responses: {'; '.join(texts)}.{remedy}")
    if len(names) > len(main):
        yield table_html(columns, rows(names), folded_as="All channels")


def _p3_cells(score: Summary, channel: str) -> list[object]:
    latency_ms = score["peak_latency_ms"][channel]
    edge = " (edge)" if score["peak_is_at_edge"][channel] else ""
    amplitudes_uv = [
        score[key][channel] for key in ("mean_amplitude_uv", "sme_uv", "peak_amplitude_uv")
    ]
    return [*amplitudes_uv, None if latency_ms is None else f"{latency_ms:.0f}{edge}"]


def _answers(answers: Answers, summary: Summary) -> Iterator[Markup]:
    def answer(question: str, text: str) -> Markup:
        return Markup("<p><b>{}</b> {}</p>").format(question, text)

    if enough := answers.enough():
        yield answer("Are there enough trials?", sentences.enough_sentence(enough))
    channel = summary["p3_channel"]
    if answers.uses_template and (used := summary["template"]):
        n_over = sum(answers.ranks(one) and not one.accepted for one in answers.engine.trials())
        yield paragraph_html(
            f"These answers use a template of {' minus '.join(used['conditions'])} from "
            f"{used['n_people']} people, at {listing(used['channels'], most=6)}, up to "
            f"{used['end_ms']:g} ms. It changes no amplitude in this report."
            + (_RANKS_REJECTED.format(n_over) if n_over else "")
        )
    if choice := answers.choice():
        yield answer("Which candidate was the target?", sentences.choice_sentence(choice))
        ranked = sorted(choice.probabilities.items(), key=lambda pair: -pair[1])
        rows: list[tuple] = [
            (code, choice.n_trials[code], sentences.percent(p)) for code, p in ranked
        ]
        rows.append(("none of them", None, sentences.percent(choice.probability_of_none)))
        yield table_html(("Candidate", "Trials", "Probability"), rows)
        yield paragraph_html(_NO_LIE_DETECTOR)
    if answers.contrast is None:
        return
    if evidence := answers.evidence():
        texts = (
            sentences.evidence_sentence(evidence),
            sentences.difference_sentence(evidence, channel),
        )
        where = "" if evidence.uses_template else f" at {channel}"
        yield answer(f"Is there a P3{where}?", " ".join(texts))
    else:
        yield answer("Is there a P3?", "This needs a P3 channel and trials of both conditions.")
    result = answers.classification()
    text = sentences.classification_sentence(result, channel) if result else "Too few are accepted."
    yield answer("Can single trials be told apart?", text)


def _behaviour(summary: Summary) -> Iterator[Markup]:
    headings = {
        "n_hits": "Hits",
        "n_misses": "Misses",
        "n_false_alarms": "False alarms",
        "n_wrong_keys": "Wrong keys",
        "n_correct_rejections": "Correct rejections",
        "d_prime": "d′",
        "mean_rt_ms": "Mean RT of hits (ms)",
        "sd_rt_ms": "SD (ms)",
    }
    if behaviour := summary["behaviour"]:
        if not behaviour["n_wrong_keys"]:
            del headings["n_wrong_keys"]
        yield table_html(list(headings.values()), [[behaviour[key] for key in headings]])
    elif summary["conditions"]:
        yield paragraph_html("No button presses are scored.")


def _rejections(engine: Engine, summary: Summary) -> Iterator[Markup]:
    trials = engine.trials()
    rejected = [
        (number, f"{trial.onset_s:.3f}", trial.condition, trial.reason)
        for number, trial in enumerate(trials, start=1)
        if not trial.accepted
    ]
    if not rejected:
        yield from [paragraph_html("No trial is rejected.")] if trials else []
        return
    counts = {name: score["rejections"] for name, score in summary["conditions"].items()}
    rules = sorted({rule for by_rule in counts.values() for rule in by_rule})
    yield table_html(
        ("Condition", "Rejected", *rules),
        (
            (name, sum(by_rule.values()), *(by_rule.get(rule, 0) for rule in rules))
            for name, by_rule in counts.items()
        ),
    )
    yield table_html(
        ("Trial", "Onset (s)", "Condition", "Reason"),
        rejected,
        folded_as=f"Each of the {len(rejected)} rejected trials" if len(rejected) > 10 else "",
    )


def _recording(analysis: Analysis) -> Iterator[Markup]:
    health = analysis.health
    facts = {
        "Source": health.name,
        "Amplifier": health.amplifier or None,
        "Nominal rate (Hz)": f"{health.nominal_sfreq:g}",
        "Measured rate (Hz)": health.measured_sfreq and f"{health.measured_sfreq:.3f}",
        "Timestamp jitter (ms)": health.jitter_ms,
        "Samples": health.n_samples,
        "Gaps": health.n_gaps,
        "Lost (s)": health.lost_s,
    }
    yield table_html(list(facts), [facts.values()])
    if health.refined_most_ms is not None:
        yield paragraph_html(
            "The markers are placed from the whole recording's timestamps. That moved them by "
            f"{health.refined_median_ms or 0:.1f} ms in the median and "
            f"{health.refined_most_ms:.1f} ms at most from where a live analysis places them."
        )
    doubts_ms = [one.uncertainty_ms for one in analysis.engine.trials()]
    if known_ms := [doubt_ms for doubt_ms in doubts_ms if doubt_ms is not None]:
        yield paragraph_html(
            f"The trials' timing uncertainty is {np.median(known_ms):.1f} ms in the median and "
            f"{max(known_ms):.1f} ms at most; trials.tsv gives each."
        )
    if impedances := health.impedances_kohm:
        yield table_html(("Channel", "kΩ"), impedances.items(), folded_as="Impedances")
    if counts := event_counts(analysis.markers):
        yield table_html(("Marker", "Count"), counts.most_common(), folded_as="Markers")


def _notes(summary: Summary) -> Iterator[Markup]:
    if summary["notes"]:
        rows = ((f"{note['time_s']:.1f}", note["text"]) for note in summary["notes"])
        yield table_html(("Time (s)", "Note"), rows)


def _settings(engine: Engine, summary: Summary) -> Iterator[Markup]:
    settings = summary["settings"]
    highpass, lowpass = (
        f"{settings[key]:g} Hz" if settings[key] else "off" for key in ("highpass_hz", "lowpass_hz")
    )
    n_corrected, is_locked = len(settings["eog_weights"]), settings["lock_to"] == "response"
    facts = {
        "Epoch (ms)": "{:g} to {:g}".format(*settings["epoch_ms"])
        + " from the response" * is_locked,
        "Baseline (ms)": "{:g} to {:g}".format(*settings["baseline_ms"])
        + " from the stimulus" * is_locked,
        "High-pass": highpass,
        "Low-pass": lowpass,
        "Reference": listing(summary["reference"], most=4) if summary["reference"] else None,
        "EOG regression": f"{n_corrected} channels" if n_corrected else "off",
        "Bad channels": listing(summary["bad_channels"]),
    }
    if facts["Reference"] is None or len(summary["reference"]) > 4:
        facts["Reference"] = listing(settings["reference"])
    yield table_html(list(facts), [facts.values()])
    if settings["conditions"] and (settings["highpass_hz"] or settings["lowpass_hz"]):
        yield paragraph_html(engine.filter_loss.sentence("These filters"))
    yield table_html(("Setting", "Value"), _flattened(settings), folded_as="All settings")


def _flattened(settings: Summary, prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            items = value if isinstance(value, list) else [value]
            texts = (f"{v:g}" if isinstance(v, float) else str(v or "") for v in items)
            yield prefix + name, "0" if value == 0 else ", ".join(texts) or "–"
