"""How time is counted: in whole days, in another unit of the calendar, or in fractions."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from sirlib.errors import InputError, check_count

_MOST_OFF = 0.02  # of an interval, so that times which were rounded for a file still count


@dataclass(frozen=True)
class Clock:
    """Numbers the times of an index by whole ticks. Each tick is a row of the filter's grid.

    Attributes:
        origin: The time of tick 0. For dates it is text, unless they are counted in days.
        interval: The time from one tick to the next, which is 1 unless the index has fractions.
        unit: For dates, the unit of time as pandas names it.
    """

    origin: Any = 0
    interval: float = 1
    unit: str = "D"

    @property
    def is_daily_or_finer(self) -> bool:
        return self.unit == "D" or isinstance(to_offset(self.unit), pd.offsets.Tick)

    def ticks(self, index: pd.Index, name: str = "The index") -> np.ndarray:
        """The tick of each time. Times between ticks are refused."""
        if self == DAYS:
            return day_numbers(index)
        if isinstance(index, pd.DatetimeIndex) != (self.unit != "D"):
            raise InputError("Some series have dates and some numbers. Index them all alike.")
        if self.unit == "D":
            places = (index.to_numpy(float) - self.origin) / self.interval
            allowed, advice = _MOST_OFF, f"They are {self.interval:.4g} apart."
        else:
            places, allowed = self._places(index), 1e-6
            advice = f"With `unit={self.unit!r}` each is a date that pandas.date_range would give."
        if (is_off := ~(np.abs(places - np.rint(places)) < allowed)).any():
            if self.unit != "D" and (own := index.freqstr or index.inferred_freq):
                advice += f" These have `unit={own!r}`."
            raise InputError(
                f"{name} has a value for {label(index[is_off][0])}, which is not one of the "
                f"regular times. {advice} Give values at the regular times alone."
            )
        return np.rint(places).astype(np.int64)

    def index(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        """The times of these ticks, as an index of the same kind as another."""
        if self == DAYS:
            return as_index(ticks, like)
        if self.unit == "D":
            digits = 9 - int(np.log10(self.interval))  # so that 3 × 0.1 is 0.3
            return pd.Index(np.round(self.origin + ticks * self.interval, digits), name="time")
        origin, step = pd.Timestamp(self.origin), to_offset(self.unit)
        return pd.DatetimeIndex([origin + int(tick) * step for tick in ticks], name="date")

    def ticks_in(self, days: Any) -> int:
        """The ticks that it takes to cover so much time."""
        if self.interval != 1 and isinstance(days, Real) and 0 < float(days) < np.inf:
            days = int(np.ceil(float(days) / self.interval - _MOST_OFF)) or 1
        check_count("days", days)
        return int(days)

    def _places(self, dates: pd.Index) -> np.ndarray:
        origin, step = pd.Timestamp(self.origin), to_offset(self.unit)
        if isinstance(step, pd.offsets.Tick):
            return ((dates - origin) / pd.Timedelta(step)).to_numpy()
        regular = pd.date_range(min(dates.min(), origin), max(dates.max(), origin), freq=step)
        places, zero = regular.get_indexer(dates), regular.get_indexer([origin])
        return np.where((places < 0) | (zero < 0), np.nan, places - zero)


DAYS = Clock()


def clock_of(reports: Any, unit: str = "D") -> Clock:
    """The clock for reports as `calibrate` takes them. Dates are counted in the `unit`."""
    streams = reports.values() if isinstance(reports, Mapping) else [reports]
    indices = [each.index for each in streams if isinstance(each, pd.Series | pd.DataFrame)]
    if unit != "D":
        dates = as_dates(indices[0], unit) if indices else None
        if dates is None:
            raise InputError(
                f"`unit={unit!r}` is for reports that are indexed by dates. If the index has "
                "numbers, leave it out: time is then counted in their own unit."
            )
        try:
            is_forward = to_offset(unit).n > 0
        except (ValueError, TypeError, AttributeError):
            is_forward = False
        if not is_forward:
            raise InputError(f"`unit={unit!r}` is not one that pandas knows, such as 'h' or 'YS'.")
        return Clock(dates.min().isoformat(), unit=unit)

    numbers = [each.to_numpy(float) for each in indices if pd.api.types.is_numeric_dtype(each)]
    times = np.unique(np.concatenate([[], *numbers]))
    if not np.isfinite(times).all() or (times % 1 == 0).all():
        return DAYS
    gaps = np.diff(times)
    gaps = gaps[gaps > 1e-9 * np.ptp(times)]  # two streams may round one time differently
    interval = gaps.sum() / np.rint(gaps / gaps.min()).sum() if gaps.size else 1
    return Clock(float(times[0]), float(f"{interval:.13g}"))


def as_dates(index: pd.Index, unit: str) -> pd.DatetimeIndex | None:
    """The index as plain dates and times, or None if it holds something else."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end" if unit == "D" else "start")
    if index.inferred_type not in ("datetime64", "datetime", "date") or index.hasnans:
        return None
    dates = pd.DatetimeIndex(index)
    if dates.tz and unit != "D" and str(dates.tz) != "UTC":
        raise InputError(
            "The times have a time zone, whose clocks may change. Give them in UTC, with "
            "tz_convert('UTC'), or drop the zone with tz_localize(None)."
        )
    return dates.tz_localize(None)


def day_numbers(index: pd.Index) -> np.ndarray:
    """Whole days: since 1970 for dates, or the numbers themselves."""
    values = index.to_numpy()
    return (values.astype("datetime64[D]") if values.dtype.kind == "M" else values).astype(np.int64)


def as_index(days: np.ndarray, like: pd.Index) -> pd.Index:
    """Day numbers as an index of the same kind as another."""
    if isinstance(like, pd.DatetimeIndex):
        return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[s]"), name="date")
    return pd.Index(days, name="day")


def usual_interval(days: np.ndarray) -> int:
    """The median number of days between reports."""
    return int(np.median(np.diff(days))) if len(days) > 1 else 1


def label(day: Any) -> str:
    """A date or day number, for a message."""
    if isinstance(day, pd.Timestamp):
        return day.isoformat(" ").removesuffix(" 00:00:00")
    return f"time {day:.10g}" if isinstance(day, float) and day % 1 else f"day {day}"
