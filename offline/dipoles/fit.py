"""Both dipole models for one average, and the choice between them."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans

from offline.dipoles.rotating import fit_rotating
from offline.dipoles.rules import COMPONENTS, Average, Component, Model, Rules, choose, judge
from offline.dipoles.topography import ComponentName
from offline.head.choice import choose_head
from offline.head.electrodes import lead_field
from offline.head.model import HeadModel
from offline.intervals import interval_ms
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError
from p3core.settings import Interval

PAPER_RULES = Rules(window_ms=(250, 400), max_residual_variance=0.25, min_snr=3, smoothing_ms=20)

# The paper's x axis points forward, which in MNE's head coordinates is y.
_STARTS_M = (np.zeros((1, 3)), np.array([[0, 0.06, 0], [0, -0.06, 0]]))
_MIN_BASELINE_MS = 40
_MAX_POTENTIAL_V = 0.01


@dataclass(frozen=True)
class P3Dipoles:
    components: dict[ComponentName, Component]
    reasons: dict[ComponentName, str]
    """Why each of the other components is not identified."""
    n_dipoles: int | None
    """Of the accepted model; None if neither is."""
    residual_variance: float
    """A fraction: that of the accepted model, or else the lower of the two."""
    one_dipole: Model
    two_dipoles: Model

    @property
    def p3a(self) -> Component | None:
        return self.components.get("P3a")

    @property
    def p3b(self) -> Component | None:
        return self.components.get("P3b")

    @property
    def ratio(self) -> float | None:
        """The P3a's amplitude over the P3b's."""
        return self.p3a.amplitude / self.p3b.amplitude if self.p3a and self.p3b else None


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
            f"evoked must be one mne.Evoked, but is a {type(evoked).__name__}. Give the average "
            "of the targets, such as epochs['target'].average()."
        )
    rules = replace(PAPER_RULES, window_ms=interval_ms(window, "window"))
    return fit_average(evoked, choose_head(str(head_model or "")).load(), rules)


def fit_average(
    evoked: mne.Evoked, head: HeadModel, rules: Rules, trials_v: FloatArray | None = None
) -> P3Dipoles:
    """The (n_trials, n_channels, n_times) behind the average, if given, tell its noise."""
    picks, field = lead_field(evoked.info, head)
    average = _average(evoked, picks, rules.window_ms, trials_v)
    in_window_v = average.potentials_v[:, average.window]
    one, two = (
        judge(
            fit_rotating(field, in_window_v, apply_trans(head.head_to_mri, starts_m)),
            average,
            head,
            rules,
        )
        for starts_m in _STARTS_M
    )
    chosen = choose([one, two])
    components = chosen.components if chosen else {}
    return P3Dipoles(
        components=components,
        reasons={name: _reason(name, one, two) for name in COMPONENTS if name not in components},
        n_dipoles=len(chosen.mni_mm) if chosen else None,
        residual_variance=min(
            model.residual_variance for model in ([chosen] if chosen else [one, two])
        ),
        one_dipole=one,
        two_dipoles=two,
    )


def _reason(name: ComponentName, one: Model, two: Model) -> str:
    with_one, with_two = (
        model.reasons.get(name, "found, but the fit is worse") for model in (one, two)
    )
    if with_one == with_two:
        return f"With either model, {with_one}."
    return f"Two dipoles: {with_two}. One dipole: {with_one}."


def _average(
    evoked: mne.Evoked, picks: list[int], window_ms: Interval, trials_v: FloatArray | None
) -> Average:
    times_ms = 1000 * evoked.times
    step_ms = 1000 / evoked.info["sfreq"]
    if window_ms[0] < times_ms[0] - step_ms or window_ms[1] > times_ms[-1] + step_ms:
        raise P3labError(
            f"The dipoles' window ({window_ms[0]:g} to {window_ms[1]:g} ms) is not inside the "
            f"average ({times_ms[0]:.0f} to {times_ms[-1]:.0f} ms). Change one of them."
        )
    window = window_slice(times_ms, window_ms)
    potentials_v = evoked.data[picks] - evoked.data[picks].mean(axis=0)
    if not np.isfinite(potentials_v).all():
        raise P3labError("The average holds NaN or infinite values. Mark those channels as bad.")
    largest_v = np.abs(potentials_v[:, window]).max()
    if largest_v < 1e-12:
        raise P3labError("The average is flat in the dipoles' window. Check the recording.")
    if largest_v > _MAX_POTENTIAL_V:
        raise P3labError(
            f"The average reaches {largest_v:.3g} V, which is no EEG. Give it in volts, not µV."
        )
    noise_v2 = None
    if trials_v is not None and len(trials_v) > 1:
        noise_v = trials_v[:, picks, window] - trials_v[:, picks, window].mean(axis=0)
        noise_v2 = (noise_v @ noise_v.mT).mean(axis=0) / noise_v.shape[2] / (len(noise_v) - 1)
    elif times_ms[0] <= -_MIN_BASELINE_MS:
        noise_v = potentials_v[:, times_ms <= 0]
        noise_v2 = noise_v @ noise_v.T / noise_v.shape[1]
    return Average(potentials_v, times_ms, window, noise_v2)
