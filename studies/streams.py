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
# # Do several streams help?
#
# We forecast the hospital and intensive care beds of Ontario and Italy, once from cases, beds and
# deaths together and once from each column of beds alone. The origins are every 28 days from
# 6 October 2020, and the horizons 7, 14, 21 and 28 days. Both files are revised ones.

# %% tags=["parameters"]
samples = 500
origins = 18
places = ["Ontario", "Italy"]

# %%
import pandas as pd
from paper.output import save_table
from trials import streams
from trials.parallel import pool

dates = pd.date_range("2020-10-06", periods=origins, freq="28D")
results = {
    place: streams.backtests(place, dates, samples=samples, executor=pool()) for place in places
}
rows = []
for place, found in results.items():
    for role in ("hospital", "icu"):
        together = found["together"].scores.query("variable == @role")
        for name, scores in (("four streams", together), ("that column alone", found[role].scores)):
            own = scores.query("forecaster == 'model' and scale == 'log'")
            rows.append((place, role, name, own["wis"].mean(), own["coverage90"].mean(), len(own)))
beds = pd.DataFrame(rows, columns=["place", "beds", "from", "log WIS", "90% covers", "forecasts"])
save_table(beds.round(3), "studies/streams_beds")
beds.round(3)

# %% [markdown]
# ## Are the chances of passing a threshold right?
#
# Each column of beds gets five thresholds, spread over the values that it had at the origins. In a
# calibrated forecast, the share that `passed` is close to the mean stated `chance`. Forecasts from
# one origin go right or wrong together, so the bands hold fewer independent cases than they count.

# %%
calibration = pd.concat(
    {place: found["together"].calibration() for place, found in results.items()}, names=["place"]
)
save_table(calibration.round(2).reset_index().astype({"band": str}), "studies/streams_thresholds")
calibration.round(2)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/streams.py |
#   papermill --cwd studies -p origins 6 - scratch/streams.ipynb
# ```
