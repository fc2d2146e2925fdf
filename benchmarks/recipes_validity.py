"""What each recipe finds in real noise: python -m benchmarks.recipes_validity

Each cohort is that of `real_noise.write_cohort`, with a P3b or with no response at all. One study,
as `study init` writes it, runs all recipes on it.
"""

import argparse
import importlib
import json
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import print_table
from benchmarks.many_studies import analyse, in_scratch_folders, share, table
from benchmarks.real_noise import RESTING, write_cohort

RECIPES = ("csd-pca", "group-ica", "dipoles", "fss", "single-trials")
EFFECTS = ("condition", "group", "condition × group")
P3_SCORES = {
    "conventional": "role == 'primary' and score == 'mean_amplitude_uv'",
    "csd-pca": "measure.str.startswith('P3 ') and score == 'amplitude_uv'",
    "fss": "score == 'cv_mean_uv'",
}
JITTER_MS = 30


def planted_uv(folder: Path, results: Path) -> dict[str, float]:
    """Return the single trials' peak at Pz, and the average's, against the study's reference.

    A dipole's size is given against linked mastoids, as the simulator's is.
    """
    truth = json.loads((folder / "data/truth.json").read_text(encoding="utf-8"))
    settings = json.loads((results / "provenance.json").read_text(encoding="utf-8"))["settings"]
    sizes_uv = []
    for person in truth["participants"].values():
        field = np.array(person["components"]["P3b"]["topography"])
        size_uv = person["conditions"]["target"]["amplitudes_uv"]["P3b"]
        sizes_uv.append(size_uv * np.array([field.max(), field.max() - field[field != 0].mean()]))
    as_recorded_uv, against_average_uv = np.mean(sizes_uv, axis=0)
    is_average = settings["preprocessing"]["reference"] == ["average"]
    own_uv = against_average_uv if is_average else as_recorded_uv
    sd_ms = person["components"]["P3b"]["sd_ms"]
    smear = sd_ms / np.hypot(sd_ms, JITTER_MS)
    sizes = dict.fromkeys(RECIPES, smear * own_uv)
    return sizes | {"single-trials": own_uv, "dipoles": smear * as_recorded_uv}


def run_study(folder: Path, seed: int, has_p3: bool) -> dict[str, pd.DataFrame]:
    write_cohort(folder / "data", seed, has_p3)
    results = analyse(folder, RECIPES)
    tables = {name: table(results, name) for name in ("findings", "components")}
    tables["components"]["planted_uv"] = tables["components"]["source"].map(
        planted_uv(folder, results)
    )
    tables["dipoles"] = table(results, "dipoles/participants")
    tables["jitter"] = table(results, "single-trials/jitter")
    return {name: each.assign(seed=seed) for name, each in tables.items()}


def naming_rows(planted: pd.DataFrame, null: pd.DataFrame):
    for recipe in RECIPES:
        own = planted[(planted["source"] == recipe) & planted["component"].isin(["P3", "P3b"])]
        ratios = (own["amplitude_uv"] / own["planted_uv"]).dropna()
        yield (
            recipe,
            share(own.groupby("seed")["found"].any()),
            f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
            share((ratios - 1).abs() <= 0.25),
            share(null[null["source"] == recipe].groupby("seed")["found"].any()),
        )


def effect_rows(findings: pd.DataFrame):
    """A study in which the recipe has no P3 to test counts as a miss."""
    findings = findings.fillna({"measure": ""})
    for source, chosen in P3_SCORES.items():
        own = findings[findings["source"] == source].query(chosen, engine="python")
        found = own[(own["p"] < 0.05) & own["doubt"].isna() & (own["estimate"] > 0)]
        seeds = pd.Series(findings["seed"].unique())
        yield source, *(share(seeds.isin(found["seed"][found["effect"] == e])) for e in EFFECTS)


def person_rows(planted: dict[str, pd.DataFrame], null: dict[str, pd.DataFrame]):
    jitter, who = planted["jitter"].dropna(subset="jitter_ms"), ["seed", "participant_id"]
    people = planted["dipoles"].merge(planted["jitter"][[*who, "has_p3"]], on=who)
    shows_p3 = people["has_p3"]
    yield "A P3b dipole, of all people", share(people["p3b_latency_ms"].notna())
    yield "Of those whose average has a P3 at Pz", share(people["p3b_latency_ms"].notna()[shows_p3])
    has_peak = people["conventional_latency_ms"].notna()
    yield "Of those with a conventional P3b", share(people["p3b_latency_ms"].notna()[has_peak])
    yield "A P3b dipole without a response", share(null["dipoles"]["p3b_latency_ms"].notna())
    holds = (jitter["jitter_low_ms"] <= JITTER_MS) & (jitter["jitter_high_ms"] >= JITTER_MS)
    yield "A person's interval holds the jitter", share(holds)
    means_ms = jitter.groupby("seed")["jitter_ms"].mean()
    yield (
        "The cohorts' jitter, ms",
        f"{means_ms.mean():.0f} ({means_ms.min():.0f} to {means_ms.max():.0f})",
    )
    exploratory = null["findings"].query("role == 'exploratory'").groupby("seed")["claimed"].any()
    yield "Any exploratory claim without a response", share(exploratory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planted", type=int, default=20, help="cohorts with a P3b")
    parser.add_argument("--nulls", type=int, default=30, help="cohorts with no response")
    parser.add_argument("--seed", type=int, default=1000, help="of the first cohort")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if not RESTING:
        return print("This benchmark needs the public resting recordings.")
    planted, null = {}, {}
    for tables, count in ((planted, options.planted), (null, options.nulls)):
        seeds = range(options.seed, options.seed + (1 if options.quick else count))
        cases = [(seed, tables is planted) for seed in seeds]
        studies = in_scratch_folders(run_study, cases, options.jobs)
        tables |= {name: pd.concat(each[name] for each in studies) for name in studies[0]}
    columns = ["Recipe", "Names the P3", "Size over truth", "Within 25 %", "Names one in noise"]
    print_table("Components", columns, naming_rows(planted["components"], null["components"]))
    print_table("Effects at p < .05", ["Scores", *EFFECTS], effect_rows(planted["findings"]))
    return print_table("People and jitter", ["What", "Result"], person_rows(planted, null))


if __name__ == "__main__":
    importlib.import_module("benchmarks.recipes_validity").main()  # Workers find it by this name.
