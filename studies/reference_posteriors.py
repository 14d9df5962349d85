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
# # The paper's posteriors without a sampler
#
# With only four static parameters, a posterior can be integrated on a grid. We do that for the two
# data sets that are the paper's own, with both starts. The quadrature shares only the likelihood
# with the sampler, so the tests use this table as a reference for `sirlib.calibrate`.
#
# Contains information licensed under the Open Government Licence – Ontario.

# %% tags=["parameters"]
anchor_prevalence = 0.001  # see the anchored start in 02_random
slices = 80
nodes = 18

# %%
import pandas as pd
from paper import ontario, synthetic
from paper.output import save_table
from validation import quadrature

data = {
    "random": synthetic.generate("random")["cases"],
    "ontario": ontario.active_cases() / ontario.POPULATION,
}
tables = {}
for case, reports in data.items():
    for start, anchor in {"anchored": anchor_prevalence, "free": None}.items():
        answer = quadrature.integrate(reports, slices, nodes, anchor)
        tables[case, start] = answer.moments.assign(log_evidence=answer.log_evidence)
save_table(pd.concat(tables, names=["case", "start", "parameter"]), "studies/reference_posteriors")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/reference_posteriors.py |
#   papermill --cwd studies -p slices 40 - scratch/reference_posteriors.ipynb
# ```
