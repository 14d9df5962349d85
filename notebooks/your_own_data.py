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
# # Your own data
#
# Are infections growing where you are, and what will the next four weeks bring? Set `file`,
# `population` and `kind`, then run all cells. With no file, this fits simulated cases and beds.
#
# `kind` is "active" (people ill on the day), "new" (since the previous report), "cumulative" or
# "level" (such as wastewater). Set `disease` or `generation_time` too: $R_e$ depends on it.

# %% tags=["parameters"]
file = None  # such as "~/cases.csv". A relative path starts in this notebook's folder
population = 2_000_000
kind = "new"

column = None  # needed if the file has several columns of numbers
where = {}  # such as {"region": "North"}
start = None  # the first date to keep, such as "2024-02-01"
end = None  # the last
streams = {}  # further columns by role, such as {"icu": "ICU beds", "deaths:cumulative": "Deaths"}
holidays = None  # a country such as "DE", a region such as "CA-ON", or a list of dates
disease = None  # "flu", "covid", "covid-2020", "measles" or "mpox"
generation_time = None  # or its mean and sd in days, such as (5, 2.5)
infectious_days = 14  # used only if neither of those is set
window = None  # the latest days to fit, or 0 for all. With further streams the default is 120
keep_outliers = False  # True takes every report at its word
options = {}  # any other option of `fit_cases` that a warning suggests, such as {"delay": 7}
scenario_factor = 0.7  # on transmission, from a week after the last report
out = None  # a folder, to write the tables and report.html

# %%
import matplotlib.pyplot as plt
import pandas as pd

import sirwatch
from sirlib import plots
from sirwatch.demo import demo_beds, demo_cases

plt.style.use(plots.STYLE)
if file:
    chosen = {"where": where, "start": start, "end": end}
    cases = sirwatch.read(file, column, **chosen)
    further = {role: sirwatch.read(file, name, **chosen) for role, name in streams.items()}
else:
    cases, further = demo_cases()[start:end], {"hospital": demo_beds()[start:end]}
    holidays = holidays or "CA-ON"


def stacked(count):
    """Axes one above another, each as tall as it needs to be."""
    return plt.subplots(count, figsize=(7, 0.8 + 1.6 * count), sharex=True, squeeze=False)[1][:, 0]


series = {f"{kind} cases": cases, **further}
for ax, (name, values) in zip(stacked(len(series)), series.items(), strict=True):
    ax.plot(values, ".")
    ax.set_title(name)

# %% [markdown]
# ## Fit
#
# Check that the picture above shows the series that you meant, over the dates that you meant. The
# generation time is the assumption that matters most: if you double it, $R_e - 1$ roughly doubles.
# The growth rate does not depend on it. Reports on and beside the `holidays` count for little.

# %%
settings = {"population": population, "kind": kind, "streams": further, "holidays": holidays}
settings |= {"window": window, "keep_outliers": keep_outliers}
settings |= {"disease": disease, "generation_time": generation_time}
if (
    disease is None
    and generation_time is None
    and not options.keys() & {"disease", "generation_time"}
):
    settings["fixed"] = {"gamma": 1 / infectious_days}
fit = sirwatch.fit_cases(cases, **{"warn": False} | settings | options)
fit

# %%
print(*fit.notes, sep="\n")

# %% [markdown]
# The reported share `rho` is nearly always weakly identified, as are some noise strengths. $R_e$
# and the forecast average over them.
#
# ## Growth and $R_e(t)$

# %%
states = fit.states()
above, below = stacked(2)
plots.states(states, "growth", ax=above).set_ylabel("Growth per day")
above.legend()
plots.states(states, "Re", ax=below)
states[states["variable"].isin(["growth", "Re"])].groupby("variable").tail(1)

# %% [markdown]
# ## The next four weeks
#
# Each stream's forecast follows its latest reports. Monthly ones are forecast to the end of the
# next month. The dashed line is the median of a scenario, in which transmission is multiplied by
# `scenario_factor`. That is an assumption, and no estimate of what any measure would do. The top of
# the 90% interval is cut off where it would flatten the rest, and the table has it in full.

# %%
forecast = fit.forecast(days=28)
week = pd.Timedelta(days=7) if isinstance(forecast.origin, pd.Timestamp) else 7
change = {forecast.origin + week: scenario_factor}
scenario = fit.forecast(days=28, scenario=change)

axes = stacked(len(fit.streams))
for ax, (name, stream) in zip(axes, fit.streams.items(), strict=True):
    reports = fit.reports[name].dropna()
    recent = reports.tail(max(6, (reports.index > forecast.origin - 6 * week).sum()))
    ax.plot(recent, ".", color="0.15", label="Reports")
    plots.forecast(forecast, name, ax=ax)
    label = f"Transmission × {scenario_factor}"
    ax.plot(scenario[name].median(axis=1), marker="_", **plots.TRUTH, label=label)
    top = 1.3 * max(recent.max(), forecast[name].quantile(0.75, axis=1).max(), 1e-9)
    ax.set(title=stream.words.capitalize(), ylabel="", ylim=(0, top))
ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
forecast.summary().query("variable in @fit.streams").groupby("variable").tail(1)

# %% [markdown]
# The paths also answer other questions. This is the chance that a report of the last stream will
# have been a quarter above its latest one, by the end of each week or month.

# %%
name = list(fit.streams)[-1]
chance = forecast.chance(name, above=1.25 * fit.reports[name].dropna().iloc[-1])
chance.groupby((chance.index - forecast.origin - week / 7) // week).tail(1).round(2)

# %%
if out:
    scenarios = {f"transmission x {scenario_factor}": change}
    sirwatch.write_results(fit, out, title=str(cases.name), scenarios=scenarios)

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - notebooks/your_own_data.py |
#   papermill --cwd notebooks -p disease flu - scratch/your_own_data.ipynb
# ```
