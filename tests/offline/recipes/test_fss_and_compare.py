"""Both recipes on one simulated cohort, which is preprocessed once."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from offline.cohort.output import Output
from offline.fss import fss
from offline.pca.csd import csd_matrix
from offline.recipes.fss.extraction import extract_all, make_plan
from offline.recipes.fss.people import describe_people, exclude_by_d_prime
from offline.recipes.fss.settings import FssSettings
from offline.study.recipe_loading import load_recipe
from offline.study.settings import build_study
from p3core.errors import P3labError
from tests.offline.cohorts import read, report_text, small_cohort, truth
from tests.offline.recipes.thrift import built_once, run

SETTINGS = {
    "channels": ["pz"],
    "covariates": ["Age"],
    "split": {"memory_norm": [30, 6], "iq_norm": [113, 6]},
    "n_permutations": 2000,
    "n_svm_permutations": 9,
    "source": {"p3a_window_ms": [230, 330], "n_folds": 3},
}


def run_both(folder):
    sizes = {"n_per_group": 8, "n_trials": 300, "sfreq": 100}
    data = small_cohort(folder / "data", task="three-stimulus", **sizes)
    preprocessing = {"ocular": "gratton", "highpass_hz": 0.5}
    return run(folder, data, ["fss", "compare"], fss=SETTINGS, preprocessing=preprocessing)


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    return built_once(tmp_path_factory, "fss-and-compare", run_both)


@pytest.fixture(scope="module")
def planted(outcome):
    return pd.DataFrame(
        {
            "is_low_performer": one["is_low_performer"],
            "p3b_uv": one["conditions"]["target"]["amplitudes_uv"]["P3b"],
            "p3a_ms": one["conditions"]["distractor"]["latencies_ms"]["P3a"],
            "participant_id": name,
        }
        for name, one in truth(outcome.folder.parent / "data")["participants"].items()
    ).set_index("participant_id")


@pytest.fixture
def cohort(outcome):
    """A copy, from which a test may leave people out."""
    return replace(outcome.cohort, participants=list(outcome.cohort.participants), left_out=[])


def scores(outcome, component, signal="FSS"):
    table = read(outcome, "fss/scores").set_index("participant_id")
    return table[(table["component"] == component) & (table["signal"] == signal)]


def estimates(outcome, method, measure):
    table = read(outcome, "compare/estimates").set_index("participant_id")
    return table[(table["method"] == method) & (table["measure"] == measure)]


def said(output):
    return " ".join(part.unescape() for section in output.sections for part in section.parts)


def with_columns(cohort, **cells):
    cohort.participants = [
        replace(one, columns=one.columns | {name: str(row[at]) for name, row in cells.items()})
        for at, one in enumerate(cohort.participants)
    ]
    return cohort


@pytest.mark.slow
def test_sources_follow_the_planted_components(outcome, planted):
    p3a, p3b = scores(outcome, "P3a"), scores(outcome, "P3b")
    assert stats.pearsonr(p3b["peak_uv"], planted["p3b_uv"], alternative="greater").pvalue < 0.05
    assert (p3a["peak_latency_ms"] - planted["p3a_ms"]).abs().median() < 10
    assert (p3a["pole"].mode()[0], p3b["pole"].mode()[0]) == ("Fz", "Pz")
    assert 0.4 < p3b["cv_peak_uv"].mean() / p3b["peak_uv"].mean() < 1


@pytest.mark.slow
def test_the_recipe_and_the_function_agree(outcome, cohort):
    participant = cohort.filtered_as("fss").participants[0]
    source = fss(participant.continuous(), participant.events("target"), seed=participant.seed)
    chosen = "participant_id == 'sub-001' and component == 'P3b'"
    pattern_uv = read(outcome, "fss/patterns").query(chosen)["pattern_uv"].to_numpy()
    # The function also whitens on the rejected trials, and on what lies between the epochs.
    assert np.corrcoef(pattern_uv, source.pattern)[0, 1] > 0.99
    weights = read(outcome, "fss/patterns").query(chosen)["filter_per_uv"].to_numpy()
    rows = np.unique(participant.events()[:, :1] + np.arange(-50, 101))
    covariance = np.cov(participant.continuous_uv()[:, rows], ddof=0)
    np.testing.assert_allclose(pattern_uv, covariance @ weights, atol=0.01)

    projection_uv = np.outer(pattern_uv, read(outcome, "fss/waveforms").query(chosen)["source"])
    window = (cohort.times_ms > 319) & (cohort.times_ms < 481)
    erp_uv = participant.epochs_uv("target").mean(axis=0)[:, window]
    row = scores(outcome, "P3b").loc["sub-001"]
    assert row["mean_uv"] == pytest.approx(projection_uv[:, window].mean(axis=1).max())
    assert row["discrepancy_percent"] == pytest.approx(
        100 * ((erp_uv - projection_uv[:, window]) ** 2).sum() / (erp_uv**2).sum(), rel=1e-4
    )


@pytest.mark.slow
def test_low_performers_are_the_planted_ones(outcome, planted):
    subgroups = read(outcome, "fss/participants").set_index("participant_id")["subgroup"]
    assert (subgroups == "older LP").tolist() == planted["is_low_performer"].tolist()
    assert subgroups.value_counts().to_dict() == {"young": 8, "older HP": 5, "older LP": 3}


@pytest.mark.slow
def test_the_tests_are_those_of_the_saved_scores(outcome):
    peaks = dict(list(scores(outcome, "P3b").groupby("subgroup")["peak_uv"]))
    chosen = "component == 'P3b' and signal == 'FSS' and measure == 'peak_uv'"
    anova = read(outcome, "fss/anova").query(chosen).squeeze()
    assert (anova["f"], anova["p"]) == pytest.approx(tuple(stats.f_oneway(*peaks.values())))
    pairs = read(outcome, "fss/t_tests").query(chosen)
    assert len(pairs) == len(read(outcome, "fss/post_hoc").query(chosen)) == 3
    for pair in pairs.itertuples():
        samples = peaks[pair.first], peaks[pair.second]
        expected = stats.ttest_ind(*samples, equal_var=pair.test == "Student")
        assert (pair.t, pair.p) == pytest.approx(tuple(expected))


@pytest.mark.slow
def test_the_planted_age_effect_is_found(outcome):
    chosen = "component == 'P3b' and signal == 'Pz' and first == 'young' and second == 'older LP'"
    points = read(outcome, "fss/pointwise").query(chosen).set_index("time_ms")
    assert (points.index[0], points.index[-1]) == (0, 1000)
    assert (points.loc[300:340, "t"] > 2).all()
    assert (points.loc[300:340, "p"] < 0.05).all()
    classifiers = read(outcome, "fss/classification")
    assert len(classifiers) == 3 * 2 * 2
    assert classifiers.query(chosen)["accuracy"].item() > 0.8
    assert (classifiers["p_fdr"] > classifiers["p"]).any()
    for table in (classifiers, points):
        assert table["p_fdr"].to_numpy() == pytest.approx(stats.false_discovery_control(table["p"]))


@pytest.mark.slow
def test_the_regression_is_that_of_the_older_group(outcome):
    older = read(outcome, "fss/participants").set_index("participant_id").query("group == 'older'")
    r = older["memory_minus_iq_z"].corr(scores(outcome, "P3b")["peak_uv"])
    alone = read(outcome, "fss/regression_models").query("model == 'FSS P3b peak_uv'")
    assert alone["r_squared"].tolist() == pytest.approx([r**2] * 2)


@pytest.mark.slow
def test_every_method_is_compared_and_follows_the_truth(outcome, planted):
    assert "The comparison lacks" not in report_text(outcome)
    for method, measure in [
        ("Conventional", "mean"),
        ("Conventional", "peak"),
        ("CSD", "mean"),
        ("Group ICA", "mean"),
    ]:
        assert estimates(outcome, method, measure)["all"].corr(planted["p3b_uv"]) > 0.5, method
    dipoles = estimates(outcome, "Dipoles", "P3b latency")
    assert dipoles["all"].between(250, 400).sum() >= 6
    assert (dipoles["all"].isna() == dipoles["reason"].notna()).all()


@pytest.mark.slow
def test_csd_and_pca_are_read_at_the_channel(outcome, cohort):
    averages = [one.averages()["target"] for one in cohort.participants]
    weights = csd_matrix(cohort.info, 4, 1e-5, 50)[cohort.channel_names.index("Pz")]
    expected = [
        (weights @ one.get_data(units="uV", tmin=0.3, tmax=0.51)).mean() for one in averages
    ]
    assert estimates(outcome, "CSD", "mean")["all"].tolist() == pytest.approx(expected)

    peak_ms = int(re.search(r"chosen factor peaks at (\d+) ms", report_text(outcome))[1])
    at_peak_uv = [
        one.get_data("Pz", "uV")[0, cohort.times_ms.searchsorted(peak_ms)] for one in averages
    ]
    factor_uv = estimates(outcome, "Temporal PCA", "peak")["all"]
    assert np.corrcoef(factor_uv, at_peak_uv)[0, 1] > 0.7


@pytest.mark.slow
def test_the_comparison_repeats_the_other_recipes_numbers(outcome):
    for measure, column in [("peak", "peak_uv"), ("cross-validated peak", "cv_peak_uv")]:
        assert estimates(outcome, "FSS", measure)["all"].tolist() == pytest.approx(
            scores(outcome, "P3b")[column].tolist()
        )


@pytest.mark.slow
def test_reliability_is_that_of_odd_and_even_trials(outcome, cohort):
    halves = [
        [
            one.epochs()["target"][start::2].get_data("Pz", units="uV", tmin=0.3, tmax=0.51).mean()
            for one in cohort.participants
        ]
        for start in (0, 1)
    ]
    assert estimates(outcome, "Conventional", "mean")["even"].tolist() == pytest.approx(halves[1])
    r = np.corrcoef(halves)[0, 1]
    row = read(outcome, "compare/reliability").query("method == 'Conventional'").iloc[0]
    assert row["reliability"] == pytest.approx(2 * r / (1 + r))


@pytest.mark.slow
def test_a_method_that_cannot_run_costs_only_itself(cohort, tmp_path):
    cohort.participants = cohort.participants[:3]
    recipe, output = load_recipe("compare"), Output(tmp_path)
    settings = recipe.settings(methods=["Group-ICA", "conventional"], n_ica_components=30)
    recipe.run(cohort, settings, output)
    assert "lacks 'group-ica'" in said(output)
    assert "needs at least 5 participants" in said(output)
    assert set(pd.read_csv(tmp_path / "estimates.tsv", sep="\t")["method"]) == {"Conventional"}


@pytest.mark.slow
def test_a_window_that_misses_the_peak_is_reported(cohort, tmp_path):
    cohort.participants, output = cohort.participants[:2], Output(tmp_path)
    settings = FssSettings(source={"n_folds": 2}, split={"memory_column": ""})
    load_recipe("fss").run(cohort, settings, output)
    assert "may not be the P3a" in said(output)
    assert "may not be the P3b" not in said(output)
    assert "Too small for tests" in said(output)


@pytest.mark.slow
def test_a_shared_source_has_one_map(cohort, tmp_path):
    settings = FssSettings(source={"is_shared": True, "n_folds": 2})
    cohort.participants = cohort.participants[:1]
    found = extract_all(cohort, make_plan(cohort, settings, Output(tmp_path)))["sub-001"]
    np.testing.assert_array_equal(found["P3a"].pattern_uv, found["P3b"].pattern_uv)
    assert found["P3b"].waves_uv[0].max() > found["P3a"].waves_uv[0].max()


@pytest.mark.slow
def test_poor_performers_are_left_out(cohort, tmp_path):
    first, second, third = cohort.participants[:3]
    cohort.participants = [
        replace(first, behaviour=replace(first.behaviour, d_prime=0.99)),
        replace(second, behaviour=replace(second.behaviour, d_prime=1.0)),
        replace(third, behaviour=None),
    ]
    exclude_by_d_prime(cohort, 1, Output(tmp_path))
    assert [left.participant_id for left in cohort.left_out] == [first.id]
    assert [one.id for one in cohort.participants] == [second.id, third.id]


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["n/a", "20+"])
def test_the_split_by_norms_and_with_a_cell_that_is_no_number(cohort, tmp_path, cell):
    cohort.participants, output = cohort.participants[-4:], Output(tmp_path)
    with_columns(cohort, recall=[7, "7,5", cell, 13], nart_iq=[100, 100, 100, 130])
    split = {"memory_column": "Recall", "memory_norm": [10, 3], "iq_norm": [100, 15]}
    people = describe_people(cohort, FssSettings(split=split), output)
    assert people.table["memory_minus_iq_z"].tolist() == pytest.approx(
        [-1, -5 / 6, math.nan, -1], nan_ok=True
    )
    assert people.subgroups == {"HP": ["sub-014"], "LP": ["sub-013", "sub-016"]}
    assert "sub-015" in said(output)


@pytest.mark.slow
def test_a_cohort_without_presses_or_test_scores_keeps_its_groups(cohort, tmp_path):
    cohort.participants = [
        replace(one, behaviour=None, columns={}) for one in cohort.participants[7:9]
    ]
    people = describe_people(cohort, FssSettings(), Output(tmp_path))
    assert people.subgroups == {"young": ["sub-008"], "older": ["sub-009"]}
    assert (people.covariates, people.split_group) == ([], None)


@pytest.mark.slow
def test_without_norms_z_scores_rest_on_the_older_group(cohort, tmp_path):
    table = describe_people(cohort, FssSettings(), Output(tmp_path)).table
    scores = [one.number("logical_memory") for one in cohort.participants]
    assert table["memory_z"].tolist() == pytest.approx(stats.zmap(scores, scores[8:], ddof=1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"split": {"memory_column": "logical_memry"}}, "Did you mean 'logical_memory'"),
        ({"split": {"group": "olde"}}, "Did you mean 'older'"),
        ({"covariates": ["height"]}, "no column 'height'"),
        ({"p3a_condition": "Target"}, "both P3a and P3b"),
        ({"channels": ["Xz"]}, "no channel 'Xz'"),
        ({"source": {"peak_window_ms": [300, 1500]}}, "ends after the epoch"),
    ],
)
def test_settings_that_miss_the_cohort_are_refused(cohort, tmp_path, settings, message):
    with pytest.raises(P3labError, match=message):
        load_recipe("fss").run(cohort, FssSettings(**settings), Output(tmp_path))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": {"window_ms": [0.32, 0.48]}}, "milliseconds"),
        ({"source": {"baseline_ms": [-100, 400]}}, "must end before"),
        ({"source": {"is_shared": True, "p3a_window_ms": [230, 330]}}, "one window"),
        ({"split": {"iq_norm": [100, 15]}}, "or neither"),
    ],
)
def test_contradictory_settings_are_refused(tmp_path, settings, message):
    with pytest.raises(P3labError, match=message):
        build_study({"recipe": "fss", "data": "data", "fss": settings}, tmp_path / "study.toml")


@pytest.mark.slow
def test_one_real_recording_with_the_papers_preprocessing(data_folder, tmp_path):
    """One condition, no groups, and an epoch that is shorter than the baseline."""
    outcome = run(
        tmp_path,
        data_folder / "eeglab_sample",
        "fss",
        trials={"conditions": {"square": "square"}},
        preprocessing={"epoch_ms": [-300, 800], "baseline_ms": [-300, 0]},
    )
    row = scores(outcome, "P3b").squeeze()
    assert 350 < row["peak_latency_ms"] < 460
    assert row["cv_peak_uv"] > 0.75 * row["peak_uv"] > 4
    assert "baseline starts with the epoch" in report_text(outcome)
