"""Which key figures a task calls for, and those of tasks that measure no P3."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from online import readout
from online.analysis import Analysis
from online.live_spectrum import SPECTRUM_S, latest_spectrum
from online.quality import JUDGED_S
from online.readout import Figure
from p3core import protocol
from p3core.errors import listing

USUAL_CAPTIONS = ("Accepted", "Rejected", "P3", "Enough?", "Is there a P3?", "Single trials")
CAPTIONS = (
    *(*USUAL_CAPTIONS, "Which one?", "Hits", "Gate"),
    *("Rest", "Cues", "Eyes", "Alpha peak", "Markers"),
)
_OF_THE_PRESENT = ("Eyes", "Alpha peak", "Gate")
_FEWEST_TILES = 5
_ALPHA_HZ = (7, 14)
_PEAK_RATIO = 1.5


def captions_for(analysis: Analysis) -> list[str]:
    engine, announcement = analysis.engine, analysis.announcement
    has_conditions, has_contrast = bool(engine.averages), bool(analysis.answers.contrast)
    is_rest = bool(analysis.task.rests or (announcement and announcement.rest_s))
    cues = announcement.counts if announcement else ()
    is_calibration = bool(analysis.task.n_calibration_cues) or any(
        name.startswith(protocol.CALIBRATION) for name in cues
    )
    applies = dict.fromkeys(USUAL_CAPTIONS[:4], has_conditions) | {
        "Is there a P3?": has_contrast,
        "Single trials": has_contrast,
        "Which one?": bool(engine.settings.candidates),
        "Hits": bool(engine.settings.respond_to) or any(t.outcome for t in engine.trials()),
        "Gate": bool(analysis.task.gate or (announcement and announcement.gate_band)),
        "Rest": is_rest,
        "Cues": is_calibration,
        "Markers": not (has_conditions or is_rest or is_calibration),
    }
    goal = engine.settings.goal
    applies["Enough?"] &= bool(goal.sme_uv or goal.n_accepted or not applies["Which one?"])
    has_room = sum(applies.values()) < _FEWEST_TILES
    applies["Eyes"] = is_calibration or (has_room and bool(engine.layout.indices("eog")))
    applies["Alpha peak"] = is_rest or has_room
    applies["Single trials"] &= not (applies["Gate"] and applies["Hits"])
    return [caption for caption in CAPTIONS if applies[caption]]


def figures(analysis: Analysis, captions: Iterable[str], is_live: bool) -> dict[str, Figure]:
    """While no EEG comes, nothing is said of the present, and nothing is green."""
    trials = analysis.engine.trials()
    makers: dict[str, Callable[[], Figure]] = {
        "Accepted": lambda: readout.accepted(analysis, trials),
        "Rejected": lambda: readout.rejected(trials),
        "P3": lambda: readout.p3(analysis),
        "Enough?": lambda: readout.enough(analysis),
        "Is there a P3?": lambda: readout.evidence(analysis),
        "Single trials": lambda: readout.single_trials(analysis.answers.classification()),
        "Which one?": lambda: readout.choice(analysis),
        "Hits": lambda: readout.responses(trials),
        "Gate": lambda: _gate(analysis),
        "Rest": lambda: _rest(analysis),
        "Cues": lambda: _cues(analysis),
        "Eyes": lambda: _eyes(analysis),
        "Alpha peak": lambda: _alpha_peak(analysis),
        "Markers": lambda: _markers(analysis),
    }
    if is_live:
        return {caption: makers[caption]() for caption in captions}
    return {
        caption: Figure(details=("no EEG",))
        if caption in _OF_THE_PRESENT
        else replace(makers[caption](), tone="idle")
        for caption in captions
    }


def rehearse(analysis: Analysis) -> None:
    """Compute every figure once, and so load what they need."""
    figures(analysis, CAPTIONS, is_live=True)
    readout.current_quality(analysis)
    readout.progress(analysis)
    readout.band_effects(analysis)


def _gate(analysis: Analysis) -> Figure:
    if (gate := analysis.task.gate) is None:
        return Figure(details=("learning the range",))
    band = analysis.announcement.gate_band if analysis.announcement else ""
    counts = Counter(trial.gate for trial in analysis.engine.trials() if trial.gate)
    details = (
        f"{band} low < {gate.low_uv:.0f}, high > {gate.high_uv:.0f} µV".strip(),
        *(f"{level} {count}" for level, count in sorted(counts.items())),
    )
    value = f"Waits: {gate.waits_for}" if gate.waits_for else "Between trials"
    return Figure(value, details, "warn" if 4 * counts["timeout"] > counts.total() else "plain")


def _rest(analysis: Analysis) -> Figure:
    rests = analysis.task.rests
    n_done = f"{sum(rest.end is not None for rest in rests)} steps done"
    if not rests or rests[-1].end is not None:
        return Figure(details=(n_done,))
    engine, start = analysis.engine, rests[-1].start.position
    lasted_s = max(engine.n_samples - (start or engine.n_samples), 0) / engine.layout.sfreq
    return Figure(rests[-1].name, (f"for {readout.clock(lasted_s)}", n_done), "plain")


def _cues(analysis: Analysis) -> Figure:
    codes = (marker.code for marker in analysis.markers)
    counts = Counter(code for code in codes if code.startswith(protocol.CALIBRATION))
    kinds = (f"{code.removeprefix(protocol.CALIBRATION)} {n}" for code, n in counts.items())
    return Figure(str(counts.total()), (", ".join(kinds),), "plain" if counts else "idle")


def _eyes(analysis: Analysis) -> Figure:
    engine = analysis.engine
    if not (rows := engine.layout.indices("eog")):
        return Figure("No EOG", ("Name the EOG channels in the montage.",), "warn")
    eog_uv = engine.latest_uv(JUDGED_S)[rows]
    if not eog_uv.size or not np.isfinite(eog_uv).all():
        return Figure()
    ranges_uv = np.ptp(eog_uv, axis=1)
    each = (f"{engine.layout.names[at]} {uv:.0f}" for at, uv in zip(rows, ranges_uv, strict=True))
    return Figure(f"{ranges_uv.max():.0f} µV", (f"EOG range in {JUDGED_S:g} s", *each), "plain")


def _alpha_peak(analysis: Analysis) -> Figure:
    engine = analysis.engine
    freqs_hz, power = latest_spectrum(engine, list(engine.plan.region))
    in_band = np.flatnonzero((freqs_hz >= _ALPHA_HZ[0]) & (freqs_hz <= _ALPHA_HZ[1]))
    if not power.size or not np.isfinite(power).all() or len(in_band) < 3:
        return Figure()
    # Times the frequency, the 1/f background is about flat.
    flat = (power.mean(axis=0) * freqs_hz)[in_band]
    where = f"{listing((engine.layout.names[at] for at in engine.plan.region), most=3)}"
    details = (f"last {SPECTRUM_S} s at {where}",)
    if not 0 < (peak := int(flat.argmax())) < len(flat) - 1 or flat[peak] < _PEAK_RATIO * np.median(
        flat
    ):
        return Figure("None", details, "plain")
    return Figure(f"{freqs_hz[in_band[peak]]:.0f} Hz", details, "plain")


def _markers(analysis: Analysis) -> Figure:
    codes = (m.code for m in analysis.markers if not m.code.startswith(protocol.RESERVED_PREFIXES))
    counts = Counter(codes)
    commonest = listing((f"{code[:20]} ({n})" for code, n in counts.most_common()), most=4)
    advice = "No conditions are named: pass --event or --paradigm."
    return Figure(str(counts.total()), (commonest, advice) if counts else (), "plain")
