"""The order of the work: each participant's files once for all variants, and then each variant."""

import math
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from offline.cohort.cache import Cache, fingerprint, store
from offline.preprocessing.settings import FILTER_KEYS
from offline.preprocessing.sharing import MOST_SIGNALS, sharing_steps
from offline.study.assembly import STEP, hash_inputs, preprocess_participant
from offline.study.glance import STEP as CHECKING
from offline.study.glance import glance
from offline.study.inputs import Inputs
from offline.study.jobs import Hashes, inputs_of, shared_trials
from offline.study.robustness.analysis import (
    Context,
    Postponed,
    Result,
    Task,
    VariantCache,
    analyse_variant,
    check_of,
    outcome_of,
    primary_recipes,
    silence,
)
from offline.study.robustness.variants import DECLARED, Variant
from offline.study.settings import Study
from p3core.errors import P3labError
from p3core.text.text_files import scratch_folder

_LATER_TABLES = {"scoring", "statistics"}
_COSTLIEST_FIRST = ("drop_channels", "epoch_ms", "resample_hz", *FILTER_KEYS, "ocular")
_N_TIMED = 4
_MOST_GROWTH = 2  # Files hold 16 bits a sample or more, and signals 32.

Group = list[Task]
"""Variants with the same preprocessing. They share one dictionary of failures."""


class Cost(NamedTuple):
    seconds: float
    n_bytes: float


class _Call(NamedTuple):
    function: Callable[..., Any]
    path: Path
    place: int
    """Of its arguments among those of all calls."""


class Schedule:
    def __init__(self, context: Context, cache: Cache) -> None:
        self._context, self._cache = context, cache
        self._sources: dict[str, str] = {}
        self._groups: dict[tuple[str, ...], Group] = {}
        self.tasks: dict[str, Task] = {}
        self.results: dict[str, Result] = {}
        self.failures: dict[str, str] = {}
        """Like `results`, by the variant's name."""

    def add_source(self, study: Study, inputs: Inputs, hashes: Hashes) -> str:
        # A file that could not be hashed may have changed since the last run, but not within one.
        hashes = {
            path: {part: digest or uuid4().hex for part, digest in parts.items()}
            for path, parts in hashes.items()
        }
        self._sources[_choice_of_files(study)] = name = fingerprint([inputs.entries, hashes])
        self._context.sources[name] = inputs, hashes
        return name

    def add(self, variants: Iterable[Variant]) -> None:
        context = self._context
        for variant in variants:
            try:
                study = variant.study(context.values, context.path)
                source = self._source_of(study)
            except P3labError as error:
                self.failures[variant.name] = str(error).removeprefix(f"{context.path}: ")
                continue
            settings = study.settings
            rest = [settings.model_dump_json(exclude=_LATER_TABLES), sorted(study.typed)]
            key = (
                *(str(getattr(settings.preprocessing, name)) for name in _COSTLIEST_FIRST),
                fingerprint([rest, study.filters, study.recipe_settings]),
            )
            group = self._groups.setdefault(key, [])
            # A lab's recipe may read files of its own, so `study run` always repeats it too.
            run = uuid4().hex if study.recipe_files and primary_recipes(study) else ""
            group.append(Task(variant, source, group[0].failures if group else {}, run))
            self.tasks[variant.name] = group[-1]

    def preprocess(self) -> None:
        _preprocess(self._waiting(), self._context, self._cache)

    def analyse(self) -> None:
        tasks = {task.variant.name: task for group in self._waiting() for task in group}
        tasks = {name: task for name, task in tasks.items() if not self._is_done(task)}
        stored, failures = self._cache.map(analyse_variant, tasks, [self._context], "Variants")
        self.results |= dict(stored)
        self.failures |= failures
        for name, path in stored.paths.items():
            if self.results[name].may_pass:
                path.unlink(missing_ok=True)

    def cost(self, person: str) -> Cost:
        """Time a few variants on one person, and scale that and the declared analysis up."""
        context, n_workers = self._context, self._cache.n_workers
        inputs, hashes = context.sources[self.tasks[DECLARED].source]
        sizes = {
            each.id: sum(
                part.stat().st_size for run in each.runs for part in hashes[run] if part.exists()
            )
            for each in inputs.entries
        }
        own_size = sum(sizes[each.id] for each in inputs.entries if each.row.id == person)
        others = tuple({each.row.id for each in inputs.entries} - {person})
        groups = [each for each in self._waiting() if not any(map(self._is_done, each))]
        # Neighbours share the most, and the ends of the order differ the most.
        timed = groups if len(groups) <= 2 * _N_TIMED else groups[:_N_TIMED] + groups[-_N_TIMED:]
        alone = [[Task(replace(t.variant, without=others), t.source, {})] for t, *_ in timed]
        with scratch_folder(context.folder) as scratch, silence():
            started_s = time.monotonic()
            _preprocess(alone, replace(context, folder=scratch), Cache(scratch, is_quiet=True))
            seconds, n_bytes = time.monotonic() - started_s, _size_of([scratch])
        scale = len(groups) / max(len(timed), 1) * sum(sizes.values()) / max(own_size, 1)
        n_tasks = sum(not self._is_done(task) for task in self.tasks.values())
        early = (glance.__name__, preprocess_participant.__name__)
        later = [path for path in context.folder.iterdir() if path.name not in early]
        n_stored = len(list((context.folder / analyse_variant.__name__).iterdir()))
        n_busy = min(n_workers, len(sizes))
        return Cost(
            seconds * scale / n_busy + n_tasks * self.results[DECLARED].seconds / n_workers,
            n_bytes * scale
            + n_tasks * _size_of(later) / max(n_stored, 1)
            + n_busy * MOST_SIGNALS * _MOST_GROWTH * max(sizes.values()),
        )

    def free_bytes(self) -> int:
        """Count the cache as free too: a run that resumes has used up some of its need."""
        return shutil.disk_usage(self._context.folder).free + _size_of([self._context.folder])

    def _is_done(self, task: Task) -> bool:
        return task.variant.name in self.results or task.variant.name in self.failures

    def _waiting(self) -> list[Group]:
        groups = (self._groups[key] for key in sorted(self._groups))
        return [group for group in groups if not all(map(self._is_done, group))]

    def _source_of(self, study: Study) -> str:
        if name := self._sources.get(_choice_of_files(study)):
            return name
        shared_trials(study)
        inputs = inputs_of(study, self._context.reader)
        return self.add_source(study, inputs, hash_inputs(study, inputs))


def _choice_of_files(study: Study) -> str:
    return study.settings.model_dump_json(exclude={"preprocessing", *_LATER_TABLES})


def _preprocess(groups: Sequence[Group], context: Context, cache: Cache) -> None:
    """Let each group go as far as the cache allows, make what they all lack, and repeat that."""
    while asking := [(group, lack) for group in groups if (lack := _lacking(group, context))]:
        groups, arguments = [group for group, _ in asking], [each.arguments for _, each in asking]
        batches: dict[str, tuple[Any, dict[Path, _Call]]] = {}
        for index, (_, asked) in enumerate(asking):
            for path, item in asked.items.items():
                _, calls = batches.setdefault(fingerprint(item), (item, {}))
                calls[path] = _Call(asked.function, path, index)
        steps = [partial(_store_all, item, [*calls.values()]) for item, calls in batches.values()]
        label = STEP if asked.function is preprocess_participant else CHECKING
        cache.log("%s: %d to do.", label, len(steps))
        outcomes = cache.run(steps, arguments, path.parent, label)
        reasons: dict[Path, str | None] = {}
        for (_, calls), outcome in zip(batches.values(), outcomes, strict=True):
            has_died = isinstance(outcome, str)
            reasons |= zip(calls, [outcome] * len(calls) if has_died else outcome, strict=True)
        for group, asked in asking:
            for path in asked.items:
                if reasons[path] or not cache.holds(path):
                    group[0].failures[path.name] = reasons[path] or f"{path} cannot be read back."


def _lacking(group: Group, context: Context) -> Postponed | None:
    """A variant whose scoring does not fit the files stops early, so the next one asks."""
    for task in group:
        cache = VariantCache(context.folder, task.failures, postpones=True)
        try:
            with silence(), suppress(P3labError):
                outcome_of(check_of(task, context), task, context, cache)
                return None
        except Postponed as postponed:
            return postponed.with_traceback(None)  # Its frames would keep a whole study alive.
    return None


def _store_all(item: Any, calls: Sequence[_Call], arguments: Sequence[Any]) -> list[str | None]:
    with sharing_steps(calls[0].path.parent):
        return [store(call.function, item, call.path, 1, arguments[call.place]) for call in calls]


def _size_of(folders: Iterable[Path]) -> int:
    return sum(path.stat().st_size for each in folders for path in each.rglob("*.pkl"))


def rough_time(seconds: float) -> str:
    if seconds < 55:
        return f"{10 * math.ceil(max(seconds, 1) / 10)} seconds"
    count, unit = (seconds / 60, "minute") if seconds < 5400 else (seconds / 3600, "hour")
    return f"{round(count)} {unit}{'s' * (round(count) > 1)}"


def rough_size(n_bytes: float) -> str:
    return f"{math.ceil(n_bytes / 1e6)} MB" if n_bytes < 1e9 else f"{n_bytes / 1e9:.1f} GB"
