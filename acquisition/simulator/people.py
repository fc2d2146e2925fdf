"""Who is in a simulated cohort: individual differences, and the effects of age and memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from acquisition.simulator.traits import NO_PRESTIMULUS_EFFECT, Traits

_USUAL_RATIO = 0.7
_RATIO_RANGE = (0.3, 4.8)


@dataclass(frozen=True)
class Person:
    participant_id: str
    group: str
    age: int
    nart_iq: int
    logical_memory: int
    mmse: int
    is_low_performer: bool
    """Remembers less than the reading score predicts."""
    traits: Traits
    seed: int

    @property
    def file(self) -> str:
        return f"{self.participant_id}_eeg.fif"


def spread_ratios(n_people: int) -> list[float]:
    """Return P3a/P3b ratios that cover their whole range in equal factors."""
    return np.geomspace(*_RATIO_RANGE, n_people).tolist()


def draw_person(
    number: int,
    group: str,
    rank: int,
    has_effects: bool,
    seed: int,
    p3a_ratio: float | None = None,
    usual: Mapping[str, float] | None = None,
) -> Person:
    """Draw the cohort's person `number`, who is the `rank`th (from 0) of 'young' or 'older'.

    `usual` replaces default traits; individual differences and age then act on them.
    """
    usual = {**({} if has_effects else NO_PRESTIMULUS_EFFECT), **(usual or {})}
    rng = np.random.default_rng([seed, number])
    is_older = group == "older"
    is_low_performer = is_older and rank % 3 == 1
    typical = Traits(**{"dipole_scatter_mm": 2.5, **usual})
    if "p3a_ratio" in usual:  # A ratio that is asked for leaves the P3b as large as asked.
        traits = replace(_individual(rng, typical, _USUAL_RATIO), p3a_ratio=typical.p3a_ratio)
    else:
        traits = _individual(rng, typical, p3a_ratio)
    if has_effects and is_older:
        traits = _aged(traits, is_low_performer)
    ability = 0.7 * rng.standard_normal()
    return Person(
        participant_id=f"sub-{number:03}",
        group=group,
        age=int(rng.integers(65, 79) if is_older else rng.integers(18, 29)),
        nart_iq=round(113 + 6 * (ability + 1.1 * is_low_performer)),
        logical_memory=round(30 + 6 * (ability - 1.1 * is_low_performer + rng.normal(0, 0.1))),
        mmse=int(30 - rng.binomial(4, 0.3 if is_older else 0.15)),
        is_low_performer=is_low_performer,
        traits=traits,
        seed=int(rng.integers(2**32)),
    )


def _individual(rng: np.random.Generator, usual: Traits, p3a_ratio: float | None) -> Traits:
    def factor(sd: float) -> float:
        return rng.lognormal(0, sd)

    drawn_ratio = float(np.clip(_USUAL_RATIO * factor(0.55), *_RATIO_RANGE))
    ratio = drawn_ratio if p3a_ratio is None else p3a_ratio
    slowness_ms = rng.normal(0, 12)
    return replace(
        usual,
        n1_uv=usual.n1_uv * factor(0.25),
        p2_uv=usual.p2_uv * factor(0.25),
        n2_uv=usual.n2_uv * factor(0.25),
        p3a_uv=usual.p3a_uv * factor(0.18),
        # A high ratio comes from a small P3b as well as from a large P3a.
        p3b_uv=usual.p3b_uv * factor(0.12) * (max(ratio, _RATIO_RANGE[0]) / _USUAL_RATIO) ** -0.25,
        p3a_ratio=ratio,
        n1_ms=usual.n1_ms + rng.normal(0, 4),
        p2_ms=usual.p2_ms + rng.normal(0, 5),
        n2_ms=usual.n2_ms + rng.normal(0, 5),
        p3a_ms=usual.p3a_ms + 0.5 * slowness_ms + rng.normal(0, 5),
        p3b_ms=usual.p3b_ms + slowness_ms + rng.normal(0, 8),
        rt_ms=usual.rt_ms + 2 * slowness_ms + rng.normal(0, 20),
        rt_sd_ms=usual.rt_sd_ms * factor(0.15),
        noise_uv=usual.noise_uv * factor(0.1),
        delta_uv=usual.delta_uv * factor(0.15),
        alpha_uv=usual.alpha_uv * factor(0.3),
        alpha_hz=usual.alpha_hz + rng.normal(0, 0.6),
        blinks_per_minute=usual.blinks_per_minute * factor(0.25),
        blink_uv=usual.blink_uv * factor(0.15),
    )


def _aged(traits: Traits, is_low_performer: bool) -> Traits:
    memory_factor = 0.55 if is_low_performer else 1.0
    return replace(
        traits,
        p3a_uv=0.8 * traits.p3a_uv,
        p3b_uv=0.7 * memory_factor * traits.p3b_uv,
        p3a_ratio=min(1.25 * traits.p3a_ratio / memory_factor, _RATIO_RANGE[1]),
        p3a_ms=traits.p3a_ms + 25,
        p3b_ms=traits.p3b_ms + 40,
        p3b_forward_mm=traits.p3b_forward_mm + 10,
        noise_uv=0.85 * traits.noise_uv,
        delta_uv=0.5 * traits.delta_uv,
        rt_ms=traits.rt_ms + 30,
        rt_sd_ms=1.5 * traits.rt_sd_ms,
    )
