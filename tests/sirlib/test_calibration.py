import io
import sys
from functools import partial

import linear
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from reference import case_one
from scipy import stats

from sirlib import InputError, calibrate, ekf
from sirlib.models import PAPER

REPORTS = case_one()[:40]
LEVELS = linear.example(summed=False)[1]


def fit_start(**options):
    """Fits a0, in which the log-likelihood is quadratic."""
    options = {"priors": {"a0": "normal(0.6, 0.2)"}, "warn": False} | options
    return calibrate(linear.CONSERVED, LEVELS, **options)


@pytest.fixture(scope="module")
def exact():
    """The posterior of a0, and the log evidence."""
    points = np.array([0.6, 0.7, 0.8])
    heights = [linear.joint(LEVELS, a0=point).log_likelihood() for point in points]
    curve = np.polyfit(points, heights + stats.norm.logpdf(points, 0.6, 0.2), 2)
    posterior = stats.norm(-curve[1] / (2 * curve[0]), (-2 * curve[0]) ** -0.5)
    return posterior, np.polyval(curve, posterior.mean()) - posterior.logpdf(posterior.mean())


def test_summaries_scatter_about_the_closed_form_by_their_reported_errors(exact):
    posterior, log_evidence = exact
    truth = {"mean": posterior.mean(), "sd": posterior.std()}
    truth |= {f"q{level:02}": posterior.ppf(level / 100) for level in (5, 50, 95)}
    seeds, errors, reported = 50, [], []
    for seed in range(seeds):
        fit = fit_start(samples=2000, seed=seed)
        assert fit.map["a0"] == pytest.approx(posterior.mean(), abs=1e-4 * posterior.std())
        found = fit.summary().loc["a0", list(truth)] - pd.Series(truth)
        errors.append([*found, fit.log_evidence - log_evidence])
        reported.append([*fit.monte_carlo_errors().loc["a0", list(truth)], fit.log_evidence_error])
    squares = np.sum(np.square(errors), axis=0) / np.mean(np.square(reported), axis=0)
    low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], seeds)
    assert ((low < squares) & (squares < high)).all(), squares


def test_with_everything_fixed_the_evidence_is_the_likelihood():
    fit = fit_start(priors={}, fixed={"q": 0.01})
    assert fit.log_evidence == pytest.approx(linear.joint(LEVELS, q=0.01).log_likelihood())
    assert fit.summary().empty
    assert fit.monte_carlo_errors().empty
    assert "q = 0.01" in repr(fit)


def test_no_reports_return_the_prior():
    fit = calibrate(PAPER, np.full(10, np.nan), samples=2000, warn=False)
    assert fit.log_evidence == pytest.approx(0, abs=1e-9)
    assert (stats.kstest(fit.samples, "uniform").pvalue > 1e-4).all()


def test_a_fit_is_the_same_on_any_number_of_threads(monkeypatch):
    fits, original = [], ekf.log_likelihood
    for threads in (1, 3):
        monkeypatch.setattr(ekf, "log_likelihood", partial(original, threads=threads))
        fits.append(calibrate(PAPER, REPORTS, samples=600, warn=False))
    assert_frame_equal(fits[0].samples, fits[1].samples, check_exact=True)
    assert (fits[0].map, fits[0].log_evidence) == (fits[1].map, fits[1].log_evidence)


def test_dates_and_order_do_not_change_a_fit():
    dated = LEVELS["level"].set_axis(pd.date_range("2021-02-20", periods=25)).dropna()[::-1]
    fit = calibrate(linear.CONSERVED, dated, warn=False)
    assert fit.log_evidence == pytest.approx(linear.joint(LEVELS).log_likelihood())


def test_a_fit_shows_its_summary_and_warnings():
    fit = fit_start(priors={"a0": "uniform(0, 0.5)"}, samples=500)
    for text in (repr(fit), fit._repr_html_()):
        assert f"{fit.samples['a0'].mean():.4g}" in text
        assert "piles up" in text


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, True, True), (False, True, False), (True, False, False)],
)
def test_progress_bar_is_for_terminals_only(terminal, progress, shown, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    fit_start(samples=200, progress=progress)
    assert "Sampling 100%" in stream.getvalue() if shown else stream.getvalue() == ""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "sir"}, "must be a sirlib.Model"),
        ({"samples": 5}, "samples must be"),
        ({"samples": 1000.0}, "samples must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"fixed": {"gama": 0.1}}, "Did you mean 'gamma'"),
        ({"fixed": {"beta": 0.1}}, "beta drifts"),
        ({"fixed": {"rho": np.nan}}, "finite number"),
        ({"fixed": {"rho": "0.5"}}, "finite number"),
        ({"fixed": {"gamma": 14}}, "time step is too long"),
        ({"fixed": {"rho": 0}}, "NaN or infinite at all"),
        ({"fixed": {"rho": 0, "q_xi": 0, "beta0": 0.1, "i0": 0.1}}, "breaks down"),
        ({"fixed": {"rho": 1}, "priors": {"rho": "uniform(0, 1)"}}, "both a prior and a fixed"),
        ({"priors": {"rho": 0.5}}, "fix the parameter"),
        ({"model": PAPER.extend(parameters={"gamma": None})}, "neither a prior nor a value"),
        ({"reports": []}, "empty"),
        ({"reports": None}, "needs reports"),
        ({"reports": ["one", "two"]}, "series of numbers"),
        ({"reports": np.ones((5, 2))}, "series of numbers"),
        ({"reports": [0.1, np.inf]}, "infinite on day 1"),
        ({"reports": [100, 200]}, "more than the population"),
        ({"reports": {"case": REPORTS}}, "Did you mean 'cases'"),
        ({"reports": pd.Series([0.1, 0.2], [3, 3])}, "several values for day 3"),
        ({"reports": pd.Series(0.1, [0, 0.5, 1.3])}, "not one of the regular times"),
        ({"reports": pd.Series([0.1], ["2020-01-01"])}, "to_datetime"),
        ({"reports": pd.Series([0.1, 0.2], [0, 10**6])}, "limit is"),
        ({"covariates": {"rain": REPORTS}}, "takes no covariates"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        calibrate(**{"model": PAPER, "reports": REPORTS, "samples": 200} | changes)
