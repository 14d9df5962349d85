"""The ensemble Kalman filter, in its square-root form (Anderson, 2001).

Members run through the nonlinear model with their own noise, and need not stay Gaussian. A report
shifts them all as it would shift the Kalman mean, and draws them together until they have the
Kalman covariance. The likelihood is a noisy estimate, a little too low with few members.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sirlib.filters.points import Batch, PointFilter, check_settings, moments


@dataclass(frozen=True)
class Ensemble(PointFilter):
    """The filter that `filter="enkf"` selects."""

    members: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        check_settings("members", self.members, self.seed)

    @property
    def points(self) -> int:
        return self.members

    def filter_days(self, batch: Batch, rng: np.random.Generator) -> Iterator[tuple]:
        size, total = batch.size, batch.possible
        members = np.zeros((batch.sets, size, self.members))
        for day in range(batch.days):
            normals = rng.standard_normal((batch.sets, batch.noises(day), self.members))
            before, members = members, batch.advance(day, members, normals)
            means, joint = moments(np.hstack([before, members]))
            predicted = x, P = means[:, size:], joint[:, size:, size:]

            v, s = np.full((2, batch.sets, len(batch.model.observed)), np.nan)
            for j in batch.reported(day):
                mean, P, v[:, j], s[:, j], score, h = batch.update(day, j, members, moments)
                # Each member's expected report h moves towards the mean, and its state follows.
                h, errors = h - h.mean(axis=1, keepdims=True), members - x[..., None]
                spread = np.maximum(h.var(axis=1, ddof=1, keepdims=True), 1e-300)
                kept = np.clip(P[:, -1:, -1] / spread, 0, 1)  # the share of h's variance
                slopes = np.vecdot(errors, h[:, None]) / (self.members - 1) / spread
                errors = errors + (slopes * (np.sqrt(kept) - 1))[..., None] * h[:, None]
                if list(batch.model.observed.values())[j].multiplicative:
                    # An amount's errors grow with it, by the factor that P already holds.
                    wanted = np.einsum("nii->ni", P)[:, :-1].clip(0)
                    errors *= np.sqrt(wanted / (errors.var(axis=2, ddof=1) + 1e-300))[..., None]
                members = mean[:, :-1, None] + errors
                x, P, total = mean[:, :-1], P[:, :-1, :-1], total + score
            yield total, *predicted, x, P, joint, v, s
