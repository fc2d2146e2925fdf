import json
from itertools import product

import mne
import numpy as np
import pandas as pd
import pytest

from offline.recipes.template.learning import Cases, auc, held_out_scores
from p3core.errors import P3labError
from p3core.template import read_template
from tests import templates
from tests.offline.cohorts import read, report_text, run, small_cohort
from tests.offline.study.test_findings import bump, study, write_epochs
from tests.recordings import summary
from tests.support import run_here


def test_real_children_outside_the_training(tmp_path, data_folder):
    template = templates.childrens_template(tmp_path / "study", data_folder)
    table = pd.read_csv(template.with_name("left_out.tsv"), sep="\t")
    assert (table["auc"] == 1).sum() >= 0.73 * 130
    assert (table["conventional_auc"] == 1).sum() == 44
    # MNE gives 10.7 µV at 480 ms for target minus standard at Pz.
    pattern_uv = read_template(template).pattern_uv[2]
    assert (np.argmax(pattern_uv), max(pattern_uv)) == (9, pytest.approx(10.7, abs=0.5))
    digits = templates.children(data_folder)
    runs = [templates.answers_for(*pair, f"--template={template}") for pair in digits.items()]
    pairs = [(run["candidates"], digit) for run, digit in zip(runs, digits.values(), strict=True)]
    assert sum(choice["likeliest"] == digit for choice, digit in pairs) == 7
    assert [choice["best"] == digit for choice, digit in pairs if choice["best"]] == [True] * 3
    assert sum(run["evidence"]["is_significant"] for run in runs) == 6


def test_a_template_from_single_trials_knows_its_own_people(tmp_path):
    data = small_cohort(tmp_path / "data", n_per_group=2, sfreq=125, soa_jitter_ms=100)
    outcome = run(tmp_path, data, "template")
    table = read(outcome, "template/left_out")
    assert table["auc"].mean() > max(table["conventional_auc"].mean(), 0.7)
    assert "left out of its training" in report_text(outcome)
    text = (outcome.folder / "template" / "template.json").read_text(encoding="utf-8")
    assert json.loads(text)["format"] == 1
    assert not any(name in text for name in table["participant_id"])
    known = next(path for path in sorted(data.rglob("*")) if path.suffix in (".vhdr", ".fif"))
    raw = mne.io.read_raw(known, verbose="error")
    raw.save(renamed := tmp_path / "renamed_raw.fif", verbose="error")
    raw.crop(1).save(new := tmp_path / "new_raw.fif", verbose="error")
    for path, is_known in ((known, True), (renamed, True), (new, False)):
        flags = "--event=target=target", "--event=standard=standard", "--template", outcome.folder
        run_here("analyze", path, "--out", out := tmp_path / path.stem, *flags)
        assert any("own training" in text for text in summary(out)["warnings"]) == is_known


@pytest.mark.parametrize("effect_uv", [0, 0.6])
def test_with_two_averages_each_only_a_true_effect_shows_in_those_left_out(effect_uv):
    """In its own training, a template of 200 features would get every one of 60 people right."""
    rng, is_target = np.random.default_rng(0), np.array([True, False])
    people = []
    for bins_uv in rng.normal(size=(60, 2, 10, 20)):
        bins_uv[0, :, 6:12] += effect_uv
        people.append(Cases(bins_uv, is_target, None, bins_uv[1], bins_uv[0] - bins_uv[1], None))
    description = read_template(templates.SAMPLE).model_dump(
        exclude={"format", "pattern_uv", "standard_uv", "spatial_noise", "temporal_noise"}
    )
    description |= {"channels": list("abcdefghij"), "bin_edges_ms": list(range(0, 1001, 50))}
    scores = held_out_scores(people, np.arange(60) % 10, description)
    share = np.mean([auc(own, is_target) for own in scores])
    assert share > 0.95 if effect_uv else 0.3 < share < 0.7


OWN_RECIPE = """
import p3lab

class Settings(p3lab.RecipeSettings):
    word: str = ""

def run(cohort, settings, output):
    output.file("own.txt").write_text(settings.word)

RECIPE = p3lab.Recipe("A lab's own.", Settings, run)
"""


def test_a_labs_own_recipe_may_have_the_name_of_a_later_one(tmp_path):
    data, names = small_cohort(tmp_path / "data", sfreq=125), ("template", "time-frequency")
    for file in (files := ["template.py", "time_frequency.py"]):
        (tmp_path / file).write_text(OWN_RECIPE)
    outcome = run(tmp_path, data, files, **{name: {"word": name} for name in names})
    assert all((outcome.folder / name / "own.txt").read_text() == name for name in names)
    with pytest.raises(P3labError, match="Rename yours"):
        run(tmp_path, data, ["template", "template.py"])


def test_all_sessions_of_a_person_are_left_out_together(tmp_path):
    rng, waves_uv = np.random.default_rng(0), {"target": 5 * bump(), "standard": 0 * bump()}
    for person, session in product(range(6), ("pre", "post")):
        write_epochs(tmp_path / f"data/sub-{person}_ses-{session}_epo.fif", waves_uv, rng)
    outcome = study(tmp_path, "template", session="all", template={"n_folds": 3})
    table = read(outcome, "template/left_out")
    folds = table.groupby(table["participant_id"].str.split("_").str[0])["fold"]
    assert (folds.size().tolist(), folds.nunique().tolist()) == ([2] * 6, [1] * 6)


def test_too_few_people_are_refused(tmp_path):
    data = small_cohort(tmp_path / "data", n_per_group=1, sfreq=125)
    with pytest.raises(P3labError, match="needs 4 people"):
        run(tmp_path, data, "template")
