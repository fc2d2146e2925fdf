"""Keys under any layout: real ones on a virtual screen, and each system's codes."""

import os
import subprocess

import pytest
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QKeyEvent

from p3core import protocol
from p3core.trials.behaviour import outcome_of
from stimulus.devices.keyboard import pressed_key
from tests.stimulus.rig import BRIEF_ANALYSIS
from tests.stimulus.virtual_screen import xdotool
from tests.support import need_programs, wait_until

# Scan codes of Windows, key codes of X11, and kVK_ constants of macOS.
CODES = {
    "f": (0x21, 41, 0x03),
    "j": (0x24, 44, 0x26),
    "m": (0x32, 58, 0x2E),
    "q": (0x10, 24, 0x0C),
    "z": (0x2C, 52, 0x06),
    "2": (0x03, 11, 0x13),
    ".": (0x34, 60, 0x2F),
    "/": (0x35, 61, 0x2C),
    "lshift": (0x2A, 50, 0x38),
    "rshift": (0x36, 62, 0x3C),
    "rctrl": (0xE01D, 105, 0x3E),
}


@pytest.mark.parametrize("platform", ["windows", "xcb", "cocoa"])
@pytest.mark.parametrize(
    ("place", "gives", "named", "name"),
    [
        ("f", "А", "f j", "f"),
        ("j", "Ξ", "f j", "j"),
        ("f", "А", "а о", "а"),
        ("q", ";", "q", "q"),
        ("z", "Y", "z", "y"),
        ("m", ",", "m", ","),
        ("2", "É", "", "2"),
        ("/", ".", ". /", "/"),
        (".", "Ю", ". /", "."),
        ("lshift", Qt.Key.Key_Shift, "lshift", "lshift"),
        ("rshift", Qt.Key.Key_Shift, "lshift", "rshift"),
        ("rshift", Qt.Key.Key_Shift, "shift", "shift"),
        ("rshift", Qt.Key.Key_Shift, "", "shift"),
        ("rctrl", Qt.Key.Key_Control, "lctrl rctrl", "rctrl"),
    ],
)
def test_a_key_has_one_name_on_every_system(platform, place, gives, named, name):
    code = CODES[place][["windows", "xcb", "cocoa"].index(platform)]
    scan_code, virtual_key = (1, code) if platform == "cocoa" else (code, 0)
    key = ord(gives) if isinstance(gives, str) else gives
    modifiers = Qt.KeyboardModifier.NoModifier
    event = QKeyEvent(QEvent.Type.KeyPress, key, modifiers, scan_code, virtual_key, 0)
    assert pressed_key(event, platform, set(named.split())) == name


def test_the_other_shift_is_wrong_only_where_a_side_is_asked_for():
    outcomes = [
        outcome_of(True, True, correct, "rshift") for correct in ("lshift", "rshift", "shift")
    ]
    assert outcomes == ["wrong_key", "hit", "hit"]


@pytest.mark.real_time
def test_real_keys_under_other_layouts(present, screen):
    need_programs("setxkbmap")
    keys = ["lshift", "rshift", "rctrl", "f", "j", "q", ".", "/"]
    toml = (
        f"soa_ms = 300\nlead_in_s = 0\nself_paced = false\nkeys = {keys}\n"
        "stimuli.go = {count = 900, key = 'lshift', text = 'X', size_cm = 2, duration_ms = 100}\n"
    )
    run = present(toml + BRIEF_ANALYSIS, env=os.environ | screen).listen()
    run.hear("go")

    def pressed():
        codes = (code for code, _ in run.heard() if code.startswith(protocol.KEY))
        return [code.removeprefix(protocol.KEY) for code in codes]

    for n_done, layout in enumerate(["us", "ru", "gr", "il"]):
        subprocess.run(["setxkbmap", layout], env=os.environ | screen, check=True)
        xdotool(screen, "key", *(CODES[key][1] for key in keys))
        wait_until(lambda n=n_done: len(pressed()) >= (n + 1) * len(keys), explain=pressed)
        assert pressed()[n_done * len(keys) :] == keys, layout
    xdotool(screen, "key", "Escape")
    run.finish(exit_code=130)
