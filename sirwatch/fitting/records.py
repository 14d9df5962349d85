"""From the user's series to a record for each stream. Every stream takes the same road."""

from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import as_index, day_numbers, label
from sirwatch.components.roles import MAIN
from sirwatch.findings import reworded
from sirwatch.fitting.settings import Settings
from sirwatch.late import vintages
from sirwatch.late.shares import Lateness
from sirwatch.mishaps.readings import explained
from sirwatch.options import FitOptions
from sirwatch.preparing import holidays, testing
from sirwatch.preparing.checks import find_stuck
from sirwatch.preparing.cleaning import clean, redate
from sirwatch.preparing.imports import imports_a_day
from sirwatch.record import Record

_LEAST_REPORTS = 6  # above zero. A window with fewer is too quiet to fit, and so all days are
RECENT_REPORTS = 60  # of a history that is not fitted, these are weighed for mishaps


def fitted_records(cases: Any, settings: Settings) -> tuple[dict[str, Record], Record]:
    """The records to fit, by role with the main one first, and that of the whole main series."""
    main = whole = prepare(cases, settings)
    index = whole.reports.index
    first = day_numbers(index)[-1] - settings.fitted_days + 1
    is_active = (whole.reports[day_numbers(index) >= first] > 0).sum() >= _LEAST_REPORTS
    if settings.fitted_days and first > day_numbers(index)[0] and is_active:
        main = prepare(cases, settings, first=as_index(np.array([first]), index)[0])
        main.note(
            f"Only the last {settings.fitted_days} days were fitted. To fit all, give `window=0`.",
            "window",
            days=settings.fitted_days,
        )
    records = {MAIN: main}
    for role in settings.further:
        further = _further(role, main, settings)
        if further.reports.count():
            records[role] = further
        else:
            main.findings.append(
                reworded(
                    why := further.findings[-1],
                    f"The stream {role} was left out. {why}",
                    stream=role,
                )
            )
    for role, record in records.items():
        record.lag = round(settings.delay_of(role).mean)
        record.generation = settings.generation.mean if settings.generation else record.generation
        records[role] = explained(record, settings.keep_outliers)
    return records, records[MAIN] if main is whole else as_history(whole, settings)


def as_history(record: Record, options: FitOptions) -> Record:
    """With readings of the latest reports alone, which is enough for a forecast's outlook."""
    return explained(record, options.keep_outliers, latest=RECENT_REPORTS)


def prepare(series: Any, options: FitOptions, first: Any = None, until: Any = None) -> Record:
    """The record of one series or its vintages, from the day `first` on if that is given.

    With `until`, the series goes with another that spans those days, and must overlap with it.
    """
    late = Lateness(series, options)
    series = recent = late.filled
    if first is not None:
        recent = redate(series, options.kind, options.dated, options.interval)
        if until is not None:
            _check_overlap(recent.dropna().index, first, until)
        recent = recent.loc[first:]
    record = clean(
        recent,
        options.kind,
        options.population,
        dated=options.dated,
        interval=options.interval,
        keep_zeros=until is not None,
    )
    late.restore(record)
    noise = holidays.disturbances(options.holidays, record.spans, record.kind.summed)
    if options.tests is not None:
        effort, unknown = testing.effort(_latest(options.tests, series, options), record)
        record.known["tests"], noise[unknown] = effort, 1
    record.known["disturbed"] = noise
    if options.imported is not None:
        record.imported = imports_a_day(_latest(options.imported, series, options), record)
    return record


def _further(role: str, main: Record, settings: Settings) -> Record:
    """A further stream's record, from the day on which the main one begins."""
    series, index = settings.further[role][1], main.reports.index
    try:
        record = prepare(series, settings.of_stream(role), first=index[0], until=index[-1])
    except InputError as error:
        raise InputError(f"In the stream {role}: {error}") from None
    find_stuck(record)
    return record


def _latest(other: Any, series: Any, options: FitOptions) -> pd.Series:
    """A series that goes with the main one, as it stands now and dated in the same way."""
    if vintages.has_vintages(other):
        other = vintages.known_on(vintages.as_vintages(other, None, options.report_date))
    elif not isinstance(other, pd.Series | dict | str) and len(other) == len(series):
        other = pd.Series(other, pd.Series(series).index)
    return redate(other, options.kind, options.dated, options.interval)


def _check_overlap(dates: pd.Index, first: Any, last: Any) -> None:
    if isinstance(dates, pd.DatetimeIndex) != isinstance(first, pd.Timestamp):
        raise InputError("Some series have dates and some day numbers. Index them all alike.")
    if len(dates) and not ((dates >= first) & (dates <= last)).any():
        raise InputError(
            f"It runs from {label(dates[0])} to {label(dates[-1])}, and so does not overlap with "
            f"the fitted part of the main series, from {label(first)} to {label(last)}. Check the "
            "dates, choose another period with `end=` or `window=`, or leave the stream out."
        )
