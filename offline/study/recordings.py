"""The recordings in a folder, and what their names say of task and session."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from offline.cohort.participants_table import file_stem, id_key, label_key
from offline.cohort.paths import folded, in_order
from offline.study.names import RESULTS_MARK
from p3core.assumptions import Assumption
from p3core.errors import P3labError, listing, suggest
from p3core.run_parts import RECORDING_FILE, REHEARSAL_FOLDER, is_later_part

STEP = "Finding files"
POOL = "pool"
_SKIPPED_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli", "__macosx", REHEARSAL_FOLDER)
_MAX_FILES = 500_000
_LAST_RESORTS = (".erp", ".csv")


class ChoiceNeededError(P3labError):
    """The folder holds several tasks or sessions, and the study does not say which it means."""

    def __init__(self, message: str, setting: str, labels: Sequence[str]) -> None:
        super().__init__(message)
        self.setting, self.labels = setting, labels


def find_recordings(folder: Path, suffixes: Collection[str]) -> list[Path]:
    found: list[Path] = []
    n_seen = 0
    for parent, folders, files in os.walk(folder):
        if (n_seen := n_seen + len(files) + len(folders)) > _MAX_FILES:
            raise P3labError(
                f"{folder} holds over {_MAX_FILES} files. Set data to the study's own."
            )
        if RESULTS_MARK in files:
            folders.clear()
            continue
        found += [Path(parent, name) for name in (*files, *folders) if is_recording(name, suffixes)]
        # BIDS keeps a participant's other kinds of data, such as MEG, beside the folder eeg.
        if "eeg" in folders and Path(parent).name.startswith(("sub-", "ses-")):
            folders[:] = ["eeg"]
        folders[:] = [name for name in folders if _is_searched(name, suffixes)]
    return main_files(found)


def is_recording(name: str, suffixes: Collection[str]) -> bool:
    name = folded(name)
    return name.endswith(tuple(suffixes)) and not name.startswith((".", "~$", "participants."))


def _is_searched(folder_name: str, suffixes: Collection[str]) -> bool:
    is_skipped = folder_name.startswith(".") or folder_name.casefold() in _SKIPPED_FOLDERS
    is_skipped = is_skipped or folder_name.startswith("cap-check_run-")
    return not (is_skipped or is_recording(folder_name, suffixes))


def main_files(paths: Sequence[Path]) -> list[Path]:
    """Beside other recordings, a CSV file is taken for a log, and an ERPset for their result."""
    signals = [path for path in paths if path.suffix.casefold() not in _LAST_RESORTS]
    signals = signals or [path for path in paths if path.suffix.casefold() == ".erp"]
    return in_order(filter(_is_main_file, signals or paths))


def _is_main_file(path: Path) -> bool:
    """False for a recording's further parts, and for the averages that a session made of it."""
    if path.name != RECORDING_FILE and path.with_name(RECORDING_FILE).exists():
        return False
    if is_later_part(path):
        return False
    if split := re.fullmatch(r"(.+)-\d+(\.fif)", path.name):
        return not path.with_name("".join(split.groups())).exists()
    return not re.search(r"_split-0*(?:[2-9]|[1-9]\d+)_", path.name)


def is_calibration(path: Path, folder: Path) -> bool:
    name = entity(path, folder, "task") or path.name
    return "eogcalibration" in re.sub(r"[\W_]", "", name.casefold())


def entity(path: Path, folder: Path, key: str) -> str:
    """Return a BIDS-style label, such as '01' for 'sub', from a file's name or folders."""
    inside = path.relative_to(folder) if path.is_relative_to(folder) else Path(path.name)
    match = re.search(rf"(?:^|[/_]){key}-([^/_.]+)", inside.as_posix(), re.IGNORECASE)
    return match[1] if match else ""


def choose(labels: Collection[str], wanted: Sequence[str], setting: str, folder: Path) -> list[str]:
    """Return the tasks or sessions to analyse, in order; none if there is nothing to choose."""
    found = in_order(map(Path, set(labels) - {""}))
    known = {label_key(each.name): each.name for each in found}
    if not wanted:
        # A rest has no trials, so beside one task it leaves no doubt.
        meant = [label for key, label in known.items() if not key.startswith("rest")]
        meant = meant if setting == "task" and meant else list(known.values())
        if len(meant) > 1:
            every = ', or set it to "all" to compare them' * (setting == "session")
            raise ChoiceNeededError(
                f"{folder} holds several {setting}s: {listing(meant)}. Choose one with the "
                f"setting {setting}{every}.",
                setting,
                meant,
            )
        return meant if len(known) > 1 else []
    if setting == "session" and [each.casefold() for each in wanted] == ["all"]:
        return list(known.values())
    for typed in wanted:
        if label_key(typed) not in known:
            remedy = f'No file or folder is named for one, so set {setting} = "".'
            remedy = suggest(typed, known.values()) if known else remedy
            raise P3labError(f"{folder} holds no {setting} '{typed}'. {remedy}")
    return list(dict.fromkeys(known[label_key(typed)] for typed in wanted))


def choose_labels(
    key: str, groups: Sequence[Sequence[Path]], typed: Sequence[str], folder: Path
) -> tuple[set[Path], list[str]]:
    """Return the files that a BIDS entity leaves unused, and its labels if the study must choose.

    The files of each group would be pooled. Unasked, each keeps the commonest of its labels.
    """
    labels = {path: entity(path, folder, key) for group in groups for path in group}
    known = {label_key(label): label for label in labels.values()}
    if [each.casefold() for each in typed] == [POOL] and POOL not in known:
        return set(), []
    if typed:
        if absent := [each for each in typed if label_key(each) not in known]:
            raise P3labError(
                f"{folder} holds no {key}-{absent[0]} for entities. "
                f"{suggest(absent[0], sorted(known.values()))}"
            )
        wanted = set(map(label_key, typed))
        return {path for path, label in labels.items() if label_key(label) not in wanted}, []
    held = [{label_key(labels[path]) for path in group} for group in groups]
    if all(len(own) < 2 for own in held):
        return set(), []
    ranked = sorted(known, key=lambda label: (-sum(label in own for own in held), label))
    unused = {
        path
        for group, own in zip(groups, held, strict=True)
        for path in group
        if label_key(labels[path]) != min(own, key=ranked.index)
    }
    return unused, [known[label] for label in ranked]


def not_pooled(key: str, labels: Sequence[str]) -> Assumption:
    first, *rest = (f"{key}-{label}" if label else f"no {key}" for label in labels)
    return Assumption(
        f"Who has several {key} labels is analysed with one only: {first}, or else the next.",
        f"The files' names have {listing([first, *rest])}, which need not be alike.",
        f'Choose with entities = {{ {key} = "{labels[0]}" }}, or pool them with "{POOL}".',
    )


def own_name(path: Path, folder: Path) -> str:
    if label := entity(path, folder, "sub"):
        return f"sub-{re.sub('-(?:raw|epo|ave)$', '', label)}"
    if path.name == RECORDING_FILE:
        return path.parent.name
    return file_stem(path)


def owner(name: str, inside: Path, keys: Collection[str]) -> str | None:
    """Return the id that a file's own name is, or else the longest that its path starts with."""
    if id_key(name) in keys or name.startswith("sub-"):
        return id_key(name) if id_key(name) in keys else None
    words = re.split(r"([\W_]+)", name)
    starts = ["".join(words[:count]) for count in range(len(words) - 2, 0, -2)]
    return next((key for key in map(id_key, [*inside.parts[:-1], *starts]) if key in keys), None)
