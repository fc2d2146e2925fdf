"""What a pressed key is called, whatever the keyboard's layout."""

from collections.abc import Set

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent, QKeySequence

from p3core.errors import P3labError
from p3core.protocol import SIDED_KEYS
from stimulus.design.keys import usual_spelling

MOUSE_BUTTONS = {
    Qt.MouseButton.LeftButton: "mouse-left",
    Qt.MouseButton.RightButton: "mouse-right",
    Qt.MouseButton.MiddleButton: "mouse-middle",
}


def _places(rows: dict[int, str]) -> dict[int, str]:
    return {code: key for first, row in rows.items() for code, key in enumerate(row, first)}


# What a US keyboard has at each of the system's codes for a key's place.
_PC = _places({2: "1234567890-=", 16: "qwertyuiop[]", 30: "asdfghjkl;'`", 43: "\\zxcvbnm,./"})
_PC |= {29: "lctrl", 42: "lshift", 54: "rshift"}
# Qt marks Windows' extended keys with 0xE000, or in older versions with 0x100.
_WINDOWS = _PC | {0xE01D: "rctrl", 0x11D: "rctrl"}
_LINUX = {code + 8: key for code, key in (_PC | {97: "rctrl"}).items()}
_MAC = _places({0: "asdfhgzxcv", 11: "bqweryt123465=97-80]ou[ip", 37: "lj'k;\\,/nm.", 50: "`"})
_MAC |= {56: "lshift", 60: "rshift", 59: "lctrl", 62: "rctrl"}
# Where Cyrillic, Greek and Hebrew layouts put signs that a US keyboard has elsewhere.
_MOVED_SIGNS = {(".", "/"), (";", "q"), ("/", "q"), ("'", "w"), (",", "'"), (";", "`")}


def key_name(typed: str) -> str:
    """Return the one spelling of a key or mouse button that a paradigm names."""
    if (name := usual_spelling(typed)) in (*MOUSE_BUTTONS.values(), *SIDED_KEYS):
        return name
    sequence = QKeySequence(name)
    if sequence.count() != 1 or not sequence.toString() or "+" in sequence.toString()[:-1]:
        raise P3labError(
            f"'{typed}' in the paradigm's keys is no key. Use names such as space, return, "
            "left, a, 1 or mouse-left."
        )
    return _spelt(sequence)


def with_both_sides(keys: Set[str]) -> set[str]:
    return {*keys, *(sided for sided, key in SIDED_KEYS.items() if key in keys)}


def pressed_key(event: QKeyEvent, platform: str, named: Set[str]) -> str:
    """Return the name that the layout gives a key, or that of its place on a US keyboard.

    `named` holds the paradigm's keys. A Latin letter or a digit is always itself, so that z is
    the key with a Z on it in Germany too.
    """
    own = _spelt(QKeySequence(event.key()))
    if platform == "cocoa":  # It has no scan codes, and its virtual keys are places.
        place = _MAC.get(event.nativeVirtualKey())
    else:
        place = (_WINDOWS if platform == "windows" else _LINUX).get(event.nativeScanCode())
    if place is None:
        return own
    if place in SIDED_KEYS:
        tells_sides = any(SIDED_KEYS.get(key) == SIDED_KEYS[place] for key in named)
        return place if tells_sides else own
    if (own, place) in _MOVED_SIGNS and place in named:
        return place
    is_latin = own.isascii() and own.isalnum() and own != "unknown"
    is_french_comma = (own, place) == (",", "m")
    if own in named or is_latin or is_french_comma:
        return own
    return place if place in named or place.isdigit() else own


def _spelt(sequence: QKeySequence) -> str:
    name = sequence.toString().casefold()
    return {"enter": "return", "": "unknown"}.get(name, name)
