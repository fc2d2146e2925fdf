"""Subjects who share time courses, and each have their own maps of them."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.offline.head.sphere import bump


def courses(n_sources, n_trials, n_times, seed=0):
    """(n_trials, n_sources, n_times): overlapping waves whose size varies from trial to trial."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, n_times)
    peaks = np.linspace(0.25, 0.75, n_sources)[:, None] + rng.normal(
        0, 0.02, (n_trials, n_sources, 1)
    )
    waves = rng.normal(0.5, 1, (n_trials, n_sources, 1)) * bump(times, peaks, 0.04)
    return waves / waves.std(axis=(0, 2), keepdims=True)


def maps(n_subjects, n_channels, n_sources, seed=0):
    rng = np.random.default_rng([seed, 1])
    usual = rng.standard_normal((n_channels, n_sources))
    return usual + 0.7 * rng.standard_normal((n_subjects, n_channels, n_sources))


def subjects(all_maps, sources, noise=1.0):
    """Yield (n_trials, n_channels, n_times), with noise that is correlated over channels."""
    for number, own in enumerate(all_maps):
        rng, n_channels = np.random.default_rng([2, number]), len(own)
        spread = rng.standard_normal((n_channels, n_channels)) * noise / n_channels**0.5
        yield own @ sources + spread @ rng.standard_normal(
            (len(sources), n_channels, sources.shape[2])
        )


def recovery(ica, sources, all_maps):
    """Return |r| of each planted time course, and of each subject's map, and the matching ICs."""
    flat = [each.swapaxes(0, 1).reshape(each.shape[1], -1) for each in (sources, ica.sources)]
    alike = np.abs(np.corrcoef(*flat)[: len(flat[0]), len(flat[0]) :])
    planted, found = linear_sum_assignment(alike, maximize=True)
    map_r = [
        [
            abs(np.corrcoef(own[:, i], theirs[:, j])[0, 1])
            for i, j in zip(planted, found, strict=True)
        ]
        for own, theirs in zip(all_maps, ica.patterns, strict=True)
    ]
    return alike[planted, found], np.array(map_r), found
