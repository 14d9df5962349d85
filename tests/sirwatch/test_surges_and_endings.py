"""The last week is right: surges, backlogs, a small region's fall and the end of an outbreak."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from findings import warning
from trials import accuracy, renewal
from trials.accuracy import band

import sirwatch
from sirwatch.forecasting.ending import chance_ended, chance_of_silence
from sirwatch.forecasting.pooling import find_outlooks
from sirwatch.mishaps.readings import explained
from sirwatch.preparing.cleaning import clean
from sirwatch.record import Kind, Record

CASES = Path(__file__).parents[1] / "cases"
FLU, FIVE_DAYS = {"generation_time": (3.2, 1.6)}, {"generation_time": (5, 2.5)}


def read(name):
    return sirwatch.read(CASES / f"{name}.csv")


def fit_to(cases, **options):
    return accuracy.fit_to(cases, 200, **{"population": 5e6, **options})


def test_one_report_of_a_surge_gives_both_readings_also_when_saved(tmp_path):
    weeks = read("weekly_surge")
    fit = fit_to(weeks[:"2024-03-23"], **FLU)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, sirwatch.load(tmp_path / "fit.nc")):
        facts = warning(each, "possible_surge").facts
        assert facts["backlog"][0] < 1 < facts["backlog"][2] < facts["surge"][0]
        # The truth, a jump on the week's first day, is the mildest that could give this report.
        assert facts["surge"][0] == pytest.approx(2.3, rel=0.2)
        low, middle, high = band(each).iloc[-1]
        assert low < 1 < 2.3 < high
        assert middle < 1.2
        low, high = each.forecast(7)["cases"].iloc[0].quantile([0.05, 0.95])
        assert low < 200 < weeks["2024-03-30"] < high

    confirmed = fit.update(weeks[:"2024-03-30"], progress=False, warn=False)
    assert band(confirmed)["q50"].iloc[-1] == pytest.approx(2.3, rel=0.2)
    assert not warning(confirmed, "possible_surge")


def test_a_last_report_can_be_declared_real():
    fit = fit_to(read("weekly_surge")[:"2024-03-23"], keep_outliers=True, **FLU)
    assert band(fit)["q50"].iloc[-1] > 2
    assert not warning(fit, "possible_surge")


def test_a_spike_in_a_level_does_not_move_re():
    fit = fit_to(read("level_spike"), kind="level", **FIVE_DAYS)
    assert band(fit)["q50"].iloc[-1] == pytest.approx(0.9, abs=0.1)
    assert warning(fit, "possible_surge").facts["surge"][1] > 2


@pytest.mark.parametrize("re", [1.6, 2.5])
def test_five_days_of_a_surge_give_its_re_and_the_first_gives_both_readings(re):
    course = np.where(np.arange(70) < 65, 1, re)
    cases = renewal.followed_cases(course, (5, 2.5), 1000, False, np.random.default_rng(0))["cases"]
    assert band(fit_to(cases, **FIVE_DAYS))["q50"].iloc[-1] == pytest.approx(re, rel=0.1)
    facts = warning(fit_to(cases[:66], **FIVE_DAYS), "possible_surge").facts
    assert [facts["backlog"][1], facts["surge"][1]] == pytest.approx([1, re], rel=0.15)


@pytest.mark.parametrize("before, after", [(2.3, 0.55), (0.55, 2.3)])
def test_a_jump_is_no_step_in_reporting_though_growth_goes_on_for_a_generation(before, after):
    course, slow = np.where(np.arange(80) < 50, before, after), {"generation_time": (12, 5)}
    cases = renewal.followed_cases(course, (12, 5), 500, False, np.random.default_rng(0))["cases"]
    low, _, high = band(fit_to(cases[:54], **slow), (0.025, 0.5, 0.975)).iloc[-1]
    assert low < 0.7  # the reports cannot tell yet, so both readings stand
    assert high > 2
    later = fit_to(cases, **slow)
    assert band(later)["q50"].iloc[55] == pytest.approx(after, rel=0.15)
    assert not warning(later, "reporting_step")


def test_even_very_noisy_reports_that_fade_out_are_more_likely_late_than_not():
    chances = []
    for seed in range(20):
        cases = renewal.epidemic(
            np.ones(60), (5, 2.5), 2000, np.random.default_rng(seed), noise=0.25
        )
        fading = cases["cases"] * np.r_[np.ones(55), accuracy.COMPLETENESS[::-1]]
        record = explained(clean(fading.round(), "new", 1e9))
        chances.append(record.explained["low"].iloc[-1])
    assert np.mean(chances) > 0.5


def test_a_turn_under_a_long_delay_does_not_bias_re_afterwards():
    re = np.where(np.arange(110) < 45, 0.7, 1.5)
    truth = renewal.followed_cases(re, (5, 2.5), 3000, False, np.random.default_rng(0), (10, 5))
    fit = fit_to(truth["cases"], delay=(10, 5), population=1e11, **FIVE_DAYS)
    errors = (band(fit)["q50"] - truth["Re"]).dropna()
    assert errors[15:35].abs().max() < 0.05 > errors[55:95].abs().max()


@pytest.mark.parametrize("unit", ["2241", "2263"])  # Kingston and Timiskaming
def test_a_small_regions_fall_shows_in_re(published, unit):
    path, people = published("cases_by_status_and_phu.csv"), {"2241": 204_000, "2263": 33_000}
    active = sirwatch.read(path, "ACTIVE_CASES", where={"PHU_NUM": unit}, end="2021-07-31")
    fit = fit_to(active, kind="active", population=people[unit], disease="covid-2020")
    peak = active["2021-04-01":].idxmax()
    assert band(fit)["q50"][peak:][:22].min() < 0.8


def test_an_outbreak_that_has_ended_says_so_also_when_saved(tmp_path):
    cases = read("ended")
    fit = fit_to(cases, disease="measles")
    fit.save(tmp_path / "fit.nc")
    for each in (fit, sirwatch.load(tmp_path / "fit.nc")):
        assert warning(each, "ended").facts == {"chance": pytest.approx(1, abs=0.05), "days": 46}
        no_case = (each.forecast(28)["cases"].sum() == 0).mean()
        assert no_case == pytest.approx(np.exp(-0.01 * 28), abs=0.07)
    # Half a generation of silence is what measles does between its generations.
    assert not warning(fit_to(cases[:"2024-02-26"], disease="measles"), "ended")


@pytest.mark.parametrize("lag", [0, 3])
def test_the_chance_of_an_end_is_that_of_simulated_outbreaks(lag):
    rng, runs, quiet = np.random.default_rng(0), 60_000, 6
    generation, re, reported = np.array([0, 0.1, 0.3, 0.3, 0.2, 0.1]), np.array([0.5, 1.5]), 0.5
    infections, own_re = np.zeros((runs, quiet + lag + 7)), rng.choice(re, runs)
    infections[:, 0] = 1 / reported
    for day in range(1, infections.shape[1]):
        earlier = infections[:, max(day - 5, 0) : day][:, ::-1]
        infections[:, day] = rng.poisson(own_re * (earlier @ generation[1 : day + 1]))
    silent = ~rng.binomial(infections[:, 1 : quiet + 1].astype(int), reported).any(axis=1)
    over = ~infections[silent, quiet + lag + 1 :].any(axis=1)
    chance = chance_ended(np.r_[1, np.zeros(quiet)], generation, re, np.full(2, reported), lag)
    assert chance == pytest.approx(over.mean(), abs=4 * over.std() / np.sqrt(len(over)))


def test_cases_on_incomplete_days_are_no_silence():
    fit = fit_to(read("came_back"), population=5e4, disease="covid", completeness=[0.6, 0.8, 0.9])
    assert fit.chance_ended == 0
    assert fit.forecast(7)["cases"].sum().median() > 12
    # Nor if the disease could end.
    assert not fit_to(read("came_back"), completeness=[0.6, 0.8, 0.9], **FIVE_DAYS).chance_ended


@pytest.mark.parametrize("disease", [{"disease": "covid"}, FLU])
def test_an_end_needs_every_stream_to_be_silent_for_longer_than_chance_explains(disease):
    deaths, admissions = (
        sirwatch.read(CASES / "rare_deaths.csv", name) for name in ("deaths", "admissions")
    )
    both = fit_to(deaths, role="deaths", streams={"admissions": admissions}, **disease)
    assert both.chance_ended == 0
    low, high = both.forecast(7)["admissions"].mean().quantile([0.05, 0.95])
    assert 3 < low < 12 < high
    assert fit_to(deaths, role="deaths", **disease).chance_ended == 0


def test_no_end_is_declared_for_a_disease_that_returns_or_while_other_regions_have_cases():
    cases, measles = read("ended"), {"generation_time": (11.7, 3.1)}
    assert fit_to(cases, **measles).chance_ended > 0.9
    assert fit_to(cases, disease="flu").chance_ended == 0
    for neighbour, ends in [(cases, True), (cases + 5, False)]:
        outlook = find_outlooks({"a": cases, "b": neighbour}, {"kind": "new"}, pool=True)["a"]
        assert bool(fit_to(cases, outlook=outlook, **measles).chance_ended) == ends


def test_the_chance_of_a_silence_is_that_of_a_poisson_process_with_an_unknown_rate():
    reports = pd.Series(np.r_[np.tile([0, 0, 0, 2], 10), np.zeros(9)])
    rates = np.random.default_rng(0).gamma(7, 1 / 28, 100_000)  # given 7 events in 28 days
    silent = np.exp(-9 * rates)
    found = chance_of_silence(Record(Kind.NEW, reports), 9)
    assert found == pytest.approx(silent.mean(), abs=4 * silent.std() / np.sqrt(len(rates)))


@pytest.fixture(scope="module")
def wave():
    """Nine weeks of an outbreak, and then six with no case."""
    means = np.r_[25 * np.exp(-(((np.arange(63) - 28) / 13) ** 2)), np.zeros(42)]
    return pd.Series(
        np.random.default_rng(0).poisson(means), pd.date_range("2023-05-01", periods=105)
    )


def test_cases_after_a_silence_are_a_new_start_and_not_better_reporting(wave):
    restarted = wave.copy()
    restarted.iloc[-3:] = [10, 12, 15]
    fit = fit_to(restarted, **FIVE_DAYS)
    assert band(fit)["q05"].iloc[-1] > 1
    assert not warning(fit, "reporting_step")


def test_the_silence_of_active_cases_begins_when_none_is_left(wave):
    active = wave.rolling(10, min_periods=1).sum()
    days = (active.index[-1] - active[active > 0].index[-1]).days
    assert warning(fit_to(active, kind="active", **FIVE_DAYS), "ended").facts["days"] == days


def test_steady_reports_that_stop_dead_are_an_outage_and_no_end(wave):
    cases = pd.Series(np.r_[np.random.default_rng(3).poisson(8, 84), np.zeros(21)], wave.index)
    fit = fit_to(cases, **FIVE_DAYS)
    assert fit.chance_ended == 0
    assert warning(fit, "reporting_step").facts["dates"] == [str(wave.index[84].date())]
