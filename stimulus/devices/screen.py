"""The participant's screen: true sizes, whole frames, and onsets stamped at the swap."""

import logging
import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import psutil
from pylsl import local_clock
from PySide6.QtCore import QPoint, QRect, Qt, QtMsgType, qInstallMessageHandler
from PySide6.QtGui import QGuiApplication, QScreen

from p3core.errors import P3labError
from stimulus.design.items import Item
from stimulus.design.paradigm import Paradigm
from stimulus.devices.choice import DeviceOptions
from stimulus.devices.drawing import Monitor, Picture, Scene, paint, render_stimulus
from stimulus.devices.keyboard import key_name, with_both_sides
from stimulus.devices.window import Press, Surface

logger = logging.getLogger(__name__)

_USUAL_RATES_HZ = (60, 75, 100, 120, 144, 165, 240)
_OPEN_TIMEOUT_S = 30
_WINDOWED_FRACTION = 0.8
_MEMORY_SHARE = 0.7


def vsync_period_s(swaps_s: Sequence[float], stated_hz: float) -> float | None:
    """Return the frame period if back-to-back swaps kept the monitor's pace, else None."""
    intervals_s = np.diff(swaps_s)
    on_pace = np.abs(intervals_s * stated_hz - 1) < 0.1
    return float(intervals_s[on_pace].mean()) if on_pace.mean() >= 0.8 else None


def nominal_hz(stated_hz: float) -> int:
    """Return the rate that a monitor is sold at. Windows states 59.94 Hz as 59."""
    return next((hz for hz in _USUAL_RATES_HZ if 0 <= hz - stated_hz <= 1), round(stated_hz))


def n_frames(duration_s: float, rate_hz: int) -> int:
    """Return the nearest number of frames at the nominal rate, with halves rounded up.

    By a measured rate, 75 ms at about 60 Hz would be 4 frames for one participant and 5 for
    the next.
    """
    return max(math.floor(duration_s * rate_hz + 0.5 + 1e-9), 1)


def describe_screens() -> list[str]:
    return [
        f"{number}: {screen.name()}, {_width_px(screen)} px and "
        f"{screen.physicalSize().width() / 10:.1f} cm wide, {screen.refreshRate():.0f} Hz"
        for number, screen in enumerate(all_screens(), 1)
    ]


def _on_qt_message(kind: QtMsgType, _context: object, message: str) -> None:
    logger.debug("Qt: %s", message)
    if kind == QtMsgType.QtFatalMsg:
        logger.error(
            "No window could be opened (%s). Check the display; on Debian or Ubuntu install "
            "libxcb-cursor0.",
            message.split(".")[0],
        )
        os._exit(1)  # Qt aborts the process as soon as this function returns.


def start_qt(*arguments: str) -> None:
    if QGuiApplication.instance() is None:
        qInstallMessageHandler(_on_qt_message)
        QGuiApplication(["p3lab", *arguments])


def all_screens() -> list[QScreen]:
    start_qt()
    return QGuiApplication.screens()


def _width_px(screen: QScreen) -> int:
    return round(screen.geometry().width() * screen.devicePixelRatio())


def _px_per_cm(screen: QScreen, width_cm: float | None, matters: bool) -> float:
    if width_cm is None:
        width_cm = screen.physicalSize().width() / 10 or 50
        if matters:
            logger.warning(
                "Sizes assume that the screen is %.1f cm wide, as the system says. Measure it, "
                "and pass --screen-width-cm.",
                width_cm,
            )
    return _width_px(screen) / width_cm


class Screen:
    def __init__(self, paradigm: Paradigm, stimuli: Sequence[Item], options: DeviceOptions) -> None:
        screens = all_screens()
        if (options.screen or 1) > len(screens):
            raise P3labError(
                f"There is no screen {options.screen}. Give --screen one of these numbers: "
                f"{'; '.join(describe_screens())}."
            )
        usual = len(screens) if options.leaves_main_screen else 1
        screen = screens[(options.screen or usual) - 1]
        named_keys = {key_name(key) for key in paradigm.keys} | paradigm.correct_keys
        self.response_keys = with_both_sides(named_keys) if paradigm.keys else set()
        self._display = paradigm.display
        self._has_patch = options.photodiode
        self._scene: Scene = None
        self._prepared: list[Scene] = []
        self._surface = Surface(screen, paradigm.needs_screen, named_keys)
        self._open(screen, options.windowed)
        px_per_cm = _px_per_cm(screen, options.screen_width_cm, paradigm.needs_screen)
        self._monitor = Monitor(self._surface.size_px, px_per_cm, options.distance_cm)
        self._pictures: dict[Item, Picture] = {}
        self._render([item for item in stimuli if not item.is_sound], paradigm)
        self.looks_for_cover = bool(self._pictures)
        self._swapped_s = 0.0
        self._rate_hz = nominal_hz(screen.refreshRate() or 60)
        self.frame_s = 1 / self._rate_hz
        self.is_vsynced = False
        self.swap_lead_s = 0.0
        """How long before a picture is due its swap must be asked for."""
        if self._pictures:
            self._measure_frames()
            self._report_rounding()

    @property
    def has_focus(self) -> bool:
        return self._surface.isActive()

    def is_covered(self, item: Item | None = None) -> bool:
        """Whether another window hides a corner or the middle of the picture, or of the screen."""
        size = self._monitor.size
        area = self._pictures[item].place(size) if item else QRect(QPoint(), size)
        corners = (area.topLeft(), area.topRight(), area.bottomLeft(), area.bottomRight())
        points = (area.center(), *(corners if item else ()))
        return self.looks_for_cover and self._surface.is_covered(points)

    def come_forward(self) -> None:
        self._surface.come_forward()

    def facts(self) -> dict[str, Any]:
        return {
            "size_px": self._monitor.size.toTuple(),
            "px_per_cm": self._monitor.px_per_cm,
            "distance_cm": self._monitor.distance_cm,
            "refresh_hz": 1 / self.frame_s,
            "vsync": self.is_vsynced,
        }

    def in_whole_frames(self, duration_s: float) -> float:
        return n_frames(duration_s, self._rate_hz) * self.frame_s

    def on_a_frame(self, time_s: float) -> float:
        """Return the nearest time at which a picture can appear."""
        n_ahead = round((time_s - self._swapped_s) / self.frame_s)
        return self._swapped_s + n_ahead * self.frame_s if self.is_vsynced else time_s

    def poll(self) -> list[Press]:
        """Return the presses since the last call, and keep the window alive."""
        QGuiApplication.processEvents()
        self._surface.insist_on_focus()
        if self._surface.needs_repaint and not self._prepared:
            self._paint(self._scene)
            self._surface.swap()
        presses, self._surface.presses = self._surface.presses, []
        return [p for p in presses if not p.gave_focus or p.key in self.response_keys]

    def prepare(self, content: Item | str | None) -> None:
        """Draw a stimulus, a message or the fixation mark, but do not show it yet."""
        self._prepared = [self._pictures[content] if isinstance(content, Item) else content]
        self._paint(self._prepared[0])

    def swap(self) -> float:
        self._scene = self._prepared.pop()
        self._swapped_s = self._surface.swap()
        return self._swapped_s

    def close(self) -> None:
        self._surface.destroy()

    def _render(self, items: Sequence[Item], paradigm: Paradigm) -> None:
        """Draw every picture before the first trial, so that none is read from the disk later."""
        spare_bytes = psutil.virtual_memory().available * _MEMORY_SHARE
        for item in items:
            picture = render_stimulus(
                item, self._monitor, paradigm.folder, self._display.background
            )
            self._pictures[item] = picture
            spare_bytes -= picture.image.sizeInBytes()
            if spare_bytes < 0:
                raise P3labError(
                    f"The free memory holds only {len(self._pictures)} of this run's {len(items)} "
                    "pictures. Show them smaller, close other programs, or split the task."
                )
            QGuiApplication.processEvents()  # Or else the system calls the window hung.

    def _paint(self, scene: Scene) -> None:
        self._monitor = replace(self._monitor, size=self._surface.size_px)
        with self._surface.painting() as painter:
            paint(painter, scene, self._display, self._monitor, self._has_patch)

    def _open(self, screen: QScreen, is_windowed: bool) -> None:
        surface, area = self._surface, screen.geometry()
        surface.setTitle("p3lab stimulus")
        if is_windowed:
            window = QRect(area.topLeft(), area.size() * _WINDOWED_FRACTION)
            window.moveCenter(area.center())
            surface.setGeometry(window)
            surface.show()
        else:
            surface.setGeometry(area)
            surface.setCursor(Qt.CursorShape.BlankCursor)
            surface.showFullScreen()
        deadline_s = local_clock() + _OPEN_TIMEOUT_S
        while not surface.isExposed():
            if local_clock() > deadline_s:
                raise P3labError("The stimulus window did not appear. Unlock or wake the screen.")
            QGuiApplication.processEvents()
            time.sleep(0.01)
        surface.requestActivate()

    def _report_rounding(self) -> None:
        for asked_ms in sorted({stimulus.duration_ms for stimulus in self._pictures}):
            shown_ms = 1000 * self.in_whole_frames(asked_ms / 1000)
            if abs(shown_ms - asked_ms) > 1:
                logger.info(
                    "In whole frames at %.0f Hz, %g ms becomes %.1f ms.",
                    *(self._rate_hz, asked_ms, shown_ms),
                )

    def _measure_frames(self) -> None:
        swaps_s, took_s = [], []
        for _ in range(self._rate_hz):
            self.poll()
            self.prepare(None)
            asked_s = local_clock()
            swaps_s.append(self.swap())
            took_s.append(swaps_s[-1] - asked_s)
        # The first swaps fall while the system still animates the window's opening.
        period_s = vsync_period_s(swaps_s[len(swaps_s) // 3 :], self._rate_hz)
        if period_s and self._surface.has_opengl:
            self.is_vsynced, self.frame_s, self.swap_lead_s = True, period_s, 0.75 * period_s
            return
        self.swap_lead_s = float(np.median(took_s))
        logger.warning(
            "Swaps do not keep pace with the monitor (no vsync), so an onset may be off by a frame "
            "or more. Turn vsync on in the graphics driver, and check with p3lab timing."
        )
