"""The paper's conventional P3: the largest peak that grows from the front to the back."""

import numpy as np
from scipy.signal import find_peaks

from offline.scoring.measures import Peak, p3_peaks
from p3core.arrays import FloatArray, window_slice
from p3core.settings import Interval

_PROMINENCE_UV = 1.0


def conventional_peaks(
    midline_uv: FloatArray,
    times_ms: FloatArray,
    window_ms: Interval,
    trials_uv: FloatArray | None = None,
) -> tuple[Peak | None, Peak | None, str]:
    """Return the P3a and the P3b of (Fz, Cz, Pz), and why there is no P3b if there is none.

    A bifurcated wave is judged by its two maxima. A single peak must be larger at Pz than at Fz;
    if the largest is not, the highest such peak of Pz's own wave is taken.
    """
    p3a, p3b = p3_peaks(midline_uv, times_ms, window_ms, trials_uv)
    if p3a or not p3b:
        return p3a, p3b, "no positive peak in the window stands out from the noise"
    if _grows(midline_uv, int(np.abs(times_ms - p3b.latency_ms).argmin())):
        return None, p3b, ""
    window, parietal_uv = window_slice(times_ms, window_ms), midline_uv[2]
    peaks = find_peaks(parietal_uv, height=0, prominence=_PROMINENCE_UV)[0]
    for at in peaks[np.argsort(-parietal_uv[peaks])]:
        if window.start <= at < window.stop and _grows(midline_uv, at):
            return None, Peak(2, float(times_ms[at]), float(parietal_uv[at])), ""
    return None, None, "no peak grows from Fz to Pz"


def _grows(midline_uv: FloatArray, sample: int) -> bool:
    return bool(midline_uv[2, sample] > midline_uv[0, sample])
