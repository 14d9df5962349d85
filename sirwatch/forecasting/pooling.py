"""Regions learn from each other: their common growth and volatility and their common season.

All of it comes from the reports and none from the fits, so the fits stay independent jobs.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import day_numbers
from sirwatch.fitting.records import as_history, prepare
from sirwatch.fitting.settings import Settings
from sirwatch.forecasting.outlook import Outlook, as_counts
from sirwatch.forecasting.seasons import YEAR, learn_season
from sirwatch.jobs.batch import reason
from sirwatch.options import FitOptions
from sirwatch.record import Record


def find_outlooks(
    regions: Mapping[Any, Any], options: Mapping[str, Any], pool: bool
) -> dict[Any, Outlook]:
    """The outlook of each region whose series can be used, given the options of `fit_cases`."""
    reports = {}
    for name, cases in regions.items():
        with contextlib.suppress(InputError):  # the region's own fit will say what is wrong
            if not isinstance(cases, Exception):
                settings = _preparing(options, name)
                reports[name] = as_history(prepare(cases, settings), settings)
    if not reports:
        return {}
    histories = {name: own.rates for name, own in reports.items()}
    season = learn_season(histories.values()) if options.get("season") else None
    alone = {name: Outlook.of(histories[name], own.kind, season) for name, own in reports.items()}
    # A region whose reports have stopped says nothing about this week.
    last_days = pd.Series({name: day_numbers(rates.index)[-1] for name, rates in histories.items()})
    current = last_days.index[last_days > last_days.median() - 7]
    if not pool or len(current) < 2:
        return alone
    pooling = (len(current) - 1) / (len(current) + 1)
    shared = _common_growth([(histories[name], reports[name]) for name in current])
    typical = pd.DataFrame([alone[name] for name in current])[["volatility", "steadiness"]].median()
    with_cases = {name for name in current if _has_recent_cases(reports[name])}
    return {
        name: own._replace(
            **{
                key: pooling * at + (1 - pooling) * getattr(own, key) for key, at in typical.items()
            },
            pooling=pooling,
            cannot_end=bool(with_cases - {name}),
            **shared,
        )
        for name, own in alone.items()
    }


def _has_recent_cases(record: Record) -> bool:
    return bool((record.on_every_day(record.reports).iloc[-28:] > 0).any())


def _common_growth(regions: list[tuple[pd.Series, Record]]) -> dict[str, Any]:
    """The regions' growth in their latest weeks, and how long a lead over it has lasted."""
    days = max(int(np.median([own.spans.iloc[-1] for _, own in regions])), 7)
    columns = [as_counts(rates, own.kind).to_numpy()[::-1][:YEAR] for rates, own in regions]
    daily = pd.DataFrame(dict(enumerate(map(pd.Series, columns))))
    totals = days * daily.groupby(daily.index // days).mean().bfill(limit=2) + 2  # latest first
    growths = np.log(totals).diff(-1) / days
    precisions = 1 / (0.02 + 1 / totals + 1 / totals.shift(-1))
    trimmed = growths.clip(*growths.quantile([0.1, 0.9], axis=1).to_numpy(), axis=0)
    common = (trimmed * precisions).sum(axis=1) / precisions.sum(axis=1)
    leads = growths.sub(common, axis=0).clip(-0.1, 0.1)
    later, earlier = (leads * precisions).to_numpy(), leads.shift(-1).to_numpy()
    spread = np.nansum(earlier**2 * precisions.to_numpy())
    return {
        "common_growth": np.nan_to_num(common.iloc[:2][::-1].ewm(alpha=0.8).mean().iloc[-1]),
        "autocorrelation": np.nansum(later * earlier) / (spread + 1e-12),
    }


def _preparing(options: Mapping[str, Any], name: Any) -> FitOptions:
    """The options that decide how a region's main series is read."""
    names = ("role", "kind", "completeness", "as_of", "dated", "interval", "keep_outliers", "tests")
    own = {key: options[key] for key in (*names, "report_date", "holidays") if key in options}
    return Settings(population=1e11, **options_of_region(own, name, None))


def options_of_region(options: Mapping[str, Any], name: Any, cases: Any) -> dict[str, Any]:
    """The options of `fit_cases`, with this region's own part of those that are given by region."""

    def own(option: str, given: Any) -> Any:
        missing = InputError(f"No {option} is given for {name!r}. Add it, spelled the same way.")
        found = given.get(name, missing) if isinstance(given, Mapping) else given
        if isinstance(found, Exception):
            raise InputError(reason(found))
        return found

    if isinstance(cases, Exception):
        raise InputError(reason(cases))
    by_region = {"population", "imported", "tests"} & options.keys()
    changed = {option: own(option, options[option]) for option in sorted(by_region)}
    if options.get("streams") is not None:
        changed["streams"] = {role: own(role, each) for role, each in options["streams"].items()}
    return {**options, **changed}
