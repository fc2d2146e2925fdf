"""The two-step PCA of a cohort's ERPs, and of their current source density."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.figures import placed_channels
from offline.cohort.participant import Participant
from offline.naming import Naming, Pole, Scalp, namings
from offline.pca.csd import csd_matrix
from offline.pca.factors import rotated_pca
from offline.pca.two_step import SpatialStep, spatial_pca
from offline.recipes._windows import widened
from offline.recipes.csd_pca.settings import CsdPcaSettings, retention
from p3core.arrays import FloatArray
from p3core.errors import P3labError
from p3core.settings import Interval

N_LEGENDRE_TERMS = 50
_THESIS_LOADING_UV_CM2 = 0.07


@dataclass(frozen=True, eq=False)
class Kind:
    """What is factored: ERP or CSD."""

    name: str
    unit: str
    unit_suffix: str
    channels: list[int]
    transform: FloatArray | None
    window_ms: Interval
    min_loading: float
    selected: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Solution:
    """A case is a participant in a condition, and the conditions run fastest."""

    kind: Kind
    grand_averages: FloatArray
    """(condition, channel, time)."""
    loadings: FloatArray
    variance_percent: FloatArray
    amplitudes: dict[int, FloatArray]
    """By selected temporal factor: (participant, condition, channel), at its peak."""
    steps: dict[int, SpatialStep]
    """By selected temporal factor, earliest first."""
    poles: dict[int, Pole]
    """Likewise: the pole of its strongest condition, among the kind's channels."""
    namings: dict[int, Naming]
    """Likewise: what the user has typed."""
    scalp: Scalp


def erp_kind(cohort: Cohort, settings: CsdPcaSettings) -> Kind:
    window_ms = widened(cohort, settings.erp_window_ms, (76, 500))
    selection = window_ms, settings.erp_min_loading_uv, settings.erp_selected
    return Kind("ERP", "µV", "_uv", list(range(len(cohort.channel_names))), None, *selection)


def csd_kind(cohort: Cohort, settings: CsdPcaSettings) -> Kind:
    info = cohort.info
    placed = placed_channels(info)
    if not placed:
        raise P3labError("Too few channels have positions. If they lack them, set reading.montage.")
    transform = csd_matrix(
        mne.pick_info(info, placed, verbose="error"),
        settings.spline_stiffness,
        settings.spline_smoothing,
        N_LEGENDRE_TERMS,
    )
    least = settings.csd_min_loading_uv_cm2
    if least is None:
        summed_uv = np.sum([each.averages_uv()[:, placed] for each in cohort.participants], axis=0)
        ratio = (transform @ summed_uv).std() / (summed_uv.std() or 1)
        least = min(float(f"{settings.erp_min_loading_uv * ratio:.2g}"), _THESIS_LOADING_UV_CM2)
    selection = widened(cohort, settings.csd_window_ms, (70, 420)), least, settings.csd_selected
    return Kind("CSD", "µV/cm²", "_uv_cm2", placed, transform, *selection)


def two_step_pca(
    kind: Kind, participants: Sequence[Participant], settings: CsdPcaSettings
) -> Solution:
    averages = np.array([member.averages_uv()[:, kind.channels] for member in participants])
    if kind.transform is not None:
        averages = kind.transform @ averages
    temporal = rotated_pca(
        averages.reshape(-1, averages.shape[-1]),
        settings.temporal_rotation,
        retention(settings.temporal_factors),
        settings.kappa,
    )
    chosen = _select(kind, temporal.loadings, participants[0].times_ms)
    steps = spatial_pca(
        temporal,
        chosen,
        len(kind.channels),
        settings.spatial_rotation,
        retention(settings.spatial_factors),
        is_pooled=settings.spatial_pca == "pooled",
        kappa=settings.kappa,
    )
    amplitudes = temporal.amplitudes.T.reshape(-1, *averages.shape[:-1])
    scalp, poles = Scalp.of(participants[0].layout, kind.channels), {}
    typed = _typed(kind, steps, settings)
    for index, step in steps.items():
        name = f"{kind.name}-T{index + 1}"
        poles[index] = scalp.pole(_largest(amplitudes[index].mean(axis=0)), typed.get(name))
        steps[index] = _named(step, averages.shape[1], scalp, typed, name)
    return Solution(
        kind,
        averages.mean(axis=0),
        temporal.loadings,
        temporal.variance_percent,
        {index: amplitudes[index] for index in chosen},
        steps,
        poles,
        {at: typed[name] for at in steps if (name := f"{kind.name}-T{at + 1}") in typed},
        scalp,
    )


def _named(
    step: SpatialStep, n_conditions: int, scalp: Scalp, typed: dict[str, Naming], name: str
) -> SpatialStep:
    """Turn each spatial factor so that its loading is positive at the channel where it is read.

    A factor whose mean is small beside its spread has no polarity, and keeps its largest pole.
    """
    by_condition = step.scores.reshape(-1, n_conditions, step.scores.shape[1])
    channels = []
    for at, (field, scores) in enumerate(zip(step.maps.T, by_condition.T, strict=True), 1):
        own = scores[np.abs(scores.mean(axis=1)).argmax()]
        is_negative = own.mean() < -own.std()
        channels.append(scalp.pole(-field if is_negative else field, typed.get(f"{name}-S{at}"))[0])
    signs = np.where(step.maps[channels, range(len(channels))] < 0, -1, 1)
    turned = {"maps": step.maps * signs, "scores": step.scores * signs}
    return replace(step, channels=np.array(channels), **turned)


def _largest(fields: FloatArray) -> FloatArray:
    """Of (condition, channel), the condition with the strongest field."""
    return fields[(fields**2).sum(axis=1).argmax()]


def _typed(
    kind: Kind, steps: dict[int, SpatialStep], settings: CsdPcaSettings
) -> dict[str, Naming]:
    known = [
        f"{kind.name}-T{index + 1}{f'-S{spatial}' * bool(spatial)}"
        for index, step in steps.items()
        for spatial in range(1 + step.maps.shape[1])
    ]
    own = {name: one for name, one in settings.naming.items() if kind.name in name.upper()}
    return namings(own, known, "csd-pca.naming")


def _select(kind: Kind, loadings: FloatArray, times_ms: FloatArray) -> list[int]:
    peaks_ms = times_ms[loadings.argmax(axis=0)]
    if max(kind.selected, default=0) > len(peaks_ms):
        raise P3labError(
            f"{kind.name.lower()}_selected names factor {max(kind.selected)}, but there are only "
            f"{len(peaks_ms)}. Take the numbers from the report."
        )
    is_timely = (kind.window_ms[0] <= peaks_ms.round(3)) & (peaks_ms.round(3) <= kind.window_ms[1])
    fitting = np.flatnonzero(is_timely & (loadings.max(axis=0) >= kind.min_loading))
    chosen = {number - 1 for number in kind.selected} or set(fitting.tolist())
    return sorted(chosen, key=lambda index: (peaks_ms[index], index))
