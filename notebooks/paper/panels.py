"""The paper's figures, assembled from `sirlib.plots`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from paper.cutting import PANEL_FONT
from paper.diagrams import COMPARTMENTS
from paper.measures import SDS, by_day
from paper.output import letter_panels
from paper.slots import MATRIX
from sirlib import Fit, Forecast, plots

_WIDTH = 7.0
_REPORTS: dict[str, Any] = {"marker": ".", "linestyle": "", "color": "0.15", "markersize": 2.5}
_SYMBOLS = {"rho": r"\rho", "q_xi": r"q_\xi", "beta0": r"\beta_0", "i0": "I_0"}


def synthetic_cases(cases: Mapping[str, pd.DataFrame]) -> Figure:
    """A row for each case: β, the compartments and the reports."""
    figure, axes = plt.subplots(len(cases), 3, figsize=(_WIDTH, 6), sharex=True, sharey="col")
    for (case, frame), (rate, shares, reports) in zip(cases.items(), axes, strict=True):
        rate.plot(frame["beta"], color="0.15")
        rate.set(ylabel=plots.LABELS["beta"], title=case.capitalize())
        for (symbol, (name, colour)), dashes in zip(
            COMPARTMENTS.items(), ("-", "--", "-."), strict=True
        ):
            shares.plot(frame[symbol], dashes, color=colour, label=f"{name}, ${symbol}$")
        shares.set_ylabel("Share of population")
        # Only a panel saved on its own shows this, because the caption does not name the colours.
        symbols = [f"${symbol}$" for symbol in COMPARTMENTS]
        shares.legend(shares.lines, symbols, loc="center left", fontsize=PANEL_FONT).set_visible(
            False
        )
        reports.plot(frame["cases"], **_REPORTS, label="Reported active cases")
        reports.set_ylabel("Reports (share)")
    for ax in axes.flat:
        ax.set_xlabel("Day")
    return _finish(figure, axes)


def posterior(fit: Fit, truth: Mapping[str, float] | None = None) -> Figure:
    """The matrix of marginal and pairwise posteriors, with contours around 50% and 90% of each."""
    import seaborn as sns  # slow to import, and most figures do without

    # This figure fills one slot of the paper, so drawn at that size it is its own panel.
    size = fit.samples.shape[1]
    with plt.rc_context({"font.size": PANEL_FONT}):
        figure, axes = plt.subplots(size, size, figsize=MATRIX, sharex="col", squeeze=False)
        plots.posterior(fit, truth=truth, axes=axes)
    draws = fit.samples.iloc[:: max(len(fit.samples) // 2000, 1)].to_numpy().T
    for row, column in zip(*np.tril_indices(size, -1), strict=True):
        ax, lines = axes[row, column], {"color": "0.1", "linewidths": 0.6, "levels": [0.1, 0.5]}
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        sns.kdeplot(x=draws[column], y=draws[row], **lines, gridsize=35, cut=0, ax=ax)
        ax.set(**limits)
    for ax in axes.flat:
        ax.tick_params(labelsize=PANEL_FONT)
        ax.locator_params("x", nbins=3, steps=[1, 2, 5, 10])
    figure.legend(loc="upper right", bbox_to_anchor=(0.9, 0.92), handles=_handles(axes))
    figure.align_ylabels()
    return figure


def states(table: pd.DataFrame, truth: pd.DataFrame) -> Figure:
    """I, β and Re against the truth."""
    figure, axes = _three_states(table, truth)
    return _finish(figure, axes)


def states_with_published(table: pd.DataFrame, published: pd.DataFrame) -> Figure:
    """I, β and Re, with a published Re and its interval."""
    figure, axes = _three_states(table, None)
    axes[2].plot(published["Re"], **plots.TRUTH, linewidth=1, label="Published $R_e$")
    interval = published.index, published["lower"], published["upper"]
    axes[2].fill_between(*interval, color="#E69F00", alpha=0.55, lw=0, label="Published interval")
    _months(axes[2])
    return _finish(figure, axes)


def ablation(
    fits: Mapping[str, Fit],
    tables: Mapping[str, pd.DataFrame],
    truth: pd.DataFrame,
    shown: Sequence[str],
    remarks: Mapping[str, str] | None = None,
) -> Figure:
    """I and β for each fit, titled with the values of the `shown` parameters that it fixes."""
    size = _WIDTH, 0.6 + 1.8 * len(fits)
    figure, axes = plt.subplots(len(fits), 2, figsize=size, sharex=True, squeeze=False)
    for (key, fit), row in zip(fits.items(), axes, strict=True):
        title = [f"${_SYMBOLS[name]} = {fit.fixed[name]:g}$" for name in shown]
        if remarks and key in remarks:
            title.append(remarks[key])
        for name, ax in zip(("I", "beta"), row, strict=True):
            plots.states(tables[key], name, sds=SDS, truth=truth[name], ax=ax)
            ax.set_title(", ".join(title))
    return _finish(figure, axes)


def forecast(result: Forecast, table: pd.DataFrame, truth: pd.DataFrame) -> Figure:
    """Paths of I and β, after as many days of filtered estimates, against the truth."""
    figure, axes = plt.subplots(1, 2, figsize=(_WIDTH, 2.9))
    first = result.origin - (len(result["I"]) - 1)
    for name, ax in zip(("I", "beta"), axes, strict=True):
        plots.states(table[table["day"] >= first], name, sds=SDS, ax=ax)
        _paths(ax, result, name, truth[name].loc[first:], "Truth")
    for ax in axes:
        for line in ax.lines:
            if line.get_label() == "Forecast mean":
                line.set_label("Mean")
    return _finish(figure, axes)


def forecasts(
    results: Mapping[int, Forecast], table: pd.DataFrame, paths: int | None = None
) -> Figure:
    """A row for each origin: `paths` paths of I and β against the filter that reads on."""
    size = _WIDTH, 0.6 + 1.9 * len(results)
    figure, axes = plt.subplots(
        len(results), 2, figsize=size, sharex=True, sharey="col", squeeze=False
    )
    first = min(result.origin for result in results.values()) - pd.Timedelta(days=14)
    means = by_day(table).loc[first : max(result["I"].index[-1] for result in results.values())]
    for (day, result), row in zip(results.items(), axes, strict=True):
        for name, ax in zip(("I", "beta"), row, strict=True):
            _paths(ax, result, name, means[name], "Filtered mean, all reports assimilated", paths)
            ax.set_title(f"From day {day}, {result.origin.day} {result.origin:%B %Y}")
            ax.xaxis.set_major_locator(mdates.DayLocator([1, 15]))
            ax.xaxis.set_major_formatter(mdates.DateFormatter("%d\n%b"))
        # On a linear scale the few fastest paths would flatten all the rest.
        row[0].set_yscale("log")
        row[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        row[0].yaxis.set_major_formatter("{x:g}")
        row[0].yaxis.set_minor_formatter("")
    return _finish(figure, axes)


def counterfactual(
    worlds: Mapping[str, Forecast], reports: pd.Series, day: str, last: str
) -> Figure:
    """β and the reports in two worlds, from six weeks before the `day` on which they part."""
    figure, axes = plt.subplots(1, 2, figsize=(_WIDTH, 2.9), sharex=True)
    shown = slice(pd.Timestamp(day) - pd.Timedelta(weeks=6), last)
    for (label, world), style in zip(worlds.items(), (plots.ESTIMATE, plots.TRUTH), strict=True):
        for ax, paths in zip(axes, (world["beta"], world.expected["cases"]), strict=True):
            low, middle, high = np.quantile(paths := paths.loc[shown], [0.05, 0.5, 0.95], axis=1)
            ax.plot(paths.index, middle, **style, label=label)
            ax.fill_between(paths.index, low, high, color=style["color"], alpha=0.2, linewidth=0)
            ax.axvline(pd.Timestamp(day), color="0.3", linewidth=0.6, zorder=0)
    axes[1].plot(reports.loc[shown], **_REPORTS, label="Reports")
    axes[0].set(ylabel=plots.LABELS["beta"], ylim=(0, None))
    axes[1].set(ylabel="Reported active cases", ylim=(0, None))
    axes[1].yaxis.set_major_formatter("{x:,.0f}")
    _months(axes[1])
    return _finish(figure, axes)


def reports(counts: pd.Series) -> Figure:
    """Active cases by date."""
    figure, ax = plt.subplots(figsize=(_WIDTH, 2.8))
    ax.plot(counts, **_REPORTS)
    ax.set(ylabel="Reported active cases", ylim=(0, None))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    _months(ax, every=3)
    return figure


def particle_stages(clouds: Mapping[float, np.ndarray], truth: Mapping[str, float]) -> Figure:
    """The particles (ρ, q_ξ) at each exponent, over those of the stage before."""
    columns = math.ceil(math.sqrt(len(clouds)))
    rows = math.ceil(len(clouds) / columns)
    size = _WIDTH, 0.5 + 1.55 * rows
    figure, axes = plt.subplots(rows, columns, figsize=size, sharex=True, sharey=True)
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markersize": 2.5, "mew": 0}
    # Logarithms on linear axes draw several times faster than logarithmic axes.
    logs = [np.log10(cloud.T) for cloud in clouds.values()]
    for stage, (ax, exponent) in enumerate(zip(axes.flat, clouds, strict=False)):
        if stage:
            ax.plot(*logs[stage - 1], **dots, color="0.75", label="Stage before")
        ax.plot(*logs[stage], **dots, color=plots.ESTIMATE["color"], label="Particles")
        true = np.log10([truth["rho"], truth["q_xi"]])
        ax.plot(*true, "+", color=plots.TRUTH["color"], markersize=7, label="Truth")
        ax.set_title(f"Stage {stage}, $p$ = {exponent:.2g}")
    ax.set_xticks(np.log10([0.1, 0.3, 1]), ["0.1", "0.3", "1"])
    ax.set_yticks([-3, -2, -1, 0], ["0.001", "0.01", "0.1", "1"])
    ax.set(xlim=(-1.3, 0.05), ylim=(-3.1, 0.1))
    for unused in axes.flat[len(clouds) :]:
        unused.set_visible(False)
    for lowest in axes.flat[max(len(clouds) - columns, 0) : len(clouds)]:
        lowest.tick_params(labelbottom=True)
    figure.supxlabel(r"Reported share $\rho$", size="medium")
    figure.supylabel(r"Noise strength $q_\xi$", size="medium")
    figure.legend(handles=_handles(axes), loc="outside upper center", ncols=3, markerscale=1.6)
    return figure


def _three_states(table: pd.DataFrame, truth: pd.DataFrame | None) -> tuple[Figure, np.ndarray]:
    figure, axes = plt.subplots(3, figsize=(_WIDTH, 6), sharex=True)
    for name, ax in zip(("I", "beta", "Re"), axes, strict=True):
        plots.states(table, name, sds=SDS, truth=None if truth is None else truth[name], ax=ax)
    return figure, axes


def _paths(
    ax: Axes,
    result: Forecast,
    name: str,
    reference: pd.Series,
    label: str,
    paths: int | None = None,
) -> None:
    plots.forecast(result, name, paths=paths or result[name].shape[1], ax=ax)
    ax.plot(reference, **plots.TRUTH, label=label)
    ax.axvline(result.origin, color="0.3", linewidth=0.6, zorder=0)


def _months(ax: Axes, every: int = 1) -> None:
    def month(day: float, place: float) -> str:
        date = mdates.num2date(day)
        return date.strftime("%b\n%Y" if place == 0 or date.month == 1 else "%b")

    ax.xaxis.set_major_locator(mdates.MonthLocator(range(1, 13, every)))
    ax.xaxis.set_major_formatter(month)


def _handles(axes: np.ndarray) -> list[Any]:
    """One legend entry for each label."""
    found = {}
    for ax in axes.ravel():
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            # A single path is too faint to see in a legend.
            faint = label.endswith(" paths")
            found[label] = Line2D([], [], color="0.6", lw=0.8, label=label) if faint else handle
    return list(found.values())


def _finish(figure: Figure, axes: np.ndarray) -> Figure:
    letter_panels(axes)
    for ax in axes.ravel():
        # Left to find its own height, a title slows every drawing of the figure.
        ax.set_title(ax.get_title("left"), loc="left", y=1)
        if not ax.get_subplotspec().is_last_row():
            ax.xaxis.label.set_visible(False)
    handles = _handles(axes)
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    figure.align_ylabels()
    return figure
