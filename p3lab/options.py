"""Flags that several commands share."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from p3core.errors import P3labError
from p3core.system.network import Network


class Scope(StrEnum):
    LOCAL = "local"
    LAB = "lab"


class Orders(StrEnum):
    NEW = "new"
    OLD = "old"


class Amplifier(StrEnum):
    BRAINAMP = "brainamp"
    NUAMPS = "nuamps"
    EGI = "egi"
    LIVEAMP = "liveamp"
    ACTICHAMP = "actichamp"
    BIOSEMI = "biosemi"
    UNICORN = "unicorn"
    EMOTIV = "emotiv"
    OPENVIBE = "openvibe"


NetworkOption = Annotated[
    Scope,
    typer.Option("--network", case_sensitive=False, help="Use LSL on this computer, or the lab's."),
]
PeerOption = Annotated[
    list[str] | None,
    typer.Option("--peer", metavar="HOST", help="Use LSL with this computer too. Repeatable."),
]
AmplifierOption = Annotated[
    Amplifier | None,
    typer.Option(
        case_sensitive=False,
        metavar="NAME",
        help=f"Read the stream as this connector's: {', '.join(Amplifier)}.",
    ),
]
MontageOption = Annotated[
    str | None,
    typer.Option(metavar="CAP|FILE", help="Channel labels and positions: a cap's name or a table."),
]
EegOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The EEG stream, if there are several.")
]
MarkersOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A marker stream to use; by default all. Repeatable."),
]
UnitOption = Annotated[
    str | None,
    typer.Option(metavar="V|mV|uV", help="The values' unit or size (0.1uV), if the source errs."),
]
HeadlessOption = Annotated[
    bool, typer.Option("--headless", help="Show a table in the terminal, not a window.")
]
WaitOption = Annotated[
    float, typer.Option(metavar="S", min=0, help="How long to look for the EEG stream.")
]
ConsoleOption = Annotated[
    str, typer.Option(metavar="PREFIX", help="Publish PREFIX-trials, -bands and -control on LSL.")
]
FileArgument = Annotated[Path, typer.Argument(metavar="FILE", help="An EEG recording.")]


def _usable_folder(folder: Path | None) -> Path | None:
    """Refuse an --out that cannot be written, before any work is done and without creating it."""
    if folder is not None:
        nearest = next((path for path in (folder, *folder.parents) if path.exists()), None)
        if not (nearest and nearest.is_dir() and os.access(nearest, os.W_OK)):
            fault = "Read-only folder" if nearest and nearest.is_dir() else "Not a folder"
            raise P3labError(f"{nearest or folder.anchor}: {fault}. Choose another --out.")
    return folder


def out_option(text: str) -> Any:
    return typer.Option(metavar="DIR", callback=_usable_folder, help=text)


def use_network(scope: Scope, peers: list[str] | None) -> Network:
    """Configure LSL from the flags. Every command that uses LSL calls this first."""
    network = Network(scope is Scope.LAB, tuple(peers or ()))
    network.apply()
    return network
