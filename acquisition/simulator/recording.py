"""A whole simulated recording in memory, with its truth."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import mne

from acquisition.simulator.components import Component
from acquisition.simulator.participant import Participant, Trial
from acquisition.simulator.traits import Traits
from p3core import protocol
from p3core.arrays import FloatArray
from p3core.channels import Channel, Layout
from p3core.errors import P3labError
from p3core.positions import layout_to_info
from p3core.units import UV_PER_VOLT

RADIAL_EOG = Channel("REOG", "eog")
_TAIL_S = 2.0


@dataclass(frozen=True)
class Truth:
    trials: tuple[Trial, ...]
    components: dict[str, Component]
    """'N1', 'P2', 'N2', 'P3a' and 'P3b'."""
    usual_delta_uv: float
    """The prestimulus delta at which the P3 has its usual size."""


@dataclass(frozen=True)
class SimulatedRecording:
    raw: mne.io.RawArray
    """In volts, with positions; annotations hold the markers and 'response'."""
    truth: Truth
    erp_uv: FloatArray
    """(n_channels, n_times): the evoked part of the signal alone."""
    ocular_uv: FloatArray
    """(n_channels, n_times): the eyes' part alone."""


def simulate_recording(
    stimuli: Sequence[tuple[float, str]],
    *,
    traits: Traits = Traits(),  # noqa: B008 (frozen)
    cap: str | Sequence[Channel] = "synamps-19",
    sfreq: float = 250.0,
    seed: int = 0,
    radial_eog: bool = False,
    respond_to: Collection[str] | None = None,
) -> SimulatedRecording:
    """Record a participant until two seconds after the last stimulus.

    Parameters
    ----------
    stimuli : sequence of (onset in s, marker)
        A marker is a condition's name, or a calibration cue such as 'eog/up' or 'eog/blink'.
    cap : str or sequence of Channel
        A packaged cap's name, or the channels themselves.
    radial_eog : bool
        Add the channel 'REOG': the mean of the electrodes above and below the eye.
    respond_to : collection of str, optional
        The conditions that ask for a press; by default 'target' and 'go'.
    """
    if not stimuli or min(onset_s for onset_s, _ in stimuli) < 0:
        raise P3labError("A simulated recording needs stimuli, with onsets from 0 s on.")
    if isinstance(cap, str):
        from acquisition.channels.montage import load_cap

        cap = load_cap(cap)
    channels = (*cap, RADIAL_EOG) if radial_eog else tuple(cap)
    participant = Participant(channels, sfreq, traits, seed)
    recorded_uv, erp_uv, ocular_uv = participant.read(notice_all(participant, stimuli, respond_to))
    raw = to_raw(recorded_uv, Layout(sfreq, channels), stimuli, participant.trials)
    truth = Truth(tuple(participant.trials), participant.components, participant.usual_delta_uv)
    return SimulatedRecording(raw, truth, erp_uv, ocular_uv)


def notice_all(
    participant: Participant,
    stimuli: Sequence[tuple[float, str]],
    respond_to: Collection[str] | None = None,
) -> int:
    """Tell the participant of all stimuli, and return how many samples the recording needs."""
    for onset_s, marker in stimuli:
        participant.notice(onset_s, marker, respond_to)
    return n_samples_for(stimuli, participant.sfreq)


def n_samples_for(stimuli: Sequence[tuple[float, str]], sfreq: float) -> int:
    return round((max(onset_s for onset_s, _ in stimuli) + _TAIL_S) * sfreq)


def to_raw(
    recorded_uv: FloatArray,
    layout: Layout,
    stimuli: Sequence[tuple[float, str]],
    trials: Sequence[Trial],
) -> mne.io.RawArray:
    """Wrap the samples, which are turned into volts in place, and annotate stimuli and presses."""
    recorded_uv /= UV_PER_VOLT
    raw = mne.io.RawArray(recorded_uv, layout_to_info(layout), verbose="error")
    presses = [
        (trial.onset_s + trial.response_time_s, protocol.RESPONSE)
        for trial in trials
        if trial.response_time_s is not None
    ]
    onsets_s, markers = zip(*stimuli, *presses, strict=True)
    return raw.set_annotations(mne.Annotations(onsets_s, 0, markers), verbose="error")
