"""Pantsar (2008): CSD-PCA separates N1 from N250, and shows that N250 depends on the interval."""

from pathlib import Path

import pandas as pd

from acquisition.simulator.cohort import simulate_cohort
from benchmarks.papers._commands import analysed
from benchmarks.real_noise import NO_RESPONSE, RESTING

SIZES = ((10, 40), (18, 40))
N1_MS, N250_MS = 115, 285
_NEAR_MS = 25


def recovers(folder: Path, seed: int, n_people: int, n_trials: int) -> bool:
    """Plant an N1 of -6 µV, and a frontal N250 of -4 µV that is a fifth as large in standards.

    These sizes are assumed: the thesis's text gives none, and its N250 is large at both intervals.
    The `n_trials` targets stand for the thesis's long intervals. There is no P3. The finding is
    recovered if the CSD has a factor for the N1, and a significantly more negative frontal N250.
    """
    simulate_cohort(
        folder / "data",
        background=RESTING,
        sfreq=125,
        n_per_group=n_people // 2,
        n_older=n_people - n_people // 2,
        task="oddball",
        n_trials=round(n_trials / 0.32),
        target_share=0.32,
        soa_ms=1300,
        soa_jitter_ms=100,
        has_effects=False,
        traits=NO_RESPONSE | {"n1_uv": -6, "n1_ms": N1_MS, "n2_uv": -4, "n2_ms": N250_MS},
        seed=seed,
    )
    if (tests := analysed(folder, "csd-pca", "csd_tests")) is None:
        return False
    factors = pd.read_csv(folder / "results/csd-pca/csd_temporal_factors.tsv", sep="\t")
    is_n1 = (factors["peak_ms"] - N1_MS).abs().le(_NEAR_MS) & factors["selected"]
    n250 = tests[(tests["peak_ms"] - N250_MS).abs().le(_NEAR_MS) & tests["significant"]]
    n250 = n250.query("group == 'all participants' and difference_uv_cm2 < 0")
    return bool(is_n1.any() and n250["peak_channel"].str.contains("F[z34]").any())
