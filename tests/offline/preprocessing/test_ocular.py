"""Each correction is compared with the same recording as it would be without eyes."""

import mne
import numpy as np
import pytest

from acquisition.channels.montage import load_cap
from acquisition.files.reading import read_recording
from acquisition.simulator.cohort import simulate_cohort
from acquisition.simulator.recording import simulate_recording
from acquisition.simulator.tasks import Task
from acquisition.simulator.traits import Traits
from offline.preprocessing.eog import find_leads
from offline.preprocessing.settings import PreprocessingSettings
from p3core.channels import Channel, Layout
from p3core.errors import P3labError
from p3core.signal.measures import mean_amplitude
from tests.offline.planted import UNFILTERED, add_uv, planted_raw, preprocessed, wave_at

EVERY_TRIAL = {"trials": {"correct_only": False}, "reject": {"amplitude_uv": 0}, "ceiling_uv": 0}
SFREQ = 100.0
CALIBRATION_S = 124


def without(raw, part_uv):
    clean = mne.io.RawArray(raw.get_data() - part_uv / 1e6, raw.info, verbose="error")
    return clean.set_annotations(raw.annotations)


def corrected(raw, **settings):
    keep = ["continuous", "prestimulus"]
    return preprocessed(raw, keep=keep, **{"reference": "ears", **EVERY_TRIAL, **settings})


def p3_uv(result, condition="go"):
    return mean_amplitude(wave_at(result, "Pz", condition), result.times_ms, (300, 500))


@pytest.fixture(scope="module")
def recording():
    stimuli = Task("go-nogo", 160).draw(np.random.default_rng(0))
    traits = Traits(blinks_per_minute=15)
    return simulate_recording(stimuli, traits=traits, sfreq=SFREQ, radial_eog=True)


@pytest.fixture(scope="module")
def eyeless(recording):
    return corrected(without(recording.raw, recording.ocular_uv))


@pytest.fixture(scope="module")
def uncorrected(recording):
    return corrected(recording.raw)


def blink_left(result, uncorrected, eyeless, data="continuous_uv"):
    """Return the share of the eyes' large deflections at Fp1 that is left."""

    def at_fp1_uv(each):
        if data == "continuous_uv":
            return each.continuous_uv[0, each.trials["sample"].iloc[0] :]
        return each.prestimulus_uv[:, 0] - each.prestimulus_uv[:, 0].mean(axis=-1, keepdims=True)

    left_uv, eyes_uv = (at_fp1_uv(each) - at_fp1_uv(eyeless) for each in (result, uncorrected))
    is_large = np.abs(eyes_uv) > 60
    assert is_large.sum() > 50
    return abs(left_uv[is_large] @ eyes_uv[is_large]) / (eyes_uv[is_large] ** 2).sum()


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"ocular": "gratton"}, "Gratton"),
        ({"ocular": "raaa"}, "RAAA"),
        ({"ocular": "ica"}, "ICA"),
        ({"ocular": "ica", "drop_channels": ["VEOG", "HEOG", "REOG"]}, "ICA"),
    ],
)
def test_blinks_go_and_the_p3_stays(recording, uncorrected, eyeless, settings, name):
    result = corrected(recording.raw, **settings)
    left = [
        blink_left(result, uncorrected, eyeless, of) for of in ("continuous_uv", "prestimulus_uv")
    ]
    assert result.quality.ocular == name
    assert left[0] < 0.05
    assert left[1] < 0.1
    assert p3_uv(result) == pytest.approx(p3_uv(eyeless), rel=0.05)


def test_without_a_radial_lead_it_is_aaa_and_leaves_more(recording, uncorrected, eyeless):
    result = corrected(recording.raw, ocular="raaa", drop_channels="REOG")
    assert result.quality.ocular == "AAA"
    assert 0.05 < blink_left(result, uncorrected, eyeless) < 0.25
    assert p3_uv(result) == pytest.approx(p3_uv(eyeless), rel=0.05)


def test_the_calibration_may_be_a_recording_of_its_own(recording):
    calibration = recording.raw.copy().crop(tmax=CALIBRATION_S - 0.5)
    task = recording.raw.copy().crop(tmin=CALIBRATION_S - 0.5)
    with pytest.raises(P3labError, match="needs the EOG calibration task"):
        corrected(task, ocular="raaa")
    apart = corrected(task, ocular="raaa", calibrations=[calibration])
    assert apart.continuous_uv.shape == corrected(task).continuous_uv.shape
    assert p3_uv(apart) == pytest.approx(p3_uv(corrected(recording.raw, ocular="raaa")), rel=0.01)


@pytest.mark.parametrize("polarity", [1, -1])
def test_gratton_tells_blinks_from_saccades_and_ignores_the_erp(polarity):
    raw = planted_raw(names=("Fz", "Pz", "VEOG"), n_trials=40, noise_uv=0.2)
    plain = preprocessed(raw, **UNFILTERED)
    rng = np.random.default_rng(0)
    for onset_s in range(2, 82, 2):
        is_blink = rng.random() < 0.4
        shape_uv = 200 * np.hanning(30) if is_blink else np.full(60, rng.normal(0, 50))
        start_s = onset_s + rng.integers(-10, 40) / 100
        for name, gain in (("VEOG", polarity), ("Fz", 0.2 if is_blink else 0.35)):
            add_uv(raw, name, start_s, start_s + len(shape_uv) / 100, gain * shape_uv)
    result = preprocessed(raw, ocular="gratton", **UNFILTERED)
    assert result.epochs_uv == pytest.approx(plain.epochs_uv, abs=0.8)


def test_rejection_drops_the_trials_with_blinks():
    raw = planted_raw(names=("Fz", "Pz", "VEOG"))
    add_uv(raw, "VEOG", 4.3, 4.6, 200 * np.hanning(30))
    add_uv(raw, "VEOG", 7.2, 7.5, 200 * np.hanning(30))  # Between two epochs.
    add_uv(raw, "VEOG", 10.3, 11.4, 150)  # A glance.
    trials = preprocessed(raw, ocular="reject").trials
    assert trials.query("reason == 'blink'")["onset"].tolist() == [4]


@pytest.mark.parametrize("has_ecg", [True, False])
def test_ica_removes_the_heartbeat(has_ecg):
    cap, stimuli = (
        (*load_cap("synamps-19"), Channel("ECG", "ecg")),
        Task("oddball", 50).draw(np.random.default_rng(0)),
    )
    beating, still = (
        simulate_recording(stimuli, traits=Traits(ecg_uv=size_uv), cap=cap, sfreq=125.0).raw
        for size_uv in (4000, 0)
    )
    settings = {"reference": "average", "drop_channels": () if has_ecg else "ECG"}
    heart_uv = (
        corrected(beating, **settings).continuous_uv - corrected(still, **settings).continuous_uv
    )
    result = corrected(beating, ocular="ica", **settings)
    expected = corrected(still, ocular="ica", **settings)
    left = ((result.continuous_uv - expected.continuous_uv) * heart_uv).sum() / (heart_uv**2).sum()
    assert "1 cardiac" in result.quality.ocular_detail
    assert "0 cardiac" in expected.quality.ocular_detail
    assert abs(left) < 0.1


def test_a_faint_heartbeat_in_real_eeg_takes_no_n1_with_it(tmp_path, data_folder):
    resting = sorted((data_folder / "resting").glob("*.edf"))
    simulate_cohort(tmp_path, background=resting, n_per_group=2, task="oddball", sfreq=125, seed=2)
    raw = read_recording(tmp_path / "sub-003_eeg.fif")
    plain, cleaned = (corrected(raw, ocular=n, reference="as-recorded") for n in ("none", "ica"))
    is_n1 = np.abs(plain.times_ms - 100) < 20
    n1_uv = [wave_at(each, "EEG Cz", "standard")[is_n1].mean() for each in (plain, cleaned)]
    assert n1_uv[1] == pytest.approx(n1_uv[0], rel=0.15)
    assert any(each.kind == "cardiac" for each in cleaned.review.components)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("hEOG EOG_V", ("EOG_V", "hEOG", None)),
        ("VEOU VEOL HEOL HEOR", ("VEOU − VEOL", "HEOL − HEOR", "VEOU and VEOL")),
        ("VEOG_lower HEOG_left HEOG_right", ("Fp1 − VEOG_lower", "HEOG_left − HEOG_right", None)),
        ("EOG1 EOG2", (None, None, None)),
    ],
)
def test_leads_are_found_by_label(labels, expected):
    layout = Layout(100, (Channel("Fp1"), *(Channel(name, "eog") for name in labels.split())))
    leads = find_leads(layout, PreprocessingSettings(), bad=())
    assert tuple(lead and lead.label for lead in vars(leads).values()) == expected


def test_a_missing_or_dead_vertical_lead_is_named():
    raw = planted_raw(names=("Fz", "Pz", "VEOG"))
    raw[2, :] = 0
    with pytest.raises(P3labError, match="needs a working vertical EOG"):
        preprocessed(raw, ocular="gratton")


@pytest.fixture(scope="module")
def real(data_folder):
    return read_recording(data_folder / "eeglab_sample" / "eeglab_data.set").load_data(
        verbose="error"
    )


@pytest.mark.parametrize("ocular", ["gratton", "raaa", "ica"])
def test_real_blinks_go_and_the_real_p3_stays(real, ocular):
    """The recording has no calibration task, so RAAA is given its spontaneous movements as cues."""
    settings = {"reference": "as-recorded", "highpass_hz": 0.5, "veog": ["FPz", "EOG1"]}
    before = corrected(real, **settings)
    front = before.layout.names.index("FPz")
    events = mne.preprocessing.find_eog_events(real, ch_name="FPz", thresh=100e-6, verbose="error")
    front_uv = real.get_data("FPz")[0] * 1e6
    events = events[front_uv[events[:, 0]] - front_uv[events[:, 0] - 40] > 120]
    blinks, raw = events[:, 0], real.copy()
    if ocular == "raaa":
        raw.annotations.append(blinks / 128 - 0.3, 0, "eog/blink")
        for cue, onsets in spontaneous_saccades(real, blinks).items():
            raw.annotations.append(onsets / 128 - 0.3, 0, f"eog/{cue}")
    after = corrected(raw, ocular=ocular, **settings)

    def blink_uv(result):
        wave_uv = result.continuous_uv[front]
        at = blinks + result.trials["sample"][0] - round(result.trials["onset"][0] * 128)
        at = at[(at >= 40) & (at < len(wave_uv) - 40)]
        return np.mean(wave_uv[at] - (wave_uv[at - 40] + wave_uv[at + 40]) / 2)

    assert blink_uv(before) > 150
    assert abs(blink_uv(after)) < 0.1 * blink_uv(before)
    assert p3_uv(after, "square") == pytest.approx(p3_uv(before, "square"), rel=0.05)


def spontaneous_saccades(raw, blinks):
    vertical = np.subtract(*raw.get_data(["FPz", "EOG1"]))
    steps = np.convolve(vertical, np.repeat([1, -1], 32), "same")
    steps[np.abs(np.arange(raw.n_times)[:, np.newaxis] - blinks).min(axis=1) < 128] = 0
    seconds = steps[: len(steps) // 128 * 128].reshape(-1, 128)
    onsets = {}
    for cue, signed in (("up", seconds), ("down", -seconds)):
        largest = np.argsort(-signed.max(axis=1))[:8]
        onsets[cue] = 128 * largest + signed.argmax(axis=1)[largest]
    return onsets
