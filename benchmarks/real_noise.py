"""Cohorts with a known P3b in real resting EEG, for the benchmarks of the recipes."""

import os
from pathlib import Path

from acquisition.simulator.cohort import simulate_cohort

DATA = Path(os.environ.get("P3LAB_TEST_DATA", "../shared/data"))
RESTING = sorted((DATA / "resting").glob("*.edf"))
NO_RESPONSE = {"n1_uv": 0, "p2_uv": 0, "n2_uv": 0, "p3a_uv": 0, "p3b_uv": 0, "p3a_ratio": 0}


def write_cohort(folder: Path, seed: int, has_p3: bool = True) -> Path:
    """6 young people with a P3b of 8 µV and 10 older ones with 4 µV, or else no response at all.

    Each has 40 targets among 125 stimuli, with 30 ms of latency jitter.
    """
    return simulate_cohort(
        folder,
        background=RESTING,
        n_per_group=6,
        n_older=10,
        task="oddball",
        n_trials=125,
        target_share=0.32,
        soa_ms=1300,
        soa_jitter_ms=100,
        has_effects=False,
        traits=NO_RESPONSE | {"p3b_uv": 8 * has_p3, "latency_jitter_ms": 30},
        older_traits={"p3b_uv": 4 * has_p3},
        seed=seed,
    )
