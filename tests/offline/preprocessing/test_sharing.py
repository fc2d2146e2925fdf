"""Analyses that share their steps give the bytes that each gives alone."""

from collections import Counter

import mne
import numpy as np
import pytest

from offline.preprocessing import bad_channels, cleaning, continuous, filters
from offline.preprocessing.sharing import sharing_steps
from p3core.errors import P3labError
from tests.offline.planted import CAP, add_uv, opened, planted_raw, preprocessed

CHOICES = {
    "reference": ["as-recorded", "average", "ears", ["C3"]],
    "resample_hz": [0, 100],
    "highpass_hz": [0.1, 0, 0.5],
    "highpass_db_per_octave": [12, 6],
    "lowpass_hz": [10, 30],
    "lowpass_db_per_octave": [24, 12],
    "notch_hz": [0, 50],
    "drop_channels": [[], ["O1"]],
    "bad_channels": [[], ["F4"], ["VEOG"]],
    "find_bad_channels": [True, False],
    "ocular": ["gratton", "none", "reject"],
    "veog": [[], ["Fp1"]],
    "epoch_ms": [(-200, 800), (-700, 600)],
    "baseline_ms": [(-200, 0), ()],
    "detrend_ms": [0, 100],
    "reject_by_channel": [False, True],
    "reject": [{}, {"amplitude_uv": 25}],
    "absurd_uv": [2000, 0],
    "trials": [{"min_trials": 2}, {"min_trials": 2, "stimulus_delay_ms": 30}],
}


@pytest.fixture(scope="module")
def raw():
    """It has blinks, a noisy channel, and an absurd stretch in one other channel."""
    raw = planted_raw(names=(*CAP, "VEOG"), sfreq=200.0, noise_uv=4)
    add_uv(raw, "C3", 0, 49, 50 * np.random.default_rng(0).standard_normal(9800))
    add_uv(raw, "F4", 10.2, 10.4, 5000)
    for start_s in np.arange(2.3, 48, 5.3):
        for name, size_uv in (("VEOG", 200), ("Fp1", 120), ("Fz", 20)):
            add_uv(raw, name, start_s, start_s + 0.2, size_uv * np.hanning(40))
    return raw


def essence(file, settings):
    try:
        result = preprocessed(file, **settings)
    except P3labError as error:
        return str(error)
    return result.epochs_uv.tobytes(), result.trials.to_csv(), result.quality


@pytest.mark.parametrize("level", ["continuous", "epochs"])
def test_a_change_of_any_setting_reaches_every_step_that_depends_on_it(tmp_path, raw, level):
    epochs = mne.Epochs(raw, tmin=-0.7, tmax=0.8, baseline=None, preload=True, verbose="error")
    file, rng = opened(raw if level == "continuous" else epochs), np.random.default_rng(1)
    first = {name: values[0] for name, values in CHOICES.items()}
    changed = [first | {name: value} for name, values in CHOICES.items() for value in values[1:]]
    drawn = [{name: own[rng.integers(len(own))] for name, own in CHOICES.items()} for _ in range(4)]
    alone = [essence(file, settings) for settings in (first, *changed, *drawn)]
    assert len({each[0] for each in alone if not isinstance(each, str)}) > 18
    with sharing_steps(tmp_path):
        for settings, expected in zip((*changed, *drawn), alone[1:], strict=True):
            assert essence(file, first) == alone[0]
            assert essence(file, settings) == expected, settings
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*converge")
def test_each_step_is_made_once(tmp_path, raw, monkeypatch):
    n_calls = Counter()

    def count(module, name):
        def counted(*arguments, function=getattr(module, name)):  # noqa: B008
            n_calls[name] += 1
            return function(*arguments)

        monkeypatch.setattr(module, name, counted)

    count(continuous, "_read")
    count(bad_channels, "find_bad_channels")
    count(filters, "_resample")
    count(cleaning, "fit_components")
    file = opened(raw)
    variants = [
        {"resample_hz": 100, "lowpass_hz": hz, "ocular": "ica", "reference": reference} | rule
        for hz in (10, 12)
        for reference in ("as-recorded", "average")
        for rule in ({}, {"reject": {"amplitude_uv": 60}})
    ]
    last = essence(file, variants[-1])
    alone = n_calls.copy()
    n_calls.clear()
    with sharing_steps(tmp_path):
        assert [essence(file, each) for each in variants][-1] == last
    # Alone, the signal is resampled and filtered. Here it is resampled, and filtered twice.
    expected = {"_resample": alone["_resample"] // 2 * 3, "fit_components": 2}
    assert n_calls == dict(alone) | expected
