"""False positives and recovered time courses of prestimulus-pca, on a simulated null cohort.

    python -m benchmarks.pca_validity [--quick]

One cohort without effects is simulated and preprocessed. Two groups are then drawn from it at
random, again and again, so the draws share participants.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import SCRATCH, print_table
from offline.pca.congruence import congruence
from offline.recipes.prestimulus_pca.analysis import analyse
from offline.recipes.prestimulus_pca.effects import effect_table
from offline.recipes.prestimulus_pca.settings import PrestimulusSettings
from tests.offline.cohorts import run, small_cohort, truth

RECIPE_NAME = "prestimulus-pca"
PLANTED = ("N1", "P2", "N2", "P3a", "P3b")


def planted_course(people, name, times_ms):
    """The mean of the participants' Gaussians. Jitter over trials is left out."""
    peaks_ms = [person["conditions"]["go"]["latencies_ms"][name] for person in people]
    sd_ms = people[0]["components"][name]["sd_ms"]
    return np.exp(-0.5 * ((times_ms[:, np.newaxis] - peaks_ms) / sd_ms) ** 2).mean(axis=1)


def recovery(analysis, people):
    for solution in analysis.components.sorted.values():
        members = [people[member] for member in solution.ids]
        courses = [planted_course(members, name, analysis.design.times_ms) for name in PLANTED]
        yield congruence(np.transpose(courses), solution.loadings_uv).max(axis=1)


def rates(tests, alpha):
    of_components = tests[(tests["unit"] == "µV") & (tests["kind"] != "band")]
    families = {
        "Level, on components": of_components[of_components["kind"] == "level"],
        "Group, on components": of_components[of_components["kind"] == "group"],
        "Level and group, on RT": tests[tests["unit"] == "ms"],
    }
    for name, family in families.items():
        shares = (family["p"] < alpha, family["p_fdr"] < alpha, family["significant"])
        yield name, len(family), *(f"{100 * share.mean():.1f}" for share in shares)


def main(is_quick):
    n_per_group, n_trials, n_draws = (2, 120, 1) if is_quick else (14, 600, 24)
    folder = Path(SCRATCH.name)
    options = {"n_per_group": n_per_group, "n_trials": n_trials, "sfreq": 125}
    data = small_cohort(folder / "data", task="go-nogo", has_effects=False, **options)
    own = {"min_trials_per_level": n_trials // 30}
    cohort = run(folder, data, RECIPE_NAME, **{RECIPE_NAME: own}).cohort
    settings, rng = PrestimulusSettings(**own), np.random.default_rng(0)
    tests, congruences = [], []
    for _ in range(n_draws):
        drawn = rng.permutation(len(cohort.participants))[:20]
        regrouped = [
            replace(cohort.participants[index], group="ab"[place % 2])
            for place, index in enumerate(drawn)
        ]
        analysis = analyse(replace(cohort, participants=regrouped), settings)
        tests.append(effect_table(analysis, settings.alpha))
        congruences += recovery(analysis, truth(data)["participants"])
    print_table(
        f"False positives in {n_draws} draws of two groups of {len(drawn) // 2}",
        ["Effects", "Tests", "p < 0.05, %", "After FDR, %", "Reported as significant, %"],
        rates(pd.concat(tests), settings.alpha),
    )
    summaries = np.percentile(congruences, [50, 0], axis=0).T
    print_table(
        "Congruence of the most similar factor with each planted time course",
        ["Component", "Median", "Lowest"],
        [(name, *np.round(row, 3)) for name, row in zip(PLANTED, summaries, strict=True)],
    )


if __name__ == "__main__":
    main("--quick" in sys.argv)
