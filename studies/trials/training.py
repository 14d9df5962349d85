"""Trains the model of future growth, by the pinball loss of its quantiles."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
import pandas as pd
from autograd.misc.optimizers import adam
from scipy.special import ndtr, ndtri

from sirwatch.forecasting.learned import CAUSES, HORIZONS, Course, Learned
from sirwatch.forecasting.outlook import inputs_of, outlooks_of
from sirwatch.forecasting.standing import Standing
from sirwatch.record import Kind, Trend
from trials.histories import Example

_TERMS = ["growth", "rise", "direction", "last_week", "last_as_reported", "recent_high", "few"]
_TERMS += ["change_1", "change_2", "change_3", "missing"]
_CONTEXTS = ["size", "growth_sd", "noise", "jumped", "volatility", "roughness", "persistence"]
_CONTEXTS += ["daily", "monthly", "stock", "missing_sd", "pooling", "seasonal"]
_LEVELS = np.array([0.01, 0.04, 0.1, 0.2, 0.35, 0.65, 0.8, 0.9, 0.96, 0.99])[:, None, None]
# Errors grow about like this with the horizon. Dividing by it makes all horizons count alike.
_SCALES = 0.3 * np.minimum(HORIZONS, 12) ** 0.7
# Penalties on the slopes that contexts change, on the others, and on those of the spread.
_RIDGE, _PLAIN_RIDGE, _SPREAD_RIDGE = 1, 0.1, 3e-3
_FOLDS, _BATCH = 4, 512
_RARE = 0.001  # the share of an input's values at either end that lies outside its range
_STEADY = 0.02  # the share of examples that are too steady to say much of others like them


def table_of(examples: Sequence[Example]) -> pd.DataFrame:
    """A row for each example, with and without its season and the other regions.

    The columns are grouped: `about` the example, its `inputs`, and its `changes` by horizon.
    """

    def round_of(each: Example) -> tuple[Any, ...]:
        return each.source, each.every, each.origin

    rows = [
        row
        for _, same in groupby(sorted(examples, key=round_of), round_of)
        for row in _rows(list(same))
    ]
    about, inputs, changes = map(list, zip(*rows, strict=True))
    parts = {"about": pd.DataFrame(about), "inputs": pd.DataFrame(inputs, dtype=float)}
    return pd.concat(parts | {"changes": pd.DataFrame(changes, columns=HORIZONS)}, axis=1)


def _rows(examples: list[Example]) -> Iterator[tuple[Any, ...]]:
    """Those of one source's places at one origin. A place alone has only its own season."""
    standings, first = {each.place: each.standing for each in examples}, examples[0]
    variants = []
    for seasonal in {False, first.seasonal}:
        alone = [outlooks_of({name: own}, False, seasonal) for name, own in standings.items()]
        variants.append({name: own for each in alone for name, own in each.items()})
        if first.pooled and first.every == 1:
            variants.append(outlooks_of(standings, True, seasonal))
    for each in examples:
        about = {name: getattr(each, name) for name in ("source", "place", "every", "origin")}
        about |= {"level": each.standing.level, "share": 1 / len(variants)}
        changes = each.standing.logged(each.later[HORIZONS - 1]) - each.standing.level
        for outlooks in variants:
            yield about, inputs_of(each.standing, outlooks[each.place]), changes


def known_before(table: pd.DataFrame, date: pd.Timestamp) -> pd.DataFrame:
    """Without the outcomes of that date and later."""
    table = table[table["about", "origin"] + pd.Timedelta(weeks=1) < date].copy()
    for weeks in HORIZONS:
        is_later = table["about", "origin"] + pd.Timedelta(weeks=int(weeks)) >= date
        table["changes", weeks] = table["changes", weeks].mask(is_later)
    return table


def train(table: pd.DataFrame, steps: int) -> Learned:
    """The spread is learned from the errors of medians that have not seen the same half year."""
    inputs, changes = table["inputs"].to_numpy(), table["changes"].to_numpy()
    weights, model = weights_of(table), _untrained(table["inputs"])
    errors = changes - medians_out_of_fold(model, table, steps)
    spreads = model.features(inputs)[1]
    widths, tail = _spread(spreads, errors, weights, steps)
    return model._replace(
        slopes=_slopes(model, inputs, changes, weights, steps),
        widths=widths,
        tail=tail,
        correlation=_correlation(np.arcsinh(errors / np.exp(spreads @ widths) * tail) / tail),
    )


def as_plain(model: Learned) -> dict[str, Any]:
    """For JSON, with no more digits than matter."""
    return {
        name: values.round(4).tolist() if isinstance(values, np.ndarray) else values
        for name, values in model._asdict().items()
    }


def check_values(model: Learned) -> list[float]:
    """What a model makes of an invented series. They change if the meaning of an input does."""
    weeks = 30 * np.exp(np.sin(np.arange(120) / 8 + 2.5) + np.cos(np.arange(120) * 2) / 9)
    trend = Trend(rate=60, growth=0.02, growth_sd=0.01, noise=0.1, jumped=0.1)
    own = Standing(Kind.NEW, 20_000, weeks, 55, trend, 7, 0.05, 0.02, 3.2)
    other = own._replace(weeks=weeks[2:], trend=trend._replace(growth=0))
    course = Course.of(own, outlooks_of({"own": own, "other": other}, True, True)["own"], model)
    return np.round([course.median, course.sd], 3).ravel().tolist()


def weights_of(table: pd.DataFrame) -> np.ndarray:
    """A source counts as the root of its number of examples, since its places go together."""
    about = table["about"]
    sizes = about.groupby(["source", "every"])["share"].transform("sum")
    return (about["share"] / np.sqrt(sizes * np.where(about["every"] > 1, 9, 1))).to_numpy()


def medians_out_of_fold(model: Learned, table: pd.DataFrame, steps: int) -> np.ndarray:
    inputs, changes = table["inputs"].to_numpy(), table["changes"].to_numpy()
    origins, medians = table["about", "origin"].dt, np.empty_like(changes)
    folds = ((12 * origins.year + origins.month - 4) // 6 % _FOLDS).to_numpy()  # winters are whole
    for fold in np.unique(folds):
        slopes = _slopes(model, inputs, changes, weights_of(table) * (folds != fold), steps)
        medians[folds == fold] = np.tensordot(model.features(inputs[folds == fold])[0], slopes, 2)
    return medians


def _untrained(inputs: pd.DataFrame) -> Learned:
    names = list(inputs)
    terms = [*_TERMS, *(name for name in names if name.split("_")[0] in CAUSES)]
    summed, gates = ([names.index(name) for name in each] for each in (terms, _CONTEXTS))
    sd = inputs.std().where(inputs.std() > 1e-6, 1)
    lowest, highest = inputs.quantile([_RARE, 1 - _RARE]).to_numpy().copy()
    lowest[names.index("waves")] = inputs["waves"].quantile(_STEADY)
    return Learned(names, summed, gates, inputs.mean().to_numpy(), sd.to_numpy(), lowest, highest)


def _slopes(
    model: Learned, inputs: np.ndarray, changes: np.ndarray, weights: np.ndarray, steps: int
) -> np.ndarray:
    def loss(slopes: Any, rows: np.ndarray) -> Any:
        wanted, products = changes[rows] / _SCALES, model.features(inputs[rows])[0]
        errors = anp.tensordot(products, slopes, 2) - np.nan_to_num(wanted)
        ridge = _RIDGE * anp.sum(slopes[:, 1:] ** 2) + _PLAIN_RIDGE * anp.sum(slopes[:, 0] ** 2)
        return anp.sum(anp.abs(errors) * np.isfinite(wanted)) / len(rows) + ridge

    start = np.zeros((len(model.terms), 1 + len(model.contexts), len(HORIZONS)))
    return _minimised(loss, start, weights, steps) * _SCALES


def _spread(spreads: np.ndarray, errors: np.ndarray, weights: np.ndarray, steps: int) -> Any:
    """It is symmetric, because the skew of one half year did not carry over to the next."""

    def loss(both: Any, rows: np.ndarray) -> Any:
        widths, tail = both[0], anp.exp(both[1])
        quantiles = anp.exp(spreads[rows] @ widths) * anp.sinh(tail * ndtri(_LEVELS)) / tail
        over = (quantiles - np.nan_to_num(errors[rows])) * np.isfinite(errors[rows]) / _SCALES
        return anp.mean(over * ((over > 0) - _LEVELS)) + _SPREAD_RIDGE * anp.sum(widths[1:] ** 2)

    start = np.vstack([np.log(_SCALES), np.zeros((spreads.shape[1] - 1, len(HORIZONS)))])
    widths, log_tail = _minimised(loss, [start, np.full(len(HORIZONS), -0.6)], weights, steps)
    return widths, np.exp(log_tail)


def _minimised(loss: Callable[..., Any], start: Any, weights: np.ndarray, steps: int) -> Any:
    """By Adam with ever shorter steps, on batches of rows that are drawn by their weights."""
    rng, gradient = np.random.default_rng(0), autograd.grad(loss)
    for size in (1e-2, 3e-3, 1e-3, 2e-4):
        batches = rng.choice(len(weights), (steps // 4, _BATCH), p=weights / weights.sum())
        start = adam(
            lambda at, k, batches=batches: gradient(at, batches[k]),
            start,
            num_iters=len(batches),
            step_size=size,
        )
    return start


def _correlation(scores: np.ndarray) -> np.ndarray:
    scores = ndtri(ndtr(scores).clip(0.001, 0.999))
    return np.corrcoef(scores[np.isfinite(scores).all(axis=1)].T)
