"""The command line's frame, and the public Python API."""

import subprocess
import sys

import pytest

import p3lab
from tests.support import refusal, run_p3lab

COMMANDS = "demo streams record present session simulate replay bridge timing info analyze study"


def test_help_lists_the_commands_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "p3lab", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"\n  {name} " in result.stdout for name in [*COMMANDS.split(), "export"])
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"mne", "PySide6", "pyqtgraph", "pylsl", "mne_lsl", "scipy", "pandas"}


def test_the_version():
    assert run_p3lab("--version").stdout == f"p3lab {p3lab.__version__}\n"


def test_a_wrong_path_gets_one_line(tmp_path):
    message = refusal("analyze", tmp_path / "nö such.vhdr", "--out", tmp_path / "out")
    assert message.startswith("Error: ")
    assert "nö such.vhdr" in message
    assert message.count("\n") == 1


@pytest.mark.parametrize("name", p3lab.__all__)
def test_each_public_name_loads_and_is_documented(name):
    assert getattr(p3lab, name).__name__ == name
    assert getattr(p3lab, name).__doc__
