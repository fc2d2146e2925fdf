"""Keeps LSL on this computer, and each test process's streams apart from the others'."""

import hashlib
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import DATA_FOLDER, Background, cannot_run, loopback_config

_SCRATCH = tempfile.TemporaryDirectory(prefix="p3lab-tests-")
os.environ["LSLAPICFG"] = str(loopback_config(Path(_SCRATCH.name)))
os.environ["P3LAB_SETUP"] = str(Path(_SCRATCH.name) / "setup.toml")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["MPLBACKEND"] = "Agg"
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["PYTEST_QT_API"] = "pyside6"

# All tests share one build of the head model, apart from the user's own cache.
_BUILDERS = sorted((Path(__file__).parents[1] / "offline" / "head").glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _BUILDERS)).hexdigest()[:12]
os.environ.setdefault("P3LAB_CACHE", str(Path(tempfile.gettempdir()) / f"p3lab-head-{_DIGEST}"))

collect_ignore = [] if sys.platform == "win32" else ["windows"]
# pytest-qt would end the whole run where a system library of Qt's is missing.
try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError:
    if os.environ.get("P3LAB_TEST_EVERYTHING"):
        raise
    collect_ignore += ["online/dashboard", "stimulus/devices/test_screen.py"]
    collect_ignore += ["stimulus/devices/test_keyboard.py"]
else:
    pytest_plugins = ["pytestqt.plugin"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow and real-time tests too")


def pytest_collection_modifyitems(config, items):
    # A test that is asked for by its file or name is always run.
    is_whole_suite = config.args_source is config.ArgsSource.TESTPATHS
    if is_whole_suite and not config.getoption("--slow"):
        slow = {x for x in items if any(map(x.get_closest_marker, ("slow", "real_time")))}
        config.hook.pytest_deselected(items=list(slow))
        items[:] = [item for item in items if item not in slow]
    # Started last, such a test would keep the run waiting while the other workers are idle.
    items.sort(key=lambda item: not item.get_closest_marker("real_time"))


def pytest_unconfigure():
    _SCRATCH.cleanup()


class _DataFolder(type(Path())):
    def __truediv__(self, name):
        if not Path(self, Path(name).parts[0]).exists():
            cannot_run(f"no real EEG at {Path(self, name)}")
        return Path(self, name)


@pytest.fixture(scope="session")
def data_folder():
    """The public EEG recordings, which are not part of the project."""
    if not DATA_FOLDER.is_dir():
        cannot_run(f"no real EEG at {DATA_FOLDER}; run python -m tests.public_data")
    return _DataFolder(DATA_FOLDER)


@pytest.fixture
def start():
    """Start background processes that are killed when the test ends."""
    started = []

    def start(*command, **options):
        started.append(Background(*command, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill_all()
