"""Everything known about a recording so far: what the dashboard shows and the report tells."""

from collections import Counter
from collections.abc import Iterator

from online.answers import Answers, ClosedLoop
from online.completeness import Completeness, assess_completeness, is_lost
from online.engine import Engine, ScoredEpoch
from online.rest import RestSpectra
from p3core import protocol
from p3core.announcement import Announcement
from p3core.channels import Layout
from p3core.errors import listing
from p3core.feed import FeedItem, Gap, StreamHealth
from p3core.limits import check_epoch_size
from p3core.settings import AnalysisSettings
from p3core.signal.artifacts import rule_of
from p3core.trials.codes import is_bookkeeping
from p3core.trials.doubts import (
    unmatched_codes,
    unscored_warning,
)
from p3core.trials.markers import Marker
from p3core.trials.rules import NO_RESPONSE, TrialRules
from p3core.trials.task_record import TaskRecord, TaskState

_N_UNKNOWN_BEFORE_WARNING = 20
_REMEDIES = {
    "incorrect": "check --response and --respond-to, or keep them with --no-correct-only.",
    NO_RESPONSE: "--lock-to response suits only conditions that ask for a press.",
}
_MAY_BE_ARTIFACT = (
    "{} may come from blinks or movement. It also uses the trials that broke a voltage limit, and "
    "{} has more than its share of them. A very large P3 does that too. Look at those trials, and "
    "compare with --no-rank-rejected."
)


class Analysis:
    def __init__(
        self,
        layout: Layout,
        settings: AnalysisSettings,
        health: StreamHealth,
        rules: TrialRules | None = None,
    ) -> None:
        check_epoch_size(len(layout.channels), layout.sfreq, settings.epoch_ms)
        self.engine = Engine(layout, settings, rules)
        self.answers = Answers(self.engine)
        self.rest = RestSpectra(self.engine)
        self.health = health
        self.announcement: Announcement | None = None
        self.input_warnings: list[str] = []
        self._n_unknown_markers = 0
        self._has_stimuli = False
        self._own_warnings: list[str] = []
        self.log_report = ""
        """What was matched and left over, if a stimulus program's log is joined."""

    @property
    def markers(self) -> list[Marker]:
        """All of them, in the order in which they came."""
        return self.engine.table.markers

    @property
    def task(self) -> TaskRecord:
        """What our presenter's markers say."""
        return self.engine.table.record

    @property
    def task_state(self) -> TaskState:
        return self.task.state

    def completeness(self) -> Completeness:
        return assess_completeness(self.engine, self.announcement)

    def closed_loop(self) -> ClosedLoop | None:
        return self.answers.closed_loop(self.announcement.gate_band if self.announcement else "")

    def add(self, item: FeedItem) -> list[ScoredEpoch]:
        if isinstance(item, Marker):
            return self.add_markers([item])
        self.rest.add(item)
        scored = self.engine.add_gap() if isinstance(item, Gap) else self.engine.add_samples(item)
        self.answers.update(scored)
        return scored

    def add_markers(self, markers: list[Marker]) -> list[ScoredEpoch]:
        for marker in markers:
            self.rest.add(marker)
        scored = self.engine.add_markers(markers)
        self._watch_codes(markers)
        self.answers.update(scored)
        return scored

    def finish(self) -> None:
        self.answers.update(self.engine.finish())
        problem = unmatched_codes(self.engine.table)
        self._own_warnings = [*filter(None, [problem]), *_doubtful_results(self.answers)]

    @property
    def warnings(self) -> list[str]:
        announced = self.announcement.warnings if self.announcement else ()
        from_others = [*self.input_warnings, *announced, *self.task.warnings]
        return list(dict.fromkeys([*from_others, *self.engine.warnings, *self._own_warnings]))

    def notes(self) -> list[tuple[float, str]]:
        """Return the operator's notes with their times in s."""
        return [
            (marker.time_s, marker.code.removeprefix(protocol.NOTE))
            for marker in self.markers
            if marker.code.startswith(protocol.NOTE)
        ]

    def _watch_codes(self, markers: list[Marker]) -> None:
        """Warn of wrong codes while the participant is still there."""
        if self._has_stimuli:
            return
        self._has_stimuli, n_before = self.engine.has_stimuli, self._n_unknown_markers
        self._n_unknown_markers += sum(not is_bookkeeping(marker.code) for marker in markers)
        if self._has_stimuli:
            self._own_warnings = []
        elif n_before < _N_UNKNOWN_BEFORE_WARNING <= self._n_unknown_markers:
            problem = unmatched_codes(self.engine.table)
            self._own_warnings = [f"So far: {problem}"] if problem else []


def _doubtful_results(answers: Answers) -> Iterator[str]:
    engine = answers.engine
    # That a planned trial is lost is told with the run's completeness.
    trials = [one for one in engine.trials() if not one.is_superseded]
    trials = [one for one in trials if not (one.number and is_lost(one))]
    if engine.settings.correct_only and trials and not any(trial.outcome for trial in trials):
        yield unscored_warning(engine.table)
    for name, average in engine.averages.items():
        reasons = [one.reason for one in trials if one.condition == name and one.reason]
        if len(reasons) > average.n_accepted:
            ((rule, _),) = Counter(map(rule_of, reasons)).most_common(1)
            example = next(reason for reason in reasons if rule_of(reason) == rule)
            yield (
                f"{len(reasons)} of {average.n_presented} trials of '{name}' are rejected, mostly "
                f"for a reason like '{example}'. trials.tsv gives each; "
                + _REMEDIES.get(rule, "--bad leaves a faulty channel out.")
            )
    choice = answers.choice()
    if choice and (unseen := [code for code, n in choice.n_trials.items() if not n]):
        yield (
            f"Nothing is known of the candidates {listing(unseen)}: they have no usable trial. "
            "Check --candidates and the P3 channel. With --event, each must be in a condition."
        )
    if choice and choice.overtaken:
        yield (
            f"The candidate {listing(choice.overtaken)} was sure enough at first, but is no longer "
            "the likeliest answer. Ask whether the participant's target changed."
        )
    if choice and answers.is_choice_in_fixed_order():
        yield (
            f"The candidate {choice.best} came in a fixed order. Expecting it, or a slow rhythm in "
            "the EEG, can pass for a response, so the 5 % limit does not hold. Use a random order."
        )
    if choice and answers.may_choice_be_artifact():
        yield _MAY_BE_ARTIFACT.format(f"The choice of {choice.best}", "that candidate")
    if (evidence := answers.evidence()) and evidence.is_significant and evidence.may_be_artifact:
        yield _MAY_BE_ARTIFACT.format("The Yes to 'Is there a P3?'", f"'{evidence.conditions[0]}'")
    if answers.contrast and not engine.settings.contrast:
        first, second = answers.contrast
        if engine.averages[first].n_presented >= 2 * engine.averages[second].n_presented > 0:
            yield (
                f"The P3 is taken as '{first}' minus '{second}', although '{first}' is the more "
                "frequent. If that is wrong, give the rare condition's --event first, or set "
                "contrast in the paradigm's [analysis]."
            )
