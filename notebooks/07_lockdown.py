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
# # Case 3: an abrupt lockdown
#
# Can one noise strength serve both a sudden change and months of calm? Here $\beta$ drops within
# days and recovers slowly. With $\sigma$ the logistic function,
#
# $$
# \beta(t) = \text{baseline} - \text{drop} \left[ \sigma(t - t_\text{lockdown})
#   - \sigma\!\left(\frac{t - t_\text{reopening}}{\text{scale}}\right) \right].
# $$
#
# A small $q_\xi$ would miss the drop and a large one would chase noise, so the likelihood has to
# compromise (Figures 12 and 13, Table 4).
#
# **These data are a reconstruction.** The paper gives only the shape and $\beta(0)$. The default
# drop was chosen so that $q_\xi$ lands near the paper's, so that agreement is no evidence.

# %% tags=["parameters"]
beta = (
    "baseline - drop / (1 + exp(lockdown_day - t))"
    " + drop / (1 + exp((reopening_day - t) / reopening_scale))"
)
rho = 0.25
i0 = 0.001
baseline = 0.14
drop = 0.09
lockdown_day = 55
reopening_day = 155
reopening_scale = 20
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
truth = synthetic.generate(
    "lockdown",
    beta=beta,
    rho=rho,
    i0=i0,
    baseline=baseline,
    drop=drop,
    lockdown_day=lockdown_day,
    reopening_day=reopening_day,
    reopening_scale=reopening_scale,
    noise_seed=noise_seed,
    **simulation,
)
reports = truth["cases"]
true = {"rho": rho, "beta0": truth["beta"][0], "i0": i0}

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
save_figure(panels.posterior(fit, true), "fig12_lockdown_posterior")

# %%
save_table(displays.statistics(fit, true), "table4_lockdown", latex=True)

# %%
displays.starts(fits)

# %%
measured = {start: measures.posterior(each) for start, each in fits.items()}
q_xi = measured["anchored"]["q_xi"]
say(
    prose.mismatch(model, simulation),
    f"The compromise is $q_\\xi$ = {q_xi['mean']:.5f} ± {q_xi['sd']:.5f}.",
    prose.recovery(measured["anchored"], true),
    "\n",
    prose.anchoring(measured, anchor_prevalence, true),
)

# %% [markdown]
# ## The states
#
# The filter's estimates at the MAP, against the truth.

# %%
states = fit.states("filtered", at="map")
tracking = measures.tracking(states, truth)
results.save(measured | {"truth": true, "tracking": tracking}, "lockdown")
results.save_headlines(fit, states, "lockdown")
save_figure(panels.states(states, truth), "fig13_lockdown_states")

# %%
error = (measures.by_day(states)["beta"] - truth["beta"]).abs()
say(
    prose.bands(tracking),
    f"The largest error in $\\beta$ is {error.max():.3f}, on day {error.idxmax()}, against a",
    f"median of {error.median():.3f}. The lockdown is on day {lockdown_day}.",
    "A filter learns of a change only from the reports that follow it, so it lags behind."
    if -2 <= error.idxmax() - lockdown_day <= 14
    else "So the lag behind the lockdown is not the filter's largest error.",
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/07_lockdown.py |
#   papermill --cwd notebooks -p drop 0.06 - scratch/07_lockdown.ipynb
# ```
