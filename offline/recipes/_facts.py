"""Mistakes that the recipes can tell from the files, before any work."""

from collections.abc import Iterable, Iterator

from offline.cohort.recipe import DataFacts, Departure
from offline.head.electrodes import MIN_CHANNELS
from p3core.channels import locate_channel
from p3core.errors import listing

GENTLE_HIGHPASS = Departure("filters.highpass_hz", 0.1, "The paper's high-pass shrinks a P3.")


def absent(names: Iterable[str], facts: DataFacts) -> list[str]:
    return [name for name in names if locate_channel(list(facts.channels), name) is None]


def lacking(names: Iterable[str], setting: str, facts: DataFacts) -> Iterator[str]:
    if missing := absent(names, facts):
        yield (
            f"{setting} names {listing(missing)}, which the recordings lack. Choose from: "
            f"{listing(facts.channels, most=40)}."
        )


def parietal_channel(facts: DataFacts) -> str:
    """Pz, or the nearest to it that there is."""
    sites = ("Pz", "CPz", "POz", "P1", "P2", "Cz", "P3", "P4")
    return next((site for site in sites if not absent([site], facts)), facts.channels[-1])


def too_few_for_sources(facts: DataFacts) -> Iterator[str]:
    if facts.n_placed < MIN_CHANNELS:
        yield (
            f"Source analysis needs {MIN_CHANNELS} good EEG channels with positions, but there "
            f"are {facts.n_placed}. Set reading.montage, or choose another recipe."
        )
