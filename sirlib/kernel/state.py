"""What the filter holds for each particle: how it starts, what it notes and how it ends.

Each part of the filter is a set of assignments to rows of the kernel's arrays.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations_with_replacement, product
from typing import Any

from sirlib.kernel.formulas import STEPS, Formulas, evaluator
from sirlib.kernel.functions import log, minimum, sqrt
from sirlib.kernel.lanes import Lanes, Operand, Tape
from sirlib.modelling.declaration import total_of
from sirlib.modelling.dynamics import START
from sirlib.modelling.model import Model

Assignments = dict[Lanes, Operand]
Vector = Mapping[str, Any]
Matrix = Mapping[str, Vector]
Sources = Sequence[tuple[Lanes, Vector]]  # of noise: each a variance and a direction


def dot(sparse: Vector, full: Vector) -> Any:
    return sum(value * full[name] for name, value in sparse.items())


class State:
    """The mean x, the covariance P and the score. With `record` it notes every state each day.

    A day of the table has each stream's report, then their log factorials, whether their periods
    close, and the inputs. A day of the history has the predicted state, the filtered state, each
    stream's innovation and variance, and the transition.
    """

    def __init__(self, model: Model, record: bool, in_own_units: bool = False) -> None:
        self.model, self.record, self.tape = model, record, Tape()
        self.formulas = Formulas(model, record, in_own_units)
        names, place = self.formulas.states, self.tape.place
        columns = [*product(["report", "log factorial", "closes"], model.observed), *model.inputs]
        self.table = {column: place("table", k) for k, column in enumerate(columns)}
        given = enumerate([*model.parameters, STEPS, START])
        self.known = {name: place("parameters", k) for k, name in given}
        self.known |= {name: self.table[name] for name in model.inputs}
        self.pairs = list(combinations_with_replacement(names, 2))
        self.x = {i: place("work", i) for i in names}
        self.P = {i: {j: place("work", frozenset([i, j])) for j in names} for i in names}
        self.transition = {i: {j: place("work", (i, j)) for j in names} for i in names}
        self.identity = {i: {j: self.tape.lanes(i == j) for j in names} for i in names}
        # −2 log-likelihood is misfit + 2 log(scale 2^twos), so one logarithm serves all reports.
        self.misfit, self.scale, self.twos, self.steps = (place("work", k) for k in range(4))
        self.size = len(names) + len(names) ** 2
        self.history_size = 2 * (self.size + len(model.observed)) + len(names) ** 2

    def at(self, mean: Vector, steps: Operand) -> Callable[[Any], Lanes]:
        """Evaluates formulas at this mean, so many Euler steps after the start."""
        time = self.known[START] + self.tape.lanes(steps) / self.known[STEPS]
        return evaluator(self.tape, {**self.known, **mean, "t": time})

    def noise(self, moments: Iterable[tuple[Sources, Matrix]]) -> dict[tuple[str, str], Any]:
        """Σ M Q Mᵀ, given the sources of each Q and its M. A steady variance is factored out."""
        sums: dict[Operand, dict[tuple[str, str], Any]] = {}
        for sources, M in moments:
            for variance, direction in sources:
                outside, inside = (variance, 1) if variance.steady else (1, variance)
                effect = {i: dot(direction, row) for i, row in M.items()}
                total = sums.setdefault(outside, dict.fromkeys(self.pairs, 0))
                for i, j in self.pairs:
                    total[i, j] += inside * effect[i] * effect[j]
        return {
            pair: sum(size * total[pair] for size, total in sums.items()) for pair in self.pairs
        }

    def start(self) -> Assignments:
        """The first day's state."""
        formulas, value = self.formulas, self.at({}, 0)
        mean = {name: value(formula) for name, formula in formulas.start.items()}
        sources = self.start_sources()
        # NaN, which means impossible, if the parameters start a compartment below zero.
        guarded = [mean[name] for name in self.model.compartments if self.model.nonnegative]
        return {
            **{x: mean[name] for name, x in self.x.items()},
            **{
                self.P[i][j]: covariance
                for (i, j), covariance in self.noise([(sources, self.identity)]).items()
            },
            **self.set_transition(self.identity),
            self.misfit: sum(sqrt(minimum(0, share)) for share in guarded),
            self.scale: 1,
            self.twos: 0,
            self.steps: 0,
        }

    def start_sources(self) -> Sources:
        value = self.at({}, 0)
        return [(value(variance), direction) for variance, direction in self.formulas.start_noise]

    def clear(self, stream: str) -> Assignments:
        """Restarts a stream's running total, if it has one."""
        if (total := total_of(stream)) not in self.x:
            return {}
        transition = self.transition[total].values() if self.record else ()
        return dict.fromkeys([self.x[total], *self.P[total].values(), *transition], 0)

    def finish(self) -> Assignments:
        """The log-likelihood."""
        score = -0.5 * self.misfit - math.log(2) * self.twos - log(self.scale)
        return {self.tape.place("scores", 0): score}

    def set_transition(self, new: Matrix) -> Assignments:
        pairs = product(new, new) if self.record else ()
        return {self.transition[i][j]: new[i][j] for i, j in pairs}

    def note_predicted(self) -> Assignments:
        """Notes the state, blank innovations and the day's transition, and begins the next."""
        units, blanks = self.formulas.units, [math.nan] * 2 * len(self.model.observed)
        value = self.at({}, 0)
        transition = [
            self.transition[i][j] * value(units[j] / units[i]) for i, j in product(self.x, self.x)
        ]
        return {
            **self._note(0, self._in_own_units()),
            **self._note(2 * self.size, [*blanks, *transition]),
            **self.set_transition(self.identity),
        }

    def note_filtered(self) -> Assignments:
        return self._note(self.size, self._in_own_units())

    def note_innovation(self, stream: str, innovation: Lanes, variance: Lanes) -> Assignments:
        first = 2 * (self.size + list(self.model.observed).index(stream))
        return self._note(first, [innovation, variance])

    def _note(self, first: int, values: Sequence[Operand]) -> Assignments:
        rows = enumerate(values if self.record else (), first)
        return {self.tape.place("history", row): value for row, value in rows}

    def _in_own_units(self) -> list[Lanes]:
        value = self.at({}, 0)
        scales = {name: value(1 / unit) for name, unit in self.formulas.units.items()}
        means = [x * scales[i] for i, x in self.x.items()]
        return means + [self.P[i][j] * (scales[i] * scales[j]) for i, j in product(self.x, self.x)]
