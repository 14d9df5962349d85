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
# # Is the posterior calibrated?
#
# A 90% interval should hold the truth nine times in ten. Simulation-based calibration tests this
# for the whole chain at once: draw parameters from a prior, simulate an epidemic from the nonlinear
# model, fit it under that same prior, and note where the truth ranks in the posterior. Exact
# inference gives uniform ranks. A ∪ shape means intervals too narrow, a ∩ too wide, a slope bias.
#
# The simulator makes no Gaussian approximation, so any error of the extended Kalman filter counts
# against the result, as does any error of the sampler or the smoother.
#
# The paper's priors, flat on (0, 1), mostly give epidemics that are over in days. Those below
# describe an outbreak like COVID-19: $R_0$ from 1.1 to 2.8, with 10% to 50% of cases reported.
# $\gamma = 1/14$ and $q_\epsilon = 0.05$ are known, and the first day's state is drawn from the
# model's own starting uncertainty. No data set is left out, even if $\beta$ wanders below zero.

# %% tags=["parameters"]
data_sets = 300
days = 180
samples = 1000
seed = 0
priors = {
    "rho": "uniform(0.1, 0.5)",
    "q_xi": "uniform(0.002, 0.01)",
    "beta0": "uniform(0.08, 0.2)",
    "i0": "loguniform(0.0003, 0.003)",
}

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper.output import letter_panels, save_figure, save_table, say
from scipy import stats
from validation import sbc

from sirlib.plots import ESTIMATE

ranks = sbc.run(priors, data_sets, days, samples, seed)

# %% [markdown]
# ## Ranks and coverage
#
# Days of one epidemic are not independent. So a state's histogram takes only the middle day of
# each, and the standard error of its coverage comes from the scatter between data sets. Grey bands
# hold 99% of what exact inference would give, for one bar or one day.

# %%
middle = days // 2
single = ranks.parameters.assign(**{name: daily[middle] for name, daily in ranks.states.items()})
counts = single.apply(np.bincount, minlength=sbc.BINS)
symbols = {"rho": r"$\rho$", "q_xi": r"$q_\xi$", "beta0": r"$\beta_0$", "i0": "$I_0$"}
symbols |= {"beta": r"$\beta$", "Re": "$R_e$", "S": "$S$", "I": "$I$"}

figure = plt.figure(figsize=(7, 5.6))
upper, lower = figure.subfigures(2, height_ratios=[1.75, 1])
histograms = upper.subplots(2, 4, sharex=True, sharey=True)
for ax, (name, heights) in zip(histograms.flat, counts.items(), strict=True):
    ax.axhspan(*stats.binom.interval(0.99, data_sets, 1 / sbc.BINS), color="0.88", linewidth=0)
    ax.stairs(heights, np.linspace(0, 1, sbc.BINS + 1), fill=True, alpha=0.55)
    ax.set_title(symbols[name] + (f", day {middle}" if name in ranks.states else ""))
plt.setp(histograms[-1], xlabel="Rank of the truth", xticks=[0, 0.5, 1])
plt.setp(histograms[:, 0], ylabel="Data sets")
by_day = lower.subplots(1, 2, sharey=True)
for ax, name in zip(by_day, ["beta", "Re"], strict=True):
    band = np.array(stats.binom.interval(0.99, data_sets, 0.9)) / data_sets
    ax.axhspan(*100 * band, color="0.88", linewidth=0)
    ax.axhline(90, color="black", linestyle=":", linewidth=0.8)
    ax.plot(100 * sbc.covered(ranks.states[name], 0.9).mean(), **ESTIMATE)
    ax.set(title=f"90% interval of smoothed {symbols[name]}", xlabel="Day")
by_day[0].set_ylabel("Coverage (%)")
letter_panels([*histograms.flat, *by_day])
save_figure(figure, "studies/calibration")

# %%
held = 100 * ranks.coverage(0.9)
table = pd.DataFrame(
    {
        "50% interval (%)": 100 * ranks.coverage(0.5).mean(),
        "90% interval (%)": held.mean(),
        "standard error": held.sem(),
        "p of uniform ranks": stats.chisquare(counts).pvalue,
    }
)
save_table(table.rename_axis("quantity"), "studies/calibration")

# %%
ninety = held.mean()
outside = ninety.index[~ninety.between(85, 95)]
uneven = table.index[table["p of uniform ranks"] < 0.01]
outside, uneven = (", ".join(names) or "none" for names in (outside, uneven))
daily = 100 * sbc.covered(ranks.states["Re"], 0.9).mean()
say(f"""
Over {data_sets} data sets, 90% intervals hold the static parameters
{ninety[list(priors)].min():.1f}% to {ninety[list(priors)].max():.1f}% of the time, and smoothed
$R_e$ on {ninety["Re"]:.1f}% of days ({daily.min():.1f}% on its worst day, {daily.max():.1f}% on its
best). Coverage outside 85% to 95%: {outside}. Ranks that a χ² test finds
uneven at the 1% level: {uneven}.
""")

# %% [markdown]
# ## By kind of epidemic
#
# An average can hide a failure in one regime. Calibration must also hold within any group chosen
# by the reports alone, so we split by the last report over the first.

# %%
names = ["fell below 1/10", "between", "grew over 10 times"]
kinds = pd.cut(ranks.data_sets["growth"], [-np.inf, 0.1, 10, np.inf], labels=names)
groups = held.groupby(kinds.rename("reports"), observed=True)
save_table(groups.size().to_frame("data sets").join(groups.mean()), "studies/calibration_groups")

# %% [markdown]
# ## How often do fits warn?
#
# The model is true here, so every warning of misfit is a false alarm. Weak identification is no
# false alarm: it says that the prior still matters.

# %%
texts = ranks.data_sets["warnings"].str.join(" ")
phrases = ["Misfit", "not mixed", "physical range", "time step", "piles up", "Weakly identified"]
warned = pd.Series(
    {phrase: texts.str.contains(phrase).sum() for phrase in phrases}, name="data sets"
)
save_table(warned.rename_axis("warning").to_frame(), "studies/calibration_warnings")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/calibration.py |
#   papermill --cwd studies -p data_sets 50 - scratch/calibration.ipynb
# ```
