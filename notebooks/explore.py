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
# # Explore the filter
#
# What does each static parameter do to the filter? Move a slider, and it reruns on a synthetic
# case. The log-likelihood is what the sampler sees. Some things to try, with the default settings:
#
# - Lower $q_\xi$ to 0.001: the estimate of $\beta$ is smooth, confident and late. Raise it to 0.02:
#   it chases the noise.
# - Double $\rho$ and halve $I_0$: the likelihood barely changes, though $I$ is halved. That is the
#   ridge which makes $\rho$ hard to identify.
# - Change $\beta_0$: the filter forgets it within two weeks.

# %% tags=["parameters"]
case = "random"  # or "seasonal", "lockdown"
sliders = True  # False leaves them out, for papermill, which a widget can hang

# %%
import ipywidgets
import matplotlib.pyplot as plt
from paper import assumptions, synthetic
from paper.params import setting

import sirlib
from sirlib import plots

plt.style.use(plots.STYLE)
model = assumptions.model()
truth = synthetic.generate(case)
reports = truth["cases"].dropna()


def draw(**values):
    fit = sirlib.calibrate(model, reports, fixed=values, warn=False)
    states = fit.states("filtered")
    # A fixed layout draws in half the time of a constrained one.
    margins = {"left": 0.08, "right": 0.99, "bottom": 0.17, "top": 0.88, "wspace": 0.3}
    _, axes = plt.subplots(1, 3, figsize=(10, 2.8), layout="none", gridspec_kw=margins)
    for ax, name in zip(axes, ["I", "beta", "Re"], strict=True):
        plots.states(states, name, sds=3, truth=truth[name].loc[reports.index], ax=ax)
    axes[0].set_title(f"Log-likelihood {fit.log_evidence:.1f}")
    axes[0].legend()
    plt.show()


true = {name: setting("random")[name] for name in ("rho", "q_xi", "beta0", "i0")}
draw(**true)

# %% [markdown]
# That is the filter with the true values of the random case. The sliders below start from there.
# They need a running kernel, so after you reopen the notebook, run all its cells again.


# %%
def slider(label, value, lowest_power, highest_power):
    return ipywidgets.FloatLogSlider(
        value, min=lowest_power, max=highest_power, step=0.02, description=label
    )


if sliders:
    ipywidgets.interact(
        draw,
        rho=slider("ρ", true["rho"], -1.3, 0),
        q_xi=slider("q_ξ", true["q_xi"], -4, -1),
        beta0=slider("β₀", true["beta0"], -1.7, -0.3),
        i0=slider("I₀", true["i0"], -4, -2),
    )

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/explore.py |
#   papermill --cwd notebooks -p case lockdown -p sliders False - scratch/explore.ipynb
# ```
