"""Files that hold epochs or averages, and the settings that they can take."""

from collections.abc import Callable, Collection, Iterator, Sequence

import mne
import numpy as np
from pandas import DataFrame
from scipy.interpolate import CubicSpline

from offline.preprocessing.filters import butterworth, new_rate
from offline.preprocessing.recording import Grid, Opened, Signal, Source, bridge_missing, getter
from offline.preprocessing.settings import FILTER_KEYS, PreprocessingSettings, TrialSettings
from offline.preprocessing.sharing import fill_once
from p3core.arrays import FloatArray, IntArray, epoch_offsets
from p3core.channels import Layout
from p3core.errors import P3labError
from p3core.trials.conditions import Conditions
from p3core.units import UV_PER_VOLT

# A file was filtered and cleaned when it was cut. These are done again only where a user asks.
_ONLY_IF_TYPED = {
    "continuous": (),
    "epochs": ("highpass_hz",),
    "averages": (*(key for key in FILTER_KEYS if "hz" in key), "detrend_ms", "find_bad_channels"),
}
_NEED_TRIALS = ("reject_by_channel", "autoreject", "veog", "heog", "reog", "band_channels")
_NEED_PRESSES = ("respond_to", "response_codes", "response_window_ms", "rt_within_sd")


def settings_for(
    level: str, settings: PreprocessingSettings, typed: Collection[str]
) -> tuple[PreprocessingSettings, tuple[str, ...]]:
    """Turn off the defaults that are meant for continuous files, and name them."""
    skipped = [key for key in _ONLY_IF_TYPED[level] if key not in typed and getattr(settings, key)]
    return settings.model_copy(update=dict.fromkeys(skipped, 0)), tuple(skipped)


def refusals(
    files: Sequence[Opened],
    settings: PreprocessingSettings,
    trial_settings: TrialSettings,
    typed: Collection[str],
) -> Iterator[str]:
    """Name each setting that the user typed, and that these files cannot take."""
    level, unfit = files[0].level, []
    if level == "averages":
        rules = settings.reject
        limits_uv = (rules.amplitude_uv, rules.step_uv, rules.peak_to_peak_uv, rules.flat_uv)
        unfit += [key for key in _NEED_TRIALS if getattr(settings, key)]
        unfit += ["ocular"] * (settings.ocular != "none")
        # Turning one rule off is no request for the others.
        is_asked = any(limits_uv) and 0 not in (getattr(rules, k) for k in rules.model_fields_set)
        unfit += ["reject"] * is_asked + ["absurd_uv"] * bool(settings.absurd_uv)
    elif level == "epochs":
        unfit += ["ocular"] * (settings.ocular == "raaa")
    for key in (key for key in unfit if key in typed):
        yield (
            f"{files[0].name} holds {level}, to which preprocessing.{key} cannot be applied. "
            "Remove that setting, or give the recordings that they were made from."
        )
    if level != "continuous":
        unfit = [key for key in ("after", "before", "log") if getattr(trial_settings, key)]
        unfit += ["lock_to"] * (trial_settings.lock_to == "response")
        needs = [f"trials.{key}" for key in unfit]
        needs += [
            term.text
            for term in Conditions(trial_settings.conditions).terms
            if term.inner and not _has_column(files[0], term.name)
        ]
        for need in needs:
            yield (
                f"{files[0].name} holds {level}, but {need} needs all markers in their order. "
                "Remove it, or give the recordings that they were made from."
            )
    if level != "continuous" and not any(_has_column(file, "response_time") for file in files):
        for key in (key for key in _NEED_PRESSES if key in typed and getattr(trial_settings, key)):
            yield (
                f"{files[0].name} holds {level} without response times, so trials.{key} cannot "
                "be applied. Remove that setting, or give the recordings that they were made from."
            )


def stored_times_ms(files: Sequence[Opened], trial_settings: TrialSettings) -> FloatArray:
    parts = [f.content if isinstance(f.content, list) else [f.content] for f in files]
    times, *others = (each.times for part in parts for each in part)
    if any(len(other) != len(times) or abs(other[0] - times[0]) > 1e-6 for other in others):
        raise P3labError("The participant's files cover different times. Export them alike.")
    return times * 1000 - (trial_settings.stimulus_delay_ms or 0)


def read_segments(
    files: Sequence[Opened], layout: Layout, trials: DataFrame, grid: Grid
) -> tuple[Source, FloatArray]:
    """Lay the trials' epochs or averages end to end; also return each one's position."""
    n_times = grid.whole[1] - grid.whole[0] + 1
    indices = trials["at"].astype(int).tolist()
    data_uv = np.empty((len(layout.channels), len(trials) * n_times), np.float32)
    starts = np.arange(len(trials)) * n_times
    step = ("read", *layout.names, *indices)
    recorded = Signal(layout, data_uv, np.column_stack([starts, starts + n_times]), history=(step,))

    def read() -> dict[int, IntArray]:
        parts: list[FloatArray] = []
        for file in files:
            get_data, held = getter(file, layout), file.content
            parts += list(map(get_data, held) if isinstance(held, list) else get_data(held))
        with np.errstate(over="ignore"):
            for start, index in zip(starts, indices, strict=True):
                data_uv[:, start : start + n_times] = parts[index] * UV_PER_VOLT
        return bridge_missing(recorded)

    missing = fill_once(recorded.history, data_uv, read)
    marked = recorded.spans[trials["reason"] != ""].astype(np.float64)
    source = Source(recorded, np.zeros(len(data_uv)), missing, grid, marked)
    return source, (starts - grid.whole[0]).astype(np.float64)


def make_grid(
    old_ms: FloatArray, old_sfreq: float, settings: PreprocessingSettings, notes: list[str]
) -> Grid:
    """Return the part of epoch_ms that the files cover, and how to bring data to it."""
    sfreq = new_rate(old_sfreq, settings)
    first, last = epoch_offsets(settings.epoch_ms, sfreq)
    wanted_ms = np.arange(first, last + 1) * 1000 / sfreq
    times_ms = wanted_ms[(wanted_ms > old_ms[0] - 1e-3) & (wanted_ms < old_ms[-1] + 1e-3)]
    covered = f"The files cover {old_ms[0]:.0f} to {old_ms[-1]:.0f} ms"
    if len(times_ms) < 3:
        raise P3labError(f"{covered}. Set preprocessing.epoch_ms within that.")
    if settings.baseline_ms and settings.baseline_ms[0] < times_ms[0] - 2000 / sfreq:
        raise P3labError(f"{covered}. Set preprocessing.baseline_ms within that, or to [].")
    if len(times_ms) < len(wanted_ms) - 2:
        notes.append(f"{covered}, which is less than preprocessing.epoch_ms.")
    zero, start, end = (int(np.abs(old_ms - at).argmin()) for at in (0, *times_ms[[0, -1]]))
    whole, used = (-zero, len(old_ms) - 1 - zero), (start - zero, end - zero)
    return Grid(whole, used, times_ms, _regridding(old_ms, old_sfreq, times_ms, sfreq))


def _regridding(
    old_ms: FloatArray, old_sfreq: float, times_ms: FloatArray, sfreq: float
) -> Callable[[FloatArray], FloatArray]:
    def to_times(data_uv: FloatArray) -> FloatArray:
        if sfreq < old_sfreq:
            data_uv = butterworth(data_uv, old_sfreq, "lowpass", 0.4 * sfreq, 96)
        start = int(np.abs(old_ms - times_ms[0]).argmin())
        if sfreq == old_sfreq and abs(old_ms[start] - times_ms[0]) < 1e-3:
            return data_uv[..., start : start + len(times_ms)]
        return CubicSpline(old_ms, data_uv, axis=-1)(times_ms)

    return to_times


def _has_column(file: Opened, name: str) -> bool:
    metadata = file.content.metadata if isinstance(file.content, mne.BaseEpochs) else None
    return metadata is not None and name in metadata
