"""The tests behind each report, so that more testing is not read as more transmission."""

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import day_numbers, label
from sirwatch.record import Record


def effort(tests: pd.Series, record: Record) -> tuple[pd.Series, pd.Series]:
    """The log of each report's tests a day over the last week's, and whether they are unknown."""
    if not record.kind.summed:
        raise InputError("Tests go with new or cumulative cases. Check `kind=`, or drop `tests=`.")
    positives = record.reports
    done = _by_report(tests, record)
    if not (unknown := done.isna() & positives.notna()).mean() < 0.5:
        raise InputError(
            f"The tests are known for only {done.count()} of {positives.count()} reports. Date "
            "them like the cases, or fit only the period that has both."
        )
    if len(beyond := positives.index[positives > done]):
        raise InputError(
            f"There are {positives[beyond[0]]:,.0f} cases but only {done[beyond[0]]:,.0f} tests on "
            f"{label(beyond[0])}, and more cases than tests in {len(beyond)} report(s) in all. "
            "Check both columns, and leave the tests blank where they are not known."
        )
    if unknown.any():
        record.note(
            f"{unknown.sum()} reports have no number of tests, and were given little weight.",
            "tests_unknown",
            count=int(unknown.sum()),
        )
    record.note(
        "Cases are taken to rise in proportion to the tests done, so Re follows the share of tests "
        "that are positive. If more people are tested because more are ill, that understates "
        "growth. The forecast is of cases at the last week's level of testing.",
        "tests",
    )
    daily = np.log(done.clip(lower=0.5) / record.spans).interpolate(limit_direction="both")
    return daily - np.log(np.exp(record.on_every_day(daily)[-7:]).mean()), unknown


def _by_report(tests: pd.Series, record: Record) -> pd.Series:
    """The tests in each report's days, or NaN."""
    if type(tests.index) is not type(record.reports.index):
        raise InputError("One of the tests and the cases has dates, and one has none. Date both.")
    steps = tests.dropna().diff()
    beside = pd.concat([steps, record.reports], axis=1, join="inner").dropna().to_numpy()
    # Daily tests may rise steadily too, but not by more than the cases of every single day.
    if len(beside) and np.mean(beside[:, 0] >= beside[:, 1]) > 0.9 and (steps < 0).mean() < 0.02:
        record.note("The tests never fall, and were taken for running totals.", "tests_cumulative")
        tests = steps.where(steps > 0)
    ends, days = day_numbers(record.reports.index), day_numbers(tests.index)
    own = (days > ends[0] - record.spans.iloc[0]) & (days <= ends[-1])
    totals = tests[own].groupby(record.reports.index[np.searchsorted(ends, days[own])])
    return totals.sum(min_count=1).reindex(record.reports.index)
