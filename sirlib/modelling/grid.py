"""Lays reports and covariates on the filter's grid: a row for each day, or other tick of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sirlib.errors import InputError, choices
from sirlib.modelling.clock import DAYS, Clock, as_dates, clock_of, label, usual_interval
from sirlib.modelling.clock import as_index as as_index
from sirlib.modelling.clock import day_numbers as day_numbers
from sirlib.modelling.declaration import total_of, weekday_of
from sirlib.modelling.dynamics import INTERVAL, START
from sirlib.modelling.expressions import evaluate
from sirlib.modelling.functions import NUMPY
from sirlib.modelling.model import Model
from sirlib.modelling.rhythm import Rhythm
from sirlib.modelling.weekdays import refined_factors, weekday_factors

MAX_DAYS = 20_000

Streams = dict[str, pd.Series]
Rhythms = Rhythm | Mapping[str, Rhythm] | None  # one for all the streams, or one for each


@dataclass(frozen=True)
class Grid:
    """What the filter reads. Rows are the days in `index`, on which events happen.

    Attributes:
        reports: (day, stream), NaN where there is none. A delayed report sits on its event's day.
            A lognormal one is held as its logarithm.
        closes: (day, stream), true where a report is due, even a missing one. Totals restart there.
        inputs: (day, input) as in `Model.inputs`. A row holds for the 24 hours that end on its day.
        spans: (day, stream), the days that the report due there covers, or 0 if none is due.
        start: The time `t` of the first row. That is the index's own number, or 0 for dates.
    """

    index: pd.Index
    reports: np.ndarray
    closes: np.ndarray
    inputs: np.ndarray
    spans: np.ndarray
    clock: Clock = DAYS
    start: float = 0

    def time(self, row: Any) -> dict[str, Any]:
        """What a model knows of the time on a row, or between two."""
        interval = self.clock.interval
        return {"t": self.start + row * interval, START: self.start, INTERVAL: interval}

    def totals_due(self, model: Model, day: int) -> list[str]:
        """The running totals that start again from zero after this row."""
        streams = zip(model.observed.items(), self.closes[day], strict=True)
        return [total_of(name) for (name, stream), closes in streams if closes and stream.summed]


def known_on(model: Model, grid: Grid, parameters: Mapping[str, Any], day: int) -> dict[str, Any]:
    """Parameters, inputs and time on one of the grid's rows."""
    return {
        **parameters,
        **dict(zip(model.inputs, grid.inputs[day], strict=True)),
        **grid.time(day),
    }


def checked_values(
    model: Model, grid: Grid, parameters: Mapping[str, ArrayLike]
) -> dict[str, np.ndarray]:
    """Every parameter as an array, once the grid is known to fit: the kernel checks no bounds."""
    days, streams = len(grid.reports), len(model.observed)
    shapes = grid.reports.shape, grid.closes.shape, grid.inputs.shape
    if not days or shapes != ((days, streams), (days, streams), (days, len(model.inputs))):
        raise InputError(
            "The grid does not fit this model. Pass the `model` and the `grid` of the same fit."
        )
    return {name: np.asarray(value, float) for name, value in model.values(parameters).items()}


def lay_out(
    model: Model,
    reports: Any,
    covariates: Any = None,
    ahead: int = 0,
    rhythm: Rhythms = None,
    due: np.ndarray | Mapping[str, np.ndarray] | None = None,
    clock: Clock | None = None,
) -> Grid:
    """The grid from the start of the first report to `ahead` days after the last.

    Reports are one series or array, or a mapping or data frame with one for each stream. They are
    indexed by date or day number. NaN is a missing report. In a summed stream, a day left out of
    the index is counted in the next report.

    Args:
        rhythm: Without one, the first report and the future ones have the usual interval.
        due: The day numbers of the future reports, in place of the rhythm's: for all the streams,
            or for each.
        clock: What a day is here. By default it is a day, unless the index has fractions.
    """
    clock = clock or clock_of(reports)
    streams = as_streams(reports, model.observed, "reports", clock)
    drivers = as_streams(covariates, model.covariates, "covariates", clock)
    dated = {isinstance(each.index, pd.DatetimeIndex) for each in (streams | drivers).values()}
    if len(dated) > 1:
        raise InputError("Some series have dates and some day numbers. Index them all alike.")

    _check_calendar(model, clock, True in dated)
    days = {name: clock.ticks(series.index) for name, series in streams.items()}
    usual = {name: usual_interval(each) for name, each in days.items()}
    rhythms = {
        name: for_stream(rhythm, name) or Rhythm(interval, every=interval)
        for name, interval in usual.items()
    }
    first = min(
        days[name][0] - stream.delay - stream.summed * rhythms[name].first_span
        for name, stream in model.observed.items()
    )
    last = max(each[-1] for each in days.values())
    if last + ahead - first > MAX_DAYS:
        mend = " For yearly dates, give calibrate `unit='YS'`." * (min(usual.values()) > 364)
        raise InputError(
            f"The series spans {last + ahead - first:,} {'days' if clock == DAYS else 'ticks'} and "
            f"the limit is {MAX_DAYS:,}. Check its dates, or select a shorter period.{mend}"
        )
    span = np.arange(first, last + ahead + 1)
    index = clock.index(span, like=next(iter(streams.values())).index)

    values = np.full((len(span), len(streams)), np.nan)
    closes, spans = np.zeros(values.shape, bool), np.zeros(values.shape, int)
    inputs = dict.fromkeys(model.covariates, np.zeros(len(span)))
    inputs |= {name: _daily(name, series, clock, index) for name, series in drivers.items()}
    if model.follows_dates:
        part_of_day = (index - index.normalize()) / pd.Timedelta(days=1)
        inputs["day_of_year"] = index.day_of_year + part_of_day
    for k, (name, stream) in enumerate(model.observed.items()):
        series, own = streams[name], rhythms[name]
        if stream.whole and (series < 0).any():
            raise InputError(
                f"{name} is {series.min():g} on {label(series.idxmin())}, but counts cannot be "
                "negative. Set it to NaN, or let sirwatch.fit_cases handle corrections."
            )
        if stream.whole and (fractions := series[series % 1 > 0]).size:
            raise InputError(
                f"{name} is {fractions.iloc[0]:g} on {label(fractions.index[0])}, but counts are "
                "whole numbers. Give numbers of people, not shares or rates."
            )
        future = for_stream(due, name)
        if future is None:
            future = own.due(days[name][-1], until=span[-1] + stream.delay)
        rows = np.r_[days[name], future] - stream.delay - first
        lengths = np.diff(rows, prepend=rows[0] - own.first_span)
        if own.longest_span and due is None:
            lengths[len(series) :] = np.minimum(lengths[len(series) :], own.longest_span)
        if stream.log and (series <= 0).any():
            raise InputError(
                f"{name} is {series.min():g} on {label(series.idxmin())}, but with log=True "
                "reports must be above 0. Set it to NaN, or to half the limit of detection."
            )
        values[rows[: len(series)], k] = np.log(series) if stream.log else series
        closes[rows, k], spans[rows, k] = True, lengths if stream.summed else 1
        if stream.summed:
            closes[rows - lengths, k] = True
        if stream.weekday:
            scope = {**NUMPY, **inputs}
            offset, disturbance = (
                evaluate(stream.offset, scope),
                evaluate(stream.disturbance, scope),
            )
            ordinary = (disturbance == 0) & (offset > -1)
            usual_values = np.where(ordinary, values[:, k] * np.exp(-offset), np.nan)
            factors = weekday_factors(usual_values, closes[:, k], stream.summed)
            if rhythm:
                factors = refined_factors(factors, usual_values, spans[:, k])
            inputs[weekday_of(name)] = factors
    table = np.array([inputs[name] for name in model.inputs], float).reshape(-1, len(span))
    start = 0 if True in dated else index[0].item()
    return Grid(index, values, closes, np.ascontiguousarray(table.T), spans, clock, start)


def _check_calendar(model: Model, clock: Clock, is_dated: bool) -> None:
    """Refuses the parts of a model that would lose their meaning on this clock."""
    if model.follows_dates and not (is_dated and clock.is_daily_or_finer):
        raise InputError(
            "day_of_year needs dates, counted in days or a shorter unit. Index the reports by "
            "date, or write the season in terms of t."
        )
    for name, stream in model.observed.items():
        if stream.weekday and clock != DAYS:
            raise InputError(f"{name!r} has weekday=True, which needs time in whole days.")
        if stream.delay and clock.interval != 1:
            raise InputError(
                f"{name!r} has a delay, which needs time in whole numbers. Move that stream's "
                "index back by the delay instead."
            )


def for_stream(setting: Any, name: str) -> Any:
    """A stream's own part of a setting that is given either for each stream or for all."""
    return setting.get(name) if isinstance(setting, Mapping) else setting


def as_streams(data: Any, names: Any, what: str, clock: Clock = DAYS) -> Streams:
    """A checked, sorted series of floats for each name. Those that begin with _ may be absent."""
    names, needed = list(names), [name for name in names if not name.startswith("_")]
    if data is None:
        data = {}
    elif isinstance(data, pd.DataFrame):
        data = dict(data.items())
    elif not isinstance(data, Mapping):
        if len(needed) != 1:
            raise InputError(f"Give the {what} as a mapping with the keys {needed}.")
        data = {needed[0]: data}
    for name in data:
        if name not in names:
            raise InputError(f"The model takes no {what} named {name!r}. {choices(name, names)}")
    for name in needed:
        if name not in data:
            raise InputError(
                f"The model needs {what} named {name!r}. Pass {what}={{{name!r}: ...}}."
            )
    return {name: as_series(data[name], name, clock) for name in names if name in data}


def as_series(data: Any, name: str, clock: Clock = DAYS) -> pd.Series:
    """A sorted series of floats, indexed by distinct whole days, or other ticks of the clock."""
    try:
        series = pd.Series(data)
        values = series.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be one series of numbers, NaN if missing: {error}") from None
    index = series.index
    if series.empty:
        raise InputError(f"{name} is empty. Give at least one day, NaN if its value is missing.")
    if (dates := as_dates(index, clock.unit)) is not None:
        index = dates
    elif not pd.api.types.is_numeric_dtype(index) or (
        clock == DAYS and (index.to_numpy(float, na_value=np.nan) % 1 != 0).any()
    ):
        raise InputError(
            f"{name} must be indexed by dates or whole day numbers, with none missing. "
            "Convert text with pandas.to_datetime."
        )
    given, index = index, clock.index(clock.ticks(index, name), like=index)
    if index.has_duplicates:
        repeated = label(index[index.duplicated()][0])
        mend = ", or give calibrate a shorter unit of time, such as 'h'" * given.is_unique
        raise InputError(f"{name} has several values for {repeated}. Keep one for each day{mend}.")
    if np.isinf(values).any():
        raise InputError(f"{name} is infinite on {label(index[np.isinf(values)][0])}. Use NaN.")
    checked = pd.Series(values, index, name=name)
    if not index.is_monotonic_increasing:
        checked = checked.sort_index()
    checked.attrs = dict(getattr(data, "attrs", {}))
    return checked


def _daily(name: str, series: pd.Series, clock: Clock, index: pd.Index) -> np.ndarray:
    days, span = clock.ticks(series.index), clock.ticks(index)
    # Covariates whose names begin with _ hold their first and last values beyond their dates.
    wanted = np.clip(span, days[0], days[-1]) if name.startswith("_") else span
    rows = np.minimum(np.searchsorted(days, wanted), len(days) - 1)
    values = np.where(days[rows] == wanted, series.to_numpy()[rows], np.nan)
    if np.isnan(values[0]) and len(span) > 1:
        values[0] = values[1]  # no step ends on the first day
    if np.isnan(values).any():
        raise InputError(
            f"The covariate {name} has no value for {label(index[np.isnan(values)][0])}. Give one "
            f"for every day from {label(index[0])} to {label(index[-1])}, forecast days included."
        )
    return values
