"""The days that a line list covers, including those on which it has no row."""

import datetime as dt
import functools
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sirwatch.reading.strays import far_dates
from sirwatch.reading.timeline import Timeline


@dataclass(frozen=True)
class Extent:
    """`impossible` are those dates of the timeline that the file's other columns rule out."""

    timeline: Timeline
    impossible: Collection[pd.Timestamp] = ()

    @functools.cached_property
    def strays(self) -> pd.Index:
        """A line list's dates that lie far from the others, and would set its first or last day."""
        options, dates = self.timeline.options, self.timeline.rows_by_date.index
        far = far_dates(dates, options.start, cases=self.timeline.rows_by_date)
        far = far.union(dates[dates.isin(self.impossible)])
        if len(far) and (end := options.end or options.known_on) and end <= dt.date.today():
            return far[(far < dates[len(dates) // 2]) | (far.date > end)]
        return far

    @functools.cached_property
    def with_rows(self) -> pd.Index:
        """The other dates on which any region of a line list has a case."""
        return self.timeline.rows_by_date.index.difference(self.strays)

    def all_periods(self, *ends: dt.date | None) -> pd.Index:
        """Every day, week or month of a line list, since a region's quiet days are zeros too.

        They reach out to the `ends`, but an end that is yet to come only means "no limit".
        """
        found = self.with_rows
        if not isinstance(found, pd.DatetimeIndex):
            return pd.Index(np.arange(found[0], found[-1] + 1), name="day")
        last = max([found[-1], *(pd.Timestamp(e) for e in ends if e and e <= dt.date.today())])
        may_be_longer = len(found) > 3 or self.timeline.unit != "date"
        for step in ("7D", "MS", "ME", "D") if may_be_longer else "D":
            regular = pd.date_range(found[0], last, freq=step, unit="s", name="date")
            if found.isin(regular).all():
                break
        return regular
