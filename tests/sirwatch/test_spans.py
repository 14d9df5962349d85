"""Which days each report covers, and the forecasts that follow from it."""

import functools
from pathlib import Path

import epidemics
import numpy as np
import pandas as pd
import pytest
from findings import doubts
from hypothesis import given, settings
from hypothesis import strategies as st

import sirlib
import sirwatch
from sirlib import InputError
from sirlib.modelling.weekdays import refined_factors
from sirwatch.preparing.cleaning import clean

CASES = Path(__file__).parents[1] / "cases"
DAYS = 112
RHYTHMS = [range(7), range(6), range(5), [1, 2, 3, 4], [0, 2, 4], [1, 4], [3], [5]]  # weekdays


def dated(values, freq="D", start="2024-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq, unit="s"), float)


def fit_to(cases, kind="new", population=5e6, **options):
    options = {"fixed": {"gamma": 1 / 5}, "samples": 100, **options}
    return sirwatch.fit_cases(
        cases, population=population, kind=kind, progress=False, warn=False, **options
    )


def re_today(fit):
    return fit.states().query("variable == 'Re'").iloc[-1]


@st.composite
def schedules(draw):
    """Which days have a report, from a Monday on, and how the others are marked."""
    changes = sorted(draw(st.lists(st.integers(7, DAYS - 22), max_size=2)))
    due = np.zeros(DAYS, bool)
    for first in [0, *changes]:
        due[first:] = np.isin(np.arange(first, DAYS) % 7, draw(st.sampled_from(RHYTHMS)))
    return due, draw(st.sampled_from(["zeros", "blanks", "absent"]))


def published(daily, due, between):
    totals = daily.cumsum()[due]
    reports = totals.diff().fillna(totals)
    filler = 0 if between == "zeros" else np.nan
    return reports if between == "absent" else reports.reindex(daily.index, fill_value=filler)


@functools.cache
def simulated(seed):
    rng = np.random.default_rng(seed)
    r0 = epidemics.changing([1.3, rng.uniform(0.8, 1.2)], [rng.uniform(20, 60)], width=4)
    table, people = epidemics.epidemic(r0, days=DAYS, peak=3000, gamma=1 / 5, rng=rng, noise=0.05)
    return table["cases"].astype(float), people


@given(schedules(), st.integers(0, 3))
def test_no_case_is_lost_and_the_rhythm_is_found(schedule, seed):
    (due, between), daily = schedule, simulated(seed)[0]
    result = clean(published(daily, due, between), "new", 1e12)
    assert result.reports.to_dict() == published(daily, due, "absent").to_dict()
    monday = (daily.index[-1] - pd.Timestamp("1970-01-01")).days + 1
    last_report = monday - DAYS + np.flatnonzero(due)[-1]
    next_week = result.rhythm.due(last_report, until=monday + 6) - monday
    assert next_week.tolist() == np.flatnonzero(due[-7:]).tolist()


@settings(max_examples=6)
@given(schedules(), st.integers(0, 3))
def test_re_today_agrees_with_the_daily_fit(schedule, seed):
    (due, between), (daily, people) = schedule, simulated(seed)
    thinned = re_today(fit_to(published(daily, due, between), population=people))
    whole = re_today(fit_to(daily[: thinned["date"]], population=people))
    assert abs(thinned["q50"] - whole["q50"]) < 2 * max(thinned["sd"], whole["sd"])


@given(st.integers(0, 10_000), st.floats(0.3, 5), st.floats(10, 50))
def test_true_zeros_in_a_small_outbreak_stay_zeros(seed, peak, width):
    expected = peak * np.exp(-(((np.arange(DAYS) - 40) / width) ** 2))
    rng = np.random.default_rng(seed)
    series = dated(np.r_[1, rng.poisson(expected * rng.gamma(5, 1 / 5, DAYS))])
    assert clean(series, "new", 1e6).reports.tolist() == series.tolist()


@pytest.mark.parametrize(
    ("name", "options", "re", "days", "next_report"),
    [
        ("daily_then_weekly_zeros", {"population": 1e7, "fixed": {}}, 0.69, 7, 1400),
        ("daily_then_weekly_blanks", {}, 1.0, 7, 2100),
        ("daily_then_weekly_absent", {}, 1.0, 7, 2100),
        ("active_weekend_zeros", {"kind": "active"}, None, 1, 4550),
        ("monthly_ym", {}, None, 31, 350),
    ],
)
def test_the_example_files(name, options, re, days, next_report):
    fit = fit_to(sirwatch.read(CASES / f"{name}.csv"), **options)
    first = fit.forecast(paths=400).summary().query("variable == 'cases'").iloc[0]
    assert (first["first_day"], first["days"]) == (fit.grid.index[-1] + pd.Timedelta(days=1), days)
    assert first["q05"] < next_report < first["q95"]
    assert first["q50"] == pytest.approx(next_report, rel=0.5)  # not covered by mere width
    assert re is None or re_today(fit)["q05"] < re < re_today(fit)["q95"]


@pytest.fixture(scope="module")
def awaiting():
    """300 a day, reported on weekdays, up to a Friday whose report has not come."""
    daily = dated(np.random.default_rng(0).poisson(300, 61))
    due = (daily.index.day_of_week < 5) & (daily.index < daily.index[-1])
    return fit_to(published(daily, due, "zeros"))


def test_the_next_report_covers_the_zeros_that_await_it(awaiting, tmp_path):
    awaiting.save(tmp_path / "fit.nc")
    forecast = sirlib.load(tmp_path / "fit.nc").forecast(11, paths=400)
    assert forecast.spans["cases"].tolist() == [4, 1, 1, 1, 1, 3]
    daily_rates = forecast["cases"].median(axis=1) / forecast.spans["cases"]
    np.testing.assert_allclose(daily_rates, 300, rtol=0.1)
    assert awaiting.spans()["days"].tolist()[-4:] == [3, 1, 1, 1]


def test_reports_can_be_asked_for_on_any_dates(awaiting):
    saturdays = awaiting.forecast(9, paths=400, on=["2024-03-02", "2024-03-09"])
    np.testing.assert_allclose(saturdays["cases"].median(axis=1), [600, 2100], rtol=0.1)
    assert len(awaiting.forecast(9, paths=10, on="daily")["cases"]) == 9
    earlier = awaiting.forecast(7, paths=10, origin="2024-02-16")
    assert earlier.spans["cases"].tolist() == [3, 1, 1, 1, 1]
    with pytest.raises(InputError, match="from 2024-03-01 to 2024-03-09"):
        awaiting.forecast(9, on=["2024-03-10"])


def test_weekends_that_are_never_counted_are_not_forecast():
    series = dated([300] * 61)
    fit = fit_to(series.where(series.index.day_of_week < 5, 0))
    assert fit.forecast(7, paths=10).spans["cases"].tolist() == [1] * 5


def test_a_few_late_entries_are_added_to_the_next_report():
    series = dated([0, 0, 0, 0, 0, 0, 7000] * 8)
    series.iloc[28] = 3
    assert clean(series, "new", 1e9).reports.tolist() == [7000] * 4 + [7003] + [7000] * 3


def test_a_small_correction_between_reports_does_not_shorten_the_next():
    series = dated([0, 0, 0, 0, 0, 0, 7000] * 8)
    series.iloc[-5] = -2
    result = clean(series, "new", 1e9)
    assert (result.reports.iloc[-1], result.spans.iloc[-1]) == (6998, 7)


def test_running_totals_may_have_zeros_between_their_reports():
    totals = dated([100] * 70).cumsum()
    totals[(np.arange(70) > 42) & (totals.index.day_of_week != 6)] = 0
    result = clean(totals, "cumulative", 1e9)
    assert (result.reports.tolist()[-3:], doubts(result)) == ([700] * 3, [])


def test_a_skipped_week_is_missing_unless_the_next_report_holds_it():
    for after, expected in [(7000, [np.nan, 7000]), (14000, [7000, 14000])]:
        weeks = [7000] * 5 + [0, after] + [7000] * 4
        series = dated(np.kron(weeks, [0, 0, 0, 0, 0, 0, 1]))
        np.testing.assert_equal(clean(series, "new", 1e9).reports.to_numpy()[-6:-4], expected)


def test_a_report_covers_the_zeros_before_it_that_do_not_recur():
    # Two ordinary days after ten zeros are no sign that the rate was that high all along.
    series = dated([100] * 28 + [0] * 10 + [320, 290])
    assert clean(series, "new", 1e9).spans.tolist()[-3:] == [1, 11, 1]


def test_weekly_reports_are_not_judged_by_the_odd_days_before_the_first():
    series = dated([300] * 28 + [0, 0, 1800] + [0, 0, 0, 0, 0, 0, 2000] * 3)
    assert clean(series, "new", 1e9).spans.tolist()[-5:] == [1, 3, 7, 7, 7]


def test_weekly_reports_in_a_steep_fall_still_cover_their_weeks():
    result = clean(dated([300] * 28 + [0] * 6 + [650] + [0] * 6 + [400]), "new", 1e9)
    assert result.spans.tolist()[-2:] == [7, 7]
    assert doubts(result)[0].options == ("interval",)


def test_growth_over_a_missing_last_week_is_not_taken_for_catching_up():
    series = dated([100, 150, 225, 340, 500, 760, np.nan, 1700], "W-SAT").dropna()
    result = clean(series, "new", 1e9)
    assert result.spans.iloc[-1] == 7
    assert doubts(result)[0].options == ("interval",)
    assert clean(series, "new", 1e9, interval=14).spans.iloc[-1] == 14


def test_interval_settles_reports_that_fit_both_readings():
    series = dated([300] * 28 + ([np.nan] * 6 + [800]) * 3)
    assert doubts(clean(series, "new", 1e9))[0].options == ("interval",)
    for interval, days in [("day", 1), ("week", 7)]:
        result = clean(series, "new", 1e9, interval=interval)
        assert (result.spans.iloc[-1], doubts(result)) == (days, [])


def test_a_long_silence_ends_the_fit_unless_the_zeros_are_real():
    series = dated([300] * 30 + [0] * 20)
    result = clean(series, "new", 1e9)
    assert (len(result.reports), result.rhythm.silent_days) == (30, ())
    assert "`interval='day'`" in doubts(result)[0]
    assert len(clean(series, "new", 1e9, interval="day").reports) == 50


def test_weekly_mondays_ask_which_day_they_are():
    series = dated([100, 120, 150, 170, 200, 230], "7D")
    assert doubts(clean(series, "new", 1e9))[0].options == ("dated",)
    for which, last_day in [("end", "2024-02-05"), ("start", "2024-02-11")]:
        result = clean(series, "new", 1e9, dated=which)
        assert (result.reports.index[-1], doubts(result)) == (pd.Timestamp(last_day), [])


def test_only_totals_dated_on_the_first_stand_for_their_month():
    series = dated([100, 120, 150, 170, 200, 230], "MS")
    assert clean(series, "new", 1e9).spans.tolist() == [31, 29, 31, 30, 31, 30]
    assert clean(series, "active", 1e9).reports.index[-1] == pd.Timestamp("2024-06-01")


@pytest.mark.parametrize(
    ("index", "interval", "days", "note"),
    [
        ([202351, 202352, 202401, 202402, 202403], None, 7, "ISO weeks"),
        ([201451, 201452, 201453, 201501, 201502], None, 7, "MMWR weeks"),
        ([202309, 202310, 202311, 202312, 202401], None, 31, "months"),
        ([20240129, 20240130, 20240131, 20240201, 20240202], None, 1, "YYYYMMDD"),
        ([1, 2, 3, 4, 5], None, 1, "taken for days"),
        ([1, 2, 3, 4, 5], "week", 7, "periods"),
    ],
)
def test_whole_numbers_as_an_index(index, interval, days, note):
    result = clean(pd.Series([100, 120, 150, 170, 200], index), "new", 1e9, interval=interval)
    assert result.spans.iloc[-1] == days
    assert note in result.findings[0]


def test_twice_weekly_reports_show_their_pattern():
    reports = np.tile([np.nan, np.nan, np.nan, 3400, np.nan, np.nan, 3600], 10)  # from Saturday
    factors = refined_factors(np.ones(70), reports, np.tile([0, 0, 0, 4, 0, 0, 3], 10))
    np.testing.assert_allclose(factors[-7:], [0.85] * 4 + [1.2] * 3)


@pytest.mark.parametrize("daily_weeks", [0, 4])
@pytest.mark.parametrize("cut", [0, 3])
def test_a_weekly_value_spread_over_its_days_is_one_report(daily_weeks, cut):
    daily = dated(np.random.default_rng(0).poisson(100 * np.exp(0.04 * np.arange(70))))
    means = daily.groupby(np.arange(70) // 7).transform("mean").round()
    cases = pd.concat([daily[: 7 * daily_weeks], means[7 * daily_weeks : 70 - cut]])
    result = clean(cases, "new", 5e6)
    assert result.reports.sum() == cases.sum()
    assert result.spans.iloc[7 * daily_weeks :].tolist() == [7] * (9 - daily_weeks) + [7 - cut]
    assert "change only once a week" in doubts(result)[-1]
    assert len(clean(cases, "new", 5e6, interval="day").reports) == len(cases)
    if not cut:
        growth = fit_to(cases).states().query("variable == 'growth'").iloc[-1]
        assert abs(growth["q50"] - 0.04) < 2 * growth["sd"] < 0.04


@pytest.mark.parametrize("kind", ["active", "level"])
def test_a_weekly_value_carried_forward_counts_once(kind):
    weekly = dated([100, 130, 170, 170, 220, 290, 370], "7D")
    carried = weekly.reindex(pd.date_range("2024-01-01", periods=46, unit="s")).ffill()
    assert clean(carried, kind, 5e6).reports.to_dict() == weekly.to_dict()


def test_a_slow_smooth_rise_is_not_taken_for_weekly_values():
    assert len(clean(dated(20 + np.arange(70) // 7), "new", 5e6).reports) == 70
