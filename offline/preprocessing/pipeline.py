"""One participant's files, through every step in turn."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from offline.preprocessing import segmented
from offline.preprocessing.averages import pool_averages
from offline.preprocessing.channels import absence_notes
from offline.preprocessing.checks import typed_names, unusable_settings
from offline.preprocessing.cleaning import Cleaner
from offline.preprocessing.continuous import read_task
from offline.preprocessing.filters import p3_loss
from offline.preprocessing.recording import Opened, origins_of, shared_layout
from offline.preprocessing.result import Preprocessed
from offline.preprocessing.screening import screen
from offline.preprocessing.settings import Decisions, PreprocessingSettings, TrialSettings
from offline.preprocessing.task import announced
from offline.preprocessing.trials import list_trials, too_few_trials
from p3core.arrays import epoch_offsets
from p3core.assumptions import about
from p3core.errors import P3labError

_STUDY = ""
"""Among the recipes' names, this one stands for the study's own filters."""


class _Version(NamedTuple):
    settings: PreprocessingSettings
    skipped: tuple[str, ...]


def preprocess(
    runs: Sequence[Opened],
    trial_settings: TrialSettings,
    settings: PreprocessingSettings,
    *,
    calibrations: Sequence[Opened] = (),
    keep: Collection[str] | Mapping[str, Collection[str]] = (),
    seed: int = 0,
    filters: Mapping[str, Mapping[str, Any]] | None = None,
    decisions: Decisions | None = None,
    typed: Collection[str] = (),
    scored_channels: Collection[str] | None = None,
) -> Preprocessed:
    """Clean one participant's continuous recordings, epochs or averages.

    `calibrations` serve RAAA alone. `filters` holds recipes' own values of `FILTER_KEYS`, and
    gives a variant for each. `keep` may hold 'continuous', 'prestimulus' and 'unfiltered', or map
    '' and the recipes' names to those. `typed` names the settings that the user gave, such as
    'ocular' or 'fss.filters.highpass_hz': epochs and averages must take those, but not defaults.
    With `scored_channels` the result serves conventional scores alone, and is far smaller.
    """
    level, decisions, typed = runs[0].level, decisions or Decisions(), typed_names(typed)
    files = [*runs, *calibrations] if level == "continuous" else runs
    layout = shared_layout(files, settings.drop_channels, decisions.sites)
    if unfit := list(unusable_settings(runs, layout, settings, trial_settings, typed, decisions)):
        raise P3labError(" ".join(unfit))
    versions = _versions(level, settings, filters or {}, typed)
    settings = versions[_STUDY].settings
    listed = list_trials(runs, trial_settings)
    notes = [about(file.name, warning) for file in files for warning in file.warnings]
    notes += [*absence_notes(files, layout), *listed.warnings]

    if level == "continuous":
        source = read_task(files, layout, listed.trials, settings)
        first, last = epoch_offsets(settings.epoch_ms, layout.sfreq)
    else:
        stored_ms = segmented.stored_times_ms(runs, trial_settings)
        grid = segmented.make_grid(stored_ms, layout.sfreq, settings, notes)
        source, listed.trials["at"] = segmented.read_segments(runs, layout, listed.trials, grid)
        listed.trials["stimulus_at"] = listed.trials["at"]
        first, last = grid.whole
    if level == "averages":
        settings = settings.model_copy(update={"ocular": "none"})
    screened = screen(source, files, settings, decisions, last - first + 1)
    notes += screened.quality.notes
    overview = listed.overview
    quality = replace(
        screened.quality,
        notes=tuple(notes),
        unassigned=dict((overview.unlisted + overview.parts).most_common()),
        log_reports=tuple(listed.log_reports),
    )
    screened = replace(screened, quality=quality)

    if level == "averages":
        if problem := too_few_trials(listed, trial_settings):
            raise P3labError(problem)
        return _each_version(
            versions,
            lambda name: pool_averages(listed, screened, grid, versions[name].settings),
        )
    needs = {name: keep.get(name, ()) if isinstance(keep, Mapping) else keep for name in versions}
    unfiltered = [
        name
        for name, own in needs.items()
        if "unfiltered" in own or {"prestimulus", "continuous"} <= set(own)
    ]
    cleaner = Cleaner(source, screened, listed, trial_settings, settings, seed)
    are_kept = any("prestimulus" in own for own in needs.values())
    cleaner.cut_windows(
        announced(runs[0]), are_kept=are_kept, are_used=are_kept or scored_channels is None
    )
    cleaner.resample_first(version.settings for version in versions.values())
    if scored_channels is not None:
        versions, unfiltered = {_STUDY: versions[_STUDY]}, []
    is_needed_again = len(versions) > 1 or bool(unfiltered) or settings.ocular == "iclabel"
    signal = cleaner.filtered(settings, in_place=not is_needed_again)
    is_default = "ocular" not in typed and decisions.remove_components == decisions.keep_components
    cleaner.fit(signal, decisions, may_skip=level == "epochs" and is_default)
    n_positions = int(origins_of(runs)[-1]) if level == "continuous" else 0

    def clean(name: str) -> Preprocessed:
        is_last = name == list(versions)[-1] and not unfiltered
        own = cleaner.filtered(versions[name].settings, in_place=is_last) if name else signal
        return cleaner.clean(
            own, [*needs[name], *["continuous"] * (name in unfiltered)], n_positions
        )

    result = _each_version(versions, clean)
    if scored_channels is not None:
        return result.for_scoring(scored_channels)
    return _with_unfiltered(result, unfiltered, cleaner) if level == "continuous" else result


def _versions(
    level: str,
    settings: PreprocessingSettings,
    filters: Mapping[str, Mapping[str, Any]],
    typed: Collection[str],
) -> dict[str, _Version]:
    versions = {}
    for name, own in {_STUDY: {}, **filters}.items():
        own_typed = [key for key in own if f"{name}.filters.{key}" in typed]
        with_own = settings.model_copy(update=own)
        versions[name] = _Version(*segmented.settings_for(level, with_own, [*typed, *own_typed]))
    return versions


def _each_version(
    versions: Mapping[str, _Version], clean: Callable[[str], Preprocessed]
) -> Preprocessed:
    """A failure under a recipe's own filters costs the participant that recipe alone."""
    results, failures = {}, {}
    for name, (settings, skipped) in versions.items():
        try:
            result = clean(name)
        except P3labError as error:
            if name == _STUDY:
                raise
            failures[name] = str(error)
            continue
        loss = p3_loss(settings, result.quality.recorded_sfreq)
        quality = replace(result.quality, filter_loss_percent=loss.mean_percent)
        quality = replace(quality, skipped=(*skipped, *quality.skipped))
        if name == _STUDY and (warning := loss.warning("The filters of [preprocessing]")):
            remedy = "Set preprocessing.highpass_hz and preprocessing.lowpass_hz."
            quality = replace(quality, notes=(*quality.notes, f"{warning} {remedy}"))
        results[name] = replace(result, quality=quality)
    return replace(results.pop(_STUDY), variants=results, failed_variants=failures)


def _with_unfiltered(result: Preprocessed, names: Sequence[str], cleaner: Cleaner) -> Preprocessed:
    results, unfiltered_uv = {_STUDY: result, **result.variants}, None
    for name in names:
        if name in results and (continuous_uv := results[name].continuous_uv) is not None:
            if unfiltered_uv is None:
                unfiltered_uv = cleaner.unfiltered_uv(continuous_uv.shape[1])
            results[name] = replace(results[name], unfiltered_uv=unfiltered_uv)
    return replace(results.pop(_STUDY), variants=results)
