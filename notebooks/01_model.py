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
# # The model and the synthetic epidemics
#
# How can an SIR model have several waves? With constant rates it has only one, but real contact
# changes with seasons, rules and chance. Robinson et al. let the infection rate $\beta$ wander, and
# ask the data both where it went and how fast it wanders. This notebook states their model and
# makes the three data sets that test it (Figures 1 to 3, Table 1).

# %% tags=["parameters"]
random = {"rho": 0.25, "i0": 0.001, "beta0": 0.12, "q_xi": 0.005, "noise_seed": 123}
seasonal = {
    "beta": (
        "level + (beta0 - level) * cos(2 * pi * t / 365)"
        " - sqrt(amplitude**2 - (beta0 - level)**2) * sin(2 * pi * t / 365)"
    ),
    "rho": 0.25,
    "i0": 0.001,
    "beta0": 0.1551,
    "level": 0.125,
    "amplitude": 0.06,
    "noise_seed": 101,
}
lockdown = {
    "beta": (
        "baseline - drop / (1 + exp(lockdown_day - t))"
        " + drop / (1 + exp((reopening_day - t) / reopening_scale))"
    ),
    "rho": 0.25,
    "i0": 0.001,
    "baseline": 0.14,
    "drop": 0.09,
    "lockdown_day": 55,
    "reopening_day": 155,
    "reopening_scale": 20,
    "noise_seed": 101,
}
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

# %%
import numpy as np
from paper import assumptions, diagrams, displays, panels, prose, synthetic
from paper.output import save_figure, save_table, say

import sirlib

assumed = assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors)

# %% [markdown]
# ## Dynamics
#
# $S$, $I$ and $R$ are shares of the population. The infection rate is a Wiener process of strength
# $q_\xi$, and joins them in the state:
#
# $$
# \frac{dS}{dt} = -\beta S I, \qquad
# \frac{dI}{dt} = \beta S I - \gamma I, \qquad
# \frac{dR}{dt} = \gamma I, \qquad
# d\beta = q_\xi \, dW .
# $$
#
# The effective reproduction number is $R_e(t) = \beta(t) S(t) / \gamma$.

# %%
save_figure(diagrams.compartments(), "fig01_compartments")

# %% [markdown]
# ## Reports
#
# Forward Euler steps of length $\Delta t$, indexed by $k$, carry the state from one day to the
# next. Report $j$ falls on step $d(j)$. It sees a share $\rho$ of the infectious, with noise in
# proportion:
#
# $$ d_j = \rho \, I_{d(j)} (1 + \epsilon_j), \qquad \epsilon_j \sim N(0, q_\epsilon^2). $$

# %%
save_figure(diagrams.grids(steps_per_day), "fig02_grids")

# %% [markdown]
# ## The model in sirlib
#
# sirlib needs only this declaration. It derives the simulator, the filter's Jacobians and the
# forecasts from it. A parameter's default is either a value or a prior.

# %%
sds = {name: variance**0.5 for name, variance in assumptions.variances(start_variance).items()}
model = sirlib.Model(
    compartments={"S": "1 - i0", "I": "i0", "R": 0},
    flows={"S -> I": "beta * S * I", "I -> R": "gamma * I"},
    drifting={"beta": sirlib.Drift(start="beta0", strength="q_xi", start_sd=sds["beta"])},
    observed={"cases": sirlib.Observation("rho * I", noise="q_eps")},
    derived={"Re": "beta * S / gamma"},
    start_sd={name: sds[name] for name in "SIR"},
    parameters=assumed.parameters,
    steps_per_day=steps_per_day,
)
model

# %%
values = {name: random[name] for name in ("rho", "q_xi", "beta0", "i0")}
epidemic = sirlib.simulate(model, values, days=60)
epidemic.tail(3)

# %% [markdown]
# The same model comes ready-made as `sirlib.models.PAPER`. The other notebooks take it from
# `assumptions.model`, which gives it the values of their first cell.

# %%
assert np.allclose(epidemic, sirlib.simulate(assumed, values, days=60), rtol=1e-12, atol=0)

# %% [markdown]
# ## What is estimated, and how
#
# The static parameters are $\Phi = (\rho, q_\xi, \beta_0, I_0)$. For a given $\Phi$ an extended
# Kalman filter follows the state, and predicts each report with a mean $\hat d_j$ and a variance
# $s_j$. Those predictions are the likelihood:
#
# $$ p(\Phi \mid D) \propto p(\Phi) \prod_j N(d_j \mid \hat d_j, s_j). $$
#
# Transitional MCMC samples this posterior. It raises the likelihood's exponent from 0 to 1 in
# stages, which also gives the evidence $p(D)$. The table has the priors. The notebook
# `00_from_scratch` builds both the filter and the sampler in a few lines.

# %%
save_table(displays.priors(assumed), "table1_priors", latex=True)

# %% [markdown]
# ## Three epidemics with a known truth
#
# In the **random** case $\beta$ is a Wiener process, as the model assumes. In the **seasonal** case
# it is a cosine, and in the **lockdown** case it falls within days and recovers over months. With
# the default settings the first is the paper's own realisation. The paper gives only the shape and
# the starting value of the other two, so they are reconstructions. `synthetic.generate` calls
# `sirlib.simulate`, and draws its random numbers as the paper's authors did.

# %%
settings = {"random": random, "seasonal": seasonal, "lockdown": lockdown}
cases = {
    case: synthetic.generate(case, **values, **simulation) for case, values in settings.items()
}
save_figure(panels.synthetic_cases(cases), "fig03_synthetic_cases")

# %%
infected = ", ".join(f"{1 - truth['S'].iloc[-1]:.0%} ({case})" for case, truth in cases.items())
say(
    f"""
By the end of the year the share ever infected is {infected}. That matters below: $\\rho$ and $I$
enter a report only as a product, and it is the depletion of susceptibles that tells them apart.
""",
    prose.mismatch(assumed, simulation),
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/01_model.py |
#   papermill --cwd notebooks -p steps_per_day 4 - scratch/01_model.ipynb
# ```
