"""The filter's prediction, over a leg of several Euler steps at once.

The mean goes forwards, and leaves behind each step's Jacobian A_k = D + Σ n ∇rᵀ and noise Q_k.
The products M_k = A_last ⋯ A_k then go backwards, and the covariance moves once:

    P ← M_first P M_firstᵀ + Σ_k M_(k+1) Q_k M_(k+1)ᵀ

That is P ← A P Aᵀ + Q at every step, in fewer operations.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from sirlib.kernel.lanes import Lanes
from sirlib.kernel.state import Assignments, Matrix, Sources, State, Vector, dot

# A leg is written out in full, and runs slower once it outgrows the processor's caches.
_MOST_STEPS, _MOST_WORK = 10, 600


class _Step(NamedTuple):
    diagonal: Vector
    terms: Sequence[tuple[Vector, Vector]]  # n and ∇r
    sources: Sources

    def after(self, row: Vector) -> Vector:
        """The row times this step's Jacobian."""
        amounts = [(dot(direction, row), gradient) for direction, gradient in self.terms]
        return {
            j: sum(
                (amount * gradient[j] for amount, gradient in amounts if j in gradient),
                self.diagonal[j] * value,
            )
            for j, value in row.items()
        }

    def times(self, column: Vector) -> Vector:
        """This step's Jacobian times the column."""
        result = {i: self.diagonal[i] * value for i, value in column.items()}
        for direction, gradient in self.terms:
            amount = dot(gradient, column)
            result |= {i: result[i] + share * amount for i, share in direction.items()}
        return result


def steps_in_leg(state: State) -> int:
    """The most that divide a day evenly and keep the code small."""
    work = len(state.pairs) * (len(state.formulas.noise) + len(state.formulas.terms))
    most = min(max(_MOST_WORK // max(work, 1), 2), _MOST_STEPS)
    return max(steps for steps in range(1, most + 1) if state.model.steps_per_day % steps == 0)


def predict(state: State) -> tuple[Assignments, Assignments]:
    """One leg for the mean, and then for the covariance."""
    mean, steps = forwards(state, steps_in_leg(state))
    M: Matrix = state.identity

    def backwards() -> Iterator[tuple[Sources, Matrix]]:
        # Lazily, so that each M is used as it is made and few are in registers at once.
        nonlocal M
        for step in reversed(steps):
            yield step.sources, M
            M = {i: step.after(row) for i, row in M.items()}

    noise = state.noise(backwards())
    MP = {i: {j: dot(row, state.P[j]) for j in M} for i, row in M.items()}
    covariance: Assignments = {
        state.P[i][j]: sum((MP[i][k] * M[j][k] for k in M), noise[i, j]) for i, j in state.pairs
    }
    if state.record:
        columns = {j: {k: state.transition[k][j] for k in M} for j in M}
        covariance |= state.set_transition({i: {j: dot(M[i], columns[j]) for j in M} for i in M})
    return mean, covariance


def forwards(state: State, count: int) -> tuple[Assignments, list[_Step]]:
    """So many steps of the mean, and what each leaves behind for the covariance."""
    formulas, mean = state.formulas, state.x
    outputs: Assignments = {}
    steps = []

    def keep(value: Lanes) -> Lanes:
        if value.steady:
            return value
        outputs[row := state.tape.place("work", value)] = value
        return row

    for number in range(count):
        value = state.at(mean, state.steps + number)

        def kept(vector: Vector, value: Callable[[Any], Lanes] = value) -> Vector:
            return {name: keep(value(formula)) for name, formula in vector.items()}

        terms = [
            (kept(term.direction), kept(term.gradient)) for term in formulas.terms if term.gradient
        ]
        sources = [(keep(value(variance)), direction) for variance, direction in formulas.noise]
        steps.append(_Step(kept(formulas.diagonal), terms, sources))
        sizes = [(value(term.size), term.direction) for term in formulas.terms]
        mean = {
            i: sum(
                (size * value(n[i]) for size, n in sizes if i in n), value(formulas.diagonal[i]) * x
            )
            for i, x in mean.items()
        }
    outputs |= {state.x[i]: value for i, value in mean.items()}
    if state.model.uses("t") or state.model.uses("_elapsed") or state.model.anchor:
        outputs[state.steps] = state.steps + len(steps)
    return outputs, steps
