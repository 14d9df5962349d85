"""The functions of a model's expressions, for numbers and arrays."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

_ITERATIONS, _TOLERANCE = 50, 1e-7


def choose(x: Any, then: Any, otherwise: Any) -> Any:
    """`then` where x > 0. NaN, which marks what is impossible or unknown, stays NaN."""
    return np.where(x > 0, then, np.where(np.isnan(x), np.nan, otherwise))[()]


def spectral_radius(matrix: Sequence[Sequence[float]], factors: Sequence[Any]) -> Any:
    """The largest eigenvalue of a matrix whose rows are multiplied by factors, none negative."""
    entries, given = np.array(matrix, float), np.array(np.broadcast_arrays(*factors), float)
    scales = np.clip(np.nan_to_num(given), 1e-12, 1e12).reshape(len(entries), -1)
    # Power iteration is far quicker than eigvals, and its ratios bound the answer on both sides.
    radii, vectors = np.empty(scales.shape[1]), np.ones_like(scales)
    rows = np.arange(len(radii))
    for _ in range(_ITERATIONS // 5):
        for _ in range(5):
            before, vectors = vectors, scales * (entries @ vectors) + 1e-300
        ratios = vectors / before
        radii[rows] = ratios.max(axis=0)
        is_open = ratios.min(axis=0) < (1 - _TOLERANCE) * radii[rows]
        rows, scales, vectors = rows[is_open], scales[:, is_open], vectors[:, is_open]
        vectors /= vectors.max(axis=0)
    radii[rows] = np.abs(np.linalg.eigvals(scales.T[..., None] * entries)).max(axis=-1)
    return radii.reshape(given.shape[1:]) + 0 * given.sum(axis=0)


NUMPY: Mapping[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "min": np.minimum,
    "max": np.maximum,
    "__abs": np.abs,
    "__tanh": np.tanh,
    "__choose": choose,
    "__spectral_radius": spectral_radius,
}
