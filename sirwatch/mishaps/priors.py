"""The fates that a report can have, and how often real reports have them."""

import json
from enum import IntEnum
from importlib import resources
from typing import NamedTuple

import numpy as np

from sirwatch.record import Kind


class Fate(IntEnum):
    """The explanations of one report."""

    ORDINARY = 0
    JUMP = 1  # the report is right, and transmission has jumped since the one before
    STEP = 2  # the share of cases that are reported has changed for good
    LOW = 3  # it is late, held back, or reduced by a correction
    HIGH = 4  # it holds a backlog of old cases, or is a mistake
    MADE_UP = 5  # it also holds the cases that the low reports before it lacked


#: The typical sizes of a low or a high report's error, as logarithms. Each has half that as its sd.
SIZES = np.array([0.4, 1.2, 3.6])
#: The sd of a jump in the logarithm of the transmission rate.
JUMP_SD = 0.7
#: Reports that are so many days apart, or more, have the priors of weekly ones.
WEEKLY_FROM = 4
# Recoveries are recorded in bursts, so the growth of active cases changes without a jump.
_ACTIVE_GROWTH_NOISE = 0.04, 0.02  # from day to day, and from week to week
# The published series had been checked and revised, so they lack two troubles of a user's own file.
# This share of reports is added to the high ones of the largest size, for typing errors. And after
# a low weekly report, the next makes up for it as often as not.
_MISTAKES = 0.01


class Priors(NamedTuple):
    """The constants that studies/mishaps.py counts on real series. Sizes are of logarithms.

    Attributes:
        chances: Of each fate (column), given the fate of the report before (row).
        low_sizes: How the errors of low reports are shared among `SIZES`; `high_sizes` likewise.
        growth_noise: The sd of a day's ordinary change in the growth rate.
        level_noise: The sd of a day's change in the level, relative to the noise of a report.
        weekday_noise: The sd of a day's change in a weekday's effect, relative to the same.
        noise_drift: The sd of the change in the logarithm of the noise's variance, per report.
        step_size: The sd of a step.
        same_again: The odds that a second low report lacks about the same share as the first.
    """

    chances: np.ndarray
    low_sizes: np.ndarray
    high_sizes: np.ndarray
    growth_noise: float
    level_noise: float
    weekday_noise: float
    noise_drift: float
    step_size: float
    same_again: float

    def with_mistakes(self) -> "Priors":
        """For reports that nobody may have checked."""
        sizes = self.high_sizes * self.chances[Fate.ORDINARY, Fate.HIGH] + [0, 0, _MISTAKES]
        chances = self.chances.copy()
        chances[Fate.ORDINARY, [Fate.ORDINARY, Fate.HIGH]] += -_MISTAKES, _MISTAKES
        return self._replace(chances=chances, high_sizes=sizes / sizes.sum())

    def with_catching_up(self) -> "Priors":
        """For weekly reports whose late cases may be added to the next week."""
        chances, either = self.chances.copy(), [Fate.ORDINARY, Fate.MADE_UP]
        chances[Fate.LOW, either] = chances[Fate.LOW, either].mean()
        return self._replace(chances=chances)

    def without_mishaps(self) -> "Priors":
        """For reports that are all known to be right."""
        chances = np.zeros_like(self.chances)
        chances[:, : Fate.STEP] = self.chances[:, : Fate.STEP]
        return self._replace(chances=chances / chances.sum(axis=1, keepdims=True))


def _counted(rhythm: str) -> Priors:
    plain = json.loads((resources.files(__package__) / "counted.json").read_text())[rhythm]
    return Priors._make(np.asarray(plain[name]) for name in Priors._fields)


#: For daily reports and for weekly ones.
COUNTED = _counted("daily"), _counted("weekly")


def for_kind(kind: Kind, trusted: bool = False) -> tuple[Priors, Priors]:
    """The daily and the weekly priors for such reports. `trusted` ones have no mishaps."""
    adapted = Priors.without_mishaps if trusted else Priors.with_mistakes
    daily, weekly = adapted(COUNTED[0]), adapted(COUNTED[1].with_catching_up())
    if kind == Kind.ACTIVE:
        daily = daily._replace(growth_noise=_ACTIVE_GROWTH_NOISE[0])
        weekly = weekly._replace(growth_noise=_ACTIVE_GROWTH_NOISE[1])
    return daily, weekly
