"""The temporal PCAs, and the components that are named in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from offline.pca import temporal_pca
from offline.pca.congruence import SIMILAR_FROM, congruence
from offline.pca.p3 import factor_presence
from offline.recipes.prestimulus_pca.design import Design
from offline.recipes.prestimulus_pca.labels import overridden, suggest_labels
from offline.recipes.prestimulus_pca.levels import Levels
from offline.recipes.prestimulus_pca.settings import MOST_FACTORS
from offline.statistics.design import Design as StudyDesign
from offline.statistics.presence import Component
from p3core.arrays import FloatArray

Job = tuple[Sequence[str], int | None]
"""The participants, and the sorting band's index; None for the unsorted averages."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The largest factors of one PCA."""

    ids: Sequence[str]
    loadings_uv: FloatArray
    variance_percent: FloatArray
    amplitudes_uv: FloatArray
    """(participant, stimulus, level, channel, factor), at each factor's peak."""
    n_rotated: int
    labels: dict[str, int] = field(default_factory=dict)
    """Factor indices, earliest component first."""

    @property
    def n_cases(self) -> int:
        return self.amplitudes_uv[..., 0].size

    @property
    def topographies_uv(self) -> FloatArray:
        """(stimulus, channel, factor)."""
        return self.amplitudes_uv.mean(axis=(0, 2))

    def latencies_ms(self, times_ms: FloatArray) -> FloatArray:
        return times_ms[self.loadings_uv.argmax(axis=0)]

    def most_like(self, loadings_uv: FloatArray) -> int:
        return int(congruence(loadings_uv, self.loadings_uv).argmax())


@dataclass(frozen=True, eq=False)
class Components:
    sorted: dict[tuple[str, str], Solution]
    """By group and band: the paper's PCAs."""
    plain: dict[str, Solution]
    """By group, of the unsorted averages."""
    joint: dict[str, Solution]
    """By band, of all groups together; empty if there is one group."""
    p3: Component
    """As one PCA of everybody shows it."""

    @property
    def groups(self) -> list[str]:
        return list(self.plain)

    @property
    def labels(self) -> list[str]:
        """All that occur, earliest first."""
        peaks = {
            label: solution.loadings_uv[:, index].argmax()
            for solution in self.sorted.values()
            for label, index in solution.labels.items()
        }
        return sorted(peaks, key=peaks.__getitem__)

    def shared(self, band: str) -> list[str]:
        """The labels that every group has."""
        return [
            label
            for label in self.labels
            if all(label in self.sorted[group, band].labels for group in self.groups)
        ]

    def amplitudes_uv(self, band: str, label: str) -> list[FloatArray]:
        """For each group, (participant, stimulus, level, channel)."""
        solutions = [self.sorted[group, band] for group in self.groups]
        return [solution.amplitudes_uv[..., solution.labels[label]] for solution in solutions]

    def joint_factor(self, band: str, label: str) -> int:
        """The joint PCA's most similar factor."""
        solutions = [self.sorted[group, band] for group in self.groups]
        course = np.mean([part.loadings_uv[:, part.labels[label]] for part in solutions], axis=0)
        return self.joint[band].most_like(course)


def plan_jobs(groups: Mapping[str, Sequence[str]], n_bands: int) -> list[Job]:
    everybody = [member for members in groups.values() for member in members]
    jobs: list[Job] = list(product(groups.values(), [*range(n_bands), None]))
    return jobs + [(everybody, band) for band in range(n_bands) if len(groups) > 1]


def solve(job: Job, levels: Mapping[str, Levels]) -> Solution:
    ids, band = job
    each = (levels[participant_id] for participant_id in ids)
    erps_uv = np.array(
        [
            own.plain_erps_uv[:, np.newaxis] if band is None else own.erps_uv[band].copy()
            for own in each
        ]
    )
    factors = temporal_pca(erps_uv.reshape(-1, erps_uv.shape[-1]))
    return Solution(
        ids,
        factors.loadings[:, :MOST_FACTORS],
        factors.variance_percent[:MOST_FACTORS],
        factors.amplitudes[:, :MOST_FACTORS].reshape(*erps_uv.shape[:-1], -1).copy(),
        len(factors.variance_percent),
    )


def name_components(
    solutions: Sequence[Solution],
    groups: Sequence[str],
    design: Design,
    typed: Mapping[tuple[str, str], Mapping[str, int]],
    study: StudyDesign,
) -> Components:
    """`solutions` are those of `plan_jobs`, in its order."""
    bands, remaining = design.sorting.bands, iter(solutions)
    by_band, plain = {}, {}
    p3, course = _seek_p3(solutions[-1], design, study)
    for group in groups:
        for band in bands:
            numbers = typed.get((group, band), {})
            by_band[group, band] = _named(
                next(remaining), design, course, numbers, f"{group}.{band}"
            )
        plain[group] = next(remaining)
    return Components(by_band, plain, dict(zip(bands, remaining, strict=False)), p3)


def _seek_p3(
    solution: Solution, design: Design, study: StudyDesign
) -> tuple[Component, FloatArray | None]:
    """Return the cohort's P3, with its loadings if it stands out from noise."""
    latencies_ms, (start_ms, end_ms) = solution.latencies_ms(design.times_ms), design.p3_window_ms
    timely = np.flatnonzero((start_ms <= latencies_ms) & (latencies_ms <= end_ms))
    amplitudes_uv = study.person_means(solution.amplitudes_uv.mean(axis=2), solution.ids)[0]
    amplitudes_uv = amplitudes_uv[..., timely].transpose(0, 3, 1, 2)
    parietal_uv = amplitudes_uv[..., design.sites[-1]]
    presence = factor_presence(parietal_uv)
    if not len(timely):
        return Component("P3", presence, np.nan, np.nan), None
    is_like = [
        [design.scalp.pole(uv).is_p3_like for uv in own] for own in amplitudes_uv.mean(axis=0)
    ]
    p_values = np.where(np.repeat(is_like, parietal_uv.shape[-1]), presence.p_values, 1)
    presence = replace(presence, p_values=p_values)
    factor = timely[np.unravel_index(presence.candidate, parietal_uv.shape[1:])[0]]
    size_uv = parietal_uv.mean(axis=0).flat[presence.candidate]
    p3 = Component("P3", presence, float(size_uv), float(latencies_ms[factor]))
    return p3, solution.loadings_uv[:, factor] if presence.is_found else None


def _named(
    solution: Solution,
    design: Design,
    p3_course: FloatArray | None,
    numbers: Mapping[str, int],
    where: str,
) -> Solution:
    latencies_ms = solution.latencies_ms(design.times_ms)
    amplitudes_uv = solution.amplitudes_uv.mean(axis=2)
    suggested = suggest_labels(
        solution.loadings_uv, solution.variance_percent, amplitudes_uv, design
    )
    if p3_course is None:
        suggested.pop("P3", None)
    elif "P3" not in suggested:  # One group alone may be too small to show the cohort's P3.
        index = solution.most_like(p3_course)
        if congruence(p3_course, solution.loadings_uv[:, index]) >= SIMILAR_FROM:
            suggested = overridden(suggested, {"P3": index + 1}, len(latencies_ms), where)
    labels = overridden(suggested, numbers, len(latencies_ms), where)
    return replace(solution, labels=dict(sorted(labels.items(), key=lambda x: latencies_ms[x[1]])))
