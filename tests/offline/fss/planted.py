"""Recordings with one planted P3 in mixed, autocorrelated noise."""

import mne
import numpy as np
from scipy.signal import butter, sosfilt

from offline.fss.separation import Separator, at_positive_pole
from p3core.arrays import window_slice
from p3core.signal.measures import mean_amplitude, subtract_baseline

WINDOW_MS, BASELINE_MS = (320, 480), (-500, 0)


def planted_recording(seed, p3_uv=8.0, n_trials=40, n_channels=16, sfreq=128, gap_s=2):
    """Return (raw, events, the P3's map with 1 at its positive pole). The P3 peaks at 400 ms."""
    rng = np.random.default_rng(seed)
    n_samples = gap_s * sfreq * (n_trials + 1)
    noise = rng.standard_normal((n_channels, n_samples))
    noise = sosfilt(butter(1, [0.5, 12], "bandpass", fs=sfreq, output="sos"), noise)
    mixing = rng.standard_normal((n_channels, n_channels)) * np.geomspace(1, 0.1, n_channels)
    data_uv = mixing @ noise
    data_uv *= 8 / data_uv.std()
    pattern = mixing @ rng.standard_normal(n_channels)
    pattern /= pattern[np.abs(pattern).argmax()]
    onsets = sfreq * (1 + gap_s * np.arange(n_trials))
    wave_uv = p3_uv * np.exp(-0.5 * ((np.arange(sfreq) / sfreq - 0.4) / 0.06) ** 2)
    for onset in onsets:
        data_uv[:, onset : onset + sfreq] += np.outer(pattern, wave_uv)
    raw = mne.io.RawArray(data_uv * 1e-6, mne.create_info(n_channels, sfreq, "eeg"), verbose=False)
    return raw, np.column_stack([onsets, 0 * onsets, 1 + 0 * onsets]), pattern


def separated(raw, events, **options):
    """Return the recording's `Separator` in µV, its baselined trials, and their times."""
    data_uv, sfreq = raw.get_data() * 1e6, int(raw.info["sfreq"])
    offsets = np.arange(-sfreq // 2, sfreq)
    times_ms = offsets * 1000 / sfreq
    trials_uv = data_uv[:, events[:, :1] + offsets].transpose(1, 0, 2)
    windows = (window_slice(times_ms, window_ms) for window_ms in (WINDOW_MS, BASELINE_MS))
    separator = Separator(data_uv, *windows, **options)
    return separator, subtract_baseline(trials_uv, times_ms, BASELINE_MS), times_ms


def fitted(raw, events, **options):
    """Return the source as the recipe finds it, with its contrast."""
    separator, trials_uv, _ = separated(raw, events, **options)
    return separator.fit(trials_uv.mean(axis=0), 0)


def amplitudes_uv(seed, p3_uv, **sizes):
    """Return one recording's fitted mean, cross-validated mean and cross-validated peak."""
    separator, trials_uv, times_ms = separated(*planted_recording(seed, p3_uv, **sizes)[:2])
    average_uv, window = trials_uv.mean(axis=0), window_slice(times_ms, WINDOW_MS)
    wave_uv = at_positive_pole(separator.fit(average_uv, seed), average_uv)
    waves_uv, peaks_uv, _ = separator.cross_validate(trials_uv, window, 5, seed)
    means_uv = mean_amplitude(waves_uv, times_ms, WINDOW_MS)
    return mean_amplitude(wave_uv, times_ms, WINDOW_MS), means_uv.mean(), peaks_uv.mean()
