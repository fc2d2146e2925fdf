"""The dipole paper: dipoles show both a P3a and a P3b in most people, and the P3b varies less."""

from pathlib import Path

from acquisition.simulator.cohort import simulate_cohort
from benchmarks.papers._commands import analysed
from benchmarks.real_noise import RESTING

SIZES = ((16, 30), (16, 60))
"""The first is the paper's."""
LEAST_SHARE = 0.75


def recovers(folder: Path, seed: int, n_people: int, n_trials: int) -> bool:
    """Plant a P3a at 310 ms and a P3b of 18 µV at 357 ms, in ratios from 0.3 to 4.8.

    N1, P2 and N2 are there too, and `n_trials` counts the targets. The finding is recovered if
    dipoles identify both components in three quarters of the people (the paper has 88 %), and
    their P3b's latency has a smaller SD than the conventional P3's.
    """
    simulate_cohort(
        folder / "data",
        background=RESTING,
        sfreq=125,
        n_per_group=n_people // 2,
        task="oddball",
        n_trials=round(n_trials / 0.4),
        target_share=0.4,
        soa_ms=1300,
        soa_jitter_ms=100,
        has_effects=False,
        has_spread_ratios=True,
        traits={"p3b_uv": 18, "p3a_ms": 310, "p3b_ms": 357},
        seed=seed,
    )
    people = analysed(folder, "dipoles", "participants")
    return people is not None and bool(
        people["ratio"].notna().mean() >= LEAST_SHARE
        and people["p3b_latency_ms"].std() < people["conventional_latency_ms"].std()
    )
