"""FSS: the gradient search against simulated annealing, and amplitudes against planted truth."""

import argparse
import time

import numpy as np
from scipy.stats import sem
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from tests.offline.fss.planted import amplitudes_uv, fitted, planted_recording

N_TARGETS = 30
N_CHANNELS = 32


def speed_row(seed: int, p3_uv: float, sfreq: int, gap_s: int) -> list[object]:
    """Time the whole fit, whitening included, on one recording."""
    raw, events, _ = planted_recording(seed, p3_uv, N_TARGETS, N_CHANNELS, sfreq, gap_s)
    seconds, contrasts = [], []
    for method in ("gradient", "annealing"):
        started = time.perf_counter()
        contrasts.append(fitted(raw, events, method=method).contrast)
        seconds.append(time.perf_counter() - started)
    return [
        p3_uv,
        f"{seconds[0]:.3f}",
        f"{seconds[1]:.1f}",
        f"{seconds[1] / seconds[0]:.0f}",
        *(f"{contrast:.2f}" for contrast in contrasts),
        "yes" if seconds[1] >= 30 * seconds[0] and contrasts[0] >= contrasts[1] else "NO",
    ]


def bias_row(p3_uv: float, n_recordings: int) -> list[object]:
    amplitudes = [
        amplitudes_uv(seed, p3_uv, n_trials=N_TARGETS, n_channels=N_CHANNELS)
        for seed in range(n_recordings)
    ]
    # A Gaussian of 60 ms SD, from 320 to 480 ms at 128 Hz.
    true_mean_uv = p3_uv * np.exp(-0.5 * ((np.arange(41, 62) / 128 - 0.4) / 0.06) ** 2).mean()
    cells = [f"{column.mean():.2f} ± {sem(column):.2f}" for column in np.transpose(amplitudes)]
    return [f"{true_mean_uv:.2f}", *cells[:2], p3_uv, cells[2]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    is_quick = parser.parse_args().quick
    sfreq, gap_s, n_recordings = (128, 10, 10) if is_quick else (512, 20, 150)
    with threadpool_limits(1):
        print_table(
            f"FSS on {N_CHANNELS} channels, {N_TARGETS} targets in {N_TARGETS * gap_s / 60:g} "
            f"minutes at {sfreq} Hz, one thread",
            [
                "P3 (µV)",
                "gradient (s)",
                "annealing (s)",
                "times faster",
                "F, gradient",
                "F, annealing",
                "30 times faster at the same F or better",
            ],
            [speed_row(seed, p3_uv, sfreq, gap_s) for seed, p3_uv in enumerate((8, 4))],
        )
        print_table(
            f"FSS amplitudes in µV, mean ± SE of {n_recordings} recordings",
            [
                "true mean",
                "fitted mean",
                "cross-validated mean",
                "true peak",
                "cross-validated peak",
            ],
            [bias_row(p3_uv, n_recordings) for p3_uv in (0, 4, 8)],
        )


if __name__ == "__main__":
    main()
