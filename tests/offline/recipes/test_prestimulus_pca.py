"""The recipe prestimulus-pca, on planted and on simulated cohorts."""

from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from offline.cohort.output import Output
from offline.pca.congruence import congruence
from offline.recipes.prestimulus_pca import RECIPE, checks, tables
from offline.recipes.prestimulus_pca.analysis import analyse
from offline.recipes.prestimulus_pca.design import build_design
from offline.recipes.prestimulus_pca.effects import effect_table, level_scores
from offline.recipes.prestimulus_pca.labels import suggest_labels
from offline.recipes.prestimulus_pca.levels import sort_into_levels
from offline.recipes.prestimulus_pca.settings import PrestimulusSettings
from offline.recipes.prestimulus_pca.verdict import report_verdict
from p3core.errors import P3labError
from p3core.signal.bands import band_amplitude
from p3core.text.settings_file import validate
from tests.offline.recipes.planted_pca import (
    COURSES,
    MAPS,
    NAMES,
    P3_UV_PER_DELTA_UV,
    planted_cohort,
)

DELTA_ONLY = {"bands_hz": {"delta": (0.5, 3.5)}}


def settings(**values):
    return validate(PrestimulusSettings, {"min_trials_per_level": 3, **values}, "test")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("planted"), n_trials=64)


@pytest.fixture(scope="module")
def analysis(cohort):
    return analyse(cohort, settings())


@pytest.fixture(scope="module")
def effects(analysis):
    return effect_table(analysis, 0.05).set_index(["measure", "effect", "band"]).sort_index()


def rewrite(participant, change):
    joblib.dump(change(joblib.load(participant.path)), participant.path)


@given(n_trials=st.integers(20, 400), n_levels=st.integers(3, 10))
def test_levels_are_equal_and_ordered_and_the_surplus_is_dropped_evenly(n_trials, n_levels):
    ranks = np.random.default_rng(n_trials).permutation(n_trials)
    kept = ranks[sort_into_levels(ranks, n_levels)]
    assert kept.shape == (n_levels, n_trials // n_levels)
    assert (np.diff(kept.ravel()) > 0).all()
    gaps = np.diff([0, *np.setdiff1d(ranks, kept), n_trials])
    assert np.ptp(gaps) <= 1


def test_a_level_holds_the_means_of_its_trials(cohort, analysis):
    participant = cohort.participants[3]
    midline = [NAMES.index(name) for name in ("Fz", "Cz", "Pz")]
    theta_uv = band_amplitude(participant.prestimulus_uv("go")[:, midline], 100, (4, 7.5)).mean(1)
    # Of 64 trials, those of rank 12, 25, 38 and 51 are dropped.
    third = np.argsort(theta_uv)[13:19]
    rts_ms = 1000 * participant.trials().query("trial_type == 'go'")["response_time"].iloc[third]
    wanted = "participant_id == 's3' and band == 'theta' and level == 3"
    row = tables.levels(analysis).query(wanted).set_index("stimulus").loc["go"]
    assert (row["group"], row["n_trials"]) == ("older", 6)
    assert row[["theta_uv", "mean_rt_ms", "sd_rt_ms"]].tolist() == pytest.approx(
        [theta_uv[third].mean(), rts_ms.mean(), rts_ms.std()]
    )
    erp_uv = analysis.levels["s3"].erps_uv[1, 0, 2]
    assert np.allclose(erp_uv, participant.epochs_uv("go")[third].mean(axis=0))
    listed = tables.trials(analysis).query("participant_id == 's3' and band == 'theta'")
    assert set(np.flatnonzero(listed["level"].fillna(0)[listed["trial_type"] == "go"] == 3)) == set(
        third
    )


def test_planted_components_are_found_and_named(analysis):
    for solution in analysis.components.sorted.values():
        for label, course in COURSES.items():
            index = solution.labels[label]
            assert congruence(course, solution.loadings_uv[:, index]) >= 0.95
            assert abs(congruence(MAPS[label], solution.topographies_uv[0, :, index])) >= 0.95
    alike = checks.congruences(analysis).query("component == 'P3'")
    assert alike["across"].value_counts().to_dict() == {"sorting": 4, "groups": 2, "bands": 2}
    assert (alike["verdict"] == "equal").all()


def test_planted_effects_are_found_with_their_size(analysis, effects):
    share = MAPS["P3"][analysis.design.sites].mean()
    stimulus = effects.loc["P3", "go − nogo", "delta"]
    assert stimulus["estimate"] == pytest.approx(4 * share, rel=0.15)
    assert (stimulus["df_effect"], stimulus["paper_df_error"]) == (1, 14)
    for measure, effect, sign in [
        ("P3", "go − nogo", 1),
        ("P3", "F − P", -1),
        ("P3", "young − older", 1),
        ("P3", "linear level", 1),
        ("P3", "linear level × (F − P)", -1),
        ("band amplitude", "young − older", 1),
        ("band amplitude", "M − L/R", 1),
        ("band variability", "young − older", 1),
        ("go mean RT", "linear level", 1),
        ("go RT variability", "young − older", -1),
    ]:
        row = effects.loc[measure, effect, "delta"]
        assert (row["significant"], np.sign(row["estimate"])) == (True, sign), (measure, effect)
    assert "nogo mean RT" not in effects.index


@pytest.mark.parametrize(
    ("effect", "weights"),
    [
        ("L − R", {"F3 C3 P3": 1, "F4 C4 P4": -1}),
        ("M − L/R", {"Fz Cz Pz": 1, "F3 C3 P3 F4 C4 P4": -1}),
        ("F − P", {"F3 Fz F4": 1, "P3 Pz P4": -1}),
        ("C − F/P", {"C3 Cz C4": 1, "F3 Fz F4 P3 Pz P4": -1}),
    ],
)
def test_each_topographic_contrast_is_what_its_name_says(analysis, effects, effect, weights):
    table = tables.amplitudes(analysis).query("component == 'P3' and band == 'delta'")
    by_site = table.pivot_table("amplitude_uv", ["group", "participant_id"], "channel")
    scores = sum(sign * by_site[sites.split()].mean(axis=1) for sites, sign in weights.items())
    assert effects.loc["P3", effect, "delta"]["estimate"] == pytest.approx(scores.mean())
    row = effects.loc["P3", f"(young − older) × ({effect})", "delta"]
    assert row["estimate"] == pytest.approx(scores["young"].mean() - scores["older"].mean())
    for column, is_pooled in (("p", False), ("paper_p", True)):
        theirs = stats.ttest_ind(scores["young"], scores["older"], equal_var=is_pooled)
        assert row[column] == pytest.approx(theirs.pvalue)


def test_both_level_trends_are_the_slopes_of_the_written_amplitudes(analysis, effects):
    nine = settings().sites
    table = tables.amplitudes(analysis).query("component == 'P3' and band == 'delta'")
    table, row = table[table["channel"].isin(nine)], effects.loc["P3", "linear level", "delta"]
    for column, values in (("paper_", "amplitude_uv"), ("", "controlled_amplitude_uv")):
        slope = np.polyfit(table["level"], table[values], 1)[0]
        assert row[f"{column}estimate"] == pytest.approx(slope)
    # Delta is uniform over 16 µV in one group and 10 in the other, so a level is 1.3 µV of it.
    planted = 1.3 * P3_UV_PER_DELTA_UV * MAPS["P3"][analysis.design.sites].mean()
    assert row["estimate"] == pytest.approx(planted, rel=0.2)


def test_the_amplitude_table_names_each_value_rightly(analysis):
    table = tables.amplitudes(analysis).query("component == 'P3' and band == 'delta'")
    assert table.groupby("channel")["amplitude_uv"].mean().idxmax() == "Pz"
    at_pz = table.query("channel == 'Pz'")
    means_uv = at_pz.groupby(["group", "stimulus"])["amplitude_uv"].mean().unstack()
    assert means_uv.loc[["young", "older"]].to_numpy() == pytest.approx(
        np.array([[13, 9], [10, 6]]), abs=1.5
    )
    assert at_pz.groupby("level")["amplitude_uv"].mean().corr(pd.Series(range(11))) > 0.95


def test_fdr_runs_across_the_bands_of_each_contrast(effects):
    for _, family in effects.loc["P3"].groupby("effect"):
        assert len(family) == 2
        assert family["p_fdr"].to_numpy() == pytest.approx(
            multipletests(family["p"], method="fdr_bh")[1]
        )


def test_a_group_effect_that_only_the_separate_pcas_make_is_not_significant(analysis):
    solutions = {
        key: replace(part, amplitudes_uv=part.amplitudes_uv * (1 + (key[0] == "older")))
        for key, part in analysis.components.sorted.items()
    }
    skewed = replace(analysis, components=replace(analysis.components, sorted=solutions))
    rows = effect_table(skewed, 0.05).query("measure == 'N1-1' and effect == 'young − older'")
    assert (rows["p_fdr"] < 0.001).all()
    assert not rows["significant"].any()


def test_the_checks_of_the_sorting(analysis):
    assert (checks.linearity(analysis).query("band == 'delta'")["variance_percent"] > 95).all()
    young = tables.levels(analysis).query("group == 'young' and band == 'delta'")
    young = young.query("stimulus == 'go'")[["participant_id", "level", "delta_uv", "theta_uv"]]
    covariances = [own.delta_uv.cov(own.theta_uv) for _, own in young.groupby("participant_id")]
    means_uv = young.groupby("level")[["delta_uv", "theta_uv"]].mean()
    assert checks.covariation(analysis).iloc[0, 4:].tolist() == pytest.approx(
        [np.mean(covariances), np.std(covariances, ddof=1), *np.polyfit(*means_uv.T.to_numpy(), 1)]
    )
    overlap = checks.phase_locked_overlap(analysis)
    assert overlap["without_overlap_percent"].tolist() == pytest.approx([87.5, 87.5])
    assert overlap["mean_reduction_percent"].tolist() == pytest.approx([87.5, 87.5], abs=3)


@pytest.mark.slow
def test_false_positives_are_nominal_on_null_cohorts(tmp_path):
    tests = []
    for seed in range(1, 9):
        null = planted_cohort(tmp_path, seed=seed, has_effects=False, n_per_group=6, n_trials=30)
        tests.append(effect_table(analyse(null, settings(**DELTA_ONLY)), 0.05))
    table = pd.concat(tests)
    nulls = table[table["effect"].str.contains("level|young|nogo")]
    assert len(nulls) > 1500
    assert nulls["significant"].mean() == pytest.approx(0.05, abs=0.02)


def test_all_seven_components_get_their_labels_and_noise_gets_none(cohort):
    design = replace(build_design(cohort, settings()), times_ms=np.arange(0, 1000.0))
    planted = {"P3": (340, "Pz", 9), "SW": (480, "Pz", 4), "LP": (720, "Cz", 3)}
    planted |= {"N1-1": (100, "Fz", -6), "noise": (800, "Cz", 0.2), "P2/N2b": (210, "Cz", 3)}
    planted |= {"PN": (150, "T8", -2), "P1": (50, "Cz", 1)}
    amplitudes_uv = np.random.default_rng(0).normal(0, 0.1, (10, 2, len(NAMES), len(planted)))
    loadings_uv = np.zeros((1000, len(planted)))
    for index, (peak_ms, site, size_uv) in enumerate(planted.values()):
        amplitudes_uv[:, :, NAMES.index(site), index] += size_uv
        loadings_uv[peak_ms, index] = 1
    labels = suggest_labels(loadings_uv, np.ones(len(planted)), amplitudes_uv, design)
    assert labels == {name: index for index, name in enumerate(planted) if name != "noise"}


def test_typed_labels_override_the_suggestions(cohort, analysis):
    before = analysis.components.sorted["young", "delta"].labels
    typed = {"Young": {"DELTA": {"p3": before["P2/N2b"] + 1, "N1-1": 0, "P3b": before["P3"] + 1}}}
    components = analyse(cohort, settings(labels=typed)).components
    after = components.sorted["young", "delta"].labels
    assert (after["P3"], after["P3b"]) == (before["P2/N2b"], before["P3"])
    assert not {"N1-1", "P2/N2b"} & after.keys()
    assert "N1-1" in set(components.shared("theta")) - set(components.shared("delta"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"labels": {"yung": {"delta": {"P3": 1}}}}, "Did you mean 'young'"),
        ({"labels": {"young": {"alpha": {"P3": 1}}}}, "no band 'alpha'"),
        ({"labels": {"young": {"delta": {"P3": 1, "SW": 1}}}}, "different factors"),
        ({"stimuli": ["go", "nogoo"]}, "Did you mean 'nogo'"),
        ({"stimuli": ["go", "Go"]}, "twice"),
        ({"region": ["FCz"]}, "no channel 'FCz' for prestimulus-pca.region"),
        ({"sites": ["Fz", "Cz"]}, "9 different"),
        ({"bands_hz": {"delta": (4, 1)}}, "low <= high"),
        ({"bands_hz": {"gamma": (30, 1e9)}}, "half the sampling rate"),
        ({"window_ms": (-0.1, 0.9)}, "milliseconds"),
        ({"min_trials_per_level": 20}, "64 accepted 'go' trials are too few for 10 levels of 20"),
    ],
)
def test_wrong_settings_are_refused(cohort, values, message):
    with pytest.raises(P3labError, match=message):
        analyse(replace(cohort, left_out=[]), settings(**values))


def test_a_lone_participant_with_locked_activity_and_no_responses_is_reported(tmp_path):
    cohort = planted_cohort(tmp_path / "data", groups=["<b>$x$"], n_per_group=2, n_trials=30)
    scarce, lone = cohort.participants
    rewrite(scarce, lambda own: replace(own, trials=own.trials.assign(accepted=False)))
    rewrite(
        lone,
        lambda own: replace(
            own,
            prestimulus_uv=own.prestimulus_uv + np.linspace(-90, 90, 50),
            trials=own.trials.assign(outcome="", response_time=np.nan),
        ),
    )
    output = Output(tmp_path / "out")
    RECIPE.run(cohort, settings(stimuli="go", sites=["Fz", "Cz", "Pz"], **DELTA_ONLY), output)
    html = "".join(part for section in output.sections for part in section.parts)
    assert [left.participant_id for left in cohort.left_out] == ["s0"]
    assert "left after averaging" in html
    assert "<b>" not in html
    assert "too fast" not in html
    contrasts = pd.read_csv(tmp_path / "out" / "contrasts.tsv", sep="\t")
    assert contrasts["p"].isna().all()
    assert not contrasts["significant"].any()


def test_fast_stimuli_are_warned_of_and_flagged(tmp_path):
    cohort = planted_cohort(tmp_path / "data", groups=["all"], n_per_group=2, n_trials=30)
    fast = cohort.participants[1]
    rewrite(fast, lambda own: replace(own, trials=own.trials.assign(onset=0.8 * np.arange(60))))
    analysis, output = analyse(cohort, settings(**DELTA_ONLY)), Output(tmp_path / "out")
    report_verdict(analysis, effect_table(analysis, 0.05), output)
    warning, of_trials = output.warnings
    assert "only about 3 trials" in of_trials
    assert "too fast for a 500 ms prestimulus window for s1" in warning
    assert "within 800 ms" in warning
    assert [output.is_flagged(name) for name in ("s0", "s1")] == [False, True]


def test_the_scores_for_the_study_hold_the_controlled_trend(tmp_path):
    cohort = planted_cohort(tmp_path / "data", groups=["all"], n_per_group=6, n_trials=30)
    analysis = analyse(cohort, settings(**DELTA_ONLY))
    trends = effect_table(analysis, 0.05).query("effect == 'linear level'").set_index("measure")
    scores = pd.concat(level_scores(analysis)).query("outcome == 'P3'")
    highest, lowest = scores.groupby("level")["amplitude_uv"].mean()
    n_steps = analysis.design.sorting.n_levels - 1
    assert (highest - lowest) / n_steps == pytest.approx(trends.loc["P3", "estimate"])
