"""The time of year: how high a series usually is on each date, and how fast it usually grows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sirlib.toolkit import day_numbers
from sirwatch.findings import Doubt

YEAR = 365
NO_SEASON = Doubt(
    "The season was left out of the forecast: it needs dated reports from the same time of an "
    "earlier year.",
    "no_season",
)
_LEVEL_DAYS, _GROWTH_DAYS = 21, 7  # the sd of the window in which dates count as alike
_RECENT_DAYS = 120  # these belong to the present wave, and say nothing of earlier years


class Season(NamedTuple):
    """For each day of a year, the log of the usual level over the mean, and the usual growth."""

    level: np.ndarray
    growth: np.ndarray

    def from_day(self, day: int) -> "Season":
        """With the year beginning on a day number."""
        return Season(*np.roll(self, -_day_of_year(np.array(day)), axis=1))


def learn_season(histories: Iterable[pd.Series]) -> Season | None:
    """The season of some series of daily rates, each of which counts alike whatever its size.

    It is None if the earlier years do not cover the coming four weeks.
    """
    table = pd.DataFrame(dict(enumerate(histories)))
    if not isinstance(table.index, pd.DatetimeIndex):
        return None
    weekly = table.asfreq("D").rolling(7, center=True, min_periods=4).mean()
    relative = weekly / weekly.mean()
    # The small addition keeps a few cases in a quiet season from passing for a steep rise.
    logs = np.log(relative + 0.03)
    growths = (logs.shift(-4) - logs.shift(3)) / 7
    days = day_numbers(weekly.index)
    earlier = days <= days[-1] - _RECENT_DAYS
    level, covered = _by_day_of_year(relative[earlier].mean(axis=1), _LEVEL_DAYS, otherwise=1)
    if covered[_day_of_year(days[-1] + np.arange(28))].min() < 0.5:
        return None
    growth, _ = _by_day_of_year(growths[earlier].mean(axis=1), _GROWTH_DAYS, otherwise=0)
    return Season(np.log(level + 0.03), growth)


def _day_of_year(days: np.ndarray) -> np.ndarray:
    return (days % 365.25 * YEAR / 365.25).astype(int)


def _by_day_of_year(series: pd.Series, width: float, otherwise: float) -> tuple[np.ndarray, ...]:
    """The mean around each day of the year, and the share of those days that have data."""
    daily = series.groupby(_day_of_year(day_numbers(series.index))).mean().reindex(range(YEAR))
    apart = (np.arange(YEAR)[:, None] - np.arange(YEAR) + YEAR // 2) % YEAR - YEAR // 2
    nearby = np.exp(-0.5 * (apart / width) ** 2) / (width * np.sqrt(2 * np.pi))
    covered, totals = nearby @ daily.notna().to_numpy(), nearby @ daily.fillna(0).to_numpy()
    return np.where(covered > 0.1, totals / np.maximum(covered, 0.1), otherwise), covered
