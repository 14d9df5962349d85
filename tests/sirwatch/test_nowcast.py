"""Nowcasts: the estimator against known answers, and what a fit makes of late reports."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from findings import doubts
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

import sirwatch
from sirlib import InputError
from sirlib.toolkit import day_numbers
from sirwatch import weekly
from sirwatch.fitting.records import prepare
from sirwatch.fitting.settings import Settings
from sirwatch.late.completeness import estimate_completeness
from sirwatch.late.nowcast import draw_final
from sirwatch.late.vintages import as_vintages, known_on

CASES = Path(__file__).parents[1] / "cases"
OPTIONS = {"kind": "new", "population": 5e6, "generation_time": (5, 2.5), "samples": 200}
QUIET = {"progress": False, "warn": False}


def late(level=300, days=70, mean=4.0, closed=(), step=1, seed=0, longest=30):
    """The increments known on the last date, the final counts, and the true shares.

    Delays are geometric, with a `mean` for each date. What falls on a `closed` day comes on the
    next open one.
    """
    rng, dates = (
        np.random.default_rng(seed),
        pd.date_range("2024-01-06", periods=days, freq=f"{step}D"),
    )
    onset, delay = np.mgrid[:days, :longest]
    chances = stats.geom.pmf(delay + 1, 1 / (1 + np.c_[np.broadcast_to(mean, days)]))
    reported = dates[0] + pd.to_timedelta(step * (onset + delay).ravel(), "D")
    for _ in range(4):
        reported += (
            pd.to_timedelta(closed(reported).astype(int), "D") if closed else pd.Timedelta(0)
        )
    rows = pd.DataFrame({"date": dates[onset.ravel()], "reported": reported})
    rows["n"] = rng.poisson(level * chances).ravel()
    is_in = (rows["reported"] <= dates[-1]).to_numpy()
    shares = (chances * is_in.reshape(days, -1)).sum(axis=1) / chances.sum(axis=1)
    today = pd.DataFrame({"date": dates[-1:], "reported": dates[-1:], "n": 0})
    return (
        pd.concat([rows[is_in], today], ignore_index=True),
        rows.groupby("date")["n"].sum(),
        shares[::-1],
    )


def shares_of(rows, **options):
    return estimate_completeness(as_vintages(rows, report_date="reported"), "new", **options)


def table_of(rows):
    counts = rows.groupby("date")["n"].sum()
    found = shares_of(rows)
    found = found.set_axis(counts.index[::-1][: len(found)]).reindex(counts.index)
    found = found.assign(share=np.log(found["share"])).fillna(0).assign(value=counts, days=1)
    return found.rename(columns={"sd": "share_sd", "scatter": "share_scatter"})


def assert_within_errors(found, truth, lags):
    """Within three of its own standard errors, which must not be idly wide."""
    found = found[:lags]
    assert (np.abs(np.log(found["share"] / truth[:lags])) < 3 * found["sd"]).all()
    assert found["sd"].max() < 0.15


@pytest.mark.parametrize("days", [70, 73, 74])
def test_shares_follow_the_weekday_of_report(days):
    rows, _, truth = late(days=days, closed=lambda dates: dates.day_of_week > 4)
    assert_within_errors(shares_of(rows), truth, 10)


def test_a_holiday_is_reported_like_a_sunday():
    holiday = pd.to_datetime(["2024-03-14"])
    rows, _, truth = late(
        days=69, closed=lambda dates: (dates.day_of_week > 5) | dates.isin(holiday)
    )
    assert_allclose(
        shares_of(rows, holidays=day_numbers(holiday))["share"][:6], truth[:6], atol=0.04
    )
    assert shares_of(rows)["share"][0] > 0.1


def test_shares_follow_a_slow_change():
    rows, _, truth = late(days=120, mean=np.linspace(6, 2, 120))
    halfway = late(days=120, mean=4.0)[2]
    assert (np.abs(shares_of(rows)["share"][:5] - truth[:5]) < (truth - halfway)[:5] / 2).all()


def test_weekly_delays_may_last_for_months():
    rows, _, truth = late(level=3000, days=60, step=7)
    assert_within_errors(shares_of(rows), truth, 12)


def test_paths_are_those_of_the_closed_form_if_rate_and_share_are_known():
    """What is to come of a Poisson count is Poisson too, whatever is in so far."""
    table = pd.DataFrame(
        {"value": 400.0, "days": 1, "share": 0.0, "share_sd": 0.0, "share_scatter": 0.0}, range(70)
    )
    table.iloc[-1] = [0, 1, np.log(0.001), 0, 0]
    paths = draw_final(table, True, 4000, np.random.default_rng(0))
    assert (paths[:-1] == 400).all()
    assert paths[-1].mean() == pytest.approx(400, rel=0.01)
    assert 20 < paths[-1].std() < 2 * 20


@pytest.mark.parametrize(("level", "step"), [(2, 1), (300, 1), (40, 7)])
def test_intervals_of_sums_cover_the_final_counts(level, step):
    ranks, rng = [], np.random.default_rng(0)
    for seed in range(20):
        rows, final, _ = late(level, days=40, mean=2.0, step=step, seed=seed, longest=12)
        sums = draw_final(table_of(rows), True, 300, rng)[-7:].sum(axis=0)
        ranks.append(np.mean(sums + rng.uniform(-0.5, 0.5, 300) < final[-7:].sum()))
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


def test_days_with_next_to_nothing_in_are_not_taken_for_days_without_a_report():
    rows, _, _ = late(closed=lambda dates: dates.day_of_week > 4, days=72)
    reports = prepare(rows, Settings(**OPTIONS, report_date="reported"))
    assert reports.reports.tolist() == rows.resample("D", on="date")["n"].sum().tolist()
    assert reports.reports.iloc[-2:].tolist() == [0, 0]
    assert doubts(reports) == []


def test_a_weekend_with_nothing_in_yet_is_not_a_fall():
    rows, final, _ = late(3000, days=72, closed=lambda dates: dates.day_of_week > 4)
    fit = sirwatch.fit_cases(rows, report_date="reported", **OPTIONS, **QUIET)
    assert fit.states().query("variable == 'Re'")["q50"].iloc[-1] == pytest.approx(1, abs=0.05)
    weekend = fit.nowcast()["cases"][-2:].sum()
    assert weekend.median() == pytest.approx(final[-2:].sum(), rel=0.1)


def test_a_history_shorter_than_the_delays_is_flagged():
    def warnings(days):
        settings = Settings(**OPTIONS, report_date="reported")
        return [each.code for each in doubts(prepare(late(days=days)[0], settings))]

    assert (warnings(10), warnings(40)) == (["short_history"], [])


@pytest.mark.parametrize("kind", ["new", "cumulative"])
def test_a_given_share_is_that_of_the_whole_last_report(kind):
    series = sirwatch.read(CASES / "short_last_week.csv")
    series = series.cumsum() if kind == "cumulative" else series
    reports = prepare(series, Settings(**OPTIONS | {"kind": kind}, completeness=[0.6, 0.9]))
    assert reports.reports.iloc[-2:].tolist() == [3938, 2947]
    assert_allclose(reports.rates[-14:], np.repeat([3938 / 0.9, 2947 / 0.6], 7) / 7)


def test_a_short_last_week_gives_the_re_of_a_whole_one():
    series = sirwatch.read(CASES / "short_last_week.csv")
    fit = sirwatch.fit_cases(series, **OPTIONS, **QUIET, completeness=[0.6])
    assert fit.states().query("variable == 'Re'")["q50"].iloc[-1] == pytest.approx(1.2, abs=0.08)
    assert fit.nowcast()["cases"].iloc[-1].mean() == pytest.approx(2947 / 0.6, rel=0.02)


@pytest.fixture(scope="module")
def fit():
    table = pd.read_csv(CASES / "triangle.csv")
    return sirwatch.fit_cases(table, report_date="report_date", **OPTIONS, **QUIET)


def test_a_triangle_gives_a_nowcast_and_a_forecast_at_the_true_level(fit):
    nowcast, so_far = fit.nowcast(), fit.reports["cases"]
    assert so_far.sum() == 12_848
    assert nowcast["cases"].shape == (70, 1000)
    assert nowcast["cases"][:50].eq(so_far[:50], axis=0).all(axis=None)
    # A plain chain ladder: the shares of all the complete dates, which are the same on every day.
    ladder = (so_far[-7:] / [0.97, 0.931, 0.851, 0.749, 0.604, 0.406, 0.156]).sum()
    last_week = nowcast["cases"][-7:].sum()
    assert last_week.mean() == pytest.approx(ladder, abs=last_week.std())
    assert ladder / 7 < fit.forecast(1)["cases"].iloc[0].median() < 1.3 * ladder / 7
    assert nowcast.summary()["date"].tolist() == so_far.index.tolist()
    assert [each.code for each in fit.warnings] == ["few_samples"]


def test_the_nowcast_is_saved_and_is_what_a_hub_is_given(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(
        sirwatch.load(tmp_path / "fit.nc").nowcast()["cases"], fit.nowcast()["cases"]
    )
    ends = fit.reports["cases"].index[-1:]
    last_week = weekly.by_period(weekly.draw_reports(fit, ends[0])["cases"], ends, True).iloc[0]
    assert_allclose(last_week, fit.nowcast(weekly.DRAWS)["cases"][-7:].sum())


def test_an_update_remembers_the_column_of_report_dates(fit):
    table = pd.read_csv(CASES / "triangle.csv").query("report_date < '2024-03-16'")
    assert fit.update(table, **QUIET).reports["cases"].sum() == table["count"].sum()


def test_a_backtest_sees_what_had_been_reported_by_each_origin():
    rows = late()[0]
    vintages = weekly.as_dated(rows, "new", {"report_date": "reported"})
    stood = weekly.Cutoff(pd.Timestamp("2024-03-01")).of(vintages)
    seen = prepare(stood, Settings(**OPTIONS, report_date="reported")).reports
    assert (
        seen.tolist() == rows.query("reported <= '2024-03-01'").groupby("date")["n"].sum().tolist()
    )


def test_every_form_of_increments_gives_the_same_vintages():
    rows = late(level=5, days=20)[0].query("n > 0")
    expected = known_on(sirwatch.read(CASES / "triangle.csv", report_date="report_date"))
    found = as_vintages(pd.read_csv(CASES / "triangle.csv"), report_date="report_date")
    assert_series_equal(known_on(found), expected)
    vintages = as_vintages(rows, report_date="reported").to_dict()
    for cases, column in [
        (rows.loc[rows.index.repeat(rows["n"]), ["date", "reported"]], "reported"),
        (rows.set_index(["reported", "date"])["n"], "reported"),
        (rows.set_index("date")["n"], rows["reported"].to_numpy()),
    ]:
        assert as_vintages(cases, report_date=column).to_dict() == vintages
    with pytest.raises(InputError, match="`report_date=` in place of `as_of=`"):
        as_vintages(late()[0][:-1], "reported")


def imports_of(local, imported, kind="new"):
    reports = prepare(local, Settings(**OPTIONS | {"kind": kind}, imported=imported))
    return reports.imported, [each.code for each in doubts(reports)]


def test_blank_imports_are_not_zeros():
    local, imported = (
        sirwatch.read(CASES / "imports_blank.csv", name) for name in ("local", "imported")
    )
    for kind, form in [
        ("new", lambda x: x),
        ("new", pd.Series.dropna),
        ("cumulative", pd.Series.cumsum),
    ]:
        daily, warnings = imports_of(form(local), form(imported), kind)
        assert_allclose(daily[-15:], imported.dropna()[-7:].mean())
        assert warnings == ["imports_unknown"]
    fit = sirwatch.fit_cases(local, imported=imported, **OPTIONS, **QUIET)
    assert fit.states().query("variable == 'Re'")["q50"].iloc[-1] == pytest.approx(0.6, abs=0.08)


def test_imports_keep_their_weekly_totals_whatever_the_two_rhythms():
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=70)
    local, imported = (pd.Series(rng.poisson(np.linspace(20, 90, 70)), dates) for _ in range(2))
    weeks = [lambda x: x, lambda x: x.resample("W").sum(), lambda x: weeks[1](x).reindex(dates)]
    for of_local in weeks:
        for of_imports in weeks:
            daily, warnings = imports_of(of_local(local), of_imports(imported))
            assert_allclose(weeks[1](daily[dates]), weeks[1](imported))
            assert warnings == []


def test_occasional_imports_may_be_listed_on_their_days_alone():
    local = pd.Series(10 + np.arange(40) % 3, pd.date_range("2024-01-01", periods=40))
    imported = pd.Series([1, 2, 1, 3, 1], local.index[[3, 4, 11, 17, 25]])
    for form in (imported, imported.reindex(local.index)):
        daily, warnings = imports_of(local, form)
        assert (daily.sum(), warnings) == (8, [])


@settings(max_examples=12)
@given(
    level=st.sampled_from([0.3, 3, 1e5]),
    days=st.integers(8, 40),
    step=st.sampled_from([1, 7]),
    every=st.sampled_from([1, 3, 7, 30]),
    kind=st.sampled_from(["new", "cumulative", "active", "level"]),
    seed=st.integers(0, 99),
)
def test_any_vintages_give_finite_paths_and_keep_the_counts_so_far(
    level, days, step, every, kind, seed
):
    rows = late(level, days, mean=1.5, step=step, seed=seed, longest=8)[0]
    rows.loc[0, "n"] += 1  # a triangle with no case is refused
    table = as_vintages(rows, report_date="reported").unstack().ffill(axis=1).iloc[:, ::-every]
    vintages = (table.cumsum() if kind == "cumulative" else table).stack().dropna()
    try:
        reports = prepare(vintages, Settings(kind=kind, population=1e9, keep_outliers=True))
    except InputError as error:
        assert "usable reports" in str(error) or "no cases" in str(error)
        return
    values = reports.reports
    assert kind != "level" or values.min() > 0
    if level > 3 and kind != "cumulative":
        assert_allclose(values, table.iloc[:, 0][values.index])
    paths = draw_final(reports.table, kind != "level", 50, np.random.default_rng(0))
    assert ((paths >= 0) & (np.median(paths, axis=1, keepdims=True) < 20 * (level + 1))).all()
