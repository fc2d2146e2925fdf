import numpy as np
import pytest
from scipy.signal import lfilter

from offline.statistics.presence import Component, seek_positivity

TIMES_MS = np.arange(-100, 800, 4.0)
WINDOW_MS = (250, 650)


def bump(peak_ms, sd_ms=60):
    return np.exp(-0.5 * ((TIMES_MS - peak_ms) / sd_ms) ** 2)


def noise(rng, n_units, n_candidates):
    """Slow, and three times as large in some people as in others."""
    white = rng.normal(size=(n_units, n_candidates, len(TIMES_MS)))
    return lfilter([0.3], [1, -0.95], white) * rng.uniform(1, 3, (n_units, 1, 1))


@pytest.mark.parametrize("n_units", [7, 30])
def test_noise_is_named_in_about_5_percent_however_many_candidates_are_tried(n_units):
    rng = np.random.default_rng(n_units)
    found = [seek_positivity(noise(rng, n_units, 5), TIMES_MS, WINDOW_MS) for _ in range(300)]
    assert 0.02 < np.mean([each.is_found for each in found]) < 0.08


def test_the_highest_candidate_that_stands_out_is_chosen():
    waves = noise(np.random.default_rng(0), 16, 4)
    waves[:, 0] = (waves[:, 0] + 20 * bump(300)) / 100  # The most consistent, but tiny.
    waves[:, 1] += 5 * bump(420)
    waves[:, 2] -= 9 * bump(400)
    waves[3] = np.nan
    found = seek_positivity(waves, TIMES_MS, WINDOW_MS)
    assert (found.p_values <= 0.05).tolist() == [True, True, False, False]
    assert (found.candidate, found.n_units) == (1, 15)
    assert found.latency_ms == pytest.approx(420, abs=25)


def test_the_flank_of_an_earlier_peak_is_no_p3():
    waves = 30 * bump(200) + noise(np.random.default_rng(0), 16, 1)
    assert not seek_positivity(waves, TIMES_MS, WINDOW_MS).is_found


@pytest.mark.parametrize(("n_units", "words"), [(4, "it takes 5 people"), (5, "A P3 of 9.0")])
def test_five_people_are_the_fewest(n_units, words):
    waves = 30 * bump(400) + noise(np.random.default_rng(0), n_units, 1)
    found = seek_positivity(waves, TIMES_MS, WINDOW_MS)
    assert found.p == 2.0**-n_units
    assert words in Component("P3", found, 9, 400).sentence
