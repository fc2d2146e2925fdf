"""How sources reach the channels: a four-layer sphere for the brain, and two eyes.

Source analysis uses a boundary-element model, so it never inverts the model that made its data.
"""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from p3core.arrays import FloatArray
from p3core.channels import MIDLINE, Channel, channel_key
from p3core.errors import P3labError
from p3core.positions import template_positions

CENTRE_M = np.array([0.0, 0.015, 0.04])
RADIUS_M = 0.095
LANDMARKS = (*MIDLINE, "Oz", "VEOG", "HEOG")
"""Leads that every head has after its channels, so that traits mean the same on any cap."""

_UV_PER_NAM = 1e-3  # From MNE's V/(A·m).
_EYES_M = np.array([[-0.028, 0.078, 0.002], [0.028, 0.078, 0.002]])
_STAND_INS = {"cb1": "I1", "cb2": "I2"}  # The template lacks these sites.
_EYE_BLUR_M = 0.025  # Makes a blink fall off from Fp to Pz about as it does on a real scalp.
_FACE_M = {
    "above": (-0.03, 0.105, 0.016),
    "below": (-0.03, 0.09, -0.03),
    "left": (-0.07, 0.085, -0.005),
    "right": (0.07, 0.085, -0.005),
}
# Weights that sum to zero make a bipolar lead; the others are read against the reference.
_EOG_LEADS: dict[str, dict[str, float]] = {
    **{name: {"above": 1, "below": -1} for name in ("veog", "veo", "eog")},
    **{name: {"left": 1, "right": -1} for name in ("heog", "heo")},
    "reog": {"above": 0.5, "below": 0.5},
    "veou": {"above": 1},
    "veol": {"below": 1},
    "heol": {"left": 1},
    "heor": {"right": 1},
}


class Head:
    """Gains from sources to leads. The leads are the channels, and then `LANDMARKS`.

    Channels are read against the cap's reference channel, or else against linked mastoids,
    which the landmarks always are.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = tuple(channels)
        landmarks = [Channel(name, "eog" if "EOG" in name else "eeg") for name in LANDMARKS]
        leads = _electrodes_of(channels) + _electrodes_of(landmarks)
        mastoids = {place: 0.5 for lead in _electrodes_of([Channel("M1"), Channel("M2")])
                    for place in lead}  # fmt: skip
        flagged = (leads[index] for index, channel in enumerate(channels) if channel.is_reference)
        reference = next(flagged, mastoids)
        places = list(dict.fromkeys(place for lead in (*leads, mastoids) for place in lead))
        self._weights = np.zeros((len(leads), len(places)))
        for row, lead in enumerate(leads):
            for place, weight in lead.items():
                self._weights[row, places.index(place)] += weight
            for place, weight in (reference if row < len(channels) else mastoids).items():
                self._weights[row, places.index(place)] -= weight * sum(lead.values())
        outward = np.array(places) - CENTRE_M
        self._electrodes_m = CENTRE_M + RADIUS_M * unit_vectors(outward)

    def landmark(self, name: str) -> int:
        """Return a landmark's row among the leads."""
        return len(self.channels) + LANDMARKS.index(name)

    def dipole_gains(self, positions_m: FloatArray, orientations: FloatArray) -> FloatArray:
        """(n_dipoles, 3) twice -> (n_leads, n_dipoles), in µV per nA·m."""
        names = [str(index) for index in range(len(self._electrodes_m))]
        info = mne.create_info(names, 100.0, "eeg", verbose="error")
        places = dict(zip(names, self._electrodes_m, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        sources = mne.setup_volume_source_space(
            pos={"rr": positions_m, "nn": orientations}, verbose="error"
        )
        forward = mne.make_forward_solution(info, None, sources, _sphere(), verbose="error")
        free = forward["sol"]["data"].reshape(len(names), len(positions_m), 3)
        return _UV_PER_NAM * self._weights @ np.einsum("edk,dk->ed", free, orientations)

    def eye_gains(self) -> FloatArray:
        """(n_leads, 3): both eyes' dipoles pointing right, forward and up; arbitrary units."""
        offsets_m = self._electrodes_m[:, np.newaxis] - _EYES_M
        falloff = ((offsets_m**2).sum(axis=-1, keepdims=True) + _EYE_BLUR_M**2) ** -1.5
        return self._weights @ (offsets_m * falloff).sum(axis=1)

    def heart_gains(self) -> FloatArray:
        """(n_leads,): the ECG channel reads 1, and the scalp a faint slanted gradient."""
        gains = self._weights @ (self._electrodes_m @ np.array([-0.8, -0.3, -0.5])) * 0.06
        gains[[row for row, channel in enumerate(self.channels) if channel.kind == "ecg"]] = 1
        return gains


def unit_vectors(vectors: FloatArray) -> FloatArray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model(CENTRE_M, RADIUS_M, verbose="error")


def _electrodes_of(channels: Sequence[Channel]) -> list[dict[tuple[float, ...], float]]:
    """Return each channel's electrodes, as {position: weight}; none if it is off the head."""
    leads: list[dict[tuple[float, ...], float]] = []
    templates = template_positions(
        [_STAND_INS.get(channel_key(channel.name), channel.name) for channel in channels]
    )
    for channel, template in zip(channels, templates, strict=True):
        if channel.kind == "eog":
            sites = _EOG_LEADS.get(channel_key(channel.name), _EOG_LEADS["veog"])
            leads.append({_FACE_M[site]: weight for site, weight in sites.items()})
        elif channel.kind != "eeg":
            leads.append({})
        elif position := channel.position_m or template:
            leads.append({position: 1.0})
        else:
            raise P3labError(
                f"The simulator does not know where the channel '{channel.name}' lies. "
                "Give it a position, or choose another --cap."
            )
    return leads
