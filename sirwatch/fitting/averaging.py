"""A fit whose states, paths and forecasts average over the readings of its reports."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirlib import Fit, Forecast
from sirwatch.fitting import effects
from sirwatch.fitting.volatility import log_likelihoods
from sirwatch.record import Reading, Record

_LEVELS = tuple((np.arange(200) + 0.5) / 200)  # the quantiles that stand for a distribution
_MOST_PARTS = 4
_PART_SAMPLES = 32  # for a reading other than the likeliest


class _Part(NamedTuple):
    """The fit under one reading of each stream, and the chance that all of those hold."""

    chance: float
    readings: dict[str, Reading]
    fit: Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AveragedFit(Fit):
    """Its samples and covariates are those of the likeliest reading, which `at="map"` keeps to.

    Attributes:
        records: Each stream's reports, with what is known and what is inferred about them.
    """

    records: dict[str, Record] = field(default_factory=dict)

    def states(
        self,
        estimate: str = "smoothed",
        *,
        at: Any = "posterior",
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    ) -> pd.DataFrame:
        """As `Fit.states`."""
        is_valid = all(0 < level < 1 for level in quantiles)
        if at != "posterior" or len(self._parts) < 2 or not is_valid:
            return Fit.states(self, estimate, at=at, quantiles=quantiles)
        tables = [part.fit.states(estimate, quantiles=_LEVELS) for part in self._parts]
        return _mixed_table(tables, [part.chance for part in self._parts], quantiles)

    def paths(
        self, count: int = 100, *, at: Any = "posterior", seed: int = 0
    ) -> dict[str, pd.DataFrame]:
        """As `Fit.paths`."""
        shared = enumerate(self._shared_out(count, at))
        return _mixed_paths(
            [part.fit.paths(own, at=at, seed=seed + k) for k, (part, own) in shared]
        )

    def counterfactual(
        self, *, paths: int = 1000, at: Any = "posterior", seed: int = 0, **changes: Any
    ) -> Forecast:
        """As `Fit.counterfactual`."""
        shared = enumerate(self._shared_out(paths, at))
        return _mixed_forecast(
            [
                part.fit.counterfactual(paths=own, at=at, seed=seed + k, **changes)
                for k, (part, own) in shared
            ]
        )

    def re_today(self, stream: str, reading: int) -> list[float] | None:
        """The last day's Re (5%, median, 95%) under one of a stream's readings, if there is one."""
        wanted = self.records[stream].readings[reading]
        fit = next((part.fit for part in self._parts if part.readings[stream] is wanted), None)
        if fit is None or "Re" not in self.model.variables:
            return None
        table = fit.states("filtered")
        return table.loc[table["variable"] == "Re", ["q05", "q50", "q95"]].iloc[-1].tolist()

    def _averaged_forecast(
        self,
        future: Callable[[int], Any],
        days: int,
        *,
        paths: int = 2000,
        seed: int = 0,
        **options: Any,
    ) -> Forecast:
        """`future` gives what paths assume, given the number of the main stream's reading."""
        found, (main, record) = [], next(iter(self.records.items()))
        numbers = {id(each): k for k, each in enumerate(record.readings)}
        for k, (part, own) in enumerate(self._shared_out(paths, options.get("at", "posterior"))):
            assumed = future(numbers.get(id(part.readings.get(main)), 0))
            found.append(
                part.fit.forecast(days, paths=own, seed=seed + k, future=assumed, **options)
            )
        return _mixed_forecast(found)

    @property
    def _is_explained(self) -> bool:
        """False for a fit that an earlier release saved."""
        return any(record.readings for record in self.records.values())

    @cached_property
    def _parts(self) -> list[_Part]:
        """The likeliest combinations. One stream's mishaps are independent of another's."""
        plain = Fit(**{name: getattr(self, name) for name in Fit.__dataclass_fields__})
        if not self._is_explained:
            return [_Part(1, {}, plain)]
        ways = itertools.product(*(record.readings for record in self.records.values()))
        few = plain.samples.iloc[:: max(len(plain.samples) // _PART_SAMPLES, 1)]
        parts: list[_Part] = []
        for way in sorted(ways, key=_chance_of, reverse=True)[:_MOST_PARTS]:
            readings, fit = dict(zip(self.records, way, strict=True)), plain
            if parts:
                records = {
                    name: replace(self.records[name], readings=[readings[name]])
                    for name in readings
                }
                covariates = plain.covariates | effects.covariates(plain.model, records)
                fit = replace(plain, covariates=covariates, samples=few)
                fit = replace(fit, samples=few[np.isfinite(log_likelihoods(fit))])
            if len(fit.samples):
                parts.append(_Part(_chance_of(way), readings, fit))
        total = sum(part.chance for part in parts)
        return [part._replace(chance=part.chance / total) for part in parts]

    def _shared_out(self, count: Any, at: Any) -> list[tuple[_Part, int]]:
        """The parts that get any of so many paths, and how many each gets."""
        if at != "posterior" or not (isinstance(count, Integral) and int(count) > 0):
            return [(self._parts[0], count)]
        totals = np.round(int(count) * np.cumsum([part.chance for part in self._parts]))
        counts = np.diff(totals, prepend=0).astype(int).tolist()
        return [(part, own) for part, own in zip(self._parts, counts, strict=True) if own]


def _chance_of(readings: Sequence[Reading]) -> float:
    return math.prod(each.chance for each in readings)


def _mixed_table(
    tables: Sequence[pd.DataFrame], chances: Sequence[float], levels: Sequence[float]
) -> pd.DataFrame:
    """Tables of states that have the quantiles `_LEVELS`, as one that has these `levels`."""
    means, sds = (np.array([each[name] for each in tables]) for name in ("mean", "sd"))
    mean = np.dot(chances, means)
    sd = np.sqrt(np.dot(chances, sds**2 + (means - mean) ** 2))
    points = np.hstack([each.iloc[:, -len(_LEVELS) :] for each in tables])
    order = np.argsort(points, axis=1)
    weights = np.repeat(chances, len(_LEVELS))[order] / len(_LEVELS)
    rows = zip(
        weights.cumsum(axis=1) - weights / 2, np.take_along_axis(points, order, 1), strict=True
    )
    quantiles = np.array([np.interp(levels, *row) for row in rows])
    columns = {f"q{round(100 * at, 6):02g}": quantiles[:, k] for k, at in enumerate(levels)}
    return tables[0].iloc[:, : -len(_LEVELS)].assign(mean=mean, sd=sd, **columns)


def _mixed_forecast(parts: Sequence[Forecast]) -> Forecast:
    return replace(
        parts[0],
        paths=_mixed_paths([each.paths for each in parts]),
        expected=_mixed_paths([each.expected for each in parts]),
        parameters=_mixed_paths([{"": each.parameters.T} for each in parts])[""].T,
    )


def _mixed_paths(parts: Sequence[Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Sets of paths as one. They are shuffled, so that any few are a fair sample."""
    if len(parts) == 1:
        return dict(parts[0])
    joined = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    order = np.random.default_rng(0).permutation(next(iter(joined.values())).shape[1])
    return {
        name: pd.DataFrame(each[:, order], parts[0][name].index) for name, each in joined.items()
    }
