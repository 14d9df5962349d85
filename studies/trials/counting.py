"""Counts how often real reports have each fate, by maximising the filter's own likelihood."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sirwatch.mishaps.priors import SIZES, Fate, Priors
from sirwatch.mishaps.readings import as_weighed
from sirwatch.mishaps.weighing import size_densities, weigh
from sirwatch.preparing.cleaning import clean
from trials.parallel import repeat
from trials.places import Place

_SCALES = ("growth_noise", "level_noise", "weekday_noise", "noise_drift", "step_size", "same_again")
_PIECE = 180  # reports, about as many as a fit sees
_PROBE = 0.25  # the change in the logarithm of a scale at which the likelihood is tried
_BORROWED = 20  # ordinary reports' worth of counts, which steady the row of a rare fate


def first_guess() -> Priors:
    chances = np.tile([0.97, 0.004, 0.004, 0.018, 0.004, 0], (len(Fate), 1))
    chances[Fate.LOW] = [0.5, 0.004, 0.004, 0.28, 0.012, 0.2]
    return Priors(chances, np.ones(3) / 3, np.ones(3) / 3, 0.01, 0.4, 0.1, 0.2, 1.3, 1.0)


def pieces(places: Sequence[Place], weekly: bool) -> Iterator[pd.DataFrame]:
    """The cleaned reports of new cases that come daily, or weekly, in pieces of a fit's length."""
    for place in places:
        if place.vintages is None:
            cases = place.final.resample("W-SAT").sum()[1:-1] if weekly else place.final
        elif weekly:  # as first published, since revisions mend many a mishap
            cases = place.vintages.groupby("date")["value"].first()
        else:
            continue
        reports = as_weighed(clean(cases, "new", None))
        reports = reports[(reports["days"].rolling(9, 1, center=True).median() > 3) == weekly]
        for first in range(0, len(reports) - 10, _PIECE):
            yield reports[first : first + _PIECE]


class Tally(NamedTuple):
    """The expected numbers of each pair of fates, and of low and high reports of each size."""

    pairs: np.ndarray
    low: np.ndarray
    high: np.ndarray


def tally(reports: pd.DataFrame, priors: Priors) -> Tally:
    weighed = weigh(reports, True, (priors, priors))
    found = Tally(np.zeros_like(priors.chances), np.zeros(len(SIZES)), np.zeros(len(SIZES)))
    for step, joint in zip(weighed.steps, weighed.fate_chances(weighed.last.chances), strict=True):
        np.add.at(found.pairs, step.before, joint)
        for counts, fate, error, shares in [
            (found.low, Fate.LOW, -step.error, priors.low_sizes),
            (found.high, Fate.HIGH, step.error, priors.high_sizes),
        ]:
            parts = size_densities(error, step.variance) * shares + 1e-200
            counts += joint[:, fate] @ (parts / parts.sum(axis=1, keepdims=True))
    return found


def log_evidence(series: Sequence[pd.DataFrame], priors: Priors) -> float:
    return sum(weigh(reports, True, (priors, priors)).log_evidence for reports in series)


def improved(series: Sequence[pd.DataFrame], priors: Priors) -> tuple[Priors, float]:
    """A step of expectation maximisation for the chances, and one of Newton's for each scale.

    The scales are well determined, so a third of the series do for them. Also gives those series'
    log-likelihood for each report.
    """
    tallies = repeat(tally, [(each, priors) for each in series])
    pairs, low, high = (np.sum(part, axis=0) for part in zip(*tallies, strict=True))
    pairs = pairs + _BORROWED * pairs[Fate.ORDINARY] / pairs[Fate.ORDINARY].sum()
    priors = priors._replace(
        chances=pairs / pairs.sum(axis=1, keepdims=True),
        low_sizes=(low + 1) / (low + 1).sum(),
        high_sizes=(high + 1) / (high + 1).sum(),
    )
    probes = [_scaled(priors, {name: side * _PROBE}) for name in _SCALES for side in (-1, 1)]
    middle, *found = repeat(log_evidence, [(series[::3], each) for each in [priors, *probes]])
    below, above = np.reshape(found, (-1, 2)).T
    steps = _PROBE * (above - below) / 2 / np.maximum(2 * middle - above - below, 1)
    changes = dict(zip(_SCALES, steps.clip(-_PROBE, _PROBE), strict=True))
    return _scaled(priors, changes), middle / sum(map(len, series[::3]))


def _scaled(priors: Priors, changes: dict[str, float]) -> Priors:
    return priors._replace(**{k: getattr(priors, k) * np.exp(changes[k]) for k in changes})
