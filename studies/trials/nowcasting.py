"""Nowcasts of Germany's admissions on past days, scored as the German nowcast hub scored them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from paper.download import source

from sirwatch.fitting.records import prepare
from sirwatch.fitting.settings import Settings
from sirwatch.late.nowcast import draw_final

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
OPTIONS: dict[str, Any] = {
    "kind": "new",
    "population": 83e6,
    "report_date": "report_date",
    "holidays": "DE",
}


def triangle(kept: float = 1.0, seed: int = 0) -> pd.DataFrame:
    """The increments, with each admission kept by chance, as in a smaller population."""
    path = source("germany_admissions_triangle.csv")
    rows = pd.read_csv(path, parse_dates=["reference_date", "report_date"])
    return rows.assign(count=np.random.default_rng(seed).binomial(rows["count"], kept))


def nowcast(rows: pd.DataFrame, day: pd.Timestamp, paths: int) -> pd.DataFrame:
    """What `fit.nowcast()` gives on a day, without the fit, which has no part in it."""
    table = prepare(rows[rows["report_date"] <= day], Settings(**OPTIONS)).table
    return pd.DataFrame(draw_final(table, True, paths, np.random.default_rng(0)), table.index)


def scores(rows: pd.DataFrame, days: pd.DatetimeIndex, paths: int) -> pd.DataFrame:
    """A row for each day and each 7-day sum that ends 0 to 28 days before it."""
    final, parts = rows.groupby("reference_date")["count"].sum().rolling(7).sum(), []
    for day in days:
        so_far = rows[rows["report_date"] <= day].groupby("reference_date")["count"].sum()
        ends = pd.date_range(end=day, periods=29)
        drawn = nowcast(rows, day, paths).reindex(pd.date_range(end=day, periods=35), fill_value=0)
        quantiles = np.quantile(sliding_window_view(drawn, 7, axis=0).sum(axis=2), LEVELS, axis=1)
        errors = quantiles - final[ends].to_numpy()
        part = {
            "day": day,
            "lag": (day - ends).days,
            "final": final[ends].to_numpy(),
            "so far": so_far.rolling(7).sum()[ends].to_numpy(),
            "low": quantiles[0],
            "median": quantiles[3],
            "high": quantiles[-1],
            "WIS": 2 * (((errors > 0) - LEVELS[:, None]) * errors).mean(axis=0),
            "50% cover": (errors[2] <= 0) & (errors[4] >= 0),
            "95% cover": (errors[0] <= 0) & (errors[-1] >= 0),
        }
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def summary(scored: pd.DataFrame) -> pd.Series:
    """The mean scores. The WIS of the counts as they stand is their absolute error."""
    means = scored[["WIS", "50% cover", "95% cover"]].mean()
    means["relative WIS"] = means["WIS"] / (scored["final"] - scored["so far"]).abs().mean()
    means["admissions a day"] = scored["final"].mean() / 7
    return means[["admissions a day", "WIS", "relative WIS", "50% cover", "95% cover"]]
