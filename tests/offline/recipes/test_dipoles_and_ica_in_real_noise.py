"""Responses planted in resting EEG, and Scharf et al.'s novelty P3a."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest

from acquisition.simulator.cohort import simulate_cohort
from offline.dipoles.fit import PAPER_RULES, fit_average
from offline.head.template import template_head
from offline.recipes.dipoles.conventional import conventional_peaks
from offline.scoring.measures import paired_differences
from offline.study.checking import check_study
from offline.study.drafting import draft_study
from offline.study.settings import build_study
from p3lab.study_files import READER
from tests.offline.cohorts import read, report_text
from tests.offline.head.sphere import bump, fields_uv, info_of
from tests.offline.recipes.thrift import run, without_figures

pytestmark = pytest.mark.slow

NO_RESPONSE = {"n1_uv": 0, "p2_uv": 0, "n2_uv": 0, "p3a_ratio": 0}
RECIPES = ["group-ica", "dipoles"]
QUICK_ICA = {"n_runs": 5, "order_range": 0, "n_permutations": 99}
AS_RECORDED = {"reference": "as-recorded", "ocular": "none", "resample_hz": 0}
AS_RECORDED |= {"find_bad_channels": False, "reject": {"step_uv": 0, "flat_uv": 0}}
TIMES_MS = np.arange(-48, 800, 8.0)
CAP = "synamps-19"


def planted(folder, data_folder, p3b_uv):
    """Return the mean P3b of 12 people's averages, whose 20 ms of jitter lower it by 5 %."""
    simulate_cohort(
        folder / "data",
        background=sorted((data_folder / "resting").glob("*.edf")),
        sfreq=125,
        n_per_group=6,
        task="oddball",
        n_trials=100,
        target_share=0.4,
        has_effects=False,
        traits=NO_RESPONSE | {"p3b_uv": p3b_uv},
    )
    people = json.loads((folder / "data/truth.json").read_text("utf-8"))["participants"].values()
    return 0.95 * np.mean([each["conditions"]["target"]["amplitudes_uv"]["P3b"] for each in people])


def run_drafted(folder, is_as_published=False):
    """Run with the recipes' own tables as `study init` writes them."""
    draft = draft_study(
        folder / "study.toml", RECIPES, "data", "", READER, is_as_published=is_as_published
    )
    tables = {name: draft.values.get(name, {}) for name in RECIPES}
    assert draft.values["preprocessing"]["reject"]["step_uv"] == 80  # The paper's 20 µV in 2 ms.
    tables["group-ica"] |= QUICK_ICA
    with without_figures():
        return run(folder, folder / "data", RECIPES, preprocessing=AS_RECORDED, **tables)


def test_the_remedies_find_a_p3b_of_which_the_papers_settings_warn(tmp_path, data_folder):
    true_uv = planted(tmp_path, data_folder, 6)
    outcome = run_drafted(tmp_path)
    found = read(outcome, "components").query("found")
    assert found["component"].tolist() == ["P3", "P3b"]
    assert found["amplitude_uv"].tolist() == pytest.approx([true_uv] * 2, rel=0.25)
    assert found["latency_ms"].tolist() == pytest.approx([350] * 2, abs=40)
    people = read(outcome, "dipoles/participants")
    assert people.dropna(subset="conventional_latency_ms")["p3b_latency_ms"].notna().mean() >= 0.8
    assert people["p3b_amplitude_uv"].mean() == pytest.approx(true_uv, rel=0.25)
    n_found = people["p3b_latency_ms"].count()
    assert "recovers half of a P3" not in report_text(outcome)
    assert "such as an early P3a" not in report_text(outcome)

    published = run_drafted(tmp_path, is_as_published=True)
    assert not read(published, "components")["amplitude_uv"][0] > true_uv / 2
    assert "recovers half of a P3 only if" in report_text(published)
    assert read(published, "dipoles/participants")["p3b_latency_ms"].count() < n_found


def test_nothing_is_named_in_resting_eeg_and_a_small_cohort_is_warned(tmp_path, data_folder):
    planted(tmp_path, data_folder, 0)
    outcome = run_drafted(tmp_path)
    assert read(outcome, "components")["found"].tolist() == [False] * 3
    assert not read(outcome, "group-ica/components")["is_p3_like"].any()
    assert read(outcome, "dipoles/components").groupby("method")["is_identified"].sum().max() <= 2

    own = {"reduction": "averages", "n_trials": {"target": 10, "standard": 10}}
    values = {"recipe": "group-ica", "data": "data", "preprocessing": AS_RECORDED, "group-ica": own}
    check = check_study(build_study(values, tmp_path / "study.toml"), READER)
    assert not check.mistakes
    assert any("may miss a P3 of 4 µV" in each for each in check.warnings)


def test_a_small_cap_keeps_the_few_components_of_averages(tmp_path):
    simulate_cohort(tmp_path / "data", n_per_group=1, task="oddball", n_trials=30, cap="unicorn-8")
    draft = draft_study(tmp_path / "study.toml", ["group-ica"], "data", "", READER)
    assert draft.values["group-ica"] == {"reduction": "averages", "n_components": 5}


@pytest.fixture(scope="module")
def resting_uv(data_folder):
    """Each recording's first 160 s at 125 Hz, with the channels of the cap that it has."""
    recordings = []
    for path in sorted((data_folder / "resting").glob("*.edf"))[:12]:
        raw = mne.io.read_raw(path, preload=True, verbose="error").pick(range(19))
        recordings.append(raw.get_data(units="uV")[:, :80_000:4])
    old_names = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
    names = [old_names.get(name[4:], name[4:]) for name in raw.ch_names]
    return np.array(recordings), names


def noise_trials_uv(recording_uv, rng):
    starts = 130 * rng.permutation(150)[:30] + rng.integers(130)
    trials_uv = recording_uv[:, starts[:, np.newaxis] + range(len(TIMES_MS))].swapaxes(0, 1)
    return trials_uv - trials_uv[..., TIMES_MS <= 0].mean(axis=-1, keepdims=True)


def test_conventional_peaks_and_their_dip_must_stand_out_from_the_noise(resting_uv):
    recordings_uv, names = resting_uv
    rng, midline = np.random.default_rng(0), [names.index(site) for site in ("Fz", "Cz", "Pz")]
    single_uv = np.outer([4, 7, 10], bump(TIMES_MS, 380, 60))
    double_uv = np.outer([22, 18, 8], bump(TIMES_MS, 280, 20))
    double_uv += np.outer([8, 16, 22], bump(TIMES_MS, 420, 35))
    rates = {}
    for name, wave_uv in {"none": 0, "single": single_uv, "double": double_uv}.items():
        found = []
        for recording_uv in recordings_uv[:, midline].repeat(5, axis=0):
            trials_uv = noise_trials_uv(recording_uv, rng) + wave_uv
            peaks = conventional_peaks(trials_uv.mean(axis=0), TIMES_MS, (250, 500), trials_uv)
            found.append([bool(peak) for peak in peaks[:2]])
        rates[name] = np.mean(found, axis=0)
    assert rates["none"].max() <= 0.1
    assert rates["single"][0] <= 0.1 < 0.7 <= rates["single"][1]
    assert rates["double"].min() >= 0.8


def test_a_difference_of_unequal_conditions_has_independent_samples():
    frequent = np.eye(7)
    pairs = paired_differences(np.zeros((3, 7)), frequent)
    assert ((pairs != 0).sum(axis=0) == 1).all()
    assert pairs.sum(axis=1) == pytest.approx([-1] * 3)


@pytest.mark.parametrize(("p3a_nam", "p3b_nam"), [(150, 100), (150, 0), (0, 100)])
def test_the_cohorts_dipoles_are_named_and_sized_rightly_beside_a_large_n2(
    resting_uv, p3a_nam, p3b_nam
):
    (recordings_uv, names), rng = resting_uv, np.random.default_rng(0)
    places_mm = [(0, 45, 30), (0, 32, 18), (0, -28, 22)]
    fields = fields_uv(CAP, places_mm, [(0, 0.9, 1), (0, 0.7, 1), (0, -0.45, 1)])
    waves_nam = [-120 * bump(TIMES_MS, 230, 22), p3a_nam * bump(TIMES_MS, 310, 35)]
    waves_nam.append(p3b_nam * bump(TIMES_MS, 380, 60))
    response_uv = (fields @ waves_nam)[[info_of(CAP).ch_names.index(name) for name in names]]
    people_v = 1e-6 * np.array(
        [noise_trials_uv(each, rng).mean(axis=0) + response_uv for each in recordings_uv]
    )
    info = mne.create_info(names, 125, "eeg")
    evoked = mne.EvokedArray(people_v.mean(axis=0), info, TIMES_MS[0] / 1000, verbose="error")
    rules = replace(PAPER_RULES, window_ms=(250, 500), is_tethered=True)
    found = fit_average(evoked, template_head(), rules, people_v).simplest.components
    true = {"P3a": (310, p3a_nam), "P3b": (380, p3b_nam)}
    assert set(found) == {name for name, (_, size_nam) in true.items() if size_nam}
    for name, component in found.items():
        assert component.latency_ms == pytest.approx(true[name][0], abs=25)
        assert component.amplitude_nam == pytest.approx(true[name][1], rel=0.4)


@pytest.mark.parametrize("is_guided", [False, True])
def test_auto_does_not_lose_a_novelty_p3a_to_the_slow_wave(tmp_path, data_folder, is_guided):
    (data := tmp_path / "data").mkdir()
    files = {"target": "ad-nov.set", "standard": "ad-sta.set"}
    people = {
        name: mne.read_epochs_eeglab(data_folder / "scharf_pca" / file, verbose="error")
        for name, file in files.items()
    }
    for part in range(4):
        waves = [own[part::4].average() for own in people.values()]
        for wave, name in zip(waves, people, strict=True):
            wave.comment = name
            wave.drop_channels([each for each in wave.ch_names if each[:2] in ("IO", "LO", "SO")])
        mne.write_evokeds(data / f"s{part}-ave.fif", waves, verbose="error")
    settings = {"dipoles": {"window_ms": "auto", "guided_by_cohort": is_guided}}
    settings["preprocessing"] = {"epoch_ms": [-50, 798], "ocular": "none"}
    with without_figures():
        outcome = run(tmp_path, data, "dipoles", **settings)
    found = read(outcome, "dipoles/grand_averages").query("method == 'combined' and is_identified")
    assert found["component"].tolist() == ["P3a"]
    assert 280 <= found["latency_ms"].item() <= 350
    assert "a longer window loses an earlier component" in report_text(outcome)
    assert "such as an early P3a" in report_text(outcome)  # The authors' peaks at 222 ms.
