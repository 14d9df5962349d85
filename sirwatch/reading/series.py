"""Selecting one series, or one for each region, from a table."""

import datetime as dt
import functools
import os
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import Finding, InputError
from sirwatch.findings import Doubt
from sirwatch.options import ReadOptions, keywords_from
from sirwatch.reading import combining, dates, long, numbers, revisions, strays
from sirwatch.reading.choices import checked
from sirwatch.reading.columns import date_columns
from sirwatch.reading.exclusions import are_excluded
from sirwatch.reading.extent import Extent
from sirwatch.reading.files import Row
from sirwatch.reading.names import fold, is_alike, listing, quote
from sirwatch.reading.publication import Publication
from sirwatch.reading.table import Table, left_out, table_in, tally
from sirwatch.reading.timeline import Report, Timeline, as_index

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
                results[name] = source.series(rows, name)
        except InputError as error:
            results[name] = error
    if not results:
        raise InputError(f"No row of data has a value in {quote(by)}. Group by another column.")
    return results


class _Source:
    """A parsed file, and the choices that hold for every series in it."""

    def __init__(self, path: str | os.PathLike[str], options: Any, by: str | None = None) -> None:
        self.options, column = checked(options, by), options.column
        self.path, file = os.fspath(path), (path, options.encoding, options.sheet)
        self.table = table = table_in(*file, options.series or column, options.count_rows)
        wanted = {table.position(name, "`where=`"): str(v) for name, v in options.where.items()}
        self.title = None
        if options.series is not None:
            position = table.position(options.series, "`series=`")
            wanted[position], column, self.title = long.series_in(table, position, options)
        unnamed = column is None or fold(column) not in map(fold, table.names)
        self.by_delay = False
        if unnamed and not options.count_rows:
            asked = bool(options.report_date or options.as_of)
            if rows := revisions.with_a_row_for_each_delay(table, asked):
                wanted = {rows.names.index(table.names[i]): cell for i, cell in wanted.items()}
                self.table, table, self.by_delay = rows, rows, True
                column = table.names[-1] = column or table.names[-1]
                options.report_date, options.as_of = table.names[-2], None
        self.selectors = [] if by is None else [table.position(by, "the groups")]
        stamp, keyword = options.report_date or options.as_of, "`report_date=` or `as_of=`"
        self.vintage = None if stamp is None else table.position(stamp, keyword)
        # Rows that are cases, or were added to a count, leave zeros on the dates that have none.
        self.adding = options.count_rows or options.report_date is not None
        taken = [] if self.vintage is None else [self.vintage]
        if table.sheet.long_text:
            named = [] if column is None else [table.position(column, "`column=`")]
            dated_by = _possible_dates(table, options.date_column, taken)
            tallied = tally(table, {*taken, *self.selectors, *wanted, *named, *dated_by})
            self.table = tallied or table_in(*file, column)
        self.timeline = Timeline(self.table, options, taken)
        self.remarks = self.table.remarks + self.timeline.reader.remarks
        if options.count_rows:
            self.remarks += _ignored_counts(table)
        self.rows = self.table.rows
        for position, value in wanted.items():
            self._keep(position, value)
        if self.vintage in self.timeline.positions:
            raise InputError(f"{stamp!r} cannot hold both the dates and when they were known.")
        self.column, self.name = self._value_column(column)
        self.published = (
            Publication(self.timeline, stamp, self.column, self.adding) if stamp else None
        )
        self.extent = self.published.extent if self.published else Extent(self.timeline)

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
        if self.title and len(candidates) != 1:
            candidates = [long.value_column(self.table, candidates, self.title)]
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

    def series(self, rows: list[Row], group: str = "") -> pd.Series:
        published, undated = self.published, list[Row]()
        remarks: list[str] = []
        if published:
            rows, undated = published.known(rows, remarks)
        reports, said = self.timeline.reports(rows, self.column)
        if not reports:
            raise InputError("No selected row has both a date and a value. Check `date_column=`.")
        remarks += said
        if self.options.count_rows:
            remarks += _many_left_out(rows, reports, self.options)
        reports = self._without_strays(reports, remarks)
        reach = self._last_day, published.last_undated if published else None
        labels = self.extent.all_periods(*reach) if self.adding else as_index(reports)
        ends, settled = self.timeline.last_days(labels, remarks)
        selected = self._between_start_and_end(ends)
        guessed = (
            published.imputed(undated, reports, labels, ends) if published and undated else None
        )
        labels, ends = labels[selected], ends[selected]
        place_of = {label: i for i, label in enumerate(getattr(labels, "date", labels))}
        reports = [report for report in reports if report.date in place_of]
        index = ends.take([place_of[report.date] for report in reports])
        if published:
            index = pd.MultiIndex.from_arrays([index, published.instants(reports, remarks)])

        if self.options.count_rows:
            remarks += strays.far_end(self.extent.with_rows, labels[-1]) if self._last_day else []
            series = combining.count(self._rows_as_cases(reports, index), ends, remarks)
        else:
            series = self._values(reports, index, remarks)
        if published:
            series = published.as_vintages(series, guessed, ends, self.by_delay, remarks)
        attrs = series.attrs | self._how_it_was_read(settled, group)
        series = series.sort_index().rename(self.title or self.name)
        if self.options.exclude:
            series = series.mask(
                are_excluded(series.index.get_level_values(0), self.options.exclude)
            )
        series.attrs = attrs | {"remarks": [*self.remarks, *remarks]}
        return series

    def _how_it_was_read(self, settled: bool, group: str) -> dict[str, Any]:
        """What a fit needs to know of the options, and what tells this series from others."""
        options = self.options
        where = {fold(name): fold(str(cell)) for name, cell in options.where.items()}
        selection = {"column": fold(self.title or self.name), "where": where, "group": fold(group)}
        attrs = {
            "source": {
                "file": str(Path(self.path).expanduser().absolute()),
                "selection": selection,
            },
            "line_list": options.count_rows,
            "dated": settled and "end",
            "interval": options.interval,
            "exclude": options.exclude,
            "end": self._last_day and str(self._last_day),
        }
        return {name: value for name, value in attrs.items() if value}

    @property
    def _last_day(self) -> dt.date | None:
        """A late report's date is never after the day on which it became known."""
        options = self.options
        return min(filter(None, [options.end, options.known_on]), default=None)

    def _without_strays(self, reports: list[Report], remarks: list[str]) -> list[Report]:
        timeline, options = self.timeline, self.options
        if timeline.wide:
            return reports
        own, everywhere = as_index(reports), timeline.rows_by_date
        # A quiet region's dates are far apart, so all the regions are judged at once.
        if self.adding:
            far, among = self.extent.strays.intersection(own), everywhere.index
        else:
            far, among = strays.far_dates(own, options.start, options.end), own
            # A date that many other rows have too is no slip.
            far = far[everywhere[far] <= max(everywhere.median() / 2, 2)]
        kept = among.difference(far)
        if not self._last_day:
            remarks += strays.late_gap(kept)
        if far.empty:
            return reports
        shown = far[self._between_start_and_end(far, must=False)]
        days, days_shown = set(far.date), set(shown.date)
        rows = [each.row for each in reports if each.date in days_shown]
        place = strays.place_of(rows, timeline.names[-1])
        remarks += strays.named(shown, kept.union(shown), place, ("start", "end"))
        return [each for each in reports if each.date not in days] or reports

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
        percentages = numbers.without_percent_signs(cells)
        cells = percentages or cells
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
            series = combining.one_each(series, reports, others, remarks, self.options)
            if not self.selectors:
                combining.refuse_regions(reports, others, self.options)
        if base:
            series.attrs["log_base"] = base
        if percentages:
            series.attrs["percent"] = True
        if changes := combining.changing_columns(reports, index, others):
            series.attrs["changes"] = changes
        fractional = (text for (_, text), value in zip(cells, values, strict=True) if value % 1 > 0)
        hidden = any(map(numbers.is_suppressed, texts)) and not base
        return series.round() if hidden and all(map(numbers.is_suppressed, fractional)) else series

    def _between_start_and_end(self, days: pd.Index, must: bool = True) -> np.ndarray:
        start, end = self.options.start, self._last_day
        if not (start or end):
            return np.ones(len(days), bool)
        if not isinstance(days, pd.DatetimeIndex):
            raise InputError("The file has day numbers, not dates. Leave out `start=` and `end=`.")
        selected = (days.date >= (start or dt.date.min)) & (days.date <= (end or dt.date.max))
        if must and not selected.any():
            last = "`end=`" if end == self.options.end else "`known_on=`"
            raise InputError(
                f"The dates run from {days[0].date()} to {days[-1].date()}, and none is between "
                f"`start=` and {last}."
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


def _many_left_out(rows: list[Row], reports: list[Report], options: Any) -> list[str]:
    """If the share of cases with no date changes, that looks like growth or decline."""
    cases = sum(row.copies for row in rows)
    share = 1 - sum(each.row.copies for each in reports) / cases
    if share < max(0.05, 5 / cases):
        return []
    text = f"{share:.0%} of the rows have no date. If that share has changed, the trend is wrong."
    mend = " If the file says when they were reported, give `report_date=`, and they are imputed."
    return [Doubt(text + mend * (not options.report_date), "many_undated", share=share)]


def _possible_dates(head: Table, date_column: str | None, taken: list[int]) -> list[int]:
    """The columns in which the whole of a table may turn out to have its dates."""
    columns = range(len(head.names)) if date_column is None else ()
    dated = [i for i in columns if any(map(dates.looks_like_date, head.sample(i)[:20]))]
    return dated or date_columns(head, date_column, taken)
