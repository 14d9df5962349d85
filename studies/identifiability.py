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
# # What can the reports tell?
#
# Reports measure $\rho I$. While nearly everyone is susceptible, halving $\rho$ and doubling $I$
# changes nothing that is observed. Only the depletion of susceptibles separates the two, and a
# drifting $\beta$ can mimic most of that. Yet the paper reports $\rho$ to within 5%.
#
# That precision comes from the *anchored* start, which scores the first report $d_0$ against an
# assumed prevalence $a$ and so holds $\rho$ near $d_0/a$. The *free* start has flat priors and
# assimilates every report. We fit both, then move the anchor and see what follows it.
#
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
samples = 8000
anchored_samples = 2000
seed = 0
anchor_prevalence = 0.001  # see the anchored start in 02_random
anchor_factors = [0.5, 2, 4]
profile_points = 40

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper import anchor, ontario, params, synthetic
from paper.output import letter_panels, save_figure, save_table, say
from scipy import stats
from validation.profile_likelihood import profile_rho

import sirlib
from sirlib import plots

data = {
    "Case 1": synthetic.generate("random")["cases"],
    "Ontario": ontario.active_cases() / ontario.POPULATION,
}
prevalences = sorted(anchor_prevalence * factor for factor in {1, *anchor_factors})
options = {"seed": seed, "progress": False, "warn": False}
fits = {}
for name, reports in data.items():
    fits[name, "free"] = sirlib.calibrate(sirlib.models.PAPER, reports, samples=samples, **options)
    for prevalence in prevalences:
        fits[name, prevalence] = anchor.calibrate_anchored(
            reports, prevalence, samples=anchored_samples, **options
        )
fits["Ontario", "free"]

# %% [markdown]
# ## The profile likelihood of $\rho$
#
# For each $\rho$ we maximise the likelihood over $q_\xi$, $\beta_0$ and $I_0$. No prior enters.
# Values within 1.92 of the peak make an approximate 95% confidence interval.

# %%
drop = stats.chi2.ppf(0.95, 1) / 2
profiles, intervals = {}, {}
for name, reports in data.items():
    values = np.geomspace(
        0.8 * fits[name, "free"].samples["rho"].quantile(0.001), 1, profile_points
    )
    heights = profile_rho(reports, values)
    profiles[name] = heights = heights - heights.max()
    fine = np.geomspace(values[0], 1, 2000)
    inside = fine[np.interp(np.log(fine), np.log(values), heights) > -drop]
    intervals[name] = {
        "best ρ": heights.idxmax(),
        "95% from": inside[0],
        "95% to": inside[-1],
        "log-likelihood lost at ρ = 1": -heights.iloc[-1],
    }
intervals = pd.DataFrame(intervals).T.rename_axis("data")
save_table(intervals, "studies/identifiability_profile")

# %% [markdown]
# ## Moving the anchor
#
# The last two columns compare each fit's smoothed median $R_e(t)$ with that of the paper's anchor.

# %%
medians = {}
for key, fit in fits.items():
    table = fit.states()
    medians[key] = table.pivot(index=table.columns[0], columns="variable", values="q50")

rows = {}
for (name, start), fit in fits.items():
    rho, free = fit.summary().loc["rho"], start == "free"
    change = (medians[name, start]["Re"] - medians[name, anchor_prevalence]["Re"]).abs()
    rows[name, start if free else f"a = {start:g}"] = {
        "first report / a": np.nan if free else data[name].iloc[0] / start,
        **{f"ρ {level}%": rho[f"q{level:02}"] for level in (5, 50, 95)},
        "ever infected (%)": 100 * (1 - medians[name, start]["S"].iloc[-1]),
        "Re change (median)": change.median(),
        "Re change (largest)": change.max(),
    }
table = pd.DataFrame(rows).T.rename_axis(["data", "start"])
save_table(table, "studies/identifiability")

# %%
figure, axes = plt.subplots(4, 2, figsize=(7, 8.2))
colours = dict(
    zip(prevalences, plt.cm.viridis(np.linspace(0.85, 0.1, len(prevalences))), strict=True)
)
for (density, profile, follow, history), (name, reports) in zip(axes.T, data.items(), strict=True):
    for start, colour, label in (
        ("free", "0.35", "Free"),
        (anchor_prevalence, colours[anchor_prevalence], f"Anchored, $a$ = {anchor_prevalence:g}"),
    ):
        logs = np.log10(fits[name, start].samples["rho"])
        heights, edges = np.histogram(logs, np.linspace(-2, 0, 101), density=True)
        density.stairs(heights, 10**edges, fill=True, color=colour, alpha=0.6, label=label)
    density.set(title=f"{name}: posterior", ylabel=r"Density of $\log_{10}\rho$")
    profile.plot(profiles[name], color="0.15")
    profile.axhline(-drop, color="black", linestyle=":", linewidth=0.8, label="95% limit")
    profile.set(title="Profile likelihood", ylabel="Relative log-likelihood", ylim=(-8, 0.5))
    for ax in (density, profile):
        ax.set(xscale="log", xlim=(0.01, 1), xlabel=r"$\rho$")
        ax.xaxis.set_major_formatter("{x:g}")
        if name == "Case 1":
            ax.axvline(params.setting("random.rho"), **plots.TRUTH, label="Truth")

    ends = np.array([0.8 * prevalences[0], 1.25 * prevalences[-1]])
    follow.plot(ends, reports.iloc[0] / ends, color="0.5", linewidth=0.8, label="$d_0/a$")
    for prevalence, colour in colours.items():
        low, mid, high = fits[name, prevalence].samples["rho"].quantile([0.05, 0.5, 0.95])
        follow.errorbar(prevalence, mid, [[mid - low], [high - mid]], fmt="o", ms=2.5, color=colour)
        label = f"$a$ = {prevalence:g}"
        history.plot(medians[name, prevalence]["Re"], color=colour, linewidth=1, label=label)
    follow.set(xscale="log", yscale="log", xlabel="Assumed prevalence $a$", ylabel=r"$\rho$")
    follow.set(title="Anchored median and 90% interval", ylim=(0.02, 1))
    follow.set_xticks(prevalences, [f"{prevalence:g}" for prevalence in prevalences])
    follow.set_xticks([], minor=True)
    follow.set_yticks([0.03, 0.1, 0.3, 1], ["0.03", "0.1", "0.3", "1"])
    history.plot(medians[name, "free"]["Re"], "--", color="0.15", linewidth=0.8, label="Free")
    history.axhline(1, color="black", linestyle=":", linewidth=0.8)
    history.set(title="Smoothed median", ylabel="$R_e$", xlabel="Day" if name == "Case 1" else "")
for ax in axes[:3, 0]:
    ax.legend(loc="best")
figure.legend(*history.get_legend_handles_labels(), loc="outside lower center", ncols=6)
letter_panels(axes)
save_figure(figure, "studies/identifiability")

# %%
found = table.loc["Ontario"]
moved, free = found.drop("free"), found.loc["free"]
say(f"""
On Ontario, anchors from {prevalences[0]:g} to {prevalences[-1]:g} take the median of $\\rho$ from
{moved["ρ 50%"].iloc[0]:.3f} to {moved["ρ 50%"].iloc[-1]:.3f}, never more than
{(moved["ρ 50%"] / moved["first report / a"] - 1).abs().max():.0%} from $d_0/a$. The share ever
infected goes with it, from {moved["ever infected (%)"].iloc[0]:.0f}% to
{moved["ever infected (%)"].iloc[-1]:.0f}%. On a typical day $R_e$ moves by at most
{moved["Re change (median)"].max():.3f}, and on the worst by
{moved["Re change (largest)"].max():.2f}.

Free, the 90% interval of $\\rho$ is {free["ρ 5%"]:.3f} to {free["ρ 95%"]:.2f}, and even $\\rho = 1$
costs only {intervals.loc["Ontario", "log-likelihood lost at ρ = 1"]:.1f} in log-likelihood. The
preference for small $\\rho$ rests on the assumption that $\\beta$ is a random walk, so it is not a
measurement of under-reporting. The data do give a floor: too small a $\\rho$ would need more
infections than there are people. That is why case 1 stops following the largest anchors.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/identifiability.py |
#   papermill --cwd studies -p samples 1000 - scratch/identifiability.ipynb
# ```
