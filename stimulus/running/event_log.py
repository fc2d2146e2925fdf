"""events.tsv and events.json, written as the run goes."""

import json
import logging
import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from p3core import protocol
from p3core.text.text_files import whole_file
from p3core.text.tsv import tsv_line
from p3core.trials.behaviour import Behaviour, Outcome, score_behaviour
from p3core.trials.markers import Marker
from p3core.trials.responses import Response
from p3core.trials.table import TrialTable
from p3core.version import __version__
from stimulus.design.schedule import Schedule
from stimulus.design.trials import Trial

logger = logging.getLogger(__name__)

_PRESS_ARRIVAL_S = 0.05  # A press is stamped a little before the presenter hears of it.

TABLE_FILE = "events.tsv"
SIDECAR_FILE = "events.json"
COLUMNS = {
    "onset": "Seconds from the task/start marker to the stimulus marker.",
    "duration": "Seconds; for a picture, as measured from swap to swap.",
    "trial_type": "The condition, which is also the marker; a rest's name; n/a for a blank.",
    "block": "The block's number, from 1.",
    "stimulus": "The tone, file, shape or text.",
    "response_time": "Seconds from the marker plus stimulus_delay_ms to the trial's press.",
    "response_key": "The key or mouse button of that press.",
    "outcome": "hit, miss, wrong_key, false_alarm or correct_rejection; n/a if unseen.",
    "flag": "What spoilt the stimulus: underrun, dropped-frame or covered.",
    "dropped_frames": "Frames by which the onset came late, plus those of a wrong duration.",
    "gate": "In a closed loop: high, low, control or timeout.",
    "gate_uv": "The band amplitude that opened the gate, in µV.",
    "gate_delay": "Seconds from the newest EEG sample of that value to the onset.",
    "lsl_time": "The marker's stamp on the presenting computer's LSL clock, in seconds.",
    "trial": "The number in the schedule, from 1. Of rows with one number, the last one counts.",
    "repeat": "Whether the trial makes up for one that was lost or covered.",
    "correct_key": "The key that the trial asks for, where the paradigm names one.",
}


@dataclass
class Presented:
    """What became of a trial."""

    trial: Trial
    is_repeat: bool = False
    onset_s: float = math.nan
    """The own stimulus's, like the duration."""
    duration_s: float = math.nan
    next_due_s: float = math.nan
    """Counted from real onsets, so that a late stimulus never shortens the next interval."""
    n_open_parts: int = 0
    """Those that are still shown, or whose sound is still watched."""
    flag: str | None = None
    dropped_frames: int | None = None
    gate: str | None = None
    gate_uv: float | None = None
    gate_delay_s: float | None = None


class EventLog:
    """A full disk costs this log, never the run: the markers carry the same events."""

    def __init__(
        self, folder: Path, schedule: Schedule, start_s: float, trials: TrialTable
    ) -> None:
        """`trials` is given every marker as it is sent."""
        self.folder = folder
        self._trials = trials
        self.presented: list[Presented] = []
        self._schedule = schedule
        self._start_s = start_s
        self._open: deque[Presented] = deque()
        self._outcomes: dict[int | None, tuple[Outcome, float | None]] = {}
        self._has_failed = False
        self._table = (folder / TABLE_FILE).open("x", encoding="utf-8", newline="")
        (folder / SIDECAR_FILE).touch(exist_ok=False)
        self._write(tsv_line((*COLUMNS, *schedule.column_names)))

    @property
    def behaviour(self) -> Behaviour | None:
        return score_behaviour(list(self._outcomes.values())) if self._outcomes else None

    def add(self, presented: Presented) -> None:
        if not presented.trial.is_blank:
            self.presented.append(presented)
        self._open.append(presented)

    def settle(self, now_s: float) -> None:
        """Write the rows that nothing can change any more."""
        while self._open and not self._open[0].n_open_parts and self._has_window_closed(now_s):
            self._write_row()

    def save(self, facts: dict[str, Any]) -> None:
        """Bring both files up to date on the disk."""
        behaviour = self.behaviour
        content = {
            "format": 1,
            "version": __version__,
            "seed": self._schedule.seed,
            "subject": self._schedule.subject or None,
            "counterbalance": self._schedule.number,
            "orders": "old" if self._schedule.paradigm.has_old_orders else "new",
            "schedule_digest": self._schedule.digest,
            "n_planned": len(self._schedule.trials),
            "n_presented": len({presented.trial.number for presented in self.presented}),
            "n_repeated": sum(presented.is_repeat for presented in self.presented),
            "n_flagged": sum(bool(presented.flag) for presented in self.presented),
            "behaviour": behaviour and asdict(behaviour),
            "stimulus_delay_ms": self._trials.rules.stimulus_delay_ms,
            **facts,
            "paradigm": self._schedule.paradigm.model_dump(mode="json"),
            **{name: {"Description": text} for name, text in COLUMNS.items()},
        }
        with self._surviving_errors(), whole_file(self.folder / SIDECAR_FILE) as scratch:
            scratch.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
            os.fsync(self._table.fileno())

    def close(self, now_s: float, facts: dict[str, Any]) -> None:
        self._trials.extend([Marker(protocol.KEYBOARD_LOST, now_s, None)])
        while self._open:
            self._write_row()
        self.save(facts)
        with self._surviving_errors():
            self._table.close()

    def _has_window_closed(self, now_s: float) -> bool:
        rules = self._trials.rules
        closes_s = max((rules.response_window_ms[1] + rules.stimulus_delay_ms) / 1000, 0)
        return not rules.is_scored or self._open[0].onset_s + closes_s + _PRESS_ARRIVAL_S < now_s

    def _write_row(self) -> None:
        row = self._open.popleft()
        trial = row.trial
        scored = self._trials.stimulus_at(row.onset_s) if trial.label else None
        response = scored.response if scored else Response()
        rt_s, key, outcome = response.time_s, response.key, response.outcome
        if outcome:
            self._outcomes[trial.number] = (outcome, rt_s)
        cells = (
            *(row.onset_s - self._start_s, row.duration_s, trial.condition, trial.block),
            *(trial.label, rt_s, key, outcome, row.flag, row.dropped_frames),
            *(row.gate, row.gate_uv, row.gate_delay_s, f"{row.onset_s:.6f}"),
            *(trial.number, row.is_repeat, trial.correct_key),
            *map(trial.columns.get, self._schedule.column_names),
        )
        self._write(tsv_line(round(c, 6) if isinstance(c, float) else c for c in cells))

    def _write(self, line: str) -> None:
        with self._surviving_errors():
            self._table.write(line)
            self._table.flush()

    @contextmanager
    def _surviving_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if not self._has_failed:
                logger.warning(
                    "The log in %s is incomplete (%s). Markers go on.", self.folder, error
                )
            self._has_failed = True
