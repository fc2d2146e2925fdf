"""The window itself: it swaps buffers on demand, and stamps keys and clicks."""

import ctypes
import sys
from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager
from dataclasses import dataclass

from pylsl import local_clock
from PySide6.QtCore import QEvent, QPoint, QRect, QSize, Qt
from PySide6.QtGui import (
    QBackingStore,
    QGuiApplication,
    QKeyEvent,
    QMouseEvent,
    QOpenGLContext,
    QPainter,
    QScreen,
    QSurface,
    QSurfaceFormat,
    QWindow,
)
from PySide6.QtOpenGL import QOpenGLPaintDevice

from stimulus.design.keys import ABORT_KEY
from stimulus.devices.keyboard import MOUSE_BUTTONS, pressed_key

_GL_COLOR_BUFFER_BIT = 0x4000
# Some systems give a window the focus before it gets the click that did so.
_FOCUS_TO_CLICK_S = 0.2
_ASKING_AGAIN_S = (0.01, 0.05, 0.25)
# Elsewhere Qt looks only among its own windows for the one at a point.
_SEE_OTHER_WINDOWS = ("xcb", "windows")


@dataclass(frozen=True)
class Press:
    key: str
    time_s: float
    gave_focus: bool = False
    """A click that brought the window to the front."""


class Surface(QWindow):
    """Uses OpenGL, whose swap waits for the monitor, where it is wanted and available."""

    def __init__(self, screen: QScreen, wants_opengl: bool, named_keys: Set[str]) -> None:
        super().__init__(screen)
        self._named_keys = named_keys
        self.presses: list[Press] = []
        self.needs_repaint = False
        self._focused_s = 0.0
        self._asks_at_s: list[float] = []
        self._context = None
        if wants_opengl:
            surface_format = QSurfaceFormat()
            surface_format.setSwapBehavior(QSurfaceFormat.SwapBehavior.DoubleBuffer)
            surface_format.setSwapInterval(1)
            context = QOpenGLContext()
            context.setFormat(surface_format)
            context.setScreen(screen)
            if context.create():
                self._context = context
                self.setSurfaceType(QSurface.SurfaceType.OpenGLSurface)
                self.setFormat(surface_format)
        self._store = QBackingStore(self)

    @property
    def has_opengl(self) -> bool:
        return self._context is not None

    @property
    def size_px(self) -> QSize:
        return self.size() * self.devicePixelRatio()

    def is_covered(self, points_px: Iterable[QPoint]) -> bool:
        """Whether the window is minimised, or another one lies over any of these points."""
        if not self.isExposed():
            return True
        if QGuiApplication.platformName() not in _SEE_OTHER_WINDOWS:
            return False
        places = (self.mapToGlobal(point / self.devicePixelRatio()) for point in points_px)
        return any(QGuiApplication.topLevelAt(place) is not self for place in places)

    def come_forward(self) -> None:
        """Come to the front, and take the keyboard."""
        self.setWindowStates(self.windowStates() & ~Qt.WindowState.WindowMinimized)
        self.raise_()
        if sys.platform == "win32":
            # Windows only lets a program take the front if it shares the front one's input.
            user = ctypes.WinDLL("user32")
            user.GetForegroundWindow.restype = ctypes.c_void_p
            front = ctypes.c_void_p(user.GetForegroundWindow())
            if not user.IsHungAppWindow(front):
                own = ctypes.WinDLL("kernel32").GetCurrentThreadId()
                threads = (own, user.GetWindowThreadProcessId(front, None))
                user.AttachThreadInput(*threads, True)
                user.SetForegroundWindow(ctypes.c_void_p(self.winId()))
                user.AttachThreadInput(*threads, False)
        # X11 refuses a request that is stamped before the last change of focus. Qt stamps it
        # with its latest event's time, so one is caused here, and the request is repeated.
        self.setTitle(self.title())
        self._asks_at_s = [local_clock() + delay_s for delay_s in _ASKING_AGAIN_S]
        self.requestActivate()

    def insist_on_focus(self) -> None:
        if self._asks_at_s and local_clock() > self._asks_at_s[0]:
            self._asks_at_s = [] if self.isActive() else self._asks_at_s[1:]
            if not self.isActive():
                self.requestActivate()

    @contextmanager
    def painting(self) -> Iterator[QPainter]:
        """Paint the hidden buffer, in the monitor's own pixels."""
        if self._context:
            self._context.makeCurrent(self)
            device = QOpenGLPaintDevice(self.size_px)
            with QPainter(device) as painter:
                yield painter
            self._context.functions().glFinish()
            return
        self._store.resize(self.size())
        self._store.beginPaint(QRect(QPoint(), self.size()))
        with QPainter(self._store.paintDevice()) as painter:
            painter.scale(1 / self.devicePixelRatio(), 1 / self.devicePixelRatio())
            yield painter
        self._store.endPaint()

    def swap(self) -> float:
        """Show the hidden buffer, and return when that happened on the LSL clock."""
        if self._context:
            self._context.swapBuffers(self)
            # Drivers queue a swap. Finishing a write to the new hidden buffer waits for it.
            self._context.makeCurrent(self)
            self._context.functions().glClear(_GL_COLOR_BUFFER_BIT)
            self._context.functions().glFinish()
        else:
            self._store.flush(QRect(QPoint(), self.size()))
        self.needs_repaint = False
        return local_clock()

    def event(self, event: QEvent) -> bool:
        now_s = local_clock()
        kind = event.type()
        if kind == QEvent.Type.KeyPress and isinstance(event, QKeyEvent):
            if not event.isAutoRepeat():
                key = pressed_key(event, QGuiApplication.platformName(), self._named_keys)
                self.presses.append(Press(key, now_s))
        elif kind == QEvent.Type.MouseButtonPress and isinstance(event, QMouseEvent):
            gave_focus = not self.isActive() or now_s - self._focused_s < _FOCUS_TO_CLICK_S
            button = MOUSE_BUTTONS.get(event.button(), "mouse")
            self.presses.append(Press(button, now_s, gave_focus))
            if not self.isActive():
                self.requestActivate()  # Without a window manager, nothing else does.
        elif kind == QEvent.Type.FocusIn:
            self._focused_s = now_s
        elif kind == QEvent.Type.Close:
            self.presses.append(Press(ABORT_KEY, now_s))
            event.ignore()
            return True
        elif kind in (QEvent.Type.Expose, QEvent.Type.Resize):
            self.needs_repaint = True
        return super().event(event)
