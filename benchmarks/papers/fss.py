"""Porcaro et al. (2019): FSS's P3b is smaller in older people whose memory lags behind their IQ."""

from pathlib import Path

from acquisition.simulator.cohort import simulate_cohort
from acquisition.simulator.traits import NO_PRESTIMULUS_EFFECT
from benchmarks.papers._commands import analysed
from benchmarks.real_noise import RESTING

SIZES = ((18, 40), (48, 40))
"""The second is the paper's cohort, for which the 18 backgrounds are used again."""


def recovers(folder: Path, seed: int, n_people: int, n_trials: int) -> bool:
    """Plant a P3b of 10 µV in the young, 7 µV in older high performers and 3.9 µV in low ones.

    A third of the people are young, and a third of the others are low performers. N1, P2, N2 and
    P3a are there too, and `n_trials` counts the targets. The finding is recovered if the high
    performers' peak in held-out trials is the larger one, at p < .05.
    """
    simulate_cohort(
        folder / "data",
        background=RESTING,
        sfreq=125,
        n_per_group=n_people // 3,
        n_older=n_people - n_people // 3,
        task="oddball",
        n_trials=round(n_trials / 0.32),
        target_share=0.32,
        soa_ms=1300,
        soa_jitter_ms=100,
        traits=NO_PRESTIMULUS_EFFECT,
        seed=seed,
    )
    tests = analysed(folder, "fss", "t_tests")
    chosen = "signal == 'FSS' and measure == 'cv_peak_uv' and first == 'older HP'"
    return tests is not None and not tests.query(f"{chosen} and t > 0 and p < 0.05").empty
