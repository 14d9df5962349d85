"""Fits to counts recover the truth of an independent simulator, also when the data are awkward."""

import epidemics
import numpy as np
import pandas as pd
import pytest
from trials.accuracy import band

import sirwatch
from sirlib import InputError

GAMMA = 1 / 7


@pytest.fixture(scope="module")
def outbreak():
    r0 = epidemics.changing([1.6, 0.8, 1.25], [40, 90], width=3)
    return epidemics.epidemic(r0, days=140, peak=500, gamma=GAMMA, rng=np.random.default_rng(0))


def fit_to(cases, population, kind="new", **options):
    options = {"fixed": {"gamma": GAMMA}, "samples": 300, **options}
    return sirwatch.fit_cases(
        cases, population=population, kind=kind, progress=False, warn=False, **options
    )


@pytest.fixture(scope="module")
def plain(outbreak):
    return fit_to(outbreak[0]["cases"], outbreak[1])


def assert_tracks(fit, true_re):
    both = band(fit).join(true_re.rename("truth"), how="inner")
    assert both["truth"].between(both["q05"], both["q95"]).mean() >= 0.8
    # A band could cover by being wide, so the estimate must also follow the changes.
    assert (both["q50"] - both["truth"]).std() < 0.5 * both["truth"].std()


def blank_weeks(cases):
    return cases.astype(float).mask((cases.index >= "2024-03-01") & (cases.index < "2024-03-22"))


def monday_catch_up(cases):
    totals = cases.cumsum().where(cases.index.day_of_week < 5).ffill()
    return totals.diff().fillna(totals)


def irregular(cases):
    days = np.cumsum(np.random.default_rng(0).integers(1, 7, 60))
    return cases.cumsum().iloc[days[days < len(cases)]].diff().dropna()


def by_weekday(cases):
    return (cases * np.array([0.5, 1.3, 1.3, 1.2, 1.2, 0.9, 0.6])[cases.index.day_of_week]).round()


@pytest.mark.parametrize(
    "change",
    [
        pd.Series.copy,
        epidemics.weekly,
        blank_weeks,
        lambda cases: blank_weeks(cases).dropna(),
        monday_catch_up,
        irregular,
        by_weekday,
    ],
)
def test_re_is_recovered_however_cases_are_reported(outbreak, change):
    truth, population = outbreak
    assert_tracks(fit_to(change(truth["cases"]), population), truth["Re"])


def test_cumulative_totals_with_a_correction(outbreak):
    truth, population = outbreak
    totals = truth["cases"].cumsum()
    totals.iloc[70:] -= 2000
    fit = fit_to(totals.iloc[20:], population, "cumulative")
    assert_tracks(fit, truth["Re"])
    assert fit.fixed["earlier"] == totals.iloc[20]


def test_weekday_effects_are_not_mistaken_for_noise(outbreak, plain):
    fit = fit_to(by_weekday(outbreak[0]["cases"]), outbreak[1])
    noise = plain.summary().loc["q_eps"]
    assert abs(fit.summary().loc["q_eps", "mean"] - noise["mean"]) < 3 * noise["sd"]
    future = fit.forecast(7)["cases"].median(axis=1)
    assert (
        future[future.index.day_of_week == 0].item()
        < 0.6 * future[future.index.day_of_week == 1].item()
    )


def test_a_stated_delay_moves_re_back_and_reaches_today(outbreak, plain):
    truth, population = outbreak
    late = truth["cases"].shift(5, freq="D")
    fit = fit_to(late, population, delay=5)
    delayed, prompt = band(fit), band(plain)
    np.testing.assert_allclose(delayed["q50"].loc[prompt.index], prompt["q50"], atol=0.02)
    assert delayed.index[-1] == late.index[-1]
    ahead, same = fit.forecast(7)["cases"], plain.forecast(7)["cases"]
    assert ahead.index[0] == late.index[-1] + pd.Timedelta(days=1)
    error = np.sqrt((ahead.var(axis=1).to_numpy() + same.var(axis=1).to_numpy()) / ahead.shape[1])
    assert (np.abs(ahead.mean(axis=1).to_numpy() - same.mean(axis=1).to_numpy()) < 4 * error).all()


def test_weekly_data_get_weekly_forecasts(outbreak):
    weekly = epidemics.weekly(outbreak[0]["cases"])
    future = fit_to(weekly, outbreak[1]).forecast(28)["cases"]
    assert list((future.index - weekly.index[-1]).days) == [7, 14, 21, 28]
    assert 0.7 < future.iloc[0].median() / weekly.iloc[-1] < 2


def test_a_backlog_moves_neither_re_nor_the_noise(outbreak, plain):
    cases = outbreak[0]["cases"].copy()
    cases.iloc[60] *= 20
    fit = fit_to(cases, outbreak[1])
    assert any("backlog" in text and "2024-03-01" in text for text in fit.warnings)
    re_sd = plain.states().query("variable == 'Re'").set_index("date")["sd"]
    before, noise = band(plain), plain.summary().loc["q_eps"]
    assert ((band(fit)["q50"] - before["q50"]).abs() < re_sd).all()
    assert abs(fit.summary().loc["q_eps", "mean"] - noise["mean"]) < noise["sd"]


def test_a_thousand_days_with_a_sparse_start(outbreak):
    truth, population = outbreak
    dates = pd.date_range(end=truth.index[0], periods=861, inclusive="left")
    sparse = pd.Series(np.random.default_rng(0).poisson(0.1, len(dates)), dates)
    fit = fit_to(pd.concat([sparse, truth["cases"]]), population)
    assert_tracks(fit, truth["Re"].iloc[21:])
    assert fit.states().query("variable != 'growth'")["q05"].min() >= 0


def test_very_low_counts_at_the_end_do_not_explode():
    r0 = epidemics.changing([1.8, 0.5], [30], width=2)
    truth, population = epidemics.epidemic(
        r0, days=140, peak=60, gamma=GAMMA, rng=np.random.default_rng(0)
    )
    assert truth["cases"].iloc[-21:].sum() < 5
    fit = fit_to(truth["cases"], population)
    assert fit.forecast(28)["cases"].quantile(0.95, axis=1).max() <= 5
    assert {"few_cases", "ended"} & {each.code for each in fit.warnings} == {"ended"}
    earlier = fit_to(truth["cases"][:-35], population)  # four days after the last case
    assert {"few_cases", "ended"} & {each.code for each in earlier.warnings} == {"few_cases"}


def test_prior_immunity_lowers_s_and_leaves_re(outbreak):
    truth, population = outbreak
    fit = fit_to(truth["cases"], 2 * population, fixed={"gamma": GAMMA, "immune": 0.5})
    assert fit.states().query("variable == 'S'")["q50"].iloc[0] == pytest.approx(0.5, abs=0.01)
    assert_tracks(fit, truth["Re"])


def test_running_out_of_susceptibles_is_named_and_sirs_copes():
    cases = pd.Series(
        np.random.default_rng(0).poisson(50, 500), pd.date_range("2020-01-01", periods=500)
    )
    with pytest.raises(InputError, match=r"runs out of susceptibles.*sirs"):
        fit_to(cases, 20_000)
    assert any(
        "runs out of susceptibles" in text
        for text in fit_to(cases, 40_000, fixed={"gamma": GAMMA, "rho": 0.65}).warnings
    )
    steady = band(fit_to(cases, 20_000, model="sirs"))["q50"]
    assert steady.iloc[30:].between(0.9, 1.1).all()


def test_seir_recovers_re():
    rates = {"sigma": 1 / 3, "gamma": 1 / 5}
    r0 = epidemics.changing([2, 0.8, 1.15], [35, 90], width=1.5)
    rng = np.random.default_rng(0)
    truth, population = epidemics.epidemic(r0, days=150, peak=1000, rng=rng, **rates)
    assert_tracks(fit_to(truth["cases"], population, model="seir", fixed=rates), truth["Re"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sier"}, "Did you mean 'sir'|Did you mean 'seir'"),
        ({"fixed": {"rho": 25}}, "rho must be above 0 and at most 1"),
        ({"fixed": {"gamma": 0}}, "gamma must be above 0"),
        ({"fixed": {"gamma": 14}}, "write gamma=1/14"),
        ({"fixed": {"gama": 0.1}}, "Did you mean 'gamma'"),
        ({"fixed": {"beta": 0.1}}, "beta drifts"),
        ({"priors": {"q_eps": "normal(0.1, 1)"}}, "its prior spans -inf to inf"),
        ({"delay": -1}, "whole days"),
    ],
)
def test_impossible_settings_are_named(outbreak, options, message):
    with pytest.raises(InputError, match=message):
        fit_to(outbreak[0]["cases"], outbreak[1], **options)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["new", "active"])
def test_months_of_zeros_after_a_sharp_wave_stay_finite_and_calm(kind):
    wave = np.random.default_rng(0).poisson(40 * np.exp(-(((np.arange(280) - 30) / 12) ** 2)))
    fit = fit_to(pd.Series(wave, pd.date_range("2021-01-01", periods=280)), 100_000, kind, fixed={})
    states = fit.states()  # whose means rest on the one widest sample once no case is left
    assert np.isfinite(states["mean"]).all()
    assert states["q95"].max() < 10
    assert fit.forecast(28)["cases"].quantile(0.95, axis=1).max() < wave.max()


def test_too_long_an_infectious_period_is_named():
    r0 = epidemics.changing([1.5, 0.6], [25], width=2)
    truth, population = epidemics.epidemic(
        r0, days=60, peak=3000, gamma=1 / 2, rng=np.random.default_rng(0)
    )
    for gamma, expected in ((1 / 14, True), (1 / 2, False)):
        fit = fit_to(truth["cases"], population, fixed={"gamma": gamma, "rho": 0.3})
        assert any("probably shorter than assumed" in text for text in fit.warnings) == expected


def test_outbreaks_in_a_small_region_do_not_make_the_forecast_explode():
    """Quiet months broken by clusters that come within days, ending just as one arrives."""
    arrivals = np.random.default_rng(0).poisson(0.15, 240)
    for day, size in ((0, 6), (60, 12), (130, 8), (190, 15), (236, 10)):
        arrivals[day : day + 4] += size // 4 + 1
    active = (
        pd.Series(arrivals, pd.date_range("2021-01-01", periods=240))
        .rolling(10, min_periods=1)
        .sum()
    )
    fit = fit_to(active, 200_000, "active", fixed={}, samples=500)
    assert fit.forecast(28)["cases"].iloc[-1].quantile(0.95) < 20 * active.max()


def test_the_first_days_number_changes_neither_the_growth_nor_the_forecast():
    counts = np.random.default_rng(0).poisson(200 * np.exp(0.03 * np.arange(40)))
    options = {"kind": "new", "population": 1e6, "samples": 200, "warn": False}
    early, late = (
        sirwatch.fit_cases(pd.Series(counts, range(k, k + 40)), **options) for k in (1, 701)
    )
    assert np.allclose(early.states()["mean"], late.states()["mean"])
    assert np.allclose(*(fit.forecast(14, paths=200)["cases"] for fit in (early, late)))
