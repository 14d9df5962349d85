"""Every real series as it stood in each week of its past, and what came next.

These are the examples from which forecasts are learned.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from paper.download import source

import sirwatch
from sirlib.errors import InputError
from sirlib.toolkit import day_numbers
from sirwatch import weekly
from sirwatch.fitting.records import RECENT_REPORTS, as_history, prepare
from sirwatch.fitting.settings import Settings
from sirwatch.forecasting.standing import Standing
from sirwatch.mishaps.priors import for_kind
from sirwatch.mishaps.readings import as_weighed, readings_of
from sirwatch.mishaps.weighing import Weighed, weigh
from trials import agencies, places
from trials.hubs import HUBS
from trials.parallel import repeat

LATER_WEEKS = 32  # of each example's outcome
_LEAST_DAYS = 14
_INFLUENZA, _COVID = 3.2, 5.0  # generation times
# The European hub's files begin in 2020, and so hold some of the series that are kept aside.
_KEPT_ASIDE_IN_EUROPE, _KEPT_ASIDE_UNTIL = ("AT", "BE", "CH", "CZ"), pd.Timestamp("2021-04-01")


class History(NamedTuple):
    """One series as it turned out.

    Attributes:
        pooled: The other places of its source share its epidemic.
        vintages: As they stood at the `origins` of a hub, whose `truth` scores their weeks.
        every: Its reports are added up to one in so many days.
    """

    source: str
    place: str
    final: pd.Series
    kind: str = "new"
    generation: float = _COVID
    pooled: bool = False
    seasonal: bool = False
    vintages: pd.Series | None = None
    origins: tuple[pd.Timestamp, ...] = ()
    truth: pd.Series | None = None
    every: int = 1


class Example(NamedTuple):
    """A series at one origin. `later` has the rate in each week after its last report, or NaN."""

    source: str
    place: str
    every: int
    pooled: bool
    seasonal: bool
    origin: pd.Timestamp
    standing: Standing
    later: np.ndarray


def examples(share: float = 1) -> list[Example]:
    """Those of all the series, or of an evenly spread share of them."""
    chosen = list(_histories())[:: round(1 / share)]
    return [each for part in repeat(_examples_of, [(one,) for one in chosen]) for each in part]


def _histories() -> Iterator[History]:
    """As they were published, and some as they would be with weekly or four-weekly reports."""
    for k, history in enumerate([*_of_hubs(), *_of_agencies()]):
        yield history
        if history.kind == "new":
            is_daily = np.median(np.diff(day_numbers(history.final.index))) == 1
            every = 7 if is_daily and k % 3 == 0 else 28 if k % 3 == 1 or history.seasonal else 0
            if every:
                yield history._replace(every=every, vintages=None, origins=(), truth=None)


def _of_hubs() -> Iterator[History]:
    for title, hub in HUBS.items():
        vintages, _, truth, ensemble = hub.tables()
        origins = tuple(ensemble.index.unique("origin"))
        for place, own in vintages.items():
            final = weekly.latest(own).dropna()
            if hub.folder == "eurocovid" and place in _KEPT_ASIDE_IN_EUROPE:
                final = final[_KEPT_ASIDE_UNTIL:]
                own = own[own.index.get_level_values("date") >= _KEPT_ASIDE_UNTIL]
            generation = _INFLUENZA if hub.season else _COVID
            known = own, origins, truth.get(place)
            yield History(title, place, final, "new", generation, True, hub.season, *known)


def _of_agencies() -> Iterator[History]:
    kept_aside = {name for _, name in agencies.held_out()} | {"Austria"}
    for place in [*places.world(), *places.active_cases(), *places.beds()]:
        if place.name not in kept_aside:
            kind, pooled = place.options["kind"], place.source == places.ACTIVE_CASES
            yield History(place.source, place.name, place.final, kind, pooled=pooled)
    states = sirwatch.read_groups(source(agencies.AUSTRIA), "AnzahlFaelle", "Bundesland")
    for name in sorted(states.keys() - kept_aside - {"Österreich"}):
        yield History("Austrian states", name, states[name], pooled=True)
    for title, file, column, kind in [
        ("Ontario", "covidtesting.csv", "Total Cases", "cumulative"),
        ("Ontario", "covidtesting.csv", "Confirmed Positive", "active"),
        ("Italy", agencies.ITALY, "nuovi_positivi", "new"),
        ("Italy", agencies.ITALY, "totale_positivi", "active"),
    ]:
        yield History(title, column, sirwatch.read(source(file), column).dropna(), kind)
    illness = sirwatch.read(source("cdc_ILINet.csv"), "ILITOTAL", start="2002-10-01").dropna()
    yield History("US influenza-like illness", "US", illness, "new", _INFLUENZA, seasonal=True)


def _examples_of(history: History) -> list[Example]:
    settings = Settings(kind=history.kind, population=1e11)
    standings = dict(_in_hindsight(history, settings))
    for origin in history.origins:
        standings.pop(origin, None)
        with contextlib.suppress(InputError):  # too few reports yet
            record = prepare(weekly.Cutoff(origin).of(history.vintages), settings)
            record.generation = history.generation
            standings[origin] = Standing.of(as_history(record, settings))
    about = history.source, history.place, history.every, history.pooled, history.seasonal
    return [
        Example(*about, origin, standing, _later(history, standing))
        for origin, standing in sorted(standings.items())
    ]


def _in_hindsight(history: History, settings: Settings) -> Iterator[tuple[pd.Timestamp, Standing]]:
    """The standings on Saturdays, from the revised series. One pass of the filter gives all."""
    cases = history.final
    if history.every > 1:
        cases = cases.resample("W-SAT").sum()[1:-1]
        weeks = history.every // 7
        cases = cases.rolling(weeks).sum()[::-weeks][::-1].dropna()
    try:
        record = prepare(cases, settings)
    except InputError:
        return
    record.generation = history.generation
    reports = as_weighed(record)
    steps = weigh(reports, True, for_kind(record.kind, False), history.generation).steps
    first, last = reports.index[[0, -1]]
    for origin in pd.date_range(first + pd.Timedelta(days=_LEAST_DAYS), last, freq="W-SAT"):
        count = int(reports.index.searchsorted(origin, "right"))
        is_fresh = reports.index[count - 1] > origin - weekly.WEEK
        if is_fresh and (reports["value"].iloc[:count] > 0).sum() >= 3:
            recent, known = slice(max(count - RECENT_REPORTS, 0), count), record.until(origin)
            known.readings = readings_of(known, reports.iloc[recent], Weighed(steps[recent], 0))
            yield origin, Standing.of(known)


def _later(history: History, standing: Standing) -> np.ndarray:
    last = pd.Timestamp(standing.day, unit="D")
    ends = pd.date_range(last + weekly.WEEK, periods=LATER_WEEKS, freq=weekly.WEEK)
    weeks = weekly.observed_weeks(history.final, history.kind, ends[-1]).reindex(ends)
    if history.truth is not None and last in history.origins:
        weeks = history.truth.reindex(ends).fillna(weeks)
    return weeks.where(weeks >= 0).to_numpy(float) / (7 if standing.kind.summed else 1)
