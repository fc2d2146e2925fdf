"""The output folder. It shows one whole run, and earlier runs that differ are kept."""

import itertools
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from offline.cohort.provenance import FORMAT, PROVENANCE_FILE, sha256
from offline.study.names import RESULTS_MARK
from p3core.errors import P3labError
from p3core.text.text_files import scratch_folder

CACHE_FOLDER = "cache"
_EARLIER_FOLDER = "earlier"


def check_free(folder: Path) -> None:
    """Refuse a folder that holds anything but a study's results."""
    is_ours = any((folder / name).is_file() for name in (RESULTS_MARK, PROVENANCE_FILE))
    if folder.exists() and not is_ours:
        is_empty = folder.is_dir() and all(path.name[0] == "." for path in folder.iterdir())
        if not is_empty:
            raise P3labError(
                f"{folder} exists and holds no study's results. Set output to a new folder."
            )


def claim(folder: Path) -> None:
    check_free(folder)
    (folder / CACHE_FOLDER).mkdir(parents=True, exist_ok=True)
    (folder / RESULTS_MARK).touch()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    with scratch_folder(folder / CACHE_FOLDER) as scratch:
        (staged := Path(scratch, "results")).mkdir()
        yield staged


def publish(
    staged: Path, folder: Path, provenance: Mapping[str, Any], record: str = PROVENANCE_FILE
) -> Path | None:
    """Move the staged files into the folder, in place of those that the file `record` lists.

    Return where the earlier results went, if anywhere.
    """
    files = sorted(path for path in staged.rglob("*") if path.is_file())
    outputs = {path.relative_to(staged).as_posix(): sha256(path) for path in files}
    text = json.dumps({"format": FORMAT, **provenance, "outputs": outputs}, indent=1)
    (staged / record).write_text(text + "\n", encoding="utf-8")
    old = _read_provenance(folder / record)
    old_outputs = old.pop("outputs", {})
    names = dict.fromkeys([*old_outputs, *outputs, record])
    present = [name for name in names if ".." not in name and (folder / f"./{name}").is_file()]
    is_repeat = (
        {**old, "outputs": outputs} == json.loads(text)
        and old_outputs.keys() == outputs.keys()
        # Only tables are compared with the new ones, since a FIF file's bytes differ every time.
        and all(outputs[name] == old_outputs[name] for name in outputs if name.endswith(".tsv"))
        and all(sha256(folder / name) == old_outputs[name] for name in present if name in outputs)
    )
    earlier = None
    if present and not is_repeat:
        numbered = (folder / _EARLIER_FOLDER / str(number) for number in itertools.count(1))
        earlier = next(path for path in numbered if not path.exists())
    _set_aside(present, folder, earlier or staged.with_name("replaced"))
    for name in (*outputs, record):
        _move(name, staged, folder)
    for name in present:
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # Unless the folder is empty now.
                (folder / f"./{parent}").rmdir()
    return earlier


def _read_provenance(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _set_aside(names: list[str], folder: Path, target: Path) -> None:
    """Move all of the files, or none: Windows cannot move one that a spreadsheet has open."""
    for count, name in enumerate(names):
        try:
            _move(name, folder, target)
        except OSError as error:
            for moved in names[:count]:
                _move(moved, target, folder)
            shutil.rmtree(target, ignore_errors=True)
            raise P3labError(
                f"{folder / name} cannot be replaced ({error.strerror}). Close it, or allow "
                "writing to its folder, and run again; finished steps are kept."
            ) from None


def _move(name: str, source: Path, target: Path) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)
