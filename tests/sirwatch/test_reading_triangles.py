"""Reporting triangles in their several forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sirlib.errors import InputError
from sirwatch.late.vintages import known_on
from sirwatch.reading import read, read_groups

TRIANGLE = Path(__file__).parents[1] / "cases" / "triangle.csv"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    def write(table):
        path = tmp_path_factory.mktemp("triangle") / "data.csv"
        table.to_csv(path, index=False)
        return path

    return write


def triangle(step=1, level=60, seed=0, dates=14):
    """A row for every date and delay that is known on the last date."""
    rng, shares = np.random.default_rng(seed), [0.3, 0.35, 0.2, 0.1, 0.05]
    days = pd.date_range("2024-01-06", periods=dates, freq=f"{step}D")
    rows = [
        (day, days[k + delay], delay, rng.poisson(level * share))
        for k, day in enumerate(days)
        for delay, share in enumerate(shares[: dates - k])
    ]
    return pd.DataFrame(rows, columns=["onset", "reported", "delay", "n"])


def assert_holds(vintages, rows):
    assert vintages.index.get_level_values("as_of").max() == rows["reported"].max()
    for day in rows["reported"].unique():
        expected = rows[rows["reported"] <= day].groupby("onset")["n"].sum()
        assert known_on(vintages, day).to_dict() == expected.to_dict()


def test_increments_are_read_with_report_date_and_refused_as_vintages():
    assert known_on(read(TRIANGLE, report_date="report_date")).sum() == 12_848
    with pytest.raises(InputError, match="`report_date=` in place of `as_of=`"):
        read(TRIANGLE, as_of="report_date")
    with pytest.raises(InputError, match="`report_date=` if it was added"):
        read(TRIANGLE)


@settings(max_examples=12)
@given(step=st.sampled_from([1, 7]), level=st.sampled_from([8, 60, 5000]), seed=st.integers(0, 99))
def test_increments_and_vintages_are_never_taken_for_each_other(file, step, level, seed):
    rows = triangle(step, level, seed).drop(columns="delay")
    whole = rows.assign(n=rows.groupby("onset")["n"].cumsum())
    assert_holds(read(file(rows), report_date="reported"), rows)
    assert_holds(read(file(whole), as_of="reported"), rows)
    with pytest.raises(InputError, match="`report_date=`"):
        read(file(rows), as_of="reported")
    if level > 8:
        for options in ({"report_date": "reported"}, {"date_column": "onset", "sum": True}):
            with pytest.raises(InputError, match="`as_of=`"):
                read(file(whole), **options)


@pytest.mark.parametrize("step", [1, 7])
def test_a_line_list_a_column_of_delays_and_strata_give_the_same(file, step):
    rows = triangle(step)
    cases = rows.loc[rows.index.repeat(rows["n"]), ["onset", "reported"]]
    assert_holds(read(file(cases), count_rows=True, report_date="reported"), rows)
    for factor in (1, step):
        delays = rows.assign(delay=rows["delay"] * factor).drop(columns="reported")
        assert_holds(read(file(delays), report_date="delay"), rows)
    halves = [rows.assign(age=k, n=(rows["n"] + k) // 2) for k in (0, 1)]
    strata = pd.concat(halves).query("n > 0")
    assert_holds(read(file(strata), "n", report_date="reported", sum=True), rows)


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize(
    ("name", "future"), [("{}", np.nan), ("d{}", 0), ("delay_{}", np.nan), ("n{}", np.nan)]
)
@pytest.mark.parametrize("running", [False, True])
def test_one_column_a_delay(file, step, name, future, running):
    rows = triangle(step)
    wide = rows.pivot(index="onset", columns="delay", values="n")
    wide = wide.cumsum(axis=1) if running else wide
    assert_holds(read(file(wide.fillna(future).rename(columns=name.format).reset_index())), rows)


def test_delays_may_come_in_any_order(file):
    wide = triangle().pivot(index="onset", columns="delay", values="n").add_prefix("d")
    assert_holds(read(file(wide.iloc[:, ::-1].reset_index())), triangle())


@pytest.mark.parametrize("prefix", ["", "age_", "d"])
def test_numbered_ages_or_districts_are_not_delays(file, prefix):
    table = pd.DataFrame(5.0, pd.date_range("2024-01-01", periods=9, name="date"), range(4))
    table.iloc[4, 3] = np.nan
    with pytest.raises(InputError, match="Choose the values"):
        read(file(table.add_prefix(prefix).reset_index()))


def test_a_quiet_region_is_known_up_to_the_same_day_as_the_others(file):
    rows = triangle().drop(columns="delay")
    table = pd.concat([rows.assign(place="busy"), rows[:1].assign(place="quiet")])
    quiet = read_groups(file(table), "n", "place", report_date="reported")["quiet"]
    assert quiet.index[-1] == (rows["onset"].max(), rows["reported"].max())
    assert known_on(quiet).tolist() == [rows["n"][0]] + [0] * 13


def test_corrections_count_and_unusable_report_dates_lose_no_case(file):
    rows = triangle().drop(columns="delay")
    rows.loc[4, "n"] = -3
    assert_holds(read(file(rows), report_date="reported"), rows)
    cases = triangle()[["onset", "reported"]]
    cases.loc[[7, 9], "reported"] = [pd.NaT, pd.Timestamp("2023-01-01")]
    vintages = read(file(cases), count_rows=True, report_date="reported")
    assert known_on(vintages).sum() == len(cases)
    assert "unusable_report_dates" in [remark.code for remark in vintages.attrs["remarks"]]
    with pytest.raises(InputError, match="wrong way round"):
        read(file(triangle()[["onset", "reported"]]), count_rows=True, report_date="onset")
