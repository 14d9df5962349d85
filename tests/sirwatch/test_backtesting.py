"""Scores against their definitions, and backtests that cannot see the future."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sirlib
import sirwatch
from sirwatch import backtesting, weekly
from sirwatch.demo import POPULATION, demo_cases
from sirwatch.forecasting import scores

ORIGINS = ["2024-02-25", "2024-03-10"]


@given(st.floats(-5, 5), st.integers(0, 100))
def test_wis_is_the_weighted_sum_of_interval_scores(observed, seed):
    draws = np.random.default_rng(seed).gamma(2, size=200)
    total = abs(observed - np.median(draws)) / 2
    for alpha in (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9):
        low, high = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
        total += alpha / 2 * (high - low) + max(low - observed, 0) + max(observed - high, 0)
    assert scores.score(draws, observed)["wis"] == pytest.approx(total / 11.5)


@pytest.mark.parametrize(("z", "covered"), [(0.3, (1, 1)), (-1.2, (0, 1)), (2.0, (0, 0))])
def test_crps_and_coverage_of_a_gaussian(z, covered):
    draws = np.random.default_rng(0).standard_normal(100_000)
    result = scores.score(draws, z)
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert result["crps"] == pytest.approx(exact, abs=4 / np.sqrt(len(draws)))
    assert (result["coverage50"], result["coverage90"]) == covered


def test_baseline_is_a_symmetric_walk_from_the_last_value():
    weeks = pd.Series(1e4 + np.cumsum(np.random.default_rng(0).normal(30, 40, 500)))
    draws = scores.baseline(weeks, 4, 20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.median(draws, axis=1), weeks.iloc[-1])
    variances = (weeks.diff() ** 2).mean() * np.arange(1, 5)
    np.testing.assert_allclose(draws.var(axis=1), variances, rtol=4 * np.sqrt(2 / 20_000))


def test_trend_continues_exact_growth():
    draws = scores.log_linear_trend(pd.Series(2.0 ** np.arange(8) - 1), 2, 10)
    np.testing.assert_allclose(draws, np.array([[255], [511]]) * np.ones(10))


def run(cases, kind="new", origins=ORIGINS, workers=1, **options):
    with ThreadPoolExecutor(workers) as pool:
        return sirwatch.backtest(
            cases,
            population=POPULATION,
            kind=kind,
            origins=origins,
            executor=pool,
            samples=200,
            **options,
        )


@pytest.fixture(scope="module")
def result():
    return run(demo_cases())


def test_nothing_after_an_origin_is_seen(result):
    changed = demo_cases()
    changed["2024-02-26":] = changed["2024-02-26":].to_numpy()[::-1] * 3
    other = run(changed).quantiles
    first, second = (
        [table.xs(origin, level="origin") for table in (result.quantiles, other)]
        for origin in ORIGINS
    )
    pd.testing.assert_frame_equal(*first, check_exact=True)
    assert not pd.DataFrame.equals(*second)


def test_the_target_is_the_weeks_total_for_new_and_cumulative_counts(result):
    expected = demo_cases()["2024-03-04":"2024-03-10"].sum()
    for backtest in (result, run(demo_cases().cumsum(), "cumulative")):
        row = backtest.scores.set_index(["origin", "horizon"]).sort_index().loc[(ORIGINS[0], 2)]
        assert set(row["observed"]) == {expected}
    median = result.quantiles.loc[("model", pd.Timestamp("2024-03-10"), 1), 0.5]
    assert 0.7 < median / demo_cases()["2024-03-11":"2024-03-17"].sum() < 1.4


def test_summary_is_relative_to_the_baseline(result):
    means = (
        result.scores.query("scale == 'log' and horizon == 3").groupby("forecaster")["wis"].mean()
    )
    assert result.summary().loc[("log", "model", 3), "relative_wis"] == pytest.approx(
        means["model"] / means["baseline"]
    )


def test_weeks_with_a_blank_or_beyond_the_data_are_not_scored():
    cases = demo_cases()[:"2024-03-20"].astype(float)
    cases["2024-03-06"] = np.nan
    assert set(run(cases, origins=ORIGINS[:1]).scores["horizon"]) == {1, 3}


def test_checkpoints_are_reused_only_for_the_same_settings(result, tmp_path):
    run(demo_cases(), checkpoints=tmp_path)
    saved = tmp_path / ORIGINS[0] / "draws.npz"
    inode = saved.stat().st_ino
    pd.testing.assert_frame_equal(
        run(demo_cases(), checkpoints=tmp_path).quantiles, result.quantiles
    )
    assert saved.stat().st_ino == inode
    assert not run(demo_cases(), checkpoints=tmp_path, fixed={"gamma": 0.1}).quantiles.equals(
        result.quantiles
    )


def test_a_failed_origin_is_reported_and_spoils_no_other():
    cases = demo_cases()
    cases[:"2024-02-25"] = 0
    with pytest.warns(sirlib.FitWarning, match="1 of 2 origins failed.*no cases"):
        backtest = run(cases)
    assert set(backtest.scores["origin"]) == {pd.Timestamp(ORIGINS[1])}


def test_an_origin_without_history_is_refused():
    with pytest.raises(sirlib.InputError, match="needs 4 weeks"):
        run(demo_cases(), origins=["2024-01-10"])


def test_a_summary_without_outcomes_is_empty():
    summary = run(demo_cases()[: ORIGINS[0]], origins=ORIGINS[:1]).summary()
    assert summary.empty
    assert "relative_wis" in summary


def test_updated_fits_forecast_like_fresh_ones(result):
    fresh = run(demo_cases(), origins=ORIGINS[1:]).quantiles.loc["model"]
    updated = result.quantiles.loc["model"].loc[fresh.index]
    sds = np.log(fresh[0.85] / fresh[0.15]) / 2
    # 128 parameter sets from 200 samples put the median within about a tenth of an sd.
    assert (np.abs(np.log(updated[0.5] / fresh[0.5])) < 0.4 * sds).all()


def test_a_resumed_backtest_on_other_workers_gives_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(backtesting, "_RUN_LENGTH", 2)
    origins = [*ORIGINS, "2024-03-17"]
    whole = run(demo_cases(), origins=origins, checkpoints=tmp_path)
    (tmp_path / origins[2] / "draws.npz").unlink()
    resumed = run(demo_cases(), origins=origins, checkpoints=tmp_path, workers=2)
    pd.testing.assert_frame_equal(resumed.quantiles, whole.quantiles, check_exact=True)
    pd.testing.assert_frame_equal(resumed.scores, whole.scores, check_exact=True)


def weekly_vintages(share):
    """A flat 1,000 cases a week, of which the latest week shows only a share at first."""
    weeks = pd.date_range("2024-01-06", periods=16, freq="7D")
    final = pd.Series(np.random.default_rng(0).poisson(1000, len(weeks)), weeks)
    rows = {(week, week): round(share * count) for week, count in final.items()}
    rows |= {(week, later): final[week] for week, later in pairwise(weeks)}
    return pd.Series(rows), final


def test_each_origin_sees_its_own_vintage_and_allows_for_late_reports():
    vintages, final = weekly_vintages(0.5)
    result = run(vintages, origins=None, disease="flu")
    assert list(result.scores["origin"].unique()) == list(final.index[8:12])
    medians = result.quantiles[0.5].xs(1, level="horizon")
    np.testing.assert_allclose(medians["baseline"], final.iloc[8:12], atol=4 * 1000**0.5)
    np.testing.assert_allclose(medians["model"], 1000, rtol=3 / np.sqrt(500))
    first_week = result.scores.query("horizon == 1").groupby("origin")["observed"].first()
    assert first_week.tolist() == final.iloc[9:13].tolist()


def test_default_origins_fall_on_the_last_days_of_weekly_reports():
    final = weekly_vintages(1)[1].iloc[:14]
    irregular = pd.concat([pd.Series({pd.Timestamp("2024-01-02"): 400}), final])
    by_first_day = final.set_axis(final.index - pd.Timedelta(days=6))
    for result in (run(irregular, origins=None), run(by_first_day, origins=None, dated="start")):
        assert set(result.scores["origin"].dt.day_name()) == {"Saturday"}


def test_hubverse_files_keep_other_locations(result, tmp_path):
    for location in ("06", "01", "06"):
        path, _ = result.to_hubverse(tmp_path, location=location, target="wk inc case")
    counts = pd.read_csv(path, dtype=str)["location"].value_counts()
    assert counts.to_dict() == {"01": 92, "06": 92}


def test_hubverse_files_follow_the_specification(result, tmp_path):
    paths = result.to_hubverse(tmp_path, location="06", target="wk inc case", model_id="team-sir")
    names = [path.relative_to(tmp_path).as_posix() for path in paths]
    assert names == [f"model-output/team-sir/{origin}-team-sir.csv" for origin in ORIGINS]
    table = pd.read_csv(paths[0], dtype={"location": str})
    tasks = ["reference_date", "target", "horizon", "location", "target_end_date"]
    assert list(table) == [*tasks, "output_type", "output_type_id", "value"]
    assert table.iloc[-1].tolist()[:-1] == [
        ORIGINS[0],
        "wk inc case",
        4,
        "06",
        "2024-03-24",
        "quantile",
        0.99,
    ]
    for _, task in table.groupby(tasks):
        assert task["output_type_id"].tolist() == [
            0.01,
            0.025,
            *(k / 20 for k in range(1, 20)),
            0.975,
            0.99,
        ]
        assert task["value"].is_monotonic_increasing
        assert task["value"].min() >= 0
    with pytest.raises(sirlib.InputError, match="team-model"):
        result.to_hubverse(tmp_path, location="06", target="cases", model_id="../a-b")


def test_days_without_a_row_are_filled_in_for_a_forecast_and_not_scored_as_an_outcome():
    days = pd.date_range(end="2025-01-25", periods=70)
    cases = pd.Series(300.0, days).drop(pd.to_datetime(["2024-12-31", "2025-01-01"]))
    weeks = weekly.observed_weeks(cases, "new", days[-1])
    np.testing.assert_equal(weeks.to_numpy()[-5:], [2100, np.nan, 2100, 2100, 2100])
    caught_up = cases.mask(cases.index == "2025-01-02", 900)
    assert weekly.observed_weeks(caught_up, "new", days[-1])["2025-01-04"] == 2100

    fit = weekly.fit_for_forecast(cases, {"kind": "new", "population": 1e7, "samples": 100}, None)
    ends = pd.to_datetime(["2025-01-04"])
    draws = weekly.by_period(weekly.draw_reports(fit, ends[0])["cases"], ends, True).iloc[0]
    assert draws.mean() == pytest.approx(2100, abs=4 * np.sqrt(draws.var() / len(draws)))
    # Counting gives 600. The rest comes from the one rate of the two days, whose variance is that
    # of a Gaussian process with the smoothest of the nowcast's priors.
    seen, weeks = days.isin(cases.index), np.arange(69, -1, -1) / 7
    low, high = np.minimum.outer(weeks, weeks), np.maximum.outer(weeks, weeks)
    apart = np.abs(np.arange(70)[:, None] - np.arange(70))
    prior = 9 + low * high / 4 + 0.09 * (apart % 7 == 0) * np.exp(-apart / 700)
    prior += 0.05**2 * low**2 * (3 * high - low) / 6 + 0.02**2 * (low + (apart == 0))
    posterior = np.linalg.inv(np.linalg.inv(prior) + np.diag(300.0 * seen))
    expected = 600 + 600**2 * np.diag(posterior)[~seen][-1]
    squares = (draws - 2100) ** 2
    assert draws.var() == pytest.approx(expected, abs=4 * squares.std() / np.sqrt(len(draws)))


def test_incomplete_outcomes_are_not_scored_and_the_baseline_has_the_nowcast():
    path = Path(__file__).parents[1] / "cases/steady_triangle.csv"
    cases = sirwatch.read(path, report_date="report_date")  # a steady 2,100 a week
    origins = weekly.latest(cases).index[[-29, -8]]
    with ThreadPoolExecutor(1) as pool:
        result = sirwatch.backtest(
            cases, kind="new", population=5e6, origins=origins, weeks=1, executor=pool, samples=100
        )
    assert result.scores["origin"].unique().tolist() == [origins[0]]
    assert result.scores["observed"].tolist() == pytest.approx([2100] * 6, abs=4 * 2100**0.5)
    medians = result.quantiles.loc["baseline", 0.5].tolist()
    assert medians == pytest.approx([2100] * 2, abs=4 * 2100**0.5)
