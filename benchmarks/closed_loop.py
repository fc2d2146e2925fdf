"""The closed loop on the simulator: its delay, and alpha at the true onset of real sound.

`p3lab session` gates tones on alpha and plays them into a PulseAudio null sink. Onsets come from
the sink's monitor, and alpha is computed anew from the recording without p3lab's code.
"""

import argparse
from contextlib import ExitStack

import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.audio_timing import abrupt, nearest, scratch_folder
from benchmarks.harness import P3LAB, keep_lsl_local, print_table
from tests.stimulus.alpha_oracle import alpha_before_uv
from tests.stimulus.null_sink import Monitor, null_sink
from tests.stimulus.rig import read_rows, tones, write_paradigm
from tests.support import Background, run_p3lab

SOA_MS = 600


def run_session(n_trials):
    """Return the recording, the unflagged rows of events.tsv, and their true onsets."""
    folder = scratch_folder()
    toml = abrupt(tones(n_trials, SOA_MS, tables='[gate]\nband = "alpha"'))
    flags = ("--subject=1", "--seed=1", "--headless", "--sound-device=pulse", "--wait=60")
    with ExitStack() as stack:
        environment = stack.enter_context(null_sink())
        monitor = stack.enter_context(Monitor(environment))
        stack.callback(Background(*P3LAB, "simulate", "amplifier").kill_all)
        command = ("session", write_paradigm(folder, toml), "--out", folder, *flags)
        run_p3lab(*command, "--ignore-checks", env=environment, timeout=900)
    [recording] = folder.rglob("recording.xdf")
    rows = [row for row in read_rows(recording.with_name("events.tsv")) if row["flag"] == "n/a"]
    return recording, rows, nearest(monitor.onsets_s(), _column(rows, "lsl_time"))


def _column(rows, name):
    return np.array([float(row[name].replace("n/a", "nan")) for row in rows])


def print_delays(rows, onsets_s):
    to_marker_s = _column(rows, "gate_delay")
    delays_s = {
        "to the DAC time (the marker)": to_marker_s,
        "to the sound on the sink's monitor": to_marker_s + onsets_s - _column(rows, "lsl_time"),
    }
    print_table(
        "Closed loop: delay from the deciding EEG sample",
        ["", "trials", "median (ms)", "95th percentile (ms)", "longest (ms)"],
        [
            [name, np.isfinite(s).sum(), *np.round(1000 * np.nanpercentile(s, (50, 95, 100)), 1)]
            for name, s in delays_s.items()
        ],
    )


def print_alpha(recording, rows, onsets_s):
    levels = np.array([row["gate"] for row in rows])
    alpha_uv = alpha_before_uv(recording, onsets_s)
    throughout_uv = alpha_before_uv(recording, np.arange(onsets_s[0], onsets_s[-1], 0.1))
    percentiles = 100 * (throughout_uv < alpha_uv[:, None]).mean(axis=1)
    table = []
    for level in ("high", "control", "low", "timeout"):
        own = levels == level
        if not own.any():
            table.append([level, 0, *["n/a"] * 4])
            continue
        figures = (alpha_uv[own].mean(), np.median(percentiles[own]))
        shares = ((percentiles[own] > 200 / 3).mean(), (percentiles[own] < 100 / 3).mean())
        cells = (*(f"{figure:.1f}" for figure in figures), *(f"{share:.0%}" for share in shares))
        table.append([level, own.sum(), *cells])
    high_uv, low_uv = alpha_uv[levels == "high"], alpha_uv[levels == "low"]
    test = mannwhitneyu(high_uv, low_uv)
    print_table(
        "Closed loop: alpha in the 500 ms before the true onset (high against low: "
        f"AUC {test.statistic / len(high_uv) / len(low_uv):.2f}, p = {test.pvalue:.1g})",
        ["gate", "trials", "mean (µV)", "median percentile", "in top third", "in bottom third"],
        table,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    n_trials = 18 if parser.parse_args().quick else 120
    keep_lsl_local()
    recording, rows, onsets_s = run_session(n_trials)
    print(f"{n_trials - len(rows)} of {n_trials} trials were flagged, and are left out.")
    print_delays(rows, onsets_s)
    print_alpha(recording, rows, onsets_s)


if __name__ == "__main__":
    main()
