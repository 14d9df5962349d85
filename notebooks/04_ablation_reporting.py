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
# # Ablation: an assumed reporting ratio
#
# What if $\rho$ is assumed, and wrongly? The reports fix $\rho I$, so $I$ is wrong by the inverse
# factor. The question is what happens to $\beta$. The growth of the reports fixes $\beta S$, and a
# wrong $I$ depletes $S$ at the wrong speed, so $\beta$ has to make up the difference (Figure 8).

# %% tags=["parameters"]
rho_values = [1.0, 0.1]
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
# Each refits case 1 with `fixed={"rho": ...}` and the anchored start. $I_0$ is estimated along with
# $q_\xi$ and $\beta_0$. The paper does not say so, but its values of $q_\xi$ are reproduced only if
# $I_0$ can follow $\rho$.

# %%
start = anchored(model, anchor_prevalence)
fits = {
    f"rho={value:g}": sirlib.calibrate(start, reports, fixed={"rho": value}, **options)
    for value in rho_values
}

# %%
states = {key: fit.states("filtered", at="map") for key, fit in fits.items()}
measured = measures.ablation(fits, states, truth)
displays.ablation(measured)

# %%
results.save(measured, "ablation_reporting")
save_figure(panels.ablation(fits, states, truth, ["rho"]), "fig08_ablation_reporting")

# %% [markdown]
# ## What it shows

# %%
paragraphs = []
for value in rho_values:
    found, path = measured[f"rho={value:g}"], measures.by_day(states[f"rho={value:g}"])
    implied = random["rho"] / value * (1 - truth["S"].iloc[-1])
    if path["S"].min() < 0.1 * truth["S"].min():
        effect = f"""The susceptibles run out: $S$ falls to {path["S"].min():.3f}, and $\\beta$
climbs to {path["beta"].max():.1f} to keep the epidemic going. Nothing is clipped, because this
breakdown is the point of the ablation."""
    elif (level := prose.level(path["S"].iloc[-1] / truth["S"].iloc[-1])) == "about right":
        effect = "$S$ ends about right, so $\\beta$ has little to make up for."
    else:
        effect = f"$S$ ends {level}, and $\\beta$ has to make up for it."
    paragraphs += [
        "\n",
        f"""With $\\rho$ = {value:g}, $I$ is {found["I"]["ratio"]:.2f} times the truth, and the
reports imply that a share of {implied:.2f} of the population was infected. {effect} $q_\\xi$ is
{found["map"]["q_xi"]:.5f}. The RMS error is {found["beta"]["rmse"]:.3f} in $\\beta$, and
{found["Re"]["rmse"]:.2f} in $R_e$, which depends only on the product $\\beta S$.""",
    ]
say(
    f"The truth is $\\rho$ = {random['rho']:g} and $q_\\xi$ = {random['q_xi']:g}.",
    prose.mismatch(model, simulation),
    *paragraphs,
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/04_ablation_reporting.py |
#   papermill --cwd notebooks -y "rho_values: [0.5, 0.15]" - scratch/04_ablation_reporting.ipynb
# ```
