import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import linear
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import case_one
from scipy import stats

from sirlib import Drift, FitWarning, Model, Observation, calibrate, simulate, tmcmc
from sirlib.inference.diagnostics import autocorrelation, diagnose
from sirlib.modelling.priors import IndependentPrior
from sirlib.models import PAPER

REPORTS = case_one()
TRUTH = {"rho": 0.25, "q_xi": 0.005, "beta0": 0.12, "i0": 0.001}


def doubts(reports=REPORTS, free=(), priors=None, model=PAPER, **changes):
    """The warnings of a fit, with the truth fixed for all that is not free or changed."""
    fixed = {
        k: value for k, value in (TRUTH | changes).items() if k not in (*free, *(priors or {}))
    }
    fit = calibrate(model, reports, priors=priors, fixed=fixed, samples=1000, warn=False)
    return "\n".join(fit.warnings)


def test_a_well_specified_and_identified_fit_is_quiet():
    assert doubts(free=["q_xi", "beta0", "i0"], priors={"q_eps": "uniform(0, 1)"}) == ""


def test_a_total_that_does_not_fill_the_gap_before_it_names_the_gap():
    totals = pd.read_csv(Path(__file__).parents[1] / "cases/dropped_weeks.csv", index_col=0)[
        "cases"
    ]
    model = replace(PAPER, observed={"cases": Observation("1e6 * new_I", noise=0.05, summed=True)})

    def gaps(reports):
        fixed = {name: value for name, value in TRUTH.items() if name in model.parameters}
        fit = calibrate(model, reports, fixed=fixed, warn=False)
        return [each.facts for each in fit.warnings if each.code == "gap_in_totals"]

    assert gaps(totals) == [{"before": "day 56", "after": "day 70"}]
    assert gaps(totals.reindex(range(7, 106, 7))) == []
    assert gaps(totals + pd.Series({70: 3300, 98: 12500}).reindex(totals.index).fillna(0)) == []


def test_true_models_seldom_show_misfit():
    """Each of two tests is at the 0.1% level, so 2 alarms in 60 would be a 1 in 150 chance."""
    model, alarms = linear.with_room(linear.CONSERVED), 0
    for seed in range(60):
        reports = simulate(model, {}, 60, seed=seed, random_start=True)["level"]
        alarms += any(
            "Misfit" in warning for warning in calibrate(model, reports, warn=False).warnings
        )
    assert alarms < 2


def test_the_ridge_is_weakly_identified_and_not_piled_at_zero():
    text = doubts(REPORTS[:180], free=TRUTH)
    assert "Weakly identified, with 90% intervals: rho" in text
    assert "bound of 0" not in text


def test_ontario_as_published(published):
    table = pd.read_csv(published("covidtesting.csv"), index_col=0)
    counts = table.loc["2020-04-01":"2021-03-31", "Confirmed Positive"].to_numpy()
    text = "\n".join(calibrate(PAPER, counts / 14_223_942, samples=2000, warn=False).warnings)
    for doubt in ("intervals: rho", "more noise than the reports have", "at lag 1"):
        assert doubt in text
    assert "piles" not in text


def test_a_parameter_that_the_data_leave_at_its_prior():
    assert "intervals: beta0" in doubts(priors={"beta0": "uniform(0.11, 0.13)"})


@pytest.mark.parametrize(("prior", "bound"), [("(0.1, 1)", "0.1"), ("(0, 0.03)", "0.03")])
def test_piling_against_a_bound(prior, bound):
    text = doubts(priors={"q_eps": f"uniform{prior}"})
    assert f"q_eps piles up against its bound of {bound} " in text


@pytest.mark.parametrize(
    ("posterior", "piled"),
    [
        (stats.expon(0, 0.01), True),
        (stats.halfnorm(0, 0.01), True),
        (stats.loguniform(1e-4, 0.5), False),
        (stats.lognorm(1, scale=0.005), False),
        (stats.uniform(0, 1), False),
        (stats.beta(1, 3), False),
        (stats.truncnorm(-1, np.inf, 0.02, 0.02), False),
    ],
)
def test_only_a_density_that_reaches_the_bound_piles(posterior, piled):
    priors = {"q": "uniform(0, 1)"}
    fit = calibrate(*linear.example(False)[:2], priors=priors, samples=200, warn=False)
    fit = replace(fit, samples=pd.DataFrame({"q": posterior.ppf(np.arange(0.5, 2000) / 2000)}))
    assert any("piles" in doubt for doubt in diagnose(fit, IndependentPrior(priors))) == piled


@pytest.mark.parametrize(
    ("q_eps", "verdict"), [(0.15, "more noise than the reports have"), (0.02, "too little noise")]
)
def test_noise_of_the_wrong_size(q_eps, verdict):
    assert verdict in doubts(q_eps=q_eps)


def test_a_weekly_pattern_shows_as_autocorrelation():
    weekly = np.where(np.arange(365) % 7 == 0, 0.8, 1)
    text = doubts(REPORTS * weekly, priors={"q_eps": "uniform(0, 1)"})
    assert "autocorrelated" in text
    assert "at lag 7" in text


def test_leaving_the_physical_range():
    fit = calibrate(linear.CONSERVED, np.linspace(0.3, 0.9, 30), warn=False)
    assert any("A is negative from day" in warning for warning in fit.warnings)


def test_a_long_time_step():
    assert "Raise steps_per_day from 1." in doubts(model=PAPER.extend(steps_per_day=1), gamma=0.3)


def oscillator(steps):
    """Forced, with a drifting stiffness. Euler steps feed it energy, which a fit damps away."""
    return Model(
        compartments={"unused": 1},
        flows={},
        drifting={
            "x": Drift(1, 0, trend="v", start_sd=0.01),
            "v": Drift(0, 0.02, trend="-c * v - k * x + 0.05 * cos(0.4 * t)", start_sd=0.01),
            "k": Drift("k0", 0.004),
        },
        observed={"y": Observation("x", sd=0.05)},
        parameters={"c": "uniform(0, 0.2)", "k0": "uniform(0.05, 1)"},
        steps_per_day=steps,
    )


def test_a_step_that_biases_a_parameter_is_found_by_trying_a_shorter_one():
    y = simulate(oscillator(200), {"c": 0.05, "k0": 0.4}, days=200, seed=2)["y"]
    long, short = (calibrate(oscillator(n), y, samples=200, warn=False) for n in (10, 200))
    (doubt,) = [each for each in long.warnings if each.code == "long_step"]
    moved = (short.samples["c"].mean() - long.samples["c"].mean()) / long.samples["c"].std()
    assert doubt.facts == {"parameter": "c", "shift": pytest.approx(moved, rel=0.25)}
    assert moved < -2
    assert "long_step" not in [each.code for each in short.warnings]


def test_particles_that_have_not_settled():
    priors = {"q": "uniform(0, 1)"}
    fit = calibrate(*linear.example(False)[:2], priors=priors, samples=500, warn=False)
    for unsettled, count in ((0.01, 0), (0.4, 1)):
        found = diagnose(
            replace(fit, stages=fit.stages.assign(unsettled=unsettled)), IndependentPrior(priors)
        )
        assert sum("not settled" in doubt for doubt in found) == count


def test_particles_that_have_not_mixed(monkeypatch):
    monkeypatch.setattr(tmcmc, "sample", partial(tmcmc.sample, max_moves=1, walks_only=True))
    assert "have not mixed" in doubts(REPORTS[:60], free=["q_xi", "beta0"])


def test_warnings_are_issued_at_the_callers_line_unless_declined():
    fit = partial(calibrate, PAPER, REPORTS, fixed=TRUTH | {"q_eps": 0.15})
    with pytest.warns(FitWarning) as issued:
        listed = fit().warnings
    assert tuple(str(record.message) for record in issued) == listed
    assert issued[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert fit(warn=False).warnings == listed


def test_autocorrelation():
    assert_allclose(autocorrelation(5 + np.resize([1.0, -1.0], 10), 2), [-0.9, 0.8])
    assert_allclose(autocorrelation(np.ones(10), 2), 0)
