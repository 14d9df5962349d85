"""Lays the shares that are in so far, whether given or learned from vintages, on the reports."""

from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import Finding
from sirlib.toolkit import day_numbers, usual_interval
from sirwatch.late import vintages
from sirwatch.late.completeness import estimate_completeness
from sirwatch.options import FitOptions
from sirwatch.preparing.cleaning import redate
from sirwatch.preparing.holidays import holiday_days
from sirwatch.preparing.spans import find_silent
from sirwatch.record import Kind, Record


class Lateness:
    """A series as it stands now, and how complete its latest entries are.

    An entry that is far from complete would pass for a day without a report. So the cleaning is
    given `filled`, with a rough guess at what is to come, and `restore` takes that out again.
    """

    def __init__(self, cases: pd.Series, options: FitOptions) -> None:
        """`cases` is a series, or vintages that `vintages.as_vintages` has checked."""
        history: Any = None
        self.given = options.completeness
        if vintages.has_vintages(cases):
            history, cases = cases, vintages.known_on(cases)
        self.series = self.filled = cases
        self.summed, self.shares = Kind(options.kind).summed, pd.DataFrame()
        if history is None and self.given is None:
            return
        dated = redate(cases, options.kind, options.dated, options.interval)
        new = dated.dropna().diff() if options.kind == "cumulative" else dated
        days = day_numbers(new.index)
        back = 7 if usual_interval(days) < 7 else 0
        # The entry a week before shows what is usual, and also the days that have no report.
        earlier = np.searchsorted(days, days - back) if back else np.arange(len(days)) - 1
        if self.given is not None:
            shares = pd.DataFrame({"share": self.given, "sd": 0.0, "scatter": 0.0})
            idle = (new == 0) & (new.to_numpy()[earlier] == 0) & find_silent(new, self.summed)
            dates = new[~idle].dropna().index
        else:
            holidays = holiday_days(options.holidays or [], dated.index)
            history = history[history.index.isin(cases.index[: len(dated)], level=0)]
            shares = estimate_completeness(history, options.kind, holidays)
            dates = dated.loc[: dated.last_valid_index()].index
        self.shares = shares[: len(dates)].set_axis(dates[::-1][: len(shares)])

        whole, lacking = new.to_numpy(copy=True), 1 - self.shares["share"].reindex(new.index)
        for row in np.flatnonzero((lacking > 0) & (earlier >= 0)):
            guess = lacking.iloc[row] * np.fmax(whole[earlier[row]], 0)
            whole[row] += guess * (whole[row] > 0) if options.kind == "level" else round(guess)
        self.whole = pd.Series(whole, new.index).fillna(0).clip(lower=0)
        self.guess = (whole - new).reindex(dated.index).fillna(0)
        self.filled = dated + (self.guess.cumsum() if options.kind == "cumulative" else self.guess)
        self.filled.attrs = dated.attrs
        self.filled.name = dated.name

    @property
    def complete(self) -> pd.Series:
        """The entries before the first that is incomplete, if they are dated by their last days."""
        is_open = (self.shares.get("share", pd.Series()) - 1).abs() > 0.01
        return (
            self.series[self.series.index < is_open[::-1].idxmax()]
            if is_open.any()
            else self.series
        )

    def restore(self, record: Record) -> None:
        """Puts the counts so far back into the cleaned reports, and their shares beside them."""
        if self.shares.empty:
            return
        spans, ends = record.spans, day_numbers(record.reports.index)
        starts = ends - (spans.to_numpy() if self.summed else 1)

        def by_report(entries: pd.Series) -> pd.Series:
            totals, days = np.r_[0, entries.cumsum()], day_numbers(entries.index)
            first, last = np.searchsorted(days, [starts, ends], side="right")
            return pd.Series(totals[last] - totals[first], spans.index)

        record.reports = (record.reports - by_report(self.guess)).clip(lower=0)
        weights = self.whole + 1e-9 * (self.whole.max() or 1)
        table = (self.shares - [1, 0, 0]).reindex(weights.index, fill_value=0)
        table = table.apply(lambda column: by_report(weights * column) / by_report(weights))
        table = table.fillna(0).round(9) + np.array([1, 0, 0])
        self._say(record, table["share"][(table["share"] != 1).cummax()][::-1])
        record.known["share"] = np.log(table["share"])
        if not self.given:
            record.known[["share_sd", "share_scatter"]] = table[["sd", "scatter"]]

    def _say(self, record: Record, shares: pd.Series) -> None:
        listed = ", ".join(f"{share:.0%}" for share in shares[:14]) + " and so on" * (
            len(shares) > 14
        )
        how = "as given" if self.given else "by how earlier reports were revised"
        if len(shares):
            text = f"The latest reports, newest first, are {listed} complete, {how}."
            record.findings.insert(0, Finding(text, "completeness", shares=shares.tolist()))
        oldest = self.shares["share"][max(self.series.count() - 4, 0) :]
        if not self.given and (oldest < 0.97).any():
            record.warn(
                "Even the oldest reports are still growing, so delays may be longer than this "
                "series can show, and the nowcast too low. Give a longer history if there is one.",
                "short_history",
            )
