"""Packs parameter sets into vectors, runs a kernel on them in threads, and unpacks its record."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import gammaln

from sirlib.kernel.cache import kernel_for
from sirlib.kernel.machine import WIDTH
from sirlib.modelling.grid import Grid
from sirlib.modelling.model import Model
from sirlib.support.threads import thread_count

# A thread's share. For less, waking it costs more than it saves; more would hold up Ctrl-C.
_LEAST_BLOCKS, _MOST_BLOCKS = 8, 512


def log_likelihood(
    model: Model, grid: Grid, values: Mapping[str, np.ndarray], threads: int | None, split: int = 1
) -> np.ndarray:
    """What `ekf.log_likelihood` gives, with each Euler step `split` into so many."""
    kernel = _on_grid(model, grid, record=False, split=split)
    blocks, count = _pack(values, model.steps_per_day * split, grid)
    scores, no_history = np.empty((len(blocks), WIDTH)), np.empty(0)
    threads = thread_count(threads)
    # Threads take shares as they come free. The shares shrink, so that all finish together.
    edges = [0]
    while (left := len(blocks) - edges[-1]) > 0:
        size = _LEAST_BLOCKS * (1 + left // (_LEAST_BLOCKS * 3 * threads))
        edges.append(edges[-1] + min(size, _MOST_BLOCKS))
    shares = iter([slice(first, stop) for first, stop in pairwise(edges)])

    def work() -> None:
        for share in shares:
            kernel(blocks[share], scores[share], no_history)

    helpers = min(threads, len(blocks) // _LEAST_BLOCKS) - 1
    others = [_pool(os.getpid(), threads).submit(work) for _ in range(helpers)]
    work()
    for other in others:
        other.result()
    return scores.ravel()[:count]


def run(model: Model, grid: Grid, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
    """The fields of `ekf.Filtered`, in order."""
    blocks, count = _pack(values, model.steps_per_day, grid)
    size, streams, days = len(model.states), len(model.observed), len(grid.reports)
    edges = np.cumsum([size, size * size, size, size * size, 2 * streams])
    history = np.empty((len(blocks), days, edges[-1] + size * size, WIDTH))
    scores = np.empty((len(blocks), WIDTH))
    _on_grid(model, grid, record=True)(blocks, scores, history)

    # In memory the sets stay side by side, which is quickest for the smoother too.
    history = history.transpose(2, 1, 0, 3).reshape(history.shape[2], days, -1)[..., :count]
    x_before, P_before, x_after, P_after, innovations, transitions = np.split(history, edges)
    record = (
        x_before,
        P_before.reshape(size, size, days, count),
        x_after,
        P_after.reshape(size, size, days, count),
        transitions.reshape(size, size, days, count),
        innovations[0::2],
        innovations[1::2],
    )
    return scores.ravel()[:count], *(np.moveaxis(part, (-1, -2), (0, 1)) for part in record)


def _on_grid(model: Model, grid: Grid, record: bool, split: int = 1) -> Callable[..., None]:
    """The kernel as a function of blocks of parameters, and the scores and history to fill."""
    kernel = kernel_for(model, record)
    table = np.hstack([grid.reports, gammaln(grid.reports + 1), grid.closes, grid.inputs])
    # The kernel takes a fixed number of steps for each row, so a split day gets blank rows.
    table = np.repeat(table.astype(float), split, axis=0)
    blanks, streams = np.arange(len(table)) % split < split - 1, len(model.observed)
    table[blanks, :streams], table[blanks, 2 * streams : 3 * streams] = np.nan, 0
    table = np.ascontiguousarray(table[split - 1 :])

    def call(*arrays: np.ndarray) -> None:
        if vectors := len(arrays[0]):
            # Three matrices and four vectors, for a large state. Aligned rows are read faster.
            room = np.empty((3 * (len(model.states) + 1) ** 2, WIDTH)).ravel()
            room = room[-room.ctypes.data % (8 * WIDTH) // 8 :]
            kernel(*(array.ctypes.data for array in (*arrays, room, table)), vectors, len(table))

    return call


def _pack(values: Mapping[str, np.ndarray], steps: int, grid: Grid) -> tuple[np.ndarray, int]:
    """Parameters as (block, parameter, lane), padded to whole blocks, and the number of sets."""
    count = np.broadcast(*values.values(), np.empty(1)).size
    columns: list = [*values.values(), steps / grid.clock.interval, grid.start]
    packed = np.ones((len(columns), -(-count // WIDTH) * WIDTH))
    for row, column in zip(packed, columns, strict=True):
        row[:count] = column
    blocks = packed.reshape(len(packed), packed.shape[1] // WIDTH, WIDTH).swapaxes(0, 1)
    return np.ascontiguousarray(blocks), count


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(threads - 1)
