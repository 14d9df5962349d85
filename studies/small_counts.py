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
# # Which filter is right on small counts?
#
# We simulate 80 Poisson counts of about 1 a day, whose log rate moves quickly, and fit a random
# walk to that log rate. Its step size has a flat prior. With one state and one parameter, a filter
# that holds the state's whole density on a fine grid gives the exact posterior and evidence.

# %% tags=["parameters"]
data_sets = 6
samples = 1000
seed = 0

# %%
import pandas as pd
from paper.output import save_table, say
from validation.grid_filter import WALK, exact_posterior, small_counts

import sirlib

rows = {}
options = {"samples": samples, "seed": seed, "progress": False, "warn": False}
for number in range(data_sets):
    counts = small_counts(100 + number)
    exact = exact_posterior(counts)
    names = ("ekf", "ukf", "enkf", "particle")
    fits = {name: sirlib.calibrate(WALK, counts, filter=name, **options) for name in names}
    fits["ekf, refined"] = fits["ekf"].refine("particle", progress=False, warn=False)
    for name, fit in fits.items():
        rows[name, number] = {
            "exact mean": exact.mean,
            "exact sd": exact.sd,
            "error of the mean (sd)": (fit.samples["step"].mean() - exact.mean) / exact.sd,
            "sd over the exact one": fit.samples["step"].std() / exact.sd,
            "error of the log evidence": fit.log_evidence - exact.log_evidence,
        }
errors = pd.DataFrame(rows).T.rename_axis(["filter", "data set"])
errors

# %% [markdown]
# The table has each filter's worst result over the data sets.

# %%
by_filter = errors.abs().groupby("filter", sort=False)
worst = by_filter[["error of the mean (sd)", "error of the log evidence"]].max()
worst["least sd over the exact one"] = by_filter["sd over the exact one"].min()
save_table(worst.round(2), "studies/small_counts")

# %%
right = (worst["error of the mean (sd)"] < 0.2) & (worst["error of the log evidence"] < 0.3)
passed, failed = ("; ".join(worst.index[chosen]) or "none" for chosen in (right, ~right))
say(f"""
We call a fit right if its mean is within 0.2 posterior sd, and its log evidence within 0.3. These
are right on every data set: {passed}. These are not: {failed}.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/small_counts.py |
#   papermill --cwd studies -p samples 500 - scratch/small_counts.ipynb
# ```
