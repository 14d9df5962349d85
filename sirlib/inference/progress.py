"""The progress bar of a fit."""

import contextlib
import math
from collections.abc import Callable, Iterator

from sirlib.support.progress import on_work, progress_bar
from sirlib.tmcmc import Stage

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextlib.contextmanager
def stage_progress(wanted: bool, samples: int) -> Iterator[Callable[[Stage], None]]:
    """Gives the sampler's `on_stage`. With a slow filter the bar also moves within a stage."""
    exponents: list[float] = []
    likelihoods = 0
    with progress_bar(wanted, total=1.0, desc="Sampling", bar_format=_LAYOUT) as bar:

        def after_stage(stage: Stage) -> None:
            # Exponents grow about geometrically, so their logarithm measures the way to go.
            exponents.append(stage.exponent)
            bar.n = max(bar.n, 1 - math.log(stage.exponent) / math.log(exponents[0] / 2))
            bar.set_postfix_str(f"stage {len(exponents)}")

        def after_work(sets: int) -> None:
            # Nobody knows how many are still needed, so the bar slows as their number grows.
            nonlocal likelihoods
            likelihoods += sets
            bar.n += (1 - bar.n) * sets / (likelihoods + 2 * samples)
            bar.set_postfix_str(f"stage {len(exponents) + 1}, {likelihoods:,} likelihoods")

        before = on_work.set(after_work)
        try:
            yield after_stage
        finally:
            on_work.reset(before)
