"""Posteriors with a second, smaller mode, and how well the sampler weighs it with few samples."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from sirlib import Drift, Model, Observation, ekf, simulate, tmcmc
from sirlib.modelling.grid import lay_out
from sirlib.modelling.priors import IndependentPrior
from validation.repeats import rms
from validation.targets import TARGETS

_PRIORS = {
    "rho": "beta(2, 2)",
    "i0": "loguniform(1e-5, 1e-2)",
    "beta0": "lognormal(0.3, 0.5)",
    "q": "halfnormal(0.1)",
}
_DRAWS = 400_000


class Problem(NamedTuple):
    """The small mode is where `is_small` holds of the first parameter, and has this `weight`."""

    prior: IndependentPrior
    log_likelihood: tmcmc.LogLikelihood
    is_small: Callable[[np.ndarray], np.ndarray]
    log_evidence: float
    weight: float


def lockdown(fall: float, day: int, days: int, seed: int) -> Problem:
    """An SIR with a drifting β, fitted to reports in which β falls around some day."""
    parts: dict[str, Any] = {
        "compartments": {"S": "1 - i0", "I": "i0", "R": 0},
        "flows": {"S -> I": "beta * S * I", "I -> R": "0.2 * I"},
        "observed": {
            "cases": Observation("rho * 1e6 * new_I", noise=0.1, counts=True, summed=True)
        },
    }
    beta = f"0.32 - {fall} / (1 + exp({day} - t))"
    truth = Model(**parts, derived={"beta": beta}, parameters={"rho": 0.3, "i0": 1e-4})
    model = Model(**parts, drifting={"beta": Drift("beta0", "q", log=True)}, parameters=_PRIORS)
    grid = lay_out(model, simulate(truth, {}, days, seed=seed)["cases"].dropna())
    prior = IndependentPrior(_PRIORS)

    def log_likelihood(points: np.ndarray) -> np.ndarray:
        return ekf.log_likelihood(model, grid, dict(zip(_PRIORS, points.T, strict=True)))

    # Importance sampling, evenly over log ρ, and widely around the true ρ i0, β₀ and a likely q.
    rng, low = np.random.default_rng(0), np.log(0.005)
    rest = stats.multivariate_t(np.log([3e-5, 0.32, 0.07]), np.diag([0.5, 0.3, 0.3]) ** 2, df=5)
    logs = np.column_stack([rng.uniform(low, 0, _DRAWS), rest.rvs(_DRAWS, rng)])
    log_proposal = rest.logpdf(logs[:, 1:]) - np.log(-low)
    logs[:, 1] -= logs[:, 0]
    points = np.exp(logs)
    log_weights = prior.log_density(points) + logs.sum(axis=1) - log_proposal
    log_weights = np.nan_to_num(log_weights + log_likelihood(points), nan=-np.inf)
    log_evidence = special.logsumexp(log_weights) - np.log(_DRAWS)
    weight = special.softmax(log_weights) @ (points[:, 0] < 0.05)
    return Problem(prior, log_likelihood, lambda rho: rho < 0.05, log_evidence, weight)


def closed_form(name: str, edge: float, is_above: bool) -> Problem:
    """One of the `TARGETS`, whose small mode lies above or below an edge."""
    target = TARGETS[name]
    below = special.ndtr(target.normal_scores(np.full((1, len(target.prior.bounds)), edge))[0, 0])
    return Problem(
        target.prior,
        target.log_likelihood,
        lambda first: (first > edge) == is_above,
        target.log_evidence,
        1 - below if is_above else below,
    )


PROBLEMS = {
    "lockdown": partial(lockdown, 0.17, 40, 121, seed=0),
    "later lockdown": partial(lockdown, 0.18, 43, 130, seed=7),
    "late mode": partial(closed_form, "late mode", 2.7, is_above=True),
    "bimodal": partial(closed_form, "bimodal", 0.0, is_above=False),
    "small sharp mode": partial(closed_form, "small sharp mode", 0.0, is_above=False),
}


def score(problem: Problem, samples: int, seeds: int) -> dict[str, float]:
    """The sampler's errors over several seeds."""
    runs = [
        tmcmc.sample(problem.prior, problem.log_likelihood, particles=samples, seed=seed)
        for seed in range(seeds)
    ]
    errors = np.array([run.log_evidence - problem.log_evidence for run in runs])
    reported = np.array([run.log_evidence_error for run in runs])
    weights = np.array([problem.is_small(run.samples[:, 0]).mean() for run in runs])
    return {
        "reported error": float(np.median(reported)),
        "evidence error / reported (rms)": rms(errors / reported),
        "error of the weight (mean)": float(np.mean(weights - problem.weight)),
        "error of the weight (mean size)": float(np.abs(weights - problem.weight).mean()),
        "runs that lost the mode": int((weights < problem.weight / 4).sum()),
    }
