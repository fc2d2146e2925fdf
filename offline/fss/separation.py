"""FSS on plain arrays, fitted on all trials or cross-validated over them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from offline.fss.contrast import Contrast
from offline.fss.search import anneal, climb
from offline.group_ica.reduction import principal_axes
from p3core.arrays import FloatArray
from p3core.errors import P3labError

Method = Literal["gradient", "annealing"]
SEARCHES = {"gradient": climb, "annealing": anneal}
DEFAULT_WEIGHT = 1000.0
_SAMPLES_AT_ONCE = 4096


@dataclass(frozen=True)
class Source:
    """The source `spatial_filter @ data` has variance 1, and is positive in the window."""

    spatial_filter: FloatArray
    """(n_channels,), per unit of the data."""
    pattern: FloatArray
    """(n_channels,), in the data's unit. Pattern times source is the back-projection."""
    contrast: float
    """The F that was reached."""
    pole: int
    """The channel at which the back-projection is read."""


class HeldOut(NamedTuple):
    """The back-projections at the pole, of trials to which their filters were not fitted."""

    waves: FloatArray
    """(n_trials, n_times)."""
    peaks: FloatArray
    """(n_trials,), at the latency of the other folds' peak."""
    weights: FloatArray
    """(n_channels,): the folds' mean, which gives the same measure for any other condition."""


class Separator:
    """One recording, whitened once, in which sources are found for any set of its trials."""

    def __init__(
        self,
        data: FloatArray,
        window: slice,
        baseline: slice,
        method: Method = "gradient",
        weight: float = DEFAULT_WEIGHT,
        pole_of: Callable[[FloatArray], int | np.integer] = np.argmax,
        regularisation: float = 0,
    ) -> None:
        """`data` is (n_channels, n_samples); the slices are samples of an epoch.

        `regularisation` is the share of the mean variance that is added in every direction.
        """
        self._pole_of = pole_of
        self._window, self._baseline = window, baseline
        self._search, self._weight = SEARCHES[method], weight
        mean = data.mean(axis=1, keepdims=True)
        parts = [
            slice(at, at + _SAMPLES_AT_ONCE) for at in range(0, data.shape[1], _SAMPLES_AT_ONCE)
        ]
        covariance = np.zeros((len(data), len(data)))
        for part in parts:
            centred = data[:, part] - mean
            covariance += centred @ centred.T
        values, vectors = principal_axes(covariance / data.shape[1])
        if len(values) < 2:
            raise P3labError(
                f"FSS needs two independent EEG channels, but there are {len(values)}. "
                "Record more channels, or score a single one."
            )
        added = regularisation * values.mean()
        self._variances, values = values / (values + added), values + added
        self._whitener, self._dewhitener = (vectors / np.sqrt(values)).T, vectors * np.sqrt(values)
        self._whitened = np.empty((len(values), data.shape[1]), np.float32)
        for part in parts:
            self._whitened[:, part] = self._whitener @ (data[:, part] - mean)

    def fit(self, average: FloatArray, seed: int, prior: FloatArray | None = None) -> Source:
        """Find the source for an average of trials, (n_channels, n_times).

        `prior` is a map that counts as if the average held it too, throughout the window. It also
        gives the source its sign.
        """
        evoked = (self._whitener @ average).T
        evoked -= evoked[self._baseline].mean(axis=0)
        inside, before = evoked[self._window], evoked[self._baseline]
        upright = inside.mean(axis=0)
        weights = np.repeat([1.0, -1.0], [len(inside), len(before)])
        if prior is not None and prior.any():
            upright = self._whitener @ prior
            inside, weights = np.vstack([upright, inside]), np.r_[len(inside), weights]
        contrast = Contrast(self._whitened, np.vstack([inside, before]), self._weight * weights)
        direction = self._search(contrast, np.random.default_rng(seed))
        if upright @ direction < 0:
            direction = -direction
        sd = np.sqrt(self._variances @ direction**2)
        pattern = self._dewhitener @ direction * sd
        pole = int(self._pole_of(pattern))
        return Source(direction @ self._whitener / sd, pattern, contrast(direction), pole)

    def cross_validate(
        self,
        trials: FloatArray,
        peak_window: slice,
        n_folds: int,
        seed: int,
        prior: FloatArray | None = None,
    ) -> HeldOut:
        """`trials` is (n_trials, n_channels, n_times).

        The filter, its sign, the pole and the peak's latency all come from the other folds, so
        waves and peaks average zero in noise.
        """
        folds = np.arange(len(trials)) % n_folds
        waves, peaks, weights = np.empty_like(trials[:, 0]), np.empty(len(trials)), []
        for fold in np.unique(folds):
            is_held_out = folds == fold
            average = trials[~is_held_out].mean(axis=0)
            source = self.fit(average, seed, prior)
            peak = at_positive_pole(source, average)[peak_window].argmax()
            own = at_positive_pole(source, trials[is_held_out])
            own -= own[:, self._baseline].mean(axis=1, keepdims=True)
            waves[is_held_out], peaks[is_held_out] = own, own[:, peak_window][:, peak]
            weights.append(is_held_out.mean() * source.pattern[source.pole] * source.spatial_filter)
        return HeldOut(waves, peaks, np.sum(weights, axis=0))


def at_positive_pole(source: Source, data: FloatArray) -> FloatArray:
    """(..., n_channels, n_times) -> (..., n_times): the back-projection at its pole."""
    return source.pattern[source.pole] * (source.spatial_filter @ data)
