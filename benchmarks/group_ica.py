"""Group ICA at the paper's size, against repeating MNE's Infomax on the same reduced data."""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import print_table
from offline.group_ica import group_ica
from offline.group_ica.reduction import reduce_group
from tests.offline.group_ica import shared_sources as planted

N_CHANNELS, N_TIMES, N_COMPONENTS = 26, 500, 10
RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


def row(
    n_sources: int, n_subjects: int, n_trials: int, n_runs: int, n_peer_runs: int
) -> list[object]:
    """Runs in a process of its own, so that the peak memory is this case's."""
    sources = planted.courses(n_sources, n_trials, N_TIMES)
    maps = planted.maps(n_subjects, N_CHANNELS, n_sources)
    simulating_s = 0.0

    def subjects():
        nonlocal simulating_s
        started = time.perf_counter()
        for trials in planted.subjects(maps, sources):
            simulating_s += time.perf_counter() - started
            yield trials
            started = time.perf_counter()

    with threadpool_limits(1):
        started = time.perf_counter()
        ica = group_ica(subjects(), N_COMPONENTS, n_runs)
        ours_s = time.perf_counter() - started - simulating_s
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT_BYTES / 1e9
        whitened = reduce_group(subjects(), N_COMPONENTS).whitened.reshape(N_COMPONENTS, -1).T
        started = time.perf_counter()
        for run in range(n_peer_runs):
            mne.preprocessing.infomax(whitened, extended=False, rng=run, verbose="error")
        peer_s = (time.perf_counter() - started) * n_runs / n_peer_runs
    source_r, map_r, _ = planted.recovery(ica, sources, maps)
    return [
        n_sources,
        f"{ours_s:.1f}",
        f"{peer_s:.0f}",
        f"{peer_s / ours_s:.1f}",
        f"{peak_gb:.2f}",
        f"{source_r.min():.3f}",
        f"{map_r.min():.3f}",
        f"{np.nanmean(ica.stability):.2f}",
        "yes" if peer_s >= 5 * ours_s and peak_gb < 2 else "NO",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    sizes = (6, 250, 5, 1) if parser.parse_args().quick else (99, 250, 100, 2)
    rows = []
    # With four sources, six components are noise, on which Infomax converges slowly.
    for n_sources in (N_COMPONENTS, 4):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(row, n_sources, *sizes).result())
    n_subjects, n_trials, n_runs, n_peer_runs = sizes
    print_table(
        f"Group ICA of {n_subjects} subjects × {n_trials} trials × {N_CHANNELS} channels × "
        f"{N_TIMES} samples: {N_COMPONENTS} components, {n_runs} runs, one thread",
        [
            "planted sources",
            "p3lab, with PCA and ICASSO (s)",
            f"MNE's infomax alone, scaled from {n_peer_runs} of the runs (s)",
            "times faster",
            "peak memory (GB)",
            "lowest r, sources",
            "lowest r, maps",
            "mean Iq",
            "5 times faster, under 2 GB",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
