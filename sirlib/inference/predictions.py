"""Each report's prediction from the earlier ones, for each sample, in the form that ArviZ reads."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sirlib.errors import check_count
from sirlib.inference.estimates import Estimates
from sirlib.inference.states import runs
from sirlib.modelling.laws import law_with
from sirlib.modelling.simulation import at_days, spread

if TYPE_CHECKING:
    import xarray as xr


def as_tree(fit: Estimates, draws: int | None, seed: int) -> "xr.DataTree":
    """What `Fit.to_arviz` gives."""
    import xarray as xr  # slow to import

    check_count("draws", draws := len(fit.samples) if draws is None else draws)
    rng, model, count = np.random.default_rng(seed), fit.model, min(draws, len(fit.samples))
    chosen = np.arange(count) * len(fit.samples) // count
    sets = fit.samples.iloc[chosen].assign(**fit.fixed)

    def in_chain(values: Any, index: pd.Index | None = None) -> xr.DataArray:
        axes = {"chain": [0], "draw": np.arange(count)} | (
            {} if index is None else {index.name: index}
        )
        return xr.DataArray(np.asarray(values)[None], axes, list(axes))

    def on_own_axis(name: str, series: pd.Series) -> pd.Series:
        return series.dropna().rename_axis(f"{name}_{series.index.name}")

    moments: dict[str, list[np.ndarray]] = {name: [] for name in model.observed}
    done = 0
    for run in runs(fit.filter, model, fit.grid, sets):
        states = np.moveaxis(run.predicted_means, 0, -1)
        own, done = sets.iloc[done : done + states.shape[2]], done + states.shape[2]
        now = at_days(
            model, fit.grid, {name: own[name].to_numpy() for name in own}, states, slice(None)
        )
        for k, name in enumerate(model.observed):
            mean = fit.grid.reports[:, k] - run.innovations[..., k]
            parts = mean, run.innovation_variances[..., k], spread(now.trials(name), states).T
            moments[name].append(np.array(parts)[..., np.isfinite(fit.grid.reports[:, k])])

    groups: dict[str, dict[str, xr.DataArray]] = {"posterior_predictive": {}, "log_likelihood": {}}
    for (name, stream), given in zip(model.observed.items(), fit.grid.reports.T, strict=True):
        law = law_with(stream, *np.concatenate(moments[name], axis=1))
        index = on_own_axis(name, fit.reports[name]).index
        groups["posterior_predictive"][name] = in_chain(law.draw(rng), index)
        groups["log_likelihood"][name] = in_chain(
            law.log_probability(given[np.isfinite(given)]), index
        )
    for group, table in (("posterior", fit.samples), ("sample_stats", fit.sample_stats)):
        groups[group] = {name: in_chain(table[name].iloc[chosen]) for name in table}
    for group, streams in (("observed_data", fit.reports), ("constant_data", fit.covariates)):
        groups[group] = {
            name: xr.DataArray(on_own_axis(name, each)) for name, each in streams.items()
        }
    return xr.DataTree.from_dict(
        {name: xr.Dataset(group) for name, group in groups.items() if group}
    )
