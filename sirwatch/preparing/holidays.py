"""Reports that are known to be disturbed: holidays, and a first total of unknown span."""

from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import day_numbers

# Days that are holidays in many countries, as (month, day). Easter is added to them.
_WIDELY_KEPT = [(1, 1), (1, 6), (5, 1), (7, 4), (8, 15), (11, 1), (12, 8), (12, 25), (12, 26)]


def disturbances(holidays: Any, spans: pd.Series, summed: bool) -> pd.Series:
    """Further relative noise for each report, by how much of its span is on or beside a holiday.

    A day's report then counts for next to nothing. A week's counts for more, because cases that
    are reported late mostly stay within it. The first total of an irregular series also counts for
    little, since its span is only a guess.
    """
    days = day_numbers(spans.index)
    special = holiday_days(holidays, spans.index) if holidays else np.empty(0)
    every_day = np.arange(days[0] - spans.iloc[0] + 1, days[-1] + 1)
    disturbed = np.isin(every_day, np.r_[special - 1, special, special + 1])
    shares = np.bincount(np.searchsorted(days, every_day), disturbed) / spans.to_numpy()
    if summed and spans.iloc[:6].max() > 1.5 * spans.iloc[:6].min():
        shares[0] = 1
    return pd.Series(shares**2, spans.index)


def widely_kept(index: pd.Index) -> np.ndarray:
    """Whether each date is a holiday in many countries, or the day after one."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.zeros(len(index), bool)
    years, day = range(index[0].year, index[-1].year + 1), pd.Timedelta(days=1)
    kept = [pd.Timestamp(year, *each) for year in years for each in _WIDELY_KEPT]
    kept += [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() + day for year in years]
    return index.isin(kept) | (index - day).isin(kept)


def holiday_days(holidays: str | list[Any], index: pd.Index) -> np.ndarray:
    """The day numbers of a country's holidays around some dates, or of those that are listed."""
    if not isinstance(index, pd.DatetimeIndex):
        if isinstance(holidays, str) or not all(isinstance(day, int) for day in holidays):
            raise InputError("The series has no dates, so give its holidays as day numbers.")
        return np.array(holidays, int)
    if isinstance(holidays, str):
        from holidays import country_holidays  # slow to import

        country, _, region = holidays.upper().partition("-")
        years = range(index[0].year - 1, index[-1].year + 2)
        try:
            holidays = list(country_holidays(country, region or None, years))
        except NotImplementedError as error:
            raise InputError(
                f"There are no holidays for {holidays!r} ({error}). Give a country's ISO code such "
                "as DE, a region's such as CA-ON, or dates such as 2024-12-25,2024-12-26."
            ) from None
    try:
        return day_numbers(pd.to_datetime(list(map(str, holidays)), format="ISO8601"))
    except ValueError:
        raise InputError(f"Write holidays like 2024-12-25, not as {holidays}.") from None
