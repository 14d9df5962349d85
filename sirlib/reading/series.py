"""Selecting one series, or one for each region, from a table."""

import datetime as dt
import functools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.reading import dates, numbers, weeks
from sirlib.reading.files import Row, load
from sirlib.reading.names import fold, is_alike, listing, quote
from sirlib.reading.table import find_table, left_out
from sirlib.reading.timeline import Report, Timeline

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_REGION_NAME = re.compile(r"(region|country|state|province|county|location|bundesland)(name)?")


def read(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    date_column: str | None = None,
    where: Mapping[str, object] | None = None,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    week_system: str | None = None,
    time_zone: str | None = None,
) -> pd.Series:
    """Reads one column of a CSV or .xlsx file as floats by date, with NaN for missing.

    The index holds the dates that the file has, sorted and unique. `series.attrs["remarks"]` lists
    what was assumed or left out.

    Args:
        column: May be None if only one column holds values, or if there is a column for each day.
        where: Keeps the rows that have these values in these columns.
        start, end: The first and last date to keep.
        date_order: "dmy", "mdy", "ymd", or "serial" for a spreadsheet's day numbers.
        decimal: "point" or "comma", or the mark itself.
        week_system: "iso" or "mmwr".
        time_zone: The place whose days are meant by time stamps in UTC, as in "Europe/Rome".
    """
    source = _Source(
        path,
        column,
        date_column=date_column,
        where=where,
        start=start,
        end=end,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        week_system=week_system,
        time_zone=time_zone,
    )
    return source.series(source.rows)


def read_groups(
    path: str | os.PathLike[str], column: str | None, by: str, **options: Any
) -> dict[str, pd.Series | InputError]:
    """Reads a series for each value of the column `by`, with the options of `read`.

    A group that cannot be read maps to its error. A fault of the whole file is raised.
    """
    source = _Source(path, column, by, **options)
    position = source.table.position(by, "the groups")
    groups: dict[str, list[Row]] = defaultdict(list)
    folded = functools.cache(fold)
    for row in source.rows:
        groups[folded(row.cells[position])].append(row)
    source.remarks += left_out(groups.pop("", []), f"for lack of a value in {quote(by)}")
    results: dict[str, pd.Series | InputError] = {}
    for rows in groups.values():
        name = str(rows[0].cells[position])
        try:
            if source.timeline.reports(rows, source.column)[0]:  # A footnote is not a region.
                source.refuse_garbled(name)
                results[name] = source.series(rows)
        except InputError as error:
            results[name] = error
    if not results:
        raise InputError(f"No row of data has a value in {quote(by)}. Group by another column.")
    return results


class _Source:
    """A parsed file, and the choices that hold for every series in it."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        column: str | None,
        by: str | None = None,
        /,
        *,
        date_column: str | None = None,
        where: Mapping[str, object] | None = None,
        start: str | dt.date | None = None,
        end: str | dt.date | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        week_system: str | None = None,
        time_zone: str | None = None,
    ) -> None:
        self.date_order = _choice(date_order, (*dates.ORDERS, "serial"), "--date-order")
        self.decimal = _DECIMAL_MARKS.get(_choice(decimal, _DECIMAL_MARKS, "--decimal") or "")
        week_system = _choice(week_system, weeks.SYSTEMS, "--week-system")
        self.start = _day(start, "--start") or dt.date.min
        self.end = _day(end, "--end") or dt.date.max
        if self.start > self.end:
            raise InputError(f"--start {self.start} is after --end {self.end}. Swap them.")
        self.table = find_table(load(path, encoding, sheet), column)
        self.timeline = Timeline(self.table, date_column, self.date_order, week_system, time_zone)
        self.remarks = self.table.remarks + self.timeline.reader.remarks
        self.rows = self.table.rows
        self.selectors = [] if by is None else [self.table.position(by, "the groups")]
        for name, value in (where or {}).items():
            self._keep(self.table.position(name, "--where"), str(value))
        self.column, self.name = self._value_column(column)

    def _keep(self, position: int, wanted: str) -> None:
        counts = Counter(row.cells[position] for row in self.rows)
        choices = list(counts)
        matches = {choice for choice in choices if fold(choice) == fold(wanted)}
        if not matches:
            raise InputError(
                f"No row has {quote(wanted)} in {quote(self.table.names[position])}, as --where "
                f"asks. {self.table.suggest(wanted, choices)}"
            )
        # A name with a footnote mark or markup on a few rows would leave gaps unannounced.
        few = sum(counts[match] for match in matches) / 2
        alike = [c for c in choices if c not in matches and counts[c] < few and is_alike(wanted, c)]
        if alike:
            self.remarks.append(f"Left out the few rows with {listing(alike, 5)}, not {wanted!r}.")
        self.rows = [row for row in self.rows if row.cells[position] in matches]
        self.selectors.append(position)

    def _value_column(self, column: str | None) -> tuple[int | None, str]:
        names = self.table.names
        if self.timeline.wide:
            if column is not None and fold(column) in map(fold, names):
                raise InputError(
                    f"The file has a column for each day, so {quote(column)} is not a series. "
                    "Leave out --column and choose a row with --where."
                )
            if column is not None:
                self.remarks.append(
                    f"The file has a column for each day; {quote(column)} only names the series."
                )
            return None, column or "value"
        if column is not None:
            position = self.table.position(column, "--column")
            if position in self.timeline.positions:
                raise InputError(f"{quote(column)} holds the dates. Give --column the values.")
            return position, names[position]
        others = [i for i in range(len(names)) if i not in self.timeline.positions + self.selectors]
        numeric = [
            i
            for i in others
            if names[i] and any(numbers.looks_like_number(row.cells[i]) for row in self.table.rows)
        ]
        candidates = numeric or others
        if len(candidates) != 1:
            choices = listing(names[i] for i in candidates) or "none but the dates"
            raise InputError(f"Choose the values with --column. The file has {choices}.")
        self.refuse_garbled(names[candidates[0]])
        return candidates[0], names[candidates[0]]

    def refuse_garbled(self, name: str) -> None:
        """A name that the user typed confirms a guessed encoding; one from the file does not."""
        if self.table.sheet.encoding_guessed and not name.isascii():
            raise InputError(
                f"The file is not UTF-8, so the name {quote(name)} is a guess. "
                "Set --encoding: cp1252 if that spelling is right."
            )

    def series(self, rows: list[Row]) -> pd.Series:
        everything, remarks = self.timeline.reports(rows, self.column)
        if not everything:
            raise InputError("No selected row has both a date and a value. Check --date-column.")
        reports = [report for report in everything if self.start <= report.date <= self.end]
        days = {report.date for report in everything}
        if not reports:
            raise InputError(
                f"The dates run from {min(days)} to {max(days)}, and none is between --start and "
                "--end."
            )
        cells = [(report.row.line, report.text) for report in reports]
        values, number_remarks = numbers.read_numbers(cells, self.decimal, lambda: self._marks)
        by_date, duplicate_remarks = self._one_value_a_date(reports, values)
        self._refuse_months(days)
        if np.isnan(values).all():
            raise InputError(f"{quote(self.name)} is empty in these rows. Check --column.")
        index = pd.DatetimeIndex(np.array(list(by_date), dtype="datetime64[s]"), name="date")
        series = pd.Series(list(by_date.values()), index, float, self.name).sort_index()
        series.attrs["remarks"] = [
            *self.remarks,
            *remarks,
            *number_remarks,
            *duplicate_remarks,
            *self._cut_off(reports),
        ]
        return series

    @functools.cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file points to: by the value column, else by everything."""
        table = self.table
        positions = self.timeline.positions if self.column is None else [self.column]
        cells = (row.cells[i] for row in table.rows for i in positions)
        texts = list({cell for cell in cells if not isinstance(cell, numbers.StoredNumber)})
        if proven := numbers.proven_marks(texts):
            return proven
        by_shape = numbers.marks_implied_by_shape(texts, table.sheet.separator)
        marks = set(by_shape)
        for position in set(range(len(table.names))) - set(positions):
            marks |= numbers.proven_marks(table.sample(position))
        first = self.timeline.positions[0]
        day_texts = [table.names[first], *table.sample(first)]
        # 31.01.2024 goes with a decimal comma: proof among semicolons, else only grounds for doubt.
        relevant = table.sheet.separator == ";" or marks == by_shape == {"."}
        if relevant and any(map(dates.has_day_first_points, day_texts)):
            marks.add(",")
        return marks

    def _one_value_a_date(
        self, reports: list[Report], values: list[float]
    ) -> tuple[dict[dt.date, float], list[str]]:
        seen: dict[dt.date, tuple[Report, float]] = {}
        unlike = []
        for report, value in zip(reports, values, strict=True):
            first, first_value = seen.setdefault(report.date, (report, value))
            if value != first_value and not np.isnan([value, first_value]).all():
                raise self._conflict(first, report, reports)
            if first.row is not report.row and self._differences(first.row, report.row):
                unlike.append((first, report))
        # Rows that share most dates are different series, even while their values agree.
        if len(unlike) > len(seen) / 2:
            raise self._conflict(*unlike[0], reports)
        for position, name in enumerate([] if self.selectors else self.table.names):
            if _REGION_NAME.fullmatch(fold(name)):
                regions = [report.row.cells[position] for report in reports]
                if len(set(map(fold, set(regions))) - {""}) > 1:
                    raise InputError(
                        f"The rows are of several regions. {self._choices(position, reports)}"
                    )
        dropped = len(reports) - len(seen)
        remarks = [f"Dropped {dropped:,} duplicate(s) with the same date and value."]
        return {date: value for date, (_, value) in seen.items()}, remarks if dropped else []

    def _differences(self, one: Row, other: Row) -> list[int]:
        if one.cells == other.cells:
            return []
        known = {self.column, *self.timeline.positions, *self.selectors}
        positions = range(len(self.table.names))
        return [i for i in positions if i not in known and one.cells[i] != other.cells[i]]

    def _conflict(self, one: Report, other: Report, reports: list[Report]) -> InputError:
        def as_label(position: int) -> tuple[bool, bool]:
            cells = [report.row.cells[position] for report in reports]
            return any(map(numbers.looks_like_number, cells)), len(set(cells)) > len(cells) / 2

        mend = "Remove one, or leave the date out with --start or --end."
        label = min(self._differences(one.row, other.row), key=as_label, default=None)
        if label is not None and not all(as_label(label)):
            mend = self._choices(label, reports)
        return InputError(
            f"{one.date} occurs twice: {quote(one.text)} on line {one.row.line} and "
            f"{quote(other.text)} on line {other.row.line}. {mend}"
        )

    def _choices(self, position: int, reports: list[Report]) -> str:
        flag = f"--where {quote(self.table.names[position] + '=VALUE')}"
        return f"Choose with {flag} among {listing(r.row.cells[position] for r in reports)}."

    def _refuse_months(self, days: set[dt.date]) -> None:
        """The 1st often stands for its month, and years apart suggests a wrong date order."""
        if self.date_order or len(days) < 3:
            return
        if all(day.day == 1 for day in days) or dates.typical_gap(days) > 300:
            raise InputError(
                f"The dates ({', '.join(map(str, sorted(days)[:3]))}) look monthly or yearly, but "
                "days or weeks are needed. If they are the very days reported, set --date-order."
            )

    def _cut_off(self, reports: list[Report]) -> list[str]:
        """A cut inside the very last number leaves no trace but a missing line end."""
        sheet, last = self.table.sheet, reports[-1]
        at_the_end = last.row is sheet.rows[-1] and self.column in (None, len(last.row.cells) - 1)
        shorter = len(reports) > 1 and len(last.text) < len(reports[-2].text)
        if sheet.ends_without_newline and at_the_end and shorter:
            return [f"The file ends at {quote(last.text)} with no line end: check it is whole."]
        return []


def _choice(value: str | None, choices: Collection[str], flag: str) -> str | None:
    if value is not None and str(value).lower() not in choices:
        raise InputError(f"{flag} is one of {listing(choices)}, not {value!r}.")
    return value and value.lower()


def _day(value: str | dt.date | None, flag: str) -> dt.date | None:
    try:
        return None if value is None else dt.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise InputError(f"{flag} needs a date written YYYY-MM-DD, not {value!r}.") from None
