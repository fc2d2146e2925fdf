"""The trials that are still to come, and those that must come again."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from p3core.errors import P3labError
from stimulus.design.schedule import Schedule
from stimulus.design.trials import Trial


@dataclass(frozen=True)
class Resumption:
    """Which part of a run this is, and where it starts."""

    run_id: str = ""
    part: int = 1
    first_trial: int = 1
    again: tuple[int, ...] = ()
    """Earlier trials, which are presented first."""
    schedule_digest: str = ""
    """The earlier parts', if it is to be checked."""

    def check(self, schedule: Schedule) -> None:
        if self.schedule_digest not in ("", schedule.digest):
            raise P3labError(
                "This is not the schedule that the run began with: the paradigm, its files or the "
                "seed have changed. Put them back as they were, or start a new run."
            )
        n_trials = len(schedule.trials_up_to(schedule.most_blocks))
        if (last := max(self.first_trial - 1, *self.again, 0)) > n_trials:
            raise P3labError(
                f"There is no trial {last} among {n_trials}. Check --start-at and --again."
            )


class Agenda:
    def __init__(self, schedule: Schedule, resumption: Resumption) -> None:
        self._schedule = schedule
        first = resumption.first_trial
        self.n_blocks = schedule.n_blocks
        """With those that were added."""
        while len(schedule.trials_up_to(self.n_blocks)) < first - 1:
            self.n_blocks += 1
        trials = [t for block in range(self.n_blocks) for t in schedule.block(block + 1)]
        start = next((at for at, t in enumerate(trials) if (t.number or 0) >= first), len(trials))
        self._trials = deque(trials[start:])
        self._seen = set(range(1, first))
        self._last_shown: Trial | None = None
        self.put_back(resumption.again)

    @property
    def next(self) -> Trial | None:
        return self._trials[0] if self._trials else None

    def is_repeat(self, trial: Trial) -> bool:
        return trial.number in self._seen

    @property
    def needs_fresh_start(self) -> bool:
        """A block's first trial comes again, and would pass for a repeat of the last one shown."""
        return bool(self.next and self._schedule.is_false_repeat(self._last_shown, self.next))

    def tick_off(self) -> None:
        trial = self._trials.popleft()
        self._seen.add(trial.number or 0)
        if trial.number:
            self._last_shown = trial

    def add_block(self) -> None:
        self.n_blocks += 1
        self._trials.extend(self._schedule.block(self.n_blocks))

    def put_back(self, numbers: Iterable[int]) -> set[int]:
        """Present these next, in their own order. Return them with those that come along."""
        waiting = set()
        while self._trials and self.is_repeat(self._trials[0]):
            waiting.add(self._trials.popleft().number or 0)
        wanted = (self._seen & set(numbers) | waiting) - {0}
        # After a break, a trial that repeats the one before needs that one again.
        following = next((trial.number for trial in self._trials if trial.number), None)
        wanted |= {following} if following else set()
        trials = self._schedule.with_context(wanted, self._last_shown)
        trials = [trial for trial in trials if trial.number != following]
        self._trials.extendleft(reversed(trials))
        return {trial.number or 0 for trial in trials} - waiting
