"""The arithmetic that a model is written in.

Only numbers, names, + - * / **, comparisons and a few functions get through, so the model inside a
saved fit can be evaluated without trusting the file.
"""

import ast
import math
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from types import CodeType
from typing import Any

from sirlib.errors import InputError

Expression = str | float

#: The functions whose names a model may not take for its own quantities.
ARITY = {"exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "min": 2, "max": 2}
# These are looked up with two underscores before their names, so a model may use those too.
_UNRESERVED = {"abs": 1, "tanh": 1, "spectral_radius": 2}
_SYNTAX = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Name, ast.Load, ast.Call, ast.Constant)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_CONDITIONS = (ast.IfExp, ast.Compare, ast.BoolOp, ast.And, ast.Or, ast.Not)

# A true condition is 1 and a false one 0. `__choose(x, a, b)` is a where x > 0, and otherwise b.
# Numbers that differ only by rounding are equal, or 3 × 0.1 would be later than 0.3.
_ABOVE = "__choose(({0}) - ({1}) - 1e-12 * __abs({1}), 1.0, 0.0)"
_BELOW = _ABOVE.format("{1}", "{0}")
_COMPARISONS = {
    ast.Gt: _ABOVE,
    ast.Lt: _BELOW,
    ast.LtE: f"(1.0 - {_ABOVE})",
    ast.GtE: f"(1.0 - {_BELOW})",
    ast.NotEq: f"({_ABOVE} + {_BELOW})",
    ast.Eq: f"(1.0 - {_ABOVE} - {_BELOW})",
}


class _AsCalls(ast.NodeTransformer):
    """Rewrites conditions as calls, which work on arrays and on symbols as they do on numbers."""

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        pairs = zip(node.ops, pairwise(self._texts(node.left, *node.comparators)), strict=True)
        return parsed(" * ".join(_COMPARISONS[type(kind)].format(*pair) for kind, pair in pairs))

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        parts = self._texts(node.test, node.body, node.orelse)
        return parsed("__choose(__abs({}), {}, {})".format(*parts))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        sign = " * " if isinstance(node.op, ast.And) else " + "
        sizes = sign.join(f"__abs({text})" for text in self._texts(*node.values))
        return parsed(f"__choose({sizes}, 1.0, 0.0)")

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not):
            return parsed("__choose(__abs({}), 0.0, 1.0)".format(*self._texts(node.operand)))
        return self.generic_visit(node)

    def _texts(self, *nodes: ast.AST) -> list[str]:
        return [ast.unparse(self.visit(node)) for node in nodes]


def parsed(expression: Expression) -> ast.expr:
    return ast.parse(str(expression).strip(), mode="eval").body


@cache
def _compile(text: str) -> tuple[CodeType, tuple[str, ...]]:
    problem = InputError(
        f"Cannot read the expression {text!r}. Use numbers, names, brackets, + - * /, ** for "
        "powers, exp, log, sqrt, sin, cos, tanh and abs of one argument, min and max of two, and "
        "conditions such as t > 15 or a if t < 20 else b."
    )
    try:
        tree = ast.Expression(parsed(text))
    except (SyntaxError, ValueError):
        raise problem from None
    called, used, lists = [], [], set()
    for node in ast.walk(tree):
        if not isinstance(node, (*_SYNTAX, *_OPERATORS, *_CONDITIONS, *_COMPARISONS)):
            if not (isinstance(node, ast.List) and node in lists):
                raise problem
        elif isinstance(node, ast.Call):
            name = getattr(node.func, "id", "")
            if (ARITY | _UNRESERVED).get(name) != len(node.args):
                raise problem
            if name == "spectral_radius":  # whose arguments are a matrix and a vector
                lists |= {*node.args, *getattr(node.args[0], "elts", ())}
            vars(node.func)["id"] = f"__{name}" if name in _UNRESERVED else name
            called.append(node.func)
        elif isinstance(node, ast.Name) and node not in called:
            used.append(node.id)
        elif isinstance(node, ast.Constant):
            if not isinstance(node.value, int | float):
                raise problem
            node.value = float(node.value)  # an integer power could take for ever
    return compile(_AsCalls().visit(tree), "<model>", "eval"), tuple(dict.fromkeys(used))


def names_in(expression: Expression) -> tuple[str, ...]:
    """The variables of an expression. Raises InputError if it is not plain arithmetic."""
    return _compile(str(expression))[1]


def substitute(expression: Expression, names: Mapping[str, Expression]) -> Expression:
    """With other expressions in place of some names. Terms that become 0 are left out."""
    if not names.keys() & set(names_in(expression)):
        return expression

    class Replace(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return parsed(names.get(node.id, node.id))

        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            self.generic_visit(node)
            left, right = (getattr(side, "value", None) == 0 for side in (node.left, node.right))
            if isinstance(node.op, ast.Mult) and (left or right):
                return ast.Constant(0)
            return node.left if right and isinstance(node.op, ast.Add | ast.Sub) else node

    return ast.unparse(Replace().visit(parsed(expression)))


def evaluate(expression: Expression, scope: Mapping[str, Any]) -> Any:
    """The value of an expression, with variables and functions looked up in `scope`."""
    try:
        return eval(_compile(str(expression))[0], {"__builtins__": {}, "pi": math.pi}, scope)
    except ArithmeticError as error:
        raise InputError(f"Cannot work out {expression!r} ({error}). Check its values.") from None


def number(text: str) -> float:
    """The value of text such as "0.5", "1e-3" or "1/14"."""
    try:
        value = float(evaluate(text, {}))
    except (InputError, NameError, TypeError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text.strip()!r} is not a number. Write it like 0.5, 1e-3 or 1/14.")
    return value
