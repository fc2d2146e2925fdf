import mne
import numpy as np
import pytest
from scipy import stats

from tests.offline.cohorts import read, report_text
from tests.offline.dipoles.ratio_cohort import (
    PAPER_SIZE,
    latency_errors_ms,
    run_recipe,
    write_group,
)
from tests.offline.head.sphere import bump, fields_uv, info_of
from tests.offline.recipes.thrift import run


def test_the_papers_claim(tmp_path):
    truth = write_group(tmp_path / "data", "all", 24, PAPER_SIZE, "10-5-128")
    outcome, people = run_recipe(tmp_path, tmp_path / "data", truth)
    dipoles_ms, *conventional_ms = latency_errors_ms(people)
    assert people["ratio"].notna().mean() >= 0.88
    assert dipoles_ms <= min(conventional_ms) / 2

    found = people.dropna()
    assert stats.spearmanr(found["ratio"], found["true_ratio"]).statistic > 0.9
    line = stats.linregress(found["ratio"], found["conventional_latency_ms"])
    regression = read(outcome, "dipoles/ratio_regression").iloc[0]
    assert (regression["slope_ms"], regression["p"]) == pytest.approx((line.slope, line.pvalue))
    assert regression["slope_ms"] < 0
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
    for warning in ("no ear or mastoid", "peaks after 400 ms", "not correlated with age"):
        assert warning in report
    assert "<b>$x$" not in report


def test_three_channels_are_refused_with_the_reason(tmp_path):
    for path, evoked in write_averages(tmp_path / "data", "nuamps-26", 350):
        evoked.pick(["Fz", "Cz", "Pz"]).save(path, verbose="error")
    outcome = run(tmp_path, tmp_path / "data", "dipoles", check=False)
    assert "needs 16 good EEG channels" in outcome.failures["dipoles"]
