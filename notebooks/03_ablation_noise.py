# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Ablation: a noise strength tuned by hand
#
# What is lost if $q_\xi$ is guessed and not estimated? Each day adds $q_\xi^2$ to the variance of
# $\beta$, so $q_\xi$ sets how far a surprising report can move it. We refit case 1 with a value
# that is too low and one that is too high (Figure 7).

# %% tags=["parameters"]
q_xi_values = [0.001, 0.01]
samples = 2000
seed = 0
anchor_prevalence = 0.001
random = {"rho": 0.25, "i0": 0.001, "beta0": 0.12, "q_xi": 0.005, "noise_seed": 123}
use_saved_fits = False  # the pipeline fits in a stage of its own, and sets this

# %%
from paper import analyses, displays, fits, measures, panels, results, synthetic
from paper.output import save_figure, say

truth = synthetic.generate("random", **random)
settings = {"anchor_prevalence": anchor_prevalence, "samples": samples, "seed": seed}

# %% [markdown]
# ## The fits
#
# As in the paper, the initial conditions are known and the start is anchored, so only $\rho$ is
# estimated: `fixed={"q_xi": ..., "i0": ..., "beta0": ...}`. Two further fits repeat the lowest
# $q_\xi$ with the initial conditions estimated, once with each start.

# %%
if use_saved_fits:
    fitted = fits.load("ablation_noise")
else:
    fitted = analyses.imposed_noise(truth["cases"], random, q_xi_values, **settings)
states = {key: measures.filtered(fit) for key, fit in fitted.items()}
measured = measures.ablation(fitted, states, truth)
displays.ablation(measured)

# %%
low, high = (analyses.label("q_xi", pick(q_xi_values)) for pick in (min, max))
remarks = {f"{low},{start}": f"$I_0$ estimated, {start}" for start in ("anchored", "free")}
results.save(measured, "ablation_noise")
figure = panels.ablation(fitted, states, truth, ["q_xi"], remarks)
save_figure(figure, "fig07_ablation_noise")

# %% [markdown]
# ## What it shows

# %%
stiff, loose = measured[low], measured[high]
anchored, free = measured[f"{low},anchored"], measured[f"{low},free"]
say(f"""
The true $q_\\xi$ is {random["q_xi"]:g}. At {min(q_xi_values):g} the filter is slow and sure of
itself: its band holds the true $\\beta$ on {stiff["beta"]["coverage"]:.0%} of days. At
{max(q_xi_values):g} it does so on {loose["beta"]["coverage"]:.0%}, with a noisy mean and a band
{loose["beta"]["sd"] / stiff["beta"]["sd"]:.1f} times as wide.

The paper also says that the low value makes a severe underestimate of $I$. Run as stated, $\\rho$
is {stiff["map"]["rho"]:.3f} (true: {random["rho"]:g}) and $I$ is {stiff["I"]["ratio"]:.2f} times
the truth. The effect needs $I_0$ to be estimated as well. Then $\\rho$ goes to
{anchored["map"]["rho"]:.2f} anchored and {free["map"]["rho"]:.2f} free, and $I$ to
{anchored["I"]["ratio"]:.2f} and {free["I"]["ratio"]:.2f} times the truth.
""")
