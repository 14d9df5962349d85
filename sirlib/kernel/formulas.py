"""A model's formulas and their derivatives in SymPy, and their values as lanes.

An Euler step is x' = D x + Σ_k n_k r_k(x). The diagonal D holds each state's loss in proportion
to itself. Every other term has a scalar size r_k and a direction n_k that is free of the state.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import sympy

from sirlib.kernel.functions import exp, log, maximum, minimum
from sirlib.kernel.lanes import Lanes, Tape
from sirlib.modelling.dynamics import START, Moment, Process
from sirlib.modelling.model import Model
from sirlib.modelling.symbolic import SYMPY, Choose, gradient, live_states, symbol, tidy

#: The steps in a unit of time. They come with the parameters, so a shorter one needs no new kernel.
STEPS = "__steps"

_LANES: Mapping[Any, Callable[..., Lanes]] = {
    sympy.exp: exp,
    sympy.log: log,
    sympy.sin: lambda x: x.apply("sin"),
    sympy.cos: lambda x: x.apply("cos"),
    sympy.tanh: lambda x: 1 - 2 / (exp(2 * x) + 1),
    Choose: lambda x, then, otherwise: x.choose(">", 0, then, otherwise) + (x - x),
    sympy.Heaviside: lambda x, at_zero: x.choose(">", 0, 1, 0),
    # SymPy turns sqrt(x**2) into these two.
    sympy.Abs: lambda x: maximum(-x, x),
    sympy.sign: lambda x: x.choose(">", 0, 1, -1),
}
_PAIRWISE: Mapping[Any, Callable[[Lanes, Lanes], Lanes]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Max: maximum,
    sympy.Min: minimum,
}


class _Term(NamedTuple):
    """One r_k, with n_k and ∇r_k by state."""

    size: Any
    direction: dict[str, Any]
    gradient: dict[str, Any]


class Formulas:
    """The formulas for the states that the filter holds: all, or those that reports depend on.

    A state is held times its entry in `units`. That is dt for a plain random walk, which spares
    a product wherever it is a rate, and otherwise 1.
    """

    def __init__(self, model: Model, every_state: bool, in_own_units: bool = False) -> None:
        self.dt = 1 / symbol(STEPS)
        walks = [
            name for name, drift in model.drifting.items() if not drift.log and drift.trend == 0
        ]
        self.units = {
            name: self.dt if name in walks and not in_own_units else 1 for name in model.states
        }
        known = {name: symbol(name) for name in ("t", START, *model.parameters, *model.inputs)}
        state = {name: symbol(name) / unit for name, unit in self.units.items()}
        self.now = Moment(model, known, state, SYMPY)
        self.processes = self.now.processes()
        self.live = live_states(self.now)
        self.states = [name for name in model.states if every_state or name in self.live]
        start, sources = Moment(model, known, None, SYMPY).start()
        self.amounts = Moment(model, known, None, SYMPY).amounts()
        self.start = {name: mean * self.units[name] for name, mean in start.items()}
        self.start_noise, self.noise = self._noise(sources, 1), self._noise(self.processes, self.dt)
        directions = self._directions()
        self.diagonal = {
            name: 1 + directions.get(symbol(name), {}).pop(name, 0) for name in self.states
        }
        self.terms = [
            _Term(size, direction, self.gradient(size)) for size, direction in directions.items()
        ]

    def gradient(self, formula: Any) -> dict[str, Any]:
        """The slopes that are not 0."""
        return gradient(formula, self.states)

    def _noise(self, sources: list[Process], time: Any) -> list[tuple[Any, dict[str, int]]]:
        """Each source's variance in the units held, and its signs. Its states share one unit."""
        noise = []
        for source in sources:
            if source.variance != 0 and (signs := self._held(source.signs)):
                noise.append((source.variance * time * self.units[min(signs)] ** 2, signs))
        return noise

    def _held(self, signs: dict[str, int]) -> dict[str, int]:
        return {name: sign for name, sign in signs.items() if name in self.states}

    def _directions(self) -> dict[Any, dict[str, Any]]:
        """{r_k: n_k}. Terms that differ by a factor free of the state share one r_k."""
        directions: dict[Any, dict[str, Any]] = {}
        scales: dict[Any, Any] = {}
        for process in self.processes:
            signs = self._held(process.signs)
            for factor, core in self._split(tidy(process.rate), self.dt) if signs else ():
                scale = scales.setdefault(core, 1 if core.is_Atom else factor)
                direction = directions.setdefault(scale * core, {})
                for name, sign in signs.items():
                    direction[name] = direction.get(name, 0) + sign * factor / scale
        return directions

    def _split(self, rate: Any, scale: Any) -> Iterator[tuple[Any, Any]]:
        """scale × rate as a sum of products: a factor free of the state, and the rest."""
        factor, core = rate.as_independent(*map(symbol, self.states), as_Add=False)
        if core.is_Add:
            for term in core.args:
                yield from self._split(term, scale * factor)
        elif rate != 0:
            yield scale * factor, core


def evaluator(tape: Tape, scope: Mapping[str, Lanes]) -> Callable[[Any], Lanes]:
    """A function from a formula to its value, given the values of its symbols."""
    values: dict[Any, Lanes] = {}

    def value(formula: Any) -> Lanes:
        if formula not in values:
            values[formula] = work_out(formula)
        return values[formula]

    def work_out(formula: Any) -> Lanes:
        if formula.is_number:
            return tape.lanes(float(formula))
        if formula.is_Symbol:
            return scope[formula.name]
        if formula.is_Pow:
            return _power(*map(value, formula.args))
        operands = list(map(value, formula.args))
        if formula.func in _PAIRWISE:
            # What changes least comes first, so that partial results can be used again.
            operands.sort(key=lambda operand: (not operand.steady, operand.order))
            return reduce(_PAIRWISE[formula.func], operands)
        return _LANES[formula.func](*operands)

    return lambda formula: value(tidy(formula))


def _power(base: Lanes, degree: Lanes) -> Lanes:
    if degree.operation == "number":
        if degree.detail < 0:
            return 1 / _power(base, -degree)
        if degree.detail == 0.5:
            return base.apply("sqrt")
        if degree.detail in range(1, 65):  # by products, which a negative base survives
            return reduce(operator.mul, [base] * int(degree.detail))
    return exp(degree * log(base))
