"""What one fit found: its tables, and the answers in words."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sirlib import Fit, Forecast
from sirlib.toolkit import day_numbers, label, thread_count
from sirwatch.cases import CaseFit
from sirwatch.components.imports import IMPORTED
from sirwatch.forecasting.thresholds import Threshold, as_thresholds, by_stream, meant
from sirwatch.record import Kind
from sirwatch.report import decisions
from sirwatch.report.answers import Answers
from sirwatch.report.decisions import EXPECTED
from sirwatch.report.doubts import Doubts
from sirwatch.report.numbers import chance, days_of, estimate, quantiles, rounded
from sirwatch.report.verdict import FINE_LEVELS, Verdict
from sirwatch.weekly import by_period

_MEDIAN_PATHS = 500
_SURGE_DAYS = 14


@dataclass(frozen=True)
class Results:
    """A fit with its filtered and smoothed states and its forecasts.

    Attributes:
        scenarios: Each one's factors on transmission, by date, as far as they are still to come.
        asked: The scenarios as they were given.
        saved: The fit's file, which is made while the smoother runs.
        forecasts: The expected course, and then each scenario's.
    """

    fit: Fit
    states: pd.DataFrame
    verdict: Verdict | None
    forecasts: dict[str, Forecast]
    scenarios: dict[str, dict[Any, float]]
    thresholds: dict[str, list[Threshold]]
    asked: dict[str, dict[Any, float]]
    saved: bytes

    @classmethod
    def of(cls, fit: Fit, days: int, scenarios: Any = None, thresholds: Any = None) -> "Results":
        asked, thresholds = decisions.as_scenarios(scenarios), _thresholds_of(fit, thresholds)
        left = {name: decisions.still_to_come(each, fit.grid.index) for name, each in asked.items()}
        scenarios = {name: changes for name, changes in left.items() if changes}
        with ThreadPoolExecutor(min(thread_count(), 2)) as pool:
            smoothed = pool.submit(fit.states, "smoothed")
            filtered = pool.submit(fit.states, "filtered", quantiles=FINE_LEVELS)
            jobs = {
                name: pool.submit(fit.forecast, days, seed=fit.seed, scenario=changes)
                for name, changes in {EXPECTED: None, **scenarios}.items()
            }
            saved = pool.submit(_as_bytes, fit)
        states = pd.concat([filtered.result(), smoothed.result()], ignore_index=True, join="inner")
        today = filtered.result().groupby("variable").tail(1)
        verdict = Verdict.of(
            today,
            assuming=getattr(fit, "generation", ""),
            imports=IMPORTED in fit.covariates,
            ended=getattr(fit, "chance_ended", 0.0),
        )
        forecasts = {name: job.result() for name, job in jobs.items()}
        return cls(fit, states, verdict, forecasts, scenarios, thresholds, asked, saved.result())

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

    @cached_property
    def doubts(self) -> Doubts:
        return Doubts.of(self.fit.warnings)

    @cached_property
    def spans(self) -> dict[str, pd.Series]:
        """The days that each stream's reports cover, by date."""
        table = self.fit.spans()
        return {
            name: rows.set_index(table.columns[0])["days"]
            for name, rows in table.groupby("variable")
        }

    @cached_property
    def answers(self) -> dict[str, Answers]:
        return {
            name: Answers(
                name,
                words,
                self.form(name),
                self.adds_up(name),
                self.fit.reports[name].dropna(),
                self.spans[name],
                self.nowcast[name] if self.nowcast and len(self.late(name)) else None,
                self.forecasts,
                self.thresholds.get(name, []),
            )
            for name, words in self.counted.items()
        }

    @cached_property
    def surges(self) -> dict[str, tuple[Forecast, Forecast]]:
        """For each stream whose last report may be a surge, the forecasts if it is and if not."""
        fit, found = self.fit, dict[str, tuple[Forecast, Forecast]]()
        for facts in (getattr(each, "facts", {}) for each in self.doubts.urgent):
            if isinstance(fit, CaseFit) and "readings" in facts:
                name = facts.get("stream", self.main)
                days = max(_SURGE_DAYS, int(self.spans[name].iloc[-1]) + 3)
                real, wrong = (
                    fit._under(name, k).forecast(days, paths=_MEDIAN_PATHS, seed=fit.seed)
                    for k in facts["readings"]
                )
                found |= {name: (real, wrong)} if len(real[name]) else {}
        return found

    def surge_lines(self) -> Iterator[str]:
        """What each possible surge would mean, in the stream's own numbers."""
        for name, forecasts in self.surges.items():
            own, dates = self.answers[name], forecasts[0][name].index
            in_a_week = dates[day_numbers(dates) <= day_numbers(own.reports.index)[-1] + 7]
            period = own.last_of(forecasts[0], in_a_week[-1] if len(in_a_week) else dates[0])
            real, wrong = (
                estimate(quantiles(own.paths(each, period)), own.form) for each in forecasts
            )
            yield (
                f"If the surge is real, the forecast of {own.words} {period and period.words} is "
                f"{real}. If not, it is {wrong}."
            )

    def adds_up(self, name: str) -> bool:
        """Whether a stream's reports can be added up into weeks. Rates are not."""
        if isinstance(self.fit, CaseFit):
            return self.fit.streams[name].summed
        return self.fit.model.observed[name].summed

    @property
    def urgent(self) -> list[str]:
        """What must be read with the verdict."""
        return [*self.doubts.old, *self.doubts.urgent, *self.surge_lines()]

    def headlines(self) -> list[str]:
        """The answers in a few plain lines, as the terminal and run.json give them."""
        first, *rest = self.today() or [""]
        lines = [first, *self.urgent, *rest]
        for name in self.counted:
            lines += self.outlook(name)
        lines += [*self._scenario_lines(), *self.scenario_remarks()]
        return [line for line in lines if line]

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
        if len(late := self.late(name)) and self.adds_up(name):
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
        yield from self.answers[name].threshold_lines()

    def peak(self, name: str) -> Iterator[str]:
        """When a stream is expected to be at its highest, if the forecast is long enough to say."""
        days = day_numbers(self.forecast[name].index)
        if days[-1] - days[0] < 14:
            return
        row = self.peaks.set_index(["scenario", "variable"]).loc[EXPECTED, name]
        early, late = row["chance_first_week"], row["chance_last_week"]
        is_daily = self.adds_up(name) and (self.forecast.spans[name] == 1).all()
        yield (
            f"The highest {'count of a single day' if is_daily else 'coming report'} is "
            f"forecast at {estimate(row, self.form(name))}. The "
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
        if not self.adds_up(name):
            return ends
        starts = rows.groupby(weeks).agg({"first_day": "first", "days": "sum"})
        dates = pd.Index(ends[paths.index.name])
        totals = by_period(paths, dates, True, np.bincount(weeks)).apply(quantiles, axis=1)
        totals = totals.set_axis(ends.index)
        return ends.assign(**totals, **starts)

    def form(self, name: str) -> Any:
        """How a stream's values are written."""
        is_rate = isinstance(self.fit, CaseFit) and self.fit.streams[name].kind == Kind.RATE
        return (
            "{:z,.0f}".format if self.fit.model.observed[name].counts and not is_rate else rounded
        )

    def assumption(self, scenario: str) -> str:
        """What a scenario assumes, in words."""
        changes = self.scenarios[scenario].items()
        day = "" if isinstance(self.forecast.origin, pd.Timestamp) else "day "
        steps = (f"{factor:.3g} from {day}{str(date)[:10]}" for date, factor in changes)
        return f"transmission is multiplied by {', and by '.join(steps)}"

    def scenario_remarks(self) -> Iterator[str]:
        """What a reader must know to take the scenarios rightly."""
        for name, changes in self.asked.items():
            if past := [
                str(date)[:10] for date in changes if date not in self.scenarios.get(name, ())
            ]:
                rest = (
                    "Its later steps count from there"
                    if name in self.scenarios
                    else "It is left out"
                )
                yield (
                    f"The scenario {name!r} began on {min(past)}, so the reports hold what effect "
                    f"it has had so far. {rest}, and any effect that has yet to show is not "
                    "forecast."
                )
        if (
            self.scenarios
            and isinstance(self.fit, CaseFit)
            and self.fit.settings.get("delay") is None
        ):
            yield (
                "The scenarios act too early. No time from infection to report was given, so they "
                "change the reports from their first day. Real reports would follow days later: "
                "give that time with `delay=`."
            )

    def _lagging(self) -> list[str]:
        """The words for the streams that trail infections, and still move the other way."""
        if not (self.verdict and self.verdict.grade and isinstance(self.fit, CaseFit)):
            return []
        found = []
        for name, (role, _, words) in self.fit.streams.items():
            is_prompt = role == "cases" and self.fit.model.observed[name].summed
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
                    value = estimate(quantiles(paths.iloc[-1]), self.form(name))
                    date = label(paths.index[-1])
                    yield f"Under it, the forecast of {words} for {date} is {value}."

    def _first_of_last(self, days: int) -> Any:
        return self.fit.grid.index[-days:][0] if days else None


def _as_bytes(fit: Fit) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        fit.save(Path(scratch, "fit.nc"))
        return Path(scratch, "fit.nc").read_bytes()


def _thresholds_of(fit: Fit, given: Any) -> dict[str, list[Threshold]]:
    kinds, totals = dict.fromkeys(fit.model.observed, "new"), dict[str, Any]()
    if isinstance(fit, CaseFit):
        kinds = {name: stream.kind for name, stream in fit.streams.items()}
        totals = {name: record.total for name, record in fit.records.items()}
    asked = by_stream(as_thresholds(given), kinds, getattr(fit, "settings", {}).get("role"))
    return {
        name: [meant(*each, totals.get(name), fit.reports[name]) for each in values]
        for name, values in asked.items()
    }
