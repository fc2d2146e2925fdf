"""Defensible alternatives that fit the data, for a study without a table [robustness]."""

import math
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

from offline.cohort.cohort import Cohort
from offline.cohort.scoring_settings import P3_MEASURE
from offline.cohort.wording import span
from offline.preprocessing.eog import find_leads
from offline.preprocessing.filters import p3_loss, without_filters
from offline.preprocessing.settings import PreprocessingSettings
from offline.scoring.sites import main_sites
from offline.scoring.window import FoundScoring
from offline.statistics.findings import CONVENTIONAL
from offline.statistics.primary import parse_primary
from offline.study.alternatives import Alternatives
from offline.study.checking import Check
from offline.study.robustness.analysis import primary_recipes
from offline.study.robustness.variants import applied
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.signal.reference import reference_indices

_MOST_VARIANTS = 54
_FEWEST_FOR_AVERAGE = 16
_CLEAN_SHARE = 0.8
_TURNS = (
    *("window", "highpass", "reject", "reference", "window", "ocular", "lowpass", "highpass"),
    *("reject", "baseline", "window", "lowpass", "reference", "window", "window", "lowpass"),
)
"""In this order each choice gets one more alternative, as long as the variants stay few."""


class Choice(NamedTuple):
    setting: str
    others: list[Any]
    """The most telling first."""
    why: str
    """Why these are defensible, or why there are none."""


def default_alternatives(check: Check, cohort: Cohort) -> tuple[Alternatives, dict[str, str]]:
    """Return the alternatives, and by setting why it has them or has none."""
    level = statistics.mode(each.quality.level for each in cohort.participants)
    is_uniform = all(each.quality.level == level for each in cohort.participants)
    study = applied(check.study, level)
    cleaning, filtered, table = study.settings.preprocessing, study.settings.preprocessing, ""
    sources = {parse_primary(text).source for text in study.settings.statistics.primary}
    if CONVENTIONAL not in sources and (own := [*{*primary_recipes(study)} & {*study.filters}]):
        filtered, table = cleaning.model_copy(update=study.filters[min(own)]), f"{min(own)}.filters"
    sfreq = min(each.quality.recorded_sfreq for each in cohort.participants)
    is_continuous = is_uniform and level == "continuous"
    has_trials = all(each.quality.level != "averages" for each in cohort.participants)
    layouts = [check.glances[each.id].layout for each in cohort.participants]
    choices = {
        "highpass": _filter(
            "highpass_hz", (0.1, 0.05, 0.2) * is_continuous, filtered, sfreq, table
        ),
        "lowpass": _filter("lowpass_hz", (30, 20, 40), filtered, sfreq, table),
        "reject": _limit(cohort, cleaning, has_trials),
        "reference": _reference(cohort, cleaning),
        "ocular": _ocular(layouts, cleaning, is_continuous),
        "baseline": _baseline(cleaning),
    } | ({"window": _window(cohort)} if CONVENTIONAL in sources else {})
    known = study.flat()
    values = {kind: [known[each.setting].value] for kind, each in choices.items()}
    # Declared filters that bend a P3 are the first suspects.
    for kind in (*("highpass", "lowpass") * p3_loss(filtered, sfreq).is_large, *_TURNS):
        if kind in choices and (n_values := len(values[kind])) <= len(choices[kind].others):
            n_variants = math.prod(map(len, values.values())) // n_values * (n_values + 1)
            values[kind] += [choices[kind].others[n_values - 1]] * (n_variants <= _MOST_VARIANTS)
    unused = "The variants would become too many."
    return (
        {choices[kind].setting: own for kind, own in values.items() if len(own) > 1},
        {
            each.setting: unused if each.others and len(values[kind]) == 1 else each.why
            for kind, each in choices.items()
        },
    )


def _filter(
    key: str, usual_hz: tuple[float, ...], settings: PreprocessingSettings, sfreq: float, table: str
) -> Choice:
    def is_gentle(cutoff_hz: float) -> bool:
        return not p3_loss(
            without_filters(settings).model_copy(update={key: cutoff_hz}), sfreq
        ).is_large

    own_hz, highest_hz = getattr(settings, key), 0.4 * min(settings.resample_hz or sfreq, sfreq)
    others = [hz for hz in usual_hz if hz != own_hz and hz <= highest_hz and is_gentle(hz)]
    why = "These cut-offs are common, and each takes at most 10 % off a model P3."
    if not usual_hz:
        why = "Epochs and averages are too short for another high-pass."
    elif not others:
        why = "No other common cut-off suits this rate and slope, and leaves a P3 whole."
    elif not is_gentle(own_hz):
        why = "The declared cut-off bends a P3. The others take at most 10 % off a model P3."
    return Choice(f"{table or 'preprocessing'}.{key}", others, why)


def _limit(cohort: Cohort, settings: PreprocessingSettings, has_trials: bool) -> Choice:
    rules = settings.reject
    key = "peak_to_peak_uv" if rules.peak_to_peak_uv and not rules.amplitude_uv else "amplitude_uv"
    setting, own_uv = f"preprocessing.reject.{key}", getattr(rules, key)
    if not has_trials:
        return Choice(setting, [], "Averages hold no trials to reject.")
    if not own_uv:
        return Choice(setting, [150, 100], "The study has no limit, and these are common ones.")
    shares = (
        sum(each.quality.n_accepted.values()) / sum(each.quality.n_presented.values())
        for each in cohort.participants
    )
    if (share := statistics.median(shares)) < _CLEAN_SHARE or cohort.left_out:
        why = "The declared limit already costs participants or many trials, so these are laxer."
        return Choice(setting, [1.5 * own_uv, 2 * own_uv], why)
    why = f"Usually {100 * share:.0f} % of the trials are kept, so the limit can move either way."
    return Choice(setting, [0.75 * own_uv, 1.5 * own_uv], why)


def _reference(cohort: Cohort, settings: PreprocessingSettings) -> Choice:
    layout = cohort.participants[0].layout

    def channels_of(reference: tuple[str, ...]) -> frozenset[int]:
        try:
            return frozenset(reference_indices(layout, reference))
        except P3labError:
            return frozenset()

    seen, others = {frozenset(), channels_of(settings.reference)}, []
    scored = {at for site in main_sites(cohort) for at in site.channels}
    for name in (*["average"] * (len(layout.channels) >= _FEWEST_FOR_AVERAGE), "ears", "mastoids"):
        if (own := channels_of((name,))) not in seen and (name == "average" or not own & scored):
            seen.add(own)
            others.append([name])
    why = (
        "The cap has the channels for these. A reference rescales amplitudes, so only their "
        "direction and test can be compared."
        if others
        else f"The cap allows no other: an average needs {_FEWEST_FOR_AVERAGE} channels, and ears "
        "or mastoids need both sides."
    )
    return Choice("preprocessing.reference", others, why)


def _ocular(layouts: list[Layout], settings: PreprocessingSettings, is_continuous: bool) -> Choice:
    setting = "preprocessing.ocular"
    try:
        has_eog = all(find_leads(layout, settings, ()).vertical for layout in layouts)
    except P3labError:
        has_eog = False
    if not (has_eog and is_continuous):
        return Choice(setting, [], "Not all files are recordings with a vertical EOG.")
    if settings.ocular in ("ica", "iclabel"):
        return Choice(setting, [], "A reviewer's decisions on components hold for ICA alone.")
    other = "reject" if settings.ocular == "gratton" else "gratton"
    return Choice(setting, [other], "Everybody has a vertical EOG, which this method needs.")


def _baseline(settings: PreprocessingSettings) -> Choice:
    start_ms, end_ms = settings.baseline_ms or (0, 0)
    if end_ms - start_ms < 150:
        why = "The declared baseline is absent, or too short to be halved."
        return Choice("preprocessing.baseline_ms", [], why)
    others = [[(start_ms + end_ms) / 2, end_ms]]
    return Choice("preprocessing.baseline_ms", others, "Its later half is as common a choice.")


def _window(cohort: Cohort) -> Choice:
    """Vary the window of the first primary score."""
    settings, sites = cohort.settings, main_sites(cohort)
    entries = (parse_primary(text) for text in settings.statistics.primary)
    measure = next(each.measure for each in entries if each.source == CONVENTIONAL)
    site = next(
        (s for s in sites if f"{measure} ".startswith(f"{s.measure.casefold()} ")), sites[0]
    )
    is_p3 = site.measure == P3_MEASURE
    may_search = is_p3 and settings.trials.lock_to == "stimulus"
    may_search &= not isinstance(settings.scoring, FoundScoring)
    others = [*["auto"] * may_search, *_nearby(site.window_ms, cohort.times_ms[[0, -1]].tolist())]
    why = f"Each edge of {span(site.window_ms)} moves by a quarter of that length."
    why += ' "auto" finds the P3 in the data, without favouring any test.' * may_search
    table = "scoring" if is_p3 else f"scoring.measures.{site.measure}"
    return Choice(f"{table}.window_ms", others, why)


def _nearby(window_ms: tuple[float, float], epoch_ms: list[float]) -> Iterator[list[float]]:
    """Yield a wider, a later, a narrower and an earlier window, as far as they fit the epoch."""
    start_ms, end_ms = window_ms
    step_ms = max(round((end_ms - start_ms) / 4), 1)
    for first, last in ((-1, 1), (1, 1), (1, -1), (-1, -1)):
        moved_ms = [start_ms + first * step_ms, end_ms + last * step_ms]
        if epoch_ms[0] <= moved_ms[0] <= moved_ms[1] - 2 and moved_ms[1] <= epoch_ms[1]:
            yield moved_ms
