"""Progress bars for notebooks and terminals. Logs get none."""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

#: Hears how many parameter sets a slow filter has just finished, so that a bar can move meanwhile.
on_work: ContextVar[Callable[[int], None]] = ContextVar("on_work", default=lambda sets: None)


def count_work(sets: int) -> None:
    on_work.get()(sets)


def progress_bar(wanted: bool, **options: Any) -> tqdm:
    """A tqdm bar, which is silent unless it is wanted and someone is watching."""
    if wanted and "ipykernel" in sys.modules:
        from tqdm import auto

        return auto.tqdm(**options)
    return tqdm(disable=None if wanted else True, **options)
