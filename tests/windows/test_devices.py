"""Windows' sound driver, window and keyboard, where the computer has them."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

from stimulus.devices.sound import output_devices
from tests.stimulus.rig import BRIEF_ANALYSIS, Run, tones
from tests.support import wait_until

pytestmark = pytest.mark.real_time

RED_CIRCLE = f"""
self_paced = false
keys = ["space", "lshift", "rshift", "lctrl", "rctrl"]
soa_ms = 3000
lead_in_s = 0.5
[stimuli.target]
count = 20
shape = "circle"
colour = "#ff0000"
size_cm = 8
duration_ms = 2000
task = "press"
{BRIEF_ANALYSIS}
"""
SPACE, ESCAPE, LEFT_SHIFT, KEY_UP, CLOSE = 0x20, 0x1B, 0xA0, 2, 0x10


def press(key, scan_code=0):
    for flags in (0, KEY_UP):
        ctypes.windll.user32.keybd_event(key, scan_code & 0xFF, flags | (scan_code > 0xFF), 0)


def test_tones_play_through_wasapi_on_their_schedule(start, tmp_path):
    if not any("WASAPI" in name for name in output_devices().values()):
        assert "PULSE_SERVER" not in os.environ
        pytest.skip("this computer has no sound output")
    run = Run(start, tmp_path, tones(20, soa_ms=300)).listen()
    run.finish()
    assert "WASAPI" in run.facts["sound"]["device"]
    assert len(run.stamps("tone")) == 20
    assert np.median(np.diff(run.stamps("tone"))) == pytest.approx(0.3, abs=0.002)


def test_a_picture_is_shown_and_a_key_is_heard(start, tmp_path):
    environment = os.environ | {"QT_QPA_PLATFORM": "windows"}
    run = Run(start, tmp_path, RED_CIRCLE, "--screen-width-cm=50", env=environment).listen()

    def centre():
        picture = ImageGrab.grab().convert("RGB")
        return picture.getpixel((picture.width // 2 + 20, picture.height // 2 + 20))

    wait_until(lambda: centre() == (255, 0, 0), explain=lambda: run.child.output)
    press(SPACE)
    run.hear("response")
    sided = {"lshift": 0x2A, "rshift": 0x36, "lctrl": 0x1D, "rctrl": 0xE01D}
    for key, scan_code in enumerate(sided.values(), LEFT_SHIFT):
        press(key, scan_code)
    run.hear("response", 5)
    heard = [code.removeprefix("task/key/") for code, _ in run.heard() if "/key/" in code]
    assert heard == ["space", *sided]
    press(ESCAPE)
    run.hear("task/aborted")


def test_the_shortcut_opens_the_app_without_a_console(tmp_path):
    command = [Path(sys.executable).with_name("pythonw.exe"), "-m", "p3lab", "app"]
    environment = os.environ | {"QT_QPA_PLATFORM": "windows"}
    windows = ctypes.windll.user32
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as app:
        try:
            window = wait_until(
                lambda: app.poll() is not None or windows.FindWindowW(None, "p3lab")
            )
            assert app.poll() is None
            wait_until(lambda: windows.IsWindowVisible(window))
            windows.PostMessageW(window, CLOSE, 0, 0)
            assert app.wait(120) == 0
        finally:
            app.kill()
