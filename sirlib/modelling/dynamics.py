"""What a declaration means: its start, its rates of change, its noise and its expected reports.

Everything here is plain arithmetic on whatever it is given. With NumPy arrays it simulates; with
SymPy symbols it yields the formulas from which the filter's kernel is generated.
"""

from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sirlib.modelling.declaration import Declaration, ends, total_of, weekday_of
from sirlib.modelling.expressions import Expression, evaluate
from sirlib.modelling.functions import NUMPY

#: Beside `t`, the time of the grid's first row and the time between its rows.
START, INTERVAL = "__start", "__interval"


class Process(NamedTuple):
    """Moves each state by its sign times (rate dt + √variance dW)."""

    name: str
    signs: dict[str, int]
    rate: Any
    variance: Any


class Moment(dict[str, Any]):
    """The model at one instant: a mapping that works out each named quantity when first asked.

    `known` holds the parameters, the inputs and `t`. Without `state`, it is the first day's mean.
    """

    def __init__(
        self,
        model: Declaration,
        known: Mapping[str, Any],
        state: Mapping[str, Any] | None = None,
        functions: Mapping[str, Callable[..., Any]] = NUMPY,
    ) -> None:
        super().__init__({"_ahead": 0, START: 0, INTERVAL: 1, **known, **functions})
        self.model: Any = model  # a `Model`, which is built on this module
        self.known, self.state = known, state

    def __missing__(self, name: str) -> Any:
        model = self.model
        if name in model.derived:
            value = self(model.derived[name])
        elif name in model.drifting and self.state is None:
            value = self(model.drifting[name].start)
        elif name in model.drifting and self.state is not None and model.drifting[name].log:
            value = self["exp"](self.state[name])
        elif name in model.states:
            value = self.state[name] if self.state else self(model.compartments.get(name, 0))
        elif name.startswith("new_"):
            inflows = (rate for flow, rate in model.flows.items() if ends(flow)[1] == name[4:])
            value = sum(self(rate) for rate in inflows)
        elif name == "_elapsed":
            value = self["t"] - self[START]
        elif name == "_mixing":  # until `Model.stratified` says how its groups change Re
            value = 1
        else:
            raise KeyError(name)
        self[name] = value
        return value

    def __call__(self, expression: Expression) -> Any:
        return evaluate(expression, self)

    @property
    def dt(self) -> Any:
        """The length of an Euler step."""
        return self[INTERVAL] / self.model.steps_per_day

    def individuals(self, compartment: str) -> Any:
        """The size of the population that a compartment is a share of, or None if none is given."""
        size = self.model.individuals_in(compartment)
        return None if size is None else self(size)

    def start(self) -> tuple[dict[str, Any], list[Process]]:
        """The first day's mean state, and the independent sources of its uncertainty."""
        mean = {name: self[name] for name in self.model.states}
        sds = dict(self.model.start_sd)
        for name, drift in self.model.drifting.items():
            sds[name] = drift.start_sd
            if drift.log:
                mean[name] = self["log"](mean[name])
        return mean, [Process(name, _signs(name), 0, self(sd) ** 2) for name, sd in sds.items()]

    def processes(self) -> list[Process]:
        """Everything that changes the state."""
        model, processes = self.model, []
        for flow, text in model.flows.items():
            rate, size = self(text), self.individuals(max(ends(flow)))
            chance = 0 if size is None else self["max"](rate, 0) / size
            processes.append(Process(flow, _signs(flow), rate, chance))
        for name, drift in model.drifting.items():
            processes.append(Process(name, {name: 1}, self(drift.trend), self(drift.strength) ** 2))
        for name, stream in model.observed.items():
            if stream.summed:
                processes.append(Process(name, {total_of(name): 1}, self.reported(name), 0))
        return processes

    def reported(self, name: str) -> Any:
        """A stream's mean with its known factors. For a summed stream it is a rate per day."""
        stream = self.model.observed[name]
        mean = self(stream.mean) * (self["exp"](self(stream.offset)) if stream.offset else 1)
        return mean * (self[weekday_of(name)] if stream.weekday else 1)

    def expected(self, name: str) -> Any:
        """The expected value of a report made now, or of its logarithm if the stream says so."""
        stream = self.model.observed[name]
        mean = self[total_of(name)] if stream.summed else self.reported(name)
        mean = self["log"](self["max"](mean, 1e-100)) if stream.log else mean
        if self.model.anchor and self.state is not None:
            mean = (
                self._first_day() * self._anchored().expected(name) + (1 - self._first_day()) * mean
            )
        return mean

    def noise(self, name: str) -> tuple[Any, Any]:
        """The sd of a report's multiplicative and additive noise, on the scale of `expected`."""
        stream = self.model.observed[name]
        noise = self(stream.noise)
        if stream.disturbance:
            noise = self["sqrt"](noise**2 + self(stream.disturbance) ** 2)
        noise, sd = (0, noise) if stream.log else (noise, self(stream.sd))
        if self.model.anchor and self.state is not None:
            centre = self._anchored()
            sources = centre.start()[1]
            shifts = [
                self._anchored(each).expected(name) - centre.expected(name) for each in sources
            ]
            sd = self["sqrt"](sd**2 + self._first_day() * sum(shift**2 for shift in shifts))
        return noise, sd

    def trials(self, name: str) -> Any:
        """The number of trials behind a binomial report, and 1 for any other."""
        given = self.model.observed[name].trials
        return 1 if given is None else self(given)

    def amounts(self) -> dict[str, Any]:
        """The states that a multiplicative update scales, each with the size of one individual.

        It works on log(state + that size), and so stays additive among the last few cases.
        """
        model = self.model
        names = [*model.compartments, *(name for name, z in model.drifting.items() if z.amount)]
        sizes = {name: self.individuals(name) for name in names}
        totals = {total_of(name): int(y.counts) for name, y in model.observed.items() if y.summed}
        return {name: 0 if size is None else 1 / size for name, size in sizes.items()} | totals

    def fastest_flow(self) -> tuple[str, float]:
        """The flow that drains its source fastest, and the most that it takes in one Euler step."""
        state, shares = self.state or self.start()[0], {"": 0.0}
        for flow, rate in self.model.flows.items():
            if source := ends(flow)[0]:
                fuller = Moment(self.model, self.known, {**state, source: state[source] + 1e-3})
                per_head = (fuller(rate) - self(rate)) / 1e-3
                shares[flow] = float(np.max(per_head)) * self.dt
        return max(shares.items(), key=lambda item: item[1])

    def next_generation(self) -> tuple[np.ndarray, np.ndarray]:
        """Re as the flows imply it, and the share of the population that is infectious.

        That is the largest eigenvalue of F V⁻¹ (Diekmann et al., 1990), where F has the slopes of
        the flows out of the susceptibles, and V those of all the others.
        """
        assert self.state is not None
        susceptible = {ends(flow)[0] for flow in infections(self.model)}
        names = [name for name in self.model.compartments if name not in susceptible]
        shape = np.shape(self.state[self.model.states[0]])
        F, V = np.zeros((2, *shape, len(names), len(names)))
        for column, name in enumerate(names):
            fuller = Moment(self.model, self.known, {**self.state, name: self.state[name] + 1e-6})
            for flow, rate in self.model.flows.items():
                slope = (fuller(rate) - self(rate)) / 1e-6
                for end, sign in _signs(flow).items():
                    if end in names and ends(flow)[0] in susceptible:
                        F[..., names.index(end), column] += np.maximum(slope, 0)
                    elif end in names:
                        V[..., names.index(end), column] -= sign * slope
        stays = np.linalg.inv(V + 1e-9 * np.eye(len(names)))  # some compartments are never left
        sizes = np.stack([self.state[name] for name in names], axis=-1)
        eigenvalues = np.linalg.eigvals(np.nan_to_num(F @ stays))
        return np.abs(eigenvalues).max(axis=-1), (sizes * F.any(axis=-2)).sum(axis=-1)

    def _first_day(self) -> Any:
        """1 on the first day, and 0 on every later one."""
        return self["__choose"](self["t"] - self[START], 0, 1)

    def _anchored(self, source: Process | None = None) -> "Moment":
        """The first day with the anchor's values, moved by one sd of a source of uncertainty."""
        functions = {name: self[name] for name in NUMPY}
        start = Moment(self.model, self.known, None, functions)
        values = {name: start(value) for name, value in self.model.anchor.items()}
        if source:
            for name, sign in source.signs.items():
                value, shift = values.get(name, start[name]), sign * self["sqrt"](source.variance)
                logged = name in self.model.drifting and self.model.drifting[name].log
                values[name] = value * self["exp"](shift) if logged else value + shift
        return Moment(self.model, {**self.known, **values}, None, functions)


@np.errstate(all="ignore")
def rise_with(model: Declaration, rates: list[Any], name: str, compartment: str) -> list[bool]:
    """Whether each rate rises with `name`, which stands for a nearly empty compartment.

    The other values are random, and most of the trials decide.
    """
    names, rng = [*model.parameters, *model.inputs, *model.states], np.random.default_rng(0)
    values = dict(zip(names, rng.uniform(0.05, 0.45, (len(names), 64)), strict=True))
    values |= {each: values[each] / len(model.compartments) for each in model.compartments}
    values |= dict.fromkeys(["t", *["day_of_year"] * model.follows_dates], rng.uniform(0, 366, 64))
    known = {each: value for each, value in values.items() if each not in model.drifting}
    before, after = (
        Moment(model, known | {compartment: 1e-4, name: size}, values) for size in (1e-4, 2e-4)
    )
    return [np.nansum(np.sign(after(rate) - before(rate))) > 0 for rate in rates]


def infections(model: Declaration) -> dict[str, list[str]]:
    """The flows that are infections, each with the compartments whose people infect.

    Such a flow rises with a compartment other than its source, and also leads to that one, by way
    of other flows or of the infections that they cause.
    """
    drivers: dict[str, list[str]] = {flow: [] for flow in model.flows if ends(flow)[1]}
    for name in model.compartments:
        rates = [model.flows[flow] for flow in drivers]
        for found in compress(drivers.values(), rise_with(model, rates, name, name)):
            found.append(name)

    def reached_from(source: str, target: str) -> set[str]:
        reached = {target}
        while more := {ends(f)[1] for f in drivers if reached & {*drivers[f]}} - {source, *reached}:
            reached |= more
        return reached

    infectious = {flow: reached_from(*ends(flow)) & {*found} for flow, found in drivers.items()}
    return {flow: sorted(found) for flow, found in infectious.items() if found and ends(flow)[0]}


def _signs(flow: str) -> dict[str, int]:
    return {name: sign for name, sign in zip(ends(flow), (-1, 1), strict=True) if name}
