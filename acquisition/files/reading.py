"""Finds a file's reader."""

import os
from collections.abc import Sequence
from pathlib import Path

import mne

from acquisition.read_options import ReadOptions
from p3core.errors import P3labError, listing

RECORDING_SUFFIXES = (".xdf", ".xdfz", ".vhdr", ".set", ".fif", ".fif.gz", ".edf", ".bdf")


def read_any(
    path: str | os.PathLike[str],
    *,
    eeg: str | None = None,
    markers: Sequence[str] = (),
    amplifier: str | None = None,
    montage: str | None = None,
    unit: str | None = None,
) -> mne.io.BaseRaw | mne.BaseEpochs | list[mne.Evoked]:
    path = Path(path)
    if not path.exists():
        raise P3labError(f"There is no file {path}. Check the path.")
    name = path.name.casefold()
    if not name.endswith(RECORDING_SUFFIXES):
        raise P3labError(f"p3lab cannot read {path}. It reads {listing(RECORDING_SUFFIXES)}.")
    if name.endswith((".xdf", ".xdfz")):
        from acquisition.xdf.raw import read_xdf

        options = ReadOptions(
            eeg=eeg, markers=tuple(markers), amplifier=amplifier, montage=montage, unit=unit
        )
        return read_xdf(path, options)
    if name.endswith(("ave.fif", "ave.fif.gz")):
        return mne.read_evokeds(path, verbose="error")
    if name.endswith(("epo.fif", "epo.fif.gz")):
        return mne.read_epochs(path, verbose="error")
    try:
        stored = mne.io.read_raw(path, preload=True, verbose="error")
    except TypeError:
        stored = mne.read_epochs_eeglab(path, verbose="error")
    from p3core.channels import kind_from_label

    kinds = {n: k for n in stored.ch_names if (k := kind_from_label(n)) != "eeg"}
    stored.set_channel_types(kinds, verbose="error")
    return stored


read_recording = read_any
