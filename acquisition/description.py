"""What an LSL stream, live or in an XDF file, says about itself."""

from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from p3core.errors import P3labError

BRIDGE_SOURCE = "p3lab-bridge-"
"""How the source_id of a bridge's stream begins."""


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

    @property
    def is_signal(self) -> bool:
        """Whether it carries numbers at a regular rate."""
        return self.value_format != "string" and self.nominal_sfreq > 0

    def is_called(self, name: str) -> bool:
        """Whether a user's `name` means this stream. Namesakes differ in source_id or uid."""
        is_uid = len(name) >= 8 and self.uid.startswith(name)
        return name.strip().casefold() == self.name.casefold() or name == self.source_id or is_uid

    def __str__(self) -> str:
        rate = f"{self.nominal_sfreq:g} Hz" if self.nominal_sfreq else "irregular"
        channels = f"{self.n_channels} channel{'s' * (self.n_channels != 1)}"
        return f"'{self.name}' ({self.type or 'no type'}, {channels}, {rate})"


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
