"""Marker time minus true onset, for real sound through PortAudio into a PulseAudio null sink.

The truth comes from the sink's monitor and from nothing that the presenter reports: see
tests/stimulus/null_sink.py. Other benchmarks reuse `null_sink`, `Monitor`, `present_tones` and
`errors_ms`.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import P3LAB, SCRATCH, keep_lsl_local, print_table
from tests.stimulus.null_sink import Monitor, null_sink

TARGET_SD_MS = 0.3
SOA_S = 0.3

# The peer stamps each tone with the start time that PsychPortAudio reports, as PsychoPy does.
PSYCHTOOLBOX = """
import sys
import numpy as np
from psychtoolbox import GetSecs, PsychPortAudio, WaitSecs
from pylsl import local_clock

n_tones, soa_s = int(sys.argv[1]), float(sys.argv[2])
# By default it suspends PulseAudio to reach the sound card directly, and the null sink with it.
PsychPortAudio("EngineTunables", [], [], [], 0)
number = next(d["DeviceIndex"] for d in PsychPortAudio("GetDevices") if d["DeviceName"] == "pulse")
device = PsychPortAudio("Open", number, 1, 1, 44100, 2, [], 0.02)
tone = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(2205) / 44100)
PsychPortAudio("FillBuffer", device, np.column_stack((tone, tone)))
PsychPortAudio("RunMode", device, 1)
due_s = GetSecs() + 2
for _ in range(n_tones):
    onset_s = PsychPortAudio("Start", device, 1, due_s, 1)
    print("onset", onset_s + min(-GetSecs() + local_clock() for _ in range(20)), flush=True)
    WaitSecs(0.15)
    PsychPortAudio("Stop", device, 1)
    due_s += soa_s
PsychPortAudio("Close")
"""


def tone_paradigm(n_tones, soa_s=SOA_S, more_toml=""):
    """Write a paradigm of abrupt tones, whose first sample is easy to find."""
    path = Path(tempfile.mkdtemp(dir=SCRATCH.name)) / "tones.toml"
    path.write_text(
        f"soa_ms = {1000 * soa_s}\n[stimuli.tone]\ncount = {n_tones}\ntone_hz = 1000\n"
        f"duration_ms = 50\nramp_ms = 0\n{more_toml}",
        encoding="utf-8",
    )
    return path


def present_tones(environment, paradigm, *flags):
    """Run `p3lab present`, and return the rows of its events.tsv.

    `lsl_time` is the marker's stamp. In a closed loop, the deciding sample's stamp is
    `lsl_time` minus `gate_delay`.
    """
    out = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    command = [*P3LAB, "present", paradigm, "--out", out, "--sound-device", "pulse", *flags]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    if result.returncode:
        raise RuntimeError(result.stderr)
    with (out / "events.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def errors_ms(markers_s, true_onsets_s):
    """Return each marker's time minus that of the nearest true onset."""
    differences_s = np.subtract.outer(np.asarray(markers_s, dtype=float), true_onsets_s)
    return 1000 * differences_s[np.arange(len(markers_s)), np.abs(differences_s).argmin(axis=1)]


def p3lab_errors_ms(environment, n_tones, *flags):
    """Return marker minus true onset for the unflagged tones, and how many were flagged."""
    with Monitor(environment) as monitor:
        rows = present_tones(environment, tone_paradigm(n_tones), *(flags or ["--no-wait"]))
    markers_s = [float(row["lsl_time"]) for row in rows if row["flag"] == "n/a"]
    return errors_ms(markers_s, monitor.onsets_s()), len(rows) - len(markers_s)


def psychtoolbox_errors_ms(environment, n_tones):
    """Return the peer's errors, or the reason why it did not run."""
    command = [sys.executable, "-c", PSYCHTOOLBOX, str(n_tones), str(SOA_S)]
    with Monitor(environment) as monitor:
        try:
            result = subprocess.run(
                command, env=environment, capture_output=True, text=True, timeout=30 + n_tones
            )
        except subprocess.TimeoutExpired:
            return "it hung"
    lines = result.stdout.splitlines()
    markers_s = [float(line.split()[1]) for line in lines if line.startswith("onset ")]
    if len(markers_s) < n_tones:
        complaints = [line for line in lines if "ERROR" in line] + result.stderr.splitlines()
        return " ".join(complaints[:1]) or f"exit code {result.returncode}"
    return errors_ms(markers_s, monitor.onsets_s())


def _row(name, errors, n_flagged, our_sd_ms, target):
    sd_ms = errors.std(ddof=1)
    figures = (errors.mean(), sd_ms, np.abs(errors - np.median(errors)).max(), sd_ms / our_sd_ms)
    return [name, len(errors), n_flagged, *(f"{figure:.3f}" for figure in figures), target]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_tones = 12 if parser.parse_args().quick else 200
    keep_lsl_local()
    with null_sink() as environment:
        ours, n_flagged = p3lab_errors_ms(environment, n_tones)
        theirs = psychtoolbox_errors_ms(environment, n_tones)
    sd_ms = ours.std(ddof=1)
    verdict = f"SD at most {TARGET_SD_MS} ms: {'met' if sd_ms <= TARGET_SD_MS else 'MISSED'}"
    rows = [_row("p3lab present", ours, n_flagged, sd_ms, verdict)]
    if isinstance(theirs, str):
        rows.append(["PsychPortAudio", *["n/a"] * 6, f"did not run: {theirs}"])
    else:
        rows.append(_row("PsychPortAudio", theirs, "n/a", sd_ms, ""))
    columns = ["", "tones", "flagged", "mean (ms)", "SD (ms)", "worst (ms)", "SD / ours", "target"]
    print_table("Marker time minus true sound onset", columns, rows)


if __name__ == "__main__":
    main()
