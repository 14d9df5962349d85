"""Stochastic epidemics in whole people, sharing no code with sirlib."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

Schedule = Callable[[np.ndarray], np.ndarray]

STEPS_PER_DAY = 10
_SEEDED_SHARE = 1e-3


def changing(levels: list[float], days: list[float], width: float) -> Schedule:
    """R0 that moves from level to level around the given days, over about 4 × `width` days."""
    moves = list(zip(np.diff(levels), days, strict=True))
    return lambda t: levels[0] + sum(size * expit((t - day) / width) for size, day in moves)


def random_schedule(rng: np.random.Generator) -> Schedule:
    """Growth, control and a partial return, with random levels, timing and abruptness."""
    levels = [rng.uniform(1.4, 1.9), rng.uniform(0.7, 0.95), rng.uniform(1.1, 1.4)]
    return changing(levels, [rng.uniform(30, 50), rng.uniform(90, 120)], rng.uniform(1, 6))


def epidemic(
    r0: Schedule,
    *,
    days: int,
    peak: float,
    gamma: float,
    rng: np.random.Generator,
    sigma: float | None = None,
    reported: float = 0.3,
    noise: float = 0.15,
) -> tuple[pd.DataFrame, int]:
    """Daily `cases` and the true `Re` by date, and the population.

    Transitions are binomial, in SEIR if `sigma` is given and otherwise in SIR. Reports are negative
    binomial around a share of the day's onsets, with relative sd `noise` beyond Poisson. The
    population is such that the expected peak is `peak` reports a day.
    """
    huge = 10**12
    shape = _run(r0, days, huge, gamma, sigma, np.random.default_rng(0))[0] / huge
    population = round(peak / (reported * shape.max()))
    onsets, susceptible = _run(r0, days, population, gamma, sigma, rng)
    cases = rng.poisson(reported * onsets * rng.gamma(noise**-2, noise**2, days))
    true_re = r0(np.arange(1, days + 1)) * susceptible / population
    dates = pd.date_range("2024-01-01", periods=days, name="date")
    return pd.DataFrame({"cases": cases, "Re": true_re}, dates), population


def weekly(cases: pd.Series) -> pd.Series:
    """Totals of whole weeks, dated by their last day."""
    return cases.rolling(7).sum().iloc[6::7]


def _run(
    r0: Schedule,
    days: int,
    people: int,
    gamma: float,
    sigma: float | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    dt = 1 / STEPS_PER_DAY
    infectious = max(round(_SEEDED_SHARE * people), 1)
    exposed = round(infectious * gamma / sigma) if sigma else 0
    susceptible = people - infectious - exposed
    onsets, left = np.zeros(days), np.zeros(days)
    for step, beta in enumerate(gamma * r0(dt * (np.arange(days * STEPS_PER_DAY) + 0.5))):
        infected = rng.binomial(susceptible, beta * infectious / people * dt)
        fallen_ill = rng.binomial(exposed, sigma * dt) if sigma else infected
        infectious += fallen_ill - rng.binomial(infectious, gamma * dt)
        susceptible, exposed = susceptible - infected, exposed + infected - fallen_ill
        onsets[step // STEPS_PER_DAY] += fallen_ill
        left[step // STEPS_PER_DAY] = susceptible
    return onsets, left


def counts(means, step=1, seed=0):
    """Poisson reports that end on 2024-11-02."""
    dates = pd.date_range(end="2024-11-02", periods=len(means), freq=f"{step}D")
    return pd.Series(np.random.default_rng(seed).poisson(means), dates, dtype=float)


def yearly(days):
    """Daily rates whose logarithm is a sine, rising fastest on the last day."""
    return 200 * np.exp(np.sin(2 * np.pi * np.arange(1 - days, 1) / 365.25))
