"""Two ways to the direction with the highest contrast."""

import numpy as np
from scipy.optimize import lsq_linear, minimize

from offline.fss.contrast import Contrast
from p3core.arrays import FloatArray

_N_RESTARTS = 32
_N_STEPS = 80
_N_FINALISTS = 4
_ROUNDING = 3e-3  # Of |x|'s corner, as a share of the average's RMS.
_MAX_ROUNDS = 200

_COOLING = 0.8
_MOVES_PER_DIMENSION = 10
_SETTLED = 1e-4
_MAX_TEMPERATURES = 200


def climb(contrast: Contrast, rng: np.random.Generator) -> FloatArray:
    """Gradient ascent with restarts.

    R needs only the average, and J all samples. So the restarts climb R, and the best of them
    is refined on F, with J's gradient renewed only between rounds.
    """
    direction = max(_restarts(contrast, rng), key=contrast)
    value = contrast(direction)
    for _ in range(_MAX_ROUNDS):
        tangent = contrast.kurtosis_gradient(direction)
        refined = _settle(contrast, _refine(contrast, direction, tangent), tangent)
        gain = contrast(refined) - value
        if gain > 0:
            direction, value = refined, value + gain
        if gain <= 1e-6 * abs(value):
            break
    return direction


def _restarts(contrast: Contrast, rng: np.random.Generator) -> FloatArray:
    """Climb R from all starts at once, with momentum, and return the highest ends."""
    evoked, weights = contrast.evoked, contrast.sample_weights
    directions = rng.standard_normal((_N_RESTARTS, evoked.shape[1]))
    # A true response lies near the average's own maps, so half of the starts are those.
    inside = evoked[weights > 0]
    half = _N_RESTARTS // 2
    directions[:half] = inside[np.linspace(0, len(inside) - 1, half).astype(int)]
    directions = _unit(directions)
    weighted = weights[:, np.newaxis] * evoked
    momentum = np.zeros_like(directions)
    for step in np.geomspace(0.3, 0.003, _N_STEPS):
        gradients = np.sign(directions @ evoked.T) @ weighted
        gradients -= directions * (gradients * directions).sum(axis=1, keepdims=True)
        momentum = 0.7 * momentum + gradients
        directions = _unit(directions + step * _unit(momentum))
    return directions[np.argsort(np.abs(directions @ evoked.T) @ weights)[-_N_FINALISTS:]]


def _refine(contrast: Contrast, start: FloatArray, tangent: FloatArray) -> FloatArray:
    """Maximise λR, its corners rounded, plus J's tangent at the start."""
    evoked, weights = contrast.evoked, contrast.sample_weights
    rounding = _ROUNDING * np.sqrt(np.mean(evoked**2))

    def loss(vector: FloatArray) -> tuple[float, FloatArray]:
        length = np.sqrt(vector @ vector)
        direction = vector / length
        wave = evoked @ direction
        sizes = np.hypot(wave, rounding)
        gradient = (weights * wave / sizes) @ evoked + tangent
        gradient -= direction * (gradient @ direction)
        return -(weights @ sizes + tangent @ direction), -gradient / length

    options = {"ftol": 1e-7, "maxiter": 200}
    return _unit(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)


def _settle(contrast: Contrast, start: FloatArray, tangent: FloatArray) -> FloatArray:
    """Step to the exact maximum nearby, which lies on corners: baseline samples that are zero.

    With all other samples' signs held, the dual of this problem is bounded least squares.
    """
    evoked, weights = contrast.evoked, contrast.sample_weights
    wave = evoked @ start
    baseline = np.flatnonzero(weights < 0)
    corners = baseline[np.argsort(np.abs(wave[baseline]))[: len(start)]]
    signs = np.sign(wave)
    signs[corners] = 0
    pull = (weights * signs) @ evoked + tangent
    columns = (weights[corners, np.newaxis] * evoked[corners]).T
    settled = _unit(pull - columns @ lsq_linear(columns, pull, (-1, 1), method="bvls").x)
    return max(start, settled, key=lambda one: weights @ np.abs(evoked @ one) + tangent @ one)


def anneal(contrast: Contrast, rng: np.random.Generator) -> FloatArray:
    """Simulated annealing with Metropolis moves, until the direction stops changing."""
    rank: int = contrast.evoked.shape[1]
    n_moves = _MOVES_PER_DIMENSION * rank
    direction = best = _unit(rng.standard_normal((rank,)))
    value = best_value = contrast(direction)
    # At the spread of F over random directions, most moves are accepted.
    temperature = np.std([contrast(one) for one in _unit(rng.standard_normal((20, rank)))])
    step = 1 / np.sqrt(rank)
    for _ in range(_MAX_TEMPERATURES):
        before, n_accepted = direction, 0
        moves = step * rng.standard_normal((n_moves, rank))
        for move, allowance in zip(moves, temperature * rng.exponential(size=n_moves), strict=True):
            proposal = _unit(direction + move)
            proposed_value = contrast(proposal)
            if proposed_value >= value - allowance:
                direction, value, n_accepted = proposal, proposed_value, n_accepted + 1
                if value > best_value:
                    best, best_value = direction, value
        if n_accepted and np.abs(direction - before).max() < _SETTLED:
            break
        # The step follows the temperature, so that about a third of the moves are accepted.
        step = min(step * np.exp(2 * (n_accepted / n_moves - 0.3)), 1.0)
        temperature *= _COOLING
    return best


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True) + 1e-300)
