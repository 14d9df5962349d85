"""Where a stream stands on its last day: all that a forecast reads from its reports."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sirlib.toolkit import day_numbers
from sirwatch.record import Kind, Record, Trend

_KEPT_WEEKS = 170
_USUAL_STAY = 10  # days for which a case is active
_LEVEL_AS_COUNT = 1e4  # a level has no noise of counting, so it stands for many cases


class Standing(NamedTuple):
    """A stream under one of its readings. Rates are events a day, or levels.

    Attributes:
        day: The day number of the last report.
        weeks: The mean rate in each of the last weeks, the latest first.
        reported: That of the last week with its mishaps left in.
        spacing: The usual days between reports.
        missing: How much of the last report is still to come, as a logarithm, with `missing_sd`.
    """

    kind: Kind
    day: int
    weeks: np.ndarray
    reported: float
    trend: Trend
    spacing: float
    missing: float
    missing_sd: float
    generation: float

    @classmethod
    def of(cls, record: Record, number: int = 0) -> "Standing":
        table = record.table.dropna()
        until, reading = record.until(table.index[-1]), record.readings[number]
        rates = replace(record, readings=[replace(reading, chance=1)]).rates.loc[: table.index[-1]]
        by_week = rates[::-1].groupby(np.arange(len(rates)) // 7).mean().interpolate()
        return cls(
            kind=record.kind,
            day=int(day_numbers(table.index)[-1]),
            weeks=by_week.to_numpy()[: min(max(len(rates) // 7, 1), _KEPT_WEEKS)],
            reported=float(until.rates.iloc[-7:].mean()),
            trend=reading.trend,
            spacing=float(until.spans.iloc[-8:].median()),
            missing=float(-table["share"].iloc[-1]),
            missing_sd=float(np.hypot(*table[["share_sd", "share_scatter"]].iloc[-1])),
            generation=record.generation,
        )

    @property
    def unit(self) -> float:
        """The rate that counts as one case a week."""
        if self.kind == Kind.LEVEL:
            return float(self.weeks[:8].mean() / _LEVEL_AS_COUNT)
        return (1 if self.kind.summed else _USUAL_STAY) / 7

    def logged(self, rates: Any) -> Any:
        """Rates as log(1 + cases a week), the scale on which forecasts are learned."""
        return np.log1p(rates / self.unit)

    @property
    def level(self) -> float:
        """The trend's last week on that scale: its total, or the level on its last day."""
        return self.logged(self.trend.rate * np.exp(-3 * self.trend.growth * self.kind.summed))
