"""Growth and Re today are right: generation times, delays, incomplete days, imports, holidays."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from trials import accuracy, renewal

import sirlib
import sirwatch
from sirlib import InputError, Observation, models
from sirlib.modelling.dynamics import NUMPY
from sirlib.modelling.expressions import evaluate
from sirwatch.cli import main
from sirwatch.components import Delay
from sirwatch.components.generation import DISEASES, as_generation_time
from sirwatch.fitting import volatility

CASES = Path(__file__).parents[1] / "cases"
FIVE_DAYS = {"generation_time": (5, 2.5)}


def read(name, column=None):
    return sirwatch.read(CASES / f"{name}.csv", column)


def fit_to(cases, samples=200, **options):
    return accuracy.fit_to(cases, samples, **options)


def today(fit, variable="Re"):
    return fit.states().query("variable == @variable").iloc[-1]


def assert_reads(fit, truth, widest, variable="Re"):
    """Within 3 of its own sds of the truth, which must be small enough to mean something."""
    estimate = today(fit, variable)
    sd = (estimate["q95"] - estimate["q05"]) / 3.29  # which one unlikely reading cannot swamp
    assert abs(estimate["q50"] - truth) < 3 * sd < 3 * widest


def steady(re, days, generation_time=(5, 2.5), **options):
    rng = np.random.default_rng(0)
    return renewal.epidemic(np.full(days, re), generation_time, 20_000, rng, noise=0.05, **options)


@pytest.fixture(scope="module")
def control():
    return fit_to(read("control_daily"), 500, **FIVE_DAYS)


def re_for(given_as, growth):
    generation = as_generation_time(given_as)
    scope = {**NUMPY, "r": growth, "generation_mean": generation.mean}
    return evaluate(generation.reproduction_number("r"), scope)


@given(mean=st.floats(2, 15), spread=st.floats(0.15, 0.8), per_generation=st.floats(-0.4, 1.2))
def test_every_form_of_generation_time_solves_the_renewal_equation(mean, spread, per_generation):
    gamma, growth = stats.gamma(spread**-2, scale=mean * spread**2), per_generation / mean
    days = np.arange(0.005, 12 * mean, 0.01)
    exact = 1 / (0.01 * gamma.pdf(days) @ np.exp(-growth * days))
    assert re_for((mean, mean * spread), growth) == pytest.approx(exact, rel=1e-3)
    assert re_for(gamma, growth) == pytest.approx(exact, rel=0.02)


def test_daily_probabilities_and_a_fixed_generation_time():
    two_peaks = pd.Series({2: 0.5, 10: 0.5})
    assert re_for(two_peaks, 0.2) == pytest.approx(2 / (np.exp(-0.4) + np.exp(-2)))
    assert re_for("4,0", 0.2) == pytest.approx(np.exp(0.8), rel=1e-4)


@pytest.mark.parametrize(("re", "generation_time", "days"), [(0.6, (5, 2.5), 42), (3, (12, 3), 63)])
def test_steady_growth_and_decline_do_not_lean_towards_1(re, generation_time, days):
    truth = steady(re, days, generation_time)
    fit = fit_to(truth["cases"], generation_time=generation_time)
    assert_reads(fit, re, widest=0.06 * re)
    assert_reads(fit, truth["growth"].iloc[-1], widest=0.012, variable="growth")


def test_growth_needs_no_generation_time_and_the_default_is_called_a_placeholder(control):
    default = fit_to(read("control_daily"))
    assert_reads(default, 0.04, widest=0.01, variable="growth")
    assert_reads(control, 0.04, widest=0.01, variable="growth")
    assert "placeholder" in default.generation
    assert control.generation == "a generation time of 5 ± 2.5 days"


def test_an_uncertain_mean_widens_re_but_not_growth(control):
    prior = {"generation_mean": "lognormal(5, 0.3)"}
    unsure = fit_to(read("control_daily"), 500, priors=prior, **FIVE_DAYS)
    assert today(unsure)["sd"] > 2 * today(control)["sd"]
    assert today(unsure, "growth")["sd"] < 1.3 * today(control, "growth")["sd"]


def test_re_does_not_depend_on_how_long_a_case_stays_active():
    new = steady(0.8, 90)["cases"]
    for stay in (5, 20):
        active = new.rolling(stay).sum().dropna()
        fit = fit_to(active, kind="active", **FIVE_DAYS)
        assert_reads(fit, 0.8, widest=0.08)
        assert abs(today(fit)["q50"] - 0.8) < 0.05
        exact_books = fit_to(active, kind="active", fixed={"q_discharge": 0}, **FIVE_DAYS)
        assert_reads(exact_books, 0.8, widest=0.08)


@pytest.mark.parametrize("kind", ["active", "level"])
def test_a_slow_fall_is_not_taken_for_old_cases_leaving(kind):
    days, rng = pd.date_range("2024-01-01", periods=100), np.random.default_rng(0)
    cases = pd.Series(rng.poisson(20_000 * np.exp(-0.025 * np.arange(100))), days)
    assert_reads(fit_to(cases, 500, kind=kind, **FIVE_DAYS), -0.025, widest=0.02, variable="growth")


def test_recoveries_that_are_recorded_in_bursts_are_not_taken_for_changes_in_re():
    new, rng = steady(1.1, 140)["cases"], np.random.default_rng(0)
    leaving = 0.08 * np.repeat(rng.lognormal(0, 0.4, 28), 5)
    active = [new.iloc[0] * 10]
    for cases, share in zip(new[1:], leaving[1:], strict=True):
        active.append(active[-1] + cases - rng.binomial(active[-1], share))
    fit = fit_to(pd.Series(active, new.index), 500, kind="active", **FIVE_DAYS)
    re = fit.states().query("variable == 'Re'")
    assert ((re["q05"] < 1.1) & (re["q95"] > 1.1)).mean() > 0.8
    assert (re["q50"] - 1.1).abs().median() < 0.05


def test_the_example_files():
    assert_reads(fit_to(read("generation_interval"), generation_time=(12, 3)), 2.5, widest=0.15)
    five_days = {"fixed": {"gamma": 1 / 5}}
    shares = accuracy.COMPLETENESS
    completed = fit_to(read("incomplete_last_days"), completeness=shares, **five_days)
    assert_reads(completed, 1.2, widest=0.05)
    assert completed.incomplete_days == 5
    assert_reads(fit_to(read("holiday_dip"), holidays="DE", **five_days), 1.2, widest=0.06)
    local = fit_to(read("imported", "local"), imported=read("imported", "imported"), **five_days)
    assert_reads(local, 0.5, widest=0.07)
    assert_reads(fit_to(read("wastewater"), kind="level", **five_days), 1.2, widest=0.12)


def test_a_level_has_no_scale():
    levels = read("wastewater")
    fits = [fit_to(levels * scale, kind="level", population=None) for scale in (1, 1e-8)]
    assert today(fits[1])["q50"] == pytest.approx(today(fits[0])["q50"], rel=1e-3)
    forecast = fits[0].forecast(7)["cases"]
    assert 1 < forecast.iloc[-1].median() / levels.iloc[-3:].mean() < 2.5


def test_incomplete_days_are_noticed_and_complete_ones_draw_no_warning(control):
    fit = fit_to(read("incomplete_last_days"), 500, **FIVE_DAYS)
    (warning,) = fit.warnings
    assert all(words in warning for words in ("from 2024-02-08", "`completeness=`", "`as_of=`"))
    assert today(fit)["q50"] == pytest.approx(today(control)["q50"], abs=3 * today(control)["sd"])
    assert control.warnings == ()
    assert any("Weakly identified" in note for note in control.notes)


def test_a_completeness_that_the_reports_do_not_have_draws_a_warning():
    options = {"samples": 500, "completeness": accuracy.COMPLETENESS, **FIVE_DAYS}
    assert "look more complete" in fit_to(read("control_daily"), **options).warnings[0]
    assert fit_to(read("incomplete_last_days"), **options).warnings == ()


@pytest.mark.parametrize("late", [[], [0.2, 0.45, 0.7]])
def test_local_cases_that_imports_keep_level_are_forecast_to_stay_level(late):
    """Forty imports a day and a local Re of 0.5 make forty local cases a day."""
    rng, generation = np.random.default_rng(0), renewal.daily_probabilities(5, 2.5)[1:]
    imported, local = rng.poisson(40, 170), np.full(170, 40)
    for day in range(80, 170):
        local[day] = rng.poisson(0.5 * (local + imported)[day - 1 :: -1][:79] @ generation)
    shares = np.r_[np.ones(70 - len(late)), late[::-1]]
    imported, local = (
        pd.Series(rng.binomial(each[100:], shares), pd.date_range("2024-01-01", periods=70))
        for each in (imported, local)
    )
    fit = fit_to(local, imported=imported, completeness=late or None, **FIVE_DAYS)
    last_week = fit.forecast()["cases"].iloc[-7:].mean()
    low, middle, high = last_week.quantile([0.16, 0.5, 0.84])  # one wild path would swamp an sd
    assert abs(middle - 40) < (high - low) / 2 < 20


def test_completeness_is_learned_from_vintages():
    final, rng, vintages = steady(1.2, 70)["cases"], np.random.default_rng(0), {}
    for date in final.index[-30:]:
        known = final[:date].copy()
        known.iloc[-5:] = rng.binomial(known[-5:], accuracy.COMPLETENESS[::-1])
        vintages[date] = known
    table = pd.concat(vintages, names=["published"]).reset_index()
    fit = fit_to(table, as_of="published", **FIVE_DAYS)
    assert_reads(fit, 1.2, widest=0.06)
    assert fit.incomplete_days >= 5


def test_a_turn_is_sharp_and_the_plateaus_beside_it_are_narrow():
    re = np.where(np.arange(84) < 42, 1.5, 0.7)
    truth = renewal.epidemic(re, (5, 2.5), 5000, np.random.default_rng(0), noise=0.05)
    fit = fit_to(truth["cases"], **FIVE_DAYS)
    band, even = (accuracy.band(each)[1:] for each in (fit, replace(fit, covariates={})))
    assert band["q05"].iloc[39] > 1 > band["q95"].iloc[43]
    assert (band["q95"] - band["q05"]).lt(even["q95"] - even["q05"]).mean() > 0.75


def test_a_spread_out_delay_puts_a_turn_back_where_it_happened():
    re = np.where(np.arange(84) < 42, 1.4, 0.75)
    rng = np.random.default_rng(0)
    truth = renewal.epidemic(re, (5, 2.5), 5000, rng, delay=(8, 4.6), noise=0.05)
    fit = fit_to(truth["cases"], delay=(8, 4.6), **FIVE_DAYS)
    band = accuracy.band(fit).reindex(truth.index)
    assert abs(np.argmax(band["q50"] < 1) - 42) <= 2
    assert fit.predicted_days == 8
    assert any("estimates up to 2024-03-16" in note for note in fit.notes)


@given(mean=st.floats(1.5, 30), spread=st.floats(0, 1), step=st.sampled_from([1, 0.5, 0.2]))
def test_the_stages_of_a_delay_have_its_mean(mean, spread, step):
    shift, waits = Delay(mean, spread * mean).stages(step)
    assert shift + sum(waits) == pytest.approx(mean, abs=0 if waits else 0.5, rel=1e-9)
    assert all(wait >= step for wait in waits)
    assert np.sqrt(sum(wait**2 - wait * step for wait in waits)) == pytest.approx(
        spread * mean, abs=1, rel=0.12
    )


def test_the_pull_acts_on_the_forecast_alone(control):
    free = fit_to(read("control_daily"), 500, fixed={"pull": 0}, **FIVE_DAYS)
    pd.testing.assert_frame_equal(free.states(), control.states())
    assert control.forecast()["Re"].iloc[-1].median() < free.forecast()["Re"].iloc[-1].median()


def test_a_saved_fit_keeps_its_settings_and_can_be_updated(tmp_path):
    cases = read("holiday_dip")
    options = {"generation_time": stats.gamma(4, scale=1.25), "holidays": "DE"}
    fit = fit_to(cases[:-7], priors={"rho": stats.beta(2, 2)}, **options)
    fit.save(tmp_path / "fit.nc")
    loaded = sirlib.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.states(), fit.states())
    assert_reads(loaded.update(cases, progress=False, warn=False), 1.22, widest=0.06)


def test_the_fitted_model_needs_no_covariates_of_the_user(control):
    world = sirlib.simulate(control.model, control.fixed | control.map, days=20)
    assert world["cases"].count() == 19


def test_a_declared_delay_stays_and_an_overruled_stream_is_named():
    stream = Observation("rho * population * R", noise="q_eps", counts=True, delay=3)
    fit = fit_to(read("control_daily"), model=models.SIR.extend(observed={"cases": stream}))
    assert fit.model.observed["cases"].delay == 3
    assert any("use sirlib.calibrate" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("changes", "mismatch"),
    [
        ({"flows": {"S -> I": "beta * (1 + t / 100) * S * I"}}, True),
        ({"flows": {"I ->": "gamma / 2 * I"}}, True),
        (
            {"flows": {"S -> I": "2 * beta * S * I"}, "derived": {"Re": "2 * beta * S / gamma"}},
            False,
        ),
    ],
)
def test_re_that_does_not_match_the_flows_is_caught(changes, mismatch):
    model = models.PAPER.extend(**changes)
    values = {"rho": 0.25, "q_xi": 0.002, "beta0": 0.1, "i0": 0.001}
    reports = sirlib.simulate(model, values, days=30)["cases"]
    fit = sirlib.calibrate(model, reports, fixed=values, warn=False)
    assert any("does not match the model's flows" in text for text in fit.warnings) == mismatch


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"generation_time": (5, -1)}, "sd of the generation time is -1"),
        ({"generation_time": 5}, "as its mean and sd"),
        ({"generation_time": (0.2, 0.1)}, "in days, not as a rate"),
        ({"generation_time": pd.Series([0.5, 0.5])}, "index the Series from 1"),
        ({"generation_time": pd.Series({1: 2, 2: 3})}, "add up to 1"),
        ({**FIVE_DAYS, "fixed": {"gamma": 0.5}}, "conflict. Leave out gamma"),
        ({**FIVE_DAYS, "disease": "flu"}, "only one of the two"),
        ({**FIVE_DAYS, "model": "paper", "kind": "active"}, "cannot be applied"),
        ({**FIVE_DAYS, "model": models.SIR.extend(flows={"I ->": "I / 9"})}, "cannot be applied"),
        ({**FIVE_DAYS, "model": models.SIR.extend(parameters={"gamma": 0.5})}, "conflict"),
        ({"disease": "measels"}, "Did you mean 'measles'"),
        ({"completeness": [20, 45]}, "above 0 and at most 1"),
        ({"completeness": [0.9, 0.5, 0.2]}, "latest report first"),
        ({"delay": (8, -2)}, "sd of the delay is -2"),
        ({"delay": 2.5}, "give its mean and sd"),
        ({"holidays": "Narnia"}, "ISO code"),
        ({"holidays": ["25/12/2024"]}, "like 2024-12-25"),
        ({"imported": pd.Series([1, 2], pd.date_range("2001-01-01", periods=2))}, "share no date"),
        ({"population": None}, "number of people"),
    ],
)
def test_bad_values_say_how_to_mend_them(options, message):
    with pytest.raises(InputError, match=message):
        fit_to(read("control_daily"), **options)


def test_the_flags_reach_the_fit(tmp_path, capsys):
    flags = "--column local --imported imported --disease covid-2020 --delay 3,2 --completeness 0.9"
    flags += " --holidays 2024-01-06 --population 5000000 --kind new --samples 200 --out"
    assert main(["fit", str(CASES / "imported.csv"), *flags.split(), str(tmp_path)]) == 0
    fit = sirlib.load(tmp_path / "fit.nc")
    assert fit.fixed["generation_mean"] == DISEASES["covid-2020"].mean
    assert {"_imported", "_share", "_disturbed"} <= fit.covariates.keys()
    assert fit.predicted_days == 3
    printed = capsys.readouterr().out
    assert printed.lower().index("grow") < printed.index("Re on") < printed.index("covid-2020")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("options", [{}, {"disease": "covid"}])
def test_a_forecast_after_a_collapse_and_a_spread_out_delay_stays_finite(options):
    forecast = fit_to(read("incomplete_last_days"), delay=(4, 2), **options).forecast()
    assert all(np.isfinite(paths).all(axis=None) for paths in forecast.paths.values())


def test_a_volatility_that_would_lose_the_data_is_not_taken(monkeypatch):
    monkeypatch.setattr(volatility, "_CALM", 1e-6)  # which would all but freeze β
    monkeypatch.setattr(volatility, "_WEIGHT", 1e6)
    re = np.interp(np.arange(84), [20, 60], [1.5, 0.7])  # too slow a turn for a jump
    truth = renewal.epidemic(re, (5, 2.5), 5000, np.random.default_rng(0), noise=0.05)
    fit = fit_to(truth["cases"], **FIVE_DAYS)
    assert volatility.VOLATILITY not in fit.covariates
    assert_reads(fit, 0.7, widest=0.1)


@pytest.mark.parametrize("prior", ["lognormal(0.1, 0.7)", "lognormal(0.1,0.7)"])
def test_a_declared_prior_stands_even_if_it_is_spelt_like_the_default(prior, control):
    model = models.SIR.extend(parameters={"beta0": prior})
    fit = fit_to(read("control_daily"), 100, model=model, **FIVE_DAYS)
    assert fit.model.parameters["beta0"] == prior != control.model.parameters["beta0"]
