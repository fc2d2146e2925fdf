"""Delay and CPU of the live path, beside mne-lsl's on the same outlet."""

import re
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pylsl

from benchmarks import source
from benchmarks.harness import SCRATCH, keep_lsl_local, print_table
from p3lab import cli
from tests.support import Background

LOADS = ((32, 1000), (128, 1000), (32, 5000))
_LOAD_WITH_TEMPLATE = (128, 1000)
_TEMPLATE = Path(__file__).parents[1] / "tests" / "formats" / "template-1.json"  # Ends at 800 ms.
_MARKER_INTERVAL_S = 0.5
_SETTLE_S = 4
# The short buffer holds little more than an epoch; the long one lets markers be seconds late.
_PEER_BUFFERS_S = (10, 2)


def run_peer(buffer_s):
    """Filter, cut and average with mne-lsl, and print when each average is ready."""
    from mne_lsl.lsl import local_clock
    from mne_lsl.stream import EpochsStream, StreamLSL

    eeg = StreamLSL(buffer_s, name=source.NAME).connect(timeout=30)
    eeg.filter(0.1, 30, picks="eeg")
    markers = StreamLSL(10, name=source.MARKERS).connect(timeout=30)
    tmin, tmax = source.EPOCH_S
    epochs = EpochsStream(eeg, 2, 1, "code", markers, tmin, tmax, (None, 0), picks="eeg").connect()
    average, count = 0, 0
    while True:
        if n_new := epochs.n_new_epochs:
            for epoch in epochs.get_data(n_epochs=n_new):
                count += 1
                average += (epoch - average) / count
            print("ready", local_clock(), flush=True)
        time.sleep(0.001)


def print_when_averages_are_ready():
    from p3lab.live.follower import Follower

    advance = Follower.advance

    def timed_advance(follower, budget_s):
        if trials := advance(follower, budget_s):
            print("ready", pylsl.local_clock(), flush=True)
        return trials

    Follower.advance = timed_advance


def ready_since(background, start_s):
    ready_s = map(float, re.findall(r"ready ([\d.]+)\n", background.output))
    return [time_s for time_s in ready_s if time_s > start_s]


def cpu_s(background):
    parent = psutil.Process(background.process.pid)
    return sum(sum(p.cpu_times()[:2]) for p in (parent, *parent.children(recursive=True)))


def measure_peer(duration_s, buffer_s):
    peer = Background(sys.executable, "-m", "benchmarks.live", "--peer", buffer_s)
    try:
        peer.wait_for("ready")
        time.sleep(_SETTLE_S)
        start_s, before_s = pylsl.local_clock(), cpu_s(peer)
        time.sleep(duration_s)
        cores = (cpu_s(peer) - before_s) / (pylsl.local_clock() - start_s)
        return ready_since(peer, start_s), cores
    finally:
        peer.kill_all()


def measure_ours(duration_s, folder, *more):
    """All of `record`. Return when averages were ready, when results came over LSL, and cores."""
    flags = ("--headless", "--wait=60", "--event=a=1", "--out", folder, *more)
    ours = Background(sys.executable, "-m", "benchmarks.live", "record", *flags)
    try:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "p3lab-trials", timeout=90)[0])
        inlet.pull_sample(60)
        time.sleep(_SETTLE_S)
        inlet.flush()
        start_s, before_s, received_s = pylsl.local_clock(), cpu_s(ours), []
        while pylsl.local_clock() < start_s + duration_s:
            assert inlet.pull_sample(5)[0], ours.output
            received_s.append(pylsl.local_clock())
        cores = (cpu_s(ours) - before_s) / (pylsl.local_clock() - start_s)
        return ready_since(ours, start_s), received_s, cores
    finally:
        ours.kill_all()


def median_delay_ms(ready_s, sent_s):
    return 1000 * np.median(ready_s - sent_s[np.searchsorted(sent_s, ready_s) - 1])


def main():
    keep_lsl_local()
    duration_s, rows = 3 if "--quick" in sys.argv else 20, []
    for n_channels, sfreq, *more in (*LOADS, (*_LOAD_WITH_TEMPLATE, f"--template={_TEMPLATE}")):
        arguments = (n_channels, sfreq, 600, _MARKER_INTERVAL_S)
        amplifier = Background(sys.executable, "-m", "benchmarks.source", *arguments)
        try:
            folder = Path(SCRATCH.name) / f"{n_channels}-{sfreq}-{len(more)}"
            ours_s, received_s, our_cores = measure_ours(duration_s, folder, *more)
            peers = [measure_peer(duration_s, buffer_s) for buffer_s in _PEER_BUFFERS_S]
            sent_s = np.array(re.findall(r"epoch \S+ ([\d.]+)\n", amplifier.output), dtype=float)
        finally:
            amplifier.kill_all()
        our_ms = median_delay_ms(ours_s, sent_s)
        for buffer_s, (peers_s, peer_cores) in zip(_PEER_BUFFERS_S, peers, strict=True):
            peer_ms = median_delay_ms(peers_s, sent_s)
            rows.append(
                (
                    *(f"{n_channels} × {sfreq} Hz" + ", template" * len(more), f"{buffer_s} s"),
                    *(f"{our_ms:.1f}", f"{peer_ms:.1f}", f"{our_ms / peer_ms:.2f}"),
                    *(f"{our_cores:.2f}", f"{peer_cores:.2f}", f"{our_cores / peer_cores:.2f}"),
                    f"{median_delay_ms(received_s, sent_s):.1f}",
                )
            )
    columns = ("Load", "mne-lsl's buffer", "Delay (ms)", "mne-lsl", "Ratio")
    columns += ("CPU (cores)", "mne-lsl", "Ratio", "Received over LSL (ms)")
    print_table("From an epoch's last sample to the updated average", columns, rows)


if __name__ == "__mp_main__":  # The engine's process, which `record` spawns.
    print_when_averages_are_ready()
elif __name__ == "__main__":
    if "--peer" in sys.argv:
        run_peer(float(sys.argv[-1]))
    elif "record" in sys.argv:
        cli.main()
    else:
        main()
