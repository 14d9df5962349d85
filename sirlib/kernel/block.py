"""Straight-line code from SymPy expressions, with nothing computed twice or needlessly."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from sirlib.errors import InputError


class _Printer(StrPrinter):
    """Spells expressions with the operations that `lanes` has."""

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Integer = _print_Half = _print_Exp1 = _print_Pi = _print_Float

    def _print_Mul(self, product: Any) -> str:
        if product.could_extract_minus_sign():
            return "-" + self.parenthesize(-product, 50, strict=True)
        return "*".join(self.parenthesize(factor, 50) for factor in product.args)

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base, degree = power.args
        if degree.is_number and degree < 0:
            return f"(1.0/({self._print(base**-degree)}))"
        if degree.is_Integer and degree <= 8:
            return "(" + "*".join([f"({self._print(base)})"] * int(degree)) + ")"
        if degree == sympy.S.Half:
            return f"sqrt({self._print(base)})"
        return f"exp(({self._print(degree)})*log({self._print(base)}))"

    def _fold(self, name: str, arguments: Any) -> str:
        first, *rest = arguments
        return (
            f"{name}({self._print(first)}, {self._fold(name, rest)})"
            if rest
            else self._print(first)
        )

    def _print_Max(self, call: Any) -> str:
        return self._fold("maximum", call.args)

    def _print_Min(self, call: Any) -> str:
        return self._fold("minimum", call.args)

    # SymPy turns sqrt(x**2) into these.
    def _print_Abs(self, call: Any) -> str:
        return self._fold("maximum", [call.args[0], -call.args[0]])

    def _print_sign(self, call: Any) -> str:
        return f"(2.0*heaviside({self._print(call.args[0])}) - 1.0)"

    def _print_Heaviside(self, call: Any) -> str:
        return f"heaviside({self._print(call.args[0])})"


def tidy(expression: Any) -> sympy.Expr:
    """As a SymPy expression with whole numbers exact, so that factors of 1 and 0 vanish."""
    expression = sympy.S(expression)
    if expression.has(sympy.zoo, sympy.oo, sympy.nan, sympy.I):
        raise InputError(
            "An expression in the model has no real value. Look for a division by zero, or the "
            "logarithm or root of a number that is not positive."
        )
    floats = expression.atoms(sympy.Float)
    return expression.xreplace({it: sympy.Integer(it) for it in floats if float(it).is_integer()})


class Workspace:
    """The symbols that outlive a block, each with a row in the work array."""

    def __init__(self, parameters: Iterable[sympy.Symbol]) -> None:
        self.temporaries = sympy.numbered_symbols("v", real=True)
        self.rows: dict[sympy.Symbol, int] = {}
        self.steady = set(parameters)
        self.constants: dict[sympy.Expr, sympy.Symbol] = {}

    def row(self, symbol: sympy.Symbol) -> int:
        return self.rows.setdefault(symbol, len(self.rows))

    def hoist(self, expression: sympy.Expr) -> sympy.Expr:
        """The expression, with names for the parts that depend on parameters alone."""
        if expression.is_Atom or expression.is_number or (-expression).is_Atom:
            return expression
        if expression.free_symbols <= self.steady:
            if expression not in self.constants:
                self.constants[expression] = name = next(self.temporaries)
                self.steady.add(name)
                self.row(name)
            return self.constants[expression]
        parts = list(expression.args)
        if expression.is_Add or expression.is_Mul:
            steady = [part for part in parts if part.free_symbols <= self.steady]
            parts = [expression.func(*steady), *(part for part in parts if part not in steady)]
        return expression.func(*map(self.hoist, parts))


class Block:
    """Collects intermediate results, then writes those that the outputs need."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._names: dict[sympy.Expr, sympy.Symbol] = {}

    def let(self, expression: Any) -> sympy.Expr:
        """A name for the expression's value."""
        expression = self._workspace.hoist(sympy.S(expression))
        if expression.is_Atom or (-expression).is_Atom:
            return expression
        if expression not in self._names:
            self._names[expression] = next(self._workspace.temporaries)
        return self._names[expression]

    def share(self, expressions: Iterable[Any]) -> list[sympy.Expr]:
        """Names for several expressions, whose common parts are computed once."""
        parts, wholes = sympy.cse(
            [self._workspace.hoist(tidy(it)) for it in expressions],
            sympy.numbered_symbols(cls=sympy.Dummy),
        )
        names: dict[sympy.Symbol, sympy.Expr] = {}
        for placeholder, part in parts:
            names[placeholder] = self.let(part.xreplace(names))
        return [self.let(whole.xreplace(names)) for whole in wholes]

    def compute(self, wanted: Iterable[Any]) -> list[str]:
        """Lines that load and work out all the symbols in `wanted`."""
        needed = set().union(*(sympy.S(value).free_symbols for value in wanted))
        lines = []
        for expression, name in reversed(self._names.items()):
            if name in needed:
                needed |= expression.free_symbols
                lines.append(f"{name} = {code(expression)}")
        rows = self._workspace.rows
        loads = [f"{it} = load(work, base + {row})" for it, row in rows.items() if it in needed]
        return loads + lines[::-1]

    def assign(self, outputs: Mapping[sympy.Symbol, Any], also: Iterable[Any] = ()) -> list[str]:
        """Lines that store new values for the workspace's symbols, and leave `also` at hand."""
        results = {target: self.let(value) for target, value in outputs.items() if value != target}
        row = self._workspace.row
        stores = [
            f"store(work, base + {row(it)}, ({code(value)},))" for it, value in results.items()
        ]
        return self.compute([*results.values(), *also]) + stores


def code(expression: Any) -> str:
    """The expression as source code, whose value is always lanes."""
    expression = sympy.S(expression)
    text = _Printer().doprint(expression)
    return f"lanes({text})" if expression.is_number else text
