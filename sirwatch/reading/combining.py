"""From several rows for a date to one value: by dropping repeats, averaging, adding or counting.

`values` has a number for each of the `reports`, indexed by date and by any vintage. `others` names,
by position, the columns that may tell such rows apart. Each function adds to `remarks`.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sirlib.errors import Finding, InputError
from sirwatch.findings import Doubt, labels
from sirwatch.reading import revisions
from sirwatch.reading.dates import looks_like_date
from sirwatch.reading.names import fold, listing, quote
from sirwatch.reading.numbers import is_suppressed, looks_like_number
from sirwatch.reading.timeline import TOTAL, Report

Columns = dict[int, str]
Reports = list[Report]

_REGION_NAME = re.compile(r"(region|country|state|province|county|location|bundesland)(name)?")
_PLACE_NAME = re.compile(r"site|plant|wwtp|shed|station|area|district|location|region|county", re.I)
_EVERYONE = re.compile(r"(all|alle|both|overall|tous|todos|tutti|00\+)(?!\w)", re.I)
_REPLICATE_NAME = re.compile(
    r"(tech(nical)?|pcr|lab)?(rep(l|licates?|eat)?|aliquot)(no|nr|num\w*|id)?"
)
_VERSION_NAME = re.compile(r"version|vintage|revision|release|issue|snapshot|source", re.I)
_INDICATOR_NAME = re.compile(r"indicat|metric|measure|variable|signal|series|target", re.I)
_NOT_PEOPLE = re.compile(
    r"indicat|metric|measure|signal|version|vintage|revision|snapshot|(?<![a-z])as.?of", re.I
)
_MOST_CHANGES = 30
_LARGEST_STRATA = 10  # the only ones that are searched for a subtotal


def holds_counts(texts: Iterable[str]) -> bool:
    """Whether a column has numbers other than the 1 that a line list may give each case."""
    return any(looks_like_number(text) or is_suppressed(text) for text in set(texts) - {"1", "1.0"})


def one_each(
    values: pd.Series, reports: Reports, others: Columns, remarks: list[str], options: Any
) -> pd.Series:
    """The one value of each date: the mean of replicates, or the value that its rows agree on."""
    if values.index.has_duplicates and (options.replicates or _replicate_columns(others)):
        rows, by = _as_frame(values, reports, others), list(values.index.names)
        strata = _strata(rows, by, others)
        # Sites that take turns would make their mean jump, and ages are not measured twice.
        labels = [i for i in strata if not all(map(looks_like_number, rows[i].unique()))]
        named = [i for i in strata if _PLACE_NAME.search(others[i])]
        if not {*labels, *named} - {*_replicate_columns(others)}:
            dates = values.index[values.index.duplicated()].nunique()
            text = f"Averaged the replicate measurements on {dates:,} date(s)."
            remarks.append(Finding(text, "replicates", dates=dates))
            return values.groupby(by).mean()
    repeated, numbers = values.index.duplicated(), values.to_numpy()
    firsts, unlike = np.flatnonzero(~repeated)[values.index.factorize()[0]], []
    for row in np.flatnonzero(repeated):
        one, other = reports[firsts[row]], reports[row]
        if not np.array_equal(numbers[firsts[row]], numbers[row], equal_nan=True):
            raise _conflict(one, other, values, reports, others, options)
        if _differences(one, other, others):
            unlike.append((one, other))
    # Rows that share most dates are different series, even while their values agree.
    if len(unlike) > (~repeated).sum() / 2:
        raise _conflict(*unlike[0], values, reports, others, options)
    if repeated.any():
        text = f"Dropped {repeated.sum():,} duplicate(s) with the same date and value."
        remarks.append(Finding(text, "duplicates", rows=int(repeated.sum())))
    return values[~repeated]


def _replicate_columns(others: Columns) -> list[int]:
    return [i for i, name in others.items() if _REPLICATE_NAME.fullmatch(fold(name))]


def _as_frame(values: pd.Series, reports: Reports, others: Columns) -> pd.DataFrame:
    rows = values.reset_index(name="value")
    for position in others:
        rows[position] = [report.row.cells[position] for report in reports]
    return rows


def refuse_regions(reports: Reports, others: Columns, options: Any) -> None:
    for position, name in others.items():
        if _REGION_NAME.fullmatch(fold(name)):
            regions = {report.row.cells[position] for report in reports}
            if len(set(map(fold, regions)) - {""}) > 1:
                raise InputError(
                    f"The rows are of several regions. {_choices(position, name, reports, options)}"
                )


def _differences(one: Report, other: Report, others: Columns) -> list[int]:
    return [i for i in others if one.row.cells[i] != other.row.cells[i]]


def _conflict(
    one: Report, other: Report, values: pd.Series, reports: Reports, others: Columns, options: Any
) -> InputError:
    """Two values for one date, with those mends that were not tried and would not count twice."""

    def unlike_a_label(position: int) -> tuple[bool, bool]:
        cells = {report.row.cells[position] for report in reports}
        return any(map(looks_like_number, cells)), len(cells) > len(reports) / 2

    differences = _differences(one, other, others)
    label = min(differences, key=unlike_a_label, default=None)
    stamps = [others[i] for i in differences if looks_like_date(one.row.cells[i])]
    is_stamped = options.as_of or options.report_date
    if stamps and not is_stamped:
        mend = (
            f"If {quote(stamps[0])} says when each was known, give `as_of={stamps[0]!r}` for whole "
            f"counts, or `report_date={stamps[0]!r}` for additions. Otherwise remove one."
        )
    elif label is not None and not all(unlike_a_label(label)):
        mend = _choices(label, others[label], reports, options)
    else:
        # Where most dates have one row, a second one is a correction or a copy.
        are_parts = options.report_date or values.index.duplicated(keep=False).mean() > 0.5
        may_add = are_parts and not (options.as_of or options.replicates)
        mend = "Remove one" + ", or add them up with `sum=True` if they are parts" * bool(may_add)
        mend += "." if is_stamped else ". If each row is one case, set `count_rows=True`."
    if not (options.replicates or is_stamped or stamps):
        mend += " If the rows are repeated measurements, set `replicates=True`."
    return InputError(
        f"{one.date} occurs twice: {quote(one.text)} on line {one.row.line} and "
        f"{quote(other.text)} on line {other.row.line}. {mend}"
    )


def _choices(position: int, name: str, reports: Reports, options: Any) -> str:
    cells = dict.fromkeys(report.row.cells[position] for report in reports)
    has_total = any(TOTAL.match(cell) or _EVERYONE.match(cell) for cell in cells)
    are_alike = options.replicates or has_total or _VERSION_NAME.search(name)
    choice = f"choose with `where={ {name: 'VALUE'} }` among {listing(cells)}."
    if _INDICATOR_NAME.search(name) and not options.series:
        return f"Give `series={name!r}` and name one with `column=`, or {choice}"
    others = ["add them up with `sum=True`"] * (not are_alike)
    others += [f"fit each with `by={name!r}`"] * (not options.by)
    text = ", or ".join([*others, choice])
    return text[0].upper() + text[1:]


def count(values: pd.Series, days: pd.Index, remarks: list[str]) -> pd.Series:
    """The number of rows on each of the days, or on each day and report date that has any."""
    counts = values.groupby(values.index.names).sum()
    text = (
        f"Counted {counts.sum():,.0f} rows as one case each. Dates with no row are zeros, up to "
        f"{days[-1:].astype(str)[0]}. If the list is complete to a later day, give it with `end=`."
    )
    remarks.append(Finding(text, "counted_rows", rows=int(counts.sum())))
    if "as_of" in counts.index.names:
        return counts
    if len(days) >= 10 and len(counts) == len(days) and counts.nunique() == 1:
        text = (
            "Every date has the same number of rows, which is unlike a line list. If the "
            "file has a column of counts, leave out `count_rows=True`."
        )
        remarks.append(Doubt(text, "even_rows"))
    return counts.reindex(days, fill_value=0)


def add_up(
    values: pd.Series, reports: Reports, others: Columns, remarks: list[str], increments: bool
) -> pd.Series:
    """The sum for each date, once the rows are known to be different people.

    Copies are dropped, rows that cannot be added are refused, and a doubt gets a warning.
    """
    by, rows = list(values.index.names), _as_frame(values, reports, others)
    twice = _exported_twice(rows, by) if others else pd.Series(False, rows.index)
    if twice.any():
        text = f"Dropped {twice.sum():,} duplicate(s), on dates whose rows all come twice."
        remarks.append(Finding(text, "duplicates", rows=int(twice.sum())))
    rows = rows[~twice]
    for position in others:
        rows = _without_overlap(rows, by, position, others[position], remarks)
    strata = _strata(rows, by, others)
    for position in strata:
        if position in _replicate_columns(others):
            raise InputError(
                f"{quote(others[position])} marks repeated measurements of one thing, which cannot "
                "be added up. Leave out `sum=True`, and they are averaged."
            )
        if _NOT_PEOPLE.search(others[position]):
            text = (
                f"`sum=True` added up {listing(rows[position].unique(), 5)} in "
                f"{quote(others[position])}, which by its name holds different measures or "
                "versions, and not different people. If so, choose one with `where=`."
            )
            remarks.append(Doubt(text, "total_among_strata"))
        if looks_like_date(rows[position].iloc[0]):
            stamps = pd.factorize(rows[position])[0]  # in the file's order, whatever the spelling
            revisions.check_increments(rows.groupby([by[0], stamps])["value"].sum(), "`sum=True`")
    remarks.append(Finding(f"Added up {len(rows):,} rows, by date.", "added_up", rows=len(rows)))

    totals = rows.groupby(by)["value"].sum(min_count=1)
    repeats = rows[rows.duplicated([*by, *strata])]
    if strata and "as_of" in by and repeats.empty and not increments:
        # A vintage may hold only the changed strata.
        table = rows.fillna({"value": np.inf}).pivot(index=by, columns=strata, values="value")
        table = table.sort_index().groupby(level=0).ffill().replace(np.inf, np.nan)
        totals = table.sum(axis=1, min_count=1)
        rows = rows.sort_values("as_of").drop_duplicates([by[0], *strata], keep="last")
    elif strata and 0 < len(repeats) < len(rows) / 10:
        text = (
            f"{len(repeats):,} row(s) have the date and stratum of an earlier one, first "
            f"on line {reports[repeats.index[0]].row.line}, and were added to it. If they are "
            "copies or revisions, keep only one of each."
        )
        remarks.append(Doubt(text, "repeated_strata", rows=len(repeats)))
    for position in strata:
        table = rows.groupby([by[0], position])["value"].sum(min_count=1).unstack()
        remarks += _total_among(table, others[position]) or _subtotal_among(table, others[position])
        if not (increments or _is_passing_label(rows, by, strata, position)):
            absent = _absent(table)
            # Many files leave out rows of zero, so only a stratum well above zero is surely absent.
            surely = _if_much(absent.where(absent >= 10, 0), table)
            remarks += _coming_and_going(surely, others[position])
            for name, found in (("may_be_short", _if_much(absent, table)), ("short", surely)):
                totals.attrs[name] = [*totals.attrs.get(name, []), *labels(found.index)]
    return totals


def _without_overlap(
    rows: pd.DataFrame, by: list[str], position: int, name: str, remarks: list[str]
) -> pd.DataFrame:
    """Where one year, season or source hands over to the next, a date may be listed under both."""
    if not 1 < rows[position].nunique() <= (dates := rows[by[0]].nunique()) / 2:
        return rows
    spans = rows.groupby(position)[by[0]].agg(["min", "max"]).sort_values(["min", "max"])
    shared = rows.groupby(by)[position].transform("nunique") > 1
    in_turn = (spans["min"].to_numpy()[1:] > spans["min"].to_numpy()[:-1]).all()
    in_turn &= (spans["max"].to_numpy()[1:] >= spans["max"].to_numpy()[:-1]).all()
    if not (in_turn and 0 < rows[by[0]][shared].nunique() <= dates / 3):
        return rows
    totals, sizes = rows.groupby(by[0])["value"].sum(), rows.groupby(by[0]).size()
    is_shared = totals.index.isin(rows[by[0]][shared])
    if sizes[is_shared].max() <= sizes[~is_shared].median():
        return rows  # Some of the usual rows have changed over before the others.
    beside = totals.mask(is_shared)
    usual = np.fmax(beside.ffill(), beside.bfill())
    for date, day in rows[shared].groupby(by[0]):
        parts = [part.sort_values() for _, part in day.groupby(position)["value"]]
        cause = f"{str(date)[:10]} is listed under {listing(day[position])} in {quote(name)}"
        if totals[date] <= 1.4 * usual[date] and parts[0].tolist() != parts[1].tolist():
            continue  # Each has its own days of that week.
        if any(part.tolist() != parts[0].tolist() for part in parts):
            raise InputError(
                f"{cause}, with different values that add up to far more than the dates around "
                "it. Remove the rows of one, or fit them apart with `where=` or `by=`."
            )
        text = f"{cause} with the same values, and was counted once."
        remarks.append(Finding(text, "overlap", date=str(date)[:10], column=name))
        rows = rows.drop(day.index.difference(parts[0].index))
    return rows


def _exported_twice(rows: pd.DataFrame, by: list[str]) -> pd.Series:
    """Equal rows may be equal cases. They are copies if all of a date's rows repeat."""
    dates, repeat = [rows[key] for key in by], rows.duplicated()
    all_repeat = rows.duplicated(keep=False).groupby(dates).transform("all")
    several = (~repeat).groupby(dates).transform("sum") > 1
    has_counts = (rows["value"] != 1).groupby(dates).transform("any")
    return repeat & all_repeat & several & has_counts


def _strata(rows: pd.DataFrame, by: list[str], others: Columns) -> list[int]:
    """The columns that tell a date's rows apart, trying names before numbers."""
    distinct = {position: rows[position].unique() for position in others}
    labels = [i for i, cells in distinct.items() if 1 < len(cells) <= min(len(rows) / 2, 5000)]
    labels.sort(key=lambda i: (all(map(looks_like_number, distinct[i])), len(distinct[i])))
    strata: list[int] = []
    for position in labels:
        if rows.duplicated([*by, *strata, position]).sum() < rows.duplicated([*by, *strata]).sum():
            strata.append(position)
    return strata


def _is_passing_label(rows: pd.DataFrame, by: list[str], strata: list[int], position: int) -> bool:
    """Whether the other strata tell the rows apart, and one changes its cell in this column."""
    rest = [each for each in strata if each != position]
    is_needless = bool(rest) and not rows.duplicated([*by, *rest]).any()
    return is_needless and rows.groupby(rest)[position].nunique().max() > 1


def _total_among(table: pd.DataFrame, column: str) -> list[str]:
    """`table` has a column for each stratum. A total may hold a few cases more than the rest."""
    largest = table.sum().idxmax()
    excess = (2 * table[largest] - table.sum(axis=1))[table[largest] > 0]
    adds_up = len(table.columns) > 2 and max((excess == 0).mean(), (excess > 0).mean()) >= 0.9
    adds_up &= excess.abs().sum() <= 0.05 * table[largest].sum()
    if not (adds_up or TOTAL.match(largest) or _EVERYONE.match(largest)):
        return []
    return [
        Doubt(
            f"{quote(largest)} in {quote(column)} looks like the total of the others, so "
            f"`sum=True` counts cases twice. If so, use `where={ {column: largest} }`.",
            "total_among_strata",
        )
    ]


def _subtotal_among(table: pd.DataFrame, column: str) -> list[str]:
    """A stratum that is the sum of some others, as a state is of its districts."""
    if len(table.columns) < 4:
        return []
    from scipy.optimize import nnls  # slow to import, and most files never get here

    by_size = table.sum().sort_values(ascending=False, kind="stable").index
    counts = table[by_size].fillna(0).iloc[:: len(table) // 200 + 1].to_numpy()
    for k, whole in enumerate(counts.T[:-2][:_LARGEST_STRATA]):
        # A few small counts can add up by chance.
        if len(np.unique(whole[whole >= 10])) < 5:
            continue
        smaller = counts[:, k + 1 :]
        is_part = nnls(smaller, whole, maxiter=100 * len(by_size))[0] > 0.5
        if is_part.sum() > 1 and (smaller @ is_part == whole)[whole > 0].mean() >= 0.9:
            return [
                Doubt(
                    f"{quote(by_size[k])} in {quote(column)} looks like the total of "
                    f"{listing(by_size[k + 1 :][is_part], 5)}, so those cases are counted "
                    "twice. If so, keep one level's rows with `where=`, or remove the subtotals.",
                    "total_among_strata",
                )
            ]
    return []


def _absent(table: pd.DataFrame) -> pd.DataFrame:
    """What the strata without a value would have had."""
    table = table.dropna(how="all")
    return np.fmin(table.ffill(), table.bfill()).where(table.isna(), 0).fillna(0)


def _if_much(absent: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    return absent[absent.sum(axis=1) > 0.05 * table.loc[absent.index].abs().sum(axis=1)]


def _coming_and_going(short: pd.DataFrame, column: str) -> list[str]:
    if short.empty:
        return []
    first, last = short.index[[0, -1]].astype(str)
    return [
        Doubt(
            f"{listing(short.columns[short.any()], 5)} in {quote(column)} had no value on "
            f"{len(short):,} of the dates from {first} to {last}. The sum is too low there, which "
            "looks like growth or decline. Avoid that with `start=` and `end=`, `where=` or `by=`.",
            "strata_missing",
            dates=labels(short.index),
        )
    ]


def changing_columns(reports: Reports, index: pd.Index, others: Columns) -> dict[str, list[str]]:
    """For each column that seldom changes, the dates on which it does. A blank is no change."""
    dates, found = index.get_level_values(0), {}
    order = np.argsort(dates, kind="stable")
    groups = np.split(order, np.flatnonzero(dates[order][1:] != dates[order][:-1]) + 1)
    for position, name in others.items():
        before, changes = set[str](), []
        for rows in groups:
            cells = {reports[k].row.cells[position] for k in rows} - {""}
            if cells and before and cells != before:
                changes.append(rows[0])
            before = cells or before
            if len(changes) > min(_MOST_CHANGES, len(groups) / 3):
                break
        else:
            found[name] = labels(dates[changes])
    return found
