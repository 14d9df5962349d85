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
# # Does the evidence find the model that made the data?
#
# We simulate 150 days of the paper's model, with a constant $\beta$ and with a drifting one, and
# fit both kinds of model to each epidemic. The log Bayes factor is positive where the evidence
# prefers drift. The prior of $q_\xi$ has a scale that suits it, because the paper's flat prior on
# (0, 1) would hand constant $\beta$ an easy win.

# %% tags=["parameters"]
random = {"rho": 0.25, "i0": 0.001, "beta0": 0.12, "q_xi": 0.005, "noise_seed": 123}
samples = 4000
simulations = 10

# %%
from itertools import product

import numpy as np
import pandas as pd
from paper.output import save_table

import sirlib
from sirlib.models import PAPER

options = {"samples": samples, "progress": False, "warn": False}
rows = []
for q_xi, seed in product([0, random["q_xi"]], range(simulations)):
    values = {name: random[name] for name in ("rho", "beta0", "i0")} | {"q_xi": q_xi}
    reports = sirlib.simulate(PAPER, values, 150, seed=seed)["cases"]
    drifting = sirlib.calibrate(PAPER, reports, priors={"q_xi": "halfnormal(0.01)"}, **options)
    constant = sirlib.calibrate(PAPER, reports, fixed={"q_xi": 0}, **options)
    error = np.hypot(drifting.log_evidence_error, constant.log_evidence_error)
    rows.append((q_xi, drifting.log_evidence - constant.log_evidence, error))

# %%
picks = pd.DataFrame(rows, columns=["q_xi", "log_bayes_factor", "error"])
picks["right"] = (picks["log_bayes_factor"] > 0) == (picks["q_xi"] > 0)
record = picks.groupby("q_xi", as_index=False).agg(
    right=("right", "sum"),
    simulations=("right", "size"),
    least_log_bayes_factor=("log_bayes_factor", "min"),
    greatest_log_bayes_factor=("log_bayes_factor", "max"),
    largest_error=("error", "max"),
)
save_table(record.round(3), "studies/evidence_picks")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/evidence.py |
#   papermill --cwd studies -p simulations 4 - scratch/evidence.ipynb
# ```
