"""The course that reports are expected to take, by a small model that was trained on past waves.

Its median is a weighted sum of the last weeks' changes, the level, the season and the regions. The
weights depend on the sort of series. A network with one hidden layer gives the spread around it.
studies/tuning.py trains both, and docs/forecasts.md describes them.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sirwatch.forecasting.outlook import Outlook, inputs_of
from sirwatch.forecasting.seasons import YEAR
from sirwatch.forecasting.standing import Standing
from sirwatch.record import Record

#: The weeks ahead for which the model speaks.
HORIZONS = np.array([1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32])
CAUSES = ("level", "season", "regions")  # the inputs whose names begin so can explain a turn


class Learned(NamedTuple):
    """A trained model. Its methods take inputs as (example, name), and autograd's NumPy or ours.

    Attributes:
        terms: The inputs of the median's sum, whose weights depend on the `contexts`.
        lowest: The range of each input in the training, up to `highest`.
        slopes: (term, 1 + context, horizon).
        layers: The spread's network, whose inputs are the `spreads`.
        correlation: Of the errors' normal scores between horizons.
    """

    names: list[str]
    terms: list[int]
    contexts: list[int]
    spreads: list[int]
    mean: np.ndarray
    sd: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    slopes: Any = None
    layers: Any = None
    correlation: Any = None

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Learned":
        arrays = {name: np.array(plain[name]) for name in cls._fields[1:] if name != "layers"}
        return cls(plain["names"], layers=list(map(np.array, plain["layers"])), **arrays)  # type: ignore[arg-type]

    def products(self, inputs: np.ndarray) -> np.ndarray:
        """(example, term, 1 + context), each of which has a slope."""
        inputs = inputs.clip(self.lowest, self.highest)
        gates = np.tanh((inputs - self.mean) / self.sd)[:, self.contexts]
        terms = (inputs / self.sd)[:, self.terms]
        return terms[:, :, None] * np.c_[np.ones(len(inputs)), gates][:, None]

    def shape(self, inputs: np.ndarray, xp: Any = np) -> tuple[Any, Any, Any]:
        """The spreads below and above the median, and the weight of the tails, by horizon."""
        scaled = ((inputs.clip(self.lowest, self.highest) - self.mean) / self.sd)[:, self.spreads]
        first, offsets, second, usual = self.layers
        logs = xp.tanh(scaled @ first + offsets) @ second + usual
        below, above, tail = (xp.exp(each) for each in xp.split(logs, 3, axis=1))
        return below, above, xp.tanh(tail)

    def familiarity(self, inputs: np.ndarray) -> np.ndarray:
        """1 for a sort of series within the training's range, and less the further it is outside."""
        beyond = (inputs - inputs.clip(self.lowest, self.highest)) / self.sd
        return np.exp(-np.sum(np.delete(beyond, self.terms, axis=1) ** 2, axis=1) / 18)


def errors_at(scores: Any, below: Any, above: Any, tail: Any, xp: Any = np) -> Any:
    """The distances from the median that go with some normal scores."""
    return (below + (scores > 0) * (above - below)) * xp.sinh(tail * scores) / tail


class Course(NamedTuple):
    """The law of a stream's coming weeks, as log(1 + rate / `unit`). A saved fit holds it.

    Attributes:
        day: The number of the day from which the `weeks` ahead count.
        spacing: The days that a report adds up, or 7 for a level.
        trust: The share of paths that follow it. In the others the fitted model runs on.
        first_year: The series is too short for immunity to have waned.
        pushes: For each cause, what it adds to the median in each of those weeks.
        facts: For each cause, the direction in which it points. The `ratio` is that of the last
            week to the mean of the last so many `weeks`.
    """

    day: int
    unit: float
    spacing: float
    trust: float
    first_year: bool
    weeks: np.ndarray
    median: np.ndarray
    below: np.ndarray
    above: np.ndarray
    tail: np.ndarray
    correlation: np.ndarray
    pushes: dict[str, list[float]]
    facts: dict[str, float]

    @classmethod
    def of(cls, standing: Standing, outlook: Outlook, model: Learned | None = None) -> "Course":
        model, named = model or shipped(), inputs_of(standing, outlook)
        inputs = np.array([[named[name] for name in model.names]], float)
        parts = np.einsum("tc,tch->th", model.products(inputs)[0], model.slopes)
        terms = np.array(model.names)[model.terms]
        pushes = {name: parts[np.char.startswith(terms, name)].sum(axis=0) for name in CAUSES}
        below, above, tail = (each[0] for each in model.shape(inputs))
        year = outlook.weeks[:52]
        ratio = standing.weeks[0] / (year.mean() + 1e-300)
        facts = {"ratio": ratio, "weeks": len(year), "level": 1 - ratio}
        facts |= {"season": named["season_4_blurred_7"], "regions": named["regions_growth"]}
        return cls(
            standing.day,
            standing.unit,
            standing.spacing if standing.kind.summed else 7,
            float(model.familiarity(inputs)[0]),
            outlook.days <= YEAR,
            HORIZONS,
            standing.level + parts.sum(axis=0),
            below,
            above,
            tail,
            model.correlation,
            {name: each.tolist() for name, each in pushes.items()},
            {name: float(each) for name, each in facts.items()},
        )

    def draw(self, kept: slice, own: np.ndarray, weight: float, noise: float, rng: Any) -> Any:
        """Each path's expected reports in some of the weeks, in `unit`s, and a miss that is small.

        Args:
            own: Each path's first such week by the fitted model. A high one is drawn high.
            weight: That of the fitted model's median for this week, against the learned one.
            noise: The relative noise of one report. It is left out, with that of counting, because
                the model's reports will add it.
        """
        own, shape = np.log1p(own), (self.below[kept], self.above[kept], self.tail[kept])
        median, sd = self.median[kept], (shape[0] + shape[1]) / 2
        median = median + weight * (np.median(own) - median[0])
        counts = np.expm1(median).clip(0)
        added = (counts + (noise * counts) ** 2 * self.spacing / 7) / ((1 + counts) * sd) ** 2
        sizes, axes = np.linalg.eigh(self.correlation[kept, kept] - np.diag(added.clip(0, 0.8)))
        scores = rng.standard_normal((len(own), len(sd)))
        ranks = np.argsort(np.argsort(own + sd[0] / 2 * scores[:, 0]))
        scores[:, 0] = ndtri((ranks + rng.random(len(own))) / len(own))
        scores = scores @ np.linalg.cholesky(axes * sizes.clip(1e-3) @ axes.T).T
        logs = median + errors_at(scores.clip(-3.3, 3.3), *shape)
        return np.maximum(np.expm1(logs), 0.1 * np.exp(logs)), sd / 8

    @classmethod
    def from_plain(cls, parts: Any) -> "Course":
        return cls._make((np.array(each) if isinstance(each, list) else each for each in parts))


def courses_of(
    record: Record, outlook: Outlook, model: Learned | None = None
) -> tuple[Course, ...]:
    """One for each of a stream's readings."""
    standings = (Standing.of(record, k) for k in range(len(record.readings)))
    return tuple(Course.of(each, outlook, model) for each in standings)


@cache
def shipped() -> Learned:
    """The model that comes with the package."""
    return Learned.from_plain(json.loads((resources.files("sirwatch") / "tuned.json").read_text()))
