"""What every study gets: conventional scores, single trials, tests and reliability."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.design import cells_of
from offline.cohort.flags import MARK
from offline.cohort.output import Output
from offline.cohort.scoring_settings import P3_MEASURE
from offline.cohort.wording import counted, in_words, span
from offline.scoring.cluster_report import report_clusters
from offline.scoring.next_study import report_next_study
from offline.scoring.scores import Rows, Scores, score_participant, scored_trials
from offline.scoring.sites import Site, main_sites, p3_site, scored_channels
from offline.scoring.trial_table import joined_trials, write_trials
from offline.scoring.waves_report import Averages
from offline.scoring.window import SEARCH_MS, FoundScoring, effect_outside
from offline.statistics import stating
from offline.statistics.presence import FEWEST_UNITS, seek_positivity
from offline.statistics.primary import CONVENTIONAL_SCORES
from offline.statistics.scores import EDGE_DOUBT, WORRYING_SHARE_ON_EDGE, split_scores

_MOST_CHANNELS_DRAWN = 3
_MOST_MEASURES_DRAWN = 4
_MOST_SITES_TESTED = 40
_MOST_TRIAL_RATIO = 1.25
_MARGIN_MS = 50


def score_cohort(
    cohort: Cohort, output: Output, is_wanted: Callable[[Site], bool] = lambda _: True
) -> list[Scores]:
    """Score everybody, and have the scores tested. No site's scores depend on another site."""
    main = main_sites(cohort)
    sites = [*(p3_site(cohort, channel) for channel in scored_channels(cohort)), *main[1:]]
    arguments = (cohort.contrast, list(filter(is_wanted, sites)), cohort.settings.scoring)
    scores = list(cohort.map(score_participant, *arguments, label="Scoring").values())
    table = DataFrame([row for each in scores for row in each.by_site])
    for site in filter(is_wanted, list(dict.fromkeys([*main, *sites]))[:_MOST_SITES_TESTED]):
        _hand_over(cohort, table, site, output)
    return scores


def report_scores(cohort: Cohort, output: Output) -> None:
    settings, main = cohort.settings.scoring, main_sites(cohort)
    p3_sites = [p3_site(cohort, channel) for channel in scored_channels(cohort)]
    output.section("Conventional scores")
    _say_window(cohort, main[0], output)
    scores = score_cohort(cohort, output)
    rows = [row for each in scores for row in each.by_site]
    _flag_edges(cohort, rows, main, output)
    drawn = p3_sites[:_MOST_CHANNELS_DRAWN]
    drawn = drawn if main[0] in drawn else [*drawn[:-1], main[0]]
    averages = Averages(cohort, [*drawn, *main[1:]], output)
    averages.write()
    averages.draw_grand("grand-averages", drawn, with_field_power=True)
    averages.draw_maps()
    table = DataFrame(rows)
    p3_table, named_table = (
        table[(table["measure"] == P3_MEASURE) == each] for each in (True, False)
    )
    output.table("scores", p3_table)
    output.show(
        _summary(cohort, p3_table, output).drop(columns="Measure"),
        f"Group means (SD) from {span(settings.window)}; the SME is pooled as a root mean "
        "square. Each participant's scores are in scores.tsv and gfp.tsv.",
    )
    if n_misses := sum(sum(p.quality.n_misses_averaged.values()) for p in cohort.participants):
        output.text(f"The averages hold {counted(n_misses, 'missed trial')} in all (scores.tsv).")
    output.table("gfp", DataFrame([row for each in scores for row in each.field_power]))
    output.methods(_methods(cohort, p3_sites, main[1:], table))
    if peaks := [row for each in scores for row in each.peaks]:
        with output.folded("P3a and P3b as separate peaks"):
            output.table("p3_peaks", DataFrame(peaks), "P3a and P3b as peaks at Fz, Cz and Pz")
        output.methods(
            f"Where Fz, Cz and Pz had two peaks from {span(settings.bifurcation_window_ms)}, "
            "an earlier frontocentral one was the P3a and a later centroparietal one the P3b."
        )
    averages.draw_individuals(main[0])
    if named := main[1:]:
        output.section("Further measures")
        averages.draw_grand("measures", named[:_MOST_MEASURES_DRAWN], with_field_power=False)
        output.table("measures", named_table)
        output.show(_summary(cohort, named_table, output), "Group means (SD) of measures.tsv.")
    trials = {
        each.id: scored_trials(each, main)
        for each in cohort.participants
        if each.quality.level != "averages"
    }
    if trials:
        write_trials(joined_trials(cohort, trials), output)
    report_clusters(cohort, output)
    report_next_study(cohort, trials, main, output)


def _without_a_p3(cohort: Cohort, site: Site) -> list[str]:
    """Return the contrasted conditions whose P3 latency would be that of noise."""
    # With few people, a true peak may not stand out.
    if site.measure != P3_MEASURE or len(cohort.participants) < 2 * FEWEST_UNITS:
        return []
    waves_uv = np.array([each.averages_uv()[:, site.channels] for each in cohort.participants])
    near_ms = site.window_ms[0] - _MARGIN_MS, site.window_ms[1] + _MARGIN_MS
    return [
        name
        for row, name in enumerate(cohort.conditions)
        if name in (cohort.contrast or ())
        and not seek_positivity(waves_uv[:, row], cohort.times_ms, near_ms).is_found
    ]


def _hand_over(cohort: Cohort, table: DataFrame, site: Site, output: Output) -> None:
    """Have a site's scores tested, with what speaks against its peaks and latencies."""
    table = table[(table["measure"] == site.measure) & (table["channel"] == site.label)]
    place = f"at {site.label}, {span(site.window_ms)}"
    titles = {
        score: f"{site.measure} {name} {place}" for score, name in CONVENTIONAL_SCORES.items()
    }
    first = table[table["condition"] == (cohort.contrast or cohort.conditions)[0]]
    is_on_edge = first["is_peak_on_edge"].mean() > WORRYING_SHARE_ON_EDGE
    n_trials = table.groupby("condition")["n_trials"].median()
    is_uneven = n_trials.max() > _MOST_TRIAL_RATIO * n_trials.min()
    has_averages = any(each.quality.level == "averages" for each in cohort.participants)
    peakless = _without_a_p3(cohort, site)
    for scores in split_scores(table, titles, ("measure", "channel"), "condition"):
        if scores.score == "mean_amplitude_uv":  # The difference wave's mean is the contrast.
            scores = replace(scores, values=scores.values[list(cohort.conditions)])
        elif has_averages:
            doubt = "The averages hold unequal numbers of trials, and noise biases this score."
            scores = replace(scores, matched=None, contrast_doubt=doubt * bool(is_uneven))
        if "latency" in scores.score and peakless and not scores.contrast_doubt:
            doubt = (
                f"No P3 stands out in {in_words(peakless)}, so the latency there is that of noise."
            )
            scores = replace(scores, contrast_doubt=doubt)
        if scores.score.startswith("peak") and is_on_edge:
            scores = replace(scores, doubt=EDGE_DOUBT)
        output.scores.append(scores)


def _say_window(cohort: Cohort, site: Site, output: Output) -> None:
    settings = cohort.settings.scoring
    if outside_ms := effect_outside(cohort):
        output.warn(
            f"Most of the difference between the conditions at {site.label} lies outside the "
            f"window of {span(settings.window)}: it is largest from {span(outside_ms)}. The scores "
            "may miss the P3, so a test without a result is no evidence that there is none. "
            + ("Check" if isinstance(settings, FoundScoring) else 'Consider "auto" for')
            + " scoring.window_ms."
        )
    if not isinstance(settings, FoundScoring):
        return
    if settings.peak_ms is None:
        output.warn(
            f"The grand average has no positive peak at {site.label} from "
            f"{span(SEARCH_MS)}, so the window stays at {span(settings.window)}. "
            "Check preprocessing.reference, or set scoring.window_ms."
        )
        return
    sentence = (
        f"The window, {span(settings.window)}, lies around the peak ({settings.peak_ms:.0f} ms) "
        f"of {settings.origin} at {site.label}. It was found without regard to differences between "
        "groups or sessions."
    )
    output.text(sentence)
    output.methods(sentence)


def _flag_edges(cohort: Cohort, rows: Rows, sites: Sequence[Site], output: Output) -> None:
    """Standards seldom have a peak, so only the waves that should have one are flagged."""
    expected = (cohort.contrast or cohort.conditions)[0], " minus ".join(cohort.contrast or ())
    for site in sites:
        where = {"measure": site.measure, "channel": site.label}
        own = [row for row in rows if where.items() <= row.items() and row["condition"] in expected]
        sizes_uv = site.sign * DataFrame(own).groupby("condition")["peak_amplitude_uv"].median()
        # An N1 is not in the difference wave, and an MMN may be nowhere else.
        waves = sizes_uv.index[sizes_uv >= sizes_uv.max() - abs(sizes_uv.max()) / 2]
        own = [row for row in own if row["condition"] in waves]
        on_edge = [row for row in own if row["is_peak_on_edge"]]
        reason = f"The {site.measure} peak lies on the window's edge, so it is no true peak."
        for row in on_edge:
            output.flag(reason, row["participant_id"], condition=row["condition"], **where)
        if len(on_edge) > WORRYING_SHARE_ON_EDGE * len(own):
            remedy = (
                'Widen scoring.window_ms, or set it to "auto".'
                if site.measure == P3_MEASURE
                and not isinstance(cohort.settings.scoring, FoundScoring)
                else "Prefer mean amplitudes, or widen its window_ms."
            )
            output.warn(
                f"{len(on_edge)} of {len(own)} {site.measure} peaks at {site.label} lie on an edge "
                f"of {span(site.window_ms)}. {remedy}"
            )


def _summary(cohort: Cohort, scores: DataFrame, output: Output) -> DataFrame:
    """A group that holds a flagged participant is marked."""
    cell_of: dict[str, str] = {}
    for cell, members in cells_of(cohort).items():
        label = cell + f" {MARK}" * any(output.is_flagged(each.id) for each in members)
        cell_of |= {each.id: label for each in members}
    scores = scores.assign(group=scores["participant_id"].map(cell_of))
    keys = ["measure", "group", "condition", "channel"]
    columns = {name: scores[name].to_numpy() for name in scores}
    rows = [
        {
            **dict(zip(("Measure", "Group", "Wave", "Channel"), key, strict=True)),
            "Mean, µV": stating.mean_and_sd(columns["mean_amplitude_uv"][at], 2),
            "SME, µV": np.sqrt(scores["sme_uv"].iloc[at].pow(2).mean()),
            "Peak, µV": stating.mean_and_sd(columns["peak_amplitude_uv"][at], 2),
            "Peak latency, ms": stating.mean_and_sd(columns["peak_latency_ms"][at], 0),
            "Area latency, ms": stating.mean_and_sd(columns["area_latency_ms"][at], 0),
            "Peaks on an edge": f"{columns['is_peak_on_edge'][at].sum()} of {len(at)}",
        }
        for key, at in sorted(scores.groupby(keys).indices.items(), key=lambda item: item[1][0])
    ]
    return DataFrame(rows)


def _methods(
    cohort: Cohort, p3_sites: Sequence[Site], named: Sequence[Site], scores: DataFrame
) -> str:
    settings = cohort.settings.scoring
    text = (
        f"The P3 was scored at {in_words(site.label for site in p3_sites)} from "
        f"{span(settings.window)} by its mean amplitude, its highest value and that value's "
        f"latency, and the latency of {100 * settings.area_fraction:g} % of the positive area."
    )
    for site in named:
        text += (
            f" {site.measure} ({'positive' if site.sign > 0 else 'negative'}) was scored likewise "
            f"from {span(site.window_ms)}, in the mean of {site.label}."
        )
    if scores["sme_uv"].notna().any():
        bootstrap = f", from {settings.n_bootstraps} bootstrap samples for peaks and latencies"
        text += " Data quality is given as the standardized measurement error (Luck et al., 2021)"
        text += bootstrap * bool(settings.n_bootstraps) + "."
    return text
