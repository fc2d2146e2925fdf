"""Everybody's files, preprocessed and joined into one cohort."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import joblib

from offline.cohort.cache import Cache
from offline.cohort.cohort import Cohort, commonest_reason
from offline.cohort.participant import Participant
from offline.cohort.provenance import folded_names, parts_of, sha256
from offline.preprocessing.pipeline import preprocess
from offline.preprocessing.result import Preprocessed
from offline.preprocessing.settings import PreprocessingSettings, TrialSettings
from offline.preprocessing.sharing import once
from offline.study.inputs import Inputs
from offline.study.jobs import Hashes, Job, Reader, make_job, reading_settings, shared_trials
from offline.study.likeness import shape_of, unlike_the_others
from offline.study.settings import Study
from p3core.channels import Layout, channel_key
from p3core.errors import P3labError, listing

STEP = "Preprocessing"


def hash_inputs(study: Study, inputs: Inputs) -> dict[Path, dict[Path, str]]:
    """Return, for each recording and table, the hashes of its files; '' for an unreadable one."""
    montage = Path(reading_settings(study).montage)
    named = (
        inputs.table,
        montage,
        *study.recipe_files,
        *(p for e in inputs.entries for p in e.logs),
    )
    tables = {path: None for path in named if path and path.is_file()}
    recordings = {
        path: None for each in inputs.entries for path in (*each.runs, *each.calibrations)
    }

    names_in = lru_cache(None)(folded_names)

    def hashes_of(path: Path) -> dict[Path, str]:
        try:
            parts = [path] if path in tables else parts_of(path, names_in(path.parent))
        except OSError:
            parts = [path]
        return {part: _hash_if_readable(part) for part in parts}

    with ThreadPoolExecutor(4) as threads:
        paths = [*tables, *recordings]
        return dict(zip(paths, threads.map(hashes_of, paths), strict=True))


def _hash_if_readable(path: Path) -> str:
    try:
        return sha256(path)
    except OSError:
        return ""  # If the reader needs the file, it says so for this participant.


def assemble(
    study: Study,
    inputs: Inputs,
    hashes: Hashes,
    reader: Reader,
    cache: Cache,
    scored_channels: Sequence[str] | None = None,
) -> Cohort:
    """`check_files` has noted in `inputs` what the cohort has in common.

    With `scored_channels`, the cohort serves the conventional scores at those channels alone.
    """
    settings, variants = study.settings, study.variants
    entries = {entry.id: entry for entry in inputs.entries if entry.id not in inputs.unlike}
    jobs = {name: make_job(entry, study, hashes) for name, entry in entries.items()}
    filters = {name: study.filters[name] for name in variants}
    shared = (shared_trials(study), settings.preprocessing)
    arguments = (reader, *shared, _kept(study), filters, sorted(study.typed), scored_channels)
    results, failures = cache.map(preprocess_participant, jobs, arguments, STEP)
    if not results:
        raise P3labError(f"Nobody could be preprocessed. {commonest_reason(failures)}")

    participants, shapes, contrasts = [], {}, {}
    for name, path in results.paths.items():
        stored: Preprocessed = joblib.load(path, mmap_mode="r")
        row, conditions_of = entries[name].row, tuple(stored.averages_uv)
        participants.append(
            Participant(
                name, row.group, row.columns, conditions_of, stored.layout, stored.quality,
                stored.behaviour, settings.seed, path, entries[name].session, row.id,
            )
        )  # fmt: skip
        shapes[name] = shape_of(stored.layout.sfreq, stored.times_ms, conditions_of)
        contrasts[name] = stored.contrast
    # The check has found them all, unless a file has changed since.
    unlike = inputs.unlike | unlike_the_others(shapes)
    model = next(each for each in participants if each.id not in unlike)
    cohort = Cohort(participants, contrasts[model.id], settings, study.recipe_settings, cache)
    cohort.variants = {"": settings.preprocessing, **variants} if variants else {}
    reasons = failures | unlike
    cohort.leave_out_all({e.id: reasons[e.id] for e in inputs.entries if e.id in reasons}, STEP)
    names = [site.name for site in inputs.sites] or model.layout.names
    cohort.participants = [_like(names, model.conditions, each) for each in cohort.participants]
    return cohort


def preprocess_participant(
    job: Job,
    reader: Reader,
    trials: TrialSettings,
    settings: PreprocessingSettings,
    keep: Mapping[str, Collection[str]],
    filters: Mapping[str, Mapping[str, Any]],
    typed: Collection[str],
    scored_channels: Sequence[str] | None,
) -> Preprocessed:
    calibrations = job.calibrations if settings.ocular == "raaa" else ()
    return preprocess(
        job.open(reader),
        trials,
        settings,
        calibrations=[once(path, partial(reader.open, path, job.reading)) for path in calibrations],
        keep=keep,
        seed=job.seed,
        filters=filters,
        decisions=job.decisions,
        typed=typed,
        scored_channels=scored_channels,
    )


def _kept(study: Study) -> dict[str, list[str]]:
    """Return what must be stored beyond epochs: under the study's filters, and each recipe's."""
    keep: dict[str, set[str]] = {}
    for name, recipe in study.recipes.items():
        needs = {*recipe.needs, *recipe.wants(study.recipe_settings[name])} - {"trials"}
        for user in (name, *recipe.borrows):
            keep.setdefault(user if user in study.variants else "", set()).update(needs)
    return {name: sorted(needs) for name, needs in keep.items()}


def _like(names: list[str], conditions: tuple[str, ...], participant: Participant) -> Participant:
    """Give a participant the cohort's order and spelling of channels and conditions."""
    own = {channel_key(channel.name): channel for channel in participant.layout.channels}
    layout, quality = participant.layout, participant.quality
    if layout.names != names:
        channels = (replace(own.pop(channel_key(name)), name=name) for name in names)
        layout = Layout(layout.sfreq, tuple(channels))
        if own:
            extra = listing(channel.name for channel in own.values())
            note = (
                f"Most others lack {extra}: used in preprocessing only. drop_channels omits them."
            )
            quality = replace(quality, notes=(*quality.notes, note))
    return replace(participant, conditions=conditions, layout=layout, quality=quality)
