"""P3a and P3b from rotating dipoles, beside conventional scoring.

The paper's four rules, of which it applied the second and third by eye:

1. At most 25 % residual variance.
2. A peak counts by its field's positive pole (`offline.dipoles.topography`). It must reach three
   times the noise and a tenth of the largest field power, and the P3a must lead by 20 ms. Noise
   comes from single trials, or else from the samples before 0 ms, which underestimates it; an
   average that starts at 0 ms gets no such check. With five trials or more, they must also share
   a positivity of that kind (`offline.statistics.presence`); so must the people of a grand average.
3. Two dipoles are refused if crossed, within 20 mm and rotating alike, or functionally the same.
4. Of the models that identify a component, the one with the lower residual variance.

Departures:

- With `guided_by_cohort`, the dipoles' places and directions are those of the cohort's average, to
  which rules 1, 3 and 4 are applied. A participant's average gives only their time courses, by
  least squares weighted by its noise. Fitted alone, a noisy average often fails rule 1. The
  cohort's two dipoles start under Fz and Pz, and are tethered loosely there.
- Peaks are sought after smoothing, since alpha that is left in an average moves the top of a broad
  wave. Amplitudes are read without it. One dipole shows two close peaks only with it off.
- A ridge of 0.1 % keeps two dipoles from closing in on each other with huge, cancelling moments.
- Whole trials are rejected; `preprocessing.reject_by_channel` gives the paper's way.
- The standards' maps, from which the paper ruled out a late P2, are not consulted.
- Wilcoxon's test stands beside Mann-Whitney's, as both latencies are the same participants'.
"""

from collections.abc import Iterator
from dataclasses import replace

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.head.choice import HeadChoice
from offline.recipes._conditions import target_condition
from offline.recipes._facts import absent, too_few_for_sources
from offline.recipes._heads import cohort_heads
from offline.recipes.dipoles import report
from offline.recipes.dipoles.scores import make_plan, score_participant
from offline.recipes.dipoles.settings import DipoleSettings
from offline.recipes.dipoles.whole_cohort import fit_cohort
from offline.statistics.presence import FEWEST_UNITS
from p3core.channels import MIDLINE
from p3core.errors import listing


def run(cohort: Cohort, settings: DipoleSettings, output: Output) -> None:
    heads = cohort_heads(cohort, settings.head_model)
    first, *others = set(heads.values())
    shared = HeadChoice() if others else first
    condition = target_condition(cohort, settings.condition, "dipoles.condition")
    output.section("Dipoles: grand averages")
    is_auto = not isinstance(settings.window_ms, tuple)
    rules = replace(settings.rules(cohort), is_tethered=settings.guided_by_cohort)
    whole, window_ms = fit_cohort(cohort, condition, shared, rules, is_auto, output)
    rules = replace(rules, window_ms=window_ms, is_tethered=False)
    is_guided = settings.guided_by_cohort and bool(whole.components)
    if settings.guided_by_cohort and not is_guided:
        output.text("With no dipoles of the cohort to guide them, all averages are fitted alone.")
    plan = make_plan(cohort, condition, rules, whole if is_guided else None)
    results = dict(cohort.map(score_participant, plan, heads, label="Fitting dipoles"))
    report.report_grand_averages(cohort, plan, shared, output)
    report.report_participants(cohort, results, plan, output)
    output.methods(report.describe(cohort, plan, first))


def _remedies(facts: DataFacts) -> Iterator[Departure]:
    why = "The paper's window ends at 400 ms, before the P3b of most visual tasks."
    yield Departure("window_ms", "auto", why)
    if facts.n_participants >= FEWEST_UNITS:
        why = "One person's average is often too noisy to place a dipole; the cohort's is not."
        yield Departure("guided_by_cohort", True, why)


def _check(settings: DipoleSettings, facts: DataFacts) -> Iterator[str]:
    yield from too_few_for_sources(facts)
    if missing := absent(MIDLINE, facts):
        yield f"The dipole recipe needs {listing(missing)}. Choose another recipe."


RECIPE = Recipe(
    "P3a and P3b from one or two rotating dipoles, beside conventional scoring.",
    DipoleSettings,
    run,
    defaults={
        "preprocessing": {
            "highpass_hz": 0.16,
            "highpass_db_per_octave": 48,
            "lowpass_hz": 30,
            "lowpass_db_per_octave": 48,
            "ocular": "reject",
            "epoch_ms": (-50, 950),
            "baseline_ms": (-50, 0),
            "detrend_ms": 100,
            "reject": {"amplitude_uv": 100},
        }
    },
    remedies=_remedies,
    check=_check,
)
