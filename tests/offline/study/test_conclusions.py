"""What the opening says of incomplete cohorts, odd contrasts and a lab's faulty scores."""

import mne
import numpy as np
import pytest

from tests.offline.cohorts import read
from tests.offline.study.test_findings import TIMES_MS, bump, first_page, study, write_epochs


def write_averages(folder, groups, n_standards=160):
    """Targets have an N2 at 270 ms and a P3 at 420 ms."""
    rng, info = np.random.default_rng(0), mne.create_info(["Pz"], 100, "eeg")
    waves = {
        "target": (10 * bump(420) - 5 * bump(270, 25), 40),
        "standard": (2 * bump(420), n_standards),
    }
    (data := folder / "data").mkdir()
    for person in range(len(groups)):
        noise_uv = rng.normal(0, 0.5, (2, 1, len(TIMES_MS)))
        averages = [
            mne.EvokedArray((wave_uv + own_uv) / 1e6, info, -0.2, name, n_trials)
            for own_uv, (name, (wave_uv, n_trials)) in zip(noise_uv, waves.items(), strict=True)
        ]
        mne.write_evokeds(data / f"sub-{person}_ave.fif", averages, verbose="error")
    rows = (f"sub-{person},{group}\n" for person, group in enumerate(groups))
    (data / "participants.csv").write_text("participant_id,group\n" + "".join(rows))


def test_the_results_say_how_many_people_the_tests_count(tmp_path):
    write_averages(tmp_path, "aaabbbc")
    outcome = study(tmp_path)
    results = (outcome.folder / "results.txt").read_text("utf-8")
    assert results.startswith("Participants: 7 (3 a, 3 b and 1 c). The scores of 6 were tested")
    assert set(read(outcome, "findings")["n"]) == {6}
    assert "Flagged results" not in first_page(outcome)


def test_no_latency_is_compared_with_a_condition_that_has_no_p3(tmp_path):
    write_averages(tmp_path, "a" * 10, n_standards=40)
    for path in (tmp_path / "data").glob("*.fif"):
        target, standard = mne.read_evokeds(path, verbose="error")
        standard.data -= 2e-6 * bump(420)
        mne.write_evokeds(path, [target, standard], overwrite=True, verbose="error")
    doubts = (
        read(study(tmp_path), "findings").query("role == 'primary'").set_index("score")["doubt"]
    )
    assert "No P3 stands out in standard" in doubts["area_latency_ms"]
    assert doubts.isna()["mean_amplitude_uv"]


@pytest.mark.parametrize("n_standards", [160, 40])
def test_the_found_window_lies_on_the_p3_if_the_contrast_is_reversed(tmp_path, n_standards):
    write_averages(tmp_path, "a" * 8, n_standards)
    outcome = study(
        tmp_path, (), {"window_ms": "auto"}, trials={"contrast": ["standard", "target"]}
    )
    assert outcome.cohort.settings.scoring.window == pytest.approx((345, 495), abs=15)


FAULTY_RECIPE = """
from pandas import DataFrame
import p3lab

class Nothing(p3lab.RecipeSettings):
    pass

def run(cohort, settings, output):
    ids = [each.id for each in cohort.participants][:-1] + ["nobody"]
    rows = [(n, side, (100 + at) * (side == "x")) for at, n in enumerate(ids) for side in "xy"]
    table = DataFrame(rows, columns=["participant_id", "side", "size_uv"])
    output.table("tests", DataFrame({"mine": [1]}))
    output.test_scores(table, {"size_uv": "The size"}, within="side")
    raise ValueError("half way")

RECIPE = p3lab.Recipe("Faulty.", Nothing, run)
"""


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    write_averages(folder := tmp_path_factory.mktemp("faulty"), "a" * 6)
    (folder / "faulty.py").write_text(FAULTY_RECIPE)
    return study(folder, "faulty.py", check=False)


def test_a_recipe_that_did_not_finish_claims_nothing(faulty):
    (row,) = read(faulty, "findings").query("source == 'faulty'").to_dict("records")
    assert row["p_adjusted"] < 0.001
    assert not row["claimed"]
    assert "did not finish" in row["doubt"]


def test_a_recipes_own_table_of_tests_is_kept(faulty):
    assert read(faulty, "faulty/tests")["mine"].tolist() == [1]
    assert read(faulty, "faulty/p3lab-tests")["estimate"].tolist() == [102]


def test_scores_of_an_unknown_id_are_reported(faulty):
    assert "The scores of nobody are in no test" in first_page(faulty)


@pytest.mark.slow
def test_an_interaction_without_its_random_slope_claims_nothing(tmp_path):
    """People differ in the interaction, which the first model takes for noise of the trials."""
    rng, signs = np.random.default_rng(0), np.array([1, -1])
    for person in range(8):
        mean_uv, by_type_uv, by_session_uv, by_both_uv = rng.normal([12, 3, 0, 0], [3, 3, 3, 1])
        for session, sign in zip(("pre", "post"), signs, strict=True):
            sizes_uv = mean_uv + sign * by_session_uv + signs * (by_type_uv + sign * by_both_uv)
            waves_uv = dict(zip(("target", "standard"), np.outer(sizes_uv, bump()), strict=True))
            write_epochs(tmp_path / f"data/sub-{person}_ses-{session}_epo.fif", waves_uv, rng)
    formulas = [
        f"p3_uv ~ trial_type * session + (1 + trial_type {operator} session | participant_id)"
        for operator in "+*"
    ]
    own = {"single-trials": {"jitter": False, "overlap": False, "formulas": formulas}}
    findings = read(study(tmp_path, "single-trials", session="all", **own), "findings")
    models = findings.query("source == 'single-trials'")
    assert models["effect"].tolist() == ["trial_type", "session", "trial_type × session"] * 2
    assert models["doubt"].notna().tolist() == [False, False, True, False, False, False]


def test_a_missing_session_is_not_counted_as_a_participant_left_out(tmp_path):
    write_averages(tmp_path, "aaa")
    for path in list((data := tmp_path / "data").glob("*.fif")):
        for session in (1, 2)[: 1 + (path.name != "sub-2_ave.fif")]:
            (data / path.name.replace("_", f"_ses-{session}_")).write_bytes(path.read_bytes())
        path.unlink()
    outcome = study(tmp_path, session="all")
    assert "Left out: 1 more session (" in first_page(outcome)
    assert "1 more session had been left out" in (outcome.folder / "methods.txt").read_text("utf-8")
