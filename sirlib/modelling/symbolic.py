"""A model's formulas in SymPy, and from them the state-space form that the plain filter reads."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from sirlib.errors import InputError
from sirlib.modelling.declaration import Declaration
from sirlib.modelling.dynamics import INTERVAL, START, Moment, Process
from sirlib.modelling.functions import choose


class Choose(sympy.Function):
    """`functions.choose` in a formula. Its slope is that of the branch which is taken."""

    _imp_ = staticmethod(choose)
    is_extended_real = True

    @classmethod
    def eval(cls, x: Any, then: Any, otherwise: Any) -> Any:
        if x.is_number and x.is_real:
            return then if x > 0 else otherwise
        return then if then == otherwise else None

    def _sympystr(self, printer: Any) -> str:
        return "({1} if {0} > 0 else {2})".format(*map(printer.doprint, self.args))

    def _eval_derivative(self, variable: sympy.Symbol) -> Any:
        return Choose(self.args[0], *(branch.diff(variable) for branch in self.args[1:]))


_EIGENVALUE = sympy.Dummy(positive=True)  # which no formula can give

SYMPY = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "min": sympy.Min,
    "max": sympy.Max,
    "__abs": lambda x: Choose(x, x, -x),
    "__tanh": sympy.tanh,
    "__choose": Choose,
    "__spectral_radius": lambda matrix, factors: _EIGENVALUE,
}


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def tidy(formula: Any) -> sympy.Expr:
    """As a SymPy expression with whole numbers exact, so that factors of 1 and 0 vanish."""
    formula = sympy.S(formula)
    if formula.has(sympy.zoo, sympy.oo, sympy.nan, sympy.I):
        raise InputError(
            "An expression in the model has no real value. Look for a division by zero, or the "
            "logarithm or root of a number that is not positive."
        )
    if formula.has(_EIGENVALUE):
        raise InputError(
            "The filter cannot differentiate an eigenvalue, such as the Re of a model with groups. "
            "Keep it out of flows, drifts and reports, or multiply it by min(_ahead, 1)."
        )
    whole = [number for number in formula.atoms(sympy.Float) if float(number).is_integer()]
    return formula.xreplace({number: sympy.Integer(number) for number in whole})


def gradient(formula: Any, names: Sequence[str]) -> dict[str, sympy.Expr]:
    """A formula's slopes by these states, but for those that are 0."""
    used = (formula := tidy(formula)).free_symbols
    slopes = {name: formula.diff(symbol(name)) for name in names if symbol(name) in used}
    return {name: slope for name, slope in slopes.items() if slope != 0}


def live_states(now: Moment) -> set[str]:
    """The states that some report depends on, directly or through others."""
    states, live, processes = set(now.model.states), set(), now.processes()

    def used_by(*formulas: Any) -> set[str]:
        return {used.name for formula in formulas for used in tidy(formula).free_symbols} & states

    for name in now.model.observed:
        live |= used_by(now.expected(name), *now.noise(name), now.trials(name))
    needs = [(process.signs, used_by(process.rate, process.variance)) for process in processes]
    while more := {name for signs, used in needs if live & signs.keys() for name in used} - live:
        live |= more
    return live


class StateSpace:
    """A model as functions of `known` (parameters, inputs and t) and of states x (set, state).

    Attributes:
        start: Gives the first day's mean and covariance.
        step: Gives g(x), one Euler step later, with its Jacobian A and the step's noise Q.
        measure: For each stream, gives the expected report h(x), its gradient C, the sd of
            its multiplicative and its additive noise, and its number of trials.
        guarded: The places in x of the compartments that an update may not empty. Those that no
            report depends on are left out, so that mere bookkeeping cannot change the likelihood.
    """

    def __init__(self, model: Declaration) -> None:
        self.names = model.states
        self._known = ("t", START, INTERVAL, *model.parameters, *model.inputs)
        known = {name: symbol(name) for name in self._known}
        now = Moment(model, known, {name: symbol(name) for name in model.states}, SYMPY)
        x, dt = np.array([symbol(name) for name in model.states]), now.dt

        mean, sources = Moment(model, known, None, SYMPY).start()
        self.start = self._function(list(mean.values()), self._covariance(sources))
        processes = now.processes()
        g = x + dt * sum(process.rate * self._direction(process) for process in processes)
        A = [self._gradient(row) for row in g]
        self.step = self._function(g, A, dt * self._covariance(processes))
        self.measure = {}
        for name in model.observed:
            h = now.expected(name)
            self.measure[name] = self._function(
                h, self._gradient(h), *now.noise(name), now.trials(name)
            )
        live = live_states(now) if model.nonnegative else set()
        self.guarded = [k for k, name in enumerate(model.compartments) if name in live]

    def _direction(self, process: Process) -> np.ndarray:
        return np.array([process.signs.get(name, 0) for name in self.names], object)

    def _covariance(self, sources: list[Process]) -> np.ndarray:
        total = np.zeros((len(self.names), len(self.names)), object)
        for source in sources:
            total += np.outer(self._direction(source), self._direction(source)) * source.variance
        return total

    def _gradient(self, formula: Any) -> list[sympy.Expr]:
        found = gradient(formula, self.names)
        slopes = [found.get(name, sympy.S.Zero) for name in self.names]
        # At the corner of a min or max, take the slope of the flat side, as the kernel does.
        return [
            slope.replace(sympy.Heaviside, lambda x, _: sympy.Heaviside(x, 0)) for slope in slopes
        ]

    def _function(self, *parts: Any) -> Callable[[Mapping[str, Any], np.ndarray], list[np.ndarray]]:
        """A function that gives each array of formulas in numbers, with the set as first axis."""
        arrays = [np.array(part, object) for part in parts]
        formulas = [tidy(formula) for array in arrays for formula in array.flat]
        arguments = [symbol(name) for name in (*self._known, *self.names)]
        evaluate = sympy.lambdify(arguments, formulas, "numpy", cse=True, dummify=True)
        edges = np.cumsum([array.size for array in arrays])[:-1]

        def function(known: Mapping[str, Any], x: np.ndarray) -> list[np.ndarray]:
            values = np.empty((len(formulas), len(x)))
            given = [np.asarray(known[name], float) for name in self._known]
            for row, value in enumerate(evaluate(*given, *x.T)):
                values[row] = value
            pieces = zip(np.split(values, edges), arrays, strict=True)
            return [piece.T.reshape(len(x), *array.shape) for piece, array in pieces]

        return function


def state_space(model: Declaration) -> StateSpace:
    """The model's state-space form, derived once."""
    return _derived(model.to_json())


@lru_cache(32)
def _derived(declaration: str) -> StateSpace:
    return StateSpace(Declaration.from_json(declaration))
