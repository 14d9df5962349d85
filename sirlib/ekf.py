"""The extended Kalman filter in plain NumPy. (A.1) to (A.11) are the paper's Appendix A, in order.

A model is x_(k+1) = g(x_k, Φ, q_k), and its reports are d_j = h(x_d(j), Φ, ε_j). The state x holds
the compartments and the drifting parameters, and Φ the static ones. `modelling.symbolic` derives
the Jacobians, and `kernel` is this same filter compiled. The first axis of every array is the
parameter set: x is (set, state), and its covariance P is (set, state, state).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sirlib import kernel, safeguards
from sirlib.filtered import Array, Filtered
from sirlib.modelling.declaration import SHORTEN
from sirlib.modelling.grid import Grid, checked_values, known_on
from sirlib.modelling.laws import law_of
from sirlib.modelling.model import Model, Observation


def kalman_update(x: Array, P: Array, C: Array, v: Array, S: Array) -> tuple[Array, Array]:
    """The analysis step, for an innovation v = d − h(x, 0) whose variance is S.

    K = P Cᵀ S⁻¹        x ← x + K v        P ← (I − K C) P
    """
    PC = np.einsum("nij,nj->ni", P, C)
    K = PC / S[:, None]  # (A.7)
    x = x + K * v[:, None]  # (A.5)
    P = P - K[:, :, None] * PC[:, None, :]  # (A.6), since C P = (P Cᵀ)ᵀ
    return x, P


def predict(step: Callable, known: Mapping[str, Any], x: Array, P: Array) -> tuple[Array, ...]:
    """The forecast step, which is one Euler step of the model. Gives x, P and A.

    x ← g(x, Φ, 0)        P ← A P Aᵀ + B Q Bᵀ        A = ∂g/∂x        B = ∂g/∂q
    """
    x, A, BQB = step(known, x)  # (A.1), (A.3) and (A.4)
    P = A @ P @ A.mT + BQB  # (A.2)
    return x, P, A


def update(
    measured: list[Array],
    stream: Observation,
    d: float,
    x: Array,
    P: Array,
    guarded: list[int],
    offsets: Array | None = None,
    shorten: bool = False,
) -> tuple[Array, ...]:
    """Scores the report d, and learns from it. Gives x, P, v, S and log p(d).

    C = ∂h/∂x        D = ∂h/∂ε        S = Σ′ = C P Cᵀ + D Γ Dᵀ        p(d) = N(d | h(x, 0), S)

    Counts have another law in place of N. The last three arguments are for the `safeguards`.
    """
    h, C, q_eps, sd, n = measured  # (A.8). With n trials the report is n h, and otherwise n is 1
    CPC = np.einsum("ni,nij,nj->n", C, P, C)
    law = law_of(stream, h, q_eps, sd, n, spread=CPC)
    DΓD = law.noise_variance  # (A.9)
    v, S = d - law.mean, n**2 * CPC + DΓD  # (A.11)
    log_p = law.log_probability(d)  # (A.10)

    # In the paper's model, neither safeguard changes anything.
    softened = safeguards.softened(stream, law, v, S, offsets)
    analysis = kalman_update(x, P, np.reshape(n, (-1, 1)) * C, *softened)
    x, P = safeguards.kept_in_range(x, *analysis, guarded, offsets, shorten)
    return x, P, v, S, log_p


def filter_days(model: Model, grid: Grid, values: Mapping[str, Array]) -> Iterator[tuple]:
    """The loop over days. Yields the fields of `Filtered` for each, with the likelihood so far."""
    from sirlib.modelling.symbolic import state_space  # SymPy is slow to import

    space, size, shorten = state_space(model), len(model.states), model.nonnegative == SHORTEN
    sets = np.broadcast(*values.values(), np.empty(1)).size
    x, P = space.start(known_on(model, grid, values, 0), np.zeros((sets, size)))
    total, transition = safeguards.starting_score(model, x), np.broadcast_to(np.eye(size), P.shape)

    for day, reports in enumerate(grid.reports):
        known = known_on(model, grid, values, day)
        for k in range(steps := model.steps_per_day if day else 0):
            x, P, A = predict(space.step, known | grid.time(day - 1 + k / steps), x, P)
            transition = A @ transition
        predicted = x, P = x, (P + P.mT) / 2  # or unstable dynamics would let rounding errors grow

        v, S = np.full((2, sets, len(reports)), np.nan)
        for j, (name, stream) in enumerate(model.observed.items()):
            if not np.isnan(reports[j]):
                measured = space.measure[name](known, x)
                offsets = safeguards.offsets_of(model, known) if stream.multiplicative else None
                x, P, v[:, j], S[:, j], log_p = update(
                    measured, stream, reports[j], x, P, space.guarded, offsets, shorten
                )
                total = total + log_p  # the likelihood is the product of the reports' p(d)
        yield total, *predicted, x, P, transition, v, S

        # The running total behind a summed report starts again from zero once the report is due.
        kept = 1.0 - np.isin(model.states, grid.totals_due(model, day))
        x, P = x * kept, P * np.outer(kept, kept)
        transition = np.broadcast_to(np.diag(kept), P.shape)


@np.errstate(all="ignore")
def log_likelihood(
    model: Model, grid: Grid, parameters: Mapping[str, ArrayLike], threads: int | None = None
) -> Array:
    """One log-likelihood for each parameter set; not finite where the filter breaks down.

    Parameters are numbers or 1-D arrays. Those left out take the model's default values.
    """
    values = checked_values(model, grid, parameters)
    if compiled := kernel.engine():
        return compiled.log_likelihood(model, grid, values, threads)
    for total, *_ in filter_days(model, grid, values):  # noqa: B007 (only the last day's counts)
        pass
    return total


@np.errstate(all="ignore")
def run(model: Model, grid: Grid, parameters: Mapping[str, ArrayLike]) -> Filtered:
    """Filters with each parameter set, and keeps every day's means and covariances."""
    values = checked_values(model, grid, parameters)
    offsets = safeguards.offsets_of(model, known_on(model, grid, values, 0))
    if compiled := kernel.engine():
        return replace(Filtered(*compiled.run(model, grid, values)), offsets=offsets)
    by_field = zip(*filter_days(model, grid, values), strict=True)
    totals, *record = (np.stack(days, axis=1) for days in by_field)
    return replace(Filtered(totals[:, -1], *record), offsets=offsets)
