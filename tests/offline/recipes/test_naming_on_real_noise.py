"""csd-pca, fss and prestimulus-pca name a P3 in real resting EEG only if one was planted."""

from dataclasses import replace
from functools import cache

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly
from scipy.stats import ttest_rel

from acquisition.simulator.cohort import simulate_cohort
from offline.cohort.cache import Cache
from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.cohort.settings import StudySettings
from offline.fss.prior import group_maps
from offline.pca.p3 import p3_factor
from offline.preprocessing.result import Preprocessed, Quality
from offline.recipes import csd_pca, fss
from offline.recipes.csd_pca.analysis import erp_kind, two_step_pca
from offline.recipes.csd_pca.p3 import other_components, seek_p3
from offline.recipes.fss.extraction import extract_all, make_plan
from offline.recipes.fss.held_out import name_sources
from offline.recipes.prestimulus_pca.analysis import analyse
from offline.recipes.prestimulus_pca.settings import PrestimulusSettings
from tests.offline.cohorts import truth
from tests.offline.recipes.planted_pca import LAYOUT, MAPS, NAMES
from tests.offline.recipes.thrift import without_figures
from tests.support import run_here

pytestmark = pytest.mark.slow

CONDITIONS = ("target", "standard")
LAGS = np.arange(-50, 81)
TIMES_MS = 10.0 * LAGS
OLD_NAMES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}


@cache
def resting_uv(data_folder):
    picks, recordings_uv = [f"EEG {OLD_NAMES.get(name, name)}" for name in NAMES], []
    for path in sorted((data_folder / "resting").glob("*.edf")):
        data_uv = mne.io.read_raw(path, verbose="error").get_data(picks, tmax=165, units="uV")
        recordings_uv.append(resample_poly(data_uv - data_uv.mean(axis=0), 1, 5, axis=1))
    return recordings_uv


def wave_uv(name, peak_ms, sd_ms):
    field = MAPS[name] - MAPS[name].mean()
    return np.outer(field / field.max(), np.exp(-0.5 * ((TIMES_MS - peak_ms) / sd_ms) ** 2))


def sham_cohort(folder, data_folder, seed, target_uv=0, standard_uv=0, n_people=12):
    """Add the two responses at random moments of resting EEG."""
    rng, participants = np.random.default_rng(seed), []
    for number in rng.permutation(18)[:n_people]:
        data_uv = resting_uv(data_folder)[number].astype(np.float32)
        onsets, is_target = 100 + rng.integers(135, 160, 100).cumsum(), rng.permutation(100) < 40
        for onset, is_it in zip(onsets, is_target, strict=True):
            data_uv[:, onset + LAGS] += target_uv if is_it else standard_uv
        epochs_uv = data_uv[:, onsets[:, np.newaxis] + LAGS].swapaxes(0, 1)
        epochs_uv = epochs_uv - epochs_uv[..., LAGS <= 0].mean(axis=-1, keepdims=True)
        trials = {"run": 1, "onset": onsets / 100, "trial_type": np.where(is_target, *CONDITIONS)}
        trials |= {"outcome": "", "response_time": np.nan, "accepted": True, "reason": ""}
        counts = {"target": 40, "standard": 60}
        stored = Preprocessed(
            LAYOUT,
            TIMES_MS,
            {one: epochs_uv[trials["trial_type"] == one].mean(0, float) for one in CONDITIONS},
            Quality("continuous", 100, counts, counts),
            trials=pd.DataFrame(trials | {"sample": onsets}),
            epochs_uv=epochs_uv,
            prestimulus_uv=epochs_uv[..., LAGS < 0],
            continuous_uv=data_uv,
            unfiltered_uv=data_uv,
        )
        joblib.dump(stored, path := folder / f"{seed}-{number}.pkl")
        own = f"s{number}", "all", {}, CONDITIONS, LAYOUT, stored.quality, None, 0, path
        participants.append(Participant(*own))
    preprocessing = {"epoch_ms": (-500, 800), "baseline_ms": (-500, 0)}
    settings = StudySettings(recipe=(), data="", preprocessing=preprocessing)
    return Cohort(participants, CONDITIONS, settings, {}, Cache(folder / "cache"))


def factored(cohort, n_factors="parallel"):
    settings = csd_pca.RECIPE.settings(temporal_factors=n_factors)
    return two_step_pca(erp_kind(cohort, settings), cohort.participants, settings)


def fss_names(cohort, folder, **source):
    settings, output = fss.RECIPE.settings(source={"n_folds": 2, **source}), Output(folder)
    plan = make_plan(cohort, settings, output)
    return name_sources(cohort, extract_all(cohort, plan), plan, output)


def prestimulus_components(cohort):
    settings = PrestimulusSettings(n_levels=3, min_trials_per_level=5, bands_hz={"d": (0.5, 3.5)})
    return analyse(cohort, settings).components


def test_noise_is_seldom_named(tmp_path, data_folder):
    cohorts = [sham_cohort(tmp_path, data_folder, seed, n_people=8) for seed in range(20)]
    assert np.mean([seek_p3(factored(one), one).presence.is_found for one in cohorts]) <= 0.1
    for source in ({}, {"group_prior": 3, "regularisation": 0.1}):
        assert sum(bool(fss_names(one, tmp_path, **source)) for one in cohorts[:10]) <= 1
    assert sum("P3" in prestimulus_components(one).labels for one in cohorts[:4]) <= 1


def test_a_central_negativity_is_tested_but_is_no_p3(tmp_path, data_folder):
    negativity_uv = -6 * wave_uv("P2/N2b", 400, 60)
    cohort = sham_cohort(tmp_path, data_folder, 0, negativity_uv, negativity_uv / 2)
    solution = factored(cohort)
    assert not seek_p3(solution, cohort).presence.is_found
    assert NAMES[other_components(solution, cohort, None)[0].channel] == "Cz"
    assert not fss_names(cohort, tmp_path)
    assert not fss_names(cohort, tmp_path, group_prior=3)


def test_a_p3a_is_named_beside_a_larger_n2_in_the_standards(tmp_path, data_folder):
    frontal_uv, fz = wave_uv("N1-1", 290, 35), NAMES.index("Fz")
    cohort = sham_cohort(tmp_path, data_folder, 0, 5 * frontal_uv, -8 * frontal_uv)
    solution = factored(cohort)
    (p3, *_), presence = seek_p3(solution, cohort)
    assert (presence.is_found, p3.channel, p3.condition) == (True, fz, 0)
    assert solution.amplitudes[p3.temporal][:, 0, fz].mean() == pytest.approx(5, rel=0.25)
    averages_uv = np.array([one.averages_uv() for one in cohort.participants])
    factor = p3_factor(averages_uv, TIMES_MS, (250, 500), fz, condition=0)
    assert factor.amplitudes_uv.mean() == pytest.approx(5, rel=0.25)


def test_the_choice_of_the_p3s_channel_does_not_favour_the_noisier_condition(tmp_path, data_folder):
    cohort = sham_cohort(tmp_path, data_folder, 0, *[6 * wave_uv("P3", 370, 60)] * 2)
    counts = {"target": 30, "standard": 170}
    quality = Quality("continuous", 100, counts, counts)
    cohort.participants[:] = [replace(one, quality=quality) for one in cohort.participants]
    solution, rng, t_values = factored(cohort), np.random.default_rng(0), []
    factor = seek_p3(solution, cohort).p3_like[0].temporal
    solution = replace(solution, steps={factor: solution.steps[factor]})
    for _ in range(200):  # Both conditions have the same broad P3.
        own = 4 + rng.normal(0, 10, (12, 2, 19)) / np.sqrt([[30], [170]])
        p3 = seek_p3(replace(solution, amplitudes={factor: own}), cohort).p3_like[0]
        t_values.append(ttest_rel(*own[..., p3.channel].T).statistic)
    assert abs(np.mean(t_values)) < 0.2
    assert np.mean(np.abs(t_values) > 2.2) < 0.09


def test_fss_neither_scales_noise_nor_calls_it_a_p3b(tmp_path, data_folder):
    cohort = sham_cohort(tmp_path, data_folder, 0, n_people=6)
    cohort.participants[:3] = [replace(one, group="few") for one in cohort.participants[:3]]
    source = {"n_folds": 2, "is_held_out": True}
    settings = fss.RECIPE.settings(source=source, n_permutations=19, n_svm_permutations=0)
    output, said = Output(tmp_path), []
    output.figure = lambda name, figure, caption: said.extend(
        [caption, *(axes.get_title() for axes in figure.axes)]
    )
    fss.run(cohort, settings, output)
    scores = pd.read_csv(tmp_path / "scores.tsv", sep="\t").query("signal == 'FSS'")
    assert (set(scores["component"]), set(scores["scale_factor"])) == ({"P3b"}, {1})
    assert "'target', Pz" in said
    assert "P3b" not in " ".join(said)


def test_a_small_group_gets_the_cohorts_p3(tmp_path, data_folder):
    cohort = sham_cohort(tmp_path, data_folder, 0, 6 * wave_uv("P3", 370, 60))
    cohort.participants[:2] = [replace(one, group="few") for one in cohort.participants[:2]]
    components = prestimulus_components(cohort)
    assert components.p3.amplitude_uv == pytest.approx(6, rel=0.25)
    assert "P3" in components.shared("d")


def test_the_groups_map_knows_nothing_of_signs_or_of_the_person_itself():
    rng = np.random.default_rng(0)
    trials, is_central = rng.normal(MAPS["P3"], 1, (8, 40, 19)), MAPS["P3"] > 0.3
    maps = group_maps(trials, list("aabcdefg"), is_central)
    assert np.corrcoef(maps[0], MAPS["P3"])[0, 1] > 0.9
    flipped = trials * rng.choice([-1, 1], (8, 1, 1))
    np.testing.assert_allclose(group_maps(flipped, list("aabcdefg"), is_central), maps)
    trials[:2] += 5 * MAPS["N1-1"]
    np.testing.assert_allclose(group_maps(trials, list("aabcdefg"), is_central)[:2], maps[:2])


def test_the_settings_of_study_init_find_a_planted_p3b_at_its_size(
    tmp_path, data_folder, monkeypatch
):
    silent = dict.fromkeys(("n1_uv", "p2_uv", "n2_uv", "p3a_ratio"), 0)
    simulate_cohort(
        tmp_path / "data",
        background=sorted((data_folder / "resting").glob("*.edf")),
        sfreq=125,
        n_per_group=6,
        task="oddball",
        target_share=0.35,
        has_effects=False,
        traits=silent | {"p3b_uv": 6},
    )
    monkeypatch.chdir(tmp_path)
    with without_figures():
        run_here("study", "init", "fss", "csd-pca", "--data", "data")
        run_here("study", "run", "study.toml", "--jobs", 1)
    planted, peaks_uv = truth(tmp_path / "data"), []
    for person in planted["participants"].values():
        field = person["components"]["P3b"]["topography"][:20]
        size_uv = person["conditions"]["target"]["amplitudes_uv"]["P3b"]
        peaks_uv.append(size_uv * (max(field) - np.mean(field)) * 60 / np.hypot(60, 20))
    components, findings = (
        pd.read_csv(tmp_path / f"results/{name}.tsv", sep="\t").query("source != 'conventional'")
        for name in ("components", "findings")
    )
    assert components["amplitude_uv"].tolist() == pytest.approx([np.mean(peaks_uv)] * 2, rel=0.25)
    of_condition = findings.query("effect == 'condition' and score.str.endswith('_uv')")
    assert set(of_condition.query("p < 0.01 and estimate > 0")["source"]) == {"fss", "csd-pca"}
    assert len(findings) <= 20
    factor = pd.read_csv(tmp_path / "results/fss/scores.tsv", sep="\t")["scale_factor"].max()
    pages = "".join(page.read_text("utf-8") for page in (tmp_path / "results").rglob("*.html"))
    assert f"µV are multiplied by {factor:.2f}" in pages
