"""A template that the live analysis uses on later participants."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from pandas import DataFrame
from pydantic import Field, model_validator

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.recipes.template.learning import auc, cases_of, held_out_scores, learn
from offline.recipes.template.report import show_pattern, show_test
from p3core.arrays import Interval, window_slice
from p3core.channels import locate_channel
from p3core.errors import P3labError, suggest
from p3core.run_parts import RECORDING_FILE
from p3core.settings import AnalysisSettings, Settings, TextList
from p3core.template import MOST_CHANNELS, TEMPLATE_FILE, binning, person_key, timing_name

_BIN_MS = 50
_FEWEST_PEOPLE = 4
_OWN_STEM = Path(RECORDING_FILE).stem
_EARLIEST_BASELINE_MS = -200


class TemplateSettings(Settings):
    channels: TextList = ()
    """By default all EEG channels. A later recording may lack some of them."""
    window_ms: Interval = (0, 1000)
    """The time that it uses, as far as the epochs reach. Live, a trial waits for its end."""
    n_folds: int = Field(10, ge=2)
    """For the test, the people are split into this many parts, and each is left out in turn."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        start_ms, end_ms = self.window_ms
        if not 0 <= start_ms <= end_ms - 2 * _BIN_MS or end_ms > 2000:
            raise ValueError("window_ms must lie within 0 to 2000 ms, and span at least 100.")
        return self


def run(cohort: Cohort, settings: TemplateSettings, output: Output) -> None:
    if cohort.contrast is None:
        raise P3labError("A template needs two conditions. Name them in trials.contrast.")
    names, times_ms = cohort.channel_names, cohort.times_ms
    rows = list(dict.fromkeys(cohort.channel_indices(settings.channels or names, "the template")))
    baseline_ms, edges_ms = _bins((times_ms[0], times_ms[-1]), settings.window_ms)
    window_ms = AnalysisSettings().window_ms
    window_ms = window_ms if times_ms[-1] >= window_ms[1] else (edges_ms[0], float(times_ms[-1]))
    site = rows[0] if (pz := locate_channel(names, "Pz")) is None else pz
    by_id = cohort.map(
        cases_of,
        *(cohort.contrast, rows, binning(times_ms, baseline_ms, edges_ms)),
        (site, window_slice(times_ms, window_ms)),
        label="Binning the epochs",
    )
    participants, cases = cohort.participants, list(by_id.values())
    people = sorted({one.person for one in participants})
    if problem := _too_few(len(people)):
        raise P3labError(problem)
    description = _description(cohort, rows) | {
        "n_people": len(people),
        "baseline_ms": baseline_ms,
        "bin_edges_ms": edges_ms,
    }
    template = learn(cases, description)
    output.file(TEMPLATE_FILE).write_text(template.model_dump_json() + "\n", encoding="utf-8")
    # All of a person's sessions are left out together. Each training keeps three people or more.
    n_folds = min(settings.n_folds, len(people)) if len(people) > 5 else len(people)
    order = np.random.default_rng(cohort.settings.seed).permutation(len(people))
    folds = [int(order[people.index(one.person)]) % n_folds + 1 for one in participants]
    scores = held_out_scores(cases, folds, description)
    table = DataFrame(
        {
            "participant_id": one.id,
            "person": one.person,
            "fold": fold,
            "n_targets": int(own.is_target.sum()),
            "n_standards": int((~own.is_target).sum()),
            "auc": auc(own_scores, own.is_target),
            "conventional_auc": auc(own.window_uv, own.is_target),
        }
        for one, fold, own, own_scores in zip(participants, folds, cases, scores, strict=True)
    )
    output.section("Template")
    show_pattern(cohort, template, rows, output)
    output.section("The template on people left out")
    is_of_trials = participants[0].stored().epochs_uv is not None
    show_test(table, "{}, {:g}–{:g} ms".format(names[site], *window_ms), is_of_trials, output)
    output.methods(
        f"A template of {' minus '.join(cohort.contrast)} was learned from {len(people)} people, "
        f"as a shrinkage linear discriminant on the mean amplitudes of {len(rows)} channels in "
        f"{_BIN_MS} ms bins from {edges_ms[0]:g} to {edges_ms[-1]:g} ms, with a noise covariance "
        f"that was the product of a spatial and a temporal one. It was tested by {n_folds}-fold "
        "cross-validation over people."
    )


def _bins(epoch_ms: Interval, window_ms: Interval) -> tuple[Interval, list[float]]:
    """Return the baseline and the bins' edges. Without one, an epoch's start is the baseline."""
    start_ms = float(np.clip(round(epoch_ms[0]), _EARLIEST_BASELINE_MS, 0))
    baseline_ms = (start_ms, 0.0 if start_ms <= -_BIN_MS / 2 else _BIN_MS)
    end_ms = min(window_ms[1], epoch_ms[1] + _BIN_MS / 4)
    edges_ms = np.arange(max(window_ms[0], baseline_ms[1]), end_ms + 1e-6, _BIN_MS).tolist()
    if len(edges_ms) < 3 or epoch_ms[0] > _BIN_MS / 2:
        raise P3labError(
            "The epochs must start by 0 ms, and hold 100 ms or more of template.window_ms. Change "
            "that, or preprocessing.epoch_ms."
        )
    return baseline_ms, edges_ms


def _description(cohort: Cohort, rows: list[int]) -> dict[str, Any]:
    first, cleaning = cohort.participants[0], cohort.settings.preprocessing
    # A name that recordings share, such as recording.xdf, points to nobody.
    files = Counter(name for one in cohort.participants for name in _recording_names(one))
    known = [name for one in cohort.participants for name in (one.id, one.person)]
    known += [name for name, count in files.items() if count == 1 and name != _OWN_STEM]
    recorded = [one.name for one in first.layout.channels if one.is_reference]
    return {
        "conditions": cohort.contrast,
        "people": sorted(set(map(person_key, known))),
        "channels": [cohort.channel_names[at] for at in rows],
        "reference": cleaning.reference,
        "recorded_reference": "".join(recorded[:1]),
        **{
            key: 0 if key in first.quality.skipped else getattr(cleaning, key)
            for key in ("highpass_hz", "lowpass_hz")
        },
    }


def _recording_names(participant: Participant) -> set[str]:
    review, trials = participant.stored().review, participant.stored().trials
    names = {Path(one.name).stem for one in review.overviews} if review else set()
    if trials is not None:
        names |= {timing_name(onsets_s) for _, onsets_s in trials.groupby("run")["onset"]}
    return names


def _too_few(n_people: int) -> str:
    text = f"A template needs {_FEWEST_PEOPLE} people or more, but there are {n_people}. Add some."
    return text * (n_people < _FEWEST_PEOPLE)


def _fit(facts: DataFacts) -> Iterator[Departure]:
    if len(facts.channels) > MOST_CHANNELS:
        step = -(-len(facts.channels) // MOST_CHANNELS)
        why = f"A template takes at most {MOST_CHANNELS} channels."
        yield Departure("channels", list(facts.channels[::step]), why)


def _check(settings: TemplateSettings, facts: DataFacts) -> Iterator[str]:
    yield from filter(None, [_too_few(facts.n_participants)])
    if len(facts.conditions) == 1:
        yield "A template needs two conditions. Name them in trials.conditions."
    if len(settings.channels or facts.channels) > MOST_CHANNELS:
        yield f"A template takes at most {MOST_CHANNELS} channels. Name them in channels."
    for name in settings.channels:
        if locate_channel(facts.channels, name) is None:
            yield f"channels: there is no '{name}'. {suggest(name, facts.channels)}"
    try:
        _bins(facts.epoch_ms, settings.window_ms)
    except P3labError as error:
        yield str(error)


RECIPE = Recipe(
    "A template of the target's response, with which live answers need fewer trials.",
    TemplateSettings,
    run,
    defaults={"preprocessing": {"epoch_ms": [-200, 1000]}},
    fit=_fit,
    check=_check,
)
