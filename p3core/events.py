"""Markers, and the rule by which a typed code matches one."""

import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

_PREFIX = re.compile(r"^mk\d+=|^(?:stimulus|response|comment)/")
_NUMBER = re.compile(r"(?:s\s*)?([+-]?\d+)(?:\.0*)?")
_RESPONSE_NUMBER = re.compile(r"r\s*(\d+)")
_JSON_CODE_FIELDS = ("trial_type", "code", "marker", "event", "label", "value", "name", "type")
_USUAL_RESPONSE = re.compile(r"r\d+|rt|resp|response(?:/.*)?")


@dataclass(frozen=True)
class Marker:
    """An event in a recording."""

    code: str
    time_s: float
    """Seconds since the first sample, gaps included. Response times come from this."""
    position: float | None
    """Fractional index among the recorded samples; None if no EEG was recorded then."""
    source: str = ""


@lru_cache(maxsize=4096)
def code_key(code: str) -> str:
    """Return what all spellings of one code share.

    '1', '1.0', 'S  1', 'Stimulus/S  1', 'mk7=S  1' and '{"code": 1}' give '1'; the response
    'R  1' gives 'r1'. Letter case and outer spaces do not count.
    """
    text = unicodedata.normalize("NFC", _code_in_json(code.strip())).strip().casefold()
    is_response = text.startswith("response/")
    text = _PREFIX.sub("", text).strip()
    if number := _RESPONSE_NUMBER.fullmatch(text):
        return f"r{number[1].lstrip('0') or 0}"
    if len(text) < 32 and (number := _NUMBER.fullmatch(text)):
        return f"{'r' if is_response else ''}{int(number[1])}"
    return f"response/{text}" if is_response else text


def _code_in_json(text: str) -> str:
    if not text.startswith("{"):
        return text
    try:
        fields = {name.casefold(): value for name, value in json.loads(text).items()}
    except (ValueError, RecursionError):
        return text
    return next((str(fields[name]) for name in _JSON_CODE_FIELDS if name in fields), text)


def conditions_by_key(conditions: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """Turn {condition: codes} into {code key: condition}."""
    return {code_key(code): name for name, codes in conditions.items() for code in codes}


def is_response(code: str, response_codes: Sequence[str] = ()) -> bool:
    """Whether a marker is a button press: one of `response_codes`, or else a usual spelling."""
    key = code_key(code)
    if response_codes:
        return any(key == code_key(wanted) for wanted in response_codes)
    return _USUAL_RESPONSE.fullmatch(key) is not None
