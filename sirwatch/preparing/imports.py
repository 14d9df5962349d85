"""Cases that were infected elsewhere, as a number for every day."""

import numpy as np
import pandas as pd

from sirlib.errors import InputError
from sirlib.toolkit import as_index, day_numbers, label, usual_interval
from sirwatch.record import Kind, Record


def imports_a_day(imported: pd.Series, local: Record) -> pd.Series:
    """Imported cases a day. Those that are not known, and those to come, are like their neighbours.

    They are taken to be reported as late as the local ones.
    """
    kind, shares = local.kind, local.on_every_day(local.table["share"])
    spans, known = local.spans, _new_imports(imported, kind, local.spans.index)
    days, ends = day_numbers(known.index), day_numbers(spans.index)
    usual = usual_interval(days)
    regular = len(days) > 3 and np.mean(np.diff(days) == usual) > 0.7
    gaps = np.diff(days, prepend=days[0] - (usual if regular else spans.iloc[0]))
    # An entry covers the days since the one before, but no more than a report usually does.
    longest = spans.reindex(known.index, method="bfill").fillna(1).clip(lower=usual * regular)
    lengths = gaps if kind == "cumulative" else np.minimum(gaps, longest.to_numpy()).astype(int)
    span = np.arange(min(days[0] - gaps[0], ends[0] - spans.iloc[0]) + 1, ends[-1] + 1)
    index, rows = as_index(span, spans.index), np.searchsorted(days, span).clip(max=len(days) - 1)
    covered = (span <= days[rows]) & (span > (days - lengths)[rows])
    daily = pd.Series((known / lengths).to_numpy()[rows], index).where(covered)
    daily /= np.exp(shares.reindex(index, fill_value=0))

    # Occasional imports are often listed only on their days, so that a blank means none.
    blanks = imported.reindex(index, fill_value=0).isna() | (span > days[-1]) | (span < days[0])
    if not (known == 0).any() and not regular and (known.min() == 1 or not imported.hasnans):
        blanks[:] = False
    daily = daily.mask(~covered & ~blanks & (not regular), 0)
    unknown, last = daily.isna() & (span > days[0]), daily.dropna().iloc[-7:].mean()
    if unknown.any():
        say = local.warn if unknown.iloc[-max(3, usual * regular) :].all() else local.note
        say(
            f"The imported cases are not known for {unknown.sum()} day(s), the last of them "
            f"{label(index[unknown][-1])}. They were taken to be like those of the days around, "
            f"which is {last:.3g} a day at the end. If there were none, write 0.",
            "imports_unknown",
            days=int(unknown.sum()),
        )
    daily = daily.interpolate(limit_area="inside").bfill().fillna(last)
    # They are spread evenly over each local report's days, since zeros may stand between totals.
    daily = daily.groupby(np.searchsorted(np.r_[ends[0] - spans.iloc[0], ends], span)).transform(
        "mean"
    )
    return pd.Series(
        np.r_[daily, daily.iloc[-7:].mean()], as_index(np.r_[span, span[-1] + 1], index)
    )


def _new_imports(imported: pd.Series, kind: Kind, local: pd.Index) -> pd.Series:
    """The imported cases since each previous entry, checked and without blanks."""
    if not kind.summed:
        raise InputError("Imported cases go with new or cumulative local ones. Check `kind=`.")
    known = imported.dropna()
    known = known.diff().clip(lower=0).dropna() if kind == "cumulative" else known
    if (known < 0).any():
        raise InputError(
            f"The imported cases are {known.min():g} on {label(known.idxmin())}, but cannot "
            "be negative. Correct that value, or leave it blank."
        )
    if type(known.index) is not type(local) or known.loc[local[0] : local[-1]].empty:
        raise InputError("The imported cases share no date with the local ones. Date them alike.")
    return known
