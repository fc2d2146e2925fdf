"""`p3lab.fit_p3_dipoles`: the P3a and P3b of an MNE average."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import mne
from mne.io.constants import FIFF

from offline.dipoles.fit import ADVISED_TRIALS, PAPER_RULES, fit_average
from offline.dipoles.rules import COMPONENTS
from offline.dipoles.topography import ComponentName
from offline.head.choice import choose_head
from offline.head.electrodes import source_channels
from offline.intervals import interval_ms
from p3core.arrays import window_slice
from p3core.errors import P3labError, listing
from p3core.settings import Interval

logger = logging.getLogger(__name__)

_MAX_OFFSET = 0.25  # Of the largest field power in the window.


@dataclass(frozen=True)
class DipolePeak:
    latency: float
    """In seconds."""
    amplitude: float
    """The dipole's moment, in A·m."""


@dataclass(frozen=True)
class P3Dipoles:
    p3a: DipolePeak | None
    p3b: DipolePeak | None
    reasons: dict[ComponentName, str]
    """By 'P3a' and 'P3b', for each that is None: why it is not identified."""
    n_dipoles: int
    """Of the accepted model; 0 if neither is."""
    residual_variance: float
    """A fraction: that of the accepted model, or else the lower of the two."""


def fit_p3_dipoles(
    evoked: mne.Evoked, window: Interval = (0.25, 0.4), *, head_model: str | Path | None = None
) -> P3Dipoles:
    """Tell the P3a from the P3b with one and with two rotating dipoles.

    The dipoles stay in place, and are fitted to all samples of the window jointly. A peak of
    their activity counts as a P3a if its field is frontocentral, and as a P3b if centroparietal.

    Parameters
    ----------
    evoked : mne.Evoked
        The baseline-corrected average of the targets, in volts and with any reference. It needs
        16 good EEG channels with positions or 10-05 labels. What it holds before 0 s is taken as
        noise, which a peak must stand out from.
    window : (float, float)
        Where the dipoles are fitted and their peaks are sought, in seconds.
    head_model : path, optional
        A FreeSurfer subject's folder, in place of the template head.
    """
    if not isinstance(evoked, mne.Evoked):
        raise P3labError(
            f"evoked must be one mne.Evoked, but is of the type {type(evoked).__name__}. Give the "
            "average of the targets, such as epochs['target'].average()."
        )
    rules = replace(PAPER_RULES, window_ms=interval_ms(window, "window"))
    model = fit_average(evoked, choose_head(str(head_model or "")).load(), rules).combined
    _log_doubts(evoked, rules.window_ms)
    p3a, p3b = (
        DipolePeak(found.latency_ms / 1000, found.amplitude_nam / 1e9) if found else None
        for found in map(model.components.get, COMPONENTS)
    )
    return P3Dipoles(p3a, p3b, model.reasons, model.n_accepted_dipoles, model.residual_variance)


def _log_doubts(evoked: mne.Evoked, window_ms: Interval) -> None:
    picks = source_channels(evoked.info)
    if unused := sorted(set(mne.pick_types(evoked.info, eeg=True)) - set(picks)):
        names = listing(evoked.ch_names[index] for index in unused)
        logger.warning(
            "The dipoles leave out channels with no known place on the scalp: %s.", names
        )
    if 1 < evoked.nave < ADVISED_TRIALS:  # An average made from an array has 1.
        logger.warning("An average of only %d trials makes the dipoles noisy.", evoked.nave)
    fitted = {evoked.ch_names[index] for index in picks}
    if any(
        projector["active"]
        and projector["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
        and fitted.intersection(projector["data"]["col_names"])
        for projector in evoked.info["projs"]
    ):
        logger.warning("SSP projectors distort the dipoles' fields. Average with proj=False.")
    data_v, is_before = evoked.data[picks], evoked.times < 0
    largest_v = data_v[:, window_slice(1000 * evoked.times, window_ms)].std(axis=0).max()
    if is_before.any() and data_v[:, is_before].mean(axis=1).std() > _MAX_OFFSET * largest_v:
        logger.warning(
            "The average is far from zero before 0 s, which misleads the dipoles. Correct its "
            "baseline, as with evoked.apply_baseline()."
        )
