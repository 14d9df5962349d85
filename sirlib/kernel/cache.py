"""Compiles a model's kernel once, and keeps it on disk under a hash of all that shapes it.

An entry is one zip file of the source and Numba's machine code. It is written atomically, so
processes may race, and has checksums, so damaged machine code is never run. It is unpacked to a
private folder for loading, so the cache may be read-only.
"""

import contextlib
import dataclasses
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba
import platformdirs
from numba import types

from sirlib.files import replacing
from sirlib.model import Model

_SIGNATURE = types.none(
    types.float64[:, :, ::1],
    types.float64[:, ::1],
    types.boolean[:, ::1],
    types.float64[:, ::1],
    types.int64,
    types.float64[:, ::1],
    types.float64[:, :, :, ::1],
)
_loaded: dict[str, Callable[..., None]] = {}
_lock = threading.Lock()


def kernel_for(model: Model, record: bool) -> Callable[..., None]:
    """The compiled filter: for the likelihood alone, or one that records every day."""
    # Names, defaults, steps and delays do not reach the code, so they cost no compilation.
    streams = {name: dataclasses.replace(it, delay=0) for name, it in model.observed.items()}
    shape = {it.name: getattr(model, it.name) for it in dataclasses.fields(model)}
    shape |= {
        "parameters": list(model.parameters),
        "observed": streams,
        "name": "",
        "steps_per_day": 1,
    }
    described = repr([shape, record, _toolchain()])
    name = "sirlib_kernel_" + hashlib.sha256(described.encode()).hexdigest()[:32]
    with _lock:
        if name not in _loaded:
            _loaded[name] = _load(name, model, record)
        return _loaded[name]


@cache
def _toolchain() -> str:
    here = Path(__file__).parent
    sources = [here / f"{name}.py" for name in ("block", "source", "lanes", "cache")]
    sources += [here.parent / f"{name}.py" for name in ("dynamics", "expressions")]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    processor = (
        llvmlite.binding.get_host_cpu_name(),
        llvmlite.binding.get_host_cpu_features().flatten(),
    )
    return f"{digest.hexdigest()} {sys.version} {numba.__version__} {processor}"


def _load(name: str, model: Model, record: bool) -> Callable[..., None]:
    store = Path(os.environ.get("SIRLIB_CACHE_DIR") or platformdirs.user_cache_dir("sirlib"))
    entry = store / f"{name}.zip"
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "kernel", f"{name}.py")
        try:
            with zipfile.ZipFile(entry) as archive:
                archive.extractall(source.parent)
            kernel = _compile(source)
        except Exception:  # absent, unreadable or damaged: the mend is the same
            from sirlib.kernel.source import generate  # SymPy is slow to import

            shutil.rmtree(source.parent, ignore_errors=True)
            source.parent.mkdir()
            source.write_text(generate(model, record), encoding="utf-8")
            kernel = _compile(source)
        if kernel.stats.cache_misses:
            with contextlib.suppress(OSError):
                store.mkdir(parents=True, exist_ok=True)
                with replacing(entry) as draft, zipfile.ZipFile(draft, "w") as archive:
                    for path in (source, *source.parent.rglob("*.nb[ic]")):
                        archive.write(path, path.relative_to(source.parent))
    return kernel


def _compile(source: Path) -> numba.core.dispatcher.Dispatcher:
    os.utime(source, (1e9, 1e9))  # Numba tells a stale cache by the source's time stamp
    specification = importlib.util.spec_from_file_location(source.stem, source)
    assert specification and specification.loader
    module = sys.modules[source.stem] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    # The machine code has to land beside the source, whatever NUMBA_CACHE_DIR says.
    chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""  # type: ignore[attr-defined]
    try:
        return numba.njit(_SIGNATURE, nogil=True, cache=True, error_model="numpy")(module.kernel)
    finally:
        numba.config.CACHE_DIR = chosen  # type: ignore[attr-defined]
