"""Templates from real studies, and real EEG with sham stimuli, for tests and benchmarks."""

import contextlib
import csv
import io
import json
import logging
import tempfile
from pathlib import Path
from unittest import mock

import mne
import numpy as np

from tests.support import run_here

SAMPLE = Path(__file__).parent / "formats" / "template-1.json"
"""From six simulated people: Fz, Cz and Pz, up to 800 ms."""
DIGITS = list("123456789")
MIDLINE = ["Fz", "Cz", "Pz"]

_CHILDREN = """
[trials]
conditions = { target = ["@digit"], standard = [1, 2, 3, 4, 5, 6, 7, 8, 9] }
min_trials = 1
[preprocessing]
epoch_ms = [-100, 996]
baseline_ms = [-100, 0]
"""
_MATCHING = """
[trials]
conditions = { match = ["S2_match"], other = ["S2_nomatch", "S1*"] }
[preprocessing]
epoch_ms = [0, 997]
baseline_ms = []
"""


@contextlib.contextmanager
def _quiet():
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(logging.NOTSET)


def _learned(folder, data, tables, participants=""):
    folder.mkdir()
    top = f"format = 1\nrecipe = 'template'\ndata = '{data}'\nparticipants = '{participants}'\n"
    (folder / "study.toml").write_text(top + "save_epochs = false" + tables, encoding="utf-8")
    with _quiet():
        run_here("study", "run", folder / "study.toml", "--jobs=1")
    return folder / "results" / "template" / "template.json"


def childrens_template(folder, data_folder, n_children=130):
    """Run the recipe on the first so many children's averages, and return the template's path."""
    data = data_folder / "children_averages"
    lines = (data / "participants.csv").read_text(encoding="utf-8").splitlines()
    table = folder.with_suffix(".csv")
    table.write_text("\n".join(lines[: n_children + 1]), encoding="utf-8")
    return _learned(folder, data, _CHILDREN, table)


def matching_template(folder, data_folder):
    """The same for another task: single trials of adults who match pictures, 61 channels."""
    return _learned(folder, data_folder / "uci_matching", _MATCHING)


def children(data_folder):
    """Return the continuous recordings' paths, each with the digit thought of."""
    folder = data_folder / "guess_the_number"
    rows = csv.DictReader((folder / "targets.csv").read_text(encoding="utf-8").splitlines())
    return {folder / row["file"]: row["digit"] for row in rows}


def midline_of(path):
    """Return a recording's Fz, Cz and Pz at 250 Hz."""
    raw = mne.io.read_raw(path, verbose="error")
    raw.rename_channels(lambda name: name.removeprefix("EEG "), verbose="error")
    raw = raw.pick(MIDLINE).load_data(verbose="error")
    return raw.resample(250, method="polyphase", verbose="error")


def with_sham_digits(raw, rng, *, is_spoilt=False, response_uv=None, target=""):
    """Show random digits about 1.5 s apart. `response_uv`, (3, n_times), follows the `target`.

    A spoilt recording gets a wandering drift, noise that grows threefold, and bursts of blinks.
    """
    sfreq, data_uv = raw.info["sfreq"], raw.get_data() * 1e6
    onsets_s = 2 + np.cumsum(rng.uniform(1.4, 1.6, round(raw.times[-1])))
    onsets_s = onsets_s[onsets_s < raw.times[-1] - 2]
    digits = rng.choice(DIGITS, len(onsets_s))
    if is_spoilt:
        data_uv *= np.linspace(1, 3, data_uv.shape[1])
        data_uv += np.cumsum(rng.normal(0.02, 1, data_uv.shape), axis=1)
        bursts_s = np.add.outer(rng.uniform(0, raw.times[-1], 8), [0, 0.9, 2.1, 3.5]).ravel()
        blinks = sum(np.exp(-0.5 * ((raw.times - at_s) / 0.08) ** 2) for at_s in bursts_s)
        data_uv += np.outer([200, 80, 40], blinks)
    for onset in np.round(onsets_s[digits == target] * sfreq).astype(int):
        data_uv[:, onset : onset + response_uv.shape[1]] += response_uv
    made = mne.io.RawArray(data_uv / 1e6, raw.info, verbose="error")
    return made.set_annotations(mne.Annotations(onsets_s, 0, digits))


def answers_for(recording, target, *flags):
    """Return the answers of `analyze` on a file or a Raw, with `target` and the nine candidates."""
    others = ",".join(digit for digit in DIGITS if digit != target)
    events = f"--event=target={target}", f"--event=standard={others}"
    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch("online.outputs.report.write_report"),
        mock.patch("online.answers.answers.measure_control", return_value=None),
        _quiet(),
    ):
        if not isinstance(path := recording, Path):
            recording.save(path := Path(name, "a_raw.fif"), buffer_size_sec=100, verbose="error")
        out = Path(name, "out")
        run_here("analyze", path, "--out", out, *events, "--candidates", ",".join(DIGITS), *flags)
        return json.loads((out / "summary.json").read_text(encoding="utf-8"))["answers"]
