"""The transmission rate: how it drifts, and what its changes add to the growth of infections."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sirlib import Drift, Model, models
from sirlib.toolkit import names_in, substitute
from sirwatch.components.base import IMPORTED_RE, Component, trailing

#: The slope of the logarithm of the transmission rate, in models that give it a trend.
TREND = "_trend"
#: Covariates: each day's factor on the rate's noise, less 1, and the variance of its jump.
VOLATILITY, JUMPS = "_volatility", "_jumps"


@dataclass(frozen=True)
class Transmission(Component):
    """Says which quantity is the transmission rate, and lets it drift.

    Attributes:
        rate: Its name in the model's flows.
        drift: By default its logarithm is a random walk with a damped trend, as in `models.SIR`.
        parameters: Defaults for the parameters that `drift` brings.
    """

    rate: str = "beta"
    drift: Drift | None = None
    parameters: Mapping[str, float | str | None] = field(default_factory=dict)

    def added_to(self, model: Model) -> Model:
        drifting, parameters = {self.rate: self.drift}, dict(self.parameters)
        if self.drift is None:
            usual = without_pull(models.SIR)
            drifting = {self.rate: usual.drifting["beta"], TREND: usual.drifting[TREND]}
            names = ("beta0", "q_xi", "q_trend", "trend_days")
            parameters = {name: usual.parameters[name] for name in names} | parameters
        changed = model.extend(drifting=drifting, parameters=parameters, transmission=self.rate)
        if self.drift and TREND in model.drifting and TREND not in names_in(self.drift.trend):
            return changed.extend(derived={TREND: 0})  # the old drift's trend goes with it
        return changed


class Volatility(Component):
    """Lets the transmission rate jump, and gives its noise a daily factor."""

    def added_to(self, model: Model) -> Model:
        rate = str(model.transmission)
        drifts = {name: model.drifting[name] for name in volatile_states(model)}
        strengths = {name: f"_strength_{name} * (1 + {VOLATILITY})" for name in drifts}
        strengths[rate] = f"sqrt(({strengths[rate]})**2 + {JUMPS})"
        return model.extend(
            derived={f"_strength_{name}": drift.strength for name, drift in drifts.items()},
            drifting={name: replace(drifts[name], strength=strengths[name]) for name in drifts},
            covariates=(*model.covariates, VOLATILITY, JUMPS),
        )


class ChangingGrowth(Component):
    """Turns a model's steady `growth` into that of new infections, which also follow the rate.

    A generation time brings its own, so this is for models without one.
    """

    def added_to(self, model: Model) -> Model:
        rate, steps = model.transmission, model.steps_per_day
        steady = substitute(model.derived["growth"], {"Re": f"Re + {IMPORTED_RE}"})
        # The slope of log β, which the first days have no past to give, and that of log S.
        slope = f"(log({rate}) - _recent) / 4 * min(_elapsed / 7, 1) - {rate} * I"
        return model.extend(
            drifting=trailing("_recent", f"log({rate})", days=4),
            derived={
                IMPORTED_RE: 0,
                "_steady_growth": steady,
                "growth": f"{steps} * log(1 + _steady_growth / {steps}) + {slope}",
            },
        )


def has_drifting_rate(model: Model) -> bool:
    """Whether the model names its transmission rate, and that drifts on the log scale."""
    drift = model.drifting.get(str(model.transmission))
    return bool(drift and drift.log)


def volatile_states(model: Model) -> list[str]:
    """The states whose noise moves the transmission rate."""
    return [name for name in (str(model.transmission), TREND) if name in model.drifting]


def without_pull(model: Model) -> Model:
    """Without the pull that `models.SIR` gives its own forecasts, since sirwatch has its own."""
    drift = model.drifting.get(str(model.transmission))
    if not (drift and {"pull", "_ahead"} <= {*names_in(drift.trend)}):
        return model
    trend = substitute(drift.trend, {"pull": 0})
    return model.extend(drifting={model.transmission: replace(drift, trend=trend)})
