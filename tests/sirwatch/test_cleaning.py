"""What happens to awkward counts before they are fitted."""

import numpy as np
import pandas as pd
import pytest
from findings import doubts
from hypothesis import given
from hypothesis import strategies as st

from sirlib import InputError
from sirlib.modelling.weekdays import weekday_factors
from sirwatch.preparing.cleaning import clean


def dated(values, freq="D"):
    return pd.Series(
        values, pd.date_range("2024-01-01", periods=len(values), freq=freq, unit="s"), float
    )


def steady(days=70, level=200, freq="D"):
    return dated(np.random.default_rng(0).poisson(level, days), freq)


def cleaned(series, kind="new"):
    return clean(series, kind, 1e9)


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        ([0] * 30, "new", "no cases"),
        ([7] * 30, "cumulative", "no cases"),
        ([3, 4, np.nan, 5, 6], "new", "Only 4 usable reports"),
        ([0] * 30 + [1, 2], "new", "Only 2 usable reports"),
        ([1.5, 2.25, 3, 4, 5], "new", "look like rates"),
        ([10, 20, 2000, 30, 40], "active", "above the population of 1,000"),
        ([5, 3, 8, 2, 9, 4, 7, 1], "cumulative", "not a running total"),
        ([1, 2, 3, 4, 5], "daily", "kind of count cannot be 'daily'"),
        ([1, 2, np.inf, 4, 5], "new", "infinite on 2024-01-03"),
    ],
)
def test_unusable_series_are_refused_with_the_cause(values, kind, message):
    with pytest.raises(InputError, match=message):
        clean(dated(values), kind, 1000)


def test_a_series_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match=r"from \S+ to \S+, and the limit is 20,000"):
        cleaned(steady(21_000))


def test_blanks_stay_missing():
    series = steady()
    series.iloc[20:41] = np.nan
    pd.testing.assert_series_equal(
        cleaned(series).reports, series, check_names=False, check_freq=False
    )


def test_absent_weeks_are_missing_unless_the_next_report_holds_them():
    full = steady()
    lost = full.drop(full.index[20:41])
    reports = cleaned(lost).reports
    assert np.isnan(reports[full.index[40]])
    assert reports.sum() == lost.sum()
    lost[full.index[41]] = full.iloc[20:42].sum()
    assert cleaned(lost).reports.tolist() == lost.tolist()


@pytest.mark.parametrize("kind", ["new", "cumulative"])
def test_weekend_zeros_accumulate_into_monday(kind):
    full = steady(75)
    totals = full.cumsum().where(full.index.day_of_week < 5).ffill()
    result = cleaned(totals if kind == "cumulative" else totals.diff().fillna(totals), kind)
    assert set(result.reports.index.day_of_week) == {0, 1, 2, 3, 4}
    assert result.reports["2024-01-08"] == full["2024-01-06":"2024-01-08"].sum()
    assert not doubts(result)


def test_weekend_zeros_without_catch_up_are_missing():
    series = steady(75)
    reports = cleaned(series.where(series.index.day_of_week < 5, 0)).reports
    assert reports[reports.index.day_of_week == 6].isna().tolist() == [True] * 10


def test_true_zeros_among_small_counts_stay():
    series = steady(200, level=1.5)
    series.iloc[0] = 1
    assert cleaned(series).reports.tolist() == series.tolist()


def test_a_correction_is_missing_and_flagged():
    totals = steady().cumsum() + 5000
    totals.iloc[30:] -= 900
    result = cleaned(totals, "cumulative")
    assert result.reports.isna().tolist() == [day == 30 for day in range(1, 70)]
    assert "2024-01-31" in doubts(result)[0]
    assert result.earlier == totals.iloc[0]


def test_leading_zeros_and_stray_cases_are_left_out():
    series = dated([0, 0, 1] + [0] * 40 + [5, 9, 14, 30, 70, 160, 300, 500, 700])
    result = cleaned(series)
    assert result.reports.tolist() == series.iloc[43:].tolist()
    assert any("after 43 reports" in note for note in result.findings)


def test_totals_given_as_new_cases_and_rate_like_names_are_flagged():
    assert "running totals" in doubts(cleaned(steady().cumsum()))[0]
    assert "suggests rates" in doubts(cleaned(steady().rename("cases_per_100k")))[0]
    assert "over several days" in doubts(cleaned(steady().rename("cases_7day")))[0]


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(80, 120)), min_size=8, max_size=40))
def test_differencing_loses_no_case(steps):
    gaps, rates = np.array(steps).T
    totals = pd.Series(np.cumsum(gaps * rates), np.cumsum(gaps))
    result = cleaned(totals, "cumulative")
    assert result.earlier + result.reports.sum() == totals.iloc[-1]


def test_weekday_factors_are_recovered_and_carried_forward():
    pattern, weeks = np.array([0.6, 1.1, 1.2, 1.2, 1.1, 1, 0.8]), 13
    counts = np.random.default_rng(0).poisson(1000 * np.tile(pattern, weeks)).astype(float)
    reports = np.r_[counts, np.full(10, np.nan)]
    factors = weekday_factors(reports, np.ones(len(reports), bool), summed=True)
    error = np.sqrt(pattern.max() / 1000 / 6)  # the newest factors rest on six weeks
    np.testing.assert_allclose(factors, np.resize(pattern, len(reports)), atol=4 * error)


def test_noise_alone_gives_factors_much_flatter_than_raw_means():
    reports = np.random.default_rng(0).poisson(20, 7 * 100).astype(float)
    factors = weekday_factors(reports, np.ones(len(reports), bool), summed=True)
    assert factors.std() < 0.5 * np.sqrt(1 / 20 / 13)


def test_days_reported_together_share_the_rest_of_the_week():
    reports = np.tile([np.nan, np.nan, 2200, 1200, 1200, 1200, 1200], 10)  # from Saturday
    factors = weekday_factors(reports, np.isfinite(reports), summed=True)
    np.testing.assert_allclose(factors[-7:], [2.2 / 3] * 3 + [1.2] * 4)


def test_a_level_of_zero_is_undetected_among_low_levels_and_missing_among_high_ones():
    levels = dated([8.5, 0, 7.25, 4, 2, 1, 0.5, 0, 0])
    reports = clean(levels, "level", None).reports
    np.testing.assert_equal(reports.to_numpy(), [8.5, np.nan, 7.25, 4, 2, 1, 0.5, 0.25, 0.25])
