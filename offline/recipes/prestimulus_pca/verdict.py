"""The report's answer: which effects of the prestimulus level survive the controls."""

import numpy as np
from pandas import DataFrame

from offline.cohort.flags import MARK
from offline.cohort.output import Output
from offline.cohort.wording import in_words
from offline.recipes.prestimulus_pca import figures
from offline.recipes.prestimulus_pca.analysis import Analysis
from offline.recipes.prestimulus_pca.effects import LEVEL
from offline.statistics.stating import p_clause
from p3core.signal.bands import PRESTIMULUS_S

_RESPONSE_OVER_S = 0.55  # The paper's own window opens at 600 ms.
_ADVISED_PER_LEVEL = 10
_SHOWN = {
    "measure": "Measure",
    "effect": "Effect",
    "band": "Band",
    "unit": "Unit",
    "estimate": "Controlled, per level",
    "p_fdr": "p, FDR",
    "significant": "Survives",
    "paper_estimate": "Paper's method, per level",
    "paper_p_fdr": "Its p, FDR",
}


def report_verdict(analysis: Analysis, effects: DataFrame, output: Output) -> None:
    output.section("Does the prestimulus state change the response?")
    _warn_of_pace(analysis, output)
    _warn_of_few_trials(analysis, output)
    trends = effects[(effects["effect"] == LEVEL) & effects["p"].notna()]
    p3 = trends[trends["measure"] == "P3"]
    is_flagged = any(flag.where.get("measure") == "P3" for flag in output.flags)
    if p3.empty:
        output.text(
            "Whether the P3 depends on the prestimulus level was not tested: that needs two "
            "participants, and a factor labelled P3 in every group. "
            + (
                "Name one with the setting labels under [prestimulus-pca]."
                if analysis.components.p3.presence.is_found
                else analysis.components.p3.sentence
            )
        )
    for row in p3.to_dict("records"):
        output.text(sentence(row) + f" {MARK}" * is_flagged)
    output.text(
        "These p values are corrected across the bands alone. The paper's method also finds "
        "effects where every trial has the same response. The "
        "controlled result takes the earlier responses out of the window before the band is "
        "measured, and subtracts what the same sorting gives at moments without a stimulus."
    )
    shown = trends[list(_SHOWN)].drop(columns="effect")
    if len(shown):
        output.show(shown, "Linear trends over the levels (contrasts.tsv).", headings=_SHOWN)
    is_found = effects["significant"] | effects["paper_significant"]
    others = effects[(effects["kind"] == "level") & (effects["effect"] != LEVEL) & is_found]
    if len(others):
        with output.folded(f"Interactions with level that either method finds ({len(others)})"):
            output.show(others[list(_SHOWN)], "Corrected across the bands only.", headings=_SHOWN)
    output.figure(
        "controlled-levels",
        figures.level_differences(analysis),
        "The highest minus the lowest levels at the parietal site, averaged over the stimuli: "
        "mean ± 1 standard error over participants.",
    )


def sentence(row: dict) -> str:
    """Say in plain words what became of one linear trend."""
    subject, band = f"The {row['measure']}", f"prestimulus {row['band']}"
    ours, papers = (
        f"{row[f'{prefix}estimate']:+.2f} {row['unit']} per level, "
        + p_clause(row[f"{prefix}p_fdr"])
        for prefix in ("", "paper_")
    )
    if row["significant"]:
        verb = "rises" if row["estimate"] > 0 else "falls"
        if row["paper_significant"]:
            return f"{subject} {verb} with {band}, and the effect survives the controls ({ours})."
        return (
            f"{subject} {verb} with {band} under the controls ({ours}), though not by the paper's "
            f"method ({papers})."
        )
    if row["paper_significant"]:
        return (
            f"{subject} seems to depend on {band} by the paper's method ({papers}), but the "
            f"effect does not survive the controls ({ours})."
        )
    return f"{subject} shows no effect of {band}, with the controls ({ours}) or without."


def _warn_of_few_trials(analysis: Analysis, output: Output) -> None:
    per_level = np.median(analysis.stacked("n_accepted").min(axis=1))
    per_level //= analysis.design.sorting.n_levels
    if per_level < _ADVISED_PER_LEVEL:
        output.warn(
            f"A level holds only about {per_level:.0f} trials of the rarer stimulus, where the "
            "paper had over 20. Take an effect of level as a hint, and its absence as no evidence."
        )


def _warn_of_pace(analysis: Analysis, output: Output) -> None:
    intervals_s = analysis.stacked_controlled("interval_s")
    is_fast = intervals_s < PRESTIMULUS_S + _RESPONSE_OVER_S
    if not is_fast.any():
        return
    fast = [member for member, is_it in zip(analysis.ids, is_fast, strict=True) if is_it]
    usual_ms = 1000 * np.median(intervals_s[is_fast])
    whose = "" if is_fast.all() else f" for {in_words(fast)}"
    output.warn(
        f"Stimuli come too fast for a 500 ms prestimulus window{whose}: a quarter follow the one "
        f"before within {usual_ms:.0f} ms, so the window holds the "
        "previous P3. The controls remove its average, but not its change from trial to trial. "
        "Leave at least 1100 ms between stimuli."
    )
    for member in [""] if is_fast.all() else fast:
        output.flag("The prestimulus window holds the previous stimulus's P3.", member)
