"""Where a table keeps its dates: in one column, in several, or across the header."""

import datetime as dt
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

from sirlib.errors import InputError
from sirlib.reading.dates import DATE_NAME, DateReader, is_date_fragment, looks_like_date
from sirlib.reading.files import Row
from sirlib.reading.names import fold, listing, quote
from sirlib.reading.numbers import is_missing, looks_like_number
from sirlib.reading.table import Table, describe, is_wide, left_out
from sirlib.reading.weeks import WEEK_NAME, WeekReader, looks_like_week

_YEAR_NAME = re.compile(r"year|jahr|ann[ée]e|^(anno|a[nñ]o|yr)$", re.I)
_TOTAL = re.compile(r"\W*((grand |sub)?total[es]?|sum(me)?|(ins)?gesamt)\b", re.I)


class Report(NamedTuple):
    date: dt.date
    text: str
    row: Row


class Timeline:
    """Gives the rows of a table their dates."""

    reader: DateReader | WeekReader

    def __init__(
        self,
        table: Table,
        date_column: str | None,
        date_order: str | None,
        week_system: str | None,
        time_zone: str | None,
    ) -> None:
        self.table = table
        self._dates: dict[str, dt.date] = {}  # Each date recurs once for every region.
        self.wide = date_column is None and is_wide(table.names)
        self.positions = _days_across(table) if self.wide else _date_columns(table, date_column)
        names = [table.names[position] for position in self.positions]
        if self.wide:
            lines = dict.fromkeys(names, table.header.line)
        else:
            lines = {}
            for row in table.rows:
                lines.setdefault(self._text(row), row.line)
        if not self.wide and (len(names) == 2 or _holds_weeks(table, self.positions[0])):
            self.reader = WeekReader(lines, names, week_system)
        else:
            self.reader = DateReader(lines, date_order, time_zone)
        rows = [] if self.wide else table.rows
        dated = [row.line for row in rows if self.reader.recognises(self._text(row))]
        self._body = range(dated[0], dated[-1]) if dated else range(table.rows[-1].line + 1)

    def _text(self, row: Row) -> str:
        if len(self.positions) == 1:
            return row.cells[self.positions[0]]
        return "-".join(filter(None, (_whole(row.cells[i]) for i in self.positions)))

    def reports(self, rows: list[Row], column: int | None) -> tuple[list[Report], list[str]]:
        """The dated cells of a value column (None in a wide table), and remarks."""
        if column is None:
            header = self.table.header
            days = {i: self.reader.read(header.line, header.cells[i]) for i in self.positions}
            notes = [row for row in rows if not any(row.cells[i] for i in days)]
            reports = [
                Report(date, row.cells[i], row)
                for row in rows
                if any(row.cells[i] for i in days)
                for i, date in days.items()
            ]
            return reports, left_out(notes, "for lack of values")
        reports, notes = [], []
        for row in rows:
            text = self._text(row)
            if text not in self._dates:
                if self._is_note(row, row.cells[column]):
                    notes.append(row)
                    continue
                self._dates[text] = self.reader.read(row.line, text)
            reports.append(Report(self._dates[text], row.cells[column], row))
        if isinstance(self.reader, WeekReader):
            _refuse_seasons(reports)
        return reports, left_out(notes, "for lack of a date")

    def _is_note(self, row: Row, value: str) -> bool:
        """Whether a row is a total, a line of units or a footnote, and not a mistyped record."""
        text = self._text(row)
        if self.reader.recognises(text):
            return False
        if row.cells == self.table.names or any(map(_TOTAL.match, row.cells)):
            return not is_date_fragment(text)
        if re.search(r"\d", text) and (is_date_fragment(text) or looks_like_number(value)):
            return False
        return row.line not in self._body or is_missing(value)


def _whole(text: str) -> str:
    """A year or week without the decimals that a column of floats gives it, as in 2021.0."""
    if re.fullmatch(r"\d+(\.\d+)?(e\+?\d+)?", text, re.I) and float(text).is_integer():
        return f"{float(text):g}"
    return text


def _refuse_seasons(reports: list[Report]) -> None:
    """Catches a year column that holds the season, and so stays put from week 52 to week 1."""
    steps = [(b.date - a.date, b.row) for a, b in itertools.pairwise(reports)]
    back = [(step.days, row) for step, row in steps if step.days < 0]
    if len(back) < len(steps) / 4 and len({report.date for report in reports}) == len(reports):
        for days, row in back:
            if days in (-51 * 7, -52 * 7):
                raise InputError(
                    f"The week starts again at 1 on {describe(row)} but the year does not change. "
                    "Give each week its own year, not that of the season."
                )


def _days_across(table: Table) -> list[int]:
    positions = [i for i, name in enumerate(table.names) if looks_like_date(name)]
    # A heading among the days that begins with a digit is a mistyped day, to be reported.
    return [
        i
        for i in range(positions[0], positions[-1] + 1)
        if i in positions or table.names[i][:1].isdigit()
    ]


def _mostly(test: Callable[[str], object], table: Table, position: int) -> bool:
    cells = [cell for cell in table.sample(position) if re.search(r"\d", cell)]
    return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)


def _holds_weeks(table: Table, position: int) -> bool:
    # Without a W, 2020-05 is a month unless the column's name says otherwise.
    named = WEEK_NAME.search(table.names[position])
    return _mostly(lambda c: looks_like_week(c) and (named or "w" in c.lower()), table, position)


def _date_columns(table: Table, date_column: str | None) -> list[int]:
    """The position of a date or week; or of year and week; or of year, month and day."""
    everywhere = range(len(table.names))

    def named(name: re.Pattern[str], cell: str) -> list[int]:
        return [
            i
            for i in everywhere
            if name.search(table.names[i])
            and _mostly(lambda text: re.fullmatch(cell, _whole(text), re.I), table, i)
        ]

    years = named(_YEAR_NAME, r"[12]\d{3}")
    year_weeks = [[year, week] for week in named(WEEK_NAME, r"(k?w ?)?\d\d?") for year in years]
    if date_column is not None:
        position = table.position(date_column, "--date-column")
        return _only(table, [pair for pair in year_weeks if position in pair] or [[position]])
    folded = [fold(name) for name in table.names]
    parts = [folded.index(part) for part in ("year", "month", "day") if part in folded]
    kinds = [
        [[i] for i in everywhere if _mostly(looks_like_date, table, i)],
        [parts] if len(parts) == 3 else [],
        [[i] for i in everywhere if _holds_weeks(table, i)],
        year_weeks,
    ]
    # A column with the same date throughout is the date of the export.
    varying = [[c for c in kind if len(set(table.sample(c[-1]))) > 1] for kind in kinds]
    by_name = [[i] for i in everywhere if DATE_NAME.search(table.names[i])]
    for candidates in [*varying, *kinds, by_name[:1]]:
        if candidates:
            return _only(table, candidates)
    raise InputError(
        f"None of the columns {listing(table.names)} holds days or weeks. Name one with "
        "--date-column, and write its dates as YYYY-MM-DD."
    )


def _only(table: Table, candidates: list[list[int]]) -> list[int]:
    if len(candidates) > 1:
        names = (" + ".join(quote(table.names[i]) for i in positions) for positions in candidates)
        raise InputError(f"The dates could be in {' or '.join(names)}. Choose with --date-column.")
    return candidates[0]
