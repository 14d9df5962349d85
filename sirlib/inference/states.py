"""States and the paths of a forecast, averaged over sets of parameters.

Each parameter set gives a Gaussian for each day's state. Their mixture is represented by points
whose mean and covariance match each Gaussian exactly. Any quantity, such as Re = β S / γ, is
worked out at every point, so its uncertainty comes from the joint covariance. A filter that can
`sample` its states, as the particle filter does, gives the points itself.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from sirlib import smoother
from sirlib.errors import InputError, choices
from sirlib.filters import Filter, Filtered
from sirlib.modelling.clock import DAYS, Clock
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model
from sirlib.modelling.simulation import at_days, law_at, spread
from sirlib.modelling.stepping import physical
from sirlib.safeguards import LEAST_AMOUNT
from sirlib.support.cache import cached

QUANTILES = (0.05, 0.5, 0.95)
_POINTS = 2048
_SET_DAYS = 10_000  # parameter sets × days filtered at a time, which bounds memory
_DAYS = 64  # days summarised at a time


@dataclass(frozen=True)
class Forecast:
    """Monte Carlo paths for each variable and stream: frames with a column for each path.

    Variables start on `origin`, the last day of data. Streams hold the reports due after it, with
    their noise, and `spans` holds the number of days that each of those covers. `expected` holds
    the streams without noise, from the day of the last analysis on.
    """

    origin: Any
    paths: dict[str, pd.DataFrame]
    spans: dict[str, np.ndarray] = field(default_factory=dict)
    expected: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    clock: Clock = DAYS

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
            part = _table(name, future.index, _statistics(future.to_numpy(), quantiles), quantiles)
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

    def _repr_html_(self) -> str:
        return str(self.summary()._repr_html_())


def covered(index: pd.Index, ticks: np.ndarray | int, clock: Clock) -> dict[str, Any]:
    """The columns that say which days are covered by the rows that end on these dates."""
    first = clock.index(clock.ticks(index) - ticks + 1, like=index)
    return {"first_day": first, "days": ticks * clock.interval}


def _statistics(values: np.ndarray, quantiles: Sequence[float]) -> np.ndarray:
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


def _table(
    name: str, index: pd.Index, statistics: np.ndarray, quantiles: Sequence[float]
) -> pd.DataFrame:
    labels = ["mean", "sd", *(f"q{round(100 * level, 6):02g}" for level in quantiles)]
    columns = dict(zip(labels, statistics.T, strict=True))
    return pd.DataFrame({index.name: index, "variable": name, **columns})


def summarise(
    filter: Filter,
    model: Model,
    grid: Grid,
    sets: pd.DataFrame,
    smoothed: bool,
    names: Sequence[str],
    quantiles: Sequence[float],
) -> pd.DataFrame:
    """Mean, sd and quantiles of variables, or of streams' reports, on every day of the grid."""
    days, rng = len(grid.index), np.random.default_rng(0)
    # A band for an ordinary report shows how far out a disturbed one lies.
    ordinary = {name: replace(stream, disturbance=0) for name, stream in model.observed.items()}
    shown = model.extend(observed=ordinary)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in names}
    blocks = [slice(start, min(start + _DAYS, days)) for start in range(0, days, _DAYS)]
    if hasattr(filter, "sample"):
        drawn = _sampled(filter, model, grid, sets, _POINTS // len(sets), smoothed, range(days), 0)
        points: Iterator[np.ndarray] = (drawn[rows] for rows in blocks)
    else:
        points = _gaussian_points(filter, model, grid, sets, smoothed, blocks)
    for rows, states in zip(blocks, points, strict=True):
        if model.nonnegative:
            states[:, : len(model.compartments)] = states[:, : len(model.compartments)].clip(0)
        parameters = _repeated(sets, states.shape[-1] // len(sets))
        moment = at_days(shown, grid, parameters, states, rows)
        for name in names:
            values = (
                law_at(moment, name, states).draw(rng) if name in model.observed else moment[name]
            )
            parts[name].append(_statistics(spread(values, states), quantiles))
    tables = [_table(name, grid.index, np.concatenate(parts[name]), quantiles) for name in names]
    return pd.concat(tables, ignore_index=True)


def _gaussian_points(
    filter: Filter,
    model: Model,
    grid: Grid,
    sets: pd.DataFrame,
    smoothed: bool,
    blocks: list[slice],
) -> Iterator[np.ndarray]:
    """Points (day, state, point) for each block of days."""
    size, done = len(model.states), 0
    # A point is its Gaussian's matrix, [factor | mean], times its normal scores with a 1 appended.
    matrices = np.empty((len(sets), len(grid.index), size, size + 1))
    for run in _runs(filter, model, grid, sets):
        filtered = run.filtered_means, run.filtered_covariances
        means, covariances = smoother.smooth(run) if smoothed else filtered
        part, done = matrices[done : done + len(means)], done + len(means)
        part[..., :size], part[..., size] = smoother.square_root(covariances), means
    scores = _normal_scores(len(sets), size)
    scores = np.concatenate([scores, np.ones_like(scores[:, :1])], axis=1)
    for rows in blocks:
        points = np.empty((rows.stop - rows.start, size, len(sets), scores.shape[-1]))
        np.matmul(matrices[:, rows], scores[:, None], out=np.moveaxis(points, 2, 0))
        yield points.reshape(*points.shape[:2], -1)


def _sampled(filter: Any, model: Model, grid: Grid, sets: pd.DataFrame, *wanted: Any) -> np.ndarray:
    """Draws (day, state, path) from a filter that has its own, as `Particle.sample` gives them."""
    draws = filter.sample(model, grid, _repeated(sets, 1), *wanted)
    _check(sets, np.isfinite(draws).all(axis=(1, 2, 3)))
    return _flatten(draws.swapaxes(0, 1))


def sample_paths(
    filter: Filter, model: Model, grid: Grid, sets: pd.DataFrame, count: int, seed: int
) -> dict[str, pd.DataFrame]:
    """Smoothed trajectories of each variable."""
    rng, each = np.random.default_rng(seed), -(-count // len(sets))
    if hasattr(filter, "sample"):
        states = _sampled(filter, model, grid, sets, each, True, range(len(grid.index)), seed)
    else:
        paths = [smoother.sample_paths(run, each, rng) for run in _runs(filter, model, grid, sets)]
        states = _flatten(np.concatenate(paths).swapaxes(0, 1))
        states = physical(model, states) if model.holds_people else states
    moment = at_days(model, grid, _repeated(sets, each), states, slice(None))
    kept = rng.permutation(states.shape[-1])[:count]
    return {
        name: pd.DataFrame(spread(moment[name], states)[:, kept], grid.index)
        for name in model.variables
    }


def draws_on(
    filter: Filter,
    model: Model,
    grid: Grid,
    sets: pd.DataFrame,
    row: int,
    each: int,
    rng: np.random.Generator,
) -> tuple[Mapping[str, np.ndarray], np.ndarray]:
    """Parameters and filtered states (state, draw) on one row, with `each` draws for each set."""
    if hasattr(filter, "sample"):
        wanted = each, False, range(row, row + 1), int(rng.integers(2**32))
        return _repeated(sets, each), _sampled(filter, model, grid, sets, *wanted)[0]
    draws = []
    for run in _runs(filter, model, grid, sets):
        factors = smoother.square_root(run.filtered_covariances[:, row])
        noise = factors @ rng.standard_normal((*factors.shape[:2], each))
        means = run.filtered_means[:, row, :, None]
        if run.offsets is not None:  # amounts are lognormal, with a spread that stays moderate
            sizes = np.maximum(means + run.offsets[..., None], LEAST_AMOUNT)
            spreads = np.sum(factors**2, axis=2, keepdims=True) / sizes**2 + 1e-12
            steps = noise / sizes * np.sqrt(np.log1p(spreads) / spreads)
            noise = np.where(np.isnan(sizes), noise, sizes * np.expm1(steps))
        draws.append(means + noise)
    return _repeated(sets, each), _flatten(np.concatenate(draws)[None])[0]


def _runs(filter: Filter, model: Model, grid: Grid, sets: pd.DataFrame) -> Iterator[Filtered]:
    size = max(_SET_DAYS // len(grid.index) // 8, 1) * 8  # whole vectors for the kernel
    for start in range(0, len(sets), size):
        run = filter.run(model, grid, _repeated(sets[start : start + size], 1))
        _check(sets[start:], np.isfinite(run.log_likelihood))
        yield run


def _check(sets: pd.DataFrame, sound: np.ndarray) -> None:
    if not sound.all():
        broken = sets.iloc[int(np.argmin(sound))]
        raise InputError(f"The filter breaks down at {broken.to_dict()}. Try other values.")


def _repeated(sets: pd.DataFrame, times: int) -> Mapping[str, np.ndarray]:
    return {str(name): np.repeat(column.to_numpy(float), times) for name, column in sets.items()}


def _flatten(points: np.ndarray) -> np.ndarray:
    """(day, set, state, point) as (day, state, path)."""
    return points.swapaxes(1, 2).reshape(len(points), points.shape[2], -1)


def _normal_scores(sets: int, size: int) -> np.ndarray:
    """Evenly spread points (set, state, point), each set's with mean 0 and covariance I exactly."""
    half = max(_POINTS // sets // 2, size + 1)
    power = int(np.ceil(np.log2(sets * half)))

    def sobol() -> bytes:
        from scipy import stats  # so slow to import that the points are worth keeping on disk

        even = stats.qmc.Sobol(size, seed=0).random_base2(power)
        return stats.norm.ppf(even + 2.0**-32).tobytes()

    points = np.frombuffer(cached(f"sobol-{size}-{power}-{scipy.__version__}.points", sobol))
    scores = points[: sets * half * size].reshape(sets, half, size)
    left, _, right = np.linalg.svd(scores, full_matrices=False)
    scores = (left @ right).swapaxes(1, 2) * np.sqrt(half)
    return np.concatenate([scores, -scores], axis=2)
