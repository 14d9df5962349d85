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
# # Are the nowcasts right?
#
# Germany counted COVID-19 admissions by the date of the positive test, and a date's count kept
# growing for weeks. On each day from 2021-11-22 to 2022-04-29, the German nowcast hub asked for the
# final 7-day sums that end 0 to 28 days earlier. We repeat that task from the increments that were
# known on each day, and score it by the weighted interval score (WIS), for which lower is better.
#
# The hub's data differ slightly from this extract, so scores are compared as a share of the score
# of the counts as they stood. That share was 0.074 for the hub's ensemble and 0.107 for its best
# team (Wolffram et al. 2023, doi 10.1371/journal.pcbi.1011394). The estimator's constants were
# chosen on earlier and later days of the same series.

# %% tags=["parameters"]
every = 4
paths = 500
fitted_days = 6
samples = 200

# %%
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib import dates
from paper.output import letter_panels, save_figure, save_table, say
from trials import nowcasting

import sirwatch

days = pd.date_range("2021-11-22", "2022-04-29", freq=f"{every}D")

# %% [markdown]
# ## The hub's task
#
# Thinned copies, in which each admission is kept by chance, stand in for smaller populations. More
# of their error is chance, which no method can remove.

# %%
copies = {"all": 1, "one in 10": 0.1, "one in 100": 0.01}
scored = {
    name: nowcasting.scores(nowcasting.triangle(kept), days, paths) for name, kept in copies.items()
}
table = pd.DataFrame({name: nowcasting.summary(each) for name, each in scored.items()}).T
save_table(table.round(3).reset_index(names="admissions kept"), "studies/nowcast")

# %% [markdown]
# ## What it does for Re
#
# Each day is fitted three times: with the report dates, with the counts as they stood, and with
# the final counts up to that day, which is the best that could have been known.

# %%
rows, estimates = nowcasting.triangle(), {}
options = nowcasting.OPTIONS | {"disease": "covid", "window": 70, "samples": samples}
for day in days[:: max(len(days) // fitted_days, 1)][:fitted_days]:
    known, final = rows[rows["report_date"] <= day], rows[rows["reference_date"] <= day]
    series = {
        "With report dates": known,
        "Counts as they stood": known.groupby("reference_date")["count"].sum(),
        "Final counts": final.groupby("reference_date")["count"].sum(),
    }
    for name, cases in series.items():
        own = options if cases is known else options | {"report_date": None}
        fit = sirwatch.fit_cases(cases, **own, progress=False, warn=False)
        today = fit.states().query("variable == 'Re'").iloc[-1]
        estimates[name, day] = today[["q05", "q50", "q95"]]
re = pd.DataFrame(estimates, dtype=float).T.rename_axis(["fitted to", "day"])
save_table(re.round(2).reset_index(), "studies/nowcast_re")

# %%
figure, axes = plt.subplots(1, 2, figsize=(7.2, 3.1))
latest = scored["all"].query("lag == 0").set_index("day")
axes[0].fill_between(latest.index, latest["low"], latest["high"], alpha=0.3, linewidth=0)
axes[0].plot(latest["median"], color="C0", label="Nowcast, with 95% interval")
axes[0].plot(latest["final"], color="black", linestyle="--", label="Final")
axes[0].plot(latest["so far"], color="C1", label="Known on the day")
axes[0].set(ylabel="Admissions in the last 7 days", ylim=(0, 1.45 * latest["high"].max()))
for k, (name, color) in enumerate(zip(series, ["C0", "C1", "black"], strict=True)):
    own = re.loc[name]
    bars = own[["q05", "q95"]].sub(own["q50"], axis=0).abs().T
    shifted = own.index + pd.Timedelta(days=3 * (k - 1))
    axes[1].errorbar(shifted, own["q50"], bars, fmt="o", markersize=3, color=color, label=name)
axes[1].set(ylabel="Re on the day, with 90% interval", ylim=(0, 2))
for ax in axes:
    ax.legend(loc="upper left")
    ax.xaxis.set_major_locator(dates.MonthLocator())
    ax.xaxis.set_major_formatter(dates.DateFormatter("%b"))
letter_panels(axes)
save_figure(figure, "studies/nowcast")

# %%
whole = table.loc["all"]
misses = (re["q50"].unstack(0).sub(re.loc["Final counts", "q50"], axis=0)).abs().mean()
say(f"""
Over {len(days)} days, the nowcasts score {whole["relative WIS"]:.3f} of the counts as they stood,
and their 95% intervals cover {whole["95% cover"]:.0%} of the final sums. The thinned copies' cover
{" and ".join(f"{share:.0%}" for share in table["95% cover"][1:])}. On average, Re on the day is
{misses["With report dates"]:.2f} from that of the final counts if the report dates are given, and
{misses["Counts as they stood"]:.2f} if they are not.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/nowcast.py |
#   papermill --cwd studies -p every 2 - scratch/nowcast.ipynb
# ```
