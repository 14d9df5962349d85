"""Dynamical systems without compartments, on other clocks, and with conditions in expressions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sirlib
from sirlib import Drift, InputError, Model, Observation, calibrate, ekf, simulate
from sirlib.modelling.expressions import evaluate
from sirlib.modelling.functions import NUMPY
from sirlib.modelling.grid import lay_out

QUIET = {"samples": 500, "warn": False}
LEVEL = Model(
    drifting={"level": Drift(1000, "q", start_sd=300)},
    observed={"flow": Observation("level", sd="r")},
    parameters={"q": "uniform(0, 100)", "r": "uniform(10, 300)"},
    steps_per_day=1,
)
FLOW = 1000 + np.cumsum(np.random.default_rng(0).normal(0, 40, 100))
FLOW += np.random.default_rng(1).normal(0, 120, 100)


def regression(mean, **parameters):
    stream = Observation(mean, counts=True)
    return Model(observed={"cases": stream}, parameters=parameters, steps_per_day=1)


@pytest.fixture(params=["kernel", "numpy"])
def engine(request, monkeypatch):
    monkeypatch.setenv("SIRLIB_ENGINE", request.param)


@pytest.mark.parametrize("unit", ["YS", "MS", "h", "15min", "W-MON"])
def test_a_local_level_has_the_likelihood_of_statsmodels(unit, engine):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    flow = pd.Series(FLOW, pd.date_range("1871-01-01", periods=100, freq=unit))
    flow.iloc[[10, 40]] = np.nan
    theirs = UnobservedComponents(flow.to_numpy(), "local level", loglikelihood_burn=0)
    theirs.initialize_known([1000], [[300**2]])
    fit = calibrate(LEVEL, flow.dropna(), fixed={"q": 38, "r": 123}, unit=unit, warn=False)
    assert fit.log_evidence == pytest.approx(theirs.loglike([123**2, 38**2]), abs=1e-8)
    assert list(fit.states()["date"]) == list(flow.index)


@pytest.mark.parametrize(
    ("index", "unit", "ahead"),
    [
        (pd.date_range("1871-01-01", periods=100, freq="YS"), "YS", pd.Timestamp("1973-01-01")),
        (pd.period_range("1871", periods=100, freq="Y"), "YS", pd.Timestamp("1973-01-01")),
        (pd.date_range("2020-01-01", periods=100, freq="h"), "h", pd.Timestamp("2020-01-05 06:00")),
        (0.1 * np.arange(100) + 5, "D", 17.9),
        (np.round(2000 + np.arange(100) / 12, 3), "D", 2011.25),
    ],
)
def test_a_fit_on_any_clock_is_forecast_saved_and_updated(index, unit, ahead, tmp_path):
    flow = pd.Series(FLOW, index)
    fit = calibrate(LEVEL, flow.iloc[:90], unit=unit, **QUIET).update(flow, warn=False)
    fit.save(tmp_path / "fit.nc")
    loaded = sirlib.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.fitted(), fit.fitted())
    forecast = loaded.forecast(days=3, at="map", paths=4000)
    assert forecast["flow"].index[-1] == ahead
    assert len(forecast.summary()) == 2 * len(forecast["flow"])
    # A random walk's variance grows by q² in each unit of time.
    moved = forecast["level"].iloc[-1] - forecast["level"].iloc[0]
    assert moved.var() / (3 * fit.map["q"] ** 2) == pytest.approx(1, abs=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("filter", ["ekf", "ukf"])
def test_the_unit_of_time_does_not_change_the_likelihood(filter, engine):
    def scored(scale):
        pull = f"(500 * (t > 20 * {scale}) + 1000 - level) * 0.1 / {scale}"
        level = Drift(1000, f"40 / sqrt({scale})", trend=pull, start_sd=300)
        model = LEVEL.extend(drifting={"level": level}, steps_per_day=3, parameters={"r": 120})
        flow = pd.Series(FLOW[:40], scale * np.arange(7, 47))
        return calibrate(model, flow, filter=filter, warn=False).log_evidence

    assert_allclose([scored(0.1), scored(2.5)], scored(1), rtol=1e-10)


def test_dropping_early_reports_does_not_move_a_peak_in_t():
    model = regression(
        "m*(1+0.5*cos(2*pi*(t-peak)/365))", m="uniform(0,500)", peak="uniform(0,365)"
    )
    cases = simulate(model, {"m": 100, "peak": 200}, days=500)["cases"]
    for reports in (cases, cases.loc[120:]):
        peak = calibrate(model, reports, **QUIET).samples["peak"]
        assert abs(peak.mean() - 200) < 3 * peak.std() < 4


def test_the_day_of_the_year_follows_the_dates():
    model = regression(
        "100 + 50 * cos(2 * pi * (day_of_year - peak) / 365)", peak="uniform(0, 365)"
    )
    dates = pd.date_range("2021-03-05", periods=600)
    world = simulate(model.extend(derived={"day": "day_of_year"}), {"peak": 200}, dates)
    assert list(world["day"]) == list(dates.day_of_year)
    peak = calibrate(model, world["cases"].iloc[120:], **QUIET).samples["peak"]
    assert abs(peak.mean() - 200) < 3 * peak.std() < 4
    with pytest.raises(InputError, match="day_of_year needs dates"):
        simulate(model, {"peak": 200}, 30)


def test_a_step_has_the_posterior_that_quadrature_gives():
    counts = np.random.default_rng(0).poisson(np.where(np.arange(30) > 15, 50, 100))
    fit = calibrate(regression("100*(1 - cut*(t > 15))", cut="uniform(0,1)"), counts, **QUIET)
    cuts = np.linspace(0.3, 0.7, 2001)
    weights = stats.poisson.pmf(counts[16:, None], 100 * (1 - cuts)).prod(axis=0)
    error = fit.monte_carlo_errors().loc["cut", "mean"]
    assert fit.samples["cut"].mean() == pytest.approx(
        np.average(cuts, weights=weights), abs=4 * error
    )
    assert fit.fitted()["q50"].iloc[-1] == pytest.approx(50, abs=3)  # with no state at all
    assert fit.forecast(3)["cases"].shape == (3, 2000) and fit.to_arviz()["log_likelihood"]


def test_an_oscillators_interval_holds_its_damping():
    def oscillator(steps):
        force = "-c * v - k * x + 0.05 * cos(0.4 * t)"
        return Model(
            drifting={
                "x": Drift(1, 0, trend="v", start_sd=0.01),
                "v": Drift(0, "q_force", trend=force, start_sd=0.01),
                "k": Drift("k0", "q_k"),
            },
            observed={"y": Observation("x", sd=0.05)},
            parameters={"c": "uniform(0, 0.2)", "k0": "uniform(0.05, 1)"}
            | {"q_k": "halfnormal(0.01)", "q_force": "halfnormal(0.05)"},
            steps_per_day=steps,
        )

    values = {"c": 0.05, "k0": 0.4, "q_k": 0.004, "q_force": 0.02}
    fit = calibrate(oscillator(100), simulate(oscillator(200), values, 300, seed=2)["y"], **QUIET)
    assert fit.summary().loc["c", "q05"] < 0.05 < fit.summary().loc["c", "q95"]


@pytest.mark.parametrize(
    "text",
    [
        "a if a < b else 2 * b",
        "(a >= b) + 2 * (a <= b) + 4 * (a == b) + 8 * (a != b) + 16 * (a > b)",
        "-1 < a <= b",
        "(a > 0 and b > 0) + 2 * (a > 0 or not b > 0)",
        "abs(a - b) + tanh(a) - (1 if a else 5)",
    ],
)
@given(a=st.integers(-3, 3), b=st.integers(-3, 3))
def test_conditions_mean_what_they_do_in_python(text, a, b):
    scope = {"a": a / 2, "b": b / 2}
    assert evaluate(text, {**NUMPY, **scope}) == eval(text, {"tanh": np.tanh}, scope)


def test_the_slopes_of_conditions_are_those_of_the_branch_taken(engine):
    trend = "(-sqrt(x) if x > 0 else 0.3 * abs(x)) + tanh(2 * x) * (t >= 3)"
    model = Model(
        drifting={"x": Drift(0.5, 0.3, trend=trend, start_sd=0.1)},
        observed={"y": Observation("x", sd=0.1)},
        parameters={},
        steps_per_day=1,
    )
    run = ekf.run(model, lay_out(model, [0.6, -0.8, 0.4, 1, -1, -0.3, 0.5]), {})
    x, late = run.filtered_means[0, :-1, 0], np.arange(6) >= 3
    slopes = np.where(x > 0, -0.5 / np.sqrt(abs(x)), -0.3) + late * 2 / np.cosh(2 * x) ** 2
    assert_allclose(run.transitions[0, 1:, 0, 0], 1 + slopes, rtol=1e-10)
    assert x.min() < 0 < x.max()


def test_a_model_may_still_use_the_new_names_for_its_own():
    model = regression("abs(abs) + tanh + day_of_year", abs=-2, tanh=3, day_of_year=4)
    assert (simulate(model, {}, 5, paths=2).expected["cases"] == 9).all(axis=None)


@pytest.mark.parametrize(
    ("index", "unit", "message"),
    [
        (pd.date_range("1871", periods=100, freq="YS"), "D", "`unit='YS'`"),
        (pd.date_range("2020", periods=100, freq="h"), "D", "a shorter unit of time"),
        (pd.date_range("1871", periods=100, freq="YS-JUL"), "YS", "These have `unit='YS-JUL'`"),
        (pd.date_range("2020", periods=100, freq="h", tz="Europe/Rome"), "h", "UTC"),
        (pd.date_range("2020", periods=100), "fortnight", "pandas knows"),
        (np.arange(100), "h", "indexed by dates"),
        (np.arange(100) ** 1.1, "D", "not one of the regular times"),
    ],
)
def test_times_that_do_not_suit_the_clock_are_explained(index, unit, message):
    with pytest.raises(InputError, match=message):
        calibrate(LEVEL, pd.Series(FLOW, index), unit=unit)
