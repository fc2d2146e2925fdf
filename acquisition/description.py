"""What an LSL stream, live or in an XDF file, says about itself."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from p3core.errors import P3labError


@dataclass(frozen=True)
class StreamDescription:
    name: str
    type: str
    n_channels: int
    nominal_sfreq: float
    """0 for an irregular stream."""
    value_format: str
    """int8, int16, int32, int64, float32, double64 or string."""
    source_id: str
    uid: str
    hostname: str
    desc: Element = field(compare=False, repr=False)
    """The free-form part; empty if the stream has none."""


def parse_description(xml: str | bytes) -> StreamDescription:
    try:
        info = ElementTree.fromstring(xml)

        def text(tag: str) -> str:
            return (info.findtext(tag) or "").strip()

        desc = info.find("desc")
        return StreamDescription(
            name=text("name"),
            type=text("type"),
            n_channels=int(text("channel_count")),
            nominal_sfreq=float(text("nominal_srate") or 0),
            value_format=text("channel_format"),
            source_id=text("source_id"),
            uid=text("uid"),
            hostname=text("hostname"),
            desc=Element("desc") if desc is None else desc,
        )
    except (ParseError, DefusedXmlException, ValueError) as error:
        raise P3labError(
            f"A stream's description is damaged ({error}). Check the program that sends it."
        ) from None
