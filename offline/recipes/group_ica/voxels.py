"""eLORETA images of the components, and their voxel-wise comparison between groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from pandas import DataFrame, concat

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.head.choice import HeadChoice
from offline.head.cortex import GRID_MM, cortex
from offline.head.electrodes import lead_field
from offline.head.eloreta import cortex_kernel
from offline.head.images import write_nifti
from offline.recipes.group_ica import figures
from offline.recipes.group_ica.contrast import Contrast, stretches
from offline.recipes.group_ica.decomposition import Decomposition, component_name, marked_name
from offline.recipes.group_ica.settings import SourceSettings
from offline.statistics.permutation import MaxTest
from p3core.arrays import BoolArray, FloatArray, IntArray, window_slice
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.positions import layout_to_info
from p3core.settings import Interval
from p3core.units import UV_PER_VOLT

_VOXEL_M3 = (GRID_MM / 1000) ** 3
_MOST_TESTED_VALUES = 60_000_000
_PLACE = ["x_mm", "y_mm", "z_mm", "region"]
_FINDING = ["component", "start_ms", "end_ms", "t", "p", *_PLACE]


@dataclass
class _Findings:
    segments: list[tuple[object, ...]] = field(default_factory=list)
    centres: list[tuple[object, ...]] = field(default_factory=list)
    regions: list[DataFrame] = field(default_factory=list)
    strongest: dict[str, FloatArray] = field(default_factory=dict)


def map_currents(
    job: tuple[HeadChoice, FloatArray], layout: Layout, regularisation: float
) -> FloatArray:
    """A head and (n, k, n_channels) maps in µV -> (n, k, n_voxels, 3) current densities in A/m²."""
    head, maps_uv = job
    picks, gains = lead_field(layout_to_info(layout), head.load())
    kernel = cortex_kernel(gains, regularisation) / UV_PER_VOLT / _VOXEL_M3
    return np.tensordot(maps_uv[..., picks], kernel, (2, 2)).astype(np.float32)


def cohort_currents(
    cohort: Cohort, result: Decomposition, heads: Mapping[str, HeadChoice], regularisation: float
) -> FloatArray:
    """(n_participants, k, n_voxels, 3): times a participant's course, this is their image."""
    rows: dict[HeadChoice, list[int]] = {}
    for row, participant in enumerate(cohort.participants):
        rows.setdefault(heads[participant.id], []).append(row)
    jobs = [(head, result.ica.patterns[members].mT) for head, members in rows.items()]
    layout = cohort.participants[0].layout
    parts = cohort.map_items(map_currents, jobs, layout, regularisation, label="eLORETA")
    return np.concatenate(list(parts.values()))[np.argsort(np.concatenate(list(rows.values())))]


def report_images(
    result: Decomposition,
    currents: FloatArray,
    peaks: IntArray,
    selected: Sequence[int],
    output: Output,
) -> None:
    """Localise each component's grand average at its peak, which `peaks` gives as a sample."""
    at_peak = result.group_courses[0, range(len(peaks)), peaks]
    densities = np.linalg.norm(currents.mean(axis=0), axis=2) * np.abs(at_peak)[:, np.newaxis]
    rows = [
        (component_name(index), *_place(density.argmax()), 1000 * density.max())
        for index, density in enumerate(densities)
    ]
    output.figure(
        "eloreta",
        figures.brain_rows(
            {marked_name(at, output): 1000 * densities[at] for at in selected}, "mA/m²"
        ),
        "eLORETA's current density for each component's grand average at its peak, from half "
        "its maximum up, on slices of the MNI152 brain through the strongest voxel (dot). "
        "One noisy electrode at the cap's rim can draw the dot to itself: compare the scalp map.",
    )
    table = DataFrame(rows, columns=["component", *_PLACE, "density_ma_per_m2"])
    with output.folded("The strongest voxel of every component"):
        output.table(
            "sources",
            table,
            "Each component's strongest voxel, in MNI coordinates.",
            headings={"density_ma_per_m2": "Current density, mA/m²"},
        )
    write_nifti(output.file("images/components.nii.gz"), densities.T)


def segments_of(is_tested: BoolArray, n_samples: int) -> list[slice]:
    """Cut each run of frames into pieces of about `n_samples`, leaving none out."""
    segments = []
    for stretch in stretches(is_tested):
        frames = np.arange(stretch.start, stretch.stop)
        for part in np.array_split(frames, max(round(len(frames) / n_samples), 1)):
            segments.append(slice(int(part[0]), int(part[-1]) + 1))
    return segments


def log_images(
    currents: FloatArray, courses: FloatArray, segments: Sequence[slice], normalise: bool
) -> FloatArray:
    """(n, n_voxels, 3) and (n, n_times) -> (n, n_segments, n_voxels): the log squared density."""
    power = (currents.astype(np.float64) ** 2).sum(axis=2)[:, np.newaxis]
    if normalise:
        return np.log(power / power.mean(axis=2, keepdims=True)).repeat(len(segments), axis=1)
    strengths = np.array([(courses[:, segment] ** 2).mean(axis=1) for segment in segments]).T
    return np.log(power * strengths[..., np.newaxis])


def compare_voxels(
    result: Decomposition,
    currents: FloatArray,
    differing: Mapping[int, BoolArray],
    contrast: Contrast,
    settings: SourceSettings,
    output: Output,
) -> None:
    times_ms = contrast.cohort.times_ms
    n_samples = max(round(settings.segment_ms / (times_ms[1] - times_ms[0])), 1)
    findings = _Findings()
    for component, is_tested in differing.items():
        name = component_name(component)
        if settings.window_ms:
            is_tested = np.zeros_like(is_tested)
            is_tested[window_slice(times_ms, settings.window_ms)] = True
        # A component's image only grows and shrinks, so once normalised it is the same throughout.
        segments = segments_of(is_tested, len(times_ms) if settings.normalise else n_samples)
        if not segments:
            output.text(f"{name}: the groups do not differ in field power, so no voxel is tested.")
            continue
        if len(segments) * currents[:, 0, :, 0].size > _MOST_TESTED_VALUES:
            raise P3labError(
                f"{name} has {len(segments)} segments to test, which is too many for this cohort. "
                "Choose a longer group-ica.sources.segment_ms, or a shorter window_ms."
            )
        courses = result.courses[:, 0, component]
        images = log_images(currents[:, component], courses, segments, settings.normalise)
        test = contrast.test(images, f"Testing voxels of {name}")
        write_nifti(output.file(f"images/{name}-t.nii.gz"), test.t.T)
        edges_ms = [(times_ms[each.start], times_ms[each.stop - 1]) for each in segments]
        findings.segments += _segment_rows(name, edges_ms, test, contrast.alpha)
        best = int(np.abs(test.t).max(axis=1).argmax())
        is_significant = test.p[best] <= contrast.alpha
        if not is_significant.any():
            output.text(f"{name}: no voxel differs.")
            continue
        findings.regions.append(_regions(name, edges_ms, test, contrast.alpha))
        findings.centres += [
            (name, *edges_ms[best], test.t[best, at], test.p[best, at], *_place(at))
            for at in _centres(contrast.split(images[:, best]), is_significant)
        ]
        title = "{}\n{:.0f}–{:.0f} ms".format(marked_name(component, output), *edges_ms[best])
        findings.strongest[title] = np.where(is_significant, test.t[best], np.nan)
        if is_significant.mean() > 0.5 and not settings.normalise:
            output.warn(
                f"{name} differs in {100 * is_significant.mean():.0f} % of the voxels: that is a "
                "difference in strength, and says little about place. To compare places, set "
                "group-ica.sources.normalise."
            )
    if findings.segments and not settings.window_ms:
        output.text(
            "The segments were chosen because the groups differ in them, as in the paper. So the "
            "voxels' p values show where that difference lies, and are no second proof of it."
        )
    _report_tests(findings, contrast, output)


def describe(head: HeadChoice, settings: SourceSettings, contrast: Contrast | None) -> str:
    text = (
        f"Components were localised with eLORETA (Pascual-Marqui, 2007; regularisation "
        f"{settings.regularisation:g}) at {len(cortex().regions)} cortical voxels of {GRID_MM} mm, "
        f"in {head.describe()}; regions were named from the AAL atlas."
    )
    if contrast:
        where = "where field power differed"
        if settings.window_ms:
            where = "from {:g} to {:g} ms".format(*settings.window_ms)
        how = (
            "normalised by its mean"
            if settings.normalise
            else f"in {settings.segment_ms:g} ms segments"
        )
        text += (
            f" Log current density, {how}, was compared between the groups {where}, with the same "
            "correction over all of a component's voxels and segments."
        )
    return text


def _report_tests(findings: _Findings, contrast: Contrast, output: Output) -> None:
    level = f"p ≤ {contrast.alpha:g}, corrected for each component's voxels and segments"
    if findings.strongest:
        output.figure(
            "voxel-tests",
            figures.brain_rows(findings.strongest, "t", is_signed=True),
            f"Voxels whose log current density differs, {contrast.title}, in each component's "
            f"most different segment ({level}). The dot marks the extreme t.",
        )
        output.table(
            "differences",
            DataFrame(findings.centres, columns=_FINDING),
            "Where in those voxels the density rises or falls most. This estimates the place of a "
            "difference better than the extreme t, which lies where the shared sources are weak.",
        )
    if findings.segments:
        columns = ["component", "start_ms", "end_ms", "n_voxels", "threshold_t", "t", "p", *_PLACE]
        caption = f"Each segment's differing voxels ({level}), and its most different one."
        output.table("voxel_tests", DataFrame(findings.segments, columns=columns), caption)
    if findings.regions:
        caption = "Regions that differ, each by its extreme voxel."
        output.table("regions", concat(findings.regions), caption)


def _centres(groups: Sequence[FloatArray], is_significant: BoolArray) -> list[int]:
    """Of two groups' log images, return the voxels of the largest rise and fall in density."""
    first, second = (np.exp(images.mean(axis=0) / 2) for images in groups)
    change = (first - second) * is_significant
    return sorted(
        {int(at) for at in (change.argmax(), change.argmin()) if change[at]},
        key=lambda at: -abs(change[at]),
    )


def _segment_rows(
    name: str, edges_ms: Sequence[Interval], test: MaxTest, alpha: float
) -> list[tuple[object, ...]]:
    return [
        (name, *edges, (p <= alpha).sum(), test.threshold(alpha), t[at], p[at], *_place(at))
        for edges, t, p, at in zip(edges_ms, test.t, test.p, np.abs(test.t).argmax(1), strict=True)
    ]


def _regions(name: str, edges_ms: Sequence[Interval], test: MaxTest, alpha: float) -> DataFrame:
    rows = [
        (name, *edges_ms[segment], test.t[segment, at], test.p[segment, at], *_place(at))
        for at, segment in enumerate(np.abs(test.t).argmax(axis=0))
        if test.p[segment, at] <= alpha
    ]
    table = DataFrame(rows, columns=_FINDING)
    table["n_voxels"] = table.groupby(["region", table["t"] > 0])["t"].transform("size")
    table = table.sort_values("t", key=abs, ascending=False, kind="stable")
    return table.groupby(["region", table["t"] > 0]).head(1)


def _place(voxel: int | np.integer) -> tuple[object, ...]:
    return *cortex().mni_mm[voxel].astype(int), str(cortex().regions[voxel])
