"""Which independent components are the eyes' or the heart's, with or without leads for them."""

from collections.abc import Collection, Iterator

import numpy as np
from scipy.signal import find_peaks

from offline.preprocessing.eog import Leads
from offline.preprocessing.ica import Label, Training, patterns_of
from p3core.arrays import FloatArray
from p3core.channels import Layout, locate_channel

_EYE_CORRELATION = 0.6
_GLANCE_CORRELATION = 0.8
_HEART_CORRELATION = 0.5
_SMALL_SHARE = 0.01
_BLINK_KURTOSIS = 5
_N_FOREMOST = 3
_BESIDE_THE_EYES = (("F9", "F10"), ("F7", "F8"), ("AF7", "AF8"))


def label_components(
    training: Training, unmixing: FloatArray, leads: Leads, bad: Collection[int]
) -> list[Label]:
    layout, data_uv, sources = training.layout, training.data_uv, unmixing @ training.data_uv
    standard = (sources - sources.mean(axis=1, keepdims=True)) / sources.std(axis=1, keepdims=True)
    labels = [Label()] * len(sources)

    def mark(kind: str, name: str, wave_uv: FloatArray, least: float, may: object = True) -> None:
        likeness = np.abs(standard @ (wave_uv - wave_uv.mean())) / (len(wave_uv) * wave_uv.std())
        for at in np.flatnonzero(np.logical_and(likeness > least, np.asarray(may))):
            labels[at] = Label(kind, True, f"correlates {likeness[at]:.2f} with {name}")

    if leads.vertical is None:
        # These channels carry brain activity too, so a component must also be as spiky as blinks.
        is_spiky = ((standard**2) ** 2).mean(axis=1) - 3 > _BLINK_KURTOSIS
        for at in _near_the_eyes(layout, leads, bad):
            mark("ocular", layout.names[at], data_uv[at], _EYE_CORRELATION, is_spiky)
    if leads.horizontal is None and (sides := next(_beside_the_eyes(layout, bad), None)):
        # A glance to the side is largest there, with opposite signs.
        patterns, (left, right) = patterns_of(training, unmixing), sides
        eeg = [at for at in layout.indices("eeg") if at not in bad]
        is_widest = np.abs(patterns[left] - patterns[right]) > 0.8 * np.ptp(patterns[eeg], axis=0)
        middle = np.median(patterns[eeg], axis=0)
        up, down = patterns[left] - middle, middle - patterns[right]
        name = f"{layout.names[left]} − {layout.names[right]}"
        may = is_widest & (3 * np.abs(up - down) < np.abs(up + down))
        mark("ocular", name, data_uv[left] - data_uv[right], _GLANCE_CORRELATION, may)
    for lead in filter(None, (leads.vertical, leads.horizontal)):
        mark("ocular", lead.label, lead.weights @ data_uv, _EYE_CORRELATION)
    for at, source in enumerate(standard):
        if _beats_like_a_heart(source, layout.sfreq):
            labels[at] = Label("cardiac", True, "narrow spikes at a pulse's rate")
    for at in layout.indices("ecg"):
        if at not in bad:
            mark("cardiac", layout.names[at], data_uv[at], _HEART_CORRELATION)
    eeg = [at for at in layout.indices("eeg") if at not in bad]
    variances = (patterns_of(training, unmixing)[eeg] ** 2).sum(axis=0) * sources.var(axis=1)
    is_small = variances < _SMALL_SHARE * data_uv[eeg].var(axis=1).sum()
    for at, label in enumerate(labels):
        # Averaging removes so small a heartbeat anyway, and the component can hold a whole ERP.
        if label.kind == "cardiac" and is_small[at]:
            labels[at] = Label("cardiac", False, f"{label.why}, but is too small to be removed")
    return labels


def _near_the_eyes(layout: Layout, leads: Leads, bad: Collection[int]) -> list[int]:
    """Return any further EOG and the forehead's channels; else the foremost; else all."""
    is_taken = leads.horizontal.weights != 0 if leads.horizontal else np.zeros(len(layout.names))
    eeg = [at for at in layout.indices("eeg") if at not in bad]
    sites = (locate_channel(layout.names, site) for site in ("Fp1", "Fp2", "Fpz"))
    near = [at for at in layout.indices("eog") if at not in bad and not is_taken[at]]
    forward_m = {at: xyz[1] for at in eeg if (xyz := layout.channels[at].position_m)}
    foremost = sorted(forward_m, key=forward_m.__getitem__)[-_N_FOREMOST:]
    return near + [at for at in sites if at is not None and at in eeg] or foremost or eeg


def _beside_the_eyes(layout: Layout, bad: Collection[int]) -> Iterator[tuple[int, int]]:
    for pair in _BESIDE_THE_EYES:
        left, right = (locate_channel(layout.names, site) for site in pair)
        if left is not None and right is not None and left not in bad and right not in bad:
            yield left, right


def _beats_like_a_heart(source: FloatArray, sfreq: float) -> bool:
    """Narrow spikes of one sign, 40 to 150 a minute, at nearly even intervals."""
    source = source * np.sign(source**2 @ source)
    beats, shape = find_peaks(source, height=2.5, distance=0.3 * sfreq, width=0)
    if not 40 <= len(beats) / (len(source) / sfreq / 60) <= 150:
        return False
    intervals = np.diff(beats)
    is_even = np.abs(intervals / np.median(intervals) - 1) < 0.2
    return bool(is_even.mean() > 0.7 and np.median(shape["widths"]) / sfreq < 0.045)
