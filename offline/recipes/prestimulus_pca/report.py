"""The recipe's part of the report, and its files."""

import mne
from pandas import DataFrame

from offline.cohort.figures import placed_channels
from offline.cohort.output import Output
from offline.pca.congruence import SIMILAR_FROM
from offline.recipes.prestimulus_pca import checks, figures, tables
from offline.recipes.prestimulus_pca.analysis import Analysis
from offline.recipes.prestimulus_pca.effects import effect_table, level_scores, trial_count_effects
from offline.recipes.prestimulus_pca.settings import PrestimulusSettings
from offline.recipes.prestimulus_pca.verdict import report_verdict
from p3core.arrays import FloatArray
from p3core.errors import listing
from p3core.units import UV_PER_VOLT

_LEAST_REDUCTION_PERCENT = 50
_EDGE_SAMPLES = 2
_LEAST_SHOWN_PERCENT = 1
_HEADINGS = {
    "df_effect": "df of effect",
    "df_error": "df of error",
    "p_joint_fdr": "p in a joint PCA",
    "paper_p_fdr": "p, paper's method",
}
_SITES_KEY = (
    "F, C and P are the frontal, central and parietal rows of sites; L, M and R the left, midline "
    "and right columns. Estimates are signed voltages or times, and linear trends are per level."
)


def write_report(analysis: Analysis, settings: PrestimulusSettings, output: Output) -> None:
    effects = effect_table(analysis, settings.alpha)
    output.table("contrasts", effects)
    for table in level_scores(analysis):
        titles = {table.columns[2]: "The controlled {outcome} by prestimulus {band}"}
        output.test_scores(table, titles, by=("outcome", "band"), within="level")
    _flag_components(analysis, output)
    report_verdict(analysis, effects, output)
    _level_effects(analysis, output)
    _components(analysis, output)
    _group_effects(analysis, effects, output)
    _bands(analysis, effects, output)
    with output.folded("Checks of the sorting into levels"):
        _levels(analysis, output)
    output.methods(_methods(analysis, settings))


def _flag_components(analysis: Analysis, output: Output) -> None:
    n_times = len(analysis.design.times_ms)
    for solution in analysis.components.sorted.values():
        for label, index in solution.labels.items():
            peak = int(solution.loadings_uv[:, index].argmax())
            if min(peak, n_times - 1 - peak) < _EDGE_SAMPLES:
                reason = "The factor peaks on an edge of prestimulus-pca.window_ms."
                for column in ("measure", "component", "outcome"):
                    output.flag(reason, "", **{column: label})
    alike = checks.congruences(analysis).query("across == 'groups'")
    for label in alike["component"][alike["congruence"] < SIMILAR_FROM]:
        # The study's findings rest on the joint PCA, so their column `outcome` is not flagged.
        reason = "The groups' factors of this name have different time courses."
        output.flag(reason, measure=label)


def _bands(analysis: Analysis, effects: DataFrame, output: Output) -> None:
    output.section("Prestimulus bands")
    output.table("band_amplitudes", tables.band_amplitudes(analysis))
    output.figure(
        "spectra",
        figures.spectra(analysis),
        "Amplitude spectra of the 500 ms before a stimulus. Solid: the mean of single trials. "
        "Dashed: the spectrum of their average, which keeps what is phase-locked. Bands are ± 1 "
        "standard error.",
    )
    caption = "Band amplitudes: each participant's mean and SD over trials, averaged by group."
    if placed_channels(analysis.design.info):
        output.figure("band-maps", figures.band_maps(analysis), caption)
    _show_effects(effects, "band", "Topography and groups", output)
    overlap = checks.phase_locked_overlap(analysis)
    caption = "How much smaller the phase-locked spectrum is, over sites and frequencies"
    with output.folded("The paper's check for overlap, which cannot rule it out"):
        output.table("phase_locked", overlap, caption)
    for group in overlap["group"][overlap["mean_reduction_percent"] < _LEAST_REDUCTION_PERCENT]:
        output.warn(
            f"In '{group}', over half of the prestimulus amplitude is left after averaging. The "
            "paper's levels reflect the previous trial's ERP or anticipation more than ongoing "
            "activity; rely on the controlled results alone."
        )


def _levels(analysis: Analysis, output: Output) -> None:
    output.table("trials", tables.trials(analysis))
    output.table("levels", tables.levels(analysis))
    output.table("trial_counts", tables.trial_counts(analysis), "Trials per participant")
    if len(counts := trial_count_effects(analysis)):
        output.table("trial_count_contrasts", counts, "Differences in trials per level")
    caption = "The sorting band (solid) should rise with the level, and the others (dotted) hardly."
    output.figure("level-amplitudes", figures.level_amplitudes(analysis), caption)
    output.table(
        "linearity",
        checks.linearity(analysis),
        "Linearity of the sorting band",
        headings={"uv_per_level": "Slope, µV per level", "p_one_tailed": "p, one-tailed"},
    )
    if len(covariation := checks.covariation(analysis)):
        output.table("covariation", covariation, "Covariation of the bands across levels")


def _components(analysis: Analysis, output: Output) -> None:
    components = analysis.components
    output.section("Components of the temporal PCA")
    p3 = components.p3
    output.component("P3", p3.presence, amplitude_uv=p3.amplitude_uv, latency_ms=p3.latency_ms)
    output.text(
        "Labels are suggestions from latency, polarity and place. Check them against the loadings "
        "and maps, and change them with the setting labels under [prestimulus-pca]. PN is the "
        "processing negativity, SW the slow wave and LP the late positivity."
    )
    caption = "Loadings, with factor numbers in brackets. Factors without a label are grey."
    output.figure("loadings", figures.loadings(analysis), caption)
    factors = tables.factors(analysis)
    output.table("factors", factors)
    factors["peak_ms"] = factors["peak_ms"].round().astype(int)
    is_named = factors["component"].notna()
    named = factors[is_named].groupby(["group", "band"], sort=False)
    for (group, band), own in named:
        shown = own.drop(columns=["group", "band"]).sort_values("peak_ms")
        output.show(shown, f"Components of {group}, sorted by {band}")
    others = factors[~is_named & (factors["variance_percent"] >= _LEAST_SHOWN_PERCENT)]
    if len(others):
        with output.folded("Factors without a label"):
            caption = "Those that explain 1 % of the variance or more (factors.tsv)"
            output.show(others.drop(columns="component"), caption)
    output.table("loadings", tables.loadings(analysis))
    output.table("amplitudes", tables.amplitudes(analysis))
    for band in analysis.design.sorting.bands:
        if not components.shared(band):
            output.warn(
                f"The {band} sort has no component to test. Name some with the setting labels."
            )
        elif partial := [name for name in components.labels if name not in components.shared(band)]:
            output.text(
                f"Not tested in the {band} sort, since a group lacks it: {listing(partial)}."
            )
    alike = checks.congruences(analysis)
    caption = "Tucker's congruence of the loadings, and the correlation of the topographies"
    with output.folded("How alike the components are across groups and bands"):
        output.table("congruence", alike, caption)
    unlike = alike[(alike["across"] == "groups") & (alike["congruence"] < SIMILAR_FROM)]
    if len(unlike):
        output.warn(
            f"The time course of {listing(unlike['component'].unique())} differs between groups "
            f"(congruence under {SIMILAR_FROM}). Check that each label means the same component."
        )


def _group_effects(analysis: Analysis, effects: DataFrame, output: Output) -> None:
    output.section("Effects of stimulus and group")
    caption = (
        "Midline ERPs, ± 1 standard error. Where there are responses, their mean time and SD are "
        "marked."
    )
    output.figure("erps", figures.stimulus_erps(analysis), caption)
    for number, band in enumerate(analysis.design.sorting.bands, 1):
        if analysis.components.shared(band) and placed_channels(analysis.design.info):
            caption = f"Component amplitudes in the {band} sort, averaged over the levels."
            maps = figures.component_maps(analysis, band)
            output.figure(f"component-maps-band{number}", maps, caption)
    output.text(_SITES_KEY)
    if len(analysis.groups) > 1:
        output.text(
            "Each group has a PCA of its own, and chance differences between those can pass for "
            "group effects. So a group effect on a component counts as significant only if one PCA "
            "of all participants shows it too. The tests are Welch's, which hold with unequal "
            "groups and variances; contrasts.tsv has the paper's beside them."
        )
        _show_effects(effects, "group", "Group effects", output)
    with output.folded("Effects of topography and stimulus"):
        _show_effects(effects, "other", "Topography and stimulus", output)


def _level_effects(analysis: Analysis, output: Output) -> None:
    output.section("ERPs by prestimulus level")
    erps_uv = analysis.group_means("erps_uv")
    _save_erps(analysis, erps_uv, output)
    ranges = figures.level_ranges(analysis.design.sorting.n_levels).items()
    key = ", ".join(f"{name} {_span([part.start + 1, part.stop])}" for name, part in ranges)
    for index, band in enumerate(analysis.design.sorting.bands):
        waves = figures.level_erps(analysis, index)
        caption = (
            f"Controlled midline ERPs by {band} level ({key}), averaged over the stimuli; ± 1 "
            "standard error. The paper's uncontrolled ones are in levels-ave.fif."
        )
        output.figure(f"level-erps-band{index + 1}", waves, caption)
        if analysis.components.shared(band) and placed_channels(analysis.design.info):
            caption = f"Controlled component amplitudes by {band} level, over everybody."
            maps = figures.level_maps(analysis, band)
            output.figure(f"level-maps-band{index + 1}", maps, caption)
    if response_times := figures.response_times(analysis):
        output.figure(
            "response-times", response_times, "RT by controlled level; ± 1 standard error."
        )


def _show_effects(effects: DataFrame, kind: str, title: str, output: Output) -> None:
    tested = effects[(effects["kind"] == kind) & effects["p"].notna()]
    found = tested[tested["significant"]]
    caption = f"{title}: {len(found)} of {len(tested)} tests are significant (contrasts.tsv)."
    if found.empty:
        output.text(caption)
        return
    columns = ["measure", "effect", "band", "estimate", "unit", "F", "df_effect", "df_error"]
    shown = found[[*columns, "partial_eta_squared", "p_fdr", "p_joint_fdr", "paper_p_fdr"]]
    output.show(shown.dropna(axis=1, how="all"), caption, headings=_HEADINGS)


def _save_erps(analysis: Analysis, erps_uv: FloatArray, output: Output) -> None:
    sorting, start_s = analysis.design.sorting, analysis.design.times_ms[0] / 1000
    evokeds = [
        mne.EvokedArray(
            erps_uv[g, b, s, level] / UV_PER_VOLT,
            analysis.design.info,
            start_s,
            comment=f"{group}/{band}/{stimulus}/level{level + 1:02}",
            nave=len(members),
            verbose="error",
        )
        for g, (group, members) in enumerate(analysis.groups.items())
        for b, band in enumerate(sorting.bands)
        for s, stimulus in enumerate(sorting.stimuli)
        for level in range(sorting.n_levels)
    ]
    mne.write_evokeds(output.file("levels-ave.fif"), evokeds, overwrite=True, verbose="error")


def _methods(analysis: Analysis, settings: PrestimulusSettings) -> str:
    design, solutions = analysis.design, analysis.components.sorted.values()
    bands = listing(
        f"{name} {low:g}–{high:g} Hz" for name, (low, high) in settings.bands_hz.items()
    )
    cases = _span([solution.n_cases for solution in solutions])
    rotated = _span([solution.n_rotated for solution in solutions])
    sites, pn_sites, region = (
        ", ".join(design.info.ch_names[index] for index in indices)
        for indices in (design.sites.ravel(), design.pn_sites.ravel(), design.sorting.region)
    )
    has_own_sites = "PN" in analysis.components.labels and pn_sites != sites
    factors = ["sagittal", *["lateral"] * (design.sites.shape[1] > 1)]
    factors += [*["stimulus"] * (len(design.sorting.stimuli) > 1), "linear level"]
    factors += ["group"] * (len(analysis.groups) > 1)
    return (
        "Following De Blasio and Barry (2018), the 500 ms before each stimulus were centred, "
        "tapered with a 10 % Hann window and Fourier transformed in 0.5 Hz bins, and amplitudes "
        f"were summed within bands ({bands}). For each band and stimulus "
        f"({listing(design.sorting.stimuli)}), trials were sorted by their mean amplitude at "
        f"{region} and averaged in {settings.n_levels} equally large levels of at least "
        f"{settings.min_trials_per_level} trials; surplus trials were dropped at even distances. "
        f"For each group and band, the level ERPs ({cases} cases, {len(design.times_ms)} time "
        f"points from {design.times_ms[0]:g} to {design.times_ms[-1]:g} ms) entered a temporal PCA "
        "of the covariance matrix with Kaiser normalisation and unrestricted Varimax rotation "
        f"({rotated} factors; Kayser and Tenke 2003). Components were labelled by latency, "
        f"polarity and topography{', and then edited' * bool(settings.labels)}. Their peak "
        f"amplitudes at {sites}{f' (PN: {pn_sites})' * has_own_sites} were tested with planned "
        f"{' × '.join(factors)} contrasts, with Welch's correction for unequal variances. For "
        "effects of level, the evoked part was first removed from the continuous EEG by regression "
        "on stimuli and responses, and the trend of pseudo-trials, sorted alike at moments not "
        "locked to a stimulus, was subtracted. "
        "The false discovery rate of each contrast was held at "
        f"{settings.alpha:g} across the bands (Benjamini and Hochberg 1995)."
    ) + (len(analysis.groups) > 1) * (
        " Group effects on components had to hold in a joint PCA of all groups as well."
    )


def _span(counts: list[int]) -> str:
    return f"{min(counts)}" if min(counts) == max(counts) else f"{min(counts)} to {max(counts)}"
