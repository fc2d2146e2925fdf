"""Whether a dipole's scalp field is that of a P3a or a P3b: the look at the maps, as a rule."""

from typing import Literal, NamedTuple

import mne
import numpy as np

from offline.head.model import HeadModel, LeadField
from offline.naming import CENTROPARIETAL, FRONTAL, FRONTOCENTRAL, RIM
from p3core.arrays import FloatArray
from p3core.positions import template_positions

ComponentName = Literal["P3a", "P3b"]

_COMPONENT_AT: dict[str, ComponentName] = {
    **dict.fromkeys(FRONTOCENTRAL, "P3a"),
    **dict.fromkeys(CENTROPARIETAL, "P3b"),
}
_SITES = [*_COMPONENT_AT, *RIM]
_MASTOIDS = ["M1", "M2"]
_IS_FRONTAL = np.isin(_SITES, FRONTAL)


class Field(NamedTuple):
    component: ComponentName | None
    pole: str
    """The 10-10 site at which the field is most positive."""
    pole_v: float
    """The potential there, against linked mastoids."""
    description: str


class Topography:
    """Fields are drawn on all 10-10 sites, so that the verdict does not depend on the cap."""

    def __init__(self, head: HeadModel) -> None:
        self.head = head
        sites_m = np.array(template_positions([*_SITES, *_MASTOIDS]))
        self._field = LeadField(head, mne.transforms.apply_trans(head.head_to_mri, sites_m))

    def judge(self, position_m: FloatArray, moment: FloatArray) -> Field:
        everywhere = self._field.gains(position_m[np.newaxis])[:, 0] @ moment
        potentials, mastoids = np.split(everywhere, [len(_SITES)])
        pole, pole_v = _SITES[potentials.argmax()], float(potentials.max() - mastoids.mean())
        potentials = potentials - potentials.mean()
        if -potentials[_IS_FRONTAL].min() > potentials.max():
            return Field(None, pole, pole_v, "mainly a frontal negativity")
        return Field(_COMPONENT_AT.get(pole), pole, pole_v, f"most positive at {pole}")
