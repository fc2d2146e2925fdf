"""What the presenter, the recorder and the console say to each other over LSL.

These words are stored in recordings, so they never change meaning. A stimulus marker is its
condition's name; every other marker has one of the forms below. New words go under a prefix
that is reserved already, so that no stored condition's name ever becomes one.
"""

from collections.abc import Mapping
from urllib.parse import parse_qsl, urlencode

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
TRIAL = "task/trial/"  # + fields (see `with_fields`); stamped like its stimulus, and sent first
KEY = "task/key/"  # + the key's name; stamped like its RESPONSE, and sent first
PART = "task/part/"  # + part/condition, at the onset of each part of a trial
BLANK = "task/blank/"  # + as for GATE: the gate opened, and on purpose nothing was presented
GATE_ARMED = "task/gate/"  # + fields level, low_uv, high_uv; holds until the next GATE or BLANK
REST_START = "task/rest/start/"  # + the step's name, such as eyes-closed
REST_END = "task/rest/end/"
TASK_HELD = "task/held"  # Like TASK_PAUSED, but because of HOLD or a lost console.
WAITING = "task/waiting/"  # + a key of WAITS; holds until the next such marker
BOOKKEEPING_PREFIXES = (TRIAL, KEY, GATE_ARMED, WAITING)
"""Markers that describe other events. Lists and plots of a recording's events leave them out."""

LOST = "lost"  # After FLAG: the trial's EEG or press was lost, and it is presented again.
COVERED = "covered"  # After FLAG: another window hid the picture, and it is presented again.
ANY_KEY = "any"  # As a trial's correct key: every response key is right.
NO_KEY = "none"  # As a trial's correct key: no press is right.
SIDED_KEYS = {"lshift": "shift", "rshift": "shift", "lctrl": "control", "rctrl": "control"}

WAITS = {
    "nothing": "",
    "recorder": "Waiting for the recorder.",
    "start": "Waiting for Start.",
    "warm-up": "Learning the participant's range for the gate.",
    "keyboard": "Waiting for the keyboard: click the participant's window.",
    "window": "The participant's window is covered. Move away what covers it.",
    "participant": "Waiting for the participant to read the text and press.",
    "count": "Waiting for the participant to type their count.",
    "break": "A break between blocks.",
    "resume": "Paused: waiting for Resume.",
    "eeg": "Held because the EEG stopped. Resume when it is back; lost trials come again.",
}

# From the console, on the control stream and in the log.
START = "control/start"
PAUSE = "control/pause"
RESUME = "control/resume"
STOP = "control/stop"
HOLD = "control/hold"  # Stamped with the last good EEG sample; RESUME presents later trials again.
RUN_STATES = (START, PAUSE, RESUME, STOP, HOLD)
AGAIN = "control/again/"  # + planned trials' numbers, with commas. Sent once, not repeated.
TAKE_KEYBOARD = "control/keyboard"  # The console is done with the keyboard. Sent once.
GOAL_MET = "goal/met"
GOAL_UNMET = "goal/unmet"

WARNING = "warning/"  # + a message: the recorder's in the log, the presenter's on its own stream

# In the log only.
NOTE = "note/"  # + the operator's text
CHANNEL_BAD = "channel/bad/"  # + label
CHANNEL_GOOD = "channel/good/"

RESERVED_PREFIXES = (
    *("task/", "block/", PRACTICE, FLAG, GATE, COUNT),
    *("control/", "goal/", NOTE, WARNING, "channel/"),
)
"""No condition's name starts so."""


def with_fields(prefix: str, fields: Mapping[str, object]) -> str:
    """Return a marker such as 'task/trial/n=7&block=1', without the fields that are None.

    It is ASCII with no comma, quote or space, so that it survives every export.
    """
    return prefix + urlencode({name: value for name, value in fields.items() if value is not None})


def fields_of(code: str, prefix: str) -> dict[str, str]:
    return dict(parse_qsl(code.removeprefix(prefix), keep_blank_values=True))
