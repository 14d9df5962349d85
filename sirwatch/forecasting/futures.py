"""The futures that `assume=` names. Each sets the transmission rate of a fitted model's paths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sirlib import Finding, Forecast, Future
from sirlib.toolkit import Dynamics, Moment, Process, ends, label
from sirwatch.components.transmission import TREND
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.policy import Policy
from sirwatch.forecasting.seasons import YEAR

_USUAL_GENERATION = 3.2  # days, as for influenza; the policy's rates are those of so fast a disease
_SURGE_DAYS = 10  # for so long, the growth of a surge goes on
_SPENT = 0.75  # with a smaller share still susceptible, it is immunity that shapes a first wave
_MOST_REGAINED = 0.03  # of the susceptibles, per day, which keeps the rate finite if none are left
_WIDEST = 2.5  # the most by which the logarithm of the rate may move from today's
_SETTLING_DAYS = 7


class Continues(Future):
    """Transmission stays as it is on the last day. Susceptibles are still used up."""

    def dynamics(self, start: Moment, rng: np.random.Generator) -> Dynamics:
        def step(now: Moment, ahead: float) -> list[Process]:
            return _with_slope(now, 0, ahead > 0)

        return step


@dataclass(frozen=True)
class Expected(Future):
    """Infections grow as the policy draws, in every path that the model cannot be left to.

    If they are `surging`, the reports have shown a jump, so today's growth is taken at its word.
    """

    outlook: Outlook
    policy: Policy
    surging: bool = False

    def weights(self, start: Moment) -> np.ndarray | None:
        return None if self.surging else self.policy.weights(self.outlook, _growth(start))

    def growth_rates(self, today: Moment, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Each path's growth of infections on each day to come."""
        # Among many regions, the others' growth says how long one region's surge will last.
        slowness, sure = (
            slowness_of(today),
            _SURGE_DAYS * self.surging * (self.outlook.pooling < 0.5),
        )
        return self.policy.growth_rates(self.outlook, _growth(today), rng, slowness, sure)

    def dynamics(self, start: Moment, rng: np.random.Generator) -> Dynamics:
        model, name, outlook = start.model, str(start.model.transmission), self.outlook
        infections = _infections(start)
        # Immunity does not last for years, and the pull of the usual level stands for its effect.
        wanes = {ends(flow)[0] for flow in infections} & {ends(flow)[1] for flow in model.flows}
        endemic = outlook.days > YEAR and not wanes
        follows = rng.random(np.shape(start[name])) >= outlook.steadiness
        follows &= (outlook.days > YEAR) | (_susceptible(start, infections) > _SPENT)
        summed = next(iter(model.observed.values())).summed
        # They begin at the last analysis, so that a delay only changes the dates of the reports.
        slopes = _slopes(start, self.growth_rates(start, rng))

        def step(now: Moment, ahead: float) -> list[Process]:
            processes = _with_slope(now, next(slopes), follows)
            used = sum(each.rate for each in processes if each.name in infections)
            regained = np.minimum(used / (_susceptible(now, infections) + 1e-9), _MOST_REGAINED)
            for k, each in enumerate(processes):
                if each.name == name and endemic:
                    processes[k] = each._replace(rate=each.rate + regained)
                elif each.name in model.flows and summed:
                    chance = np.where(follows, _chance_left(each, outlook.pooling), each.variance)
                    processes[k] = each._replace(variance=chance)
            return processes

        return step

    def explain(self, forecast: Forecast, today: float, sd: float) -> Finding | None:
        """Why this forecast runs against today's growth, if it does and that has a clear sign."""
        outlook, growths = self.outlook, forecast["growth"]
        sign, days = np.sign(today), len(growths) - 1
        if abs(today) < sd or sign * growths[1:].mean().median() >= 0:
            return None
        level, seasonal = outlook.excess, 0.0
        if season := outlook.season:
            level -= season.level[-7]
            change = season.level[np.arange(-7, days - 7) % YEAR].mean() - season.level[-7]
            seasonal = self.policy.restraint * change
            seasonal += self.policy.seasonal_growth * season.growth[:days].mean()
        high, then, rising = ("high", "fall", "rising") if sign > 0 else ("low", "rise", "falling")
        usual = "for the time of year" if season else "in the last year"
        pushes = {
            "level": -self.policy.restraint * level,
            "season": seasonal,
            "regions": outlook.pooling
            * (outlook.common_growth - today)
            * (sign * outlook.common_growth < 0),
        }
        cause = min(pushes, key=lambda key: sign * pushes[key])
        spent = outlook.days <= YEAR and np.median(forecast.paths.get("S", 1)) < _SPENT
        if spent or sign * pushes[cause] >= 0:
            cause = "model"
        because = {
            "level": f"reports are {np.exp(level):.2g} times what is usual {usual}, and so {high} "
            "a level seldom lasts",
            "season": f"in earlier years they began to {then} at about this time",
            "regions": f"they {then} in the other regions, which seldom differ for long",
            "model": "it is running out of susceptible people"
            if spent and sign > 0
            else "that is where the fitted model itself leads",
        }
        text = (
            f"Infections are {rising} today, but the forecast expects them to {then} by "
            f"{label(growths.index[-1])}, because {because[cause]}."
        )
        return Finding(text, "forecast_turns", cause=cause, rising=bool(sign > 0))


def slowness_of(values: Mapping[str, Any]) -> float:
    """How many times longer than influenza a disease with these parameters takes over a change."""
    return max(float(np.median(values.get("generation_mean", 0))) / _USUAL_GENERATION, 1)


def _slopes(today: Moment, growth_rates: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """The slope of the log transmission rate, at each step, that makes infections grow like that.

    It is found on a copy of the model that has no noise and keeps today's covariates and
    susceptibles. So chance, later covariates and the use of susceptibles still act on the paths.
    """
    copy, steps = _Copy(today), today.model.steps_per_day
    first, wanted = copy.state[copy.rate], copy.log_infections()
    for growth in growth_rates:
        for _ in range(steps):
            wanted = wanted + growth / steps
            before = copy.state[copy.rate]
            moved = before - first + wanted - copy.stepped()
            copy.state[copy.rate] = first + np.clip(moved, -_WIDEST, _WIDEST)
            yield (copy.state[copy.rate] - before) * steps


class _Copy:
    """A model's paths at today's transmission, once their chance ups and downs have died away."""

    def __init__(self, today: Moment) -> None:
        self.model, self.known = today.model, today.known
        self.rate, self.flows = str(today.model.transmission), _infections(today)
        self.held = {self.rate, *(ends(flow)[0] for flow in self.flows)}
        self.state = dict(today.state or {})
        for _ in range(_SETTLING_DAYS * self.model.steps_per_day):
            self.stepped()

    def log_infections(self) -> np.ndarray:
        """Of those infections that the transmission rate causes, so without imports."""
        now, without = (Moment(self.model, self.known, self.state) for _ in range(2))
        without[self.rate] = 0
        flows = [self.model.flows[flow] for flow in self.flows]
        return np.log(np.maximum(sum(now(flow) - without(flow) for flow in flows), 1e-300))

    def stepped(self) -> np.ndarray:
        """Takes one Euler step, and returns the infections after it."""
        for process in Moment(self.model, self.known, dict(self.state)).processes():
            for name in process.signs.keys() - self.held:
                change = process.signs[name] * process.rate / self.model.steps_per_day
                self.state[name] = self.state[name] + change
        return self.log_infections()


def _growth(today: Moment) -> np.ndarray:
    """Each path's growth rate. If the model declares none, it is that which the copy settles on."""
    if "growth" in today.model.derived:
        return today["growth"]
    copy = _Copy(today)
    return -(copy.log_infections() - copy.stepped()) * today.model.steps_per_day


def _infections(today: Moment) -> list[str]:
    """The flows that answer to the transmission rate."""
    without = Moment(today.model, today.known, today.state)
    without[str(today.model.transmission)] = 0
    return [name for name, flow in today.model.flows.items() if np.any(today(flow) > without(flow))]


def _susceptible(now: Moment, infections: list[str]) -> Any:
    return sum(now[name] for name in sorted({ends(flow)[0] for flow in infections}) if name)


def _chance_left(flow: Process, pooling: float) -> np.ndarray:
    """A flow's variance, less the two thirds that the policy's noise holds if cases are many.

    With a few cases a day chance decides all, but regions that share an epidemic reseed each other.
    """
    few = flow.variance / (flow.variance + flow.rate**2 + 1e-300)
    return flow.variance * (1 + 2 * few) / 3 * (1 - pooling)


def _with_slope(now: Moment, slope: Any, where: Any) -> list[Process]:
    """The model's processes, but in some paths with this slope of the rate, and no noise."""
    slopes = {now.model.transmission: slope}
    if TREND in now.model.drifting:  # which the model's `growth` takes for that slope
        slopes[TREND] = (slope - now[TREND]) * now.model.steps_per_day
    return [
        Process(name, signs, np.where(where, slopes[name], rate), np.where(where, 0, variance))
        if name in slopes
        else Process(name, signs, rate, variance)
        for name, signs, rate, variance in now.processes()
    ]
