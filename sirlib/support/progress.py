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
    if wanted and "ipykernel" in sys.modules and (cell := _Cell()).handle:
        return tqdm(**options | {"file": cell, "leave": False, "ncols": 80})
    return tqdm(disable=None if wanted else True, **options)


class _Cell:
    """A line of a notebook's output that can be rewritten. A widget would die with its kernel."""

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython import display, get_ipython

        self.handle = get_ipython() and display.display(
            {"text/plain": ""}, raw=True, display_id=True
        )

    def write(self, text: str) -> None:
        self.handle.update({"text/plain": text.strip()}, raw=True)

    def flush(self) -> None:
        pass
