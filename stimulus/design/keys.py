"""The names of keys, as people and PsychoPy spell them and as the window reports them."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from p3core import protocol

ABORT_KEY = "esc"
PAUSE_KEYS = ("f9", "pause")

_NAMED = {
    *("space", "return", "tab", "backspace", "left", "right", "up", "down", "home", "end"),
    *("pgup", "pgdown", "ins", "del", "shift", "control", "alt", ABORT_KEY, *PAUSE_KEYS),
    *("mouse-left", "mouse-right", "mouse-middle", protocol.ANY_KEY, protocol.NO_KEY),
    *(f"f{number}" for number in range(1, 25)),
    *protocol.SIDED_KEYS,
}
_SPELLINGS = {
    "enter": "return", "spacebar": "space", "escape": ABORT_KEY, "pageup": "pgup",
    "pagedown": "pgdown", "insert": "ins", "delete": "del", "ctrl": "control",
    "lcontrol": "lctrl", "rcontrol": "rctrl", "comma": ",",
    "period": ".", "slash": "/", "semicolon": ";", "minus": "-", "equal": "=",
    **{f"num_{digit}": str(digit) for digit in range(10)},
}  # fmt: skip


def usual_spelling(typed: object) -> str:
    name = str(typed).strip().casefold()
    return _SPELLINGS.get(name, name or "space")


def either_side(key: str) -> str:
    return protocol.SIDED_KEYS.get(key, key)


def _checked(typed: Any) -> str:
    name = usual_spelling(typed)
    if name in (ABORT_KEY, *PAUSE_KEYS):
        raise ValueError(f"'{typed}' aborts or pauses the task. Choose another key.")
    if len(name) > 1 and name not in _NAMED:
        raise ValueError(
            f"'{typed}' is no key. Give one name such as space, return, left, a, 1 or mouse-left."
        )
    return name


Key = Annotated[str, BeforeValidator(_checked)]
