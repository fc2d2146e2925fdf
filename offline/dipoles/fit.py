"""Both dipole models for one average, and the choice between them."""

from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from offline.dipoles.rotating import RotatingDipoles, fit_rotating, given_dipoles
from offline.dipoles.rules import COMPONENTS, Average, Model, Rules, judge
from offline.dipoles.topography import ComponentName, Topography
from offline.head.electrodes import lead_field
from offline.head.model import HeadModel, LeadField
from offline.head.probes import probes, radial_fields
from offline.statistics.presence import FEWEST_UNITS, Presence, seek_positivity
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError, listing
from p3core.settings import Interval

PAPER_RULES = Rules(window_ms=(250, 400), max_residual_variance=0.25, min_snr=3, smoothing_ms=20)
ADVISED_TRIALS = 20

# The paper's x axis points forward, which in MNE's head coordinates is y.
_STARTS_M = (np.zeros((1, 3)), np.array([[0, 0.06, 0], [0, -0.06, 0]]))
# Two overlapping fields fit many pairs of dipoles equally well, some with twice the true size.
# A dipole that moves by 5 cm must explain another per cent of the variance.
_TETHERS = np.array([[0, 0.045, 0.07], [0, -0.015, 0.07]]), 2.0
_PROBED_SITES: dict[ComponentName, list[str]] = {
    "P3a": ["Fz", "FCz", "Cz"],
    "P3b": ["CPz", "Pz", "POz"],
}
_MIN_BASELINE_MS = 40
_MIN_POTENTIAL_V, _MAX_POTENTIAL_V = 1e-8, 1e-3


class Models(NamedTuple):
    one_dipole: Model
    two_dipoles: Model
    combined: Model
    """The one that the fourth rule chooses, with the reasons of both."""
    presences: dict[ComponentName, Presence]

    @property
    def simplest(self) -> Model:
        """A second dipole that adds no component fits noise, and takes a part of the first's."""
        return max(self.one_dipole, self.two_dipoles, key=lambda model: len(model.components))


def fit_average(
    evoked: mne.Evoked,
    head: HeadModel,
    rules: Rules,
    trials_v: FloatArray | None = None,
    prior: Model | None = None,
) -> Models:
    """The (n_trials, n_channels, n_times) behind the average, if given, tell its noise.

    For a grand average they are the people's averages. A `prior` that has components gives the
    combined model its dipoles, of which this average then tells only the time courses.
    """
    picks, field = lead_field(evoked.info, head)
    average = _average(evoked, picks, field, rules.window_ms, trials_v)
    topography = Topography(head)
    in_window_v = average.potentials_v[:, average.window]
    starts = [(_STARTS_M[0], 0.0), _TETHERS if rules.is_tethered else (_STARTS_M[1], 0.0)]
    one, two = (
        judge(
            fit_rotating(field, in_window_v, apply_trans(head.head_to_mri, starts_m), pull_per_m),
            average,
            topography,
            rules,
        )
        for starts_m, pull_per_m in starts
    )
    if prior and prior.components:
        guided = judge(_dipoles_of(prior, field, average), average, topography, rules)
        reasons = {
            name: f"With the cohort's dipoles, {why}." for name, why in guided.reasons.items()
        }
        reasons |= dict.fromkeys(prior.reasons, "The cohort's average has none.")
        return Models(one, two, replace(guided, reasons=reasons), average.presences)
    # The fourth rule: of the models that identify a component, the one that fits best.
    chosen = min(one, two, key=lambda model: (not model.components, model.residual_variance))
    reasons = {name: _reason(name, one, two) for name in chosen.reasons}
    return Models(one, two, replace(chosen, reasons=reasons), average.presences)


def _dipoles_of(prior: Model, field: LeadField, average: Average) -> RotatingDipoles:
    found = [prior.components[name] for name in COMPONENTS if name in prior.components]
    dipoles = [(each.mni_mm, each.orientation) for each in found] + prior.unnamed
    places_mm, orientations = map(np.array, zip(*dipoles, strict=True))
    positions_m = field.head.pull_inside(field.head.from_mni_mm(places_mm))
    noise_v2 = average.noise_v2
    if noise_v2 is None or not average.presences:  # A baseline tells too little to weight by.
        noise_v2 = np.eye(len(average.potentials_v))
    in_window_v = average.potentials_v[:, average.window]
    return given_dipoles(field, in_window_v, noise_v2, positions_m, orientations, len(found))


def _reason(name: ComponentName, one: Model, two: Model) -> str:
    with_one, with_two = (
        model.reasons.get(name, "found, but the fit is worse") for model in (one, two)
    )
    if with_one == with_two:
        return f"With either model, {with_one}."
    return f"Two dipoles: {with_two}. One dipole: {with_one}."


def _average(
    evoked: mne.Evoked,
    picks: list[int],
    field: LeadField,
    window_ms: Interval,
    trials_v: FloatArray | None,
) -> Average:
    times_ms = 1000 * evoked.times
    step_ms = 1000 / evoked.info["sfreq"]
    if window_ms[0] < times_ms[0] - step_ms or window_ms[1] > times_ms[-1] + step_ms:
        raise P3labError(
            f"The dipoles' window ({window_ms[0]:g} to {window_ms[1]:g} ms) is not inside the "
            f"average ({times_ms[0]:.0f} to {times_ms[-1]:.0f} ms). Change one of them."
        )
    window = window_slice(times_ms, window_ms)
    if broken := [evoked.ch_names[at] for at in picks if not np.isfinite(evoked.data[at]).all()]:
        raise P3labError(
            f"The average holds NaN or infinite values at {listing(broken)}. Mark those channels "
            "as bad."
        )
    potentials_v = evoked.data[picks] - evoked.data[picks].mean(axis=0)
    largest_v = np.abs(potentials_v[:, window]).max()
    if not _MIN_POTENTIAL_V <= largest_v <= _MAX_POTENTIAL_V:
        raise P3labError(
            f"The average reaches {largest_v:.3g} V in the dipoles' window, which is no ERP. Check "
            "that it is in volts, not flat, and free of large offsets."
        )
    noise_v2 = None
    if trials_v is not None and len(trials_v) > 1:
        noise_v2 = noise_of_mean(trials_v[:, picks, window])
    elif times_ms[0] <= -_MIN_BASELINE_MS:
        noise_v = potentials_v[:, times_ms <= 0]
        noise_v2 = noise_v @ noise_v.T / noise_v.shape[1]
    presences = {}
    if trials_v is not None and len(trials_v) >= FEWEST_UNITS:
        presences = _presences(np.nan_to_num(trials_v[:, picks]), field, times_ms, window_ms)
    return Average(potentials_v, times_ms, window, noise_v2, presences)


def _presences(
    trials_v: FloatArray, field: LeadField, times_ms: FloatArray, window_ms: Interval
) -> dict[ComponentName, Presence]:
    """Fitted dipoles follow the noise in the average, so the test is made with fixed ones."""
    second_moments = (trials_v @ trials_v.mT).mean(axis=0)
    return {
        name: seek_positivity(
            probes(radial_fields(field, sites), second_moments) @ trials_v, times_ms, window_ms
        )
        for name, sites in _PROBED_SITES.items()
    }


def noise_of_mean(trials_v: FloatArray) -> FloatArray:
    """Return the channels' covariance in the trials' mean. A rejected channel of a trial is NaN."""
    counts = np.maximum((~np.isnan(trials_v)).sum(axis=0), 1)
    deviations_v = np.nan_to_num(trials_v - np.nansum(trials_v, axis=0) / counts)
    deviations_v /= np.sqrt(counts * np.maximum(counts - 1, 1))
    return np.tensordot(deviations_v, deviations_v, ([0, 2], [0, 2])) / trials_v.shape[2]
