"""Jumps: proposals drawn afresh from a mixture, wherever a particle stands.

They are also an importance sample of the target, which owes nothing to the particles. So they
show where the particles have yet to go, as when a second mode rises in the last stage.
"""

import numpy as np
from scipy.special import softmax

from sirlib.tmcmc.mixture import FITTED_POINTS, Mixture, fit_mixture
from sirlib.tmcmc.weights import effective_size, resample

SETTLED = 0.015  # the unsettled share at which the last stage may end
_JUDGED = 4000  # particles, and draws of each jump. More would cost time, and say little more
_HEAVIEST = 5  # draws share the largest weight in a fit, so that no component rests on one point


def refusing(log_ratios: np.ndarray, at_draws: np.ndarray, jumps: float) -> np.ndarray:
    """The chance that points refuse so many jumps. Both arrays are sorted log(target / mixture).

    A point whose ratio is w refuses one jump with the chance 1 − E min(1, w′ / w). It is reached as
    seldom as it is left, so this also bounds what is missing there (Smith and Tierney, 1996).
    """
    sums = np.r_[0, np.cumsum(np.exp(at_draws - at_draws[-1]))]
    lower = np.searchsorted(at_draws, log_ratios)
    ratios = np.maximum(np.exp(log_ratios - at_draws[-1]), 1e-300)
    return ((lower - sums[lower] / ratios) / len(at_draws)).clip(0) ** jumps


def unsettled_share(at_particles: np.ndarray, at_draws: np.ndarray, jumps: float = 0) -> float:
    """The share of the target that so many jumps do not renew: by default, the jumps made.

    The arguments are log(target / mixture) at the particles, and at the draws (jump, draw). The
    weighted draws and the particles each give an estimate, and this is the larger.
    """
    at_particles, at_draws = (
        at_particles[:: -(-len(at_particles) // _JUDGED)],
        at_draws[:, :_JUDGED],
    )
    if not np.isfinite(at_draws).any():
        return 1.0
    jumps, drawn = jumps or len(at_draws), np.sort(at_draws, axis=None)
    by_draws = refusing(drawn, drawn, jumps) @ softmax(drawn)
    return float(max(by_draws, refusing(np.sort(at_particles), drawn, jumps).mean()))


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
