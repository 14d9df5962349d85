"""The fitted days once more, with the same parameters and random shocks but for one change.

A smoothed path says where the state was on each day. For each day we work out the shocks that took
it there from the day before, and then run the changed model with those shocks. They are spread
evenly over the day, which in simulations is right to about 1% of the change's effect.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sirlib.errors import Finding, FitWarning, InputError, choices
from sirlib.inference.scenarios import as_day, check_fitted, factors_of
from sirlib.modelling.dynamics import Moment, Process
from sirlib.modelling.grid import Grid, known_on, label
from sirlib.modelling.model import Model
from sirlib.modelling.paths import Forecast
from sirlib.modelling.simulation import as_forecast, at_days, law_at, spread
from sirlib.modelling.stepping import State, euler_step, one_day, physical

Array = np.ndarray

# A smoothed path obeys the model only nearly, since the filter is linear and β moves within a day.
# So flows and totals may be off by a share of themselves, which shrinks or grows with the epidemic.
_SLACK = 0.02
_LARGEST_SHOCK = 10  # in sds. What that leaves unexplained is carried over as it is
_ROUNDS = 2
# A held quantity is moving if so many paths go one way, from so many rows before to as many after.
_SURE, _NEAR = 0.975, 3


class Changes:
    """What a counterfactual imposes: rows after which quantities are `held`, and `factors`."""

    def __init__(self, model: Model, grid: Grid, hold: Mapping, scenario: Mapping) -> None:
        if not isinstance(hold, Mapping):
            raise InputError("Give a date for each quantity, as in `hold={'beta': '2020-12-20'}`.")
        self.held, varying = {}, [*model.drifting, *model.derived, *model.covariates]
        for name, given in hold.items():
            if name not in varying or not model.uses(name):
                raise InputError(
                    f"Only a quantity that varies and drives the model can be held, not {name!r}. "
                    f"{choices(name, filter(model.uses, varying))}"
                )
            check_fitted(day := as_day(given, grid.index, "A hold"), grid.index, "The hold")
            self.held[name] = int(grid.index.searchsorted(day, "right")) - 1
        self.factors = factors_of(model, grid, scenario, None)
        self.rates = model.transmissions if scenario else ()
        changed = [*np.flatnonzero(self.factors != 1), *(row + 1 for row in self.held.values())]
        self.first_row = min(changed, default=len(grid.index))

    def impose(self, now: Moment, rows: Any, actual: Moment, kept: Mapping[str, Array]) -> None:
        """Changes the model on these rows. `actual` is what happened, and `kept` what is held."""
        plain = Moment(now.model, now.known, now.state)
        for name, row in self.held.items():
            now[name] = plain[name] = np.where(rows > row, kept[name], plain[name])
        for name in self.rates:  # one that drifts keeps its own course, whatever pulls on it
            own = actual if name in now.model.drifting and name not in self.held else plain
            now[name] = own[name] * self.factors[rows]


def counterfactual(
    model: Model,
    grid: Grid,
    parameters: Mapping[str, Array],
    actual: Array,
    changes: Changes,
    seed: int,
) -> Forecast:
    """What would have become of the smoothed paths `actual` (day, state, path)."""
    of_reports, of_shocks = np.random.default_rng(seed).spawn(2)
    happened = at_days(model, grid, parameters, actual, slice(None))
    kept = {name: spread(happened[name], actual)[row] for name, row in changes.held.items()}
    for name in changes.held.keys() & model.drifting.keys():
        _check_steady(name, happened[name], changes.held[name], grid)
    states = actual.copy()
    for row in range(changes.first_row, len(states)):
        day = _Day(replace(model, discrete=False), grid, parameters, row)
        shocks = day.shocks_between(actual[row - 1], actual[row], of_shocks)
        again, steps = day.run(actual[row - 1], shocks)

        def impose(now: Moment, row: int = row, steps: list[Moment] = steps) -> None:
            changes.impose(now, row, steps.pop(0), kept)

        changed = day.run(states[row - 1], shocks, impose)[0]
        states[row] = actual[row] + (changed - again)
        if model.holds_people:
            states[row] = physical(model, states[row][None])[0]

    moment = at_days(model, grid, parameters, states, slice(None))
    changes.impose(moment, np.arange(len(states))[:, None], happened, kept)
    reports = {}
    for (name, stream), given in zip(model.observed.items(), grid.reports.T, strict=True):
        law, given = law_at(happened, name, actual), given[:, None]
        seen = np.where(
            np.isnan(given), law.draw(of_reports), np.exp(given) if stream.log else given
        )
        reports[name] = law.redraw(seen, law_at(moment, name, states), of_shocks)
    return as_forecast(moment, grid, states, reports, origin=-1)


def _check_steady(name: str, values: Array, row: int, grid: Grid) -> None:
    """A random walk spreads a sudden change over the days on both sides of it."""
    first, last = max(row - _NEAR, 0), min(row + _NEAR, len(values) - 1)
    rose, fell = np.mean(values[last] > values[first]), np.mean(values[last] < values[first])
    if max(rose, fell) > _SURE and values.shape[1] > 1 / (1 - _SURE) and row > 0:
        text = (
            f"The estimate of {name} is {'rising' if rose > fell else 'falling'} on the day at "
            f"which it is held, from {np.median(values[first]):.3g} on {label(grid.index[first])} "
            f"to {np.median(values[last]):.3g} on {label(grid.index[last])}. A fit spreads a "
            "sudden change over the days before it, so the counterfactual may understate its "
            "effect. Hold from an earlier day, or put the change into the model."
        )
        warnings.warn(Finding(text, "held_while_moving", quantity=name), FitWarning, stacklevel=4)


class _Day:
    """The steps that end on one row. Each process has one shock, which is spread over them all."""

    def __init__(self, model: Model, grid: Grid, parameters: Mapping[str, Array], row: int) -> None:
        self.model, self.grid, self.row = model, grid, row
        self.known = known_on(model, grid, parameters, row)

    def run(
        self, start: Array, shocks: Any, before_step: Callable[[Moment], None] = lambda now: None
    ) -> tuple[Array, list[Moment]]:
        """The state (state, path) at the end, and the model at each step."""
        model, steps = self.model, []

        def step(now: Moment) -> State:
            before_step(now)
            steps.append(now)
            processes = self._processes(now)
            normals = dict(zip(map(id, processes), shocks / model.steps_per_day**0.5, strict=True))
            return euler_step(now, processes, lambda process: normals[id(process)])

        state = dict(zip(model.states, start, strict=True))
        end = one_day(model, self.grid, self.known, self.row, state, step)
        return np.array([*end.values()]).reshape(start.shape), steps

    def shocks_between(self, start: Array, end: Array, rng: np.random.Generator) -> Array:
        """Standard normals (process, path), drawn given that they lead from `start` to `end`."""
        now = Moment(self.model, self.known, dict(zip(self.model.states, start, strict=True)))
        processes = self._processes(now)
        signs = np.array(
            [[each.signs.get(name, 0) for each in processes] for name in now.state or ()]
        )
        own, variances = (
            np.array([np.broadcast_to(each.variance, start.shape[1:]) for each in some])
            for some in (now.processes(), processes)
        )
        effects = signs * np.sqrt(variances * self.grid.clock.interval).T[:, None]
        sizes = np.linalg.norm(effects, axis=2, keepdims=True) + 1e-150
        effects /= sizes  # so that one small ridge serves states of any scale
        gain = (
            np.linalg.solve(effects @ effects.mT + 1e-10 * np.eye(len(signs)), effects) / sizes
        ).mT
        # What the day's two states leave open is chance, as when an empty compartment has no flow.
        shocks = rng.standard_normal(own.shape) * np.sqrt((own + 1e-300) / (variances + 1e-300))
        for _ in range(_ROUNDS):
            shocks += np.einsum("nps,sn->pn", gain, end - self.run(start, shocks)[0])
            shocks = shocks.clip(-_LARGEST_SHOCK, _LARGEST_SHOCK)
        return shocks

    def _processes(self, now: Moment) -> list[Process]:
        slack = _SLACK**2 * self.grid.clock.interval
        return [
            each
            if each.name in self.model.drifting
            else each._replace(variance=each.variance + slack * each.rate**2)
            for each in now.processes()
        ]
