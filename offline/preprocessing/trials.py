"""A participant's files as one table of trials, with outcomes and response times."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pandas import DataFrame

from offline.preprocessing.recording import Opened, origins_of
from offline.preprocessing.segment_markers import (
    as_markers,
    difference_waves,
    segment_rules,
    segments_of,
)
from offline.preprocessing.settings import TrialSettings
from offline.preprocessing.sharing import once
from offline.preprocessing.task import announced, contrast_of, rules_of
from offline.preprocessing.trial_columns import complete_table
from p3core import protocol
from p3core.announcement import announcement_in
from p3core.arrays import FloatArray
from p3core.assumptions import Assumption
from p3core.errors import P3labError, listing
from p3core.signal.artifacts import rule_of
from p3core.trials.behaviour import Behaviour, score_behaviour
from p3core.trials.doubts import doubts_about, emptied_conditions, unknown_fields
from p3core.trials.evoking import UNLISTED, evoking_events
from p3core.trials.logs import JoinedLog, table_with_log
from p3core.trials.overview import Overview, overview_of
from p3core.trials.rules import NO_RESPONSE, UNSEEN, TrialRow, TrialRules
from p3core.trials.table import TrialTable
from p3core.trials.task_record import PRESENTED_AGAIN, superseded_by_later_parts

_UNSEEN = "unseen"  # The outcome where the stimulus window lacked the keyboard.
_ERRORS = {"miss": "miss", "false_alarm": "false alarm", "wrong_key": "wrong key"}


@dataclass(frozen=True)
class TrialList:
    conditions: tuple[str, ...]
    contrast: tuple[str, str] | None
    trials: DataFrame
    """A row per stimulus, epoch or average that is in a condition, and after those a closed loop's
    blanks, whose `trial_type` is ''. `at` is where the epoch is locked and `stimulus_at` where the
    stimulus lies: a position in the files (NaN without EEG), or the epoch's index."""
    tables: list[TrialTable]
    """Of each file."""
    overview: Overview
    warnings: list[str]
    log_reports: list[str] = field(default_factory=list)
    presses: FloatArray = field(default_factory=lambda: np.empty(0))
    """Their positions."""
    unlisted: dict[str, FloatArray] = field(default_factory=dict)
    """By kind, the positions of the stimuli in no condition."""

    @property
    def counts(self) -> dict[str, int]:
        """Trials by condition."""
        trials = presented(self.trials)
        sizes = trials.assign(n=trials.get("n_averaged", 1)).groupby("trial_type")["n"].sum()
        return {name: int(sizes.get(name, 0)) for name in self.conditions}


def list_trials(runs: Sequence[Opened], settings: TrialSettings) -> TrialList:
    """No sample is read."""
    make = _list_stimuli if runs[0].level == "continuous" else _list_segments
    listed = once(("trials", settings.model_dump_json()), lambda: make(runs, settings))
    return replace(listed, trials=listed.trials.copy())


def _list_stimuli(runs: Sequence[Opened], settings: TrialSettings) -> TrialList:
    codes = Counter(marker.code for run in runs for marker in run.markers)
    tables, reports, warnings = _tables(runs, settings, codes)
    rows, blanks, presses = [], [], list[float]()
    unlisted: dict[str, list[float]] = {}
    for number, (run, table, origin) in enumerate(
        zip(runs, tables, origins_of(runs), strict=False), 1
    ):
        place = _Placer(int(origin), run.raw.n_times)
        rows += [_cells(row, number, place, settings) for row in table.events() if row.is_in_task]
        own = (row for row in table.rows() if row.kind == "blank" and row.is_in_task)
        blanks += [_cells(row, number, place, settings) for row in own if not row.condition]
        events = evoking_events(table)
        presses += map(place, events.presses)
        for kind in (kind for kind in events.stimuli if kind.startswith(UNLISTED)):
            unlisted.setdefault(kind, []).extend(map(place, events.stimuli[kind]))
    listed = _listed(runs, settings, tables, codes, rows, blanks)
    return replace(
        listed,
        warnings=[*warnings, *listed.warnings],
        log_reports=reports,
        presses=np.array(presses),
        unlisted={kind: np.array(positions) for kind, positions in unlisted.items()},
    )


def presented(trials: DataFrame) -> DataFrame:
    """Each trial once: no blanks, and no showings that a later one makes up for."""
    return trials[(trials["trial_type"] != "") & (trials["reason"] != PRESENTED_AGAIN)]


def too_few_trials(listed: TrialList, settings: TrialSettings) -> str:
    """Say which condition cannot reach `min_trials` even if its EEG is clean; '' if all can."""
    trials = presented(listed.trials).copy()
    reject_by_behaviour(trials, settings)
    for name, n_presented in sorted(listed.counts.items(), key=lambda pair: pair[1]):
        own, least = (
            trials[trials["trial_type"] == name],
            f"trials.min_trials ({settings.min_trials})",
        )
        lost = Counter(rule_of(reason) for reason in own["reason"] if reason)
        if (n_left := n_presented - lost.total()) >= settings.min_trials:
            continue
        if "n_averaged" in own:
            if own["is_counted"].all():
                return (
                    f"The average '{name}' holds fewer trials ({n_left}) than {least}. Lower that "
                    "to keep this participant."
                )
        elif n_presented < settings.min_trials:
            return (
                f"The condition {name} has fewer trials ({n_left}) than {least}. Check its codes "
                "in trials.conditions."
            )
        else:
            tally = listing(f"{rule} ({count})" for rule, count in lost.most_common())
            return f"The condition {name} keeps fewer trials ({n_left}) than {least}: {tally}."
    return ""


def reject(trials: DataFrame, is_unfit: np.ndarray, reason: str) -> None:
    """Give a reason to the trials that have none yet."""
    if np.any(is_unfit):
        trials.loc[np.asarray(is_unfit) & (trials["reason"] == "").to_numpy(), "reason"] = reason


def reject_by_behaviour(trials: DataFrame, settings: TrialSettings) -> None:
    if settings.correct_only:
        for outcome, reason in (_ERRORS | {_UNSEEN: UNSEEN}).items():
            reject(trials, trials["outcome"] == outcome, reason)
    if settings.rt_within_sd:
        is_hit = (trials["outcome"] == "hit") & (trials["reason"] != PRESENTED_AGAIN)
        rts_s = trials["response_time"].where(is_hit)
        # One window for all conditions would cut off the tail of a rare, slow one.
        alike_s = rts_s.groupby(trials["trial_type"])
        limits_s = settings.rt_within_sd * alike_s.transform("std") + 1e-9
        reject(trials, (rts_s - alike_s.transform("mean")).abs() > limits_s, "response time")


def behaviour_of(trials: DataFrame) -> Behaviour | None:
    scored = presented(trials[~trials["outcome"].isin(("", _UNSEEN))])
    if "trial" in scored:  # A trial's cue may be in a condition too.
        scored = scored[scored["trial"].isna() | ~scored.duplicated(["run", "trial"], keep="last")]
    rts_s = [None if np.isnan(rt_s) else rt_s for rt_s in scored["response_time"]]
    return score_behaviour(list(zip(scored["outcome"], rts_s, strict=True))) if rts_s else None


@dataclass(frozen=True)
class _Placer:
    """Turns a position in one file into one in all files."""

    origin: int
    n_times: int

    def __call__(self, position: float | None) -> float:
        is_recorded = position is not None and -0.5 <= position < self.n_times - 0.5
        return self.origin + (position or 0) if is_recorded else math.nan


def _tables(
    runs: Sequence[Opened], settings: TrialSettings, codes: Counter[str]
) -> tuple[list[TrialTable], list[str], list[str]]:
    """Return each file's table, what the logs' joins have to say, and warnings."""
    tables: list[TrialTable] = []
    reports, warnings = list[str](), list[str]()
    for number, run in enumerate(runs, 1):
        rules = rules_of(run, settings, codes, number)
        table, log = _table(run, rules, settings)
        if not table.has_begun and tables and tables[-1].sorted.is_in_task(math.inf):
            # The task has begun in an earlier file, and goes on in this one.
            table, log = _table(run, replace(rules, after=()), settings)
        if not table.has_begun:
            warnings.append(
                f"{run.name}: The marker {listing(rules.after)} of trials.after is missing, so "
                "none of the file's stimuli counts."
            )
        elif log:
            (warnings if log.is_doubtful else reports).append(f"{run.name}: {log.report}")
        tables.append(table)
    if settings.log_columns and not any(run.log for run in runs):
        warnings.append("trials.log_columns has no effect without trials.log.")
    _supersede(runs, tables)
    return tables, reports, warnings


def _table(
    run: Opened, rules: TrialRules, settings: TrialSettings
) -> tuple[TrialTable, JoinedLog | None]:
    try:
        return table_with_log(rules, run.info["sfreq"], run.markers, run.log, settings.log_columns)
    except P3labError as error:
        text = str(error).replace("--log-columns", "trials.log_columns")
        raise P3labError(text.replace("--after", "trials.after")) from None


def _supersede(runs: Sequence[Opened], tables: Sequence[TrialTable]) -> None:
    """Tell each part of a resumed run which of its trials a later part presents again."""
    by_id: dict[str, list[tuple[int, TrialTable]]] = {}
    for run, table in zip(runs, tables, strict=True):
        if (announcement := announcement_in(run.info["description"])) and announcement.run_id:
            by_id.setdefault(announcement.run_id, []).append((announcement.part, table))
    for numbered in by_id.values():
        parts = [table for _, table in sorted(numbered, key=lambda pair: pair[0])]
        again = superseded_by_later_parts([part.record for part in parts])
        for part, numbers in zip(parts, again, strict=True):
            part.supersede(numbers)


def _cells(row: TrialRow, run: int, place: _Placer, settings: TrialSettings) -> dict[str, Any]:
    stimulus_at, reason = place(row.position), ""
    at = place(row.response.position) if settings.lock_to == "response" else stimulus_at
    if math.isnan(stimulus_at):
        reason = "incomplete: no EEG at the stimulus"
    elif math.isnan(at):
        reason = NO_RESPONSE
    is_said_first = row.details.is_superseded or not math.isnan(stimulus_at)
    return _described(row, run) | {
        "onset": row.onset_s,
        "reason": (is_said_first and row.objection) or reason,
        "at": at,
        "stimulus_at": stimulus_at,
        "marker_source": row.marker.source,
        "timing_uncertainty_ms": row.marker.uncertainty_ms,
    }


def _described(row: TrialRow, run: int) -> dict[str, Any]:
    response = row.response
    return {
        "run": run,
        "trial_type": row.condition,
        "outcome": _UNSEEN if response.is_unseen else response.outcome,
        "response_time": response.time_s,
        "row": row,
    }


def _list_segments(files: Sequence[Opened], settings: TrialSettings) -> TrialList:
    segments = [list(segments_of(file)) for file in files]
    codes = Counter(one.code for own in segments for one in own)
    has_presses = any(one.response_time_s is not None for own in segments for one in own)
    averages = [one for file in files if isinstance(file.content, list) for one in file.content]
    notes: list[str] = []
    if averages and not (settings.conditions or announced(files[0]).conditions):
        # A stored difference wave is no condition of its own; the study forms its own.
        waves = difference_waves(averages) - set(settings.contrast or ())
        names = [code for code in codes if code not in waves]
        if unsaid := sorted(name for name in waves if not set(name.split(" - ")) <= set(names)):
            notes.append(
                Assumption(
                    f"Difference waves are no conditions, so not used: {listing(unsaid)}.",
                    "Their names say so.",
                    "trials.conditions can name them.",
                )
            )
        settings = settings.model_copy(update={"conditions": {name: (name,) for name in names}})
    # Only a delay that the study names moves the stored epochs.
    settings = settings.model_copy(update={"stimulus_delay_ms": settings.stimulus_delay_ms or 0})
    tables, rows, n_earlier = [], [], 0
    for run, (file, own) in enumerate(zip(files, segments, strict=True), 1):
        rules = segment_rules(
            rules_of(file, settings, codes, run),
            has_presses=has_presses,
            has_window=settings.response_window_ms is not None,
        )
        tables.append(TrialTable(rules, file.info["sfreq"], as_markers(own)))
        for row in tables[-1].events():
            index = int(row.marker.position or 0)
            # Epochs may have been dropped or sorted, so nothing is known of their sequence.
            described = _described(replace(row, follows_previous=False), run)
            rows += [described | own[index].cells | {"at": n_earlier + index}] * bool(row.condition)
        n_earlier += len(own)
    listed = _listed(files, settings, tables, codes, rows, [])
    if averages:
        # Formats write 1 for unknown too, so it counts only beside a higher number.
        listed.trials["is_counted"] &= any(average.nave > 1 for average in averages)
        if not listed.trials["is_counted"].all() and settings.min_trials > 1:
            notes.append(
                "Averages whose files do not count their trials are not held to trials.min_trials."
            )
    return replace(listed, warnings=[*listed.warnings, *notes])


def _listed(
    files: Sequence[Opened],
    settings: TrialSettings,
    tables: list[TrialTable],
    codes: Counter[str],
    rows: list[dict[str, Any]],
    blanks: list[dict[str, Any]],
) -> TrialList:
    conditions = {name: own for table in tables for name, own in table.rules.conditions.items()}
    found, unknown = {row["trial_type"] for row in rows}, list(unknown_fields(tables))
    if not conditions or (absent := [name for name in conditions if name not in found]):
        problem = (
            f"No marker belongs to {listing(absent)}" if conditions else "No conditions are set"
        )
        if not any(table.has_begun for table in tables):
            problem = f"The marker {listing(tables[0].rules.after)} of trials.after is missing"
            raise P3labError(f"{problem}. Check that setting; the files hold {_held(codes)}.")
        remedy = f"Give the codes in trials.conditions; the files hold {_held(codes)}."
        raise P3labError(" ".join([*unknown, f"{problem}.", *emptied_conditions(tables), remedy]))
    contrast = contrast_of(files[0], settings, conditions)
    trials = complete_table(rows, blanks, contrast)
    warnings = [*unknown, *_doubts(files, tables)]
    overview = sum(map(overview_of, tables), Overview())
    return TrialList(tuple(conditions), contrast, trials, tables, overview, warnings)


def _held(codes: Counter[str]) -> str:
    shown = (
        pair
        for pair in codes.most_common()
        if not pair[0].startswith(protocol.BOOKKEEPING_PREFIXES)
    )
    return listing(f"{code!r} ({count})" for code, count in shown)


def _doubts(files: Sequence[Opened], tables: Sequence[TrialTable]) -> Iterator[str]:
    for file, table in zip(files, tables, strict=True):
        yield from (f"{file.name}: {doubt}" for doubt in doubts_about(table))
