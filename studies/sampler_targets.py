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
# # Does the sampler find posteriors with closed forms?
#
# Each target can map its exact posterior to independent standard normals. We apply that map to the
# samples and check every mean, variance, 5% tail and correlation, in the standard errors of as many
# *independent* draws. A run passes if these and the log evidence are within five standard errors.
# The last row is a negative control, with the likelihood raised to the power 0.8. It must fail.

# %% tags=["parameters"]
target_particles = 4000
target_seeds = 3
mode_seeds = 20

# %%
import pandas as pd
from paper.output import save_table
from validation import repeats, targets, two_modes

control = {"control (must fail)": targets.undercooked(targets.TARGETS["Gaussian"])}
scores = {
    name: repeats.on_target(target, target_particles, target_seeds)
    for name, target in (targets.TARGETS | control).items()
}
closed = pd.DataFrame.from_dict(scores, orient="index").rename_axis("target")
save_table(
    closed.rename(columns={"passed": f"passed of {target_seeds}"}), "studies/sampler_targets"
)

# %% [markdown]
# ## Two modes, and few samples
#
# A lockdown can also be explained by a tiny ρ, because the susceptibles then run out. That mode has
# almost no weight until the last stage, so the particles have to find it there. The first two
# problems are such epidemics, and their answers come from importance sampling with a proposal that
# owes nothing to the sampler. The others have closed forms.
# The numbers of samples are those that sirwatch uses.

# %%
modes = pd.DataFrame(
    {"problem": name, "weight": problem.weight, "samples": samples}
    | two_modes.score(problem, samples, mode_seeds)
    for name, problem in ((name, make()) for name, make in two_modes.PROBLEMS.items())
    for samples in (300, 500, 2000)
)
save_table(modes.set_index("problem"), "studies/sampler_modes")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/sampler_targets.py |
#   papermill --cwd studies -p target_seeds 5 - scratch/sampler_targets.ipynb
# ```
