"""Ending a command that streams until it is told to stop."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """Return an event that Ctrl-C, or the system's request to end, sets."""
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())
    return stop
