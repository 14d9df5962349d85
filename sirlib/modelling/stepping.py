"""The Euler step of the nonlinear model, for simulations, forecasts and the filters of points.

A state maps each name to an array with a value for each path. All chance comes in as standard
normals, also that of whole individuals. So a filter can steer it, and two runs can share it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model, ends

Array = np.ndarray
State = dict[str, Any]
#: Gives the processes of one Euler step, from the instant and the days since a forecast's origin.
Dynamics = Callable[[Moment, float], list[Process]]
#: Gives a process its standard normals for this step, or None if it is to have no noise.
Normals = Callable[[Process], Array | None]
#: Gives the successes in so many trials with some chance, from standard normals.
Binomial = Callable[[Array, Array, Array], Array]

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
    binomial: Binomial = binomial_quantile,
    limited: bool = True,
) -> State:
    """The state one step after `now`. If `limited`, no flow takes more than its source holds."""
    model, state, dt = now.model, dict(now.state or {}), 1 / now.model.steps_per_day
    drawn = [normals(process) for process in processes]
    whole = _whole_amounts(now, processes, drawn, binomial) if model.discrete else {}
    for process, normal in zip(processes, drawn, strict=True):
        amount = whole.get(process.name, process.rate * dt)
        if normal is not None and process.name not in whole:
            amount = amount + np.sqrt(process.variance * dt) * normal
        for name, sign in process.signs.items() if limited and process.name in model.flows else ():
            if sign < 0:
                amount = np.minimum(amount, np.maximum(state[name], 0))
            elif len(process.signs) > 1 or model.holds_people:  # it may run backwards
                amount = np.maximum(amount, -np.maximum(state[name], 0))
        for name, sign in process.signs.items():
            state[name] = state[name] + amount if sign > 0 else state[name] - amount
    if model.discrete and binomial is binomial_quantile:  # or rounding errors would add up
        size = now(model.individuals or 1)
        state |= {name: np.rint(state[name] * size) / size for name in model.compartments}
    return state


def _whole_amounts(
    now: Moment, processes: Sequence[Process], normals: Sequence[Any], binomial: Binomial
) -> dict[str, Array]:
    """What each flow moves in an Euler-multinomial step (He, Ionides and King, 2010).

    The flows out of a compartment compete for each of its people, at constant hazards. Running
    totals are given too, since they count what did move and not what was expected to.
    """
    model, dt, size = now.model, 1 / now.model.steps_per_day, now(now.model.individuals or 1)
    exits: dict[str, list[tuple[str, Array, Array]]] = {}
    for process, normal in zip(processes, normals, strict=True):
        if process.name in model.flows:
            expected = np.maximum(process.rate, 0) * dt * size
            exits.setdefault(ends(process.name)[0], []).append((process.name, expected, normal))
    amounts = {}
    for source, flows in exits.items():
        people: Any = np.maximum(now[source] * size, 0) if source else _OUTSIDE
        if binomial is binomial_quantile:
            people = np.rint(people)
        total = sum(expected for _, expected, _ in flows) + 1e-300
        leaves, undecided = -np.expm1(-total / np.maximum(people, 1e-6)), 1.0
        for name, expected, normal in flows:  # a multinomial, as one binomial after another
            chance = leaves * expected / total
            moved = binomial(people, np.minimum(chance / undecided, 1), normal)
            people, undecided = people - moved, np.maximum(undecided - chance, 1e-300)
            amounts[name] = moved / size

    after = Moment(model, now.known, now.state)
    after.update({name: now[name] for name in now.keys() & {model.transmission}})
    for name in model.compartments:
        after[f"new_{name}"] = sum(amounts[flow] for flow in amounts if ends(flow)[1] == name) / dt
    summed = (name for name, stream in model.observed.items() if stream.summed)
    return amounts | {name: after.reported(name) * dt for name in summed}


def one_day(
    model: Model,
    grid: Grid,
    known: Mapping[str, Any],
    state: State,
    step: Callable[[Moment], State],
) -> State:
    """The state on the day `known["t"]`, from that of the day before. `step` takes one step."""
    day = known["t"]
    state = state | {name: 0 * state[name] for name in grid.totals_due(model, day - 1)}
    for k in range((day - 1) * model.steps_per_day, day * model.steps_per_day):
        state = step(Moment(model, {**known, "t": k / model.steps_per_day}, state))
    return state


def drawn_start(start: Moment, normals: Iterator[Array]) -> State:
    """The first day's state, with one standard normal for each source of its uncertainty."""
    state, sources = start.start()
    for source in sources:
        amount = np.sqrt(source.variance) * next(normals)
        state |= {name: state[name] + sign * amount for name, sign in source.signs.items()}
    return state


def physical(model: Model, states: Array, individuals: Any = None) -> Array:
    """Gaussian draws (any, state, path) with no compartment overdrawn, and none of them lost.

    With a number of `individuals`, compartments hold whole ones. The difference is made up by the
    largest compartment that flows connect them with.
    """
    sources = {ends(flow)[0] for flow in model.flows}
    limited = [model.holds_people or name in sources for name in model.compartments]
    floors = np.where(limited, 0, -np.inf)[:, None]
    given = states[:, : len(limited)]
    if individuals is None and not (given < floors).any():
        return states

    def whole(shares: Array) -> Array:
        return shares if individuals is None else np.rint(shares * individuals) / individuals

    states = states.copy()
    for rows in model.populations:
        shares = np.stack([whole(np.maximum(given[:, k], floors[k])) for k in rows])
        surplus = shares.sum(axis=0) - whole(given[:, rows].sum(axis=1))
        for place, k in enumerate(rows):
            is_largest = shares.argmax(axis=0) == place
            states[:, k] = np.maximum(shares[place] - surplus * is_largest, floors[k])
    return states
