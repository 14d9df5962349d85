"""How complete the latest reports are, learned from how earlier ones were revised.

This is a chain ladder with calendar effects. From one vintage to the next, a count gains or loses
a fraction of its cases. The log odds of that fraction are a sum of effects, and the fractions that
a report has yet to gain multiply to its share. A report's lag is the number of reports after it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from sirlib.toolkit import day_numbers, day_of_week, usual_interval

# Chosen on the forecast hubs' vintages, and on Germany's admissions outside the nowcast hub's days.
_MEMORY = 56  # days over which a vintage's weight halves
_FRESH = 4  # the same, for the latest change in the speed of reporting
_PLENTY = 100  # cases, beyond which a larger count says little more
_REACH = 0.1  # how far a fraction may be from the usual one and still count in full
_DOUBT = {"gain": 2, "loss": 20}  # the squared standard errors at which a revision counts half
_TINY = 0.04  # a share that cannot be told from none, so that its report says next to nothing
_SURPRISE = 0.1  # a revision of the latest report that may come although none like it has


class _Steps(NamedTuple):
    """Counts (step, lag) before and after each step from a vintage to the next, latest first."""

    before: np.ndarray
    after: np.ndarray
    days: int  # from one vintage to the next
    stride: int  # by how much a step raises the lag


def estimate_completeness(
    vintages: pd.Series, kind: str, holidays: Sequence[int] | np.ndarray = ()
) -> pd.DataFrame:
    """The `share` of each of the latest reports that is in so far, latest report first.

    The share is above 1 where reports tend to be revised downwards. Its logarithm has an error `sd`
    that all reports share, and a `scatter` of each report's own, beyond the noise of counting. The
    table is empty if no revisions matter, or none are on record.
    """
    table = _by_vintage(vintages, kind)
    interval = usual_interval(day_numbers(table.index))
    for days in (56, 112, 224):  # a revision after that long restates the series
        lags = max(days // interval, 4)
        found = _shares(table, lags, holidays)
        if found[0, 3 * lags // 4] > 0.99 or lags >= len(table):
            break
    errors = found[0, :14] - 1
    surplus, shortfall = errors[errors > 0].sum(), -errors[errors < 0].sum()
    if interval == 1 and min(surplus, shortfall) > 0.3 * max(surplus, shortfall):
        # Revisions that move cases between days, as from Monday back to the weekend, add none.
        found = np.repeat(_shares(table.rolling(7).sum().iloc[::-7].iloc[::-1], 8, ()), 7, axis=1)
    if usual_interval(day_numbers(table.columns)) >= 5:
        # A report far less complete than a newer one comes from a day that once went unreported.
        newer = np.maximum.accumulate(found[0]).clip(max=1)
        found = np.where(found[0] < newer / 2, [newer, 0 * newer, 0 * newer], found)
    shares = pd.DataFrame(found.T[: len(table)], columns=["share", "sd", "scatter"])
    # With so few vintages, a correction that puts the report far above the rest is a one-off.
    latest, earlier = table.iloc[-1, -1], table.iloc[-8:-1, -1].max()
    if table.shape[1] <= 4 and latest > max(4 * found[0, 0] * earlier, 20) and found[0, 0] < 0.5:
        return shares[:0]
    size = np.maximum((shares["share"] - 1).abs(), (shares["sd"] + shares["scatter"]) / 10)
    return shares[: np.flatnonzero(size > 0.002).max() + 1 if size.max() > 0.005 else 0]


def _by_vintage(vintages: pd.Series, kind: str) -> pd.DataFrame:
    """Every vintage in full, as (date, vintage), with cumulative counts turned into new ones."""
    withdrawn = -np.inf
    table = vintages.fillna(withdrawn).unstack("as_of").sort_index().sort_index(axis=1)
    table = table.ffill(axis=1).replace(withdrawn, np.nan)
    table = table.loc[: table.iloc[:, -1].last_valid_index()]
    if kind == "cumulative":
        table = table.diff()
    if kind == "level":  # its units are arbitrary, and it has no counting noise
        table = table.where(table > 0) * 1e6 / table.abs().max(axis=None)
    return table.clip(lower=0)


def _steps(table: pd.DataFrame, lags: int) -> _Steps:
    dates, published = day_numbers(table.index), day_numbers(table.columns)
    interval, values, gap = usual_interval(dates), table.to_numpy(), usual_interval(published[-17:])
    stride = 1 if gap < 5 else max(round(gap / interval), 1)
    step = stride * interval
    wanted = np.arange(published[-1], published[0] - step / 2, -step)[: max(400 // step, 17)]
    # A weekly vintage may come a little late. On a day with no vintage, the one before stands.
    columns = np.searchsorted(published, wanted + (gap >= 5) * step / 2, side="right") - 1
    # For each vintage, the row that was as fresh in it as the latest report is today.
    rows = np.searchsorted(dates, dates[-1] - published[-1] + wanted + interval // 2, "right") - 1
    usable = (wanted - published[columns] < max(step / 2, 7 - step)) & (columns >= 0) & (rows >= 0)
    before, after = np.full((2, len(wanted) - 1, 2 * lags), np.nan)
    for k in np.flatnonzero(usable[1:] & usable[:-1]):
        seen, later = values[rows[k + 1] :: -1, columns[[k + 1, k]]][: 2 * lags].T
        # A change to the oldest reports restates the whole series, and says nothing of lateness.
        old = np.flatnonzero(np.isfinite(seen + later))
        old = old[old >= np.clip(0.75 * len(seen), lags / 2, lags)]
        restated = (later[old].sum() + 10) / (seen[old].sum() + 10)
        if np.nansum(seen) > 0:
            before[k, : len(seen)], after[k, : len(seen)] = seen * restated, later
    return _Steps(before[:, :lags], after[:, :lags], step, stride)


def _shares(table: pd.DataFrame, lags: int, holidays: Sequence[int] | np.ndarray) -> np.ndarray:
    """The share, its sd and its scatter, by lag."""
    steps = _steps(table, lags)
    if not (known := np.isfinite(steps.before + steps.after)).any():
        return np.repeat([[1.0], [0], [0]], lags, axis=1)
    before, after = np.where(known, [steps.before, steps.after], 0)
    size, ahead = np.maximum(before, after) + 1e-9, -(-lags // steps.stride)
    change, worth = (after - before) / size, size / (1 + size / _PLENTY)

    # Rows are the steps to come, furthest first, and then those on record.
    back, lag = np.mgrid[-ahead : len(before), :lags]
    band = np.log2(lag[0] // steps.stride + 1)
    # A time with no vintages, such as a summer, counts for a quarter of its length.
    age = steps.days * (0.75 * np.cumsum(known.any(axis=1)) + 0.25 * back[ahead:, 0] - 1)[:, None]
    weights = worth * 0.5 ** (age / max(_MEMORY, 4 * steps.days))
    alike = (2 * band).astype(int)
    effects: list = [(0 * lag, 10.0), (0 * lag + alike, 2.0), (lag, steps.stride / 2)]
    if steps.days == 1:
        reported = _weekday(day_numbers(table.columns)[-1] - back, holidays)
        own = _weekday(day_numbers(table.index)[-1] - back - 1 - lag, holidays)
        effects += [(reported, 2.0), (own, 0.25), (reported + 7 * np.minimum(lag // 7, 2), 0.25)]
        effects += [(own + 7 * lag, 0.5 / np.sqrt(1 + np.arange(7 * lags) // 7))]

    # A freak revision should hardly move the share. Daily ones are judged against a first fit,
    # and others against their median, in which "no revision" has the casting vote.
    votes = np.r_[np.where(size > 0.5, change, np.nan), np.zeros((1, lags))]
    usual = change if steps.days == 1 else np.nanmedian(votes, axis=0)
    if known.any(axis=1).sum() == 1:
        usual = change.clip(0)
    for _ in range(1 + (steps.days == 1)):
        reach = _REACH + 1.5 / np.sqrt(size) + (steps.days == 1) * usual.clip(0) / 2
        kept = np.clip(change, usual - reach, usual + reach)
        gains, losses = (_fractions((sign * kept).clip(0), weights, effects) for sign in (1, -1))
        usual = (gains - losses)[ahead:]
    gains, drift = _at_todays_speed(gains, worth * (kept - usual), worth, age, band, steps.days)
    links = np.log1p(-gains) - np.log1p(-losses)

    # The variance of a link's logarithm, and the part of it that counting explains.
    total = weights.sum(axis=0) + 1e-9
    counting = np.abs(usual) * (1 - np.abs(usual)) / np.maximum(size, 1)
    misses = np.minimum(np.abs(change - usual), 0.4 + 2 * np.sqrt(counting)) ** 2
    scale = (weights * (1 - usual.clip(0)) ** 2).sum(axis=0) + 1e-3 * total
    spread, chance = ((weights * each).sum(axis=0) / scale for each in (misses, counting))
    count = np.maximum(total**2 / ((weights**2).sum(axis=0) + 1e-18), 1)
    errors = np.maximum(spread, chance) / count
    # Revisions count as far as they stand out from their errors. Downward ones are mostly one-offs.
    signal, noise = (np.bincount(alike, each)[alike] for each in (links[:ahead].mean(0), errors))
    doubt = noise * np.where(signal > 0, _DOUBT["loss"], _DOUBT["gain"])
    links *= signal**2 / (signal**2 + doubt + 1e-12)

    def to_come(cells: np.ndarray) -> np.ndarray:
        """For each report, the sum over the steps that it has yet to take."""
        sums = np.zeros(lags)
        for k, row in enumerate(np.broadcast_to(cells, lag.shape)[ahead - 1 :: -1]):
            sums[: lags - k * steps.stride] += row[k * steps.stride :]
        return sums

    shares = np.exp(to_come(links)).clip(1e-3)
    # One imagined miss keeps a few vintages that happen to agree from claiming precision.
    shared = to_come(errors) + to_come(drift) ** 2 + (0.3 * (shares - 1) / count) ** 2
    unseen = (np.abs(change) > 0.01).any() * (_SURPRISE / (1 + lag[0])) ** 2 / count[0]
    own = to_come(spread - chance).clip(0) + unseen + (_TINY / shares * (shares < 0.5)) ** 4
    return np.array([shares, np.sqrt(shared).clip(max=1), np.sqrt(own).clip(max=2)])


def _fractions(seen: np.ndarray, weights: np.ndarray, effects: list) -> np.ndarray:
    """A logistic regression with a normal prior on each effect, fitted one effect at a time.

    Each effect is the group of every cell and the prior's sd. The second is that of neighbouring
    lags, and the third that of the lag itself.
    """
    alike, lag = effects[1][0][0], effects[2][0]
    if not (overall := (weights * seen).sum() / weights.sum()):
        return np.zeros(lag.shape)
    odds, past = np.log(10 * overall) - 1.5 * np.log1p(lag), slice(len(lag) - len(seen), None)
    values = [np.zeros(groups.max() + 1) for groups, _ in effects]
    for _ in range(10):
        for (groups, sd), value in zip(effects, values, strict=True):
            fitted = expit(odds[past])
            slope, curve = (
                np.bincount(groups[past].ravel(), (weights * each).ravel(), len(value))
                for each in (seen - fitted, fitted * (1 - fitted))
            )
            move = ((slope - value / sd**2) / (curve + 1 / sd**2)).clip(-1.5, 1.5)
            value += move
            odds += move[groups]
    # No revision is expected at delays that have never had one.
    revised = (weights * seen).sum(axis=0) > 1e-6
    possible = np.isin(alike, alike[revised]) & (lag <= np.flatnonzero(revised).max(initial=-1))
    return expit(odds).clip(max=0.999) * possible


def _at_todays_speed(
    gains: np.ndarray,
    missed: np.ndarray,
    worth: np.ndarray,
    age: np.ndarray,
    band: np.ndarray,
    step: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The gains as the latest vintages suggest them, and their error from changes yet to come.

    How far the speed of reporting wanders shows in the covariance of the misses of nearby vintages.
    That is both the prior for today's speed and the uncertainty of the next weeks'.
    """
    group = (band / 2).astype(int)
    members = group[:, None] == np.unique(group)
    missed, room = missed @ members, (worth * (gains * (1 - gains))[-len(age) :]) @ members
    apart = np.abs(age - age.T)
    near = ((apart > 0) & (apart <= max(7, step))) * 0.5 ** (age / (2 * _MEMORY))
    wandering = (missed * (near @ missed)).sum(0) / ((room * (near @ room)).sum(0) + _PLENTY)
    variance = wandering.clip(0, 0.25) + 0.05**2
    fresh = 0.5 ** (age / max(_FRESH, 3 * step))
    shift = (fresh * missed).sum(axis=0) / ((fresh * room).sum(axis=0) + 1 / variance)
    odds = np.exp(shift.clip(-1, 1))[group]
    return gains * odds / (1 - gains + gains * odds), np.sqrt(variance)[group] * gains


def _weekday(days: np.ndarray, holidays: Sequence[int] | np.ndarray) -> np.ndarray:
    """A holiday is reported like a Sunday, and the working day after it like a Monday."""
    usual = day_of_week(days)
    after = np.isin(days - 1, holidays) & (usual < 5)
    return np.where(np.isin(days, holidays), 6, np.where(after, 0, usual))
