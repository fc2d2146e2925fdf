"""Functional source separation (FSS) of the P3."""

from offline.fss.source import FunctionalSource, fss

__all__ = ["FunctionalSource", "fss"]
