"""Selecting one series, or one for each region, from a table."""

import datetime as dt
import functools
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import Finding, InputError
from sirwatch.findings import Doubt
from sirwatch.options import ReadOptions, keywords_from
from sirwatch.reading import combining, dates, numbers, revisions, weeks
from sirwatch.reading.files import Row, load
from sirwatch.reading.names import fold, is_alike, listing, quote
from sirwatch.reading.table import Table, find_table, left_out, tally
from sirwatch.reading.timeline import Report, Timeline, as_index, date_columns

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_COUNT_NAME = re.compile(r"n|count|value|freq(uency)?|anzahl.*|.*(cases|casos|casi|fälle)")


@keywords_from(ReadOptions)
def read(path: str | os.PathLike[str], column: str | None = None, **options: Any) -> pd.Series:
    """Reads one column of a text, workbook or Parquet file as floats by date, NaN for missing.

    The index holds the dates that the file has, sorted and unique. With `as_of` or `report_date`
    it is (date, as_of), and a value is the date's count as it stood on that day.
    `series.attrs["remarks"]` lists what was assumed or left out.

    Args:
        column: May be None if only one column holds values, or there is one for each day or delay.
    """
    source = _Source(path, ReadOptions(column=column, **options))
    return source.series(source.rows)


@keywords_from(ReadOptions, others=True)
def read_groups(
    path: str | os.PathLike[str], column: str | None, by: str, **options: Any
) -> dict[str, pd.Series | InputError]:
    """Reads a series for each value of the column `by`, as `read` would.

    A group that cannot be read maps to its error. A fault of the whole file is raised.
    """
    source = _Source(path, ReadOptions(column=column, **options), by)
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

    def __init__(self, path: str | os.PathLike[str], options: Any, by: str | None = None) -> None:
        self.options, column = _checked(options), options.column
        file = path, options.encoding, options.sheet
        self.table = table = find_table(load(*file, head_only=options.count_rows), column)
        unnamed = column is None or fold(column) not in map(fold, table.names)
        self.by_delay = False
        if unnamed and not options.count_rows:
            asked = bool(options.report_date or options.as_of)
            if long := revisions.with_a_row_for_each_delay(table, asked):
                self.table, table, self.by_delay = long, long, True
                column = table.names[-1] = column or table.names[-1]
                options.report_date, options.as_of = table.names[-2], None
        self.selectors = [] if by is None else [table.position(by, "the groups")]
        stamp, keyword = options.report_date or options.as_of, "`report_date=` or `as_of=`"
        self.vintage = None if stamp is None else table.position(stamp, keyword)
        # Rows that are cases, or were added to a count, leave zeros on the dates that have none.
        self.adding = options.count_rows or options.report_date is not None
        wanted = {table.position(name, "`where=`"): str(v) for name, v in options.where.items()}
        taken = [] if self.vintage is None else [self.vintage]
        if table.sheet.long_text:
            named = [] if column is None else [table.position(column, "`column=`")]
            dated_by = _possible_dates(table, options.date_column, taken)
            tallied = tally(table, {*taken, *self.selectors, *wanted, *named, *dated_by})
            self.table = tallied or find_table(load(*file), column)
        self.timeline = Timeline(self.table, options, taken)
        self.remarks = self.table.remarks + self.timeline.reader.remarks
        if options.count_rows:
            self.remarks += _ignored_counts(table)
        self.rows = self.table.rows
        for position, value in wanted.items():
            self._keep(position, value)
        if self.vintage is not None:
            if self.vintage in self.timeline.positions:
                raise InputError(f"{stamp!r} cannot hold both the dates and when they were known.")
            self.stamps = Timeline(self.table, replace(options, date_column=stamp), ())
        self.column, self.name = self._value_column(column)

    def _keep(self, position: int, wanted: str) -> None:
        counts: Counter[str] = Counter()
        for row in self.rows:
            counts[row.cells[position]] += row.copies
        choices = list(counts)
        matches = {choice for choice in choices if fold(choice) == fold(wanted)}
        if not matches:
            raise InputError(
                f"No row has {quote(wanted)} in {quote(self.table.names[position])}, as `where=` "
                f"asks. {self.table.suggest(wanted, choices)}"
            )
        # A name with a footnote mark or markup on a few rows would leave gaps unannounced.
        few = sum(counts[match] for match in matches) / 2
        alike = [c for c in choices if c not in matches and counts[c] < few and is_alike(wanted, c)]
        if alike:
            text = f"Left out the few rows with {listing(alike, 5)}, not {wanted!r}."
            self.remarks.append(Finding(text, "similar_names", names=alike))
        self.rows = [row for row in self.rows if row.cells[position] in matches]
        self.selectors.append(position)

    def _value_column(self, column: str | None) -> tuple[int | None, str]:
        names = self.table.names
        if self.timeline.wide:
            if self.options.count_rows:
                raise InputError("The file has a column for each day. Leave out `count_rows=True`.")
            if column is not None and fold(column) in map(fold, names):
                raise InputError(
                    f"The file has a column for each day, so {quote(column)} is not a series. "
                    "Leave out `column=` and choose a row with `where=`."
                )
            if column is not None:
                text = f"The file has a column for each day; {quote(column)} only names the series."
                self.remarks.append(Finding(text, "day_columns"))
            return None, column or "value"
        if column is not None:
            position = self.table.position(column, "`column=`")
            if position in self.timeline.positions and not self.options.count_rows:
                raise InputError(f"{quote(column)} holds the dates. Give `column=` the values.")
            return position, names[position]
        if self.options.count_rows:
            return self.timeline.positions[0], "cases"
        others = self._other_columns()
        numeric = [
            i
            for i in others
            if names[i] and any(numbers.looks_like_number(row.cells[i]) for row in self.table.rows)
        ]
        candidates = numeric or others
        if len(candidates) != 1:
            choices = listing(names[i] for i in candidates) or "none but the dates"
            raise InputError(
                f"Choose the values with `column=`. The file has {choices}. If each row is one "
                "case, set `count_rows=True` instead."
            )
        self.refuse_garbled(names[candidates[0]])
        return candidates[0], names[candidates[0]]

    def _other_columns(self) -> list[int]:
        known = {*self.timeline.positions, *self.selectors, self.vintage}
        return [i for i in range(len(self.table.names)) if i not in known]

    def refuse_garbled(self, name: str) -> None:
        """A name that the user typed confirms a guessed encoding; one from the file does not."""
        if self.table.sheet.encoding_guessed and not name.isascii():
            raise InputError(
                f"The file is not UTF-8, so the name {quote(name)} is a guess. "
                "Set `encoding=`: cp1252 if that spelling is right."
            )

    def series(self, rows: list[Row]) -> pd.Series:
        reports, remarks = self.timeline.reports(rows, self.column)
        if not reports:
            raise InputError("No selected row has both a date and a value. Check `date_column=`.")
        labels = self.timeline.all_periods(self.options.end) if self.adding else as_index(reports)
        ends, settled = self.timeline.last_days(labels, remarks)
        selected = self._between_start_and_end(ends)
        labels, ends = labels[selected], ends[selected]
        place_of = {label: i for i, label in enumerate(getattr(labels, "date", labels))}
        reports = [report for report in reports if report.date in place_of]
        index = ends.take([place_of[report.date] for report in reports])
        if self.vintage is not None:
            as_of = pd.Index(self._known_on(reports, remarks).astype("datetime64[s]"), name="as_of")
            index = pd.MultiIndex.from_arrays([index, as_of])

        if self.options.count_rows:
            with_rows = ends[labels.isin(self.timeline.with_rows)]
            remarks += combining.stray_dates(with_rows.union(ends[-1:]))
            series = combining.count(self._rows_as_cases(reports, index), ends, remarks)
        else:
            series = self._values(reports, index, remarks)
        attrs = series.attrs | ({"line_list": True} if self.options.count_rows else {})
        if self.vintage is not None:
            series = self._as_vintages(series, ends, remarks)
        series = series.sort_index().rename(self.name)
        series.attrs = attrs | {"remarks": [*self.remarks, *remarks]}
        if settled:
            series.attrs["dated"] = "end"
        if self.options.interval is not None:
            series.attrs["interval"] = self.options.interval
        return series

    def _known_on(self, reports: list[Report], remarks: list[str]) -> np.ndarray:
        """The day on which each row was published."""
        if self.timeline.unit == "number" or (self.stamps.unit == "number" and not self.adding):
            raise InputError("Late reports and vintages need dates, not numbers. Write YYYY-MM-DD.")
        days = np.array([report.date for report in reports], "datetime64[D]")
        stated = [self.stamps.date_of(report.row, optional=self.adding) for report in reports]
        if self.stamps.unit == "number":
            known = days + self._delay_unit * np.array(stated, "timedelta64[D]")
            # A delay counts from the end of its week, whichever day the week is dated by.
            labels = self.timeline.with_rows
            return known + (self.timeline.last_days(labels, [])[0] - labels).min().to_numpy()
        known = np.array(stated, "datetime64[D]")
        if not self.adding:
            return known
        first_days = days - np.timedelta64({"week": 6, "month": 30}.get(self.timeline.unit, 0), "D")
        return revisions.report_days(first_days, known, remarks)

    @functools.cached_property
    def _additions(self) -> list[Report]:
        """Every region's rows that add something. A table may hold zeros for days yet to come."""
        reports = self.timeline.reports(self.table.rows, self.column)[0]
        return [report for report in reports if not revisions.adds_nothing(report.text)]

    @functools.cached_property
    def _delay_unit(self) -> int:
        days = np.array([report.date.toordinal() for report in self._additions])
        delays = np.array([self.stamps.date_of(r.row, optional=True) or 0 for r in self._additions])
        return revisions.delay_unit(self.stamps.names[-1], days, delays)

    @functools.cached_property
    def _report_days(self) -> pd.DatetimeIndex:
        """The days on which anything was added, in any region."""
        return pd.DatetimeIndex(np.unique(self._known_on(self._additions, []))).dropna()

    def _as_vintages(self, rows: pd.Series, ends: pd.Index, remarks: list[str]) -> pd.Series:
        if not self.adding:
            revisions.check_vintages(rows)
            return rows
        today = revisions.known_until(self._report_days[-1], ends)
        rows = rows[rows.index.get_level_values("as_of") <= today]
        if self.by_delay and revisions.look_accumulated(rows):
            remarks.append(Finding("Each column holds the whole count so far.", "running_totals"))
            return rows
        if not self.options.count_rows:
            revisions.check_increments(rows)
        remarks += combining.stray_dates(self._report_days)
        return revisions.accumulate(rows, ends, today)

    def _rows_as_cases(self, reports: list[Report], index: pd.Index) -> pd.Series:
        texts = (report.text for report in reports)
        if self.column not in self.timeline.positions and combining.holds_counts(texts):
            raise InputError(
                f"`count_rows=True` would ignore the numbers in {quote(self.name)}. Add them up "
                "with `sum=True` instead, or leave out `column=`."
            )
        return pd.Series([report.row.copies for report in reports], index, float)

    def _values(self, reports: list[Report], index: pd.Index, remarks: list[str]) -> pd.Series:
        texts = {report.text for report in reports}
        if all(map(numbers.is_missing, texts)):
            raise InputError(f"{quote(self.name)} is empty in these rows. Check `column=`.")
        if index.has_duplicates and not (self.timeline.wide or combining.holds_counts(texts)):
            raise InputError(
                f"Dates repeat and {quote(self.name)} holds no count other than 1, so the file "
                "looks like a line list, with one row for each case. Set `count_rows=True`, or "
                "choose the counts with `column=`."
            )
        cells = [(report.row.line, report.text) for report in reports]
        values = numbers.read_numbers(cells, self.options.decimal, lambda: self._marks, remarks)
        remarks += self._cut_off(reports)
        base = self.options.log_base or numbers.log_base_in(self.name, values)
        series = numbers.without_codes(pd.Series(values, index), base in (None, "none"), remarks)
        series = numbers.from_logarithms(series, base, remarks)
        others = {i: self.table.names[i] for i in self._other_columns() if i != self.column}
        if self.options.sum:
            series = combining.add_up(series, reports, others, remarks, self.adding)
            series.attrs["added_up"] = index.has_duplicates
        else:
            series = combining.one_each(series, reports, others, remarks, self.options.replicates)
            if not self.selectors:
                combining.refuse_regions(reports, others)
        if base:
            series.attrs["log_base"] = base
        fractional = (text for (_, text), value in zip(cells, values, strict=True) if value % 1 > 0)
        hidden = any(map(numbers.is_suppressed, texts)) and not base
        return series.round() if hidden and all(map(numbers.is_suppressed, fractional)) else series

    def _between_start_and_end(self, days: pd.Index) -> np.ndarray:
        start, end = self.options.start, self.options.end
        if not (start or end):
            return np.ones(len(days), bool)
        if not isinstance(days, pd.DatetimeIndex):
            raise InputError("The file has day numbers, not dates. Leave out `start=` and `end=`.")
        selected = (days.date >= (start or dt.date.min)) & (days.date <= (end or dt.date.max))
        if not selected.any():
            raise InputError(
                f"The dates run from {days[0].date()} to {days[-1].date()}, and none is between "
                "`start=` and `end=`."
            )
        return selected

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

    def _cut_off(self, reports: list[Report]) -> list[str]:
        """A cut inside the very last number leaves no trace but a missing line end."""
        sheet, last = self.table.sheet, reports[-1]
        at_the_end = last.row is sheet.rows[-1] and self.column in (None, len(last.row.cells) - 1)
        shorter = len(reports) > 1 and len(last.text) < len(reports[-2].text)
        if sheet.ends_without_newline and at_the_end and shorter:
            text = f"The file ends at {quote(last.text)} with no line end: check it is whole."
            return [Finding(text, "no_line_end")]
        return []


def _ignored_counts(table: Table) -> list[str]:
    for position, name in enumerate(table.names):
        if _COUNT_NAME.fullmatch(fold(name)) and combining.holds_counts(table.sample(position)):
            text = (
                f"`count_rows=True` ignores the numbers in {quote(name)}. If they are "
                f"numbers of cases, use `sum=True` with `column={name!r}` instead."
            )
            return [Doubt(text, "ignored_counts", column=name)]
    return []


def _possible_dates(head: Table, date_column: str | None, taken: list[int]) -> list[int]:
    """The columns in which the whole of a table may turn out to have its dates."""
    columns = range(len(head.names)) if date_column is None else ()
    dated = [i for i in columns if any(map(dates.looks_like_date, head.sample(i)[:20]))]
    return dated or date_columns(head, date_column, taken)


def _checked(options: Any) -> Any:
    """Puts the options in their standard spellings."""
    if options.count_rows and options.sum:
        raise InputError(
            "Choose one: `count_rows=True` counts rows, and `sum=True` adds their values."
        )
    if options.as_of and options.report_date:
        raise InputError("Choose one: `as_of=` dates whole counts, and `report_date=` additions.")
    if options.log_base is not None:
        base = str(options.log_base).removesuffix(".0")
        options.log_base = _choice(base, numbers.LOG_BASES, "`log_base=`")
    options.dated = _choice(options.dated, ("start", "end"), "`dated=`")
    options.date_order = _choice(options.date_order, (*dates.ORDERS, "serial"), "`date_order=`")
    options.week_system = _choice(options.week_system, weeks.SYSTEMS, "`week_system=`")
    if options.decimal is not None:
        options.decimal = _DECIMAL_MARKS[_choice(options.decimal, _DECIMAL_MARKS, "`decimal=`")]
    options.where = options.where or {}
    options.start, options.end = _day(options.start, "`start=`"), _day(options.end, "`end=`")
    if options.start and options.end and options.start > options.end:
        raise InputError(f"`start='{options.start}'` is after `end='{options.end}'`. Swap them.")
    return options


def _choice(value: Any, choices: Collection[str], option: str) -> Any:
    if value is not None and str(value).lower() not in choices:
        raise InputError(f"{option} is one of {listing(choices)}, not {value!r}.")
    return value and value.lower()


def _day(value: str | dt.date | None, option: str) -> dt.date | None:
    try:
        return None if value is None else dt.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise InputError(f"{option} needs a date written YYYY-MM-DD, not {value!r}.") from None
