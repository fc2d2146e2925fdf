"""EEG files of any supported format as MNE objects, in volts."""

from acquisition.files.events import raw_breaks, raw_markers
from acquisition.files.formats import RECORDING_SUFFIXES
from acquisition.files.reading import read_any, read_recording

__all__ = ["RECORDING_SUFFIXES", "raw_breaks", "raw_markers", "read_any", "read_recording"]
