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
# # Agencies' files
#
# Each series is read as published and passed to `fit_cases`, with nothing set but the population,
# the kind of count and the disease. The school outbreak is given its infectious period of two days
# instead. The files come from the folder that `SIRLIB_DATA_MIRROR` names, and studies/sources.yaml
# lists them.

# %% tags=["parameters"]
samples = 2000
units = 34  # how many of Ontario's health units to search for steep falls

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from paper.output import letter_panels, save_figure, save_table, say
from trials import agencies
from trials.parallel import repeat

import sirwatch
from sirlib import plots

series = agencies.examples()
fits = {
    name: sirwatch.fit_cases(**each.arguments(), samples=samples, progress=False, warn=False)
    for name, each in series.items()
}
re = {name: fit.states().query("variable == 'Re'").set_index("date") for name, fit in fits.items()}

# %%
figure, axes = plt.subplots(len(fits), 2, figsize=(7.2, 1.35 * len(fits)))
for (name, fit), (left, right) in zip(fits.items(), axes, strict=True):
    fitted = fit.fitted()
    days = fitted["date"].diff().dt.days.bfill() if series[name].kind != "active" else 1
    columns = ["q05", "q50", "q95", "observed"]
    plots.fitted(fitted.assign(**fitted[columns].div(days, axis=0)), ax=left)
    left.lines[-1].set_markersize(1.2 if len(fitted) > 100 else 3)
    left.set(title=name, ylabel="Active cases" if series[name].kind == "active" else "Cases a day")
    plots.states(re[name].reset_index(), "Re", ax=right).set_ylim(0, 4.5)
    for ax in (left, right):
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=3)
letter_panels(axes[:, 0])
save_figure(figure, "studies/agencies")

# %% [markdown]
# ## Italy: active cases against new cases
#
# Both describe one epidemic, so $R_e$ should cross 1 on the same dates. Crossings are counted
# where the median stays on its new side for two weeks. The two can still differ for a reason in the
# data. Active cases peak when recorded recoveries overtake new cases, and recoveries are recorded
# late. The last line measures how long a case really stayed on the books.

# %%
active, new = re["Italy, active"]["q50"], re["Italy, new"]["q50"]
crossings = agencies.paired_crossings(new, active).set_axis(
    ["direction", "from new cases", "from active cases", "days later"], axis=1
)
save_table(crossings, "studies/italy_crossings")
crossings

# %%
both = pd.concat([active, new], axis=1).dropna()
agreement = np.mean((both.iloc[:, 0] > 1) == (both.iloc[:, 1] > 1))
stay = series["Italy, active"].cases.sum() / series["Italy, new"].cases.sum()
estimated = 1 / fits["Italy, active"].samples["gamma"].median()
summary = {
    "share of days on the same side of 1": agreement,
    "mean days that a case is active": stay,
    "the same, as estimated from active cases alone": estimated,
}
save_table(
    pd.Series(summary).round(2).rename_axis("measure").reset_index(name="value"), "studies/italy"
)
say(f"""
The two are on the same side of 1 on {agreement:.0%} of days. A case was active for {stay:.0f} days
on average. The fit to active cases estimates that stay as {estimated:.0f} days.
""")

# %% [markdown]
# ## Small regions: a steep fall must show in $R_e$
#
# A fall to a fifth in three weeks means an $R_e$ of about 0.7. The table has each such fall of a
# health unit's active cases from 50 or more, with the lowest median of $R_e$ in those weeks.

# %%
chosen = [(*unit, min(samples, 200)) for unit in list(agencies.health_units().items())[:units]]
falls = pd.DataFrame([row for rows in repeat(agencies.steep_falls, chosen) for row in rows])
save_table(falls.round(2), "studies/steep_falls")
say(f"""
$R_e$ is under 0.8 in {(falls["lowest Re"] < 0.8).sum()} of the {len(falls)} falls. The highest of
their lowest values is {falls["lowest Re"].max():.2f}.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/agencies.py |
#   papermill --cwd studies -p samples 1000 - scratch/agencies.ipynb
# ```
