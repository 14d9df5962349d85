"""A guided particle filter. It uses the nonlinear model and the exact law of each report.

Its likelihood is noisy but unbiased, so a sampler that keeps each estimate with its point, as
`tmcmc` does, has the exact posterior (Andrieu and Roberts, 2009).

Each day most particles choose their ancestor and their noise as the `guide` advises. The rest do
so as in a bootstrap filter, which bounds the weights however wrong the guide may be.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from sirlib.ekf import Filtered
from sirlib.errors import InputError
from sirlib.filters.guide import guide, squared
from sirlib.filters.points import Array, Batch, PointFilter, check_settings, in_batches, moments
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model

# The share of particles that ignore the guide. Few are needed for the likelihood and for whole
# paths. A filtered state must not lean on later reports, so it needs more, of more particles.
# So do whole individuals, since a linear guide does not know that a chain can die out.
_UNGUIDED, _MANY_UNGUIDED, _MORE = 0.05, 0.5, 4
_LEAST_SAMPLED = 2**15  # particles behind a sample of states, over all the sets and runs


def sweep(batch: Batch, count: int, unguided: float, rng: np.random.Generator) -> Iterator[tuple]:
    """The loop over days.

    Yields the log-likelihood so far, each particle's ancestor as an index and as a point, the
    particles, and their log weights before and after the day's reports.
    """
    for name, stream in batch.model.observed.items():
        if not (stream.whole or stream.noise or stream.sd):
            raise InputError(f"The particle filter needs some noise in {name!r}. Give it an sd.")
    unguided = _MANY_UNGUIDED if batch.model.discrete else unguided
    x, total = np.zeros((batch.sets, batch.size, count)), batch.possible
    log_weights = np.zeros((batch.sets, count))
    weights, log_sum = normalise(log_weights)
    for day, advice in enumerate(guide(batch)):
        # 1. Choose ancestors: for the guided, also by how well they promise to meet later reports.
        promise, log_promise = normalise(log_weights - squared(advice.misfit(x)) / 2)
        chosen = resample(np.hstack([(1 - unguided) * promise, unguided * weights]), count, rng)
        guided, ancestors = chosen < count, chosen % count
        before = pick(x, ancestors)

        # 2. Draw the day's noise, and run the model.
        e = advice.misfit(before)
        normals = rng.standard_normal((batch.sets, batch.noises(day), count))
        normals += advice.steer(normals, e) * guided[:, None]
        x = batch.advance(day, before, normals)

        # 3. Weight by the reports, and undo the favour that the guide showed.
        favour = np.exp(advice.log_probability(normals, e) + log_sum - log_promise)
        log_weights = log_predicted = -np.log(count * (unguided + (1 - unguided) * favour))
        for j in batch.reported(day):
            log_weights = log_weights + batch.log_probability(day, j, x)
        weights, log_sum = normalise(log_weights)
        total = total + log_sum[:, 0]
        yield total, ancestors, before, x, log_predicted, weights


@dataclass(frozen=True)
class Particle(PointFilter):
    """The filter that `filter="particle"` selects. More particles make it less noisy."""

    particles: int = 64
    seed: int = 0
    is_exact = True

    def __post_init__(self) -> None:
        check_settings("particles", self.particles, self.seed)

    @property
    def points(self) -> int:
        return self.particles

    def total(self, batch: Batch, rng: np.random.Generator) -> Array:
        return deque(sweep(batch, self.particles, _UNGUIDED, rng), maxlen=1)[0][0]

    def run(self, model: Model, grid: Grid, parameters: Mapping[str, ArrayLike]) -> Filtered:
        """The means and covariances of the particles. `sample` keeps their shape too."""
        return PointFilter.run(
            replace(self, particles=_MORE**2 * self.particles), model, grid, parameters
        )

    def filter_days(self, batch: Batch, rng: np.random.Generator) -> Iterator[tuple]:
        size, days = batch.size, sweep(batch, self.particles, _MANY_UNGUIDED, rng)
        for day, (total, _, before, x, log_weights, weights) in enumerate(days):
            x = np.nan_to_num(x, posinf=0, neginf=0)  # a particle that ran away has no weight
            means, joint = moments(np.hstack([before, x]), normalise(log_weights)[0])
            v, s = np.full((2, batch.sets, len(batch.model.observed)), np.nan)
            for j in batch.reported(day):
                so_far = partial(moments, weights=normalise(log_weights)[0])
                v[:, j], s[:, j] = batch.update(day, j, x, so_far)[2:4]
                log_weights = log_weights + batch.log_probability(day, j, x)
            yield total, means[:, size:], joint[:, size:, size:], *moments(x, weights), joint, v, s

    def sample(
        self,
        model: Model,
        grid: Grid,
        parameters: Mapping[str, Array],
        count: int,
        smoothed: bool,
        rows: range,
        seed: int,
    ) -> Array:
        """`count` draws for each set on some rows, as (set, row, state, draw). NaN if impossible.

        Smoothed draws are whole paths given all the reports, and the others are filtered states.
        """
        sets = np.broadcast(*parameters.values(), np.empty(1)).size
        # The paths of one run share their early ancestors, so few sets are each run many times.
        particles = _MORE * self.particles
        runs = min(-(-_LEAST_SAMPLED // (sets * particles)), count) if parameters else 1
        each = -(-count // runs)

        def draws(batch: Batch, rng: np.random.Generator) -> Array:
            # Adding 0 × the log-likelihood makes NaN of a set that broke down.
            if not smoothed:
                days = enumerate(sweep(batch, particles, _MANY_UNGUIDED, rng))
                kept = [
                    pick(x, resample(weights, each, rng)) + 0 * total[:, None, None]
                    for day, (total, _, _, x, _, weights) in islice(days, rows.stop)
                    if day in rows
                ]
                return np.stack(kept, axis=1)
            history, kept = [], []
            for total, ancestors, _, x, _, weights in sweep(batch, particles, _UNGUIDED, rng):  # noqa: B007
                history.append((ancestors, x))
            chosen = resample(weights, each, rng)
            for ancestors, x in reversed(history):
                kept.append(pick(x, chosen) + 0 * total[:, None, None])
                chosen = np.take_along_axis(ancestors, chosen, axis=1)
            return np.stack(kept[::-1], axis=1)[:, rows]

        repeated = {name: np.repeat(values, runs) for name, values in parameters.items()}
        found = np.concatenate(
            in_batches(draws, model, grid, repeated, particles, [self.seed, seed])
        )
        by_run = found.reshape(sets, runs, *found.shape[1:])
        return np.moveaxis(by_run, 1, -1).reshape(sets, *found.shape[1:3], -1)[..., :count]


def normalise(log_weights: Array) -> tuple[Array, Array]:
    """Weights that add up to 1, and the log of what they added up to. NaN has no weight."""
    log_weights = np.fmax(log_weights, -1e300)
    best = log_weights.max(axis=1, keepdims=True)
    weights = np.exp(log_weights - best)
    total = weights.sum(axis=1, keepdims=True)
    return weights / total, np.where(best > -1e300, best + np.log(total), -np.inf)


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """For each set, the indices that systematic resampling chooses."""
    edges = count * weights.cumsum(axis=1) + rng.random((len(weights), 1))
    edges = np.minimum(edges.astype(int), count)
    edges[:, -1] = count
    indices = np.broadcast_to(np.arange(weights.shape[1]), weights.shape)
    return np.repeat(indices, np.diff(edges, prepend=0).ravel()).reshape(-1, count)


def pick(x: Array, chosen: Array) -> Array:
    """Each set's chosen points. This is several times as quick as np.take_along_axis."""
    sets, size, count = x.shape
    flat = chosen + count * np.arange(sets)[:, None]
    return x.swapaxes(0, 1).reshape(size, -1).take(flat, axis=1).swapaxes(0, 1)
