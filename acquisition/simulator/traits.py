"""What makes one simulated participant differ from another."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """A young adult by default. Voltages are against linked mastoids, and 0 turns a part off."""

    n1_uv: float = -6.0
    """Peak at Cz, for every stimulus."""
    p2_uv: float = 4.0
    """Peak at Cz, for every stimulus."""
    n2_uv: float = -4.0
    """Peak at Fz, for rare stimuli."""
    p3a_uv: float = 10.0
    """Peak at Fz, for distractors."""
    p3b_uv: float = 10.0
    """Peak at Pz, for targets."""
    p3a_ratio: float = 0.4
    """A target's P3a at Fz over its P3b at Pz."""
    n1_ms: float = 100.0
    p2_ms: float = 170.0
    n2_ms: float = 215.0
    p3a_ms: float = 270.0
    p3b_ms: float = 350.0
    latency_jitter_ms: float = 20.0
    """The SD of the P3b's latency over trials; earlier components vary less."""
    amplitude_jitter: float = 0.2
    """The SD of each component's amplitude over trials, as a fraction of it."""
    p3_gain_per_delta_uv: float = 0.02
    """The fraction by which P3a and P3b grow per µV of prestimulus delta above the usual."""
    p3b_forward_mm: float = 0.0
    """Moves the P3b's dipole towards the forehead, as age does."""
    dipole_scatter_mm: float = 0.0
    """The SD, per axis, of this participant's dipoles around their usual places."""

    rt_ms: float = 380.0
    rt_sd_ms: float = 60.0
    miss_rate: float = 0.03
    false_alarm_rate: float = 0.02

    noise_uv: float = 6.0
    """RMS of the 1/f background on the midline, from 0.5 to 30 Hz."""
    delta_uv: float = 3.0
    """RMS at Cz of a delta rhythm on top of the background."""
    alpha_uv: float = 6.0
    """RMS at Oz."""
    alpha_hz: float = 10.0
    sensor_noise_uv: float = 1.0
    """RMS below 100 Hz of each electrode's own white noise."""
    mains_uv: float = 2.0
    mains_hz: float = 50.0
    blinks_per_minute: float = 10.0
    blink_uv: float = 280.0
    """Peak in the VEOG."""
    saccades_per_minute: float = 6.0
    ecg_uv: float = 900.0
    """The R wave in the ECG channel. Without that channel there is no heartbeat."""


NOISE_FREE = Traits(
    latency_jitter_ms=0,
    amplitude_jitter=0,
    p3_gain_per_delta_uv=0,
    miss_rate=0,
    false_alarm_rate=0,
    noise_uv=0,
    delta_uv=0,
    alpha_uv=0,
    sensor_noise_uv=0,
    mains_uv=0,
    blinks_per_minute=0,
    saccades_per_minute=0,
    ecg_uv=0,
)
"""Every trial of a condition alike, and nothing else. `dataclasses.replace` turns parts on."""
