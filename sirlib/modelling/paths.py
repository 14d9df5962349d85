"""Monte Carlo paths as a `Forecast`, and their summaries."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError, choices
from sirlib.modelling.clock import DAYS, Clock, label

QUANTILES = (0.05, 0.5, 0.95)
_MOST_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Forecast:
    """Monte Carlo paths for each variable and stream: frames with a column for each path.

    Variables start on `origin`, the last day of data. Streams hold the reports due after it, with
    their noise, and `spans` holds the number of days that each of those covers. `expected` holds
    the streams without noise, from the day of the last analysis on. `parameters` has a row for
    each path. In simulations and counterfactuals, the origin is the day before the first.
    """

    origin: Any
    paths: dict[str, pd.DataFrame]
    spans: dict[str, np.ndarray] = field(default_factory=dict)
    expected: dict[str, pd.DataFrame] = field(default_factory=dict)
    clock: Clock = DAYS
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.paths:
            raise KeyError(f"The forecast has no {name!r}. {choices(name, self.paths)}")
        return self.paths[name]

    def summary(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """A row for each day after the origin and each variable: mean, sd and quantiles.

        A row covers `days` days, from `first_day` to its own date.
        """
        parts = []
        for name in self.paths:
            future = self._future(name)
            part = table_of(
                name, future.index, statistics_of(future.to_numpy(), quantiles), quantiles
            )
            parts.append(part.assign(**covered(future.index, self.spans.get(name, 1), self.clock)))
        return pd.concat(parts, ignore_index=True)

    def chance(self, name: str, *, above: float) -> pd.Series:
        """By date, the chance that a report (or a variable) has been above a value by then."""
        if not isinstance(above, Real) or np.isnan(above):
            raise InputError(f"A threshold must be a number, not {above!r}.")
        return (self._future(name).cummax() > above).mean(axis=1).rename("chance")

    def peak(self, name: str) -> pd.DataFrame:
        """Each path's highest `value` and its `date`. One on the last date may yet go higher."""
        future = self._future(name)
        if future.empty:
            raise InputError(f"No report of {name} is due in this forecast. Raise `days=`.")
        return pd.DataFrame({"date": future.idxmax(), "value": future.max()}).rename_axis("path")

    def _future(self, name: str) -> pd.DataFrame:
        return self[name][self[name].index > self.origin]

    def _overview(self) -> tuple[str, pd.DataFrame]:
        """A sentence, and the last row of each stream and variable."""
        names = sorted(self.paths, key=lambda name: name not in self.spans)  # streams first
        names = [name for name in names if len(self._future(name))]
        if not names:
            return f"No report is due after {label(self.origin)}.", pd.DataFrame()
        rows = {name: self[name].tail(1) for name in names[:_MOST_SHOWN]}
        last = replace(self, paths=rows, spans={}).summary().set_index("variable")
        first = min(self._future(name).index[0] for name in rows)
        more = f" There are {len(names) - len(rows)} more variables." * (len(names) > len(rows))
        headline = (
            f"{self[names[0]].shape[1]:,} paths from {label(first)}, which end as below. "
            f"summary() has all the rows, and [{names[0]!r}] has the paths.{more}"
        )
        return headline, last.drop(columns=["first_day", "days"])

    def __repr__(self) -> str:
        headline, table = self._overview()
        return f"{headline}\n{table.to_string(float_format='{:.4g}'.format, index_names=False)}"

    def _repr_html_(self) -> str:
        headline, table = self._overview()
        return f"<p>{html.escape(headline)}</p>{table.to_html(float_format='{:.4g}'.format)}"


def covered(index: pd.Index, ticks: np.ndarray | int, clock: Clock) -> dict[str, Any]:
    """The columns that say which days are covered by the rows that end on these dates."""
    first = clock.index(clock.ticks(index) - ticks + 1, like=index)
    return {"first_day": first, "days": ticks * clock.interval}


def statistics_of(values: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
    """The mean, sd and quantiles of values (day, draw), as (day, statistic)."""
    for level in quantiles:
        if not 0 < level < 1:
            raise InputError(f"A quantile must be between 0 and 1, such as 0.95, not {level}.")
    count = values.shape[1]
    places = np.clip(np.array(quantiles) * count - 0.5, 0, count - 1)
    ranks = np.r_[np.floor(places), np.ceil(places)].astype(int)
    below, above = np.hsplit(np.sort(values)[:, ranks], 2)  # far quicker than np.quantile
    mean = values.mean(axis=1)
    centred = values - mean[:, None]
    sd = np.sqrt(np.einsum("ij,ij->i", centred, centred) / count)
    return np.column_stack([mean, sd, below + (above - below) * (places % 1)])


def table_of(
    name: str, index: pd.Index, statistics: np.ndarray, quantiles: Sequence[float]
) -> pd.DataFrame:
    labels = ["mean", "sd", *(f"q{round(100 * level, 6):02g}" for level in quantiles)]
    columns = dict(zip(labels, statistics.T, strict=True))
    return pd.DataFrame({index.name: index, "variable": name, **columns})
