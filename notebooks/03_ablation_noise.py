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
# # Ablation: a noise strength tuned by hand
#
# What is lost if $q_\xi$ is guessed and not estimated? Each day adds $q_\xi^2$ to the variance of
# $\beta$, so $q_\xi$ sets how far a surprising report can move it. We refit case 1 with imposed
# values, by default one too low and one too high (Figure 7).

# %% tags=["parameters"]
q_xi_values = [0.001, 0.01]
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
# As in the paper, the initial conditions are known and the start is anchored, so only $\rho$ is
# estimated. Each fit is that of case 1 with `fixed=` added.


# %%
def anchored_fit(fixed):
    return sirlib.calibrate(anchored(model, anchor_prevalence), reports, fixed=fixed, **options)


known = {"i0": random["i0"], "beta0": random["beta0"]}
fits = {f"q_xi={value:g}": anchored_fit({"q_xi": value, **known}) for value in q_xi_values}

# %% [markdown]
# Two further fits repeat the lowest $q_\xi$ with the initial conditions estimated, once with each
# start.

# %%
low = f"q_xi={min(q_xi_values):g}"
lowest = {"q_xi": min(q_xi_values)}
fits[f"{low},anchored"] = anchored_fit(lowest)
fits[f"{low},free"] = sirlib.calibrate(model, reports, fixed=lowest, **options)

# %%
states = {key: fit.states("filtered", at="map") for key, fit in fits.items()}
measured = measures.ablation(fits, states, truth)
displays.ablation(measured)

# %%
remarks = {f"{low},{start}": f"$I_0$ estimated, {start}" for start in ("anchored", "free")}
results.save(measured, "ablation_noise")
figure = panels.ablation(fits, states, truth, ["q_xi"], remarks)
save_figure(figure, "fig07_ablation_noise")

# %% [markdown]
# ## What it shows

# %%
lines = []
for value in q_xi_values:
    beta = measured[f"q_xi={value:g}"]["beta"]
    level, behaviour = prose.level(value / random["q_xi"]), prose.confidence(beta["coverage"])
    lines.append(
        f"- At {value:g}, which is {level}, the filter {behaviour}. Its band has an sd of "
        f"{beta['sd']:.4f} and holds the true $\\beta$ on {beta['coverage']:.0%} of days. The RMS "
        f"error is {beta['rmse']:.4f}."
    )
stated, both, free = (measured[low + start] for start in ("", ",anchored", ",free"))
severe = [fit["I"]["ratio"] <= 1 / prose.CLEARLY for fit in (stated, both, free)]
say(
    f"The true $q_\\xi$ is {random['q_xi']:g}.",
    prose.mismatch(model, simulation),
    "\n",
    *lines,
    "\n",
    f"""
The paper also says that a low value makes a severe underestimate of $I$. Run as stated with
{min(q_xi_values):g}, $\\rho$ is {stated["map"]["rho"]:.3f} (true: {random["rho"]:g}) and $I$ is
{stated["I"]["ratio"]:.2f} times the truth. With $I_0$ estimated as well, $\\rho$ goes to
{both["map"]["rho"]:.2f} anchored and {free["map"]["rho"]:.2f} free, and $I$ to
{both["I"]["ratio"]:.2f} and {free["I"]["ratio"]:.2f} times the truth.
""",
    "So the effect appears as stated."
    if severe[0]
    else "So the effect needs $I_0$ to be estimated."
    if any(severe)
    else "So the effect does not appear in any of these fits.",
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/03_ablation_noise.py |
#   papermill --cwd notebooks -y "q_xi_values: [0.002, 0.02]" - scratch/03_ablation_noise.ipynb
# ```
