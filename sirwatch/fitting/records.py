"""From the user's series to a record for each stream. Every stream takes the same road."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import as_index, day_numbers, label
from sirwatch.components.roles import MAIN
from sirwatch.findings import labels, reworded
from sirwatch.fitting.settings import Settings
from sirwatch.late import vintages
from sirwatch.late.shares import Lateness
from sirwatch.mishaps.readings import explained
from sirwatch.options import FitOptions, declared
from sirwatch.preparing import breaks, exposure, holidays, rates
from sirwatch.preparing.checks import find_stuck
from sirwatch.preparing.cleaning import clean, redate
from sirwatch.preparing.imports import imports_a_day
from sirwatch.reading import strays
from sirwatch.reading.exclusions import are_excluded, numbers_of
from sirwatch.record import Kind, Record

_LEAST_REPORTS = 6  # above zero. A window with fewer is too quiet to fit, and so all days are
RECENT_REPORTS = 60  # of a history that is not fitted, these are weighed for mishaps


def fitted_records(
    cases: Any, settings: Settings, factor: float | None = None
) -> tuple[dict[str, Record], Record]:
    """The records to fit, by role with the main one first, and that of the whole main series.

    `factor` is the cases for which a rate of 1 stands, if a longer series has settled that.
    """
    main = whole = prepare(cases, settings, factor=factor)
    index = whole.reports.index
    first = day_numbers(index)[-1] - settings.fitted_days + 1
    is_active = (whole.reports[day_numbers(index) >= first] > 0).sum() >= _LEAST_REPORTS
    if settings.fitted_days and first > day_numbers(index)[0] and is_active:
        main = prepare(cases, settings, first=as_index(np.array([first]), index)[0], factor=factor)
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
    breaks.check_column(settings.breaks, records.values())
    for role, record in records.items():
        record.lag = round(settings.delay_of(role).mean)
        record.generation = settings.generation.mean if settings.generation else record.generation
        records[role] = explained(record, settings.keep_outliers)
    return records, records[MAIN] if main is whole else as_history(whole, settings)


def as_history(record: Record, options: FitOptions) -> Record:
    """With readings of the latest reports alone, which is enough for a forecast's outlook."""
    return explained(record, options.keep_outliers, latest=RECENT_REPORTS)


def prepare(
    series: Any,
    options: FitOptions,
    first: Any = None,
    until: Any = None,
    factor: float | None = None,
) -> Record:
    """The record of one series or its vintages, from the day `first` on if that is given.

    With `until`, the series goes with another that spans those days, and must overlap with it.
    """
    stamps = options.as_of, options.report_date
    is_revised = vintages.has_vintages(series, *stamps)
    series = _known(vintages.as_vintages(series, *stamps) if is_revised else series, options)
    latest = vintages.known_on(series) if is_revised else series
    out_of = next(
        (name for name in ("tests", "exposure") if getattr(options, name) is not None), ""
    )
    denominators = None
    if out_of:
        denominators = exposure.of_the_same_rows(getattr(options, out_of), series)
        denominators = _latest(denominators, latest, options)
    imported = None if options.imported is None else _latest(options.imported, latest, options)
    given = scale = None
    if options.kind == Kind.RATE:
        series = vintages.as_dated(series, options.kind, options.dated, options.interval)
        given = vintages.known_on(series) if is_revised else series
        left_out = are_excluded(series.index.get_level_values(0), options.exclude or [])
        series, scale, denominators = rates.as_counts(
            series.mask(left_out), options.per, denominators, factor
        )
        options = _for_counts(options, given)
    late = Lateness(series, options)
    recent = late.filled
    attrs = getattr(recent, "attrs", {})
    if first is not None:
        recent = redate(recent, options.kind, options.dated, options.interval)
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
        exclude=options.exclude or attrs.get("exclude", ()),
    )
    late.restore(record)
    record.source, record.given, record.out_of = attrs.get("source", {}), given, out_of
    if record.kind == Kind.CUMULATIVE:
        totals = redate(latest, options.kind, options.dated, options.interval)
        record.total = float(totals.loc[: record.reports.index[-1]].dropna().iloc[-1])
    noise = holidays.disturbances(options.holidays, record.spans, record.kind.summed)
    usual = 1.0
    if denominators is not None:
        record.known["tests"], unknown, usual = exposure.of_reports(denominators, record)
        noise[unknown] = 1
    record.scale = scale and scale._replace(factor=scale.factor * usual)
    record.known["disturbed"] = noise
    _allow_for_imputed(record, attrs.get("imputed", {}))
    breaks.allow(record, options.breaks, attrs.get("changes", {}))
    if imported is not None:
        record.imported = imports_a_day(imported, record)
    return record


def _for_counts(options: FitOptions, given: pd.Series) -> FitOptions:
    """The options for the new cases that the rates `given` stand for."""
    if options.imported is not None:
        raise InputError("Imported cases go with counts, and not with rates. Check `kind=`.")
    interval = options.interval or given.attrs.get("interval") or rates.interval_of(given)
    own = {name: getattr(options, name) for name in declared(FitOptions)}
    return replace(FitOptions(**own), kind=Kind.NEW, population=None, interval=interval)


def _known(series: Any, options: FitOptions) -> Any:
    """A series or its checked vintages, without what came after the day `known_on`."""
    if not options.known_on:
        return series
    if vintages.has_vintages(series):
        return vintages.published_by(series, options.known_on)
    series = redate(series, options.kind, options.dated, options.interval)
    (last,) = numbers_of([options.known_on], series.index, "`known_on=`")
    if day_numbers(series.index)[0] > last:
        raise InputError(f"The series has no report up to {options.known_on}. Give a later date.")
    return series[day_numbers(series.index) <= last]


def _allow_for_imputed(record: Record, imputed: Mapping[str, float]) -> None:
    """Each case whose date was guessed may belong to another report, as if it were drawn again."""
    if imputed:
        guessed = pd.Series(imputed).reindex(labels(record.reports.index), fill_value=0).to_numpy()
        errors = np.sqrt(guessed) / np.fmax(record.reports, 1)
        record.known["share_scatter"] = np.hypot(record.table["share_scatter"], errors)


def _further(role: str, main: Record, settings: Settings) -> Record:
    """A further stream's record, from the day on which the main one begins."""
    series, index = settings.further[role][1], main.reports.index
    try:
        series = _without_strays(series, settings.further[role][0], settings, index[-1])
        record = prepare(series, settings.of_stream(role), first=index[0], until=index[-1])
    except InputError as error:
        raise InputError(f"In the stream {role}: {error}") from None
    find_stuck(record)
    return record


def _without_strays(series: Any, kind: str, options: FitOptions, today: Any) -> Any:
    """A further stream's far date must not carry the fit beyond the main stream's last day."""
    if vintages.has_vintages(series):
        return series
    series = redate(series, kind, options.dated)
    dates = series.dropna().index
    far = strays.far_dates(dates, start=next(iter(dates), None), end=series.attrs.get("end"))
    if far.empty or not isinstance(today, pd.Timestamp) or (far := far[far > today]).empty:
        return series
    series = series.loc[: far[0]].iloc[:-1]
    series.attrs["remarks"] += strays.named(far, dates, "the series", ("", ""))
    return series


def _latest(other: Any, series: Any, options: FitOptions) -> pd.Series:
    """A series that goes with the main one, as it stands now and dated in the same way."""
    if vintages.has_vintages(other):
        other = vintages.as_vintages(other, None, options.report_date)
        other = vintages.known_on(other, options.known_on)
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
