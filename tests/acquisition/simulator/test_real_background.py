import json

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

from p3core.errors import P3labError
from p3lab.cli import app

CAP = ["EEG Fz", "EEG Cz", "EEG Pz", "EEG T3", "EEG Extra"]
ONLY_P3B = ["n1_uv=0", "p2_uv=0", "n2_uv=0", "p3a_ratio=0", "p3b_uv=8", "latency_jitter_ms=0"]


def write_backgrounds(folder, n_files, duration_s=60, names=CAP):
    folder.mkdir()
    for number in range(n_files):
        data = np.random.default_rng(number).normal(0, 1e-5, (len(names), duration_s * 200))
        data[:, -400:] = 0  # As an EDF file is filled up.
        raw = mne.io.RawArray(data, mne.create_info(names, 200, "eeg"), verbose="error")
        raw.set_annotations(mne.Annotations([5], 0, ["their own"]))
        raw.save(folder / f"rest{number}_raw.fif", verbose="error")


def simulate(folder, *flags):
    arguments = ["--out", folder / "out", "--background", folder / "rest", "--task", "oddball"]
    arguments += [f"--trait={each}" for each in ONLY_P3B]
    command = ["simulate", "cohort", "--no-effects", *map(str, arguments), *flags]
    CliRunner().invoke(app, command, catch_exceptions=False)
    return json.loads((folder / "out/truth.json").read_text())


def read(path):
    return mne.io.read_raw_fif(path, verbose="error")


def test_a_file_is_its_background_plus_the_planted_response(tmp_path, caplog):
    write_backgrounds(tmp_path / "rest", 3)
    truth = simulate(tmp_path, "--n-per-group=1", "--n-older=2", "--soa=1000")
    people = truth["participants"]
    assert len({each["background"] for each in people.values()}) == 3
    assert "WARNING" not in caplog.text
    for name, person in people.items():
        raw = read(tmp_path / f"out/{name}_eeg.fif")
        assert (raw.ch_names, raw.info["sfreq"]) == (CAP, 200)
        assert 50 < raw.times[-1] < 58
        assert "their own" not in raw.annotations.description
        noise = read(tmp_path / "rest" / person["background"]).get_data(stop=raw.n_times)
        planted_uv = 1e6 * (raw.get_data() - noise)
        onsets = raw.annotations.onset[raw.annotations.description == "target"]
        average_uv = np.mean([planted_uv[2, round(200 * at) :][:160] for at in onsets], axis=0)
        own = person["conditions"]["target"]
        assert average_uv.max() == pytest.approx(own["amplitudes_uv"]["P3b"], rel=0.02)
        assert average_uv.argmax() * 5 == pytest.approx(own["latencies_ms"]["P3b"], abs=5)
        assert np.abs(planted_uv[-1]).max() < 1e-4


def test_reused_noise_is_warned_of_and_differs_between_people(tmp_path, caplog):
    write_backgrounds(tmp_path / "rest", 1, duration_s=30)
    simulate(tmp_path, "--n-per-group=1", "--trials=40", "--sfreq=100")
    assert "has 2 people, and there are 1 background" in caplog.text
    assert "repeated backwards" in caplog.text
    first, second = (read(tmp_path / f"out/sub-00{n}_eeg.fif").get_data()[-1] for n in (1, 2))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    assert first.reshape(-1, 10).std(axis=1).min() > 1e-7


def test_another_cap_and_a_recordings_own_stimuli_are_warned_of(tmp_path, caplog):
    write_backgrounds(tmp_path / "rest", 1)
    raw = read(tmp_path / "rest/rest0_raw.fif").pick(CAP[:3])
    raw.set_annotations(mne.Annotations(1.5 * np.arange(30), 0, "tone"))
    raw.save(tmp_path / "rest/task_raw.fif", verbose="error")
    simulate(tmp_path, "--n-per-group=1")
    assert "1 of the background recordings have markers" in caplog.text
    assert "differ in their channels or rate" in caplog.text


@pytest.mark.parametrize(
    ("n_files", "duration_s", "names", "words"),
    [(0, 60, CAP, "no folder with EEG"), (1, 15, CAP, "needs 20 s"), (1, 60, ["a", "b"], "--cap")],
)
def test_unfit_backgrounds_are_refused(tmp_path, n_files, duration_s, names, words):
    write_backgrounds(tmp_path / "rest", n_files, duration_s, names)
    with pytest.raises(P3labError, match=words):
        simulate(tmp_path)
    assert not (tmp_path / "out").exists()
