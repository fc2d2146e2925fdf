"""A single-trial classifier that is tested on each trial before it learns from it.

Its shrinkage LDA equals scikit-learn's, whose loading would make `analyze` half as slow again.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from online.engine import Trial
from p3core.arrays import BoolArray, FloatArray
from p3core.settings import Interval

MOST_TRIALS = 5000
"""Later trials are left out, which bounds the memory."""
_MOST_TRAINING_TRIALS = 1000
_FEWEST_PER_CONDITION = 3
_N_BINS = 12
_SAMPLES_PER_BIN = 10
_SPAN_MS = (100, 800)
_N_FILTERS = 3
_TEMPLATE_WORTH = 40
"""With this many trials of the rarer condition, the own model counts as much as a template."""


@dataclass(frozen=True)
class Classification:
    conditions: tuple[str, str]
    auc: float
    """Area under the ROC curve, each trial scored by a model fitted on earlier trials only."""
    amplitude_auc: float | None
    """That of the plain mean amplitude at the P3 channel, on the same trials."""
    n_tested: int
    n_first_tested: int
    """How many of them belong to the first condition."""
    uses_template: bool = False


class _Model(NamedTuple):
    weights: FloatArray
    offset: float
    template_weight: float = 0.0


class LearningClassifier:
    """With a template it starts from that score, and moves to its own as the trials grow."""

    def __init__(
        self, channels: list[int], times_ms: FloatArray, window_ms: Interval, uses_template: bool
    ) -> None:
        self._uses_template = uses_template
        self._channels = np.array(channels, dtype=np.intp)
        span_ms = (min(_SPAN_MS[0], window_ms[0]), max(_SPAN_MS[1], window_ms[1]))
        start, stop = (int(at) for at in np.searchsorted(times_ms, span_ms))
        start = min(start, len(times_ms) - 1)
        n_times = max(stop - start, 1)
        step = max(n_times // (_N_BINS * _SAMPLES_PER_BIN), 1)
        self._samples = slice(start, start + n_times, step)
        n_used = len(range(0, n_times, step))
        bins = np.arange(n_used) * min(_N_BINS, n_used) // n_used
        is_in_bin = bins[:, np.newaxis] == np.unique(bins)
        self._averaging = is_in_bin / is_in_bin.sum(axis=0)
        self._features_uv: dict[Trial, NDArray[np.float32]] = {}
        self._trials: list[Trial] = []
        self._scores: list[float] = []
        self._model: tuple[int, _Model | None] = (0, None)
        self._result: Classification | None = None

    def add(self, trial: Trial, epoch_uv: FloatArray) -> None:
        """Keep an accepted epoch's bin means, (n_channels, n_bins)."""
        is_scored = trial.template_score is not None or not self._uses_template
        if is_scored and len(self._features_uv) < MOST_TRIALS and len(self._channels):
            bins_uv = epoch_uv[:, self._samples][self._channels] @ self._averaging
            self._features_uv[trial] = bins_uv.clip(-1e9, 1e9).astype(np.float32)

    def evaluate(self, accepted: list[Trial], conditions: tuple[str, str]) -> Classification | None:
        """Score the trials that are new since the last call; `accepted` is sorted by onset."""
        trials = [trial for trial in accepted if trial in self._features_uv]
        if trials == self._trials:
            return self._result
        pairs = enumerate(zip(trials, self._trials, strict=False))
        n_same = next((at for at, (new, old) in pairs if new is not old), len(trials))
        del self._scores[n_same:]
        if self._model[0] > n_same:
            self._model = (0, None)
        self._trials = trials
        is_first = np.array([trial.condition == conditions[0] for trial in trials], dtype=bool)
        for at in range(len(self._scores), len(trials)):
            self._scores.append(self._score(at, is_first))
        self._result = self._summary(is_first, conditions)
        return self._result

    def _score(self, at: int, is_first: BoolArray) -> float:
        n_seen = _last_fit_before(at)
        if self._model[0] != n_seen:
            training = slice(max(n_seen - _MOST_TRAINING_TRIALS, 0), n_seen)
            features_uv = [self._features_uv[trial] for trial in self._trials[training]]
            model = _fit(np.array(features_uv, np.float64), is_first[training])
            if model and self._uses_template:
                scores = np.array([trial.template_score for trial in self._trials[training]])
                model = _with_template(model, scores, is_first[training])
            self._model = (n_seen, model)
        trial, model = self._trials[at], self._model[1]
        if model is None:
            return np.nan if trial.template_score is None else trial.template_score
        own = float(np.vdot(model.weights, self._features_uv[trial])) + model.offset
        return own + model.template_weight * (trial.template_score or 0)

    def _summary(self, is_first: BoolArray, conditions: tuple[str, str]) -> Classification | None:
        scores = np.array(self._scores)
        is_tested = np.isfinite(scores)
        labels = is_first[is_tested]
        if min(labels.sum(), (~labels).sum()) < _FEWEST_PER_CONDITION:
            return None
        p3_uv = np.array([trial.p3_uv for trial in self._trials], dtype=np.float64)[is_tested]
        amplitude_auc = _auc(p3_uv, labels) if np.isfinite(p3_uv).all() else None
        auc = _auc(scores[is_tested], labels)
        counts = len(labels), int(labels.sum())
        return Classification(conditions, auc, amplitude_auc, *counts, self._uses_template)


def _with_template(own: _Model, template_scores: FloatArray, is_first: BoolArray) -> _Model:
    """Return a weighted mean of both, on the scale of the template's scores."""
    n_rare = min(is_first.sum(), (~is_first).sum())
    share = n_rare / (n_rare + _TEMPLATE_WORTH)
    scale = share * template_scores.std()
    offset = scale * own.offset + share * template_scores.mean()
    return _Model(scale * own.weights, offset, 1 - share)


def _auc(scores: FloatArray, is_first: BoolArray) -> float:
    others = np.sort(scores[~is_first])
    below, up_to = (np.searchsorted(others, scores[is_first], side) for side in ("left", "right"))
    return float(np.mean(below + up_to) / 2 / len(others))


def _last_fit_before(n_trials: int) -> int:
    """The model is refitted whenever the trials have grown by a tenth, or by 5 to 100."""
    n_seen = 0
    while (n_next := n_seen + min(max(n_seen // 10, 5), 100)) <= n_trials:
        n_seen = n_next
    return n_seen


def _fit(features_uv: FloatArray, is_first: BoolArray) -> _Model | None:
    """Fit on (n_trials, n_channels, n_bins); return weights (n_channels, n_bins) and an offset.

    Training scores get a mean of 0 and an SD of 1, so that successive models share one scale.
    """
    if min(is_first.sum(), (~is_first).sum()) < _FEWEST_PER_CONDITION:
        return None
    means_uv = np.array([features_uv[~is_first].mean(axis=0), features_uv[is_first].mean(axis=0)])
    noise_uv = features_uv - means_uv[is_first.astype(int)]
    if not noise_uv.std() > 1e-6:
        return None
    filters = _spatial_filters(means_uv[1] - means_uv[0], noise_uv)
    sources = (filters @ features_uv).reshape(len(features_uv), -1)
    coefficients = discriminant(sources, is_first)
    scores = sources @ coefficients
    if not scores.std() > 0:
        return None
    weights = filters.T @ coefficients.reshape(len(filters), -1) / scores.std()
    return _Model(weights, float(-scores.mean() / scores.std()))


def _spatial_filters(difference_uv: FloatArray, noise_uv: FloatArray) -> FloatArray:
    """Return (n_filters, n_channels) that maximise the difference wave's power over the noise."""
    samples_uv = noise_uv.transpose(0, 2, 1).reshape(-1, noise_uv.shape[1])
    # The further shrinkage keeps it invertible under an average reference.
    whitening = np.linalg.inv(np.linalg.cholesky(_shrunk(_ledoit_wolf(samples_uv), 0.01)))
    whitened = whitening @ difference_uv
    return np.linalg.eigh(whitened @ whitened.T)[1][:, -_N_FILTERS:].T @ whitening


def discriminant(features: FloatArray, is_first: BoolArray) -> FloatArray:
    """Return the LDA's weights for (n_trials, n_features), with Ledoit-Wolf shrinkage by class."""
    covariance = np.zeros((features.shape[1],) * 2)
    for group in (features[is_first], features[~is_first]):
        sds = group.std(axis=0)
        sds[sds < 1e-12] = 1
        correlation = _ledoit_wolf((group - group.mean(axis=0)) / sds)
        covariance += len(group) / len(features) * correlation * np.outer(sds, sds)
    difference = features[is_first].mean(axis=0) - features[~is_first].mean(axis=0)
    return np.linalg.lstsq(covariance, difference, rcond=None)[0]


def _ledoit_wolf(centred: FloatArray) -> FloatArray:
    """Return the covariance of (n_samples, n_features), shrunk as by Ledoit and Wolf (2004)."""
    covariance = centred.T @ centred / len(centred)
    distance = np.sum((covariance - _shrunk(covariance, 1)) ** 2)
    error = (np.mean(np.sum(centred**2, axis=1) ** 2) - np.sum(covariance**2)) / len(centred)
    return _shrunk(covariance, min(error / distance, 1) if distance > 0 else 0)


def _shrunk(covariance: FloatArray, share: float) -> FloatArray:
    mean_variance = np.trace(covariance) / len(covariance)
    return (1 - share) * covariance + share * mean_variance * np.eye(len(covariance))
