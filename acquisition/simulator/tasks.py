"""The stimulus sequences of a simulated cohort."""

from dataclasses import dataclass, replace

import numpy as np

from p3core import protocol
from p3core.errors import P3labError, suggest

TRIALS_RANGE = (10, 5000)
_PARTS = {
    "battery": ("calibration", "go-nogo", "three-stimulus"),
    "go-nogo": ("calibration", "go-nogo"),
    "oddball": ("oddball",),
    "three-stimulus": ("three-stimulus",),
}
_SOA_S = {"calibration": 1.0, "go-nogo": 1.1, "oddball": 1.5, "three-stimulus": 1.5}
# Ten prestimulus levels need the Go/NoGo paper's count.
_USUAL_TRIALS = {"go-nogo": 600, "oddball": 300, "three-stimulus": 300}
_RARE_SHARES = {"oddball": {"target": 0.2}, "three-stimulus": {"target": 0.1, "distractor": 0.1}}
_CUES = ("up", "down") * 20 + ("left", "right") * 20 + ("blink",) * 40
_REST_S = 3.0


@dataclass(frozen=True)
class Task:
    name: str
    """'go-nogo', 'oddball', 'three-stimulus', or 'battery' for the first and then the third."""
    n_trials: int | None = None
    """In each part but the calibration."""
    soa_ms: float | None = None
    soa_jitter_ms: float = 0
    """Intervals are spread evenly within this much to either side of the usual one."""
    target_share: float | None = None
    has_calibration: bool = True

    def __post_init__(self) -> None:
        if self.name not in _PARTS:
            raise P3labError(f"There is no task '{self.name}'. {suggest(self.name, _PARTS)}")
        for flag, value, (low, high), unit in (
            ("--trials", self.n_trials, TRIALS_RANGE, ""),
            ("--soa", self.soa_ms, (600, 10_000), " ms"),
            ("--soa-jitter", self.soa_jitter_ms, (0, 500), " ms"),
            ("--target-share", self.target_share, (0.05, 0.4), ""),
        ):
            if value is not None and not low <= value <= high:
                raise P3labError(f"{flag} is {value:g}. Choose {low} to {high}{unit}.")

    def draw(self, rng: np.random.Generator) -> list[tuple[float, str]]:
        """Return (onset in s, marker) pairs."""
        stimuli: list[tuple[float, str]] = []
        for part in self._parts():
            start_s = _REST_S + (stimuli[-1][0] if stimuli else 0)
            n_trials = self.n_trials or _USUAL_TRIALS.get(part, 0)
            markers = _markers(part, n_trials, self.target_share, rng)
            onsets_s = start_s + np.arange(len(markers)) * self._soa_s(part)
            if self.soa_jitter_ms and part != "calibration":
                onsets_s += rng.uniform(-1, 1, len(markers)).cumsum() * self.soa_jitter_ms / 1000
            stimuli += zip(onsets_s.tolist(), markers, strict=True)
        return stimuli

    def for_background(self, duration_s: float) -> "Task":
        """Leave out the EOG calibration. By default, have as many trials as fit."""
        task = replace(self, has_calibration=False)
        parts = task._parts()
        n_fitting = int((duration_s - _REST_S * (len(parts) + 1)) / sum(map(task._soa_s, parts)))
        n_usual = min(_USUAL_TRIALS[part] for part in parts)
        return replace(
            task, n_trials=self.n_trials or max(min(n_fitting, n_usual), TRIALS_RANGE[0])
        )

    def _parts(self) -> list[str]:
        return [part for part in _PARTS[self.name] if self.has_calibration or part != "calibration"]

    def _soa_s(self, part: str) -> float:
        return self.soa_ms / 1000 if self.soa_ms and part != "calibration" else _SOA_S[part]


def _markers(
    part: str, n_trials: int, target_share: float | None, rng: np.random.Generator
) -> list[str]:
    if part == "calibration":
        return [protocol.CALIBRATION + cue for cue in _CUES]
    if part == "go-nogo":
        return [("go", "nogo")[index % 2] for index in rng.permutation(n_trials)]
    shares = (_RARE_SHARES[part] | ({"target": target_share} if target_share else {})).items()
    rare = [name for name, share in shares for _ in range(round(share * n_trials))][: n_trials // 2]
    # Each rare stimulus follows a standard of its own, so no two are neighbours.
    runs = [["standard", name] for name in rare] + [["standard"]] * (n_trials - 2 * len(rare))
    return [marker for index in rng.permutation(len(runs)) for marker in runs[index]]
