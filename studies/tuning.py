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
# # Learning what comes next
#
# What course does a series take from where it stands today? This notebook learns that from every
# real series that the studies have, and writes `sirwatch/tuned.json`, which the package reads. It
# also trains the models that the study of forecasts scores. Each of those has seen no outcome from
# the dates on which it is scored.

# %% tags=["parameters"]
share = 1
steps = 4000

# %%
import json

from paper.output import say
from paper.paths import output_root, prepared
from paper.tables import save_table
from trials import forecasting, histories, training
from trials.parallel import repeat

# %% [markdown]
# ## The examples
#
# An example is one series on one Saturday, with its next 32 weeks. On a hub's forecast dates the
# series is as it stood then. Some series also come added up to weekly or four-weekly reports. Each
# example is shown to the model with and without its season and the other regions, where it has
# them. The 17 series of 2020 on which the forecasts are scored are left out.

# %%
table = training.table_of(histories.examples(share))
about = table["about"].assign(weight=training.weights_of(table))
sources = about.groupby("source").agg(
    series=("place", "nunique"),
    first=("origin", "min"),
    last=("origin", "max"),
    examples=("share", lambda shares: round(shares.sum())),
    weight=("weight", lambda weights: round(weights.sum() / about["weight"].sum(), 2)),
)
save_table(sources.astype({"first": str, "last": str}), "studies/tuning")

# %% [markdown]
# ## The models

# %%
dates = sorted(set(forecasting.LATER.values()))
tables = [table, *(training.known_before(table, date) for date in dates)]
whole, *earlier = repeat(training.train, [(each, steps) for each in tables])
files = {
    "sirwatch/tuned.json": training.as_plain(whole) | {"check": training.check_values(whole)},
    forecasting.EARLIER_MODELS: {
        f"{date:%F}": training.as_plain(model) for date, model in zip(dates, earlier, strict=True)
    },
}
for name, content in files.items():
    text = json.dumps(content, separators=(",", ":")) + "\n"
    prepared(output_root() / name).write_text(text, encoding="utf-8", newline="\n")

# %%
say(f"""
The model has {whole.slopes.size + whole.widths.size:,} numbers, which rest on
{sources["examples"].sum():,} examples from {sources["series"].sum()} series.
""")

# %% [markdown]
# ## With other values
#
# Change the first cell and run everything again, or use papermill from the repository's root:
#
# ```sh
# jupytext --to ipynb -o - studies/tuning.py |
#   papermill --cwd studies -p share 0.1 - scratch/tuning.ipynb
# ```
