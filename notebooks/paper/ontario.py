"""Ontario's published series, over the study window."""

import pandas as pd

from paper import params, paths
from paper.download import read_window, source

__all__ = ["POPULATION", "active_cases", "published_re", "source"]

POPULATION: int = params.section("ontario")["population"]

_WINDOW = params.load(paths.SOURCES)["covidtesting.csv"]["window"]


def active_cases() -> pd.Series:
    """The number of active cases by date."""
    counts = read_window(source("covidtesting.csv"), _WINDOW)
    return pd.Series(list(counts.values()), _dates(), name="cases")


def published_re() -> pd.DataFrame:
    """The province's estimate `Re` with its `lower` and `upper` bound, by date."""
    names = ["Re", "lower", "upper"]
    return pd.read_csv(source("re_estimates_on.dat"), sep=r"\s+", names=names).set_axis(_dates())


def _dates() -> pd.DatetimeIndex:
    return pd.date_range(_WINDOW["first"], _WINDOW["last"], name="date", unit="s")
