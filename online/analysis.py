"""Everything known about a recording so far: what the dashboard shows and the report tells."""

from collections import Counter
from dataclasses import dataclass, field

from online.answers import Answers
from online.engine import Engine, ScoredEpoch
from p3core import protocol
from p3core.channels import Layout
from p3core.errors import listing
from p3core.events import Marker, code_key, conditions_by_key
from p3core.feed import FeedItem, Gap, StreamHealth
from p3core.settings import AnalysisSettings

_TASK_STATES = {
    protocol.TASK_START: "running",
    protocol.TASK_RESUMED: "running",
    protocol.TASK_PAUSED: "paused",
    protocol.TASK_END: "ended",
    protocol.TASK_ABORTED: "aborted",
}


class Analysis:
    def __init__(self, layout: Layout, settings: AnalysisSettings, health: StreamHealth) -> None:
        self.engine = Engine(layout, settings)
        self.answers = Answers(self.engine)
        self.health = health
        self.announcement: protocol.Announcement | None = None
        self.input_warnings: list[str] = []
        self._final_warnings: list[str] = []
        self.markers: list[Marker] = []
        """All of them, in the order in which they came."""
        self.task_state = "waiting"
        """'waiting', 'running', 'paused', 'ended' or 'aborted', as our presenter reports it."""

    def add(self, item: FeedItem) -> list[ScoredEpoch]:
        if isinstance(item, Marker):
            self.markers.append(item)
            self.task_state = _TASK_STATES.get(item.code, self.task_state)
            scored = self.engine.add_markers([item])
        elif isinstance(item, Gap):
            scored = self.engine.add_gap()
        else:
            scored = self.engine.add_samples(item)
        if scored:
            self.answers.update(scored)
        return scored

    def finish(self) -> None:
        self.answers.update(self.engine.finish())
        _, message = missing_conditions(self.engine.settings, self.markers)
        self._final_warnings = [message] if message else []

    @property
    def warnings(self) -> list[str]:
        return list(
            dict.fromkeys([*self.input_warnings, *self.engine.warnings, *self._final_warnings])
        )

    def notes(self) -> list[tuple[float, str]]:
        """Return the operator's notes with their times in s."""
        return [
            (marker.time_s, marker.code.removeprefix(protocol.NOTE))
            for marker in self.markers
            if marker.code.startswith(protocol.NOTE)
        ]

    def marker_counts(self) -> Counter[str]:
        return Counter(marker.code for marker in self.markers)


def missing_conditions(settings: AnalysisSettings, markers: list[Marker]) -> tuple[list[str], str]:
    """Return the conditions that no marker belongs to, and a message if anything is amiss."""
    counts = Counter(marker.code for marker in markers if marker.source != protocol.LOG_STREAM)
    conditions = conditions_by_key(settings.conditions)
    present = {conditions.get(code_key(code)) for code in counts}
    missing = [name for name in settings.conditions if name not in present]
    if not counts:
        return missing, "The recording has no markers. Check the marker stream or trigger cable."
    codes = listing(f"'{code[:40]}' ({count})" for code, count in counts.most_common())
    if not settings.conditions:
        if any(code.startswith(protocol.CALIBRATION) for code in counts):
            return missing, "This is an EOG calibration. Pass it to --eog-calibration."
        return missing, f"No conditions are known. Pass --event NAME=CODE; the codes are: {codes}."
    wanted = listing(f"{name}={','.join(settings.conditions[name])}" for name in missing)
    return missing, f"No marker matches {wanted}. The codes are: {codes}." if missing else ""


@dataclass(frozen=True)
class ConsoleState:
    """One look at a live session."""

    analysis: Analysis | None
    """None before the first samples. It is replaced when the settings change."""
    is_recording: bool
    """Whether EEG reached the disk within the last second."""
    alarms: list[str] = field(default_factory=list)
    """What needs the operator now. Each goes when its cause does."""
    is_over: bool = False
