"""Level, season and other regions shape the forecast, and leave the estimate alone."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sirlib
import sirwatch
from sirlib.errors import InputError
from sirlib.modelling.grid import day_numbers
from sirwatch.forecasting.futures import Expected
from sirwatch.forecasting.outlook import Outlook
from sirwatch.forecasting.policy import TUNED
from sirwatch.forecasting.pooling import find_outlooks
from sirwatch.forecasting.seasons import learn_season

CASES = Path(__file__).parents[1] / "cases"
OPTIONS = {"kind": "new", "population": 1e8, "disease": "flu", "samples": 100, "warn": False}


def counts(means, step=1, seed=0):
    dates = pd.date_range(end="2024-11-02", periods=len(means), freq=f"{step}D")
    return pd.Series(np.random.default_rng(seed).poisson(means), dates, dtype=float)


def yearly(days):
    """Daily rates whose logarithm is a sine, rising fastest on the last day."""
    return 200 * np.exp(np.sin(2 * np.pi * np.arange(1 - days, 1) / 365.25))


def log_forecast(fit, outlook=None):
    """The logarithms of the fourth week's report."""
    if outlook:
        fit = replace(fit, outlook=outlook)
    return np.log1p(fit.forecast(paths=6000)["cases"].iloc[-1])


def is_higher(one, other):
    return one.mean() - other.mean() > 5 * np.hypot(one.sem(), other.sem())


@pytest.fixture(scope="module")
def fit():
    return sirwatch.fit_cases(
        counts(700 * np.exp(np.sin(np.arange(-19, 1) / 2.5) / 2), 7), **OPTIONS
    )


@pytest.fixture(scope="module")
def rising():
    """Weekly reports that have come in waves, and now rise by about 4% a day."""
    return sirwatch.fit_cases(counts(7000 * np.exp(np.sin(np.arange(-29, 1) / 3.5)), 7), **OPTIONS)


def in_season(outlook, sign):
    season = learn_season([counts(yearly(800) ** sign * 200 ** (1 - sign))])
    return outlook._replace(season=season.from_day(day_numbers(counts([1]).index)[0]))


def test_an_outlook_measures_the_level_and_how_much_growth_varies():
    steady = Outlook.of(counts(1000 * np.exp(0.02 * np.arange(100))), "new")
    assert steady.steadiness > 0.9
    # The last week is centred on day 96, and the mean of the exponential is in closed form.
    assert steady.excess == pytest.approx(0.02 * 96.5 - np.log(np.expm1(2) / 2), abs=0.02)
    # The growth rate is a cosine, and its sd is the amplitude over the root of 2.
    waves = Outlook.of(counts(yearly(365)), "new")
    assert waves.volatility == pytest.approx(2 * np.pi / 365.25 / np.sqrt(2), rel=0.1)
    assert waves.headroom == pytest.approx(1.05, abs=0.1)
    assert waves.steadiness == 0


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 0, 1, 7, 1e6, np.nan]), max_size=60),
    st.sampled_from(["new", "active", "level"]),
)
def test_any_series_has_a_finite_outlook(values, kind):
    outlook = Outlook.of(pd.Series([1.0, *values, 0.0]), kind)
    assert np.isfinite(outlook._replace(season=0)).all()
    assert outlook.volatility > 0
    assert 0 <= outlook.steadiness <= 1


def test_the_season_of_a_sine_is_recovered_from_regions_of_any_size():
    rates = [counts(yearly(3 * 365) * size, seed=size) for size in (1, 30)]
    season = learn_season(rates).from_day(day_numbers(rates[0].index)[-1] + 1)
    # Smoothing over three weeks takes 6% off the amplitude, which is 1.
    expected = np.log(yearly(365) / yearly(365).mean() + 0.03)
    np.testing.assert_allclose(season.level, expected, atol=0.1)
    assert season.growth[0] == pytest.approx(2 * np.pi / 365.25, rel=0.15)


def test_a_season_needs_an_earlier_year_and_the_fit_says_so(fit):
    assert learn_season([counts(yearly(300))]) is None
    assert learn_season([counts(yearly(400)).reset_index(drop=True)]) is None
    assert learn_season([counts(yearly(400))]) is not None
    asked = fit.update(fit.reports["cases"], season=True, warn=False)
    assert any("season was left out" in warning for warning in asked.warnings)


def test_each_influence_moves_the_forecast_its_own_way(fit):
    own = fit.outlook
    assert is_higher(log_forecast(fit), log_forecast(fit, own._replace(excess=own.excess + 1)))
    assert is_higher(*(log_forecast(fit, in_season(own, sign)) for sign in (1, -1)))
    pooled = (own._replace(pooling=0.9, common_growth=growth) for growth in (0.03, -0.03))
    assert is_higher(*(log_forecast(fit, outlook) for outlook in pooled))


class Prescribed(Expected):
    """Infections rise by 5% a day for two weeks, and then fall by 3% a day."""

    def growth_rates(self, today, rng):
        return iter(np.repeat([0.05, -0.03], 14))


UNUSUAL = sirlib.Model(
    name="own names, and neither Re nor growth",
    compartments={"U": "1 - i0", "I": "i0"},
    flows={"U -> I": "contact * U * I", "I ->": "0.25 * I"},
    drifting={"contact": sirlib.Drift(0.25, "q", start_sd=0.2, log=True)},
    observed={"cases": sirlib.Observation("I", noise=0.02, counts=True)},
    parameters={"i0": "loguniform(1e-7, 1e-3)", "q": "halfnormal(0.05)", "rho": 1},
    transmission="contact",
)


@pytest.mark.parametrize("options", [{}, {"disease": None}, {"disease": None, "model": UNUSUAL}])
def test_any_model_follows_the_growth_that_is_drawn(rising, options):
    fit = sirwatch.fit_cases(rising.reports["cases"], **OPTIONS | options) if options else rising
    paths = fit.forecast(on="daily", future=Prescribed(fit.outlook, TUNED))["cases"]
    logs = np.log(paths.iloc[[6, 13, 27]].mean(axis=1))
    # The mean of 2,000 paths has a standard error of under 0.01, and reports lag by under a day.
    np.testing.assert_allclose(np.diff(logs), [7 * 0.05, -14 * 0.03], atol=0.1)
    own = log_forecast(fit).median() - np.log(fit.reports["cases"].iloc[-1])
    assert 0 < own < 28 * 0.04


def test_transmission_that_continues_is_constant_and_its_growth_does_not_fade(rising):
    continues = rising.forecast(assume="continues")
    np.testing.assert_allclose(continues["beta"], continues["beta"].iloc[[0] * 29])
    weekly = np.log(continues["cases"]).diff().iloc[-1] / 7
    assert weekly.mean() == pytest.approx(continues["growth"].iloc[-1].mean(), abs=0.005)
    assert is_higher(np.log(continues["cases"].iloc[-1]), log_forecast(rising))
    with pytest.raises(InputError, match="'expected' or 'continues'"):
        rising.forecast(assume="continue")


def test_a_forecast_that_runs_against_todays_growth_says_why(rising):
    def cause(**changes):
        fit = replace(rising, outlook=rising.outlook._replace(**changes))
        return (finding := fit.explain(fit.forecast(paths=500))) and finding.facts["cause"]

    assert cause(excess=-1) is None
    assert cause(excess=2) == "level"
    assert cause(excess=0, pooling=0.9, common_growth=-0.05) == "regions"
    falling = in_season(rising.outlook, -3).season
    assert cause(excess=falling.level[-7], season=falling) == "season"


def test_an_epidemic_that_has_used_up_its_susceptibles_does_not_rise_again():
    cases = sirwatch.read(CASES / "burn_out.csv")
    options = OPTIONS | {"population": 200_000, "disease": None, "generation_time": (5, 2.5)}
    paths = sirwatch.fit_cases(cases[:"2024-03-17"], **options).forecast(70)["cases"]
    assert paths.loc["2024-04-14"].median() == pytest.approx(39, abs=3 * np.sqrt(39))
    assert paths.iloc[-1].quantile(0.95) < 10


@pytest.mark.parametrize("kind", ["new", "active"])
def test_holidays_at_the_end_do_not_lower_the_outlook(kind):
    days = pd.date_range(end="2024-12-26", periods=120)
    usual = pd.Series(np.round(2000 * np.exp(np.sin(np.arange(-119, 1) / 20))), days)
    dipped = usual.mask(days >= "2024-12-24", usual * 0.6).round()

    def outlook(cases, **options):
        return find_outlooks({"a": cases, "b": cases}, {"kind": kind, **options}, pool=True)["a"]

    right, allowed, misled = outlook(usual), outlook(dipped, holidays="DE"), outlook(dipped)
    assert allowed.excess == pytest.approx(right.excess, abs=0.02)
    assert allowed.common_growth == pytest.approx(right.common_growth, abs=0.003)
    assert misled.common_growth < right.common_growth - 0.015


def test_a_forecast_to_the_end_of_a_season_stays_within_earlier_seasons():
    cases = counts(7 * yearly(1100)[::7] ** 2 / 200, 7)
    fit = sirwatch.fit_cases(cases, **OPTIONS, season=True, window=182)
    paths = fit.forecast(210, paths=500)["cases"]
    assert paths.max().quantile(0.95) < 5 * cases.max()
    assert paths.median(axis=1).argmax() == pytest.approx(13, abs=3)
    assert paths.iloc[-1].median() < cases.max() / 3


def test_years_of_cases_do_not_use_up_the_forecast():
    """The same reports are 2% or 55% of the people, and after a year neither ends the epidemic."""
    cases = counts(7 * yearly(560)[::7], 7)
    few, many = (
        log_forecast(sirwatch.fit_cases(cases, **OPTIONS | {"population": cases.sum() / share}))
        for share in (0.02, 0.55)
    )
    assert abs(few.median() - many.median()) < few.std() / 2


def test_a_level_endemic_series_stays_level():
    cases = counts(np.full(156, 1400), 7)
    fourth_week = log_forecast(sirwatch.fit_cases(cases, **OPTIONS | {"population": 300_000}))
    assert abs(fourth_week.median() - np.log(1400)) < fourth_week.std() < 0.3


def test_the_unit_of_a_covariate_does_not_matter_but_a_change_in_it_does(fit):
    model = sirlib.models.SIR.extend(
        covariates=("mobility",),
        flows={"S -> I": "beta * mobility * S * I"},
        derived={"Re": "beta * mobility * S / gamma"},
    )
    days = pd.date_range("2024-01-01", "2025-01-01")

    def forecast(before, after):
        mobility = pd.Series(np.where(days <= "2024-11-02", before, after), days)
        options = OPTIONS | {"model": model, "covariates": mobility}
        return log_forecast(sirwatch.fit_cases(fit.reports["cases"], **options))

    half, double = forecast(0.5, 0.5), forecast(2, 2)
    assert abs(half.median() - double.median()) < half.std() / 2
    assert is_higher(double, forecast(2, 1.8))


def test_a_forecast_from_an_earlier_origin_ignores_later_reports(fit):
    other = replace(fit, outlook=fit.outlook._replace(pooling=0.9, common_growth=0.1))
    first, second = (each.forecast(origin="2024-10-05", paths=50)["cases"] for each in (fit, other))
    pd.testing.assert_frame_equal(first, second)


def test_the_common_growth_ignores_a_freak_region_and_one_that_has_stopped():
    regions = {k: counts(500 * np.exp(0.02 * np.arange(40)), seed=k) for k in range(10)}
    regions["freak"] = counts(10 * np.exp(0.2 * np.arange(40)))
    regions["stopped"] = counts(1e5 * np.exp(-0.1 * np.arange(40))).shift(-30, freq="D")
    regions["empty"] = counts(np.zeros(40))
    outlooks = find_outlooks(regions, {"kind": "new"}, pool=True)
    assert set(outlooks) == set(regions) - {"empty"}
    assert outlooks[0].common_growth == pytest.approx(0.02, abs=4 * np.sqrt(2 / 70_000) / 7)
    assert outlooks[0].pooling == pytest.approx(10 / 12)


def test_a_lead_in_growth_lasts_if_it_is_real_and_reverses_if_it_is_noise():
    def autocorrelation(means):
        regions = {k: counts(means(k), 7, seed=k) for k in range(12)}
        return find_outlooks(regions, {"kind": "new"}, pool=True)[0].autocorrelation

    # The differences of independent errors have an autocorrelation of -1/2.
    assert autocorrelation(lambda k: np.full(50, 100)) == pytest.approx(-0.5, abs=4 / np.sqrt(600))
    assert autocorrelation(lambda k: 1e4 * np.exp(np.sin(np.arange(50) / 5 + k))) > 0.9


def test_fit_regions_pools_only_when_asked_and_only_the_forecast(tmp_path):
    regions = {name: counts(300 * np.exp(0.3 * np.arange(8)), 7) for name in ("a", "b")}
    regions["flat"] = counts(np.full(8, 30), 7)
    options = {name: value for name, value in OPTIONS.items() if name != "warn"}
    fits = {}
    with ThreadPoolExecutor(1) as executor:
        for pool in (False, True):
            sirwatch.fit_regions(regions, tmp_path, pool=pool, executor=executor, **options)
            fits[pool] = sirlib.load(tmp_path / "flat" / "fit.nc")
    pd.testing.assert_frame_equal(fits[True].states(at="map"), fits[False].states(at="map"))
    assert is_higher(log_forecast(fits[True]), log_forecast(fits[False]))


def test_a_possible_surge_goes_on_unless_the_other_regions_show_none():
    cases = sirwatch.read(CASES / "weekly_surge.csv", end="2024-03-23")
    alone = sirwatch.fit_cases(cases, **OPTIONS)
    pooled = replace(alone, outlook=alone.outlook._replace(pooling=0.96, autocorrelation=-0.5))
    upper = [fit.forecast(7)["cases"].iloc[-1].quantile(0.95) for fit in (alone, pooled)]
    assert upper[0] > max(8711, 3 * upper[1])  # the report that followed
