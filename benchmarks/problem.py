"""The problem that everything is timed on: the paper's model and Ontario's year, free start."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from paper import ontario

NAMES = ("rho", "q_xi", "beta0", "i0")
GAMMA, NOISE, STEPS = 1 / 14, 0.05, 10
START_VARIANCES = (1e-10, 1e-10, 1e-10, 1e-3)


def reports() -> np.ndarray:
    return ontario.active_cases().to_numpy() / ontario.POPULATION


def points(count: int) -> np.ndarray:
    """Parameter sets (count, 4) around the posterior."""
    return np.array([0.12, 0.009, 0.14, 0.001]) * np.random.default_rng(0).uniform(
        0.8, 1.2, (count, 4)
    )


def best_time(function: Callable[[], Any], repeats: int) -> float:
    """Seconds for the quickest of several calls: the one least disturbed by the machine."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
