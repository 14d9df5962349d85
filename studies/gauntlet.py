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
# # The gauntlet: how often is an answer on real data grossly wrong?
#
# Simulations hold only the troubles that we thought of. This study cuts real series at thousands of
# dates, fits each with the defaults, and compares the forecast with what came next. As far as the
# series allow, half of the cuts end on something odd: a report under a third of the usual one, or
# over three times it. The weekly series are taken as they stood on the day. The daily ones are
# revised files, in which most mishaps are still to be seen.
#
# The priors of the mishaps were counted on every other place, so only the remaining places are
# used here, apart from active cases and beds, which had no part in the counting.

# %% tags=["parameters"]
cuts = 2400
seed = 1
samples = 300

# %%
import pandas as pd
from paper.output import save_table
from trials import gauntlet
from trials.places import not_counted

answers = gauntlet.run(gauntlet.draw_cuts(not_counted(), cuts, seed), samples)

# %% [markdown]
# A *gross miss* is a median for next week that is more than threefold off, where the mean of the
# last two weeks would have been within twofold. A *false end* is a declared end that was followed
# by ten cases or more within four weeks. WIS is the weighted interval score, and lower is better.

# %%
both = pd.concat([answers, answers.assign(source="all")])
both["last reports"] = both["odd"].map({False: "ordinary", True: "odd"})
scores = both.groupby(["source", "last reports"], sort=False).apply(gauntlet.summary)
save_table(scores.round(3).sort_index().reset_index(), "studies/gauntlet")

# %% [markdown]
# ## The worst answers
#
# These are the false ends and the largest gross misses. `before` is the mean of the last two weeks,
# and `low` and `high` are the ends of the 90% interval for next week.

# %%
wrong = answers[answers["gross miss"] | answers["false end"]]
worst = wrong.sort_values(["false end", "off by"], ascending=False).head(25)
shown = ["source", "place", "day", "off by", "before", "low", "median", "high", "came", "warnings"]
save_table(
    worst[shown].round(1).astype({"day": str}).reset_index(drop=True), "studies/gauntlet_worst"
)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/gauntlet.py |
#   papermill --cwd studies -p seed 2 - scratch/gauntlet.ipynb
# ```
