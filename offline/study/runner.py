"""A study from its settings to its report."""

import logging
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from offline.cohort.cache import Cache
from offline.cohort.cluster import Cluster, connect
from offline.cohort.cohort import Cohort, LeftOut
from offline.cohort.flags import Flag
from offline.cohort.output import Output
from offline.cohort.provenance import PROVENANCE_FILE, versions
from offline.controls.closed_loop import report_closed_loop
from offline.scoring.report import report_scores
from offline.scoring.window import with_found_window
from offline.study import assembly, checking, results_folder
from offline.study.inputs import Inputs
from offline.study.jobs import Hashes, Reader
from offline.study.participant_files import offer_table, write_participant_files
from offline.study.report import attention, quality
from offline.study.report.conclusions import draw_conclusions
from offline.study.report.methods import describe_own_filters, describe_preprocessing
from offline.study.report.pages import write_report
from offline.study.screening import flag_participants
from offline.study.settings import Study
from offline.study.study_file import numbered
from offline.study.unlisted import people_among
from p3core.errors import P3labError, listing
from p3core.system.run_log import logging_to

logger = logging.getLogger(__name__)

_MOST_LOSS_PERCENT = 10

Step = Callable[[Cohort, Output], None]


@dataclass(frozen=True)
class Outcome:
    folder: Path
    cohort: Cohort
    """As preprocessing left it."""
    left_out: list[LeftOut]
    """At any step, also by a recipe."""
    failures: dict[str, str]
    """Why a recipe did not finish, by its name."""


def run_study(
    study: Study,
    reader: Reader,
    *,
    n_jobs: int = 1,
    scheduler: str | None = None,
    keeps_log: bool = False,
) -> Outcome:
    with started(study, reader, scheduler, keeps_log) as (check, cluster, staged):
        folder, inputs = study.locate(study.settings.output), check.inputs
        assert inputs
        cache = Cache(folder / results_folder.CACHE_FOLDER, n_jobs, cluster)
        hashes = assembly.hash_inputs(study, inputs)
        outcome = preprocessed(check, reader, cache, hashes)
        _write_results(study, inputs, outcome, staged)
        publish(staged, folder, provenance(study, inputs, hashes), PROVENANCE_FILE)
    return outcome


@contextmanager
def started(
    study: Study, reader: Reader, scheduler: str | None, keeps_log: bool
) -> Iterator[tuple[checking.Check, Cluster | None, Path]]:
    """Yield the check that needs no recordings, the cluster, and a folder for the new results."""
    check = checking.start_check(study, reader)
    if check.mistakes:
        _stop(checking.check_study(study, reader))
    results_folder.claim(folder := study.locate(study.settings.output))
    with (
        logging_to(folder) if keeps_log else nullcontext(),
        connect(scheduler) if scheduler else nullcontext() as cluster,
        results_folder.staging(folder) as staged,
    ):
        yield check, cluster, staged


def preprocessed(
    check: checking.Check,
    reader: Reader,
    cache: Cache,
    hashes: Hashes,
    scored_channels: Sequence[str] | None = None,
) -> Outcome:
    """Finish the check, and make the cohort. `assemble` explains `scored_channels`."""
    study, inputs = check.study, check.inputs
    assert inputs
    checking.check_files(check, reader, cache, hashes)
    if check.mistakes:
        _stop(check)
    inputs.warnings = [*check.warnings, *_shared_files(inputs, hashes)]
    _announce(check)
    cohort = assembly.assemble(study, inputs, hashes, reader, cache, scored_channels)
    folder = study.locate(study.settings.output)
    return Outcome(folder, with_found_window(cohort), inputs.left_out + cohort.left_out, {})


def analyse(
    study: Study, outcome: Outcome, outputs: Mapping[str, Output], shared: Mapping[str, Step]
) -> None:
    """Flag participants, and run the `shared` steps and then the recipes that have an output."""
    cohort = outcome.cohort
    flag_participants(cohort, outputs[""])
    steps = [(name, outputs[""], step) for name, step in shared.items()]
    steps += [(name, outputs[name], partial(_run_recipe, study, name)) for name in outputs if name]
    for name, output, step in steps:
        own = replace(cohort, participants=list(cohort.participants), left_out=[])
        with _reported(name, output, outcome.failures):
            step(own, output)
        outcome.left_out.extend(left._replace(step=f"{name}: {left.step}") for left in own.left_out)


def publish(staged: Path, folder: Path, made_from: Mapping[str, Any], record: str) -> None:
    if earlier := results_folder.publish(staged, folder, made_from, record):
        logger.info("The results of the run before are now in %s.", earlier)


def _stop(check: checking.Check) -> NoReturn:
    """Give the warnings too, so that one round of mending is enough."""
    own = (warning for each in check.glances.values() for warning in each.warnings)
    for warning in dict.fromkeys([*check.warnings, *own]):
        logger.warning("%s", warning)
    raise P3labError(numbered(check.mistakes))


def _announce(check: checking.Check) -> None:
    """Say at once what is known, so that nobody waits for a run that they would have stopped."""
    assert check.inputs
    for left in check.inputs.left_out:
        logger.warning("%s is left out: %s", left.participant_id, left.reason)
    if check.unfit:
        logger.warning("%s will be left out; p3lab study check says why.", listing(check.unfit))
    # The report repeats these.
    check.inputs.warnings = list(dict.fromkeys([*check.inputs.warnings, *check.warnings]))
    for warning in check.inputs.warnings:
        logger.warning("%s", warning)
    if check.contrast:
        logger.info("The contrast is %s minus %s.", *check.contrast)


def _write_results(study: Study, inputs: Inputs, outcome: Outcome, staged: Path) -> None:
    cohort, flags = outcome.cohort, list[Flag]()
    outputs = {name: Output(staged, name, flags) for name in ("", *study.recipes)}
    outputs[""].methods(describe_preprocessing(cohort, len(people_among(outcome.left_out))))
    analyse(study, outcome, outputs, {"scoring": report_scores, "closed loop": report_closed_loop})

    data = Output(staged, "", flags)
    quality.report_quality(cohort, data)
    quality.report_left_out(outcome.left_out, data)
    write_participant_files(cohort, data)
    if not (inputs.table or study.settings.stacked_averages):
        offer_table(cohort, data)
    conclusions = draw_conclusions(cohort, outputs, outcome.failures)
    for output in outputs.values():
        output.finish()
    for name, reason in outcome.failures.items():
        logger.warning("%s did not finish: %s", name, reason)
    attention.write_flags(staged / "flags.tsv", flags)
    write_report(
        study, inputs, cohort, conclusions, outputs, data, outcome.failures, outcome.left_out
    )


def _run_recipe(study: Study, name: str, cohort: Cohort, output: Output) -> None:
    recipe = study.recipes[name]
    unfit = {
        each.id: checking.need_message(recipe, each.quality.level)
        for each in cohort.participants
        if each.quality.level not in checking.levels_for(recipe)
    }
    cohort.leave_out_all(unfit, "Start")
    if name in cohort.variants:
        cohort = cohort.filtered_as(name)
        _report_own_filters(cohort, name, output)
    recipe.run(cohort, study.recipe_settings[name], output)


def _report_own_filters(cohort: Cohort, name: str, output: Output) -> None:
    output.methods(describe_own_filters(cohort, {}))
    loss_percent = max(each.quality.filter_loss_percent for each in cohort.participants)
    if loss_percent > _MOST_LOSS_PERCENT:
        output.warn(
            f"This recipe's own filters take {loss_percent:.0f} % off a model P3, so its "
            "amplitudes are smaller than the conventional scores, which they do not touch. "
            f"Change highpass_hz in [{name}.filters] if you do not need the paper's."
        )


@contextmanager
def _reported(name: str, output: Output, failures: dict[str, str]) -> Iterator[None]:
    """Keep one step's failure from costing the other steps' results."""
    n_sentences = len(output.sentences)
    try:
        yield
    except P3labError as error:
        failures[name] = str(error)
    except OSError:
        raise
    except Exception as error:
        output.file("error.txt").write_text(traceback.format_exc(), encoding="utf-8")
        failures[name] = f"{type(error).__name__}: {error} (a fault in its code; see error.txt)"
    if name in failures:
        del output.sentences[n_sentences:]


def _shared_files(inputs: Inputs, hashes: Hashes) -> Iterator[str]:
    """Warn of a recording that counts twice. Its largest file is taken to hold the samples."""
    owners: dict[str, str] = {}
    for entry in inputs.entries:
        for run in entry.runs if entry.stack_index is None else ():
            readable = [part for part, digest in hashes[run].items() if digest]
            if readable:
                samples = hashes[run][max(readable, key=lambda part: part.stat().st_size)]
                if samples in owners:
                    yield f"{run.name} of {entry.id} equals {owners[samples]}."
                owners.setdefault(samples, f"{run.name} of {entry.id}")


def provenance(study: Study, inputs: Inputs, hashes: Hashes) -> dict[str, Any]:
    recipes = {name: each.model_dump(mode="json") for name, each in study.recipe_settings.items()}
    for name, filters in study.filters.items():
        recipes[name]["filters"] = filters
    return {
        "versions": versions(),
        "settings": study.settings.model_dump(mode="json") | recipes,
        "inputs": {
            inputs.name_of(part): digest or None
            for parts in hashes.values()
            for part, digest in parts.items()
        },
    }
