"""Fits real series as they stood on many days, and compares the answers with what came next."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sirwatch
from sirlib import InputError
from sirwatch.cases import CaseFit
from sirwatch.forecasting.scores import HUB_LEVELS
from trials.parallel import repeat
from trials.places import Place

_WEEK = pd.Timedelta(days=7)
_LEVELS = np.array(HUB_LEVELS)
_FEW = 3  # cases, added to both sides of a ratio so that 1 for 0 is no gross miss


class Cut(NamedTuple):
    """A place on one day. It is `odd` if one of its last reports is far from the usual."""

    place: Place
    day: pd.Timestamp
    odd: bool


def draw_cuts(places: list[Place], count: int, seed: int) -> list[Cut]:
    """About so many cuts: as many from each source, and as many odd as ordinary if there are."""
    table = pd.concat(
        _possible_days(place).assign(place=k, source=place.source) for k, place in enumerate(places)
    )
    groups = table.sample(frac=1, random_state=seed).groupby(["source", "odd"])
    chosen = groups.head(-(-count // groups.ngroups))
    return [Cut(places[row.place], row.day, row.odd) for row in chosen.itertuples()]


def _possible_days(place: Place) -> pd.DataFrame:
    """The days with five weeks of reports and some cases before them, and four weeks after."""
    final, days = place.final, place.final.index
    usual = final.rolling("21D").median().shift(1)
    is_wild = (final <= usual / 3) | (final > 3 * usual)
    possible = (days > days[0] + 5 * _WEEK) & (days <= days[-1] - 4 * _WEEK)
    possible &= (final.cumsum() if place.options["kind"] == "new" else final.cummax() * 10) > 300
    if place.vintages is not None:
        possible &= days.isin(place.vintages["as_of"].unique()[3:])
        is_odd = is_wild.rolling(2).max() > 0
    else:
        is_odd = is_wild.rolling("4D").max() > 0
    return pd.DataFrame({"day": days[possible], "odd": is_odd[possible].to_numpy()})


def run(cuts: list[Cut], samples: int = 300) -> pd.DataFrame:
    """A row for each cut.

    `off by` is the factor between next week's median and what came. A `gross miss` is off more than
    threefold where the last two weeks' mean was within twofold. A `false end` is an end that ten
    cases followed within four weeks.
    """
    table = pd.DataFrame(repeat(_answer, [(cut, samples) for cut in cuts]))
    table["off by"] = _factor(table["median"], table["came"])
    table["gross miss"] = (table["off by"] > 3) & (_factor(table["before"], table["came"]) < 2)
    table["false end"] = table["ended"].eq(True) & (table["came in four weeks"] >= 10)
    return table


def summary(table: pd.DataFrame) -> pd.Series:
    counts = table[["refused", "gross miss", "false end"]].sum()
    means = table.filter(regex="WIS|covers").astype(float).mean()
    return pd.Series({"cuts": len(table), **counts, **means})


def _answer(cut: Cut, samples: int) -> dict[str, Any]:
    place, day = cut.place, cut.day
    ends = pd.date_range(day - _WEEK, periods=6, freq=_WEEK)
    is_summed = place.options["kind"] == "new"
    weeks = np.maximum(
        [place.final[end - _WEEK * 0.9 : end].sum() for end in ends]
        if is_summed
        else place.final.asof(ends).to_numpy(),
        0,
    )
    row = {"source": place.source, "place": place.name, "day": day, "odd": cut.odd}
    row |= {"before": weeks[:2].mean(), "came": weeks[2], "came in four weeks": weeks[2:].sum()}
    try:
        fit = _fit_on(day, place, samples)
    except InputError:
        return row | {"refused": True}
    days = (ends[-1] - fit.grid.index[-1]).days
    paths = fit.forecast(days, paths=500, on=ends[2:])["cases"].clip(lower=0)
    low, median, high = paths.iloc[0].quantile([0.05, 0.5, 0.95])
    for ahead, words in [(1, "1 week"), (4, "4 weeks")]:
        own, came = paths.iloc[ahead - 1], weeks[1 + ahead]
        errors = np.log1p(np.quantile(own, _LEVELS)) - np.log1p(came)
        row[f"log WIS, {words}"] = 2 * np.mean(((errors > 0) - _LEVELS) * errors)
        row[f"90% covers, {words}"] = own.quantile(0.05) <= came <= own.quantile(0.95)
    codes = " ".join(each.code for each in fit.warnings)  # type: ignore[attr-defined]
    row |= {"low": low, "median": median, "high": high, "warnings": codes}
    return row | {"refused": False, "ended": fit.chance_ended > 0}


def _fit_on(day: pd.Timestamp, place: Place, samples: int) -> CaseFit:
    """To half a year of daily reports, or to the vintages of the last 57 weeks."""
    options: dict[str, Any] = place.options | {"samples": samples, "progress": False, "warn": False}
    if (rows := place.vintages) is None:
        return sirwatch.fit_cases(place.final[day - 26 * _WEEK : day], **options)
    rows = rows[(rows["as_of"] <= day) & rows["date"].between(day - 57 * _WEEK, day)]
    return sirwatch.fit_cases(rows, as_of="as_of", **options)


def _factor(one: pd.Series, other: pd.Series) -> pd.Series:
    ratio = (one + _FEW) / (other + _FEW)
    return np.maximum(ratio, 1 / ratio)
