import json
from collections import Counter
from itertools import pairwise

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from acquisition.simulator.cohort import simulate_cohort
from acquisition.simulator.people import draw_person
from acquisition.simulator.tasks import Task
from p3core.errors import P3labError
from p3core.signal.bands import band_amplitude
from tests.support import run_here


def people(group, has_effects):
    first = 1 if group == "young" else 301
    return [draw_person(first + rank, group, rank, has_effects, seed=0) for rank in range(300)]


def measure(path):
    """Score a recording's targets with MNE, as a lab would."""
    raw = mne.io.read_raw_fif(path, preload=True).set_eeg_reference(["A1", "A2"])
    events, codes = mne.events_from_annotations(raw)
    epochs = mne.Epochs(raw, events, codes["go"], -0.5, 0.8, (-0.2, 0), reject={"eog": 150e-6})
    erp = epochs.average().filter(None, 6, method="iir").crop(0.25, 0.6)
    fz_uv, pz_uv = erp.get_data(["Fz", "Pz"], units="uV")
    before_uv = epochs.get_data(["Fz", "Cz", "Pz"], units="uV", tmax=0)
    presses = events[events[:, 2] == codes["response"], 0]
    rts = (presses - epochs.events[:, :1]).ravel()
    return {
        "amplitude": pz_uv.max(),
        "latency": erp.times[pz_uv.argmax()],
        "frontal": fz_uv.max() - pz_uv.max(),
        "delta": band_amplitude(before_uv, raw.info["sfreq"]).mean(),
        "rt_sd": rts[(rts > 0) & (rts < raw.info["sfreq"])].std(),
    }


@pytest.mark.slow
def test_the_effects_of_age_can_be_measured_in_the_files(tmp_path):
    path = simulate_cohort(tmp_path, n_per_group=8, task="go-nogo", n_trials=240, sfreq=100.0)
    table = pd.read_csv(path, sep="\t")
    with mne.use_log_level("error"):
        scores = pd.DataFrame([measure(tmp_path / file) for file in table.file])
    older, young = (scores[table.group == group] for group in ("older", "young"))
    t_values = dict(zip(scores, stats.ttest_ind(older, young).statistic, strict=True))
    assert min(t_values["latency"], t_values["frontal"], t_values["rt_sd"]) > 2, t_values
    assert max(t_values["amplitude"], t_values["delta"]) < -2, t_values


@pytest.mark.parametrize("has_effects", [True, False])
def test_groups_differ_only_where_effects_are_planted(has_effects):
    young, older = people("young", has_effects), people("older", has_effects)
    for trait in ("p3b_uv", "p3b_ms", "p3a_ms", "p3a_ratio", "delta_uv", "rt_sd_ms"):
        values = ([getattr(person.traits, trait) for person in group] for group in (young, older))
        assert (stats.mannwhitneyu(*values).pvalue < 0.001) == has_effects, trait
    assert (young[0].traits.p3_gain_per_delta_uv > 0) == has_effects
    ratios = [person.traits.p3a_ratio for person in young + older]
    assert (min(ratios), max(ratios) > 3) == (0.3, True)


def test_spread_ratios_cover_the_dipole_papers_range(tmp_path):
    small = {"n_per_group": 3, "task": "oddball", "n_trials": 10, "sfreq": 100.0}
    simulate_cohort(tmp_path, has_effects=False, has_spread_ratios=True, **small)
    planted = json.loads((tmp_path / "truth.json").read_text())["participants"].values()
    assert [one["traits"]["p3a_ratio"] for one in planted] == pytest.approx([0.3, 1.2, 4.8] * 2)


def test_memory_one_sd_below_reading_finds_the_low_performers():
    older = people("older", True)
    memory, reading = stats.zscore([(p.logical_memory, p.nart_iq) for p in older]).T
    assert list(memory < reading - 1) == [person.is_low_performer for person in older]


@pytest.mark.parametrize(
    ("task", "counts"),
    [
        ("oddball", {"standard": 80, "target": 20}),
        ("three-stimulus", {"standard": 80, "target": 10, "distractor": 10}),
        ("battery", {"go": 50, "nogo": 50, "standard": 80, "target": 10, "distractor": 10}),
    ],
)
def test_tasks_have_exact_counts_and_no_two_rare_stimuli_in_a_row(task, counts):
    markers = [marker for _, marker in Task(task, 100).draw(np.random.default_rng(0))]
    assert Counter(marker for marker in markers if "/" not in marker) == counts
    assert not any(set(pair) <= {"target", "distractor"} for pair in pairwise(markers))


def test_the_command_writes_what_the_function_does_and_nothing_is_overwritten(tmp_path, capsys):
    flags = ("--n-per-group", 1, "--task", "oddball", "--trials", 10, "--seed", 5, "--no-effects")
    run_here("simulate", "cohort", "--out", tmp_path / "a", *flags)
    assert capsys.readouterr().out == ""
    same = {"n_per_group": 1, "task": "oddball", "n_trials": 10, "seed": 5, "has_effects": False}
    simulate_cohort(tmp_path / "b", **same)
    for name in ("participants.tsv", "truth.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    truth = json.loads((tmp_path / "a" / "truth.json").read_text())
    assert truth["format"] == 1
    assert truth["participants"]["sub-002"]["conditions"]["target"]["n_trials"] == 2
    with pytest.raises(P3labError, match="never overwrites"):
        simulate_cohort(tmp_path / "a", **same)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_per_group": 0}, "--n-per-group"),
        ({"n_trials": 10**9}, "--trials"),
        ({"task": "odball"}, "Did you mean 'oddball'"),
        ({"sfreq": float("nan")}, "sampled at nan"),
        ({"sfreq": 50_000.0}, "million values"),
    ],
)
def test_an_impossible_cohort_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(P3labError, match=message):
        simulate_cohort(tmp_path / "cohort", **options)
    assert not list(tmp_path.iterdir())
