"""From the reports that a path is to have to the infections that would give them."""

import numpy as np

_BEND = 0.5  # a usual change in the weekly growth of infections from one week to the next
_ROUNDS = 8


def infections_for(
    wanted: np.ndarray,
    tolerance: np.ndarray,
    free: np.ndarray,
    response: np.ndarray,
    growth: np.ndarray,
    ends: np.ndarray,
) -> np.ndarray:
    """The smoothest log infections as (day from 0, path), less today's, by Gauss and Newton.

    Args:
        wanted: The reports (path, week), to be met within a `tolerance` on the scale of log1p.
        free: Those that would come with no further infections.
        response: What today's infections would add to them, on each day (path, week, day).
        growth: Each path's today, from which its curve sets out.
        ends: The last day of each week.
    """
    curves, stiffness = _spline(np.r_[0, 7, ends + 7])
    basis = (curves[7:-1] + curves[8:]) / 2  # at noon
    guess = np.log((wanted + 0.1) / (response.sum(axis=2) + free + 1e-9))
    values, stiffness = np.c_[-7 * growth, 0 * growth, guess], stiffness[2:]
    for _ in range(_ROUNDS):
        parts = response * np.exp(np.minimum(values @ basis.T, 50))[:, None]
        reports = 1 + free + parts.sum(axis=2)
        misses = np.log((1 + wanted) / reports) / tolerance
        jacobian = parts @ basis[:, 2:] / (reports * tolerance)[..., None]
        gradient = jacobian.mT @ misses[..., None] - (values @ stiffness.T)[..., None]
        step = np.linalg.solve(jacobian.mT @ jacobian + stiffness[:, 2:], gradient)[..., 0]
        values[:, 2:] += step / np.maximum(abs(step).max(axis=1, keepdims=True) / 2, 1)
    return curves[7:] @ values.T


def _spline(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each knot, the least bent daily curve that is 1 there and 0 at the others, and its cost.

    SciPy's splines would import its optimisers, which every command would wait for.
    """
    bends = np.diff(np.eye(knots[-1] + 1), 2, axis=0) * 7**1.5 / _BEND
    system = bends.T @ bends
    system[knots] = np.eye(len(system))[knots]
    curves = np.linalg.solve(system, np.eye(len(system))[:, knots])
    return curves, (bends @ curves).T @ (bends @ curves)
