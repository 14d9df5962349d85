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
# # Is $R_e$ right on epidemics that the filter did not make?
#
# The epidemics come from a renewal process that shares no code or approximation with sirlib.
# Infections are Poisson, 40% of them are reported with negative binomial noise, and half of the
# series have a weekday pattern. Each fit is given the true generation time. The peer is the
# estimator of Cori et al. (2013) over 7 days. "Real time" always means the last day of a fit that
# was given no later reports.

# %% tags=["parameters"]
samples = 500
steady_re = [0.6, 1.2, 2, 3]
steady_seeds = 20
shapes = ["steady", "wandering", "seasonal", "stepped"]
peaks = [20, 200, 2000, 20000]
middle_peaks = [200, 2000]  # for delays and turns
coverage_seeds = 2
delay_seeds = 3
turn_seeds = 2
incomplete_series = 60
courses = ["steps", "ramps", "waves", "walk"]
levels = [30, 300, 3000]  # the median of the daily reports
sharpness_seeds = 3
surge_series = 45
trial_samples = 200  # for sharpness and surges, which take many fits

# %%
from itertools import product

import pandas as pd
from paper.output import save_table, say
from trials import accuracy
from trials.parallel import repeat

# %% [markdown]
# ## Steady growth and decline
#
# This is the mean relative error of today's $R_e$, in percent, with its standard error.

# %%
cases = product(steady_re, accuracy.GENERATION_TIMES, range(steady_seeds), [samples])
steady = pd.DataFrame(repeat(accuracy.steady_trial, cases))
bias = (100 * steady.groupby(["generation time", "Re"])["error"].agg(["mean", "sem"])).round(1)
bias = bias.set_axis(["bias, %", "standard error"], axis=1).reset_index()
save_table(bias, "studies/re_bias")

# %% [markdown]
# ## Coverage of the 90% interval
#
# Each epidemic lasts 18 weeks, and is fitted whole and up to three earlier days. The first three
# weeks are not scored, nor are days with fewer than two cases on average. Cori's estimator needs
# daily reports. For hindsight it is moved back to the middle of its window.

# %%
rhythms, seeds = ["daily", "weekly"], range(coverage_seeds)
cases = product(shapes, peaks, rhythms, [None], seeds, [samples])
tables, warnings = zip(*repeat(accuracy.coverage_trial, cases), strict=True)
days = pd.concat(tables)
ours = days[days["method"] == "sirlib"]


def summarised(days, *keys):
    return days.groupby(list(keys)).apply(accuracy.summary).round(3).reset_index()


by_reports = pd.concat([ours.assign(reports="all"), days])
save_table(summarised(by_reports, "when", "reports", "method"), "studies/re_coverage")

# %%
groups = pd.concat(
    [ours.assign(group=ours["shape"]), ours.assign(group="peak " + ours["peak"].astype(str))]
)
save_table(summarised(groups, "when", "group"), "studies/re_coverage_groups")

# %% [markdown]
# ## A delay of 8 ± 4.6 days
#
# $R_e$ is smooth here: steady, wandering or seasonal.

# %%
cases = product(shapes[:3], middle_peaks, ["daily"], [(8, 4.6)], range(delay_seeds), [samples])
delayed = pd.concat(table for table, _ in repeat(accuracy.coverage_trial, cases))
save_table(summarised(delayed, "when"), "studies/re_delay")

# %% [markdown]
# ## Turns
#
# $R_e$ jumps across 1. The table has the mean number of days until a fit that ends on that day has
# its median on the new side.

# %%
cases = [
    (*levels, peak, seed, samples)
    for levels, peak, seed in product([(1.4, 0.7), (0.8, 1.3)], middle_peaks, range(turn_seeds))
]
turns = pd.DataFrame(repeat(accuracy.turn_trial, cases))
save_table(turns.groupby(["turn", "peak"], as_index=False).mean(), "studies/re_turns")

# %% [markdown]
# ## Warnings
#
# Each series has 100 or more cases a day at its end. It is fitted whole, and with its last five
# days only 95, 85, 70, 45 and 20% complete.

# %%
cases = product(range(incomplete_series), [samples])
fired = pd.DataFrame(repeat(accuracy.incomplete_trial, cases)).mean()
clean = pd.Series([not each for series in warnings for each in series])
rates = {
    "incomplete series with the warning": (fired["incomplete"], incomplete_series),
    "complete series with the warning": (fired["complete"], incomplete_series),
    "fits under Coverage with no warning at all": (clean.mean(), len(clean)),
}
rates = pd.DataFrame(rates, ["share", "fits"]).T.astype({"fits": int}).round(3)
save_table(rates.rename_axis("measure").reset_index(), "studies/re_warnings")

# %% [markdown]
# ## Sharpness of the 95% interval
#
# These epidemics last 120 days, and $R_e$ moves in steps, ramps, waves or a random walk, with small
# or with large swings. Either every infection is reported ("exact"), or about 40% are, with noise.
# Each epidemic is fitted up to four earlier days, whole, and once more with its reports delayed by
# 10 ± 5 days. The first three weeks are not scored, nor are days with under ten cases on average.
# The model was chosen on seeds under 100, so these begin there.
#
# The grid filter is exact Bayesian inference for exact reports, in which $\log R_e$ is a random
# walk with jumps. It shows how low the real-time score of those reports can go.

# %%
seeds = range(100, 100 + sharpness_seeds)
cases = product(courses, levels, [False, True], [1, 2], seeds, [trial_samples])
tables, warnings = zip(*repeat(accuracy.sharpness_trial, cases), strict=True)
days = pd.concat(tables)
by_reports = pd.concat([days.assign(reports="all"), days])
sharpness = summarised(by_reports, "when", "reports", "method")
save_table(sharpness, "studies/re_sharpness")
sharpness

# %%
ours = days[days["method"] == "sirlib"]
groups = [
    ours.assign(group=f"{key} " + ours[key].astype(str)) for key in ("course", "level", "swing")
]
save_table(summarised(pd.concat(groups), "when", "group"), "studies/re_sharpness_groups")

# %% [markdown]
# ## Surges and backlogs
#
# After ten weeks or more at 1, $R_e$ jumps to between 1.6 and 3, and the series ends five daily or
# two weekly reports later. In other series it stays at 1, and one of the last three reports is 2.5
# to 10 times too high. A surge counts as declared if today's median is over 1.2 and its 90%
# interval is above 1.

# %%
cases = list(product(rhythms, range(100, 100 + surge_series), [trial_samples]))
surges = pd.DataFrame(repeat(accuracy.surge_trial, cases)).set_index("reports")
backlogs = pd.DataFrame(repeat(accuracy.backlog_trial, cases)).set_index("reports")
outcomes = {
    "surges with Re within 20%": surges["error"].abs() < 0.2,
    "backlogs with Re within 20%": (backlogs["Re"] - 1).abs() < 0.2,
    "backlogs declared a surge": backlogs["declared"],
}
outcomes = pd.DataFrame(outcomes).groupby("reports").mean().round(3)
save_table(outcomes.reset_index(), "studies/re_surges")
clean = pd.Series(
    [all(each.code == "few_samples" for each in fit) for series in warnings for fit in series]
)
say(f"""
$R_e$ is within 20% in {outcomes.iloc[:, 0].mean():.0%} of the surges, and
{outcomes.iloc[:, 2].mean():.0%} of the backlogs are declared a surge.
Of the {len(clean)} fits under Sharpness, {clean.mean():.0%} have no warning
but that of their few samples.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/reproduction_number.py |
#   papermill --cwd studies -p samples 1000 - scratch/reproduction_number.ipynb
# ```
