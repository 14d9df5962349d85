"""A fit as a netCDF file in ArviZ's layout. It holds numbers and text only, never code.

HDF5's own checksums leave out text and indexes, where damage would load as wrong numbers. So the
file ends with a SHA-256 of all that comes before, which other netCDF readers ignore.
"""

import hashlib
import io
import json
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sirlib import __version__, filters
from sirlib.errors import InputError
from sirlib.inference.estimates import Estimates
from sirlib.modelling.grid import Streams
from sirlib.modelling.priors import describe
from sirlib.support.files import replacing

if TYPE_CHECKING:
    import h5netcdf

FORMAT_VERSION = 4
FINDINGS = ("warnings", "notes")
#: The attribute for the fields that a subclass of `Fit` adds. Its name is part of the format.
ADDED = "cases"
_UNITS = ("days", "seconds", "nanoseconds")
_PLAIN_FIELDS = (
    "priors",
    "fixed",
    "seed",
    "map",
    "log_evidence",
    "log_evidence_error",
    "warnings",
    "notes",
)


class WriteError(InputError, OSError):
    """A fit could not be written. Handlers of either kind of error catch it."""


def save(fit: Estimates, path: str | PathLike[str]) -> None:
    """Writes the file. An earlier one at `path` stays whole unless this succeeds."""
    import h5netcdf  # slow to import, and many fits are never saved

    added = [each.name for each in fields(fit) if each.name not in Estimates.__dataclass_fields__]
    attributes = {
        "inference_library": "sirlib",
        "inference_library_version": __version__,
        "sirlib_format": FORMAT_VERSION,
        "model": fit.model.to_json(),
        "filter": json.dumps(filters.describe(fit.filter)),
        "rhythm": json.dumps(fit.rhythm, default=asdict),
        "clock": json.dumps(asdict(fit.clock)),
        "findings": json.dumps(
            {
                name: [getattr(each, "__dict__", {}) for each in getattr(fit, name)]
                for name in FINDINGS
            },
            default=_as_plain,
        ),
        "fit": json.dumps({name: getattr(fit, name) for name in _PLAIN_FIELDS}),
        ADDED: json.dumps({name: getattr(fit, name) for name in added}, default=_as_plain),
    }
    # Built in memory, because HDF5 crashes the whole process if a disk fills under it.
    path, content = Path(path), io.BytesIO()
    with h5netcdf.File(content, "w") as root:
        root.attrs.update(attributes)
        _write_chain(root.create_group("posterior"), fit.samples)
        _write_chain(root.create_group("sample_stats"), fit.sample_stats)
        _write_streams(root.create_group("observed_data"), fit.reports)
        _write_streams(root.create_group("constant_data"), fit.covariates)
        stages = root.create_group("stages")
        for name, column in fit.stages.items():
            _write(stages, str(name), ("stage",), column.to_numpy())
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content.getvalue() + hashlib.sha256(content.getvalue()).digest())
    except OSError as error:
        failure = WriteError(
            f"Cannot save the fit in {path.parent} ({error.strerror or error}). Any earlier file "
            "is unchanged. Free some space there, or choose another folder."
        )
        failure.strerror = error.strerror  # for a caller that words its own message
        raise failure from error


def _as_plain(value: object) -> object:
    """For JSON: NumPy's numbers as plain ones, and a prior as its description."""
    if hasattr(value, "as_plain"):  # a subclass's field that knows its own form
        return value.as_plain()
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else describe(value)


def _write_chain(group: "h5netcdf.Group", table: pd.DataFrame) -> None:
    _write(group, "chain", ("chain",), np.arange(1))
    _write(group, "draw", ("draw",), np.arange(len(table)))
    for name, column in table.items():
        _write(group, str(name), ("chain", "draw"), column.to_numpy()[None])


def _write_streams(group: "h5netcdf.Group", streams: Streams) -> None:
    for name, series in streams.items():
        index, axis, attributes = series.index, f"{name}_{series.index.name}", {}
        if isinstance(index, pd.DatetimeIndex):
            since = index - index[0]
            units = next(unit for unit in _UNITS if not (since % pd.Timedelta(1, unit)).any())
            attributes = {"units": f"{units} since {index[0]}", "calendar": "proleptic_gregorian"}
            index = since // pd.Timedelta(1, units)
        _write(group, axis, (axis,), index.to_numpy(), **attributes)
        _write(group, name, (axis,), series.to_numpy())


def _write(
    group: "h5netcdf.Group", name: str, axes: tuple[str, ...], values: np.ndarray, **attributes: Any
) -> None:
    """One variable, encoded as xarray would."""
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            group.dimensions[axis] = size
    if values.dtype == bool:  # which netCDF lacks
        values, attributes = values.astype(np.int8), {"dtype": "bool"}
    missing = np.nan if values.dtype.kind == "f" else None
    group.create_variable(name, axes, data=values, fillvalue=missing).attrs.update(attributes)
