"""From case counts as agencies publish them to reports that a model can take.

Nothing is changed silently: whatever is done is said in a note, or a warning if it deserves doubt.
"""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import Finding, InputError
from sirlib.toolkit import MAX_DAYS, as_series, day_numbers, label, usual_interval
from sirwatch.findings import Doubt, labels, listed, listed_dates
from sirwatch.preparing.checks import check_counts, check_enough, check_level, warn_of_other_kinds
from sirwatch.preparing.spans import current_rhythm, find_repeated_weeks, find_silent, find_spans
from sirwatch.reading.exclusions import are_excluded
from sirwatch.reading.periods import Interval, interval_in_days, last_days
from sirwatch.record import Kind, Record

_ENOUGH_CASES = 12  # to begin estimating Re (Cori et al., 2013)
_MONDAYS = Doubt(
    "Every report is dated on a Monday, and was taken to cover the week that ends on that "
    "day. If it covers the week that begins then, every date in the results is six days early. Say "
    "which with `dated='end'` or `dated='start'`.",
    "mondays",
)


def clean(
    cases: Any,
    kind: str,
    population: float | None,
    *,
    dated: str | None = None,
    interval: Interval = None,
    keep_zeros: bool = False,
    exclude: Sequence[str] = (),
) -> Record:
    """Checks a series, and deals with corrections, gaps and unreported days.

    With `keep_zeros` it may begin with zeros, or have nothing else, as a small region's deaths do.
    """
    kind = Kind(kind)
    result = Record(kind, redate(cases, kind, dated, interval))
    for remark in result.reports.attrs["remarks"]:
        result.findings.append(
            remark if isinstance(remark, Finding) else Finding(remark, "reading")
        )
    result.listed_until, exclude = result.reports.index[-1], [*exclude]
    usual = usual_interval(day_numbers(result.reports.index)) if kind == Kind.NEW else 1
    left_out = result.reports.index[are_excluded(result.reports.index, exclude, usual)]
    result.reports = result.reports.mask(result.reports.index.isin(left_out))
    if kind == Kind.CUMULATIVE:
        _skip_fallen_totals(result)
    values = result.reports.dropna()
    check_enough(values, cases=not (kind.counted and keep_zeros))
    if (span := np.ptp(day_numbers(values.index))) > MAX_DAYS:
        first, last = labels(values.index[[0, -1]])
        raise InputError(
            f"The series spans {span:,} days, from {first} to {last}, and the limit is "
            f"{MAX_DAYS:,}. Correct the dates that are wrong, such as dates of birth, or select a "
            "period with `start=` and `end=`."
        )
    if not kind.counted:
        check_level(values)
        _fill_undetected(result)
    else:
        check_counts(values, kind, population or np.inf)
        result.reports = result.reports.round()
        warn_of_other_kinds(result, result.reports.attrs.get("were_rates", False))
    interval = interval_in_days(interval or result.reports.attrs.get("interval"))
    result.reports.attrs = {}  # which pandas would copy at every step
    if kind == Kind.CUMULATIVE:
        _difference(result)
    if interval != 1:
        _merge_repeated_weeks(result)
    if kind == Kind.NEW:  # as blanks, they could pass for days that the next report makes up
        ordinary = result.reports.interpolate(limit_direction="both").round()
        result.reports = result.reports.mask(result.reports.index.isin(left_out), ordinary)
    if result.kind.summed:
        _find_spans(result, interval)
    else:
        _find_missing(result, interval)
    if exclude:
        _leave_out(result, exclude)
    _drop_negatives(result)
    if not (kind.counted and keep_zeros):
        _trim_start(result)
    _trim_end(result)
    if blanks := int(result.reports.isna().sum()):
        result.note(
            f"{blanks} of {len(result.reports)} reports are missing, and were skipped.",
            "missing",
            count=blanks,
        )
    return result


def redate(
    cases: pd.Series, kind: str, dated: str | None = None, interval: Interval = None
) -> pd.Series:
    """The series as `clean` dates it, by each report's last day. A second call changes nothing."""
    if isinstance(cases, str | PathLike):
        raise InputError(
            f"Give a series, not a file name or a column's ({cases}). sirwatch.read reads one."
        )
    series = as_series(cases, "The series").rename(getattr(cases, "name", None))
    remarks, settled = list(series.attrs.get("remarks", [])), series.attrs.get("dated")
    if dated == "start" and settled:
        dated = "end"  # the dates have been moved already
    if (
        not (dated or settled)
        and kind in ("new", "rate")
        and isinstance(series.index, pd.DatetimeIndex)
    ):
        if series.index.is_month_start.all():
            dated = "start"
        elif (series.index.day_of_week == 0).all() and _MONDAYS not in remarks:
            remarks.append(_MONDAYS)
    index, said = last_days(series.index, dated, interval)
    if said and not (settled and index.equals(series.index)):
        series.attrs["dated"] = "end"
        remarks += said
    series = series.set_axis(index)
    if said and (end := series.attrs.get("end")) and index[0] <= pd.Timestamp(end) < index[-1]:
        text = (
            f"The period that ends on {label(index[-1])} was left out, as it was not over on {end}."
        )
        series, remarks = series.loc[:end], [*remarks, Finding(text, "unfinished_period")]
    series.attrs["remarks"] = remarks
    return series


def _skip_fallen_totals(result: Record) -> None:
    """A running total that drops to zero, or steeply, and then carries on was no report."""
    totals, changes = result.reports, result.reports.dropna().diff()
    is_steep = (changes < -3 * changes[changes > 0].median()).reindex(
        totals.index, fill_value=False
    )
    known = totals.where((totals > 0) & ~is_steep)
    skipped = (totals == 0) & known.ffill().notna() & ~(known.bfill() < known.ffill())
    skipped |= is_steep & (known.bfill() >= known.ffill())
    if skipped.any():
        result.note(
            "Totals that drop and then carry on were taken for days without a report: "
            f"{listed_dates(totals.index[skipped])}.",
            "zero_totals",
            dates=labels(totals.index[skipped]),
        )
        result.reports = totals.mask(skipped)


def _difference(result: Record) -> None:
    totals = result.reports.dropna()
    result.reports, result.earlier = totals.diff(), max(totals.iloc[0], 0)
    if np.diff(day_numbers(totals.index))[0] == 1:
        result.reports = result.reports.iloc[1:]  # no blank is needed to mark where one day begins
    result.note("New cases are the differences between the cumulative totals.", "differenced")


def _merge_repeated_weeks(result: Record) -> None:
    """Read day by day, a weekly value on each of its days would show no growth today."""
    series, weeks = result.reports, find_repeated_weeks(result.reports)
    if weeks.empty:
        return
    if result.kind.summed:
        kept = weeks.drop_duplicates(keep="last").index
        series = series.copy()
        series[kept] = series[weeks.index].groupby(weeks).sum().to_numpy()
        taken = (
            "Each week's values were added up into one report. If each value is already the whole "
            "week's total, that makes the counts and the forecast 7 times too high: keep one row "
            "a week."
        )
    else:
        kept = weeks.drop_duplicates().index
        taken = "Each value was taken to be measured on its first day, and then carried forward."
    result.reports = series.drop(weeks.index.difference(kept))
    result.warn(
        f"From {label(weeks.index[0])} to {label(weeks.index[-1])}, the values change only once a "
        f"week. {taken} With `interval='day'`, each day stays a report.",
        "repeated_weeks",
        first=label(weeks.index[0]),
        last=label(weeks.index[-1]),
    )


def _leave_out(result: Record, exclude: list[str]) -> None:
    """A total takes its excluded days with it, so a running total loses the next report too."""
    index, days = result.reports.index, result.table["days"].to_numpy()
    left_out = are_excluded(index, exclude, days)
    result.reports = result.reports.mask(left_out)
    if left_out.any():
        text = f"These reports were left out, as asked: {listed_dates(index[left_out])}."
        result.note(text, "excluded", dates=labels(index[left_out]))
    if idle := [each for each in exclude if not are_excluded(index, [each], days).any()]:
        text = f"No report falls on {', '.join(idle)}, so `exclude=` changes nothing there."
        result.note(text, "idle_dates", dates=idle)


def _drop_negatives(result: Record) -> None:
    negative = result.reports < 0
    if negative.any():
        result.warn(
            "Negative counts are corrections, and were treated as missing: "
            f"{listed(result.reports[negative])}.",
            "negative_counts",
            dates=labels(negative.index[negative]),
        )
        result.reports = result.reports.mask(negative)


def _trim_end(result: Record) -> None:
    check_enough(result.reports)
    if (last := result.reports.last_valid_index()) != result.reports.index[-1]:
        result.note(
            f"The last usable report is that of {label(last)}.", "ends_early", last=label(last)
        )
        result.reports = result.reports.loc[:last]


def _trim_start(result: Record) -> None:
    series, days = result.reports, day_numbers(result.reports.index)
    # Stray cases long before a large epidemic say nothing of Re, and would distort its start.
    taken_off = (
        days[np.argmax(series.cumsum() >= _ENOUGH_CASES)]
        if result.kind.counted and series.sum() > 100 * _ENOUGH_CASES
        else days[0]
    )
    first = int(np.argmax((series > 0) & (days >= taken_off - 7)))
    if (before := series.iloc[:first].dropna()).size:
        strays = f", zeros but for {before.sum():.0f} stray cases" if before.any() else " of zero"
        result.note(
            f"The fit starts on {label(series.index[first])}, after {before.size} reports{strays}.",
            "starts_late",
            first=label(series.index[first]),
        )
    check_enough(series.iloc[first:], cases=True)
    result.rhythm = replace(result.rhythm, first_span=int(result.spans.iloc[first]))
    result.reports = series.iloc[first:]


def _fill_undetected(result: Record) -> None:
    """A level of zero is below the limit of detection if levels next to it are low as well."""
    levels = result.reports
    detected = levels.where(levels > 0)
    lowest = detected.min()
    undetected = (levels == 0) & (np.fmin(detected.ffill(), detected.bfill()) <= 3 * lowest)
    undetected &= detected.ffill().notna()
    if undetected.any():
        result.note(
            f"{undetected.sum()} zeros were taken for levels too low to detect, and set to half "
            f"of the lowest level measured, {lowest:g}: {listed_dates(levels.index[undetected])}.",
            "undetected",
            dates=labels(levels.index[undetected]),
        )
    result.reports = levels.mask(undetected, lowest / 2)


def _find_missing(result: Record, interval: int | None) -> None:
    """Active cases and levels do not drop to zero for a day or two: those days have no report."""
    series = result.reports
    missing = find_silent(series, summed=False) if result.kind.counted else series == 0
    if result.kind.counted and interval == usual_interval(day_numbers(series.index)):
        missing[:] = False
    result.reports = series.mask(missing)
    check_enough(result.reports)
    _report_silence(result, series.index[missing])
    result.rhythm = current_rhythm(day_numbers(series.loc[: series.last_valid_index()].index))


def _find_spans(result: Record, interval: int | None) -> None:
    """Works out which days each report of new cases covers, and says what was decided."""
    spans = find_spans(
        result.reports, nothing_lost=result.kind == Kind.CUMULATIVE, interval=interval
    )
    result.reports, result.rhythm = spans.reports, spans.rhythm
    check_enough(result.reports)
    result.note(
        "Each report counts the new cases up to and including its date. The latest reports come "
        f"{spans.rhythm}, and the forecast follows that rhythm.",
        "rhythm",
    )
    _report_silence(result, spans.silent)
    if len(spans.caught_up):
        result.note(
            f"{len(spans.caught_up)} report(s) follow unreported days and were taken to include "
            f"their cases: {listed_dates(spans.caught_up)}.",
            "caught_up",
            dates=labels(spans.caught_up),
        )
    if len(spans.lost):
        result.note(
            f"{len(spans.lost)} report(s) follow unreported days but do not seem to include "
            f"their cases, so those days count as missing: {listed_dates(spans.lost)}.",
            "lost_days",
            dates=labels(spans.lost),
        )
    if len(spans.doubtful) and spans.doubtful[-1] in spans.reports.index[-8:]:
        taken = (
            "Both were allowed for" if spans.doubtful[-1] in spans.lost else "They were taken to"
        )
        result.warn(
            "From their size, it is unclear whether these reports include the unreported days "
            f"before them: {listed_dates(spans.doubtful)}. {taken}. Settle it with "
            "`interval=`, the most days that one report covers: day, week or a number.",
            "unclear_spans",
            dates=labels(spans.doubtful),
        )


def _report_silence(result: Record, silent: pd.Index) -> None:
    if not len(silent):
        return
    result.note(
        f"{len(silent)} entries are zero, or nearly, among much higher ones, and were taken for "
        f"days without a report: {listed_dates(silent)}. "
        "With `interval='day'`, daily zeros stay zeros.",
        "silent_days",
        dates=labels(silent),
    )
    reported = result.reports.dropna().index
    previous, last = day_numbers(reported[-2:])
    if day_numbers(silent)[-1] - last > max(14, 2 * (last - previous)):
        result.warn(
            f"Counts drop suddenly to zero after {label(reported[-1])} and stay there. Reporting "
            "was taken to have stopped, so the fit ends on that day. If the zeros are real, say "
            "how long each report is with `interval='day'` or `interval='week'`.",
            "reporting_stopped",
            last=label(reported[-1]),
        )
        result.rhythm = replace(result.rhythm, silent_days=())
