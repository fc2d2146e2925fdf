"""Looks at a study's data, and says which settings must leave the paper's to fit them."""

import math
import re
import statistics
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from offline.cohort.recipe import DataFacts, Departure
from offline.preprocessing.eog import find_leads
from offline.preprocessing.settings import PreprocessingSettings
from offline.study.glance import Glance
from offline.study.settings import Study
from p3core.channels import MIDLINE, Layout, channel_key, locate_channel
from p3core.errors import P3labError, listing
from p3core.positions import template_positions
from p3core.settings import Interval
from p3core.signal.reference import reference_indices

_FEWEST_FOR_AVERAGE = 16
_ON_THE_MIDLINE = re.compile(r"(?:f|fc|c|cp|p|po)z|e(?:33|65|129|257)|vref")
_FEWEST_FOR_ICA = 16
_SHORTEST_BASELINE_MS = 40
_EARLY_BASELINE_MS = 50
_MOST_DROPPED_SHARE = 0.25
_REJECTING = ("amplitude_uv", "step_uv", "peak_to_peak_uv", "flat_uv")


def departures(
    study: Study, glances: Mapping[str, Glance], facts: DataFacts
) -> Iterator[Departure]:
    seen = [each for each in glances.values() if each.level == facts.level]
    settings = study.settings.preprocessing
    layouts = list(dict.fromkeys(each.layout for each in seen))
    is_calibrated = all(each.is_calibrated for each in seen)
    yield from _shared_rate_and_channels(seen, facts, settings)
    yield from _reference(layouts, facts, settings)
    yield from _scoring_channels(seen, facts)
    if facts.level != "continuous":
        yield from _times(study, seen, facts)
        yield from _done_already(study, facts.level)
    if facts.level != "averages":
        yield from _ocular(layouts, facts, study, is_calibrated and facts.level == "continuous")


def _shared_rate_and_channels(
    seen: Sequence[Glance], facts: DataFacts, settings: PreprocessingSettings
) -> Iterator[Departure]:
    rates = sorted({round(each.layout.sfreq, 2) for each in seen})
    if len(rates) > 1 and not 0 < settings.resample_hz <= rates[0]:
        why = f"The files have {listing(f'{rate:g}' for rate in rates)} Hz, and need one rate."
        yield Departure("preprocessing.resample_hz", rates[0], why)
    if settings.reject.step_uv and rates[0] < settings.resample_hz and facts.level != "averages":
        why = (
            f"The step rule is meant for {settings.resample_hz:g} Hz. At {rates[0]:g} Hz, clean "
            "EEG changes more between two samples."
        )
        step_uv = round(settings.reject.step_uv * settings.resample_hz / rates[0])
        yield Departure("preprocessing.reject.step_uv", step_uv, why)
    unmendable = {channel_key(name) for each in seen for name in each.unmendable}
    lacking = [name for name in facts.channels if channel_key(name) in unmendable]
    if 0 < len(lacking) <= _MOST_DROPPED_SHARE * len(facts.channels) and not any(
        locate_channel(lacking, site) is not None for site in MIDLINE
    ):
        why = "Some lack these, beyond interpolation, and would be left out without this line."
        yield Departure("preprocessing.drop_channels", lacking, why)


def _reference(
    layouts: Sequence[Layout], facts: DataFacts, settings: PreprocessingSettings
) -> Iterator[Departure]:
    def exists(reference: Sequence[str]) -> bool:
        if list(reference) == ["average"]:
            return len(facts.channels) >= _FEWEST_FOR_AVERAGE
        try:
            for layout in layouts:
                reference_indices(layout, reference)
        except P3labError:
            return False
        return True

    on_midline = [
        channel.name
        for channel in layouts[0].channels
        if channel.is_reference and _ON_THE_MIDLINE.fullmatch(channel_key(channel.name))
    ]
    is_kept = exists(settings.reference) and not reference_indices(layouts[0], settings.reference)
    if on_midline and is_kept:
        why = f"The files were recorded against {on_midline[0]}, which has much of the P3 itself."
        better = [name for name in ("mastoids", "ears", "average") if exists([name])]
        yield from (Departure("preprocessing.reference", name, why) for name in better[:1])
    elif not exists(settings.reference):
        is_average = settings.reference == ("average",)
        others = ["mastoids", "ears", *["average"] * (not is_average), "as-recorded"]
        why = (
            f"The average of only {len(facts.channels)} channels would take away the P3 itself."
            if is_average
            else f"The files do not all have the channels for {listing(settings.reference)}."
        )
        yield Departure("preprocessing.reference", next(r for r in others if exists([r])), why)


def _scoring_channels(seen: Sequence[Glance], facts: DataFacts) -> Iterator[Departure]:
    found = [locate_channel(facts.channels, site) for site in MIDLINE]
    names = [facts.channels[at] for at in found if at is not None]
    if found[-1] is not None:
        yield Departure("scoring.channels", names, "")
        return
    layout = max(
        (each.layout for each in seen), key=lambda one: len({*one.names} & {*facts.channels})
    )
    (pz_m,) = template_positions(["Pz"])
    distances_m = {
        channel.name: float(np.linalg.norm(np.subtract(channel.position_m, np.array(pz_m))))
        for channel in layout.channels
        if channel.position_m and channel.name in facts.channels
    }
    nearest = min(distances_m, key=distances_m.__getitem__, default=facts.channels[0])
    why = (
        f"The files have no Pz. {nearest} is the nearest, {100 * distances_m[nearest]:.0f} cm off."
        if distances_m
        else f"The files have no Pz, and no positions: {nearest} is merely their first channel. "
        f"Choose from {listing(facts.channels, most=40)}, or set reading.montage."
    )
    yield Departure("scoring.channels", [*(n for n in names if n != nearest), nearest], why)


def _times(study: Study, seen: Sequence[Glance], facts: DataFacts) -> Iterator[Departure]:
    settings, scoring = study.settings.preprocessing, study.settings.scoring
    first_ms, last_ms = statistics.mode(each.span_ms for each in seen if each.span_ms)
    held_ms = math.floor(first_ms + 1e-3), math.ceil(last_ms - 1e-3)
    why = f"The files cover {held_ms[0]} to {held_ms[1]} ms."

    def fitted(interval_ms: Interval, limits_ms: Interval) -> Interval | None:
        """Files that were cut at -200 ms may start a sample earlier, and their baseline too."""
        is_start = abs(interval_ms[0] - first_ms) < 1000 / facts.sfreq
        return _within((held_ms[0] if is_start else interval_ms[0], interval_ms[1]), limits_ms)

    epoch_ms = fitted(settings.epoch_ms, held_ms) or held_ms
    yield Departure("preprocessing.epoch_ms", epoch_ms, why)
    if settings.baseline_ms:
        if baseline_ms := fitted(settings.baseline_ms, epoch_ms):
            yield Departure("preprocessing.baseline_ms", baseline_ms, why)
        else:
            note = " With too little before the stimulus, their first part serves as the baseline."
            baseline_ms = (epoch_ms[0], epoch_ms[0] + _EARLY_BASELINE_MS)
            yield Departure("preprocessing.baseline_ms", baseline_ms, why + note)
    windows_ms = {
        "preprocessing.reject.amplitude_window_ms": settings.reject.amplitude_window_ms,
        "scoring.window_ms": None if scoring.window_ms == "auto" else scoring.window,
        "scoring.bifurcation_window_ms": scoring.bifurcation_window_ms,
    }
    for setting, window_ms in windows_ms.items():
        if window_ms:
            yield Departure(setting, _within(window_ms, epoch_ms) or epoch_ms, why)


def _within(interval_ms: Interval, limits_ms: Interval) -> Interval | None:
    start_ms, end_ms = max(interval_ms[0], limits_ms[0]), min(interval_ms[1], limits_ms[1])
    return (start_ms, end_ms) if end_ms - start_ms >= _SHORTEST_BASELINE_MS else None


def _done_already(study: Study, level: str) -> Iterator[Departure]:
    off = {"highpass_hz": f"The files hold {level}, which are too short for a high-pass filter."}
    if level == "averages":
        why = "The files hold averages, which were cleaned when they were made."
        off |= dict.fromkeys(("lowpass_hz", "notch_hz"), why)
        yield Departure("preprocessing.ocular", "none", why)
        yield Departure("preprocessing.find_bad_channels", False, why)
        for setting in ("detrend_ms", "absurd_uv", *(f"reject.{rule}" for rule in _REJECTING)):
            yield Departure(f"preprocessing.{setting}", 0, why)
    for table in ("preprocessing", *(f"{name}.filters" for name in study.filters)):
        yield from (Departure(f"{table}.{key}", 0, reason) for key, reason in off.items())


def _ocular(
    layouts: Sequence[Layout], facts: DataFacts, study: Study, is_calibrated: bool
) -> Iterator[Departure]:
    settings = study.settings.preprocessing
    n_with_eog = sum(bool(find_leads(layout, settings, ()).vertical) for layout in layouts)
    has_eog = n_with_eog == len(layouts)
    whose = "Not every" if n_with_eog else "No"
    no_eog = f"{whose} file has a vertical EOG by its label; veog can name one." * (not has_eog)
    few = f"ICA would need {_FEWEST_FOR_ICA} channels." * (len(facts.channels) < _FEWEST_FOR_ICA)
    obstacles = {
        "raaa": no_eog or "Not everybody has a whole EOG calibration." * (not is_calibrated),
        "gratton": no_eog,
        "ica": few,
        "reject": no_eog,
        "none": "",
    }
    if settings.ocular == "none":
        if has_eog and facts.level == "continuous":
            method, why = (
                ("raaa", "an EOG calibration") if is_calibrated else ("gratton", "a vertical EOG")
            )
            yield Departure("preprocessing.ocular", method, f"Everybody has {why}.")
    elif obstacle := obstacles.get(settings.ocular):
        method = next(name for name, why in obstacles.items() if not why)
        reasons = dict.fromkeys([obstacle, *[no_eog, few] * (method == "none")])
        left = " Blinks are left to the artifact rules." * (method == "none")
        yield Departure("preprocessing.ocular", method, " ".join(reasons) + left)
