"""Each origin's counts as they stood, the final counts, and the scores of what was submitted."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hubtables.clone import Clone, WrongClone
from hubtables.hubs import Hub

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99]).round(3)
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)
_AGREEING = 0.9  # the share of locations whose baseline must start from the vintage
_KEYS = ["origin", "location", "horizon"]


def rebuild(hub: Hub, clone: Clone, report: Callable[[str], None]) -> dict[str, pd.DataFrame]:
    """The hub's tables, by their file names. `report` is told of each origin."""
    changes, anomalies = clone.changes(hub.commit, hub.counts), _anomalies(hub, clone)
    truth = _truth(hub, clone).drop(anomalies, errors="ignore")
    files = {
        folder: clone.paths(hub.commit, f"{hub.submissions}/{folder}") for folder in hub.models
    }
    vintages, commits, scores = {}, [], []
    for origin in (day for ends in hub.origins for day in pd.date_range(*ends, freq="W-SAT")):
        forecasts = _forecasts(hub, clone, files, origin)
        for time, commit in _candidates(hub, changes, origin):
            counts = _counts(hub, clone, commit)
            counts = counts[counts.index.get_level_values("date") <= origin]
            if kept := _seen_by_the_baseline(forecasts, _weekly(hub, counts), origin):
                kept = [name for name in kept if (name, origin) not in anomalies]
                scores.append(_scores(forecasts.query("location in @kept"), truth, origin))
                vintages[origin] = counts
                commits.append((origin.date(), commit, time))
                report(f"{origin:%Y-%m-%d}: {len(kept)} locations, as of {commit[:8]}")
                break
        else:
            report(f"{origin:%Y-%m-%d}: left out, as no vintage agrees with a baseline's forecast")
    if not scores:
        raise WrongClone(f"{clone.folder} has no round whose counts agree with its baseline.")
    scored = pd.concat(scores).sort_values([*_KEYS, "model"])
    places = clone.table(hub.commit, hub.locations).sort_values("location")
    tables = {
        "series.csv.gz": _revisions(vintages),
        "truth.csv": truth.astype(int).reset_index(),
        "scores.csv.gz": scored,
        "populations.csv": places[["location", "location_name", "population"]].convert_dtypes(),
    }
    tables = {
        name: rows[rows["location"].isin(scored["location"])] for name, rows in tables.items()
    }
    used = pd.DataFrame(commits, columns=["origin", "commit", "committed_utc"])
    return tables | {"vintages.csv": used}


def _counts(hub: Hub, clone: Clone, commit: str) -> pd.Series:
    """The file of target data at one commit, by location and date."""
    rows = clone.table(commit, hub.counts)
    if "date" not in rows:
        rows = rows.rename(columns={"target_end_date": "date"})
    if lacking := {"location", "date", "value"} - set(rows):
        raise WrongClone(f"At {commit}, {hub.counts} has no column {', '.join(sorted(lacking))}.")
    rows = rows[rows["location"] != hub.left_out].dropna(subset=["location", "value"])
    rows = rows.assign(date=pd.to_datetime(rows["date"]))
    rows = rows.drop_duplicates(["location", "date"], keep="last")
    return rows.set_index(["location", "date"])["value"].round().sort_index()


def _weekly(hub: Hub, counts: pd.Series) -> pd.Series:
    """The total of each whole week from Sunday to Saturday, by location and last day."""
    if not hub.daily:
        return counts
    dates = pd.DatetimeIndex(counts.index.get_level_values("date"))
    ends = (dates + pd.to_timedelta((5 - dates.day_of_week) % 7, "D")).rename("date")
    return (
        counts.groupby([counts.index.get_level_values("location"), ends]).sum(min_count=7).dropna()
    )


def _truth(hub: Hub, clone: Clone) -> pd.Series:
    parts = []
    for first, last, commit in hub.truth:
        weeks = _weekly(hub, _counts(hub, clone, commit))
        dates = weeks.index.get_level_values("date")
        # A correction can make a week's total negative, and then it has no score on a log scale.
        parts.append(weeks[(dates >= first) & (dates <= last) & (weeks >= 0)])
    return pd.concat(parts).sort_index()


def _anomalies(hub: Hub, clone: Clone) -> list[tuple[str, pd.Timestamp]]:
    if not hub.anomalies:
        return []
    rows = clone.table(*hub.anomalies).query("target_variable == 'inc case'")
    return list(zip(rows["location"], pd.to_datetime(rows["target_end_date"]), strict=True))


def _candidates(
    hub: Hub, changes: pd.Series, origin: pd.Timestamp
) -> Iterator[tuple[pd.Timestamp, str]]:
    """The last commit before the deadline, and for weeks of a late release the first after it."""
    place = changes.index.searchsorted(origin + pd.Timedelta(hours=hub.deadline), side="right")
    yield from changes.iloc[max(place - 1, 0) : place + hub.late_releases].items()


def _forecasts(
    hub: Hub, clone: Clone, files: dict[str, list[str]], origin: pd.Timestamp
) -> pd.DataFrame:
    """A row for each model, location and horizon that has all 23 quantiles, a column for each."""
    first, last = (f"{origin + days * _DAY:%Y-%m-%d}" for days in hub.dated)
    found = []
    for folder, model in hub.models.items():
        dated = [path for path in files[folder] if first <= path.split("/")[-1][:10] <= last]
        if not dated:
            continue
        rows = clone.table(hub.commit, max(dated))
        rows = rows.rename(columns={"type": "output_type", "quantile": "output_type_id"})
        wanted = rows["target"].str.fullmatch(hub.target) & (rows["output_type"] == "quantile")
        if "scenario_id" in rows:
            wanted &= rows["scenario_id"].fillna("forecast") == "forecast"
        rows = rows[wanted & (rows["location"] != hub.left_out)]
        weeks = (pd.to_datetime(rows["target_end_date"]) - origin) / _WEEK
        level = pd.to_numeric(rows["output_type_id"]).astype(float).round(3)
        rows = rows[["location", "value"]].assign(model=model, horizon=weeks, level=level)
        found.append(rows[weeks.isin([1, 2, 3, 4])].astype({"horizon": int, "value": float}))
    keys = ["model", "location", "horizon"]
    rows = pd.concat(found) if found else pd.DataFrame(columns=[*keys, "level", "value"])
    wide = rows.groupby([*keys, "level"])["value"].last().unstack()
    return wide.reindex(columns=LEVELS).dropna()


def _seen_by_the_baseline(
    forecasts: pd.DataFrame, weeks: pd.Series, origin: pd.Timestamp
) -> list[str]:
    """The locations whose flat baseline repeats this vintage's last week, or none if too few do.

    That shows the vintage to be the one that the teams had.
    """
    medians = forecasts.query("model == 'baseline' and horizon == 1")[0.5]
    agreeing = []
    for (_, location, _), median in medians.items():
        last = weeks.get((location, origin), np.nan)
        if abs(median - last) <= max(1, 0.01 * last):
            agreeing.append(location)
    return agreeing if len(agreeing) >= _AGREEING * len(medians) else []


def _scores(forecasts: pd.DataFrame, truth: pd.Series, origin: pd.Timestamp) -> pd.DataFrame:
    """The scores of the targets that have a truth, a baseline and an ensemble."""
    rows = forecasts.index.to_frame(index=False).assign(origin=origin)
    ends = pd.MultiIndex.from_arrays([rows["location"], origin + rows["horizon"] * _WEEK])
    observed, quantiles = truth.reindex(ends).to_numpy(float), forecasts.to_numpy(float)

    def wis(errors: np.ndarray) -> np.ndarray:
        return 2 * np.mean(((errors > 0) - LEVELS) * errors, axis=1)

    def covers(low: float, high: float) -> np.ndarray:
        inside = (forecasts[low] <= observed) & (observed <= forecasts[high])
        return inside.to_numpy(int)

    rows = rows[[*_KEYS, "model"]].assign(
        median=forecasts[0.5].to_numpy(float).round(1),
        wis=wis(quantiles - observed[:, None]).round(3),
        log_wis=wis(np.log1p(quantiles.clip(0)) - np.log1p(observed[:, None])).round(4),
        cover50=covers(0.25, 0.75),
        cover90=covers(0.05, 0.95),
    )
    own = rows["model"].isin(["baseline", "ensemble"])
    both = own.groupby([rows["location"], rows["horizon"]]).transform("sum") == 2
    return rows[both & np.isfinite(observed)]


def _revisions(vintages: dict[pd.Timestamp, pd.Series]) -> pd.DataFrame:
    """A row when a count first appears or changes. A count that is withdrawn gets a blank."""
    wide = pd.concat(vintages, axis=1, names=["as_of"], sort=True)
    before = wide.shift(axis=1)
    changed = (wide != before) & (wide.notna() | before.notna())
    values = wide.stack(future_stack=True)[changed.stack(future_stack=True)]
    return values.astype("Int64").rename("value").reset_index()
