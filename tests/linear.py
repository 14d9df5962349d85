"""Linear models, and their exact answers from one joint Gaussian over every state and report."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sirlib import Drift, Model, Observation

VALUES = {"a0": 0.7, "u0": 0.01, "k": 0.05, "g": 0.1, "q": 0.004, "r": 0.01}

#: A + B + C is known exactly, so every covariance is singular.
CONSERVED = Model(
    compartments={"A": "a0", "B": "1 - a0", "C": 0},
    flows={"A -> B": "k * A + u", "B -> C": "g * B"},
    drifting={"u": Drift("u0", "q", start_sd=0.005)},
    observed={"level": Observation("B", sd="r")},
    start_sd={"A -> B": 0.02},
    parameters=VALUES,
    steps_per_day=2,
)
SUMMED = CONSERVED.extend(
    flows={"A -> B": "k * A + u + push"},
    observed={"arrivals": Observation("new_B", sd="2 * r", summed=True)},
    covariates=("push",),
)

ROOM = 10


def with_room(model):
    """The same model with ROOM added to each compartment, so that no flow ever empties one."""
    raised = {name: f"{ROOM} + {start}" for name, start in model.compartments.items()}
    return model.substituted({name: f"{name} - {ROOM}" for name in raised}, compartments=raised)


class Joint(NamedTuple):
    """Everything as an affine map of standard normals. Column 0 is the constant."""

    states: np.ndarray  # (day, state, 1 + noise)
    reports: np.ndarray  # (report, 1 + noise)
    days: np.ndarray
    values: np.ndarray

    def given(self, last_day=np.inf):
        """Mean (day, state) and covariance (day, state, day, state), given reports to a day."""
        rows, values = self.reports[self.days <= last_day], self.values[self.days <= last_day]
        inverse = np.linalg.pinv(rows[:, 1:])
        mean = self.states @ np.r_[1, inverse @ (values - rows[:, 0])]
        loadings = self.states[..., 1:] - self.states[..., 1:] @ inverse @ rows[:, 1:]
        return mean, np.tensordot(loadings, loadings, (2, 2))

    def log_likelihood(self):
        noise = self.reports[:, 1:]
        return stats.multivariate_normal(self.reports[:, 0], noise @ noise.T).logpdf(self.values)


def joint(reports, covariates=None, days=None, **changes):
    """The joint Gaussian of CONSERVED, or of SUMMED if there are arrivals."""
    a0, u0, k, g, q, r = (VALUES | changes).values()
    days = days or 1 + max(series.index[-1] for series in reports.values())
    one, *normals = np.eye(3 + 4 * days)
    moved, dt = 0.02 * normals.pop(), 0.5
    a, b, c = a0 * one - moved, (1 - a0) * one + moved, 0 * one
    u, total = u0 * one + 0.005 * normals.pop(), 0 * one
    states, seen = [], []
    for day in range(days):
        for _ in range(2 if day else 0):
            inflow = dt * (k * a + u + (covariates["push"][day] * one if covariates else 0))
            a, b, c, total = a - inflow, b + inflow - dt * g * b, c + dt * g * b, total + inflow
            u = u + q * np.sqrt(dt) * normals.pop()
        states.append([a, b, c, u, total][: 3 + len(reports)])
        for name, expected, sd in (("level", b, r), ("arrivals", total, 2 * r)):
            if name in reports and np.isfinite(reports[name].get(day, np.nan)):
                seen.append((expected + sd * normals.pop(), day, reports[name][day]))
        if "arrivals" in reports and day in reports["arrivals"].index:
            total = 0 * one
    return Joint(np.array(states), *map(np.array, zip(*seen, strict=True)))


def example(summed, seed=0):
    """A model, 25 days of reports with gaps, and covariates that reach two weeks further."""
    rng = np.random.default_rng(seed)
    level = pd.Series(0.3 + 0.02 * rng.standard_normal(25))
    level[[3, 10, 11, 12]] = np.nan
    if not summed:
        return CONSERVED, {"level": level}, None
    arrivals = pd.Series(0.08 + 0.02 * rng.standard_normal(7), [3, 6, 9, 15, 18, 21, 24])
    arrivals[18] = np.nan
    push = pd.Series(0.005 * np.sin(np.arange(39.0)))
    return SUMMED, {"level": level, "arrivals": arrivals}, {"push": push}


def each_day(covariance):
    """The (day, state, state) blocks on the diagonal of a covariance over all days."""
    return np.einsum("didj->dij", covariance)
