"""Reading what `record` and `analyze` wrote, with other libraries than ours."""

import csv
import json
import logging
import os
import re
import signal
import sys

import numpy as np
import pytest
import pyxdf

from tests.support import P3LAB, wait_until

AMPLIFIER = (sys.executable, "-m", "tests.faulty_amplifier")
EVENTS = ("--event", "target=target", "--event", "standard=standard")
SHORT_EPOCH = ("--epoch", -100, 520, "--highpass", 0, "--lowpass", 0)
OUTPUTS = ("trials.tsv", "summary.json", "average-ave.fif", "report.html")


def trials(folder):
    with (folder / "trials.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def streams(path, name):
    """Return the streams of that name, raw, as pyxdf reads them."""
    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    found, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    return [stream for stream in found if stream["info"]["name"] == [name]]


def counter(folder, name="amp"):
    parts = streams(folder / "recording.xdf", name)
    return np.concatenate([part["time_series"][:, 0] for part in parts]).astype(int)


def n_sent(amplifier):
    return int((re.findall(r"sent (\d+) at", amplifier.output) or [0])[-1])


def wait_for_samples(amplifier, count):
    wait_until(lambda: n_sent(amplifier) >= count, explain=lambda: amplifier.output)


def start_record(start, folder, *flags, **options):
    return start(*P3LAB, "record", "--headless", "--wait=60", "--out", folder, *flags, **options)


def interrupt(recorder):
    """Press Ctrl-C, which reaches the whole process group, and return the output."""
    os.killpg(recorder.process.pid, signal.SIGINT)
    return recorder.finish()


def assert_same_trials(folder, other):
    rows, other_rows = trials(folder), trials(other)
    assert len(rows) == len(other_rows) > 0
    for row, other_row in zip(rows, other_rows, strict=True):
        for column in ("trial_type", "accepted", "outcome"):
            assert row[column] == other_row[column]
        for column in ("onset", "response_time", "p3_uv", "delta_uv", "theta_uv", "beta_uv"):
            if "n/a" in (row[column], other_row[column]):
                assert row[column] == other_row[column]
            else:
                assert float(row[column]) == pytest.approx(float(other_row[column]), abs=0.001)


def assert_accepted_trials_are_right(folder, at_least):
    """The faulty amplifier's targets measure 10 µV at 300-500 ms; standards follow its end."""
    accepted = [row for row in trials(folder) if row["accepted"] == "true"]
    assert len(accepted) >= at_least
    for row in accepted:
        expected_uv = 10 if row["trial_type"] == "target" else -10
        assert float(row["p3_uv"]) == pytest.approx(expected_uv, abs=0.1), row
