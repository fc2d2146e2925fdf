"""Simulated participants whose P3a/P3b ratio runs from 0.3 to 4.8, as in the dipole paper."""

from dataclasses import replace

import numpy as np
import pandas as pd

from acquisition.simulator.people import draw_person
from acquisition.simulator.recording import simulate_recording
from tests.offline.cohorts import read, run

PAPER_SIZE = 2.0
"""The paper's P3 has 21 µV, twice the simulator's usual one."""
N_TARGETS = 30


def write_group(data, group, n_participants, size, cap, *, has_p3a=True, has_p3b=True):
    """Write a FIF file each, with blinks and noise as usual. Return the truth, a row each."""
    data.mkdir(exist_ok=True)
    rows = []
    for number, ratio in enumerate(np.geomspace(0.3, 4.8, n_participants)):
        person = draw_person(number, "young", 0, True, seed=0)
        # As in the simulator's cohorts, a high ratio comes partly from a small P3b.
        p3b_uv = size * person.traits.p3b_uv * (ratio / person.traits.p3a_ratio) ** -0.25
        p3a_uv, p3b_uv = has_p3a * ratio * p3b_uv, p3b_uv if has_p3b else 1e-6
        traits = replace(person.traits, p3b_uv=p3b_uv, p3a_ratio=p3a_uv / p3b_uv)
        onsets_s = np.random.default_rng(number).uniform(1.5, 2.5, N_TARGETS).cumsum().round(1)
        stimuli = [(onset_s, "target") for onset_s in onsets_s]
        made = simulate_recording(stimuli, traits=traits, cap=cap, seed=person.seed, respond_to=())
        name = f"{group}{number:02}"
        made.raw.save(data / f"{name}_eeg.fif", verbose="error")
        latency_ms = np.mean([trial.latencies_ms["P3b"] for trial in made.truth.trials])
        rows.append((name, group, f"{name}_eeg.fif", ratio, latency_ms))
    return pd.DataFrame(rows, columns=["participant_id", "group", "file", "true_ratio", "true_ms"])


def run_recipe(folder, data, truth, n_jobs=1):
    """Run the recipe as it comes. Return the outcome, and its participants beside the truth."""
    truth.to_csv(data / "participants.tsv", sep="\t", index=False)
    scoring = {"n_bootstraps": 0, "channels": "Pz", "window_ms": [250, 500]}
    outcome = run(folder, data, "dipoles", n_jobs=n_jobs, scoring=scoring)
    at_pz = read(outcome, "scores")[["participant_id", "peak_latency_ms"]]
    return outcome, truth.merge(read(outcome, "dipoles/participants"), "left").merge(at_pz, "left")


def latency_errors_ms(people):
    """Mean absolute errors of dipoles, of the midline's P3 and of Pz's peak, where all have one."""
    latencies_ms = people[["p3b_latency_ms", "conventional_latency_ms", "peak_latency_ms"]]
    return tuple(latencies_ms.sub(people["true_ms"], axis=0).dropna().abs().mean())
