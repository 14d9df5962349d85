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
# # Ablation: wrong initial conditions
#
# Does the filter forget a wrong start? That depends on how sure of it the filter is. It begins from
#
# $$
# x_0 \sim N\!\left((1 - I_0,\, I_0,\, 0,\, \beta_0),\;
#   \operatorname{diag}(v_S, v_I, v_R, v_\beta)\right),
# $$
#
# with the variances in `start_variance`. The paper's leave room for an error in $\beta_0$ and
# almost none for one in $I_0$ (Figure 9).

# %% tags=["parameters"]
i0_values = [0.005, 0.0002]
beta0_values = [0.24, 0.06]
samples = 2000
seed = 0
anchor_prevalence = 0.001  # see the anchored start in 02_random
random = {"rho": 0.25, "i0": 0.001, "beta0": 0.12, "q_xi": 0.005, "noise_seed": 123}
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

# %%
from paper import assumptions, displays, measures, panels, prose, results, synthetic
from paper.anchor import anchored
from paper.output import save_figure, say

import sirlib

model = assumptions.model(gamma, q_eps, steps_per_day, start_variance, priors)
truth = synthetic.generate("random", **random, **simulation)
reports = truth["cases"]
options = {"filter": filter, "samples": samples, "seed": seed, "warn": False}

# %% [markdown]
# ## The fits
#
# Each refits case 1 with `fixed={"i0": ..., "beta0": ...}`, one of them wrong, and estimates $\rho$
# and $q_\xi$ with the anchored start. The text and the caption of the paper give different wrong
# values. The defaults are those of the caption.


# %%
def anchored_fit(fixed):
    return sirlib.calibrate(anchored(model, anchor_prevalence), reports, fixed=fixed, **options)


fits = {}
for value in i0_values:
    fits[f"i0={value:g}"] = anchored_fit({"i0": value, "beta0": random["beta0"]})
for value in beta0_values:
    fits[f"beta0={value:g}"] = anchored_fit({"i0": random["i0"], "beta0": value})

# %%
states = {key: fit.states("filtered", at="map") for key, fit in fits.items()}
measured = measures.ablation(fits, states, truth)
displays.ablation(measured)

# %%
save_figure(panels.ablation(fits, states, truth, ["i0", "beta0"]), "fig09_ablation_start")

# %% [markdown]
# ## What it shows

# %%
lines, lasting, forgotten = [], [], []
for value in i0_values:
    found = measured[f"i0={value:g}"]
    lasting.append(prose.level(found["I"]["ratio"]) != "about right")
    lines.append(
        f"- With $I_0$ = {value:g}, $\\rho$ goes to {found['map']['rho']:.2f}, and $I$ is "
        f"typically {found['I']['ratio']:.2f} times the truth."
    )
for value in beta0_values:
    key = f"beta0={value:g}"
    measured[key]["days_to_forget"] = days = measures.days_to_forget(fits[key], random["beta0"])
    forgotten.append(days <= 14)
    when = f"takes {days} days to rejoin" if days < len(reports) else "never rejoins"
    lines.append(
        f"- With $\\beta_0$ = {value:g}, $\\rho$ is {measured[key]['map']['rho']:.2f}, and "
        f"$\\beta$ {when} that of a filter started at the truth."
    )
results.save(measured, "ablation_start")
say(
    f"The truth is $I_0$ = {random['i0']:g}, $\\beta_0$ = {random['beta0']:g} and $\\rho$ =",
    f"{random['rho']:g}.",
    prose.mismatch(model, simulation),
    "\n",
    *lines,
    "\n",
    "An error in $I_0$ passes into $\\rho$, which is static, and so lasts all year."
    if any(lasting)
    else "No imposed $I_0$ leaves a lasting error in $I$.",
    "An error in $\\beta_0$ is in a state that drifts, and the next reports correct it."
    if all(forgotten)
    else "An error in $\\beta_0$ can take more than two weeks to correct.",
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/05_ablation_start.py |
#   papermill --cwd notebooks -y "i0_values: [0.002]" - scratch/05_ablation_start.ipynb
# ```
