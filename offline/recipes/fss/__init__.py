"""P3a and P3b by functional source separation, and the paper's statistics on them.

What the paper (Porcaro et al. 2019) leaves open:

- J is the source's signed excess kurtosis, and λ is 1000. R is a sum over samples, so λ's effect
  grows with the sampling rate; at 1000, J hardly counts.
- Annealing cools by 0.8, until no weight moves by 0.0001.
- Each condition gets a source, so that P3a and P3b can have different maps.
- A source's amplitude is that of its back-projection at the most positive central electrode.
- z scores rest on the split group's own mean and SD. The paper's do not average zero, so they
  probably rest on the tests' norms. In a small group the two ways can split differently.
- Presses to standards and distractors are both false alarms; d′ adds 0.5 to each count.

Departures:

- The default search is by gradient. ICA components are chosen automatically, and epochs beyond
  200 µV are rejected; the paper rejects none. Its screening is left to the column `exclude`.
- The SVM's features are standardised, or latency would outweigh amplitude. That is done once,
  without the labels, so p stays exact. Its permutations stop once 100 have done as well.
- The paper calls its post-hoc p values FDR-corrected, but those for P3b latency are Holm's.
  post_hoc.tsv has both.
- A source is named only if its held-out wave stands out from noise. `_remedies` lists what
  `study init` changes besides.
"""

from collections.abc import Iterator
from dataclasses import replace

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.recipes._facts import GENTLE_HIGHPASS, lacking
from offline.recipes.fss.extraction import FSS, extract_all, make_plan, score_table
from offline.recipes.fss.group_tests import compare_groups
from offline.recipes.fss.held_out import as_held_out, hand_over, name_sources
from offline.recipes.fss.people import describe_people, exclude_by_d_prime
from offline.recipes.fss.regressions import explain_decline
from offline.recipes.fss.settings import FssSettings
from offline.recipes.fss.sources import report_sources


def run(cohort: Cohort, settings: FssSettings, output: Output) -> None:
    output.section("FSS: sources")
    plan = make_plan(cohort, settings, output)
    exclude_by_d_prime(cohort, settings.min_d_prime, output)
    # Before the long step, so that a mistyped column is refused at once.
    people = describe_people(cohort, settings, output)
    extracted = extract_all(cohort, plan)
    if plan.source.is_held_out:
        extracted = as_held_out(cohort, extracted, plan, output)
    people = replace(people, table=people.table.loc[list(extracted)])
    scores = score_table(cohort, extracted, plan, people.table)
    plan = replace(plan, found=tuple(name_sources(cohort, extracted, plan, output)))
    report_sources(cohort, people, extracted, scores, plan, output)
    is_tested = (scores["signal"] == FSS) & scores["component"].isin(plan.found)
    hand_over(cohort, extracted, scores[is_tested], plan, output)
    design = design_of(cohort)
    scores = design.person_rows(scores, ("component", "signal"))
    by_person = design.person_rows(people.table.reset_index()).set_index("participant_id")
    people = replace(people, table=by_person)
    compare_groups(cohort, people, extracted, scores, plan, settings, output)
    if people.split_group is not None:
        explain_decline(people, scores, plan, output)


def _remedies(facts: DataFacts) -> Iterator[Departure]:
    yield GENTLE_HIGHPASS
    why = "Fitted to one person's few trials alone, a filter follows their noise."
    yield Departure("source.group_prior", 3, why)
    yield Departure("source.regularisation", 0.1, why)
    yield Departure("source.n_folds", 5, "With the group's map, more folds only take longer.")
    why = "A fitted peak grows with noise, so a noisier group seems to have a larger P3."
    yield Departure("source.is_held_out", True, why)


RECIPE = Recipe(
    "Functional source separation of P3a and P3b, against single channels (Porcaro et al. 2019).",
    FssSettings,
    run,
    defaults={
        "preprocessing": {
            "reference": "average",
            "resample_hz": 512,
            "ocular": "ica",
            "epoch_ms": (-500, 1000),
            "baseline_ms": (-500, 0),
            "reject": {"amplitude_uv": 200},
        }
    },
    needs=("trials", "continuous"),
    filters={"highpass_hz": 0.5, "lowpass_hz": 30},
    remedies=_remedies,
    check=lambda settings, facts: lacking(settings.channels, "fss.channels", facts),
)
