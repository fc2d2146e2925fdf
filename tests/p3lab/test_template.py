"""--template and --candidates, from a file, from Python and in a session."""

import json
import shutil

import mne
import numpy as np
import pytest

import p3lab
from online import readout
from p3core.announcement import Announcement
from p3core.errors import P3labError
from p3core.settings_merge import settings_in_force
from p3core.template import person_key, read_template
from stimulus.design.paradigm import load_paradigm
from tests.online.answers.feeding import analysed, oddball, parts_of, planted
from tests.recordings import summary, trials
from tests.support import P3LAB, run_here, run_p3lab
from tests.templates import MIDLINE, SAMPLE

TEMPLATE = read_template(SAMPLE)
PATTERN_UV, STANDARD_UV = np.array(TEMPLATE.pattern_uv), np.array(TEMPLATE.standard_uv)


def recording(sfreq=200, noise_uv=4.0, gain=1.0, codes=None):
    """Return 90 stimuli 1, 2 and 3 with the template's own waves; 2 is the target."""
    rng = np.random.default_rng(0)
    data_uv = rng.normal(0, noise_uv, (3, round(140 * sfreq)))
    codes, onsets_s = codes or rng.choice(list("123"), 90), 2 + 1.5 * np.arange(90)
    bins = (np.arange(round(0.8 * sfreq)) / sfreq / 0.05 + 1e-9).astype(int)
    for code, onset in zip(codes, np.round(onsets_s * sfreq).astype(int), strict=True):
        wave_uv = STANDARD_UV + gain * PATTERN_UV * (code == "2")
        data_uv[:, onset : onset + len(bins)] += wave_uv[:, bins]
    raw = mne.io.RawArray(data_uv / 1e6, mne.create_info(MIDLINE, sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets_s, 0, codes))


def fed(raw, n_per_chunk=10**9, names=MIDLINE, **settings):
    settings = {"template": SAMPLE, "candidates": [1, 2, 3]} | settings
    engine, data_uv = p3lab.Engine(names, raw.info["sfreq"], {}, **settings), raw.get_data() * 1e6
    for mark in raw.annotations:
        engine.add_marker(mark["description"], round(mark["onset"] * raw.info["sfreq"]))
    for start in range(0, data_uv.shape[1], n_per_chunk):
        engine.add_samples(data_uv[:, start : start + n_per_chunk])
    engine.finish()
    return engine


def scores(engine, *codes):
    return [trial.template_score for trial in engine.trials() if trial.code in (codes or "123")]


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
@pytest.mark.parametrize("names", [MIDLINE, ["X1", "EEG CZ-Ref", "pz"]])
def test_standards_score_0_and_targets_1_at_any_rate_and_on_fewer_channels(sfreq, names):
    engine = fed(recording(sfreq, noise_uv=0), names=names, highpass_hz=0, lowpass_hz=0)
    assert scores(engine, "2") == pytest.approx([1] * len(scores(engine, "2")), abs=0.06)
    assert scores(engine, "1") == pytest.approx([0] * len(scores(engine, "1")), abs=0.06)
    assert any("goes without Fz" in text for text in engine.warnings) == (names != MIDLINE)


def test_the_weights_solve_the_whole_covariance():
    covariance = np.kron(TEMPLATE.spatial_noise, TEMPLATE.temporal_noise)
    covariance += 0.2 * np.diag(covariance).mean() * np.eye(len(covariance))
    expected = np.linalg.solve(covariance, PATTERN_UV.ravel())
    expected /= expected @ PATTERN_UV.ravel()
    assert TEMPLATE.weights([0, 1, 2])[0].ravel() == pytest.approx(expected, abs=1e-6)


def test_a_template_that_outlasts_the_epoch_changes_no_amplitude_in_any_chunks():
    raw, short = recording(), {"epoch_ms": (-100, 500), "baseline_ms": (-100, 0)}
    plain, whole, pieces = fed(raw, template=None, **short), fed(raw, **short), fed(raw, 7, **short)
    assert [t.p3_uv for t in whole.trials()] == [t.p3_uv for t in plain.trials()]
    assert np.array_equal(whole.average_uv("2"), plain.average_uv("2"))
    assert scores(pieces) == pytest.approx(scores(whole), abs=1e-5)
    assert scores(whole) == pytest.approx(scores(fed(raw)), abs=1e-5)
    assert pieces.candidates()["best"] == "2"
    assert fed(recording(gain=0)).candidates()["best"] is None


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, None),
        ({"reference": "average"}, "reference (as-recorded) is not this analysis's (average)"),
        ({"highpass_hz": 1}, "high-pass filter (0.1 Hz) is not this analysis's (1 Hz)"),
        ({"lowpass_hz": 6}, "Use --lowpass 30."),
        ({"bad_channels": "Cz"}, "goes without Cz"),
        ({"bad_channels": MIDLINE}, "The template is not used"),
    ],
)
def test_what_does_not_fit_is_said(settings, words):
    engine = p3lab.Engine(MIDLINE, 250, {"a": [1]}, template=SAMPLE, **settings)
    said = [text for text in engine.warnings if "template" in text]
    assert [words in text for text in said] == [True] * bool(words)


def test_trials_over_a_voltage_limit_are_ranked_unless_that_is_turned_off():
    raw = recording(gain=110 / PATTERN_UV.max())
    engine = fed(raw)
    assert not any(trial.accepted for trial in engine.trials() if trial.code == "2")
    assert engine.candidates()["best"] == "2"
    assert fed(raw, rank_rejected=False).candidates()["n_trials"]["2"] == 0


@pytest.mark.parametrize("blinks_after", ["2", "123"])
def test_a_yes_and_a_choice_that_may_come_from_blinks_say_so(blinks_after):
    is_fake = blinks_after == "2"
    raw, rng = recording(gain=0 if is_fake else 1), np.random.default_rng(1)
    # At this time the template takes a blink for a response.
    peak_s = 0.025 + 0.05 * np.argmax([3, 2, 1] @ TEMPLATE.weights([0, 1, 2])[0])
    for mark in raw.annotations:
        if mark["description"] in blinks_after and rng.random() < (0.8 if is_fake else 0.2):
            blink = np.exp(-0.5 * ((raw.times - mark["onset"] - peak_s) / 0.06) ** 2)
            raw[:] = raw.get_data() + np.outer([150e-6, 100e-6, 50e-6], blink)
    settings = {"conditions": {"target": "2", "standard": ["1", "3"]}, "candidates": [1, 2, 3]}
    analysis = analysed(*parts_of(raw), template=SAMPLE, **settings)
    tiles = readout.evidence(analysis), readout.choice(analysis)
    assert [tile.value for tile in tiles] == ["Yes", "2"]
    assert ["blinks could fake it" in tile.details for tile in tiles] == [is_fake] * 2
    assert sum("from blinks" in text for text in analysis.warnings) == 2 * is_fake


@pytest.mark.parametrize("codes", [None, list("123") * 30])
def test_a_choice_in_a_fixed_order_says_so(codes):
    analysis = analysed(*parts_of(recording(codes=codes)), conditions={}, candidates=[1, 2, 3])
    assert analysis.answers.choice().best == "2"
    assert any("fixed order" in text for text in analysis.warnings) == bool(codes)


def test_a_person_from_the_training_is_known_in_any_spelling():
    template = TEMPLATE.model_copy(update={"people": (person_key("sub-07"), person_key("c012"))})
    assert all(template.training_warning([name]) for name in ("7", "SUB_007", "07", "C12"))
    assert not template.training_warning(["", "70", "17", "12", "c7"])


def test_the_classifier_starts_from_the_template_and_outgrows_a_wrong_one():
    conditions = {"target": "2", "standard": ["1", "3"]}
    early = parts_of(recording().crop(tmax=25))
    assert analysed(*early, conditions=conditions).answers.classification() is None
    result = analysed(*early, conditions=conditions, template=SAMPLE).answers.classification()
    assert (result.n_tested, result.auc) == (15, 1)
    inverted = analysed(*planted(oddball(1500), p3_uv=-3), template=SAMPLE)
    assert inverted.answers.evidence().e_value < 1
    assert inverted.answers.classification().auc > 0.7


def test_analyze_writes_scores_and_the_choice(tmp_path, capsys):
    recording().save(path := tmp_path / "a_raw.fif", verbose="error")
    (template := tmp_path / "Vorlage ä.json").write_text(SAMPLE.read_text(), encoding="utf-16")
    run_here("analyze", path, "--out", tmp_path / "a", "--candidates=1,2,3", "--template", template)
    assert "The target was 2" in capsys.readouterr().out
    answers = summary(tmp_path / "a")["answers"]
    assert (answers["candidates"]["best"], answers["evidence"]) == ("2", None)
    assert answers["candidates"]["probabilities"]["2"] > 0.99
    written = [float(row["template_score"]) for row in trials(tmp_path / "a")]
    assert written == pytest.approx(scores(fed(recording())), abs=1e-3)
    assert "no lie detector" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    for candidates, cause in (("1", "two or more"), ("1,S 1", "each once"), ("7,8", "No marker")):
        with pytest.raises(P3labError, match=cause):
            run_here("analyze", path, "--out", tmp_path / "b", "--candidates", candidates)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "Update p3lab"),
        ({"format": "x"}, "damaged"),
        ({"channels": ["Fz"]}, "damaged"),
        ({"pattern_uv": [[1], [1, 2], []]}, "damaged"),
        ({"spatial_noise": (-np.eye(3)).tolist()}, "damaged"),
        ({"standard_uv": (STANDARD_UV * np.nan).tolist()}, "damaged"),
        ({"bin_edges_ms": [0] * 17}, "damaged"),
        ({"channels": ["O1", "Oz", "O2"]}, "is for O1, Oz, O2, but the recording has Fz"),
    ],
)
def test_a_template_that_cannot_serve_is_refused(tmp_path, change, cause):
    (path := tmp_path / "t.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(P3labError, match=cause):
        p3lab.Engine(MIDLINE, 250, {"a": [1]}, template=path)


TASK = """
format = 2
soa_ms = [500, 600]
lead_in_s = 1
[stimuli]
standard = { tone_hz = 500, duration_ms = 50, count = 90 }
target = { tone_hz = 900, duration_ms = 50, count = 60 }
[stopping]
stop_when_met = true
[analysis]
template = "template.json"
candidates = ["standard", "target"]
goal = { choice = true }
"""


def test_a_paradigm_finds_its_template_beside_it(tmp_path):
    (tmp_path / "task.toml").write_text(TASK)
    with pytest.raises(P3labError, match="There is no template at"):
        load_paradigm(str(tmp_path / "task.toml"))
    shutil.copy(SAMPLE, tmp_path / "template.json")
    assert load_paradigm(str(tmp_path / "task.toml")).analysis.template == TEMPLATE


@pytest.mark.real_time
def test_a_session_stops_when_sure_and_its_recording_keeps_the_template(start, tmp_path):
    (tmp_path / "task.toml").write_text(TASK.replace('template = "template.json"', ""))
    shutil.copy(SAMPLE, template := tmp_path / "template.json")
    start(*P3LAB, "simulate", "amplifier", "--trait=p3b_uv=25")
    flags = ("--headless", "--no-devices", "--wait=60", "--subject=new", "--out", tmp_path)
    run_p3lab("session", tmp_path / "task.toml", *flags, "--template", template)
    (folder,) = tmp_path.glob("sub-new/task-*")
    assert summary(folder)["answers"]["candidates"]["best"] == "target"
    assert "ended early by its stopping rule" in summary(folder)["completeness"]
    template.unlink()
    run_here("analyze", folder / "recording.xdf", "--out", tmp_path / "again")
    assert summary(tmp_path / "again")["answers"] == summary(folder)["answers"]


def test_a_recordings_template_does_not_bar_an_analysis_around_the_response():
    task = Announcement(analysis={"conditions": {"a": [1]}, "template": SAMPLE})
    assert settings_in_force(task, {}, []).template == TEMPLATE
    assert settings_in_force(task, {"lock_to": "response"}, []).template is None
