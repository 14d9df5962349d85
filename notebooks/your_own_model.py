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
# # Write your own model
#
# What if your epidemic is not the paper's? A model is a declaration: compartments, flows, what
# drifts and what is observed. sirlib derives the Jacobians and compiles a filter for it, once. This
# tutorial writes two models, lets the evidence choose between models, and then adds surveys, a
# drifting reporting rate, a covariate and age groups. It ends with a surveillance model made of
# components.

# %% tags=["parameters"]
samples = 4000
with_ontario = True  # needs the network or SIRLIB_DATA_MIRROR

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from paper import ontario, prose, synthetic
from paper.output import letter_panels, save_figure, save_table, say
from paper.params import setting

import sirlib
from sirlib import Drift, Model, Observation, plots
from sirlib.models import PAPER

options = {"samples": samples, "progress": False, "warn": False}

# %% [markdown]
# ## Declare it
#
# Compartments are shares of the population and rates are per day. Each static parameter has a
# default, which is a value or a prior; `calibrate` can change either. We simulate an epidemic,
# and see whether a fit finds its $\beta$ from the reports alone.

# %%
model = Model(
    compartments={"S": "1 - I", "I": 0.001, "R": 0},
    flows={"S -> I": "beta * S * I", "I -> R": "0.1 * I"},
    drifting={"beta": Drift(start="beta0", strength="q", log=True)},
    observed={"cases": Observation("1e5 * new_I", noise=0.1, counts=True, summed=True)},
    parameters={"beta0": "uniform(0, 1)", "q": "halfnormal(0.1)"},
)
model

# %%
truth = sirlib.simulate(model, {"beta0": 0.15, "q": 0.04}, days=150)
fit = sirlib.calibrate(model, truth["cases"].dropna(), **options)

figure, axes = plt.subplots(1, 2, figsize=(7, 2.4))
plots.fitted(fit.fitted(), ax=axes[0]).set_ylabel("New cases")
plots.states(fit.states(), "beta", truth=truth["beta"], ax=axes[1])
for ax in axes:
    ax.legend()
letter_panels(axes)
save_figure(figure, "studies/first_look")

# %% [markdown]
# Before a fit, it is worth asking what the priors allow. `paths` draws each parameter that is left
# out from its prior. With `fit.samples` in place of `{}`, it would draw from the posterior.

# %%
sirlib.simulate(model, {}, days=150, paths=500).peak("cases").quantile([0.05, 0.5, 0.95])

# %% [markdown]
# An incubation period is one more compartment.

# %%
SEIR = Model(
    compartments={"S": "1 - E - I", "E": "i0 * beta0 / sigma", "I": "i0", "R": 0},
    flows={"S -> E": "beta * S * I", "E -> I": "sigma * E", "I -> R": "gamma * I"},
    drifting={"beta": Drift(start="beta0", strength="q_xi", start_sd=0.03)},
    observed={"cases": Observation("rho * I", noise="q_eps")},
    derived={"Re": "beta * S / gamma"},
    transmission="beta",
    parameters=dict.fromkeys(["rho", "beta0", "i0", "q_xi", "q_eps"], "uniform(0, 1)")
    | {"sigma": 1 / 3, "gamma": 1 / 14},
)

# %% [markdown]
# ## Compare by evidence
#
# Constant $\beta$ is the paper's model with $q_\xi$ fixed at 0. Evidence depends on priors, so the
# three models share theirs, and all estimate the noise. Case 1 was made by SIR with a drifting
# $\beta$.

# %%
noise, drift = {"q_eps": "lognormal(0.05, 1)"}, {"q_xi": "halfnormal(0.01)"}
candidates = {
    "SIR, constant β": {"model": PAPER, "priors": noise, "fixed": {"q_xi": 0}},
    "SIR, drifting β": {"model": PAPER, "priors": noise | drift},
    "SEIR, drifting β": {"model": SEIR, "priors": noise | drift},
}
data = {"Case 1": synthetic.generate("random")["cases"].dropna()}
if with_ontario:
    data["Ontario"] = ontario.active_cases() / ontario.POPULATION
evidence = pd.concat(
    {
        place: sirlib.compare(
            {
                name: sirlib.calibrate(reports=reports, **candidate, **options)
                for name, candidate in candidates.items()
            }
        )
        for place, reports in data.items()
    },
    names=["data"],
)
save_table(evidence.round(3).reset_index(), "studies/evidence")
evidence.round(3)

# %%
scores = evidence.loc["Case 1", "log_evidence"]
gap = scores["SEIR, drifting β"] - scores["SIR, drifting β"]
say(f"""
SIR made case 1, and against it SEIR scores {prose.preference(gap)}. Being first in a ranking means
little unless the lead is over about {prose.DECISIVE}. An incubation period only delays and smooths
the effect of $\\beta$, and a $\\beta$ that drifts can do the same.
""")

# %% [markdown]
# The study `studies/evidence.py` checks that the evidence finds the model that made the data.
#
# ## A second stream: seroprevalence
#
# Case counts fix $\rho I$, and hardly $\rho$ itself. A survey measures $R$ directly. `extend` adds
# the stream, with the binomial error of 3,000 people tested. Each stream keeps its own days.

# %%
SURVEYED = PAPER.extend(observed={"survey": Observation("R", sd="sqrt(R * (1 - R) / 3000)")})
case1, survey_days = synthetic.generate("random"), [120, 240, 360]
survey = pd.Series(
    np.random.default_rng(0).binomial(3000, case1["R"][survey_days]) / 3000, survey_days
)
rho = {
    "Cases alone": sirlib.calibrate(PAPER, data["Case 1"], **options),
    "With three surveys": sirlib.calibrate(
        SURVEYED, {"cases": data["Case 1"], "survey": survey}, **options
    ),
}
surveys = pd.DataFrame({name: fit.summary().loc["rho"] for name, fit in rho.items()}).T
save_table(surveys.round(3).rename_axis("data").reset_index(), "studies/surveys")
surveys

# %% [markdown]
# ## Any parameter may drift
#
# Testing expands, and $\rho$ rises from 0.15 to 0.45. Declaring it as drifting gives it a noise
# strength of its own. Case counts alone could not tell this from a rise in $\beta$, so a weekly
# survey of who is infectious, in 50,000 people, is observed too.

# %%
prevalence = {"prevalence": Observation("I", sd="sqrt(I / 50000)")}
rising = PAPER.extend(
    derived={"rho": "0.15 + 0.3 / (1 + exp((100 - t) / 15))"}, observed=prevalence
)
world = sirlib.simulate(rising, {"q_xi": 0.002, "beta0": 0.1, "i0": 0.005}, 200)

DRIFTING_RHO = PAPER.extend(
    drifting={"rho": Drift("rho0", "q_rho", log=True)},
    observed=prevalence,
    parameters={"rho0": "uniform(0, 1)", "q_rho": "halfnormal(0.05)"},
)
tracked = sirlib.calibrate(
    DRIFTING_RHO, {"cases": world["cases"], "prevalence": world["prevalence"][::7]}, **options
)
tracked

# %%
figure, axes = plt.subplots(1, 2, figsize=(7, 2.6))
for (name, fit), colour in zip(rho.items(), ["0.5", "C0"], strict=True):
    shape = {"bins": np.linspace(0.1, 1, 91), "stat": "density", "element": "step"}
    sns.histplot(fit.samples["rho"], **shape, color=colour, alpha=0.6, label=name, ax=axes[0])
axes[0].axvline(setting("random.rho"), **plots.TRUTH, label="Truth")
axes[0].set(
    xlabel=r"$\rho$", ylabel="Posterior density", title="Surveys identify the reported share"
)
plots.states(tracked.states(), "rho", truth=world["rho"], ax=axes[1]).set_title(
    "A drifting reported share"
)
for ax in axes:
    ax.legend()
letter_panels(axes)
save_figure(figure, "studies/own_model")

# %% [markdown]
# ## Time and covariates
#
# A rate may use the day `t`, as `rising` did above, or a daily series that you supply. Here
# mobility scales transmission by a power to be estimated, whose true value is 1.5. A forecast needs
# the covariate's future, so it answers "what if".

# %%
MOBILE = PAPER.extend(
    covariates=("mobility",),
    flows={"S -> I": "beta * mobility ** effect * S * I"},
    derived={"Re": "beta * mobility ** effect * S / gamma"},
    parameters={"effect": "normal(1, 1)"},
)
mobility = pd.Series(np.repeat([1.0, 0.5, 0.8, 0.8], 50))
values = {"rho": 0.25, "q_xi": 0.002, "beta0": 0.14, "i0": 0.001, "effect": 1.5}
cases = sirlib.simulate(MOBILE, values, 150, covariates=mobility)["cases"]
fit = sirlib.calibrate(MOBILE, cases, covariates=mobility, **options)
effect = fit.summary().loc["effect"]
as_now, locked = (
    fit.forecast(28, covariates=future)["I"].iloc[-1].median()
    for future in (mobility, mobility.mask(mobility.index >= 150, 0.5))
)
say(f"""
The effect is {effect["mean"]:.2f} ± {effect["sd"]:.2f}. A second lockdown would leave
{locked / as_now:.0%} as many people infectious after four weeks.
""")

# %% [markdown]
# ## Age groups
#
# `stratified` gives each group its own compartments and reports. `contacts[i][j]` is the contacts
# that one of group i has with group j, relative to $\beta$. Here the old are also more often
# reported. $R_e$ is the largest eigenvalue of the next-generation matrix.

# %%
shares = {"children": 0.2, "adults": 0.6, "old": 0.2}
contacts = [[0.9, 0.6, 0.05], [0.2, 0.7, 0.1], [0.05, 0.3, 0.25]]
aged = model.extend(
    observed={"cases": Observation("rho * 1e6 * new_I", noise=0.1, counts=True, summed=True)},
    parameters={"rho": "uniform(0, 1)"},
    transmission="beta",
).stratified(shares, contacts=contacts, by_group=["rho"])

values = {"beta0": 0.14, "q": 0.03, "rho_children": 0.1, "rho_adults": 0.2, "rho_old": 0.5}
world = sirlib.simulate(aged, values, days=100)
fit = sirlib.calibrate(aged, world[list(aged.observed)].dropna(), **options)
fit

# %%
states = fit.states()
figure, axes = plt.subplots(1, 2, figsize=(7, 2.6))
for group, colour in zip(shares, ["C2", "C3", "C4"], strict=True):
    median = states[states["variable"] == f"I_{group}"].set_index("day")["q50"]
    axes[0].plot(median, color=colour, label=group.capitalize())
    axes[0].plot(world[f"I_{group}"], "--", color="0.2", linewidth=0.6)
axes[0].set(xlabel="Day", ylabel="Share of the group infectious", title="Truth dashed")
plots.states(states, "Re", truth=world["Re"], ax=axes[1])
for ax in axes:
    ax.legend()
letter_panels(axes)
save_figure(figure, "studies/age_groups")

# %% [markdown]
# Forecasts, scenarios and counterfactuals work as before. This is what became of the old, against
# what a third less transmission from day 40 would have given.

# %%
worlds = {"as it went": {}, "a third less": {40: 2 / 3}}
infected = {
    name: 1 - fit.counterfactual(scenario=each)["S_old"].iloc[-1] for name, each in worlds.items()
}
pd.DataFrame(infected).quantile([0.05, 0.5, 0.95]).rename_axis("share of the old infected")

# %% [markdown]
# ## Components
#
# For real counts, `sirwatch` has ready-made parts that add up to a model. Each brings its own
# states, parameters and priors. Here we put them together by hand, and then swap the default
# transmission, which has a damped trend, for a plain random walk.

# %%
from sirwatch.components import GenerationTime, Stream, Transmission
from sirwatch.demo import POPULATION, demo_cases

transmissions = {
    "damped trend": Transmission(),
    "random walk": Transmission(drift=Drift("beta0", "q_xi", start_sd=0.2, log=True)),
}
fits = {
    name: sirlib.calibrate(
        sirlib.models.SIR + transmission + GenerationTime(14, 14) + Stream(weekday=True),
        demo_cases(),
        fixed={"population": POPULATION},
        **options,
    )
    for name, transmission in transmissions.items()
}
sirlib.compare(fits).round(2)

# %% [markdown]
# `sirwatch.fit_cases(cases, model=sirlib.models.SIR + transmission, ...)` takes the swapped
# component too, and adds the others that its options call for.

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/your_own_model.py |
#   papermill --cwd notebooks -p samples 1000 - scratch/your_own_model.ipynb
# ```
