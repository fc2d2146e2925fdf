"""The tables that lie beside a recording in a BIDS dataset."""

import logging
import math
from pathlib import Path

from acquisition.files.companions import sibling
from acquisition.files.samples import MAX_HEADER_BYTES
from acquisition.files.stored import Event, Stored
from p3core.channels import ChannelKind
from p3core.tables import Table, parse_number, read_table
from p3core.tsv import MISSING

logger = logging.getLogger(__name__)

_KINDS: dict[str, ChannelKind | None] = {
    "EEG": None, "REF": None, "EOG": "eog", "HEOG": "eog", "VEOG": "eog", "ECG": "ecg",
    "EMG": "emg", "TRIG": "stim", "": None,
}  # fmt: skip


def apply_sidecars(path: Path, stored: Stored) -> None:
    """Take channel types and bad channels, and the events if the recording itself has none."""
    if not (path.stem.startswith("sub-") and path.stem.endswith("_eeg")):
        return
    stem = path.stem.removesuffix("_eeg")
    if file := sibling(path, f"{stem}_channels.tsv"):
        table = read_table(file, key_columns=["name"], max_bytes=MAX_HEADER_BYTES)
        rows = {row["name"]: row for row in _rows(table, "name", "type", "status")}
        for channel in stored.channels:
            if row := rows.get(channel.label):
                channel.kind = _KINDS.get(row["type"].upper(), "misc") or channel.kind
                channel.is_bad |= row["status"].casefold() == "bad"
    if not stored.events and (file := sibling(path, f"{stem}_events.tsv")):
        table = read_table(file, key_columns=["onset"], max_bytes=MAX_HEADER_BYTES)
        for row in _rows(table, "onset", "duration", "trial_type", "value"):
            onset_s, duration_s = parse_number(row["onset"]), parse_number(row["duration"])
            position = math.nan if onset_s is None else onset_s * stored.sfreq
            code = row["trial_type"] or row["value"] or MISSING
            stored.events.append(Event(position, code, max(duration_s or 0, 0) * stored.sfreq))
        logger.info(f"The events are those of {file.name}.")


def _rows(table: Table, *names: str) -> list[dict[str, str]]:
    columns = {name: table.find_column(name) for name in names}
    return [
        {name: "" if at is None or row[at] == MISSING else row[at] for name, at in columns.items()}
        for row in table.rows
    ]
