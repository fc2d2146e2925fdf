"""Everything known about a recording so far: what the dashboard shows and the report tells."""

from collections import Counter
from dataclasses import dataclass, field

from online.answers import Answers
from online.engine import Engine, ScoredEpoch
from p3core import protocol
from p3core.channels import Layout
from p3core.events import Marker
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

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.input_warnings, *self.engine.warnings]))

    def notes(self) -> list[tuple[float, str]]:
        """Return the operator's notes with their times in s."""
        return [
            (marker.time_s, marker.code.removeprefix(protocol.NOTE))
            for marker in self.markers
            if marker.code.startswith(protocol.NOTE)
        ]

    def marker_counts(self) -> Counter[str]:
        return Counter(marker.code for marker in self.markers)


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
