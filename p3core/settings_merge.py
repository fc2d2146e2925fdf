"""Which settings hold, of those that a task, a recording and the user bring."""

from collections.abc import Iterable, Mapping
from typing import Any

from p3core import protocol
from p3core.announcement import Announcement
from p3core.channels import channel_key
from p3core.settings import AROUND_RESPONSE, AnalysisSettings, locks_to_response
from p3core.text.settings_file import validate
from p3core.trials.codes import rejoin_codes
from p3core.trials.markers import Marker

# Facts about the set-up and the task, which stay true however a recording is analysed.
_FACTS = (
    *("stimulus_delay_ms", "bad_channels", "response_window_ms", "response_codes"),
    *("after", "before", "log", "log_columns"),
)
_DEFAULTS = AnalysisSettings()


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay the user's settings over earlier ones. New conditions start a new analysis."""
    if "conditions" in changes:
        base = {name: base[name] for name in _FACTS if name in base}
    if "lock_to" in changes and locks_to_response(changes) != locks_to_response(base):
        unsuited = (*AROUND_RESPONSE, "template")
        base = {name: value for name, value in base.items() if name not in unsuited}
    merged = {**base, **changes}
    if "epoch_ms" in changes and "baseline_ms" not in changes and not locks_to_response(merged):
        start_ms, end_ms = merged.get("baseline_ms", _DEFAULTS.baseline_ms)
        if start_ms < changes["epoch_ms"][0] < end_ms:
            merged["baseline_ms"] = (changes["epoch_ms"][0], end_ms)
    for table in ("reject", "goal", "bands_hz"):
        if table in merged:
            merged[table] = {**base.get(table, {}), **changes.get(table, {})}
    return merged


def settings_in_force(
    announcement: Announcement | None, given: Mapping[str, Any], markers: Iterable[Marker]
) -> AnalysisSettings:
    """Combine the task's settings, the user's, and the channels that the operator marked."""
    values = overlay((announcement.analysis if announcement else _DEFAULTS).model_dump(), given)
    values["bands_hz"] = {**_DEFAULTS.bands_hz, **values.get("bands_hz", {})}
    markers = list(markers)
    if any(len(codes) > 1 for codes in given.get("conditions", {}).values()):
        values["conditions"] = rejoin_codes(values["conditions"], {one.code for one in markers})
    bad = {channel_key(name): name for name in values.get("bad_channels", ())}
    for marker in markers:
        if marker.code.startswith(protocol.CHANNEL_BAD):
            name = marker.code.removeprefix(protocol.CHANNEL_BAD)
            bad[channel_key(name)] = name
        elif marker.code.startswith(protocol.CHANNEL_GOOD):
            bad.pop(channel_key(marker.code.removeprefix(protocol.CHANNEL_GOOD)), None)
    return validate(AnalysisSettings, {**values, "bad_channels": tuple(bad.values())}, "")
