"""Group ICA of single trials, with eLORETA images and randomisation tests between groups.

Departures from the paper:

- P3-like components are chosen by `offline.naming`, their latency, and a share of 5 % of the grand
  average in the window. They must stand out from noise (`offline.recipes.group_ica.p3`). The paper
  chose by eye.
- With `reduction = "averages"`, the shared time courses come from the noise-weighted grand average
  (`offline.group_ica.averages`), and ICASSO resamples the participants.
- Each participant's time courses come from a regularised inverse of their maps. Where some
  components are weak, the exact one makes a back-projection noisier than the whole ERP. Regularised
  ones need not add up to the data, and a weak component's holds a little of the strong ones.
- One correction covers all of a component's voxels and segments. The paper's thresholds are per
  segment, which does not hold the error rate over segments.
- Frames and voxels are tested by Welch's t and sign flips. The paper's Student's t and swapped
  labels find false differences when a small group varies more.
- Infomax has no bias term, which EEGLAB's runica fits by default.
- Bonferroni's correction covers components as well as RTs; the paper tested one component.
- Regions have AAL names in place of Talairach labels. The paper gives no regularisation.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from offline.cohort.cohort import Cohort
from offline.cohort.design import design_of
from offline.cohort.output import Output
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.head.choice import HeadChoice
from offline.head.electrodes import lead_field, source_channels
from offline.naming import Naming, Scalp, namings
from offline.recipes._facts import absent, lacking, parietal_channel
from offline.recipes._heads import cohort_heads
from offline.recipes._windows import widened
from offline.recipes.group_ica import behaviour, components, voxels
from offline.recipes.group_ica.contrast import Contrast, make_contrast
from offline.recipes.group_ica.decomposition import component_name, decompose
from offline.recipes.group_ica.frames import compare_frames
from offline.recipes.group_ica.p3 import Search, judge
from offline.recipes.group_ica.settings import AVERAGES_ORDER, PAPERS_WINDOW_MS, GroupIcaSettings
from offline.recipes.group_ica.sexes import report_sexes, sexes_of
from offline.recipes.group_ica.trials import Counts, choose_counts, describe_counts
from offline.statistics.scores import doubting_edges
from p3core.arrays import window_slice
from p3core.errors import P3labError
from p3core.settings import Interval

_LEAST_IN_TRIALS_UV = 12
_FEWEST_PEOPLE = 8
_FEWEST_TRIALS_IN_ALL = 200


def run(cohort: Cohort, settings: GroupIcaSettings, output: Output) -> None:
    output.section("Group ICA: components")
    window_ms, sources = widened(cohort, settings.p3_window_ms, PAPERS_WINDOW_MS), settings.sources
    # What the user may have got wrong is checked before the long part.
    for interval_ms in (window_ms, sources.window_ms or window_ms):
        window_slice(cohort.times_ms, interval_ms)
    (channel,) = cohort.channel_indices([settings.peak_channel], "group-ica.peak_channel")
    heads = cohort_heads(cohort, sources.head_model) if _can_localise(cohort, output) else {}
    typed = namings(
        settings.naming, map(component_name, range(settings.n_components)), "group-ica.naming"
    )
    cohort.channel_indices(
        filter(None, (one.channel for one in typed.values())), "group-ica.naming"
    )
    counts = choose_counts(cohort, settings.n_trials, settings.reduction == "averages", output)
    rts_ms = behaviour.response_times_ms(cohort, settings.rt_columns, output)
    sexes = sexes_of(cohort, settings.sex_column)
    contrast = make_contrast(cohort, settings, output)

    result, models, orders = decompose(cohort, counts, settings, output)
    verdict = judge(result, _search(cohort, window_ms, bool(heads), typed))
    components.report_components(cohort, result, verdict, window_ms, output)
    selected = components.select(verdict.table, settings.components, output)
    with output.folded("How stable the components are"):
        components.report_orders(models, orders, output)
    components.write_back_projections(cohort, result, selected, output)
    peaks = behaviour.peak_table(cohort, result, channel, window_ms)
    output.table("peaks", peaks)
    behaviour.flag_edges(peaks, selected, output)
    # Components were chosen by the rare average, which would bias a test of the conditions.
    output.test_scores(
        peaks[peaks["component"].isin(map(component_name, selected))],
        {
            "mean_uv": "{component}'s mean amplitude at {channel}",
            "latency_ms": "{component}'s peak latency at {channel}",
        },
        by=("component",),
    )
    output.scores = [doubting_edges(each, peaks) for each in output.scores]
    differing = compare_frames(cohort, result, selected, contrast, output)
    components.report_maps(cohort, result, selected, window_ms, output)
    output.methods(_describe_ica(counts, settings, contrast))
    if heads:
        output.section("Group ICA: eLORETA")
        currents = voxels.cohort_currents(cohort, result, heads, sources.regularisation)
        voxels.report_images(result, currents, verdict.peaks, selected, output)
        if contrast:
            voxels.compare_voxels(result, currents, differing, contrast, sources, output)
        output.methods(voxels.describe(heads[cohort.participants[0].id], sources, contrast))
    if sexes:
        report_sexes(cohort, sexes, result, contrast, settings, output)
    if rts_ms:
        behaviour.report_behaviour(cohort, peaks, selected, rts_ms, contrast, output)


def _search(
    cohort: Cohort, window_ms: Interval, is_placed: bool, typed: Mapping[str, Naming]
) -> Search:
    ids = [each.id for each in cohort.participants]
    pooling = design_of(cohort).person_means(np.eye(len(ids)), ids)[0]
    field = lead_field(cohort.info, HeadChoice().load()) if is_placed else None
    scalp = Scalp.of(cohort.participants[0].layout)
    return Search(cohort.times_ms, window_ms, scalp, pooling, field, typed)


def _can_localise(cohort: Cohort, output: Output) -> bool:
    try:
        source_channels(cohort.info)
    except P3labError as error:
        output.warn(f"There are no eLORETA images. {error}")
        return False
    return True


def _describe_ica(counts: Counts, settings: GroupIcaSettings, contrast: Contrast | None) -> str:
    how, resampled = "by PCA per participant and for the group", "trials"
    drawn = describe_counts(counts)
    if settings.reduction == "averages":
        how = "by PCA of their noise-weighted grand averages, in place of its two PCA steps,"
        resampled, drawn = "participants", f"up to {drawn}"
    text = (
        f"From each participant, {drawn} trials were drawn at random. Group ICA "
        f"(Eichele et al., 2011) reduced them {how} to "
        f"{settings.n_components} components, which Infomax unmixed. Stability was assessed with "
        f"ICASSO (Himberg et al., 2004) over {settings.n_runs} runs from random starts on "
        f"resampled {resampled}. Components were back-reconstructed for each participant with "
        f"{settings.back_reconstruction} filters. A P3 was named only if a positivity "
        "exceeded what random sign flips of the participants gave (p ≤ .05)."
    )
    if contrast:
        text += (
            f" The groups' global field power was compared by Welch's t at each frame from 0 ms, "
            f"corrected by the largest |t| of {contrast.n_permutations} random sign flips "
            f"(α = {contrast.alpha:g})."
        )
    return text


def _fit(facts: DataFacts) -> Iterator[Departure]:
    papers, n_channels = GroupIcaSettings(), len(facts.channels)
    if absent([papers.peak_channel], facts):
        yield Departure("peak_channel", parietal_channel(facts), "The recordings have no Pz.")
    if n_channels <= papers.n_components:
        why = f"{n_channels} channels, less one for the reference, hold only a few components."
        yield Departure("n_components", min(max(n_channels - 1, 1), AVERAGES_ORDER), why)


def _remedies(facts: DataFacts) -> Iterator[Departure]:
    why = "In single trials, noise hides what people share. Their averages hold a few components."
    yield Departure("reduction", "averages", why)
    if len(facts.channels) > GroupIcaSettings().n_components:  # Or else `_fit` chooses.
        yield Departure("n_components", AVERAGES_ORDER, why)


def _cautions(settings: GroupIcaSettings, facts: DataFacts) -> Iterator[str]:
    """The limits are those of benchmarks/group_ica_reach.py."""
    n_people, n_trials = (
        facts.n_participants,
        min(settings.n_trials.values(), default=facts.n_trials),
    )
    if settings.reduction == "trials":
        yield (
            "In single trials of real EEG, group ICA recovers half of a P3 only if that reaches "
            f"about {_LEAST_IN_TRIALS_UV} µV, even with 64 participants. For a smaller one, set "
            f'group-ica.reduction = "averages", with at most {AVERAGES_ORDER} n_components.'
        )
    elif n_people < _FEWEST_PEOPLE or 0 < n_people * n_trials < _FEWEST_TRIALS_IN_ALL:
        yield (
            f"With {n_people} participants and {n_trials} rare trials each, group ICA may miss a "
            f"P3 of 4 µV. That takes {_FEWEST_PEOPLE} participants, and {_FEWEST_TRIALS_IN_ALL} "
            "rare trials in all."
        )


def _check(settings: GroupIcaSettings, facts: DataFacts) -> Iterator[str]:
    yield from lacking([settings.peak_channel], "group-ica.peak_channel", facts)
    if settings.n_components > len(facts.channels):
        yield (
            f"group-ica.n_components is {settings.n_components}, but there are "
            f"{len(facts.channels)} channels. Ask for fewer components."
        )


RECIPE = Recipe(
    "Group ICA of single trials, with eLORETA images and randomisation tests between two groups.",
    GroupIcaSettings,
    run,
    defaults={
        "preprocessing": {
            "reference": "mastoids",
            "resample_hz": 500,
            "highpass_hz": 0.16,
            "highpass_db_per_octave": 12,
            "lowpass_hz": 40,
            "lowpass_db_per_octave": 24,
            "ocular": "gratton",
            "epoch_ms": (-200, 800),
            "baseline_ms": (-200, 0),
            "detrend_ms": 100,
            "reject": {
                "amplitude_uv": 100,
                "amplitude_window_ms": (-200, 300),
                "step_uv": 20,
                "peak_to_peak_uv": 150,
                "peak_to_peak_ms": 100,
                "flat_uv": 0.5,
                "flat_ms": 50,
            },
        }
    },
    needs=("trials",),
    fit=_fit,
    remedies=_remedies,
    cautions=_cautions,
    check=_check,
)
