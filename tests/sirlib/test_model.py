"""Declaring models: mistakes are named, and any declaration gets a correct filter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import sirlib
from sirlib import Drift, InputError, Model, Observation, ekf
from sirlib.modelling.grid import lay_out
from sirlib.models import BY_NAME, PAPER, SIR

QUIET = {"progress": False, "warn": False}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flows": {"I -> R": "gama * I"}}, "Unknown name 'gama' in the flow I -> R.*'gamma'"),
        ({"flows": {"I -> X": "gamma * I"}}, "'X' in 'I -> X' is not a compartment"),
        ({"flows": {"I to R": "gamma * I"}}, "source -> target"),
        ({"flows": {"I -> I": "gamma * I"}}, "source -> target"),
        ({"flows": {"I -> R": "I ^ 2"}}, r"\*\* for powers"),
        ({"flows": {"I -> R": "I.real"}}, "Cannot read the expression"),
        ({"flows": {"I -> R": "__import__('os')"}}, "Cannot read the expression"),
        ({"flows": {"I -> R": "exp(I, 2)"}}, "Cannot read the expression"),
        ({"derived": {"a": "b", "b": "a"}}, "circle"),
        ({"compartments": {"S": "1 - I", "I": "1 - S"}}, "circle"),
        ({"parameters": {"I": 1}}, "'I' has two meanings"),
        ({"parameters": {"lambda": 1}}, "'lambda' cannot be a name"),
        ({"parameters": {"gamma": stats.norm()}}, "Pass other priors to calibrate"),
        ({"drifting": {"gamma": "q_xi"}}, "sirlib.Drift"),
        ({"observed": {"cases": Observation("I", delay=1.5)}}, "whole days"),
        ({"observed": {"cases": Observation("I", outliers=0.1)}}, "counts=True"),
        ({"steps_per_day": 0.1}, "whole number"),
        ({"flow": {}}, "Did you mean 'flows'"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(InputError, match=message):
        PAPER.extend(**change)


def test_a_parameter_needs_a_prior_or_a_value():
    with pytest.raises(InputError, match="gamma has neither a prior nor a value"):
        sirlib.calibrate(PAPER.extend(parameters={"gamma": None}), [1e-4, 2e-4])


def test_a_step_too_long_for_the_rates_is_refused():
    with pytest.raises(InputError, match=r"too long.*I -> R.*raise steps_per_day from 10 to 140"):
        sirlib.calibrate(PAPER, [1e-4, 2e-4], fixed={"gamma": 14})


@pytest.mark.parametrize("model", BY_NAME.values(), ids=list(BY_NAME))
def test_shipped_models_round_trip_and_conserve_people(model):
    assert Model.from_json(model.to_json()) == model
    values = {"rho": 0.3, "q_xi": 0.003, "beta0": 0.2, "i0": 1e-3, "q_eps": 0.1, "population": 1e5}
    values |= {"q_wobble": 0.1, "q_trend": 0.01, "clustering": 2}
    run = sirlib.simulate(
        model, {name: value for name, value in values.items() if name in model.parameters}, 80
    )
    np.testing.assert_allclose(run[list(model.compartments)].sum(axis=1), 1, atol=1e-12)
    assert run["R"].iloc[-1] > 2e-3


def test_simulation_converges_to_an_ode_solver():
    model = PAPER.extend(derived={"beta": "0.3 + 0.1 * sin(2 * pi * t / 20)"}, steps_per_day=200)

    def slope(t, x):
        infection = (0.3 + 0.1 * np.sin(2 * np.pi * t / 20)) * x[0] * x[1]
        return [-infection, infection - x[1] / 14]

    exact = integrate.solve_ivp(
        slope, (0, 29), [0.99, 0.01], t_eval=np.arange(30), rtol=1e-10, atol=1e-12
    )
    run = sirlib.simulate(model, {"rho": 1, "i0": 0.01}, 30)
    np.testing.assert_allclose(run[["S", "I"]].T, exact.y, rtol=5e-3)


# One model with every feature, and the same written out by hand for a dense filter.
EVERYTHING = Model(
    compartments={"S": "1 - E - I", "E": "i0 / 2", "I": "i0", "R": 0},
    flows={
        "S -> E": "beta * max(mobility, 0.6) * (1 + 0.2 * cos(t / 5)) * S * I ** 0.95",
        "E -> I": "sigma * E",
        "I -> R": "0.2 * I",
        "R ->": "0.01 * R",
        "-> S": "0.001 / (1 + sqrt(I))",
    },
    drifting={
        "beta": Drift("beta0", "q_xi", start_sd=0.1, log=True, trend="-0.05 * log(beta / 0.3)"),
        "rho": Drift(0.4, 0.005, start_sd=0.02),
    },
    covariates=("mobility",),
    observed={
        "cases": Observation("rho * 1e5 * new_I", noise="q_eps", counts=True, summed=True),
        "survey": Observation("R", noise=0.05, sd=0.002),
    },
    start_sd={"S -> I": "i0 / 10", "E": 1e-5},
    individuals=1e5,
    steps_per_day=3,
    parameters={"i0": 0.004, "beta0": 0.3, "q_xi": 0.03, "q_eps": 0.1, "sigma": 0.3},
)
MOBILITY = pd.Series(0.8 + 0.3 * np.sin(np.arange(80) / 4))
SIGNS = np.array([[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [0, 0, 0, -1], [1, 0, 0, 0]]).T


def dense_filter(reports, i0, beta0, q_xi, q_eps, sigma):
    def flows(x, t, mobility):
        s, e, i, r, log_beta = x[:5]
        infection = np.exp(log_beta) * max(mobility, 0.6) * (1 + 0.2 * np.cos(t / 5)) * s * i**0.95
        return np.array([infection, sigma * e, 0.2 * i, 0.01 * r, 0.001 / (1 + np.sqrt(i))])

    def step(x, t, mobility):
        rates = flows(x, t, mobility)
        return x + np.r_[SIGNS @ rates, -0.05 * (x[4] - np.log(0.3)), 0, x[5] * 1e5 * rates[1]] / 3

    x, total = np.array([1 - 1.5 * i0, i0 / 2, i0, 0, np.log(beta0), 0.4, 0]), 0.0
    moved = np.array([-1, 0, 1, 0, 0, 0, 0]) * i0 / 10
    cov = np.outer(moved, moved) + np.diag([0, 1e-10, 0, 0, 0.01, 4e-4, 0])
    for day in range(1, reports["cases"].index[-1] + 1):
        for t in day - 1 + np.arange(3) / 3:
            jacobian = np.array(
                [step(x + 1e-30j * unit, t, MOBILITY[day]).imag * 1e30 for unit in np.eye(7)]
            ).T
            noise = np.diag([0, 0, 0, 0, q_xi**2, 0.005**2, 0])
            noise[:4, :4] = SIGNS * flows(x, t, MOBILITY[day]) @ SIGNS.T / 1e5
            x, cov = step(x, t, MOBILITY[day]), jacobian @ cov @ jacobian.T + noise / 3
        for name, k in (("cases", 6), ("survey", 3)):
            if np.isfinite(report := reports[name].get(day, np.nan)):
                if name == "cases":
                    variance = x[k] + cov[k, k] + q_eps**2 * (x[k] ** 2 + cov[k, k])
                    total += stats.nbinom.logpmf(
                        report, x[k] ** 2 / (variance - x[k]), x[k] / variance
                    )
                else:
                    variance = cov[k, k] + (0.05 * x[k]) ** 2 + 0.002**2
                    total += stats.norm.logpdf(report, x[k], np.sqrt(variance))
                gain = cov[k] / variance
                x, cov = x + gain * (report - x[k]), cov - np.outer(gain, cov[k])
        last = x.copy(), cov.copy()
        if day in reports["cases"].index:
            x[6] = cov[6] = cov[:, 6] = 0
    return total, *last


@pytest.fixture(scope="module")
def irregular_reports():
    run = sirlib.simulate(EVERYTHING, {}, 41, covariates=MOBILITY, seed=1)
    totals = run["cases"].cumsum().loc[[1, 2, 3, 4, 5, 6, 9, 10, 11, 18, 19, 20, 25, 26, 27, 40]]
    cases = totals.diff().fillna(totals)
    cases[10] = np.nan
    return {"cases": cases, "survey": run["survey"].loc[[15, 19, 33]]}


@given(st.lists(st.floats(0.6, 1.5), min_size=5, max_size=5))
def test_generated_filter_matches_a_dense_one_with_every_feature(irregular_reports, factors):
    values = {
        name: it * factor
        for (name, it), factor in zip(EVERYTHING.parameters.items(), factors, strict=True)
    }
    total, mean, covariance = dense_filter(irregular_reports, **values)
    grid = lay_out(EVERYTHING, irregular_reports, MOBILITY)
    run = ekf.run(EVERYTHING, grid, values)
    assert ekf.log_likelihood(EVERYTHING, grid, values)[0] == pytest.approx(total, abs=1e-7)
    np.testing.assert_allclose(run.filtered_means[0, -1], mean, rtol=1e-8)
    np.testing.assert_allclose(run.filtered_covariances[0, -1], covariance, rtol=1e-6, atol=1e-14)


def test_a_forecast_needs_future_covariates(irregular_reports):
    fit = sirlib.calibrate(EVERYTHING, irregular_reports, covariates=MOBILITY[:41], **QUIET)
    with pytest.raises(InputError, match=r"mobility has no value for day 41.*forecast days"):
        fit.forecast(14)
    calm, busy = (
        fit.forecast(14, covariates=pd.concat([MOBILITY[:41], pd.Series(factor, range(41, 60))]))
        for factor in (0.6, 1.5)
    )
    assert busy["I"].iloc[-1].median() > 2 * calm["I"].iloc[-1].median()


def test_counts_mix_a_negative_binomial_with_outliers():
    model = Model(
        compartments={"I": 0.5},
        flows={},
        observed={"cases": Observation("n * I", noise="q", counts=True, outliers=0.02)},
        parameters={"n": None, "q": None},
    )
    sizes, noises = np.array([0.02, 3, 40, 2e6, 40]), np.array([0.1, 1, 0.2, 0.05, 0])
    for count in (0, 1, 17, 1000, 10**6):
        shape, mean = 1 / np.maximum(noises**2, 1e-9), sizes / 2
        usual = stats.nbinom.logpmf(count, shape, shape / (shape + mean)) + np.log(0.98)
        wild = stats.geom.logpmf(count + 1, 1 / (mean + 2)) + np.log(0.02)
        ours = ekf.log_likelihood(model, lay_out(model, [count]), {"n": sizes, "q": noises})
        np.testing.assert_allclose(ours, np.logaddexp(usual, wild), rtol=1e-9, atol=2e-5)


@pytest.mark.parametrize(
    ("value", "message"), [(-3, "cannot be negative"), (0.25, "whole numbers")]
)
def test_counts_must_be_counts(value, message):
    with pytest.raises(InputError, match=message):
        lay_out(SIR, [4, value, 5])


def test_surveys_identify_rho_where_cases_cannot():
    model = PAPER.extend(observed={"survey": Observation("R", sd="sqrt(R * (1 - R) / 5000)")})
    run = sirlib.simulate(model, {"rho": 0.25, "q_xi": 0.002, "beta0": 0.11, "i0": 1e-3}, 100)
    options = {"samples": 1000, **QUIET}
    alone = sirlib.calibrate(PAPER, run["cases"], **options).summary().loc["rho"]
    surveyed = {"cases": run["cases"], "survey": run["survey"].loc[[60, 99]]}
    both = sirlib.calibrate(model, surveyed, **options).summary().loc["rho"]
    assert both["sd"] < alone["sd"] / 5
    assert abs(both["mean"] - 0.25) < 4 * both["sd"]


def test_compare_ranks_by_evidence_and_refuses_other_data():
    values = {"rho": 0.25, "q_xi": 0.005, "beta0": 0.12, "i0": 1e-3}
    cases = sirlib.simulate(PAPER, values, 100)["cases"]
    drifting = sirlib.calibrate(PAPER, cases, fixed=values, **QUIET)
    constant = sirlib.calibrate(PAPER, cases, fixed=values | {"q_xi": 0.001}, **QUIET)
    table = sirlib.compare({"slow": constant, "drifting": drifting})
    gap = constant.log_evidence - drifting.log_evidence
    assert list(table.index) == ["drifting", "slow"]
    assert table["log_bayes_factor"].tolist() == [0, gap]
    assert table.loc["slow", "probability"] == pytest.approx(1 / (1 + np.exp(-gap)))
    for other, cause in ((cases[:90], "different days"), (cases * 1.01, "different values")):
        with pytest.raises(InputError, match=cause):
            sirlib.compare(
                {"a": drifting, "b": sirlib.calibrate(PAPER, other, fixed=values, **QUIET)}
            )


@pytest.mark.parametrize(
    ("rate", "message"), [("I * (1 / 0)", "Cannot work out"), ("I * log(0)", "no real value")]
)
def test_impossible_arithmetic_is_named(rate, message):
    model = PAPER.extend(flows={"I -> R": rate})
    with pytest.raises(InputError, match=message):
        ekf.log_likelihood(model, lay_out(model, [1e-4]), dict.fromkeys(model.parameters, 0.1))


def test_the_root_of_a_square_is_an_absolute_value():
    values = {"rho": 0.25, "q_xi": 0.005, "beta0": 0.12, "i0": 1e-3}
    grid = lay_out(PAPER, sirlib.simulate(PAPER, values, 20)["cases"])
    model = PAPER.extend(flows={"I -> R": "gamma * (1 - sqrt((I - 1) ** 2))"})
    assert ekf.log_likelihood(model, grid, values) == pytest.approx(
        ekf.log_likelihood(PAPER, grid, values)
    )


def test_a_parameter_that_nothing_uses_is_refused():
    with pytest.raises(InputError, match=r"uses the parameter 'gama'.*Did you mean 'gamma'"):
        PAPER.extend(parameters={"gama": 0.2})
    # A change may still leave one of the model's own parameters without a use.
    assert "q_xi" not in PAPER.extend(derived={"beta": 0.1}, parameters={"q_xi": 0}).parameters


def test_a_flow_is_replaced_however_it_is_spaced():
    assert PAPER.extend(flows={"S->I": "beta * I"}).flows == PAPER.flows | {"S -> I": "beta * I"}


def test_a_misspelt_transmission_is_refused_and_one_that_is_gone_is_dropped():
    with pytest.raises(InputError, match=r"transmission='betta'.*Did you mean 'beta'"):
        PAPER.extend(transmission="betta")
    saved = PAPER.to_json().replace('"transmission": "beta"', '"transmission": "betta"')
    assert Model.from_json(saved).transmission is None
    others = {"flows": {"S -> I": "0.3 * S * I"}, "drifting": {}, "derived": {}}
    assert replace(PAPER, **others).transmission is None
