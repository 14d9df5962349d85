from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from sirlib.kernel import lanes
from sirlib.kernel.lanes import WIDTH, load, store


@cache
def vectorised(name):
    function = getattr(lanes, name)

    @numba.njit(error_model="numpy")
    def in_place(rows):
        for row in range(len(rows)):
            store(rows, row, (function(load(rows, row)),))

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
