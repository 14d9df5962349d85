import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.special import logit

from sirlib import InputError
from sirwatch.late import completeness
from sirwatch.late.completeness import estimate_completeness
from sirwatch.late.vintages import as_vintages, known_on

SHARES = [0.2, 0.45, 0.7, 0.85, 0.95]


def published(shares=SHARES, *, level=2000, days=120, every=1, step=1, wobble=0.0, seed=0):
    """Whole vintages, `every` reports apart, in which each case arrives after a random delay."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-06", periods=days, freq=f"{step}D")
    arrived = np.tile(np.r_[shares, np.ones(days - len(shares))], (days, 1))
    arrived[:, 0] *= np.exp(wobble * rng.standard_normal(days))
    counts = rng.poisson(level * np.diff(arrived, prepend=0).clip(0)).cumsum(axis=1)
    rows = {
        (dates[day], dates[today]): counts[day, today - day]
        for today in range(days - 1, 20, -every)
        for day in range(today + 1)
    }
    return as_vintages(pd.Series(rows))


def changes_only(vintages):
    return vintages[vintages.groupby("date").diff() != 0]


@pytest.mark.parametrize(("every", "step"), [(1, 1), (7, 1), (1, 7)])
def test_the_shares_are_recovered(every, step):
    found = estimate_completeness(published(every=every, step=step), "new")
    assert len(found) == len(SHARES)
    standard_errors = np.sqrt(np.multiply(SHARES, np.subtract(1, SHARES)) / (2000 * 14))
    assert (np.abs(found["share"] - SHARES) < 4 * standard_errors).all()


@pytest.mark.parametrize("level", [8, 2000])
def test_the_sd_covers_the_error_of_the_share_also_with_few_vintages(level):
    found = [
        estimate_completeness(published(level=level, days=40, every=7, seed=seed), "new").iloc[0]
        for seed in range(30)
    ]
    scores = np.array([np.log(row["share"] / SHARES[0]) / row["sd"] for row in found])
    assert np.mean(np.abs(scores) < 2) > 0.85
    assert np.mean([row["share"] for row in found]) == pytest.approx(0.2, abs=4 * 0.1 / 30**0.5)


def test_the_sd_follows_shares_that_vary_from_report_to_report():
    found = estimate_completeness(published([0.4], wobble=0.2, step=7, days=50), "new")
    assert found["scatter"][0] == pytest.approx(0.2, abs=3 * 0.2 / np.sqrt(2 * 16))


def test_complete_reports_one_vintage_or_a_restatement_give_an_empty_table():
    complete = published([1.0], step=7, days=50)
    assert estimate_completeness(complete, "new").empty
    assert estimate_completeness(published(every=200), "new").empty
    vintage = complete.index.get_level_values("as_of")
    restated = complete * np.where(vintage >= vintage.unique().sort_values()[-4], 1.3, 1)
    assert estimate_completeness(restated, "new").empty


def test_downward_revisions_give_a_share_above_one():
    vintages = published([1.0], step=7, days=50)
    fresh = vintages.index.get_level_values("date") == vintages.index.get_level_values("as_of")
    found = estimate_completeness(vintages * np.where(fresh, 1.1, 1), "new")
    assert found["share"].round(3).tolist() == [1.1]


def test_one_freak_vintage_hardly_moves_the_share():
    vintages = published([0.8], step=7, days=50)
    day = vintages.index.get_level_values("as_of").max() - pd.Timedelta(days=35)
    vintages[day, day] *= 20
    assert estimate_completeness(vintages, "new")["share"][0] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("factor", [15, 1 / 15])
@pytest.mark.parametrize("weeks", [25, 50])
def test_a_mistake_that_stood_for_some_weeks_is_not_taken_for_late_reports(factor, weeks):
    vintages = published([1.0], level=60, step=7, days=weeks)
    dates, as_of = (vintages.index.get_level_values(name) for name in ("date", "as_of"))
    wrong = (dates > dates.max() - pd.Timedelta(weeks=6)) & (as_of < as_of.max())
    found = estimate_completeness(vintages * np.where(wrong, factor, 1), "new")
    assert (np.abs(np.log(found["share"])) <= 2 * np.hypot(found["sd"], found["scatter"])).all()
    assert found["share"].between(0.5, 2).all()


def test_one_great_revision_is_not_believed_if_the_latest_report_looks_complete():
    vintages = published([1.0], level=60, step=7, days=23)
    day = vintages.index.get_level_values("as_of").min()
    vintages[day, day] = 4
    assert estimate_completeness(vintages, "new").empty


def test_two_vintages_tell_late_reports_from_a_restatement():
    late = published([0.5], step=7, days=23)
    assert estimate_completeness(late, "new")["share"][0] == pytest.approx(0.5, abs=0.06)
    short = published([1.0], step=7, days=23).sort_index().loc["2024-04-27":]
    as_of = short.index.get_level_values("as_of")
    assert estimate_completeness(short * np.where(as_of == as_of.max(), 1.3, 1), "new").empty


def test_weekend_cases_that_are_moved_back_from_monday_are_not_late():
    vintages = published([1.0], every=7)
    dates, as_of = (vintages.index.get_level_values(name) for name in ("date", "as_of"))
    factors = np.array([3, 1, 1, 1, 1, 0, 0])[dates.day_of_week]
    not_yet_moved = as_of - dates < pd.Timedelta(days=14)
    found = estimate_completeness(vintages * np.where(not_yet_moved, factors, 1), "new")
    assert_allclose(found["share"], 1, atol=0.02)


def test_a_day_that_once_went_unreported_is_not_taken_for_a_late_one():
    vintages = published([1.0], days=30, every=7)
    day, vintage = vintages.xs(vintages.index[0][1], level="as_of", drop_level=False).index[-4]
    vintages[day, vintage] = 0
    assert_allclose(estimate_completeness(vintages, "new")["share"], 1, atol=0.01)


def test_cumulative_counts_and_levels_give_the_same_shares():
    vintages = published(days=60, every=7)
    expected = estimate_completeness(vintages, "new")["share"]
    totals = vintages.groupby("as_of").cumsum()
    assert_allclose(estimate_completeness(totals, "cumulative")["share"], expected, atol=1e-3)
    assert_allclose(estimate_completeness(vintages / 1e7, "level")["share"], expected, atol=1e-3)


@settings(max_examples=10)
@given(seed=st.integers(0, 99), every=st.integers(1, 9), level=st.sampled_from([0.2, 3, 500]))
def test_changed_rows_say_as_much_as_whole_vintages(seed, every, level):
    whole = published(level=level, days=40, every=every, seed=seed)
    found = estimate_completeness(whole, "new")
    assert (found["share"] > 0).all()
    assert np.isfinite(found.to_numpy()).all()
    assert_frame_equal(estimate_completeness(changes_only(whole), "new"), found)
    for vintage, rows in whole.groupby("as_of"):
        assert_series_equal(known_on(changes_only(whole), vintage), rows.droplevel("as_of"))


def test_every_form_gives_the_same_vintages():
    vintages = published(days=30, every=4).rename("cases")
    table = vintages.reset_index().sample(frac=1, random_state=0)
    text = table.astype({"date": str, "as_of": str}).rename(columns={"as_of": "issue"})
    for arguments in [
        (vintages.swaplevel(),),
        (table.set_index("date")["cases"], table["as_of"].to_numpy()),
        (table.set_index("date"), "as_of"),
        (text, "issue"),
    ]:
        assert_series_equal(as_vintages(*arguments), vintages)


def test_a_withdrawn_value_stays_missing():
    table = pd.DataFrame({"date": "2024-01-01", "as_of": ["2024-01-02", "2024-01-09"]})
    vintages = as_vintages(table.assign(cases=[5, np.nan]), "as_of")
    assert known_on(vintages, "2024-01-08").tolist() == [5]
    assert known_on(vintages).isna().all()
    with pytest.raises(InputError, match="first vintage is of 2024-01-02"):
        known_on(vintages, "2024-01-01")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: (table, "issue"), "must name the column"),
        (lambda table: (table.assign(deaths=1), "as_of"), "exactly one column of counts"),
        (lambda table: (table.assign(as_of=3), "as_of"), "as_of as a date"),
        (lambda table: (table.assign(as_of="2025-01-01"), "as_of"), "several values"),
        (lambda table: (table.set_index("date")["cases"], ["2025-01-01"]), "told apart"),
        (lambda table: (table.set_index("as_of")["cases"], table["date"]), "wrong way round"),
    ],
)
def test_unusable_vintages_are_explained(change, message):
    with pytest.raises(InputError, match=message):
        as_vintages(*change(published(days=30, every=4).rename("cases").reset_index()))


def weekly_vintages(finals, shares):
    """Each week is first published at its share, and is complete a week later."""
    dates = pd.date_range("2024-01-06", periods=len(finals), freq="7D")
    rows = {
        (dates[week], dates[today]): finals[week] * (shares[week] if week == today else 1)
        for today in range(len(dates))
        for week in range(today + 1)
    }
    return as_vintages(pd.Series(rows))


@pytest.mark.parametrize("recent_size", [40, 1e6])
def test_a_revision_counts_half_after_eight_weeks_or_with_a_hundred_cases(recent_size, monkeypatch):
    monkeypatch.setattr(completeness, "_at_todays_speed", lambda gains, *_: (gains, 0 * gains))
    is_recent = np.arange(41) >= 32
    finals, shares = np.where(is_recent, recent_size, 1e6), np.where(is_recent, 0.6, 0.5)
    weights = (finals / (finals + 100) * 0.5 ** (-np.arange(41) / 8))[:-1]
    found = estimate_completeness(weekly_vintages(finals, shares), "new")["share"][0]
    assert found == pytest.approx(np.average(shares[:-1], weights=weights), abs=0.002)


def test_a_change_in_the_speed_of_daily_reporting_counts_half_after_four_days():
    def shift(days_ago):
        age, gains = np.arange(30.0)[:, None], np.full((30, 1), 0.5)
        missed, worth = 1.0 * (age == days_ago), np.full((30, 1), 100.0)
        return logit(completeness._at_todays_speed(gains, missed, worth, age, np.zeros(1), 1)[0][0])

    assert shift(0) == pytest.approx(2 * shift(4))
