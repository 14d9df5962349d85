"""Each report's prediction from the earlier ones, for each sample, in the form that ArviZ reads."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sirlib.errors import check_count
from sirlib.inference.estimates import Estimates
from sirlib.inference.states import runs
from sirlib.modelling.laws import Gaussian, law_with
from sirlib.modelling.simulation import at_days, spread

if TYPE_CHECKING:
    import xarray as xr


def as_tree(fit: Estimates, draws: int | None, seed: int) -> "xr.DataTree":
    """What `Fit.to_arviz` gives."""
    import xarray as xr  # slow to import

    check_count("draws", draws := len(fit.samples) if draws is None else draws)
    rng, count = np.random.default_rng(seed), min(draws, len(fit.samples))
    chosen = np.arange(count) * len(fit.samples) // count

    def in_chain(values: Any, *indices: pd.Index) -> xr.DataArray:
        axes = {"chain": [0], "draw": np.arange(count), **{each.name: each for each in indices}}
        return xr.DataArray(np.asarray(values)[None], axes, list(axes))

    groups: dict[str, dict[str, xr.DataArray]] = defaultdict(dict)
    for group, table in (("posterior", fit.samples), ("sample_stats", fit.sample_stats)):
        groups[group] = {name: in_chain(table[name].iloc[chosen]) for name in table}
    for group, streams in (("observed_data", fit.reports), ("constant_data", fit.covariates)):
        for name, series in streams.items():
            axis = f"{name}_{series.index.name}"
            groups[group][name] = xr.DataArray(series.dropna().rename_axis(axis))
    laws = _one_step_laws(fit, fit.samples.iloc[chosen].assign(**fit.fixed))
    for (name, law), given in zip(laws.items(), fit.grid.reports.T, strict=True):
        (index,) = groups["observed_data"][name].indexes.values()
        terms = law.log_probability(given[np.isfinite(given)])
        groups["posterior_predictive"][name] = in_chain(law.draw(rng), index)
        groups["log_likelihood"][name] = in_chain(terms, index)
    return xr.DataTree.from_dict({name: xr.Dataset(each) for name, each in groups.items() if each})


def _one_step_laws(fit: Estimates, sets: pd.DataFrame) -> dict[str, Gaussian]:
    """For each stream, the law (set, report) by which the filter predicted each of its reports."""
    model, grid, done = fit.model, fit.grid, 0
    moments: dict[str, list[np.ndarray]] = defaultdict(list)
    for run in runs(fit.filter, model, grid, sets):
        states = np.moveaxis(run.predicted_means, 0, -1)
        values = {name: sets[name].to_numpy()[done : done + states.shape[2]] for name in sets}
        now, done = at_days(model, grid, values, states, slice(None)), done + states.shape[2]
        for k, name in enumerate(model.observed):
            mean = grid.reports[:, k] - run.innovations[..., k]
            parts = mean, run.innovation_variances[..., k], spread(now.trials(name), states).T
            moments[name].append(np.array(parts)[..., np.isfinite(grid.reports[:, k])])
    return {
        name: law_with(stream, *np.concatenate(moments[name], axis=1))
        for name, stream in model.observed.items()
    }
