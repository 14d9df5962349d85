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
# # Re from several streams, on simulated epidemics
#
# The epidemics come from a renewal process that shares no code with sirlib. They have 1,000 cases
# a day at their peak, and all six streams. First we compare the error in the last day's Re, when
# Re wanders or swings.

# %% tags=["parameters"]
samples = 300
simulations = 24

# %%
import pandas as pd
from paper.output import save_table
from trials import streams
from trials.parallel import repeat

seeds = [(seed, samples) for seed in range(simulations)]
squares = pd.DataFrame(repeat(streams.errors_today, seeds)) ** 2
today = pd.DataFrame({"root mean square error": squares.mean() ** 0.5})
today["standard error"] = squares.sem() / (2 * squares.mean() ** 0.5)
save_table(today.round(3).rename_axis("from").reset_index(), "studies/streams_re")
today.round(3)

# %% [markdown]
# Then Re is steady, and the share of cases that is detected halves over the last 60 days.

# %%
errors = repeat(streams.errors_as_detection_halves, seeds[: max(simulations // 3, 1)])
daily = pd.concat(errors)
halving = pd.DataFrame({"mean error": daily.mean(), "largest error": daily.abs().max()})
halving["days within 0.05"] = (daily.abs() < 0.05).mean()
save_table(halving.round(3).rename_axis("from").reset_index(), "studies/streams_detection")
halving.round(3)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/streams_simulated.py |
#   papermill --cwd studies -p simulations 6 - scratch/streams_simulated.ipynb
# ```
