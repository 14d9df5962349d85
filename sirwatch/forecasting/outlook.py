"""What a series' past says about its future, read from the reports and not from a fit."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirlib.toolkit import day_numbers
from sirwatch.forecasting.seasons import YEAR, Season

#: The volatility of COVID-19 and influenza, per day, which a series too short to show one gets.
USUAL_VOLATILITY = 0.03
_STEADY = 0.004  # a volatility so low that growth has in effect not changed


class Outlook(NamedTuple):
    """All that a forecast goes by, beside the fit.

    Attributes:
        excess: The logarithm of the last week's mean over the usual level.
        headroom: The logarithm of the highest week so far over the last one.
        volatility: The sd of the growth rate over the last year, beyond the noise of counting.
        steadiness: From 0 if the growth rate has varied, to 1 if it has always been the same.
        days: The length of the series.
        season: The time of year, from the last day on.
        pooling: The weight of the other regions, from 0 to 1.
        common_growth: That of all the regions in their latest reports, per day.
        autocorrelation: How far a region's lead in growth has lasted from one week to the next.
        cannot_end: Silence is no sign of an end, as when other regions have had cases lately.
    """

    excess: float
    headroom: float
    volatility: float
    steadiness: float
    days: float
    season: Season | None = None
    pooling: float = 0.0
    common_growth: float = 0.0
    autocorrelation: float = 0.0
    cannot_end: bool = False

    @classmethod
    def of(cls, rates: pd.Series, kind: str, season: Season | None = None) -> "Outlook":
        """From the cases a day, or the levels, on every day."""
        counts = as_counts(rates, kind)
        weeks = counts.rolling(7, min_periods=1).mean().ffill() + 0.1
        # The usual level is the mean of the last year, or of two if it stands for a season's size.
        usual = counts.iloc[-YEAR * (2 if season else 1) :].mean() + 0.1
        mean, variance = _spread_of_growth(counts.iloc[-YEAR:]) or (0, USUAL_VOLATILITY**2)
        steady = _STEADY**2 + (0.15 * mean) ** 2
        return cls(
            excess=np.log(weeks.iloc[-1] / usual),
            headroom=np.log(weeks.max() / weeks.iloc[-1]),
            # Growth that has lasted is itself a sign of how large a change can be.
            volatility=np.sqrt(variance + (mean / 2) ** 2),
            steadiness=max(1 - 1.25 * variance / (variance + steady), 0),
            days=len(rates),
            season=season and season.from_day(day_numbers(rates.index)[-1]),
        )

    def judged_by(self, others: Iterable["Outlook"]) -> "Outlook":
        """With the excess of further streams, which last year's testing has not distorted."""
        excesses = [each.excess for each in others if each.days >= min(self.days, YEAR) / 2]
        return self._replace(excess=float(np.mean(excesses))) if excesses else self

    @classmethod
    def from_plain(cls, parts: Any) -> "Outlook":
        """From the lists that a saved fit holds."""
        plain = cls(*parts)
        return plain._replace(season=plain.season and Season(*map(np.array, plain.season)))


def as_counts(rates: pd.Series, kind: str) -> pd.Series:
    """In units of one counted case a day. Active cases stay for days, and levels have no count."""
    return rates / {"active": 10, "level": rates.mean() / 1e4}.get(kind, 1)


def _spread_of_growth(counts: pd.Series) -> tuple[float, float] | None:
    """The mean and variance of the growth rate from fortnight to fortnight, if there are enough."""
    fortnights = 14 * counts.rolling(14, min_periods=7).mean() + 1
    growths = (np.log(fortnights).diff(14) / 14).dropna()
    if len(growths) < 21:
        return None
    chance = (1 / fortnights + 1 / fortnights.shift(14))[growths.index] / 14**2
    weights = 1 / (chance + 0.01**2)
    mean = np.average(growths, weights=weights)
    # Low counts can hide a change in growth, so one standard error is added.
    hidden = np.average(chance, weights=weights) * np.sqrt(2 * 14 / len(growths))
    variance = max(np.average((growths - mean) ** 2 - chance, weights=weights), 0)
    return mean, variance + min(hidden, USUAL_VOLATILITY**2)
