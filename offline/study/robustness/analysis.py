"""One variant's primary findings, by the steps of `study run` but without its pages."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from pandas import DataFrame

from offline.cohort.cache import Cache, store
from offline.cohort.cohort import Cohort
from offline.cohort.flags import Flag
from offline.cohort.output import Output
from offline.scoring.report import score_cohort
from offline.scoring.sites import Site, main_sites
from offline.statistics.findings import CONVENTIONAL, Finding
from offline.statistics.primary import parse_primary
from offline.statistics.scores import Scores
from offline.study import runner
from offline.study.checking import Check
from offline.study.inputs import Inputs
from offline.study.jobs import Hashes, Reader
from offline.study.report.conclusions import draw_conclusions
from offline.study.robustness.variants import Variant
from offline.study.settings import Study
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.text.text_files import scratch_folder

_SME_COLUMNS = {
    "mean_amplitude_uv": "sme_uv",
    "peak_amplitude_uv": "peak_amplitude_sme_uv",
    "peak_latency_ms": "peak_latency_sme_ms",
    "area_latency_ms": "area_latency_sme_ms",
}


@dataclass(frozen=True)
class Context:
    """What all variants share. The cache knows it by the fields that are compared."""

    values: dict[str, Any]
    scored_channels: list[str] | None
    """All that any variant scores; None if a recipe needs the whole data."""
    reader: Reader
    path: Path = field(compare=False)
    folder: Path = field(compare=False)
    """Of the cache."""
    sources: dict[str, tuple[Inputs, Hashes]] = field(default_factory=dict, compare=False)
    """By their fingerprint. There are several only where a variant chooses other files."""


class Task(NamedTuple):
    variant: Variant
    source: str
    failures: dict[str, str]
    """By the name of a result in the cache, why this run could not make it."""
    run: str = ""
    """New in every run if the result must not come from the cache."""


class Question(NamedTuple):
    """What makes two variants' findings the same one, though channel or window may differ."""

    entry: int
    """Its place in statistics.primary."""
    measure: str
    """A recipe's, since one entry may name several."""
    effect: str


class Answer(NamedTuple):
    finding: Finding
    row: dict[str, Any]
    """Of findings.tsv."""
    sme: float
    """Of the contrast's first condition, as a root mean square over the participants."""


@dataclass(frozen=True)
class Result:
    answers: dict[Question, Answer]
    people: frozenset[str]
    """Those who have all of their sessions after cleaning."""
    window_ms: Interval
    reference: tuple[str, ...]
    filter_loss_percent: float
    unfinished: dict[str, str]
    may_pass: bool
    """Whether a step failed for a reason that may be gone in the next run."""
    seconds: float


@dataclass
class Postponed(Exception):
    function: Callable[..., Any]
    items: Mapping[Path, Any]
    """By their results' paths in the cache."""
    arguments: Sequence[Any]


class VariantCache(Cache):
    """It works in this process, and does not try again what has failed in this run."""

    def __init__(self, folder: Path, failures: Mapping[str, str], postpones: bool = False) -> None:
        super().__init__(folder, is_quiet=True)
        self.failures, self._postpones = dict(failures), postpones

    def _make(
        self,
        function: Callable[..., Any],
        missing: Mapping[Path, Any],
        arguments: Sequence[Any],
        label: str,
        *,
        is_lone: bool,
    ) -> Mapping[Path, str | None]:
        new = {path: item for path, item in missing.items() if path.name not in self.failures}
        if new and self._postpones:
            raise Postponed(function, new, arguments)
        for path, item in new.items():
            if reason := store(function, item, path, None if is_lone else 1, arguments):
                self.failures[path.name] = reason
        return {path: self.failures.get(path.name) for path in missing}


class _Unseen(Output):
    """Keeps the tables, and neither draws nor writes them."""

    def __init__(self, root: Path, subfolder: str, flags: list[Flag]) -> None:
        super().__init__(root, subfolder, flags)
        self.tables: dict[str, DataFrame] = {}

    def table(self, name: str, table: DataFrame, caption: str = "", **_: Any) -> None:
        self.tables[name] = table

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        pass


def primary_recipes(study: Study) -> list[str]:
    sources = {parse_primary(text).source for text in study.settings.statistics.primary}
    return [name for name in study.recipes if name in sources]


def check_of(task: Task, context: Context) -> Check:
    """Return what `start_check` would, without looking for the files again."""
    inputs, _ = context.sources[task.source]
    entries = [each for each in inputs.entries if each.row.id not in task.variant.without]
    if not entries:
        raise P3labError("Nobody is left to analyse.")
    study = task.variant.study(context.values, context.path)
    return Check(study, [], replace(inputs, entries=entries))


def outcome_of(check: Check, task: Task, context: Context, cache: Cache) -> runner.Outcome:
    _, hashes = context.sources[task.source]
    return runner.preprocessed(check, context.reader, cache, hashes, context.scored_channels)


@contextmanager
def silence() -> Iterator[None]:
    """Each variant would repeat the declared analysis' warnings."""
    # On a worker with several threads, only the one that came first may end the silence.
    if (before := logging.root.manager.disable) >= logging.WARNING:
        yield
        return
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)


def analyse_variant(task: Task, context: Context) -> Result:
    started_s, cache = time.monotonic(), VariantCache(context.folder, task.failures)
    with silence(), scratch_folder(context.folder) as scratch:
        check = check_of(task, context)
        study, outcome = check.study, outcome_of(check, task, context, cache)
        answers = _answers(study, outcome, scratch)
    cohort = outcome.cohort
    lacking = {left.participant_id for left in cohort.left_out}
    entries = context.sources[task.source][0].entries
    return Result(
        answers,
        frozenset(each.person for each in cohort.participants)
        - {each.row.id for each in entries if each.id in lacking},
        cohort.settings.scoring.window,
        tuple(name.casefold() for name in study.settings.preprocessing.reference),
        max(each.quality.filter_loss_percent for each in cohort.participants),
        outcome.failures,
        bool(outcome.failures) or cache.failures != task.failures,
        time.monotonic() - started_s,
    )


def _answers(study: Study, outcome: runner.Outcome, scratch: Path) -> dict[Question, Answer]:
    """A primary test stands on its own p value, so the exploratory ones need not be made."""
    cohort, flags, rows = outcome.cohort, list[Flag](), list[dict[str, Any]]()
    outputs = {name: _Unseen(scratch, name, flags) for name in ("", *primary_recipes(study))}
    entries = list(map(parse_primary, study.settings.statistics.primary))
    usual = [(site.measure, site.label) for site in main_sites(cohort)]

    def place_of(source: str, score: str, cells: Mapping[str, object]) -> int | None:
        scores = Scores(score, "", dict(cells), DataFrame())
        named = (at for at, entry in enumerate(entries) if entry.names(source, scores, usual))
        return next(named, None)

    def is_primary(site: Site) -> bool:
        cells = {"measure": site.measure, "channel": site.label}
        return any(place_of(CONVENTIONAL, each.score, cells) is not None for each in entries)

    def score(own: Cohort, output: Output) -> None:
        rows.extend(row for each in score_cohort(own, output, is_primary) for row in each.by_site)

    runner.analyse(study, outcome, outputs, {"scoring": score})
    for name, output in outputs.items():
        source, output.tests = name or CONVENTIONAL, []
        output.scores = [s for s in output.scores if place_of(source, s.score, s.cells) is not None]
    findings = draw_conclusions(cohort, outputs, outcome.failures).findings
    first, answers = (cohort.contrast or cohort.conditions)[0], {}
    for finding, row in zip(
        findings, outputs[""].tables["findings"].to_dict("records"), strict=True
    ):
        entry = place_of(finding.source, finding.score, finding.cells)
        if finding.is_primary and entry is not None:
            is_own = finding.source == CONVENTIONAL
            about = "" if is_own else " ".join(map(str, finding.cells.values()))
            sme = _pooled_sme(rows, finding, first) if is_own else math.nan
            cells = {str(name): cell for name, cell in row.items()}
            answers[Question(entry, about, finding.effect)] = Answer(finding, cells, sme)
    return answers


def _pooled_sme(rows: Sequence[Mapping[str, Any]], finding: Finding, condition: str) -> float:
    wanted = {**finding.cells, "condition": condition}.items()
    errors = [row[_SME_COLUMNS[finding.score]] for row in rows if wanted <= row.items()]
    squares = [error**2 for error in errors if math.isfinite(error)]
    return math.sqrt(sum(squares) / len(squares)) if squares else math.nan
