"""Where a table keeps its dates: in one column, in several, or across the header."""

import datetime as dt
import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirlib.errors import Finding, InputError
from sirwatch.reading import dates, periods, weeks
from sirwatch.reading.columns import (
    NUMBER,
    as_number,
    date_columns,
    holds_weeks,
    mostly,
    without_decimals,
    year_and_number,
)
from sirwatch.reading.dates import (
    DateReader,
    is_date_fragment,
    looks_like_date,
    month_end,
)
from sirwatch.reading.files import Row
from sirwatch.reading.names import quote
from sirwatch.reading.numbers import is_missing, looks_like_number
from sirwatch.reading.table import Table, describe, is_wide, left_out
from sirwatch.reading.weeks import WEEK_NAME, year_and_week

_MONTH_NAME = re.compile(r"month|mon[aå]t|m[aå]n[ae]d|maand|^(mois|m[eê]s|mese)$", re.I)
_FIRST_DAY_NAME = re.compile(
    r"start|begin|commenc|d[eé]but|in[ií][cz]io|anfang|^w/?[bc]$|week.?of$", re.I
)
_LAST_DAY_NAME = re.compile(r"(?<![a-z])(end(ing|e|ed)?|fin)(?![a-z])|week.?end|end.?date", re.I)
TOTAL = re.compile(r"\W*((grand |sub)?total[es]?|sum(me)?|(ins)?gesamt)\b", re.I)


class Report(NamedTuple):
    date: Any  # a date, or a whole number
    text: str
    row: Row


class PeriodReader(NamedTuple):
    """Reads weeks, months or whole numbers. `fault` ends the message about any other cell."""

    recognises: Callable[[str], object]
    parse: Callable[[str], dt.date | int | None]
    fault: str
    remarks: list[str]

    def read(self, line: int, text: str) -> dt.date | int:
        if (value := self.parse(text)) is None:
            raise InputError(f"Line {line}: {quote(text)} is not {self.fault}")
        return value


class Timeline:
    """Gives the rows of a table their dates."""

    def __init__(self, table: Table, options: Any, taken: Collection[int]) -> None:
        """`options` are those of `read`, and `taken` the columns known to be something else."""
        self.table, self.options = table, options
        self._dates: dict[str, Any] = {}  # Each date recurs once for every region.
        self.wide = options.date_column is None and is_wide(table.names)
        if self.wide:
            self.positions, rows = _days_across(table), []
            lines = {table.names[position]: table.header.line for position in self.positions}
        else:
            self.positions, rows = date_columns(table, options.date_column, taken), table.rows
            lines = {}
            for row in rows:
                lines.setdefault(self.text(row), row.line)
        self.names = [table.names[position] for position in self.positions]
        self.unit = "date" if self.wide or options.date_order == "serial" else self._unit(lines)
        self.reader = self._reader(lines)
        dated = [row.line for row in rows if self.reader.recognises(self.text(row))]
        self._body = range(dated[0], dated[-1]) if dated else range(table.rows[-1].line + 1)

    def _unit(self, texts: Collection[str]) -> str:
        """Whether the cells are dates, weeks, months or plain numbers."""
        name, interval = self.names[-1], periods.interval_in_days(self.options.interval)
        in_two_columns = len(self.names) == 2
        if holds_weeks(texts, name) or (in_two_columns and WEEK_NAME.search(name)):
            return "week"
        if mostly(year_and_number, texts):
            years, numbers = zip(*filter(None, map(year_and_number, texts)), strict=True)
            if interval == 7 or max(numbers) > 12:
                return "week"
            if (
                in_two_columns
                and len(set(years)) == 1
                and not (interval or _MONTH_NAME.search(name))
            ):
                raise InputError(
                    f"{quote(name)} could count weeks or months. Say which with `interval=`."
                )
        if mostly(month_end, texts):
            return "month"
        return "number" if mostly(NUMBER.fullmatch, map(without_decimals, texts)) else "date"

    def _reader(self, lines: dict[str, int]) -> DateReader | PeriodReader:
        """`lines` maps each distinct cell to the line where it first occurs."""
        if self.unit == "date":
            return DateReader(lines, self.options.date_order, self.options.time_zone)
        if self.unit == "number":
            fault = "a whole number, as the other days are. Mend the cell."
            return PeriodReader(lambda text: as_number(text) is not None, as_number, fault, [])
        if self.unit == "month":
            text = "The dates were read as months, and each is dated by its last day."
            remark = Finding(text, "months")
            return PeriodReader(
                month_end, month_end, "a year and a month. Mend the cell.", [remark]
            )
        system, reason = self.options.week_system, "as asked"
        adding = self.options.sum or self.options.count_rows
        if system is None:
            system, reason = weeks.settle_system(lines, self.names)
        remark = Finding(
            f"Weeks are dated by their last day, a {weeks.SYSTEMS[system]}. They were read as "
            f"{system.upper()} weeks, {reason} (see `week_system=`).",
            "weeks",
            system=system,
        )
        self._dates, moved = weeks.under_calendar_years(lines, system, adding)
        fault = (
            f"a year and one of its {system.upper()} weeks. Mend the line, or check `week_system=`."
        )
        return PeriodReader(
            year_and_week, lambda text: weeks.week_end(text, system), fault, [remark, *moved]
        )

    def text(self, row: Row) -> str:
        if len(self.positions) == 1:
            return row.cells[self.positions[0]]
        return "-".join(filter(None, (without_decimals(row.cells[i]) for i in self.positions)))

    def date_of(self, row: Row, optional: bool = False) -> Any:
        """A row's date or number, or None if it is `optional` and missing."""
        if (text := self.text(row)) not in self._dates:
            if optional and is_missing(text):
                return None
            self._dates[text] = self.reader.read(row.line, text)
        return self._dates[text]

    def reports(self, rows: list[Row], column: int | None) -> tuple[list[Report], list[str]]:
        """The dated cells of a value column (None in a wide table), and remarks."""
        if column is None:
            header = self.table.header
            days = {i: self.reader.read(header.line, header.cells[i]) for i in self.positions}
            notes = [row for row in rows if not any(row.cells[i] for i in days)]
            filled = [row for row in rows if any(row.cells[i] for i in days)]
            reports = [Report(days[i], row.cells[i], row) for row in filled for i in days]
            return reports, left_out(notes, "for lack of values")
        reports, notes = [], []
        for row in rows:
            value = "" if self.options.count_rows else row.cells[column]
            if self.text(row) not in self._dates and self._is_note(row, value):
                notes.append(row)
            else:
                reports.append(Report(self.date_of(row), row.cells[column], row))
        if self.unit in ("week", "number"):
            _refuse_restarts(reports)
        return reports, left_out(notes, "for lack of a date")

    @functools.cached_property
    def rows_by_date(self) -> pd.Series:
        """How many rows each date has, in all the regions together."""
        return rows_by_date(self.reports(self.table.rows, self.positions[0])[0])

    def last_days(self, labels: pd.Index, remarks: list[str]) -> tuple[pd.Index, bool]:
        """The last day of each period, and whether it is certain that they are last days."""
        name, dated, interval = self.names[-1], self.options.dated, self.options.interval
        if self.unit == "number":
            unit = "week" if WEEK_NAME.search(name) else None
            interval = interval or ("month" if _MONTH_NAME.search(name) else unit)
        elif self.unit != "date":
            dated = "end"
        elif not self.options.date_order and len(labels) > 2 and dates.typical_gap(labels) > 300:
            raise InputError(
                f"The dates ({', '.join(labels[:3].astype(str))}) look yearly, but days, "
                "weeks or months are needed. If the day and year are swapped, set `date_order=`."
            )
        elif dated is None and dates.typical_gap(labels) >= 7:
            dated = "end" if _LAST_DAY_NAME.search(name) else None
            dated = "start" if _FIRST_DAY_NAME.search(name) else dated
            dated = dated or self._dated_by_week_numbers
        ends, said = periods.last_days(labels, dated, interval)
        remarks += said
        return ends, bool(dated or said)

    @functools.cached_property
    def _dated_by_week_numbers(self) -> str | None:
        """Whether the dates start or end their weeks, if another column numbers the weeks."""
        rows = {day: row for row in self.table.rows if (day := self._dates.get(self.text(row)))}
        for position, name in enumerate(self.table.names) if len(rows) > 2 else ():
            cells = {day: without_decimals(row.cells[position]) for day, row in rows.items()}
            if dated := weeks.end_of_week_dated(cells, name):
                return dated
        return None

    def _is_note(self, row: Row, value: str) -> bool:
        """Whether a row is a total, a line of units or a footnote, and not a mistyped record."""
        text = self.text(row)
        if self.reader.recognises(text):
            return False
        if self.options.report_date and is_missing(text):
            return True
        if row.cells == self.table.names or any(map(TOTAL.match, row.cells)):
            return not is_date_fragment(text)
        if re.search(r"\d", text) and (is_date_fragment(text) or looks_like_number(value)):
            return False
        return row.line not in self._body or is_missing(value)


def as_index(reports: list[Report]) -> pd.Index:
    """The distinct dates, in order."""
    ordered = sorted({report.date for report in reports})
    if isinstance(ordered[0], int):
        return pd.Index(ordered, name="day")
    return pd.DatetimeIndex(np.array(ordered, dtype="datetime64[s]"), name="date")


def rows_by_date(reports: list[Report]) -> pd.Series:
    counts: Counter[Any] = Counter()
    for report in reports:
        counts[report.date] += report.row.copies
    return pd.Series([counts[date] for date in sorted(counts)], as_index(reports))


def _refuse_restarts(reports: list[Report]) -> None:
    """Catches weeks that run from 52 to 1 with no year, or with the year of their season."""
    back = [(one, later) for one, later in itertools.pairwise(reports) if later.date < one.date]
    distinct = len({report.date for report in reports}) == len(reports)
    if not distinct or len(back) > max(1, len(reports) / 4):
        return  # The rows are of several series, or in no order of time.
    for one, later in back:
        a_year_back = one.date - later.date in (dt.timedelta(weeks=51), dt.timedelta(weeks=52))
        if a_year_back or (later.date == 1 and reports[-1].date < reports[0].date):
            raise InputError(
                f"The numbering starts again at 1 on {describe(later.row)} with no new year. Give "
                "each week its own year, not that of the season, or number the rows straight on."
            )


def _days_across(table: Table) -> list[int]:
    positions = [i for i, name in enumerate(table.names) if looks_like_date(name)]
    # A heading among the days that begins with a digit is a mistyped day, to be reported.
    return [
        i
        for i in range(positions[0], positions[-1] + 1)
        if i in positions or table.names[i][:1].isdigit()
    ]
