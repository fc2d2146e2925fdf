"""Marker time minus true onset, for real sound through PortAudio into a PulseAudio null sink.

The truth comes from the sink's monitor and from nothing that the presenter reports: see
tests/stimulus/null_sink.py.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from scipy.stats import median_abs_deviation

from benchmarks.harness import P3LAB, SCRATCH, keep_lsl_local, print_table
from tests.stimulus.null_sink import Monitor, null_sink
from tests.stimulus.rig import read_rows, tones, write_paradigm
from tests.stimulus.virtual_screen import screenshot, virtual_screen
from tests.support import Background, run_p3lab, wait_until

TARGET_SD_MS = 0.3
SOA_S = 0.3

# The peer stamps each tone with the start time that PsychPortAudio reports.
# Its buffer is as long as ours.
PSYCHTOOLBOX = """
import sys
import numpy as np
from psychtoolbox import GetSecs, PsychPortAudio, WaitSecs
from pylsl import local_clock

n_tones, soa_s = int(sys.argv[1]), float(sys.argv[2])
# By default it suspends PulseAudio to reach the sound card directly, and the null sink with it.
PsychPortAudio("EngineTunables", [], [], [], 0)
number = next(d["DeviceIndex"] for d in PsychPortAudio("GetDevices") if d["DeviceName"] == "pulse")
device = PsychPortAudio("Open", number, 1, 1, 44100, 2, [], 0.1)
tone = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(2205) / 44100)
PsychPortAudio("FillBuffer", device, np.column_stack((tone, tone)))
PsychPortAudio("RunMode", device, 1)
due_s = GetSecs() + 2
for _ in range(n_tones):
    onset_s = PsychPortAudio("Start", device, 1, due_s, 1)
    print("onset", onset_s + min(-GetSecs() + local_clock() for _ in range(20)), flush=True)
    WaitSecs(0.1)
    PsychPortAudio("Stop", device, 1)
    due_s += soa_s
PsychPortAudio("Close")
"""


def scratch_folder():
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


def nearest(onsets_s, markers_s):
    """Return the true onset that belongs to each marker."""
    return onsets_s[np.abs(np.subtract.outer(markers_s, onsets_s)).argmin(axis=1)]


def p3lab_errors_ms(environment, n_tones, *flags):
    """Return marker minus true onset for the unflagged tones, and how many were flagged."""
    folder = scratch_folder()
    paradigm = write_paradigm(folder, abrupt(tones(n_tones, 1000 * SOA_S)))
    with Monitor(environment) as monitor:
        command = ("present", paradigm, "--out", folder, "--sound-device", "pulse", *flags)
        run_p3lab(*command, env=environment)
    rows = read_rows(folder / "events.tsv")
    markers_s = np.array([float(row["lsl_time"]) for row in rows if row["flag"] == "n/a"])
    return 1000 * (markers_s - nearest(monitor.onsets_s(), markers_s)), len(rows) - len(markers_s)


def abrupt(toml):
    """Take the tones' ramps away, so that their first sample is easy to find."""
    return toml.replace("tone_hz", "ramp_ms = 0\ntone_hz")


@contextmanager
def dashboard():
    """Run `p3lab record` with its window, on 128 simulated channels at 1 kHz."""
    with ExitStack() as stack:
        screen = stack.enter_context(virtual_screen(1366, 768))
        amplifier = Background(*P3LAB, "simulate", "amplifier", "--amplifier=egi", "--sfreq=1000")
        stack.callback(amplifier.kill_all)
        command = ("record", "--wait=60", "--out", scratch_folder())
        recorder = Background(*P3LAB, *command, env=os.environ | screen)
        stack.callback(recorder.kill_all)
        wait_until(lambda: screenshot(screen).any(), explain=lambda: recorder.output)
        yield
        if recorder.process.poll() is not None or "restarted" in recorder.output:
            raise RuntimeError(f"The dashboard did not run throughout:\n{recorder.output}")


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
    markers_s = np.array([float(line.split()[1]) for line in lines if line.startswith("onset ")])
    if len(markers_s) < n_tones:
        complaints = [line for line in lines if "ERROR" in line] + result.stderr.splitlines()
        return " ".join(complaints[:1]) or f"exit code {result.returncode}"
    return 1000 * (markers_s - nearest(monitor.onsets_s(), markers_s))


def _row(name, errors_ms, n_flagged, first_sd_ms):
    sd_ms, worst_ms = errors_ms.std(ddof=1), np.abs(errors_ms - np.median(errors_ms)).max()
    # The peer flags nothing, so only an SD that ignores outliers treats both alike.
    robust_sd_ms = median_abs_deviation(errors_ms, scale="normal")
    values = (errors_ms.mean(), sd_ms, robust_sd_ms, worst_ms, sd_ms / first_sd_ms)
    figures = (f"{value:.3f}" for value in values)
    return [name, len(errors_ms), n_flagged, *figures, "met" if sd_ms <= TARGET_SD_MS else "MISSED"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_tones = 20 if parser.parse_args().quick else 200
    keep_lsl_local()
    with null_sink() as environment:
        alone = p3lab_errors_ms(environment, n_tones, "--no-wait")
        with dashboard():
            loaded = p3lab_errors_ms(environment, n_tones)
        theirs = psychtoolbox_errors_ms(environment, n_tones)
    sd_ms = alone[0].std(ddof=1)
    rows = [
        _row("p3lab present", *alone, sd_ms),
        _row("p3lab present, beside the dashboard (128 channels, 1 kHz)", *loaded, sd_ms),
    ]
    if isinstance(theirs, str):
        rows.append(["PsychPortAudio", *["n/a"] * 7, f"did not run: {theirs}"])
    else:
        rows.append(_row("PsychPortAudio", theirs, "n/a", sd_ms))
    columns = ["", "tones", "flagged", "mean (ms)", "SD (ms)", "SD from MAD (ms)", "worst (ms)"]
    columns += ["SD / first row", f"SD ≤ {TARGET_SD_MS} ms"]
    print_table("Marker time minus true sound onset", columns, rows)


if __name__ == "__main__":
    main()
