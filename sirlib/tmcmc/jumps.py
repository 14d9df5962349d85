"""Jumps: proposals drawn afresh from a mixture, wherever a particle stands.

They are also an importance sample of the target, which owes nothing to the particles. So they
show where the particles have yet to go, as when a second mode rises in the last stage.
"""

import numpy as np

from sirlib.tmcmc.mixture import FITTED_POINTS, Mixture, fit_mixture
from sirlib.tmcmc.weights import effective_size, resample

SETTLED = 0.015  # the unsettled share at which the last stage may end
_HEAVIEST = 5  # draws share the largest weight in a fit, so that no component rests on one point


def unsettled_share(at_particles: np.ndarray, at_draws: np.ndarray, jumps: float = 0) -> float:
    """The share of the target that so many jumps do not renew: by default, the jumps made.

    The arguments are log(target / mixture) at the particles, and at the draws (jump, draw). A point
    whose ratio is w refuses a jump with the chance 1 − E min(1, w′ / w). Such a point is reached
    as seldom as it is left, so that chance to the power of the jumps bounds what is missing there
    (Smith and Tierney, 1996). It is averaged over the weighted draws, and over the particles.
    """
    if not np.isfinite(at_draws).any():
        return 1.0
    top = at_draws.max()
    drawn = np.sort(np.exp(at_draws - top), axis=None)
    sums = np.r_[0, np.cumsum(drawn)]

    def stays(ratios: np.ndarray, lower: np.ndarray) -> np.ndarray:
        refused = (lower - sums[lower] / np.maximum(ratios, 1e-300)) / len(drawn)
        return refused.clip(0) ** (jumps or len(at_draws))

    held = np.sort(np.exp(at_particles - top))
    by_draws = stays(drawn, np.arange(len(drawn))) @ drawn / sums[-1]
    return float(max(by_draws, stays(held, np.searchsorted(drawn, held)).mean()))


def refitted(
    particles: np.ndarray, draws: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator
) -> Mixture:
    """A mixture fitted half to the particles, and half to the draws (draw, coordinate) weighted."""
    points, weights, count = particles, np.full(len(particles), 1 / len(particles)), len(particles)
    if np.isfinite(log_ratios).sum() > _HEAVIEST:
        ratios = np.exp(np.minimum(log_ratios - np.sort(log_ratios)[-_HEAVIEST], 0))
        points, weights = np.vstack([points, draws]), np.r_[weights, ratios / ratios.sum()]
        count += int(effective_size(ratios))
    return fit_mixture(points[resample(weights, min(count, FITTED_POINTS), rng)], rng)
