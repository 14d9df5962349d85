"""Several streams in one fit, the tests done, and the decisions that a forecast supports."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from trials import renewal, streams

import sirlib
import sirwatch
from sirlib import InputError
from sirwatch.fitting.records import fitted_records
from sirwatch.fitting.settings import Settings
from sirwatch.mishaps.findings import of_earlier_reports

OPTIONS = {"kind": "new", "population": renewal.POPULATION, "generation_time": streams.GENERATION}
QUICK = {"samples": 300, **streams.QUIET}
RE = 1.08


@pytest.fixture(scope="module")
def world():
    """A steady epidemic, in which the share of cases detected halves over the last 60 days."""
    rng = np.random.default_rng(0)
    table = streams.epidemic(np.full(100, RE), 2000, rng)
    detected = 0.5 ** (np.maximum(np.arange(100) - 39, 0) / 60)
    return table.assign(cases=rng.binomial(table["cases"], detected))


def further(world):
    weekly_deaths = world["deaths"].cumsum()[1::7]
    return {
        "icu": world["icu"],
        "deaths:cumulative": weekly_deaths,
        "wastewater": world["wastewater"].dropna(),
    }


@pytest.fixture(scope="module")
def fit(world):
    return sirwatch.fit_cases(world["cases"], streams=further(world), **OPTIONS, **QUICK)


def findings(fit, code):
    return {
        each.facts.get("stream"): each for each in (*fit.warnings, *fit.notes) if each.code == code
    }


def prepared(cases, **options):
    return fitted_records(cases, Settings(**OPTIONS | options))[0]


def test_re_stays_right_while_detection_halves(fit):
    re = fit.states().query("variable == 'Re'")["q50"][-60:]
    assert np.abs(re - RE).max() < 0.05


def test_the_fit_says_what_it_learned_of_each_stream(fit):
    learned = findings(fit, "stream_learned")
    assert set(learned) == {"icu", "deaths", "wastewater"}
    # One death in 1,000 infections, against one case in 20 by the end.
    assert learned["deaths"].facts["ratio"] == pytest.approx(0.02, rel=0.25)
    assert fit.streams["icu"] == ("icu", "active", "intensive care beds in use")
    assert not findings(fit, "streams_disagree")


def test_a_stream_that_parts_from_the_others_draws_a_warning(fit, world):
    tripled = further(world)
    tripled["icu"] = (world["icu"] * 3 ** np.clip((np.arange(100) - 75) / 20, 0, 1)).round()
    warned = findings(
        fit.update(world["cases"], streams=tripled, **streams.QUIET), "streams_disagree"
    )
    assert warned["icu"].facts["change"] > 2
    assert "deaths" not in warned


def test_each_stream_is_forecast_in_its_own_rhythm_and_from_its_own_level(fit, world):
    forecast = fit.forecast(28)
    assert [len(forecast[name]) for name in ("cases", "icu", "deaths")] == [28, 28, 4]
    assert list(forecast.spans["deaths"]) == [7] * 4
    tomorrow = forecast["icu"].iloc[0]
    assert tomorrow.mean() == pytest.approx(world["icu"].iloc[-1], abs=2 * tomorrow.std())
    earlier = fit.forecast(14, origin=world.index[-20], paths=50)
    assert earlier["deaths"].index.isin(further(world)["deaths:cumulative"].index).all()


def test_a_saved_fit_keeps_its_streams_findings_and_forecast(fit, world, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = sirlib.load(tmp_path / "fit.nc")
    assert again.streams == fit.streams
    assert (
        findings(again, "stream_learned")["icu"].facts
        == findings(fit, "stream_learned")["icu"].facts
    )
    assert again.forecast(14, paths=50)["deaths"].equals(fit.forecast(14, paths=50)["deaths"])
    with pytest.raises(InputError, match="`streams=`"):
        again.update(world["cases"])
    by_name = {key.partition(":")[0]: series for key, series in further(world).items()}
    assert (
        again.update({"cases": world["cases"], **by_name}, **streams.QUIET).streams == fit.streams
    )


def test_a_backtest_scores_every_stream_and_threshold_on_what_was_known(world):
    origin, limit = world.index[-15], world["icu"].iloc[-15] * 1.1
    options = OPTIONS | {"origins": [origin], "weeks": 2, "samples": 100, "progress": False}
    with ThreadPoolExecutor(1) as options["executor"]:
        result = sirwatch.backtest(
            world["cases"], streams=further(world), thresholds={"icu": [limit, 1e5]}, **options
        )
        changed = further(world) | {"icu": world["icu"].mask(world.index > origin, 1)}
        assert sirwatch.backtest(world["cases"], streams=changed, **options).quantiles.equals(
            result.quantiles
        )
    observed = result.scores.query("variable == 'icu' and forecaster == 'model' and scale == 'log'")
    assert list(observed["observed"]) == list(world["icu"].iloc[[-8, -1]])
    assert list(result.chances["passed"]) == [
        world["icu"][-14:-7].max() > limit,
        True,
        False,
        False,
    ]
    assert list(result.chances["chance"][2:]) == [0, 0]
    assert {"cases", "icu"} <= set(result.summary().index.get_level_values("variable"))


def test_only_a_recent_window_is_fitted_by_default():
    days = pd.date_range("2024-01-01", periods=300)
    cases, beds = (
        pd.Series(np.random.default_rng(0).poisson(mean, 300), days) for mean in (200, 40)
    )
    for options, length in (({}, 120), ({"window": 0}, 300), ({"window": 50}, 50)):
        reports = prepared(cases, streams={"icu": beds}, **options)
        assert [len(each.reports) for each in reports.values()] == [length] * 2
    assert len(prepared(cases)["cases"].reports) == 300


@pytest.mark.parametrize("key", ["icu", "deaths", "deaths:cumulative"])
@pytest.mark.parametrize("last", [0, 1])
def test_a_small_regions_stream_keeps_its_zeros(world, key, last):
    quiet = pd.Series(np.r_[np.zeros(99), last], world.index)
    _, own = prepared(world["cases"], streams={key: quiet}).values()
    assert (own.reports.sum(), own.reports.count()) == (last, 100 - (":" in key))


def test_beds_and_a_stream_of_zeros_draw_no_warning_of_misfit(world):
    options = OPTIONS | QUICK | {"kind": None, "role": "hospital", "samples": 100}
    fit = sirwatch.fit_cases(world["hospital"], streams={"deaths": 0 * world["deaths"]}, **options)
    assert not findings(fit, "autocorrelated")
    assert fit.forecast(7, paths=200)["deaths"].median(axis=None) == 0


def test_a_doubling_of_tests_is_not_a_rise_in_re():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=70)
    tests = pd.Series(rng.poisson(5000 * 2 ** np.clip((np.arange(70) - 55) / 14, 0, 1)), days)
    cases = pd.Series(rng.binomial(tests, 0.05), days)
    plain, told = (
        sirwatch.fit_cases(cases, tests=given, **OPTIONS, **QUICK) for given in (None, tests)
    )
    assert plain.states().query("variable == 'Re'")["q05"].iloc[-5] > 1.1
    re = told.states().query("variable == 'Re'")[-15:]
    assert (np.abs(re["mean"] - 1) < 3 * re["sd"]).all()
    assert re["q95"].max() < 1.15
    assert told.forecast(7)["cases"].median(axis=None) == pytest.approx(
        0.05 * tests[-7:].mean(), rel=0.1
    )


def test_running_totals_of_tests_are_told_from_tests_that_rise_every_day(world):
    daily = pd.Series(np.linspace(20_000, 40_000, 100).round(), world.index)
    one, other = (
        prepared(world["cases"], tests=each)["cases"].known["tests"]
        for each in (daily, daily.cumsum())
    )
    assert one.iloc[1:].to_numpy() == pytest.approx(other.iloc[1:].to_numpy())
    assert one.iloc[99] - one.iloc[0] == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (lambda world: {"streams": {"ICUs": world["icu"]}}, "role 'icus'. Did you mean 'icu'"),
        (lambda world: {"streams": {"icu:beds": world["icu"]}}, "kind of count cannot be 'beds'"),
        (lambda world: {"streams": {"icu": world["icu"].shift(400, "D")}}, "does not overlap"),
        (lambda world: {"streams": {"icu": world["icu"].to_numpy()}}, "Index them all alike"),
        (lambda world: {"streams": {"icu": world["icu"]}, "role": "icu"}, "each role once"),
        (lambda world: {"streams": {"icu": "beds"}}, "Give a series"),
        (lambda world: {"tests": world["cases"] - 1}, "more cases than tests in 100"),
        (lambda world: {"tests": 9 * world["cases"][:20]}, "known for only 20"),
        (lambda world: {"window": 3}, "14 or more"),
    ],
)
def test_bad_input_is_refused_with_its_cause(world, options, words):
    with pytest.raises(InputError, match=words):
        prepared(world["cases"], **options(world))


def test_dips_on_public_holidays_are_noticed_and_chance_is_not():
    rng, days = np.random.default_rng(0), pd.date_range("2023-10-01", periods=150)
    usual = 500 * np.exp(np.sin(np.arange(150) / 20)) * np.where(days.day_of_week < 5, 1, 0.5)

    def noticed(means, **options):
        cases = pd.Series(rng.poisson(means * rng.gamma(100, 0.01, 150)), days)
        warnings = of_earlier_reports(prepared(cases, **options)["cases"])
        return [each for each in warnings if each.code == "holiday_dips"]

    dipping = usual * np.where(days == "2023-12-26", 0.4, 1)
    (finding,) = noticed(dipping)
    assert (finding.facts["dates"], finding.options) == (["2023-12-26"], ("holidays",))
    assert not noticed(dipping, holidays="IT")
    assert not any(noticed(usual) for _ in range(10))
