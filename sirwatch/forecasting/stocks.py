"""Reports of active cases and of beds, which count mostly the same people from day to day."""

import numpy as np
import pandas as pd

from sirlib.toolkit import day_numbers
from sirwatch.record import Record


def with_lasting_noise(drawn: pd.DataFrame, expected: pd.DataFrame, record: Record) -> pd.DataFrame:
    """The reports with noise of the same size, but which lasts for as long as the record's does.

    The noise sets out from that of the last report. On the scale of roots its size is steady.
    """
    past = np.sqrt(record.rates[record.reports.dropna().index[-29:]].clip(lower=0))
    if len(past) < 8 or drawn.empty:
        return drawn
    roots = np.sqrt(expected.clip(lower=0))
    noise = (np.sqrt(drawn.clip(lower=0)) - roots.loc[drawn.index]).to_numpy()
    kept = max(1 - past.diff().var() / (2 * np.mean(noise[:7] ** 2) + 1e-12), 0)
    days = day_numbers(past.index.append(drawn.index))
    lasts = kept ** (np.diff(days)[len(past) - 1 :] / np.median(np.diff(days[: len(past)])))
    # If the paths begin after the last report, its noise is not known.
    rows = [(past.iloc[-1] - roots.reindex(past.index[-1:])).fillna(0).to_numpy()[0]]
    for share, fresh in zip(lasts, noise, strict=True):
        rows.append(share * rows[-1] + np.sqrt(1 - share**2) * fresh)
    return ((roots.loc[drawn.index] + np.array(rows[1:])).clip(lower=0) ** 2).round()
