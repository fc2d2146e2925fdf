"""What a stream's values mean: microvolts, labels and events, in each connector's dialect."""

from acquisition.profiles.markers import MarkerDecoder
from acquisition.profiles.roles import is_eeg_stream, is_marker_stream
from acquisition.profiles.signal import SignalDecoder

__all__ = ["MarkerDecoder", "SignalDecoder", "is_eeg_stream", "is_marker_stream"]
