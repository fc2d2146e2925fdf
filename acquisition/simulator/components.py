"""The ERP's components: where they arise, and how large each kind of stimulus makes them."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from acquisition.simulator.head import CENTRE_M, Head, unit_vectors
from acquisition.simulator.traits import Traits
from p3core.arrays import FloatArray

Role = Literal["standard", "target", "distractor"]
TRIGGER_CODES: dict[Role, int] = {"standard": 1, "target": 2, "distractor": 3}

_CORTEX_RADIUS_M = 0.075
_ROLES: dict[str, Role] = {
    "target": "target",
    "go": "target",
    **dict.fromkeys(("distractor", "novel", "nogo", "deviant"), "distractor"),
}


class Shape(NamedTuple):
    site: str
    offset_m: tuple[float, float, float]
    """From the sphere's centre."""
    orientation: tuple[float, float, float]
    sd_ms: float
    jitter_share: float


SHAPES = {
    "N1": Shape("Cz", (0, 0, 0.01), (0, 0.55, 1), 18, 0.2),
    "P2": Shape("Cz", (0, 0.008, 0.045), (0, 0.05, 1), 22, 0.3),
    "N2": Shape("Fz", (0, 0.045, 0.03), (0, 0.9, 1), 20, 0.4),
    "P3a": Shape("Fz", (0, 0.032, 0.018), (0, 0.7, 1), 35, 0.6),
    "P3b": Shape("Pz", (0, -0.028, 0.022), (0, -0.45, 1), 60, 1.0),
}


@dataclass(frozen=True)
class Component:
    """One dipole. Its amplitude is the voltage at `site` against linked mastoids."""

    site: str
    position_m: FloatArray
    """In head coordinates."""
    orientation: FloatArray
    topography: FloatArray
    """(n_channels,): µV as recorded, per µV of amplitude."""
    nam_per_uv: float
    """The dipole's moment in nA·m, per µV of amplitude."""
    sd_ms: float
    """The width of its Gaussian time course."""


def place_components(
    head: Head, traits: Traits, rng: np.random.Generator
) -> tuple[dict[str, Component], FloatArray]:
    """Return the components, and their gains as (n_leads, n_components)."""
    offsets_m = np.array([shape.offset_m for shape in SHAPES.values()])
    orientations = unit_vectors(np.array([shape.orientation for shape in SHAPES.values()]))
    shifts_m = rng.standard_normal(offsets_m.shape) * traits.dipole_scatter_mm / 1000
    shifts_m[list(SHAPES).index("P3b"), 1] += traits.p3b_forward_mm / 1000
    offsets_m += shifts_m
    radii_m = np.linalg.norm(offsets_m, axis=1, keepdims=True)
    offsets_m *= np.minimum(1, _CORTEX_RADIUS_M / radii_m)
    # A dipole that moves along the cortex turns with it.
    orientations = unit_vectors(orientations + shifts_m / _CORTEX_RADIUS_M)
    gains = head.dipole_gains(CENTRE_M + offsets_m, orientations)
    components = {}
    for index, (name, shape) in enumerate(SHAPES.items()):
        nam_per_uv = 1 / gains[head.landmark(shape.site), index]
        gains[:, index] *= nam_per_uv
        components[name] = Component(
            shape.site,
            CENTRE_M + offsets_m[index],
            orientations[index],
            gains[: len(head.channels), index],
            float(nam_per_uv),
            shape.sd_ms,
        )
    return components, gains


def role_of(condition: str) -> Role:
    """Tell how the brain takes a condition from its first word; 'no-go' counts as one."""
    words = re.findall("[a-z]+", condition.casefold())
    return _ROLES.get("".join(words[:2])) or _ROLES.get("".join(words[:1]), "standard")


def usual_amplitudes_uv(traits: Traits, role: Role) -> dict[str, float]:
    target_p3a_uv = traits.p3a_ratio * traits.p3b_uv
    n2_uv, p3a_uv, p3b_uv = {
        "standard": (0.2 * traits.n2_uv, 0.1 * target_p3a_uv, 0.1 * traits.p3b_uv),
        "target": (traits.n2_uv, target_p3a_uv, traits.p3b_uv),
        "distractor": (traits.n2_uv, traits.p3a_uv, 0.3 * traits.p3b_uv),
    }[role]
    return {"N1": traits.n1_uv, "P2": traits.p2_uv, "N2": n2_uv, "P3a": p3a_uv, "P3b": p3b_uv}


def usual_latencies_ms(traits: Traits) -> dict[str, float]:
    latencies_ms = (traits.n1_ms, traits.p2_ms, traits.n2_ms, traits.p3a_ms, traits.p3b_ms)
    return dict(zip(SHAPES, latencies_ms, strict=True))
