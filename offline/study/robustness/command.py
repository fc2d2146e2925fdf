"""`study robustness`, from the study's settings to the page."""

import logging
import statistics
from collections import Counter
from contextlib import suppress
from pathlib import Path

from offline.cohort.cache import Cache
from offline.cohort.design import design_of
from offline.study import results_folder, runner
from offline.study.assembly import hash_inputs
from offline.study.jobs import Reader
from offline.study.names import ROBUSTNESS_PAGE
from offline.study.robustness import analysis
from offline.study.robustness.defaults import default_alternatives
from offline.study.robustness.page import Multiverse, write_results
from offline.study.robustness.schedule import Schedule, rough_size, rough_time
from offline.study.robustness.variants import DECLARED, Variant, all_variants, combinations, label
from offline.study.robustness.verdicts import cases_of
from offline.study.settings import Study
from p3core.channels import MIDLINE
from p3core.errors import P3labError, listing

logger = logging.getLogger(__name__)

_RECORD = "robustness.json"


def run_robustness(
    study: Study,
    reader: Reader,
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    keeps_log: bool = False,
) -> tuple[Path, Multiverse]:
    """Return the page's path, and what it shows."""
    with runner.started(study, reader, scheduler, keeps_log) as (check, cluster, staged):
        folder, inputs = study.locate(study.settings.output), check.inputs
        assert inputs
        cache = Cache(folder / results_folder.CACHE_FOLDER / "robustness", n_jobs, cluster)
        cache.folder.mkdir(exist_ok=True)
        hashes = hash_inputs(study, inputs)
        context = analysis.Context(study.values, _scored(study), reader, study.path, cache.folder)
        schedule = Schedule(context, cache)
        schedule.add_source(study, inputs, hashes)

        logger.info("The declared analysis comes first. It shows what the variants will take.")
        schedule.add([Variant()])
        schedule.preprocess()
        task = schedule.tasks[DECLARED]
        check = analysis.check_of(task, context)
        known = analysis.VariantCache(cache.folder, task.failures)
        cohort = analysis.outcome_of(check, task, context, known).cohort
        schedule.analyse()
        _require_findings(schedule)

        alternatives, explanations = study.alternatives, dict[str, str]()
        if not alternatives:
            alternatives, explanations = default_alternatives(check, cohort)
        design = design_of(cohort)
        levels = Counter(each.quality.level for each in cohort.participants).most_common()
        people = [each.id for each in design.people]
        variants = all_variants(study, alternatives, [level for level, _ in levels], people)
        for name, values in alternatives.items():
            logger.info("%s: %s.", name, listing(map(label, values)))
        schedule.add(variants[1:])
        n_trials = {p.person: sum(p.quality.n_presented.values()) for p in cohort.participants}
        usual = statistics.median_low((count, name) for name, count in n_trials.items())[1]
        _announce(schedule, usual, len(variants) - len(people), len(people))
        schedule.preprocess()
        schedule.analyse()

        results = schedule.results
        cases = {q: cases_of(q, variants, results, design) for q in results[DECLARED].answers}
        found = Multiverse(variants, results, schedule.failures, cases, alternatives, explanations)
        write_results(found, staged, f"{study.path.parent.name}: {study.path.name}")
        provenance = runner.provenance(study, inputs, hashes) | {"robustness": alternatives}
        runner.publish(staged, folder, provenance, _RECORD)
    return folder / ROBUSTNESS_PAGE, found


def _scored(study: Study) -> list[str] | None:
    """Return every channel that a variant may score; None if any of them needs a recipe."""
    channels = set(MIDLINE)
    for variant in (Variant(), *combinations(study.alternatives)):
        with suppress(P3labError):  # It fails in its turn, and is shown with the reason.
            own = variant.study(study.values, study.path)
            if analysis.primary_recipes(own):
                return None
            channels.update(*own.settings.scoring.named_channels().values())
    return sorted(channels)


def _require_findings(schedule: Schedule) -> None:
    if DECLARED in schedule.failures:
        raise P3labError(schedule.failures[DECLARED])
    result = schedule.results[DECLARED]
    for name, reason in result.unfinished.items():
        raise P3labError(f"In the declared analysis, {name} did not finish: {reason}")
    if not result.answers:
        raise P3labError(
            "The study has no primary finding to repeat. Check statistics.primary. A test needs "
            "two people in one group, and two conditions, sessions or groups, or a covariate."
        )


def _announce(schedule: Schedule, person: str, n_choices: int, n_people: int) -> None:
    cost = schedule.cost(person)
    logger.info(
        "%d variants of the settings, and %d without one participant, will take about %s and %s "
        "of disk, less what an earlier run has finished.",
        *(n_choices, n_people, rough_time(cost.seconds), rough_size(cost.n_bytes)),
    )
    if cost.n_bytes > (free_bytes := schedule.free_bytes()):
        raise P3labError(
            f"The disk has only {rough_size(free_bytes)} free. Make room, set output to a folder "
            "on another disk, or vary fewer settings in [robustness]."
        )
