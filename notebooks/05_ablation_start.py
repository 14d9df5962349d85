# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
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
#   \operatorname{diag}(10^{-10}, 10^{-10}, 10^{-10}, 10^{-3})\right),
# $$
#
# which leaves room for an error in $\beta_0$ and almost none for one in $I_0$ (Figure 9).

# %% tags=["parameters"]
i0_values = [0.005, 0.0002]
beta0_values = [0.24, 0.06]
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
# Each refits case 1 with `fixed={"i0": ..., "beta0": ...}`, one of them wrong, and estimates $\rho$
# and $q_\xi$ with the anchored start. The text and the caption of the paper give different wrong
# values. The defaults are those of the caption.

# %%
if use_saved_fits:
    fitted = fits.load("ablation_start")
else:
    fitted = analyses.imposed_start(truth["cases"], random, i0_values, beta0_values, **settings)
states = {key: measures.filtered(fit) for key, fit in fitted.items()}
measured = measures.ablation(fitted, states, truth)
displays.ablation(measured)

# %%
save_figure(panels.ablation(fitted, states, truth, ["i0", "beta0"]), "fig09_ablation_start")

# %% [markdown]
# ## What it shows

# %%
lines = []
for value in i0_values:
    found = measured[analyses.label("i0", value)]
    lines.append(
        f"- With $I_0$ = {value:g}, $\\rho$ goes to {found['map']['rho']:.2f}, and $I$ is "
        f"typically {found['I']['ratio']:.2f} times the truth."
    )
for value in beta0_values:
    key = analyses.label("beta0", value)
    measured[key]["days_to_forget"] = days = measures.days_to_forget(fitted[key], random["beta0"])
    lines.append(
        f"- With $\\beta_0$ = {value:g}, $\\rho$ is {measured[key]['map']['rho']:.2f}, and after "
        f"{days} days $\\beta$ has rejoined that of a filter started at the truth."
    )
results.save(measured, "ablation_start")
findings = "\n".join(lines)
say(f"""
The truth is $I_0$ = {random["i0"]:g}, $\\beta_0$ = {random["beta0"]:g} and $\\rho$ =
{random["rho"]:g}.

{findings}

An error in $I_0$ passes into $\\rho$, which is static, and so lasts all year. An error in
$\\beta_0$ is in a state that drifts, and the next reports correct it.
""")
