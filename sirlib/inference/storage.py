"""Opens the fits that `saving` wrote, in this release or an earlier one."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sirlib import filters
from sirlib.errors import Finding, InputError
from sirlib.inference.fit import Fit
from sirlib.inference.saving import ADDED, FINDINGS, FORMAT_VERSION
from sirlib.inference.saving import WriteError as WriteError
from sirlib.inference.saving import save as save
from sirlib.modelling.clock import Clock
from sirlib.modelling.declaration import SHORTEN, Default
from sirlib.modelling.grid import Streams, as_series
from sirlib.modelling.model import Model
from sirlib.modelling.rhythm import Rhythm

if TYPE_CHECKING:
    import xarray as xr

_DIGEST_BYTES = 32


def load(path: str | PathLike[str], *, filter: str | filters.Filter | None = None) -> Fit:
    """The fit that `Fit.save` wrote. If it was made with your own filter, pass that again."""
    return load_as(path, None, filter)


def load_as(
    path: str | PathLike[str],
    subclass: type[Fit] | None,
    filter: str | filters.Filter | None = None,
    upgraded: Callable[[Model, int], Model] = lambda model, version: model,
) -> Fit:
    """A saved fit as this subclass of `Fit`, if the file has the fields that the subclass adds.

    `upgraded` may rewrite the saved model, and is also given the number of the file's format.
    """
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
            model = upgraded(_model(tree, version), version)
            return _read(tree.load(), subclass, model, _filter(path, saved, filter))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved sirlib fit, or is damaged ({error}). "
            "Fit again and save it anew."
        ) from None


def _model(tree: "xr.DataTree", version: int) -> Model:
    """The saved model, with what its format left unsaid declared outright."""
    model = Model.from_json(tree.attrs["model"])
    if version < 4 and any(str(axis).endswith("_day") for axis in tree["observed_data"].dims):
        model = model.substituted({"t": "_elapsed"})  # t began at 0, whatever the day numbers
    if version < 3:
        model = replace(model, transmission=Default.of("beta"))
    return replace(model, nonnegative=SHORTEN) if version < 4 and model.nonnegative else model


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


def _read(
    tree: "xr.DataTree", subclass: type[Fit] | None, model: Model, filter: filters.Filter
) -> Fit:
    plain, clock = json.loads(tree.attrs["fit"]), Clock(**json.loads(tree.attrs.get("clock", "{}")))
    parts = json.loads(tree.attrs.get("findings", "{}"))
    for name in FINDINGS:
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
            name: as_series(tree[group][name].to_series(), name, clock)
            for name in names
            if name in tree[group]
        }

    rhythm = json.loads(tree.attrs.get("rhythm", "null"))
    if rhythm and "first_span" in rhythm:
        rhythm = Rhythm(**rhythm)
    elif rhythm:
        rhythm = {name: Rhythm(**own) for name, own in rhythm.items()}
    added = json.loads(tree.attrs.get(ADDED, "{}")) if subclass else {}
    if subclass and added.keys().isdisjoint(part.name for part in fields(subclass)):
        added = {}  # those of some other subclass
    return (subclass if subclass and added else Fit)(
        **added,
        rhythm=rhythm,
        model=model,
        filter=filter,
        clock=clock,
        reports=streams("observed_data", list(model.observed)),
        covariates=streams("constant_data", list(model.covariates)),
        samples=table("posterior")[list(plain["priors"])],
        sample_stats=table("sample_stats"),
        stages=table("stages"),
        **plain,
    )
