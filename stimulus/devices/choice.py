"""The choice of hardware. Importing this loads no driver."""

import os
import sys
from dataclasses import dataclass


@dataclass(frozen=True)
class DeviceOptions:
    sound_device: str | None = None
    sound_latency_ms: float | None = None
    screen: int | None = None
    """From 1; by default the main one."""
    screen_width_cm: float | None = None
    distance_cm: float | None = None
    photodiode: bool = False
    trigger_port: str | None = None
    trigger_baud: int | None = None
    windowed: bool = False
    leaves_main_screen: bool = False
    """The dashboard is on the main screen, so by default another one is taken."""


def has_display() -> bool:
    """Whether a window would be seen. Qt ends the process if it looks and finds none."""
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal")):
        return False
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, names))
