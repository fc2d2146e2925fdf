"""What a study's results were made from: versions, settings and the inputs' hashes."""

import glob
import hashlib
import platform
import re
from functools import cache
from importlib import metadata
from pathlib import Path

from p3core.text_files import decode_text
from p3core.version import __version__

PROVENANCE_FILE = "provenance.json"
FORMAT = 1
_LIBRARIES = ("numpy", "scipy", "mne", "pandas", "scikit-learn", "statsmodels", "python-picard")
_LINKED_FILE = re.compile(r"^(?:DataFile|MarkerFile)=(.+)$", re.MULTILINE | re.IGNORECASE)


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"p3lab": __version__, "python": platform.python_version(), **libraries}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def parts_of(recording: Path) -> list[Path]:
    """Return every file that a reader may open for a recording, such as its markers."""
    if recording.is_dir():
        return sorted(path for path in recording.rglob("*") if path.is_file())
    stem = glob.escape(recording.stem)
    patterns = [f"{stem}.*", f"{stem}-[0-9]*.fif"]
    if recording.stem.endswith("_eeg"):
        entities = stem.removesuffix("_eeg")
        patterns += [f"{entities}_{kind}.*" for kind in ("events", "channels")]
        patterns += ["*_electrodes.tsv", "*_coordsystem.json"]
    parts = {recording, *(path for each in patterns for path in recording.parent.glob(each))}
    if recording.suffix.casefold() == ".vhdr":
        with recording.open("rb") as header:
            linked = _LINKED_FILE.findall(decode_text(header.read(100_000)))
        parts |= {recording.parent / name.strip() for name in linked}
    return sorted(path for path in parts if path.is_file())
