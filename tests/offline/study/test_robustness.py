"""`study robustness` against plain runs, and against planted causes."""

import html
import itertools
import json
import logging
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import mne
import numpy as np
import pandas as pd
import pytest

from offline.study.alternatives import with_changes
from offline.study.robustness import schedule
from offline.study.robustness.command import run_robustness
from offline.study.runner import run_study
from offline.study.settings import build_study
from offline.study.study_file import read_study
from p3core.errors import P3labError
from p3lab.study_files import READER
from tests.offline.planted import CAP, add_uv, planted_cohort, planted_raw
from tests.support import run_here

FORMATS = Path(__file__).parents[2] / "formats"
QUICK = {"recipe": [], "data": "data", "save_epochs": False, "scoring": {"n_bootstraps": 20}}
QUICK |= {"statistics": {"n_permutations": 0, "primary": ["P3 amplitude"]}}
OWN_RECIPE = """
import pandas as pd
import p3lab

class Settings(p3lab.RecipeSettings):
    power: int = 1

def run(cohort, settings, output):
    rows = [
        (each.id, name, each.epochs_uv(name)[:, 0].std() ** settings.power)
        for each in cohort.participants
        for name in cohort.conditions
    ]
    table = pd.DataFrame(rows, columns=["participant_id", "condition", "spread_uv"])
    output.test_scores(table, {"spread_uv": "The spread"})

RECIPE = p3lab.Recipe("The spread.", Settings, run, needs=("trials",))
"""


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, request):
    """They take most of a small study's time."""
    if "drawn" not in request.node.name:
        monkeypatch.setattr("offline.cohort.output.Output.figure", lambda *_: None)
        monkeypatch.setattr("offline.study.robustness.page.curve_figure", lambda *_: None)
        monkeypatch.setattr("offline.study.runner.write_participant_files", lambda *_: None)
        monkeypatch.setattr("offline.scoring.report.Averages", lambda *_: Mock())


def study_in(folder, changes=(), **robustness):
    table = {"robustness": robustness} if robustness else {}
    return build_study(with_changes(QUICK, dict(changes)) | table, folder / "study.toml")


def table_of(folder, name):
    """As text, so that equal means equal in every digit."""
    path = folder / "results" / f"{name}.tsv"
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)


def verdict_of(folder, changes=(), **robustness):
    run_robustness(study_in(folder, changes, **robustness), READER)
    return table_of(folder, "robustness_verdicts")["sentence"][0]


def write_people(folder, without=""):
    """The groups alternate, so leaving out the first person turns their order round."""
    rows = [
        (f"sub-{at}", "ab"[at % 2], 20 + 7 * at % 11, "yes" * (f"sub-{at}" == without))
        for at in range(6)
    ]
    table = pd.DataFrame(rows, columns=["participant_id", "group", "age", "exclude"])
    table.to_csv(folder / "data" / "participants.csv", index=False)


def write_cohort(folder, level, sessions):
    (folder / "data").mkdir()
    for seed, (person, session) in enumerate(itertools.product(range(6), sessions)):
        size_uv = 8 + 6 * (person % 2) + 0.3 * person
        content = planted_raw(
            names=("Cz", "Pz", "A1", "A2"), size_uv=size_uv, seed=seed, n_trials=12
        )
        if person == 3:  # A limit of 40 µV costs this person, and one of 100 µV nothing.
            for start_s in (2, 6):
                add_uv(content, "Cz", start_s + 0.6, start_s + 0.63, 60)
        path = folder / "data" / f"sub-{person}{f'_ses-{session}' * bool(session)}_raw.fif"
        if level != "continuous":
            content = mne.Epochs(content, tmin=-0.2, tmax=0.8, preload=True, verbose="error")
            path = path.with_name(path.name.replace("raw", level[:3]))
        if level == "averages":
            mne.write_evokeds(path, content.average(by_event_type=True), verbose="error")
        else:
            content.save(path, verbose="error")
    write_people(folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("level", "sessions", "declared", "varied"),
    [
        ("continuous", [""], {"scoring.window_ms": "auto"}, {"preprocessing.highpass_hz": [0, 1]}),
        ("epochs", ["pre", "post"], {}, {"preprocessing.reject.amplitude_uv": [100, 40]}),
        ("averages", [""], {"scoring.window_ms": "auto"}, {"preprocessing.lowpass_hz": [30, 8]}),
    ],
)
def test_a_row_is_that_of_a_plain_run(tmp_path, monkeypatch, level, sessions, declared, varied):
    for slow in ("study.runner.write_report", "scoring.report.report_next_study"):
        monkeypatch.setattr(f"offline.{slow}", lambda *_: None)
    write_cohort(tmp_path, level, sessions)
    declared = declared | {"session": sessions, "statistics.covariates": ["age"]}
    declared |= {"statistics.primary": ["P3 amplitude", "P3 latency"], "scoring.channels": "Pz"}
    varied = varied | {
        "preprocessing.reference": ["as-recorded", "ears"],
        "scoring.window_ms": ["auto", [350, 450]],
    }
    run_robustness(study_in(tmp_path, declared, **varied), READER)
    table = table_of(tmp_path, "robustness")
    grid = [dict(zip(varied, row, strict=True)) for row in itertools.product(*varied.values())]
    drawn = np.random.default_rng(len(level)).integers(2, 7)
    plans = {"without sub-0": {}, f"v{drawn}": grid[drawn - 1], "v8": grid[-1]}
    plans |= {"declared": {}} if level == "averages" else {}
    estimates = set()
    for name, changes in plans.items():
        write_people(tmp_path, name.removeprefix("without "))
        run_study(study_in(tmp_path, declared | changes), READER)
        plain = table_of(tmp_path, "findings").query("role == 'primary'")
        own = table.query("variant == @name")
        assert len(plain) >= 10
        assert own[plain.columns].to_numpy().tolist() == plain.to_numpy().tolist(), name
        scores = table_of(tmp_path, "scores").query("condition == 'target' and channel == 'Pz'")
        errors_uv = pd.to_numeric(scores["sme_uv"], errors="coerce")
        sme_uv = pd.to_numeric(own["sme"], errors="coerce").iloc[0]
        assert sme_uv == pytest.approx(np.sqrt(errors_uv.pow(2).mean()), nan_ok=True)
        estimates.add(plain["estimate"].iloc[0])
    assert len(estimates) == len(plans)
    assert table.query("variant == 'v8'")["lost"].iloc[0] == ("sub-3" if sessions[0] else "n/a")
    groups = table.query("effect == 'group' and score == 'mean_amplitude_uv'").set_index("variant")
    turned = groups.loc["without sub-0"]
    assert float(groups.loc["declared", "estimate"]) < 0 < float(turned["estimate"])
    assert turned[["order_reversed", "agrees"]].tolist() == ["true", "true"]


def test_a_recipes_primary_finding_is_that_of_a_plain_run(tmp_path):
    planted_cohort(tmp_path / "data", [8, 9, 10])
    (tmp_path / "spread.py").write_text(OWN_RECIPE)
    declared = {"recipe": "spread.py", "statistics.primary": ["spread: spread_uv"]}
    changes = {"spread.power": 2, "preprocessing.lowpass_hz": 10}
    run_robustness(
        study_in(tmp_path, declared, **{name: [changes[name]] for name in changes}), READER
    )
    run_study(study_in(tmp_path, declared | changes), READER)
    plain = table_of(tmp_path, "findings").iloc[0]
    table = table_of(tmp_path, "robustness").set_index("variant")
    assert table.loc["v1", plain.index].tolist() == plain.tolist()
    assert table.loc["declared", "p"] != plain["p"]


def test_a_labs_recipe_is_repeated_since_it_may_read_other_files(tmp_path):
    planted_cohort(tmp_path / "data", [8, 9, 10])
    reading = "pd.read_csv(__file__ + '.txt', header=None).iat[0, 0])"
    (tmp_path / "spread.py").write_text(OWN_RECIPE.replace("settings.power)", reading))
    declared, tables = {"recipe": "spread.py", "statistics.primary": ["spread: spread_uv"]}, []
    for power in "12":
        (tmp_path / "spread.py.txt").write_text(power)
        verdict_of(tmp_path, declared, lowpass_hz=[10])
        tables.append(table_of(tmp_path, "robustness"))
    assert (tables[0]["estimate"] != tables[1]["estimate"]).all()


@pytest.mark.slow
def test_a_planted_effect_is_robust_under_choices_that_fit_the_cap_and_is_drawn(tmp_path):
    planted_cohort(tmp_path / "data", [8, 9, 10, 11], names=CAP, n_trials=12)
    text = 'recipe = []\ndata = "data"\n[statistics]\nprimary = "P3 amplitude"\n[preprocessing]\n'
    (tmp_path / "study.toml").write_text(text + "find_bad_channels = false")
    run_here("study", "robustness", tmp_path, "--jobs", 1)
    table = table_of(tmp_path, "robustness").query("left_out == 'n/a'")
    assert 40 <= len(table) <= 54
    assert set(table["preprocessing.reference"]) == {"as-recorded", "average"}
    assert table["preprocessing.highpass_hz"].astype(float).max() <= 0.2
    assert set(table["failure"]) == {"n/a"}
    sentence = table_of(tmp_path, "robustness_verdicts")["sentence"][0]
    assert sentence.startswith(f"Robust: it holds in all {len(table)} variants of the settings; ")
    page = html.unescape((tmp_path / "results" / "robustness.html").read_text(encoding="utf-8"))
    for part in (sentence, "stays the result", "(changes the scale)", "a vertical EOG", "<img"):
        assert part in page


def test_an_effect_that_one_person_made_is_fragile(tmp_path):
    sizes_uv = [5, -4.5, 1.5, 3, 7.5, 9, 0.5, 6.5, 2.5, 16, -1.5]
    planted_cohort(tmp_path / "data", sizes_uv, noise_uv=0.6, n_trials=12)
    table = {"window_ms": [[300, 500], [320, 480]]}
    sentence = verdict_of(tmp_path, **table)
    assert sentence.startswith("Fragile: it is lost without ")
    assert "sub-10 (p = " in sentence
    planted_cohort(tmp_path / "other/data", [*sizes_uv[:9], 95], noise_uv=0.6, n_trials=12)
    assert "most of its estimate comes from sub-10" in verdict_of(tmp_path / "other", **table)


@pytest.mark.parametrize(
    ("sizes_uv", "ending"),
    [
        ([13, 3, 4, 5, 6, -1, -2, 4.5], "of whom sub-1 (p = "),
        ([6, 6.1, 6.2, 6.3, 5.9, -1, -1, -0.5], "none of whom stands out"),
    ],
)
def test_among_many_who_turn_a_result_only_one_who_stands_out_is_named(tmp_path, sizes_uv, ending):
    planted_cohort(tmp_path / "data", sizes_uv, noise_uv=0.6, n_trials=12)
    sentence = verdict_of(tmp_path, window_ms=[[320, 480]])
    assert sentence.startswith("Fragile: it is lost without any one of ")
    assert ending in sentence


def test_it_does_not_hold_without_a_person_whom_the_test_needs(tmp_path):
    planted_cohort(tmp_path / "data", [5, 5.5, 20, 21, 22], noise_uv=0.3, n_trials=12)
    rows = (f"sub-{number},{group}\n" for number, group in enumerate("aabbb", 1))
    (tmp_path / "data" / "participants.csv").write_text("participant_id,group\n" + "".join(rows))
    verdict_of(tmp_path, window_ms=[[320, 480]])
    sentence = table_of(tmp_path, "robustness_verdicts").set_index("effect")["sentence"]["group"]
    assert "it holds without any one of 3 of the 5 participants; 2 further" in sentence


def test_an_effect_that_a_harsh_filter_made_is_fragile(tmp_path):
    """Nothing is planted before 200 ms, but a 2 Hz high-pass turns the P3 into an early trough."""
    planted_cohort(tmp_path / "data", [18, 20, 21, 22, 24], noise_uv=3)
    declared = {"preprocessing.highpass_hz": 2, "scoring.window_ms": [150, 220]}
    sentence = verdict_of(tmp_path, declared, highpass_hz=[2, 0.1, 0.05], lowpass_hz=[30, 20])
    assert sentence.startswith("Fragile: it is lost in 4 of the 6 variants of the settings")
    cause = (
        "because of preprocessing.highpass_hz (4 of the 4 with 0.1 or 0.05, and 0 of the other 2)"
    )
    assert f", {cause}" in sentence
    assert "can make an effect" in (tmp_path / "results" / "robustness.html").read_text("utf-8")
    # Declared the other way round, the variants that show it do not make it a finding.
    declared["preprocessing.highpass_hz"] = 0.1
    sentence = verdict_of(tmp_path, declared, highpass_hz=[2, 0.1])
    assert sentence.startswith("Not established: ")
    assert "would, because of preprocessing.highpass_hz (1 of the 1 with 2, and 0 " in sentence


@pytest.mark.slow
def test_a_strict_limit_costs_the_children_who_guess_the_number(tmp_path, data_folder):
    conditions = {"target": ["@digit"], "standard": list(range(1, 10))}
    declared = {"data": str(data_folder / "guess_the_number"), "trials.conditions": conditions}
    sentence = verdict_of(tmp_path, declared, amplitude_uv=[100, 75, 150])
    assert "because of preprocessing.reject.amplitude_uv (1 of the 1 with 75," in sentence
    assert "those keep at most 7 of the 8 participants" in sentence


def test_failed_variants_keep_their_rows_and_settings_without_effect_prove_nothing(tmp_path):
    planted_cohort(tmp_path / "data", [8, 9, 10, 11])
    table = {"reference": ["as-recorded", "mastoids"], "window_ms": [[300, 500], [300, 900]]}
    assert verdict_of(tmp_path, **table).startswith("Undecided: ")
    rows = table_of(tmp_path, "robustness").set_index("variant")
    assert "is not inside epoch_ms" in rows.loc["v2", "failure"]
    assert "needs the channels M1+M2" in rows.loc["v3", "failure"]
    assert rows.loc["v3", ["effect", "p", "agrees"]].tolist() == ["condition", "n/a", "n/a"]
    assert "M1+M2" in (tmp_path / "results" / "robustness.html").read_text(encoding="utf-8")
    assert verdict_of(tmp_path, area_fraction=[0.3, 0.4]).startswith("Undecided: no variant")


def test_a_finding_that_only_a_variant_has_gets_a_row(tmp_path):
    write_cohort(tmp_path, "averages", [""])
    run_robustness(study_in(tmp_path, covariates=[["age"]]), READER)
    rows = table_of(tmp_path, "robustness").query("effect == 'age'")
    assert rows[["variant", "finding", "failure"]].to_numpy().tolist() == [["v1", "n/a", "n/a"]]


def test_neither_command_touches_the_others_results(tmp_path):
    planted_cohort(tmp_path / "data", [8, 9, 10])
    folder = tmp_path / "results"

    def files():
        paths = (path for path in folder.rglob("*.*") if "cache" not in path.parts)
        return {path: path.read_bytes() for path in paths if path.suffix != ".fif"}

    run_study(study_in(tmp_path), READER)
    plain = files()
    run_robustness(study_in(tmp_path, lowpass_hz=[20]), READER)
    both = files()
    assert plain.items() < both.items()
    run_study(study_in(tmp_path, lowpass_hz=[20]), READER)
    assert files() == both
    # The record of a former release says which files to set aside.
    record = json.loads((FORMATS / "robustness-1.json").read_text(encoding="utf-8"))
    assert record.keys() == json.loads((folder / "robustness.json").read_bytes()).keys()
    (folder / "robustness.json").write_text(json.dumps(record))
    run_robustness(study_in(tmp_path, lowpass_hz=[15]), READER)
    assert plain.items() < files().items()
    assert (folder / "earlier/1/robustness.tsv").read_bytes() == both[folder / "robustness.tsv"]


def test_it_says_its_cost_first_and_resumes(tmp_path, caplog, monkeypatch):
    planted_cohort(tmp_path / "data", [8, 9, 10])
    study, opened, is_armed = study_in(tmp_path, lowpass_hz=[10, 20]), [], [True]
    store_all = schedule._store_all

    def interrupted(job, calls, arguments):
        if calls[0].function.__name__.startswith("preprocess") and "take about" in caplog.text:
            opened.append(job.runs[0].name)
            if len(opened) == 3 and is_armed.pop():
                raise KeyboardInterrupt
        return store_all(job, calls, arguments)

    monkeypatch.setattr(schedule, "_store_all", interrupted)
    with caplog.at_level(logging.INFO, "offline"), pytest.raises(KeyboardInterrupt):
        run_robustness(study, READER)
    assert "3 variants of the settings, and 3 without one participant, will take" in caplog.text
    assert not (tmp_path / "results" / "robustness.tsv").exists()
    run_robustness(study, READER)
    # The one that was timed, in a cache of its own; and the one that was interrupted.
    assert opened[3:] == ["sub-2_raw.fif", "sub-3_raw.fif"]
    monkeypatch.setattr(schedule.Schedule, "free_bytes", lambda _: 1000)
    with pytest.raises(P3labError, match="The disk has only 1 MB free"):
        run_robustness(replace(study, alternatives={"seed": [1]}), READER)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("highpas_hz = [1]", "Did you mean 'highpass_hz'"),
        ("preprocessing.ocular = ['ica', 'graton']", "preprocessing.ocular"),
        ("window_ms = [300, 500]", "give a start and an end"),
        ("lowpass_hz = 20", "needs a list"),
        ("lowpass_hz = []", "needs a list"),
        ("channels = ['Pz']", "Write one in full"),
        ("output = ['a']", "changes no finding"),
        ("reject = [{}]\namplitude_uv = [50]", "is given twice"),
        (f"seed = {list(range(101))}\nmin_trials = {list(range(100))}", "limit is 10,000"),
    ],
    ids=range(9),
)
def test_both_commands_name_a_mistake_in_the_table(tmp_path, line, message):
    (tmp_path / "study.toml").write_text(f'recipe = []\ndata = "."\n[robustness]\n{line}')
    for command in (run_study, run_robustness):
        with pytest.raises(P3labError, match=message):
            command(read_study(tmp_path), READER)


def test_every_spelling_of_the_table_means_the_same(tmp_path):
    expected = {"preprocessing.reject.amplitude_uv": [75, 150]}
    for text in (
        '[robustness]\n"preprocessing.reject.amplitude_uv" = [75, 150]',
        "[Robustness.PREPROCESSING]\nreject.Amplitude_uV = [75.0, 150, 75]",
        "robustness = { amplitude_uv = [75, 150] }",
    ):
        (tmp_path / "study.toml").write_text(f'recipe = []\ndata = "."\n{text}')
        assert read_study(tmp_path).alternatives == expected


def test_a_labs_recipe_named_robustness_keeps_its_table(tmp_path):
    (tmp_path / "robustness.py").write_text(OWN_RECIPE)
    study = study_in(tmp_path, {"recipe": "robustness.py"}, power=3)
    assert (study.recipe_settings["robustness"].power, study.alternatives) == (3, {})
