"""Series from public health agencies. studies/sources.yaml says where each file comes from."""

from typing import Any, NamedTuple

import pandas as pd
from paper import ontario
from paper.download import source

import sirwatch
from trials.accuracy import band, fit_to

ITALY = "dpc-covid19-ita-andamento-nazionale.csv"
_UNITS = "cases_by_status_and_phu.csv"
AUSTRIA = "austria_CovidFaelle_Timeline.csv"
_WORLD = "time_series_covid19_confirmed_global.csv"
# Populations in 2020, in millions. Only their rough size matters.
_COUNTRIES = {
    "Argentina": 45,
    "Belgium": 11.5,
    "Chile": 19,
    "Colombia": 51,
    "Czechia": 10.7,
    "Indonesia": 272,
    "Russia": 146,
    "Switzerland": 8.6,
}


class Series(NamedTuple):
    """Counts, with the arguments that `fit_cases` and `backtest` need beside them."""

    cases: pd.Series
    population: float
    kind: str
    fixed: dict[str, float] | None = None
    disease: str | None = None

    def arguments(self) -> dict[str, Any]:
        return self._asdict()


def examples() -> dict[str, Series]:
    """A range of places, diseases and ways of reporting."""
    covid = {
        **tuning(italy_until="2021-12-31"),
        "Toronto, active": Series(
            _read(_UNITS, "ACTIVE_CASES", where={"PHU_NAME": "TORONTO"}), 2.8e6, "active"
        ),
        "Kärnten, new": Series(
            _read(AUSTRIA, "AnzahlFaelle", where={"Bundesland": "Kärnten"}), 562_089, "new"
        ),
        "Spain, cumulative": Series(
            _read(_WORLD, None, where={"Country/Region": "Spain"}), 47e6, "cumulative"
        ),
    }
    return {
        **{name: series._replace(disease="covid-2020") for name, series in covid.items()},
        "US influenza-like illness, weekly": Series(
            _read("cdc_ILINet.csv", "ILITOTAL", start="2017-10-01", end="2018-05-31"),
            325e6,
            "new",
            disease="flu",
        ),
        "Boarding school, 1978, in bed": Series(
            _read("influenza_england_1978_school.csv", "in_bed"), 763, "active", {"gamma": 0.5}
        ),
    }


def tuning(italy_until: str = "2021-02-22") -> dict[str, Series]:
    """The series on which the default model was chosen: a year of Ontario and of Italy."""
    return {
        "Ontario, active": Series(ontario.active_cases(), ontario.POPULATION, "active"),
        "Italy, active": Series(_read(ITALY, "totale_positivi", end=italy_until), 59.6e6, "active"),
        "Italy, new": Series(_read(ITALY, "nuovi_positivi", end=italy_until), 59.6e6, "new"),
    }


def held_out() -> dict[tuple[str, str], Series]:
    """Series by group and name, that played no part in choosing the model."""
    chosen = {}
    units = _groups(_UNITS, "ACTIVE_CASES", "PHU_NAME", end="2021-03-31")
    for name in sorted(units, key=lambda unit: -units[unit].sum())[3::6]:  # every sixth by size
        # The file has no populations. The province's leaves out depletion, which was slight.
        chosen["Health units", name.title()] = Series(units[name], ontario.POPULATION, "active")
    window = {"start": "2020-03-10", "end": "2021-03-09"}
    cases, people = (
        _groups(AUSTRIA, column, "Bundesland", **window)
        for column in ("AnzahlFaelle", "AnzEinwohner")
    )
    for name in list(cases)[3:9:2]:  # states 4, 6 and 8
        chosen["Austrian states", name] = Series(cases[name], people[name].iloc[-1], "new")
    countries = _groups(_WORLD, None, "Country/Region", start="2020-03-10")
    for name, millions in _COUNTRIES.items():
        chosen["Countries", name] = Series(countries[name], millions * 1e6, "cumulative")
    return chosen


def health_units() -> dict[str, pd.Series]:
    """The active cases of each of Ontario's health units."""
    return _groups(_UNITS, "ACTIVE_CASES", "PHU_NAME")


def steep_falls(name: str, cases: pd.Series, samples: int) -> list[dict[str, Any]]:
    """The lowest Re in each three weeks in which active cases fall fivefold from 50 or more.

    Of such weeks that overlap, the row has those in which Re is the highest.
    """
    daily = cases.asfreq("D")
    falls = (daily >= 50) & (daily.shift(-21) <= daily / 5)
    if not falls.any():
        return []
    options = {"kind": "active", "disease": "covid-2020", "population": ontario.POPULATION}
    re = band(fit_to(cases, samples, **options))["q50"]
    lowest = re.rolling(22, min_periods=1).min().shift(-21).loc[falls.index[falls]]
    episodes = lowest.groupby((lowest.index.to_series().diff().dt.days > 21).cumsum())
    return [
        {"unit": name.title(), "from": day.date(), "cases": daily[day], "lowest Re": lowest[day]}
        for day in episodes.idxmax()
    ]


def _groups(name: str, column: str | None, by: str, **selection: Any) -> dict[str, pd.Series]:
    groups = sirwatch.read_groups(source(name), column, by, **selection)
    return {key: group for key, group in groups.items() if isinstance(group, pd.Series)}


def _read(name: str, column: str | None, **selection: Any) -> pd.Series:
    return sirwatch.read(source(name), column, **selection)


def paired_crossings(one: pd.Series, other: pd.Series, days: int = 14) -> pd.DataFrame:
    """Each lasting crossing of 1 by `one`, and the nearest by `other` in the same direction."""
    rows, theirs = [], _crossings(other, days)
    for date, rising in _crossings(one, days).items():
        nearest = min(theirs.index[theirs == rising], key=lambda day: abs(day - date))
        direction = "up" if rising else "down"
        rows.append((direction, date.date(), nearest.date(), (nearest - date).days))
    return pd.DataFrame(rows)


def _crossings(re: pd.Series, days: int) -> pd.Series:
    above = re > 1
    lengths = above.groupby((above != above.shift()).cumsum()).transform("size")
    lasting = above[lengths >= days]
    return lasting[lasting != lasting.shift()].iloc[1:]
