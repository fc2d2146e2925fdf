from typing import get_args

import mne
import numpy as np
import pytest

from online.quality import ADVICE, Quality, channel_quality
from p3core.channels import Channel, Layout, kind_from_label


def eeg(sfreq, duration_s=4):
    """Times, and about 10 µV of 1/f background with alpha."""
    times_s = np.arange(round(duration_s * sfreq)) / sfreq
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=len(times_s)))
    background = np.fft.irfft(spectrum / np.arange(1, len(spectrum) + 1) ** 0.5, len(times_s))
    return times_s, 8 * background / background.std() + sine(times_s, 10, 10)


def sine(times_s, hz, amplitude_uv):
    return amplitude_uv * np.sin(2 * np.pi * hz * times_s)


def white(times_s, below_50_hz_uv):
    sd_uv = below_50_hz_uv * np.sqrt(0.5 / times_s[1] / 50)
    return np.random.default_rng(1).normal(0, sd_uv, len(times_s))


def blinks(times_s):
    return 300 * np.exp(-0.5 * ((times_s % 1.1 - 0.5) / 0.06) ** 2)


CASES = {
    "plain": ("good", lambda t, x: x),
    "offset and drift": ("good", lambda t, x: x + 40_000 + 300 * t),
    "a blink every second": ("good", lambda t, x: x + blinks(t)),
    "large alpha": ("good", lambda t, x: x + sine(t, 10, 70)),
    "slight hum": ("good", lambda t, x: x + sine(t, 50, 15)),
    "coarse steps": ("good", lambda t, x: np.round(x / 10) + 0.0),
    "a twitch": ("good", lambda t, x: x + white(t, 80) * (t > 3.6)),
    "an old fault": ("good", lambda t, x: np.where(t < 0.9, np.nan, x)),
    "zero": ("flat", lambda t, x: 0 * x),
    "shorted": ("flat", lambda t, x: 50 + x / 200),
    "50 Hz": ("mains", lambda t, x: x + sine(t, 50.2, 30)),
    "60 Hz": ("mains", lambda t, x: x + sine(t, 59.9, 30)),
    "huge hum": ("mains", lambda t, x: x + sine(t, 50, 20_000)),
    "muscle": ("noisy", lambda t, x: x + white(t, 25)),
    "loud noise": ("noisy", lambda t, x: x + white(t, 200)),
    "swinging": ("noisy", lambda t, x: x + sine(t, 4, 250)),
    "clipped": ("railing", lambda t, x: np.clip(x + sine(t, 0.7, 4000), -3276.8, 3276.7)),
    "stuck at the limit": ("railing", lambda t, x: 0 * x - 3276.8),
    "NaN": ("missing", lambda t, x: np.where(t > 3.9, np.nan, x)),
    "infinite": ("missing", lambda t, x: x + np.inf),
}


@pytest.mark.parametrize("sfreq", [128, 250, 1000, 2048.5])
def test_planted_faults_are_named(sfreq):
    data_uv = np.array([make(*eeg(sfreq)) for _, make in CASES.values()])
    untouched_uv = data_uv.copy()
    qualities = channel_quality(data_uv, Layout(sfreq, tuple(map(Channel, CASES))))
    assert dict(zip(CASES, qualities, strict=True)) == {name: one[0] for name, one in CASES.items()}
    np.testing.assert_array_equal(data_uv, untouched_uv)


def test_the_reference_and_other_kinds_are_not_flat():
    channels = (Channel("Cz", is_reference=True), Channel("TRIG", "stim"), Channel("VEOG", "eog"))
    assert channel_quality(np.zeros((3, 750)), Layout(250, channels)) == ["good", "good", "flat"]


@pytest.mark.parametrize(("n_times", "expected"), [(0, "missing"), (20, "good"), (150, "good")])
def test_a_low_rate_and_few_samples(n_times, expected):
    data_uv = eeg(50)[1][np.newaxis, :n_times]
    assert channel_quality(data_uv, Layout(50, (Channel("Pz"),))) == [expected]


def test_every_quality_has_advice():
    assert set(ADVICE) == set(get_args(Quality))


def judge_in_pieces(path):
    raw = mne.io.read_raw(path, verbose="error")
    data_uv, size = raw.get_data() * 1e6, round(3 * raw.info["sfreq"])
    channels = tuple(Channel(name, kind_from_label(name)) for name in raw.ch_names)
    starts = range(0, raw.n_times - size, size)
    layout = Layout(raw.info["sfreq"], channels)
    return np.array([channel_quality(data_uv[:, at : at + size], layout) for at in starts])


def test_a_clean_real_recording_with_blinks_has_no_fault(data_folder):
    qualities = judge_in_pieces(data_folder / "eeglab_sample" / "eeglab_data.set")
    assert qualities.shape == (79, 32)
    assert (qualities == "good").all()


def test_a_real_amplifier_at_its_limit(data_folder):
    """From 168 s on, this recording stays near 400 mV."""
    qualities = judge_in_pieces(next(data_folder.rglob("blatnice20141023_24.vhdr")))
    assert (qualities[:55] == "good").all()
    assert (qualities[56:] == "railing").all()
