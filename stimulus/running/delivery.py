"""Getting a trial out on time, and saying at once when each part started and what spoilt it."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pylsl import StreamOutlet, local_clock

from p3core import protocol
from p3core.trials.markers import Marker
from p3core.trials.table import TrialTable
from p3core.trials.task_record import TrialDetails
from stimulus.design.items import Item
from stimulus.design.plans import OWN
from stimulus.design.schedule import Schedule
from stimulus.design.trials import Trial, TrialPart
from stimulus.design.waveforms import Waveform
from stimulus.devices.mixer import Playback
from stimulus.devices.sound import DEAD_DEVICE_S, Speaker
from stimulus.devices.trigger_box import TriggerBox
from stimulus.running.event_log import Presented

if TYPE_CHECKING:
    from stimulus.devices.screen import Screen

logger = logging.getLogger(__name__)

TICK_S = 0.001
_PREPARE_S = 0.1
_SPIN_S = 0.002
# Without devices a marker keeps its planned time, unless the computer stalled for this long.
_STALL_S = 0.1
_SILENCE = np.zeros((1, 1), np.float32)


@dataclass(frozen=True)
class Devices:
    """With none, only the markers are sent."""

    speaker: Speaker | None = None
    waveforms: dict[Item, Waveform] | None = None
    screen: "Screen | None" = None
    trigger_box: TriggerBox | None = None


@dataclass
class _Sounding:
    presented: Presented
    part: TrialPart
    playback: Playback
    deadline_s: float
    is_marked: bool = False


@dataclass
class _Showing:
    presented: Presented
    part: TrialPart
    onset_s: float
    end_s: float


class Stage:
    """The devices and the marker stream of one run."""

    def __init__(self, schedule: Schedule, outlet: StreamOutlet, devices: Devices) -> None:
        self.outlet = outlet
        self.screen = devices.screen
        self.speaker = devices.speaker
        self.trigger_box = devices.trigger_box
        self.tick: Callable[[], None] = self.check_sounds
        """Called every millisecond or so while waiting."""
        # Without a window no press is seen, so nothing is a miss.
        rules = replace(schedule.paradigm.trial_rules, is_scored=bool(self.screen))
        self.trials = TrialTable(rules, sfreq=1)
        """What has been marked so far, as the analysis will read it."""
        self._triggers = schedule.paradigm.triggers
        self._untold_keys = schedule.paradigm.untold_keys
        self._waveforms = devices.waveforms or {}
        self._sounding: list[_Sounding] = []
        self._showing: _Showing | None = None
        self._prepared: TrialPart | None = None

    @property
    def notice_s(self) -> float:
        """How long before it is due a trial must be handed over."""
        if self.speaker:
            return _PREPARE_S + self.speaker.mixer.lead_s
        return _PREPARE_S if self.screen else 0

    def facts(self) -> dict[str, Any]:
        speaker, box = self.speaker, self.trigger_box
        return {
            "sound": speaker and speaker.facts(),
            "screen": self.screen and self.screen.facts(),
            "triggers": box and {"baud": box.baud, "n_late": box.n_late, "n_failed": box.n_failed},
        }

    def mark(self, code: str, time_s: float | None = None) -> None:
        time_s = local_clock() if time_s is None else time_s
        self.outlet.push_sample([code], time_s)
        self.note(code, time_s)

    def note(self, code: str, time_s: float) -> None:
        """Tell only the table of trials, as for the practice, which is never analysed."""
        self.trials.extend([Marker(code, time_s, None)])

    def mark_details(self, presented: Presented) -> None:
        self.mark(self._details(presented), presented.onset_s)

    def wait_until(self, time_s: float) -> None:
        while local_clock() < time_s - _SPIN_S:
            self.tick()
            time.sleep(TICK_S)
        while local_clock() < time_s:
            time.sleep(0)

    def show(self, message: str | None) -> None:
        """Show a message, or with None the fixation mark."""
        self.end_picture()
        if self.screen:
            self._prepared = None
            self.screen.prepare(message)
            self.screen.swap()

    def signal(self, item: Item) -> None:
        """Play a sound that is no stimulus."""
        if self.speaker:
            self.speaker.mixer.play(self._waveforms[item], None)
            self.wait_until(local_clock() + self.speaker.mixer.lead_s + item.duration_s)

    def is_covered(self, trial: Trial) -> bool:
        if not self.screen:
            return False
        return any(self.screen.is_covered(p.item) for p in trial.parts if not p.item.is_sound)

    def prepare(self, trial: Trial) -> None:
        """Draw the own stimulus ahead, so that it can come at once when a gate opens."""
        if self.screen and not trial.stimulus.is_sound:
            self._prepare(self.screen, trial, trial.own)

    def present(
        self, presented: Presented, start_s: float | None, is_given: Callable[[TrialPart], bool]
    ) -> None:
        """Present a trial's parts from `start_s` on, or with None at once.

        `is_given` says whether a part that is feedback applies, and may wait for the response.
        """
        trial, parts = presented.trial, list(presented.trial.parts)
        in_frames = self.screen if any(not part.item.is_sound for part in parts) else None
        if start_s is None:
            self._start(presented, parts.pop(parts.index(trial.own)), None)
            self._await_sounds()
            start_s = presented.onset_s
        elif in_frames:
            start_s = in_frames.on_a_frame(start_s)
        anchor_s, anchor_offset_s = start_s, 0.0

        def due_s(offset_s: float) -> float:
            gap_s = offset_s - anchor_offset_s
            if in_frames and gap_s > in_frames.frame_s / 2:
                gap_s = in_frames.in_whole_frames(gap_s)
            return anchor_s + gap_s

        # The mixer takes sounds any time ahead, whereas each picture is waited for.
        for part in sorted(parts, key=lambda part: not self._is_queued_ahead(part)):
            if part.when != "always":
                self.end_picture(unless_replaced_s=due_s(part.offset_s))
                self._await_sounds(only=trial.own)
                if not is_given(part):
                    continue
            if (onset_s := self._start(presented, part, due_s(part.offset_s))) is not None:
                anchor_s, anchor_offset_s = onset_s, part.offset_s
        if self._showing:
            is_own = self._showing.presented is presented and not trial.gate
            self.end_picture(unless_replaced_s=due_s(trial.soa_s) if is_own else None)
        self._await_sounds()
        if not in_frames:
            anchor_s, anchor_offset_s = presented.onset_s, trial.own.offset_s
        presented.next_due_s = due_s(trial.soa_s)

    def end_picture(self, unless_replaced_s: float | None = None) -> None:
        """Take the picture away on its last frame, unless the next one is due by then."""
        if not (self.screen and self._showing):
            return
        due_s = self._showing.end_s
        if unless_replaced_s is None or unless_replaced_s > due_s + self.screen.frame_s / 2:
            self._prepared = None
            self.screen.prepare(None)
            self._swap(self.screen, due_s)

    def check_sounds(self) -> None:
        for one in self._sounding:
            if not one.is_marked and one.playback.has_started.is_set():
                one.is_marked = True
                self._mark_onset(one.presented, one.part, one.playback.onset_s)
            if one.playback.had_underrun:
                self._flag(one.presented, one.part, "underrun")
        over = [one for one in self._sounding if one.is_marked and one.playback.is_over]
        for one in over:
            one.presented.n_open_parts -= 1
        self._sounding = [one for one in self._sounding if not any(one is done for done in over)]

    def _details(self, presented: Presented) -> str:
        trial = presented.trial
        key = trial.correct_key or self._untold_keys.get(trial.condition)
        details = TrialDetails(trial.number, trial.block, trial.label, key, trial.columns)
        return replace(details, is_repeat=presented.is_repeat).marker()

    def _is_queued_ahead(self, part: TrialPart) -> bool:
        return bool(self.speaker) and part.item.is_sound and part.when == "always"

    def _start(self, presented: Presented, part: TrialPart, due_s: float | None) -> float | None:
        """Return the onset, or None for a sound, whose onset `check_sounds` learns."""
        if part.name == OWN:
            presented.duration_s = part.item.duration_s
        if self.speaker and part.item.is_sound:
            waveform = _SILENCE if presented.trial.is_blank else self._waveforms[part.item]
            playback = self.speaker.mixer.play(waveform, due_s)
            deadline_s = max(due_s or 0, local_clock()) + DEAD_DEVICE_S
            self._sounding.append(_Sounding(presented, part, playback, deadline_s))
            presented.n_open_parts += 1
            return None
        if self.screen:
            return self._start_picture(self.screen, presented, part, due_s)
        self.wait_until(due_s or 0)
        onset_s = due_s if due_s and local_clock() - due_s < _STALL_S else local_clock()
        self._mark_onset(presented, part, onset_s)
        return onset_s

    def _await_sounds(self, only: TrialPart | None = None) -> None:
        for one in [one for one in self._sounding if only in (None, one.part)]:
            while not one.playback.has_started.wait(TICK_S):
                self.tick()
                if self.speaker and local_clock() > one.deadline_s:
                    raise self.speaker.stopped_error()
        self.check_sounds()

    def _prepare(self, screen: "Screen", trial: Trial, part: TrialPart) -> None:
        if self._prepared is not part:
            self._prepared = part
            screen.prepare(None if trial.is_blank else part.item)

    def _start_picture(
        self, screen: "Screen", presented: Presented, part: TrialPart, due_s: float | None
    ) -> float:
        self.end_picture(unless_replaced_s=due_s)
        self._prepare(screen, presented.trial, part)
        onset_s = self._swap(screen, due_s)
        self._mark_onset(presented, part, onset_s)
        n_late = 0 if due_s is None else max(round((onset_s - due_s) / screen.frame_s), 0)
        presented.dropped_frames = (presented.dropped_frames or 0) + n_late
        presented.n_open_parts += 1
        end_s = onset_s + screen.in_whole_frames(part.item.duration_s)
        self._showing = _Showing(presented, part, onset_s, end_s)
        if screen.is_covered(part.item):
            self._flag(presented, part, protocol.COVERED)
        return onset_s

    def _swap(self, screen: "Screen", due_s: float | None) -> float:
        self.wait_until((due_s or 0) - screen.swap_lead_s)
        swap_s, self._prepared = screen.swap(), None
        if ended := self._showing:
            self._showing, presented = None, ended.presented
            n_wrong = abs(round((swap_s - ended.end_s) / screen.frame_s))
            presented.dropped_frames = (presented.dropped_frames or 0) + n_wrong
            presented.n_open_parts -= 1
            if ended.part.name == OWN:
                presented.duration_s = swap_s - ended.onset_s
            if screen.is_covered(ended.part.item):
                self._flag(presented, ended.part, protocol.COVERED)
            if n_wrong:
                self._flag(presented, ended.part, "dropped-frame")
        return swap_s

    def _mark_onset(self, presented: Presented, part: TrialPart, onset_s: float) -> None:
        trial = presented.trial
        if part.name != OWN:
            if trial.block:
                self.mark(f"{protocol.PART}{part.name}/{trial.condition}", onset_s)
            return
        presented.onset_s = onset_s
        if not trial.block:
            self.mark(protocol.PRACTICE + trial.condition, onset_s)
            self.note(self._details(presented), onset_s)
            self.note(trial.condition, onset_s)
        elif trial.is_blank:
            self.mark(f"{protocol.BLANK}{presented.gate}", onset_s)
        else:
            if self.trigger_box and (byte := self._triggers[trial.condition]):
                self.trigger_box.send(byte, onset_s)
            self.mark_details(presented)
            self.mark(trial.condition, onset_s)
            if presented.gate:
                self.mark(protocol.GATE + presented.gate, onset_s)
            self._mark_flag(presented)

    def _flag(self, presented: Presented, part: TrialPart, reason: str) -> None:
        """What follows the own stimulus, such as a mask that lasts a frame more, spoils nothing."""
        if not presented.flag and part.offset_s <= presented.trial.own.offset_s:
            presented.flag = reason
            self._mark_flag(presented)

    def _mark_flag(self, presented: Presented) -> None:
        if presented.flag and presented.trial.number and not math.isnan(presented.onset_s):
            self.mark(protocol.FLAG + presented.flag, presented.onset_s)
            logger.info("A '%s' trial is flagged: %s.", presented.trial.condition, presented.flag)
