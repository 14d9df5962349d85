"""Monte Carlo runs of the nonlinear model, many paths at once."""

from collections import Counter
from collections.abc import Mapping
from itertools import count
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError, check_count, choices
from sirlib.modelling.clock import clock_of
from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.grid import Grid, as_series, known_on, lay_out
from sirlib.modelling.laws import Gaussian, law_of
from sirlib.modelling.model import Model
from sirlib.modelling.paths import Forecast
from sirlib.modelling.priors import IndependentPrior
from sirlib.modelling.stepping import (
    Dynamics,
    State,
    drawn_start,
    euler_step,
    head_count,
    one_day,
    physical,
)


def simulate(
    model: Model,
    parameters: Mapping[str, Any] | pd.DataFrame,
    days: Any,
    *,
    seed: int = 0,
    every: int = 1,
    covariates: Any = None,
    random_start: bool = False,
    shocks: Mapping[str, np.ndarray] | None = None,
    paths: int | None = None,
    unit: str = "D",
) -> Any:
    """One epidemic, with a row for each day and a column for each variable and stream.

    Args:
        parameters: Values for those that the model has no default value for, or others to change.
            With a frame, such as `fit.samples`, each path takes one of its rows.
        days: How many, from day 0. Or the dates or times of the reports, with a `unit` for dates.
        every: Days between reports. Streams are NaN on other days, so fit `frame[stream].dropna()`.
        random_start: Draw the first day from the model's starting uncertainty, not at its mean.
        shocks: Standard normal noise to use, one for each Euler step, by drifting parameter.
        paths: Give so many epidemics, as a `Forecast`. Each draws any parameter that has no value
            from its prior. With a frame of parameters, the default is one for each row.
    """
    rng = np.random.default_rng(seed)
    if paths is None and isinstance(parameters, pd.DataFrame):
        paths = len(parameters)
    values = (
        model.values(dict(parameters)) if paths is None else _drawn(model, parameters, paths, rng)
    )
    grid = _blank_grid(model, days, every, covariates, unit)
    for name, given in (shocks or {}).items():
        if name not in model.drifting:
            raise InputError(f"{name!r} does not drift. {choices(name, model.drifting)}")
        if len(given) < (needed := (len(grid.index) - 1) * model.steps_per_day):
            raise InputError(f"{name} needs {needed} shocks, one for each step, not {len(given)}.")

    start = Moment(model, known_on(model, grid, values, 0))
    check_individuals(start, start)
    state = start.start()[0]
    if random_start:
        state = drawn_start(start, (rng.standard_normal(paths) for _ in count()))
    states = np.empty((len(model.states), paths or 1))
    for row, name in zip(states, model.states, strict=True):
        row[:] = state[name]
    if random_start or model.holds_people:
        states = physical(model, states[None], head_count(start))[0]
    states = advance(model, grid, values, states, 0, rng, shocks)
    moment = at_days(model, grid, values, states, slice(None))
    reports = {name: law_at(moment, name, states).draw(rng) for name in model.observed}
    result = as_forecast(moment, grid, states, reports, origin=-1)
    if paths is None:
        return pd.DataFrame({name: frame[0] for name, frame in result.paths.items()}, grid.index)
    return result


def _drawn(model: Model, given: Any, paths: int, rng: np.random.Generator) -> dict[str, Any]:
    """Each parameter's value on each path."""
    check_count("paths", paths)
    if isinstance(given, pd.DataFrame):
        check_count("The number of rows of parameters", len(given))
        rows = np.resize(rng.permutation(len(given)), paths)  # none twice before all are used
        given = given.iloc[np.sort(rows)]
    priors = {
        name: prior
        for name, prior in model.parameters.items()
        if isinstance(prior, str) and name not in given
    }
    drawn = dict(zip(priors, IndependentPrior(priors).sample(paths, rng).T, strict=True))
    values = model.values(dict(given) | drawn)
    for name, value in values.items():
        try:
            values[name] = np.broadcast_to(np.asarray(value, float), paths)
        except (TypeError, ValueError):
            values[name] = np.nan
        if not np.isfinite(values[name]).all():
            raise InputError(
                f"{name} needs one finite number, or one for each of the {paths} paths. To draw it "
                "from another prior, change that with model.extend(parameters=...)."
            )
    return values


def _blank_grid(model: Model, days: Any, every: int, covariates: Any, unit: str) -> Grid:
    """The grid of a simulation, on which every report is due and missing."""
    if every < 1:
        raise InputError(f"every is the days between reports, so 1 or more, not {every}.")
    is_count = np.ndim(days) == 0
    if is_count and not (isinstance(days, Real) and float(days) >= 1 and days % 1 == 0):
        raise InputError(
            f"`days` is a whole number, or the dates or times themselves, not {days!r}."
        )
    times = pd.Series(np.nan, np.arange(days) if is_count else days)
    clock = clock_of(times, unit)
    times = as_series(times, "`days`", clock)
    ticks = clock.ticks(times.index)
    # Counted days begin with the first state. Given times are those of the reports, as in a fit.
    blanks = {
        name: times.iloc[is_count * (stream.delay + every * stream.summed) :: every]
        for name, stream in model.observed.items()
    }
    if min(map(len, blanks.values())) < 2:
        raise InputError(
            f"{len(times)} days hold under two reports, with every={every}. Simulate more days."
        )
    ahead = ticks[-1] - max(clock.ticks(each.index)[-1] for each in blanks.values())
    return lay_out(model, blanks, covariates, ahead, due=np.empty(0, int), clock=clock)


def as_forecast(
    moment: Moment, grid: Grid, states: np.ndarray, reports: Mapping[str, np.ndarray], origin: int
) -> Forecast:
    """What comes after the row `origin`, from the model and its reports on the grid's last rows."""
    model, end = moment.model, len(grid.index)
    rows = np.arange(end - len(states), end)
    shown, spans, expected = rows >= origin, {}, {}
    paths = {
        name: pd.DataFrame(spread(moment[name], states)[shown], grid.index[rows[shown]])
        for name in model.variables
    }
    for k, (name, stream) in enumerate(model.observed.items()):
        dated = rows + stream.delay
        due = (grid.spans[rows, k] > 0) & (dated > origin) & (dated < end)
        spans[name] = grid.spans[rows[due], k]
        paths[name] = pd.DataFrame(reports[name][due], grid.index[dated[due]])
        means, known = spread(moment.expected(name), states), due | (dated <= origin)
        means = np.exp(means[known]) if stream.log else means[known]
        expected[name] = pd.DataFrame(means, grid.index[dated[known]])
    day = grid.clock.index(grid.clock.ticks(grid.index[:1]) + origin, grid.index)[0]
    parameters = pd.DataFrame(
        {name: moment.known[name] for name in model.parameters}, range(states.shape[2])
    )
    return Forecast(day, paths, spans, expected, grid.clock, parameters)


def check_individuals(start: Moment, certain: Moment) -> None:
    """Refuses a number of `individuals` that does not go with the compartments' first values.

    `start` has typical values of the parameters, and `certain` has NaN for those that may differ.
    """
    model = start.model
    for name in model.compartments if model.individuals is not None else ():
        size, value = np.median(start.individuals(name)), np.median(start[name])
        if size > 1 and value > 1.5:
            raise InputError(
                f"{name} starts at {value:g}, but with individuals={size:g} compartments are "
                "shares of that many people, so their chance variation would be far too small. If "
                "the compartments are numbers of people, give individuals=1."
            )
        if model.discrete and 1e-9 < np.max(certain[name]) * size <= 0.5 and not model.start_sd:
            raise InputError(
                f"{name} starts with {value * size:.2g} individuals, which discrete=True "
                f"rounds to none. Start it at 0, or at {1 / size:.3g} or more."
            )


def advance(
    model: Model,
    grid: Grid,
    parameters: Mapping[str, Any],
    start: np.ndarray,
    first_day: int,
    rng: np.random.Generator,
    shocks: Mapping[str, np.ndarray] | None = None,
    origin: float = np.inf,
    dynamics: Dynamics = lambda now, ahead: now.processes(),
    linearly: bool = False,
) -> np.ndarray:
    """Paths (day, state, path) from `start` (state, path) on a grid's row to its last row.

    In a forecast, `origin` is the row from which `_ahead` counts. `linearly` is as in `euler_step`.
    """
    used: Counter[str] = Counter()

    def normals(process: Process) -> np.ndarray | None:
        used[process.name] += 1
        if not (np.any(process.variance) or (model.discrete and process.name in model.flows)):
            return None
        if shocks and process.name in shocks:
            return shocks[process.name][used[process.name] - 1]
        return rng.standard_normal(start.shape[1:])

    def step(now: Moment) -> State:
        return euler_step(now, dynamics(now, now["_ahead"]), normals, linearly=linearly)

    state, paths = dict(zip(model.states, start, strict=True)), [start]
    for day in range(first_day + 1, len(grid.index)):
        known = known_on(model, grid, parameters, day)
        known["_ahead"] = max(day - origin, 0) * grid.clock.interval
        state = one_day(model, grid, known, day, state, step)
        paths.append(np.reshape([*state.values()], start.shape))
    return np.array(paths)


def at_days(
    model: Model, grid: Grid, parameters: Mapping[str, Any], states: np.ndarray, rows: slice
) -> Moment:
    """The model on some of the grid's rows, for states given as (day, state, path)."""
    inputs = dict(zip(model.inputs, grid.inputs[rows].T[..., None], strict=True))
    known = {**parameters, **inputs, **grid.time(np.arange(len(grid.index))[rows, None])}
    return Moment(model, known, dict(zip(model.states, states.swapaxes(0, 1), strict=True)))


def spread(value: Any, states: np.ndarray) -> np.ndarray:
    """A value as (day, path), even if it is constant."""
    return np.broadcast_to(value, states.shape[::2])


def law_at(moment: Moment, name: str, states: np.ndarray) -> Gaussian:
    """The law of a stream's reports (day, path), given these states."""
    expected, stream = spread(moment.expected(name), states), moment.model.observed[name]
    return law_of(stream, expected, *moment.noise(name), moment.trials(name))
