"""Many simulations, counterfactuals, the export to ArviZ, and objects that show themselves."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from validation import lockdowns

import sirlib
from sirlib import Drift, FitWarning, InputError, Model, Observation, calibrate, ekf, simulate
from sirlib.models import PAPER, SIR

QUIET = {"samples": 500, "warn": False}
TRUE = {"rho": 0.25, "q_xi": 0.004, "beta0": 0.14, "i0": 1e-3}
WALK = Model(
    drifting={"x": Drift("x0", "q")},
    observed={"y": Observation("x", sd=0.5)},
    parameters={"x0": "normal(3, 2)", "q": 0.5},
    steps_per_day=2,
)


@pytest.fixture(scope="module")
def fit():
    return calibrate(PAPER, simulate(PAPER, TRUE, 60)["cases"], **QUIET)


def test_simulations_draw_from_the_prior_what_is_left_out():
    run = simulate(WALK, {}, 10, paths=4000)
    assert (
        stats.kstest(run["y"].loc[9], stats.norm(3, np.sqrt(4 + 9 / 4 + 1 / 4)).cdf).pvalue > 1e-3
    )
    assert_allclose(run["x"].loc[0], run.parameters["x0"])
    assert list(run.summary().query("variable == 'y'")["day"]) == list(range(10))


def test_each_path_takes_a_whole_row_of_a_frame():
    rows = pd.DataFrame({"x0": [1.0, 2.0, 3.0], "q": [0.0, 0.0, 5.0]})
    run = simulate(WALK, rows, 4, paths=30)
    assert run.parameters.value_counts().to_dict() == {(1, 0): 10, (2, 0): 10, (3, 5): 10}
    assert ((run["x"].std() > 0) == (run.parameters["x0"] == 3)).all()
    assert simulate(WALK, rows, 4)["x"].shape == (4, 3)
    with pytest.raises(InputError, match="no static parameter 'x1'"):
        simulate(WALK, rows.assign(x1=0), 4)
    with pytest.raises(InputError, match="one for each of the 2 paths"):
        simulate(WALK, {"x0": "uniform(0, 1)"}, 4, paths=2)


def test_simulating_on_a_fits_own_dates_starts_where_the_fit_does():
    model = WALK.extend(observed={"y": Observation("x", summed=True, delay=2)})
    weeks = pd.date_range("2021-01-09", periods=4, freq="7D")
    run = simulate(model, {"x0": 2, "q": 0}, weeks, paths=2)
    assert list(run["y"].index) == list(weeks) and run["x"].index[0] == pd.Timestamp("2020-12-31")
    assert_allclose(run["y"], 14)


def test_totals_that_are_padded_with_nan_draw_a_warning():
    model = WALK.extend(observed={"y": Observation("x", summed=True, sd=1)})
    weekly = simulate(model, {"x0": 2}, 50, every=7)["y"]
    for reports, is_padded in ((weekly, True), (weekly.dropna(), False)):
        found = calibrate(model, reports, fixed={"x0": 2}, warn=False).warnings
        assert ("padded_totals" in [each.code for each in found]) == is_padded


def test_with_no_change_a_counterfactual_is_what_happened(fit):
    happened, paths = fit.counterfactual(paths=50, seed=3), fit.paths(50, seed=3)
    for name, frame in paths.items():
        pd.testing.assert_frame_equal(happened[name], frame)
    assert_allclose(happened["cases"].div(fit.reports["cases"], axis=0), 1, rtol=1e-12)
    nearly = fit.counterfactual(scenario={1: 1 + 1e-9}, paths=50, seed=3)
    assert_allclose(nearly["I"], happened["I"], rtol=1e-7)


@pytest.mark.parametrize("factor", [0.05, 0.6, 1.5])
@pytest.mark.parametrize("chance", [False, True])
def test_a_well_observed_epidemic_has_the_counterfactual_of_its_own_shocks(factor, chance):
    model = Model(
        compartments={"S": 0.99, "I": 0.01, "R": 0},
        flows={"S -> I": "beta * (1 + change * (t >= 19)) * S * I", "I -> R": "0.1 * I"},
        drifting={"beta": Drift(0.15, 0.04, log=True)},
        observed={
            name: Observation(state, noise=1e-3)
            for name, state in zip("irb", ["I", "R + 0.01", "beta"], strict=True)
        },
        parameters={"change": 0},
        individuals=20_000 if chance else None,
        transmission="beta",
    )
    world, other = (simulate(model, {"change": change}, 50) for change in (0, factor - 1))
    found = calibrate(model, world[[*"irb"]], warn=False).counterfactual(
        scenario={20: factor}, paths=400
    )
    for name in "SI":
        last, effect = found[name].loc[49], abs(world[name][49] - other[name][49])
        # Each day's shock is spread evenly over that day, which is right to about 1% of the effect.
        allowed = 4 * last.std() + 0.01 * min(effect, other[name][49])
        assert abs(last.mean() - other[name][49]) < allowed < 0.2 * effect


@pytest.mark.filterwarnings("ignore::sirlib.FitWarning")
def test_a_held_rate_keeps_each_paths_own_value_and_the_past_stays(fit):
    happened, held = (fit.counterfactual(hold=hold, paths=50) for hold in ({}, {"beta": 30}))
    assert (held["beta"].loc[30:] == happened["beta"].loc[30]).all(axis=None)
    pd.testing.assert_frame_equal(held["I"].loc[:30], happened["I"].loc[:30])
    both = fit.counterfactual(hold={"beta": 30}, scenario={40: 0.5}, paths=50)
    assert_allclose(both["Re"].loc[45], 0.5 * held["beta"].loc[30] * both["S"].loc[45] * 14)


def test_the_infections_that_a_lockdown_averted_are_covered():
    model = lockdowns.WITH_LOCKDOWN.extend(steps_per_day=1)
    truth, low, _, high, _ = np.transpose(
        [lockdowns.averted(k, model, model, "closed", 39) for k in range(24)]
    )
    assert stats.binomtest(int(np.sum((low < truth) & (truth < high))), 24, 0.9).pvalue > 0.003
    assert np.median((high - low) / truth) < 1


def test_holding_a_rate_in_the_middle_of_its_fall_warns():
    values = {"i0": 1e-3, "beta0": 0.2, "q_xi": 0.005, "cut": 0.6}
    cases = simulate(lockdowns.WITH_LOCKDOWN, values, 70)["cases"].dropna()
    fit = calibrate(lockdowns.WALK_ALONE, cases, **QUIET)
    with pytest.warns(FitWarning, match="falling on day 39, when it is held"):
        fit.counterfactual(hold={"beta": 39}, paths=200)
    with warnings.catch_warnings(action="error"):
        fit.counterfactual(hold={"beta": 25}, paths=200)


def test_holding_what_no_longer_changes_warns():
    values = {"i0": 1e-3, "beta0": 0.2, "q_xi": 0.005, "cut": 0.6}
    cases = simulate(lockdowns.WITH_LOCKDOWN, values, 45)["cases"].dropna()
    fit = calibrate(lockdowns.WITH_LOCKDOWN, cases, fixed=values, warn=False)
    with pytest.warns(FitWarning, match="closed never changes after day 40"):
        fit.counterfactual(hold={"closed": 40}, paths=5)


def test_without_transmission_no_individual_is_infected():
    village = Model(
        compartments={"S": "1 - I", "I": 5 / 300, "R": 0},
        flows={"S -> I": "beta * S * I", "I -> R": "0.35 * I"},
        observed={"cases": Observation("0.7 * 300 * new_I", counts=True, summed=True)},
        parameters={"beta": 0.8},
        individuals=300,
        discrete=True,
        transmission="beta",
        steps_per_day=2,
    )
    fit = calibrate(
        village, simulate(village, {}, 20)["cases"].dropna(), filter="particle", warn=False
    )
    stopped = fit.counterfactual(scenario={5: 1e-9}, paths=100)
    assert fit.reports["cases"].loc[5:].sum() > 100
    assert (300 * (stopped["S"].loc[4] - stopped["S"].loc[19])).abs().mean() < 0.5
    assert stopped["cases"].loc[5:].sum().mean() < 0.5


def test_counterfactual_counts_are_whole_and_fewer_with_less_transmission():
    values = TRUE | {
        "q_eps": 0.05,
        "q_wobble": 0.02,
        "clustering": 1,
        "q_trend": 0,
        "population": 1e6,
    }
    cases = simulate(SIR, values, pd.date_range("2021-01-01", periods=50))["cases"]
    fit = calibrate(SIR, cases, fixed=values, warn=False)
    fewer = fit.counterfactual(scenario={"2021-01-20": 0.3}, paths=50)["cases"]
    assert (fewer % 1 == 0).all(axis=None) and fewer.le(cases, axis=0).all(axis=None)
    assert fewer[:"2021-01-19"].eq(cases[:"2021-01-19"], axis=0).all(axis=None)
    assert fewer.iloc[-1].max() < cases.iloc[-1] / 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hold": {"bta": 3}}, "Did you mean 'beta'"),
        ({"hold": {"Re": 3}}, "drives the model"),
        ({"hold": {"beta": 60}}, "only the fitted days, from day 0 to day 59"),
        ({"hold": {"beta": "2021-01-01"}}, "a day number"),
        ({"hold": "beta"}, "Give a date for each quantity"),
        ({"scenario": {-1: 0.5}}, "only the fitted days"),
    ],
)
def test_bad_counterfactuals_are_explained(fit, changes, message):
    with pytest.raises(InputError, match=message):
        fit.counterfactual(**changes)


def test_the_exported_terms_are_those_of_a_walk_worked_out_by_hand():
    y = simulate(WALK, {"x0": 2}, 12)["y"].drop(4)
    tree = calibrate(WALK, y, **QUIET).to_arviz()
    covariance = np.minimum.outer(y.index.values, y.index.values) / 4 + np.eye(11) / 4
    x0 = tree["posterior"]["x0"].to_numpy()[0]
    so_far = [
        stats.multivariate_normal(cov=covariance[:k, :k]).logpdf(y.values[:k] - x0[:, None])
        for k in range(2, 12)
    ]
    terms = tree["log_likelihood"]["y"].to_numpy()[0]
    assert_allclose(terms.cumsum(axis=1)[:, 1:].T, so_far, rtol=1e-9)
    first = tree["posterior_predictive"]["y"].to_numpy()[0, :, 0]
    assert stats.kstest(first - x0, stats.norm(0, 0.5).cdf).pvalue > 1e-3
    assert list(tree["observed_data"]["y_day"]) == list(y.index)


@pytest.mark.parametrize(
    "stream",
    [
        Observation("exp(x - 3)", counts=True, noise=0.2, outliers=0.01, summed=True, delay=2),
        Observation("1 / (1 + exp(3 - x))", trials=20, noise=0.1),
        Observation("1 / (1 + exp(3 - x))", trials=1),
        Observation("exp(x)", log=True, noise=0.3),
    ],
)
def test_the_exported_terms_add_up_to_the_likelihood(stream):
    model = WALK.extend(observed={"z": stream}, parameters={"q": 0.1})
    world = simulate(model, {"x0": 2.5}, 20)
    fit = calibrate(model, {"y": world["y"][::3], "z": world["z"].dropna()}, **QUIET)
    tree = fit.to_arviz(draws=20)
    total = sum(terms.to_numpy()[0].sum(axis=1) for terms in tree["log_likelihood"].values())
    wanted = ekf.log_likelihood(model, fit.grid, {"x0": tree["posterior"]["x0"].to_numpy()[0]})
    assert_allclose(total, wanted, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:::arviz")
def test_arviz_checks_predictions_and_estimates_loo(fit):
    import arviz

    tree = fit.to_arviz(draws=200)
    if arviz.__version__.startswith("0."):
        arviz.plot_ppc(tree := arviz.from_datatree(tree), num_pp_samples=10)
        elpd = arviz.loo(tree).elpd_loo
    else:
        arviz.plot_ppc_dist(tree)
        elpd = arviz.loo(tree).elpd
    best = ekf.log_likelihood(PAPER, fit.grid, fit.map)[0]
    assert best - 10 < elpd < best
    plt.close("all")


def test_a_lognormal_stream_is_compared_on_the_scale_of_the_reports():
    y = np.random.default_rng(0).lognormal(5, 0.3, 30)
    streams = {"log": Observation(150, noise=0.3, log=True), "plain": Observation(150, sd=50)}
    fits = {
        name: calibrate(Model(observed={"y": each}, parameters={}), y, warn=False)
        for name, each in streams.items()
    }
    wanted = stats.lognorm(0.3, scale=150).logpdf(y).sum(), stats.norm(150, 50).logpdf(y).sum()
    assert_allclose(sirlib.compare(fits)["log_evidence"][["log", "plain"]], wanted)


def test_the_plot_of_residuals_shows_the_innovations(fit):
    in_time, by_lag, by_rank = sirlib.plots.residuals(fit)
    errors = fit.innovations()["cases"].to_numpy()
    centred = errors - errors.mean()
    assert_allclose(in_time.lines[-1].get_ydata(), errors)
    assert by_lag.containers[0][1].get_height() == pytest.approx(
        centred[2:] @ centred[:-2] / (centred @ centred)
    )
    assert_allclose(
        by_rank.lines[-1].get_xydata().T, [stats.norm.ppf(np.arange(0.5, 60) / 60), np.sort(errors)]
    )
    plt.close("all")


def test_a_forecast_of_one_report_is_drawn(fit):
    forecast = fit.forecast(1, paths=100)
    ax = sirlib.plots.forecast(forecast, "cases")
    assert_allclose(
        ax.collections[0].get_segments()[0][:, 1], forecast["cases"].iloc[0].quantile([0.05, 0.95])
    )
    plt.close("all")


def test_a_model_shows_its_equations_and_priors():
    lines = [" ".join(line.split()) for line in repr(PAPER).splitlines()]
    assert {"dI/dt = beta * S * I - gamma * I", "dbeta = q_xi dW", "rho ~ uniform(0, 1)"} <= {
        *lines
    }
    changed = PAPER.extend(flows={"I -> R": "gamma * I if t < 5 else I + 1"})
    assert "- (gamma * I if t < 5 else I + 1)" in repr(changed)
    assert "t &lt; 5" in changed._repr_html_()


def test_a_forecast_prints_a_few_lines(fit):
    forecast = fit.forecast(28)
    assert len(repr(forecast).splitlines()) == 8 and "2,000 paths from day 60" in repr(forecast)
    assert f"{forecast['Re'].iloc[-1].mean():.4g}" in forecast._repr_html_()
    assert "No report is due" in repr(replace(forecast, origin=100))
