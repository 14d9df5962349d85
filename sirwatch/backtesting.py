"""Rolling-origin backtests: fit at each origin to what was known then, forecast, and score."""

import io
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirlib.errors import FitWarning, InputError
from sirlib.toolkit import as_streams, label
from sirwatch import weekly
from sirwatch.cases import CaseFit
from sirwatch.components.roles import MAIN
from sirwatch.forecasting import scores
from sirwatch.forecasting.thresholds import as_thresholds, by_stream, meant
from sirwatch.hubs.files import output_path, write_rows
from sirwatch.hubs.tasks import Task
from sirwatch.jobs.batch import reason, run_jobs
from sirwatch.jobs.publishing import Files
from sirwatch.late.shares import Lateness
from sirwatch.late.vintages import has_vintages
from sirwatch.reading.exclusions import are_excluded
from sirwatch.weekly import DRAWS, WEEK, Cutoff, latest, observed_weeks

# Within a run of origins each fit updates the one before. The runs are the jobs, and since their
# length is fixed, the results do not depend on how many workers share them.
_RUN_LENGTH = 10
_LEAST_WEEKS, _MOST_WEEKS = 4, 104  # before an origin, and after it
_SCALES: dict[str, Any] = {"natural": np.asarray, "log": np.log1p}
_KEYS = ["variable", "forecaster", "origin", "horizon"]
_MEASURES = ["wis", "crps", "coverage50", "coverage90"]


@dataclass(frozen=True)
class Backtest:
    """Forecasts of active cases on a day, or of new cases in the week that ends on it.

    Attributes:
        quantiles: By forecaster (model, baseline, trend), origin and horizon in weeks: the 23 hub
            quantiles.
        scores: A row for each of those and each scale, natural or log(1 + count), if its outcome
            is known.
        failures: Why the fit failed, by origin. No forecaster is scored on those.
        chances: For each threshold, origin and horizon: the stated `chance` that a report would
            have `passed` it by then, and whether one did.

    With several streams, the quantiles, scores and summary have the stream's name as `variable`.
    """

    quantiles: pd.DataFrame
    scores: pd.DataFrame
    failures: dict[pd.Timestamp, str]
    chances: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary(self) -> pd.DataFrame:
        """Mean scores by scale, forecaster and horizon. Relative ones are over the baseline's.

        The table is empty while no outcome is known.
        """
        groups = self.scores.groupby(
            [*{"variable"} & {*self.scores}, "scale", "forecaster", "horizon"]
        )
        table = groups[_MEASURES].mean()
        baseline = table[table.index.isin(["baseline"], level="forecaster")]
        baseline = baseline.droplevel("forecaster").reindex(table.index.droplevel("forecaster"))
        for place, name in enumerate(["wis", "crps"]):
            table.insert(place, f"relative_{name}", table[name] / baseline[name].to_numpy())
        return table.assign(forecasts=groups.size())

    def calibration(self) -> pd.DataFrame:
        """The stated chances of passing a threshold, in five bands, beside how often it passed."""
        if self.chances.empty:
            raise InputError("No threshold has a known outcome. Give the backtest `thresholds=`.")
        bands = pd.cut(self.chances["chance"], [-0.001, 0.05, 0.35, 0.65, 0.95, 1]).rename("band")
        groups = self.chances.groupby(bands, observed=True)
        return groups[["chance", "passed"]].mean().assign(forecasts=groups.size())

    def to_hubverse(
        self,
        folder: str | PathLike[str],
        *,
        location: str,
        target: str,
        model_id: str = "sirlib-sir",
    ) -> list[Path]:
        """Writes the main stream's forecasts to FOLDER/model-output/MODEL_ID/ORIGIN-MODEL_ID.csv.

        Other locations in those files are kept. For a submission, use `sirwatch.forecast_hub`.
        """
        paths, main = [], self.quantiles.loc[MAIN] if "variable" in self.scores else self.quantiles
        for origin, block in main.loc["model"].groupby("origin"):
            horizons = tuple(block.index.get_level_values("horizon"))
            task = Task(origin, {"target": target}, horizons=horizons)
            paths.append(output_path(Path(folder), task, model_id))
            rows = task.rows(location, "quantile", scores.HUB_LEVELS, block.to_numpy())
            write_rows(paths[-1], task, rows)
        return paths

    def _repr_html_(self) -> str:
        return str(self.summary().to_html(float_format="{:.3g}".format))


def backtest(
    cases: pd.Series,
    *,
    kind: str | None = None,
    population: float | None = None,
    origins: Iterable[Any] | None = None,
    weeks: int = 4,
    history: int | None = weekly.FITTED_WEEKS,
    thresholds: Mapping[str, Any] | None = None,
    executor: Executor | str | None = None,
    checkpoints: str | PathLike[str] | None = None,
    seed: int = 0,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Scores `fit_cases` forecasts against the hubs' baseline and a log-linear trend.

    Args:
        cases: A series, or its vintages. Each origin then sees those published up to that day,
            and the latest vintage gives the outcomes. Those that are still incomplete are not
            scored, and the baseline and the trend start from the nowcast.
        origins: Dates to forecast from. By default the end of each of the series' weeks, from
            eight weeks in until `weeks` before the end.
        history: The least number of weeks that a fit goes back, or None for the whole series.
            The usual level and the season are always learned from all of it.
        thresholds: By stream, one value or several, whose chances of being passed are checked.
        executor: Any `concurrent.futures` executor, or a Dask scheduler's address. By default,
            local processes. The results do not depend on it.
        checkpoints: A folder that keeps the forecasts, so that a rerun skips those done.
        options: Passed to `fit_cases`. Every stream is scored, and covariates are held at their
            values on the origin.
    """
    if not (isinstance(weeks, Integral) and 1 <= weeks <= _MOST_WEEKS):
        raise InputError(f"`weeks=` must be 1 or more, and at most {_MOST_WEEKS}, not {weeks}.")
    plain = {"population": population, "kind": kind, "as_of": None}
    settings = weekly.check_options(options | plain, history)
    kind = str(settings.kind)
    cases = weekly.as_dated(cases, kind, options)
    options |= {"population": population, "kind": kind, "seed": seed, "as_of": None}
    streams = {MAIN: (kind, cases)}
    for role, (own, series) in settings.further.items():
        streams[role] = own, weekly.as_dated(series, own, {"dated": options.get("dated")})
    kinds = {name: own for name, (own, _) in streams.items()}
    asked = by_stream(as_thresholds(thresholds), kinds, settings.role)
    final = latest(cases)
    outcomes = {
        name: Lateness(series, settings if name == MAIN else settings.of_stream(name)).complete
        for name, (_, series) in streams.items()
    }
    excluded = settings.exclude or cases.attrs.get("exclude") or []
    outcomes = {
        name: each.mask(are_excluded(each.index, excluded)) for name, each in outcomes.items()
    }
    if origins is None:
        origins = _week_ends(cases, kind, weeks)
    dates = pd.DatetimeIndex(list(origins)).normalize().unique().sort_values()
    if dates.empty:
        raise InputError(f"There is no origin. Give some, or a series of over {8 + weeks} weeks.")
    for origin in dates:
        within = final.index[0] <= origin <= final.index[-1]
        if not within or _past_weeks(cases, kind, origin).count() < _LEAST_WEEKS:
            raise InputError(
                f"The origin {label(origin)} needs {_LEAST_WEEKS} weeks of reports up to it. "
                "Choose dates within the series, and for weekly data dates that have a report."
            )

    jobs = {}
    for start in range(0, len(dates), _RUN_LENGTH):
        run = list(dates[start : start + _RUN_LENGTH])
        job = {"cases": Cutoff(run[-1]).of(cases), "origins": run, "weeks": weeks}
        jobs[label(run[0])] = job | {"history": history, "options": options}
    folder = None if checkpoints is None else Path(checkpoints)
    failures, chances = {}, []
    quantiles: dict[tuple, Any] = {}
    for job_name, outcome, _ in run_jobs(_forecast_run, jobs, folder, executor, progress):
        for origin, draws in _by_origin(jobs[job_name]["origins"], outcome):
            if isinstance(draws, str):
                failures[origin] = draws
                continue
            for (name, (held, series)), drawn in zip(streams.items(), draws, strict=True):
                past = _past_weeks(series, held, origin)
                past = past.where(past.isna(), drawn.nowcast.reindex(past.index).fillna(past))
                quantiles |= _scored(name, held, outcomes[name], past, drawn.weeks, seed)
                limits = asked.get(name, [])
                chances += _chance_rows(name, held, outcomes[name], origin, drawn, limits)
    failures = dict(sorted(failures.items()))
    if failures:
        cause = next(iter(failures.values()))
        message = f"{len(failures)} of {len(dates)} origins failed. The first: {cause}"
        if not quantiles:
            raise InputError(message)
        warnings.warn(message, FitWarning, stacklevel=2)
    table = pd.DataFrame({key: each for key, (each, _) in quantiles.items()}, scores.HUB_LEVELS).T
    table = table.rename_axis(_KEYS).sort_index()
    rows = [row for _, own in quantiles.values() for row in own]
    scored = pd.DataFrame(rows, columns=[*_KEYS, "scale", "observed", *_MEASURES])
    scored = scored.sort_values("origin", kind="stable", ignore_index=True)
    if len(streams) == 1:
        table, scored = table.droplevel("variable"), scored.drop(columns="variable")
    columns = ["variable", "threshold", "origin", "horizon", "chance", "passed"]
    checked = pd.DataFrame(chances, columns=columns).sort_values(columns[:4], ignore_index=True)
    return Backtest(table, scored, failures, checked)


def _past_weeks(series: pd.Series, kind: str, origin: pd.Timestamp) -> pd.Series:
    return observed_weeks(latest(Cutoff(origin).of(series)), kind, origin)


def _scored(
    name: str, kind: str, outcomes: pd.Series, past: pd.Series, draws: np.ndarray, seed: int
) -> dict[tuple, tuple[np.ndarray, list[dict[str, Any]]]]:
    """Each forecaster's quantiles and rows of scores for one stream and origin, by `_KEYS`."""
    weeks = len(draws)
    if past.count() < _LEAST_WEEKS:  # a further stream that is not reported on these weekdays
        return {}
    origin = past.index[-1]
    future = observed_weeks(outcomes, kind, origin + weeks * WEEK).iloc[-weeks:]
    forecasts = {
        "model": draws,
        "baseline": scores.baseline(past, weeks, DRAWS, np.random.default_rng(seed)),
        "trend": scores.log_linear_trend(past, weeks, DRAWS),
    }
    found = {}
    for forecaster, by_week in forecasts.items():
        for horizon, (week, observed) in enumerate(zip(by_week, future, strict=True), 1):
            key = name, forecaster, origin, horizon
            found[key] = np.quantile(week, scores.HUB_LEVELS), _score_rows(key, week, observed)
    return found


def _chance_rows(
    name: str, kind: str, series: pd.Series, origin: pd.Timestamp, drawn: "_Drawn", limits: Any
) -> list[tuple]:
    """For each limit and each week whose outcome is known: the chance given, and what happened."""
    given, rows = series.dropna(), []
    reports = given.diff() if kind == "cumulative" else given
    total = given[:origin].iloc[-1] if kind == "cumulative" and len(given[:origin]) else None
    for limit in (meant(value, of, total, reports[:origin]) for value, of in limits):
        came = (reports if limit.total is None else given)[given.index > origin]
        chances = limit.chance(pd.DataFrame(drawn.highest if limit.total is None else drawn.weeks))
        rows += [
            (name, limit.value, origin, horizon, chance, came[:end].max() > limit.value)
            for horizon, chance in enumerate(chances, 1)
            if (end := origin + horizon * WEEK) <= came.index.max()
        ]
    return rows


def _week_ends(cases: pd.Series, kind: str, weeks: int) -> pd.DatetimeIndex:
    """Every seventh day, on the weekday of weekly reports, or else of weekly vintages."""
    series = latest(cases).dropna()
    first, last = series.index[0] + 8 * WEEK, series.index[-1] - weeks * WEEK
    changes = series.diff() if kind == "cumulative" else series
    candidates = [series.index[changes > 0][-12:]]
    if has_vintages(cases):
        candidates.append(cases.index.get_level_values("as_of").unique())
        first = max(first, candidates[-1].min())
    for dates in candidates:
        shares = dates.day_of_week.value_counts(normalize=True)
        if shares.max() > 0.7:
            first += pd.Timedelta(days=(shares.idxmax() - first.weekday()) % 7)
            break
    return pd.date_range(first, last, freq=WEEK)


class _Drawn(NamedTuple):
    """One stream's draws (week, draw) of its weeks and of its highest report by their ends.

    The `nowcast` is the median of those of the last weeks up to the origin that are incomplete.
    """

    weeks: np.ndarray
    highest: np.ndarray
    nowcast: pd.Series


def _forecast_run(
    cases: pd.Series,
    origins: list[pd.Timestamp],
    weeks: int,
    history: int | None,
    options: dict[str, Any],
) -> Files:
    """For each origin, the draws of each stream, or why it failed."""
    draws, failures = {}, {}
    fit, began = None, origins[0]
    for origin in origins:
        # A fit can be updated only while its first day stays, so that is moved seldom.
        if origin > began + _RUN_LENGTH * WEEK:
            fit, began = None, origin
        ends = pd.date_range(origin - _LEAST_WEEKS * WEEK, origin + weeks * WEEK, freq=WEEK)[1:]
        try:
            weekly.check_weeks_align(latest(Cutoff(origin).of(cases)), origin)
            held = options | _held_covariates(options, origin, until=ends[-1])
            fitted = history and history + (origin - began) / WEEK
            fit = weekly.fit_for_forecast(cases, held, fitted, Cutoff(origin), start=fit)
            draws[label(origin)] = _draw_weeks(fit, origin, ends)
        except Exception as error:  # one origin's failure must not stop the others
            failures[label(origin)] = reason(error)
    np.savez(buffer := io.BytesIO(), **draws)
    return {"draws.npz": buffer.getvalue(), "failures.json": json.dumps(failures).encode()}


def _draw_weeks(fit: CaseFit, origin: pd.Timestamp, ends: pd.DatetimeIndex) -> Any:
    """As (stream, 2, week, draw): each week's total or last value, and the highest report yet."""
    drawn = []
    for name, paths in weekly.draw_reports(fit, ends[-1]).items():
        weeks = weekly.by_period(paths, ends, fit.streams[name].summed)
        last, incomplete = fit.reports[name].index[-1], fit.records[name].incomplete_days
        is_late = (ends > last - pd.Timedelta(days=incomplete)) & (ends <= last)
        weeks.loc[(ends <= origin) & ~is_late] = np.nan  # these stand as they were reported
        highest = paths[paths.index > origin].cummax().reindex(ends, method="ffill").fillna(0)
        drawn.append([weeks, highest])
    return np.array(drawn)


def _held_covariates(options: dict[str, Any], origin: pd.Timestamp, until: Any) -> dict[str, Any]:
    """The option `covariates`, if it is given, with the values of the origin from then on."""
    if options.get("covariates") is None:
        return {}
    names = getattr(options.get("model"), "covariates", ())
    held = {
        name: series[:origin].reindex(pd.date_range(series.index[0], until)).ffill()
        for name, series in as_streams(options["covariates"], names, "covariates").items()
    }
    return {"covariates": held}


def _by_origin(origins: Any, outcome: Files | Exception) -> Iterator[tuple[pd.Timestamp, Any]]:
    """Each origin of a run, with the draws of each stream or with the reason why it has none."""
    if isinstance(outcome, Exception):
        yield from ((origin, reason(outcome)) for origin in origins)
        return
    draws = np.load(io.BytesIO(outcome["draws.npz"]))
    failures = json.loads(outcome["failures.json"])
    for origin in origins:
        past = pd.date_range(end=origin, periods=_LEAST_WEEKS, freq=WEEK)
        yield (
            origin,
            failures.get(label(origin))
            or [
                _Drawn(
                    weeks=each[0, len(past) :],
                    highest=each[1, len(past) :],
                    nowcast=pd.Series(np.median(each[0, : len(past)], axis=1), past),
                )
                for each in draws[label(origin)]
            ],
        )


def _score_rows(key: tuple[Any, ...], draws: np.ndarray, observed: float) -> list[dict[str, Any]]:
    if not observed >= 0:
        return []
    row = dict(zip(_KEYS, key, strict=True), observed=observed)
    return [
        row | {"scale": scale} | scores.score(change(draws), float(change(observed)))
        for scale, change in _SCALES.items()
    ]
