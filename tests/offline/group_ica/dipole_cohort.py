"""Single trials from three dipoles in a sphere; in one group the P3 has a second generator."""

from functools import cache

import numpy as np

from tests.offline.head.sphere import bump, fields_uv

CAP = "nuamps-26"
SFREQ = 125.0
TIMES_MS = np.arange(-25, 101) * 1000 / SFREQ
P3_MM, N1_MM, EXTRA_MM = (0, -28, 30), (0, 10, 20), (-35, 30, 35)
N_TARGETS, N_STANDARDS = 20, 40
IS_TARGET = np.arange(N_TARGETS + N_STANDARDS) % 3 == 0
_N_VARIANTS = 60


@cache
def _fields_uv():
    """(n_channels, 4, n_variants): the three sources scattered by 3 mm, and the background."""
    rng = np.random.default_rng(0)
    offsets_mm = np.array([P3_MM, N1_MM, EXTRA_MM])[:, None] + rng.normal(0, 3, (3, _N_VARIANTS, 3))
    background_mm = rng.uniform(-42, 42, (_N_VARIANTS, 3))
    places_mm = np.concatenate([*offsets_mm, background_mm])
    orientations = np.concatenate([*offsets_mm, rng.standard_normal((_N_VARIANTS, 3))])
    return fields_uv(CAP, places_mm, orientations).reshape(-1, 4, _N_VARIANTS)


def trials_uv(rng, extra_share):
    """Return one participant's (n_trials, n_channels, n_times), and their P3's peak field."""
    p3, n1, extra = _fields_uv()[:, range(3), rng.integers(_N_VARIANTS, size=3)].T
    p3_uv = 100 * rng.lognormal(0, 0.1) * (p3 + extra_share * extra)
    evoked_uv = IS_TARGET[:, None, None] * np.outer(p3_uv, bump(TIMES_MS, 360, 50))
    evoked_uv -= np.outer(80 * n1, bump(TIMES_MS, 104, 20))
    background = rng.normal(0, 4, (len(IS_TARGET), _N_VARIANTS, len(TIMES_MS)))
    return evoked_uv + _fields_uv()[:, 3] @ background + rng.normal(0, 0.5, evoked_uv.shape), p3_uv
