"""The course of a run: instructions, practice, blocks, breaks, interruptions and the end."""

import logging
import math
from itertools import islice
from pathlib import Path
from typing import Any

from pylsl import local_clock

from p3core import protocol
from stimulus.design.schedule import Schedule
from stimulus.design.trials import Trial
from stimulus.running.agenda import Agenda, Resumption
from stimulus.running.controls import Controls, Stopped
from stimulus.running.delivery import Stage
from stimulus.running.event_log import EventLog, Presented
from stimulus.running.gate import BandGate
from stimulus.running.trial_runner import TrialRunner

logger = logging.getLogger(__name__)

_MESSAGE_S = 3.0
_BREAK_WITHOUT_DEVICES_S = 1.0
# The console needs the last epoch's samples, and repeats its verdicts twice a second.
_VERDICT_S = 1.2
_FOCUS_S = 0.3


class Presenter:
    def __init__(
        self,
        schedule: Schedule,
        stage: Stage,
        controls: Controls,
        gate: BandGate | None,
        folder: Path,
        resumption: Resumption,
    ) -> None:
        self._schedule = schedule
        self._paradigm = schedule.paradigm
        self._text = schedule.paradigm.text
        self._stage = stage
        self._controls = controls
        self._resumption = resumption
        self._agenda = Agenda(schedule, resumption)
        self._runner = TrialRunner(schedule.paradigm, stage, controls, gate)
        self._start_s = local_clock()
        self.log = EventLog(folder, schedule, self._start_s, stage.trials)
        self.ending = "running"
        self.reported_count: int | None = None
        self._standing: dict[int, Presented] = {}
        """The showings that count so far, by their trials' numbers, oldest first."""
        self._block = 0
        self._has_listener = stage.outlet.have_consumers()
        stage.tick = self._tick

    @property
    def true_count(self) -> int | None:
        if self._paradigm.conditions_to("count"):
            seen = (row for row in self.log.presented if row.flag != protocol.COVERED)
            return sum(row.trial.task == "count" for row in seen)
        return None

    def run(self) -> None:
        """Present the task. However it ends, the log is complete."""
        self._stage.mark(protocol.TASK_START, self._start_s)
        try:
            self.log.save(self._facts())
            self._run_task()
            self.ending = "completed"
        except Stopped:
            logger.info("Stopping after this trial.")
            self._runner.let_pass()
        finally:
            if self.ending != "completed":
                self.ending = self._controls.stop_reason or "failed"
            self._stage.tick = self._controls.poll
            self._controls.response_marker = None
            self.log.close(local_clock(), self._facts())

    def _facts(self) -> dict[str, Any]:
        return {
            "ending": self.ending,
            "run_id": self._resumption.run_id,
            "part": self._resumption.part,
            "first_trial": self._resumption.first_trial,
            "reported_count": self.reported_count,
            "true_count": self.true_count,
            **self._stage.facts(),
        }

    def _tick(self) -> None:
        self._controls.poll()
        self._stage.check_sounds()
        self.log.settle(local_clock())

    def _run_task(self) -> None:
        if self._stage.screen:
            self._stage.screen.come_forward()
        self._controls.wait_at_keyboard(self._has_keyboard)
        while (trial := self._agenda.next or self._trial_after_the_plan()) is not None:
            if trial.block > self._block > 0:
                self._take_break()
            block = self._block = trial.block
            self._instruct(block)
            if block == self._schedule.practice_block and self._is_before_first_of(trial):
                self._practise()
            if not self._run_block(block):
                break
        if self._stage.screen and self.true_count is not None:
            with self._controls.waiting_for("count"):
                self.reported_count = self._controls.ask_number(self._text.count_question)
            self._stage.mark(f"{protocol.COUNT}{self.reported_count}")

    def _is_before_first_of(self, trial: Trial) -> bool:
        return trial is self._schedule.block(trial.block)[0] and not self._agenda.is_repeat(trial)

    def _tell(self, message: str) -> None:
        if not self._stage.screen:
            return
        if self._paradigm.self_paced:
            self._controls.read(f"{message}\n\n{self._text.proceed}".strip())
        elif message:
            self._stage.show(message)
            self._controls.wait_for(_MESSAGE_S)

    def _instruct(self, block: int) -> None:
        self._tell(self._schedule.instructions(block))

    def _take_break(self) -> None:
        break_s = self._paradigm.rest_s
        if not (self._stage.screen or self._stage.speaker):
            break_s = min(break_s, _BREAK_WITHOUT_DEVICES_S)
        if break_s:
            logger.info("Rest: %g s.", break_s)
            self._stage.show(self._text.rest)
            with self._controls.waiting_for("break"):
                self._controls.wait_for(break_s)

    def _practise(self) -> None:
        if not (self._stage.screen and (trials := self._schedule.practice())):
            return
        self._tell(self._text.practice)
        self._stage.show(None)
        self._controls.response_marker = protocol.PRACTICE + protocol.RESPONSE
        due_s = local_clock() + self._paradigm.lead_in_s
        for trial in trials:
            presented = Presented(trial)
            while not self._runner.run(presented, due_s, lambda: self._controls.is_paused):
                due_s = self._interrupt(due_s)
            if self._runner.has_presses:
                self._runner.give_practice_feedback(presented)
            due_s = presented.next_due_s
        self._runner.let_pass()
        self._controls.response_marker = None
        self._tell(self._text.practice_over)

    def _run_block(self, block: int) -> bool:
        """Go on for as long as the next trial is this block's. False if the goal ends the task."""
        self._stage.show(None)
        n_trials = sum(not trial.is_blank for trial in self._schedule.block(block))
        logger.info("Block %d of %d: %d trials.", block, self._schedule.n_blocks, n_trials)
        start_s = local_clock()
        self._stage.mark(f"{protocol.BLOCK_START}{block}", start_s)
        is_rest = self._schedule.plan(block).rest
        self._controls.response_marker = None if is_rest else protocol.RESPONSE
        due_s = start_s + self._paradigm.lead_in_s
        while not self._may_stop_early():
            if (trial := self._agenda.next) and trial.block == block:
                due_s = self._run_trial(trial, due_s)
                continue
            self._runner.let_pass()
            if not self._must_wait():
                break
            due_s = self._interrupt(due_s)
        self._runner.let_pass()
        self._controls.response_marker = None
        self._stage.mark(f"{protocol.BLOCK_END}{block}")
        self.log.save(self._facts())
        if self._may_stop_early():
            logger.info("The goal is met, so the task ends here.")
            return False
        return True

    def _run_trial(self, trial: Trial, due_s: float) -> float:
        """Present the trial, or else sit out what keeps it. Return when the next one is due."""
        presented = Presented(trial, self._agenda.is_repeat(trial))
        if self._stage.is_covered(trial) or not self._runner.run(presented, due_s, self._must_wait):
            return self._interrupt(due_s)
        self._agenda.tick_off()
        self.log.add(presented)
        if trial.number:
            self._standing[trial.number] = presented
        self._check_listener()
        return presented.next_due_s

    def _must_wait(self) -> bool:
        console = self._controls.console
        if self._controls.is_paused or (console and (console.losses_s or console.wanted_again)):
            return True
        # A picture's end may fall into the next trial.
        latest = islice(reversed(self._standing.values()), 2)
        return any(one.flag == protocol.COVERED for one in latest) or self._lacks_keyboard()

    def _lacks_keyboard(self) -> bool:
        """Presses that come from a button box by another way need no keyboard."""
        screen, controls = self._stage.screen, self._controls
        uses_keyboard = self._runner.has_presses and controls.has_pressed
        if not (screen and uses_keyboard and controls.response_marker) or screen.has_focus:
            return False
        return local_clock() > controls.deaf_since_s + _FOCUS_S

    def _interrupt(self, due_s: float) -> float:
        """Wait until all is well, and put back what was lost. Return when to go on."""
        controls, stage, trial = self._controls, self._stage, self._agenda.next
        deaf_since_s = controls.deaf_since_s if self._lacks_keyboard() else math.inf
        halt = self._say_halt(None)
        self._runner.let_pass()
        if self._lacks_keyboard():
            deaf_since_s = min(deaf_since_s, controls.deaf_since_s)
        marker, controls.response_marker = controls.response_marker, None
        stage.show(self._text.paused)
        while True:
            halt = self._say_halt(halt)
            if controls.is_paused:
                controls.wait_out(halt)
            elif trial and stage.is_covered(trial):
                controls.wait_until_uncovered(lambda: stage.is_covered(trial))
            elif not self._has_keyboard():
                controls.wait_at_keyboard(lambda: self._has_keyboard() or controls.is_paused)
            else:
                break
        self._put_back(deaf_since_s)
        following = self._agenda.next
        starts_anew = following and (following.rest or self._agenda.needs_fresh_start)
        if following and starts_anew and following.block == self._block:
            self._instruct(following.block)
        stage.show(None)
        controls.response_marker = marker
        if halt:
            stage.mark(protocol.TASK_RESUMED)
            logger.info("Resumed.")
        return max(due_s, local_clock() + self._paradigm.lead_in_s)

    def _say_halt(self, said: str | None) -> str | None:
        """Mark a pause or a hold that is new. Return the last one that was marked."""
        if (halt := self._controls.halt) and halt != said:
            self._stage.mark(halt)
            logger.info("Held: no EEG is recorded." if halt == protocol.TASK_HELD else "Paused.")
        return halt or said

    def _put_back(self, deaf_since_s: float) -> None:
        lost_since_s, wanted = deaf_since_s, set()
        if console := self._controls.console:
            while console.losses_s:
                lost_since_s = min(lost_since_s, console.losses_s.popleft())
            while console.wanted_again:
                wanted.add(console.wanted_again.popleft())
        for number, presented in self._standing.items():
            if presented.flag == protocol.COVERED or self._runner.end_s(presented) > lost_since_s:
                wanted.add(number)
        if not wanted:
            return
        again = self._agenda.put_back(wanted)
        logger.info("Trials to present again: %d.", len(again))
        for number in sorted(again & self._standing.keys()):
            if not (presented := self._standing.pop(number)).flag:
                self._stage.mark(protocol.FLAG + protocol.LOST, presented.onset_s)

    def _may_stop_early(self) -> bool:
        console = self._controls.console
        return self._paradigm.stopping.stop_when_met and bool(console and console.is_goal_met)

    def _trial_after_the_plan(self) -> Trial | None:
        """The console may yet find that the last trials had no EEG, or that the goal is unmet."""
        console, cap = self._controls.console, self._paradigm.stopping.max_extra_blocks
        if console and self._controls.wait(self._must_wait, local_clock() + _VERDICT_S):
            self._interrupt(0)
        if self._agenda.next or not (console and cap):
            return self._agenda.next
        n_extra = self._agenda.n_blocks - self._schedule.n_blocks
        if console.is_goal_met is None:
            logger.warning("No console says whether the goal is met, so no block is added.")
        elif not console.is_goal_met and n_extra < cap:
            logger.info("The goal is not met: adding block %d of at most %d.", n_extra + 1, cap)
            self._agenda.add_block()
        elif not console.is_goal_met:
            logger.warning("The goal is still not met after %d extra blocks.", cap)
        return self._agenda.next

    def _has_keyboard(self) -> bool:
        """True too where none is needed."""
        screen = self._stage.screen
        return not (screen and self._runner.has_presses) or screen.has_focus

    def _check_listener(self) -> None:
        had_listener, self._has_listener = self._has_listener, self._stage.outlet.have_consumers()
        if had_listener and not self._has_listener:
            logger.warning("Nothing is recording the markers any more. Check the recorder.")
