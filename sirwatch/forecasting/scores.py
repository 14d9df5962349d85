"""Scores for probabilistic forecasts, and the two simple forecasts that a model has to beat."""

import numpy as np
import pandas as pd
from scipy import special

#: The 23 quantile levels of the COVID-19 and influenza forecast hubs.
HUB_LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])

_TREND_WEEKS = 4


def wis(quantiles: np.ndarray, levels: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """The weighted interval score of the quantiles on the last axis."""
    import scoringrules  # slow to import

    # It is twice the mean pinball loss (Bracher et al., 2021).
    outcomes = np.broadcast_to(np.asarray(observed, float)[..., None], quantiles.shape)
    return 2 * scoringrules.quantile_score(outcomes, quantiles, levels).mean(axis=-1)


def score(draws: np.ndarray, observed: float) -> dict[str, float]:
    """The weighted interval score on the hub levels, CRPS, and whether the intervals cover."""
    import scoringrules

    quantiles = np.quantile(draws, HUB_LEVELS)
    crps = scoringrules.crps_ensemble(np.asarray(observed), draws, estimator="pwm")
    result = {"wis": float(wis(quantiles, HUB_LEVELS, observed)), "crps": float(crps)}
    for width in (50, 90):
        low, high = np.interp([0.5 - width / 200, 0.5 + width / 200], HUB_LEVELS, quantiles)
        result[f"coverage{width}"] = float(low <= observed <= high)
    return result


def baseline(weekly: pd.Series, weeks: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """The hubs' baseline as (week, draw): the last value plus symmetrised weekly changes."""
    changes, last = weekly.diff().dropna().to_numpy(), weekly.dropna().iloc[-1]
    changes = np.r_[changes, -changes] if len(changes) else np.zeros(1)
    steps = np.quantile(changes, (np.arange(count) + 0.5) / count)
    walks = np.cumsum([rng.permutation(steps) for _ in range(weeks)], axis=0)
    return np.maximum(last + walks - np.median(walks, axis=1, keepdims=True), 0)


def log_linear_trend(weekly: pd.Series, weeks: int, count: int) -> np.ndarray:
    """The prediction, as (week, draw), of a line through log(1 + count) in the last four weeks."""
    known = weekly.set_axis(np.arange(1 - len(weekly), 1)).dropna().iloc[-_TREND_WEEKS:]
    x, y, ahead = known.index.to_numpy(), np.log1p(known.to_numpy()), np.arange(1, weeks + 1)
    slope, intercept = np.polyfit(x, y, 1)
    variance = np.sum((y - intercept - slope * x) ** 2) / (len(x) - 2)
    leverage = 1 / len(x) + (ahead - x.mean()) ** 2 / np.sum((x - x.mean()) ** 2)
    # Gaussian errors: Student's t on two degrees of freedom, exponentiated, would be absurd.
    errors = np.sqrt(variance * (1 + leverage))[:, None] * special.ndtri(
        (np.arange(count) + 0.5) / count
    )
    return np.maximum(np.expm1((intercept + slope * ahead)[:, None] + errors), 0)
