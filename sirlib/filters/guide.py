"""The particle filter's guide: where the later reports want each day's particles to go.

The model is linearised about the EKF's smoothed path. In that linear model, the probability of
all the reports from some day on is exp(−|b − U x|² / 2) times a constant, and a square-root
information filter finds U and b, backwards. This is the ψ-auxiliary filter of Vihola, Helske and
Franks (2020). A poor guide makes the likelihood noisier, and never biases it.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from sirlib import ekf, smoother
from sirlib.filters.points import Array, Batch

_NUDGE = 1e-4  # for finite differences, in standard deviations
_MOST_PASSES = 10
_STEPS = np.array([1, 0.5, 0.2, 0.05, 0, 0])  # the shares of a Gauss–Newton step that are tried
_SETTLED = 0.4  # a step that moves no expected report by this many of its sds is not taken
_LARGEST_PULL = 5  # of one report, likewise in its sds


class Day(NamedTuple):
    """The guide for one day, with x yesterday's point and ε today's normals.

    The reports from today on have the probability exp(−|e|² / 2) given x, where
    e = b − U (x − centre), and det R exp(−|R e − H ε|² / 2) given ε too.
    """

    centre: Array
    U: Array
    b: Array
    H: Array
    R: Array
    R_inverse: Array

    def misfit(self, x: Array) -> Array:
        """e for each point."""
        return self.b - self.U @ (x - self.centre)

    def mean_normals(self, e: Array) -> Array:
        return (self.R_inverse @ self.H).mT @ e

    def steer(self, normals: Array, e: Array) -> Array:
        """What to add to standard normals, to make them draws of ε given the reports."""
        shrink = np.linalg.solve(self.R + np.eye(self.R.shape[1]), self.H)  # Andrews (1968)
        return self.mean_normals(e - shrink @ normals)

    def log_probability(self, normals: Array, e: Array) -> Array:
        rest = self.R @ e - self.H @ normals
        log_det = np.log(np.einsum("nii->ni", self.R)).sum(axis=1, keepdims=True)
        return log_det - squared(rest) / 2


def squared(vectors: Array) -> Array:
    return np.einsum("nip,nip->np", vectors, vectors)


def guide(batch: Batch) -> list[Day]:
    """The guide for each day."""
    run = ekf.run(batch.model, batch.grid, batch.values)
    path = smoother.smooth(run)[0].swapaxes(0, 1)[..., None]
    sds = np.sqrt(np.abs(np.einsum("ndii->dni", run.predicted_covariances)))[..., None]
    normals = [np.zeros((batch.sets, batch.noises(day), 1)) for day in range(batch.days)]
    return _settled(batch, path, normals, np.nan_to_num(np.median(sds, axis=0)), _MOST_PASSES)


def _settled(batch: Batch, path: Array, normals: list[Array], sds: Array, passes: int) -> list[Day]:
    """The guide about a path. A set for which that guide finds a far better path goes round again.

    These are Gauss–Newton steps. They are spared where the EKF seldom needs them: on Gaussian
    reports that its path comes near. On small counts it can overshoot by far.
    """
    days, errors = _backwards(batch, path, normals, sds)
    counts = any(stream.whole for stream in batch.model.observed.values())
    if passes > 1 and (counts or not (np.abs(errors) < _LARGEST_PULL).all()):
        path, normals, new_errors = _forwards(batch, days, normals)
        moved = np.nan_to_num(np.abs(new_errors - errors), nan=np.inf).max(axis=(0, 2))
        if (far := (moved > _SETTLED) & np.isfinite(new_errors).all(axis=(0, 2))).any():
            normals = [each[far] for each in normals]
            better = _settled(batch.take(far), path[:, far], normals, sds[far], passes - 1)
            for old, new in zip(chain(*days), chain(*better), strict=True):
                old[far] = new
    return days


def _forwards(
    batch: Batch, days: list[Day], normals: list[Array]
) -> tuple[Array, list[Array], Array]:
    """The likeliest of a few paths through the nonlinear model, its normals and its errors.

    They follow the guide's advice to several degrees, but for the last, which has no noise.
    """
    x, height, record = days[0].centre + 0 * _STEPS, np.zeros((batch.sets, len(_STEPS))), []
    for day, (advice, old) in enumerate(zip(days, normals, strict=True)):
        change = advice.mean_normals(advice.b) - old
        new = advice.mean_normals(advice.misfit(x)) - (1 - _STEPS) * change
        new[..., -1] = 0
        x, height = batch.advance(day, x, new, smoothly=True), height - squared(new) / 2
        errors = np.zeros((batch.sets, len(batch.model.observed), len(_STEPS)))
        for j in batch.reported(day):
            v, s, score = batch.score(day, j, x)
            errors[:, j], height = v / np.sqrt(s), height + score
        record.append((x, new, errors))
    sets, best = np.arange(batch.sets), np.fmax(height, -np.inf).argmax(axis=1)
    path, normals, kept = (
        [part[sets, :, best, None] for part in parts] for parts in zip(*record, strict=True)
    )
    return np.array(path), normals, np.array(kept)[..., 0]


def _backwards(
    batch: Batch, path: Array, normals: list[Array], sds: Array
) -> tuple[list[Day], Array]:
    """The guide about a path, and the path's standardised errors (day, set, stream)."""
    size, days, nudges = batch.size, [], _NUDGE * (sds + _NUDGE * np.abs(path)) + 1e-150
    errors = np.zeros((batch.days, batch.sets, len(batch.model.observed)))
    later = np.zeros((batch.sets, size, size + 1))  # [U | b] of the reports after today
    for day in reversed(range(batch.days)):
        for j in batch.reported(day):
            row, errors[day, :, j] = _report(batch, day, j, path[day], 100 * nudges[day])
            later = np.hstack([later, _tame(row[:, None])])
        later = np.asarray(np.linalg.qr(later, mode="r"))[:, :size]
        U, b = later[..., :-1], later[..., -1:]

        # Today's state is about origin + A (x − centre) + G ε. The first day ignores x.
        centre, nudge = np.nan_to_num(path[day - 1]), nudges[day - 1]
        axes = np.eye(size + batch.noises(day), 1 + size + batch.noises(day), 1)
        moved = batch.advance(
            day, centre + nudge * axes[:size], normals[day] + _NUDGE * axes[size:], smoothly=True
        )
        changes = moved[..., 1:] - moved[..., :1]
        A, G = changes[..., :size] / nudge.mT, changes[..., size:] / _NUDGE
        origin = moved[..., :1] - G @ normals[day]

        H = _tame(U @ G, 1e6)
        R = np.linalg.cholesky(np.eye(size) + H @ H.mT)
        R_inverse = np.linalg.inv(R)
        later = R_inverse @ _tame(np.concatenate([U @ A, b - U @ (origin - path[day])], axis=2))
        days.append(Day(centre, later[..., :-1], later[..., -1:], H, R, R_inverse))
    return days[::-1], errors


def _report(batch: Batch, day: int, j: int, x: Array, nudge: Array) -> tuple[Array, Array]:
    """A report's row of [U | b], with its exact slope and its expected curvature, and its error."""
    v, s, score = batch.score(day, j, x + nudge * np.eye(batch.size, batch.size + 1, 1))
    slopes, error = (v[:, :1] - v[:, 1:]) / np.sqrt(s[:, :1]), v[:, 0] / np.sqrt(s[:, 0])
    pull = np.vecdot(score[:, 1:] - score[:, :1], slopes) / (np.vecdot(slopes, slopes) + 1e-300)
    most = np.maximum(np.abs(error), _LARGEST_PULL)
    return np.column_stack([slopes / nudge[..., 0], np.clip(pull, -most, most)]), error


def _tame(matrices: Array, limit: float = 1e100) -> Array:
    """With zeros for a set whose numbers have run away, which leaves its particles unguided."""
    largest = np.abs(matrices).max(axis=(1, 2), keepdims=True, initial=0)
    return np.where(largest < limit, matrices, 0)
