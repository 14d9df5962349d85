"""An updated fit is the fit that starting afresh would give."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sirlib
from sirlib import Model, Observation, calibrate

# A constant level with Gaussian noise, whose posterior and evidence are known exactly.
LEVEL = Model(
    compartments={"X": "level"},
    flows={},
    observed={"y": Observation("X", sd="noise")},
    parameters={"level": "normal(0, 2)", "noise": 1.0},
    steps_per_day=1,
)
REPORTS = pd.Series(np.random.default_rng(0).normal(0.7, 1, 200))
QUIET = {"progress": False, "warn": False}


@pytest.fixture(scope="module")
def earlier():
    return calibrate(LEVEL, REPORTS[:40], samples=2000, **QUIET)


def assert_exact(fit, centre=0.0, spread=2.0):
    reports, noise = fit.reports["y"].to_numpy(), fit.fixed["noise"]
    variance = 1 / (1 / spread**2 + len(reports) / noise**2)
    mean = variance * (centre / spread**2 + reports.sum() / noise**2)
    covariance = noise**2 * np.eye(len(reports)) + spread**2
    evidence = stats.multivariate_normal(np.full(len(reports), centre), covariance).logpdf(reports)
    found, errors = fit.summary().loc["level"], fit.monte_carlo_errors().loc["level"]
    assert abs(found["mean"] - mean) < 4 * errors["mean"] < 0.3 * variance**0.5
    assert abs(found["sd"] - variance**0.5) < 4 * errors["sd"]
    assert abs(fit.log_evidence - evidence) < 4 * fit.log_evidence_error < 0.5
    assert found["map"] == pytest.approx(mean, abs=1e-3)


def test_a_few_more_reports_cost_one_likelihood_a_sample(earlier):
    fit = earlier.update(REPORTS[:45], **QUIET)
    assert fit.stages["moves"].sum() == 0
    assert fit.stages["evaluations"].sum() <= len(fit.samples) == 2000
    assert_exact(fit)


def test_revised_reports_are_tempered_to(earlier):
    fit = earlier.update(REPORTS[:45] + 0.25, **QUIET)
    assert fit.stages["moves"].sum() > 0
    assert_exact(fit)
    assert_exact(fit.update(REPORTS[:47] + 0.25, **QUIET))


def test_other_priors_and_fixed_values_are_allowed_for(earlier):
    changes = {"priors": {"level": "normal(0.2, 0.7)"}, "fixed": {"noise": 0.9}}
    fit = earlier.update(REPORTS[:41], **changes, **QUIET)
    assert fit.stages["moves"].sum() == 0
    assert_exact(fit, 0.2, 0.7)


def test_many_updates_do_not_wear_the_samples_out(earlier):
    fit, moves = earlier, []
    for end in range(45, 201, 5):
        fit = fit.update(REPORTS[:end], **QUIET)
        moves.append(fit.stages["moves"].sum())
        assert fit.samples["level"].nunique() > 800
        assert_exact(fit)
    assert 0 < np.count_nonzero(moves) < len(moves) / 2


@pytest.mark.parametrize(
    ("reports", "priors"),
    [
        (REPORTS[:40] + 3, {}),
        (REPORTS[:40], {"level": "uniform(0, 5)"}),
        (REPORTS[:40], {"noise": "uniform(0.5, 2)"}),
    ],
)
def test_a_start_that_is_no_guide_is_ignored(earlier, reports, priors):
    fits = [
        calibrate(LEVEL, reports, priors=priors, samples=300, start=start, **QUIET)
        for start in (earlier, None)
    ]
    pd.testing.assert_frame_equal(fits[0].samples, fits[1].samples)


def test_a_loaded_fit_with_a_scipy_prior_updates(tmp_path):
    fit = calibrate(LEVEL, REPORTS[:40], priors={"level": stats.norm(1, scale=0.5)}, **QUIET)
    fit.save(tmp_path / "fit.nc")
    updated = sirlib.load(tmp_path / "fit.nc").update(REPORTS[:44], **QUIET)
    pd.testing.assert_frame_equal(updated.samples, fit.update(REPORTS[:44], **QUIET).samples)
    assert_exact(updated, 1, 0.5)


def test_a_start_must_be_a_fit():
    with pytest.raises(sirlib.InputError, match="must be an earlier"):
        calibrate(LEVEL, REPORTS, start="fit.nc")


def test_an_update_keeps_the_rhythm():
    model = LEVEL.extend(observed={"y": Observation("20 * exp(X)", counts=True, summed=True)})
    dates = pd.bdate_range("2024-01-01", periods=20)
    reports = pd.Series(np.where(dates.day_of_week == 0, 60, 20), dates)
    rhythm = sirlib.toolkit.Rhythm(first_span=3, weekdays=range(5))
    fit = calibrate(model, reports, rhythm=rhythm, samples=500, **QUIET)
    again = fit.update(reports, **QUIET)
    assert again.log_evidence == pytest.approx(fit.log_evidence)
    assert again.forecast(7).spans["y"].tolist() == [3, 1, 1, 1, 1]
