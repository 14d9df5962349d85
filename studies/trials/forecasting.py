"""Past forecasts to tune and score, from the hubs' data as they stood and from long series."""

import hashlib
import pickle
from concurrent.futures import Executor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from paper import ontario, paths
from paper.download import source

import sirwatch
from sirlib import Future
from sirwatch import weekly
from sirwatch.cases import CaseFit
from sirwatch.forecasting.futures import Expected
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.policy import Policy
from sirwatch.forecasting.pooling import find_outlooks
from sirwatch.forecasting.scores import HUB_LEVELS
from sirwatch.late.vintages import as_vintages
from trials.agencies import Series
from trials.parallel import repeat

FULL, ALONE = "sirlib forecast", "one location alone"
WEEKS = 4
PHASES = ["rising", "flat", "falling"]


class Hub(NamedTuple):
    """A hub's folder among the published files, and the options that are used for it."""

    folder: str
    disease: str
    season: bool = False

    def read(self, name: str, *dates: str) -> pd.DataFrame:
        path = source(f"hubs/{self.folder}/{name}")
        return pd.read_csv(path, dtype={"location": str}, parse_dates=list(dates))


HUBS = {
    "US influenza admissions": Hub("flusight", "flu", season=True),
    "European COVID-19 cases": Hub("eurocovid", "covid"),
    "US COVID-19 admissions": Hub("uscovid", "covid"),
}


_ITALY = "dpc-covid19-ita-andamento-nazionale.csv"
#: Single series: each source's file, population, first origin, and the kind of each column.
LONG = {
    "Ontario": (
        "covidtesting.csv",
        ontario.POPULATION,
        "2020-06-06",
        {
            "Total Cases": "cumulative",
            "Confirmed Positive": "active",
            "Number of patients hospitalized with COVID-19": "active",
            "Number of patients in ICU due to COVID-19": "active",
        },
    ),
    "Italy": (
        _ITALY,
        59.6e6,
        "2020-06-06",
        {"nuovi_positivi": "new", "totale_positivi": "active", "totale_ospedalizzati": "active"},
    ),
    "US influenza-like illness": ("cdc_ILINet.csv", 325e6, "2010-10-02", {"ILITOTAL": "new"}),
}


class Trial(NamedTuple):
    """A fit to what was known at one origin, and the next four weeks as they turned out.

    Attributes:
        alone: The outlook without the other locations.
        observed: NaN for a week that is not scored.
        change: The ratio of the last week known to that of two weeks before.
        size: The location's mean week, by which the natural scale is divided in the tuning.
        ensemble: The hub ensemble's `log_wis` and `wis` for each week.
    """

    source: str
    location: str
    origin: pd.Timestamp
    fit: CaseFit
    alone: Outlook
    observed: np.ndarray
    change: float
    size: float
    ensemble: np.ndarray = np.full((WEEKS, 2), np.nan)

    def draws(self, future: Future, paths: int) -> tuple[np.ndarray, np.ndarray]:
        """The four weeks as (week, path), and each path's growth today."""
        ends, summed = _ends(self.origin), self.fit.model.observed["cases"].summed
        days, on = (ends[-1] - self.fit.grid.index[-1]).days, None if summed else ends
        forecast = self.fit.forecast(days, paths=paths, on=on, future=future)
        weeks = [forecast["cases"][end - pd.Timedelta(days=6) : end].sum() for end in ends]
        return np.array(weeks), forecast["growth"].iloc[0].to_numpy()


def gather(pairs: int, every: int, samples: int) -> list[Trial]:
    """So many (origin, location) pairs of each hub, and the long series every so many days.

    They are kept on disk for as long as the code that made them stays the same.
    """
    code = [Path(__file__), *paths.ROOT.glob("sir[lw]*/**/*.py")]  # sirlib and sirwatch
    version = hashlib.sha256(b"".join(file.read_bytes() for file in sorted(code))).digest()
    kept = paths.raw_data().parent / "cache" / f"forecast-trials-{pairs}-{every}-{samples}.pickle"
    if not (kept.exists() and kept.read_bytes().endswith(version)):
        paths.prepared(kept).write_bytes(pickle.dumps(_gather(pairs, every, samples)) + version)
    return pickle.loads(kept.read_bytes())


def _gather(pairs: int, every: int, samples: int) -> list[Trial]:
    rounds = []
    for name, hub in HUBS.items():
        known = _load(hub)[3].index.to_frame()[["origin", "location"]].drop_duplicates()
        shuffled = known.reset_index(drop=True).sample(frac=1, random_state=0)
        turn = shuffled.groupby("origin").cumcount().sort_values(kind="stable")
        chosen = shuffled.loc[turn.index[:pairs]].groupby("origin")["location"].apply(list)
        rounds += [(name, *each, samples) for each in chosen.items()]
    series = [(name, k, every, samples) for name in LONG for k in range(len(LONG[name][3]))]
    parts = repeat(_trials_of_series, series) + repeat(_trials_of_round, rounds)
    return [trial for part in parts for trial in part]


@cache
def _load(hub: Hub) -> tuple[dict[str, pd.Series], pd.Series, pd.Series, pd.DataFrame]:
    rows = hub.read("series.csv.gz", "date", "as_of").set_index("location")
    vintages = {
        str(name): as_vintages(own.reset_index(drop=True)) for name, own in rows.groupby("location")
    }
    populations = hub.read("populations.csv").set_index("location")["population"]
    truth = hub.read("truth.csv", "date").set_index(["location", "date"])["value"]
    ensemble = hub.read("scores.csv.gz", "origin").query("model == 'ensemble'")
    ensemble = ensemble.set_index(["origin", "location", "horizon"])[["log_wis", "wis"]]
    return vintages, populations, truth, ensemble.sort_index()


def _trials_of_round(
    name: str, origin: pd.Timestamp, locations: list[str], samples: int
) -> list[Trial]:
    """The steps of `sirlib forecast`."""
    hub, trials = HUBS[name], []
    vintages, populations, truth, ensemble = _load(hub)
    known = {location: weekly.as_it_stood(each, origin) for location, each in vintages.items()}
    options: dict[str, Any] = {"kind": "new", "disease": hub.disease, "season": hub.season}
    outlooks = find_outlooks(known, options, pool=True)
    for location in locations:
        own = options | {"population": populations[location], "samples": samples}
        theirs = ensemble.loc[origin, location].reindex(range(1, WEEKS + 1)).to_numpy()
        observed = truth[location].reindex(_ends(origin)).mask(np.isnan(theirs[:, 0]))
        past = weekly.observed_weeks(weekly.latest(known[location]), "new", origin)
        fit, alone = _fitted(known[location], own, outlooks[location])
        outcome = observed.to_numpy(), _change(past), truth[location].mean()
        trials.append(Trial(name, location, origin, fit, alone, *outcome, theirs))
    return trials


def _trials_of_series(name: str, number: int, every: int, samples: int) -> list[Trial]:
    file, population, first, columns = LONG[name]
    column, kind = list(columns.items())[number]
    seasonal, trials = column == "ILITOTAL", []
    cases = sirwatch.read(source(file), column, start="2002-10-01" if seasonal else "2020-03-10")
    cases = cases.dropna()
    weeks = weekly.observed_weeks(cases, kind, pd.date_range(first, cases.index[-1], freq="7D")[-1])
    origins = weeks[first:].index[number:-WEEKS][:: every // 7]  # each column on other dates
    for k, origin in enumerate(origins):
        observed = weeks.reindex(_ends(origin)).to_numpy()
        if np.isnan(observed).all() or (seasonal and 5 <= origin.month <= 9):
            continue
        disease = "flu" if seasonal else [None, "covid-2020"][k % 2]  # users do both
        options = {"kind": kind, "population": population, "disease": disease, "season": seasonal}
        fit, alone = _fitted(cases[:origin], options | {"samples": samples})
        outcome = observed, _change(weeks[:origin]), weeks[first:].mean()
        trials.append(Trial(name, column, origin, fit, alone, *outcome))
    return trials


def _fitted(cases: pd.Series, options: dict[str, Any], pooled: Outlook | None = None) -> Any:
    alone = find_outlooks({"": cases}, options, pool=False)[""]
    first = weekly.first_fitted_day(cases, weekly.FITTED_WEEKS, options)
    return weekly.fit_from(first, cases, options | {"outlook": pooled or alone}), alone


def _ends(origin: pd.Timestamp) -> pd.DatetimeIndex:
    return pd.date_range(origin + weekly.WEEK, periods=WEEKS, freq=weekly.WEEK)


def _change(weeks: pd.Series) -> float:
    return float((weeks.iloc[-1] + 1) / (weeks.iloc[-3] + 1))


def pinball(errors: np.ndarray) -> np.ndarray:
    """The weighted interval score, from the errors of the hubs' quantiles on the last axis."""
    return 2 * np.mean(((errors > 0) - HUB_LEVELS) * errors, axis=-1)


def scored(trial: Trial, policy: Policy, paths: int) -> pd.DataFrame:
    """The scores of real forecasts, from whole-number quantiles, as the hubs' own were made."""
    parts, observed = [], trial.observed[:, None]
    outlooks = {FULL: trial.fit.outlook} | ({ALONE: trial.alone} if trial.source in HUBS else {})
    for model, outlook in outlooks.items():
        draws, _ = trial.draws(Expected(outlook or trial.alone, policy), paths)
        quantiles = np.quantile(draws, HUB_LEVELS, axis=1).round().T
        errors = np.log1p(quantiles) - np.log1p(observed)
        columns = {"log_wis": pinball(errors), "wis": pinball(quantiles - observed)}
        columns["bias"] = errors[:, len(HUB_LEVELS) // 2]
        for width, (low, high) in {50: (6, 16), 90: (2, 20)}.items():
            columns[f"cover{width}"] = (errors[:, low] <= 0) & (errors[:, high] >= 0)
        parts.append(pd.DataFrame(columns).assign(model=model, horizon=range(1, WEEKS + 1)))
        parts[-1][["ensemble_log_wis", "ensemble_wis"]] = trial.ensemble
    phase = PHASES[(trial.change <= 1.3) + (trial.change < 1 / 1.3)]
    keys = {"source": trial.source, "location": trial.location, "origin": trial.origin}
    table = pd.concat(parts).assign(**keys, phase=None if np.isnan(trial.change) else phase)
    return table.dropna(subset="log_wis")


def against_the_ensemble(scores: pd.DataFrame) -> pd.Series:
    """One model's score on one hub. Its 90% interval comes from resampling whole origins."""
    totals = scores.groupby("origin")[["log_wis", "ensemble_log_wis"]].sum().to_numpy()
    again = totals[np.random.default_rng(0).integers(len(totals), size=(4000, len(totals)))]
    low, high = np.quantile(np.divide(*again.sum(axis=1).T), [0.05, 0.95])
    ratios = {"over ensemble": np.divide(*totals.sum(axis=0)), "low": low, "high": high}
    ratios["natural scale"] = scores["wis"].sum() / scores["ensemble_wis"].sum()
    return pd.Series(ratios | scores[["cover50", "cover90"]].mean().to_dict())


def by_phase(scores: pd.DataFrame) -> pd.DataFrame:
    """Coverage and bias at one week and at four, by source and phase, and for all sources."""
    scores = pd.concat([scores, scores.assign(source="all")])
    keys = {"source": scores["source"].unique(), "phase": PHASES}
    columns = {}
    for week in (1, WEEKS):
        groups = scores[scores["horizon"] == week].groupby(list(keys))
        columns[f"cover90, week {week}"] = groups["cover90"].mean()
    columns |= {f"bias, week {WEEKS}": groups["bias"].median(), "forecasts": groups.size()}
    order = pd.MultiIndex.from_product(list(keys.values()), names=list(keys))
    return pd.DataFrame(columns).reindex(order).dropna(how="all")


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
