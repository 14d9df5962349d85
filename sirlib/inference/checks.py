"""Checks of a model, its priors and its reports, made before any time is spent on a fit."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sirlib.errors import InputError, choices
from sirlib.modelling.dynamics import Moment
from sirlib.modelling.grid import Grid, known_on, label
from sirlib.modelling.model import Model
from sirlib.modelling.simulation import at_days, check_individuals, spread


def priors_and_values(
    model: Model, priors: Mapping[str, Any], fixed: Mapping[str, float]
) -> tuple[dict[str, Any], dict[str, float]]:
    """Every parameter, with either a prior or a value."""
    for name in (*priors, *fixed):
        if name in model.drifting:
            drift = model.drifting[name]
            raise InputError(
                f"{name} drifts, so it has no one value. Set its start ({drift.start}) or its "
                f"noise strength ({drift.strength}) instead."
            )
        if name not in model.parameters:
            raise InputError(
                f"{model.name} has no parameter {name!r}. {choices(name, model.parameters)}"
            )
        if name in priors and name in fixed:
            raise InputError(
                f"{name} has both a prior and a fixed value. Give it one or the other."
            )
    sampled: dict[str, Any] = {}
    values: dict[str, float] = {}
    for name, default in model.parameters.items():
        if name in priors or (name not in fixed and isinstance(default, str)):
            sampled[name] = priors.get(name, default)
        elif (value := fixed.get(name, default)) is None:
            raise InputError(
                f"The parameter {name} has neither a prior nor a value. Give it one of them."
            )
        elif isinstance(value, Real) and math.isfinite(value):
            values[name] = float(value)
        else:
            raise InputError(f"The fixed value of {name} must be a finite number, not {value!r}.")
    return sampled, values


def check_inputs(
    model: Model, grid: Grid, fixed: Mapping[str, float], medians: Mapping[str, float]
) -> None:
    """Refuses what cannot be fitted, given the fixed values and the medians of the priors."""
    typical, certain = {**fixed, **medians}, {**fixed, **dict.fromkeys(medians, np.nan)}
    start = _start(model, grid, typical)
    with np.errstate(all="ignore"):
        check_individuals(start, _start(model, grid, certain))
    _check_scales(start, grid, typical)
    _check_trials(model, grid, certain)


def _start(model: Model, grid: Grid, values: Mapping[str, float]) -> Moment:
    numbers = {name: np.float64(value) for name, value in values.items()}  # which may overflow
    return Moment(model, known_on(model, grid, numbers, 0))


def _check_scales(start: Moment, grid: Grid, typical: Mapping[str, float]) -> None:
    """Refuses rates that the time step cannot follow, and reports that the model cannot reach."""
    model = start.model
    with np.errstate(all="ignore"):
        flow, share = start.fastest_flow()
        everyone = Moment(
            model, start.known, start.start()[0] | dict.fromkeys(model.compartments, 1.0)
        )
        reach = [everyone(stream.mean) for stream in model.observed.values()]
    if share > 1:
        raise InputError(
            f"The time step is too long for the rates: {flow} would take {share:.0%} of its source "
            f"in one step. Rates are per day. If they are right, raise steps_per_day from "
            f"{model.steps_per_day} to {round(10 * share * model.steps_per_day)} or more."
        )
    for (name, stream), reports, most in zip(
        model.observed.items(), grid.reports.T, reach, strict=True
    ):
        largest = np.nanmax(reports, initial=0)
        if (
            "population" in typical
            and not stream.summed
            and 0 < max(most, typical["population"]) < largest
        ):
            raise InputError(
                f"{name} reaches {largest:g}, more than the population of "
                f"{typical['population']:g}. Pass fixed={{'population': ...}}, or give the reports "
                "as shares of the population."
            )


def _check_trials(model: Model, grid: Grid, known: Mapping[str, float]) -> None:
    """Refuses more successes than trials. What the fit has yet to learn is NaN, and passes."""
    states = np.full((len(grid.index), len(model.states), 1), np.nan)
    moment = at_days(model, grid, known, states, slice(None))
    for (name, stream), reports in zip(model.observed.items(), grid.reports.T, strict=True):
        trials = spread(moment.trials(name), states)[:, 0]
        if stream.trials is not None and (wrong := (reports > trials) | (trials < 0)).any():
            day = int(np.argmax(wrong))
            raise InputError(
                f"{name} is {reports[day]:g} on {label(grid.index[day])}, out of {trials[day]:g} "
                f"trials ({stream.trials}). Correct the trials, or set that report to NaN."
            )
