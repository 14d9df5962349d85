"""The filters that a fit can use. Any of them runs any declared model."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from sirlib import ekf
from sirlib.ekf import Filtered
from sirlib.errors import InputError, choices
from sirlib.filters.enkf import Ensemble
from sirlib.filters.particle import Particle
from sirlib.filters.points import PointFilter as PointFilter
from sirlib.filters.ukf import Unscented
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model

__all__ = ["Ensemble", "Filter", "Filtered", "Particle", "Unscented"]


@runtime_checkable
class Filter(Protocol):
    """What a fit asks of its filter: the two functions of `sirlib.ekf`. A module will do.

    States are taken for Gaussian, unless the filter also has the `sample` of `Particle`.
    """

    def log_likelihood(
        self, model: Model, grid: Grid, parameters: Mapping[str, ArrayLike]
    ) -> np.ndarray: ...

    def run(self, model: Model, grid: Grid, parameters: Mapping[str, ArrayLike]) -> Filtered: ...


_BY_NAME: dict[str, Any] = {
    "ekf": ekf,
    "ukf": Unscented(),
    "enkf": Ensemble(),
    "particle": Particle(),
}


def as_filter(given: str | Filter) -> Filter:
    """The filter that a name stands for, or the user's own."""
    if isinstance(given, str):
        if given not in _BY_NAME:
            raise InputError(f"There is no filter {given!r}. {choices(given, _BY_NAME)}")
        return _BY_NAME[given]
    if isinstance(given, type) or not isinstance(given, Filter):
        raise InputError(
            f"`filter=` is one of {', '.join(_BY_NAME)}, or an object with the functions "
            f"log_likelihood and run of sirlib.ekf, not {given!r}."
        )
    return given


def describe(filter: Any) -> dict[str, Any]:
    """The filter's name and settings, for a saved fit. `own` marks a user's own filter."""
    if filter is ekf:
        return {"name": "ekf"}
    for name, known in _BY_NAME.items():
        if known is not ekf and type(filter) is type(known):
            return {"name": name, **asdict(filter)}
    return {"name": getattr(filter, "__name__", type(filter).__name__), "own": True}


def restore(name: str, **settings: Any) -> Filter:
    """The filter of ours that `describe` described."""
    return replace(_BY_NAME[name], **settings) if settings else as_filter(name)


def name_of(filter: Filter) -> str:
    return repr(describe(filter)["name"])
