"""The bookkeeping of trials: which wait for data, which are done, and what they add up to."""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from online.engine.channel_plan import ChannelPlan
from online.engine.filters import filter_whole
from online.engine.history import History
from online.engine.results import ConditionAverage, ScoredEpoch, Trial
from online.engine.scoring import Scorer
from online.engine.trace import Trace, Tracer
from p3core import protocol
from p3core.arrays import FloatArray, as_rows, nearest_sample
from p3core.channels import Layout
from p3core.errors import P3labError, listing
from p3core.feed import LATEST_MARKER_S, BadStretch
from p3core.limits import check_signal_size
from p3core.settings import AnalysisSettings
from p3core.signal.artifacts import rule_of
from p3core.signal.filter_loss import filter_loss
from p3core.trials.behaviour import ERRORS, Behaviour, score_behaviour
from p3core.trials.doubts import doubts_about, overlap_warning
from p3core.trials.markers import SAME_TIME_S, Marker
from p3core.trials.rows import LONGEST_WAIT_FOR_NEXT_S
from p3core.trials.rules import NO_RESPONSE, UNSEEN, TrialRow, TrialRules
from p3core.trials.table import TrialTable

_LONGEST_WAIT_S = LATEST_MARKER_S - 5
_PLACING = attrgetter("condition", "sample", "n_to_response")
_BLANK = ""  # The condition of a gated moment without a stimulus.
_REJECTION_WARNINGS = {
    "missing values": "The EEG has missing values (NaN), and trials with them are rejected. "
    "If one channel is the cause, mark it bad.",
    "no EEG": "Some stimuli have no EEG: it had stopped, or its clock and the markers' disagree.",
}
_UNWATCHED_WARNING = (
    "The stimulus window lost the keyboard, and saw no keys until it was clicked. Trials without a "
    "press in that time have no outcome."
)
_LATE_WARNING = (
    f"A marker came over {LATEST_MARKER_S} s after its trial, too late for the running "
    "average. An analysis of the finished recording takes it in."
)
_by_onset = attrgetter("onset_s")


class Engine:
    """Analyses a recording as it comes. Results do not depend on how the input is cut up.

    Markers may come before their data or up to `LATEST_MARKER_S` after it. Each method that
    takes input returns the trials that it finished.
    """

    def __init__(
        self, recorded: Layout, settings: AnalysisSettings, rules: TrialRules | None = None
    ) -> None:
        """`rules` are the settings' own, unless the recording has more to say."""
        check_signal_size("The recording", len(recorded.channels), recorded.sfreq)
        self.settings = settings
        self.plan = ChannelPlan(recorded, settings)
        self.layout = self.plan.layout
        """The analysed channels, EEG and EOG: the rows of every array that comes out."""
        self._scorer = Scorer(self.plan, settings)
        self.times_ms = self._scorer.times_ms
        self.averages = {
            name: ConditionAverage(len(self.plan.picks), self.times_ms, settings.window_ms)
            for name in settings.conditions
        }
        self.table = TrialTable(rules or settings.trial_rules(), recorded.sfreq)
        self.template = self._scorer.template
        self.warnings = self.plan.warnings + (self.template.warnings if self.template else [])
        # The model P3 follows a stimulus.
        measured = settings if settings.lock_to == "stimulus" else AnalysisSettings()
        self.filter_loss = filter_loss(
            self._filtered, recorded.sfreq, measured.window_ms, measured.baseline_ms
        )
        if settings.conditions and (warning := self.filter_loss.warning()):
            self.warnings.append(warning)
        self.has_late_markers = False
        self.bad_stretches: list[BadStretch] = []
        """Trials that touch one are rejected. Set them before adding samples."""
        self._n_recorded_channels = len(recorded.channels)
        self._rows = as_rows(self.plan.picks)
        self._step = math.ceil(recorded.sfreq)
        self._n_awaited = self._scorer.n_awaited
        span = self._scorer.n_before_onset + self._n_awaited
        self._n_response = round(settings.response_window_ms[1] * recorded.sfreq / 1000)
        self._is_locked = settings.lock_to == "response"
        is_asked = any(term.is_about_response for term in self.table.conditions.terms)
        self._awaits_response = settings.correct_only or self._is_locked or is_asked
        if self._awaits_response:
            n_response = min(self._n_response, _LONGEST_WAIT_S * self._step)
            self._n_awaited = max(self._n_awaited, n_response)
        highpass = self._scorer.highpass
        self._history = History(
            len(self.plan.picks),
            span + (LATEST_MARKER_S + 2) * self._step,
            highpass.block_size,
            highpass.n_older_blocks,
        )
        self._tracer = Tracer(self.plan, settings)
        self._rows_of: dict[Trial, TrialRow] = {}
        self._by_marker: dict[int, Trial] = {}
        self._stimuli: list[Trial] = []
        self._blanks: list[Trial] = []
        self._waiting: list[Trial] = []
        self._faults: dict[Trial, str | None] = {}
        """Every finished trial, with what is wrong with its EEG."""
        self._open: set[Trial] = set()
        """Those for which a press may still come."""
        self._sources: set[str] = set()
        self._gaps: list[int] = []
        self._is_finished = False

    @property
    def n_samples(self) -> int:
        return self._history.n_samples

    def add_markers(self, markers: Iterable[Marker]) -> list[ScoredEpoch]:
        markers = list(markers)
        self.table.extend(markers)
        if self.settings.respond_to and any(m.code == protocol.KEYBOARD_LOST for m in markers):
            self._warn(_UNWATCHED_WARNING)
        self._follow_table()
        return self._score_ready()

    def add_samples(self, data_uv: ArrayLike) -> list[ScoredEpoch]:
        """Add (n_channels, n_times) in µV, with the channels of the layout that was given."""
        data_uv = np.asarray(data_uv)
        if data_uv.ndim != 2 or len(data_uv) != self._n_recorded_channels:
            raise P3labError(
                f"data_uv must be ({self._n_recorded_channels}, n_times), but it is "
                f"{data_uv.shape}. Put channels first."
            )
        scored = [] if self.n_samples else self._review()
        for start in range(0, data_uv.shape[1], self._step):
            self._history.append(data_uv[self._rows, start : start + self._step])
            ready = self._score_ready()
            # Finished trials do not wait for the trace, unless it has fallen behind.
            if not ready or self._tracer.n_unread(self._history) > 3 * self._step:
                self._tracer.follow(self._history)
            scored += ready
        return scored

    def add_gap(self) -> list[ScoredEpoch]:
        """Say that the next sample does not follow the last one."""
        self._gaps.append(self.n_samples)
        self._tracer.add_gap(self._history)
        self._history.close_stretch()
        return self._score_ready()

    def finish(self) -> list[ScoredEpoch]:
        """End the recording; trials that still wait for data are rejected."""
        self._is_finished = True
        scored = self._review()
        for doubt in doubts_about(self.table):
            self._warn(doubt)
        return scored

    def trials(self) -> list[Trial]:
        """Return the finished trials by onset, each with the response known so far."""
        still_open, self._open = self._open, set()
        for trial in still_open:
            self._judge(trial)
        return [trial for trial in self._stimuli if trial in self._faults]

    def behaviour(self) -> Behaviour | None:
        """Score the finished trials, each once although its cue may be in a condition too."""
        trials = (one for one in self.trials() if not one.is_superseded)
        scored = {t.number or t: (t.outcome, t.response_time_s) for t in trials if t.outcome}
        return score_behaviour(list(scored.values())) if scored else None

    def unfinished(self) -> list[Trial]:
        """Return the trials that still wait for their samples or their press."""
        return list(self._waiting)

    def would_be_broken(self, position: float) -> bool:
        """Whether an epoch there would span a gap, or reach beyond the finished recording."""
        onset = nearest_sample(position)
        first, last = onset + self._scorer.first_offset, onset + self._scorer.last_offset
        has_gap = bisect_right(self._gaps, first) < bisect_right(self._gaps, last)
        return has_gap or (self._is_finished and last >= self.n_samples)

    def row_of(self, trial: Trial) -> TrialRow:
        """Return all that the markers say of one of `trials`."""
        return self._rows_of[trial]

    @property
    def has_stimuli(self) -> bool:
        """Whether any is in a condition, also if its trial is not finished."""
        return bool(self._stimuli)

    def blanks(self) -> list[Trial]:
        """Return a closed loop's gated moments without a stimulus, measured like its trials."""
        return [blank for blank in self._blanks if blank in self._faults]

    def trace(self) -> Trace | None:
        """Return the P3 channel and the region from the start, at a low rate."""
        return self._tracer.trace(self._history)

    def difference_uv(self) -> tuple[FloatArray, FloatArray] | None:
        """Return the contrast's difference wave and its standard error, (n_channels, n_times)."""
        if not (names := self.settings.contrasted()):
            return None
        first, second = (self.averages[name].waveform for name in names)
        return first.mean - second.mean, np.hypot(first.standard_error, second.standard_error)

    def latest_bands_uv(self) -> dict[str, float]:
        """Return the region's band amplitudes that a stimulus would have if it came now."""
        bands_uv = self.latest_channel_bands_uv()
        return {} if bands_uv is None else self._scorer.over_region(bands_uv)

    def latest_channel_bands_uv(self) -> FloatArray | None:
        """The same at every channel, (n_channels, n_bands)."""
        return self._scorer.bands_before(self._history, self._history.current, self.n_samples)

    def latest_uv(self, duration_s: float) -> FloatArray:
        """Return the newest samples as recorded, (n_channels, n_times); do not keep them."""
        start = max(self.n_samples - round(duration_s * self.layout.sfreq), self._history.oldest)
        return self._history.read(start, self.n_samples)

    def _filtered(self, wave_uv: FloatArray) -> FloatArray:
        edges_hz = (self.settings.highpass_hz, self.settings.lowpass_hz)
        return filter_whole(wave_uv[np.newaxis], self.layout.sfreq, *edges_hz)[0]

    def _review(self) -> list[ScoredEpoch]:
        self.table.review()
        self._follow_table()
        return self._score_ready()

    def _follow_table(self) -> None:
        for key, row in self.table.take_changes().items():
            old = self._by_marker.get(key)
            new = self._trial_of(row) if row else None
            if old and new and _PLACING(old) == _PLACING(new):
                assert row
                self._revise(old, row)
                continue
            if old:
                self._drop(self._by_marker.pop(key))
            if new and row:
                self._by_marker[key], self._rows_of[new] = new, row
                insort(self._waiting, new, key=_by_sample)
                insort(self._stimuli if new.condition else self._blanks, new, key=_by_onset)

    def _trial_of(self, row: TrialRow) -> Trial | None:
        if row.condition is None and not (row.kind == "blank" and row.is_in_task):
            return None
        marker, press = row.marker, row.response.position
        sample = None if row.position is None else nearest_sample(row.position)
        trial = Trial(row.condition or _BLANK, marker.code, row.onset_s, sample)
        trial.source, trial.uncertainty_ms = marker.source, marker.uncertainty_ms
        if self._is_locked and press is not None and sample is not None:
            n_lag = nearest_sample(press) - sample
            trial.n_to_response = n_lag if 0 <= n_lag < _LONGEST_WAIT_S * self._step else None
        return trial

    def _drop(self, trial: Trial) -> None:
        """Forget a trial whose condition or epoch has changed."""
        own = self._stimuli if trial.condition else self._blanks
        del own[own.index(trial, bisect_left(own, trial.onset_s, key=_by_onset))]
        if trial in self._faults:
            self._count(trial, -1)
            del self._faults[trial]
        else:
            first = bisect_left(self._waiting, _by_sample(trial), key=_by_sample)
            del self._waiting[self._waiting.index(trial, first)]
            self._scorer.forget(trial)
        self._open.discard(trial)
        del self._rows_of[trial]

    def _revise(self, trial: Trial, row: TrialRow) -> None:
        """Judge a finished trial again, since more is known of it."""
        self._rows_of[trial] = row
        if trial in self._faults:
            before = replace(trial)
            self._judge(trial)
            if (before.accepted, before.is_superseded) != (trial.accepted, trial.is_superseded):
                self._count(before, -1)
                self._count(trial, 1)

    def _count(self, trial: Trial, change: int, epoch_uv: FloatArray | None = None) -> None:
        """Add a finished trial to its condition's average, or with -1 take it out."""
        if (average := self.averages.get(trial.condition)) is None:
            return
        average.n_presented += change * (not trial.is_superseded)
        if not trial.accepted:
            return
        # Cleaning the epoch again costs less than keeping every recent one.
        if epoch_uv is None and (epoch_uv := self._clean(replace(trial))) is None:
            self._warn(_LATE_WARNING)
        else:
            (average.add if change > 0 else average.remove)(epoch_uv)

    def _judge(self, trial: Trial) -> None:
        row = self._rows_of[trial]
        details, response = row.details, row.response
        trial.number, trial.correct_key, trial.gate = (
            details.number,
            details.correct_key,
            details.gate,
        )
        trial.fields, trial.response_time_s = row.fields, response.time_s
        is_open = not (self._is_finished or self._awaits_response or trial.condition == _BLANK)
        is_open &= (trial.sample or 0) + self._n_response > self.n_samples
        if is_open:
            self._open.add(trial)
        trial.outcome = None if is_open and response.time_s is None else response.outcome
        trial.reason = row.objection or self._faults[trial]
        if self.settings.correct_only and not trial.reason:
            if response.outcome in ERRORS:
                trial.reason = f"incorrect: {response.outcome.replace('_', ' ')}"
            elif response.is_unseen:
                trial.reason = UNSEEN

    def _score_ready(self) -> list[ScoredEpoch]:
        scored = []
        while self._waiting and self._is_ready(self._waiting[0]):
            scored.append(self._score(self._waiting.pop(0)))
        if not scored:  # Finished trials do not wait for work that can be put off.
            for trial in self._waiting:
                if trial.sample is None or trial.sample >= self.n_samples:
                    break
                if not self._is_locked:
                    self._scorer.work_ahead(trial, trial.sample, self._history)
        return [epoch for epoch in scored if epoch.trial.condition != _BLANK]

    def _is_ready(self, trial: Trial) -> bool:
        if trial.sample is None or self._is_finished:
            return True
        n_awaited = max(self._n_awaited, (trial.n_to_response or 0) + self._scorer.last_offset)
        if self._rows_of[trial].awaits_next:
            n_awaited = max(n_awaited, LONGEST_WAIT_FOR_NEXT_S * self._step)
        has_data = trial.sample + n_awaited < self.n_samples
        return has_data or self._history.stretch_at(trial.sample).is_closed

    def _score(self, trial: Trial) -> ScoredEpoch:
        epoch_uv = self._clean(trial)
        self._faults[trial] = trial.reason
        if warning := _REJECTION_WARNINGS.get(rule_of(trial.reason or "")):
            self._warn(warning)
        if trial.condition != _BLANK:
            self._check_marker(trial)
        self._judge(trial)
        self._count(trial, 1, epoch_uv)
        return ScoredEpoch(trial, epoch_uv)

    def _check_marker(self, trial: Trial) -> None:
        if warning := overlap_warning(self._rows_of[trial]):
            self._warn(warning)
        edges_s = (trial.onset_s - SAME_TIME_S, trial.onset_s + SAME_TIME_S)
        first, end = (bisect_left(self._stimuli, edge_s, key=_by_onset) for edge_s in edges_s)
        if sum(other.sample == trial.sample is not None for other in self._stimuli[first:end]) > 1:
            self._warn("Two stimuli lie on one sample, and both are counted. Check the markers.")
        if self._sources and trial.source not in self._sources:
            self._warn(
                f"Stimuli come from several sources ({listing([*self._sources, trial.source])}). "
                "If one is not this participant's, choose with --markers."
            )
        self._sources.add(trial.source)

    def _clean(self, trial: Trial) -> FloatArray | None:
        """Fill in the trial's measures and what is wrong with its EEG, and return its epoch."""
        oldest = self._history.oldest
        if trial.sample is None:
            trial.reason = "no EEG: nothing was recorded at the marker's time"
        elif oldest and trial.sample - self._scorer.n_before_onset < oldest:
            trial.reason = f"late marker: it came over {LATEST_MARKER_S} s after its data"
            self.has_late_markers = True
        elif self._is_locked and trial.n_to_response is None:
            trial.reason = f"{NO_RESPONSE}: there is no press with EEG to lock the epoch to"
        else:
            epoch_uv = self._scorer.score(trial, trial.sample, self._history)
            if marked := self._marked_bad(trial.sample, trial.n_to_response or 0):
                trial.reason, trial.template_score = trial.reason or marked, None
            return epoch_uv
        return None

    def _marked_bad(self, onset: int, n_to_response: int) -> str | None:
        scorer, last = self._scorer, onset + n_to_response + self._scorer.last_offset
        start = self._history.stretch_at(onset).start  # What lies before a break is another's.
        for first in (onset + scorer.first_offset, max(onset + scorer.ruled_offset, start)):
            for bad in self.bad_stretches:
                if bad.first <= last and bad.last >= first:
                    return f"marked bad: {bad.label}"
        return None

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def _by_sample(trial: Trial) -> int:
    return trial.sample or 0
