"""An amplifier for benchmarks: N_CHANNELS SFREQ SECONDS MARKER_INTERVAL_S.

It sends 10 ms chunks and integer markers, which mne-lsl needs. The last channel numbers the
samples. For each marker it prints the marker's stamp, and when its epoch's last sample was sent.
"""

import sys
import time

import numpy as np
import pylsl

NAME = "benchmark"
MARKERS = "benchmark-markers"
EPOCH_S = (-0.2, 0.8)
_CHUNKS_PER_S = 100


def main():
    n_channels, sfreq = map(int, sys.argv[1:3])
    duration_s, interval_s = map(float, sys.argv[3:5])
    info = pylsl.StreamInfo(NAME, "EEG", n_channels, sfreq, "float32", NAME)
    labels = ["Fz", "Cz", "Pz", *(f"X{number}" for number in range(4, n_channels)), "Counter"]
    info.set_channel_labels(labels)
    info.set_channel_types(["eeg"] * (n_channels - 1) + ["misc"])
    info.set_channel_units("microvolts")
    marker_info = pylsl.StreamInfo(MARKERS, "Markers", 1, 0, "int32", MARKERS)
    marker_info.set_channel_labels(["code"])
    marker_info.set_channel_types(["stim"])
    marker_info.set_channel_units("none")
    eeg, markers = pylsl.StreamOutlet(info), pylsl.StreamOutlet(marker_info)
    size = sfreq // _CHUNKS_PER_S
    noise_uv = np.random.default_rng(0).normal(0, 10, (307, size, n_channels)).astype(np.float32)
    for outlet in (eeg, markers):
        outlet.wait_for_consumers(120)
    print("started", flush=True)
    start_s, waiting = pylsl.local_clock(), {}
    n_chunks, chunks_per_marker = round(duration_s * _CHUNKS_PER_S), interval_s * _CHUNKS_PER_S
    for chunk in range(n_chunks):
        last_stamp_s = start_s + ((chunk + 1) * size - 1) / sfreq
        values = noise_uv[chunk % len(noise_uv)]
        values[:, -1] = np.arange(chunk * size, (chunk + 1) * size)
        time.sleep(max(last_stamp_s - pylsl.local_clock(), 0))
        sent_s = pylsl.local_clock()
        eeg.push_chunk(values, last_stamp_s)
        if chunk in waiting:
            print("epoch", waiting.pop(chunk), sent_s, flush=True)
        if chunk and chunk % chunks_per_marker == 0:
            # Mid-chunk, so that either way of rounding needs the same chunk.
            stamp_s = last_stamp_s - size // 2 / sfreq
            markers.push_sample([1], stamp_s)
            waiting[chunk + round(EPOCH_S[1] * _CHUNKS_PER_S)] = stamp_s
    print("finished", n_chunks * size, flush=True)
    time.sleep(600)


if __name__ == "__main__":
    main()
