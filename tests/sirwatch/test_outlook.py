"""What the learned model is told of a series, its season and the other regions."""

import json
from dataclasses import replace
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from epidemics import counts, yearly
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sirwatch.fitting.records import as_history, prepare
from sirwatch.fitting.settings import Settings
from sirwatch.forecasting.learned import Course, courses_of, shipped
from sirwatch.forecasting.outlook import Outlook, inputs_of
from sirwatch.forecasting.pooling import find_outlooks
from sirwatch.forecasting.seasons import learn_season
from sirwatch.forecasting.standing import Standing


def record_of(cases, kind="new", **options):
    chosen = Settings(kind=kind, population=1e11, **options)
    return as_history(prepare(cases, chosen), chosen)


def standing_of(cases, kind="new", **options):
    return Standing.of(record_of(cases, kind, **options))


def inputs(cases, kind="new", **options):
    standing = standing_of(cases, kind, **options)
    return inputs_of(standing, Outlook(standing.weeks))


@pytest.mark.parametrize("step", [1, 7])
def test_steady_growth_gives_the_inputs_of_the_closed_form(step):
    found = inputs(counts(1000 * step * np.exp(0.01 * np.arange(0, 364, step)), step))
    for name in ("growth", "change_1", "change_2", "change_3"):
        assert found[name] == pytest.approx(0.07, abs=0.01)
    # The last week over the mean of 52, whose sum is a geometric series.
    over_mean = 0.07 * 51 - np.log(np.expm1(0.07 * 52) / np.expm1(0.07) / 52)
    assert found["level_over_mean"] == pytest.approx(over_mean, abs=0.01)
    assert found["daily"] == (step == 1)


def test_a_short_series_has_no_usual_level():
    found = inputs(counts(100 * np.exp(0.04 * np.arange(84))))
    assert [found[f"level_over_{name}"] for name in ("mean", "median", "high")] == [0, 0, 0]


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 0, 1, 7, 1e6, np.nan]), max_size=60),
    st.sampled_from(["new", "active"]),
)
def test_any_series_has_a_finite_course(values, kind):
    record = record_of(pd.Series([1.0, 2, 1, 3, 1, 2, 2, *values, 0.0]), kind)
    for course in courses_of(record, Outlook(Standing.of(record).weeks)):
        assert np.isfinite(course.median).all()
        assert (course.sd > 0).all()
        assert 0 <= course.trust <= 1


def test_the_season_of_a_sine_is_recovered_from_regions_of_any_size():
    standings = [standing_of(counts(yearly(3 * 365) * size, seed=size)) for size in (1, 30)]
    rates = 200 * np.exp(np.sin(2 * np.pi * np.array([-3, 53]) / 365.25))
    expected = np.diff(np.log(rates / yearly(365).mean() + 0.03))[0]
    found = learn_season(standings).change(standings[0].day, 8, blur=7)
    assert found == pytest.approx(expected, abs=0.05)


def test_a_season_needs_an_earlier_year_and_dates():
    def season(cases):
        return find_outlooks({"": cases}, {"kind": "new", "season": True}, pool=False)[""].season

    assert season(counts(yearly(300))) is None
    assert season(counts(yearly(400)).reset_index(drop=True)) is None
    assert season(counts(yearly(400))) is not None


@pytest.mark.parametrize("kind", ["new", "active"])
def test_holidays_at_the_end_do_not_lower_the_outlook(kind):
    days = pd.date_range(end="2024-12-26", periods=120)
    usual = pd.Series(np.round(2000 * np.exp(np.sin(np.arange(-119, 1) / 20))), days)
    dipped = usual.mask(days >= "2024-12-24", usual * 0.6).round()

    right = inputs(usual, kind)
    allowed, misled = inputs(dipped, kind, holidays="DE"), inputs(dipped, kind)
    assert allowed["change_1"] == pytest.approx(right["change_1"], abs=0.02)
    assert abs(allowed["growth"] - right["growth"]) < 7 * np.exp(allowed["growth_sd"])
    assert abs(allowed["growth"] - right["growth"]) < (right["growth"] - misled["growth"]) / 3


def test_the_common_growth_ignores_a_freak_region_and_one_that_has_stopped():
    regions = {k: counts(500 * np.exp(0.02 * np.arange(40)), seed=k) for k in range(10)}
    regions["freak"] = counts(10 * np.exp(0.2 * np.arange(40)))
    regions["stopped"] = counts(1e5 * np.exp(-0.1 * np.arange(40))).shift(-30, freq="D")
    regions["empty"] = counts(np.zeros(40))
    outlooks = find_outlooks(regions, {"kind": "new"}, pool=True)
    assert set(outlooks) == set(regions) - {"empty"}
    assert outlooks[0].regions["change_1"] == pytest.approx(0.14, abs=4 * np.sqrt(2 / 55_000))
    assert outlooks[0].pooling == pytest.approx(10 / 12)


def test_the_slower_a_disease_the_less_the_past_waves_count():
    standing = standing_of(counts(yearly(365)))
    trust = [
        Course.of(standing._replace(generation=days), Outlook(standing.weeks)).trust
        for days in (3.2, 5, 7, 12)
    ]
    assert min(trust[:2]) > 0.95 > trust[2] > 0.1 > trust[3]


def test_the_draws_of_a_course_have_its_quantiles_and_follow_the_fits_own_order():
    standing = standing_of(counts(1000 * yearly(200)))
    course, rng = Course.of(standing, Outlook(standing.weeks)), np.random.default_rng(0)
    own = np.exp(course.median[0] + course.sd[0] + 0.1 * rng.standard_normal(4000))
    for streams in (1, 2):  # with two, the fitted model's median counts for half
        logs = np.log1p(course.draw(slice(4), own, streams, 0, rng))
        logs -= course.sd[0] / 2 * (streams - 1)
        for level in (0.05, 0.5, 0.95):
            away = course.sd * np.sinh(course.tail * stats.norm.ppf(level)) / course.tail
            below = (logs < (course.median + away)[:4]).mean(axis=0)
            assert below == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 4000))
        assert stats.spearmanr(own, logs[:, 0])[0] > 0.5


def test_small_counts_have_the_mean_of_their_course_once_they_are_counted():
    standing, rng = standing_of(counts(yearly(200))), np.random.default_rng(0)
    course = Course.of(standing, Outlook(standing.weeks))
    law = {"median": np.log(7), "sd": 0.5, "tail": 1e-3}
    course = replace(course, jumped=0, **{key: law[key] + 0 * course.sd for key in law})
    logs = np.log1p(rng.poisson(course.draw(slice(4), np.full(2000, 6), 1, 0, rng)))
    assert logs.mean(axis=0) == pytest.approx(np.log(7), abs=4 * 0.5 / np.sqrt(2000))


def test_a_fitted_model_that_runs_away_moves_the_course_by_two_sds_at_most():
    standing = standing_of(counts(1000 * yearly(200)))
    course, rng = Course.of(standing, Outlook(standing.weeks)), np.random.default_rng(0)
    logs = np.log1p(course.draw(slice(4), np.full(4000, 1e12), 1000, 0, rng))
    assert np.median(logs[:, 0]) == pytest.approx(course.median[0] + 2 * course.sd[0], abs=0.01)


def test_the_shipped_model_was_trained_on_todays_inputs():
    """If this fails, run `make studies STUDIES=tuning`."""
    from trials.training import check_values

    stored = json.loads((resources.files("sirwatch") / "tuned.json").read_text())["check"]
    assert check_values(shipped()) == pytest.approx(stored, abs=0.005)


def test_a_series_that_is_steadier_than_any_real_one_is_left_to_the_fitted_model():
    standing = standing_of(counts(1000 * np.exp(0.01 * np.arange(200))))
    assert Course.of(standing, Outlook(standing.weeks)).trust < 0.1
