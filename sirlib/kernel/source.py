"""Writes the extended Kalman filter for one model as straight-line Python.

An Euler step is x' = x + Σ_k n_k r_k(x): process k has a scalar size r_k and a fixed direction
n_k. Its Jacobian is A = I + Σ_k n_k ∇r_kᵀ, so A v costs one dot product for each process, and
P' = A P Aᵀ + Q needs no matrices. Only the upper triangle of P is kept. The likelihood drops
states that no report depends on; the recording variant keeps all, and each day's product of A.

Each line works on a vector of particles. One step is a long chain of dependent operations, so a
group of vectors take it in turn, from a work array, and the processor overlaps their chains.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import sympy

from sirlib.dynamics import Moment, Process
from sirlib.kernel.block import Block, Workspace, code, tidy
from sirlib.model import Model, Observation, total_of

_FUNCTIONS = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "min": sympy.Min,
    "max": sympy.Max,
}
_lgamma, _mantissa, _exponent, _maximum, _minimum = map(
    sympy.Function, ("lgamma", "mantissa", "exponent", "maximum", "minimum")
)
_dt, _t, _report, _score, _product, _log_factorial = sympy.symbols(
    "dt t report score product log_factorial", real=True
)

GROUP = 8  # vectors that take turns
HUBER_LIMIT = 3  # standard deviations beyond which a count pulls the state no harder
LEAST_COUNT_VARIANCE = 0.25  # so that a zero is not taken for an exact measurement
LARGEST_DROP = 0.9  # share of a compartment that one update may remove


def generate(model: Model, record: bool) -> str:
    """The source of a module with a function `kernel`. `sirlib.ekf` knows its array layouts."""
    return _Writer(model, record).module()


def _indent(lines: Sequence[str]) -> list[str]:
    return ["    " + line for line in lines]


def _dot(left: dict[str, Any], right: dict[str, Any]) -> sympy.Expr:
    return sympy.Add(*(value * right[name] for name, value in left.items()))


class _Writer:
    def __init__(self, model: Model, record: bool) -> None:
        self.model, self.record = model, record
        self.known = {"t": _t}
        for prefix, names in (("p", model.parameters), ("u", model.inputs)):
            self.known |= {name: sympy.Symbol(f"{prefix}_{name}", real=True) for name in names}
        symbols = {name: sympy.Symbol(f"x_{name}", real=True) for name in model.states}
        self.now = Moment(model, self.known, symbols, _FUNCTIONS)
        self.processes = self.now.processes()
        self.live = self._live_states(symbols)
        self.x = {name: symbols[name] for name in model.states if record or name in self.live}
        self.pairs = list(combinations_with_replacement(self.x, 2))
        self.P: dict[str, dict[str, Any]] = {name: {} for name in self.x}
        for number, (i, j) in enumerate(self.pairs):
            self.P[i][j] = self.P[j][i] = sympy.Symbol(f"P{number}", real=True)
        self.state = [*self.x.values(), *(self.P[i][j] for i, j in self.pairs)]
        self.parameters = [self.known[name] for name in model.parameters]
        self.workspace = Workspace([*self.parameters, _dt])
        for symbol in (*self.state, _score, _product, *self.parameters):
            self.workspace.row(symbol)

    def _live_states(self, symbols: dict[str, Any]) -> set[str]:
        def used_by(*expressions: Any) -> set[str]:
            return {name for name, x in symbols.items() if any(tidy(e).has(x) for e in expressions)}

        live = set()
        for name, stream in self.model.observed.items():
            live |= used_by(self.now.expected(name), self.now(stream.noise), self.now(stream.sd))
        for _ in symbols:
            for process in self.processes:
                if live & process.signs.keys():
                    live |= used_by(process.rate, process.variance)
        return live

    def module(self) -> str:
        model, workspace = self.model, self.workspace
        # A day's record: predicted, filtered, each stream's innovation and variance, transition.
        first_innovation = 2 * len(self.state)
        first_column = first_innovation + 2 * len(model.observed)

        def each_vector(lines: Sequence[str]) -> list[str]:
            place = f"row = (vector*len(reports) + day)*{first_column + len(self.x) ** 2}"
            head = ["base = (vector - first)*ROWS", *[place] * self.record]
            return ["for vector in range(first, last):", *_indent([*head, *lines])]

        def note_state(offset: int) -> list[str]:
            loads = ", ".join(f"load(work, base + {workspace.row(it)})" for it in self.state)
            return (
                each_vector([f"store(history, row + {offset}, ({loads},))"]) if self.record else []
            )

        inputs = [f"u_{name} = lanes(inputs[day, {k}])" for k, name in enumerate(model.inputs)]
        day = [
            *inputs,
            "for step in range(steps if day else 0):",
            "    t = lanes(day - 1 + step/steps)",
            *_indent(each_vector(self._predict(first_column))),
            "t = lanes(day)",
            *note_state(0),
        ]
        for k, (name, stream) in enumerate(model.observed.items()):
            update = [
                f"report = lanes(reports[day, {k}])",
                *[f"log_factorial = lanes(math.lgamma(reports[day, {k}] + 1))"] * stream.counts,
                *each_vector(self._update(name, first_innovation + 2 * k)),
            ]
            day += [f"if not math.isnan(reports[day, {k}]):", *_indent(update)]
        day += note_state(len(self.state))
        for k, name in enumerate(model.observed):
            if (total := total_of(name)) in self.x:
                cleared = dict.fromkeys([self.x[total], *self.P[total].values()], 0)
                day += [
                    f"if closes[day, {k}]:",
                    *_indent(each_vector(Block(workspace).assign(cleared))),
                ]

        start, setup = self._start(), []
        for k, name in enumerate(self.parameters):
            setup.append(f"{name} = load(parameters, vector*{len(self.parameters)} + {k})")
        setup += [f"{name} = {code(value)}" for value, name in workspace.constants.items()]
        for name in (*self.parameters, *workspace.constants.values()):
            setup.append(f"store(work, base + {workspace.row(name)}, ({name},))")
        result = "store(scores, vector, (score - 0.5*log(product),))"
        group = [
            f"last = min(first + {GROUP}, len(scores))",
            "day, t = 0, lanes(0.0)",
            *inputs,
            *each_vector(setup + start),
            "for day in range(len(reports)):",
            *_indent(day),
            *each_vector([*Block(workspace).compute([_score, _product]), result]),
        ]
        lines = [
            "import math",
            "from sirlib.kernel.lanes import *",
            f"ROWS = {len(workspace.rows)}",
            "def kernel(parameters, reports, closes, inputs, steps, scores, history):",
            f"    work, dt = reserve({GROUP * len(workspace.rows)}), lanes(1/steps)",
            f"    for first in range(0, len(scores), {GROUP}):",
            *_indent(_indent(group)),
        ]
        return "\n".join(lines) + "\n"

    def _noise(self, block: Block, sources: Sequence[Process], scale: Any) -> dict[Any, Any]:
        sizes = block.share(source.variance * scale for source in sources)
        return {
            (i, j): sum(
                size * source.signs.get(i, 0) * source.signs.get(j, 0)
                for source, size in zip(sources, sizes, strict=True)
            )
            for i, j in self.pairs
        }

    def _start(self) -> list[str]:
        block = Block(self.workspace)
        mean, sources = Moment(self.model, self.known, None, _FUNCTIONS).start()
        mean = dict(zip(mean, block.share(mean.values()), strict=True))
        outputs = {x: mean[name] for name, x in self.x.items()}
        outputs |= {self.P[i][j]: it for (i, j), it in self._noise(block, sources, 1).items()}
        # NaN, which means impossible, if the parameters start a compartment below zero.
        guarded = [mean[name] for name in self.model.compartments if self.model.nonnegative]
        score = sum(sympy.Function("sqrt")(_minimum(0, value)) for value in guarded)
        return block.assign(outputs | {_score: score, _product: 1})

    def _terms(self) -> dict[Any, dict[str, Any]]:
        """The Euler step as {r_k: n_k}. Terms that differ by a constant factor share one r_k."""
        terms: dict[Any, dict[str, Any]] = {}
        scales: dict[Any, Any] = {}
        for process in self.processes:
            signs = {name: sign for name, sign in process.signs.items() if name in self.x}
            for factor, core in self._split(tidy(process.rate), _dt) if signs else ():
                scale = scales.setdefault(core, 1 if core.is_Atom else factor)
                direction = terms.setdefault(scale * core, {})
                for name, sign in signs.items():
                    direction[name] = direction.get(name, 0) + sign * factor / scale
        return terms

    def _split(self, rate: Any, scale: Any) -> Iterator[tuple[Any, Any]]:
        """scale × rate as a sum of products: a factor free of the state, and the rest."""
        factor, core = rate.as_independent(*self.x.values(), as_Add=False)
        if core.is_Add:
            for term in core.args:
                yield from self._split(term, scale * factor)
        elif rate != 0:
            yield scale * factor, core

    def _gradient(self, expression: Any) -> dict[str, Any]:
        slopes = {name: tidy(expression).diff(x) for name, x in self.x.items()}
        return {name: slope for name, slope in slopes.items() if slope != 0}

    def _predict(self, first_column: int) -> list[str]:
        block, terms = Block(self.workspace), self._terms()
        # A state's loss in proportion to itself goes on the diagonal: one product, not a dot.
        diagonal = {name: 1 + terms.get(x, {}).pop(name, 0) for name, x in self.x.items()}
        gradients = [self._gradient(size) for size in terms]
        directions = list(terms.values())
        sizes = dict(enumerate(terms))
        formulas: list[dict[Any, Any]] = [diagonal, sizes, *gradients, *directions]
        names = iter(block.share(value for formula in formulas for value in formula.values()))
        for formula in formulas:
            formula.update({key: next(names) for key in formula})

        def move(vector: dict[str, Any], amounts: Sequence[Any], block: Block) -> dict[str, Any]:
            return {
                name: block.let(
                    diagonal[name] * value
                    + sum(n.get(name, 0) * it for n, it in zip(directions, amounts, strict=True))
                )
                for name, value in vector.items()
            }

        def times_jacobian(vector: dict[str, Any], block: Block = block) -> dict[str, Any]:
            return move(vector, [block.let(_dot(it, vector)) for it in gradients], block)

        mean = move(self.x, list(sizes.values()), block)
        columns = {j: times_jacobian(self.P[j]) for j in self.x}
        # ∇rᵀ (A P)ᵀ = (A P ∇r)ᵀ, and P ∇r is already known.
        pushed = [
            times_jacobian({j: block.let(_dot(it, self.P[j])) for j in self.x}) for it in gradients
        ]
        rows = {}
        for i in self.x:
            row = {j: columns[j][i] for j in self.x}
            amounts = [
                known[i] if len(gradient) > 1 else block.let(_dot(gradient, row))
                for gradient, known in zip(gradients, pushed, strict=True)
            ]
            rows[i] = move(row, amounts, block)
        noise = self._noise(block, self.processes, _dt)
        outputs = {self.x[name]: value for name, value in mean.items()}
        outputs |= {self.P[i][j]: rows[i][j] + noise[i, j] for i, j in self.pairs}
        if not self.record:
            return block.assign(outputs)

        inner, size = Block(self.workspace), len(self.x)
        column = {name: sympy.Symbol(f"f_{name}", real=True) for name in self.x}
        moved = times_jacobian(column, inner).values()
        loop = [
            *(f"{it} = load(history, place + {k})" for k, it in enumerate(column.values())),
            *inner.compute(moved),
            f"store(history, place, ({', '.join(map(code, moved))},))",
        ]
        # A's entries may be states, which must not be loaded again once the step has stored them.
        entries = [it for part in (diagonal, *gradients, *directions) for it in part.values()]
        stale = tuple(f"{it} = load(" for it in self.state)
        return [
            *block.assign(outputs, also=entries),
            f"for place in range(row + {first_column}, row + {first_column + size**2}, {size}):",
            *_indent([line for line in loop if not line.startswith(stale)]),
        ]

    def _update(self, name: str, place: int) -> list[str]:
        block, stream = Block(self.workspace), self.model.observed[name]
        let, expected = block.let, self.now.expected(name)
        gradient = self._gradient(expected)
        expected, noise, sd, *slopes = block.share(
            [expected, self.now(stream.noise), self.now(stream.sd), *gradient.values()]
        )
        gradient = dict(zip(gradient, slopes, strict=True))
        cross = {i: let(_dot(gradient, self.P[i])) for i in self.x}
        spread = let(_dot(gradient, cross))
        if stream.counts:
            expected = let(_maximum(1e-6, expected))
            excess = let(spread + noise**2 * let(expected**2 + spread) + sd**2)
            variance = let(_maximum(LEAST_COUNT_VARIANCE, expected) + excess)
            outputs = {_score: _score + _count_score(block, stream, expected, excess)}
        else:
            variance = let(spread + let(noise * expected) ** 2 + sd**2)
        innovation, weight = let(_report - expected), let(1 / variance)
        surprise = let(innovation * let(innovation * weight))
        if not stream.counts:
            # The variances' product is kept as mantissa and exponent: one logarithm in all.
            product = let(_product * variance)
            misfit = surprise + math.log(2) * _exponent(product) + math.log(2 * math.pi)
            outputs = {_score: _score - let(misfit) / 2, _product: _mantissa(product)}
        if stream.outliers:
            weight = let(weight / sympy.sqrt(_maximum(1, surprise / HUBER_LIMIT**2)))
        pull = let(innovation * weight)
        if self.model.nonnegative:
            # Only the mean is held back. The covariance must still learn, or it would outgrow it.
            push, excess = let(-pull / LARGEST_DROP), sympy.S.One
            for i in (i for i in self.model.compartments if i in self.live):
                excess = let(_maximum(cross[i] * push / _maximum(1e-300, self.x[i]), excess))
            pull = let(pull / excess)
        outputs |= {x: x + cross[i] * pull for i, x in self.x.items()}
        for i, j in self.pairs:
            outputs[self.P[i][j]] = self.P[i][j] - let(cross[i] * weight) * cross[j]
        noted = f"store(history, row + {place}, ({code(innovation)}, {code(variance)}))"
        return block.assign(outputs, also=[innovation, variance]) + [noted] * self.record


def _count_score(block: Block, stream: Observation, mean: Any, excess: Any) -> Any:
    """Log probability of the report: negative binomial, mixed with a geometric for outliers."""
    let = block.let
    size = let(1 / _maximum(1e-9, excess / mean**2))  # nearer to Poisson, rounding would show
    share = let(1 / let(size + mean))
    score = let(
        let(_lgamma(_report + size) - _lgamma(size))
        + let(size * sympy.log(let(size * share)) + _report * sympy.log(let(mean * share)))
        - _log_factorial
    )
    if not stream.outliers:
        return score
    stop = let(1 / (mean + 2))
    wild = let(sympy.log(let(stream.outliers * stop)) + _report * sympy.log(let(1 - stop)))
    usual = let(score + math.log1p(-stream.outliers))
    larger = let(_maximum(wild, usual))
    return larger + sympy.log(1 + sympy.exp(let(_minimum(wild, usual) - larger)))
