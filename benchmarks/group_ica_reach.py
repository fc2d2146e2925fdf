"""Where group ICA recovers half of a P3b in real EEG, by participants, trials and size.

    python -m benchmarks.group_ica_reach [--quick]

The simulator's N1, P2, N2 and P3b are added to epochs of resting EEG, in memory. They have the
recipe's high-pass, detrending and baseline, a low-pass of 25 Hz, and as many standards as targets.
Beyond 18 participants or 125 stimuli, the same EEG is cut again at other onsets.
"""

import argparse
from bisect import bisect_left
from functools import cache

import mne
import numpy as np

from acquisition.simulator.components import SHAPES, place_components
from acquisition.simulator.head import Head
from acquisition.simulator.traits import Traits
from benchmarks.harness import print_table
from benchmarks.real_noise import RESTING
from offline.group_ica.averages import (
    Averages,
    averages_and_noise,
    reduce_averages,
    resampled_subjects_run,
)
from offline.group_ica.infomax import resampled_run
from offline.group_ica.model import combine_runs
from offline.group_ica.reduction import reduce_group
from offline.head.electrodes import lead_field
from offline.head.template import template_head
from offline.naming import Scalp
from offline.recipes.group_ica.decomposition import back_reconstruct
from offline.recipes.group_ica.p3 import Search, judge
from offline.recipes.group_ica.settings import AVERAGES_ORDER, PAPERS_WINDOW_MS, GroupIcaSettings
from p3core.positions import info_to_layout, with_positions

SFREQ = 62.5
TIMES_MS = np.arange(-12, 51) * 1000 / SFREQ
SIZES_UV = (1, 2, 3, 4, 6, 8, 12, 16, 24)
LEAST_SHARE_OF_COHORTS = 0.8
N_RUNS = 2


@cache
def material():
    """Return the recordings in µV, 30 people's (n_channels, 5) fields, and the channels."""
    recordings_uv = []
    for path in RESTING:
        raw = mne.io.read_raw(path, preload=True, verbose="error").pick(range(19))
        raw.crop(tmax=raw.times[-1] - 3).filter(0.16, 25, method="iir", verbose="error")
        recordings_uv.append(raw.get_data(units="uV")[:, :: round(raw.info["sfreq"] / SFREQ)])
    info = mne.create_info([name.removeprefix("EEG ") for name in raw.ch_names], SFREQ, "eeg")
    layout, rng = with_positions(info_to_layout(info)), np.random.default_rng(0)
    head, traits = Head(layout.channels), Traits(dipole_scatter_mm=5)
    fields = [place_components(head, traits, rng)[1][:19] for _ in range(30)]
    return recordings_uv, fields, Scalp.of(layout), lead_field(info, template_head())


def cleaned(epochs_uv):
    rise_uv = epochs_uv[..., -6:].mean(axis=-1) - epochs_uv[..., :6].mean(axis=-1)
    epochs_uv = epochs_uv - rise_uv[..., None] * TIMES_MS / (TIMES_MS[-6] - TIMES_MS[0])
    return epochs_uv - epochs_uv[..., TIMES_MS <= 0].mean(axis=-1, keepdims=True)


def participant(rng, recording_uv, field, n_trials, p3b_uv):
    """Return the targets and then the standards, and the P3b that the targets' average holds."""
    windows = np.lib.stride_tricks.sliding_window_view(recording_uv, len(TIMES_MS), axis=1)
    noise_uv = windows[:, rng.integers(windows.shape[1], size=2 * n_trials)].swapaxes(0, 1)
    p3b_uv *= rng.lognormal(0, 0.2)
    usual_uv = np.repeat([[-6, 4, -4, 0, p3b_uv], [-6, 4, -0.8, 0, p3b_uv / 10]], n_trials, axis=0)
    sds_ms, shares = np.array([(each.sd_ms, each.jitter_share) for each in SHAPES.values()]).T
    late_ms = rng.normal(0, 15) + rng.normal(0, 30, (2 * n_trials, 1))
    lags_ms = TIMES_MS - ([100, 170, 215, 270, 350] + late_ms * shares)[..., None]
    waves_uv = usual_uv[..., None] * np.exp(-((lags_ms / sds_ms[:, None]) ** 2) / 2)
    true_uv = np.outer(field[:, -1], waves_uv[:n_trials, -1].mean(axis=0))
    return cleaned(noise_uv + field @ waves_uv), cleaned(true_uv)


def recovered_share(seed, n_people, n_trials, p3b_uv, settings):
    """Return the named P3 over the planted one; 0 if none is named, or one far from the P3b."""
    recordings_uv, fields, scalp, field = material()
    rng = np.random.default_rng([seed, n_people, n_trials])
    chosen = np.resize(rng.permutation(len(recordings_uv)), n_people)
    trials_uv, true_uv = zip(
        *(
            participant(rng, recordings_uv[at], fields[rng.integers(len(fields))], n_trials, p3b_uv)
            for at in chosen
        ),
        strict=True,
    )
    parts = zip(*(averages_and_noise(np.split(each, 2)) for each in trials_uv), strict=True)
    averages = Averages(*map(np.array, parts), np.full(n_people, n_trials))
    if settings.reduction == "averages":
        reduction, shares = reduce_averages(averages, settings.n_components)
        runs = [resampled_subjects_run(run, shares, seed) for run in range(N_RUNS)]
    else:
        reduction = reduce_group(trials_uv, settings.n_components)
        runs = [resampled_run(run, reduction.whitened, seed) for run in range(N_RUNS)]
    ica, sizes = combine_runs(reduction, np.array(runs))
    counts = {"target": n_trials, "standard": n_trials}
    result = back_reconstruct(ica, sizes, counts, averages, settings, TIMES_MS, (-200, 0))
    verdict = judge(result, Search(TIMES_MS, PAPERS_WINDOW_MS, scalp, np.eye(n_people), field, {}))
    if not p3b_uv:
        return float(verdict.presence.is_found)
    is_there = verdict.presence.is_found and abs(verdict.latency_ms - 350) <= 60
    return verdict.amplitude_uv / np.mean(true_uv, axis=0).max() if is_there else 0.0


def smallest_size(seeds, n_people, n_trials, settings):
    """Bisect the sizes, and leave each as soon as too many cohorts have failed."""

    def is_reached(p3b_uv):
        n_allowed = round((1 - LEAST_SHARE_OF_COHORTS) * len(seeds))
        for seed in seeds:
            n_allowed -= recovered_share(seed, n_people, n_trials, p3b_uv, settings) < 0.5
            if n_allowed < 0:
                return False
        return True

    at = bisect_left(SIZES_UV, True, key=is_reached)
    return SIZES_UV[at] if at < len(SIZES_UV) else f"over {SIZES_UV[-1]}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    is_quick = parser.parse_args().quick
    seeds = range(1000, 1001 if is_quick else 1020)
    people, trials = ((8,), (20,)) if is_quick else ((6, 8, 16, 32, 64), (20, 40, 80))
    rows = []
    for reduction, n_components in (("averages", AVERAGES_ORDER), ("trials", 10)):
        settings = GroupIcaSettings(reduction=reduction, n_components=n_components)
        for n_people in people:
            sizes = [smallest_size(seeds, n_people, each, settings) for each in trials]
            n_named = sum(recovered_share(seed, n_people, 20, 0, settings) for seed in seeds)
            rows.append([reduction, n_people, *sizes, f"{n_named:.0f} of {len(seeds)}"])
    print_table(
        "Group ICA: the smallest P3b (µV at Pz) of which it names at least half, in "
        f"{100 * LEAST_SHARE_OF_COHORTS:.0f} % of {len(seeds)} cohorts",
        ["reduction", "participants", *(f"{n} targets" for n in trials), "named without a P3b"],
        rows,
    )


if __name__ == "__main__":
    main()
