"""What keeps the Kalman update steady on real counts. The paper's model uses none of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import exprel

from sirlib.modelling.dynamics import Moment
from sirlib.modelling.laws import Gaussian
from sirlib.modelling.model import Model, Observation

Array = np.ndarray

HUBER_LIMIT = 3  # standard deviations beyond which a count pulls the state no harder
LARGEST_DROP = 0.9  # share of a compartment that one update may remove
LARGEST_LOG_STEP = 5  # of an amount in one multiplicative update
LEAST_AMOUNT = 1e-100  # so that an empty compartment has a logarithm


def starting_score(model: Model, x: Array) -> Array:
    """The log-likelihood before any report: NaN if a `nonnegative` model starts below zero."""
    impossible = model.nonnegative and (x[:, : len(model.compartments)] < 0).any(axis=1)
    return np.where(impossible, np.nan, np.zeros(len(x)))


def offsets_of(model: Model, known: Mapping[str, Any]) -> Array | None:
    """(set, state): c if multiplicative updates work on log(x + c), and NaN for other states."""
    if not any(stream.multiplicative for stream in model.observed.values()):
        return None
    amounts = Moment(model, known).amounts()
    columns = np.broadcast_arrays(*(amounts.get(name, np.nan) for name in model.states))
    return np.column_stack(columns)


def softened(
    stream: Observation, law: Gaussian, v: Array, S: Array, offsets: Array | None
) -> tuple[Array, Array]:
    """The innovation and its variance, as the update is to take them."""
    if offsets is not None and stream.counts:
        # The expected count moves as usual, and the state follows its logarithm.
        v = v / exprel(np.log1p(v * law.spread / S / (law.mean + 1)))
    if stream.outliers:
        # A wild report pulls no harder than one at the limit (Huber's weight).
        S = S * np.maximum(np.abs(v) / np.sqrt(S) / HUBER_LIMIT, 1)
    return v, S


def kept_in_range(
    before: Array, x: Array, P: Array, guarded: list[int], offsets: Array | None, shorten: bool
) -> tuple[Array, Array]:
    """The updated x and P, with no amount or `guarded` compartment emptied by the update."""
    if offsets is not None:
        return _by_factors(before, x - before, P, offsets)
    if guarded and shorten:  # as in the fits that releases up to 1.2 saved
        drops = (before - x)[:, guarded] / np.maximum(before[:, guarded], 1e-300)
        return before + (x - before) / np.maximum(drops.max(axis=1) / LARGEST_DROP, 1)[:, None], P
    return _projected(before, x, P, guarded), P


def _by_factors(x: Array, shift: Array, P: Array, offsets: Array) -> tuple[Array, Array]:
    """An amount grows by a factor, and its errors with it. Other states take the plain shift."""
    size = np.maximum(x + offsets, LEAST_AMOUNT)
    step = np.where(np.isnan(offsets), 0, np.minimum(shift / size, LARGEST_LOG_STEP))
    growth = np.maximum(size * np.expm1(step), -LARGEST_DROP * x)
    scales = np.exp(step[:, :, None] + step[:, None, :])
    return x + np.where(np.isnan(offsets), shift, growth), P * scales


def _projected(before: Array, x: Array, P: Array, guarded: list[int]) -> Array:
    """Raises a compartment that fell too far, to the likeliest state with it at its floor.

    That is the constrained filter of Simon and Chia (2002). Other states move only as far as P ties
    them to that compartment, so they still learn from the report, and nobody is created.
    """
    floors = before - LARGEST_DROP * np.maximum(before, 0)
    for k in guarded:
        lack = np.maximum(floors[:, k] - x[:, k], 0)
        x = x + P[:, k] * np.where(P[:, k, k] > LEAST_AMOUNT, lack / P[:, k, k], 0)[:, None]
    x[:, guarded] = np.maximum(x, floors)[:, guarded]  # raising one may have lowered another
    return x
