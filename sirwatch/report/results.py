"""What one fit found: its tables, and the answers in words."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sirlib import Fit, Forecast
from sirlib.errors import InputError, choices
from sirlib.toolkit import day_numbers, label, thread_count
from sirwatch.cases import CaseFit
from sirwatch.components.imports import IMPORTED
from sirwatch.record import Kind
from sirwatch.report import decisions
from sirwatch.report.decisions import EXPECTED
from sirwatch.report.numbers import chance, days_of, estimate, quantiles, rounded
from sirwatch.report.verdict import FINE_LEVELS, Verdict
from sirwatch.weekly import by_period

# Warnings that change how the verdict is to be read, and so stand beside it.
_URGENT = ("possible_surge", "ended")
_MEDIAN_PATHS = 500


@dataclass(frozen=True)
class Results:
    """A fit with its filtered and smoothed states and its forecasts.

    Attributes:
        scenarios: Each one's factors on transmission, by date.
        forecasts: The expected course, and then each scenario's.
    """

    fit: Fit
    states: pd.DataFrame
    verdict: Verdict | None
    forecasts: dict[str, Forecast]
    scenarios: dict[str, dict[Any, float]]
    thresholds: dict[str, list[float]]

    @classmethod
    def of(cls, fit: Fit, days: int, scenarios: Any = None, thresholds: Any = None) -> "Results":
        scenarios = decisions.as_scenarios(scenarios)
        thresholds = _by_stream(decisions.as_thresholds(thresholds), fit)
        with ThreadPoolExecutor(min(thread_count(), 2)) as pool:
            smoothed = pool.submit(fit.states, "smoothed")
            filtered = pool.submit(fit.states, "filtered", quantiles=FINE_LEVELS)
            jobs = {
                name: pool.submit(fit.forecast, days, seed=fit.seed, scenario=changes)
                for name, changes in {EXPECTED: None, **scenarios}.items()
            }
        states = pd.concat([filtered.result(), smoothed.result()], ignore_index=True, join="inner")
        today = filtered.result().groupby("variable").tail(1)
        verdict = Verdict.of(
            today,
            assuming=getattr(fit, "generation", ""),
            imports=IMPORTED in fit.covariates,
            ended=getattr(fit, "chance_ended", 0.0),
        )
        forecasts = {name: job.result() for name, job in jobs.items()}
        return cls(fit, states, verdict, forecasts, scenarios, thresholds)

    @property
    def forecast(self) -> Forecast:
        return self.forecasts[EXPECTED]

    @cached_property
    def ahead(self) -> pd.DataFrame:
        return self.forecast.summary()

    @cached_property
    def continued(self) -> Forecast | None:
        """The forecast if transmission stays as it is. Only its median is shown."""
        fit = self.fit
        if not (isinstance(fit, CaseFit) and fit.model.transmission and self.verdict):
            return None
        days = int(np.ptp(day_numbers(self.forecast[fit.model.variables[0]].index)))
        options: dict[str, Any] = {"paths": _MEDIAN_PATHS, "seed": fit.seed, "assume": "continues"}
        return None if self.verdict.ended else fit.forecast(days, **options)

    @cached_property
    def turn(self) -> str:
        """Why the forecast expects the verdict's trend to end, if it does."""
        has_trend = self.verdict and self.verdict.grade and not self.verdict.ended
        return (
            has_trend and isinstance(self.fit, CaseFit) and self.fit.explain(self.forecast)
        ) or ""

    @cached_property
    def nowcast(self) -> Forecast | None:
        return self.fit.nowcast(seed=self.fit.seed) if isinstance(self.fit, CaseFit) else None

    def smoothed(self, name: str) -> pd.DataFrame:
        """A variable's estimates by date, given all the reports."""
        wanted = (self.states["variable"] == name) & (self.states["estimate"] == "smoothed")
        return self.states[wanted].set_index(self.states.columns[0])

    def late(self, name: str) -> pd.DataFrame:
        """The nowcast's paths for a stream's incomplete reports, of which there may be none."""
        reports = self.fit.reports[name].dropna()
        days = day_numbers(reports.index)
        dates = reports.index[days > days[-1] - self.incomplete_days[name]]
        return self.nowcast[name].loc[dates] if self.nowcast else reports[:0].to_frame()

    @cached_property
    def fitted(self) -> pd.DataFrame:
        return self.fit.fitted().assign(days=self.fit.spans()["days"])

    @cached_property
    def peaks(self) -> pd.DataFrame:
        return decisions.peak_table(self.forecasts)

    @property
    def main(self) -> str:
        """The name of the first stream."""
        return next(iter(self.fit.model.observed))

    @cached_property
    def counted(self) -> dict[str, str]:
        """The words for what each stream counts."""
        if isinstance(self.fit, CaseFit):
            return {name: stream.words for name, stream in self.fit.streams.items()}
        return {name: name for name in self.fit.model.observed}

    @property
    def incomplete_from(self) -> Any:
        """The first day whose report is incomplete, if any is."""
        return self._first_of_last(getattr(self.fit, "incomplete_days", 0))

    @cached_property
    def incomplete_days(self) -> dict[str, int]:
        """How many of each stream's last days are incomplete. To look so is not enough."""
        records = getattr(self.fit, "records", {})
        return dict.fromkeys(self.fit.reports, 0) | {
            name: record.incomplete_days for name, record in records.items()
        }

    @property
    def predicted_from(self) -> Any:
        """The first day whose states are mostly prediction, if there is a delay."""
        shift = min(stream.delay for stream in self.fit.model.observed.values())
        return self._first_of_last(getattr(self.fit, "predicted_days", shift))

    @property
    def urgent(self) -> list[str]:
        return [each for each in self.fit.warnings if getattr(each, "code", "") in _URGENT]

    @property
    def doubts(self) -> list[str]:
        return [each for each in self.fit.warnings if each not in self.urgent]

    def headlines(self) -> list[str]:
        """The answers in a few plain lines, as the terminal and run.json give them."""
        first, *rest = self.today() or [""]
        lines = [first, *self.urgent, *rest]
        for name in self.counted:
            lines += self.outlook(name)
        return [line for line in (*lines, *self._scenario_lines()) if line]

    def today(self) -> list[str]:
        """The verdict and its numbers."""
        lines = self.verdict.lines() if self.verdict else []
        if lagging := self._lagging():
            lines.append(
                f"Reports of {' and '.join(lagging)} will probably go on "
                f"{'falling' if self.verdict and self.verdict.grade > 0 else 'rising'} over the "
                "next week all the same, because they follow infections with a lag."
            )
        if lines and self.predicted_from is not None:
            lines.append(
                f"Because of the delay, estimates from {label(self.predicted_from)} on, these "
                "included, are mostly prediction."
            )
        return lines

    def outlook(self, name: str) -> Iterator[str]:
        """What comes next for one stream."""
        rows, words = self.ahead[self.ahead["variable"] == name], self.counted[name]
        if len(late := self.late(name)) and self.fit.model.observed[name].summed:
            week = late[day_numbers(late.index) > day_numbers(late.index)[-1] - 7]
            yield (
                f"The {words} dated {label(week.index[0])} or later stand at "
                f"{self.fit.reports[name][week.index].sum():,.0f} so far, and are expected to "
                f"reach {estimate(quantiles(week.sum()), self.form(name))} with the late ones."
            )
        if rows.empty:
            yield f"No report of {words} is due within the forecast. Raise `days=`."
            return
        last = rows.iloc[-1]
        yield f"The forecast of {words} for {days_of(last)} is {estimate(last, self.form(name))}."
        if name == self.main and self.turn:
            yield self.turn
            if self.continued:
                median = self.form(name)(self.continued[name].iloc[-1].median())
                yield f"If transmission stays as it is today, that report would be about {median}."
        latest = self.fit.reports[name].dropna().iloc[-1]
        for value in self.thresholds.get(name, ()):
            passed = self.forecast.chance(name, above=value)
            line = (
                f"The chance of a report of {words} above {value:,.10g} by "
                f"{label(passed.index[-1])} is {chance(passed.iloc[-1])}."
            )
            if latest > value:
                line += f" The last report, of {rounded(latest)}, is above it already."
            elif passed.iloc[-1] > 0.5:
                line += f" By {label((passed > 0.5).idxmax())} it is more likely than not."
            yield line

    def peak(self, name: str) -> Iterator[str]:
        """When a stream is expected to be at its highest, if the forecast is long enough to say."""
        days = day_numbers(self.forecast[name].index)
        if days[-1] - days[0] < 14:
            return
        row = self.peaks.set_index(["scenario", "variable"]).loc[EXPECTED, name]
        early, late = row["chance_first_week"], row["chance_last_week"]
        yield (
            f"The highest coming report is forecast at {estimate(row, self.form(name))}. The "
            f"chance is {chance(early)} that it comes in the first week, "
            f"{chance(1 - early - late)} in the weeks between, and {chance(late)} in the last, "
            "in which case the peak may be later and higher."
        )

    def weekly(self, name: str) -> pd.DataFrame:
        """A stream's forecast for each report, or if they are daily for each week."""
        paths, rows = self.forecast[name], self.ahead[self.ahead["variable"] == name]
        if len(rows) <= 7 or np.ptp(day_numbers(paths.index)) >= len(rows):
            return rows
        weeks = np.arange(len(rows)) // 7
        ends = rows.groupby(weeks).last()
        if not self.fit.model.observed[name].summed:
            return ends
        starts = rows.groupby(weeks).agg({"first_day": "first", "days": "sum"})
        dates = pd.Index(ends[paths.index.name])
        totals = by_period(paths, dates, True, np.bincount(weeks)).apply(quantiles, axis=1)
        totals = totals.set_axis(ends.index)
        return ends.assign(**totals, **starts)

    def form(self, name: str) -> Any:
        """How a stream's values are written."""
        return "{:z,.0f}".format if self.fit.model.observed[name].counts else rounded

    def assumption(self, scenario: str) -> str:
        """What a scenario assumes, in words."""
        changes = self.scenarios[scenario].items()
        day = "" if isinstance(self.forecast.origin, pd.Timestamp) else "day "
        steps = (f"{factor:g} from {day}{str(date)[:10]}" for date, factor in changes)
        return f"transmission is multiplied by {', and by '.join(steps)}"

    def last_report(self, name: str, scenario: str, less_expected: bool = False) -> pd.Series:
        """Quantiles of a stream's last coming report. A difference is taken path by path."""
        paths = self.forecasts[scenario][name].iloc[-1]
        paths = paths - self.forecast[name].iloc[-1] if less_expected else paths
        return quantiles(paths)

    def _lagging(self) -> list[str]:
        """The words for the streams that trail infections, and still move the other way."""
        if not (self.verdict and self.verdict.grade and isinstance(self.fit, CaseFit)):
            return []
        found = []
        for name, (role, kind, words) in self.fit.streams.items():
            is_prompt = role == "cases" and Kind(kind).summed
            now = self.fitted[self.fitted["variable"] == name].iloc[-1]
            paths, spans = self.forecast[name], self.forecast.spans[name]
            # The same weekday, so that the weekly rhythm of the reports cancels.
            later = (day_numbers(paths.index) - day_numbers(self.fit.reports[name].index)[-1]) % 7
            if is_prompt or later.all() or (name == self.main and self.fit.incomplete_days):
                continue
            row = later.argmin()
            change = paths.iloc[row] / spans[row] - now["q50"] / now["days"]
            if (self.verdict.grade * change < 0).mean() > 0.6:
                found.append(words)
        return found

    def learned(self, name: str) -> list[str]:
        """The notes on what the fit learned of a stream."""
        notes = (note for note in self.fit.notes if getattr(note, "code", "") == "stream_learned")
        return [note for note in notes if getattr(note, "facts", {})["stream"] == name]

    def _scenario_lines(self) -> Iterator[str]:
        for scenario in self.scenarios:
            yield f"The scenario {scenario!r} assumes that {self.assumption(scenario)}."
            for name, words in self.counted.items():
                if len(paths := self.forecasts[scenario][name]):
                    value = estimate(self.last_report(name, scenario), self.form(name))
                    date = label(paths.index[-1])
                    yield f"Under it, the forecast of {words} for {date} is {value}."

    def _first_of_last(self, days: int) -> Any:
        return self.fit.grid.index[-days:][0] if days else None


def _by_stream(thresholds: dict[str, list[float]], fit: Fit) -> dict[str, list[float]]:
    """The main stream may also be named by its role."""
    streams = {name: name for name in fit.model.observed}
    if role := getattr(fit, "settings", {}).get("role"):
        streams.setdefault(role, next(iter(streams)))
    for name in thresholds.keys() - streams.keys():
        raise InputError(f"There is no stream {name!r} for a threshold. {choices(name, streams)}")
    return {streams[name]: values for name, values in thresholds.items()}
