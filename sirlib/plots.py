"""Plots. Each function takes Matplotlib axes, or makes them, and returns them.

Estimates are solid blue, a truth or reference dashed vermilion, and the MAP dotted green. Call
`matplotlib.style.use(sirlib.plots.STYLE)` for the project's fonts and sizes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.dates import ConciseDateFormatter
from scipy.special import ndtri

from sirlib.errors import InputError, choices
from sirlib.inference.diagnostics import autocorrelation
from sirlib.inference.fit import Fit
from sirlib.modelling.paths import Forecast

STYLE = Path(__file__).with_name("style.mplstyle")
ESTIMATE: dict[str, Any] = {"color": "#0072B2", "linestyle": "-"}
TRUTH: dict[str, Any] = {"color": "#D55E00", "linestyle": "--"}
MAP: dict[str, Any] = {"color": "#009E73", "linestyle": ":", "linewidth": 1.6}

LABELS = {
    **{name: f"${name}$ (share of population)" for name in "SEIRD"},
    "beta": r"$\beta$ (per day)",
    "Re": "$R_e$",
    "rho": r"$\rho$",
    "q_xi": r"$q_\xi$ (day$^{-3/2}$)",
    "q_eps": r"$q_\epsilon$",
    "beta0": r"$\beta_0$ (per day)",
    "i0": "$I_0$ (share)",
    "gamma": r"$\gamma$ (per day)",
    "sigma": r"$\sigma$ (per day)",
}


def states(
    table: pd.DataFrame,
    variable: str,
    *,
    sds: float | None = None,
    truth: pd.Series | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One variable of `Fit.states`: its median and 90% interval, or its mean ± `sds` sd."""
    rows, ax = _select(table, variable), ax or _subplots()[1]
    if sds is None:
        _band(ax, rows["q50"], rows["q05"], rows["q95"], "Median", "90% interval")
    else:
        mean, reach = rows["mean"], sds * rows["sd"]
        _band(ax, mean, mean - reach, mean + reach, "Mean", f"Mean ± {sds:g} sd")
    return _finish(ax, variable, rows.index, truth)


def fitted(table: pd.DataFrame, stream: str = "cases", *, ax: Axes | None = None) -> Axes:
    """The reports of one stream over the median and 90% interval of `Fit.fitted`."""
    rows, ax = _select(table, stream), ax or _subplots()[1]
    _band(ax, rows["q50"], rows["q05"], rows["q95"], "Fit", "90% interval")
    ax.plot(rows.index, rows["observed"], ".", color="0.15", markersize=2.5, label="Reports")
    return _finish(ax, stream, rows.index, None)


def forecast(
    result: Forecast,
    variable: str,
    *,
    paths: int | None = None,
    truth: pd.Series | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A forecast's median with 50% and 90% intervals, or its mean over some of its `paths`."""
    frame, ax = result[variable], ax or _subplots()[1]
    if len(frame) == 1:  # as for a monthly series. A line or a band needs two dates
        low, below, middle, above, high = frame.quantile(
            [0.05, 0.25, 0.5, 0.75, 0.95], axis=1
        ).values
        bars: dict[str, Any] = {"color": ESTIMATE["color"], "linewidth": 8, "alpha": 0.25}
        ax.vlines(frame.index, low, high, **bars, label="50% and 90% intervals")
        ax.vlines(frame.index, below, above, **bars)
        ax.plot(frame.index, middle, "o", color=ESTIMATE["color"], label="Forecast median")
    elif paths is None:
        levels = frame.quantile([0.5, 0.05, 0.95, 0.25, 0.75], axis=1).T
        _band(
            ax, levels[0.5], levels[0.05], levels[0.95], "Forecast median", "50% and 90% intervals"
        )
        ax.fill_between(
            frame.index,
            levels[0.25],
            levels[0.75],
            color=ESTIMATE["color"],
            alpha=0.25,
            linewidth=0,
        )
    else:
        (mean,) = ax.plot(frame.index, frame.mean(axis=1), **ESTIMATE, label="Forecast mean")
        days = np.asarray(mean.get_xdata(orig=False))
        shown = [np.column_stack([days, path]) for path in frame.to_numpy().T[:paths]]
        # One collection draws many times faster than hundreds of lines.
        bundle = LineCollection(shown, colors="0.5", alpha=0.3, linewidths=0.35, zorder=1)
        bundle.set_label(f"{len(shown)} paths")
        ax.add_collection(bundle)
        ax.autoscale_view()
    return _finish(ax, variable, frame.index, truth)


def posterior(
    fit: Fit, *, truth: Mapping[str, float] | None = None, axes: np.ndarray | None = None
) -> np.ndarray:
    """Marginal densities and pairwise scatter, on a square array of axes, with the MAP marked."""
    names, size = list(fit.samples), fit.samples.shape[1]
    if not names:
        raise InputError("Every parameter of this fit is fixed, so there is no posterior to plot.")
    if axes is None:
        axes = _subplots(size, size, figsize=(7, 6.6), sharex="col", squeeze=False)[1]
    marks = [("MAP", fit.map, MAP), ("Truth", truth or {}, TRUTH)]
    for (row, column), ax in np.ndenumerate(axes):
        x, y = names[column], names[row]
        if column > row:
            ax.set_visible(False)
            continue
        if row == column:
            shades = {"facecolor": (ESTIMATE["color"], 0.3), "edgecolor": ESTIMATE["color"]}
            ax.hist(fit.samples[x], 40, density=True, histtype="stepfilled", **shades)
            ax.set(ylabel="Density" if row == 0 else "")
        else:
            cloud = fit.samples.iloc[:: max(len(fit.samples) // 2000, 1)]
            ax.plot(
                cloud[x],
                cloud[y],
                ".",
                color=ESTIMATE["color"],
                markersize=2.5,
                alpha=0.35,
                markeredgewidth=0,
            )
            ax.set_ylabel(_scaled_label(ax.yaxis, fit.samples[y]) if column == 0 else "")
            ax.tick_params(labelleft=column == 0)
        for name, values, style in marks:
            if x in values:
                ax.axvline(values[x], **style, label=name)
            if y in values and row != column:
                ax.axhline(values[y], **style)
        ax.set_xlabel(_scaled_label(ax.xaxis, fit.samples[x]) if row == size - 1 else "")
        ax.locator_params(nbins=4)
        ax.margins(x=0.05)
        if row == column:
            ax.set_yticks([])
    return axes


def residuals(fit: Fit, stream: str | None = None, *, axes: np.ndarray | None = None) -> np.ndarray:
    """`Fit.innovations` over time, their autocorrelation, and their quantiles against the normal's.

    There is a row of three axes for each stream, or for the one that is named. If the model is
    right, 95% of the errors and of their autocorrelations lie in the grey bands.
    """
    table = fit.innovations()
    if stream not in (None, *table):
        raise InputError(f"The fit has no stream {stream!r}. {choices(str(stream), table)}")
    errors = {name: table[name].dropna() for name in ([stream] if stream else table)}
    if not (errors := {name: scores for name, scores in errors.items() if len(scores) > 1}):
        raise InputError("A plot of residuals needs a stream with two reports or more.")
    if axes is None:
        size = 7, 0.4 + 1.9 * len(errors)
        axes = _subplots(
            len(errors), 3, figsize=size, width_ratios=[2, 1, 1], layout="constrained"
        )[1]
    dots: dict[str, Any] = {"color": ESTIMATE["color"], "markersize": 3, "markeredgewidth": 0}
    for (name, scores), row in zip(errors.items(), np.reshape(axes, (-1, 3)), strict=True):
        (in_time, by_lag, by_rank), count = row, len(scores)
        for ax, reach in (in_time, 1.96), (by_lag, 1.96 / count**0.5):
            ax.axhspan(-reach, reach, color="0.9", linewidth=0, zorder=0)
            ax.axhline(0, color="0.4", linewidth=0.6)
        in_time.plot(scores.index, scores, "o", **dots)
        _finish(in_time, f"Error of {name} (sd)", scores.index, None)
        lags = min(21, count - 1)
        by_lag.bar(
            range(1, lags + 1), autocorrelation(scores.to_numpy(), lags), color=dots["color"]
        )
        by_lag.set(xlabel="Lag (reports)", ylabel="Autocorrelation")
        by_rank.axline((0, 0), slope=1, color="0.4", linewidth=0.6)
        by_rank.plot(ndtri((np.arange(count) + 0.5) / count), np.sort(scores), "o", **dots)
        by_rank.set(xlabel="Normal quantile", ylabel="Quantile of errors")
    return axes


def _subplots(*shape: int, **options: Any) -> Any:
    from matplotlib import pyplot  # which a caller with its own axes does not need

    return pyplot.subplots(*shape, **options)


def _label(name: str) -> str:
    return LABELS.get(name, name)


def _scaled_label(axis: Axis, draws: pd.Series) -> str:
    """A parameter's label. Small values get a factor in it, and ticks short enough not to touch."""
    label, typical = _label(str(draws.name)), float(draws.abs().median())
    if not 0 < typical < 0.02:
        return label
    power = 3 * max(round(-np.log10(typical) / 3), 1)
    axis.set_major_formatter(lambda value, _: f"{value * 10**power:.6g}")
    symbol, bracket, unit = label.partition(" (")
    return rf"{symbol} $\times\,10^{{{power}}}${bracket}{unit}"


def _select(table: pd.DataFrame, variable: str) -> pd.DataFrame:
    rows = table[table["variable"] == variable]
    if rows.empty:
        raise InputError(
            f"The table has no {variable!r}. {choices(variable, set(table['variable']))}"
        )
    return rows.set_index(table.columns[0])


def _band(
    ax: Axes, centre: pd.Series, low: pd.Series, high: pd.Series, line: str, band: str
) -> None:
    ax.plot(centre.index, centre, **ESTIMATE, label=line)
    ax.fill_between(
        centre.index, low, high, color=ESTIMATE["color"], alpha=0.22, linewidth=0, label=band
    )


def _finish(ax: Axes, variable: str, index: pd.Index, truth: pd.Series | None) -> Axes:
    if truth is not None:
        ax.plot(truth.index, truth, **TRUTH, label="Truth")
    if variable == "Re":
        ax.axhline(1, color="black", linestyle=":", linewidth=0.8)
    if isinstance(index, pd.DatetimeIndex):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    along = "Time" if index.name == "time" else "Day"
    ax.set(ylabel=_label(variable), xlabel="" if isinstance(index, pd.DatetimeIndex) else along)
    return ax
