"""Voltage units as amplifiers and files spell them."""

import re
import unicodedata

from p3core.errors import P3labError

UV_PER_VOLT = 1e6

_UV_PER_UNIT = {
    **dict.fromkeys(("v", "volt"), 1e6),
    **dict.fromkeys(("mv", "millivolt"), 1e3),
    **dict.fromkeys(("uv", "μv", "muv", "microv", "microvolt", "uvolt", "μvolt", "мкв"), 1.0),
    **dict.fromkeys(("nv", "nanovolt"), 1e-3),
    # mne-lsl writes the power of ten of a volt.
    **{"0": 1e6, "-3": 1e3, "-6": 1.0, "-9": 1e-3},
}


def microvolts_per_unit(unit: str) -> float | None:
    """Return how many µV one `unit` is, or None if it is not a known voltage unit."""
    spelling = unicodedata.normalize("NFKC", unit).casefold().strip(" []()").replace(" ", "")
    return _UV_PER_UNIT.get(spelling.removesuffix("s").replace("micro-", "micro"))


def typed_microvolts(unit: str) -> float:
    """Return how many µV a user's unit is: 'mV', or the size of one count, such as '0.1 uV'."""
    parts = re.fullmatch(r"\s*(\d*[.,]?\d+(?:e-?\d+)?)?\s*(\D+)", unit)
    size = float((parts[1] or "1").replace(",", ".")) if parts else 0
    if not (parts and size and (uv_per_unit := microvolts_per_unit(parts[2]))):
        raise P3labError(
            f"'{unit}' is not a unit. Give V, mV, uV or nV, or one count's size, such as 0.1uV."
        )
    return size * uv_per_unit
