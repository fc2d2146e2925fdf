"""From markers to a table of trials, with outcomes and response times."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from pandas import DataFrame

from offline.preprocessing.recording import Opened
from offline.preprocessing.settings import TrialSettings
from p3core import protocol
from p3core.behaviour import (
    Behaviour,
    outcome_of,
    response_time_s,
    score_behaviour,
    unwatched_spans_s,
    was_watched,
)
from p3core.errors import P3labError, listing, suggest
from p3core.events import code_key, conditions_by_key, is_response
from p3core.settings import AnalysisSettings

_NAME = re.compile(r"(?!bad|edge|boundary|new segment|sync)[^\W\d_][^/]*")
_USUALLY_ANSWERED = ("target", "go")
_SAME_TIME_S = 1e-3
_UNSEEN = "unseen"  # The outcome where the stimulus window lacked the keyboard.


@dataclass(frozen=True)
class Task:
    """The study's [trials], completed from what the recording announces."""

    conditions: dict[str, tuple[str, ...]]
    contrast: tuple[str, str] | None
    respond_to: tuple[str, ...]
    response_codes: tuple[str, ...]
    response_window_ms: tuple[float, float]


def announced(file: Opened) -> AnalysisSettings:
    announcement = protocol.announcement_in(file.info["description"])
    return announcement.analysis if announcement else AnalysisSettings()


def resolve_task(settings: TrialSettings, own: AnalysisSettings, codes: Counter[str]) -> Task:
    """`codes` counts the participant's markers."""
    response_codes = settings.response_codes or own.response_codes
    conditions = settings.conditions or own.conditions or _named_markers(codes, response_codes)
    keys = set(map(code_key, codes))
    absent = [name for name, own in conditions.items() if keys.isdisjoint(map(code_key, own))]
    if absent or not conditions:
        problem = f"No marker belongs to {listing(absent)}" if absent else "No conditions are set"
        raise P3labError(
            f"{problem}. Give the codes in trials.conditions; the files hold "
            f"{listing(f'{code!r} ({count})' for code, count in codes.most_common())}."
        )
    by_folded = {name.casefold(): name for name in conditions}

    def spelled(typed: str) -> str:
        if typed not in conditions and typed.casefold() not in by_folded:
            raise P3labError(f"'{typed}' is not a condition. {suggest(typed, conditions)}")
        return typed if typed in conditions else by_folded[typed.casefold()]

    contrast = settings.contrast
    if contrast is None and own.contrast and set(own.contrast) <= set(conditions):
        contrast = own.contrast
    contrast = contrast or AnalysisSettings(conditions=conditions).contrasted()
    if settings.respond_to is not None:
        respond_to = tuple(map(spelled, settings.respond_to))
    elif own.respond_to is not None:
        own_keys = {code_key(c) for name in own.respond_to for c in own.conditions.get(name, ())}
        respond_to = tuple(
            name for name, typed in conditions.items() if own_keys & set(map(code_key, typed))
        )
    elif any(is_response(code, response_codes) for code in codes):
        respond_to = tuple(by_folded[name] for name in _USUALLY_ANSWERED if name in by_folded)
    else:
        respond_to = ()
    return Task(
        conditions,
        (spelled(contrast[0]), spelled(contrast[1])) if contrast else None,
        respond_to,
        response_codes,
        settings.response_window_ms or own.response_window_ms,
    )


def list_trials(runs: Sequence[Opened], task: Task, settings: TrialSettings) -> DataFrame:
    """Return a row per stimulus. `position` is its fractional sample in the joined runs."""
    rows, origin = [], 0
    for number, run in enumerate(runs, 1):
        assert isinstance(run.content, mne.io.BaseRaw)
        delay_ms = settings.stimulus_delay_ms
        delay_s = (announced(run).stimulus_delay_ms if delay_ms is None else delay_ms) / 1000
        rows += [(number, *row) for row in _trials_of_run(run, task, delay_s, origin)]
        origin += run.content.n_times
    columns = ["run", "onset", "trial_type", "outcome", "response_time", "reason", "position"]
    return DataFrame(rows, columns=columns).astype({"response_time": float, "position": float})


def reject(trials: DataFrame, is_unfit: np.ndarray, reason: str) -> None:
    """Give a reason to the trials that have none yet."""
    trials.loc[np.asarray(is_unfit) & (trials["reason"] == "").to_numpy(), "reason"] = reason


def reject_by_behaviour(trials: DataFrame, settings: TrialSettings) -> None:
    if settings.correct_only:
        reject(trials, trials["outcome"] == "miss", "miss")
        reject(trials, trials["outcome"] == "false_alarm", "false alarm")
        reject(trials, trials["outcome"] == _UNSEEN, "response unseen")
    rts_s = trials["response_time"].where(trials["outcome"] == "hit")
    if settings.rt_within_sd:
        # One window for all conditions would cut off the tail of a rare, slow one.
        alike_s = rts_s.groupby(trials["trial_type"])
        limits_s = settings.rt_within_sd * alike_s.transform("std") + 1e-9
        reject(trials, (rts_s - alike_s.transform("mean")).abs() > limits_s, "response time")


def behaviour_of(trials: DataFrame) -> Behaviour | None:
    scored = trials[~trials["outcome"].isin(("", _UNSEEN))]
    rts_s = [None if np.isnan(rt_s) else rt_s for rt_s in scored["response_time"]]
    return score_behaviour(list(zip(scored["outcome"], rts_s, strict=True))) if rts_s else None


def _named_markers(
    codes: Counter[str], response_codes: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Words that recur are stimuli; a remark such as 'recording started' stands alone."""
    keys = {
        code_key(code)
        for code in codes
        if codes[code] > 2 and not is_response(code, response_codes)
    }
    return {key: (key,) for key in sorted(keys) if _NAME.fullmatch(key)}


def _trials_of_run(run: Opened, task: Task, delay_s: float, origin: int) -> list[tuple]:
    assert isinstance(run.content, mne.io.BaseRaw)
    by_key, sfreq = conditions_by_key(task.conditions), run.info["sfreq"]
    markers = sorted(run.markers, key=lambda marker: marker.time_s)
    stimuli = [marker for marker in markers if code_key(marker.code) in by_key]
    presses_s = [
        marker.time_s for marker in markers if is_response(marker.code, task.response_codes)
    ]
    unwatched_s = unwatched_spans_s(markers, presses_s)
    flags = [marker for marker in markers if marker.code.startswith(protocol.FLAG)]
    onsets_s = [marker.time_s + delay_s for marker in stimuli]
    rows: list[tuple] = []
    for index, marker in enumerate(stimuli):
        onset_s, condition = onsets_s[index], by_key[code_key(marker.code)]
        if rows and onset_s - onsets_s[index - 1] < _SAME_TIME_S and rows[-1][1] == condition:
            continue  # One stimulus, marked by both a cable and a stream.
        later_s = (
            at_s for at_s in onsets_s[index + 1 : index + 9] if at_s - onset_s > _SAME_TIME_S
        )
        rt_s = response_time_s(onset_s, next(later_s, None), presses_s, task.response_window_ms)
        outcome = ""
        if task.respond_to:
            outcome = outcome_of(condition in task.respond_to, rt_s is not None)
            if rt_s is None and not was_watched(onset_s, task.response_window_ms, unwatched_s):
                outcome = _UNSEEN
        reason = next(
            (
                f"flagged: {flag.code.removeprefix(protocol.FLAG)}"
                for flag in flags
                if abs(flag.time_s - marker.time_s) < _SAME_TIME_S
            ),
            "",
        )
        position = -1.0 if marker.position is None else marker.position + delay_s * sfreq
        if not -0.5 <= position < run.content.n_times - 0.5:
            position, reason = 0, "incomplete: no EEG at the stimulus"
        rows.append((onset_s, condition, outcome, rt_s, reason, origin + position))
    return rows
