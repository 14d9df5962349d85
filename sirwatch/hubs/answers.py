"""From one location's joint draws of the reports to every output type of a task."""

import zlib

import numpy as np
import pandas as pd

from sirwatch.hubs.tasks import DAY, END_COLUMNS, Task, allowed

# FluSight's categories, which no tasks.json defines. From each season's start and by horizon, a
# change per 100,000 people is stable below the first figure and large from the second. One of under
# 10 cases is always stable.
CHANGES = ("large_decrease", "decrease", "stable", "increase", "large_increase")
_LIMITS = {
    "2023-10-01": {0: (1.0, 2.0), 1: (1.0, 3.0), 2: (2.0, 4.0), 3: (2.5, 5.0)},
    "2024-10-01": {0: (0.3, 1.7), 1: (0.5, 3.0), 2: (0.7, 4.0), 3: (1.0, 5.0)},
}
_FEW_CASES = 10
# The mean logarithms of the downward and of the upward half of the revisions to a first report.
# They match the 5% and 95% quantiles of US influenza admissions in 2023 to 2025.
_REVISED_DOWN, _REVISED_UP = 0.03, 0.135


def limits_of_change(date: pd.Timestamp) -> dict[int, tuple[float, float]]:
    """The limits of the categories in a round, by horizon. Empty if its rule is not known."""
    begun = [start for start in _LIMITS if pd.Timestamp(start) <= date]
    return _LIMITS[max(begun)] if begun else {}


def can_write(task: Task, output_type: str) -> bool:
    if task.asks == "change":
        return output_type == "pmf"
    if task.asks == "peak week":
        return output_type in ("pmf", "cdf")
    ids = allowed(task.outputs[output_type].get("output_type_id"))
    if output_type == "cdf":
        return all(isinstance(each, int | float) for each in ids)
    return output_type in ("quantile", "sample", "mean", "median")


def periods_for(task: Task) -> pd.DatetimeIndex:
    """The last days of the periods whose reports answer a task."""
    if task.asks == "change":  # which is measured from the week before horizon 0
        return task.ends.insert(0, task.date - (task.lag + task.days) * DAY)
    return pd.DatetimeIndex(task.season) if task.season else task.ends


def answer(
    task: Task, location: str, draws: pd.DataFrame, people: float | None
) -> list[pd.DataFrame]:
    """A location's rows for each output type.

    Args:
        draws: The reports, with a row for each period's last day and a column for each path.
        people: The population if the draws are counts, and None if they are in the hub's units.
    """
    rng = np.random.default_rng(zlib.crc32(f"{task.name} {location}".encode()))
    values = draws.loc[periods_for(task)].to_numpy()
    if task.asks == "change":
        chances = _chances_of_change(values, task, people or np.nan)
        return [task.rows(location, "pmf", CHANGES, chances)]
    if task.asks == "peak week":
        return [_peak_week(task, location, name, values, rng) for name in task.outputs]
    if task.asks == "peak":
        values = values.max(axis=0, keepdims=True)
    if people and task.per:
        values = values * task.per / people
    is_whole = people is not None and task.counts
    return [_summary(task, location, name, values, is_whole, rng) for name in task.outputs]


def _summary(
    task: Task, location: str, name: str, values: np.ndarray, whole: bool, rng: np.random.Generator
) -> pd.DataFrame:
    spec = task.outputs[name]
    ids, limits = np.sort(allowed(spec.get("output_type_id"))), spec.get("value", {})
    if name == "cdf":
        return task.rows(location, name, ids, (values[..., None] <= ids).mean(axis=1))
    if name == "quantile":
        values = np.quantile(values, ids, axis=1).T
    elif name == "sample":
        ids = _sample_ids(task, location, spec["output_type_id_params"])
        count, paths = ids.shape[1], values.shape[1]
        values = values[:, rng.choice(paths, count, replace=count > paths)]
    else:
        ids, values = np.array(["NA"]), getattr(np, name)(values, axis=1, keepdims=True)
    values = values.clip(limits.get("minimum", 0), limits.get("maximum", task.whole))
    if limits.get("type") == "integer" or (whole and name != "mean"):
        return task.rows(location, name, ids, values.round().astype(np.int64))
    return task.rows(location, name, ids, np.char.mod("%.6g", values).astype(float))


def _sample_ids(task: Task, location: str, params: dict) -> np.ndarray:
    """Ids as (horizon, sample), shared by the rows that the hub wants joint and by no others.

    They follow from the hub's lists alone, so that separate runs can add to one file.
    """
    count = int(np.clip(100, params["min_samples_per_task"], params["max_samples_per_task"]))
    apart = params.get("compound_taskid_set") or ["location", *task.constants]
    unit = np.zeros((max(len(task.horizons), 1), 1), int)
    for name, value in {**task.constants, "location": location}.items():
        if name in apart and (listed := list(map(str, task.columns.get(name) or ()))):
            unit = unit * len(listed) + listed.index(value)
    if {"horizon", *END_COLUMNS} & {*apart}:
        unit = unit * len(unit) + np.arange(len(unit))[:, None]
    ids = (unit * task.place[1] + task.place[0]) * count + np.arange(1, count + 1)
    return ids if params["type"] == "integer" else ids.astype(str)


def _chances_of_change(counts: np.ndarray, task: Task, people: float) -> np.ndarray:
    """As (horizon, category), from draws of the week to compare with and then of each horizon."""
    change = counts[1:].round() - counts[0].round()
    limits = limits_of_change(task.date)
    stable, large = np.array([limits[horizon] for horizon in task.horizons]).T[..., None]
    rate = np.abs(change) * 1e5 / people
    size = (np.abs(change) >= _FEW_CASES) * ((rate >= stable).astype(int) + (rate >= large))
    return _as_chances((np.sign(change)[..., None] * size[..., None] == range(-2, 3)).sum(1) + 0.5)


def _peak_week(
    task: Task, location: str, name: str, values: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    weeks = periods_for(task)
    order = np.lexsort((rng.random(values.shape), values), axis=0)  # a tie goes to either week
    tally = np.bincount(order[-1], minlength=len(weeks)) + 0.5 * (weeks > task.origin)
    chances = _as_chances(tally[None])
    if name == "cdf":
        chances = chances.cumsum(axis=1).round(6)
    return task.rows(location, name, weeks.strftime("%Y-%m-%d"), chances)


def _as_chances(tallies: np.ndarray) -> np.ndarray:
    """Rows that add up to 1 as written. Half a draw keeps what is possible from a chance of 0."""
    totals = (tallies.cumsum(axis=1) / tallies.sum(axis=1, keepdims=True)).round(6)
    return np.diff(totals, prepend=0).round(6)


def with_usual_revisions(draws: pd.DataFrame, origin: pd.Timestamp, least: float) -> pd.DataFrame:
    """Spreads the reported periods that are drawn as one number. A week's age halves the spread.

    A report of zero is revised by as much as one of `least`, the smallest other that there can be.
    """
    values, paths = draws.to_numpy(), draws.shape[1]
    ranks = np.random.default_rng(0).permutation(paths) - (paths - 1) / 2
    logs = np.log(1 - np.floor(abs(ranks)) * 2 / paths)  # the middle paths keep the report as it is
    logs *= np.where(ranks < 0, _REVISED_DOWN, -_REVISED_UP)
    weeks = (origin - draws.index).days.to_numpy()[:, None] / 7
    revisions = np.maximum(values, least) * np.expm1(logs * 0.5 ** np.maximum(weeks, 0))
    is_point = np.equal(*np.quantile(values, [0.05, 0.95], axis=1, keepdims=True)) & (weeks >= 0)
    return pd.DataFrame(np.maximum(values + is_point * revisions, 0), draws.index)
