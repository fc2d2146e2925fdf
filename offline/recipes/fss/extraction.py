"""Each participant's sources, and their scores beside those of single channels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pandas import DataFrame

from offline.cohort.cohort import Cohort
from offline.cohort.output import Output
from offline.cohort.participant import Participant
from offline.cohort.wording import span
from offline.fss.prior import group_maps
from offline.fss.separation import Separator, at_positive_pole
from offline.naming import Naming, Scalp, namings
from offline.recipes._conditions import named_condition, target_condition
from offline.recipes._windows import found_window
from offline.recipes.fss.settings import FssSettings, SourceSettings
from p3core.arrays import FloatArray, window_slice
from p3core.channels import MIDLINE, locate_channel
from p3core.errors import P3labError
from p3core.settings import Interval
from p3core.signal.measures import mean_amplitude, positive_peak, subtract_baseline

FSS = "FSS"
_SHORTEST_BASELINE_MS = 50
_PEAK_MARGIN_MS = 50
_ENOUGH_HZ = 120


@dataclass(frozen=True)
class Plan:
    conditions: dict[str, str]
    """By component: 'P3a', if there is one, and 'P3b'."""
    channels: dict[str, int]
    source: SourceSettings
    contrast: tuple[str, str] | None
    found: tuple[str, ...] = ()
    """The components that stand out from noise, once that is known."""

    def title(self, component: str) -> str:
        """Only what stands out from noise is called by a component's name."""
        return component if component in self.found else f"'{self.conditions[component]}'"

    @property
    def sharers(self) -> list[list[str]]:
        """The components, grouped by the source that is fitted to them."""
        names = list(self.conditions)
        return [names] if self.source.is_shared else [[name] for name in names]

    def compared(self, component: str) -> tuple[str, ...]:
        """Return its condition, and the one that the study subtracts from that."""
        own = self.conditions[component]
        return self.contrast if self.contrast and self.contrast[0] == own else (own,)

    @property
    def signals(self) -> list[str]:
        return [FSS, *self.channels]


@dataclass(frozen=True)
class Component:
    spatial_filter: FloatArray
    """(n_channels,), per µV."""
    pattern_uv: FloatArray
    """(n_channels,)."""
    source_wave: FloatArray
    """(n_times,): the source's average, in its own SDs."""
    waves_uv: FloatArray
    """(n_signals, n_times): the back-projection at its positive pole, then the channels."""
    average_uv: FloatArray
    """(n_channels, n_times)."""
    held_out_uv: FloatArray
    """(n_compared, n_times): the back-projection at the pole, by filters of other trials."""
    held_out_peak_uv: float
    scores: dict[str, float | str]
    """What only FSS has."""

    @property
    def projection_uv(self) -> FloatArray:
        return self.pattern_uv[:, np.newaxis] * self.source_wave


Extracted = Mapping[str, dict[str, Component]]
"""By participant, then by component."""


def make_plan(cohort: Cohort, settings: FssSettings, output: Output) -> Plan:
    p3b = target_condition(cohort, settings.p3b_condition, "fss.p3b_condition")
    p3a = named_condition(cohort, settings.p3a_condition, "distractor", "novel")
    if p3a == p3b and settings.p3a_condition:
        raise P3labError(f"'{p3b}' cannot give both P3a and P3b. Change fss.p3a_condition.")
    conditions = {"P3a": p3a, "P3b": p3b} if p3a and p3a != p3b else {"P3b": p3b}
    if "P3a" not in conditions:
        output.text("There is no P3a here: name the distractors in fss.p3a_condition to get one.")
    names = settings.channels or [
        name for name in MIDLINE if locate_channel(cohort.channel_names, name) is not None
    ]
    indices = cohort.channel_indices(names, "fss.channels")
    return Plan(
        conditions,
        {cohort.channel_names[index]: index for index in indices},
        within_epoch(settings.source, cohort, output),
        cohort.contrast,
    )


def within_epoch(source: SourceSettings, cohort: Cohort, output: Output) -> SourceSettings:
    """Settle an "auto" window, and shorten the baseline to the epoch."""
    typed = namings(source.naming, ("P3a", "P3b"), "fss.source.naming")
    cohort.channel_indices(
        filter(None, (one.channel for one in typed.values())), "fss.source.naming"
    )
    source = source.model_copy(update={"naming": typed})
    if found_ms := found_window(cohort, source.window_ms):
        first_ms, last_ms = source.peak_window_ms
        reach_ms = min(found_ms[1] + _PEAK_MARGIN_MS, cohort.times_ms[-1] // 1)
        peak_window_ms = min(first_ms, found_ms[0]), float(max(last_ms, reach_ms))
        source = source.model_copy(update={"window_ms": found_ms, "peak_window_ms": peak_window_ms})
        output.text(f"FSS's window is that of the cohort's P3, {span(found_ms)}.")
    end_ms, step_ms = cohort.times_ms[-1], 1000 / cohort.info["sfreq"]
    start_ms = max(source.baseline_ms[0], round(cohort.times_ms[0]))
    if start_ms > source.baseline_ms[0] + step_ms:
        if start_ms > source.baseline_ms[1] - _SHORTEST_BASELINE_MS:
            raise P3labError(
                f"FSS needs a baseline, but the epochs start at {start_ms:g} ms. Set "
                f"preprocessing.epoch_ms to [{source.baseline_ms[0]:g}, {end_ms:.0f}]."
            )
        output.warn(
            f"FSS's baseline starts with the epoch at {start_ms:g} ms, not at "
            f"{source.baseline_ms[0]:g} ms. Lengthen preprocessing.epoch_ms to have all of it."
        )
        source = source.model_copy(update={"baseline_ms": (start_ms, source.baseline_ms[1])})
    for name, window_ms in source.windows_ms.items():
        if window_ms[1] > end_ms + step_ms:
            raise P3labError(
                f"fss.source.{name} ends after the epoch, which ends at "
                f"{end_ms:.0f} ms. Change it, or preprocessing.epoch_ms."
            )
    return source


def separator_of(participant: Participant, source: SourceSettings, component: str) -> Separator:
    """The whitening and the kurtosis rest on the accepted trials' own stretches of the task.

    What lies between or after them has passed no artifact rule, and would outweigh the EEG.
    """
    times_ms, data_uv = participant.times_ms, participant.continuous_uv()
    starts = participant.trials()["sample"].to_numpy()
    starts = starts + round(times_ms[0] * participant.layout.sfreq / 1000)
    is_used = np.zeros(data_uv.shape[1], bool)
    for start in starts:
        is_used[start : start + len(times_ms)] = True
    # A fourth power of EEG below 30 Hz has nothing at 120 Hz, so more samples add nothing.
    step = max(int(participant.layout.sfreq / _ENOUGH_HZ), 1)
    scalp = Scalp.of(participant.layout)
    naming = Naming(channel=source.naming.get(component, Naming()).channel, sign="positive")
    return Separator(
        data_uv[:, np.flatnonzero(is_used)[::step]].astype(np.float64),
        window_slice(times_ms, source.window_of(component)),
        window_slice(times_ms, source.baseline_ms),
        source.method,
        source.weight,
        lambda pattern: scalp.pole(pattern, naming).channel,
        source.regularisation,
    )


def priors_of(
    cohort: Cohort,
    conditions: Sequence[str],
    source: SourceSettings,
    component: str,
    part: slice = np.s_[:],
) -> dict[str, FloatArray]:
    """Return each participant's weighted prior, from that part of the others' trials."""
    if not source.group_prior:
        return {}
    windows_ms = source.window_of(component), source.baseline_ms
    means_uv = cohort.map(window_means, conditions, *windows_ms, label="Finding the group's map")
    maps_uv = group_maps(
        [each[part] for each in means_uv.values()],
        [one.person for one in cohort.participants],
        Scalp.of(cohort.participants[0].layout).is_central,
    )
    return dict(zip(means_uv, source.group_prior * maps_uv, strict=True))


def window_means(
    participant: Participant, conditions: Sequence[str], window_ms: Interval, baseline_ms: Interval
) -> FloatArray:
    trials_uv, times_ms = np.concatenate(_trials_uv(participant, conditions)), participant.times_ms
    inside_uv, before_uv = (
        mean_amplitude(trials_uv, times_ms, of) for of in (window_ms, baseline_ms)
    )
    return inside_uv - before_uv


def _trials_uv(participant: Participant, conditions: Sequence[str]) -> list[FloatArray]:
    parts = [participant.epochs_uv(name) for name in conditions]
    if min(map(len, parts)) < 2:
        raise P3labError("FSS needs two accepted trials in each of its conditions.")
    return parts


def extract_all(cohort: Cohort, plan: Plan) -> Extracted:
    priors = {
        names[0]: priors_of(cohort, [plan.conditions[one] for one in names], plan.source, names[0])
        for names in plan.sharers
    }
    return dict(cohort.map(extract_sources, plan, priors, label="Separating sources"))


def extract_sources(
    participant: Participant, plan: Plan, priors: Mapping[str, Mapping[str, FloatArray]]
) -> dict[str, Component]:
    settings, times_ms = plan.source, participant.times_ms
    peak_window = window_slice(times_ms, settings.peak_window_ms)
    components, scalp = {}, Scalp.of(participant.layout)
    averages_uv = subtract_baseline(participant.averages_uv(), times_ms, settings.baseline_ms)
    for names in plan.sharers:
        conditions = [plan.conditions[name] for name in names]
        parts, prior = _trials_uv(participant, conditions), priors[names[0]].get(participant.id)
        separator = separator_of(participant, settings, names[0])
        window = window_slice(times_ms, settings.window_of(names[0]))
        owners = np.repeat(conditions, list(map(len, parts)))
        trials_uv = subtract_baseline(np.concatenate(parts), times_ms, settings.baseline_ms)
        source = separator.fit(trials_uv.mean(axis=0), participant.seed, prior)
        held_out = separator.cross_validate(
            trials_uv, peak_window, settings.n_folds, participant.seed, prior
        )
        unseen_uv = dict(zip(participant.conditions, held_out.weights @ averages_uv, strict=True))
        unseen_uv |= {one: held_out.waves[owners == one].mean(axis=0) for one in conditions}
        for name, condition in zip(names, conditions, strict=True):
            average_uv = trials_uv[owners == condition].mean(axis=0)
            wave, fitted_uv = (
                source.spatial_filter @ average_uv,
                at_positive_pole(source, average_uv),
            )
            left_uv = (average_uv - np.outer(source.pattern, wave))[:, window]
            discrepancy = np.square(left_uv).sum() / np.square(average_uv[:, window]).sum()
            components[name] = Component(
                source.spatial_filter,
                source.pattern,
                wave,
                np.vstack([fitted_uv, average_uv[list(plan.channels.values())]]),
                average_uv,
                np.array([unseen_uv[one] for one in plan.compared(name)]),
                held_out.peaks[owners == condition].mean(),
                {
                    "pole": participant.layout.names[source.pole],
                    "discrepancy_percent": 100 * discrepancy,
                    "contrast": source.contrast,
                    "is_p3_like": scalp.pole(source.pattern, settings.naming.get(name)).is_p3_like,
                    "fitted_peak_uv": fitted_uv[peak_window].max(),
                },
            )
    return components


def _own_scores(component: Component, name: str, plan: Plan, times_ms: FloatArray) -> dict:
    mean_uv = mean_amplitude(component.held_out_uv[0], times_ms, plan.source.window_of(name))
    return {"cv_peak_uv": component.held_out_peak_uv, "cv_mean_uv": mean_uv} | component.scores


def score_table(cohort: Cohort, extracted: Extracted, plan: Plan, people: DataFrame) -> DataFrame:
    """A row per participant, component and signal."""
    times_ms, rows = cohort.times_ms, []
    edges_ms = times_ms[window_slice(times_ms, plan.source.peak_window_ms)][[0, -1]]
    for participant in cohort.participants:
        for name, component in extracted[participant.id].items():
            for signal, wave_uv in zip(plan.signals, component.waves_uv, strict=True):
                peak_uv, latency_ms = positive_peak(wave_uv, times_ms, plan.source.peak_window_ms)
                rows.append(
                    {
                        "participant_id": participant.id,
                        "group": participant.group,
                        "subgroup": people.loc[participant.id, "subgroup"],
                        "component": name,
                        "signal": signal,
                        "n_trials": participant.quality.n_accepted[plan.conditions[name]],
                        "peak_uv": float(peak_uv),
                        "peak_latency_ms": float(latency_ms),
                        "peak_at_edge": latency_ms in edges_ms,
                        "mean_uv": mean_amplitude(wave_uv, times_ms, plan.source.window_of(name)),
                        **(_own_scores(component, name, plan, times_ms) if signal == FSS else {}),
                    }
                )
    return DataFrame(rows)
