"""A simulated participant with known truth, and the amplifiers and files that record one."""

from acquisition.simulator.participant import Participant, Trial
from acquisition.simulator.recording import SimulatedRecording, Truth, simulate_recording
from acquisition.simulator.traits import NOISE_FREE, Traits

__all__ = [
    "NOISE_FREE",
    "Participant",
    "SimulatedRecording",
    "Traits",
    "Trial",
    "Truth",
    "simulate_recording",
]
