"""Functional source separation (FSS) of the P3."""

from offline.fss.from_raw import fss

__all__ = ["fss"]
