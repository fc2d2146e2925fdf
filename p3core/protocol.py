"""What the presenter, the recorder and the console say to each other over LSL.

These words are stored in recordings, so they never change meaning. A stimulus marker is its
condition's name; every other marker has one of the forms below.
"""

from typing import Any, Literal, TypeVar

from pydantic import Field, ValidationError

from p3core.errors import P3labError
from p3core.settings import AnalysisSettings, Settings

PRESENTER_STREAM = "p3lab-markers"
LOG_STREAM = "p3lab-log"
"""In recordings only: warnings, notes and the operator's commands."""

# The console publishes <prefix>-control, <prefix>-bands and <prefix>-trials.
CONSOLE_PREFIX = "p3lab"
CONTROL_SUFFIX = "-control"
BANDS_SUFFIX = "-bands"
TRIALS_SUFFIX = "-trials"

# From the presenter.
RESPONSE = "response"
TASK_START = "task/start"
TASK_END = "task/end"
TASK_ABORTED = "task/aborted"
TASK_PAUSED = "task/paused"
TASK_RESUMED = "task/resumed"
KEYBOARD_LOST = "task/keyboard-lost"  # The window sees no presses until KEYBOARD_BACK.
KEYBOARD_BACK = "task/keyboard-back"
BLOCK_START = "block/start/"  # + number, from 1
BLOCK_END = "block/end/"
PRACTICE = "practice/"  # + condition or RESPONSE; never analysed
FLAG = "flag/"  # + reason; stamped like the stimulus that it spoils
GATE = "gate/"  # + high, low, control or timeout; stamped like its stimulus
COUNT = "count/"  # + the number that the participant reported
CALIBRATION = "eog/"  # + up, down, left, right or blink

# From the console, on the control stream and in the log.
START = "control/start"
PAUSE = "control/pause"
RESUME = "control/resume"
STOP = "control/stop"
RUN_STATES = (START, PAUSE, RESUME, STOP)
GOAL_MET = "goal/met"
GOAL_UNMET = "goal/unmet"

# In the log only.
NOTE = "note/"  # + the operator's text
WARNING = "warning/"  # + the recorder's message
CHANNEL_BAD = "channel/bad/"  # + label
CHANNEL_GOOD = "channel/good/"

RESERVED_PREFIXES = (
    *("task/", "block/", PRACTICE, FLAG, GATE, COUNT),
    *("control/", "goal/", NOTE, WARNING, "channel/"),
)
"""No condition's name starts so."""

ANNOUNCEMENT_FIELD = "p3lab"
"""The child of a marker stream's `desc` that holds an `Announcement` as JSON."""


class Announcement(Settings):
    """What a marker stream says about the task, so that `record` and `analyze` need no flags."""

    format: Literal[1] = 1
    paradigm: str = ""
    seed: int | None = None
    n_trials: int | None = None
    """Stimuli planned, without practice and extra blocks."""
    analysis: AnalysisSettings = AnalysisSettings()


class RecordingHeader(Settings):
    """What the log stream's description says about how a recording was started."""

    format: Literal[1] = 1
    about: dict[str, str | int] = Field(default_factory=dict)
    """Subject, task and run, for a session."""
    analysis: dict[str, Any] = Field(default_factory=dict)
    """The `AnalysisSettings` that the user gave."""
    reading: dict[str, Any] = Field(default_factory=dict)
    """Amplifier, montage and unit, where the user gave them."""
    unix_minus_lsl_s: float = 0.0
    """Relates the recorder's LSL clock to the time of day."""


Message = TypeVar("Message", Announcement, RecordingHeader)


def parse_message(kind: type[Message], text: str) -> Message:
    try:
        return kind.model_validate_json(text)
    except ValidationError:
        raise P3labError(
            "A stream describes its task in a form that this version cannot read. Update p3lab."
        ) from None


def parse_announcement(text: str) -> Announcement:
    return parse_message(Announcement, text)


def announcement_in(description: str | None) -> Announcement | None:
    """Return the announcement that a file's free-text description holds, if it holds one."""
    is_ours = description and description.startswith('{"format"') and '"analysis"' in description
    return parse_announcement(description) if description and is_ours else None
