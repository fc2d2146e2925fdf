"""The group ICA paper: with age, the P3 shifts forward, and gains current precentrally."""

from pathlib import Path

from acquisition.simulator.cohort import simulate_cohort
from benchmarks.many_studies import analyse, table
from benchmarks.real_noise import RESTING

SIZES = ((50, 50), (100, 50))
"""The last is the paper's. Beyond 18 people, the backgrounds are used again."""
MOST_POSTERIOR_MM = -40
THRIFT = {
    "preprocessing": {"ocular": "none"},  # The backgrounds' authors removed the blinks.
    "group-ica": {"n_runs": 10, "order_range": 0, "n_permutations": 999},
}


def recovers(folder: Path, seed: int, n_people: int, n_trials: int) -> bool:
    """Plant one P3 whose generator lies 3 cm further forward in the older group, as IC1's does.

    At Fz, Cz and Pz, it has 3, 8 and 12 µV in the young, and 6, 10 and 8 µV in the older.
    N1, P2 and N2 are there too, and `n_trials` counts the targets. The finding is recovered by
    the paper's own route: a P3-like component differs in field power, and then has more current
    in the older group (p ≤ .01, corrected), most of all in front of the parietal lobe.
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
        traits={"p3b_uv": 12, "p3a_ratio": 0},
        older_traits={"p3b_uv": 8, "p3b_forward_mm": 30},
        seed=seed,
    )
    results = analyse(folder, ["group-ica"], THRIFT) / "group-ica"
    if not (results / "differences.tsv").exists():
        return False
    names = table(results, "components")[["component", "is_p3_like"]]
    rises = table(results, "differences").merge(names).query("is_p3_like and t > 0")
    return bool((rises["y_mm"] > MOST_POSTERIOR_MM).any())
