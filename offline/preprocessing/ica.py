"""Independent components of the eyes and the heart, found and removed automatically."""

import warnings
from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np
from scipy.signal import find_peaks

from offline.preprocessing.eog import Leads
from offline.preprocessing.filters import butterworth
from offline.preprocessing.recording import Signal
from p3core.arrays import FloatArray
from p3core.channels import Layout, locate_channel
from p3core.errors import P3labError

_FIT_BAND_HZ = (1, 40)
_FIT_SFREQ_HZ = 100
_MOST_SAMPLES = 60_000
_MOST_COMPONENTS = 40
_MOST_STEPS = 50
_ROUGH_SAMPLES = 10_000
_FINAL_STEPS = 10
_FEWEST_CHANNELS = 8
_SAMPLES_PER_WEIGHT = 10
_EYE_CORRELATION = 0.6
_HEART_CORRELATION = 0.5
_BLINK_KURTOSIS = 5


class _LogCosh:
    """Picard's default density. In single precision, the same fit takes under half the time."""

    def log_lik(self, sources: FloatArray) -> np.ndarray:
        sizes = np.abs(sources, dtype=np.float32)
        return sizes + np.log(1 + np.exp(-2 * sizes))

    def score_and_der(self, sources: FloatArray) -> tuple[np.ndarray, np.ndarray]:
        scores = np.tanh(sources, dtype=np.float32)
        return scores, 1 - scores * scores


def fit_ica(
    signal: Signal, leads: Leads, bad: Collection[int], seed: int
) -> tuple[FloatArray, Counter[str]]:
    """Return the (n_channels, n_channels) matrix that corrects, and what it removes."""
    layout = signal.layout
    used = [at for at in layout.indices("eeg", "eog") if at not in bad]
    if len(used) < _FEWEST_CHANNELS:
        raise P3labError(
            f"ocular = 'ica' needs {_FEWEST_CHANNELS} good channels, and there are {len(used)}. "
            "Choose 'gratton' or 'reject'."
        )
    data_uv, sfreq = _training_data(signal)
    covariance = np.cov(data_uv[used])
    variances, axes = np.linalg.eigh(covariance)
    n_components = min(
        int((variances > 1e-7 * variances[-1]).sum()),
        _MOST_COMPONENTS,
        int(np.sqrt(data_uv.shape[1] / _SAMPLES_PER_WEIGHT)),
    )
    if n_components < _FEWEST_CHANNELS - 1:
        raise P3labError("The recording is too short for ocular = 'ica'. Choose another.")
    whitening = (axes[:, -n_components:] / np.sqrt(variances[-n_components:])).T
    rotation, sources = _rotate(whitening @ data_uv[used], seed)
    unmixing = rotation @ whitening
    patterns = covariance @ whitening.T @ np.linalg.inv(rotation)
    kinds = _label(sources, data_uv, layout, leads, bad, sfreq)
    matrix = np.eye(len(layout.channels))
    matrix[np.ix_(used, used)] -= patterns[:, list(kinds)] @ unmixing[list(kinds)]
    return matrix, Counter(kinds.values())


def _rotate(whitened: FloatArray, seed: int) -> tuple[FloatArray, FloatArray]:
    """Return Picard-O's rotation and sources. A thinned copy finds the way, and all finish it."""
    from picard import picard

    solve = partial(picard, fun=_LogCosh(), check_fun=False, whiten=False, extended=False, tol=1e-3)
    enough = max(_ROUGH_SAMPLES, _SAMPLES_PER_WEIGHT * len(whitened) ** 2)
    stride = max(whitened.shape[1] // enough, 1)
    with warnings.catch_warnings():
        # Near-Gaussian background sources never settle; the artifacts do so within a few steps.
        warnings.filterwarnings("ignore", "Picard did not converge")
        rough = solve(whitened[:, ::stride], max_iter=_MOST_STEPS, random_state=seed)[1]
        return solve(whitened, max_iter=_FINAL_STEPS, w_init=rough)[1:]


def _training_data(signal: Signal) -> tuple[FloatArray, float]:
    """Pieces of 20 s from all over the recording, band-passed and thinned."""
    sfreq = signal.layout.sfreq
    step, size = max(int(sfreq // _FIT_SFREQ_HZ), 1), round(20 * sfreq)
    pieces = [
        slice(start, min(start + size, stretch.stop))
        for stretch in signal.stretches()
        for start in range(stretch.start, stretch.stop - round(2 * sfreq), size)
    ]
    if not pieces:
        raise P3labError("ocular = 'ica' needs unbroken stretches of 2 s or more. Choose another.")
    n_samples = sum(piece.stop - piece.start for piece in pieces) // step
    parts_uv = []
    for piece in pieces[:: max(round(n_samples / _MOST_SAMPLES), 1)]:
        part_uv = butterworth(signal.data_uv[:, piece], sfreq, "highpass", _FIT_BAND_HZ[0], 24)
        if _FIT_BAND_HZ[1] < sfreq / 2:
            part_uv = butterworth(part_uv, sfreq, "lowpass", _FIT_BAND_HZ[1], 48)
        parts_uv.append(part_uv[:, ::step].copy())
    # A jolt of the cap would take up components of its own.
    sizes_uv = np.array([np.median(np.abs(part_uv).max(axis=1)) for part_uv in parts_uv])
    is_usual = sizes_uv <= 4 * np.median(sizes_uv)
    return np.hstack(
        [uv for uv, fits in zip(parts_uv, is_usual, strict=True) if fits]
    ), sfreq / step


def _label(
    sources: FloatArray,
    data_uv: FloatArray,
    layout: Layout,
    leads: Leads,
    bad: Collection[int],
    sfreq: float,
) -> dict[int, str]:
    standard = (sources - sources.mean(axis=1, keepdims=True)) / sources.std(axis=1, keepdims=True)

    def likeness(wave_uv: FloatArray) -> FloatArray:
        return np.abs(standard @ (wave_uv - wave_uv.mean())) / (len(wave_uv) * wave_uv.std())

    def good(*sites: str) -> list[int]:
        found = (locate_channel(layout.names, site) for site in sites)
        return [at for at in found if at is not None and at not in bad]

    labelled = [lead.weights for lead in (leads.vertical, leads.horizontal) if lead]
    others = [
        at for at in layout.indices("eog") if at not in bad and not any(w[at] for w in labelled)
    ]
    is_eye = np.zeros(len(sources), dtype=bool)
    for weights in labelled:
        is_eye |= likeness(weights @ data_uv) > _EYE_CORRELATION
    if leads.vertical is None:
        # These channels carry brain activity too, so a component must also be as spiky as blinks.
        is_spiky = ((standard**2) ** 2).mean(axis=1) - 3 > _BLINK_KURTOSIS
        stand_ins = others + good("Fp1", "Fp2", "Fpz")
        if not stand_ins:
            raise P3labError(
                "ocular = 'ica' needs an EOG channel, Fp1 or Fp2 to recognise the eyes. "
                "Name a channel near the eyes in preprocessing.veog."
            )
        for at in stand_ins:
            is_eye |= is_spiky & (likeness(data_uv[at]) > _EYE_CORRELATION)
    is_heart = np.array([_beats_like_a_heart(source, sfreq) for source in standard])
    for at in layout.indices("ecg"):
        if at not in bad:
            is_heart |= likeness(data_uv[at]) > _HEART_CORRELATION
    return {
        int(at): "cardiac" if is_heart[at] else "ocular" for at in np.flatnonzero(is_eye | is_heart)
    }


def _beats_like_a_heart(source: FloatArray, sfreq: float) -> bool:
    """Narrow spikes of one sign, 40 to 150 a minute, at nearly even intervals."""
    source = source * np.sign(source**2 @ source)
    beats, shape = find_peaks(source, height=2.5, distance=0.3 * sfreq, width=0)
    if not 40 <= len(beats) / (len(source) / sfreq / 60) <= 150:
        return False
    intervals = np.diff(beats)
    is_even = np.abs(intervals / np.median(intervals) - 1) < 0.2
    return bool(is_even.mean() > 0.7 and np.median(shape["widths"]) / sfreq < 0.045)
