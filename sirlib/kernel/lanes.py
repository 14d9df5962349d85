"""A Numba type that holds one number for each of several particles.

Arithmetic on it is LLVM vector arithmetic. So the generated filter reads as scalar code, and is
vectorised across particles whatever the model.
LLVM would call exp and log once for each lane, so they are written out here as polynomials.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8 if binding.get_host_cpu_features().get("avx512f") else 4

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
# Multiply-adds may fuse, but NaN and infinity must survive: they mark impossible parameters.
_FLAGS = ("contract",)
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


class LanesType(types.Type):
    """WIDTH doubles."""


LANES = LanesType("Lanes")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, _REALS)


def _real(value: float) -> ir.Constant:
    return ir.Constant(_REALS, [float(value)] * WIDTH)


def _bits(value: int) -> ir.Constant:
    return ir.Constant(_BITS, [value] * WIDTH)


def _define(function: Any, emit: Callable[..., ir.Value], arity: int) -> Any:
    """Teach Numba that `function` of lanes or numbers is `emit(builder, *vectors)`."""
    is_operator = function.__module__ == "_operator"

    def result(*arguments: types.Type) -> LanesType | None:
        return LANES if LANES in arguments or not is_operator else None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        vectors = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind != LANES:
                value = context.cast(builder, value, kind, types.float64)
                value = builder.insert_element(_real(0), value, ir.IntType(32)(0))
                everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [0] * WIDTH)
                value = builder.shuffle_vector(value, value, everywhere)
            vectors.append(value)
        return emit(builder, *vectors)

    typer = (lambda x: result(x)) if arity == 1 else (lambda x, y: result(x, y))
    type_callable(function)(lambda context: typer)
    number = types.Number
    pairs = [(LanesType, LanesType), (LanesType, number), (number, LanesType), (number, number)]
    kinds = [(LanesType,), (number,)] if arity == 1 else pairs
    for kind in kinds[:-1] if is_operator else kinds:
        lower_builtin(function, *kind)(lower)
    return function


def _function(emit: Callable[..., ir.Value]) -> Any:
    """Decorator: makes an emitter of LLVM code callable, without its builder, from a kernel."""
    return _define(emit, emit, emit.__code__.co_argcount - 1)


def _llvm(builder: ir.IRBuilder, name: str, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_REALS, [_REALS] * len(arguments))
    callee = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(callee, arguments)


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: list[float]) -> ir.Value:
    total = _real(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _llvm(builder, "fmuladd", total, x, _real(coefficient))
    return total


for _operator, _instruction in (
    ("add", "fadd"),
    ("sub", "fsub"),
    ("mul", "fmul"),
    ("truediv", "fdiv"),
):
    _define(
        getattr(operator, _operator),
        lambda builder, x, y, name=_instruction: getattr(builder, name)(x, y, flags=_FLAGS),
        arity=2,
    )
_define(operator.neg, lambda builder, x: builder.fneg(x, flags=_FLAGS), arity=1)


@_function
def lanes(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """The same number in every lane."""
    return x


@_function
def sqrt(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _llvm(builder, "sqrt", x)


@_function
def sin(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _llvm(builder, "sin", x)


@_function
def cos(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return _llvm(builder, "cos", x)


@_function
def maximum(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    """The larger, or NaN if y is."""
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@_function
def minimum(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    """The smaller, or NaN if y is."""
    return builder.select(builder.fcmp_ordered("<", x, y), x, y)


@_function
def heaviside(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", x, _real(0)), _real(1), _real(0))


@_function
def mantissa(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """m in [1, 2), where x = m 2^e."""
    fraction = builder.and_(builder.bitcast(x, _BITS), _bits(2**52 - 1))
    return builder.bitcast(builder.or_(fraction, _bits(1023 << 52)), _REALS)


@_function
def exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """e, where x = m 2^e. NaN unless x is positive and finite."""
    field = builder.lshr(builder.bitcast(x, _BITS), _bits(52))
    # Placed in the fraction of 2^52, an integer becomes a double without a slow conversion.
    shifted = builder.bitcast(builder.or_(field, _bits((1023 + 52) << 52)), _REALS)
    usable = builder.and_(
        builder.fcmp_ordered(">", x, _real(0)), builder.fcmp_ordered("<", x, _real(math.inf))
    )
    return builder.select(usable, builder.fsub(shifted, _real(2**52 + 1023)), _real(math.nan))


@_function
def log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """From the series of artanh, on a mantissa moved to [√½, √2)."""
    m = mantissa(builder, x)
    high = builder.fcmp_ordered(">", m, _real(math.sqrt(2)))
    m = builder.select(high, builder.fmul(m, _real(0.5)), m)
    e = builder.fadd(exponent(builder, x), builder.select(high, _real(1), _real(0)))
    s = builder.fdiv(builder.fsub(m, _real(1)), builder.fadd(m, _real(1)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * k + 1) for k in range(10)])
    value = _llvm(builder, "fmuladd", e, _real(math.log(2)), builder.fmul(s, series))
    return builder.select(builder.fcmp_ordered("==", x, _real(0)), _real(-math.inf), value)


@_function
def exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """2^n exp(r) with |r| ≤ log(2)/2, and Taylor's series for exp(r)."""
    x = minimum(builder, _real(710), maximum(builder, _real(-709), x))  # these give inf and 0
    rounder = _real(1.5 * 2**52 + 1023)  # adding it leaves n + 1023 in the lowest bits
    biased = _llvm(builder, "fmuladd", x, _real(1 / math.log(2)), rounder)
    n = builder.fsub(biased, rounder)
    r = _llvm(builder, "fmuladd", n, _real(-_LOG2_HIGH), x)
    r = _llvm(builder, "fmuladd", n, _real(-_LOG2_LOW), r)
    power = builder.bitcast(builder.shl(builder.bitcast(biased, _BITS), _bits(52)), _REALS)
    return builder.fmul(power, _polynomial(builder, r, [1 / math.factorial(k) for k in range(13)]))


@_function
def lgamma(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """For positive x, by Stirling's series at x + 6. The error is below 1e-10."""
    z = builder.fadd(x, _real(6))
    inverse = builder.fdiv(_real(1), z)
    series = _polynomial(
        builder, builder.fmul(inverse, inverse), [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]
    )
    rest = _llvm(
        builder, "fmuladd", series, inverse, builder.fsub(_real(math.log(2 * math.pi) / 2), z)
    )
    stirling = _llvm(builder, "fmuladd", builder.fsub(z, _real(0.5)), log(builder, z), rest)
    rising = _polynomial(builder, x, [0, 120, 274, 225, 85, 15, 1])  # x (x + 1) ... (x + 5)
    return builder.fsub(stirling, log(builder, rising))


def _rows(
    context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any, count: int
) -> list[Any]:
    data = arguments[0]
    if isinstance(signature.args[0], types.Array):
        data = context.make_array(signature.args[0])(context, builder, data).data
    first = builder.gep(builder.bitcast(data, _REALS.as_pointer()), [arguments[1]])
    return [builder.gep(first, [ir.IntType(64)(offset)]) for offset in range(count)]


@intrinsic(prefer_literal=True)
def reserve(typing_context: Any, rows: Any) -> Any:
    """Room on the stack for a constant number of rows."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return cgutils.alloca_once(builder, _REALS, size=rows.literal_value)

    return types.CPointer(LANES)(rows), emit


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array whose last axis has length WIDTH. Bounds are not checked."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        return builder.load(_rows(context, builder, signature, arguments, 1)[0], align=8)

    return LANES(array, types.int64), emit


@intrinsic
def store(typing_context: Any, array: Any, row: Any, values: Any) -> Any:
    """Writes a tuple of lanes to consecutive rows."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        for offset, place in enumerate(_rows(context, builder, signature, arguments, len(values))):
            builder.store(builder.extract_value(arguments[2], offset), place, align=8)

    return types.none(array, types.int64, values), emit
