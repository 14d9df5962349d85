"""What the filters that push points through the nonlinear model have in common.

Points are arrays (set, state, point), with states as in `Model.states`. All of a day's chance is
in standard normals (set, noise, point), so that each filter can choose them in its own way.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sirlib import ekf, safeguards, smoother
from sirlib.errors import InputError
from sirlib.modelling.declaration import SHORTEN
from sirlib.modelling.dynamics import Moment
from sirlib.modelling.grid import Grid, known_on
from sirlib.modelling.laws import Gaussian, law_of
from sirlib.modelling.model import Model
from sirlib.modelling.stepping import (
    State,
    drawn_start,
    euler_step,
    head_count,
    one_day,
    physical,
)
from sirlib.support.progress import count_work
from sirlib.support.threads import thread_count

Array = np.ndarray
T = TypeVar("T")

# The most in one batch: points, which should stay in the processor's cache, and points × days.
_POINTS, _POINT_DAYS = 2**14, 2**22


class Batch:
    """A model and its reports, with a batch of parameter sets."""

    def __init__(self, model: Model, grid: Grid, values: dict[str, Array], sets: int) -> None:
        self.model, self.grid, self.values, self.sets = model, grid, values, sets
        self.days, self.size = len(grid.reports), len(model.states)
        # A value that all the sets share is quicker as a plain number.
        self._parameters = {
            name: each[0] if (each == each[0]).all() else each[:, None]
            for name, each in values.items()
        }
        self._start = Moment(model, self._known(0))
        mean, self._sources = self._start.start()
        self._noisy = [*(() if model.individuals is None else model.flows), *model.drifting]
        self.guarded = list(range(len(model.compartments))) if model.nonnegative else []
        #: The log-likelihood before any report: NaN if a compartment starts below zero.
        self.possible = safeguards.starting_score(model, self._points(mean, 1)[..., 0])

    def take(self, wanted: Array) -> "Batch":
        """The batch of the sets that a mask selects."""
        values = {name: each[wanted] for name, each in self.values.items()}
        return Batch(self.model, self.grid, values, int(wanted.sum()))

    def noises(self, day: int) -> int:
        """How many normals a point needs to reach this day."""
        return len(self._noisy) * self.model.steps_per_day if day else len(self._sources)

    def advance(self, day: int, x: Array, normals: Array, smoothly: bool = False) -> Array:
        """Points on this day, from those on the day before. The first day needs only normals."""
        model, draws, count = self.model, iter(normals.swapaxes(0, 1)), normals.shape[-1]
        if day == 0:
            x = self._points(drawn_start(self._start, draws), count)
            size = None if smoothly else head_count(self._start)
            return physical(model, x, size) if model.holds_people else x

        def step(now: Moment) -> State:
            return euler_step(
                now,
                now.processes(),
                lambda process: next(draws) if process.name in self._noisy else None,
                smoothly=smoothly,
                limited=model.holds_people,
            )

        state = self._by_name(physical(model, x) if model.holds_people else x)
        return self._points(one_day(model, self.grid, self._known(day), day, state, step), count)

    def reported(self, day: int) -> list[int]:
        """The streams that have a report on this day."""
        return np.flatnonzero(~np.isnan(self.grid.reports[day])).tolist()

    def measure(self, day: int, j: int, x: Array) -> list[Array]:
        """At each point, stream j's expected report, its two noises and its trials."""
        name, now = (
            list(self.model.observed)[j],
            Moment(self.model, self._known(day), self._by_name(x)),
        )
        parts = now.expected(name), *now.noise(name), now.trials(name)
        return [np.broadcast_to(part, x[:, 0].shape) for part in parts]

    def law(self, day: int, j: int, x: Array) -> Gaussian:
        """The exact law of stream j's report at each point."""
        h, q_eps, sd, trials = self.measure(day, j, x)
        return law_of(list(self.model.observed.values())[j], h, q_eps, sd, trials)

    def log_probability(self, day: int, j: int, x: Array) -> Array:
        """At each point, that of stream j's report."""
        return self.law(day, j, x).log_probability(self.grid.reports[day, j])

    def score(self, day: int, j: int, x: Array) -> list[Array]:
        """At each point the report's error, its variance and its log probability."""
        law, d = self.law(day, j, x), self.grid.reports[day, j]
        return [d - law.mean, law.noise_variance, law.log_probability(d)]

    def update(self, day: int, j: int, x: Array, moments: Callable) -> tuple[Array, ...]:
        """`ekf.update` with the `moments` of points in place of derivatives.

        The expected report is appended to the state, and stays there in the mean and covariance
        that come back. The points' expected reports come last.
        """
        stream, (h, *noise) = list(self.model.observed.values())[j], self.measure(day, j, x)
        mean, P = moments(np.concatenate([x, h[:, None]], axis=1))
        q_eps, sd, trials = moments(np.stack(noise, axis=1))[0].T
        if not stream.whole:
            sd = np.sqrt(sd**2 + q_eps**2 * P[:, -1, -1])  # as the update has for counts
        C = np.broadcast_to(np.eye(self.size + 1)[-1], mean.shape)
        measured = [mean[:, -1], C, q_eps, sd, trials]
        offsets = safeguards.offsets_of(
            self.model, known_on(self.model, self.grid, self.values, day)
        )
        if offsets is not None:
            offsets = np.pad(offsets, [(0, 0), (0, 1)], constant_values=np.nan)
        guards = self.guarded, offsets if stream.multiplicative else None
        shorten, d = self.model.nonnegative == SHORTEN, self.grid.reports[day, j]
        return *ekf.update(measured, stream, d, mean, P, *guards, shorten), h

    def _points(self, state: State, count: int) -> Array:
        points = np.empty((self.size, self.sets, count))
        for row, value in zip(points, state.values(), strict=True):
            row[:] = value
        return points.swapaxes(0, 1)

    def _known(self, day: int) -> dict[str, Any]:
        return known_on(self.model, self.grid, self._parameters, day)

    def _by_name(self, x: Array) -> dict[str, Any]:
        return dict(zip(self.model.states, x.swapaxes(0, 1), strict=True))


class PointFilter:
    """The two functions of `sirlib.ekf`, made from a subclass's loop over days."""

    seed = 0
    #: Whether it runs the model as it is. Otherwise individuals are Gaussian, as in the EKF.
    is_exact = False

    @property
    def points(self) -> int:
        """About how many points a parameter set has."""
        return 32

    def filter_days(self, batch: Batch, rng: np.random.Generator) -> Iterator[tuple]:
        """Yields as `ekf.filter_days` does, but for the transition a covariance.

        That is the joint covariance of yesterday's filtered state and today's predicted one.
        """
        raise NotImplementedError

    def log_likelihood(
        self,
        model: Model,
        grid: Grid,
        parameters: Mapping[str, ArrayLike],
        threads: int | None = None,
    ) -> Array:
        """One log-likelihood for each parameter set; not finite where the filter breaks down."""
        model = self._as_filtered(model)
        return np.concatenate(
            in_batches(self.total, model, grid, parameters, self.points, [self.seed], threads)
        )

    def run(self, model: Model, grid: Grid, parameters: Mapping[str, ArrayLike]) -> ekf.Filtered:
        """Filters with each parameter set, and keeps every day's means and covariances."""

        def record(batch: Batch, rng: np.random.Generator) -> list[Array]:
            by_field = zip(*self.filter_days(batch, rng), strict=True)
            totals, *before, joint, v, s = (np.stack(days, axis=1) for days in by_field)
            return [totals[:, -1], *before, smoother.regression(joint)[0], v, s]

        model = self._as_filtered(model)
        by_batch = in_batches(record, model, grid, parameters, self.points, [self.seed])
        first = known_on(model, grid, ekf.checked_values(model, grid, parameters), 0)
        return replace(
            ekf.Filtered(*map(np.concatenate, zip(*by_batch, strict=True))),
            offsets=None if self.is_exact else safeguards.offsets_of(model, first),
        )

    def _as_filtered(self, model: Model) -> Model:
        return replace(model, discrete=False) if model.discrete and not self.is_exact else model

    def total(self, batch: Batch, rng: np.random.Generator) -> Array:
        """The log-likelihood of all the days."""
        return deque(self.filter_days(batch, rng), maxlen=1)[0][0]


def in_batches(
    work: Callable[[Batch, np.random.Generator], T],
    model: Model,
    grid: Grid,
    parameters: Mapping[str, ArrayLike],
    points: int,
    seeds: list[int],
    threads: int | None = None,
) -> list[T]:
    """Works through the sets on threads, with random numbers that depend on the sets' values.

    So a call can be repeated exactly, and yet every set that a sampler tries gets fresh ones.
    """
    values = ekf.checked_values(model, grid, parameters)
    sets, days = np.broadcast(*values.values(), np.empty(1)).size, len(grid.reports)
    size = max(min(_POINTS // points, _POINT_DAYS // (max(points, 64) * days)), 1)

    @np.errstate(all="ignore")
    def one(first: int) -> T:
        part = {
            name: np.broadcast_to(each, sets)[first : first + size] for name, each in values.items()
        }
        digest = hashlib.sha256(np.array(list(part.values())).tobytes()).digest()
        rng = np.random.Generator(np.random.SFC64([*seeds, first, *digest]))
        return work(Batch(model, grid, part, min(size, sets - first)), rng)

    firsts = range(0, sets, size)
    with ThreadPoolExecutor(thread_count(threads)) as pool:
        alone, results = sets <= size or thread_count(threads) == 1, []
        for first, result in zip(firsts, (map if alone else pool.map)(one, firsts), strict=True):
            results.append(result)
            count_work(min(size, sets - first))
    return results


def moments(points: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """The mean and covariance of points. Their weights (set, point) add up to 1."""
    if weights is None:
        mean = points.mean(axis=-1)
        centred = points - mean[..., None]
        return mean, centred @ centred.mT / (points.shape[-1] - 1)
    mean = np.vecdot(points, weights[:, None])
    centred = points - mean[..., None]
    return mean, (centred * weights[:, None]) @ centred.mT


def check_settings(what: str, count: Any, seed: Any) -> None:
    if not (isinstance(count, int) and 10 <= count <= 10**7):
        raise InputError(f"`{what}=` is a whole number from 10 to 10,000,000, not {count!r}.")
    if not (isinstance(seed, int) and seed >= 0):
        raise InputError(f"The seed must be a whole number of 0 or more, not {seed!r}.")
