"""Each paper's recipe on one simulated cohort, from files to report, against a plain MNE script.

    python -m benchmarks.recipes [--quick]

The peer only reads, filters, removes the eyes by ICA and averages. Every run is one new process
with an empty cache, so imports and the building of a head model count.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import mne

from benchmarks.harness import SCRATCH, print_table
from benchmarks.study_runs import run_study

RECIPES = ("prestimulus-pca", "csd-pca", "group-ica", "fss", "dipoles")
CONDITIONS = ("go", "nogo", "target", "standard", "distractor")
QUICK_SETTINGS = {
    "prestimulus-pca": "n_levels = 3\nmin_trials_per_level = 5",
    "group-ica": "n_runs = 2\nn_components = 3\nn_permutations = 199",
    "fss": "n_permutations = 19\nn_svm_permutations = 0",
}


def average_with_mne(folder):
    """ICA gets about as many samples and steps as p3lab's; MNE's defaults take far longer."""
    mne.set_log_level("error")
    warnings.filterwarnings("ignore", "Picard did not converge")
    for path in sorted(folder.glob("*.fif")):
        raw = mne.io.read_raw(path, preload=True)
        ica = mne.preprocessing.ICA(
            20, method="picard", fit_params={"tol": 1e-3}, max_iter=50, random_state=0
        )
        for_ica = raw.copy().filter(1, 40, picks=["eeg", "eog"])
        ica.fit(for_ica, decim=4)
        ica.apply(raw.filter(0.5, 35), exclude=ica.find_bads_eog(for_ica)[0])
        options = {"tmin": -0.3, "tmax": 1.0, "reject": {"eeg": 200e-6}, "preload": True}
        epochs = mne.Epochs(raw.set_eeg_reference(), event_id=list(CONDITIONS), **options)
        averages = epochs.average(by_event_type=True)
        mne.write_evokeds(Path(SCRATCH.name) / f"{path.stem}-ave.fif", averages)


def main(is_quick):
    # The peer's process is to import no more than MNE.
    from acquisition.simulator.cohort import simulate_cohort

    folder = Path(SCRATCH.name)
    n_per_group, n_trials = (2, 100) if is_quick else (4, None)
    simulate_cohort(folder / "data", n_per_group=n_per_group, n_trials=n_trials)
    started_s = time.perf_counter()
    subprocess.run([sys.executable, "-m", __spec__.name, "--peer", folder / "data"], check=True)
    peer_s = time.perf_counter() - started_s
    rows = [("MNE: filter, ICA and averages only", f"{peer_s:.0f}", "1.0", "")]
    for recipe in RECIPES:
        os.environ["P3LAB_CACHE"] = str(folder / f"{recipe}-heads")
        study = folder / f"{recipe}.toml"
        own = QUICK_SETTINGS.get(recipe, "") if is_quick else ""
        study.write_text(
            f'recipe = "{recipe}"\ndata = "data"\noutput = "{recipe}"\n[{recipe}]\n{own}'
        )
        seconds, peak_mb = run_study(study, n_jobs=1)
        rows.append((recipe, f"{seconds:.0f}", f"{seconds / peer_s:.1f}", f"{peak_mb:.0f}"))
    trials = 2 * n_trials if n_trials else 900
    print_table(
        f"Recipes: {2 * n_per_group} participants × {trials} trials × 19 sites, 250 Hz, one job",
        ["Analysis", "Time, s", "Ratio to MNE", "Peak memory, MB"],
        rows,
    )


if __name__ == "__main__":
    if "--peer" in sys.argv:
        average_with_mne(Path(sys.argv[-1]))
    else:
        main("--quick" in sys.argv)
