"""A visit's file: what was done, in which order, and why a step was repeated or skipped."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from p3core.errors import P3labError
from p3lab.live import stored
from p3lab.options import Orders

ORDER_COLUMN = "task_order"

Status = Literal["to do", "incomplete", "done", "skipped"]
Tone = Literal["good", "warn", "bad"]


class Verdict(BaseModel):
    tone: Tone
    text: str
    details: list[str] = Field(default_factory=list)


def _now() -> str:
    return datetime.now().astimezone().isoformat(" ", "milliseconds")


class Attempt(BaseModel):
    started: str = Field(default_factory=_now)
    folder: str = ""
    """Beside the visit's file; empty for a step that records nothing."""
    verdict: Verdict | None = None
    repeated_because: str = ""
    impedances_kohm: dict[str, float] = Field(default_factory=dict)
    eog_weights: dict[str, dict[str, float]] = Field(default_factory=dict)
    """Of a usable calibration."""


class StepState(BaseModel):
    name: str
    kind: str
    status: Status = "to do"
    skipped_because: str = ""
    repeated_because: str = ""
    """Why it was last opened again."""
    attempts: list[Attempt] = Field(default_factory=list)

    @property
    def attempt(self) -> Attempt | None:
        """The one that counts."""
        last = self.attempts[-1] if self.attempts else None
        return last if last and not last.repeated_because else None

    @property
    def verdict(self) -> Verdict | None:
        return self.attempt.verdict if self.attempt else None

    @property
    def is_open(self) -> bool:
        return self.status in ("to do", "incomplete")


class VisitFile(BaseModel):
    format: Literal[1] = 1
    protocol: str
    subject: str
    order_number: int
    """Decides the counterbalanced order."""
    orders: Orders = Orders.OLD
    """Files of release 0.2.0 do not say."""
    chosen_orders: Orders | None = None
    """As asked for with --orders. Without it, each paradigm keeps those that it began with."""
    counterbalance: int | None = None
    """The number that paradigms are given, where it is not the ID's."""
    task_order: str | None = None
    """The counterbalanced steps. Files of release 0.2.0 do not say."""
    is_simulated: bool = False
    started: str = Field(default_factory=_now)
    details: dict[str, str] = Field(default_factory=dict)
    replaced: dict[str, list[str]] = Field(default_factory=dict)
    """Answers that were corrected, and may be overwritten in participants.tsv."""
    is_in_table: bool = False
    """Whether participants.tsv has been given these details."""
    table_note: str = ""
    """What the operator should know of its last update."""
    steps: list[StepState] = Field(default_factory=list)
    bad_channels: list[str] = Field(default_factory=list)
    """As marked at the end of the last step. The next one starts with them."""
    claim: str = ""
    """The process that is running a step."""

    @property
    def answers(self) -> dict[str, str]:
        """What belongs in participants.tsv, by column."""
        n_movable = sum(step.kind in ("task", "rest") for step in self.steps)
        has_order = n_movable > 1 if self.task_order is None else self.task_order
        return self.details | ({ORDER_COLUMN: self.task_order or ""} if has_order else {})

    def take_answers(self, details: dict[str, str], task_order: str) -> None:
        before = self.answers
        self.details, self.task_order = details, task_order
        for name, text in self.answers.items():
            if text != before.get(name, ""):
                self.is_in_table = False
                if before.get(name):
                    self.replaced.setdefault(name, []).append(before[name])

    def progress(self) -> str:
        n_open = sum(step.is_open for step in self.steps)
        n_skipped = sum(step.status == "skipped" for step in self.steps)
        skipped = f", {n_skipped} skipped" if n_skipped else ""
        if not n_open:
            return f"Finished{skipped}" if n_skipped else "Complete"
        return f"{len(self.steps) - n_open - n_skipped} of {len(self.steps)} steps done{skipped}"


def stored_visits(out: Path) -> dict[Path, VisitFile]:
    """Damage to one participant's file must not stop another's visit."""
    visits = {}
    for path in sorted(out.glob("sub-*/visit-*.json")):
        with suppress(P3labError, OSError):
            visits[path] = stored.load(VisitFile, path)
    return visits
