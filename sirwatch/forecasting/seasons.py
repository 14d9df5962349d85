"""The time of year: how a series grew in the same weeks of earlier years."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sirwatch.findings import Doubt
from sirwatch.forecasting.standing import Standing

YEAR = 365
NO_SEASON = Doubt(
    "The season was left out of the forecast: it needs dated reports from the same time of an "
    "earlier year.",
    "no_season",
)
_RECENT_DAYS = 120  # these belong to the present wave, and say nothing of earlier years


class Season(NamedTuple):
    """The `growth` of the logarithm in the weeks that ended on these `days` of earlier years."""

    days: np.ndarray
    growth: np.ndarray

    def change(self, day: int, weeks: int, blur: float) -> float:
        """The usual growth over some weeks from a day, if seasons shift by `blur` days."""
        ends = day + 7 * np.arange(1, weeks + 1)
        apart = (ends[:, None] - self.days + 182.625) % 365.25 - 182.625
        nearby = np.exp(-0.5 * (apart / blur) ** 2)
        return float(np.sum(nearby @ self.growth / np.maximum(nearby.sum(axis=1), 1)))


def learn_season(standings: Iterable[Standing]) -> Season | None:
    """That of some series, of which each counts alike. None if no year has the next four weeks."""
    growths = []
    for each in standings:
        # The small addition keeps a few cases in a quiet season from passing for a steep rise.
        logs = np.log(each.weeks / (each.weeks.mean() + 1e-300) + 0.03)
        growths.append(pd.Series(-np.diff(logs), each.day - 7 * np.arange(len(logs) - 1)))
    usual = pd.concat(growths).groupby(level=0).mean()
    today = usual.index.max()
    usual = usual[usual.index <= today - _RECENT_DAYS]
    if not (usual.index <= today + 7 - YEAR).any():
        return None
    return Season(usual.index.to_numpy(), usual.to_numpy())
