"""Every method's estimate of the P3 for one cohort, with its split-half reliability."""

from collections.abc import Iterator

import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.cohort.wording import in_words
from offline.head.electrodes import MIN_CHANNELS
from offline.pca.csd import FEWEST_CHANNELS
from offline.recipes._conditions import target_condition
from offline.recipes._facts import absent, lacking, parietal_channel
from offline.recipes.compare import scalp_methods, source_methods
from offline.recipes.compare.parts import Question
from offline.recipes.compare.report import report_estimates
from offline.recipes.compare.settings import CompareSettings
from offline.statistics.presence import seek_positivity
from p3core.errors import P3labError

_METHODS = {
    "conventional": scalp_methods.conventional,
    "pca": scalp_methods.pca,
    "csd": scalp_methods.csd,
    "group-ica": scalp_methods.ica,
    "fss": source_methods.fss,
    "dipoles": source_methods.dipoles,
}
_FEWEST_TRIALS = 4


def run(cohort: Cohort, settings: CompareSettings, output: Output) -> None:
    question = Question(
        target_condition(cohort, settings.condition, "compare.condition"),
        cohort.channel_indices([settings.channel], "compare.channel")[0],
        cohort.settings.scoring.window,
        settings.n_ica_components,
    )
    for participant in cohort.participants:
        if min(participant.quality.n_accepted.values()) < _FEWEST_TRIALS:
            reason = f"Two halves need {_FEWEST_TRIALS} accepted trials in each condition."
            cohort.leave_out(participant, "Splitting the trials", reason)
    start_ms, end_ms = question.window_ms
    where = f"{cohort.channel_names[question.channel]} from {start_ms:g} to {end_ms:g} ms"
    output.section("The methods side by side")
    output.text(
        f"A P3 is sought in '{question.condition}'. FSS and the dipoles use all channels and their "
        f"own windows; the other methods are read at {where}."
    )
    _name_p3(cohort, question, output)
    estimates = []
    for name in dict.fromkeys(settings.methods):
        try:
            estimates += _METHODS[name](cohort, question, output)
        except P3labError as error:
            output.warn(f"The comparison lacks '{name}': {error}")
    if not estimates:
        raise P3labError("None of compare.methods could be run; the report says why.")
    report_estimates(cohort, estimates, output)
    output.methods(
        f"A P3 to '{question.condition}' was sought by these methods: "
        f"{', '.join(dict.fromkeys(one.method for one in estimates))}. Those that need a channel "
        f"were read at {where}. Each was fitted anew to the odd and to the even trials, and the "
        "correlation of the halves over participants was stepped up by the Spearman-Brown formula."
    )


def _name_p3(cohort: Cohort, question: Question, output: Output) -> None:
    """Every method gives a number for noise too, and noise can be reliable."""
    row, times_ms = cohort.conditions.index(question.condition), cohort.times_ms
    waves_uv = np.array([one.averages_uv()[row, [question.channel]] for one in cohort.participants])
    waves_uv = design_of(cohort).person_means(waves_uv, [one.id for one in cohort.participants])[0]
    presence = seek_positivity(waves_uv, times_ms, question.window_ms)
    amplitude_uv = float(np.interp(presence.latency_ms, times_ms, waves_uv.mean(axis=0)[0]))
    output.component("P3", presence, amplitude_uv=amplitude_uv, latency_ms=presence.latency_ms)


def _fit(facts: DataFacts) -> Iterator[Departure]:
    usual, n_channels = CompareSettings(), len(facts.channels)
    if absent([usual.channel], facts):
        yield Departure("channel", parietal_channel(facts), "The recordings have no Pz.")
    if n_channels <= usual.n_ica_components:
        why = f"{n_channels} channels, less one for the reference, hold no more components."
        yield Departure("n_ica_components", max(n_channels - 1, 1), why)
    if facts.n_placed < MIN_CHANNELS:
        unfit = ("dipoles", "csd") if facts.n_placed < FEWEST_CHANNELS else ("dipoles",)
        why = f"{facts.n_placed} channels with positions are too few for {in_words(unfit)}."
        yield Departure("methods", [name for name in usual.methods if name not in unfit], why)


RECIPE = Recipe(
    "All methods' estimates of the P3 side by side, with their split-half reliability.",
    CompareSettings,
    run,
    defaults={
        "preprocessing": {
            "reference": "average",
            "resample_hz": 250,
            "ocular": "ica",
            "epoch_ms": (-500, 800),
            "baseline_ms": (-200, 0),
        }
    },
    needs=("trials", "continuous"),
    borrows=("fss",),
    fit=_fit,
    check=lambda settings, facts: lacking([settings.channel], "compare.channel", facts),
)
