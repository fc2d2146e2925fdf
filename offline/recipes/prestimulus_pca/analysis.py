"""From a cohort to its levels and components."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice

import numpy as np

from offline.cohort.cache import Stored
from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.recipes.prestimulus_pca.components import (
    Components,
    Solution,
    name_components,
    plan_jobs,
    solve,
)
from offline.recipes.prestimulus_pca.control import Controlled, control_levels
from offline.recipes.prestimulus_pca.design import Design, build_design
from offline.recipes.prestimulus_pca.labels import typed_labels
from offline.recipes.prestimulus_pca.levels import Levels, measure_levels
from offline.recipes.prestimulus_pca.settings import PrestimulusSettings
from offline.statistics import design as study
from p3core.arrays import FloatArray

_NEAR_PEAK_SD_MS = 50
_RIDGE = 0.05
_LARGE = ("erps_uv", "pseudo_uv", "trials")


@dataclass(frozen=True, eq=False)
class Analysis:
    design: Design
    groups: dict[str, list[str]]
    """Participant ids. Every array's participants run through the groups in this order."""
    levels: Stored[str, Levels]
    controlled: Stored[str, Controlled]
    components: Components
    study_design: study.Design

    @property
    def ids(self) -> list[str]:
        return [member for members in self.groups.values() for member in members]

    @property
    def memberships(self) -> list[str]:
        return [group for group, members in self.groups.items() for _ in members]

    def by_person(self, values: FloatArray) -> tuple[FloatArray, list[str]]:
        """Average (participant, ...) over each person's sessions, and return their groups too."""
        means, people = self.study_design.person_means(values, self.ids)
        return means, [each.group for each in people]

    def stacked(self, name: str) -> FloatArray:
        """A field of everybody's `Levels`, as (participant, ...)."""
        return self._small_fields[0][name]

    def stacked_controlled(self, name: str) -> FloatArray:
        return self._small_fields[1][name]

    @cached_property
    def _small_fields(self) -> list[dict[str, FloatArray]]:
        """Read once. The level ERPs stay on disk, since a large cohort's would fill the memory."""
        stacks = []
        for stored in (self.levels, self.controlled):
            rows = [
                {name: value for name, value in vars(stored[one]).items() if name not in _LARGE}
                for one in self.ids
            ]
            stacks.append({name: np.array([row[name] for row in rows]) for name in rows[0]})
        return stacks

    @cached_property
    def controlled_amplitudes_uv(self) -> Callable[[Solution, str], FloatArray]:
        """By solution and band: `amplitudes_uv`, as the factors measure the controlled levels."""
        return cache(self._controlled_amplitudes_uv)

    def _controlled_amplitudes_uv(self, solution: Solution, band: str) -> FloatArray:
        index = self.design.sorting.bands.index(band)
        weights = _weights(solution, self.design.times_ms, self.stacked_controlled("times_ms")[0])
        levels_uv = np.array(
            [self.controlled[one].erps_uv[index] @ weights for one in solution.ids]
        )
        # Only the differences between levels need the controls; their mean stays the paper's.
        return levels_uv + (solution.amplitudes_uv - levels_uv).mean(axis=2, keepdims=True)

    def group_means(self, name: str) -> FloatArray:
        """A field of `Levels` as (group, ...), with one participant in memory at a time."""
        rows = (getattr(self.levels[one], name) for one in self.ids)
        rows = rows if name in _LARGE else (row for row in self.stacked(name))
        return np.array([sum(islice(rows, len(ids))) / len(ids) for ids in self.groups.values()])


def _weights(solution: Solution, own_ms: FloatArray, times_ms: FloatArray) -> FloatArray:
    """(n_times, n_factors): fit each factor near its peak, beside the labelled ones.

    The PCA's own weights will not do. Its factors come from the uncontrolled levels, whose slow
    artifact makes the P3's broad, and they would hand a true change of the P3 to unnamed factors.
    """
    courses = np.array(
        [np.interp(times_ms, own_ms, one / one.max()) for one in solution.loadings_uv.T]
    )
    weights = []
    for factor, peak_ms in enumerate(solution.latencies_ms(own_ms)):
        fitted = courses[[factor, *(at for at in solution.labels.values() if at != factor)]]
        near = fitted * np.exp(-0.5 * ((times_ms - peak_ms) / _NEAR_PEAK_SD_MS) ** 2)
        products = near @ fitted.T
        ridge = _RIDGE * products[0, 0] * (np.arange(len(fitted)) > 0)
        weights.append(np.linalg.solve(products + np.diag(ridge), near)[0])
    return np.transpose(weights)


def analyse(cohort: Cohort, settings: PrestimulusSettings) -> Analysis:
    design = build_design(cohort, settings)
    typed = typed_labels(settings.labels, list(cohort.groups), design.sorting.bands)
    levels = cohort.map(measure_levels, design.sorting, label="Sorting trials into levels")
    arguments = design.sorting, cohort.settings.preprocessing
    controlled = cohort.map(control_levels, *arguments, label="Cutting pseudo-trials")
    groups = {name: [member.id for member in members] for name, members in cohort.groups.items()}
    jobs = plan_jobs(groups, len(settings.bands_hz))
    solutions = cohort.map_items(solve, jobs, levels, label="Temporal PCA")
    people = design_of(cohort)
    components = name_components(list(solutions.values()), list(groups), design, typed, people)
    return Analysis(design, groups, levels, controlled, components, people)
