"""The fitted days once more, with the same parameters and random shocks but for one change.

A smoothed path says where the state was on each day. For each day we work out the shocks that took
it there from the day before, and then run the changed model with those shocks. They are spread
evenly over the day, which in simulations is right to about 1% of the change's effect.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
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
_LARGEST_SHOCK = 10  # in sds of chance. What the shocks leave unexplained is carried over as it is
_ROUNDS = 3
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

    def impose(self, now: Moment, actual: Moment, rows: Any, kept: Mapping[str, Array]) -> None:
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
    rng = np.random.default_rng([seed, 0, 1])
    happened = at_days(model, grid, parameters, actual, slice(None))
    kept = {}
    for name, row in changes.held.items():
        values = spread(happened[name], actual)
        kept[name] = values[row]
        if doubt := _doubt(name, values, row, grid, name in model.drifting):
            warnings.warn(doubt, FitWarning, stacklevel=3)
    gaussian, counted = (
        (replace(model, discrete=False), model.flows) if model.discrete else (model, {})
    )
    states = actual.copy()
    for row in range(changes.first_row, len(states)):
        day = _Day(gaussian, grid, known_on(model, grid, parameters, row), row, counted)
        chance = np.random.default_rng([seed, row, 1])
        shocks = day.shocks_between(actual[row - 1], actual[row], chance)
        again, steps = day.run(actual[row - 1], shocks)
        impose = partial(changes.impose, rows=row, kept=kept)
        changed = day.run(states[row - 1], shocks, steps, impose)[0]
        states[row] = actual[row] + (changed - again)
        if model.holds_people:
            states[row] = physical(model, states[row][None])[0]

    moment = at_days(model, grid, parameters, states, slice(None))
    changes.impose(moment, happened, np.arange(len(states))[:, None], kept)
    laws = {name: law_at(happened, name, actual) for name in model.observed}
    reports = {name: law.draw(rng) for name, law in laws.items()}  # for those that are missing
    for (name, stream), given in zip(
        model.observed.items(), grid.reports.T[..., None], strict=True
    ):
        seen = np.where(np.isnan(given), reports[name], np.exp(given) if stream.log else given)
        reports[name] = laws[name].redraw(seen, law_at(moment, name, states), rng)
    return as_forecast(moment, grid, states, reports, origin=-1)


def _doubt(name: str, values: Array, row: int, grid: Grid, is_estimated: bool) -> Finding | None:
    """What is wrong with holding a quantity, whose `values` are (day, path), from this row."""
    day, first, last = (
        label(grid.index[row]),
        max(row - _NEAR, 0),
        min(row + _NEAR, len(values) - 1),
    )
    if row < last and (values[row:] == values[row]).all():
        return Finding(
            f"{name} never changes after {day}, so holding it has no effect. To undo a change, "
            "hold it from the day before that.",
            "held_in_vain",
            quantity=name,
        )
    rose, fell = np.mean(values[last] > values[first]), np.mean(values[last] < values[first])
    if not (is_estimated and row and max(rose, fell) > _SURE and values.shape[1] > 1 / (1 - _SURE)):
        return None
    return Finding(
        f"The estimate of {name} is {'rising' if rose > fell else 'falling'} on {day}, when it is "
        f"held: from {np.median(values[first]):.3g} on {label(grid.index[first])} to "
        f"{np.median(values[last]):.3g} on {label(grid.index[last])}. A fit spreads a sudden "
        "change over the days before it, so the counterfactual may understate its effect. Hold "
        "from an earlier day, or put the change into the model.",
        "held_while_moving",
        quantity=name,
    )


@dataclass(frozen=True)
class _Day:
    """The steps that end on one row. Each process has one shock, which is spread over them all."""

    model: Model
    grid: Grid
    known: Mapping[str, Any]
    row: int
    counted: Mapping[str, Any]  # the flows of individuals, whose shocks the reports see

    def run(
        self, start: Array, shocks: Array, actual: Sequence[Moment] = (), impose: Any = None
    ) -> tuple[Array, list[Moment]]:
        """The state (state, path) at the end, and the model at each step.

        In a changed run, `impose` is given each step's model and the `actual` one.
        """
        model, steps = self.model, list[Moment]()
        normals = shocks / model.steps_per_day**0.5

        def step(now: Moment) -> State:
            then = actual[len(steps)] if actual else now
            if impose:
                impose(now, then)
            steps.append(now)
            processes = self._with_slack(now.processes())
            as_they_were = (
                self._with_slack(then.processes()) if actual and self.counted else processes
            )
            for k, before in enumerate(as_they_were):
                if before.name in self.counted:
                    processes[k] = _with_people(processes[k], before, normals[k] / now.dt**0.5)
            by_name = {each.name: normal for each, normal in zip(processes, normals, strict=True)}
            return euler_step(now, processes, lambda process: by_name[process.name])

        state = dict(zip(model.states, start, strict=True))
        end = one_day(model, self.grid, self.known, self.row, state, step)
        return np.reshape([*end.values()], start.shape), steps

    def shocks_between(self, start: Array, end: Array, rng: np.random.Generator) -> Array:
        """Standard normals (process, path), drawn given that they lead from `start` to `end`."""
        now = Moment(self.model, self.known, dict(zip(self.model.states, start, strict=True)))
        processes = self._with_slack(declared := now.processes())
        signs = np.array(
            [[each.signs.get(name, 0) for each in processes] for name in now.state or ()]
        )
        own, variances = (
            np.array([np.broadcast_to(each.variance, start.shape[1:]) for each in some])
            for some in (declared, processes)
        )
        effects = signs * np.sqrt(variances * self.grid.clock.interval).T[:, None]
        sizes = np.linalg.norm(effects, axis=2, keepdims=True) + 1e-150
        effects /= sizes  # so that one small ridge serves states of any scale
        gain = (
            np.linalg.solve(effects @ effects.mT + 1e-10 * np.eye(len(signs)), effects) / sizes
        ).mT
        # What the day's two states leave open is chance, as when an empty compartment has no flow.
        shocks = rng.standard_normal(own.shape) * np.sqrt((own + 1e-300) / (variances + 1e-300))
        limits = np.where(2 * own > variances, _LARGEST_SHOCK, 1 / _SLACK)
        for _ in range(_ROUNDS):
            shocks += np.einsum("nps,sn->pn", gain, end - self.run(start, shocks)[0])
            shocks = shocks.clip(-limits, limits)
        return shocks

    def _with_slack(self, processes: list[Process]) -> list[Process]:
        slack = _SLACK**2 * self.grid.clock.interval
        return [
            each
            if each.name in self.model.drifting
            else each._replace(variance=each.variance + slack * each.rate**2)
            for each in processes
        ]


def _with_people(flow: Process, actual: Process, noise: Array) -> Process:
    """A flow of individuals, with its shock. One that is now smaller moves a part of them."""
    part = np.minimum((flow.variance + 1e-300) / (actual.variance + 1e-300), 1)
    rate = flow.rate + noise * np.sqrt(flow.variance * part)
    return flow._replace(rate=np.maximum(rate, 0), variance=0)
