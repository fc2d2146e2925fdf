"""The `p3lab` command."""

import io
import logging
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from p3core.errors import P3labError
from p3core.version import __version__
from p3lab import commands

app = typer.Typer(
    help="P3 (P300) research from stimulus to source map. Start with: p3lab demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in pkgutil.iter_modules(commands.__path__):
    _command = getattr(import_module(f"p3lab.commands.{_module.name}"), _module.name)
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_module.name)
    else:
        app.command(_module.name)(_command)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"p3lab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def set_up_output() -> None:
    """Send logs to standard error, and keep a µ from crashing a legacy Windows console."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)
    logging.addLevelName(logging.INFO, "")
    logging.addLevelName(logging.WARNING, "Warning: ")
    logging.addLevelName(logging.ERROR, "Error: ")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s%(message)s"))
    for package in ("p3core", "acquisition", "stimulus", "online", "offline", "p3lab"):
        logging.getLogger(package).handlers = [handler]
        logging.getLogger(package).setLevel(logging.INFO)


def main() -> None:
    set_up_output()
    try:
        app(prog_name="p3lab")
    except P3labError as error:
        sys.exit(f"Error: {error}")
    except MemoryError:
        sys.exit("Error: The memory is full. Close other programs, or use less data at a time.")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"Error: {place}{error.strerror or error}. Check the path, its rights and space.")
