"""Puts together the components that the settings and the reports call for."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from sirlib import Model
from sirlib.errors import InputError
from sirlib.toolkit import Default, Streams, as_streams, distribution
from sirwatch.components import Imports, Stream
from sirwatch.components.base import REPORTED
from sirwatch.components.imports import IMPORTED
from sirwatch.components.roles import MAIN
from sirwatch.components.streams import LEVEL_NOISE
from sirwatch.components.transmission import ChangingGrowth, Volatility, has_drifting_rate
from sirwatch.fitting.effects import earlier, effects_of
from sirwatch.fitting.settings import Settings
from sirwatch.record import Record

# Of a compartment's mean stay, which keeps Euler's bias in Re to a few percent.
_LARGEST_STEP = 0.04
_MOST_STEPS = 250
# Lower than those of `models.SIR`, since jumps and a learned volatility take care of the turns.
# They reach far down, so that months of steady growth outweigh two odd days.
_NOISE_PRIORS = {
    "q_xi": "lognormal(0.009, 1.3)",
    "q_trend": "lognormal(0.0035, 1.3)",
    "q_wobble": "loguniform(0.003, 0.1)",  # Re leaves it out, so it must not be able to hold a turn
    "clustering": "lognormal(1, 1)",
}


def assemble(
    records: Mapping[str, Record], settings: Settings, population: float
) -> tuple[Model, Streams]:
    """The user's model as one of this disease and these reports, and its given covariates."""
    model, main = settings.base, records[MAIN]
    typical = _typical_values(model, settings)
    if settings.generation:
        # An outbreak that reaches a large share of the people in days uses them up as quickly.
        reach = main.rates.max() / population
        fastest = max(typical.get("gamma", 0), typical.get("omega", 0), min(50 * reach, 5))
        model = settings.generation.added_to(model, fastest)
    else:
        model = model.extend(steps_per_day=_steps_for(model, typical))
        if has_drifting_rate(model) and {"growth", "Re"} <= model.derived.keys():
            model += ChangingGrowth()
    if has_drifting_rate(model):
        model += Volatility()

    covariates = as_streams(settings.covariates, settings.base.covariates, "covariates")
    if main.imported is not None:
        model += Imports()
        covariates[IMPORTED] = earlier(main.imported, main.lag)
    for role, record in records.items():
        model += Stream(
            settings.role if role == MAIN else role,
            record.kind,
            delay=settings.delay_of(role),
            weekday=settings.weekday and record.shows_weekdays,
            outliers=False,  # the readings of the record stand in for them
            effects=effects_of(record),
        )
        if role != MAIN:
            model = model.extend(parameters={f"{role}_size": _relative_size(record, main)})
    if len(records) > 1:
        model = _without_i0(model, main, settings)
    return _with_data_scaled_priors(model, main, settings, population), covariates


def _relative_size(own: Record, main: Record) -> float:
    """A stream's values over the main one's, in the first two weeks that they share."""
    both = pd.concat([own.rates, main.rates], axis=1, join="inner").interpolate().dropna()[:14]
    ours, theirs = both.mean() + [0.05 * each.kind.counted for each in (own, main)]
    return float(f"{ours / theirs:.2g}")


def _typical_values(model: Model, settings: Settings) -> dict[str, float]:
    """A middling value for each parameter that has a value or a prior."""
    typical = {}
    for name, setting in {**model.parameters, **settings.priors, **settings.fixed}.items():
        if isinstance(setting, Real):
            typical[name] = float(setting)
        elif setting is not None and name not in settings.fixed:
            draws = distribution(name, setting).rvs(size=101, random_state=np.random.default_rng(0))
            typical[name] = float(np.median(draws))
    return typical


def _steps_for(model: Model, typical: dict[str, float]) -> int:
    """Enough Euler steps in a day to follow the fastest rate."""
    rates = {name: typical.get(name, 0) for name in ("gamma", "sigma", "omega")}
    fastest = max(rates["gamma"], rates["sigma"] / 2, rates["omega"])
    steps = max(model.steps_per_day, math.ceil(fastest / _LARGEST_STEP))
    if steps > _MOST_STEPS:
        name = max(rates, key=rates.__getitem__)
        raise InputError(
            f"{name}={rates[name]:.3g} means a stage that lasts {24 / rates[name]:.2g} hours, "
            f"because rates are per day. For {rates[name]:.3g} days, write "
            f"{name}=1/{rates[name]:.3g}."
        )
    return steps


def _with_data_scaled_priors(
    model: Model, main: Record, settings: Settings, population: float
) -> Model:
    """With priors that suit these reports, in place of those that are only defaults."""
    typical, reports = _typical_values(model, settings), main.reports.dropna()
    removal = typical.get("stage_rate", typical.get("gamma", 1 / 14))
    days = main.spans[reports.index[0]]
    first = reports.iloc[: 3 if days == 1 else 1].mean()
    if main.kind.counted:
        first = max(first, 0.5)
    # The share infectious, if all were reported. Rounded, so that a revised report seldom moves it.
    share = first / population / (days * removal if main.kind.summed else 1)
    share = 10.0 ** round(math.log10(share))
    defaults = {
        **_NOISE_PRIORS,
        "i0": f"loguniform({min(share / 100, 0.01):.3g}, {min(share * 1000, 0.5):.3g})",
        "beta0": f"lognormal({1.4 * removal:.3g}, 0.7)",
        "earlier": main.earlier,
    }
    if main.kind == "active" and settings.role == MAIN and settings.generation:
        # Chance acts on the infections and again on the books, so this is Poisson's in all. Active
        # cases cannot tell more of it from changes in Re, and it would hide a small region's waves.
        defaults["clustering"] = "uniform(0.05, 0.5)"
    if not main.kind.counted:
        defaults |= {"rho": 1, "imports": 0, "q_eps": LEVEL_NOISE}
    untouched = {
        name: value
        for name, value in defaults.items()
        if isinstance(model.parameters.get(name), Default)
    }
    return model.extend(parameters=untouched)


def _without_i0(model: Model, main: Record, settings: Settings) -> Model:
    """With i0 given by the first reports and rho, which spares the sampler a long, bent ridge."""
    given = "i0" in settings.priors | settings.fixed or "beta0" not in model.parameters
    if given or not isinstance(model.parameters.get("i0"), Default):
        return model
    first = float(f"{main.rates[:7].mean() + 0.1 * main.kind.counted:.2g}")
    share = f"first_reports / ({REPORTED}{' * beta0' * main.kind.summed})"
    return model.substituted({"i0": share}, parameters={"first_reports": first})
