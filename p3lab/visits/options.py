"""How a visit's recordings are made."""

from typing import Any

from pydantic import BaseModel, Field

from p3core.settings import AnalysisSettings
from p3core.text.settings_file import validate
from p3lab.live.lab_setup import LabSetup
from p3lab.options import Orders


class VisitOptions(BaseModel, frozen=True):
    setup: LabSetup = LabSetup()
    is_headless: bool = False
    is_simulated: bool = False
    starts_by_itself: bool = False
    has_devices: bool = True
    ignores_faults: bool = False
    duration_s: float | None = None
    """Shortens every paradigm and break to this."""
    wait_s: float = 8
    counterbalance: int | None = None
    orders: Orders | None = None
    analysis: dict[str, Any] = Field(default_factory=dict)
    """A template's path and candidates, for each task that has none of its own."""

    def check_analysis(self) -> None:
        validate(AnalysisSettings, self.analysis, "")

    def shortened(self, duration_s: float | None) -> float | None:
        return min(filter(None, (duration_s, self.duration_s)), default=None)
