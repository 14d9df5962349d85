from dataclasses import replace

import linear
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from reference import case_one, dense_ekf
from scipy import stats

from sirlib import InputError, calibrate
from sirlib.models import PAPER

VALUES = {"rho": 0.25, "q_xi": 0.005, "beta0": 0.12, "i0": 0.001}
STATES = ["A", "B", "C", "u"]


def wide(table, column):
    return table.pivot(index="day", columns="variable", values=column)


def fixed_fit(summed, room=False):
    model, reports, covariates = linear.example(summed)
    model = linear.with_room(model) if room else model
    fit = calibrate(model, reports, covariates=covariates, warn=False)
    return fit, linear.joint(reports, covariates, days=39)


def moments(exact, last_day=np.inf):
    mean, covariance = exact.given(last_day)
    return mean, np.einsum("didi->di", covariance)


def assert_gaussian_moments(paths, mean, variance):
    count, variance = paths.shape[1], variance + 1e-20
    assert np.abs((paths.mean(axis=1) - mean) / np.sqrt(variance / count)).max() < 5
    assert np.abs(paths.var(axis=1) / variance - 1).max() < 5 * np.sqrt(2 / count)


@pytest.mark.parametrize("summed", [False, True])
def test_smoothed_table_equals_joint_gaussian(summed):
    fit, exact = fixed_fit(summed)
    table, (mean, variance) = fit.states(), moments(exact)
    assert list(table) == ["day", "variable", "estimate", "mean", "sd", "q05", "q50", "q95"]
    mean, sd = mean[:25, :4], np.sqrt(variance[:25, :4])
    assert_allclose(wide(table, "mean")[STATES], mean, atol=1e-9)
    assert_allclose(wide(table, "sd")[STATES], sd, atol=1e-9)
    # Two standard errors of this quantile, had the 2,048 points been random.
    assert (np.abs(wide(table, "q95")[STATES] - mean - 1.645 * sd) <= 0.094 * sd + 1e-12).all(
        axis=None
    )


def test_re_has_the_moments_of_a_product_of_gaussians():
    reports = case_one()
    table = calibrate(PAPER, reports, fixed=VALUES, warn=False).states("filtered")
    dense = dense_ekf(reports, **VALUES)
    s, b = dense.means[:, 0], dense.means[:, 3]
    ss, bb, sb = (dense.covariances[:, i, j] for i, j in ((0, 0), (3, 3), (0, 3)))
    variance = s**2 * bb + b**2 * ss + 2 * s * b * sb + ss * bb + sb**2
    assert_allclose(wide(table, "mean")["Re"], 14 * (s * b + sb), rtol=1e-8)
    assert_allclose(wide(table, "sd")["Re"], 14 * np.sqrt(variance), rtol=1e-4)
    assert np.abs(np.sqrt(1 - 2 * s * b * sb / variance) - 1).max() > 1e-3, "covariance must matter"


def test_states_and_forecasts_average_over_the_posterior():
    _, reports, _ = linear.example(summed=False)
    model = linear.with_room(linear.CONSERVED)
    fit = calibrate(model, reports, priors={"g": "uniform(0, 1)"}, samples=100, warn=False)
    fit = replace(fit, samples=pd.DataFrame({"g": [0.05, 0.2, 0.2, 0.2]}), map={"g": 0.2})
    parts = np.array([moments(linear.joint(reports, days=32, g=g)) for g in fit.samples["g"]])
    means, variances = parts[:, 0, :, 2] + linear.ROOM, parts[:, 1, :, 2]
    mean, variance = means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)
    assert_allclose(wide(fit.states(), "mean")["C"], mean[:25], atol=1e-9)
    assert_allclose(wide(fit.states(), "sd")["C"], np.sqrt(variance[:25]), atol=1e-9)
    assert_allclose(wide(fit.states(at="map"), "mean")["C"], means[1, :25], atol=1e-9)
    assert_allclose(wide(fit.states(at={"g": 0.05}), "mean")["C"], means[0, :25], atol=1e-9)
    assert_gaussian_moments(fit.forecast(7, paths=4000)["C"], mean[24:], variance[24:])
    assert_gaussian_moments(fit.paths(4000)["C"][1:], mean[1:25], variance[1:25])


@pytest.mark.parametrize(("summed", "origin"), [(False, 24), (True, 24), (True, 21), (False, 11)])
def test_forecast_has_the_joint_gaussians_moments(summed, origin):
    fit, exact = fixed_fit(summed, room=True)
    forecast = fit.forecast(14, paths=20_000, origin=None if origin == 24 else origin)
    mean, variance = (moment[origin : origin + 15] for moment in moments(exact, origin))
    assert forecast.origin == origin
    for k, name in enumerate(STATES):
        assert_gaussian_moments(
            forecast[name] - linear.ROOM * (name != "u"), mean[:, k], variance[:, k]
        )
    assert_gaussian_moments(forecast["level"], mean[1:, 1], variance[1:, 1] + 0.01**2)
    assert set(forecast.summary()["day"]) == set(range(origin + 1, origin + 15))


def test_forecast_of_a_summed_stream_adds_up_each_interval():
    model, reports, covariates = linear.example(summed=True)
    fit = calibrate(linear.with_room(model), reports, covariates=covariates, warn=False)
    forecast = fit.forecast(9, paths=20_000)
    due = [27, 30, 33]
    reports["arrivals"] = reports["arrivals"].reindex([*reports["arrivals"].index, *due])
    mean, variance = moments(linear.joint(reports, covariates))
    assert list(forecast["arrivals"].index) == due
    assert_gaussian_moments(forecast["arrivals"], mean[due, 4], variance[due, 4] + 0.02**2)


def test_fitted_reports_include_their_noise():
    fit, exact = fixed_fit(summed=False)
    table, (mean, variance) = fit.fitted(), moments(exact)
    sd = np.sqrt(variance[:25, 1] + 0.01**2)
    assert_allclose(table["observed"], fit.reports["level"])
    assert np.abs((table["mean"] - mean[:25, 1]) / sd).max() < 5 / np.sqrt(2048)
    assert_allclose(table["sd"], sd, rtol=5 / np.sqrt(2 * 2048))


def test_innovations_are_white_under_the_true_model():
    scores = calibrate(PAPER, case_one(), fixed=VALUES).innovations()["cases"]
    assert stats.kstest(scores, "norm").pvalue > 1e-3
    assert abs(scores.autocorr()) < 4 / np.sqrt(365)


def test_a_seed_fixes_forecasts_and_paths():
    fit, _ = fixed_fit(summed=False)
    for draw in (fit.forecast, fit.paths):
        assert_frame_equal(draw(7, seed=1)["B"], draw(7, seed=1)["B"], check_exact=True)
        assert not draw(7, seed=1)["B"].equals(draw(7, seed=2)["B"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.states("predicted"), "'smoothed' or 'filtered'"),
        (lambda fit: fit.states(at="mean"), "'posterior', 'map'"),
        (lambda fit: fit.states(at={"kk": 1}), "Did you mean 'k'"),
        (lambda fit: fit.states(at={"k": np.nan}), "breaks down"),
        (lambda fit: fit.states(quantiles=[95]), "between 0 and 1"),
        (lambda fit: fit.paths(0), "1 or more"),
        (lambda fit: fit.forecast(-1), "1 or more"),
        (lambda fit: fit.forecast(7, origin=99), "no report on day 99"),
        (lambda fit: fit.forecast(15), "push has no value for day 39"),
        (lambda fit: fit.innovations(at="posterior"), "one parameter set"),
    ],
)
def test_bad_requests_are_explained(ask, message):
    with pytest.raises(InputError, match=message):
        ask(fixed_fit(summed=True)[0])
