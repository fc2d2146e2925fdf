"""The error that users read."""

import difflib
from collections.abc import Iterable


class P3labError(ValueError):
    """Bad input or a missing resource. The message names the cause and the remedy."""


def suggest(typed: str, known: Iterable[str], *, most: int = 24) -> str:
    """Return a sentence that offers the nearest known name, or else lists the known ones."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(typed.casefold(), by_folded, n=1, cutoff=0.7)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), most=most)}."


def listing(names: Iterable[str], *, most: int = 24) -> str:
    """Join names for a message, cutting a long list short."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(names[:most]) or "(none)") + rest
