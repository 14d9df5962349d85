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
# # What did Ontario's winter shutdown avert?
#
# On 26 December 2020 Ontario shut down, and from 14 January people were ordered to stay at home.
# How many more would have been infected if transmission had stayed as it was before? We first
# check that a model describes the reports. Then we run the winter again, with $\beta$ held.
#
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
reported_share = 0.25
delay = 10  # days from an infection to its place among the active cases
held_day = "2020-12-11"
last_counted_day = "2021-02-15"
other_days = ["2020-12-04", "2020-12-18", "2020-12-25"]  # on which β might be held instead
other_shares = [0.1, 0.5]
samples = 1000
paths = 500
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
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper import assumptions, ontario, panels
from paper.output import letter_panels, save_figure, save_table, say

import sirlib
from sirlib import Drift, Observation, plots

reports = ontario.active_cases()
options = {"samples": samples, "seed": seed, "warn": False}

# %% [markdown]
# ## Does the model describe the reports?
#
# Reports say little about the share $\rho$ of infections that they count, and nothing about how
# late they come. Both matter to this question, so we assume them in the open. We try the paper's
# model, and one whose errors last from day to day, which `09_beyond_the_paper` found to be better.

# %%
expected = "rho * population * I"
paper = assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors).extend(
    observed={"cases": Observation(expected, noise="q_eps", delay=delay)},
    parameters={"population": population, "rho": reported_share},
)
error = Drift(0, "q_eps * sqrt(2 / error_days)", start_sd="q_eps", trend="-error / error_days")
lasting = paper.extend(
    drifting={"error": error},
    observed={"cases": Observation(f"{expected} * (1 + error)", noise="q_eps / 20", delay=delay)},
    parameters={"q_eps": "loguniform(0.002, 0.2)", "error_days": "loguniform(1, 100)"},
)
models = {"The paper's model": paper, "With lasting errors": lasting}
fits = {name: sirlib.calibrate(model, reports, **options) for name, model in models.items()}

# %% [markdown]
# The filter predicts each report from the earlier ones. If the model is right, its errors are
# independent standard normals: 95% of the dots and of the bars lie in the grey bands, and the
# quantiles follow the line.

# %%
figure, axes = plt.subplots(2, 3, figsize=(7, 4), width_ratios=[2, 1, 1])
for (name, fit), row in zip(fits.items(), axes, strict=True):
    plots.residuals(fit, axes=row)[0].set_title(name)
letter_panels(axes)
save_figure(figure, "beyond/checks")

# %% [markdown]
# Predictions can also be checked with the parameters' uncertainty. `to_arviz` draws a prediction of
# every report for each sample, and half of the reports should lie in their central 50%.

# %%
rows = {}
for name, fit in fits.items():
    drawn = fit.to_arviz(draws=200)["posterior_predictive"]["cases"].to_numpy()[0]
    distance = np.abs((drawn < reports.to_numpy()).mean(axis=0) - 0.5)
    errors = fit.innovations()["cases"]
    rows[name] = {
        "in the 50% interval": np.mean(distance < 0.25),
        "in the 90% interval": np.mean(distance < 0.45),
        "autocorrelation, 1 day": errors.autocorr(1),
        "autocorrelation, 7 days": errors.autocorr(7),
        "log evidence": fit.log_evidence,
    }
checks = pd.DataFrame(rows).T.rename_axis("model")
checks.round(2)

# %%
theirs, ours = (row for _, row in checks.iterrows())
fit = fits["With lasting errors"]
say(f"""
The paper's model has {theirs["in the 50% interval"]:.0%} of the reports in its 50% intervals, and
its errors correlate at {theirs["autocorrelation, 1 day"]:.2f} from one day to the next. With
lasting errors those figures are {ours["in the 50% interval"]:.0%} and
{ours["autocorrelation, 1 day"]:.2f}, so we go on with that model. It leaves a correlation of
{ours["autocorrelation, 7 days"]:.2f} at seven days, which suggests a weekly rhythm in reporting.
""")

# %% [markdown]
# ## The winter again
#
# With no arguments, `counterfactual` gives paths of what happened. With `hold`, each of those paths
# keeps its own parameters and its own luck, but $\beta$ stays as it was on that day. So the two can
# be subtracted path by path, and what they have in common cancels. We take a day two weeks before
# the shutdown, since a random walk spreads a sudden change over the days around it.

# %%
happened = fit.counterfactual(paths=paths)
without = fit.counterfactual(hold={"beta": held_day}, paths=paths)
averted = population * (happened["S"] - without["S"]).loc[last_counted_day]

worlds = {"What happened": happened, f"β held from {held_day}": without}
figure = panels.counterfactual(worlds, reports, held_day, last_counted_day)
save_figure(figure, "beyond/shutdown")

# %%
low, middle, high = averted.quantile([0.05, 0.5, 0.95]).round(-4)
S = happened["S"]
infected = population * (S.loc[held_day] - S.loc[last_counted_day]).median()
say(f"""
From {held_day} to {last_counted_day}, the fit has about {round(infected, -4):,.0f} infections.
Had $\\beta$ stayed as it was, there would have been **{middle:,.0f} more** (90% interval
{low:,.0f} to {high:,.0f}). Read on before you quote that.
""")

# %% [markdown]
# ## What the answer assumes
#
# That interval holds only the uncertainty of the fit. We now change two of its assumptions in turn:
# the day whose transmission would have gone on, and the share of infections that were reported.


# %%
def infections_averted(fit, happened, day):
    without = fit.counterfactual(hold={"beta": day}, paths=paths)
    spared = population * (happened["S"] - without["S"]).loc[last_counted_day]
    thousands = (spared.quantile([0.05, 0.5, 0.95]) / 1000).round(-1)
    return [without["Re"].loc[day].median().round(2), *thousands]


days = [held_day, *other_days]
rows = {(day, reported_share): infections_averted(fit, happened, day) for day in days}
for share in other_shares:
    other = sirlib.calibrate(lasting, reports, fixed={"rho": share}, **options)
    its_own = other.counterfactual(paths=paths)
    rows[held_day, share] = infections_averted(other, its_own, held_day)
columns = ["Re on that day", "averted (thousands), 5%", "50%", "95%"]
table = pd.DataFrame(rows, columns).T.rename_axis(["β held from", "reported share"])
save_table(table, "beyond/shutdown")

# %%
say(f"""
The median runs from {1000 * table["50%"].min():,.0f} to {1000 * table["50%"].max():,.0f} over these
choices. The reports leave both open, so the answer is no more precise than that. A negative number
means that the winter went worse than it would have with that day's $\\beta$.
""")

# %% [markdown]
# With the default settings, the last of those days is Christmas, when $\beta$ stood at a brief
# peak. Holding it there supposes that the holidays would have gone on for weeks.
#
# Other assumptions cannot be tested with these reports at all.
#
# - **Everything that changed $\beta$ is credited to the shutdown.** That includes the end of the
#   holidays, closed schools, the weather, and people's own caution.
# - **Nobody would have reacted.** With hospitals filling, $\beta$ would hardly have stayed put.
# - **The reported share and the delay never changed,** although testing did over the holidays.
# - **Averted means "not by that date".** Those who were spared stayed susceptible for the spring.
#
# So this is the answer to a precise question about a model, and not a measurement of a policy.

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/10_shutdown.py |
#   papermill --cwd notebooks -p delay 7 - scratch/10_shutdown.ipynb
# ```
