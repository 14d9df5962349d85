"""When each row of a table became known, and the vintages that follow from that."""

import copy
import datetime as dt
import functools

import numpy as np
import pandas as pd

from sirlib.errors import Finding, InputError
from sirwatch.reading import numbers, onsets, revisions, strays
from sirwatch.reading.dates import DateReader
from sirwatch.reading.extent import Extent
from sirwatch.reading.files import Row
from sirwatch.reading.timeline import Report, Timeline

_DAY = "datetime64[D]"


class Publication:
    """The column that `as_of=` or `report_date=` names. If `adding`, its rows are additions."""

    def __init__(self, timeline: Timeline, name: str, column: int | None, adding: bool) -> None:
        self.timeline, self.column, self.adding = timeline, column, adding
        self.options, own = timeline.options, copy.copy(timeline.options)
        own.date_column = name
        self.stamps = Timeline(timeline.table, own, ())
        if timeline.unit == "number" or (self.stamps.unit == "number" and not adding):
            raise InputError("Late reports and vintages need dates, not numbers. Write YYYY-MM-DD.")
        has_report_dates = adding and self.stamps.unit != "number"
        self.extent = Extent(timeline, self._after_every_report() if has_report_dates else ())

    def known(self, rows: list[Row], remarks: list[str]) -> tuple[list[Row], list[Row]]:
        """Those rows that were known in time: the ones with a date, and the ones to impute."""
        if self.stamps.unit == "number":  # delays, which `as_vintages` cuts off
            return rows, []
        far = set(self._strays.date)
        last, dated, undated, aside = self.options.known_on, list[Row](), list[Row](), list[Row]()
        for row in rows:
            day = self._stated(row)
            if day in far:
                aside += [] if last and day > last else [row]
            elif not (day and last and day > last):
                is_undated = day and self.adding and numbers.is_missing(self.timeline.text(row))
                (undated if is_undated else dated).append(row)
        if aside:
            place = strays.place_of(aside, self.stamps.names[-1])
            remarks += strays.named(self._strays, self._rows_by_day.index, place, ("", "known_on"))
        if last and not dated:
            raise InputError(
                f"Nothing had been reported by `known_on='{last}'`. Give a later date."
            )
        return dated, undated

    def imputed(
        self, undated: list[Row], reports: list[Report], labels: pd.Index, ends: pd.Index
    ) -> pd.Series:
        """The cases of the undated rows, by (date, as_of). The `labels` have these `ends`."""
        dates = ends[labels.get_indexer(np.array([each.date for each in reports], _DAY))]
        index = pd.MultiIndex.from_arrays([dates, _as_days(self._days(reports, []))])
        dated = pd.Series([self._cases(each.row) for each in reports], index)
        lacking = pd.Series(map(self._cases, undated), _as_days(list(map(self._stated, undated))))
        lacking = lacking.groupby(level=0).sum()
        return onsets.imputed(dated, lacking[lacking > 0], ends) if lacking.any() else dated[:0]

    def instants(self, reports: list[Report], remarks: list[str]) -> pd.Index:
        """The day on which each row was published, plus a second for each earlier time that day."""
        days, reader = _as_days(self._days(reports, remarks)), self.stamps.reader
        texts = pd.Series([self.stamps.text(each.row) for each in reports])
        if not isinstance(reader, DateReader) or texts.nunique() == days.nunique():
            return days
        times = texts.map({text: reader.instant(text).isoformat() for text in texts.unique()})
        ranks = pd.Series(pd.factorize(times, sort=True)[0]).groupby(days).rank(method="dense") - 1
        return (days + pd.to_timedelta(ranks.to_numpy(int), "s")).rename("as_of")

    def as_vintages(
        self,
        rows: pd.Series,
        guessed: pd.Series | None,
        ends: pd.Index,
        by_delay: bool,
        remarks: list[str],
    ) -> pd.Series:
        """Each date's count as it stood on each day."""
        rows = revisions.one_a_day(rows, self.adding, remarks)
        if not self.adding:
            revisions.check_vintages(rows)
            return rows
        last, days = self.options.known_on, self._report_days
        days = days[days <= pd.Timestamp(last)] if last else days
        if days.empty:
            raise InputError("No row adds a case by then. Check `column=` and the dates.")
        today = revisions.known_until(days[-1], ends)
        rows = rows[rows.index.get_level_values("as_of") <= today]
        if by_delay and revisions.look_accumulated(rows):
            remarks.append(Finding("Each column holds the whole count so far.", "running_totals"))
            return rows
        if not self.options.count_rows:
            revisions.check_increments(rows)
        if guessed is not None and len(guessed := guessed[guessed.index.isin(ends, level=0)]):
            rows = onsets.with_imputed(rows, guessed, remarks)
        vintages = revisions.accumulate(rows, ends, today)
        vintages.attrs = rows.attrs
        return vintages

    @functools.cached_property
    def last_undated(self) -> dt.date | None:
        """The last day on which any region reported a case with no date. It may be that day's."""
        if not self.adding or self.stamps.unit == "number":
            return None
        rows = (row for row in self._telling if numbers.is_missing(self.timeline.text(row)))
        days = _as_days(list(map(self._stated, rows))).dropna().difference(self._strays)
        return days[-1].date() if len(days) else None

    def _after_every_report(self) -> pd.Index:
        """The dates of cases that were reported before they could have happened."""
        timeline, days = self.timeline, self._rows_by_day.index.difference(self._strays)
        dates = timeline.rows_by_date.index
        if days.empty or (later := strays.not_begun(dates, days[-1], dates)).empty:
            return dates[:0]
        reports = timeline.reports(self._telling, timeline.positions[0])[0]
        return later.intersection(_as_days([r.date for r in reports if self._stated(r.row)]))

    def _stated(self, row: Row) -> object:
        """The row's day of publication, or None if it has none, as a footnote has not."""
        is_day = self.stamps.reader.recognises(self.stamps.text(row))
        return self.stamps.date_of(row) if is_day else None

    def _cases(self, row: Row) -> float:
        if self.options.count_rows or self.column is None:
            return row.copies
        text = row.cells[self.column]
        return 0 if revisions.adds_nothing(text) else numbers.whole_number(text)

    def _days(self, reports: list[Report], remarks: list[str]) -> np.ndarray:
        """The day on which each row was published."""
        days = np.array([report.date for report in reports], _DAY)
        stated = [self.stamps.date_of(report.row, optional=self.adding) for report in reports]
        if self.stamps.unit == "number":
            known = days + self._delay_unit * np.array(stated, "timedelta64[D]")
            # A delay counts from the end of its week, whichever day the week is dated by.
            labels = self.extent.with_rows
            return known + (self.timeline.last_days(labels, [])[0] - labels).min().to_numpy()
        known = np.array(stated, _DAY)
        if not self.adding:
            return known
        first_days = days - np.timedelta64({"week": 6, "month": 30}.get(self.timeline.unit, 0), "D")
        return revisions.report_days(first_days, known, remarks)

    @functools.cached_property
    def _telling(self) -> list[Row]:
        """Every region's rows that say something."""
        rows = self.timeline.table.rows
        if self.adding and not self.options.count_rows and self.column is not None:
            return [row for row in rows if not revisions.adds_nothing(row.cells[self.column])]
        return rows

    @functools.cached_property
    def _rows_by_day(self) -> pd.Series:
        """How many rows say something on each day, in all the regions together."""
        rows = self._telling
        counts = pd.Series(
            [row.copies for row in rows], _as_days(list(map(self._stated, rows))), int
        )
        return counts.groupby(level=0).sum()

    @functools.cached_property
    def _strays(self) -> pd.Index:
        far = strays.far_publications(self._rows_by_day)
        return far[far.date != self.options.known_on]

    @functools.cached_property
    def _additions(self) -> list[Report]:
        """Every region's rows that add something. A table may hold zeros for days yet to come."""
        reports = self.timeline.reports(self.timeline.table.rows, self.column)[0]
        far = set(self.extent.strays.date)
        return [r for r in reports if not (revisions.adds_nothing(r.text) or r.date in far)]

    @functools.cached_property
    def _delay_unit(self) -> int:
        days = np.array([report.date.toordinal() for report in self._additions])
        delays = np.array([self.stamps.date_of(r.row, optional=True) or 0 for r in self._additions])
        return revisions.delay_unit(self.stamps.names[-1], days, delays)

    @functools.cached_property
    def _report_days(self) -> pd.Index:
        """The days on which anything was added, in any region."""
        days = _as_days(np.unique(self._days(self._additions, []))).dropna()
        if self.stamps.unit == "number":
            return days.difference(strays.far_dates(days))
        stated = self._rows_by_day.index
        return days.union(stated[stated > days[-1]]).difference(self._strays)


def _as_days(days: object) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.array(days, _DAY).astype("datetime64[s]"), name="as_of")
