"""The first three rules by which peaks of dipole activity become a P3a and a P3b."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from offline.dipoles.rotating import RotatingDipoles
from offline.dipoles.topography import ComponentName, Field, Topography
from offline.statistics.presence import Presence
from offline.statistics.stating import ALPHA
from p3core.arrays import FloatArray
from p3core.units import UV_PER_VOLT

COMPONENTS: tuple[ComponentName, ...] = get_args(ComponentName)

_FIELDS = {"P3a": "frontocentral", "P3b": "centroparietal"}
_NAM_PER_AM = 1e9
_MIN_PROMINENCE = 0.03  # Of the dipole's largest activity in the window.
_MIN_SHARE_OF_FIELD = 0.1
_MIN_LEAD_MS = 20
_EQUAL_WITHIN_M = 0.02
_ALIKE_COSINE = 0.9
_SAME_COURSE_COSINE = 0.98


@dataclass(frozen=True)
class Rules:
    window_ms: tuple[float, float]
    max_residual_variance: float
    min_snr: float
    smoothing_ms: float
    is_tethered: bool = False
    """Whether two dipoles start under Fz and Pz, and stay near unless the fit gains by leaving."""


@dataclass(frozen=True)
class Component:
    latency_ms: float
    amplitude_nam: float
    """The dipole's moment."""
    amplitude_uv: float
    """What the dipole causes at its pole, against linked mastoids."""
    orientation: FloatArray
    """(3,): a unit vector, in the head model's MRI coordinates."""
    mni_mm: FloatArray
    """(3,): where the dipole lies. It sums up many generators, and need not be one of them."""
    pole: str
    """The 10-10 site at which the dipole's field is most positive."""
    snr: float
    """The amplitude over the noise in the same dipole and direction; NaN if that is unknown."""


@dataclass(frozen=True)
class Model:
    """One or two dipoles, from front to back, and what the rules make of them."""

    residual_variance: float
    activity_nam: FloatArray
    """(n_dipoles, n_times): the size of each moment, over the whole epoch."""
    components: dict[ComponentName, Component]
    reasons: dict[ComponentName, str]
    """Why each of the other components is not identified."""
    n_accepted_dipoles: int
    unnamed: list[tuple[FloatArray, FloatArray]]
    """Each dipole that has no component: its MNI place in mm, and its main orientation."""


@dataclass(frozen=True)
class Average:
    """What the rules look at."""

    potentials_v: FloatArray
    """(n_channels, n_times), average-referenced."""
    times_ms: FloatArray
    window: slice
    noise_v2: FloatArray | None
    """(n_channels, n_channels): the covariance of the noise that is left in the average."""
    presences: dict[ComponentName, Presence]
    """Whether the trials share a positivity of each kind; empty if there are too few to tell."""


@dataclass(frozen=True)
class _Peak:
    dipole: int
    field: Field
    size_v: float
    """The global field power that the dipole causes."""
    is_clear: bool
    component: Component


def judge(
    dipoles: RotatingDipoles, average: Average, topography: Topography, rules: Rules
) -> Model:
    moments = dipoles.filters @ average.potentials_v
    peaks = _peaks(dipoles, moments, average, topography, rules)
    clear = [peak for peak in peaks if peak.is_clear and peak.field.component]
    best = _attribute(clear, {} if dipoles.are_given or not rules.min_snr else average.presences)
    objection = _objection(dipoles, moments[..., average.window], clear, best, rules)
    if objection:
        best = {}
    return Model(
        dipoles.residual_variance,
        _NAM_PER_AM * np.linalg.norm(moments, axis=1),
        {name: peak.component for name, peak in best.items()},
        {
            name: objection or _why_none(name, peaks, rules)
            for name in COMPONENTS
            if name not in best
        },
        len(np.unique(dipoles.positions_m, axis=0)) * bool(best),
        [
            (topography.head.to_mni_mm(position_m), _main_direction(moments[at, :, average.window]))
            for at, position_m in enumerate(dipoles.positions_m)
            if all(peak.dipole != at for peak in best.values())
        ],
    )


def _main_direction(moments: FloatArray) -> FloatArray:
    return np.linalg.eigh(moments @ moments.T)[1][:, -1]


def _peaks(
    dipoles: RotatingDipoles,
    moments: FloatArray,
    average: Average,
    topography: Topography,
    rules: Rules,
) -> list[_Peak]:
    """Return the peaks of all dipoles within the window, with the verdict on each one's field."""
    times_ms, window = average.times_ms, average.window
    smooth = moments
    if rules.smoothing_ms:
        smooth = gaussian_filter1d(moments, rules.smoothing_ms / (times_ms[1] - times_ms[0]))
    least_v = _MIN_SHARE_OF_FIELD * average.potentials_v[:, window].std(axis=0).max()
    peaks = []
    for dipole, position_m in enumerate(dipoles.positions_m):
        activity = np.linalg.norm(smooth[dipole], axis=0)
        for sample in find_peaks(activity, prominence=_MIN_PROMINENCE * activity[window].max())[0]:
            if not window.start <= sample < window.stop:
                continue
            moment = moments[dipole, :, sample]
            amplitude = float(np.linalg.norm(moment))
            snr = np.nan
            if average.noise_v2 is not None:
                along = moment / amplitude @ dipoles.filters[dipole]
                noise = np.sqrt(max(along @ average.noise_v2 @ along, 0))
                snr = float(amplitude / noise) if noise else np.inf
            field = topography.judge(position_m, smooth[dipole, :, sample])
            size_v = float((dipoles.gains[:, dipole] @ smooth[dipole, :, sample]).std())
            latency_ms, mni_mm = float(times_ms[sample]), topography.head.to_mni_mm(position_m)
            size = np.linalg.norm(smooth[dipole, :, sample])
            component = Component(
                latency_ms,
                _NAM_PER_AM * amplitude,
                float(UV_PER_VOLT * field.pole_v * amplitude / size),
                smooth[dipole, :, sample] / size,
                mni_mm,
                field.pole,
                snr,
            )
            presence = average.presences.get(field.component) if field.component else None
            is_shared = not (presence and rules.min_snr) or presence.is_found
            is_clear = size_v >= least_v and not snr < rules.min_snr and is_shared
            peaks.append(_Peak(dipole, field, size_v, is_clear, component))
    return peaks


def _attribute(
    clear: list[_Peak], presences: dict[ComponentName, Presence]
) -> dict[ComponentName, _Peak]:
    """The second rule: the largest peak, and the largest of the other kind that is in order."""
    best: dict[ComponentName, _Peak] = {}
    for peak in sorted(clear, key=lambda peak: -peak.size_v):
        if peak.field.component and peak.field.component not in best:
            both = best | {peak.field.component: peak}
            if len(both) == 1 or (
                _lead_ms(both["P3a"], both["P3b"]) >= _MIN_LEAD_MS
                and _has_own_peak(peak, next(iter(best.values())), presences)
            ):
                best = both
    return best


def _has_own_peak(peak: _Peak, larger: _Peak, presences: dict[ComponentName, Presence]) -> bool:
    """A large component spreads into the other's test, which it passes at its own latency."""
    if not peak.field.component or not (presence := presences.get(peak.field.component)):
        return True
    latencies_ms = presence.latencies_ms[presence.p_values <= ALPHA]
    own_ms, other_ms = (np.abs(latencies_ms - each.component.latency_ms) for each in (peak, larger))
    return bool((own_ms < other_ms).any())


def _lead_ms(first: _Peak, second: _Peak) -> float:
    return round(second.component.latency_ms - first.component.latency_ms, 3)


def _objection(
    dipoles: RotatingDipoles,
    moments: FloatArray,
    clear: list[_Peak],
    best: dict[ComponentName, _Peak],
    rules: Rules,
) -> str:
    """The first and the third rule: return why a whole solution is not accepted, or ''."""
    if dipoles.are_given:
        return ""
    if dipoles.residual_variance > rules.max_residual_variance:
        return (
            f"the residual variance is {100 * dipoles.residual_variance:.1f} %, above "
            f"{100 * rules.max_residual_variance:g} %"
        )
    if len(moments) == 1:
        return ""
    distance_m = np.linalg.norm(dipoles.positions_m[0] - dipoles.positions_m[1])
    overlap = abs((moments[0] * moments[1]).sum())
    if (
        distance_m < _EQUAL_WITHIN_M
        and overlap > _ALIKE_COSINE * np.linalg.norm(moments, axis=(1, 2)).prod()
    ):
        return f"the dipoles are equal: {1000 * distance_m:.0f} mm apart, and rotating alike"
    if "P3b" in best and best["P3b"].dipole == 0:
        return "the dipoles are crossed: the frontal one explains the P3b"
    if "P3a" in best and best["P3a"].dipole == 1:
        return "the dipoles are crossed: the posterior one explains the P3a"
    if any(peak.field.component not in best for peak in clear):
        return "the dipoles are functionally the same: the frontal one does not peak first"
    first, second = (np.linalg.svd(moment, full_matrices=False)[2][0] for moment in moments)
    if len(best) == 1 and abs(first @ second) > _SAME_COURSE_COSINE:
        return "the dipoles are functionally the same: they share one time course"
    return ""


def _why_none(name: ComponentName, peaks: list[_Peak], rules: Rules) -> str:
    if not peaks:
        return "dipole activity has no peak from {:g} to {:g} ms".format(*rules.window_ms)
    kind = _FIELDS[name]
    if alike := [peak for peak in peaks if peak.field.component == name]:
        peak = max(alike, key=lambda peak: peak.size_v)
        fault = "out of order" if peak.is_clear else "too faint to be clear"
        return f"the {kind} peak at {peak.component.latency_ms:.0f} ms is {fault}"
    largest = max(peaks, key=lambda peak: peak.size_v)
    return (
        f"no peak is {kind} (the largest, at {largest.component.latency_ms:.0f} ms, is "
        f"{largest.field.description})"
    )
