"""The dates and factors of a scenario, checked and laid on the grid."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.modelling.grid import Grid, label
from sirlib.modelling.model import Model


def factors_of(model: Model, grid: Grid, scenario: Mapping, origin: int | None) -> np.ndarray:
    """A scenario's factor on each row. Each holds until the next one's date.

    `origin` is the row of a forecast's last report, or None for a counterfactual.
    """
    example = "`scenario={'2021-04-08': 0.7}`"
    if not isinstance(scenario, Mapping):
        raise InputError(f"A scenario gives a factor for each date, as in {example}.")
    if scenario and not model.transmission:
        raise InputError(
            f"A scenario multiplies the transmission rate, and {model.name} does not say which of "
            "its quantities that is. Declare it, as in Model(..., transmission='beta')."
        )
    index, changes = grid.index, {}
    for given, factor in scenario.items():
        day = as_day(given, index, "A scenario")
        if not (isinstance(factor, Real) and 0 < float(factor) < np.inf):
            raise InputError(f"A scenario's factor must be a number above 0, not {factor!r}.")
        if origin is None:
            check_fitted(day, index, "The scenario")
        elif day < index[origin]:
            raise InputError(
                f"The scenario begins on {label(day)}, before the last report, of "
                f"{label(index[origin])}. The fit already holds what happened until then, so "
                "choose a later date."
            )
        elif day > index[-1]:
            raise InputError(
                f"The scenario begins on {label(day)}, after the forecast ends on "
                f"{label(index[-1])}. Choose an earlier date, or raise `days=`."
            )
        changes[day] = factor
    factors = np.ones(len(index))
    for day in sorted(changes):
        factors[(index >= day) & (index > index[origin or 0])] = changes[day]
    return factors


def as_day(given: Any, index: pd.Index, what: str) -> Any:
    """A date or a day number, whichever the index has."""
    dated = isinstance(index, pd.DatetimeIndex)
    day = pd.to_datetime(str(given), format="ISO8601", errors="coerce") if dated else given
    if not (dated or isinstance(day, Real)) or pd.isna(day):
        form = "a date like 2021-04-08" if dated else "a day number, as the reports have"
        raise InputError(f"{what} begins on {form}, not on {given!r}.")
    return day


def check_fitted(day: Any, index: pd.Index, what: str) -> None:
    if not index[0] <= day <= index[-1]:
        raise InputError(
            f"{what} begins on {label(day)}, but a counterfactual changes only the fitted days, "
            f"from {label(index[0])} to {label(index[-1])}. For later ones, use a forecast."
        )
