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
# # Ontario, April 2020 to March 2021
#
# What does the method make of real reports? The data are the province's daily count of active
# COVID-19 cases. There is no truth to compare with, but Ontario published its own $R_e$, and the
# filter's later estimates can judge its earlier forecasts (Figures 14 to 17).
#
# The model works in shares of the population, and the paper does not say which population it
# divides by. Our default is the one in the data of the authors' later revision, the 2021 census.
#
# The first run downloads two files, or takes them from the folder that `SIRLIB_DATA_MIRROR` names.
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
population = 14_223_942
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
origin_days = [272, 279, 286]
judged_paths = 5000

# %%
from paper import assumptions, displays, measures, ontario, panels, prose, results
from paper.anchor import anchored
from paper.output import save_figure, say

import sirlib

model = assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors)
counts, published = ontario.active_cases(), ontario.published_re()
reports = counts / population
save_figure(panels.reports(counts), "fig14_ontario_data")

# %% [markdown]
# ## The static parameters
#
# Ontario counted a case as active for two weeks, which is why the paper takes $\gamma = 1/14$.
# Model and priors are those of the synthetic cases. The anchored start holds $\rho$ near $d_0 / a$,
# the first report over an assumed prevalence. The free start assumes no such thing.

# %%
options = {"filter": filter, "samples": samples, "seed": seed, "warn": False}
free_fit = sirlib.calibrate(model, reports, **options)
fit = sirlib.calibrate(anchored(model, anchor_prevalence), reports, **options)
fits = {"anchored": fit, "free": free_fit}
fit

# %%
save_figure(panels.posterior(fit), "fig15_ontario_posterior")

# %%
displays.starts(fits)

# %%
measured = {start: measures.posterior(each) for start, each in fits.items()}
scatter = measures.weekly_scatter(counts)
rho, free = measured["anchored"]["rho"], measured["free"]["rho"]
assumed = reports.iloc[0] / anchor_prevalence
say(
    f"""
With $\\gamma$ = {fit.fixed["gamma"]:.3g}, the anchored $\\rho$ is {rho["mean"]:.3f} ±
{rho["sd"]:.3f}. The first report over the anchor's prevalence is {assumed:.3f},
""",
    "so the rest of the year has added little: **this $\\rho$ is an assumption, not a finding**."
    if abs(rho["mean"] - assumed) < rho["sd"]
    else "so the prior or the later reports have moved $\\rho$ away from the anchor.",
    f"""
Free, its 90% interval is {free["q05"]:.3f} to {free["q95"]:.3f}. The log evidence is
{fit.log_evidence:.1f} anchored and {free_fit.log_evidence:.1f} free.

The reports scatter by {scatter["trailing"]:.1%} about their trailing weekly mean and by
{scatter["centred"]:.1%} about the centred one. The model assumes independent noise of
{fit.fixed["q_eps"]:.1%}, but active cases are a running total, smooth from day to day.
""",
    "Read the fit's warnings above with that in mind." if fit.warnings else "",
)

# %% [markdown]
# ## The states, and the published $R_e$
#
# The filter's estimates at the anchored MAP, with $R_e = \beta S / \gamma$.

# %%
states = fit.states("filtered", at="map")
results.save_headlines(fit, states, "ontario")
save_figure(panels.states_with_published(states, published), "fig16_ontario_states")

# %%
means, free_means = measures.by_day(states), measures.by_day(free_fit.states("filtered", at="map"))
agreement = measures.agreement(states, published["Re"])
gap = (means["Re"] - free_means["Re"]).abs().median()
infected, free_infected = 1 - means["S"].iloc[-1], 1 - free_means["S"].iloc[-1]
say(f"""
The published $R_e$ lies inside our band on {agreement["coverage"]:.0%} of days, and correlates with
our mean at {agreement["correlation"]:.2f}. Ours swings {agreement["spread_ratio"]:.1f} times as
far. The two are different estimators, so their timing is more comparable than their size.

Does the start matter? For $R_e$, the median difference between the two fits is {gap:.3f}. The share
ever infected is {infected:.0%} anchored and {free_infected:.0%} free.
""")

# %% [markdown]
# ## Forecasts around the winter peak
#
# Each forecast starts from the filter's Gaussian on its origin day, and runs the nonlinear model
# forward. The filter has seen no later report, but the static parameters are the MAP of the whole
# year. **So these forecasts are not out-of-sample.**

# %%
paths = max(forecast_paths, judged_paths)
forecasts = {
    day: fit.forecast(forecast_days, paths=paths, at="map", origin=counts.index[day], seed=seed)
    for day in origin_days
}
save_figure(panels.forecasts(forecasts, states, forecast_paths), "fig17_ontario_forecasts")

# %%
skills = {day: measures.forecast_skill(forecast, means["I"]) for day, forecast in forecasts.items()}
measured |= {"scatter": scatter, "published_re": agreement, "forecasts": skills}
measured["peak_day"] = {"reports": counts.argmax(), "filtered": means["I"].argmax()}
measured["weekly_change_of_beta"] = {
    day: means["beta"].diff(7).shift(-7).iloc[day] for day in origin_days
}
results.save(measured, "ontario")
findings = "\n".join(
    f"- **From day {day}.** {prose.enclosure(skill, 'the later estimate of $I$ on every day')}"
    for day, skill in skills.items()
)
say(f"""
The filtered $I$ peaks on day {means["I"].argmax()}, {means["I"].idxmax():%Y-%m-%d}.

{findings}

A random walk expects $\\beta$ to stay where it is. It knows nothing of the holidays or of the
shutdown that followed, so a turn can appear only as an unlikely path.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/08_ontario.py |
#   papermill --cwd notebooks -p gamma 0.1 - scratch/08_ontario.ipynb
# ```
