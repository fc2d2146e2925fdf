"""The JSON files in which runs and visits keep their state."""

import os
import time
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from p3core.text.settings_file import read_json
from p3core.text.text_files import whole_file

Model = TypeVar("Model", bound=BaseModel)

_MOST_BYTES = 20_000_000
_N_TRIES = 20


def load(model: type[Model], path: Path) -> Model:
    damage = (
        "is damaged. Restore it from a backup, or move it away to start afresh; the recordings "
        "are not affected."
    )
    return read_json(model, path, max_bytes=_MOST_BYTES, damage=damage)


def save(state: BaseModel, path: Path) -> None:
    """Neither a crash nor a power cut leaves half a file."""
    for n_left in reversed(range(_N_TRIES)):
        try:
            with whole_file(path) as scratch, scratch.open("w", encoding="utf-8") as file:
                file.write(state.model_dump_json(indent=1) + "\n")
                file.flush()
                os.fsync(file.fileno())
            return
        except PermissionError:  # Windows replaces no file while the app or a scanner reads it.
            if not n_left:
                raise
            time.sleep(0.1)
