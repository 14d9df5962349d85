"""Fits the constants of the forecast policy, on a quick stand-in for the forecasts of many fits.

A forecast's model follows the growth rates that the policy draws. So its reports are those of a
run with level infections, times the growth up to then. Only that growth depends on the policy.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import resources
from itertools import islice, repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from sirwatch.forecasting.futures import Expected, slowness_of
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.policy import Policy
from sirwatch.forecasting.scores import HUB_LEVELS
from sirwatch.forecasting.seasons import YEAR, Season
from trials.forecasting import HUBS, WEEKS, Trial, pinball

#: Round numbers from which every search starts.
START = Policy(0.2, 0.15, 0.02, 1.0, 0.015, 0.7, 0.5, 1.0, 1.5, 1.0, 0.5, 1.0)
#: The value at which each constant does nothing.
OFF = Policy(*[1e-9] * len(START))._replace(seasonal_noise=1, growth_sd=1e9, regional_sd=1e9)
_NATURAL = 0.4  # the weight of the natural scale, beside 1 for the log scale
_SINGLE = 0.5  # the weight of a source of single series, beside 1 for a hub
_DAYS = 7 * WEEKS + 7
_ROUNDS, _PROBE, _LONGEST_STEP = 5, 0.1, 0.4


@dataclass(frozen=True)
class _Constant(Expected):
    """Infections that grow at one rate in every path."""

    rate: float = 0

    def weights(self, start: Any) -> None:
        return None

    def growth_rates(self, today: Any, rng: Any) -> Iterator[np.ndarray]:
        return repeat(np.array(self.rate))


class StandIn(NamedTuple):
    """What the search needs of some trials, each of which has a row in every array.

    Attributes:
        level: The reports (week, path) if infections stay level.
        days: For how many days infections have grown, as far as each week's report can tell.
    """

    outlook: Outlook
    level: np.ndarray
    growth: np.ndarray
    days: np.ndarray
    observed: np.ndarray
    size: np.ndarray
    slowness: Any = 1

    @classmethod
    def of(cls, trial: Trial, paths: int) -> "StandIn":
        """From two runs of the fitted model."""
        outlook = (trial.fit.outlook or trial.alone)._replace(steadiness=0)
        level, growth = trial.draws(_Constant(outlook, START), paths)
        # The middle of each week. A day's infections come from the step before it.
        days = 7.0 * np.arange(WEEKS) + 3 + (trial.origin - trial.fit.grid.index[-1]).days
        if not trial.fit.model.observed["cases"].summed:
            grown, _ = trial.draws(_Constant(outlook, START, rate=0.02), paths)
            days = np.log(np.median(grown + 1, axis=1) / np.median(level + 1, axis=1)) / 0.02
        size, slowness = np.array([[trial.size], [slowness_of(trial.fit.fixed)]])
        return cls(outlook, level, growth, days, trial.observed, size, slowness)

    @classmethod
    def stacked(cls, each: list["StandIn"]) -> "StandIn":
        """Trials that all have a season, or that all have none."""
        outlooks, *arrays = zip(*each, strict=True)
        columns: dict[str, Any] = {
            name: np.array([getattr(outlook, name) for outlook in outlooks])[..., None]
            for name in {*Outlook._fields} - {"season"}
        }
        if outlooks[0].season:
            seasons = np.array([outlook.season or np.zeros((2, YEAR)) for outlook in outlooks])
            columns["season"] = Season(*seasons.transpose(1, 2, 0)[..., None])
        return cls(Outlook(**columns), *map(np.array, arrays))

    def score(self, policy: Policy) -> float:
        """The mean weighted interval score on the log scale."""
        return float(
            np.nanmean(pinball(self.quantiles(policy) - np.log1p(self.observed)[..., None]))
        )

    def quantiles(self, policy: Policy) -> np.ndarray:
        """The hubs' quantiles of log(1 + report), as (trial, week, level)."""
        rng = np.random.default_rng(0)
        rates = policy.growth_rates(self.outlook, self.growth, rng, self.slowness)
        days = min(int(self.days.max()) + 1, _DAYS)
        felt = np.clip(self.days[..., None] - np.arange(days), 0, 1)
        logs = np.log(self.level + 0.5) + felt @ np.stack(list(islice(rates, days)), axis=1)
        order = logs.argsort(axis=-1)
        weights = np.take_along_axis(policy.weights(self.outlook, self.growth)[:, None], order, -1)
        levels = (weights.cumsum(axis=-1) - weights / 2) / weights.sum(axis=-1, keepdims=True)
        # One interpolation serves all the rows, each of which has its own unit interval.
        rows = np.arange(logs[..., 0].size).reshape(*logs.shape[:2], 1)
        wanted = np.clip(HUB_LEVELS, levels[..., :1], levels[..., -1:]) + rows
        ordered = np.take_along_axis(logs, order, -1)
        return np.logaddexp(np.interp(wanted, (levels + rows).ravel(), ordered.ravel()), -np.log(2))


def by_source(trials: list[Trial], each: list[StandIn]) -> dict[str, StandIn]:
    """The trials' stand-ins, stacked for each source."""
    groups: dict[str, list[StandIn]] = {}
    for trial, own in zip(trials, each, strict=True):
        groups.setdefault(trial.source, []).append(own)
    return {name: StandIn.stacked(group) for name, group in groups.items()}


def tune(sources: dict[str, StandIn]) -> Policy:
    """The policy with the best score on both scales, summed over the sources.

    Each round takes the quantiles to be linear in the constants' logarithms, and finds the best
    step under that assumption.
    """
    observed = np.concatenate([each.observed for each in sources.values()])
    size = np.concatenate([each.size for each in sources.values()])
    names = np.repeat(list(sources), [len(each.size) for each in sources.values()])
    known = np.isfinite(observed)
    names, size = (np.broadcast_to(each, known.shape)[known] for each in (names[:, None], size))
    observed = observed[known][:, None]

    def quantiles(logs: np.ndarray) -> np.ndarray:
        policy = Policy(*np.exp(logs))
        return np.concatenate([each.quantiles(policy) for each in sources.values()])[known]

    def scores(at: np.ndarray) -> np.ndarray:
        natural = pinball(np.expm1(at) - observed) / size
        return np.array([pinball(at - np.log1p(observed)), natural])

    logs = np.log(START)
    now = quantiles(logs)
    weights = scores(now)
    for name in sources:  # each counts as a share of its score at the start
        own = names == name
        importance = (1 if name in HUBS else _SINGLE) * np.array([1, _NATURAL])
        weights[:, own] = (importance / weights[:, own].sum(axis=1))[:, None]

    def predicted(step: np.ndarray) -> tuple[float, np.ndarray]:
        at = now + slopes @ step
        pulls = weights[0][:, None] + (weights[1] / size)[:, None] * np.exp(at)
        pulls *= ((at > np.log1p(observed)) - HUB_LEVELS) * 2 / len(HUB_LEVELS)
        return np.sum(weights * scores(at)), np.tensordot(pulls, slopes, 2)

    for reach in _LONGEST_STEP * 0.7 ** np.arange(_ROUNDS):
        probes = [quantiles(logs + probe) - now for probe in _PROBE * np.eye(len(logs))]
        slopes = np.stack(probes, axis=-1) / _PROBE
        bounds = [(-reach, reach)] * len(logs)
        logs = logs + optimize.minimize(predicted, 0 * logs, jac=True, bounds=bounds, tol=1e-5).x
        now = quantiles(logs)
    return Policy(*(float(f"{value:.3g}") for value in np.exp(logs)))


def losses_without(sources: dict[str, StandIn], policies: dict[str, Policy]) -> dict[str, float]:
    """The mean percentage by which each constant's absence raises the sources' log scores."""

    def scores(**changes: float) -> np.ndarray:
        return np.array(
            [own.score(policies[key]._replace(**changes)) for key, own in sources.items()]
        )

    whole = scores()
    return {
        name: 100 * np.mean(scores(**{name: off}) / whole - 1)
        for name, off in OFF._asdict().items()
    }


def left_out_policies() -> dict[str, Policy]:
    """For each source, the policy that was tuned without it."""
    record = json.loads((resources.files("sirwatch") / "tuned.json").read_text())
    return {name: Policy(**constants) for name, constants in record["left_out"].items()}


def examples(policy: Policy) -> dict[str, list[float]]:
    """The 5%, 50% and 95% of four weeks' log growth in some set cases, for the tests to repeat."""
    plain = Outlook(excess=1, headroom=2, volatility=0.05, steadiness=0, days=700)
    cases = {
        "high and rising": plain,
        "low": plain._replace(excess=-4),
        "in season": plain._replace(season=Season(np.zeros(YEAR), np.full(YEAR, 0.05))),
        "ahead of the others": plain._replace(
            pooling=0.9, common_growth=-0.05, autocorrelation=0.1
        ),
    }
    growth, days = np.linspace(0, 0.1, 500)[None], np.array([[7.0 * WEEKS]])
    rest = np.full((1, 1, 500), 1e6), growth, days, days, days
    logs = {name: StandIn(case, *rest).quantiles(policy)[0, 0] for name, case in cases.items()}
    return {name: (each[2::9] - np.log(1e6)).round(4).tolist() for name, each in logs.items()}
