"""All that can be known to be wrong with a study before it runs."""

import re
import statistics
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from offline.cohort.cache import Cache
from offline.cohort.design import design_mistakes, unreadable_numbers
from offline.cohort.recipe import DataFacts, Recipe
from offline.preprocessing.filters import new_rate
from offline.study import results_folder
from offline.study.glance import Glance, glance_at_all
from offline.study.inputs import Inputs
from offline.study.jobs import Hashes, Reader, inputs_of, shared_trials
from offline.study.likeness import unlike_the_others
from offline.study.settings import Study
from p3core.channels import MIDLINE, locate_channel, require_channel
from p3core.errors import P3labError, listing
from p3core.signal.reference import reference_indices
from p3core.trials.conditions import Conditions, default_contrast
from p3core.trials.doubts import likely_presses
from p3core.trials.overview import Overview


@dataclass
class Check:
    study: Study
    mistakes: list[str]
    """With any of these the study does not run."""
    inputs: Inputs | None = None
    glances: Mapping[str, Glance] = field(default_factory=dict)
    unfit: dict[str, str] = field(default_factory=dict)
    """Why a participant will be left out, while the others go on."""
    warnings: list[str] = field(default_factory=list)
    contrast: tuple[str, str] | None = None


def check_study(study: Study, reader: Reader) -> Check:
    """Write nothing, and list everything."""
    check = start_check(study, reader)
    with tempfile.TemporaryDirectory(prefix="p3lab-check-", ignore_cleanup_errors=True) as scratch:
        check_files(check, reader, Cache(Path(scratch), is_quiet=True), {})
    return check


def start_check(study: Study, reader: Reader) -> Check:
    """Check what takes no reading of recordings."""
    check = Check(study, list(study.mistakes))
    try:
        results_folder.check_free(study.locate(study.settings.output))
    except P3labError as error:
        check.mistakes.append(str(error))
    try:
        shared_trials(study)
        check.inputs = inputs_of(study, reader)
        check.warnings += check.inputs.warnings
    except P3labError as error:
        check.mistakes.append(str(error))
    return check


def check_files(check: Check, reader: Reader, cache: Cache, hashes: Hashes) -> None:
    study, inputs = check.study, check.inputs
    if inputs is None:
        return
    check.glances, unread = glance_at_all(study, inputs, reader, cache, hashes)
    problems = {name: each.problems for name, each in check.glances.items() if each.problems}
    problems |= {name: (reason,) for name, reason in unread.items()}
    if len(problems) == len(inputs.entries):
        check.mistakes += _by_kind(problems)
    else:
        check.unfit = {name: " ".join(own) for name, own in problems.items()}
    if not check.glances:
        return
    facts = data_facts(study, inputs, check.glances)
    inputs.unlike = unlike_the_others(
        {name: g.shape for name, g in check.glances.items() if g.shape}
    )
    check.unfit |= inputs.unlike
    check.mistakes += _scoring_mistakes(study, facts)
    check.mistakes += recipe_mistakes(study, facts, check.glances)
    for name, recipe in study.recipes.items():
        cautions = recipe.cautions(study.recipe_settings[name], facts)
        check.warnings += (f"{name}: {each}" for each in cautions)
    columns = {entry.id: entry.row.columns for entry in inputs.entries}
    check.mistakes += design_mistakes(study.settings, columns, facts.conditions)
    check.warnings += unreadable_numbers(columns, study.settings.statistics.covariates)
    if counted := [each for each in check.glances.values() if each.counts]:
        check.contrast = statistics.mode(each.contrast for each in counted)
        check.warnings += _doubts(study, check.contrast, counted)


def data_facts(study: Study, inputs: Inputs, glances: Mapping[str, Glance]) -> DataFacts:
    """Describe what most participants have."""
    seen, settings = list(glances.values()), study.settings.preprocessing
    level = statistics.mode(each.level for each in seen)
    spans_ms = [each.span_ms for each in seen if each.span_ms and each.level == level]
    first_ms, last_ms = statistics.mode(spans_ms or [settings.epoch_ms])
    sizes = [min((each.counts or _frequent(each.codes)).values(), default=0) for each in seen]
    return DataFacts(
        level,
        tuple(site.name for site in inputs.sites),
        sum(site.position_m is not None for site in inputs.sites),
        statistics.mode(new_rate(each.layout.sfreq, settings) for each in seen),
        (max(first_ms, settings.epoch_ms[0]), min(last_ms, settings.epoch_ms[1])),
        statistics.mode([tuple(each.counts) for each in seen if each.counts] or [()]),
        len(inputs.entries),
        dict(Counter(entry.row.group for entry in inputs.entries)),
        tuple(inputs.entries[0].row.columns),
        0 if level == "averages" else statistics.median_low(sizes),
    )


def recipe_mistakes(study: Study, facts: DataFacts, glances: Mapping[str, Glance]) -> Iterator[str]:
    for name, recipe in study.recipes.items():
        if any(each.level in levels_for(recipe) for each in glances.values()):
            yield from (
                f"{name}: {each}" for each in recipe.check(study.recipe_settings[name], facts)
            )
        else:
            yield f"{name}: {need_message(recipe, facts.level)} Choose another recipe."


def levels_for(recipe: Recipe) -> tuple[str, ...]:
    """Return what a participant's files must hold for the recipe."""
    if set(recipe.needs) - {"trials"}:
        return ("continuous",)
    return ("continuous", "epochs") if recipe.needs else ("continuous", "epochs", "averages")


def need_message(recipe: Recipe, level: str) -> str:
    needed = "single trials" if "epochs" in levels_for(recipe) else "continuous recordings"
    return f"The recipe needs {needed}, and the files hold {level}."


def _frequent(codes: Counter[str]) -> dict[str, int]:
    return {code: count for code, count in codes.items() if count > 2}


def _by_kind(problems: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """Messages that differ only in counts and files' names are given once."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for name, own in problems.items():
        for problem in own:
            kind = re.sub(r"\S+\.\w+ |\(\d+\)", "", problem).partition("; the files hold")[0]
            kinds.setdefault(kind, (problem, []))[1].append(name)
    for problem, names in kinds.values():
        others = f" and {len(names) - 1} more" * (len(names) > 1)
        yield f"For {names[0]}{others}: {problem}"


def _scoring_mistakes(study: Study, facts: DataFacts) -> Iterator[str]:
    scoring = study.settings.scoring
    named = scoring.named_channels()
    for setting, names in named.items():
        for name in names:
            try:
                require_channel(facts.channels, name, setting)
            except P3labError as error:
                yield str(error)
    has_midline = any(locate_channel(facts.channels, site) is not None for site in MIDLINE)
    if not (has_midline or scoring.channels or scoring.p3_channel):
        yield (
            "None of Fz, Cz and Pz was recorded. Set scoring.channels to some of: "
            f"{listing(facts.channels, most=40)}."
        )
    windows_ms = {f"measures.{name}.window_ms": m.window_ms for name, m in scoring.measures.items()}
    windows_ms |= {} if scoring.window_ms == "auto" else {"window_ms": scoring.window}
    (first_ms, last_ms), step_ms = facts.epoch_ms, 1000 / facts.sfreq
    for setting, (start_ms, end_ms) in windows_ms.items():
        if start_ms < first_ms - 2 * step_ms or end_ms > last_ms + 2 * step_ms:
            yield (
                f"The files cover {first_ms:.0f} to {last_ms:.0f} ms. "
                f"Set scoring.{setting} within that."
            )


def _doubts(study: Study, contrast: tuple[str, str] | None, counted: list[Glance]) -> Iterator[str]:
    trials, conditions = shared_trials(study), list(counted[0].counts)
    if study.settings.stacked_averages and study.settings.trials.conditions.keys() - set(
        conditions
    ):
        yield "trials.conditions has no effect: its codes are not the names in stacked_averages."
    if contrast and not (trials.contrast or counted[0].is_announced):
        # Names such as target and standard give the same contrast in any order. Studies take go
        # and no-go either way round.
        backwards = {name: trials.conditions.get(name, (name,)) for name in conditions[::-1]}
        if default_contrast(backwards) != contrast or contrast[1].casefold() == "go":
            yield (
                "No contrast is set, so p3lab chose {} minus {}. Set trials.contrast to confirm "
                "or change that.".format(*contrast)
            )
    for name, typed in trials.conditions.items():
        if absent := [c for c in typed if all(c in each.absent.get(name, ()) for each in counted)]:
            yield f"No file has the code {listing(absent)} that trials.conditions gives to {name}."
    references = {one.name for e in counted for one in e.layout.channels if one.is_reference}
    reference = study.settings.preprocessing.reference
    if len(references) > 1 and not reference_indices(counted[0].layout, reference):
        yield (
            f"The files were recorded against different sites ({listing(sorted(references))}), "
            "so their amplitudes cannot be compared. Set preprocessing.reference."
        )
    yield from _unscored(study, counted)
    window_ms = study.settings.scoring.window_ms
    if trials.lock_to == "response" and window_ms != "auto" and window_ms[0] > 0:
        yield (
            f"Epochs are locked to the response, so scoring.window_ms begins {window_ms[0]:g} ms "
            "after the press. For the P3, try [-100, 100] and an epoch of [-600, 400]."
        )


def _unscored(study: Study, counted: list[Glance]) -> Iterator[str]:
    """`correct_only` is on by default, so a task that shows no sign of presses is let be."""
    trials = study.settings.trials
    overview = sum((each.overview for each in counted), Overview())
    is_active = trials.response_codes or trials.respond_to or any(e.has_presses for e in counted)
    is_active = is_active or any(
        re.search(r"(?<![a-z])(no)?go(?![a-z])", n.casefold()) for n in overview.outcomes
    )
    is_asked = "correct_only" in trials.model_fields_set and counted[0].level == "continuous"
    is_asked &= bool(overview.parts or overview.unlisted)  # `study init` writes it for any task.
    is_passive = trials.respond_to == () or (counted[0].is_passive and not trials.response_codes)
    # Conditions such as 11&response:201 pick the correct trials by themselves.
    is_picked = any(term.is_about_response for term in Conditions(trials.conditions).terms)
    is_needless = overview.is_scored or is_passive or is_picked
    if trials.correct_only and (is_active or is_asked) and not is_needless:
        yield (
            "No presses were scored, so trials.correct_only leaves nothing out. Name their markers "
            "in trials.response_codes, and the conditions that ask for a press in "
            "trials.respond_to; for a task without presses, set that to []."
            + likely_presses(overview)
        )
