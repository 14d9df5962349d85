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
# # Case 1: a randomly varying infection rate
#
# Can the method recover what made the data? Here $\beta$ is a Wiener process as the model assumes,
# $\beta_{k+1} = \beta_k + q_\xi \sqrt{\Delta t}\, \varepsilon_k$, so all four static parameters
# have a true value (Figures 4 to 6, Table 2).

# %% tags=["parameters"]
rho = 0.25
i0 = 0.001
beta0 = 0.12
q_xi = 0.005
noise_seed = 123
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
forecast_days = 28
forecast_paths = 500

# %%
import math

from paper import assumptions, displays, measures, panels, params, prose, results, synthetic
from paper.anchor import anchored
from paper.output import paths, save_figure, save_table, say

import sirlib

model = assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors)
true = {"rho": rho, "q_xi": q_xi, "beta0": beta0, "i0": i0}
case = true | {"noise_seed": noise_seed}
epidemic = synthetic.generate("random", ahead=forecast_days, **case, **simulation)
reports = epidemic["cases"].dropna()
truth = epidemic.loc[reports.index]

# %%
departures = params.departures(random=case, simulation=simulation)
say(
    f"**These reports are not the paper's**, because {prose.listed(departures)}."
    if departures
    else "These reports are the paper's own.",
    prose.mismatch(model, simulation),
)

# %% [markdown]
# ## Two ways to start
#
# The paper's text assimilates every report, and knows nothing of $\rho$ but its prior. We call that
# the **free** start. A fit shows its summary and any warnings, so we need not have them raised too.

# %%
options = {"filter": filter, "samples": samples, "seed": seed, "warn": False}
free_fit = sirlib.calibrate(model, reports, **options)
free_fit

# %% [markdown]
# The paper's numbers come from something else. The first report is scored against a fixed
# prevalence $a$, whatever $I_0$ is, with the factor
#
# $$ N\!\left(d_0 \mid \rho a,\; \rho^2 (v + a^2 q_\epsilon^2)\right), $$
#
# where $v$ is the starting variance of $I$. This is an informative prior that holds $\rho$ near
# $d_0 / a$. We call it the **anchored** start, and use it for the figures, as the paper does. The
# factor counts towards the evidence, so the two fits are comparable.

# %%
fit = sirlib.calibrate(anchored(model, anchor_prevalence), reports, **options)
fits = {"anchored": fit, "free": free_fit}
fit

# %% [markdown]
# ## The static parameters

# %%
save_figure(panels.posterior(fit, true), "fig04_random_posterior")

# %%
save_table(displays.statistics(fit, true), "table2_random", latex=True)

# %%
measured = {start: measures.posterior(each) for start, each in fits.items()}
posterior = measured["anchored"]
# The samples are too few to settle the paper's claim that this posterior is nearly Gaussian.
if filter == "ekf":
    for name, skewness in measures.precise_skewness(fit).items():
        posterior[name] |= skewness
say(
    prose.recovery(posterior, true),
    f"""
The noise strength, which would otherwise be tuned by hand, comes out at
{posterior["q_xi"]["mean"]:.5f} ± {posterior["q_xi"]["sd"]:.5f} against a true {q_xi:g}. The
correlation of $\\rho$ and $I_0$ is {posterior["correlation"]:.2f}.
""",
    "The early reports fix only their product." if posterior["correlation"] < -0.5 else "",
    "\n",
    prose.anchoring(measured, anchor_prevalence, true),
)

# %%
displays.starts(fits)

# %% [markdown]
# ## The states
#
# With the static parameters at their MAP, the filter gives a Gaussian for $(S, I, R, \beta)$ on
# each day, from the reports up to that day. $R_e$ takes its uncertainty from the joint covariance
# of $S$ and $\beta$.

# %%
states = fit.states("filtered", at="map")
save_figure(panels.states(states, truth), "fig05_random_states")

# %%
tracking = measures.tracking(states, truth)
ratio = tracking["I"]["ratio"]
say(
    prose.bands(tracking),
    f"""
The band leaves out the uncertainty of $\\rho$, which scales $I$. The estimate of $I$ is
{prose.level(ratio)}, at typically {ratio:.2f} times the truth.
""",
)

# %% [markdown]
# ## A forecast
#
# Each path starts from a draw of the last day's Gaussian and runs through the nonlinear model, with
# $\beta$ still wandering. The truth after the last report is our own continuation of the
# realisation, because the paper does not give its one.

# %%
forecast = fit.forecast(forecast_days, paths=forecast_paths, at="map", seed=seed)
save_figure(panels.forecast(forecast, states, epidemic), "fig06_random_forecast")

# %%
skill = measures.forecast_skill(forecast, epidemic["I"])
say(
    prose.enclosure(skill, f"the true $I$ on all {forecast_days} days"),
    """
A random walk has no trend, so the mean $\\beta$ stays level and the spread carries the information.
""",
)

# %% [markdown]
# ## The paper's MAP

# %%
measured |= {"truth": true, "tracking": tracking, "forecast": skill}
theirs = {name: row["map"] for name, row in params.section("random", paths.PAPER_VALUES).items()}
gap = None if departures else measures.log_posterior_gap(fit, theirs)
if comparable := gap is not None and math.isfinite(gap):
    measured["paper_map_gap"] = gap
results.save(measured, "random")
results.save_headlines(fit, states, "random")
say(
    f"The reports are the same, so we can score the paper's MAP. The log posterior there is "
    f"{gap:.2f} below its value at our MAP."
    if comparable
    else "The paper's MAP belongs to other reports or other priors, so it is not scored here."
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/02_random.py |
#   papermill --cwd notebooks -p rho 0.5 - scratch/02_random.ipynb
# ```
