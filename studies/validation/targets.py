"""Posteriors known in closed form, and one harness that scores a sampler against any of them.

Each target can turn its exact posterior into independent standard normals. So the same few
statistics test location, spread, tails and dependence, whatever the shape.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from sirlib import tmcmc
from sirlib.modelling.priors import IndependentPrior

#: Standard errors. The largest target has 270 statistics, and chance alone stays below this.
LIMIT = 5.0


@dataclass(frozen=True)
class Target:
    """`normal_scores` maps exact posterior draws (draw, parameter) to independent N(0, 1)."""

    prior: IndependentPrior
    log_likelihood: tmcmc.LogLikelihood
    normal_scores: Callable[[np.ndarray], np.ndarray]
    log_evidence: float


def sample_error(target: Target, samples: np.ndarray) -> float:
    """The worst statistic's error, in the standard errors of as many independent draws."""
    scores = np.clip(target.normal_scores(samples), -40, 40)
    count, size = scores.shape
    edge, tail_sd = stats.norm.ppf(0.95), math.sqrt(0.05 * 0.95)
    errors = [
        scores.mean(axis=0),
        ((scores**2).mean(axis=0) - 1) / math.sqrt(2),
        ((scores < -edge).mean(axis=0) - 0.05) / tail_sd,
        ((scores > edge).mean(axis=0) - 0.05) / tail_sd,
        (scores.T @ scores / count)[np.triu_indices(size, 1)],
    ]
    return float(np.abs(np.concatenate(errors)).max() * math.sqrt(count))


def evidence_error(target: Target, posterior: tmcmc.Posterior) -> float:
    """The log evidence's signed error, in the standard errors that the sampler reports."""
    rounding = 1e-9
    return (posterior.log_evidence - target.log_evidence) / (
        posterior.log_evidence_error + rounding
    )


def passes(target: Target, posterior: tmcmc.Posterior) -> bool:
    """Whether both the samples and the evidence are within `LIMIT` standard errors."""
    errors = sample_error(target, posterior.samples), abs(evidence_error(target, posterior))
    return all(error < LIMIT for error in errors)


def undercooked(target: Target) -> Target:
    """A negative control: what a sampler that stopped at an exponent of 0.8 would draw from."""
    return replace(target, log_likelihood=lambda points: 0.8 * target.log_likelihood(points))


def _prior(*marginals: str) -> IndependentPrior:
    return IndependentPrior({f"x{k}": text for k, text in enumerate(marginals)})


def _independent(*cdfs: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda points: special.ndtri(
        np.column_stack([cdf(column) for cdf, column in zip(cdfs, points.T, strict=True)])
    )


def _gaussian(size: int) -> Target:
    """One correlated measurement of a vector with a N(0, 3²) prior."""
    axis = np.arange(size)
    sds, measured = np.geomspace(0.1, 1, size), 2 * np.cos(axis)
    noise = 0.8 ** np.abs(axis[:, None] - axis) * np.outer(sds, sds)
    covariance = np.linalg.inv(np.linalg.inv(noise) + np.eye(size) / 9)
    mean = covariance @ np.linalg.solve(noise, measured)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    return Target(
        _prior(*["normal(0, 3)"] * size),
        stats.multivariate_normal(measured, noise).logpdf,
        lambda points: (points - mean) @ whiten.T,
        stats.multivariate_normal(cov=noise + 9 * np.eye(size)).logpdf(measured),
    )


def _skewed() -> Target:
    """One event in an exposure of 40, and no successes in 50 trials: both crowd a bound."""
    return Target(
        _prior("gamma(0.5, 2)", "uniform(0, 1)"),
        lambda x: stats.poisson.logpmf(1, 40 * x[:, 0]) + 50 * np.log1p(-x[:, 1]),
        _independent(stats.gamma(1.5, scale=1 / 40.5).cdf, stats.beta(1, 51).cdf),
        stats.nbinom.logpmf(1, 0.5, 0.5 / 40.5) - math.log(51),
    )


def _against_a_bound() -> Target:
    """Each stage's bulk is the far tail of the one before, so a lost tail cannot hide."""
    rate = 1e6
    return Target(
        _prior("uniform(1, 2)"),
        lambda points: -rate * (points[:, 0] - 1),
        _independent(stats.expon(1, 1 / rate).cdf),
        -math.log(rate),
    )


def _bimodal(weight: float, *widths: float) -> Target:
    """Two far modes, of which the first has this weight."""
    weights, centres, sds = np.array([weight, 1 - weight]), np.array([-4.0, 4.0]), np.array(widths)

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        each = stats.norm.logpdf(points[:, :, None], centres, sds).sum(axis=1)
        return np.logaddexp(*(each + np.log(weights)).T)

    def normal_scores(points: np.ndarray) -> np.ndarray:
        first = special.ndtri(stats.norm.cdf(points[:, :1], centres, sds) @ weights)
        mode = (points[:, 0] > 0).astype(int)
        return np.column_stack([first, (points[:, 1] - centres[mode]) / sds[mode]])

    return Target(_prior(*["uniform(-10, 10)"] * 2), log_likelihood, normal_scores, -math.log(400))


def _late_mode(size: int, centre: float, sd: float, weight: float) -> Target:
    """A narrow mode far out in the prior's tail, which gains its weight only in the last stage."""
    centres, sds = np.zeros((2, size)), np.full((2, size), 0.2)
    centres[1, :2], sds[:, 0] = (centre, 0.3), (3, sd)
    weights = np.array([1 - weight, weight])
    heights = np.log(weights) - stats.norm.logpdf(centres, 0, np.hypot(sds, 1)).sum(axis=1)
    means, spreads = centres / (1 + sds**2), sds / np.hypot(sds, 1)  # of the posterior's two parts

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        each = stats.norm.logpdf(points[:, None], centres, sds).sum(axis=2)
        return np.logaddexp(*(each + heights).T)

    def normal_scores(points: np.ndarray) -> np.ndarray:
        # Each coordinate's distribution function, given those before it.
        logs = stats.norm.logpdf(points[:, None], means, spreads)
        chances = special.softmax(np.log(weights)[:, None] + logs.cumsum(axis=2) - logs, axis=1)
        return special.ndtri(
            (chances * stats.norm.cdf(points[:, None], means, spreads)).sum(axis=1)
        )

    return Target(_prior(*["normal(0, 1)"] * size), log_likelihood, normal_scores, 0.0)


def _thin_curve() -> Target:
    """A parabola a hundredth as thick as it is wide."""

    def normal_scores(points: np.ndarray) -> np.ndarray:
        return np.column_stack([points[:, 0], (points[:, 1] - points[:, 0] ** 2) / 0.01])

    return Target(
        _prior("uniform(-6, 6)", "uniform(-1, 37)"),
        lambda points: stats.norm.logpdf(normal_scores(points)).sum(axis=1) - math.log(0.01),
        normal_scores,
        -math.log(12 * 38),
    )


def _constant(level: float) -> Target:
    prior = _prior("uniform(2, 5)", "lognormal(0.1, 1)", "normal(1, 2)", "beta(0.5, 0.5)")
    exact = stats.uniform(2, 3), stats.lognorm(1, scale=0.1), stats.norm(1, 2), stats.beta(0.5, 0.5)
    return Target(
        prior,
        lambda points: np.full(len(points), level),
        _independent(*(marginal.cdf for marginal in exact)),
        level,
    )


def _half_nan() -> Target:
    """A Gaussian cut through its peak by the edge of the region where it can be computed."""
    return Target(
        _prior("uniform(-1, 1)", "uniform(-1, 1)"),
        lambda x: np.where(x[:, 0] > 0, stats.norm.logpdf(x, 0, 0.1).sum(axis=1), np.nan),
        _independent(stats.halfnorm(0, 0.1).cdf, stats.norm(0, 0.1).cdf),
        math.log(0.5 / 4),
    )


def _sharp() -> Target:
    """A peak that holds about 1e-17 of the prior."""
    centre, sd = np.array([0.3, 0.6]), 1e-9
    return Target(
        _prior("uniform(0, 1)", "uniform(0, 1)"),
        lambda points: stats.norm.logpdf(points, centre, sd).sum(axis=1),
        lambda points: (points - centre) / sd,
        0.0,
    )


TARGETS = {
    "Gaussian": _gaussian(3),
    "skewed": _skewed(),
    "against a bound": _against_a_bound(),
    "bimodal": _bimodal(0.25, 0.1, 0.4),
    "small sharp mode": _bimodal(0.05, 0.001, 0.001),
    "late mode": _late_mode(5, 3.3, 0.15, 0.2),
    "thin curve": _thin_curve(),
    "20 dimensions": _gaussian(20),
    "constant −100": _constant(-100.0),
    "no data": _constant(0.0),
    "half NaN": _half_nan(),
    "sharp": _sharp(),
}
