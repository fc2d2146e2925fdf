import mne
import numpy as np
import pytest
from scipy import stats

from offline.recipes.dipoles.conventional import conventional_peaks
from p3core.errors import P3labError
from tests.offline.cohorts import read, report_text
from tests.offline.dipoles.ratio_cohort import (
    PAPER_SIZE,
    latency_errors_ms,
    run_recipe,
    write_group,
)
from tests.offline.head.sphere import bump, fields_uv, info_of
from tests.offline.recipes.thrift import run


@pytest.mark.slow
def test_the_papers_claim(tmp_path):
    truth = write_group(tmp_path / "data", "all", 24, PAPER_SIZE, "10-5-128")
    outcome, people = run_recipe(tmp_path, tmp_path / "data", truth)
    dipoles_ms, *conventional_ms = latency_errors_ms(people)
    assert people["ratio"].notna().mean() >= 0.88
    assert dipoles_ms <= min(conventional_ms) / 2

    found = people.dropna(subset="ratio")
    assert stats.spearmanr(found["ratio"], found["true_ratio"]).statistic > 0.9
    found = found.dropna(subset="conventional_latency_ms")
    line = stats.linregress(found["ratio"], found["conventional_latency_ms"])
    regression = read(outcome, "dipoles/ratio_regression").iloc[0]
    assert (regression["slope_ms"], regression["p"]) == pytest.approx((line.slope, line.pvalue))
    # A large P3a draws the highest peak forward. The simulator's is frontal, so the front-to-back
    # condition refuses it; the paper's, which passed, were central.
    highest = read(outcome, "p3_peaks").merge(people[["participant_id", "ratio"]])
    assert stats.linregress(*highest[["ratio", "p3b_latency_ms"]].dropna().to_numpy().T).slope < 0
    latencies = [people[name].dropna() for name in ("conventional_latency_ms", "p3b_latency_ms")]
    expected = [
        stats.levene(*latencies, center="mean").pvalue,
        stats.mannwhitneyu(*latencies).pvalue,
    ]
    assert read(outcome, "dipoles/method_tests")["p"][:2].tolist() == pytest.approx(expected)


def write_averages(data, cap, late_ms):
    data.mkdir()
    field_v = 1e-4 * fields_uv(cap, [(0, -28, 22)], [(0, -0.45, 1)])
    for name, peak_ms in (("a", 332), ("b", late_ms)):
        wave = bump(np.arange(-200, 1000, 4.0), peak_ms, 50)
        evoked = mne.EvokedArray(field_v * wave, info_of(cap), -0.2, "target", verbose="error")
        yield data / f"{name}-ave.fif", evoked
    (data / "participants.tsv").write_text(
        "participant_id\tgroup\tfile\tage\na\t<b>$x$\ta-ave.fif\t20\nb\tlate\tb-ave.fif\told\n"
    )


def test_averages_without_ears_and_a_p3_beyond_the_window(tmp_path):
    for path, evoked in write_averages(tmp_path / "data", "nuamps-26", 480):
        evoked.drop_channels(["M1", "M2"]).save(path, verbose="error")
    outcome = run(tmp_path, tmp_path / "data", "dipoles")
    combined = read(outcome, "dipoles/components").query("method == 'combined'")
    assert combined["is_identified"].tolist() == [False, True, False, False]
    assert combined["latency_ms"].iloc[1] == 332
    assert "no peak from 250 to 400 ms" in combined["reason"].iloc[3]
    assert read(outcome, "dipoles/method_tests").query("test == 'Levene (W)'")["p"].isna().all()
    report = report_text(outcome)
    for warning in ("no ear or mastoid", "peaks after 400 ms", "left out of the tests of age"):
        assert warning in report
    assert "<b>$x$" not in report


def test_conventional_scores_are_against_the_mastoids_and_auto_finds_a_late_p3(tmp_path):
    expected_uv = []
    for path, evoked in write_averages(tmp_path / "data", "nuamps-26", 480):
        evoked.set_eeg_reference(["Cz"], verbose="error").save(path, verbose="error")
        evoked.set_eeg_reference(["M1", "M2"], verbose="error")
        expected_uv.append(1e6 * evoked.get_data(["Fz", "Cz", "Pz"]).max())
    unfiltered = {"highpass_hz": 0, "lowpass_hz": 0, "detrend_ms": 0}
    settings = {"preprocessing": unfiltered, "dipoles": {"window_ms": "Auto"}}
    people = read(run(tmp_path, tmp_path / "data", "dipoles", **settings), "dipoles/participants")
    assert people["conventional_amplitude_uv"].tolist() == pytest.approx(expected_uv, rel=1e-3)
    assert people["p3b_latency_ms"].tolist() == [332, 480]


def test_a_single_conventional_peak_must_grow_from_front_to_back():
    times_ms = np.arange(0, 800, 4.0)
    frontal_uv = np.outer([12, 9, 4], bump(times_ms, 400, 25))
    parietal_uv = np.outer([2, 4, 6], bump(times_ms, 300, 20))
    assert conventional_peaks(frontal_uv, times_ms, (250, 500))[1:] == (
        None,
        "no peak grows from Fz to Pz",
    )
    p3a, p3b, _ = conventional_peaks(frontal_uv + parietal_uv, times_ms, (250, 500))
    assert (p3a, p3b) == (None, pytest.approx((2, 300, 6), abs=0.01))


def test_three_channels_are_refused_with_the_reason(tmp_path):
    for path, evoked in write_averages(tmp_path / "data", "nuamps-26", 350):
        evoked.pick(["Fz", "Cz", "Pz"]).save(path, verbose="error")
    with pytest.raises(P3labError, match="needs 16 good EEG channels"):
        run(tmp_path, tmp_path / "data", "dipoles")
