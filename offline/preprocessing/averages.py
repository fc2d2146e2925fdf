"""Files that hold averages: filtered if asked, interpolated, re-referenced and pooled."""

from dataclasses import replace

import numpy as np

from offline.preprocessing.epochs import level
from offline.preprocessing.filters import apply_filters, new_rate
from offline.preprocessing.recording import Grid
from offline.preprocessing.result import Preprocessed
from offline.preprocessing.screening import Screened
from offline.preprocessing.settings import PreprocessingSettings
from offline.preprocessing.trials import TrialList
from p3core.errors import P3labError


def pool_averages(
    listed: TrialList,
    screened: Screened,
    grid: Grid,
    settings: PreprocessingSettings,
) -> Preprocessed:
    """Join the averages of one condition, weighted by their trials."""
    table, plan, recorded = listed.trials, screened.plan, screened.recorded
    if len(screened.unusable):
        raise P3labError(
            "An average has missing values. List its channels in preprocessing.bad_channels."
        )
    stored_uv = recorded.data_uv.reshape(len(recorded.data_uv), len(table), -1).swapaxes(0, 1)
    data_uv = apply_filters(plan.to_eeg @ stored_uv, recorded.layout.sfreq, settings)
    data_uv = level(grid.to_times(data_uv), grid.times_ms, settings)
    if 0 < settings.ceiling_uv < (extreme_uv := np.abs(data_uv).max()):
        raise P3labError(
            f"An average reaches {extreme_uv:.3g} µV, beyond preprocessing.ceiling_uv, and cannot "
            "be EEG. Check reading.unit and preprocessing.baseline_ms."
        )
    averages_uv, counts, unpooled = {}, {}, {}
    for name in listed.conditions:
        rows = table[table["trial_type"] == name]
        averages_uv[name] = np.average(data_uv[rows.index], axis=0, weights=rows["n_averaged"])
        counts[name] = int(rows["n_averaged"].sum())
        if len(rows) > 1:
            unpooled[name] = data_uv[rows.index].astype(np.float32), rows["n_averaged"].to_numpy()
    quality = replace(screened.quality, n_presented=counts, n_accepted=counts)
    eeg = replace(plan.eeg, sfreq=new_rate(recorded.layout.sfreq, settings))
    return Preprocessed(
        eeg, grid.times_ms, averages_uv, quality, listed.contrast, unpooled=unpooled
    )
