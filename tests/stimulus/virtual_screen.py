"""A private X server, whose keys can be pressed and whose pixels can be read."""

import os
import subprocess
from contextlib import contextmanager

import numpy as np
from PIL import ImageGrab


@contextmanager
def virtual_screen(width_px=1200, height_px=750):
    """Yield the environment variables that put windows on it."""
    server = subprocess.Popen(
        [
            *("Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"),
            *("-screen", "0", f"{width_px}x{height_px}x24"),
        ],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    try:
        yield {"DISPLAY": f":{int(server.stdout.readline())}", "QT_QPA_PLATFORM": "xcb"}
    finally:
        server.terminate()
        server.communicate()


def xdotool(screen, *arguments):
    command = ["xdotool", *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | screen, text=True).strip()


def screenshot(screen):
    """Return (height, width, 3) bytes."""
    return np.asarray(ImageGrab.grab(xdisplay=screen["DISPLAY"]).convert("RGB"))
