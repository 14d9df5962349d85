"""The Euler step of the nonlinear model, for simulations, forecasts and the filters of points.

A state maps each name to an array with a value for each path. All chance comes in as standard
normals, also that of whole individuals. So a filter can steer it, and two runs can share it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from sirlib.modelling.declaration import ends
from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model

Array = np.ndarray
State = dict[str, Any]
#: Gives the processes of one Euler step, from the instant and the days since a forecast's origin.
Dynamics = Callable[[Moment, float], list[Process]]
#: Gives a process its standard normals for this step, or None if it is to have no noise.
Normals = Callable[[Process], Array | None]

_OUTSIDE = 2.0**40  # the people outside the model: so many that arrivals from there are Poisson
_MOST_SEARCHED = 60  # above this mean, SciPy finds a binomial quantile sooner than a search does


def binomial_quantile(trials: Array, chance: Array, normal: Array) -> Array:
    """The binomial's quantile at the normal's own level, which makes it an exact draw."""
    shape = np.broadcast(trials, chance, normal).shape
    n, p, level = (np.broadcast_to(each, shape).ravel() for each in (trials, chance, ndtr(normal)))
    found, is_large = np.zeros(n.size), (n * p > _MOST_SEARCHED) | ((p > 0.99) & (n > 0))
    if is_large.any():
        from scipy.stats import binom  # slow to import

        found[is_large] = binom.ppf(level[is_large].clip(1e-16), n[is_large], p[is_large])
    with np.errstate(all="ignore"):
        mass = np.exp(n * np.log1p(-p))
        rows = np.flatnonzero((level > mass) & ~is_large)
    # Takes the probabilities of 1, 2, … from the level, for as long as any of it is left.
    n, odds, mass, count = n[rows], p[rows] / (1 - p[rows]), mass[rows], 0
    left = level[rows] - mass - 1e-12
    while rows.size:
        counted = np.zeros(rows.size)
        for _ in range(2 + count):
            counted += left > 0
            mass *= odds * (n - count) / (count + 1)
            left -= mass
            count += 1
        found[rows] += counted
        going = np.flatnonzero((left > 0) & (mass > 0))
        rows, n, odds, mass, left = (each[going] for each in (rows, n, odds, mass, left))
    return np.minimum(found.reshape(shape), trials)


def binomial_smoothly(trials: Array, chance: Array, normal: Array) -> Array:
    """The Gaussian with the binomial's mean and variance, for when slopes are wanted."""
    return trials * chance + np.sqrt(np.maximum(trials * chance * (1 - chance), 0)) * normal


def euler_step(
    now: Moment,
    processes: Sequence[Process],
    normals: Normals = lambda process: None,
    *,
    limited: bool = True,
    smoothly: bool = False,
    linearly: bool = False,
) -> State:
    """The state one step after `now`.

    Args:
        limited: No flow takes more than its source holds.
        smoothly: Whole individuals have no slopes, so this puts Gaussian amounts in their place.
        linearly: Whole individuals move at the mean rate × dt, as a Kalman filter has them do.
    """
    model, state, dt = now.model, dict(now.state or {}), now.dt
    drawn = {id(process): normals(process) for process in processes}
    flows = [process for process in processes if process.name in model.flows]
    whole = _whole_rates(now, flows, drawn, smoothly, linearly) if model.discrete else {}
    rates = {}  # at which the flows did run, but for Gaussian noise, which reports do not see
    for process in flows:
        rate = whole.get(process.name, process.rate)
        amount = rate * dt if model.discrete else _amount(process, drawn[id(process)], dt)
        for name, sign in process.signs.items() if limited else ():
            held = np.maximum(state[name], 0)
            if sign < 0:
                rate, amount = np.minimum(rate, held / dt), np.minimum(amount, held)
            elif len(process.signs) > 1 or model.holds_people:  # it may run backwards
                amount = np.maximum(amount, -held)
        rates[process.name] = rate
        _move(state, process, amount)
    if model.discrete and not smoothly:  # or rounding errors would add up
        state |= {name: _rounded(state[name], size) for name, size in head_count(now).items()}

    corrections = _corrections_of_totals(now, rates) if limited else {}
    for process in processes:
        if process.name in corrections:
            _move(state, process, (process.rate + corrections[process.name]) * dt)
        elif process.name not in model.flows:
            _move(state, process, _amount(process, drawn[id(process)], dt))
    return state


def head_count(now: Moment) -> dict[str, Any]:
    """For each compartment of whole individuals, how many it holds when its value is 1."""
    names = now.model.compartments if now.model.discrete else ()
    return {name: np.maximum(np.rint(now.individuals(name)), 1) for name in names}


def _amount(process: Process, normal: Array | None, dt: float) -> Any:
    return process.rate * dt + (0 if normal is None else np.sqrt(process.variance * dt) * normal)


def _move(state: State, process: Process, amount: Any) -> None:
    for name, sign in process.signs.items():
        state[name] = state[name] + amount if sign > 0 else state[name] - amount


def _rounded(shares: Array, size: Any) -> Array:
    return shares if size is None else np.rint(shares * size) / size + 0.0  # never −0


def _whole_rates(
    now: Moment,
    flows: Sequence[Process],
    normals: Mapping[int, Any],
    smoothly: bool,
    linearly: bool,
) -> dict[str, Array]:
    """The rate at which each flow runs in an Euler-multinomial step (He, Ionides and King, 2010).

    The flows out of a compartment compete for each of its people, at constant hazards.
    """
    dt, sizes, rates = now.dt, head_count(now), {}
    binomial = binomial_smoothly if smoothly else binomial_quantile
    for source in dict.fromkeys(ends(flow.name)[0] for flow in flows):
        exits = [flow for flow in flows if ends(flow.name)[0] == source]
        counts = [sizes[source or ends(flow.name)[1]] for flow in exits]
        expected = [
            np.maximum(flow.rate, 0) * dt * n for flow, n in zip(exits, counts, strict=True)
        ]
        people: Any = np.maximum(now[source] * sizes[source], 0) if source else _OUTSIDE
        people = people if smoothly else np.rint(people)
        total = sum(expected) + 1e-300
        hazard, undecided = total / np.maximum(people, 1e-6), 1.0
        leaves = np.minimum(hazard, 1) if linearly else -np.expm1(-hazard)
        for flow, part, size in zip(exits, expected, counts, strict=True):  # one after another
            chance = leaves * part / total
            moved = binomial(people, np.minimum(chance / undecided, 1), normals[id(flow)])
            people, undecided = people - moved, np.maximum(undecided - chance, 1e-300)
            rates[flow.name] = moved / size / dt
    return rates


def _corrections_of_totals(now: Moment, rates: Mapping[str, Any]) -> dict[str, Any]:
    """By summed stream, what its rate gains if each `new_X` is what did flow into X."""
    model = now.model
    inflows = {
        f"new_{name}": sum(rate for flow, rate in rates.items() if ends(flow)[1] == name)
        for name in model.compartments
        if model.uses(f"new_{name}")
    }
    if not any(np.any(rate != now[name]) for name, rate in inflows.items()):
        return {}
    actual = Moment(model, now.known, now.state)
    actual.update({name: now[name] for name in now.keys() & {*model.transmissions}} | inflows)
    summed = (name for name, stream in model.observed.items() if stream.summed)
    return {name: actual.reported(name) - now.reported(name) for name in summed}


def one_day(
    model: Model,
    grid: Grid,
    known: Mapping[str, Any],
    day: int,
    state: State,
    step: Callable[[Moment], State],
) -> State:
    """The state on a row of the grid, from that of the row before. `step` takes one step."""
    state = state | {name: 0 * state[name] for name in grid.totals_due(model, day - 1)}
    for k in range((day - 1) * model.steps_per_day, day * model.steps_per_day):
        state = step(Moment(model, {**known, **grid.time(k / model.steps_per_day)}, state))
    return state


def drawn_start(start: Moment, normals: Iterator[Array]) -> State:
    """The first day's state, with one standard normal for each source of its uncertainty."""
    state, sources = start.start()
    for source in sources:
        _move(state, source, np.sqrt(source.variance) * next(normals))
    return state


def physical(model: Model, states: Array, sizes: Mapping[str, Any] | None = None) -> Array:
    """Gaussian draws (any, state, path) with no compartment overdrawn, and none of them lost.

    With the `sizes` of `head_count`, compartments hold whole people. The difference is made up by
    the largest compartment that flows connect them with.
    """
    limited = [model.holds_people or name in model.drained for name in model.compartments]
    floors = np.where(limited, 0, -np.inf)[:, None]
    given = states[:, : len(limited)]
    if not sizes and not (given < floors).any():
        return states

    states = states.copy()
    for rows in model.populations:
        size = (sizes or {}).get(model.states[rows[0]])
        shares = np.stack([_rounded(np.maximum(given[:, k], floors[k]), size) for k in rows])
        surplus = shares.sum(axis=0) - _rounded(given[:, rows].sum(axis=1), size)
        largest = shares.argmax(axis=0)
        for place, k in enumerate(rows):
            states[:, k] = np.maximum(shares[place] - surplus * (largest == place), floors[k])
    return states
