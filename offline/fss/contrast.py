"""The contrast F = J + λR of a direction in whitened data."""

from dataclasses import dataclass

import numpy as np

from p3core.arrays import FloatArray


@dataclass(frozen=True)
class Contrast:
    """Directions have length 1, so that their sources have variance 1."""

    whitened: np.ndarray
    """(rank, n_samples), single precision."""
    evoked: FloatArray
    """(n, rank): the whitened average's samples in the window and in the baseline."""
    sample_weights: FloatArray
    """(n,): λ in the window, -λ in the baseline."""

    def kurtosis(self, direction: FloatArray) -> float:
        """J: the source's excess kurtosis, with its sign."""
        squares = np.square(direction.astype(np.float32) @ self.whitened)
        return float(squares @ squares) / len(squares) - 3

    def kurtosis_gradient(self, direction: FloatArray) -> FloatArray:
        source = direction.astype(np.float32) @ self.whitened
        return 4 / len(source) * (self.whitened @ (source * source * source)).astype(np.float64)

    def __call__(self, direction: FloatArray) -> float:
        weighted_response = self.sample_weights @ np.abs(self.evoked @ direction)
        return self.kurtosis(direction) + float(weighted_response)
