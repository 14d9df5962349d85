"""The kernel for small states: the filter's parts, written out in full, over particles and days.

The mean is a long chain of dependent operations, and the covariance is much independent work. So
a group of vectors goes round an assembly line. In each turn one takes in its reports, the one
before it advances its mean, and the one before that its covariance, the last two woven together.
"""

from collections.abc import Hashable, Sequence

from llvmlite import ir

from sirlib.kernel.lanes import Lanes
from sirlib.kernel.machine import INTEGER, Addresses, Function
from sirlib.kernel.predict import predict, steps_in_leg
from sirlib.kernel.schedule import Instruction, schedule, woven
from sirlib.kernel.state import State
from sirlib.kernel.update import update
from sirlib.modelling.model import Model

_GROUP = 4


def generate(model: Model, record: bool) -> bytes:
    """Machine code for kernel(parameters, scores, history, room, table, vectors, days)."""
    state = State(model, record)
    hoisted: dict[Lanes, Lanes] = {}
    mean, covariance = (schedule(part, hoisted) for part in predict(state))
    updates = {name: schedule(update(state, name), hoisted) for name in model.observed}
    start = schedule({**state.start(), **hoisted})
    rows: dict[Hashable, int] = {}
    for line in (line for line in (*start, *mean) if line.operation == "store"):
        rows.setdefault(line.result.detail[1], len(rows))

    function = Function()
    b, n = function.builder, INTEGER
    parameters, scores, history, _, table, vectors, days = function.arguments
    work = function.reserve((_GROUP + 1) * len(rows))  # one more, to idle on as the line fills
    turns_a_day = n(_GROUP * model.steps_per_day // steps_in_leg(state))

    def below(count: ir.Value, index: ir.Value) -> ir.Value:
        return b.select(b.icmp_unsigned("<", index, count), index, b.sub(count, n(1)))

    def addresses(slot: ir.Value, day: ir.Value) -> Addresses:
        # A group that is not full repeats its last vector.
        vector = below(vectors, b.add(b.mul(group, n(_GROUP)), slot))
        vector_day = b.add(b.mul(vector, days), day)
        offsets = {
            "work": (work, b.mul(slot, n(len(rows)))),
            "parameters": (parameters, b.mul(vector, n(len(model.parameters) + 2))),
            "scores": (scores, vector),
            "history": (history, b.mul(vector_day, n(state.history_size))),
            "table": (table, b.mul(day, n(len(state.table)))),
        }
        firsts = {array: function.row(array, *offset) for array, offset in offsets.items()}

        def where(place: Lanes) -> ir.Value:
            array, row = place.detail
            return function.row(array, firsts[array], n(rows[row] if array == "work" else row))

        return where

    def run(*strands: tuple[Sequence[Instruction], Addresses]) -> None:
        function.run(woven([[(line, where) for line in lines] for lines, where in strands]))

    def observe(here: Addresses) -> None:
        run((schedule(state.note_predicted()), here))
        for name in model.observed:
            with function.if_reported(function.load(state.table["report", name], here)):
                run((updates[name], here))
        run((schedule(state.note_filtered()), here))
        for name in (name for name in model.observed if state.clear(name)):
            with function.if_positive(function.load(state.table["closes", name], here)):
                run((schedule(state.clear(name)), here))

    def towards_next_day(turn: ir.Value) -> Addresses:
        slot = b.select(b.icmp_signed("<", turn, n(0)), n(_GROUP), b.urem(turn, n(_GROUP)))
        return addresses(slot, below(days, b.add(b.udiv(turn, turns_a_day), n(1))))

    with function.counting(b.udiv(b.add(vectors, n(_GROUP - 1)), n(_GROUP))) as group:
        with function.counting(n(_GROUP + 1)) as slot:
            run((start, addresses(slot, n(0))))
        with function.counting(b.add(b.mul(b.sub(days, n(1)), turns_a_day), n(_GROUP))) as turn:
            slot = b.urem(turn, turns_a_day)
            with b.if_then(b.icmp_unsigned("<", slot, n(_GROUP))):
                observe(addresses(slot, b.udiv(turn, turns_a_day)))
            second, third = (towards_next_day(b.sub(turn, n(lag))) for lag in (1, 2))
            run((mean, second), (covariance, third))
        with function.counting(n(_GROUP)) as slot:
            run((schedule(state.finish()), addresses(slot, n(0))))
    return function.compile()
