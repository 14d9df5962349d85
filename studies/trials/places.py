"""Every long real series that the studies have, by source and place."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import pandas as pd
from paper.download import source

_HUBS = {
    "European cases": ("eurocovid", "covid"),
    "US influenza admissions": ("flusight", "flu"),
    "US COVID-19 admissions": ("uscovid", "covid"),
}
_ITALY = "dpc-covid19-ita-andamento-nazionale.csv"
ACTIVE_CASES = "Ontario's active cases"
_LEAST_CASES = 3000  # of a country in 2020, or a health unit's highest count times 30


class Place(NamedTuple):
    """One series as it turned out, with the options of a fit to it.

    Attributes:
        vintages: For a weekly series, the `value` of each `date` on each day `as_of`.
    """

    source: str
    name: str
    final: pd.Series
    options: dict[str, Any]
    vintages: pd.DataFrame | None = None


def counted() -> list[Place]:
    """The places on which the priors of the mishaps are counted."""
    return _new_cases()[::2]


def not_counted() -> list[Place]:
    return [*_new_cases()[1::2], *active_cases(), *beds()]


@cache
def _new_cases() -> list[Place]:
    return [*_hubs(), *world()]


def _hubs() -> Iterator[Place]:
    for title, (folder, disease) in _HUBS.items():
        rows = _table(f"hubs/{folder}/series.csv.gz", "date", "as_of").sort_values("as_of")
        people = _table(f"hubs/{folder}/populations.csv").set_index("location")["population"]
        for name, own in rows.groupby("location"):
            final = own.groupby("date")["value"].last().dropna()
            options = {"kind": "new", "disease": disease, "population": int(people[name])}
            vintages = None if folder == "eurocovid" else own[["date", "as_of", "value"]]
            yield Place(title, str(name), final, options, vintages)


def world() -> Iterator[Place]:
    rows = _table("time_series_covid19_confirmed_global.csv").set_index("Country/Region")
    totals = rows.filter(regex=r"^\d").groupby(level=0).sum().T
    totals.index = pd.to_datetime(totals.index, format="%m/%d/%y")
    for name in totals.columns[totals.iloc[-1] > _LEAST_CASES]:
        yield Place("the world's cases in 2020", name, totals[name].diff()[1:], _covid("new", 1e9))


def active_cases() -> Iterator[Place]:
    rows = _table("cases_by_status_and_phu.csv", "FILE_DATE")
    for name, own in rows.groupby("PHU_NAME"):
        active = own.groupby("FILE_DATE")["ACTIVE_CASES"].last()
        if active.max() > _LEAST_CASES / 30:
            yield Place(ACTIVE_CASES, str(name).title(), active, _covid("active", 1e7))


def beds() -> Iterator[Place]:
    ontario = _table("covidtesting.csv", "Reported Date").set_index("Reported Date")
    italy = _table(_ITALY, "data").set_index("data").rename(pd.Timestamp.normalize)
    for name, beds, role, people in [
        ("Ontario", ontario["Number of patients hospitalized with COVID-19"], "hospital", 15e6),
        ("Ontario, ICU", ontario["Number of patients in ICU due to COVID-19"], "icu", 15e6),
        ("Italy", italy["totale_ospedalizzati"], "hospital", 60e6),
        ("Italy, ICU", italy["terapia_intensiva"], "icu", 60e6),
    ]:
        yield Place("beds", name, beds.dropna(), _covid("active", people) | {"role": role})


def _covid(kind: str, population: float) -> dict[str, Any]:
    return {"kind": kind, "disease": "covid-2020", "population": population}


def _table(name: str, *dates: str) -> pd.DataFrame:
    return pd.read_csv(source(name), dtype={"location": str}, parse_dates=list(dates))
