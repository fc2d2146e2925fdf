"""Writing the description of an outgoing LSL stream."""

from collections.abc import Mapping
from typing import Any

from pylsl.info import XMLElement

from p3core.channels import Channel, Layout

MARKERS_SUFFIX = "-markers"
"""An EEG stream NAME has its markers in the stream NAME-markers."""


def describe_layout(layout: Layout) -> dict[str, Any]:
    """Return the channels and the reference of a stream whose values are microvolts."""
    fields: dict[str, Any] = {"channels": {"channel": list(map(describe_channel, layout.channels))}}
    if references := [channel.name for channel in layout.channels if channel.is_reference]:
        fields["reference"] = {"label": references}
    return fields


def describe_channel(channel: Channel) -> dict[str, Any]:
    """Return the usual fields of a channel whose values are microvolts."""
    fields = {"label": channel.name, "type": channel.kind.upper(), "unit": "microvolts"}
    return fields | location(channel)


def location(channel: Channel) -> dict[str, Any]:
    if channel.position_m is None:
        return {}
    position_mm = (f"{1000 * metres:.3f}" for metres in channel.position_m)
    return {"location": dict(zip("XYZ", position_mm, strict=True))}


def fill(element: XMLElement, fields: Mapping[str, Any]) -> None:
    """Write nested fields as XML; a list repeats its tag."""
    for tag, values in fields.items():
        for value in values if isinstance(values, list) else [values]:
            if isinstance(value, Mapping):
                fill(element.append_child(tag), value)
            else:
                element.append_child_value(tag, value)
