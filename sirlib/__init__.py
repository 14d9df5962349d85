"""Re(t) and forecasts from compartment models with drifting parameters."""

import importlib
from typing import Any

__version__ = "1.0.0"

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Drift": "model",
    "Fit": "fit",
    "FitWarning": "errors",
    "Forecast": "states",
    "InputError": "errors",
    "Model": "model",
    "Observation": "model",
    "backtest": "backtesting",
    "calibrate": "calibration",
    "compare": "comparison",
    "fit_cases": "cases",
    "fit_regions": "regions",
    "load": "storage",
    "read": "reading",
    "read_groups": "reading",
    "simulate": "simulation",
    "write_results": "report.results",
}
_MODULES = ("models", "plots")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"sirlib.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"sirlib.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'sirlib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
