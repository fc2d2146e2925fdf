"""How often `p3lab study run` claims what is not there: python -m benchmarks.findings_validity

Every study has 12 controls, 6 patients whose EEG is twice as large, two sessions, and age as a
covariate. Nothing differs in its mean. 'sham' lays random stimuli over real resting EEG;
'simulated' has a P3 in both conditions, which varies between people and sessions.
"""

import argparse
import functools
import importlib
import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.harness import print_table
from benchmarks.many_studies import analyse, in_scratch_folders, share, table
from benchmarks.real_noise import RESTING

SFREQ = 100
N_SAMPLES = 85 * SFREQ
GROUPS = ["control"] * 12 + ["patient"] * 6
CAP = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2 Fz Cz Pz".split()  # noqa: SIM905
FIELD = np.array([0, 0, 2, 2, 0, 0, 1, 1, 5, 5, 3, 3, 8, 8, 3, 3, 3, 7, 10]) / 10
RECIPES = ["csd-pca", "group-ica", "fss", "dipoles", "single-trials", "prestimulus-pca"]
RECIPES += ["time-frequency"]
STUDY = """session = ["pre", "post"]
[preprocessing]
reference = "as-recorded"
resample_hz = 0
highpass_hz = 0.3
notch_hz = 0
ocular = "none"
find_bad_channels = false
epoch_ms = [-500, 1000]
baseline_ms = [-200, 0]
reject = {{ amplitude_uv = 0, peak_to_peak_uv = 0 }}
[scoring]
window_ms = {window}
n_bootstraps = 0
[statistics]
covariates = ["age"]
n_permutations = {n_permutations}
"""
# Only the papers' own tests and checks are cut short. They never feed the findings.
RECIPE_TABLES = """[group-ica]
n_permutations = 99
[fss]
n_permutations = 100
n_svm_permutations = 0
[prestimulus-pca]
n_levels = 3
min_trials_per_level = 2
"""


@functools.cache
def resting_uv() -> list[np.ndarray]:
    recordings = []
    for path in RESTING:
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error").pick(range(len(CAP)))
        recordings.append(raw.resample(SFREQ, verbose="error").get_data(units="uV"))
    return recordings


def noise_uv(kind: str, person: int, session: int, rng: np.random.Generator) -> np.ndarray:
    if kind == "simulated":
        white = rng.normal(size=(len(CAP), N_SAMPLES)) + rng.normal(size=N_SAMPLES)
        return lfilter([3], [1, -0.9], white)
    return resting_uv()[person][:, session * N_SAMPLES : (session + 1) * N_SAMPLES].copy()


def write_cohort(folder: Path, kind: str, seed: int, channels: slice) -> None:
    """'planted' is 'sham' with a target P3 that depends on group, session and age."""
    rng, folder = np.random.default_rng(seed), folder / "data"
    folder.mkdir()
    info = mne.create_info(CAP[channels], SFREQ, "eeg").set_montage("easycap-M1")
    ages = np.round(rng.uniform(20, 70, len(GROUPS)))
    wave = np.outer(FIELD, np.exp(-0.5 * ((np.arange(80) - 40) / 6) ** 2))
    for person, (source, group) in enumerate(zip(rng.permutation(18), GROUPS, strict=True)):
        scale, own_uv = 1 + (group == "patient"), rng.normal(0, 2) + rng.normal(0, 1, 2)
        for session, name in enumerate(("pre", "post")):
            data_uv = scale * noise_uv(kind, source, session, rng)
            onsets = 200 + np.cumsum(rng.integers(115, 146, 60))
            is_target = rng.permutation(np.arange(60) < 20)
            sizes_uv = np.zeros(2)
            if kind == "simulated":
                sizes_uv = 8 + scale * (own_uv + rng.normal(0, 1) + rng.normal(0, 1, 2))
            elif kind == "planted":
                sizes_uv[1] = 30 - 18 * (scale - 1) + 6 * session - 0.4 * (ages[person] - 45)
            for onset, size_uv in zip(onsets, sizes_uv[1 * is_target], strict=True):
                data_uv[:, onset : onset + 80] += size_uv * wave
            raw = mne.io.RawArray(data_uv[channels] / 1e6, info, verbose="error")
            codes = np.where(is_target, "target", "standard")
            raw.set_annotations(mne.Annotations(onsets / SFREQ, 0, codes))
            raw.save(folder / f"sub-{person:02}_ses-{name}_raw.fif", verbose="error")
    ids = [f"sub-{person:02}" for person in range(len(GROUPS))]
    people = pd.DataFrame({"participant_id": ids, "group": GROUPS, "age": ages})
    people.to_csv(folder / "participants.csv", index=False)


def run_study(folder: Path, kind: str, seed: int, has_recipes: bool) -> pd.DataFrame:
    """Return findings.tsv. Every other study finds its own window."""
    write_cohort(folder, kind, seed, slice(None) if has_recipes else slice(-3, None))
    text = STUDY.format(
        window='"auto"' if seed % 2 else [300, 500],
        n_permutations=1000 * has_recipes,
    )
    changes = tomllib.loads(text + RECIPE_TABLES * has_recipes)
    findings = table(analyse(folder, RECIPES * has_recipes, changes), "findings")
    return findings.assign(kind=kind, seed=seed)


def any_exploratory(findings: pd.DataFrame) -> pd.Series:
    return findings.query("role == 'exploratory'").groupby(["kind", "seed"])["claimed"].any()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=50, help="of each null, without recipes")
    parser.add_argument("--whole-studies", type=int, default=4, help="of each, with every recipe")
    parser.add_argument("--planted-studies", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1000, help="of the first study")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if options.quick:
        options.studies, options.whole_studies, options.planted_studies, options.jobs = 1, 0, 1, 1
    nulls = ["simulated", *["sham"] * bool(RESTING)]

    def run(kinds: list[str], count: int, has_recipes: bool) -> pd.DataFrame:
        seeds = range(options.seed, options.seed + count)
        cases = [(kind, seed, has_recipes) for kind in kinds for seed in seeds]
        return pd.concat(in_scratch_folders(run_study, cases, options.jobs))

    if options.studies:
        findings = run(nulls, options.studies, False)
        tests = findings.query("role == 'primary'").groupby(["score", "effect"], sort=False)
        rows = [
            (
                *test,
                *(share(own["claimed"][own["kind"] == k]) for k in nulls),
                share(own["claimed"]),
                share(own["p"] < 0.05),
            )
            for test, own in tests
        ]
        false = any_exploratory(findings)
        rows.append(("any", "exploratory", *(share(false[k]) for k in nulls), share(false), ""))
        columns = ["Score", "Effect", *nulls, "all", "p < .05, claimed or not"]
        print_table("False claims, with 95 % intervals", columns, rows)
    if options.whole_studies:
        findings = run(nulls, options.whole_studies, True)
        false = any_exploratory(findings)
        rows = [(kind, share(false[kind])) for kind in nulls] + [("all", share(false))]
        print_table("Studies with every recipe", ["Null", "Any exploratory claim"], rows)
        print(*findings.query("role == 'exploratory' and claimed")["sentence"], sep="\n")
    if options.planted_studies and "sham" in nulls:
        findings = run(["planted"], options.planted_studies, False)
        stated = findings.query("role == 'primary' and score == 'mean_amplitude_uv'")
        rows = [(name, share(own)) for name, own in stated.groupby("effect", sort=False)["claimed"]]
        print_table("Planted effects of group, session and age", ["Effect", "Claimed"], rows)


if __name__ == "__main__":
    # Workers find a cached function only by its module's name.
    importlib.import_module("benchmarks.findings_validity").main()
