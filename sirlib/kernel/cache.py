"""Compiles a model's kernel once, and keeps it on disk under a hash of all that shapes it."""

import dataclasses
import hashlib
import re
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from llvmlite import binding

from sirlib.kernel import machine
from sirlib.modelling.model import Model
from sirlib.support.cache import cached

#: The most states whose filter is written out in full. With more, it loops over their columns.
MOST_WRITTEN_OUT = 24

_loaded: dict[str, Callable[..., None]] = {}
_latest: dict[str, Any] = {}
_lock = threading.Lock()


def kernel_for(model: Model, record: bool) -> Callable[..., None]:
    """The compiled filter: for the likelihood alone, or one that records every day."""
    with _lock:
        if _latest.get("model") is not model:  # a sampler asks about one model many times over
            _latest.update(model=model, shape=repr(_shape(model)))
        described = repr([_latest["shape"], record, MOST_WRITTEN_OUT, _toolchain()])
        name = hashlib.sha256(described.encode()).hexdigest()[:32]
        if name not in _loaded:
            _loaded[name] = machine.link(cached(f"{name}.kernel", lambda: _compile(model, record)))
        return _loaded[name]


def _shape(model: Model) -> dict[str, Any]:
    """The model without what never reaches the code, and so should cost no compilation."""
    shape = {part.name: getattr(model, part.name) for part in dataclasses.fields(model)}
    streams = {
        name: dataclasses.replace(stream, delay=0) for name, stream in model.observed.items()
    }
    shape |= {"observed": streams, "parameters": None, "derived": {}, "name": ""}
    shape |= {"discrete": None, "reproduction": None}
    # Of the derived quantities only those count that the rest mentions, directly or in turn.
    while mentioned := (
        set(re.findall(r"\w+", repr(shape))) & model.derived.keys() - shape["derived"].keys()
    ):
        shape["derived"] |= {name: model.derived[name] for name in sorted(mentioned)}
    return shape | {"parameters": list(model.parameters)}


@cache
def _toolchain() -> str:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "safeguards.py"]
    sources += [
        here.parent / "modelling" / f"{name}.py"
        for name in ("declaration", "dynamics", "expressions", "functions", "symbolic", "laws")
    ]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    target = binding.get_default_triple(), machine.PROCESSOR
    return f"{digest.hexdigest()} {version('llvmlite')} {version('sympy')} {target}"


def _compile(model: Model, record: bool) -> bytes:
    from sirlib.kernel import columns, loops  # SymPy is slow to import

    return (columns if len(model.states) > MOST_WRITTEN_OUT else loops).generate(model, record)
