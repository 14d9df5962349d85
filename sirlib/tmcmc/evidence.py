"""The evidence: the integral of prior × likelihood, by which models are compared."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from sirlib.tmcmc.jumps import SETTLED, refusing
from sirlib.tmcmc.weights import effective_size


class Evidence(NamedTuple):
    """An estimate of the log evidence, and its Monte Carlo variance."""

    log: float = 0.0
    variance: float = 0.0

    def times_mean(self, weights: np.ndarray, log_scale: float) -> "Evidence":
        """After one more stage, whose weights were divided by exp(log_scale)."""
        variance = max(1 / effective_size(weights) - 1 / len(weights), 0)
        return Evidence(self.log + (log_scale + math.log(weights.mean())), self.variance + variance)

    def bridged(self, at_posterior: np.ndarray, at_mixture: np.ndarray) -> "Evidence":
        """The estimate by bridge sampling (Meng and Wong, 1996), if that is the more precise.

        The arguments are log(prior × likelihood / mixture) at the particles, and at the mixture's
        draws (jump, draw). Unlike the product of mean weights, this does not gather error stage by
        stage. Either estimate may lack the share that has not settled, so its error includes that.
        """
        if self.variance == 0 or not np.isfinite(at_mixture).any():
            return self
        guess, odds = self.log, at_mixture.size / at_posterior.size
        at_mixture = np.sort(at_mixture, axis=None)
        for _ in range(100):
            upper = 1 / (1 + odds * np.exp(guess - at_mixture))
            lower = 1 / (odds + np.exp(at_posterior - guess))
            change = np.log(upper.mean() / lower.mean())
            guess += change
            if not abs(change) > 1e-6:
                break
        variance = sum(each.var() / each.mean() ** 2 / each.size for each in (upper, lower))
        best = Evidence(guess, float(variance)) if variance < self.variance else self
        # The draws' own estimate needs no particles, so its distance shows what those still lack.
        distance = logsumexp(at_mixture) - math.log(at_mixture.size) - guess
        # The moves also tolerate a small unsettled share. It counts where the bridge leans on the
        # particles, in proportion to `upper`, and twice over, as few draws reach the far tails.
        unsettled = softmax(at_mixture) @ (refusing(at_mixture, at_mixture, odds) * upper)
        return Evidence(best.log, best.variance + distance**2 + min(2 * unsettled, SETTLED) ** 2)
