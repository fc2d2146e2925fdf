"""Total power, induced power and phase locking, with band scores and cluster tests."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import mne
import numpy as np
import pandas as pd

from offline.cohort import figures
from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.recipe import DataFacts, Departure, Recipe
from offline.recipes._facts import lacking
from offline.recipes.time_frequency.settings import TimeFrequencySettings
from offline.recipes.time_frequency.wavelets import MEASURES, Maps, maps_of
from offline.scoring.cluster_report import Grid, channel_neighbours, report_cluster_tests
from offline.scoring.sites import p3_channel, scored_channels
from p3core.arrays import FloatArray, window_slice
from p3core.errors import P3labError, listing
from p3core.text.report_page import plot_text

_TESTED = {
    "total_percent": "total power",
    "induced_percent": "induced power",
    "ppc": "phase locking",
}

_SHORTEST_WINDOW_MS = 150
_TICKS_HZ = (1.0, 2, 4, 8, 13, 20, 30, 60, 100)


def run(cohort: Cohort, settings: TimeFrequencySettings, output: Output) -> None:
    channels = cohort.channel_indices(settings.channels, "time-frequency.channels")
    channels = list(dict.fromkeys(channels)) or scored_channels(cohort)
    maps = dict(cohort.map(maps_of, settings, channels, label="Wavelets"))
    if len({len(each.times_ms) for each in maps.values()}) > 1:
        raise P3labError("Some files hold recordings and others epochs. Analyse them apart.")
    names = [cohort.channel_names[at] for at in channels]
    output.section("Power and phase locking")
    _draw(cohort, settings, maps, channels, output)
    table = pd.DataFrame(_rows(cohort, settings, maps, names))
    output.table("scores", table, "Each participant's mean in each band and its window.")
    _warn_of_losses(cohort, maps, table, output)
    if settings.bands:
        titles = {
            score: f"The {words} of {{band}} at {{channel}}" for score, words in _TESTED.items()
        }
        output.test_scores(table, titles, by=("band", "channel"))
    if cohort.settings.statistics.n_permutations:
        _test_clusters(cohort, settings, maps, channels, output)
    (low_hz, high_hz), (fewest, most) = settings.frequencies_hz, settings.n_cycles
    output.methods(
        f"Trials at {listing(names)} were convolved with {settings.n_frequencies} Morlet wavelets "
        f"from {low_hz:g} to {high_hz:g} Hz, of {fewest:g} to {most:g} cycles. Points within 2.5 "
        "SDs of a wavelet from the edge of the data were not used. Total power and induced power "
        "(the variance over trials) were expressed as the change from all conditions' mean between "
        f"{settings.baseline_ms[0]:g} and {settings.baseline_ms[1]:g} ms. Phase locking was the "
        "pairwise phase consistency (Vinck et al., 2010), which the number of trials does not bias."
    )


def _rows(
    cohort: Cohort, settings: TimeFrequencySettings, maps: Mapping[str, Maps], names: Sequence[str]
) -> Iterator[dict[str, object]]:
    for each, (name, band) in product(cohort.participants, settings.bands.items()):
        own = maps[each.id]
        inside = own.values[..., settings.is_in(band), window_slice(own.times_ms, band.window_ms)]
        means = inside.mean(axis=(-2, -1))
        for row, column in np.ndindex(means.shape[1:]):
            yield (
                {"participant_id": each.id, "group": each.group, "band": name}
                | {"channel": names[column], "condition": cohort.conditions[row]}
                | {"n_trials": own.n_trials[row]}
                | dict(zip(MEASURES, means[:, row, column], strict=True))
            )


def _warn_of_losses(
    cohort: Cohort, maps: Mapping[str, Maps], table: pd.DataFrame, output: Output
) -> None:
    n_accepted = sum(sum(each.quality.n_accepted.values()) for each in cohort.participants)
    if n_lost := n_accepted - sum(sum(each.n_trials) for each in maps.values()):
        output.text(
            f"{n_lost} of {n_accepted} accepted trials are not used: the wavelets need EEG around "
            "the epoch, and there these trials have an artifact or the task's end."
        )
    if len(table) and (
        empty := [n for n, own in table.groupby("band") if own["total_percent"].isna().all()]
    ):
        output.warn(
            f"Power in {listing(empty)} is not scored, because its wavelets reach past the ends of "
            "the epochs. Use continuous recordings or longer epochs, or fewer n_cycles."
        )


def _test_clusters(
    cohort: Cohort,
    settings: TimeFrequencySettings,
    maps: Mapping[str, Maps],
    channels: Sequence[int],
    output: Output,
) -> None:
    order, touch = channel_neighbours(mne.pick_info(cohort.info, channels))
    steps = np.abs(np.subtract.outer(*[np.arange(settings.n_frequencies)] * 2))
    neighbours = np.kron(touch, steps == 0) | np.kron(np.eye(len(order), dtype=bool), steps == 1)
    rows = [
        f"{cohort.channel_names[channels[at]]} {hz:.3g} Hz"
        for at, hz in product(order, settings.frequencies[::-1])
    ]
    times_ms = next(iter(maps.values())).times_ms
    is_after = times_ms >= cohort.times_ms[0] * (cohort.settings.trials.lock_to == "response")
    grid = Grid(times_ms[is_after], rows, neighbours, "channels, frequencies")
    values = np.array([each.values[:, :, order, ::-1][..., is_after] for each in maps.values()])
    values = np.where(np.isfinite(values).all(axis=0), values, 0)
    values = values.reshape(*values.shape[:3], len(rows), -1)
    for at, words in enumerate(_TESTED.values()):
        if values[:, at].any():
            report_cluster_tests(
                cohort, dict(zip(maps, values[:, at], strict=True)), grid, output, words
            )


def _draw(
    cohort: Cohort,
    settings: TimeFrequencySettings,
    maps: Mapping[str, Maps],
    channels: Sequence[int],
    output: Output,
) -> None:
    shown = channels.index(at) if (at := p3_channel(cohort)) in channels else 0
    means: FloatArray = np.mean([each.values[:, :, shown] for each in maps.values()], axis=0)
    times_ms, conditions = next(iter(maps.values())).times_ms, cohort.conditions
    figure, grid = figures.panels(
        len(_TESTED), len(conditions), height_in=2, width_in=4, sharex=True, sharey=True
    )
    for row, own, (score, words) in zip(grid, means, _TESTED.items(), strict=False):
        limit = np.abs(np.nan_to_num(own)).max() or 1
        for axes, values in zip(row, own, strict=True):
            mesh = axes.pcolormesh(
                times_ms,
                settings.frequencies,
                values,
                cmap="RdBu_r",
                vmin=-limit,
                vmax=limit,
                rasterized=True,
            )
            axes.set(yscale="log", facecolor="0.8")
            axes.minorticks_off()
        low_hz, high_hz = settings.frequencies_hz
        ticks = [hz for hz in _TICKS_HZ if low_hz <= hz <= high_hz] or [low_hz, high_hz]
        row[0].set_yticks(ticks, map("{:g}".format, ticks))
        row[0].set_ylabel("Frequency, Hz", fontsize=9)
        unit = ", % change" if score.endswith("percent") else " (PPC)"
        figure.colorbar(mesh, ax=row, aspect=12).set_label(words.capitalize() + unit, fontsize=9)
    for top, bottom, name in zip(grid[0], grid[-1], conditions, strict=True):
        top.set_title(plot_text(name), fontsize=10)
        bottom.set_xlabel("Time, ms", fontsize=9)
    output.figure(
        "maps",
        figure,
        f"The mean of all participants at {cohort.channel_names[channels[shown]]}. Induced power "
        "is what remains of the total without the ERP. Phase locking is 0 for random phases, and 1 "
        "if all trials have the same. In a grey area, the wavelet reaches past the data.",
    )


def _fit(facts: DataFacts) -> Iterator[Departure]:
    usual, (first_ms, last_ms) = TimeFrequencySettings(), facts.epoch_ms
    reach_ms = usual.reach_ms * (facts.level != "continuous")
    if reach_ms[0] and first_ms > usual.baseline_ms[1] - reach_ms[0]:
        why = "The epochs start too late for a wavelet's baseline, so all of the epoch serves."
        yield Departure("baseline_ms", (round(first_ms), round(last_ms)), why)
    bands = {}
    for name, band in usual.bands.items():
        room_ms = reach_ms[usual.is_in(band)].max()
        start_ms = max(band.window_ms[0], 20 * np.ceil((first_ms + room_ms) / 20))
        end_ms = min(band.window_ms[1], 20 * np.floor((last_ms - room_ms) / 20))
        if end_ms - start_ms >= _SHORTEST_WINDOW_MS:
            bands[name] = {"frequencies_hz": band.frequencies_hz, "window_ms": (start_ms, end_ms)}
    if bands != usual.model_dump()["bands"]:
        yield Departure("bands", bands, "Only here do the wavelets stay within the epochs.")


def _check(settings: TimeFrequencySettings, facts: DataFacts) -> Iterator[str]:
    yield from lacking(settings.channels, "channels", facts)
    if settings.frequencies_hz[1] > facts.sfreq / 2.5:
        yield f"At {facts.sfreq:g} Hz, frequencies_hz must end at {facts.sfreq / 2.5:g} or below."
    first_ms, last_ms = facts.epoch_ms + 1000 / facts.sfreq * np.array([-1, 1])
    for name, band in settings.bands.items():
        if band.window_ms[0] < first_ms or band.window_ms[1] > last_ms:
            yield (
                f"The epochs cover {facts.epoch_ms[0]:.0f} to {facts.epoch_ms[1]:.0f} ms. Set the "
                f"window_ms of the band {name} within that."
            )


RECIPE = Recipe(
    "Total power, induced power and phase locking by Morlet wavelets, with delta, theta and alpha "
    "scores and cluster tests.",
    TimeFrequencySettings,
    run,
    needs=("trials",),
    wants=lambda settings: ("continuous",),
    fit=_fit,
    check=_check,
)
