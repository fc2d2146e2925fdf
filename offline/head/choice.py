"""The head that an analysis uses."""

from pathlib import Path

from offline.head.freesurfer import freesurfer_head
from offline.head.model import HeadModel
from offline.head.template import template_head


def load_head(subject_folder: Path | None) -> HeadModel:
    """Return a FreeSurfer subject's head, or else the template."""
    return freesurfer_head(subject_folder) if subject_folder else template_head()
