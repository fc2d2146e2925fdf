"""Feed a recording to the engine in small pieces, as an amplifier would.

python examples/engine_from_python.py FILE TARGET_CODE
"""

import sys

import p3lab

path, target_code = sys.argv[1:]
raw = p3lab.read_recording(path)
sfreq, data_uv = raw.info["sfreq"], raw.get_data() * 1e6
engine = p3lab.Engine(raw.ch_names, sfreq, {"target": [target_code]}, window_ms=(300, 500))

for event in raw.annotations:
    engine.add_marker(event["description"], (event["onset"] - raw.first_time) * sfreq)

for start in range(0, raw.n_times, 50):
    for trial in engine.add_samples(data_uv[:, start : start + 50]):
        if trial.accepted:
            print(f"{trial.onset_s:7.2f} s  P3 {trial.p3_uv:+6.1f} µV  before it {trial.bands_uv}")

pz_uv = engine.average_uv("target")[engine.channel_names.index("Pz")]
print(f"The average at Pz peaks at {engine.times_ms[pz_uv.argmax()]:.0f} ms.")
