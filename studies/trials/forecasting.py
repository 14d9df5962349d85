"""Past forecasts on the later dates of each source, by models trained on earlier dates alone."""

import json
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from paper import ontario, paths
from paper.download import source

import sirwatch
from sirwatch import weekly
from sirwatch.cases import CaseFit
from sirwatch.forecasting.learned import Learned, courses_of
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.pooling import find_outlooks
from sirwatch.forecasting.scores import HUB_LEVELS
from trials.agencies import ITALY, Series
from trials.hubs import HUBS
from trials.parallel import repeat

FULL, ALONE = "sirlib forecast", "one location alone"
WEEKS = 4
PHASES = ["rising", "flat", "falling"]
EARLIER_MODELS = "studies/earlier_models.json"
_THRESHOLDS = np.array([0.8, 1, 1.25, 1.6, 2.5])  # times the highest report of the last week
_SMALL = 20


class Long(NamedTuple):
    """A file of single series, with the kind of each column. It is scored from `later` on."""

    file: str
    population: float
    later: pd.Timestamp
    columns: dict[str, str]
    season: bool = False


LONG = {
    "Ontario": Long(
        "covidtesting.csv",
        ontario.POPULATION,
        pd.Timestamp("2021-10-01"),
        {
            "Total Cases": "cumulative",
            "Confirmed Positive": "active",
            "Number of patients hospitalized with COVID-19": "active",
            "Number of patients in ICU due to COVID-19": "active",
        },
    ),
    "Italy": Long(
        ITALY,
        59.6e6,
        pd.Timestamp("2021-10-01"),
        {"nuovi_positivi": "new"}
        | dict.fromkeys(["totale_positivi", "totale_ospedalizzati", "terapia_intensiva"], "active"),
    ),
    "US influenza-like illness": Long(
        "cdc_ILINet.csv", 325e6, pd.Timestamp("2015-07-01"), {"ILITOTAL": "new"}, season=True
    ),
}
#: The first date of each source that is scored.
LATER = {name: each.later for name, each in (HUBS | LONG).items()}


class Trial(NamedTuple):
    """A fit to what was `known` at one origin, and the series as it turned out.

    Attributes:
        outlooks: By the name of the forecaster that has it.
        weeks: The outcomes by week, from the origin on. One that is not scored is NaN.
        ensemble: The hub ensemble's `log_wis` and `wis` for each week.
    """

    source: str
    location: str
    origin: pd.Timestamp
    fit: CaseFit
    outlooks: dict[str, Outlook]
    known: pd.Series
    final: pd.Series
    weeks: pd.Series
    ensemble: np.ndarray = np.full((WEEKS, 2), np.nan)


def later_scores(every: int, samples: int, count: int) -> list[pd.DataFrame]:
    """The tables of weeks, thresholds and peaks, from one origin in `every` so many."""
    rounds = [
        (trials_of_round, name, origin)
        for name, hub in HUBS.items()
        for origin in hub.tables().ensemble.loc[hub.later :].index.unique("origin")[::every]
    ]
    series = [(trials_of_series, name, column) for name in LONG for column in LONG[name].columns]
    parts = repeat(_scored_all, [(*job, every, samples, count) for job in series + rounds])
    return [pd.concat(each) for each in zip(*chain(*parts), strict=True)]


def _scored_all(trials: Any, name: str, which: Any, every: int, samples: int, count: int) -> Any:
    model = _earlier_model(LATER[name])
    return [scored(each, model, count) for each in trials(name, which, every, samples)]


@cache
def _earlier_model(date: pd.Timestamp) -> Learned:
    models = json.loads((paths.ROOT / EARLIER_MODELS).read_text(encoding="utf-8"))
    return Learned.from_plain(models[f"{date:%F}"])


def trials_of_round(name: str, origin: pd.Timestamp, every: int, samples: int) -> Iterator[Trial]:
    """The steps of `sirlib forecast`, for one location in `every` so many."""
    hub = HUBS[name]
    vintages, populations, truth, ensemble = hub.tables()
    known = {location: weekly.Cutoff(origin).of(each) for location, each in vintages.items()}
    options: dict[str, Any] = {"kind": "new", "disease": hub.disease, "season": hub.season}
    pooled = find_outlooks(known, options, pool=True)
    for location in ensemble.loc[origin].index.unique("location")[::every]:
        cases, weeks = known[location], truth[location][origin:].asfreq(weekly.WEEK)
        theirs = ensemble.loc[origin, location].reindex(range(1, WEEKS + 1)).to_numpy()
        weeks = weeks.mask(weeks.index.isin(_ends(origin)[np.isnan(theirs[:, 0])]))
        outlooks = {FULL: pooled[location], ALONE: find_outlooks({"": cases}, options, False)[""]}
        own = {"population": populations[location], "samples": samples, "outlook": pooled[location]}
        fit = weekly.fit_for_forecast(cases, options | own, weekly.FITTED_WEEKS)
        final = truth[location] if name.startswith("US") else weekly.latest(vintages[location])
        yield Trial(
            name, location, origin, fit, outlooks, weekly.latest(cases), final, weeks, theirs
        )


def trials_of_series(name: str, column: str, every: int, samples: int) -> Iterator[Trial]:
    """From every other Saturday, and for influenza from October to April."""
    long, kind = LONG[name], LONG[name].columns[column]
    cases = sirwatch.read(source(long.file), column, start="2002-10-01").dropna()
    saturdays = pd.date_range(long.later, cases.index[-1], freq="W-SAT")
    weeks = weekly.observed_weeks(cases, kind, saturdays[-1])
    for k, origin in enumerate(saturdays[:-WEEKS][:: 2 * every]):
        if origin in cases.index and not (long.season and 5 <= origin.month <= 9):
            disease = "flu" if long.season else [None, "covid-2020"][k % 2]  # users do both
            options = {"kind": kind, "population": long.population, "disease": disease}
            options |= {"season": long.season, "samples": samples}
            fit = weekly.fit_for_forecast(cases[:origin], options, weekly.FITTED_WEEKS)
            final = cases.diff() if kind == "cumulative" else cases
            outcomes = cases[:origin], final, weeks[origin:]
            yield Trial(name, column, origin, fit, {FULL: cast(Outlook, fit.outlook)}, *outcomes)


def _ends(origin: pd.Timestamp) -> pd.DatetimeIndex:
    return pd.date_range(origin + weekly.WEEK, periods=WEEKS, freq=weekly.WEEK)


def scored(trial: Trial, model: Learned, count: int) -> list[pd.DataFrame]:
    """Rows of the three tables, from `count` paths."""
    ends, record, parts = _ends(trial.origin), trial.fit.records["cases"], []
    for name, outlook in reversed(trial.outlooks.items()):
        fit = replace(trial.fit, courses=courses_of(record, outlook, model))
        reports = weekly.draw_reports(fit, ends[-1], count)["cases"]
        draws = weekly.by_week(fit, "cases", reports, trial.known, ends)
        parts.append(_weeks(trial, draws).assign(model=name))
    keys = {"source": trial.source, "location": trial.location, "origin": trial.origin}
    tables = pd.concat(parts[::-1]), _thresholds(trial, reports), _peak(trial, fit, count)
    return [table.assign(**keys) for table in tables]


def _weeks(trial: Trial, draws: pd.DataFrame) -> pd.DataFrame:
    """From whole-number quantiles, as the hubs' own scores were made."""
    observed = trial.weeks.reindex(draws.index).to_numpy()[:, None]
    quantiles = np.quantile(draws, HUB_LEVELS, axis=1).round().T
    errors = np.log1p(quantiles) - np.log1p(observed)
    columns = {"log_wis": pinball(errors), "wis": pinball(quantiles - observed)}
    columns["bias"] = errors[:, len(HUB_LEVELS) // 2]
    for width, (low, high) in {50: (6, 16), 90: (2, 20)}.items():
        columns[f"cover{width}"] = (errors[:, low] <= 0) & (errors[:, high] >= 0)
    past = weekly.observed_weeks(trial.known, trial.fit.settings["kind"], trial.origin)
    change = (past.iloc[-1] + 1) / (past.iloc[-3] + 1)
    phase = None if np.isnan(change) else PHASES[int(change <= 1.3) + int(change < 1 / 1.3)]
    table = pd.DataFrame(columns).assign(horizon=range(1, WEEKS + 1), phase=phase)
    table[["ensemble_log_wis", "ensemble_wis"]] = trial.ensemble
    return table.dropna(subset="log_wis")


def _thresholds(trial: Trial, reports: pd.DataFrame) -> pd.DataFrame:
    """The chance that any report of the four weeks is above a value, and whether one was."""
    last = trial.fit.reports["cases"].dropna()[-7:]
    highest = last[last.index > last.index[-1] - weekly.WEEK].max()
    coming = reports[reports.index > trial.origin]
    thresholds = np.unique(np.ceil(highest * _THRESHOLDS))
    table = pd.DataFrame({"stated": [(coming.max() > each).mean() for each in thresholds]})
    table["passed"] = trial.final.reindex(coming.index).max() > thresholds
    counts = f"under {_SMALL}" if highest < _SMALL else f"{_SMALL} or more"
    table["reports"] = counts if trial.fit.records["cases"].kind.summed else "beds and active cases"
    return table[: len(table) * trial.weeks.reindex(_ends(trial.origin)).notna().all()]


def _peak(trial: Trial, fit: CaseFit, count: int) -> pd.DataFrame:
    """In a season's autumn, whether 90% intervals hold the size and date of its highest week."""
    weeks = trial.weeks[trial.origin + weekly.WEEK : f"{trial.origin.year + 1}-04-30"].dropna()
    if not (fit.settings["season"] and trial.origin.month >= 10 and len(weeks) > 16):
        return pd.DataFrame()
    draws = weekly.draw_reports(fit, weeks.index[-1], count)["cases"].loc[weeks.index].to_numpy()
    found = {"size": (draws.max(axis=0), weeks.max()), "week": (draws.argmax(0), weeks.argmax())}
    row = {
        name: np.quantile(each, 0.05) <= real <= np.quantile(each, 0.95)
        for name, (each, real) in found.items()
    }
    return pd.DataFrame([row | {"month": trial.origin.month_name()}])


def pinball(errors: np.ndarray) -> np.ndarray:
    """The weighted interval score, from the errors of the hubs' quantiles on the last axis."""
    return 2 * np.mean(((errors > 0) - HUB_LEVELS) * errors, axis=-1)


def against_the_ensemble(scores: pd.DataFrame) -> pd.Series:
    """One model's score on one hub. Its error comes from resampling runs of four origins."""
    totals = scores.groupby("origin")[["log_wis", "ensemble_log_wis"]].sum().to_numpy()
    starts = np.random.default_rng(0).integers(len(totals), size=(4000, -(-len(totals) // WEEKS)))
    again = totals[(starts[..., None] + np.arange(WEEKS)) % len(totals)].sum(axis=(1, 2))
    ratios = {"over ensemble": np.divide(*totals.sum(axis=0)), "se": np.divide(*again.T).std()}
    ratios["natural scale"] = scores["wis"].sum() / scores["ensemble_wis"].sum()
    counts = {"origins": len(totals), "pairs": scores.groupby(["origin", "location"]).ngroups}
    return pd.Series(ratios | scores[["cover50", "cover90"]].mean().to_dict() | counts)


def by_phase(scores: pd.DataFrame) -> pd.DataFrame:
    """Coverage and bias at one week and at four, by source and phase, and for all sources."""
    scores = pd.concat([scores, scores.assign(source="all")])
    keys = {"source": [*LATER, "all"], "phase": PHASES}
    columns = {}
    for week in (1, WEEKS):
        groups = scores[scores["horizon"] == week].groupby(list(keys))
        columns[f"cover90, week {week}"] = groups["cover90"].mean()
    columns[f"median over outcome, week {WEEKS}"] = np.exp(groups["bias"].mean())
    order = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame(columns | {"forecasts": groups.size()}).reindex(order).dropna(how="all")


def by_chance(thresholds: pd.DataFrame) -> pd.DataFrame:
    """How often a threshold was passed, in five classes of the chance that was stated."""
    names = [f"{low} to {low + 20}%" for low in range(0, 100, 20)]
    classes = pd.cut(thresholds["stated"], np.linspace(0, 1, 6), labels=names, include_lowest=True)
    groups = thresholds.groupby(["reports", classes.rename("chance")], observed=True)
    return groups[["stated", "passed"]].mean().assign(thresholds=groups.size())


def backtested(series: Series, every: int, samples: int, executor: Executor) -> pd.DataFrame:
    """A backtest's summary, with origins every so many days from day 56 to 28 before the end."""
    first, last = series.cases.index[[0, -1]]
    origins = pd.date_range(first + 8 * weekly.WEEK, last - 4 * weekly.WEEK, freq=f"{every}D")
    result = sirwatch.backtest(
        **series.arguments(), origins=origins, samples=samples, executor=executor, progress=False
    )
    return result.summary().assign(failures=len(result.failures))


def by_horizon(summaries: pd.DataFrame) -> pd.DataFrame:
    """A row for each backtest: relative WIS by week, and 90% coverage over all four."""
    groups = summaries.groupby(summaries.index.names[:-1], sort=False)
    scores = groups["relative_wis"].apply(list)
    table = pd.DataFrame(scores.tolist(), scores.index).rename(columns=lambda k: f"week {k + 1}")
    counts = groups[["forecasts", "failures"]].max()
    return table.assign(coverage90=groups["coverage90"].mean()).round(2).join(counts)
