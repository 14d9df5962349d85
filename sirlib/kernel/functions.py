"""Functions of lanes. LLVM would call exp and log once for each lane, so here they are polynomials.

NaN and infinity must never turn finite: they mark impossible parameters.
"""

import math
import struct
from collections.abc import Sequence

from sirlib.kernel.lanes import Lanes, Operand

_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


def sqrt(x: Lanes) -> Lanes:
    return x.apply("sqrt")


def maximum(x: Operand, y: Lanes) -> Lanes:
    """The larger, or NaN if y is."""
    return y.tape.lanes(x).choose(">", y, x, y)


def minimum(x: Operand, y: Lanes) -> Lanes:
    """The smaller, or NaN if y is."""
    return y.tape.lanes(x).choose("<", y, x, y)


def mantissa(x: Lanes) -> Lanes:
    """m in [1, 2), where x = m 2^e."""
    return _fraction(x).apply("or_", 1)


def exponent(x: Lanes) -> Lanes:
    """e, where x = m 2^e is positive. NaN if x is not finite."""
    return _exponent_field(x) + (x - x)


def log(x: Lanes) -> Lanes:
    """From the series of artanh, on a mantissa in [√½, √2)."""
    shifted = x.apply("add", _with_bits(_bits_of(1) - _bits_of(math.sqrt(0.5))))
    m = _fraction(shifted).apply("add", math.sqrt(0.5))
    s = (m - 1) / (m + 1)
    series = _polynomial(s * s, [2 / (2 * k + 1) for k in range(10)])
    value = (_exponent_field(shifted) + (x - x)) * math.log(2) + s * series
    return x.choose(">", 0, value, x.choose("==", 0, -math.inf, math.nan))


def exp(x: Lanes) -> Lanes:
    """2^n exp(r) with |r| ≤ log(2)/2, and Taylor's series for exp(r)."""
    x = minimum(710, maximum(-709, x))  # these give inf and 0
    rounder = 1.5 * 2**52 + 1023  # adding it leaves n + 1023 in the lowest bits
    biased = x * (1 / math.log(2)) + rounder
    n = biased - rounder
    r = x - n * _LOG2_HIGH - n * _LOG2_LOW
    series = _polynomial(r, [1 / math.factorial(k) for k in range(13)])
    return biased.apply("shl", _with_bits(52)) * series


def split_lgamma(x: Lanes) -> tuple[Lanes, Lanes]:
    """y and d with Γ(x) = exp(y) / d, for positive x. Callers can spare the logarithm of d.

    y is Stirling's series at x + 6, with an error below 1e-10, and d is x (x + 1) ... (x + 5).
    """
    z = x + 6
    inverse = 1 / z
    series = inverse * _polynomial(inverse * inverse, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680])
    stirling = (z - 0.5) * log(z) + (math.log(2 * math.pi) / 2 - z + series)
    return stirling, _polynomial(x, [0, 120, 274, 225, 85, 15, 1])


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    total = x.tape.lanes(0)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _fraction(x: Lanes) -> Lanes:
    return x.apply("and_", _with_bits(2**52 - 1))


def _exponent_field(x: Lanes) -> Lanes:
    # Placed in the fraction of 2^52, an integer becomes a double without a slow conversion.
    return x.apply("lshr", _with_bits(52)).apply("or_", 2**52) - (2**52 + 1023)


def _with_bits(bits: int) -> float:
    return struct.unpack("d", struct.pack("Q", bits))[0]


def _bits_of(number: float) -> int:
    return struct.unpack("Q", struct.pack("d", number))[0]
