"""The recipe csd-pca, on planted, simulated and real cohorts."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pingouin
import pytest

from offline.cohort.output import Output
from offline.pca.congruence import congruence
from offline.recipes.csd_pca import RECIPE, tables
from offline.recipes.csd_pca.analysis import csd_kind, erp_kind, two_step_pca
from offline.recipes.csd_pca.comparison import (
    by_side,
    compared_conditions,
    group_tests,
    paired_tests,
)
from offline.recipes.csd_pca.p3 import seek_p3
from offline.recipes.csd_pca.settings import CsdPcaSettings
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.text.settings_file import validate
from tests.offline.cohorts import read, run
from tests.offline.recipes.planted_pca import COURSES, LAYOUT, MAPS, NAMES, planted_cohort
from tests.offline.recipes.thrift import without_figures

SIDES = (("go",), ("nogo",))
EXAMPLE = Path(__file__).parents[3] / "examples" / "pca-on-averages.toml"


def settings(**values):
    return validate(CsdPcaSettings, values, "test")


def p3_like(solution, cohort):
    return seek_p3(solution, cohort).p3_like


def solved(cohort, name, own):
    kind = (erp_kind if name == "ERP" else csd_kind)(cohort, own)
    return two_step_pca(kind, cohort.participants, own)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    return planted_cohort(tmp_path_factory.mktemp("planted"), n_per_group=10)


@pytest.mark.parametrize("name", ["ERP", "CSD"])
@pytest.mark.parametrize("rotation", ["varimax", "promax"])
def test_planted_time_courses_maps_and_effects_are_recovered(cohort, name, rotation):
    own = settings(temporal_rotation=rotation, spatial_rotation=rotation)
    solution = solved(cohort, name, own)
    transform = np.eye(len(NAMES)) if name == "ERP" else solution.kind.transform
    for label, course in COURSES.items():
        index = congruence(course, solution.loadings).argmax()
        assert congruence(course, solution.steps[index].time_course) >= 0.95
        mean = solution.amplitudes[index].mean(axis=(0, 1))
        assert abs(congruence(transform @ MAPS[label], mean)) >= 0.95
    tests = paired_tests(solution, cohort, SIDES, own).query("group == 'all participants'")
    best = tests.loc[tests["p"].idxmin()]
    assert (best["peak_channel"], best["significant"]) == ("Pz", True)
    assert best["peak_ms"] == pytest.approx(370, abs=20)
    planted = 4 * (transform @ MAPS["P3"])[NAMES.index("Pz")]
    # The spatial step shares one source out among several factors, so they are summed.
    step = solution.steps[best["temporal"] - 1]
    total = sum(map(step.reconstruct, range(step.maps.shape[1])))
    go, nogo = total[:, NAMES.index("Pz"), step.time_course.argmax()].reshape(-1, 2).mean(axis=0)
    assert go - nogo == pytest.approx(planted, rel=0.15)


def test_diens_variant_keeps_the_p3s_csd_in_one_spatial_factor(cohort):
    own = settings(spatial_pca="per-factor", spatial_factors="parallel", spatial_rotation="promax")
    solution = solved(cohort, "CSD", own)
    step = solution.steps[congruence(COURSES["P3"], solution.loadings).argmax()]
    assert congruence(solution.kind.transform @ MAPS["P3"], step.maps).max() >= 0.95


def test_the_tests_equal_pingouins_on_the_written_scores(cohort):
    solution = solved(cohort, "ERP", settings(spatial_pca="per-factor", spatial_factors=3))
    scores = tables.scores(solution, cohort, 15)
    tests = paired_tests(solution, cohort, SIDES, settings()).query("group == 'older'")
    assert len(tests) == 9
    for test in tests.itertuples():
        own = scores.query("group == 'older' and temporal == @test.temporal")
        own = own[own["spatial"] == test.spatial].set_index("condition")["score"]
        theirs = pingouin.ttest(own["go"].to_numpy(), own["nogo"].to_numpy(), paired=True).iloc[0]
        assert (test.t, test.df, test.p) == pytest.approx(theirs[["T", "dof", "p_val"]].tolist())
    assert tests["p_fdr"].to_numpy() == pytest.approx(
        pingouin.multicomp(tests["p"], method="fdr_bh")[1]
    )


def test_the_groups_are_compared_by_welchs_test_on_the_written_scores(cohort):
    solution = solved(cohort, "ERP", settings(spatial_pca="per-factor", spatial_factors=3))
    tests = group_tests(solution, cohort, SIDES, settings())
    best = tests.loc[tests["p"].idxmin()]
    assert (best["effect"], best["peak_channel"]) == ("young − older", "Pz")
    assert best["significant"]
    assert best["difference_uv"] == pytest.approx(3, abs=1)
    scores = tables.scores(solution, cohort, 15)
    for test in tests.itertuples():
        own = scores.query("temporal == @test.temporal and spatial == @test.spatial")
        own = own.pivot_table("amplitude_uv", ["group", "participant_id"], "condition")
        own = own["go"] - own["nogo"] if "go" in test.effect else own.mean(axis=1)
        theirs = pingouin.ttest(own["young"], own["older"], correction=True).iloc[0]
        assert test.difference_uv == pytest.approx(own["young"].mean() - own["older"].mean())
        assert (test.df_error, test.p) == pytest.approx(theirs[["dof", "p_val"]].tolist())
    for _, family in tests.groupby("effect"):
        expected = pingouin.multicomp(family["p"], method="fdr_bh")[1]
        assert family["p_fdr"].to_numpy() == pytest.approx(expected)


def test_the_p3_is_named_and_the_user_overrides_its_channel(cohort):
    (p3,) = p3_like(solved(cohort, "ERP", settings()), cohort)
    assert (p3.temporal, NAMES[p3.channel], p3.condition) == (0, "Pz", 0)
    naming = {"erp-t1": {"channel": "P3"}, "ERP-T1-S1": {"channel": "cz"}}
    moved = solved(cohort, "ERP", settings(naming=naming))
    assert NAMES[p3_like(moved, cohort)[0].channel] == "P3"
    step, cz = moved.steps[0], NAMES.index("Cz")
    at_cz = step.reconstruct(0)[:, cz, step.time_course.argmax()]
    assert step.amplitudes[:, 0] == pytest.approx(at_cz)
    assert not p3_like(
        solved(cohort, "ERP", settings(naming={"ERP-T1": {"sign": "negative"}})), cohort
    )


def test_several_conditions_on_one_side_are_averaged():
    pair = by_side(np.array([1.0, 3, 10, 5, 7, 20]), ["a", "b", "c"], (("a", "b"), ("c",)))
    assert pair.tolist() == [[2, 6], [10, 20]]


@pytest.mark.slow
def test_false_positives_are_nominal_on_null_cohorts(tmp_path):
    tests, own = [], settings()
    for seed in range(1, 21):
        null = planted_cohort(
            tmp_path, seed=seed, has_effects=False, groups=["all"], n_per_group=12, n_trials=16
        )
        tests += [
            paired_tests(solved(null, name, own), null, SIDES, own) for name in ("ERP", "CSD")
        ]
    assert (pd.concat(tests)["p"] < 0.05).mean() == pytest.approx(0.05, abs=0.025)
    assert np.mean([table["significant"].any() for table in tests]) <= 0.1


def test_factors_are_selected_by_latency_and_loading_or_by_number(cohort):
    def peaks_ms(**values):
        steps = solved(cohort, "ERP", settings(**values)).steps
        return [cohort.times_ms[step.time_course.argmax()] for step in steps.values()]

    assert peaks_ms(erp_window_ms=(100, 200)) == [100, 200]
    assert peaks_ms(erp_min_loading_uv=2) == peaks_ms(erp_selected=[1]) == [370]
    assert peaks_ms(erp_min_loading_uv=50) == []
    with pytest.raises(P3labError, match="erp_selected names factor 99"):
        peaks_ms(erp_selected=[99])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"temporal_factors": 99.0}, "such as 0.99"),
        ({"temporal_factors": True}, "temporal_factors"),
        ({"spatial_factors": "most"}, "'parallel' or 'all'"),
        ({"first": "go"}, "both first and second"),
        ({"first": "go", "second": "GO"}, "in both"),
        ({"first": "go", "second": "nogoo"}, "Did you mean 'nogo'"),
        ({"erp_window_ms": (0.076, 0.5)}, "milliseconds"),
    ],
)
def test_wrong_settings_are_refused(cohort, values, message):
    with pytest.raises(P3labError, match=message):
        compared_conditions(cohort, settings(**values))


def test_three_channels_give_the_erp_half_and_say_so(cohort, tmp_path):
    midline = Layout(100, tuple(LAYOUT.channels[NAMES.index(name)] for name in ("Fz", "Cz", "Pz")))
    few = replace(cohort, participants=[replace(p, layout=midline) for p in cohort.participants])
    output = Output(tmp_path)
    RECIPE.run(few, settings(n_spatial_tested=1), output)
    assert "Only the ERPs are analysed" in output.sections[0].parts[0]
    assert "CSD" not in output.sentences[0]
    assert {path.stem for path in tmp_path.glob("*_tests.tsv")} == {"erp_tests", "erp_group_tests"}


@pytest.mark.slow
def test_the_example_finds_the_novelty_p3a_in_real_averages(tmp_path, data_folder):
    example = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    example["csd-pca"]["n_spatial_tested"] = 1
    outcome = run(tmp_path, data_folder / example.pop("data"), **example)
    assert len(outcome.cohort.participants) == 32
    erp, csd = (
        read(outcome, f"csd-pca/{kind}_tests").query("significant and t > 0")["peak_ms"]
        for kind in ("erp", "csd")
    )
    # The authors' early and late P3a peak at 222 and 298 ms.
    assert all(((erp - peak_ms).abs() <= 6).any() for peak_ms in (222, 298))
    assert csd.between(222, 330).any()


def test_the_csd_limit_is_the_thesiss_unless_the_cap_gives_less(cohort):
    assert 0.01 < csd_kind(cohort, settings()).min_loading < 0.07
    assert csd_kind(cohort, settings(erp_min_loading_uv=5)).min_loading == 0.07
    assert csd_kind(cohort, settings(csd_min_loading_uv_cm2=0.2)).min_loading == 0.2


def test_without_a_selected_factor_no_p3_is_named_and_nothing_is_tested(cohort, tmp_path):
    output = Output(tmp_path)
    with without_figures():
        RECIPE.run(cohort, settings(erp_min_loading_uv=50, csd_min_loading_uv_cm2=50), output)
    assert [one.presence.is_found for one in output.components] == [False]
    assert not output.scores
