"""A fit as a netCDF file in ArviZ's layout. It holds numbers and text only, never code.

HDF5's own checksums leave out text and indexes, where damage would load as wrong numbers. So the
file ends with a SHA-256 of all that comes before, which other netCDF readers ignore.
"""

import hashlib
import io
import json
from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sirlib import __version__, filters
from sirlib.errors import Finding, InputError
from sirlib.inference.fit import Fit
from sirlib.modelling.grid import Streams, as_series
from sirlib.modelling.model import Model
from sirlib.modelling.priors import describe
from sirlib.modelling.rhythm import Rhythm
from sirlib.support.files import replacing

if TYPE_CHECKING:
    import h5netcdf
    import xarray as xr

FORMAT_VERSION = 4
_DIGEST_BYTES = 32
_FINDINGS = ("warnings", "notes")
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


def save(fit: Fit, path: str | PathLike[str]) -> None:
    """Writes the file. An earlier one at `path` stays whole unless this succeeds."""
    import h5netcdf  # slow to import, and many fits are never saved

    added = [field.name for field in fields(fit) if field.name not in Fit.__dataclass_fields__]
    attributes = {
        "inference_library": "sirlib",
        "inference_library_version": __version__,
        "sirlib_format": FORMAT_VERSION,
        "model": fit.model.to_json(),
        "filter": json.dumps(filters.describe(fit.filter)),
        "rhythm": json.dumps(fit.rhythm, default=asdict),
        "findings": json.dumps(
            {
                name: [getattr(each, "__dict__", {}) for each in getattr(fit, name)]
                for name in _FINDINGS
            },
            default=_as_plain,
        ),
        "fit": json.dumps({name: getattr(fit, name) for name in _PLAIN_FIELDS}),
        "cases": json.dumps({name: getattr(fit, name) for name in added}, default=_as_plain),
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


def load(path: str | PathLike[str], *, filter: str | filters.Filter | None = None) -> Fit:
    """The fit that `Fit.save` wrote. If it was made with your own filter, pass that again."""
    return load_as(path, None, filter)


def load_as(
    path: str | PathLike[str],
    subclass: type[Fit] | None,
    filter: str | filters.Filter | None = None,
) -> Fit:
    """A saved fit as this subclass of `Fit`, if the file has the fields that the subclass adds."""
    import xarray as xr  # slow to import, so `save` does without

    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        content = memoryview(Path(path).read_bytes())
        if hashlib.sha256(content[:-_DIGEST_BYTES]).digest() != content[-_DIGEST_BYTES:]:
            raise ValueError("its checksum does not match")
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = int(tree.attrs["sirlib_format"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this sirlib reads up to {FORMAT_VERSION}. "
                    "Upgrade sirlib."
                )
            saved = json.loads(tree.attrs.get("filter", '{"name": "ekf"}'))
            return _read(tree.load(), subclass, _filter(path, saved, filter))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved sirlib fit, or is damaged ({error}). "
            "Fit again and save it anew."
        ) from None


def _as_plain(value: object) -> object:
    """For JSON: NumPy's numbers as plain ones, and a prior as its description."""
    if hasattr(value, "as_plain"):  # a subclass's field that knows its own form
        return value.as_plain()
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else describe(value)


def _from_format_2(model: Model) -> Model:
    """With what formats 1 and 2 left to fixed names declared outright. It is the same model."""
    named = {"offset": "_share", "disturbance": "_disturbed"}
    roles: dict[str, Any] = {role: name for role, name in named.items() if model.uses(name)}
    model = model.substituted(dict.fromkeys(roles.values(), 0))
    streams = {name: replace(stream, **roles) for name, stream in model.observed.items()}
    return replace(model, observed=streams, transmission="beta" if model.uses("beta") else None)


def _filter(
    path: str | PathLike[str], saved: dict[str, Any], given: str | filters.Filter | None
) -> filters.Filter:
    if saved.get("own") and given is None:
        raise InputError(
            f"{path} was fitted with your own filter, {saved['name']}, and a saved fit holds no "
            "code. Pass that filter to sirlib.load as `filter=`."
        )
    if given is None:
        return filters.restore(**saved)
    if not saved.get("own") and filters.describe(filters.as_filter(given))["name"] != saved["name"]:
        raise InputError(
            f"{path} was fitted with the filter {saved['name']!r}. Load it without `filter=`, "
            "and call its method refine to change the filter."
        )
    return filters.as_filter(given)


def _read(tree: "xr.DataTree", subclass: type[Fit] | None, filter: filters.Filter) -> Fit:
    model, plain = Model.from_json(tree.attrs["model"]), json.loads(tree.attrs["fit"])
    if tree.attrs["sirlib_format"] < 3:
        model = _from_format_2(model)
    parts = json.loads(tree.attrs.get("findings", "{}"))
    for name in _FINDINGS:
        pairs = zip(plain[name], parts.get(name, [{}] * len(plain[name])), strict=True)
        plain[name] = tuple(
            Finding(text, own.get("code", ""), **own.get("facts", {})) for text, own in pairs
        )

    def table(group: str) -> pd.DataFrame:
        columns = {
            name: column.to_numpy().ravel() for name, column in tree[group].data_vars.items()
        }
        return pd.DataFrame(
            columns, pd.RangeIndex(tree[group].sizes.get("draw", tree[group].sizes.get("stage", 0)))
        )

    def streams(group: str, names: list[str]) -> Streams:
        return {
            name: as_series(tree[group][name].to_series(), name)
            for name in names
            if name in tree[group]
        }

    rhythm = json.loads(tree.attrs.get("rhythm", "null"))
    if rhythm and "first_span" in rhythm:
        rhythm = Rhythm(**rhythm)
    elif rhythm:
        rhythm = {name: Rhythm(**own) for name, own in rhythm.items()}
    added = json.loads(tree.attrs.get("cases", "{}")) if subclass else {}
    if subclass and added.keys().isdisjoint(part.name for part in fields(subclass)):
        added = {}  # those of some other subclass
    return (subclass if subclass and added else Fit)(
        **added,
        rhythm=rhythm,
        model=model,
        filter=filter,
        reports=streams("observed_data", list(model.observed)),
        covariates=streams("constant_data", list(model.covariates)),
        samples=table("posterior")[list(plain["priors"])],
        sample_stats=table("sample_stats"),
        stages=table("stages"),
        **plain,
    )


def _write_chain(group: "h5netcdf.Group", table: pd.DataFrame) -> None:
    _write(group, "chain", ("chain",), np.arange(1))
    _write(group, "draw", ("draw",), np.arange(len(table)))
    for name, column in table.items():
        _write(group, str(name), ("chain", "draw"), column.to_numpy()[None])


def _write_streams(group: "h5netcdf.Group", streams: Streams) -> None:
    for name, series in streams.items():
        index, axis, attributes = series.index, f"{name}_{series.index.name}", {}
        if isinstance(index, pd.DatetimeIndex):
            attributes = {"units": f"days since {index[0]}", "calendar": "proleptic_gregorian"}
            index = (index - index[0]).days
        _write(group, axis, (axis,), index.to_numpy(np.int64), **attributes)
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
