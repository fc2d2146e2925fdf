"""Which components are the P3's, and whether it stands out from noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pandas import DataFrame

from offline.head.model import LeadField
from offline.head.probes import average_referenced, precision, radial_fields
from offline.naming import Naming, Scalp
from offline.recipes.group_ica.decomposition import Decomposition, component_name
from offline.statistics.presence import FEWEST_UNITS, Presence, seek_positivity
from offline.statistics.stating import ALPHA
from p3core.arrays import BoolArray, FloatArray, IntArray, window_slice
from p3core.settings import Interval

_MIN_P3_PERCENT = 5
_NEAR_MS = 60
_PROBED_SITES = ["Fz", "Cz", "CPz", "Pz", "POz"]


@dataclass(frozen=True)
class Search:
    times_ms: FloatArray
    window_ms: Interval
    scalp: Scalp
    pooling: FloatArray
    """(n_people, n_participants): averages each person's sessions."""
    field: tuple[list[int], LeadField] | None
    """The placed channels, if they are enough for a head model."""
    typed: Mapping[str, Naming]


@dataclass(frozen=True)
class Verdict:
    table: DataFrame
    """A row per component."""
    peaks: IntArray
    """Each component's, as a sample."""
    presence: Presence
    amplitude_uv: float
    """Of all P3-like components together, at the peak of the largest; NaN without any."""
    latency_ms: float
    whole_uv: float
    """The whole grand average, at that place and time."""


def judge(result: Decomposition, search: Search) -> Verdict:
    """Describe each component by its grand average."""
    times_ms, ica, scalp = search.times_ms, result.ica, search.scalp
    window, after = (window_slice(times_ms, each) for each in (search.window_ms, (0, times_ms[-1])))
    whole_uv = result.rare_uv().mean(axis=0)
    grands_uv = np.einsum("ck,kt->kct", ica.patterns.mean(axis=0), result.group_courses[0])
    peaks = after.start + np.linalg.norm(grands_uv[..., after], axis=1).argmax(axis=1)
    presence, stands_out = _presence(result, search, times_ms[peaks])
    rows = []
    for index, (rare_uv, peak) in enumerate(zip(grands_uv, peaks, strict=True)):
        naming = search.typed.get(component_name(index), Naming())
        channel, is_positive = scalp.pole(rare_uv[:, peak], naming)
        left_uv = (whole_uv - rare_uv)[:, window]
        p3_percent = 100 * (1 - (left_uv**2).sum() / (whole_uv[:, window] ** 2).sum())
        is_p3_like = window.start <= peak < window.stop and p3_percent >= _MIN_P3_PERCENT
        is_p3_like &= stands_out[index] or presence.n_units < FEWEST_UNITS
        rows.append(
            {
                "component": component_name(index),
                "variance_percent": ica.variance_percent[index],
                "p3_percent": p3_percent,
                "iq": ica.stability[index],
                "cluster_size": result.cluster_sizes[index],
                "peak_ms": times_ms[peak],
                "channel": scalp.names[channel],
                "peak_uv": rare_uv[channel, peak],
                "is_p3_like": is_positive and (is_p3_like or naming.sign == "positive"),
            }
        )
    table = DataFrame(rows)
    named = table[table["is_p3_like"] & stands_out]
    if named.empty:
        if presence.is_found:  # What stands out is not shaped like a P3.
            presence = replace(presence, p_values=np.ones_like(presence.p_values))
        return Verdict(table, peaks, presence, np.nan, np.nan, np.nan)
    largest = int(named["p3_percent"].idxmax())
    at = scalp.names.index(rows[largest]["channel"]), peaks[largest]
    amplitude_uv = grands_uv[named.index].sum(axis=0)[at]
    return Verdict(table, peaks, presence, amplitude_uv, times_ms[at[1]], whole_uv[at])


def _presence(
    result: Decomposition, search: Search, peaks_ms: FloatArray
) -> tuple[Presence, BoolArray]:
    """Return the test of the P3, and whether each component's positivity stands out.

    Reversing a person's sign reverses their back-projections from single trials and changes nothing
    else, so those can be tested. Components of the grand average follow its noise, and would pass
    too often. They count if fixed filters find a positivity at about the time of their peak.
    """

    def sought(waves: FloatArray) -> Presence:
        people = search.pooling @ waves.reshape(len(waves), -1)
        return seek_positivity(
            people.reshape(len(people), -1, waves.shape[-1]), search.times_ms, search.window_ms
        )

    if result.noises_uv2 is None:
        central_uv = result.ica.patterns[:, search.scalp.is_central].mT
        presence = sought(central_uv[..., np.newaxis] * result.courses[:, 0, :, np.newaxis])
        return presence, presence.p_values.reshape(len(peaks_ms), -1).min(axis=1) <= ALPHA
    if search.field:
        picks, field = search.field
        noises = average_referenced(result.noises_uv2[:, picks][:, :, picks])
        filters = radial_fields(field, _PROBED_SITES) @ precision(noises)
        presence = sought(filters @ result.rare_uv()[:, picks])
    else:
        presence = sought(result.rare_uv()[:, search.scalp.is_central])
    found_ms = presence.latencies_ms[presence.p_values <= ALPHA]
    gaps_ms = np.abs(peaks_ms[:, np.newaxis] - found_ms).min(axis=1, initial=np.inf)
    return presence, gaps_ms <= _NEAR_MS
