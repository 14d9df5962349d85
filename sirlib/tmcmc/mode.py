"""The maximum of the posterior density (MAP)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sirlib.tmcmc.coordinates import constrain, unconstrain
from sirlib.tmcmc.particles import LogLikelihood, Posterior, Prior, Target, one_thread

_NUDGE = 1e-4
_STEP_LENGTHS = 2.0 ** np.arange(3, -13, -1)


@one_thread()
def polish(
    prior: Prior | Mapping[str, Any], log_likelihood: LogLikelihood, posterior: Posterior
) -> np.ndarray:
    """The maximum of the posterior density, climbed to from the best sample."""
    target = Target(prior, log_likelihood)
    prior = target.prior
    best = posterior.samples[np.argmax(posterior.log_prior + posterior.log_likelihood)]
    origin = unconstrain(best[None], prior.bounds)
    scales = unconstrain(posterior.samples[:5000], prior.bounds).std(axis=0)
    if target.is_noisy(origin[0]):
        return _smoothed_peak(posterior, prior.bounds)

    def depth(offsets: np.ndarray) -> np.ndarray:
        coordinates = origin + offsets * scales
        # Without the Jacobian: the maximum is that of the parameters' own density.
        return constrain(coordinates, prior.bounds)[1] - target(coordinates).log_target(1)

    offset = _descend(depth, len(best))
    return constrain(origin + offset * scales, prior.bounds)[0][0] if offset.any() else best


def _smoothed_peak(posterior: Posterior, bounds: np.ndarray) -> np.ndarray:
    """A noisy likelihood has no slope to climb, so a quadratic is fitted to the better samples."""
    heights = posterior.log_prior + posterior.log_likelihood
    coordinates = unconstrain(posterior.samples, bounds)
    scores = (coordinates - coordinates.mean(axis=0)) / (coordinates.std(axis=0) + 1e-300)
    scores = np.column_stack([np.ones(len(scores)), scores])
    terms = (scores[:, :, None] * scores[:, None]).reshape(len(scores), -1)
    fitted = heights
    for share in (0.9, 0.6):  # the second choice goes by the first fit, and so not by luck
        better = fitted >= np.quantile(fitted, 1 - share)
        fitted = terms @ np.linalg.lstsq(terms[better], heights[better])[0]
    top = coordinates[better][fitted[better] >= np.quantile(fitted[better], 0.9)]
    return constrain(top.mean(axis=0, keepdims=True), bounds)[0][0]


def _descend(depth: Callable[[np.ndarray], np.ndarray], size: int) -> np.ndarray:
    """Minimises from zero by BFGS. One batch gives a slope, and one tries every length of step."""
    identity = np.eye(size)

    def slope_at(point: np.ndarray) -> np.ndarray:
        ahead, behind = depth(point + _NUDGE * np.vstack([identity, -identity])).reshape(2, size)
        return np.nan_to_num((ahead - behind) / (2 * _NUDGE), posinf=0, neginf=0)

    point, inverse_hessian = np.zeros(size), identity
    lowest, slope = depth(point[None])[0], slope_at(point)
    for _ in range(200):
        steps = -_STEP_LENGTHS[:, None] * (inverse_hessian @ slope)
        depths = np.nan_to_num(depth(point + steps), nan=np.inf)
        if not depths.min() < lowest - 1e-9:
            break
        step, lowest = steps[depths.argmin()], depths.min()
        point = point + step
        change = slope_at(point) - slope
        slope = slope + change
        if (curvature := step @ change) > 0:
            turn = identity - np.outer(step, change) / curvature
            inverse_hessian = turn @ inverse_hessian @ turn.T + np.outer(step, step) / curvature
    return point
