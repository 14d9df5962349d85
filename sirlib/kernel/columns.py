"""The kernel for large states, which loops over the columns of the covariance.

Written out in full, as in `loops`, the code grows with the cube of the state's size. Here only the
product of the sparse Jacobian with one column is written out, and a loop applies it to them all.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from llvmlite import ir

from sirlib.kernel.lanes import Lanes
from sirlib.kernel.machine import INTEGER, Function
from sirlib.kernel.predict import forwards
from sirlib.kernel.schedule import schedule
from sirlib.kernel.state import Assignments, Sources, State, Vector
from sirlib.kernel.update import above_floors, lesson_of, raised
from sirlib.modelling.declaration import total_of
from sirlib.modelling.model import Model

_BLOCKS = 4  # of rows, for the triangle of P. More would save little, and make more code


class Loop(NamedTuple):
    """Assignments that are made so many times. A place (first, stride) moves on with each turn."""

    assignments: Assignments
    turns: int = 1


class ColumnState(State):
    """Holds x, P, the transition, a product and three vectors in turn, in the kernel's room."""

    def __init__(self, model: Model, record: bool) -> None:
        super().__init__(model, record, in_own_units=True)
        self.n = n = len(self.x)
        self.first_P, self.first_transition, self.first_product, self.first_vector = (
            n + k * n * n for k in range(4)
        )
        self.x, self.pairs = self.row(0), []
        self.P = {i: self.row(self.first_P + k * n) for k, i in enumerate(self.x)}
        self.transition = {i: self.row(self.first_transition + k * n) for k, i in enumerate(self.x)}

    def cell(self, first: int, stride: int = 0) -> Lanes:
        return self.tape.place("room", (first, stride))

    def row(self, first: int, stride: int = 0, apart: int = 1) -> dict[str, Lanes]:
        """A place for each state, from `first` on and so far `apart`."""
        return {i: self.cell(first + k * apart, stride) for k, i in enumerate(self.formulas.states)}

    def rows(self, first: int) -> dict[str, Lanes]:
        """In a loop, each row in turn of the matrix that begins there."""
        return self.row(first, self.n)

    def columns(self, first: int) -> dict[str, Lanes]:
        return self.row(first, 1, self.n)

    def set_transition(self, new: Any) -> Assignments:
        return {}  # `noting_predicted` and `starting` do it in loops

    def starting(self) -> Iterator[Loop]:
        yield Loop({self.cell(self.first_P, 1): 0}, self.n**2)
        yield Loop(self.start() | self._with_noise(self.start_sources()))
        yield from self._beginning_transition()

    def predicting(self) -> Iterator[Loop]:
        """One Euler step. P is symmetric, so its rows serve as its columns."""
        mean, (step,) = forwards(self, 1)
        names, uses = list(self.x), Counter(i for _, gradient in step.terms for i in gradient)

        def times(column: dict[str, Lanes]) -> Vector:
            # What many terms use is read once, into a register.
            return step.times({i: p.apply("copy") if uses[i] > 2 else p for i, p in column.items()})

        yield Loop(mean)
        for given, result in (
            (self.rows(self.first_P), self.columns(self.first_product)),
            *[(self.columns(self.first_transition),) * 2] * self.record,
        ):
            yield Loop({result[i]: value for i, value in times(given).items()}, self.n)
        # Each block of rows leaves out what an earlier one has mirrored, so P stays symmetric.
        for first, stop in pairwise(self.n * k // _BLOCKS for k in range(_BLOCKS + 1)):
            moved = times(self.rows(self.first_product + first * self.n))
            both = self.rows(self.first_P + first * self.n), self.columns(self.first_P + first)
            if first < stop:
                yield Loop(
                    {side[i]: moved[i] for i in names[first:] for side in both}, stop - first
                )
        yield Loop(self._with_noise(step.sources))

    def updating(self, name: str) -> Iterator[Loop]:
        outputs, lesson = lesson_of(self, name)
        first_cross, first_factor, first_floor = (self.first_vector + k * self.n for k in range(3))
        cross, factors, floors = map(self.row, (first_cross, first_factor, first_floor))
        outputs |= {place: lesson.cross[i] for i, place in cross.items()}
        outputs |= {place: lesson.floors.get(i, -math.inf) for i, place in floors.items()}
        outputs[weight := self.tape.place("work", "weight")] = lesson.weight
        learned = {
            i: place - weight * self.cell(first_cross, 1) * cross[i]
            for i, place in self.rows(self.first_P).items()
        }
        if self.model.observed[name].multiplicative:
            outputs |= {place: lesson.factors[i] for i, place in factors.items()}
            learned = {i: learned[i] * (self.cell(first_factor, 1) * factors[i]) for i in learned}
        yield Loop(outputs)
        yield Loop({place: learned[i] for i, place in self.rows(self.first_P).items()}, self.n)
        if lesson.floors:
            lack = self.cell(first_floor, 1) - self.cell(0, 1)
            x = raised(self.x, lack, self.rows(self.first_P), self.cell(self.first_P, self.n + 1))
            compartments = len(self.x.keys() & self.model.compartments.keys())  # which come first
            yield Loop({self.x[i]: value for i, value in x.items()}, compartments)
            yield Loop(above_floors(self, self.x, {i: floors[i] for i in lesson.floors}))

    def clearing(self, name: str) -> Iterator[Loop]:
        if cleared := self.clear(name):
            yield Loop(cleared | {row[total_of(name)]: 0 for row in self.P.values()})

    def noting_predicted(self) -> Iterator[Loop]:
        blanks = 2 * len(self.model.observed)
        yield from self._noting(0, self.cell(0, 1), self.size)
        yield from self._noting(2 * self.size, math.nan, blanks)
        yield from self._noting(
            2 * self.size + blanks, self.cell(self.first_transition, 1), self.n**2
        )
        yield from self._beginning_transition()

    def noting_filtered(self) -> Iterator[Loop]:
        return self._noting(self.size, self.cell(0, 1), self.size)

    def _noting(self, first: int, value: Any, count: int) -> Iterator[Loop]:
        if self.record:
            yield Loop({self.tape.place("history", (first, 1)): value}, count)

    def _beginning_transition(self) -> Iterator[Loop]:
        if self.record:
            yield Loop({self.cell(self.first_transition, 1): 0}, self.n**2)
            yield Loop({self.cell(self.first_transition, self.n + 1): 1}, self.n)

    def _with_noise(self, sources: Sources) -> Assignments:
        P: Assignments = {}
        for variance, signs in sources:
            for place, sign in ((self.P[i][j], signs[i] * signs[j]) for i in signs for j in signs):
                P[place] = P.get(place, place) + sign * variance
        return P


def _scheduled(loops: Iterator[Loop], hoisted: dict | None = None) -> list[tuple[list, int]]:
    return [(schedule(loop.assignments, hoisted), loop.turns) for loop in loops]


def generate(model: Model, record: bool) -> bytes:
    """Machine code with the arguments of `loops.generate`."""
    state = ColumnState(model, record)
    hoisted: dict[Lanes, Lanes] = {}
    start, step = _scheduled(state.starting(), hoisted), _scheduled(state.predicting(), hoisted)
    updates = {name: _scheduled(state.updating(name), hoisted) for name in model.observed}
    start.insert(0, (schedule(hoisted), 1))
    rows: dict[Hashable, int] = {"weight": 0}
    for line in (line for lines, _ in (*start, *step) for line in lines):
        if line.operation == "store" and line.result.detail[0] == "work":
            rows.setdefault(line.result.detail[1], len(rows))

    function = Function()
    b, n = function.builder, INTEGER
    parameters, scores, history, room, table, vectors, days = function.arguments
    firsts = {"room": room, "work": function.reserve(len(rows))}

    def where(place: Lanes, turn: ir.Value | None = None) -> ir.Value:
        array, row = place.detail
        row = rows[row] if array == "work" else row
        first, stride = row if isinstance(row, tuple) else (row, 0)
        moved = function.row(array, firsts[array], b.mul(turn, n(stride))) if stride else None
        return function.row(array, moved or firsts[array], n(first))

    def run(loops: list[tuple[list, int]]) -> None:
        for lines, turns in loops:
            with function.counting(n(turns)) as turn:
                here = partial(where, turn=turn)
                function.run((line, here) for line in lines)

    def move_to(array: str, first: ir.Value, index: ir.Value, size: int) -> None:
        firsts[array] = function.row(array, first, b.mul(index, n(size)))

    with function.counting(vectors) as vector:
        move_to("parameters", parameters, vector, len(model.parameters) + 2)
        move_to("scores", scores, vector, 1)
        move_to("table", table, n(0), 0)
        run(start)
        with function.counting(days) as day:
            move_to("table", table, day, len(state.table))
            move_to("history", history, b.add(b.mul(vector, days), day), state.history_size)
            with (
                b.if_then(b.icmp_signed(">", day, n(0))),
                function.counting(n(model.steps_per_day)),
            ):
                run(step)
            run(_scheduled(state.noting_predicted()))
            for name in model.observed:
                with function.if_reported(function.load(state.table["report", name], where)):
                    run(updates[name])
            run(_scheduled(state.noting_filtered()))
            for name in model.observed:
                with function.if_positive(function.load(state.table["closes", name], where)):
                    run(_scheduled(state.clearing(name)))
        run([(schedule(state.finish()), 1)])
    return function.compile()
