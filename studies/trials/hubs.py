"""The three forecast hubs whose data are at hand as they stood on each date."""

from functools import cache
from typing import NamedTuple

import pandas as pd
from paper.download import source

from sirwatch.late.vintages import as_vintages


class Tables(NamedTuple):
    """By location, and the `ensemble`'s scores by origin, location and horizon."""

    vintages: dict[str, pd.Series]
    populations: pd.Series
    truth: pd.Series
    ensemble: pd.DataFrame


class Hub(NamedTuple):
    """A hub's folder among the published files, and the options that are used for it.

    Attributes:
        later: Its origins from this date on are scored, and were not used to choose the model.
    """

    folder: str
    disease: str
    later: pd.Timestamp
    season: bool = False

    def tables(self) -> Tables:
        return _tables(self.folder)


HUBS = {
    "US influenza admissions": Hub("flusight", "flu", pd.Timestamp("2024-07-01"), season=True),
    "European COVID-19 cases": Hub("eurocovid", "covid", pd.Timestamp("2021-10-01")),
    "US COVID-19 admissions": Hub("uscovid", "covid", pd.Timestamp("2025-05-17")),
}


@cache
def _tables(folder: str) -> Tables:
    def read(name: str, *dates: str) -> pd.DataFrame:
        path = source(f"hubs/{folder}/{name}")
        return pd.read_csv(path, dtype={"location": str}, parse_dates=list(dates))

    rows = read("series.csv.gz", "date", "as_of").set_index("location")
    ensemble = read("scores.csv.gz", "origin").query("model == 'ensemble'")
    return Tables(
        {
            str(name): as_vintages(own.reset_index(drop=True))
            for name, own in rows.groupby("location")
        },
        read("populations.csv").set_index("location")["population"],
        read("truth.csv", "date").set_index(["location", "date"])["value"],
        ensemble.set_index(["origin", "location", "horizon"])[["log_wis", "wis"]].sort_index(),
    )
