"""Names that a study's files and recipes go by. Importing this loads no analysis."""

from collections.abc import Iterable
from pathlib import Path

from offline.cohort.paths import locate
from p3core.text.settings_file import read_toml
from p3core.text.text_files import safe_name

STUDY_FILE = "study.toml"
REPORT_FILE = "report.html"
ROBUSTNESS_PAGE = "robustness.html"
RESULTS_MARK = ".p3lab-results"
"""A file by which a study's output folder is known."""

RECIPE_SUMMARIES = {
    "none": "Cleaning, conventional scores and their tests, which every other recipe includes",
    "prestimulus-pca": "ERP components and RT by level of prestimulus delta and theta",
    "csd-pca": "Temporal and spatial PCA of ERPs and their current source density",
    "group-ica": "Group ICA of single trials, with eLORETA images",
    "fss": "Functional source separation of P3a and P3b",
    "dipoles": "P3a and P3b from rotating dipoles",
    "single-trials": "Mixed models, overlap correction and latency jitter",
    "compare": "The methods' estimates side by side",
}


def study_file(path: Path) -> Path:
    """A folder stands for the study.toml in it."""
    return (path / STUDY_FILE if path.is_dir() else path).absolute()


def report_path(study: Path) -> Path:
    """Return where a study's report is, once it has run."""
    path = study_file(study)
    values = read_toml(path, newest_format=1)
    typed = next((values[key] for key in values if key.strip().casefold() == "output"), "results")
    return locate(path.parent, str(typed)) / REPORT_FILE


def file_stems(participant_ids: Iterable[str]) -> dict[str, str]:
    """Give each participant a name for their files that differs from all others on any system."""
    stems: dict[str, str] = {}
    used: set[str] = set()
    for number, participant_id in enumerate(participant_ids, 1):
        name = safe_name(participant_id)
        name = f"{name}-row{number}" if not name or name.casefold() in used else name
        used.add(name.casefold())
        stems[participant_id] = name
    return stems
