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
# # Is $R_e$ right on published series?
#
# The SEIR run of Gostic et al. (2020) has a known $R_e$ and a generation time of 8 ± 5.7 days. It
# is scored with 95% intervals: in hindsight on days 14 to 150, and in real time on days 30, 36, …
# 120. The agencies' own estimates are averages over a week, so ours are averaged likewise.

# %% tags=["parameters"]
samples = 500
gostic_every = 6

# %%
from itertools import product

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from paper.output import letter_panels, save_figure, save_table, say
from trials import accuracy, references
from trials.parallel import repeat

from sirlib import plots

# %%
truth, peer = references.gostic()["Re"], references.gostic_cori()
whole, *early = repeat(
    references.gostic_band, product([150, *range(30, 121, gostic_every)], [samples])
)
live = pd.concat(band[-1:] for band in early)
estimates = {
    ("hindsight", "sirlib"): whole,
    ("hindsight", "Cori"): peer.shift(-3),
    ("real time", "sirlib"): live,
    ("real time", "Cori"): peer.loc[live.index],
}
scored = {
    key: accuracy.summary(accuracy.scores(band, truth[13:], 0.95))
    for key, band in estimates.items()
}
gostic = pd.DataFrame(scored).T.rename_axis(["when", "method"]).round(3).reset_index()
save_table(gostic, "studies/re_gostic")
agencies = {
    "Germany": references.beside_rki(samples),
    "Ontario": references.beside_ontario(samples),
}
gaps = {
    name: (both["sirlib"] - both["published"]).abs().median() for name, both in agencies.items()
}
gaps = pd.Series(gaps).round(3).rename_axis("agency").reset_index(name="median gap")
save_table(gaps, "studies/re_agencies")
say(f"""
On the run of Gostic et al. our interval score is {gostic["interval score"][0]:.2f} in hindsight and
{gostic["interval score"][2]:.2f} in real time. The median gap to the published $R_e$ is
{gaps["median gap"][0]:.3f} for Germany and {gaps["median gap"][1]:.3f} for Ontario.
""")

# %%
figure, ((past, present), lower) = plt.subplots(2, 2, figsize=(7.2, 5))


def day(table):
    return (table.index - truth.index[0]).days + 1


colour = plots.ESTIMATE["color"]
low, middle, high = whole.to_numpy().T
past.plot(day(whole), middle, **plots.ESTIMATE, label="sirlib")
past.fill_between(day(whole), low, high, color=colour, alpha=0.22, linewidth=0)
low, middle, high = live.to_numpy().T
reach = middle - low, high - middle
present.errorbar(day(live), middle, reach, fmt="o", color=colour, markersize=3, label="sirlib")
for ax, shift, title in ((past, -3, "with hindsight"), (present, 0, "in real time")):
    ax.plot(day(peer)[13:], peer[0.5].shift(shift)[13:], color="0.6", label="Cori", zorder=1)
    ax.plot(day(truth), truth, **plots.TRUTH, label="Truth")
    ax.set(xlabel="Day", ylabel="$R_e$", ylim=(0.3, 3.2), title=f"Gostic et al., {title}")
for ax, (name, both) in zip(lower, agencies.items(), strict=True):
    ax.plot(both["sirlib"], **plots.ESTIMATE, label="sirlib")
    ax.plot(both["published"], **plots.TRUTH, label="Published")
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    ax.set(ylabel="$R_e$ over a week", ylim=(0.5, 2), title=name)
for ax in figure.axes:
    ax.legend(loc="upper right")
letter_panels(figure.axes)
save_figure(figure, "studies/reproduction_number")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/published_re.py |
#   papermill --cwd studies -p samples 1000 - scratch/published_re.ipynb
# ```
