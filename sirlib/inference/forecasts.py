"""Forecasts: the nonlinear model run on from the filter's last state, under some assumptions."""

import copy
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.filters import Filter
from sirlib.inference.states import Forecast, draws_on
from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.grid import Grid, known_on, label
from sirlib.modelling.model import Model
from sirlib.modelling.simulation import advance, at_days, law_at, spread
from sirlib.modelling.stepping import Dynamics, head_count, physical
from sirlib.tmcmc.weights import resample

_CANDIDATES = 4  # starting states drawn for each path, if they are to be weighted


class Future:
    """What a forecast assumes. This one lets the model run on as declared; subclass it for more.

    Its methods are given the model at one instant, as a mapping from each name to an array with a
    value for each path.
    """

    def weights(self, start: Moment) -> np.ndarray | None:
        """How much to believe each state that a path could start from, or None for all alike."""
        return None

    def dynamics(self, start: Moment, rng: np.random.Generator) -> Dynamics:
        """A function of an instant and the days since the origin, giving that step's processes."""
        return lambda now, ahead: now.processes()


def _last_analysis(model: Model, grid: Grid, days: int) -> int:
    """The row to start from, if the grid's last `days` rows are the future.

    With a delay it is before the origin, and some of the reports that are due are of that time.
    """
    origin = len(grid.index) - 1 - days
    first = origin - min(max(stream.delay for stream in model.observed.values()), origin)
    return max(first, int(np.flatnonzero(np.isfinite(grid.reports).any(axis=1)).max(initial=0)))


def forecast(
    filter: Filter,
    model: Model,
    grid: Grid,
    sets: pd.DataFrame,
    days: int,
    count: int,
    seed: int,
    future: Future,
    scenario: Mapping[Any, float] | None,
) -> Forecast:
    """Runs the nonlinear model on from the last analysis, through the grid's last `days` rows."""
    rng, origin = np.random.default_rng(seed), len(grid.index) - 1 - days
    first = _last_analysis(model, grid, days)
    factors = _factors(model, grid.index[first:], grid.index[origin], scenario or {})

    def on_first_day(parameters: Mapping[str, Any], state: np.ndarray) -> Moment:
        states = dict(zip(model.states, state, strict=True))
        return Moment(model, known_on(model, grid, parameters, first), states)

    weighted = type(future).weights is not Future.weights
    each = -(-count // len(sets)) * (_CANDIDATES if weighted else 1)
    parameters, start = draws_on(filter, model, grid, sets, first, each, rng)
    start = physical(model, start[None], head_count(on_first_day(parameters, start)))[0]
    kept = rng.permutation(len(sets) * each)
    if (weights := future.weights(on_first_day(parameters, start))) is not None:
        kept = kept[resample(np.broadcast_to(weights, kept.shape)[kept], count, rng)]
    kept = kept[:count]
    parameters, start = {name: values[kept] for name, values in parameters.items()}, start[:, kept]

    def run(rng: np.random.Generator, before_step: Any) -> tuple[np.ndarray, Moment]:
        dynamics = future.dynamics(on_first_day(parameters, start), rng)

        def step(now: Moment, ahead: float) -> list[Process]:
            before_step(now)
            return dynamics(now, ahead)

        # The forecast must have the mean of the model that was fitted, or it would drift away.
        how: dict[str, Any] = {"dynamics": step, "linearly": not hasattr(filter, "sample")}
        states = advance(model, grid, parameters, start, first, rng, origin=origin, **how)
        return states, at_days(model, grid, parameters, states, slice(first, None))

    rate, same_rng = str(model.transmission), copy.deepcopy(rng)
    rates: list[np.ndarray] = []
    states, moment = run(rng, lambda now: rates.append(now[rate]) if scenario else None)
    laws = {name: law_at(moment, name, states) for name in model.observed}
    reports = {name: law.draw(rng) for name, law in laws.items()}
    if (factors != 1).any():
        # Each path keeps its random numbers and its own course of transmission, times the factor.
        scaled = map(np.multiply, rates, np.repeat(factors[1:], model.steps_per_day))
        states, changed = run(same_rng, lambda now: now.update({rate: next(scaled)}))
        changed[rate] = moment[rate] * factors[:, None]
        reports = {
            name: laws[name].redraw(drawn, law_at(changed, name, states), rng)
            for name, drawn in reports.items()
        }
        moment = changed

    paths = {
        name: pd.DataFrame(spread(moment[name], states), grid.index[first:])[origin - first :]
        for name in model.variables
    }
    rows, spans, expected = np.arange(first, len(grid.index)), {}, {}
    for k, (name, stream) in enumerate(model.observed.items()):
        dated = rows + stream.delay
        due = (grid.spans[first:, k] > 0) & (dated > origin) & (dated < len(grid.index))
        spans[name] = grid.spans[first:, k][due]
        paths[name] = pd.DataFrame(reports[name][due], grid.index[dated[due]])
        means, known = spread(moment.expected(name), states), due | (dated <= origin)
        means = np.exp(means[known]) if stream.log else means[known]
        expected[name] = pd.DataFrame(means, grid.index[dated[known]])
    return Forecast(grid.index[origin], paths, spans, expected, grid.clock)


def _factors(model: Model, index: pd.Index, origin: Any, scenario: Mapping) -> np.ndarray:
    """A scenario's factor on each of these days. Each holds until the next one's date."""
    example = "`scenario={'2021-04-08': 0.7}`"
    if not isinstance(scenario, Mapping):
        raise InputError(f"A scenario gives a factor for each date, as in {example}.")
    if scenario and not model.transmission:
        raise InputError(
            f"A scenario multiplies the transmission rate, and {model.name} does not say which of "
            "its quantities that is. Declare it, as in Model(..., transmission='beta')."
        )
    dated, changes = isinstance(index, pd.DatetimeIndex), {}
    for given, factor in scenario.items():
        day = pd.to_datetime(str(given), format="ISO8601", errors="coerce") if dated else given
        if pd.isna(day) or not (dated or isinstance(day, Real)):
            form = "a date like 2021-04-08" if dated else "a day number, as the reports have"
            raise InputError(f"A scenario begins on {form}, not on {given!r}.")
        if not (isinstance(factor, Real) and 0 < float(factor) < np.inf):
            raise InputError(f"A scenario's factor must be a number above 0, not {factor!r}.")
        if day < origin:
            raise InputError(
                f"The scenario begins on {label(day)}, before the last report, of {label(origin)}. "
                "The fit already holds what happened until then, so choose a later date."
            )
        if day > index[-1]:
            raise InputError(
                f"The scenario begins on {label(day)}, after the forecast ends on "
                f"{label(index[-1])}. Choose an earlier date, or raise `days=`."
            )
        changes[day] = factor
    factors = np.ones(len(index))
    for day in sorted(changes):
        factors[(index >= day) & (index > origin)] = changes[day]
    return factors
