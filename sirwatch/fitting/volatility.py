"""Learns how fast the transmission rate drifted on each day.

One noise strength for a whole series is too small at a turn and too large on the plateaus beside
it. The smoother tells how the likelihood responds to a push on any one day, which gives the
evidence for a factor on the variance of the nearby days' steps.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sirlib import Fit, smoother
from sirlib.toolkit import Moment, as_index, day_numbers
from sirwatch.components.transmission import VOLATILITY, volatile_states

# These were chosen on the simulations of studies/trials/renewal.py with seeds under 100.
_NEARBY = np.exp(-0.5 * (np.arange(-15, 16) / 5) ** 2)  # days that share their evidence
# Most days are calmer than the average, since a few turns make up most of the variance. A day
# about which the reports say little tends to this factor, with the weight of half a step.
_CALM, _WEIGHT = 0.7, 0.5

_LARGEST_LOSS = 20  # of any sample's log-likelihood, beyond which the filter has lost its way


def with_learned_volatility(fit: Fit) -> Fit:
    """The fit with each day's volatility. Its static parameters stay as they are."""
    if VOLATILITY not in fit.model.covariates:
        return fit
    values = middle_values(fit)
    known = {**values, **dict.fromkeys(fit.model.inputs, 0), "t": 0}
    strengths = [fit.model.drifting[name].strength for name in volatile_states(fit.model)]
    noise = np.array([Moment(fit.model, known)(strength) ** 2 for strength in strengths])

    factors = np.ones(len(fit.grid.index))
    for _ in range(2):  # MacKay's fixed point for the evidence
        slopes, information = _sensitivity(_with_factors(fit, factors), values)
        found, expected = (_nearby(factors * (each @ noise)) for each in (slopes**2, information))
        excess = np.sqrt(factors / _CALM)
        factors *= (found + _WEIGHT / excess) / (expected + _WEIGHT * excess)

    # Too bold a change can throw the filter off the epidemic for good, at a bookkeeping jump.
    learned = _with_factors(fit, factors)
    return (
        learned if (log_likelihoods(learned) > log_likelihoods(fit) - _LARGEST_LOSS).all() else fit
    )


def middle_values(fit: Fit) -> dict[str, Any]:
    """Every parameter at its median."""
    return fit.fixed | fit.samples.median().to_dict()


def log_likelihoods(fit: Fit) -> np.ndarray:
    """That of each sample, under the fit's covariates as they are now."""
    return fit.filter.log_likelihood(fit.model, fit.grid, fit.fixed | dict(fit.samples.items()))


def _with_factors(fit: Fit, factors: np.ndarray) -> Fit:
    """With these factors on the variance of the fit's days, and none on those of a forecast."""
    days = day_numbers(fit.grid.index)
    index = as_index(np.r_[days, days[-1] + 1], fit.grid.index)
    series = pd.Series(np.r_[np.sqrt(factors) - 1, 0], index, name=VOLATILITY)
    return replace(fit, covariates=fit.covariates | {VOLATILITY: series})


def _sensitivity(fit: Fit, values: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood's slope and curvature (day, state) for a push to each day's prediction."""
    states = [fit.model.states.index(name) for name in volatile_states(fit.model)]
    run = fit.filter.run(fit.model, fit.grid, values)
    if not np.isfinite(run.log_likelihood[0]):
        return (nothing := np.zeros((len(fit.grid.index), len(states)))), nothing
    run, _ = smoother.in_logs(run)
    (means,), (covariances,) = smoother.smooth(run)
    predicted = run.predicted_covariances[0]
    sds = np.sqrt(np.maximum(np.diagonal(predicted, 0, 1, 2), 1e-200))
    scales = sds[:, :, None] * sds[:, None, :]
    precision = (np.linalg.pinv(predicted / scales, 1e-9, hermitian=True) / scales)[:, states]
    slopes = np.vecdot(precision, (means - run.predicted_means[0])[:, None])
    information = np.maximum(np.vecdot(precision @ (predicted - covariances), precision), 0)
    slopes[0] = information[0] = 0  # no step leads to the first day
    return slopes, information


def _nearby(values: np.ndarray) -> np.ndarray:
    reach = len(_NEARBY) // 2
    return np.convolve(values, _NEARBY)[reach:-reach]
