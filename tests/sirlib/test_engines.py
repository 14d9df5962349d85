"""The compiled kernel is held to the plain filter, which is also a working engine."""

import os
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sirlib import InputError, Observation, ekf, kernel, models
from sirlib.modelling.declaration import SHORTEN
from sirlib.modelling.grid import checked_values, lay_out

TYPICAL = {
    **{"rho": 0.3, "q_xi": 0.03, "beta0": 0.15, "i0": 1e-3, "q_eps": 0.1, "population": 1e6},
    **{"q_wobble": 0.05, "q_trend": 0.01, "clustering": 3},
}


def plainly(function, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIRLIB_ENGINE", "numpy")
        return function(*arguments)


def assert_engines_agree(model, grid, values):
    plain, compiled = plainly(ekf.run, model, grid, values), ekf.run(model, grid, values)
    assert np.isfinite(plain.log_likelihood).all()
    for scores in (
        compiled.log_likelihood,
        ekf.log_likelihood(model, grid, values),
        plainly(ekf.log_likelihood, model, grid, values),
    ):
        assert_allclose(scores, plain.log_likelihood, rtol=1e-8, atol=1e-9)
    for field in fields(ekf.Filtered)[1:-1]:
        expected, found = getattr(plain, field.name), getattr(compiled, field.name)
        # States differ in size by many powers of ten, so each entry has its own scale.
        scale = np.abs(np.nan_to_num(expected)).max(axis=1, keepdims=True)
        if "covariances" in field.name:
            sds = np.sqrt(np.diagonal(scale, 0, 2, 3))
            scale = sds[..., None] * sds[..., None, :]
        assert_array_equal(np.isnan(found), np.isnan(expected))
        assert np.all(np.nan_to_num(np.abs(found - expected)) <= 1e-7 * scale + 1e-15), field.name
    return plain


def with_deaths(model):
    """Daily totals of new cases, and a second stream."""
    cases = replace(model.observed["cases"], mean="rho * population * new_I", summed=True)
    deaths = Observation("population * gamma * I / 50", noise=0.2, counts=True, summed=True)
    return model.extend(observed={"cases": cases, "deaths": deaths})


def multiplicative(model):
    streams = {name: replace(each, multiplicative=True) for name, each in model.observed.items()}
    return model.extend(observed=streams)


TWO_STREAMS = with_deaths(models.SIR)


@settings(max_examples=5)
@pytest.mark.parametrize(
    "model", [*models.BY_NAME.values(), TWO_STREAMS, multiplicative(TWO_STREAMS)]
)
@given(
    seed=st.integers(0, 2**16),
    level=st.sampled_from([1, 30, 1000]),
    oddities=st.dictionaries(
        st.integers(1, 29), st.sampled_from([0, 20, np.nan, None]), min_size=3
    ),
)
def test_ready_made_models_with_zeros_outliers_and_gaps(model, seed, level, oddities):
    rng, reports = np.random.default_rng(seed), {}
    for name, stream in model.observed.items():
        series = pd.Series(rng.poisson(level if name == "cases" else 1, 30) + 0.0)
        for day, factor in oddities.items():
            if factor is None:
                series = series.drop(day)
            elif stream.counts or np.isnan(factor):
                series[day] *= factor
        reports[name] = series
    typical = TYPICAL | {"i0": level / 3e5}
    values = {
        name: value * rng.uniform(0.7, 1.4, 3)
        for name, value in typical.items()
        if name in model.parameters
    }
    assert_engines_agree(model, lay_out(model, reports), values)


def test_the_safeguards_bind_and_agree():
    model = models.SIR
    grid = lay_out(model, [300, 310, 320, 30_000, 330, 340])
    run = assert_engines_agree(model, grid, TYPICAL)
    moved = 3e5 * (run.filtered_means - run.predicted_means)[0, 3, 1]
    spread = 3e5**2 * run.predicted_covariances[0, 3, 1, 1]
    assert moved == pytest.approx(3 * spread / np.sqrt(run.innovation_variances[0, 3, 0]))

    unsure = model.extend(start_sd={"S -> I": "10 * i0"})
    run = assert_engines_agree(unsure, lay_out(unsure, [0, 0, 1]), TYPICAL | {"q_eps": 0.01})
    assert run.filtered_means[0, 0, 1] == pytest.approx(0.1 * TYPICAL["i0"])


@pytest.mark.parametrize("nonnegative", [True, SHORTEN])
def test_an_update_that_would_empty_a_compartment_agrees_and_creates_nobody(nonnegative):
    model = models.SEIR.extend(start_sd={"S -> E": "10 * i0"}, nonnegative=nonnegative)
    run = assert_engines_agree(model, lay_out(model, [300, 250, 120, 20, 0, 0]), TYPICAL)
    kept = run.filtered_means[0, :, 1] / run.predicted_means[0, :, 1]
    assert kept.min() == pytest.approx(0.1)
    assert_allclose(run.filtered_means[0, :, :4].sum(axis=1), 1, atol=1e-12)


@pytest.mark.parametrize("model", [models.PAPER, with_deaths(models.SIR)])
def test_split_steps_are_those_of_a_model_with_twice_as_many(model):
    model = model.extend(covariates=("m",), flows={"I -> R": "gamma * m * I * (1 + t / 20)"})
    days = {"cases": [3, 4, 7, 8], "deaths": [5, 8]}
    reports = {name: pd.Series(30.0, days[name]) for name in model.observed}
    grid = lay_out(model, reports, pd.Series(np.linspace(1, 2, 12)))
    given = {name: value for name, value in TYPICAL.items() if name in model.parameters}
    split = kernel.engine().log_likelihood(model, grid, checked_values(model, grid, given), 1, 2)
    finer = model.extend(steps_per_day=2 * model.steps_per_day)
    assert_allclose(split, plainly(ekf.log_likelihood, finer, grid, given), rtol=1e-9)
    assert abs(split - ekf.log_likelihood(model, grid, given)) > 1e-5


def test_an_impossible_start_is_not_finite_in_either_engine():
    arguments = models.SIR, lay_out(models.SIR, [300, 310]), TYPICAL | {"immune": [0, 1.5]}
    for scores in (ekf.log_likelihood(*arguments), plainly(ekf.log_likelihood, *arguments)):
        assert np.isfinite(scores).tolist() == [True, False]


def test_an_unknown_engine_is_named(monkeypatch):
    monkeypatch.setenv("SIRLIB_ENGINE", "jax")
    with pytest.raises(InputError, match="SIRLIB_ENGINE is 'jax'"):
        ekf.log_likelihood(models.SIR, lay_out(models.SIR, [300]), TYPICAL)


NO_LLVMLITE = "import sys; sys.modules['llvmlite'] = None"
# Linux lets a process give up executable memory (PR_SET_MDWE), as hardened services do.
NO_EXECUTABLE_MEMORY = """
import ctypes, sys
if sys.platform != "linux" or ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, [1, 0, 0, 0])):
    from llvmlite import binding
    def refuse(): raise PermissionError("cannot allocate executable memory")
    binding.check_jit_execution = refuse
"""
SCORE_TWICE = f"""
import warnings; warnings.simplefilter("always", RuntimeWarning)
import sirlib.inference.fit
from sirlib import ekf, models
from sirlib.modelling.grid import lay_out
arguments = models.SIR, lay_out(models.SIR, [300, 310, 330]), {TYPICAL}
print(ekf.log_likelihood(*arguments)[0], ekf.run(*arguments).log_likelihood[0])
"""


@pytest.mark.parametrize("obstacle", [NO_LLVMLITE, NO_EXECUTABLE_MEMORY], ids=["llvm", "memory"])
def test_the_plain_filter_steps_in_with_one_warning(obstacle):
    command = [sys.executable, "-c", obstacle + SCORE_TWICE]
    settings = os.environ | {"SIRLIB_ENGINE": ""}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=settings)
    expected = ekf.log_likelihood(models.SIR, lay_out(models.SIR, [300, 310, 330]), TYPICAL)[0]
    assert_allclose(np.array(done.stdout.split(), float), [expected] * 2, rtol=1e-8)
    assert done.stderr.count("plain NumPy filter") == 1
