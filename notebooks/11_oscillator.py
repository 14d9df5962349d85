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
# # Beyond epidemics: a spring that loses its stiffness
#
# Can the same method tell when a structure is damaged, and by how much? The paper ends by claiming
# that it carries over to any dynamical system. We try it on the simplest problem of structural
# health monitoring. A unit mass on a spring is shaken by a known force, and a noisy sensor reads
# its position:
#
# $$ \ddot x + c\,\dot x + k(t)\,x = f(t). $$
#
# The damping $c$ is constant and unknown. The stiffness $k$ plays the part that $\beta$ did.

# %% tags=["parameters"]
damping = 0.3
stiffness = 4.0
loss = 0.25  # the share of the stiffness that the damage takes
damage_time = 30
seconds = 60
interval = 0.1  # between readings
sensor_sd = 0.1
steps_per_reading = 250
samples = 1000
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from paper.output import letter_panels, save_figure, say
from scipy.integrate import solve_ivp

import sirlib
from sirlib import Drift, Model, Observation, plots

# %% [markdown]
# ## The readings
#
# The truth comes from SciPy's solver, so it shares nothing with the filter. The spring loses part
# of its stiffness within about two seconds, which is not the random walk that the fit will assume.


# %%
def true_stiffness(t):
    return stiffness * (1 - loss * (1 + np.tanh(t - damage_time)) / 2)


def motion(t, state, force):
    x, v = state
    return v, force - damping * v - true_stiffness(t) * x


# The shaker holds each value of the force for the interval that ends at its time.
times = np.arange(0, seconds, interval)
force = pd.Series(np.sin(1.3 * times) + np.sin(2.3 * times), times)
states = [np.zeros(2)]
for time, push in force.iloc[1:].items():
    step = solve_ivp(motion, (time - interval, time), states[-1], args=(push,), rtol=1e-6)
    states.append(step.y[:, -1])
readings = pd.Series(np.random.default_rng(seed).normal(np.array(states)[:, 0], sensor_sd), times)

# %% [markdown]
# ## The model
#
# There are no compartments. Each state is a `Drift` with a `trend`, which is its rate of change.
# Only the stiffness moves at random, and the data decide how much. The readings are indexed in
# seconds, so that is the unit of every rate. The force is a covariate.

# %%
model = Model(
    name="Forced oscillator",
    drifting={
        "x": Drift(0, 0, trend="v", start_sd=0.01),
        "v": Drift(0, 0, trend="force - c * v - k * x", start_sd=0.01),
        "k": Drift("k0", "q_k"),
    },
    covariates=("force",),
    observed={"position": Observation("x", sd="sd")},
    parameters={
        "c": "uniform(0, 1)",
        "k0": "uniform(1, 10)",
        "q_k": "halfnormal(0.3)",
        "sd": "halfnormal(0.2)",
    },
)
model

# %% [markdown]
# ## The time step
#
# `steps_per_day` counts the Euler steps from one reading to the next, and the default is 10. Euler
# steps add energy to anything that oscillates, and a fit makes up for it with too much damping. The
# bias is about $k\,\Delta t$. Every fit tries a shorter step, and warns if that would matter.

# %%
options = {"covariates": force, "samples": samples, "seed": seed, "warn": False}
rough = sirlib.calibrate(model, readings, **options)
rough

# %% [markdown]
# So we take shorter steps. Starting from the rough fit saves most of the sampling.

# %%
finer = model.extend(steps_per_day=steps_per_reading)
fit = sirlib.calibrate(finer, readings, **options, start=rough)
fit

# %% [markdown]
# ## The stiffness over time

# %%
smoothed, filtered = fit.states(), fit.states("filtered")
truth = pd.Series(true_stiffness(times), fit.grid.index)
live = filtered[filtered["variable"] == "k"].set_index("time")

figure, axes = plt.subplots(2, figsize=(7, 4.4), sharex=True)
plots.fitted(fit.fitted(), "position", ax=axes[0]).set(xlabel="", ylabel="Position (m)")
plots.states(smoothed, "k", truth=truth, ax=axes[1])
axes[1].plot(live["q50"], color="0.35", linewidth=0.6, label="Median as the readings came")
axes[1].set(xlabel="Time (s)", ylabel="Stiffness (N/m)")
for ax in axes:
    ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
letter_panels(axes)
save_figure(figure, "beyond/oscillator")

# %%
c, k = fit.summary().loc["c"], smoothed[smoothed["variable"] == "k"].set_index("time")
paths = fit.paths(500)["k"]
before, after = paths.loc[: damage_time - 5].mean(), paths.loc[damage_time + 5 :].mean()
low, high = (1 - after / before).quantile([0.05, 0.95])
inside = truth.between(k["q05"], k["q95"]).mean()
say(f"""
The damping's 90% interval is {c["q05"]:.3f} to {c["q95"]:.3f}, and the truth is {damping:g}. That
of the stiffness lost is {low:.1%} to {high:.1%}, and the truth is {loss:.0%}. The band
holds the true stiffness {inside:.0%} of the time.

One noise strength has to serve both the quiet stretches and the damage, as it did in the lockdown
of `07_lockdown`. So the band is wider than it need be while nothing happens, and the estimate
spreads the drop over a longer time than it took.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/11_oscillator.py |
#   papermill --cwd notebooks -p loss 0.1 - scratch/11_oscillator.ipynb
# ```
