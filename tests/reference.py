"""The paper's extended Kalman filter with dense matrices. It shares no code with the library."""

from typing import NamedTuple

import numpy as np


class Result(NamedTuple):
    log_likelihood: float
    means: np.ndarray
    covariances: np.ndarray


def dense_ekf(reports, rho, q_xi, beta0, i0, gamma=1 / 14, q_eps=0.05):
    """Filters daily reports, NaN where missing. The state is (S, I, R, β)."""
    dt = 0.1
    x = np.array([1 - i0, i0, 0, beta0])
    P = np.diag([1e-10, 1e-10, 1e-10, 1e-3])
    B = np.array([[0], [0], [0], [q_xi * np.sqrt(dt)]])
    C = np.array([[0, rho, 0, 0]])
    total, means, covariances = 0.0, [], []
    for day, report in enumerate(reports):
        for _ in range(10 if day else 0):
            s, i, _, b = x
            A = np.eye(4) + dt * np.array(
                [
                    [-b * i, -b * s, 0, -s * i],
                    [b * i, b * s - gamma, 0, s * i],
                    [0, gamma, 0, 0],
                    [0, 0, 0, 0],
                ]
            )
            x = x + dt * np.array([-b * s * i, b * s * i - gamma * i, gamma * i, 0])
            P = A @ P @ A.T + B @ B.T
        if not np.isnan(report):
            expected = rho * x[1]
            variance = (C @ P @ C.T).item() + (q_eps * expected) ** 2
            total -= (np.log(2 * np.pi * variance) + (report - expected) ** 2 / variance) / 2
            K = P @ C.T / variance
            x = x + K[:, 0] * (report - expected)
            P = (np.eye(4) - K @ C) @ P
        means.append(x)
        covariances.append(P)
    return Result(total, np.array(means), np.array(covariances))


def case_one():
    """The 365 reports of the paper's first synthetic case, from the authors' random stream."""
    stream = np.random.RandomState(123)
    steps, noise = stream.standard_normal(3649), stream.standard_normal(3650)
    s, i, b, infectious = 0.999, 0.001, 0.12, [0.001]
    for step in steps:
        s, i = s - 0.1 * b * s * i, i + 0.1 * (b * s * i - i / 14)
        b += 0.005 * np.sqrt(0.1) * step
        infectious.append(i)
    return (0.25 * np.array(infectious) * (1 + 0.05 * noise))[::10]
