"""The extended Rauch–Tung–Striebel smoother, and paths sampled backwards.

Given tomorrow's state, today's is Gaussian with mean filtered + G (tomorrow − predicted) and a
covariance B Bᵀ. The usual gain G inverts the predicted covariance, which is singular here because
the compartments add up to a constant. So G and B are read from a Cholesky factor of the two days'
joint covariance in which directions without variance are left out, and the smoothed covariances
are positive semi-definite by construction. Where one noise drives many states, some directions
have almost none, and G would magnify rounding errors from day to day. Only there is jitter added.

After multiplicative updates all this is done on the logarithms of the amounts, in which the model
is nearly linear. A long delay leaves the filtered amounts far from the smoothed ones.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sirlib.filtered import Filtered
from sirlib.safeguards import LEAST_AMOUNT

_NEGLIGIBLE = 1e-11  # a conditional variance below this share of the marginal one is rounding
# If one is above that but below _FRAIL, the set's variances are raised by the share _JITTER.
_FRAIL, _JITTER = 1e-8, 1e-10

# Products with a matrix and with a vector. On long stacks of small ones, einsum is quicker than @.
# It and the copies here keep the filter's order in memory, with the sets side by side.
_times = partial(np.einsum, "...ij,...jk->...ik")
_apply = partial(np.einsum, "...ij,...j->...i")


def square_root(covariances: np.ndarray) -> np.ndarray:
    """Lower triangular L with L Lᵀ = covariance, for a stack of semi-definite matrices."""
    factor = np.zeros_like(covariances)
    marginal = np.einsum("...ii->...i", covariances)
    unexplained = marginal.copy("K")
    for j in range(covariances.shape[-1]):
        column = covariances[..., j:, j] - _apply(factor[..., j:, :j], factor[..., j, :j])
        informative = column[..., :1] > _NEGLIGIBLE * np.abs(marginal[..., j, None])
        column /= np.sqrt(np.where(informative, column[..., :1], np.inf))
        limit = np.sqrt(np.maximum(unexplained[..., j:], 0))  # no correlation may exceed 1
        factor[..., j:, j] = np.minimum(np.maximum(column, -limit), limit)
        unexplained[..., j:] -= factor[..., j:, j] ** 2
    return factor


def smooth(run: Filtered) -> tuple[np.ndarray, np.ndarray]:
    """Means (set, day, state) and covariances (set, day, state, state) given all the reports."""
    if run.offsets is not None:
        logged, back = in_logs(run)
        means, covariances = smooth(logged)
        means, slopes = back(means)
        return means, covariances * slopes[..., None] * slopes[..., None, :]
    gains, spreads = _backward_steps(run)
    means, covariances = run.filtered_means.copy("K"), run.filtered_covariances.copy("K")
    covariances[:, :-1] = _times(spreads, spreads.mT)
    for day in reversed(range(gains.shape[1])):
        gain = gains[:, day]
        news = means[:, day + 1] - run.predicted_means[:, day + 1]
        means[:, day] += (gain @ news[..., None])[..., 0]
        covariances[:, day] += gain @ covariances[:, day + 1] @ gain.mT
    return means, (covariances + covariances.mT) / 2


def sample_paths(run: Filtered, count: int, rng: np.random.Generator) -> np.ndarray:
    """Whole trajectories given all the reports, as (set, day, state, path)."""
    if run.offsets is not None:
        logged, back = in_logs(run)
        return np.moveaxis(back(np.moveaxis(sample_paths(logged, count, rng), -1, 0))[0], 0, -1)
    gains, spreads = _backward_steps(run)
    spreads = np.concatenate([spreads, square_root(run.filtered_covariances[:, -1:])], axis=1)
    paths = run.filtered_means[..., None] + spreads @ rng.standard_normal(
        (*spreads.shape[:3], count)
    )
    for day in reversed(range(gains.shape[1])):
        paths[:, day] += gains[:, day] @ (
            paths[:, day + 1] - run.predicted_means[:, day + 1, :, None]
        )
    return paths


def in_logs(run: Filtered) -> tuple[Filtered, Callable]:
    """The record with log(x + offset) for each amount x, and the way back, with its slopes."""
    offsets = np.full((1, 1, 1), np.nan) if run.offsets is None else run.offsets[:, None]
    linear = np.isnan(offsets)
    before, after = (
        np.where(linear, 1, np.maximum(means + offsets, LEAST_AMOUNT))
        for means in (run.predicted_means, run.filtered_means)
    )

    def back(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.exp(np.where(linear, 0, np.minimum(states, -np.log(LEAST_AMOUNT))))
        return np.where(linear, states, sizes - offsets), sizes

    return replace(
        run,
        predicted_means=np.where(linear, run.predicted_means, np.log(before)),
        predicted_covariances=run.predicted_covariances / before[..., None] / before[..., None, :],
        filtered_means=np.where(linear, run.filtered_means, np.log(after)),
        filtered_covariances=run.filtered_covariances / after[..., None] / after[..., None, :],
        transitions=run.transitions / before[..., None] * np.roll(after, 1, axis=1)[..., None, :],
        offsets=None,
    ), back


def _backward_steps(run: Filtered) -> tuple[np.ndarray, np.ndarray]:
    """G and B for every day but the last."""
    today, size = run.filtered_covariances[:, :-1], run.filtered_means.shape[-1]
    joint = np.zeros_like(today, shape=(*today.shape[:2], 2 * size, 2 * size))
    joint[..., :size, :size] = run.predicted_covariances[:, 1:]
    joint[..., size:, :size] = _times(today, run.transitions[:, 1:].mT)
    joint[..., size:, size:] = today  # square_root reads only the lower triangle
    return regression(joint)


def regression(joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope G of one state on another, and B, from the covariance of (other, one)."""
    factor, size = square_root(joint), joint.shape[-1] // 2
    pivots, variances = (np.einsum("...ii->...i", each)[..., :size] for each in (factor, joint))
    is_frail = (pivots > 0) & (pivots**2 < _FRAIL * variances)
    if (sets := is_frail.any(axis=tuple(range(1, is_frail.ndim)))).any():
        factor[sets] = square_root(
            joint[sets] * (1 + _JITTER * np.diag(np.arange(2 * size) < size))
        )
    other, gains = factor[..., :size, :size], factor[..., size:, :size]
    for j in reversed(range(size)):  # solves G L = W, with zero where L has no pivot
        pivot = other[..., j, j, None]
        gains[..., j] /= np.where(pivot > 0, pivot, np.inf)
        gains[..., :j] -= gains[..., j, None] * other[..., j, None, :j]
    return gains, factor[..., size:, size:]
