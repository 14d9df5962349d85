"""The laws of a report, given what the state leads one to expect.

The filters score reports by them, and simulations and forecasts draw reports from them.
`kernel/update.py` has the same formulas in compiled form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import betaln, gammaln

from sirlib.modelling.model import Observation

Array = np.ndarray

LEAST_MEAN = 1e-6  # so that no count is impossible
LEAST_VARIANCE = 0.25  # so that a zero is not taken for an exact measurement
LEAST_DISPERSION = 1e-9  # any nearer to Poisson, and rounding would show
LEAST_CHANCE = 1e-9  # of a success or a failure, so that neither is impossible
LEAST_CORRELATION, MOST_CORRELATION = 1e-9, 0.99  # between trials. A beta's is between 0 and 1
_MOST_DRAWN = 1e18  # the largest mean that NumPy's Poisson generator takes


@dataclass
class Gaussian:
    """The paper's law, d = h (1 + q_ε ε), with further additive noise of standard deviation `sd`.

    Attributes:
        h: The stream's expected value at the mean state.
        spread: The variance that the state's uncertainty gives to h, which is C P Cᵀ.
        outliers: The share of reports that are wild. They are scored, and never drawn.
    """

    h: Array
    q_eps: Any
    sd: Any
    trials: Any = 1
    spread: Any = 0
    outliers: float = 0

    @property
    def mean(self) -> Array:
        """The expected report."""
        return self.h

    @property
    def noise_variance(self) -> Array:
        """The report's variance beyond what the state gives it, which is D Γ Dᵀ in the paper."""
        return (self.q_eps * self.h) ** 2 + self.sd**2

    def log_probability(self, d: float) -> Array:
        variance = self.spread + self.noise_variance
        return -(np.log(2 * np.pi * variance) + (d - self.mean) ** 2 / variance) / 2

    def draw(self, rng: np.random.Generator) -> Array:
        """Reports for states that are known exactly."""
        return self.h + np.sqrt(self.noise_variance) * rng.standard_normal(self.h.shape)

    def redraw(self, drawn: Array, new: Self, rng: np.random.Generator) -> Array:
        """The reports that the same luck would have given under the `new` law."""
        before, after = (np.sqrt(law.noise_variance) + 1e-300 for law in (self, new))
        return new.h + (drawn - self.h) * after / before


class Lognormal(Gaussian):
    """A Gaussian law for the logarithm of the report. The grid holds reports as logarithms too."""

    def draw(self, rng: np.random.Generator) -> Array:
        return np.exp(super().draw(rng))

    def redraw(self, drawn: Array, new: Self, rng: np.random.Generator) -> Array:
        return drawn * np.exp(new.h - self.h)


class NegativeBinomial(Gaussian):
    """A Poisson count whose rate has the Gaussian law's variance. Wild counts are geometric."""

    @cached_property
    def mean(self) -> Array:
        return np.maximum(self.h, LEAST_MEAN)

    @cached_property
    def _rate_noise(self) -> Array:
        return self.q_eps**2 * (self.mean**2 + self.spread) + self.sd**2

    @property
    def noise_variance(self) -> Array:
        return np.maximum(self.mean, LEAST_VARIANCE) + self._rate_noise

    def log_probability(self, d: float) -> Array:
        mean = self.mean
        size = 1 / np.maximum((self.spread + self._rate_noise) / mean**2, LEAST_DISPERSION)
        usual = gammaln(d + size) - gammaln(size) - gammaln(d + 1)
        usual += size * np.log(size / (size + mean)) + d * np.log(mean / (size + mean))
        if not self.outliers:
            return usual
        stop = 1 / (mean + 2)
        return _mixed(usual, np.log(stop) + d * np.log1p(-stop), self.outliers)

    def draw(self, rng: np.random.Generator) -> Array:
        mean, shape = self._gamma()
        return rng.poisson(np.minimum(rng.gamma(shape, mean / shape), _MOST_DRAWN)).astype(float)

    def redraw(self, drawn: Array, new: Self, rng: np.random.Generator) -> Array:
        # A count is thinned, or added to at the rate behind it. Either way its law is exact.
        mean, shape = self._gamma()
        ratio, rate = new._gamma()[0] / mean, rng.gamma(shape + drawn, 1 / (shape / mean + 1))
        added = rng.poisson(np.minimum(rate * np.maximum(ratio - 1, 0), _MOST_DRAWN))
        return (rng.binomial(drawn.astype(np.int64), np.minimum(ratio, 1)) + added).astype(float)

    def _gamma(self) -> tuple[Array, Array]:
        """The mean and the shape of the rate's gamma distribution."""
        mean = np.clip(self.h, 1e-12, 1e15)
        variance = np.maximum(super().noise_variance, 1e-12 * mean**2)
        return mean, np.maximum(mean**2 / variance, 1e-12)


class BetaBinomial(Gaussian):
    """Successes among trials, whose chance h has the Gaussian law's variance. Outliers are flat."""

    @cached_property
    def _chance(self) -> Array:
        return np.clip(self.h, LEAST_CHANCE, 1 - LEAST_CHANCE)

    @cached_property
    def _chance_noise(self) -> Array:
        return self.q_eps**2 * (self._chance**2 + self.spread) + self.sd**2

    @property
    def mean(self) -> Array:
        return self.trials * self._chance

    @property
    def noise_variance(self) -> Array:
        each = self._chance * (1 - self._chance) - self.spread - self._chance_noise
        return np.maximum(self.trials * each, LEAST_VARIANCE) + self.trials**2 * self._chance_noise

    def log_probability(self, d: float) -> Array:
        (a, b), failures = self._beta(), self.trials - d
        flat = np.where(failures < 0, np.nan, -np.log1p(self.trials))
        usual = flat - betaln(d + 1, failures + 1) + betaln(d + a, failures + b) - betaln(a, b)
        return _mixed(usual, flat, self.outliers) if self.outliers else usual

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.binomial(np.rint(self.trials).astype(int), rng.beta(*self._beta())).astype(float)

    def redraw(self, drawn: Array, new: Self, rng: np.random.Generator) -> Array:
        # Some successes become failures, or the other way round.
        before, after, successes = self._chance, new._chance, drawn.astype(int)
        failures = np.rint(self.trials).astype(int) - successes
        gained = rng.binomial(failures, np.maximum(after - before, 0) / (1 - before))
        return (rng.binomial(successes, np.minimum(after / before, 1)) + gained).astype(float)

    def _beta(self) -> tuple[Array, Array]:
        """The two shapes of the chance's beta distribution."""
        chance = self._chance
        correlation = (self.spread + self._chance_noise) / (chance * (1 - chance))
        size = 1 / np.clip(correlation, LEAST_CORRELATION, MOST_CORRELATION) - 1
        return size * chance, size * (1 - chance)


def law_of(
    stream: Observation, h: Array, q_eps: Any, sd: Any, trials: Any, spread: Any = 0
) -> Gaussian:
    """The law that a stream declares, with these values."""
    law = NegativeBinomial if stream.counts else Lognormal if stream.log else Gaussian
    law = law if stream.trials is None else BetaBinomial
    return law(h, q_eps, sd, trials, spread, stream.outliers)


def law_with(stream: Observation, mean: Array, variance: Array, trials: Any) -> Gaussian:
    """The stream's law with the mean and the variance by which a filter predicted a report."""
    if stream.trials is not None:
        chance = mean / np.maximum(trials, 1)
        excess = (variance - mean * (1 - chance)) / np.maximum(trials * (trials - 1), 1)
        excess = np.minimum(excess, (variance - LEAST_VARIANCE) / np.maximum(trials, 1) ** 2)
        return law_of(stream, chance, 0, np.sqrt(np.maximum(excess, 0)), trials)
    excess = variance - np.maximum(mean, LEAST_VARIANCE) * stream.counts
    return law_of(stream, mean, 0, np.sqrt(np.maximum(excess, 0)), 1)


def _mixed(usual: Array, wild: Array, outliers: float) -> Array:
    return np.logaddexp(np.log1p(-outliers) + usual, np.log(outliers) + wild)
