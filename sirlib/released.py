"""Forwards the names and module paths of earlier releases to where they are now.

This is the only file of sirlib that knows of sirwatch, and it imports nothing until it is asked.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# The `load` of sirwatch opens every fit that sirlib's does, and also restores those of `fit_cases`.
_NAMES = (
    *("backtest", "fit_cases", "fit_regions", "forecast_hub"),
    *("load", "read", "read_groups", "write_results"),
)

# For each package of today, the modules in it that were once directly in sirlib.
_FLAT = {
    "sirlib.inference": "comparison diagnostics fit states storage",
    "sirlib.modelling": "dynamics expressions grid model priors simulation weekdays",
    "sirlib.support": "files progress",
    "sirlib.tmcmc": "coordinates mixture",
    "sirwatch": "backtesting cases cli demo reading report",
    "sirwatch.forecasting": "scores",
    "sirwatch.jobs": "batch",
    "sirwatch.preparing": "cleaning",
    "sirwatch.report": "regions",
}
# Old paths below sirlib. The longest match decides, and the rest of the path is kept.
_PATHS = {
    **{name: f"{home}.{name}" for home, names in _FLAT.items() for name in names.split()},
    "calibration": "sirlib.inference.fit",
    "inference.calibration": "sirlib.inference.fit",
    "modelling.counts": "sirlib.modelling.laws",
    "forecasting": "sirwatch.forecasting",
    "forecasting.backtesting": "sirwatch.backtesting",
    "forecasting.hubs": "sirwatch.hubs.tasks",
    "forecasting.rounds": "sirwatch.hubs.rounds",
    "forecasting.weekly": "sirwatch.weekly",
    "report.submission": "sirwatch.hubs.submission",
    "support.batch": "sirwatch.jobs.batch",
    "support.moved": "sirlib.released",
    "support.periods": "sirwatch.reading.periods",
    "support.ranks": "sirlib.inference.states",
    "support.workers": "sirwatch.jobs.workers",
    "surveillance": "sirwatch.fitting",
    "surveillance.cases": "sirwatch.cases",
    "surveillance.cleaning": "sirwatch.preparing.cleaning",
    "surveillance.course": "sirwatch.forecasting.outlook",
    "surveillance.demo": "sirwatch.demo",
    "surveillance.generation": "sirwatch.components.generation",
    "surveillance.outlook": "sirwatch.forecasting.outlook",
    "surveillance.pace": "sirwatch.fitting.volatility",
    "surveillance.reporting": "sirwatch.preparing.holidays",
    "surveillance.scaling": "sirwatch.fitting.assembly",
    "surveillance.seasons": "sirwatch.forecasting.seasons",
    "surveillance.shortfall": "sirwatch.mishaps.findings",
    "surveillance.spans": "sirwatch.preparing.spans",
    "surveillance.structure": "sirwatch.components.streams",
    "surveillance.vintages": "sirwatch.late.vintages",
}


def forward(
    own: Callable[[str], Any], own_dir: Callable[[], list[str]], names: list[str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """The package's `__getattr__`, `__dir__` and `__all__`, with the released names added."""
    sys.meta_path.insert(0, _OldPaths())
    forwarded = _NAMES if find_spec("sirwatch") else ()

    def attribute(name: str) -> Any:
        return getattr(import_module("sirwatch"), name) if name in forwarded else own(name)

    return attribute, lambda: sorted({*own_dir(), *forwarded}), sorted({*names, *forwarded})


def _new_path(old: str) -> str | None:
    package, *parts = old.split(".")
    for count in range(len(parts), 0, -1) if package == "sirlib" else ():
        if home := _PATHS.get(".".join(parts[:count])):
            return ".".join([home, *parts[count:]])
    return None


class _OldPaths(Loader):
    """An entry for `sys.meta_path`, which answers an old path with the module that it became."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        new = _new_path(name)
        return ModuleSpec(name, self) if new and find_spec(new) else None

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(str(_new_path(module.__name__)))
        if hasattr(new, "__path__"):
            # A package gets a stand-in, since its old submodules may now be elsewhere.
            vars(module).update(__path__=[], __getattr__=lambda name: getattr(new, name))
        else:
            sys.modules[module.__name__] = new
