import operator
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from sirlib.kernel import functions, machine
from sirlib.kernel.lanes import Tape
from sirlib.kernel.machine import INTEGER, WIDTH
from sirlib.kernel.schedule import schedule


def compiled(assignments, rows):
    """Carries out the assignments on each block of an array (block, row, lane), in place."""
    function = machine.Function()
    builder, (array, *_, blocks, _) = function.builder, function.arguments
    with function.counting(blocks) as block:
        first = function.row("work", array, builder.mul(block, INTEGER(rows)))

        def where(place):
            return function.row("work", first, INTEGER(place.detail[1]))

        function.run((line, where) for line in schedule(assignments))
    kernel = machine.link(function.compile())
    return lambda array: kernel(array.ctypes.data, 0, 0, 0, 0, len(array), 0)


def lgamma(x):
    stirling, divisor = functions.split_lgamma(x)
    return stirling - functions.log(divisor)


@cache
def vectorised(name):
    x = Tape().place("work", 0)
    in_place = compiled({x: (lgamma if name == "lgamma" else getattr(functions, name))(x)}, 1)

    def apply(values):
        rows = np.resize(np.asarray(values, float), (-(-len(values) // WIDTH), WIDTH))
        in_place(rows)
        return rows.ravel()[: len(values)]

    return apply


def test_exp():
    x = np.r_[np.linspace(-708, 709, 20_001), np.linspace(-1, 1, 2001)]
    assert_allclose(vectorised("exp")(x), np.exp(x), rtol=1e-15)


def test_log():
    x = np.r_[np.geomspace(3e-308, 1e308, 20_001), np.linspace(0.5, 2, 2001), 1 + 1e-12]
    assert_allclose(vectorised("log")(x), np.log(x), rtol=1e-15)


def test_lgamma():
    x = np.r_[np.geomspace(1e-300, 1e40, 20_001), np.linspace(0.01, 30, 2001)]
    assert_allclose(vectorised("lgamma")(x), special.gammaln(x), rtol=1e-14, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "exact", "x"),
    [
        ("exp", np.exp, [0, -inf, inf, nan, -1e4, 1e4, 710]),
        ("log", np.log, [0, -0.0, 1, -1, -inf, nan]),
        ("lgamma", special.gammaln, [0, nan]),
        ("sqrt", np.sqrt, [0, 4, -1, inf, nan]),
    ],
)
def test_special_values(name, exact, x):
    with np.errstate(all="ignore"):
        assert_array_equal(vectorised(name)(x), exact(np.array(x, float)))


@pytest.mark.parametrize("name", ["log", "lgamma", "exponent"])
def test_an_overflow_never_turns_finite(name):
    """SciPy gives infinity and lanes NaN. To the sampler both mean impossible."""
    assert not np.isfinite(vectorised(name)([inf])).any()


@given(st.floats(1e-307, 1e308))
def test_mantissa_and_exponent_rebuild_the_number(x):
    mantissa, exponent = vectorised("mantissa")([x])[0], vectorised("exponent")([x])[0]
    assert 1 <= mantissa < 2
    assert np.ldexp(mantissa, int(exponent)) == x


OPERAND = st.integers(0, 40)
OPERATION = st.sampled_from([operator.add, operator.sub, operator.mul, lambda x, y: -x])


@given(
    st.lists(st.tuples(OPERATION, OPERAND, OPERAND), max_size=12),
    st.dictionaries(st.integers(0, 3), OPERAND, min_size=1),
)
def test_assignments_happen_all_at_once(program, targets):
    """With small whole numbers, so that folding and fusing must give the exact answer."""
    tape, numbers = Tape(), [0, 1, -1, 2]
    array = np.random.default_rng(0).integers(-1, 3, (2, 4, WIDTH)).astype(float)
    noted = [*(tape.place("work", k) for k in range(4)), *map(tape.lanes, numbers)]
    plain = [*array.swapaxes(0, 1).copy(), *numbers]
    for operation, *operands in program:
        for values in (noted, plain):
            values.append(operation(*(values[operand % len(values)] for operand in operands)))
    expected = array.copy()
    for row, source in targets.items():
        expected[:, row] = plain[source % len(plain)]
    compiled({noted[row]: noted[source % len(noted)] for row, source in targets.items()}, 4)(array)
    assert_array_equal(array, expected)
