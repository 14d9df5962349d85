"""Which days each report covers.

Agencies change their rhythm, and mark the days without a report by zeros, blanks or absent rows.
The result has one form for all of these: a report covers the days since the entry before it, and
a blank entry closes days that no report counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from sirlib.toolkit import Rhythm, as_index, day_numbers, day_of_month, day_of_week, usual_interval

_SURPRISING = 12  # cases that were to be expected where a series has zeros
_TRICKLE = 0.05  # of the counts on both sides: a few late entries, not that day's report
_BATCH = 10  # times the usual entry
_NEIGHBOURS = 5


@dataclass(frozen=True)
class Spans:
    """The reports, and the dates on which something had to be decided.

    Attributes:
        silent: Entries that are zero, or nearly, because no report came.
        caught_up: Reports that include the days without a report before them.
        lost: Reports that do not, so that those days are missing.
        doubtful: Reports that fit both readings about equally well.
    """

    reports: pd.Series
    rhythm: Rhythm
    silent: pd.Index
    caught_up: pd.Index
    lost: pd.Index
    doubtful: pd.Index


def find_silent(counts: pd.Series, summed: bool = True) -> pd.Series:
    """Whether each entry is a zero that chance cannot explain, or a trickle among high counts."""
    entries = counts.dropna()
    beside_zero = (entries.shift(1) == 0) | (entries.shift(-1) == 0)
    late_entry = (entries > 0) | ((entries < 0) & beside_zero)
    trickle = summed & late_entry & (entries.abs() < _TRICKLE * _surrounding_level(entries))
    trickle |= summed & (entries != 0) & _between_batches(entries)
    is_report = (entries != 0) & ~trickle
    if is_report.all():
        return pd.Series(False, counts.index)
    run = is_report.cumsum()
    run_length = (~is_report).groupby(run).transform("sum")

    # What each entry would hold if reports were spread over the zeros before them.
    sharing = run_length + 1 if summed else pd.Series(1, entries.index)
    rates = (entries / sharing.shift(fill_value=1))[is_report & (entries > 0)]
    before = np.minimum(rates, rates.rolling(_NEIGHBOURS, min_periods=1).median())
    before = before.reindex(entries.index).ffill().fillna(0)
    after = entries.where(is_report & (entries > 0)).bfill() / sharing
    expected = np.minimum(before, after.fillna(before / (run_length + 1))).where(~is_report, 0)

    # Zeros are judged together if they are adjacent, or recur on one day of the week.
    in_run = expected.groupby(run).transform("sum")
    weekday = day_of_week(day_numbers(entries.index))
    weekday_run = is_report.groupby(weekday).cumsum()
    on_weekday = expected.groupby([weekday, weekday_run]).transform("sum")
    silent = ~is_report & (trickle | (np.maximum(in_run, on_weekday) >= _SURPRISING))
    return silent.reindex(counts.index, fill_value=False)


def _between_batches(entries: pd.Series) -> pd.Series:
    """The other entries, if most cases have lately come in batches at regular intervals."""
    usual = entries.rolling(15, center=True, min_periods=1).median().clip(lower=2)
    is_batch, days = entries > _BATCH * usual, day_numbers(entries.index)
    gaps = np.diff(days[is_batch])
    regular = np.minimum.accumulate(np.abs(gaps / gaps[-1:] - 1)[::-1] < 0.2).sum()
    if regular < 2 or days[-1] - days[is_batch][-1] > 1.2 * gaps[-1]:
        return is_batch & False
    between = ~is_batch & (days > days[is_batch][-1 - regular] - gaps[-1])
    between &= entries < _BATCH * usual[between].median()  # the days before may have been ordinary
    return between & (entries[between].sum() < entries[is_batch].iloc[-1 - regular :].sum())


def find_repeated_weeks(counts: pd.Series) -> pd.Series:
    """The week's number for each entry that only repeats its week's one value."""
    entries = counts.dropna()
    days = day_numbers(entries.index)
    changes = days[1:][np.diff(entries) != 0]
    weekly = pd.Series(day_of_week(changes[1:][np.diff(changes) == 7]))
    if len(weekly) < 2 or usual_interval(days) > 1:
        return weekly[:0]
    week = pd.Series(
        (days - changes[day_of_week(changes) == weekly.mode()[0]][0]) // 7, entries.index
    )
    is_flat = entries.groupby(week).transform("nunique") == 1
    stretches = entries.groupby((is_flat != is_flat.shift()).cumsum())
    distinct = stretches.transform("nunique")
    # A slow and smooth change also keeps each count for some days, but it moves in steps of 1.
    jumps = stretches.transform("max") - stretches.transform("min") >= distinct
    return week[is_flat & (distinct >= 3) & jumps & (stretches.transform("size") >= 21)]


def _surrounding_level(entries: pd.Series) -> pd.Series:
    """The lowest mean of the two weeks before each entry and the two after it."""
    days, totals = day_numbers(entries.index), np.r_[0, entries.clip(lower=0).cumsum()]
    means = []
    for first in (-14, -7, 1, 8):
        start, stop = np.searchsorted(days, [days + first, days + first + 7])
        mean = (totals[stop] - totals[start]) / np.where(stop > start, stop - start, np.nan)
        means.append(np.where(days + first + 6 <= days[-1], mean, np.nan))
    lowest = np.fmin.reduce(means)
    return pd.Series(np.where(np.isnan(means[1]), 0, lowest), entries.index)


def find_spans(counts: pd.Series, nothing_lost: bool, interval: int | None) -> Spans:
    """Sorts out new counts. `interval`, if given, is the most days that a report covers."""
    silent = find_silent(counts)
    if interval == usual_interval(day_numbers(counts.index)):
        silent[:] = False  # the user says that every entry is a report
    is_report = counts.notna() & ~silent
    totals = counts.fillna(0).cumsum()[is_report]
    reports = totals.diff().fillna(totals)
    days = day_numbers(reports.index)
    all_days = day_numbers(counts.index)
    gaps = np.diff(days, prepend=days[0] - _first_span(reports, all_days))
    after_blank = counts.isna().shift(fill_value=False)[is_report].to_numpy()

    spans, doubtful = _spans_by_size(reports, gaps, after_blank)
    # An agency that writes zeros for some days has usually kept counting, unless it skips those
    # days every week.
    after_zero = silent.shift(fill_value=False)[is_report].to_numpy()
    recurs = np.isin(days[:, None] + [-14, -7, 7, 14], days[spans < gaps]).sum(axis=1) >= 2
    spans = np.where(after_zero & (spans < 7) & ~recurs, gaps, spans)
    follows_gap = np.isfinite(spans) | (gaps > np.diff(all_days, prepend=-np.inf)[is_report])
    is_weekly = usual_interval(all_days[-8:]) == 7  # in its entries, and not only in its reports
    if is_weekly and spans[-1] == 14:
        # With no report after it, growth over a missing week looks just like catching up.
        spans[-1], doubtful[-1] = 7, True
    if nothing_lost or interval:
        spans, doubtful = np.minimum(gaps, interval or gaps), np.zeros_like(doubtful)
    lost = spans < gaps
    lost[0] = False

    waiting = tuple(all_days[silent & (all_days > days[-1])].tolist())
    if is_weekly and not nothing_lost:
        waiting = ()  # a week's zero is usually revised, and not added to the next week
    rhythm = replace(
        current_rhythm(days, waiting),
        first_span=int(min(gaps[0], interval or np.inf)),
        silent_days=waiting,
        longest_span=interval,
    )
    if rhythm.weekdays and (np.fmin(spans, gaps)[-10:] == 1).all():
        rhythm = replace(rhythm, longest_span=1)
    return Spans(
        _with_lost_days(reports, spans, lost, blank_days=all_days[counts.isna()]),
        rhythm,
        silent=counts.index[silent],
        caught_up=reports.index[follows_gap & ~lost],
        lost=reports.index[lost],
        doubtful=reports.index[doubtful],
    )


def _with_lost_days(
    reports: pd.Series, spans: np.ndarray, lost: np.ndarray, blank_days: np.ndarray
) -> pd.Series:
    """The reports, a blank where each run of lost days ends, and the blanks that none covers."""
    days = day_numbers(reports.index)
    lengths = day_of_month(days[lost]) if _is_monthly(days) else spans[lost].astype(int)
    # For each report, and for the time after the last, the final day that nothing counts.
    last_lost = np.r_[np.full(len(days), -np.inf), np.inf]
    last_lost[:-1][lost] = days[lost] - lengths
    uncovered = blank_days[blank_days <= last_lost[np.searchsorted(days, blank_days)]]
    entries = np.unique(np.r_[days, days[lost] - lengths, uncovered])
    return reports.reindex(as_index(entries, like=reports.index))


def _spans_by_size(
    reports: pd.Series, gaps: np.ndarray, after_blank: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The span that fits each report after an unusually long gap, else NaN, and if it is in doubt.

    Such a report either covers the whole gap, or as many days as its neighbours do. Gaps of one
    length that recur, such as weekends or a stretch of weekly reports, are judged together.
    """
    days = day_numbers(reports.index)
    smoothed = reports.where(reports >= 0).set_axis(pd.to_timedelta(days, unit="D"))
    smoothed[gaps == 1] = smoothed[gaps == 1].rolling("9D", center=True).median()
    sizes = smoothed.to_numpy()
    # Where a rhythm changes, one report covers the odd days left over. It is no guide to either.
    nearby = sliding_window_view(np.pad(gaps, 3), 7)
    is_odd = (gaps > 1) & (gaps < 7) & ((nearby == gaps[:, None]).sum(axis=1) == 1)
    spans, doubtful = np.full(len(days), np.nan), np.zeros(len(days), bool)
    for gap in np.unique(gaps[gaps > 1]):
        alike = np.flatnonzero(gaps == gap)
        is_short = pd.Series(gap >= 1.8 * gaps)  # half as long, allowing for uneven months
        is_guide = is_short & (is_short.rolling(7, center=True, min_periods=1).sum() >= 3) & ~is_odd
        for group in np.split(alike, np.flatnonzero(np.diff(days[alike]) > 7) + 1):
            own, side = np.tile(group, 2), np.repeat([-1, 1], len(group))
            neighbour = own + side * (1 + is_odd.take(own + side, mode="clip"))
            neighbour = neighbour.clip(0, len(days) - 1)
            ratios = (sizes[own] + 1) / (sizes[neighbour] + 1)
            usable = is_guide.to_numpy()[neighbour] & (neighbour > 0) & np.isfinite(ratios)
            if not usable.any():
                continue
            short = gaps[neighbour][usable].min()
            # Days that go unreported are often quiet ones, but a blank may be any day.
            quiet_days = 0 if after_blank[group].any() else min(gap - 1, 2)
            if_caught_up = np.log((gap - quiet_days / 2) / gaps[neighbour][usable])
            share = np.median(np.log(ratios[usable]) / if_caught_up)  # 1 if caught up, 0 if lost
            shortfall = np.sum(sizes[neighbour][usable] * np.expm1(if_caught_up))
            too_few_to_tell = shortfall < 2 * _SURPRISING and (quiet_days or len(group) > 1)
            # An agency that turns to weekly reports seldom publishes one day's cases in them.
            far_apart = gap >= 5 * short
            enough = 0.25 if far_apart and len(group) > 1 else 0.5
            spans[group] = gap if share >= enough or too_few_to_tell else short
            doubtful[group] = far_apart and enough - 0.15 < share < 0.65
    return spans, doubtful


def _first_span(reports: pd.Series, entry_days: np.ndarray) -> int:
    """The days that the first report covers, which no earlier report marks off."""
    days = day_numbers(reports.index)
    earlier = entry_days[entry_days < days[0]]
    if len(earlier) and days[0] - earlier[-1] > 1:
        return int(days[0] - earlier[-1])
    if _is_monthly(days):
        return int(day_of_month(days[0] - day_of_month(days[0] + 1) + 1))
    week_later = np.flatnonzero(days == days[0] + 7)
    if not len(week_later):
        return usual_interval(days[:4])
    usual = int(days[week_later[0]] - days[week_later[0] - 1])
    if usual_interval(entry_days[:5]) > 1:
        return usual
    # Counting may have begun with the first entry instead. The report's size tells which.
    since_start = min(int(days[0] - entry_days[0]) + 1, 7)
    shorter, longer = sorted([since_start, usual])
    daily_rate = reports.iloc[1] / (days[1] - days[0])
    return longer if reports.iloc[0] > daily_rate * np.sqrt(shorter * longer) else shorter


def _is_monthly(days: np.ndarray) -> bool:
    next_days = day_of_month(days + 1)
    return len(days) > 2 and (next_days == next_days[0]).all() and next_days[0] <= 28


def current_rhythm(days: np.ndarray, silent_days: Sequence[int] = ()) -> Rhythm:
    """The rhythm of the latest reports, from their days and the silent days since the last."""
    gaps = np.diff(days) if len(days) > 1 else np.ones(1, int)
    recent = gaps[-4:]
    if _is_monthly(days[-4:]):
        return Rhythm(monthly=True)
    if recent.min() > 9 or ((recent == recent[0]).all() and recent[0] > 1):
        return Rhythm(every=usual_interval(days[-5:]))
    if gaps[-1] == 7:
        return Rhythm(every=7)
    if (gaps[-7:] == 1).all():
        return Rhythm()

    # A weekday has reports if it had one on two of its last three turns. Outages do not count.
    dates = np.arange(days[0] + 1, days[-1] + 1)
    dates = np.r_[dates[np.repeat(gaps <= 7, gaps)], silent_days[:6]].astype(int)
    reported = pd.Series(np.isin(dates, days)).groupby(day_of_week(dates))
    shares = reported.agg(lambda turns: turns.tail(3).mean())
    weekdays = tuple(int(day) for day in shares.index[shares > 0.5])
    if len(weekdays) == 7:
        return Rhythm()
    if weekdays:
        return Rhythm(weekdays=weekdays)
    return Rhythm(every=min(usual_interval(days[-5:]), 7))
