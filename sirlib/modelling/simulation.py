"""Monte Carlo runs of the nonlinear model, many paths at once."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError, choices
from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.grid import Grid, known_on, lay_out
from sirlib.modelling.laws import Gaussian, law_of
from sirlib.modelling.model import Model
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
    parameters: Mapping[str, float],
    days: int,
    *,
    seed: int = 0,
    every: int = 1,
    covariates: Any = None,
    random_start: bool = False,
    shocks: Mapping[str, np.ndarray] | None = None,
) -> pd.DataFrame:
    """One epidemic, with a row for each day from 0 and a column for each variable and stream.

    Args:
        parameters: Values for those that the model has no default value for, or others to change.
        every: Days between reports. Streams are NaN on other days, so fit `frame[stream].dropna()`.
        random_start: Draw the first day from the model's starting uncertainty, not at its mean.
        shocks: Standard normal noise to use, one for each Euler step, by drifting parameter.
    """
    if every < 1:
        raise InputError(f"every is the days between reports, so 1 or more, not {every}.")
    values, rng = model.values(parameters), np.random.default_rng(seed)
    due = {
        name: np.arange(stream.delay + every * stream.summed, days, every)
        for name, stream in model.observed.items()
    }
    if min(map(len, due.values())) < 2:
        raise InputError(f"{days} days hold under two reports made every {every}. Simulate more.")
    for name, given in (shocks or {}).items():
        if name not in model.drifting:
            raise InputError(f"{name!r} does not drift. {choices(name, model.drifting)}")
        if len(given) < (needed := (days - 1) * model.steps_per_day):
            raise InputError(f"{name} needs {needed} shocks, one for each step, not {len(given)}.")
    blanks = {name: pd.Series(np.nan, index) for name, index in due.items()}
    grid = lay_out(
        model, blanks, covariates, ahead=days - 1 - max(rows[-1] for rows in due.values())
    )

    start = Moment(model, known_on(model, grid, values, 0))
    check_individuals(start, start)
    state = start.start()[0]
    if random_start:
        state = drawn_start(start, iter(rng.standard_normal, None))
    states = np.array([[state[name]] for name in model.states], float)
    if random_start or model.holds_people:
        states = physical(model, states[None], head_count(start))[0]
    states = advance(model, grid, values, states, 0, rng, shocks)
    moment = at_days(model, grid, values, states, slice(None))
    frame = pd.DataFrame(
        {name: spread(moment[name], states)[:, 0] for name in model.variables}, grid.index
    )
    for k, (name, stream) in enumerate(model.observed.items()):
        reports = pd.Series(law_at(moment, name, states).draw(rng)[:, 0], grid.index + stream.delay)
        frame[name] = reports[grid.closes[:, k]].reindex(due[name])
    return frame


def check_individuals(start: Moment, certain: Moment) -> None:
    """Refuses a number of `individuals` that does not go with the compartments' first values.

    `start` has typical values of the parameters, and `certain` has NaN for those that may differ.
    """
    model = start.model
    for name in model.compartments if model.individuals is not None else ():
        size = start.individuals(name)
        if size > 1 and start[name] > 1.5:
            raise InputError(
                f"{name} starts at {start[name]:g}, but with individuals={size:g} compartments are "
                "shares of that many people, so their chance variation would be far too small. If "
                "the compartments are numbers of people, give individuals=1."
            )
        if model.discrete and 1e-9 < certain[name] * size <= 0.5 and not model.start_sd:
            raise InputError(
                f"{name} starts with {start[name] * size:.2g} individuals, which discrete=True "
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
        paths.append(np.array(list(state.values())))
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
    return np.broadcast_to(value, states[:, 0].shape)


def law_at(moment: Moment, name: str, states: np.ndarray) -> Gaussian:
    """The law of a stream's reports (day, path), given these states."""
    expected, stream = spread(moment.expected(name), states), moment.model.observed[name]
    return law_of(stream, expected, *moment.noise(name), moment.trials(name))
