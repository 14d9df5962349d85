"""What each report is out of, so that more tests or more hospitals are not read as transmission."""

from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import day_numbers, label
from sirwatch.findings import labels
from sirwatch.record import Record


def of_reports(given: pd.Series, record: Record) -> tuple[pd.Series, pd.Series, float]:
    """The log of each report's exposure over the last week's, where it is unknown, and that week's.

    Tests add up over a report's days, and bound its count. Any other exposure is their mean.
    """
    are_counts = record.given is None
    are_tests, words = record.out_of == "tests" and are_counts, f"`{record.out_of}=`"
    if type(given.index) is not type(record.reports.index):
        raise InputError(f"One of {words} and the cases has dates, and one has none. Date both.")
    if are_tests and not record.kind.summed:
        raise InputError("Tests go with new or cumulative cases. Check `kind=`, or drop `tests=`.")
    if (given < 0).any() and not are_tests:
        raise InputError(
            f"{words} is negative on {label(given.idxmin())}. Correct it, or blank it."
        )
    counts, days = record.reports, record.table["days"]
    by_report = _by_report(_as_new(given, record) if are_tests else given.where(given > 0), record)
    known = by_report.sum(min_count=1) if are_tests else by_report.mean()
    known = known.reindex(counts.index)
    if not (unknown := known.isna() & counts.notna()).mean() < 0.5:
        raise InputError(
            f"{words} is known for only {known.count()} of {counts.count()} reports. Date it "
            "like the cases, or fit only the period that has both."
        )
    if are_tests and len(beyond := counts.index[counts > known]):
        raise InputError(
            f"There are {counts[beyond[0]]:,.0f} cases but only {known[beyond[0]]:,.0f} tests on "
            f"{label(beyond[0])}, and more cases than tests in {len(beyond)} report(s) in all. "
            "Check both columns, and leave the tests blank where they are not known."
        )
    if unknown.any():
        text = (
            f"{unknown.sum()} reports have no value of {words}, or one that is not of the same "
            "rows, and were given little weight."
        )
        record.note(text, "tests_unknown", count=int(unknown.sum()))
    logs = np.log(known.clip(lower=0.5) / days if are_tests else known)
    logs = logs.interpolate(limit_direction="both")
    last_week = float(np.exp(record.on_every_day(logs)[-7:]).mean())
    if are_tests:
        record.note(
            "Cases are taken to rise in proportion to the tests done, so Re follows the share of "
            "tests that are positive. If more people are tested because more are ill, that "
            "understates growth. The forecast is of cases at the last week's level of testing.",
            "tests",
        )
    elif are_counts:
        record.note(
            "Each count is taken to be in proportion to its exposure, so Re follows their ratio. "
            f"The forecast is at the last week's exposure of {last_week:,.6g}.",
            "exposure",
        )
    return logs - np.log(last_week), unknown, last_week


def of_the_same_rows(given: Any, counts: Any) -> Any:
    """A sum of denominators, left unknown where it is over other rows than the sum of counts."""
    own, theirs = (getattr(each, "attrs", {}) for each in (given, counts))
    if "short" not in own or "short" not in theirs:
        return given
    # A blank count may well be a zero, unless its neighbours say otherwise.
    lacking = set(own["may_be_short"])
    unlike = (lacking - set(theirs["may_be_short"])) | (set(theirs["short"]) - lacking)
    return given.mask(pd.Index(labels(given.index.get_level_values(0))).isin(unlike))


def _as_new(tests: pd.Series, record: Record) -> pd.Series:
    """The tests since each entry before, if they are running totals."""
    steps = tests.dropna().diff()
    beside = pd.concat([steps, record.reports], axis=1, join="inner").dropna().to_numpy()
    # Daily tests may rise steadily too, but not by more than the cases of every single day.
    if len(beside) and np.mean(beside[:, 0] >= beside[:, 1]) > 0.9 and (steps < 0).mean() < 0.02:
        record.note("The tests never fall, and were taken for running totals.", "tests_cumulative")
        return steps.where(steps > 0)
    return tests


def _by_report(values: pd.Series, record: Record) -> "pd.api.typing.SeriesGroupBy":
    """The values on each report's days."""
    ends, days = day_numbers(record.reports.index), day_numbers(values.index)
    rows = np.searchsorted(ends, days).clip(max=len(ends) - 1)
    own = (days > ends[rows] - record.table["days"].to_numpy()[rows]) & (days <= ends[-1])
    return values[own].groupby(record.reports.index[rows[own]])
