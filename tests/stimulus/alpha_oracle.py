"""Prestimulus alpha from a recording, with pyxdf and SciPy and no code of p3lab's."""

import logging

import numpy as np
import pyxdf
from scipy.signal import periodogram


def alpha_before_uv(recording, times_s):
    """Return the mean over Fz, Cz and Pz of summed 8-13 Hz amplitudes in the 500 ms before."""
    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    [eeg], _ = pyxdf.load_xdf(recording, select_streams=[{"type": "EEG"}])
    labels = [channel["label"][0] for channel in eeg["info"]["desc"][0]["channels"][0]["channel"]]
    region_uv = eeg["time_series"][:, [labels.index(name) for name in ("Fz", "Cz", "Pz")]].T
    sfreq = round(float(eeg["info"]["nominal_srate"][0]))
    ends = np.searchsorted(eeg["time_stamps"], times_s)
    windows_uv = np.array([region_uv[:, end - sfreq // 2 : end] for end in ends], dtype=float)
    hz, power = periodogram(windows_uv, sfreq, ("tukey", 0.1), 2 * sfreq, scaling="spectrum")
    return np.sqrt(2 * power[..., (hz > 7.9) & (hz < 13.1)]).sum(axis=-1).mean(axis=-1)
