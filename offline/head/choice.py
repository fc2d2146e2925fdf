"""Which head an analysis uses: the template, or a FreeSurfer subject's."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Annotated

from pydantic import AfterValidator

from offline.head.freesurfer import freesurfer_files, freesurfer_head
from offline.head.model import HeadModel
from offline.head.template import template_head

_PLACEHOLDER = "{participant_id}"


def _full_path(typed: str) -> str:
    typed = typed.strip().replace("\\", "/")
    if typed and not typed.startswith(("/", "~")) and not PureWindowsPath(typed).is_absolute():
        raise ValueError(f"'{typed}' is not a full path. Give the folder from the drive's root on.")
    return typed


HeadFolder = Annotated[str, AfterValidator(_full_path)]


@dataclass(frozen=True)
class HeadChoice:
    """Small enough for a worker, and different whenever the files are, as caches need it."""

    folder: str = ""
    changed_ns: tuple[int, ...] = ()

    def load(self) -> HeadModel:
        return freesurfer_head(Path(self.folder)) if self.folder else template_head()

    def describe(self) -> str:
        origin = "a FreeSurfer anatomy" if self.folder else "the fsaverage template"
        return f"a three-layer boundary-element model of {origin}"


def choose_head(folder: str, participant_id: str = "") -> HeadChoice:
    """An empty `folder` means the template. One with '{participant_id}' differs by participant."""
    if not folder:
        return HeadChoice()
    path = Path(folder.replace(_PLACEHOLDER, participant_id)).expanduser()
    return HeadChoice(str(path), tuple(file.stat().st_mtime_ns for file in freesurfer_files(path)))
