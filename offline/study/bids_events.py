"""A BIDS recording's events.tsv, which outranks the markers inside the recording."""

from dataclasses import replace
from pathlib import Path

from offline.preprocessing.recording import Opened
from offline.study.participants_table import MISSING_CELLS
from p3core import protocol
from p3core.errors import P3labError
from p3core.events import Marker, code_key, is_response
from p3core.tables import parse_number, read_table

_MAX_BYTES = 50_000_000


def with_bids_events(file: Opened, path: Path) -> Opened:
    """Make markers of an event's `trial_type` and of its `value`, so that either can be typed."""
    events = path.with_name(f"{path.stem.removesuffix('_eeg')}_events.tsv")
    if not (file.level == "continuous" and path.stem.endswith("_eeg") and events.is_file()):
        return file
    table = read_table(events, key_columns=["onset"], max_bytes=_MAX_BYTES)
    columns = [
        table.find_column(name) for name in ("onset", "trial_type", "value", "response_time")
    ]
    # Where names are codes already, as 'Stimulus/S  2' is, values are mere running numbers.
    is_coded = (at := columns[1]) is not None and any(
        code_key(row[at]).isdigit() for row in table.rows
    )
    timed: list[tuple[float, str]] = []
    presses: list[tuple[float, str]] = []
    for number, row in zip(table.line_numbers, table.rows, strict=True):
        onset, name, value, delay = ("" if at is None else row[at] for at in columns)
        if (onset_s := parse_number(onset)) is None:
            if onset.casefold() in MISSING_CELLS:
                continue
            raise P3labError(f"Line {number} of {events} has the onset '{onset}'. Give seconds.")
        codes = [name] if is_coded else [name, value]
        timed += [(onset_s, code) for code in codes if code.casefold() not in MISSING_CELLS]
        if (delay_s := parse_number(delay)) is not None:
            presses.append((onset_s + delay_s, protocol.RESPONSE))
    if not any(is_response(code) for _, code in timed):
        timed += presses
    markers = [Marker(code, time_s, time_s * file.info["sfreq"]) for time_s, code in timed]
    return replace(file, markers=markers or file.markers)
