"""The live answers of one engine."""

import math
from operator import attrgetter

import numpy as np

from online.answers.candidates import Choice, Chooser
from online.answers.classifier import Classification, LearningClassifier
from online.answers.closed_loop import ClosedLoop, compare_levels
from online.answers.control import Control, measure_control
from online.answers.enough import Enough, assess_enough
from online.answers.evidence import Evidence, RankEvidence, difference_interval
from online.answers.prestimulus import Effect, Levels, Slope, fit_slope, split_levels
from online.engine import Engine, ScoredEpoch, Trial
from p3core.signal.artifacts import rule_of
from p3core.signal.controls import controlled_slope, is_random_order
from p3core.trials.behaviour import ERRORS
from p3core.trials.codes import typed_key
from p3core.trials.rules import UNSEEN

_LEAST_LAG_S = 5
_LAG_SHARE = 0.02
_VOLTAGE_RULES = ("amplitude", "step", "peak-to-peak")
_SUSPECT_Z = 2


class Answers:
    """Each answer depends on the trials in order of onset, and not on when it is asked.

    `update` only keeps a few numbers per trial; the work is done on asking. An answer is None
    while it is undefined.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.contrast = engine.settings.contrasted() if engine.averages else None
        self.conditions = list(dict.fromkeys([*(self.contrast or ()), *engine.averages]))
        """All of them, the contrast's first: the order in which they get their colours."""
        self.uses_template = bool(engine.template and engine.template.channels)
        self._chooser = Chooser(engine.settings.candidates)
        self._has_only_candidates = engine.settings.has_only_candidates
        self._classifier = LearningClassifier(
            engine.plan.good_eeg, engine.times_ms, engine.settings.window_ms, self.uses_template
        )
        self._evidence = RankEvidence()
        self._weighed: list[Trial] = []
        self._control: Control | None = None
        self._controlled: tuple[int, list[tuple[Trial, bool]]] = (0, [])
        """The samples and trials that the control was measured on."""
        self._effects: dict[str, Effect] = {}

    @property
    def main_condition(self) -> str | None:
        """The contrast's first condition, or the likeliest candidate, or else the only one."""
        if self._has_only_candidates and (choice := self.choice()):
            key = typed_key(choice.likeliest)
            return next(name for name in self.conditions if typed_key(name) == key)
        return next(iter(self.conditions), None)

    def update(self, scored: list[ScoredEpoch]) -> None:
        for epoch in scored:
            is_contrasted = epoch.trial.condition in (self.contrast or ())
            # A late press can still turn a miss into a hit.
            is_usable = rule_of(epoch.trial.reason or UNSEEN) in ("incorrect", UNSEEN)
            if is_contrasted and is_usable and epoch.epoch_uv is not None:
                self._classifier.add(epoch.trial, epoch.epoch_uv)

    def enough(self) -> Enough | None:
        """Have we got enough trials?"""
        condition = self.engine.settings.goal.condition or self.main_condition
        if condition is None or condition not in self.engine.averages:
            return None
        return assess_enough(self.engine, condition)

    def is_goal_met(self) -> bool | None:
        """May the task end? None without a goal."""
        enough, choice = self.enough(), self.engine.settings.goal.choice and self.choice()
        parts = [enough.is_met] if enough and enough.is_met is not None else []
        parts += [choice.may_stop] if choice else []
        return all(parts) if parts else None

    def choice(self) -> Choice | None:
        """Which of the candidates was the target?"""
        if not self.engine.settings.candidates:
            return None
        return self._chooser.choose(self._values(*self.conditions))

    def may_choice_be_artifact(self) -> bool:
        """Whether the chosen candidate broke a voltage limit more often than the others."""
        is_chosen = self._is_chosen()
        return _breaks_limits_more({t: is_it for t, is_it in is_chosen.items() if self.ranks(t)})

    def is_choice_in_fixed_order(self) -> bool:
        """Whether the chosen candidate could be foreseen."""
        is_chosen = np.array(list(self._is_chosen().values()), dtype=bool)
        return bool(is_chosen.any()) and not is_random_order(is_chosen)

    def evidence(self) -> Evidence | None:
        """Has the contrast's first condition the larger P3, or the higher template score?"""
        if self.contrast is None:
            return None
        values = self._values(*self.contrast)
        trials = list(values)
        is_first = np.array([trial.condition == self.contrast[0] for trial in trials], dtype=bool)
        if is_first.all() or not is_first.any():
            return None
        if trials[: len(self._weighed)] != self._weighed:  # A marker or a flag came late.
            self._evidence, self._weighed = RankEvidence(), []
        for at in range(len(self._weighed), len(trials)):
            self._evidence.add(values[trials[at]], bool(is_first[at]))
        self._weighed = trials
        first_uv, second_uv = (
            np.array([trial.p3_uv for trial in self._accepted(name) if trial.p3_uv is not None])
            for name in self.contrast
        )
        has_both = len(first_uv) and len(second_uv)
        is_withheld = self._evidence.is_blocked and self._evidence.n_at_crossing is None
        return Evidence(
            conditions=self.contrast,
            n_first=len(first_uv),
            n_second=len(second_uv),
            e_value=self._evidence.e_value,
            is_significant=self._evidence.n_at_crossing is not None,
            n_at_crossing=self._evidence.n_at_crossing,
            difference_uv=float(first_uv.mean() - second_uv.mean()) if has_both else None,
            interval_uv=None if is_withheld else difference_interval(first_uv, second_uv),
            is_withheld=is_withheld,
            uses_template=self.uses_template,
            may_be_artifact=_breaks_limits_more(dict(zip(trials, is_first.tolist(), strict=True))),
        )

    def classification(self) -> Classification | None:
        """How well can single trials of the contrast's conditions be told apart?"""
        if self.contrast is None:
            return None
        return self._classifier.evaluate(self._accepted(*self.contrast), self.contrast)

    def slope(self, band: str) -> Slope | None:
        """How does the P3 change with a band's prestimulus amplitude, with no control?"""
        return fit_slope(self.trials_with(band), band)

    def effect(self, band: str, *, may_lag: bool = False) -> Effect:
        """Does that survive the controls? See `control` for `may_lag`."""
        control = self.control(may_lag=may_lag)
        if control is None:
            is_off = self.engine.settings.lock_to == "response"
            return Effect(band, self.slope(band), None, None, 0, 0, is_control_off=is_off)
        if band not in self._effects:
            trials, pseudo_trials = control.trials[band], control.pseudo_trials[band]
            standards = control.standards.get(band)
            self._effects[band] = Effect(
                band,
                self.slope(band),
                controlled_slope(trials, pseudo_trials),
                None if standards is None else controlled_slope(trials, standards),
                len(trials.time_s),
                len(pseudo_trials.time_s),
            )
        return self._effects[band]

    def effects(self, *, may_lag: bool = False) -> list[Effect]:
        """The same for every band."""
        return [self.effect(band, may_lag=may_lag) for band in self.engine.settings.bands_hz]

    def control(self, *, may_lag: bool = False) -> Control | None:
        """Return the main condition's trials and pseudo-trials.

        This goes over the whole recording. A display that asks often passes `may_lag`, and gets
        an answer that is at most 5 s or 2 % of the recording old.
        """
        engine, n_then = self.engine, self._controlled[0]
        longest_lag = max(_LEAST_LAG_S * engine.layout.sfreq, _LAG_SHARE * engine.n_samples)
        is_recent = may_lag and engine.n_samples - n_then < longest_lag
        if is_recent or (condition := self.main_condition) is None:
            return self._control
        now = (engine.n_samples, [(trial, trial.accepted) for trial in engine.trials()])
        if now != self._controlled:
            standard = self.contrast[1] if self.contrast else None
            self._control = measure_control(engine, condition, standard)
            self._controlled, self._effects = now, {}
        return self._control

    def closed_loop(self, band: str = "") -> ClosedLoop | None:
        """How do the gate's levels differ? `band` is the gate's. None outside a closed loop."""
        if self.main_condition is None:
            return None
        return compare_levels(self.engine, self.main_condition, band)

    def levels(self, band: str) -> Levels | None:
        """What is the ERP after low, middle and high prestimulus amplitudes of a band?"""
        return split_levels(self.trials_with(band), band)

    def ranks(self, trial: Trial) -> bool:
        """Whether the evidence and the choice may use a trial; see `rank_rejected`."""
        settings = self.engine.settings
        if trial.reason is None or not (self.uses_template and settings.rank_rejected):
            return trial.accepted
        response = self.engine.row_of(trial).response
        is_wrong = settings.correct_only and (response.outcome in ERRORS or response.is_unseen)
        return rule_of(trial.reason) in _VOLTAGE_RULES and not is_wrong

    def trials_with(self, band: str) -> list[Trial]:
        """Return the main condition's accepted trials that have both a P3 and this band."""
        trials = self._accepted(self.main_condition)
        return [trial for trial in trials if trial.p3_uv is not None and band in trial.bands_uv]

    def _is_chosen(self) -> dict[Trial, bool]:
        """Return the trials of all candidates, once there is a choice."""
        if not ((choice := self.choice()) and choice.best):
            return {}
        best = self.engine.settings.candidates.index(choice.best)
        indices = {trial: self._chooser.index_of(trial) for trial in self.engine.trials()}
        return {trial: at == best for trial, at in indices.items() if at is not None}

    def _values(self, *conditions: str) -> dict[Trial, float]:
        """Return what the tests rank, for each trial that they use."""
        measure = attrgetter("template_score" if self.uses_template else "p3_uv")
        trials = (t for t in self.engine.trials() if t.condition in conditions and self.ranks(t))
        return {trial: value for trial in trials if (value := measure(trial)) is not None}

    def _accepted(self, *conditions: str | None) -> list[Trial]:
        trials = self.engine.trials()
        return [trial for trial in trials if trial.accepted and trial.condition in conditions]


def _breaks_limits_more(is_target: dict[Trial, bool]) -> bool:
    """Whether more of the ranked targets are rejected than chance explains."""
    pairs = np.array([(is_it, not trial.accepted) for trial, is_it in is_target.items()], float)
    if not len(pairs) or not pairs.std(axis=0).all():
        return False
    return bool(np.corrcoef(pairs.T)[0, 1] * math.sqrt(len(pairs)) > _SUSPECT_Z)
