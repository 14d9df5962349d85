# ---
# jupyter:
#   jupytext:
#     cell_metadata_filter: tags,-all
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Are the forecasts any good?
#
# Forecasts of 1 to 4 weeks ahead are scored by the weighted interval score (WIS), for which lower
# is better. They are scored first on the later dates of six sources, and then on series that played
# no part in the training.

# %% tags=["parameters"]
one_in = 1
every = 28
samples = 128
paths = 1000
held_out_series = 17

# %%
import matplotlib.pyplot as plt
import pandas as pd
from paper.output import letter_panels, save_figure, save_table, say
from trials import agencies, forecasting
from trials.hubs import HUBS
from trials.parallel import pool

# %% [markdown]
# ## Against the hubs' ensembles
#
# Each forecast sees the data as they stood on its date, and **uses a model that was trained on
# earlier dates alone**. Every later origin and location is scored. The first ratio is of the scores
# of log(1 + count).

# %%
scores, thresholds, peaks = forecasting.later_scores(one_in, samples, paths)
of_hubs = scores[scores["source"].isin(HUBS)].rename(columns={"source": "hub"})
hubs = of_hubs.groupby(["hub", "model"], sort=False).apply(forecasting.against_the_ensemble)
counts = dict.fromkeys(["origins", "pairs"], int)
save_table(hubs.round(3).astype(counts).reset_index(), "studies/forecast_hubs")

# %% [markdown]
# ## Rising, flat and falling weeks
#
# Good coverage on average can hide the weeks that matter. A week is rising if it is over 1.3 times
# that of two weeks before, as both were known then, and falling if it is under 1 / 1.3 times.
# The table has the share of 90% intervals that held the outcome, and the geometric mean of the
# median over the outcome. Ontario and Italy have new cases, active cases and beds.

# %%
ours = scores[scores["model"] == forecasting.FULL]
phases = forecasting.by_phase(ours)
save_table(phases.round(2).reset_index(), "studies/forecast_phases")

# %% [markdown]
# ## Thresholds and peaks
#
# Each forecast states the chance that a report in the next four weeks is above each of five
# thresholds, from 0.8 to 2.5 times the highest report of the last week.

# %%
chances = forecasting.by_chance(thresholds)
save_table(chances.round(2).reset_index(), "studies/forecast_chances")

# %% [markdown]
# From October to December, a forecast of influenza also runs to the end of April. The table has the
# share of 90% intervals that held the size of the highest week, and its date.

# %%
by_month = peaks.astype({"size": float, "week": float}).groupby(["source", "month"], sort=False)
covered = by_month[["size", "week"]].mean().assign(forecasts=by_month.size())
save_table(covered.round(2).reset_index(), "studies/forecast_peaks")

# %% [markdown]
# ## Series that played no part in the training
#
# These are every sixth of Ontario's health units by size, three Austrian states and eight
# countries, in the first year of COVID-19. Each is backtested alone and with no options. The files
# hold revised data, which flatters every forecaster alike.

# %%
chosen = list(agencies.held_out().items())[:held_out_series]
held = pd.concat(
    {key: forecasting.backtested(series, every, samples, pool()) for key, series in chosen},
    names=["group", "series"],
)
ours = held.xs(("natural", "model"), level=["scale", "forecaster"])
save_table(forecasting.by_horizon(ours).reset_index(), "studies/forecast_held_out")

# %%
measures = ["relative_wis", "relative_crps", "coverage50", "coverage90"]
medians = held.groupby(["scale", "forecaster", "horizon"])[measures].median()
save_table(medians.round(2).reset_index(), "studies/forecast_scores")

# %%
figure, axes = plt.subplots(1, 3, figsize=(7.2, 3.1))
means = of_hubs[of_hubs["model"] == forecasting.FULL].groupby(["hub", "horizon"], sort=False)
totals = means[["log_wis", "ensemble_log_wis"]].sum()
for name, marker in zip(HUBS, "os^", strict=True):
    ratio = (totals["log_wis"] / totals["ensemble_log_wis"])[name].sort_index()
    axes[0].plot(ratio, marker=marker, markersize=4, label=name)
axes[0].set(ylabel="Log WIS over the ensemble's", title="Hubs, later dates")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
labels = {"relative_wis": "WIS over the baseline's", "coverage90": "Coverage of the 90% interval"}
for ax, (column, label) in zip(axes[1:], labels.items(), strict=True):
    lines = ours[column].unstack("horizon").T
    ax.plot(lines, color="0.7", linewidth=0.6)[0].set_label("Each series")
    ax.plot(lines.median(axis=1), color="black", marker="*", label="Median")
    ax.set(ylabel=label, title="Held-out series")
axes[2].legend(loc="lower right")
for ax, level in zip(axes, [1, 1, 0.9], strict=True):
    ax.axhline(level, color="black", linestyle=":", linewidth=0.8)
    ax.set(xticks=[1, 2, 3, 4], xlim=(0.85, 4.15), xlabel="Weeks ahead")
letter_panels(axes)
save_figure(figure, "studies/forecasts")

# %%
ratios = hubs.xs(forecasting.FULL, level="model")["over ensemble"]
covered = phases[["cover90, week 1", "cover90, week 4"]].stack()
median = medians.loc["natural", "model"]["relative_wis"]
say(f"""
As a multiple of the ensemble's score, sirlib's is
{", ".join(f"{ratio:.2f} on {name}" for name, ratio in ratios.items())}. The 90% intervals cover
83% to 96% in {covered.between(0.83, 0.96).sum()} of the table's {len(covered)} cells, and from
{covered.min():.0%} to {covered.max():.0%} in all. Stated chances are off by at most
{100 * (chances["stated"] - chances["passed"]).abs().max():.0f} points. On the held-out series the
median score is {median[1]:.2f} of the baseline's at one week, and {median[4]:.2f} at four.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/forecasts.py |
#   papermill --cwd studies -p one_in 5 - scratch/forecasts.ipynb
# ```
