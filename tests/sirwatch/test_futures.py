"""The fitted model makes the paths, and they take the course that was learned."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from epidemics import counts, yearly

import sirlib
import sirwatch
from sirlib.errors import InputError
from sirwatch.demo import demo_cases
from sirwatch.forecasting import learned
from sirwatch.forecasting.learned import HORIZONS, courses_of
from sirwatch.forecasting.pooling import find_outlooks
from sirwatch.forecasting.steering import infections_for

CASES = Path(__file__).parents[1] / "cases"
OPTIONS = {"kind": "new", "population": 1e8, "disease": "flu", "samples": 100, "warn": False}


def with_outlook(fit, **changes):
    return replace(fit, courses=courses_of(fit.records["cases"], fit.outlook._replace(**changes)))


def with_course(fit, **changes):
    return replace(fit, courses=tuple(replace(each, **changes) for each in fit.courses))


def log_forecast(fit):
    """The logarithms of the fourth week's report."""
    return np.log1p(fit.forecast(paths=3000)["cases"].iloc[-1])


def is_higher(one, other):
    return one.mean() - other.mean() > 5 * np.hypot(one.sem(), other.sem())


def season(sign):
    cases = counts(yearly(800) ** sign * 200 ** (1 - sign))
    return find_outlooks({"": cases}, {"kind": "new", "season": True}, pool=False)[""].season


def regions(growth):
    return {"pooling": 0.9, "regions": {"growth": growth, "last_week": 0, "change_1": growth}}


@pytest.fixture(scope="module")
def fit():
    return sirwatch.fit_cases(
        counts(700 * np.exp(np.sin(np.arange(-49, 1) / 2.5) / 2), 7), **OPTIONS
    )


@pytest.fixture(scope="module")
def rising():
    """Weekly reports that have come in waves, and now rise by about 4% a day."""
    return sirwatch.fit_cases(counts(7000 * np.exp(np.sin(np.arange(-29, 1) / 3.5)), 7), **OPTIONS)


def test_infections_are_recovered_from_the_reports_that_they_cause():
    days, ends = np.arange(28) + 0.5, np.array([7, 14, 21, 28])
    truth = 0.05 * days - 0.001 * days**2
    lag = ends[:, None] - days
    response = 1000 * np.exp(-lag / 5) * (lag > 0)
    wanted = 300 + response @ np.exp(truth)
    arguments = wanted[None], np.full(4, 1e-3), np.full((1, 4), 300), response[None]
    found = infections_for(*arguments, np.array([0.057]), ends)[:, 0]
    found = (found[1:] + found[:-1]) / 2
    np.testing.assert_allclose(300 + response @ np.exp(found), wanted, rtol=1e-3)
    np.testing.assert_allclose(found, truth, atol=0.02)


UNUSUAL = sirlib.Model(
    name="own names, and neither Re nor growth",
    compartments={"U": "1 - i0", "I": "i0"},
    flows={"U -> I": "contact * U * I", "I ->": "0.25 * I"},
    drifting={"contact": sirlib.Drift(0.25, "q", start_sd=0.2, log=True)},
    observed={"cases": sirlib.Observation("I", noise=0.02, counts=True)},
    parameters={"i0": "loguniform(1e-7, 1e-3)", "q": "halfnormal(0.05)", "rho": 1},
    transmission="contact",
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"disease": None},
        {"disease": None, "model": UNUSUAL},
        {"delay": (4, 2)},
        {"kind": "active", "disease": "covid-2020"},
        {"kind": "active", "disease": None},
        {"kind": "level", "role": "wastewater"},
    ],
)
def test_any_model_takes_the_course_that_it_is_given(rising, options):
    fit = sirwatch.fit_cases(rising.reports["cases"], **OPTIONS | options) if options else rising
    changes, narrow = np.interp(HORIZONS, [1, 2, 3, 4], [0.25, 0.4, 0.4, 0.3]), 0.1 + 0 * HORIZONS
    course, last = fit.courses[0], fit.reports["cases"].iloc[-1]
    days = 7 if fit.records["cases"].kind.summed else 1
    median = np.log1p(last / days / course.unit) + changes
    sure = with_course(fit, median=median, sd=narrow, trust=1)
    logs = np.log(sure.forecast(paths=1000)["cases"] / last)
    np.testing.assert_allclose(logs.median(axis=1), changes[:4], atol=0.03)
    # With a delay, much of the first week's reports is of infections that have happened.
    np.testing.assert_allclose(logs.std(axis=1).iloc[int("delay" in options) :], 0.1, atol=0.03)


@pytest.mark.parametrize("growth", [0.1, -0.1])
def test_a_steep_wave_that_uses_up_many_people_takes_its_course_too(growth):
    days = np.arange(-420, 1)
    cases = counts(3000 * np.exp(growth * (days.clip(-21) + 21 * (growth > 0))))
    fit = sirwatch.fit_cases(cases, **OPTIONS | {"population": 1e7}, window=60, fixed={"rho": 0.5})
    median = np.log1p(7 * cases.iloc[-1]) + 4 * growth + 0 * HORIZONS
    sure = with_course(fit, median=median, sd=0.1 + 0 * HORIZONS, trust=1)
    week = np.log(sure.forecast(paths=1000)["cases"].iloc[-7:].sum())
    assert week.median() == pytest.approx(median[3], abs=0.03)


def test_the_rate_moves_from_todays_by_a_factor_of_twelve_at_most(rising):
    beta = with_course(rising, median=0 * HORIZONS, trust=1).forecast(paths=50)["beta"]
    assert np.log(beta / beta.iloc[0]).min(axis=None) == pytest.approx(-2.5, abs=0.05)


def test_each_influence_moves_the_forecast_its_own_way(fit):
    high = with_outlook(fit, weeks=np.r_[fit.outlook.weeks, 1, 1])
    low = with_outlook(fit, weeks=np.r_[fit.outlook.weeks, 3e3, 3e3])
    assert is_higher(log_forecast(low), log_forecast(high))
    assert is_higher(*(log_forecast(with_outlook(fit, season=season(sign))) for sign in (1, -1)))
    assert is_higher(*(log_forecast(with_outlook(fit, **regions(each))) for each in (0.2, -0.2)))


def test_a_season_that_cannot_be_learned_draws_a_warning(fit):
    asked = fit.update(fit.reports["cases"], season=True, warn=False)
    assert any("season was left out" in warning for warning in asked.warnings)


def test_transmission_that_continues_is_constant_and_its_growth_does_not_fade(rising):
    continues = rising.forecast(assume="continues")
    np.testing.assert_allclose(continues["beta"], continues["beta"].iloc[[0] * 29])
    weekly = np.log(continues["cases"]).diff().iloc[-1] / 7
    assert weekly.mean() == pytest.approx(continues["growth"].iloc[-1].mean(), abs=0.005)
    assert is_higher(np.log(continues["cases"].iloc[-1]), log_forecast(rising))
    with pytest.raises(InputError, match="'expected' or 'continues'"):
        rising.forecast(assume="continue")


def test_a_forecast_that_runs_against_todays_growth_names_a_cause_that_holds(rising):
    falling = rising.courses[0].median[0] - 0.3 * (HORIZONS - 1)

    def said(push, **facts):
        pushes = {name: -0.2 * (name == push) * HORIZONS for name in learned.CAUSES}
        facts = rising.courses[0].facts | facts
        fit = with_course(rising, median=falling, pushes=pushes, facts=facts, trust=1)
        return fit.explain(fit.forecast(paths=300))

    assert rising.explain(rising.forecast(assume="continues")) is None
    assert "2 times their mean of the last 30 weeks" in said("level", level=-1, ratio=2)
    assert "stop rising by 2024-11-0" in said("level")  # the day of the turn, in the first week
    for cause in learned.CAUSES:
        assert said(cause, **{cause: -1}).facts["cause"] == cause
        assert said(cause, **{cause: 1}).facts["cause"] == "waves"


def test_the_demo_is_growing_and_its_forecast_does_not_fall():
    cases = demo_cases()
    fit = sirwatch.fit_cases(cases, population=2e6, kind="new", samples=100, warn=False)
    assert fit.forecast(paths=500)["cases"].iloc[-7:].sum().median() > cases.iloc[-7:].sum()


def test_the_forecast_of_a_new_outbreak_allows_for_its_growth_to_go_on():
    cases = counts(2 * np.exp(0.12 * np.arange(28)))
    paths = sirwatch.fit_cases(cases, **OPTIONS).forecast(28)["cases"]
    assert paths.iloc[-1].quantile(0.95) > 2 * np.exp(0.12 * 55)


def test_a_new_outbreak_of_a_slow_disease_goes_on_growing():
    cases = counts(20 * np.exp(0.03 * np.arange(0, 84, 7)), 7)
    fit = sirwatch.fit_cases(cases, **OPTIONS | {"disease": None, "generation_time": (12, 3)})
    forecast = fit.forecast(56, paths=500)
    growth = np.log(forecast["cases"].iloc[-1].median() / cases.iloc[-1]) / 56
    assert growth == pytest.approx(0.03, abs=0.01)
    assert fit.explain(forecast) is None


def test_an_epidemic_that_has_used_up_its_susceptibles_does_not_rise_again():
    cases = sirwatch.read(CASES / "burn_out.csv")
    options = OPTIONS | {"population": 200_000, "disease": None, "generation_time": (5, 2.5)}
    paths = sirwatch.fit_cases(cases[:"2024-03-17"], **options).forecast(70)["cases"]
    assert paths.loc["2024-04-14"].median() == pytest.approx(39, abs=3 * np.sqrt(39))
    assert paths.iloc[-1].quantile(0.95) < 10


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
    days = pd.date_range("2023-01-01", "2025-01-01")

    def forecast(before, after):
        mobility = pd.Series(np.where(days <= "2024-11-02", before, after), days)
        options = OPTIONS | {"model": model, "covariates": mobility}
        return log_forecast(sirwatch.fit_cases(fit.reports["cases"], **options))

    half, double = forecast(0.5, 0.5), forecast(2, 2)
    assert abs(half.median() - double.median()) < half.std() / 2
    assert is_higher(double, forecast(2, 1.8))


def test_a_forecast_from_an_earlier_origin_ignores_later_reports(fit):
    other = with_outlook(fit, **regions(0.5))
    first, second = (each.forecast(origin="2024-10-05", paths=50)["cases"] for each in (fit, other))
    pd.testing.assert_frame_equal(first, second)


def test_a_saved_fit_keeps_its_forecast_when_the_model_is_trained_anew(fit, tmp_path, monkeypatch):
    before, model = fit.forecast(paths=50)["cases"], learned.shipped()
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(learned, "shipped", lambda: model._replace(slopes=-model.slopes))
    assert sirlib.load(tmp_path / "fit.nc").forecast(paths=50)["cases"].equals(before)
    assert not with_outlook(fit).forecast(paths=50)["cases"].equals(before)


def test_paths_of_beds_change_from_day_to_day_as_the_reports_do():
    rng, beds = np.random.default_rng(0), [50]
    for _ in range(150):  # 5 come in on a day, and each stays for 10 days on average
        beds.append(rng.binomial(beds[-1], 0.9) + rng.poisson(5))
    cases = pd.Series(beds, pd.date_range(end="2024-11-02", periods=151), dtype=float)
    fit = sirwatch.fit_cases(cases, **OPTIONS | {"kind": "active", "role": "icu"})
    paths = fit.forecast(7, paths=1000)["cases"]
    changes = paths.diff().iloc[1:].std(axis=1).mean(), (paths.iloc[0] - beds[-1]).std()
    # The variance of a change is 5 + 50 * 0.9 * 0.1, and that of the data's 28 is known to 27%.
    assert np.square(changes) == pytest.approx([9.5, 9.5], rel=2 * 0.27)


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


def test_the_forecast_after_a_possible_surge_holds_the_report_that_followed():
    cases = sirwatch.read(CASES / "weekly_surge.csv", end="2024-03-23")
    assert sirwatch.fit_cases(cases, **OPTIONS).forecast(7)["cases"].iloc[-1].quantile(0.95) > 8711
