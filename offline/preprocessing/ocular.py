"""The choice among the ocular corrections, and what each reports."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from pandas import DataFrame

from offline.preprocessing.eog import Lead, find_blinks, find_leads
from offline.preprocessing.gratton import apply_gratton, fit_gratton
from offline.preprocessing.ica import fit_ica
from offline.preprocessing.raaa import fit_raaa
from offline.preprocessing.recording import Signal, blocks
from offline.preprocessing.settings import PreprocessingSettings
from offline.preprocessing.trials import reject
from p3core.arrays import BoolArray, FloatArray, IntArray, epoch_offsets


@dataclass(frozen=True)
class Correction:
    name: str
    detail: str = ""
    apply: Callable[[np.ndarray, IntArray | slice], None] = lambda data_uv, samples: None
    """Corrects (n_channels, n_times) in place, given where the columns lie in the signal."""


def fit_correction(
    signal: Signal,
    trials: DataFrame,
    cues: Mapping[str, IntArray],
    bad: Collection[int],
    settings: PreprocessingSettings,
    seed: int,
) -> Correction:
    """With ocular = 'reject', the trials that hold a blink get their reason here."""
    if settings.ocular == "none":
        return Correction("none")
    leads = find_leads(signal.layout, settings, bad)
    if settings.ocular == "ica":
        matrix, removed = fit_ica(signal, leads, bad, seed)
        detail = f"{removed['ocular']} ocular and {removed['cardiac']} cardiac components"
        return _linear("ICA", detail, matrix)
    planar = leads.planar(settings.ocular, signal.layout)
    if settings.ocular == "raaa":
        matrix, n_movements = fit_raaa(signal, planar, leads.radial, cues)
        detail = f"{n_movements} movements on {_labels([*planar, leads.radial])}"
        return _linear("RAAA" if leads.radial else "AAA", detail, matrix)
    is_blink = find_blinks(signal, planar[0])
    offsets = epoch_offsets(settings.epoch_ms, signal.layout.sfreq)
    if settings.ocular == "reject":
        reject(trials, _touches(is_blink, trials["sample"].to_numpy(), offsets), "blink")
        return Correction("reject", f"blinks on {planar[0].label}")
    whole = trials[trials["reason"] == ""].groupby("trial_type")["sample"]
    factors = fit_gratton(signal, planar, is_blink, [at.to_numpy() for _, at in whole], offsets)
    return Correction(
        "Gratton",
        f"{factors.n_blinks} blinks and {factors.n_saccades} saccades on {_labels(planar)}",
        lambda data_uv, samples: apply_gratton(data_uv, planar, is_blink[samples], factors),
    )


def mix(data_uv: np.ndarray, matrix: FloatArray) -> np.ndarray:
    """Return `matrix @ data_uv`, written over the first rows of `data_uv`."""
    for block in blocks(data_uv):
        data_uv[: len(matrix), block] = matrix @ data_uv[:, block]
    return data_uv[: len(matrix)]


def _linear(name: str, detail: str, matrix: FloatArray) -> Correction:
    def apply(data_uv: np.ndarray, samples: IntArray | slice) -> None:
        mix(data_uv, matrix)

    return Correction(name, detail, apply)


def _labels(leads: Collection[Lead | None]) -> str:
    return ", ".join(lead.label for lead in leads if lead)


def _touches(is_blink: BoolArray, onsets: IntArray, offsets: tuple[int, int]) -> BoolArray:
    return np.array(
        [is_blink[max(at + offsets[0], 0) : at + offsets[1] + 1].any() for at in onsets]
    )
