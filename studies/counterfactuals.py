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
# # Do counterfactuals and age groups cover the truth?
#
# We simulate 90 days of an epidemic whose $\beta$ wanders, with a lockdown on day 40 that takes 30%
# to 70% off transmission. Each run draws its parameters from the priors. The same random numbers
# then give the epidemic without the lockdown, so the infections that it averted are known.

# %% tags=["parameters"]
runs = 300
group_runs = 100
first_seed = 1000

# %%
import numpy as np
import pandas as pd
from paper.output import save_table, say
from trials.parallel import repeat
from validation.lockdowns import (
    BY_CHANCE,
    START,
    WALK_ALONE,
    WITH_LOCKDOWN,
    averted,
    groups_covered,
)

designs = {
    "The lockdown is in the model": (WITH_LOCKDOWN, WITH_LOCKDOWN, "closed", START - 1),
    "The same, with chance in the flows": (BY_CHANCE, BY_CHANCE, "closed", START - 1),
    "A walk alone, held a week before": (WITH_LOCKDOWN, WALK_ALONE, "beta", START - 7),
    "A walk alone, held the day before": (WITH_LOCKDOWN, WALK_ALONE, "beta", START - 1),
}
rows = {}
for name, design in designs.items():
    results = repeat(averted, [(first_seed + run, *design) for run in range(runs)])
    truth, low, middle, high, warned = np.transpose(results)
    covered = (low <= truth) & (truth <= high)
    rows[name] = {
        "90% interval covers (%)": 100 * covered.mean(),
        "its standard error": 100 * covered.std() / np.sqrt(runs),
        "median over truth": np.median(middle / truth),
        "warned (%)": 100 * warned.mean(),
        "missed with no warning (%)": 100 * np.mean(~covered & (warned == 0)),
    }
save_table(pd.DataFrame(rows).T.rename_axis("fit").round(2), "studies/counterfactuals")

# %% [markdown]
# In the last two rows the model does not know of the lockdown, so its random walk has to follow the
# drop, and spreads it over the days on both sides. Held on the day before, $\beta$ has already made
# part of its fall. Held earlier it has not, but the interval is wide, since the walk's strength was
# set by the drop.
#
# ## Three age groups
#
# The same model is split into three groups, each with a reported share of its own. The true $R_e$
# comes from an eigenvalue that is worked out apart from the model.

# %%
covered, errors = np.transpose(
    repeat(groups_covered, [(first_seed + k,) for k in range(group_runs)])
)
say(f"""
Over {group_runs} epidemics, the 90% interval holds the true $R_e$ on {covered.mean():.1%} of days,
with a standard error of {covered.std() / np.sqrt(group_runs):.1%}. The median is typically off by
{np.median(errors):.1%}.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/counterfactuals.py |
#   papermill --cwd studies -p runs 50 - scratch/counterfactuals.ipynb
# ```
