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
# # Case 2: a seasonal infection rate
#
# Can a random walk follow a $\beta$ that is not random at all? Here it is a smooth yearly cycle,
#
# $$ \beta(t) = \text{level} + \text{amplitude} \cdot \cos(2 \pi t / 365 + \varphi), $$
#
# with the phase $\varphi$ set by $\beta(0)$. There is no true $q_\xi$. The likelihood picks one
# large enough to keep up with the cycle and no larger (Figures 10 and 11, Table 3).
#
# **These data are a reconstruction.** The paper gives only the shape and $\beta(0)$. The default
# amplitude was chosen so that $q_\xi$ lands near the paper's, so that agreement is no evidence.

# %% tags=["parameters"]
beta = (
    "level + (beta0 - level) * cos(2 * pi * t / 365)"
    " - sqrt(amplitude**2 - (beta0 - level)**2) * sin(2 * pi * t / 365)"
)
rho = 0.25
i0 = 0.001
beta0 = 0.1551
level = 0.125
amplitude = 0.06
noise_seed = 101
simulation = {"gamma": "1/14", "q_eps": 0.05, "steps_per_day": 10}  # the truth
gamma = "1/14"  # the rate of recovery, per day
q_eps = 0.05  # the sd of a report, as a share of its mean
steps_per_day = 10
start_variance = {"S": 1e-10, "I": 1e-10, "R": 1e-10, "beta": 0.001}
priors = {
    "rho": "uniform(0, 1)",
    "q_xi": "uniform(0, 1)",
    "beta0": "uniform(0, 1)",
    "i0": "uniform(0, 1)",
}
filter = "ekf"  # or "ukf", "enkf" or "particle", which are much slower
samples = 8000
seed = 0
anchor_prevalence = 0.001  # see the anchored start in 02_random

# %%
from paper import assumptions, displays, measures, panels, prose, results, synthetic
from paper.anchor import anchored
from paper.output import save_figure, save_table, say

import sirlib

model = assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors)
true = {"rho": rho, "beta0": beta0, "i0": i0}
cycle = {"beta": beta, "level": level, "amplitude": amplitude}
truth = synthetic.generate("seasonal", noise_seed=noise_seed, **true, **cycle, **simulation)
reports = truth["cases"]

# %% [markdown]
# ## The static parameters
#
# We fit twice, as in case 1. The free start assimilates every report. The anchored start, which the
# figures use, turns the first report into a prior on $\rho$.

# %%
options = {"filter": filter, "samples": samples, "seed": seed, "warn": False}
free_fit = sirlib.calibrate(model, reports, **options)
fit = sirlib.calibrate(anchored(model, anchor_prevalence), reports, **options)
fits = {"anchored": fit, "free": free_fit}
fit

# %%
save_figure(panels.posterior(fit, true), "fig10_seasonal_posterior")

# %%
save_table(displays.statistics(fit, true), "table3_seasonal", latex=True)

# %%
displays.starts(fits)

# %%
measured = {start: measures.posterior(each) for start, each in fits.items()}
q_xi = measured["anchored"]["q_xi"]
say(
    prose.mismatch(model, simulation),
    f"The data choose $q_\\xi$ = {q_xi['mean']:.5f} ± {q_xi['sd']:.5f}.",
    prose.recovery(measured["anchored"], true),
    "\n",
    prose.anchoring(measured, anchor_prevalence, true),
    "Without the anchor only the depletion of susceptibles speaks of $\\rho$, and this epidemic",
    f"infects {1 - truth['S'].iloc[-1]:.0%} of the population.",
)

# %% [markdown]
# ## The states
#
# The filter's estimates at the MAP, against the truth.

# %%
states = fit.states("filtered", at="map")
tracking = measures.tracking(states, truth)
results.save(measured | {"truth": true, "tracking": tracking}, "seasonal")
results.save_headlines(fit, states, "seasonal")
save_figure(panels.states(states, truth), "fig11_seasonal_states")

# %%
widening = tracking["beta"]["late_sd_ratio"]
say(
    prose.bands(tracking),
    f"""
From the first quarter to the last, the band of $\\beta$ changes in width by a factor of
{widening:.2f}, and that of $R_e$ by {tracking["Re"]["late_sd_ratio"]:.2f}. $S$ ends at
{truth["S"].iloc[-1]:.2f}.
""",
    "Reports reveal the product $\\beta S$, so they say less about $\\beta$ as $S$ runs down."
    if widening >= prose.CLEARLY
    else "",
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/06_seasonal.py |
#   papermill --cwd notebooks -p amplitude 0.05 - scratch/06_seasonal.ipynb
# ```
