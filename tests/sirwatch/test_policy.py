"""The mixture of futures against closed forms, and its constants against their tuning."""

import json
from importlib import resources
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from trials import tuning

from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.policy import TUNED, Policy

RECORD = json.loads((resources.files("sirwatch") / "tuned.json").read_text())
PLAIN = Outlook(excess=0, headroom=9, volatility=0.03, steadiness=0, days=700)
QUIET = TUNED._replace(going_on=1e-12, noise=0)


def rates(policy, outlook, today, days=28, paths=1):
    drawn = policy.growth_rates(outlook, np.full(paths, today), np.random.default_rng(0))
    return np.array(list(islice(drawn, days)))


def is_as_tuned(policy):
    found = tuning.examples(policy)
    return all(np.allclose(found[case], at, atol=1e-3) for case, at in RECORD["examples"].items())


def test_the_policy_forecasts_what_it_did_when_it_was_tuned():
    assert is_as_tuned(TUNED), "The constants or the policy have changed: rerun studies/tuning.py."


@pytest.mark.parametrize("name", Policy._fields)
def test_doubling_any_constant_would_fail_that(name):
    assert not is_as_tuned(TUNED._replace(**{name: 2 * getattr(TUNED, name)}))


def test_growth_and_level_swing_as_a_damped_oscillator():
    fading, restraint = QUIET.fading, QUIET.restraint
    motion = np.array([[0, 1], [-fading * restraint, -fading]])
    level, _ = linalg.expm(28 * motion) @ [1, 0.05]
    risen = rates(QUIET, PLAIN._replace(excess=1), 0.05).sum()
    assert risen == pytest.approx(level - 1, abs=0.04)  # the error of steps of a day


def test_growth_goes_on_in_a_share_of_paths_until_it_breaks_the_record():
    policy, paths = QUIET._replace(going_on=0.3), 20_000
    share = (rates(policy, PLAIN, 0.05, paths=paths)[-1] == 0.05).mean()
    assert share == pytest.approx(0.3 * np.exp(-28 / 42), abs=4 * np.sqrt(0.15 / paths))
    at_record = PLAIN._replace(headroom=0)
    assert (rates(policy, at_record, 0.05, paths=100)[-1] < 0.02).all()
    assert (rates(policy, at_record._replace(days=200), 0.05, paths=100)[-1] == 0.05).any()


def test_a_low_level_recovers_a_little_and_not_while_it_is_falling_fast():
    low = PLAIN._replace(excess=-6)
    assert rates(QUIET, low, 0.0, days=300).sum() == pytest.approx(QUIET.rebound, abs=0.01)
    assert rates(QUIET, low, -0.05, days=300).cumsum().max() < 0.1


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-8, 3), st.floats(0.001, 0.06), st.floats(-0.2, 0.2))
def test_no_path_runs_away_in_thirty_weeks(excess, volatility, today):
    outlook = Outlook(excess, 3 - excess, volatility, 0, 700)
    levels = excess + rates(TUNED, outlook, today, days=210, paths=200).cumsum(axis=0)
    assert np.quantile(levels.max(axis=0), 0.95) < 3 + np.log(10)


def test_the_tuning_recovers_the_constants_behind_simulated_outcomes():
    rng, count, paths = np.random.default_rng(0), 150, 60
    truth = tuning.START._replace(restraint=0.04, noise=0.008)
    outlook = PLAIN._replace(excess=rng.uniform(-1, 2, (count, 1)))
    today, days = rng.normal(0, 0.02, (count, 1)), np.tile([7.0, 14], (count, 1))
    grown = np.cumsum(list(islice(truth.growth_rates(outlook, today, rng), 14)), axis=0)
    level, observed = np.full((count, 2, paths), 1e4), 1e4 * np.exp(grown[[6, 13], :, 0].T)
    sizes = np.ones((count, 1))
    trials = tuning.StandIn(outlook, level, today.repeat(paths, 1), days, observed, sizes)
    found = tuning.tune({"simulated": trials})
    assert trials.score(found) < 1.02 * trials.score(truth) < 0.9 * trials.score(tuning.START)
    assert found.noise == pytest.approx(truth.noise, rel=0.35)


def test_a_short_series_is_restrained_by_the_square_of_its_share_of_120_days():
    half, whole, more = (
        rates(QUIET, PLAIN._replace(excess=1, days=days), 0.0, days=1)[0] for days in (60, 120, 240)
    )
    assert 4 * half == pytest.approx(whole) == more


def test_a_calm_year_counts_as_a_volatility_of_one_and_a_half_percent():
    two_sds = np.array([2 * TUNED.growth_sd * 0.015])
    assert TUNED.weights(PLAIN._replace(volatility=1e-4), two_sds) == pytest.approx(2**-2.5)
