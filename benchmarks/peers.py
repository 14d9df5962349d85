"""The same likelihood in filterpy and JAX, each written as its users would."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.problem import GAMMA, NOISE, START_VARIANCES, STEPS

jax.config.update("jax_enable_x64", True)

DT = 1 / STEPS


def filterpy_loop(point: np.ndarray, reports: np.ndarray) -> float:
    rho, q_xi, beta0, i0 = point

    class Sir(ExtendedKalmanFilter):
        def predict_x(self, u: int = 0) -> None:
            s, i, _, beta = self.x
            slope, removal = DT * np.array([beta * i, beta * s, 0, s * i]), DT * GAMMA
            self.F = np.eye(4) + np.outer([-1, 1, 0, 0], slope)
            self.F[1:3, 1] += (-removal, removal)
            infected = DT * beta * s * i
            self.x = self.x + np.array([-infected, infected - removal * i, removal * i, 0])

    kalman, total, gradient = Sir(4, 1), 0.0, np.array([[0, rho, 0, 0]])
    kalman.x, kalman.P = np.array([1 - i0, i0, 0, beta0]), np.diag(START_VARIANCES)
    kalman.Q = np.diag([0, 0, 0, DT * q_xi**2])
    for day, report in enumerate(reports):
        for _ in range(STEPS if day else 0):
            kalman.predict()
        variance = (NOISE * rho * kalman.x[1]) ** 2
        kalman.update(report, lambda x: gradient, lambda x: gradient @ x, R=np.array([[variance]]))
        total -= (np.log(2 * np.pi * kalman.S.item()) + kalman.y.item() ** 2 / kalman.S.item()) / 2
    return total


def jax_dense(point: jax.Array, reports: np.ndarray) -> jax.Array:
    """4 × 4 matrices, with Jacobians by automatic differentiation."""
    rho, q_xi, beta0, i0 = point

    def euler(x: jax.Array) -> jax.Array:
        infected, removed = DT * x[3] * x[0] * x[1], DT * GAMMA * x[1]
        return x + jnp.array([-infected, infected - removed, removed, 0])

    def step(_: int, state: tuple) -> tuple:
        x, cov = state
        jacobian = jax.jacfwd(euler)(x)
        return euler(x), (jacobian @ cov @ jacobian.T).at[3, 3].add(DT * q_xi**2)

    def day(state: tuple, report: jax.Array) -> tuple:
        x, cov = state
        variance, error = rho**2 * (cov[1, 1] + (NOISE * x[1]) ** 2), report - rho * x[1]
        gain = rho * cov[1] / variance
        state = x + gain * error, cov - jnp.outer(gain, rho * cov[1])
        score = -(jnp.log(2 * jnp.pi * variance) + error**2 / variance) / 2
        return jax.lax.fori_loop(0, STEPS, step, state), score

    start = jnp.array([1 - i0, i0, 0, beta0]), jnp.diag(jnp.array(START_VARIANCES))
    return jax.lax.scan(day, start, reports)[1].sum()


def jax_scalar(point: jax.Array, reports: np.ndarray, unroll: int = 1) -> jax.Array:
    """The algebra written out, with sirlib's own savings: no R, and only the upper triangle."""
    rho, q_xi, beta0, i0 = point
    stay = 1 - DT * GAMMA

    def step(_: int, state: tuple) -> tuple:
        s, i, b, ss, si, sb, ii, ib, bb = state
        by_s, by_i, by_b = DT * b * i, DT * b * s, DT * s * i
        us = ss * by_s + si * by_i + sb * by_b
        ui = si * by_s + ii * by_i + ib * by_b
        ub = sb * by_s + ib * by_i + bb * by_b
        both = us * by_s + ui * by_i + ub * by_b
        means = s - by_s * s, stay * i + by_s * s, b
        with_s = ss - 2 * us + both, stay * (si - ui) + us - both, sb - ub
        return (
            *means,
            *with_s,
            stay * (stay * ii + 2 * ui) + both,
            stay * ib + ub,
            bb + DT * q_xi**2,
        )

    def day(carry: tuple, report: jax.Array) -> tuple:
        (s, i, b, ss, si, sb, ii, ib, bb), total = carry
        variance, error = rho**2 * (ii + (NOISE * i) ** 2), report - rho * i
        pull, shrink = rho * error / variance, rho**2 / variance
        means = s + si * pull, i + ii * pull, b + ib * pull
        with_s = ss - si * si * shrink, si - si * ii * shrink, sb - si * ib * shrink
        rest = ii - ii * ii * shrink, ib - ii * ib * shrink, bb - ib * ib * shrink
        total -= (jnp.log(2 * jnp.pi * variance) + error**2 / variance) / 2
        return (
            jax.lax.fori_loop(0, STEPS, step, (*means, *with_s, *rest), unroll=unroll),
            total,
        ), None

    ss, ii, _, bb = START_VARIANCES
    start = tuple(map(jnp.asarray, (1 - i0, i0, beta0, ss, 0.0, 0.0, ii, 0.0, bb)))
    return jax.lax.scan(day, (start, 0.0), reports)[0][1]


def batched(
    function: Callable, reports: np.ndarray, split: bool, **options: int
) -> Callable[[np.ndarray], np.ndarray]:
    """jit and vmap over the rows, or with `split` also pmap over the cores."""
    many = jax.vmap(partial(function, reports=reports, **options))
    compiled = jax.pmap(many) if split else jax.jit(many)
    shape = (jax.device_count(), -1, 4) if split else (-1, 4)
    return lambda points: np.asarray(compiled(points.reshape(shape))).ravel()
