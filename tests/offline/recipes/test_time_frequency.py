import mne
import numpy as np
import pytest

from offline.cohort.recipe import Departure
from offline.recipes.time_frequency.settings import TimeFrequencySettings
from offline.study.drafting import draft_study
from offline.study.runner import run_study
from p3lab.study_files import READER
from tests.offline.cohorts import read, report_text, run

SFREQ = 100
PLAIN = {"reference": "as-recorded", "highpass_hz": 0, "lowpass_hz": 0, "notch_hz": 0}
PLAIN |= {"ocular": "none", "find_bad_channels": False, "resample_hz": 0}
SCORING = {"n_bootstraps": 0, "channels": ["Cz", "Pz"]}


def recording(seed, theta_uv=0, alpha_uv=0):
    """12 targets and 48 standards. Targets get locked theta, and alpha of a random phase."""
    rng = np.random.default_rng(seed)
    data_uv, onsets = rng.normal(0, 5, (2, 15_800)), 400 + 250 * np.arange(60)
    is_target, times_s = np.arange(60) % 5 == 0, np.arange(100) / SFREQ
    for onset in onsets[is_target]:
        for size_uv, hz, peak_s, phase in (
            (theta_uv, 6, 0.35, 0),
            (alpha_uv, 10, 0.55, rng.random()),
        ):
            envelope = size_uv * np.exp(-0.5 * ((times_s - peak_s) / 0.12) ** 2)
            data_uv[1, onset : onset + 100] += envelope * np.cos(2 * np.pi * (hz * times_s + phase))
    raw = mne.io.RawArray(
        data_uv / 1e6, mne.create_info(["Cz", "Pz"], SFREQ, "eeg"), verbose="error"
    )
    codes = np.where(is_target, "target", "standard")
    return raw.set_annotations(mne.Annotations(onsets / SFREQ, 0, codes))


def study(folder, raws, n_permutations=0):
    (folder / "data").mkdir()
    for number, raw in enumerate(raws):
        raw.save(folder / f"data/sub-{number}_raw.fif", verbose="error")
    statistics = {"n_permutations": n_permutations}
    tables = {"preprocessing": PLAIN, "scoring": SCORING, "statistics": statistics}
    return run(folder, folder / "data", "time-frequency", **tables)


def test_the_scores_of_a_real_recording_are_those_of_mne(tmp_path, data_folder):
    path = min((data_folder / "resting").glob("*.edf"))
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error").pick(["EEG Cz", "EEG Pz"])
    raw.resample(SFREQ).crop(tmax=157).set_meas_date(None).set_annotations(recording(0).annotations)
    outcome, settings = study(tmp_path, [raw]), TimeFrequencySettings()
    scores = read(outcome, "time-frequency/scores").query("channel == 'EEG Pz'")
    epochs = mne.Epochs(
        raw, tmin=-2, tmax=2, baseline=None, preload=True, picks="EEG Pz", verbose="error"
    )
    epochs = epochs[1:-1]  # The cleaned recording is cut to the task, and leaves these no room.
    options = {"freqs": settings.frequencies, "n_cycles": settings.cycles, "decim": 2}
    options |= {"method": "morlet", "average": True, "verbose": "error"}
    maps, counts = {}, {name: len(epochs[name]) for name in ("target", "standard")}
    for name, n in counts.items():
        total, itc = epochs[name].compute_tfr(return_itc=True, **options)
        induced = epochs[name].subtract_evoked().compute_tfr(**options)
        maps[name] = np.array([total.data[0], induced.data[0] * n / (n - 1), itc.data[0]])
    times_ms = np.round(1000 * total.times)
    everything = np.average(list(maps.values()), axis=0, weights=list(counts.values()))
    baseline = everything[:2, :, (times_ms >= -500) & (times_ms <= -200)].mean(axis=-1)
    for row in scores.itertuples():
        band, own = settings.bands[row.band], maps[row.condition].copy()
        own[:2] = 100 * (own[:2] / baseline[..., np.newaxis] - 1)
        inside = (times_ms >= band.window_ms[0]) & (times_ms <= band.window_ms[1])
        total, induced, itc = own[:, settings.is_in(band)][..., inside].mean(axis=(1, 2))
        assert row.n_trials == counts[row.condition]
        assert (row.total_percent, row.induced_percent) == pytest.approx((total, induced), abs=0.1)
        assert row.itc == pytest.approx(itc, abs=0.001)
    assert len(scores) == 6


def test_locked_and_induced_activity_are_told_apart_whatever_the_number_of_trials(tmp_path):
    outcome = study(tmp_path, [recording(seed, 8, 8) for seed in range(14)], n_permutations=200)
    findings = read(outcome, "findings").query("source == 'time-frequency' and claimed")
    claimed = set(zip(findings["measure"], findings["score"], strict=True))
    assert {("theta", "ppc"), ("theta", "total_percent"), ("alpha", "induced_percent")} <= claimed
    assert {("phase locking", "cluster_mass"), ("induced power", "cluster_mass")} <= claimed
    assert set(findings["channel"].dropna()) == {"Pz"}
    scores = read(outcome, "time-frequency/scores")
    means = scores.query("channel == 'Pz' and condition == 'target'").groupby("band").mean(True)
    assert means.loc["theta", "ppc"] > 4 * means.loc["alpha", "ppc"]
    assert means.loc["theta", "induced_percent"] < means.loc["theta", "total_percent"] / 4
    noise = scores.query("channel == 'Cz'").groupby("condition").mean(True)
    assert noise.loc["target", "itc"] > 1.5 * noise.loc["standard", "itc"]
    assert noise["ppc"].tolist() == pytest.approx([0, 0], abs=0.02)


def test_an_artifact_beside_the_epoch_costs_its_trial(tmp_path):
    raw = recording(0)
    raw[1, 1580:1590] = 1e-3  # 700 ms before the second target. The first has no room.
    scores = read(study(tmp_path, [raw]), "time-frequency/scores").query("condition == 'target'")
    assert set(scores["n_trials"]) == {10}
    assert scores["total_percent"].abs().max() < 60


def test_short_epochs_give_no_score_that_their_edges_spoil(tmp_path):
    (tmp_path / "data").mkdir()
    raw = recording(0, theta_uv=8)
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, preload=True, verbose="error")
    epochs.save(tmp_path / "data/sub-1-epo.fif", verbose="error")
    draft = draft_study(tmp_path / "study.toml", ["time-frequency"], "data", "", READER)
    bands = draft.study.recipe_settings["time-frequency"].bands
    assert {name: band.window_ms for name, band in bands.items()} == {
        "delta": (240, 400),  # 2.5 SDs of two cycles of 2 Hz are 398 ms.
        "theta": (200, 500),
        "alpha": (400, 600),
    }
    assert read(run_study(draft.study, READER), "time-frequency/scores").notna().all(axis=None)
    tables = {"preprocessing": PLAIN, "scoring": SCORING}
    outcome = run(tmp_path, tmp_path / "data", "time-frequency", **tables)
    assert read(outcome, "time-frequency/scores")["total_percent"].isna().all()
    assert "is not scored, because its wavelets reach past" in report_text(outcome)


@pytest.mark.parametrize("is_as_published", [False, True])
def test_init_writes_an_epoch_that_serves_every_recipe(tmp_path, is_as_published):
    recipes, path = ["time-frequency", "compare", "fss", "csd-pca"], tmp_path / "study.toml"
    draft = draft_study(path, recipes, "data", "", READER, is_as_published=is_as_published)
    assert draft.study.settings.preprocessing.epoch_ms == (-500, 1068)
    draft.depart(Departure("preprocessing.epoch_ms", (-300, 900), "The files are shorter."))
    assert [line for line in draft.summary() if "epoch_ms" in line] == [
        "    preprocessing.epoch_ms = [-300, 900]"
    ]
    (comment,) = draft.comments["preprocessing.epoch_ms"]
    assert "([-200, " in comment
