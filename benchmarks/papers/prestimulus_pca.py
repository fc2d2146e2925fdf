"""De Blasio and Barry (2018): the P3 grows with prestimulus delta, in young and older adults."""

from pathlib import Path

from acquisition.simulator.cohort import simulate_cohort
from benchmarks.papers._commands import analysed
from benchmarks.real_noise import RESTING

SIZES = ((18, 75), (18, 300))
"""The second has the paper's trials, for which each background is repeated."""


def recovers(folder: Path, seed: int, n_people: int, n_trials: int) -> bool:
    """Plant a P3 that grows by 0.1 µV at Pz for each µV of delta in the 500 ms before it.

    Half of the people are older, with a smaller and later P3. There are `n_trials` each of Go and
    NoGo, 1.1 s apart. The finding is recovered if the P3's rise survives the recipe's controls.
    """
    simulate_cohort(
        folder / "data",
        background=RESTING,
        sfreq=125,
        n_per_group=n_people // 2,
        n_older=n_people - n_people // 2,
        task="go-nogo",
        n_trials=2 * n_trials,
        traits={"p3_gain_per_delta_uv": 0, "p3_slope": 0.1},
        seed=seed,
    )
    tests = analysed(folder, "prestimulus-pca", "contrasts")
    chosen = "measure == 'P3' and effect == 'linear level' and band == 'delta'"
    return tests is not None and not tests.query(f"{chosen} and estimate > 0 and significant").empty
