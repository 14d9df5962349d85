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
# # What does smoothing add?
#
# The paper's estimates are filtered: each day's uses the reports up to that day. But $\beta$ is
# seen only through the growth that follows it, so a filtered $\beta$ runs late. The extended
# Rauch–Tung–Striebel smoother passes later reports back:
#
# $$x^s_k = x^a_k + G_k\,(x^s_{k+1} - x^f_{k+1}), \qquad G_k P^f_{k+1} = P^a_k A_k^\top .$$
#
# Since $S + I + R$ is conserved, $P^f$ is singular or nearly so. The library solves for $G_k$ only
# in the directions that have variance. The tests check it against the exact joint Gaussian of a
# linear model. Here we ask what it gains on the three synthetic cases, where the truth is known.

# %% tags=["parameters"]
samples = 4000
seed = 0
anchor_prevalence = 0.001  # see the anchored start in 02_random

# %%
import matplotlib.pyplot as plt
import pandas as pd
from paper import anchor, synthetic
from paper.output import letter_panels, save_figure, save_table, say

import sirlib
from sirlib import plots

options = {"samples": samples, "seed": seed, "progress": False, "warn": False}
truths = {case: synthetic.generate(case) for case in synthetic.CASES}
fits = {}
for case, truth in truths.items():
    fits[case, "anchored"] = anchor.calibrate_anchored(truth["cases"], anchor_prevalence, **options)
    fits[case, "free"] = sirlib.calibrate(sirlib.models.PAPER, truth["cases"], **options)
estimates = {
    (*key, estimate): fit.states(estimate)
    for key, fit in fits.items()
    for estimate in ("filtered", "smoothed")
}

# %% [markdown]
# Both estimates average over the same posterior. The figure has the paper's anchored start.

# %%
figure, axes = plt.subplots(3, 2, figsize=(7, 5.6), sharex=True, sharey="row")
for row, (case, truth) in zip(axes, truths.items(), strict=True):
    for ax, estimate in zip(row, ("filtered", "smoothed"), strict=True):
        plots.states(estimates[case, "anchored", estimate], "beta", truth=truth["beta"], ax=ax)
        ax.set_title(f"{case.capitalize()}, {estimate}")
        ax.label_outer()
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
letter_panels(axes)
save_figure(figure, "studies/smoother")

# %% [markdown]
# ## Errors
#
# The root mean square error is that of the posterior mean over all days. With the free start $\rho$
# is wide, and with it $S$ and $\beta$: only their product is well determined. That part of the
# error in $\beta$ is not a lag, and no smoother can remove it. So the table has $R_e$ too.

# %%
rows = {}
for case, start in fits:
    for variable in ("beta", "Re"):
        truth, row = truths[case][variable], {}
        for estimate in ("filtered", "smoothed"):
            found = estimates[case, start, estimate].query("variable == @variable").set_index("day")
            row[f"{estimate} RMSE"] = ((found["mean"] - truth) ** 2).mean() ** 0.5
        row["reduction (%)"] = 100 * (1 - row["smoothed RMSE"] / row["filtered RMSE"])
        row["smoothed 90% coverage (%)"] = 100 * truth.between(found["q05"], found["q95"]).mean()
        rows[variable, start, case] = row
table = pd.DataFrame(rows).T.rename_axis(["variable", "start", "case"]).sort_index(ascending=False)
save_table(table, "studies/smoother")

# %%
spans = table["reduction (%)"].groupby(["variable", "start"]).agg(["min", "max"])
span = spans.apply(lambda row: f"{row['min']:.0f}% to {row['max']:.0f}%", axis=1)
say(f"""
Smoothing lowers the error of $\\beta$ by {span["beta", "anchored"]} with the anchored start and by
{span["beta", "free"]} with the free one. For $R_e$ the figures are {span["Re", "anchored"]} and
{span["Re", "free"]}. On the last day the two estimates are the same, so smoothing improves the
record of an epidemic, not its forecast.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/smoother.py |
#   papermill --cwd studies -p samples 1000 - scratch/smoother.ipynb
# ```
