"""From the reports that a path is to have to the infections that would give them."""

import numpy as np
from scipy.interpolate import CubicSpline

_BEND = 0.5  # a usual change in the weekly growth of infections from one week to the next
_ROUNDS = 8


def infections_for(
    wanted: np.ndarray,
    tolerance: np.ndarray,
    free: np.ndarray,
    response: np.ndarray,
    growth: np.ndarray,
    ends: np.ndarray,
) -> CubicSpline:
    """Each path's smoothest log infections by day, relative to today's, by Gauss and Newton.

    Args:
        wanted: The reports (path, week), to be met within a `tolerance` on the scale of log1p.
        free: Those that would come with no further infections.
        response: What today's infections would add to them, on each day (path, week, day).
        growth: Each path's today, from which its curve sets out.
        ends: The last day of each week.
    """
    knots = np.r_[-7, 0, ends]
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(np.arange(ends[-1]) + 0.5)
    slopes = 7 * np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((knots[2:] - knots[:-2]) / 14)[:, None] / _BEND
    guess = np.log((wanted + 0.1) / (response.sum(axis=2) + free + 1e-9))
    values, stiffness = np.c_[-7 * growth, 0 * growth, guess], (bends.T @ bends)[2:]
    for _ in range(_ROUNDS):
        parts = response * np.exp(np.minimum(values @ basis.T, 50))[:, None]
        reports = 1 + free + parts.sum(axis=2)
        misses = np.log((1 + wanted) / reports) / tolerance
        jacobian = parts @ basis[:, 2:] / (reports * tolerance)[..., None]
        gradient = jacobian.mT @ misses[..., None] - (values @ stiffness.T)[..., None]
        step = np.linalg.solve(jacobian.mT @ jacobian + stiffness[:, 2:], gradient)[..., 0]
        values[:, 2:] += step / np.maximum(abs(step).max(axis=1, keepdims=True) / 2, 1)
    return CubicSpline(knots, values.T, bc_type="natural")
